"""A tomographic scan, and what the readers of its HDF5 layouts share."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from .. import hdf5

TWO_TURNS = 4 * np.pi + 0.6


class Frames(NamedTuple):
    images: Any
    """(frames, rows, columns), read only when needed."""
    angles: NDArray[np.float64] | None
    """In degrees."""


class Tomogram(NamedTuple):
    name: str
    projections: Frames
    flats: Frames | None
    darks: Frames | None
    pixel_size: tuple[float, float] | None
    """The height and width of a pixel, in µm."""
    warnings: Sequence[str] = ()
    beamline: Mapping[str, float] = MappingProxyType({})
    """What it states of Paganin's ``energy`` and ``distance``."""
    cone: Mapping[str, Any] | None = None
    """As `reconstruct_ct` takes it, with the distances in µm."""

    def arguments(self) -> dict[str, Any]:
        """What it states of those of `reconstruct_ct`."""
        angles = self.projections.angles
        stated = {"angles": angles, "pixel_size": self.pixel_size, "cone": self.cone}
        stated |= {name: (f := getattr(self, name)) and f.images for name in ("flats", "darks")}
        return {name: value for name, value in stated.items() if value is not None}


def degrees(dataset: h5py.Dataset, warnings: list[str]) -> NDArray[np.float64]:
    values = hdf5.in_unit(dataset, "degree", "degree")
    if (
        {"units", "unit"} & dataset.attrs.keys()
        or values.size < 3
        or not 0 < np.ptp(values) < TWO_TURNS
    ):
        return values
    warnings.append(
        f"The angles have no unit and span only {np.ptp(values):.3g}, so they are taken "
        "for radians."
    )
    return np.degrees(values)


def first_number(group: h5py.Group, paths: Sequence[str], unit: str, default: str) -> float | None:
    """The first that is sound, since a scan can be reconstructed without any of them."""
    for path in paths:
        try:
            if 0 < (value := float(hdf5.in_unit(group[path], unit, default)[0])) < 1e9:
                return value
        except (ValueError, TypeError, LookupError):
            continue
    return None


def pixel_size(
    group: h5py.Group, patterns: Sequence[str], default: str
) -> tuple[float, float] | None:
    """In µm, by the first of the ``patterns`` that the file has, with x or y in its braces."""
    for pattern in patterns:
        height, width = (first_number(group, [pattern.format(a)], "µm", default) for a in "yx")
        if width and max(height or 0, width) < 1e5:
            return height or width, width
    return None


def beamline(
    group: h5py.Group, energies: Sequence[str], distances: Sequence[str], length: str
) -> dict[str, float]:
    """``length`` is the unit of a distance that states none."""
    energy = first_number(group, energies, "keV", "keV")
    stated = {
        "energy": energy / 1000 if energy and energy > 1000 else energy,  # eV, with no unit
        "distance": first_number(group, distances, "mm", length),
    }
    return {key: value for key, value in stated.items() if value}
