"""Text as people save it, and writes that never leave half a file."""

import codecs
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LARGEST_TEXT = 16 << 20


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
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write, which takes the place of ``path`` only if all goes well."""
    target = Path(path)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder:
            yield (draft := Path(folder, target.name))
            os.replace(draft, target)
    except OSError as error:
        raise OSError(
            f"{target} could not be written, and is as it was: {error.strerror or error}"
        ) from error
