"""The "Make PSF" widget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import FloatSpinBox, LineEdit
from napari.layers import Image

from ...core import Array
from ...core.axes import CHANNEL, SPACE, TIME, optical_axis
from ...io.images.model import CHANNELS
from ...optics import beads, models
from ...optics.settings import MODELS, Optics, sampling_warnings
from .. import controls, layers
from ..base import Action, LayerWidget
from ..components.bead_points import BeadPoints
from ..components.optics_form import OpticsForm


class Made(NamedTuple):
    psfs: list[Array]
    """One, or one for each channel."""
    remark: str = ""
    of_beads: tuple[tuple[Any, ...], beads.Beads] | None = None
    """The index of the part of the image that was searched, and what was found there."""


LABELS = {TIME: "t", CHANNEL: "c"}  # of the axes that it does not span


class MakePsfWidget(LayerWidget):
    """The PSF is sampled on the chosen image's voxels, and its layer gets that image's scale."""

    def build(self) -> None:
        self._offered: list[float] | None = None
        self.source.tooltip = "The image that the PSF is for; or, to measure one, the beads."
        self.roles = controls.AxisRoles()
        others = {"gaussian": "unknown: a Gaussian", "beads": "measure it from beads"}
        self.optics = OpticsForm(others)
        self.model = self.optics.model
        filled = "\nFilled in if the layer has a scale."
        tooltip = "The width of a pixel in the specimen."
        self.pixel = LineEdit(label="Pixel, µm", tooltip=tooltip + filled)
        tooltip = "The distance between planes; negative if they run towards the cover slip."
        self.step = LineEdit(label="Z step, µm", tooltip=tooltip + filled)
        spot = "Too narrow is safer than too wide.\nThe width at half maximum of a point's image"
        width = partial(FloatSpinBox, value=2, min=0.1, max=500, step=0.1)
        self.width_xy = width(label="Width, pixels", tooltip=f"{spot}, within a plane.")
        self.width_z = width(label="Height, planes", tooltip=f"{spot}, across planes.")
        self.source_changed.connect(self._offer_axes)
        tooltip = "The beads' own diameter, to take it out of the PSF. It may be left empty."
        self.diameter = LineEdit(label="Bead size, nm", tooltip=tooltip)
        self.beads = BeadPoints(self)
        sizes = [self.pixel, self.step, self.width_xy, self.width_z, self.diameter, self.beads.row]
        self.assemble(self._prepare, [self.roles.rows, *self.optics.rows, *sizes], {})
        self.model.changed.connect(self._show_needed)
        self.viewer.dims.events.range.connect(self._read_voxel_size)  # A scale may have changed.

    def _offer_axes(self, titles: list[str], roles: list[str]) -> None:
        self.roles.reset(titles, roles)
        self.optics.follow(self.source.value)
        for box in self.roles.boxes:
            box.changed.connect(self._read_voxel_size)
        self._read_voxel_size()

    def _prepare(self, layer: Image) -> Action:
        space = self.roles.space(layers.shape_of(layer))
        if len(space) < 2:
            raise ValueError("One axis is set to space. Set two or three of them.")
        if max(space) >= layer.ndim:
            raise ValueError(layers.COLOURS_ARE_NOT_SPACE)
        channel = next((a for a in self.roles.having(CHANNEL) if a < layer.ndim), None)
        count = 1 if channel is None else layers.shape_of(layer)[channel]
        optics = self.optics.read(count) if self.model.value in MODELS else []
        optics = optics[:1] if all(each == optics[0] for each in optics) else optics
        finish = partial(self._finish, layer, space, channel if optics[1:] else None, optics)
        return Action(self._work(layer, space, optics), finish)

    def _work(self, layer: Image, space: list[int], optics: list[Any]) -> Callable[[], Made]:
        if self.model.value == "beads":
            return self._from_beads(layer, space)
        shape, z_axis = [layers.shape_of(layer)[a] for a in space], self._z_axis(layer, space)
        if self.model.value == "gaussian":
            boxes = (self.width_z if n == z_axis else self.width_xy for n in range(len(space)))
            widths = [box.value for box in boxes]
            return lambda: Made([models.gaussian_psf(shape, widths)])

        spacing, each_channel = self._voxel_size(len(space), z_axis), list(map(Optics.of, optics))
        texts = sampling_warnings(each_channel, spacing, z_axis) + self.optics.warnings()
        remark = "".join(f"\nWarning: {text}" for text in dict.fromkeys(texts))
        return lambda: Made(
            [models.optical_psf(shape, spacing, each, z_axis) for each in each_channel], remark
        )

    def _from_beads(self, layer: Image, space: list[int]) -> Callable[[], Made]:
        """Of several frames or channels, those on show are taken."""
        data = layers.full_resolution(layer)
        shown = np.clip(layer.world_to_data(self.viewer.dims.point), 0, None)
        index = tuple(
            slice(None) if axis in space else min(round(at), length - 1)
            for axis, (at, length) in enumerate(zip([*shown, 0], data.shape, strict=False))
        )
        chosen = self.beads.chosen(layer, index)
        z_axis, spacing, optics = self._z_axis(layer, space), None, None
        diameter = controls.number_in(self.diameter) if self.diameter.value.strip() else 0
        if not 0 <= diameter < np.inf:
            raise ValueError(
                f"{self.diameter.label} is {diameter:g}. Give a size above 0, or none."
            )
        if diameter or self.pixel.value.strip():
            spacing = np.abs(self._voxel_size(len(space), z_axis))
            with suppress(ValueError):  # They are only for comparison.
                optics = Optics.of(self.optics.read_first_channel())

        def measure() -> Made:
            found = beads.find_beads(data[index])
            places = (
                found.places[np.equal(found.faults, "")]
                if chosen is None
                else beads.in_depth(found, chosen)
            )
            if not len(places):
                return Made([], "No bead is fit to use.", (index, found))
            psf = beads.mean_of(found, places)
            remark = f"It is the mean of {len(places)} bead{'s' * (len(places) > 1)}."
            if spacing is not None:
                psf = beads.less_the_bead(psf, diameter / 1000 / spacing) if diameter else psf
                remark += _widths(psf, spacing, z_axis, optics)
            return Made([psf], remark, (index, found))

        return measure

    def _z_axis(self, layer: Image, space: list[int]) -> int | None:
        """Its place among the axes of ``space``."""
        named = optical_axis(layers.axis_names(layer))
        return space.index(named) if named in space else 0 if len(space) == 3 else None

    def _finish(
        self, layer: Image, space: list[int], channel: int | None, optics: list[Any], result: Made
    ) -> None:
        """napari lines layers up by their last axes, so the PSF gets all those of the image."""
        psfs, remark, of_beads = result
        if of_beads:
            self.beads.show(layer, *of_beads)
            remark += self.beads.summary()
        if not psfs:
            self.say(f"{remark} Choose some by hand, or record a sparser slide.", error=True)
            return
        data = layers.stacked_psfs(psfs)
        shape = np.array(data.shape[1:])
        axes = range(min(space if channel is None else [*space, channel]), layer.ndim)
        data = data[0] if channel is None else np.moveaxis(data, 0, sum(a < channel for a in space))
        data = np.expand_dims(data, [n for n, a in enumerate(axes) if a not in (*space, channel)])
        corner = np.zeros(layer.ndim)
        corner[space] = (np.take(layers.shape_of(layer), space) - 1) // 2 - shape // 2
        letters = dict(zip(reversed(space), "xyz", strict=False))
        if optical_axis(own := layers.axis_names(layer)) in space:
            letters = {axis: own[axis] for axis in space}
        names = [letters.get(a) or LABELS.get(self.roles.boxes[a].value, "other") for a in axes]
        self.viewer.add_image(
            data.astype(np.float32),
            name=f"{self.model.value.replace('_', ' ')} PSF",
            metadata={layers.PSF_MARK: True, CHANNELS: [{"optics": each} for each in optics]},
            contrast_limits=(0, float(data.max())),
            translate=np.take(layer.data_to_world(corner), axes),
            scale=np.take(layer.scale, axes),
            units=[layer.units[axis] for axis in axes],
            axis_labels=names,
            rgb=False,
            **layers.PSF_LOOK,
        )
        size = " × ".join(map(str, shape))
        self.say(f"Added a PSF of {size} voxels, for Deconvolve. {remark}".strip())

    def _voxel_size(self, dimensions: int, z_axis: int | None) -> list[float]:
        """The pixel may be given as "height; width"."""

        def read(box: LineEdit) -> list[float]:
            values = controls.parse_numbers(box.value.strip() or "0", box.label)
            if not all(0 < abs(value) < np.inf for value in values):
                raise ValueError(f"Fill in “{box.label}”: the layer has no scale that gives it.")
            return values

        step = [] if z_axis is None else read(self.step)[:1]
        pixel = read(self.pixel)
        sizes = [pixel[0], pixel[-1]][len(step) - dimensions :]
        return [*sizes[:z_axis], *step, *sizes[z_axis:]] if step else sizes

    def _read_voxel_size(self) -> None:
        layer, space = self.source.value, self._space()
        sizes = layers.in_microns(layer, space) if layer and len(space) in (2, 3) else None
        if sizes != self._offered:  # Otherwise keep what the user typed.
            self._offered, pixel = sizes, list(sizes or [])
            z_axis = self._z_axis(layer, space) if sizes else None
            self.step.value = "" if z_axis is None else controls.format_numbers(pixel.pop(z_axis))
            self.pixel.value = controls.format_numbers(list(dict.fromkeys(pixel)))
        self._show_needed()

    def _space(self) -> list[int]:
        shape = layers.shape_of(self.source.value)
        return [axis for axis in self.roles.having(SPACE) if shape[axis : axis + 1] > (1,)]

    def _show_needed(self) -> None:
        layer, space, of_beads = self.source.value, self._space(), self.model.value == "beads"
        is_volume = len(space) != 2 or self._z_axis(layer, space) is not None
        is_computed = self.model.value in MODELS or of_beads
        self.diameter.visible = self.beads.row.visible = of_beads
        self.pixel.visible, self.step.visible = is_computed, is_computed and is_volume
        self.width_xy.visible = is_gaussian = self.model.value == "gaussian"
        self.width_z.visible = is_gaussian and is_volume
        self.optics.show_needed()


def _widths(psf: Array, spacing: Array, z_axis: int | None, optics: Optics | None) -> str:
    """A sentence or two, with z last."""
    order = sorted(reversed(range(psf.ndim)), key=lambda axis: axis == z_axis)

    def listed(of: Array) -> str:
        return " × ".join(f"{width:.0f}" for width in (1000 * spacing * beads.widths_of(of))[order])

    names = ", ".join("z" if axis == z_axis else "xy"[n] for n, axis in enumerate(order))
    text = f" Its widths at half maximum are {listed(psf)} nm ({names})."
    if optics is None:
        return f"{text} Fill in the optics to compare them with theory."
    ideal = models.optical_psf(psf.shape, spacing.tolist(), optics, z_axis)
    return f"{text} An ideal {optics.model.replace('_', ' ')} microscope has {listed(ideal)} nm."
