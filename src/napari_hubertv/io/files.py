"""Text as people save it, and writes that never leave half a file."""

import codecs
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from ..core.memory import format_bytes

FilePath = str | os.PathLike[str]

LARGEST_TEXT = 16 << 20
PAUSES = (0.05, 0.1, 0.25, 0.5, 1, 2)  # seconds, between tries at replacing a file


class WriteError(OSError):
    """Its message names the file."""


def read_text(path: FilePath) -> str:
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
def naming_failures(target: FilePath) -> Iterator[None]:
    try:
        yield
    except (FileExistsError, WriteError):
        raise
    except OSError as error:
        cause = str(error.strerror or error).rstrip(".")
        raise WriteError(f"{target} could not be written, and is as it was: {cause}.") from error


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A place to write, which takes the place of ``path`` only if all goes well."""
    target = Path(path)
    with naming_failures(target), _draft_folder(target) as folder:
        yield (draft := folder / target.name)
        _replace(draft, target)


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while either file is open, as a new one briefly is in a virus scanner."""
    for pause in PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    try:
        return os.replace(draft, target)
    except PermissionError:
        raise OSError(
            "it is open in another program, or is read-only. Close it, or choose another name"
        ) from None


def is_within(path: FilePath, place: FilePath) -> bool:
    """Whether it is that file, or is in that folder, under any of their names.

    Comparing the names would not do: macOS and Windows ignore their case.
    """
    whole = Path(path).resolve()
    existing = (each for each in (whole, *whole.parents) if os.path.exists(each))
    return os.path.exists(place) and any(os.path.samefile(each, place) for each in existing)


@contextmanager
def _draft_folder(target: Path) -> Iterator[Path]:
    """Not by mkdtemp, whose private permissions a file would inherit on Windows."""
    (folder := target.with_name(f".writing-{uuid.uuid4().hex[:12]}")).mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_writable(target: Path) -> None:
    """Before the work, not after it."""
    with naming_failures(target), _draft_folder(target) as folder:
        (folder / target.name).touch()


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Keep other runs from writing there. The system frees the lock if this process is killed."""
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileExistsError(
            f"Another run is writing {target}. Wait for it to end, or choose another name."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead.
            os.unlink(lock.lock_file)
        lock.release()


def check_space(path: Path, size: float) -> None:
    """Within `naming_failures`: find out now, rather than hours later, that the disk is full."""
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"it needs about {format_bytes(size)}, and the disk has {format_bytes(free)} free"
        )
