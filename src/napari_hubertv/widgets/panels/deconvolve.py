"""The Deconvolve widget."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ...core import Arguments, Report, Result
from ...core.axes import CHANNEL, SPACE, optical_axis
from ...optics.settings import ONE_FOR_ALL
from ...tasks.deconvolve import DECONVOLVE, processed_warnings
from .. import channels, layers
from ..base import LayerWidget
from ..components import ParameterForm, Plan, PreviewControls, Settings, TaskRunner, summary
from ..components.optics_form import OpticsForm, stated_optics
from ..components.plan import made_from
from ..components.restoration import RestorationControls


class DeconvolveWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, DECONVOLVE)
        self.model = model = RestorationControls(self, form)
        self.psf = self.layer_choice(
            "PSF",
            "The point spread function: how the microscope shows a single point of light.\n"
            "It is computed from the optics below, unless you choose a layer with a measured one.",
            nothing="from the file's optics",
        )
        self.optics = OpticsForm()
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
        self.preview = PreviewControls(self, form, self._arguments)
        model.follow_roles(self.preview.channels)
        self.runner = TaskRunner(
            self, form, self._plan, self._summarise, self._apply, model.per_layer
        )
        self.runner.recipes.batch_run.typed = self.optics.typed
        expert = [background, form.add("noise"), model.penalty, model.filters, nonnegative]
        expert += [adaptive, self.resample, *form.add_stopping()]
        self.preview.assemble(self.runner, [*model.rows, self.psf, *self.optics.rows], expert)
        self.viewer.layers.events.inserted.connect(self._offer_psf)
        self.source_changed.connect(self._follow_source)
        self.viewer.layers.events.inserted.connect(self._follow_channels)
        self.psf.changed.connect(self._show_optics)
        self._offer_psf()
        self._follow_source()

    def _plan(self, layer: Image, trial: bool = False) -> Plan:
        plan = self.preview.plan(layer, trial)
        warnings = [*plan.call.warnings, *self._warnings(layer, plan.call.arguments)]
        call = replace(plan.call, warnings=warnings)
        return replace(plan, call=call, before_adding=_raise_contrast_limits)

    def _warnings(self, layer: Image, arguments: Arguments) -> Iterator[str]:
        psf, count = arguments["psf"], _channel_count(layer, arguments)
        source = made_from(layer)
        name = f"“{source.name}”" if source else "the layer that it was made from"
        yield from processed_warnings(layer.metadata.get("hubertv"), name)
        others = [each for each in self.preview.channels.chosen(layer) if each is not layer]
        if (psf_layer := self._psf_for(layer)) is None:
            is_shared = all(each == psf[0] for each in psf)
            is_like_others = all(self._has_optics(each, psf) for each in others)
            yield from self.optics.warnings()
        else:
            coupled = len(arguments["axes"])
            is_shared = len(psf) == 1 if isinstance(psf, list) else psf.ndim <= coupled
            is_like_others = all(self._psf_for(each) is psf_layer for each in others)
            is_like_others &= CHANNEL not in layers.axis_roles(psf_layer)
            if not _suits(psf_layer, layer):
                yield f"{psf_layer.name} was made for another wavelength than this layer's."
        if is_shared and (count > 1 or (others and is_like_others)):
            yield ONE_FOR_ALL

    def _optics_of(self, layer: Image, arguments: Arguments) -> list[dict[str, Any]]:
        place, count = channels.place_of(layer), _channel_count(layer, arguments)
        if place is None or count > 1:
            return self.optics.read(count)
        return [self.optics.read_channel(place.number, place.channels)]

    def _has_optics(self, layer: Image, optics: list[dict[str, Any]]) -> bool:
        try:
            return self._optics_of(layer, self.model.arguments(layer)) == optics
        except ValueError:  # Its own run will say what it lacks.
            return False

    def _psf_for(self, layer: Image) -> Image | None:
        """For another channel than the source, the chosen PSF's counterpart, if there is one."""
        chosen, place = self.psf.value, channels.place_of(layer)
        if chosen is None or place is None:
            return chosen
        if len(of_file := channels.by_number(self.viewer, chosen)) == place.channels:
            return of_file[place.number] or chosen
        return chosen if _suits(chosen, layer) else self._made_for(layer) or chosen

    def _made_for(self, layer: Image) -> Image | None:
        made = (each for each in self.psf.choices if each and layers.PSF_MARK in each.metadata)
        return next((each for each in made if _suits(each, layer)), None)

    def _apply(self, arguments: Arguments) -> None:
        self.model.apply(arguments)
        if optics := arguments.get("psf"):
            self.psf.value = None
            self.optics.write(optics)

    def _follow_source(self, *_: Any) -> None:
        layer = self.source.value
        self.optics.follow(layer, [] if layer is None else channels.by_number(self.viewer, layer))
        if layer is not None and self.psf.value is not None and not _suits(self.psf.value, layer):
            self.psf.value = self._made_for(layer)
        self._show_optics()

    def _follow_channels(self, event: Any) -> None:
        """The layers of a file arrive one by one."""
        layer = self.source.value
        if layer is not None and event.value in channels.siblings(self.viewer, layer):
            self._follow_source()

    def _show_optics(self) -> None:
        self.optics.activate(self.psf.value is None)

    def _arguments(self, layer: Image) -> Arguments:
        psf_layer, arguments = self._psf_for(layer), self.model.arguments(layer)
        arguments["z_axis"] = optical_axis(layers.axis_names(layer))
        if psf_layer is None:
            optics = self._optics_of(layer, arguments)
            if not (size := layers.in_microns(layer, arguments["axes"])):
                raise ValueError("Fill in “Voxel size”, in µm: the image's file does not say.")
            return arguments | {"psf": optics, "spacing": size}
        if psf_layer is self.source.value:
            raise ValueError("The PSF is the image itself. Choose another layer, or the optics.")
        psf, roles = np.array(layers.full_resolution(psf_layer)), layers.axis_roles(psf_layer)
        # A PSF that lines up with its image has that image's other axes too.
        spare = tuple(a for a, role in enumerate(roles) if role != SPACE and psf.shape[a] == 1)
        kept = [axis for axis in range(psf.ndim) if axis not in spare]
        arguments["psf"] = psf = psf.squeeze(spare)
        if colours := [place for place, axis in enumerate(kept) if roles[axis] == CHANNEL]:
            arguments["psf"] = list(np.moveaxis(psf, colours[0], 0))
        elif layers.is_labelled(psf_layer):
            arguments["psf"] = [psf]  # No axis of it can then be mistaken for the channels.

        psf_axes = [axis for axis in kept if roles[axis] != CHANNEL]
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


def _channel_count(layer: Image, arguments: Arguments) -> int:
    axis = arguments["channel_axis"]
    return 1 if axis is None else int(layers.shape_of(layer)[axis] - arguments["alpha"])


def _suits(psf: Image, layer: Image) -> bool:
    """Unless both know their wavelengths, and those differ."""
    made, wanted = ([each.get("wavelength", 0) for each in stated_optics(e)] for e in (psf, layer))
    return not (made and wanted and all(made + wanted)) or (
        len(made) == len(wanted) and np.allclose(made, wanted, rtol=0.01)
    )


def _raise_contrast_limits(result: Result, settings: Settings) -> None:
    """Gathered light is brighter, and may be far beyond the source's contrast limits."""
    background = min(np.ravel(result.report.parameters["background"]))
    low, high = np.subtract(settings.get("contrast_limits", background), [background] * 2)
    if (high := max(high, np.quantile(layers.thinned(result.image), 0.999))) > low:
        settings["contrast_limits"] = (float(low), float(high))
