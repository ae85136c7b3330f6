"""A widget that runs one of the package's tasks, and adds its result with the report."""

from collections.abc import Callable, Sequence
from typing import Any

import napari
import numpy as np
from magicgui.widgets import ComboBox, Container, Widget
from napari.layers import Image

import napari_hubertv
from napari_hubertv.monitor import announce
from napari_hubertv.result import Report, Result
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.base import LayerWidget


class TaskWidget(LayerWidget):
    """A subclass names its task, hands its controls to `assemble`, reads them in `arguments`."""

    task_name: str
    """The function of the package that Run calls."""
    output_suffix: str
    rehearsals: Sequence[dict[str, Any]]
    """Arguments of small runs that between them compile the task's usual kernels."""
    rehearse_as_complex = False

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._output: dict[str, Any] = {}
        self.strength = controls.AutoNumber(
            "Strength",
            "How much to smooth, in the image's own intensity units. Raise it if noise remains;\n"
            "lower it if fine detail fades.",
        )
        self.delta = controls.AutoNumber(
            "Delta",
            "Brightness steps smaller than this are rounded off, and larger ones kept as edges.\n"
            "0 gives flat patches with crisp borders; raise it for softer, more natural shading.",
        )
        self.numbers = {"strength": self.strength, "delta": self.delta}
        """By the task's name for them. They lead the expert settings."""

    def assemble(self, basic: Sequence[Container[Widget]], expert: Sequence[Widget]) -> None:
        """Lay the controls out, connect them, and start compiling."""
        super().assemble(basic, [*(number.row for number in self.numbers.values()), *expert])
        self._start(lambda: _rehearse(self.task_name, self.rehearsals, self.rehearse_as_complex))

    def weights_choice(self) -> ComboBox:
        return self.layer_choice(
            "Weights",
            "Optional: a layer that is brighter where the image is more trustworthy.\n"
            "Its values must all be above zero.",
        )

    def arguments(self, layer: Image) -> dict[str, Any]:
        """The task's keyword arguments, other than `numbers`."""
        raise NotImplementedError

    def remarks(self, report: Report) -> list[str]:
        """Lines for the status, after the one on how the run ended."""
        return [describe_amounts(report), *_describe_noise(report)]

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        for number in self.numbers.values():
            number.show_chosen([])

    def prepare(self, layer: Image) -> Callable[[], Result]:
        arguments = self.arguments(layer)
        arguments.update({name: number.read() for name, number in self.numbers.items()})
        name = f"{layer.name} {self.output_suffix}"
        self._output = {"name": name, **layers.inherited_settings(layer)}
        task_name, data = self.task_name, layers.full_resolution(layer)

        def work() -> Result:
            announce("Preparing (slower the first time)")
            result: Result = getattr(napari_hubertv, task_name)(data, **arguments)
            return result

        return work

    def finish(self, result: Result) -> None:
        self.status.value = "\n".join([_outcome(result.report), *self.remarks(result.report)])
        for name, number in self.numbers.items():
            number.show_chosen(result.report.parameters.get(name, []))
        metadata = {"hubertv": result.report.to_dict()}
        layer = self._viewer.add_image(result.image, metadata=metadata, **self._output)
        low, high = layer.contrast_limits
        layer.contrast_limits_range = (min(low, result.image.min()), max(high, result.image.max()))


def _rehearse(task_name: str, rehearsals: Sequence[dict[str, Any]], as_complex: bool) -> None:
    counts = np.random.default_rng(0).poisson(np.linspace(1, 50, 64), (8, 8, 64))
    for arguments in rehearsals:
        getattr(napari_hubertv, task_name)(
            counts.astype(np.complex64) if as_complex else counts, **arguments
        )


def _outcome(report: Report) -> str:
    steps = f"{report.iterations} iteration{'s' * (report.iterations > 1)}"
    if report.solver == "fbp":
        return f"Filtered and back projected in {report.seconds:.2g} s."
    if report.stop_reason == "exact":
        return f"Converged: solved exactly in {report.seconds:.2g} s."
    if report.converged:
        return f"Converged in {steps} ({report.seconds:.2g} s)."
    return f"Not converged after {steps}. Raise the iteration limit or the tolerance."


def describe_amounts(report: Report) -> str:
    used = report.parameters
    delta = f", delta {controls.format_numbers(used['delta'])}" if "delta" in used else ""
    return f"Strength {controls.format_numbers(used['strength'])}{delta}."


def _describe_noise(report: Report) -> list[str]:
    lines = []
    if report.noise and not any(channel["sigma"] for channel in report.noise):
        lines.append("No noise was found. To smooth anyway, set Strength under Expert settings.")
    elif report.noise:
        level = controls.format_numbers([channel["sigma"] for channel in report.noise])
        grows = any(channel.get("model") == "poisson" for channel in report.noise)
        lines.append(f"Noise level {level}{', growing with brightness' if grows else ''}.")
    if report.stop_reason != "exact" and report.error_bound is not None:
        lines.append(f"Within {report.error_bound:.2g} (RMS) of the exact answer.")
    return lines
