"""An MRI scan, as every reader of k-space gives it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple


class LabelledArray(NamedTuple):
    values: Any
    axes: tuple[str, ...]


class MriScan(NamedTuple):
    name: str
    kspace: LabelledArray
    voxel_size: Sequence[float] | None = None
    """In mm: between slices or along z, and then along the image's last two axes."""
    noise: Any = None
    calibration: LabelledArray | None = None
    trajectory: Any = None
    image_shape: tuple[int, ...] | None = None
    """Only if it is not on a grid."""
    crop: tuple[int, ...] | None = None
    warnings: Sequence[str] = ()
    picked: Mapping[int, int] = MappingProxyType({})
    """By axis, the one entry that is to be used."""

    def arguments(self) -> dict[str, Any]:
        """What it states of those of `reconstruct_mri`."""
        stated: dict[str, Any] = {"noise_scan": self.noise, "trajectory": self.trajectory}
        stated |= {"calibration": self.calibration and self.calibration.values}
        stated |= {"image_shape": self.image_shape, "crop": self.crop}
        if self.voxel_size:
            count = len(self.image_shape or [a for a in self.kspace.axes if a[0] == "k"])
            stated["spacing"] = list(self.voxel_size[-count:])
        return {name: value for name, value in stated.items() if value is not None}

    def steps(self, axes: Sequence[str]) -> list[float]:
        """In mm, for an array of its own. An axis that is no length gets the last one's."""
        assert self.voxel_size
        steps = [self.voxel_size[0 if axis in ("slice", "kz") else -1] for axis in axes]
        return [*steps[:-2], *self.voxel_size[-2:]]
