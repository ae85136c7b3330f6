"""Text as people save it, and writes that never leave half a file."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.memory import format_bytes

LARGEST_TEXT = 16 << 20


class WriteError(OSError):
    """Its message names the file."""


def read_text(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        content = file.read(LARGEST_TEXT + 1)
    if len(content) > LARGEST_TEXT:
        raise ValueError("it is far too large")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")  # What we parse is the same in every code page.


@contextmanager
def naming_failures(target: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (FileExistsError, WriteError):
        raise
    except OSError as error:
        cause = str(error.strerror or error).rstrip(".")
        raise WriteError(f"{target} could not be written, and is as it was: {cause}.") from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write, which takes the place of ``path`` only if all goes well."""
    target = Path(path)
    with (
        naming_failures(target),
        tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder,
    ):
        yield (draft := Path(folder, target.name))
        os.replace(draft, target)


def check_space(path: Path, size: float) -> None:
    """Within `naming_failures`: find out now, rather than hours later, that the disk is full."""
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"it needs about {format_bytes(size)}, and the disk has {format_bytes(free)} free"
        )
