"""Which files a batch may write: none of its inputs, and none that it has written already."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from ..io.files import check_writable
from . import outputs


def identity(path: Path) -> Hashable:
    """The same for each name of a file. On macOS and Windows, those may differ in their case."""
    try:
        found = os.stat(path)
    except OSError:
        return path.resolve()
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


class Claims:
    def __init__(self, inputs: Iterable[str], overwrite: bool) -> None:
        self._overwrite, self._written = overwrite, set[Hashable]()
        self._inputs = list(sources := {Path(name).resolve() for name in inputs})
        self._sources = set(map(identity, sources.union(*(each.parents for each in sources))))
        """With the folders that hold them, as a Zarr store is a folder."""

    def check(self, files: list[Path]) -> None:
        """Before the work, not after it."""
        if not files[0].parent.is_dir():
            raise FileNotFoundError(f"There is no folder {files[0].parent}. Make it first.")
        check_writable(max(files, key=lambda file: len(file.name)))
        for file in files:
            if identity(file) in self._sources:
                raise FileExistsError(f"{file} is one of the inputs. Choose another output.")
            # That opens every input, which an earlier result is not worth.
            if file is files[0] and not outputs.beside(file, "json").exists():
                outputs.check_not_input(file, self._inputs)
            if self.is_written(file):
                raise FileExistsError(f"{file} is an earlier input's result. Rename one of them.")
            if file.exists() and not self._overwrite:
                raise FileExistsError(f"{file} exists. Choose another output, or give --overwrite.")

    def is_written(self, file: Path) -> bool:
        return identity(file) in self._written

    def add(self, files: Iterable[Path]) -> None:
        """Once they exist."""
        self._written.update(map(identity, files))
