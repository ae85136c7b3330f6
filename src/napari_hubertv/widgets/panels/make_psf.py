"""The "Make PSF" widget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from magicgui.widgets import FloatSpinBox, LineEdit, Widget
from napari.layers import Image

from ...core import Array
from ...core.axes import SPACE
from ...optics import beads, models
from .. import controls, layers
from ..base import Action, LayerWidget
from ..components import Settings

Made = tuple[Array, str]  # with a remark


class MakePsfWidget(LayerWidget):
    """The PSF is sampled on the chosen image's voxels, and its layer gets that image's scale."""

    def build(self) -> None:
        self._offered: list[float] | None = None
        self.source.tooltip = "The image that the PSF is for; or, to measure one, the beads."
        self.roles = controls.AxisRoles()
        self.model = controls.choice(
            "Model",
            "Widefield and confocal are computed from the optics. Beads measures the real PSF,\n"
            "from an image of beads well below the resolution. Gaussian is a rough stand-in.",
            [(name, name.lower()) for name in ("widefield", "confocal", "Gaussian", "beads")],
        )
        self.pixel, self.step = (
            LineEdit(label=label, tooltip=f"{tip}\nFilled in if the layer has a scale.")
            for label, tip in (
                ("Pixel, µm", "The width of a pixel in the specimen."),
                (
                    "Z step, µm",
                    "The distance between planes; negative if they run towards the cover slip.",
                ),
            )
        )
        self.aperture = _number("NA", 1.4, 0.01, 2, "The numerical aperture, on the objective.")
        self.emission = _number("Emission, nm", 520, 200, 2000, "The dye's emitted light.", 1)
        self.excitation = _number("Laser, nm", 488, 200, 2000, "The exciting light.", 1)
        self.pinhole = _number("Pinhole, AU", 1, 0.05, 10, "Its diameter, in Airy units.")
        indices = "Refractive index: air 1, water 1.333, glycerol 1.47, oil 1.515."
        self.immersion = _number("Immersion", 1.515, 1, 2, f"Above the objective. {indices}", 0.001)
        self.sample = _number("Mounting", 1.47, 1, 2, f"Around the specimen. {indices}", 0.001)
        self.depth = _number(
            "Depth, µm",
            *(0, 0, 500),
            "How far the specimen is from the cover slip. It matters if the two indices differ.",
            0.1,
        )
        spot = "Too narrow is safer than too wide.\nThe width at half maximum of a point's image"
        self.width_xy = _number("Width, pixels", 2, 0.1, 500, f"{spot}, within a plane.", 0.1)
        self.width_z = _number("Height, planes", 2, 0.1, 500, f"{spot}, across planes.", 0.1)
        lens: list[Widget] = [self.pixel, self.step, self.aperture, self.emission]
        media: list[Widget] = [self.immersion, self.sample, self.depth]
        self._needed: dict[str, list[Widget]] = {
            "widefield": [*lens, *media],
            "confocal": [*lens, self.excitation, self.pinhole, *media],
            "gaussian": [self.width_xy, self.width_z],
            "beads": [],
        }
        self._settings = [*self._needed["confocal"], *self._needed["gaussian"]]
        self.source_changed.connect(self._offer_axes)
        self.assemble(self._prepare, [self.roles.rows, self.model, *self._settings], {})
        self.model.changed.connect(self._show_needed)
        self.viewer.dims.events.range.connect(self._read_voxel_size)  # A scale may have changed.

    def _offer_axes(self, titles: list[str], roles: list[str]) -> None:
        self.roles.reset(titles, roles)
        for box in self.roles.boxes:
            box.changed.connect(self._read_voxel_size)
        self._read_voxel_size()

    def _prepare(self, layer: Image) -> Action:
        space = self.roles.space(layers.full_resolution(layer).shape)
        if len(space) < 2:
            raise ValueError("One axis is set to space. Set two or three of them.")
        settings = {"name": f"{self.model.value} PSF", **layers.centred_on(layer, space)}
        return Action(self._work(layer, space), partial(self._finish, settings))

    def _work(self, layer: Image, space: list[int]) -> Callable[[], Made]:
        data, model = layers.full_resolution(layer), self.model.value
        shape = [data.shape[axis] for axis in space]

        if model == "beads":
            # Of several frames or channels, take those on show.
            shown = np.clip(layer.world_to_data(self.viewer.dims.point), 0, None)
            index = tuple(
                slice(None) if axis in space else min(round(at), length - 1)
                for axis, (at, length) in enumerate(zip([*shown, 0], data.shape, strict=False))
            )

            def measure() -> Made:
                psf, count = beads.psf_from_beads(data[index])
                return psf, f"It is the mean of {count} bead{'s' * (count > 1)}."

            return measure
        if model == "gaussian":
            widths = [self.width_z.value, self.width_xy.value, self.width_xy.value][-len(space) :]
            return lambda: (models.gaussian_psf(shape, widths), "")

        signed = self._voxel_size(len(space))
        spacing, planes = np.abs(signed).tolist(), slice(None, None, 1 if signed[0] > 0 else -1)
        media = (self.immersion.value, self.sample.value, self.depth.value)
        scope = models.Microscope(self.aperture.value, self.emission.value / 1000, *media)
        if model == "widefield":
            return lambda: (models.widefield_psf(shape, spacing, scope)[planes], "")
        laser, pinhole = replace(scope, wavelength=self.excitation.value / 1000), self.pinhole.value
        return lambda: (models.confocal_psf(shape, spacing, scope, laser, pinhole)[planes], "")

    def _finish(self, settings: Settings, result: Made) -> None:
        psf, remark = result
        settings["translate"] -= np.multiply(settings["scale"], np.array(psf.shape) // 2)
        self.viewer.add_image(
            psf.astype(np.float32),
            metadata={layers.PSF_MARK: True},
            contrast_limits=(0, float(psf.max())),
            **settings,
            **layers.PSF_LOOK,
        )
        size = " × ".join(map(str, psf.shape))
        self.say(f"Added a PSF of {size} voxels, for Deconvolve. {remark}".strip())

    def _voxel_size(self, dimensions: int) -> list[float]:
        """The pixel may be given as "height; width"."""
        sizes = []
        for box in [self.step, self.pixel][3 - dimensions :]:
            values = controls.parse_numbers(box.value.strip() or "0", box.label)
            if not all(0 < abs(value) < np.inf for value in values):
                raise ValueError(f"Fill in “{box.label}”: the layer has no scale that gives it.")
            sizes += values[:1] if box is self.step else [values[0], values[-1]]
        return sizes

    def _read_voxel_size(self) -> None:
        layer, space = self.source.value, self._space()
        sizes = layers.in_microns(layer, space) if layer and len(space) in (2, 3) else None
        if sizes != self._offered:  # Otherwise keep what the user typed.
            self._offered, sizes = sizes, sizes or []
            self.pixel.value = controls.format_numbers(list(dict.fromkeys(sizes[-2:])))
            self.step.value = controls.format_numbers(sizes[:-2])
        self._show_needed()

    def _space(self) -> list[int]:
        shape = layers.full_resolution(self.source.value).shape if self.source.value else ()
        return [axis for axis in self.roles.having(SPACE) if shape[axis : axis + 1] > (1,)]

    def _show_needed(self) -> None:
        unused = [self.step, self.width_z] if len(self._space()) == 2 else []
        for control in self._settings:
            control.visible = control in self._needed[self.model.value] and control not in unused


def _number(
    label: str, value: float, least: float, most: float, tooltip: str, step: float = 0.01
) -> FloatSpinBox:
    return FloatSpinBox(label=label, value=value, min=least, max=most, step=step, tooltip=tooltip)
