"""A CT scan as a folder of projections, with its flats, darks and angle list beside them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..images import folder, ome_zarr
from ..lazy import as_dask, naming_damage
from .angles import for_views, read_angles
from .model import Frames, Tomogram

_KINDS = {
    "darks": re.compile(
        r"(?<![a-z])(darks?(field)?s?|df)(?![a-z])|darkfield|darkend", re.IGNORECASE
    ),
    "flats": re.compile(
        r"(?<![a-z])(flats?(field)?s?|whites?|refs?|ff|ob|open_?beam|bright)(?![a-z])",
        re.IGNORECASE,
    ),
}
_ANGLE_LIST = re.compile(r".*(angle|theta|tilt).*\.(txt|csv|tsv|dat)|.*\.(raw)?tlt", re.IGNORECASE)


class ScanFiles(NamedTuple):
    projections: list[Path]
    flats: list[Path]
    darks: list[Path]
    angles: Path | None

    @property
    def are_a_scan(self) -> bool:
        """Rather than any stack of planes."""
        return len(self.projections) > 1 and bool(self.flats or self.angles)


def kind_of(name: str) -> str | None:
    """ "flats" or "darks", if a file or a layer is named like one."""
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(name)), None)


def is_plain_folder(path: str | os.PathLike[str]) -> bool:
    return os.path.isdir(path) and not ome_zarr.is_store(path) and Path(path).suffix != ".partial"


def find_files(path: str | os.PathLike[str]) -> ScanFiles:
    """``path`` is the projections' own folder, or the one above it."""
    given = Path(path).absolute()

    def plain(place: Path) -> list[Path]:
        return [file for file in folder.planes_in(place) if not kind_of(file.stem)]

    def within(place: Path) -> list[Path]:
        folders = (each for each in place.iterdir() if each.is_dir())
        return sorted(each for each in folders if os.access(each, os.R_OK))

    own = plain(given)
    subfolders = [] if len(own) > 1 else within(given)
    inner = [plain(each) for each in subfolders if not kind_of(each.name)]
    projections = max([own, *inner], key=len)
    # The folder above is this scan's only if it holds no other's projections.
    rivals = (each for each in within(given.parent) if each != given and not kind_of(each.name))
    is_alone = projections is own and not any(map(plain, rivals)) and not plain(given.parent)
    nearest = [file.parent for file in projections[:1]]
    homes = dict.fromkeys([*nearest, given, *[given.parent] * is_alone])
    found: dict[str, list[Path]] = {kind: [] for kind in _KINDS}
    for home in homes:
        for kind, files in found.items():
            named = [file for file in folder.planes_in(home) if kind_of(file.stem) == kind]
            of_kind = (each for each in within(home) if kind_of(each.name) == kind)
            apart = [file for each in of_kind for file in folder.planes_in(each)]
            files += [] if files else named + apart
    beside = (each for home in homes for each in sorted(home.iterdir()))
    lists = (each for each in beside if _ANGLE_LIST.fullmatch(each.name))
    return ScanFiles(projections, found["flats"], found["darks"], next(lists, None))


def read_scan(path: str | os.PathLike[str], with_angles: bool = True) -> Tomogram:
    files, warnings, angles = find_files(path), [], None
    if not files.projections:
        raise ValueError(
            f"{path} holds no projections as TIFF or PNG files. Choose another folder."
        )
    with naming_damage(path, "a scan"):
        stack = folder.stacked(files.projections)
        flats, darks = (_frames(each, stack.data.shape[-2:]) for each in (files.flats, files.darks))
    images, stated = as_dask(stack.data), stack.metadata
    warnings += [text for text in stated.warnings if "gaps" in text]
    if with_angles and files.angles:
        angles = for_views(read_angles(files.angles), len(images), warnings)
    size = stated.in_microns([-2, -1])
    pixel = None if size is None else (size[0], size[1])
    name = Path(path).absolute().name
    return Tomogram(name, Frames(images, angles), flats, darks, pixel, warnings)


def _frames(files: Sequence[Path], view: tuple[int, ...]) -> Frames | None:
    if not files:
        return None
    images = as_dask(folder.stacked(files).data)
    if images.shape[-2:] != view:
        raise ValueError(
            f"{files[0].name} has the shape {images.shape[-2:]}, and a projection {view}"
        )
    return Frames(images.reshape(-1, *view), None)
