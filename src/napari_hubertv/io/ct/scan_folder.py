"""A CT scan as a folder of projections, with its flats, darks and angle list beside them."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core import Array
from ..files import FilePath
from ..images import file_names, folder, ome_zarr
from ..lazy import UnreadableError, as_dask, naming_damage
from .angles import for_views, read_angles
from .calibration_names import doubt, kind_of
from .model import Frames, Tomogram

_ANGLE_LIST = re.compile(
    r"(?![.~])(.*((?<!rect)(?<!tri)angle|theta|tilt).*\.(txt|csv|tsv|dat)|.*\.(raw)?tlt)",
    re.IGNORECASE,
)
MOST_FLATS = 5  # for each projection


class ScanFiles(NamedTuple):
    projections: list[Path]
    flats: list[Path]
    darks: list[Path]
    angle_lists: list[Path]
    strays: list[Path]
    """Other images in the projections' folder."""

    @property
    def are_a_scan(self) -> bool:
        """Rather than any stack of planes, or one with a channel that is called "bright"."""
        has_flats = len(self.flats) not in (0, len(self.projections))
        if len(self.projections) < 2 or not (has_flats or self.angle_lists):
            return False
        try:
            axes = file_names.arranged(self.projections, [])[0]
        except UnreadableError:
            return False
        return bool(self.angle_lists) or [a.label in ("c", "z") for a in axes] == [False]


class _Series(NamedTuple):
    """Images whose names differ only in their numbers."""

    name: str
    files: list[Path]


def is_plain_folder(path: FilePath) -> bool:
    return os.path.isdir(path) and not ome_zarr.is_store(path) and Path(path).suffix != ".partial"


def find_files(path: FilePath) -> ScanFiles:
    """``path`` is the projections' own folder, or the one above it."""
    given = Path(path).absolute()
    views = _likeliest_views(_series_in(given))
    if len(views.files) < 2 or doubt(views.name):
        inner = (each for place in _folders_in(given) for each in _series_in(place, place.name))
        views = _likeliest_views([views, *inner])
    if not views.files:
        return ScanFiles([], [], [], [], [])
    home = views.files[0].parent

    def kind(name: str, files: list[Path]) -> str | None:
        is_short = 2 * len(files) <= len(views.files)
        return None if files == views.files else kind_of(name, views.name, is_short)

    def of_kind(place: Path, wanted: str) -> list[Path]:
        """In it, and in its other folders."""
        others = (each for each in _folders_in(place) if each != home)
        apart = (_Series(each.name, folder.planes_in(each)) for each in others)
        return [
            f for each in (*_series_in(place), *apart) if kind(*each) == wanted for f in each.files
        ]

    # The folder above is this scan's only if it holds no other's projections.
    is_alone = home == given and not any(
        kind(each.name, folder.planes_in(each)) is None and folder.planes_in(each)
        for each in _folders_in(given.parent)
        if each != home
    )
    is_alone = is_alone and sum(len(e.files) for e in _series_in(given.parent) if not kind(*e)) < 2
    homes = dict.fromkeys([home, given, *[given.parent] * is_alone])
    flats, darks = (
        next(filter(None, (of_kind(place, wanted) for place in homes)), [])
        for wanted in ("flats", "darks")
    )
    lists = (
        [e for e in sorted(place.iterdir()) if _ANGLE_LIST.fullmatch(e.name)] for place in homes
    )
    others = {f for each in _series_in(home) if not kind(*each) for f in each.files}
    unsorted = [file for file in folder.planes_in(home) if file in others]
    # If no pattern stands out, the names have none, and all the images are views.
    projections = views.files if len(views.files) > 2 else unsorted or views.files
    strays = sorted(others - set(projections))
    return ScanFiles(projections, flats, darks, next(filter(None, lists), []), strays)


def _folders_in(place: Path) -> list[Path]:
    return sorted(each for each in place.iterdir() if each.is_dir() and os.access(each, os.R_OK))


def _series_in(place: Path, title: str = "") -> list[_Series]:
    found = defaultdict[tuple[str, bool], list[Path]](list)
    for file in folder.planes_in(place):
        pattern = file_names.DECIMAL.sub("#", file_names.IDENTIFIER.sub("", file.stem.lower()))
        found[pattern, file.suffix.lower() == ".png"].append(file)
    return [_Series(f"{title} {pattern}", files) for (pattern, _), files in found.items()]


def _likeliest_views(series: list[_Series]) -> _Series:
    """The longest, though one that is named like flats must be far the longest."""
    possible = (each for each in series if not kind_of(each.name, is_short=False))
    weighed = ((len(each.files) / MOST_FLATS ** doubt(each.name), each) for each in possible)
    return max(weighed, key=lambda pair: pair[0], default=(0, _Series("", [])))[1]


def read_scan(path: FilePath, with_angles: bool = True) -> Tomogram:
    files, angles = find_files(path), None
    if not files.projections:
        raise ValueError(
            f"{path} holds no projections as TIFF or PNG files. Choose another folder."
        )
    with naming_damage(path, "a scan"):
        stack = folder.stacked(files.projections)
        flats, darks = (_frames(each, stack.data.shape[-2:]) for each in (files.flats, files.darks))
    images, stated = as_dask(stack.data), stack.metadata
    if 2 * len(files.strays) > len(files.projections) or sum(n > 1 for n in images.shape[:-2]) > 1:
        examples = [files.projections[0], (files.strays or files.projections)[-1]]
        raise ValueError(
            f"{path} holds more than one series of images, such as those of {_named(examples)}. "
            "Give each scan a folder of its own."
        )
    warnings = list(stated.warnings)
    if files.strays:
        warnings.append(
            f"Left out, as not named like {files.projections[0].name}: {_named(files.strays)}."
        )
    if with_angles and files.angle_lists:
        angles = for_views(read_angles(angle_list(files, warnings)), len(images), warnings)
        angles = in_order_of_names(angles, files.projections)
    size = stated.in_microns([-2, -1])
    pixel = None if size is None else (size[0], size[1])
    name = Path(path).absolute().name
    return Tomogram(name, Frames(images, angles), flats, darks, pixel, warnings)


def angle_list(files: ScanFiles, warnings: list[str]) -> Path:
    """Of several, the one that has an angle for each view. IMOD's .tlt refines its .rawtlt."""
    refined = {each.with_suffix(".rawtlt") for each in files.angle_lists if each.suffix == ".tlt"}
    lists, views = [e for e in files.angle_lists if e not in refined], len(files.projections)
    if len(lists) == 1:
        return lists[0]
    fitting = {}
    for each in lists:
        with suppress(ValueError):
            if len(angles := for_views(read_angles(each), views, [])) == views:
                fitting[each] = angles
    if not fitting or np.ptp(list(fitting.values()), axis=0).max() > 0.01:
        raise ValueError(
            f"{_named(lists)} could each be the list of angles, and "
            f"{'they disagree' if fitting else f'none has {views} of them'}. Choose one, or move "
            "the others away."
        )
    chosen = next(iter(fitting))
    if unfit := [each for each in lists if each not in fitting]:
        warnings.append(
            f"The angles are those of {chosen.name}, since {_named(unfit)} did not hold one for "
            "each view."
        )
    return chosen


def in_order_of_names(angles: Array, projections: list[Path]) -> Array:
    """Names with negative numbers are angles, and a list of the same ones may run the other way."""
    named = file_names.arranged(projections, [])[0][0].positions
    is_same = len(named) == len(angles) and np.allclose(np.sort(angles), named, atol=0.5)
    return np.sort(angles) if is_same and min(named) < 0 else angles


def _named(files: Sequence[Path]) -> str:
    names = [file.name for file in files[:4]] + [f"{len(files) - 4} more"] * (len(files) > 4)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _frames(files: Sequence[Path], view: tuple[int, ...]) -> Frames | None:
    if not files:
        return None
    images = as_dask(folder.stacked(files).data)
    if images.shape[-2:] != view:
        raise ValueError(
            f"{files[0].name} has the shape {images.shape[-2:]}, and a projection {view}"
        )
    return Frames(images.reshape(-1, *view), None)
