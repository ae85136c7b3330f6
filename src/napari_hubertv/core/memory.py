"""How much memory is left, so that a job is refused at once rather than killed halfway."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

ALWAYS_FITS = 1 << 26  # bytes; not worth asking the system about

# A control group's limit and usage, and the key of the usage that can be dropped: by version.
_CONTROL_FILES = {
    "": "memory.max memory.current active_file inactive_file",
    "memory": "memory.limit_in_bytes memory.usage_in_bytes total_active_file total_inactive_file",
}


def free_memory() -> int:
    """In bytes, within the limits of a container or a batch job."""
    return max(min([int(psutil.virtual_memory().available), *_room_in_control_groups()]), 0)


def check_memory(needed: float, remedy: str | Callable[[float], str]) -> None:
    """``remedy`` may take the fraction that fits."""
    if needed > ALWAYS_FITS and needed > (free := free_memory()):
        raise ValueError(
            f"This needs about {format_bytes(needed)} of memory, and {format_bytes(free)} is free. "
            f"{remedy if isinstance(remedy, str) else remedy(free / needed)}"
        )


def format_bytes(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def _room_in_control_groups(root: Path = Path("/")) -> Iterator[int]:
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _CONTROL_FILES:
            continue
        limit, usage, *cached = _CONTROL_FILES[controller].split()
        group = Path(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controller / g for g in (group, *group.parents)):
            with suppress(OSError, ValueError):  # No limit reads as "max".
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + sum(int(stats.get(key, 0)) for key in cached)
