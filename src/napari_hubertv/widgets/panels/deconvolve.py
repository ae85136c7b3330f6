"""The Deconvolve widget."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ...core import Arguments, Report, Result
from ...core.axes import CHANNEL, SPACE, guess_roles
from ...tasks.deconvolve import DECONVOLVE
from .. import layers
from ..base import LayerWidget
from ..components import ParameterForm, Plan, PreviewWidget, Settings, TaskRunner, summary
from ..components.restoration import RestorationControls


class DeconvolveWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, DECONVOLVE)
        self.model = model = RestorationControls(self, form)
        self.psf = self.layer_choice(
            "PSF",
            "The point spread function: how the microscope shows a single point of light.\n"
            "Open a measured one as a layer, or use Plugins > HuberTV > Make PSF.",
        )
        background = form.add_number(
            "background",
            tooltip="The intensity where there is no specimen, such as the camera's offset. "
            "It is taken\noff the result, and helps sharpen sparse specimens. Auto takes the "
            "darkest region.",
        )
        nonnegative = form.add(
            "nonnegative",
            "Negatives",
            "Light is never negative, and knowing that sharpens the result. Automatic forbids\n"
            "negative values unless the image itself lies clearly below the background.",
            {True: "forbid", False: "allow"},
        )
        adaptive = form.add(
            "adaptive",
            "Smooth dim regions more",
            "Best for fluorescence. Turn it off for dark objects on a bright ground.",
        )
        self.resample = CheckBox(
            text="Match the PSF's voxel size",
            value=True,
            tooltip="If both layers have a scale, resample the PSF to the image's voxels.\n"
            "Turn it off if either scale is wrong.",
        )
        self.preview = PreviewWidget(self, form, self._arguments)
        self.runner = TaskRunner(
            self, form, self._plan, self._summarise, model.apply, model.per_layer
        )
        expert = [background, form.add("noise"), model.penalty, model.filters, nonnegative]
        expert += [adaptive, self.resample, form.add("tol"), form.add("max_iter")]
        self.preview.assemble(self.runner, [self.psf, model.roles.rows], expert)
        self.viewer.layers.events.inserted.connect(self._offer_psf)
        self._offer_psf()

    def _plan(self, layer: Image, trial: bool = False) -> Plan:
        return replace(self.preview.plan(layer, trial), before_adding=_raise_contrast_limits)

    def _arguments(self, layer: Image) -> Arguments:
        psf_layer = self.psf.value
        if psf_layer is None or psf_layer is self.source.value:
            raise ValueError(
                "Choose a PSF layer other than the image, or make one with "
                "Plugins > HuberTV > Make PSF."
            )
        arguments = self.model.arguments(layer)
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
        elif isinstance(layer, layers.PyramidLevel):  # The PSF is for the finest level's voxels.
            factors = np.take(layer.factors, arguments["axes"])
            finest = np.divide(arguments["spacing"], factors).tolist()
            arguments["psf_spacing"] = (finest[:1] * 3 + finest)[-len(psf_axes) :]
        return arguments

    def _summarise(self, report: Report) -> list[str]:
        used, lines = report.parameters, summary.usual_lines(report)
        if used["psf_spacing"] and not np.allclose(used["psf_spacing"], used["spacing"], rtol=1e-3):
            lines.append("The PSF was resampled to the image's voxel size.")
        if len(used["axes"]) < len(self.model.roles.having(SPACE)):
            lines.append("Each plane was deconvolved on its own.")
        return lines

    def _offer_psf(self, event: Any = None) -> None:
        """Pick a PSF as it arrives, or at first the latest."""
        candidates = self.viewer.layers if event is None else [event.value]
        for layer in candidates:
            if layers.is_image(layer) and layers.is_psf(layer):
                self.psf.reset_choices()
                self.psf.value = layer


def _raise_contrast_limits(result: Result, settings: Settings) -> None:
    """Gathered light is brighter, and may be far beyond the source's contrast limits."""
    background = min(np.ravel(result.report.parameters["background"]))
    low, high = np.subtract(settings.get("contrast_limits", background), [background] * 2)
    if (high := max(high, np.quantile(layers.thinned(result.image), 0.999))) > low:
        settings["contrast_limits"] = (float(low), float(high))
