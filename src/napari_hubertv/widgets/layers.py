"""What we read from an image layer, and what a derived layer inherits from it."""

import re
from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Labels
from napari.utils.transforms import Affine

from ..core.axes import guess_roles
from ..io.layer_data import ROLE, SCAN, SCAN_ROLES
from ..io.units import in_one_unit, mixed_units_warnings

PSF_MARK = "hubertv_psf"
INTENSITIES_MARK = "hubertv_holds_intensities"
PSF_LOOK = {"colormap": "inferno", "gamma": 0.5, "blending": "additive"}

COLOURS_ARE_NOT_SPACE = "The colours of an RGB layer are not space. Set them to channel."
_UNLABELLED = re.compile(r"(axis )?-?\d*")
_PLACE = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_LOOK = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity", "rendering")


def is_image(layer: Any) -> bool:
    """napari opens a file of 32-bit integers as Labels. Unlike labels, neighbouring ones differ."""
    if not (isinstance(layer, Labels) and layer.source.path):
        return isinstance(layer, Image)
    if INTENSITIES_MARK not in layer.metadata:
        data = levels_of(layer)[-1]
        plane = np.asarray(data[*(n // 2 for n in data.shape[:-2]), :1024, :1024])
        steps = (plane[:, 1:] != plane[:, :-1])[plane[:, 1:] != 0]
        layer.metadata[INTENSITIES_MARK] = bool(steps.size and steps.mean() > 0.5)
    return bool(layer.metadata[INTENSITIES_MARK])


def is_rgb(layer: Image) -> bool:
    return bool(getattr(layer, "rgb", False))


def has_alpha(layer: Image) -> bool:
    return is_rgb(layer) and shape_of(layer)[-1] == 4


def is_psf(layer: Image) -> bool:
    """Whether it is one of ours, or is named like one."""
    named = re.search(r"psf|(^|_)kernel", layer.name, re.IGNORECASE)
    return PSF_MARK in layer.metadata or bool(named and "hubertv" not in layer.metadata)


def is_accessory(layer: Image) -> bool:
    """Whether it serves another layer, and so is not what the user means to restore."""
    return is_psf(layer) or layer.metadata.get(ROLE) not in SCAN_ROLES


def is_result(layer: Image) -> bool:
    """Whether it has a report, and is that run's main image."""
    return isinstance(layer.metadata.get("hubertv"), dict) and not is_accessory(layer)


def report_of(layer: Image | None) -> dict[str, Any]:
    """That of the run which made it. Empty if there is none."""
    report = None if layer is None else layer.metadata.get("hubertv")
    return report if isinstance(report, dict) else {}


def full_resolution(layer: Image | None) -> Any:
    """The layer's array, not yet loaded. ``np.asarray`` of a pyramid is its coarsest level."""
    if layer is None:
        return None
    return layer.data[0] if layer.multiscale else layer.data


def shape_of(layer: Image | None) -> tuple[int, ...]:
    return () if layer is None else tuple(full_resolution(layer).shape)


def levels_of(layer: Image) -> list[Any]:
    """Its arrays, finest first."""
    return list(layer.data) if layer.multiscale else [layer.data]


def complex_values(layer: Image | None) -> Any:
    """Those behind the magnitude that it shows, or else its own."""
    return None if layer is None else layer.metadata.get("complex", full_resolution(layer))


class PyramidLevel:
    """A coarser level of a multiscale layer, which stands in for it as a plain layer would."""

    multiscale = False

    def __init__(self, layer: Image, number: int) -> None:
        self.layer, self.number = layer, number

    def __getattr__(self, name: str) -> Any:
        return getattr(self.layer, name)

    @property
    def data(self) -> Any:
        return self.layer.data[self.number]

    @property
    def factors(self) -> Any:
        return self.layer.downsample_factors[self.number][: self.layer.ndim]

    @property
    def scale(self) -> Any:
        return self.layer.scale * self.factors

    @property
    def translate(self) -> Any:
        return to_physical(self.layer)((self.factors - 1) / 2)


def to_physical(layer: Image) -> Affine:
    """Its transform, less any ``affine``."""
    return Affine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)


def stacked_psfs(psfs: Sequence[Any]) -> Any:
    """Those of several channels, padded to one size: a longer wavelength may have a larger one."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    spare = [shape - psf.shape for psf in psfs]
    pads = (np.transpose([each // 2, each - each // 2]) for each in spare)
    return np.stack([np.pad(psf, pad) for psf, pad in zip(psfs, pads, strict=True)])


def thinned(image: Any) -> Any:
    """Enough of its values to set a contrast by."""
    return image.ravel()[:: image.size // 200_000 | 1]


def offer_companion(box: Any, layer: Image, role: str) -> None:
    """Choose the layer that was opened with ``layer`` in that role, or else none."""

    def belongs(candidate: Any) -> bool:
        metadata = {} if candidate is None else candidate.metadata
        return metadata.get(ROLE) == role and metadata.get(SCAN, "") == layer.metadata.get(SCAN)

    box.reset_choices()
    box.value = next(filter(belongs, box.choices), None)


def matching(companion: Image | None, layer: Image) -> Any:
    """The array of a layer that goes with another: of its levels, the one of the other's shape."""
    levels = companion.data if companion is not None and companion.multiscale else []
    alike = (level for level in levels if level.shape == shape_of(layer))
    return next(alike, full_resolution(companion))


def axis_names(layer: Image) -> list[str]:
    """A name for each axis of the layer's array: its label, or else its number."""
    return names_of(layer.axis_labels) + ["colour"] * is_rgb(layer)


def names_of(labels: Sequence[str]) -> list[str]:
    return [label if is_label(label) else f"axis {axis}" for axis, label in enumerate(labels)]


def axis_roles(layer: Image) -> list[str]:
    """The likely one for each axis of the layer's array, such as space or time."""
    return guess_roles(axis_names(layer), shape_of(layer))


def axes_with(roles: Sequence[str], role: str) -> list[int]:
    return [axis for axis, each in enumerate(roles) if each == role]


def is_label(text: str) -> bool:
    return not _UNLABELLED.fullmatch(text)


def is_labelled(layer: Image) -> bool:
    return all(map(is_label, layer.axis_labels))


def unit_warnings(layer: Image, axes: Sequence[int]) -> list[str]:
    """About the voxel size along the ``axes`` that are coupled."""
    labels, units = ([each[axis] for axis in axes] for each in (axis_names(layer), layer.units))
    return mixed_units_warnings(labels, units)


def spacing_of(layer: Image, axes: Sequence[int]) -> list[float]:
    """The layer's scale along ``axes``, in one unit if theirs can be converted."""
    if max(axes) >= layer.ndim:
        raise ValueError(COLOURS_ARE_NOT_SPACE)
    return in_one_unit(np.take(layer.scale, axes).tolist(), [layer.units[axis] for axis in axes])


def in_microns(layer: Image, axes: Sequence[int]) -> list[float] | None:
    """The voxel size along ``axes``, if it is known. A scale with no unit is taken to be in µm.

    But one whose pixels are 1 wide is not a size: at most it sets the spacing of the planes.
    """
    if max(axes) >= layer.ndim:
        return None
    steps = [abs(float(layer.scale[axis])) * layer.units[axis] for axis in axes]
    if all(step.is_compatible_with("µm") for step in steps):
        return [float(step.to("µm").magnitude) for step in steps]
    if all(str(step.units) == "pixel" for step in steps) and steps[-1].magnitude != 1:
        return [float(step.magnitude) for step in steps]
    return None


def look_of(layer: Image) -> dict[str, Any]:
    if hasattr(layer, "contrast_limits"):
        return {name: getattr(layer, name) for name in _LOOK}
    return {"rgb": False, "blending": "translucent"}  # Labels have no look that suits an image.


def inherited_settings(layer: Image) -> dict[str, Any]:
    """Arguments for ``add_image`` that put a result where the source is, and show it alike."""
    settings = {name: getattr(layer, name) for name in _PLACE} | look_of(layer)
    # The matrix, so that the two layers do not share one transform.
    return {**settings, "affine": layer.affine.affine_matrix.copy()}


def converted(point: Any, units: Any, layer: Any) -> Any:
    """A point of the world, from ``units`` to the layer's own, along the axes that it has."""
    values = np.array(point, float)
    for axis in range(-min(len(units), layer.ndim, len(values)), 0):
        if (1 * units[axis]).is_compatible_with(layer.units[axis]):
            values[axis] = (values[axis] * units[axis]).to(layer.units[axis]).magnitude
    return values


def slider_place(viewer: napari.Viewer, layer: Image) -> Any:
    """The index that the sliders stand at, along each of the layer's axes."""
    point = converted(viewer.dims.point, viewer.dims.units or (), layer)
    return np.round(layer.world_to_data(point))


def bring_into_view(viewer: napari.Viewer, layer: Image, only_if_hidden: bool = False) -> None:
    """The sliders may stand where another layer's middle was, which can be beyond this one."""
    dims, shape = viewer.dims, np.array(shape_of(layer)[: layer.ndim])
    place = slider_place(viewer, layer)
    if only_if_hidden and ((place >= 0) & (place < shape))[:-2].all():
        return
    if not only_if_hidden:
        dims.order = tuple(range(dims.ndim))
    dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), layer.data_to_world(shape // 2))
    viewer.reset_view()


class TemporaryLayer:
    """A layer that a widget updates and then takes away, such as a preview."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self.layer: Image | None = None
        self._kind = ""

    @property
    def was_deleted(self) -> bool:
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, data: Any, name: str, settings: dict[str, Any]) -> None:
        """One that differs only in its place or contrast is updated, which is quicker."""
        moving = ("translate", "contrast_limits")
        kind = repr((name, data.ndim, [item for item in settings.items() if item[0] not in moving]))
        if self.layer is not None and not self.was_deleted and kind == self._kind:
            self.layer.data = data
            for key in settings.keys() & moving:
                if not np.array_equal(getattr(self.layer, key), settings[key]):
                    setattr(self.layer, key, settings[key])
            return
        self._kind = kind
        self.remove()
        selected = set(self._viewer.layers.selection)
        marked = settings | {"name": name, "metadata": {ROLE: "scratch"}}
        self.layer = self._viewer.add_image(data, **marked)
        self._viewer.layers.selection = selected

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
