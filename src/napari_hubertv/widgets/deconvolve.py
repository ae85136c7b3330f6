"""The Deconvolve widget."""

from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.layers import Image

from napari_hubertv.axes import CHANNEL, SPACE, guess_roles
from napari_hubertv.result import Report, Result
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.restoration import RestorationWidget


class DeconvolveWidget(RestorationWidget):
    task_name = "deconvolve"
    output_suffix = "deconvolved"
    rehearsals = tuple({"psf": np.ones([3] * ndim), "max_iter": 2} for ndim in (3, 2))

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, penalty="hdtv2", tol=0.15, max_iter=500)
        self.psf = self.layer_choice(
            "PSF",
            "The point spread function: how the microscope shows a single point of light.\n"
            "Open a measured one as a layer, or use Plugins > HuberTV > Make PSF.",
        )
        self.background = self.numbers["background"] = controls.AutoNumber(
            "Background",
            "The intensity where there is no specimen, such as the camera's offset. It is taken\n"
            "off the result, and helps sharpen sparse specimens. Auto takes the darkest region.",
            initial="0",
        )
        self.nonnegative = controls.choice(
            "Negatives",
            "Light is never negative, and knowing that sharpens the result. Automatic forbids\n"
            "negative values unless the image itself lies clearly below the background.",
            [("automatic", "auto"), ("forbid", True), ("allow", False)],
        )
        self.adaptive = CheckBox(
            text="Smooth dim regions more",
            value=True,
            tooltip="Best for fluorescence. Turn it off for dark objects on a bright ground.",
        )
        self.resample = CheckBox(
            text="Match the PSF's voxel size",
            value=True,
            tooltip="If both layers have a scale, resample the PSF to the image's voxels.\n"
            "Turn it off if either scale is wrong.",
        )
        self.boxes |= {"nonnegative": self.nonnegative, "adaptive": self.adaptive}
        model: list[Widget] = [self.noise, self.penalty, self.filters, self.nonnegative]
        self.assemble(
            [controls.group([self.psf]), self.roles.rows],
            [*model, self.adaptive, self.resample, self.tol, self.max_iter],
        )
        self._viewer.layers.events.inserted.connect(self._offer_psf)
        self._offer_psf()

    def arguments(self, layer: Image) -> dict[str, Any]:
        psf_layer = self.psf.value
        if psf_layer is None or psf_layer is self.source.value:
            raise ValueError(
                "Choose a PSF layer other than the image, or make one with "
                "Plugins > HuberTV > Make PSF."
            )
        arguments = super().arguments(layer)
        psf = np.array(layers.full_resolution(psf_layer))
        names = layers.axis_names(psf_layer)
        roles = guess_roles(names, psf.shape)
        arguments["psf"] = psf
        if CHANNEL in roles:
            arguments["psf"] = list(np.moveaxis(psf, roles.index(CHANNEL), 0))
        elif layers.is_labelled(psf_layer):
            arguments["psf"] = [psf]  # No axis of it can then be mistaken for the channels.

        psf_axes = [axis for axis, role in enumerate(roles) if role != CHANNEL]
        sizes = layers.in_microns(layer, arguments["axes"]), layers.in_microns(psf_layer, psf_axes)
        if self.resample.value and all(sizes):
            arguments["spacing"], arguments["psf_spacing"] = sizes
        elif isinstance(layer, layers.Level):  # The PSF is for the finest level's voxels.
            factors = np.take(layer.factors, arguments["axes"])
            finest = np.divide(arguments["spacing"], factors).tolist()
            arguments["psf_spacing"] = (finest[:1] * 3 + finest)[-len(psf_axes) :]
        return arguments

    def finish(self, result: Result) -> None:
        """Gathered light is brighter, and may be far beyond the source's contrast limits."""
        background = min(np.ravel(result.report.parameters["background"]))
        some = result.image.ravel()[:: result.image.size // 100_000 | 1]
        low, high = np.subtract(self._output.get("contrast_limits", background), [background] * 2)
        if (high := max(high, np.quantile(some, 0.999))) > low:
            self._output["contrast_limits"] = (float(low), float(high))
        super().finish(result)

    def remarks(self, report: Report) -> list[str]:
        used, lines = report.parameters, super().remarks(report)
        if used["psf_spacing"] and not np.allclose(used["psf_spacing"], used["spacing"], rtol=1e-3):
            lines.append("The PSF was resampled to the image's voxel size.")
        if len(used["axes"]) < len(self.roles.having(SPACE)):
            lines.append("Each plane was deconvolved on its own.")
        if hot := sum(channel["hot_pixels"] for channel in report.noise):
            lines.append(f"Hot pixels left out: {hot}.")
        if missing := sum(channel["unmeasured"] for channel in report.noise):
            lines.append(f"Padding or missing values left out: {missing}.")
        if any(0 < 1.5 * each["sigma"] < each["effective_sigma"] for each in report.noise):
            lines.append(
                "The image has finer grain than this PSF explains, so it was sharpened less. The "
                "PSF may be too wide, or the image resampled or saturated."
            )
        if used["nonnegative"] is not True and self.nonnegative.value == "auto":
            lines.append("The image falls below the background, so negative values were allowed.")
        return lines

    def _offer_psf(self, event: Any = None) -> None:
        """Pick a PSF as it arrives, or at first the latest."""
        candidates = self._viewer.layers if event is None else [event.value]
        for layer in candidates:
            if layers.is_image(layer) and layers.is_psf(layer):
                self.psf.reset_choices()
                self.psf.value = layer
