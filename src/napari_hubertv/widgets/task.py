"""A widget that runs one of the package's tasks, and adds its result with the report."""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import ComboBox, Container, Widget
from napari.layers import Image

import napari_hubertv
from napari_hubertv.result import Report, Result
from napari_hubertv.tasks.memory import check_memory
from napari_hubertv.tiling.job import SOLVING
from napari_hubertv.tiling.survey import DIVISIBLE
from napari_hubertv.widgets import controls, large, layers, status
from napari_hubertv.widgets.base import LayerWidget
from napari_hubertv.widgets.call import ORIGINS, Call, Origin
from napari_hubertv.widgets.replay import Replay
from napari_hubertv.widgets.sweep import SweepControls, Swept, stacked, sweep_strength
from napari_hubertv.widgets.watch import Watch
from napari_hubertv.wording import outcome


class TaskWidget(LayerWidget):
    """A subclass names its task, hands its controls to `assemble`, reads them in `arguments`."""

    task_name: str
    """The function of the package that Run calls."""
    output_suffix: str
    rehearsals: Sequence[dict[str, Any]]
    """Arguments of small runs that between them compile the task's usual kernels."""
    rehearse_as_complex = False
    is_iterative = True

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._output: dict[str, Any] = {}
        self._origin: Origin | None = None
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
        self.boxes: dict[str, Any] = {}
        """Other controls that each hold one of the task's arguments, by its name."""
        self.nan_policy = controls.choice(
            "NaN values",
            "NaN can mark samples that were not measured. The result then fills them in.",
            [("are an error", "raise"), ("are missing", "omit")],
        )
        tooltip = "Try seven strengths, from a quarter to four times the present one."
        self.sweeps = {
            "strength": SweepControls(
                self._viewer, self.numbers, "strength", "Sweep strengths", tooltip
            )
        }
        self.exploring: list[Widget] = [
            self.sweeps["strength"].start,
            self.sweeps["strength"].adopt,
        ]
        self.watch, self.replay = Watch(self._viewer), Replay(self, napari_viewer)
        self._current = layers.Scratch(self._viewer)
        self.destination = large.Destination()
        self.for_large: list[Widget] = [self.destination.box] * (self.task_name in DIVISIBLE)

    def assemble(self, basic: Sequence[Container[Widget]], expert: Sequence[Widget]) -> None:
        """Lay the controls out, connect them, and start compiling."""
        self.after_run = [self.watch.buttons, self.watch.plot]
        self.sections = {"Explore": self.exploring, "Recipes": self.replay.rows}
        self.sections[large.SECTION] = self.for_large
        self.starters += [*(sweep.start for sweep in self.sweeps.values()), *self.replay.starters]
        numbers = (number.row for number in self.numbers.values())
        super().assemble(basic, [*numbers, *expert, self.nan_policy])
        self.boxes["nan_policy"] = self.nan_policy
        self.sweeps["strength"].start.clicked.connect(lambda: self.launch(self._prepare_sweep))
        for sweep in self.sweeps.values():
            sweep.refresh()
        self.watch.end()
        self.start(partial(_rehearse, self.task_name, self.rehearsals, self.rehearse_as_complex))

    def weights_choice(self) -> ComboBox:
        return self.layer_choice(
            "Weights",
            "Optional: a layer that is brighter where the image is more trustworthy.\n"
            "Its values must all be above zero.",
        )

    def arguments(self, layer: Image) -> dict[str, Any]:
        """The task's keyword arguments."""
        given = {name: number.read() for name, number in self.numbers.items()}
        return given | {name: box.value for name, box in self.boxes.items()}

    def apply(self, arguments: dict[str, Any]) -> None:
        """Set the controls from a recipe: the reverse of `arguments`."""
        for name, value in arguments.items():
            if name in self.numbers:
                self.numbers[name].set(value)
            elif name in self.boxes:
                self.boxes[name].value = value

    def call(self, layer: Image) -> Call:
        """What Run calls. It also sets ``_output``, the arguments for ``add_image``."""
        raise NotImplementedError

    def trial(self, layer: Image) -> Callable[..., Result]:
        """The same, or a part of it that is quick enough to sweep."""
        return self.call(layer)

    def as_layer_data(self, image: Any) -> Any:
        """A task's image as a layer's data."""
        return image

    def look(self, shown: Any) -> dict[str, Any]:
        """The arguments of ``add_image`` for it."""
        return dict(self._output)

    def reveal(self, layer: Image) -> None:
        """Bring a new result into view."""

    def remarks(self, report: Report) -> list[str]:
        """Lines for the status, after the one on how the run ended."""
        return [status.amounts(report), *status.noise_and_error(report)]

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        for number in self.numbers.values():
            if ";" in number.text.value:  # They were for another layer's channels.
                number.set("auto")
            number.show_chosen([])

    def per_layer_choices(self) -> list[Any]:
        """The controls that a new source resets, and that a batch should keep."""
        return [control for n in self.numbers.values() for control in (n.text, n.auto)]

    def prepare(self, layer: Image) -> Callable[[], Result]:
        call, folder = self.call(layer), self.destination.folder
        if folder is None:
            if self.for_large:
                self._check_room(call.load()[0])
            return self.watched(layer, call)
        self._origin = Origin(weakref.ref(layer), call)
        return partial(large.write, call, folder, dict(self._output))

    def _check_room(self, data: Any) -> None:
        remedy = f"Choose an OME-Zarr folder under {large.SECTION}, to solve it in tiles."
        try:
            check_memory(4 * math.prod(data.shape), remedy)
        except ValueError:
            self.folds[large.SECTION].expand(animate=False)
            raise

    def watched(self, layer: Image, call: Call) -> Callable[[], Result]:
        self._origin = Origin(weakref.ref(layer), call)
        return partial(call, callback=self.watch.begin()) if self.is_iterative else call

    def progressed(self) -> None:
        if self._job is not None and self._job.stage == SOLVING:
            self.watch.end()  # There is no one iterate to show or to keep.
        if (image := self.watch.update()) is not None:
            settings = self.look(shown := self.as_layer_data(image))
            self._current.show(shown, f"{settings.pop('name')} so far", settings)

    def ended(self, succeeded: bool) -> None:
        self.watch.end()
        self._current.remove()
        self._origin = None
        self.replay.go_on(succeeded)

    def finish(self, result: Result) -> None:
        report = result.report
        self.status.value = "\n".join([outcome(report), *self.remarks(report)])
        for name, number in self.numbers.items():
            number.show_chosen(
                report.parameters.get(name) or 0 if name in report.parameters else []
            )
        if isinstance(result, Swept):
            sweep, frames = (
                self.sweeps[result.setting],
                np.array(list(map(self.as_layer_data, result.image))),
            )
            settings = self.look(frames[result.start]) | {
                "name": f"{self._swept_name} {sweep.title} sweep"
            }
            shown, settings = stacked(frames, settings, sweep.title, self._swept_ndim)
        else:
            settings = self.look(shown := self.as_layer_data(result.image))
            settings["name"] += " (not converged)" * (report.stop_reason == "callback")
        data = shown
        if isinstance(result, large.Stored):
            data, settings["multiscale"] = result.levels, True
            self.status.value += f"\nWritten to {result.path}."
        layer = Image(data, metadata={"hubertv": report.to_dict()}, **settings)
        if self._origin is not None:
            ORIGINS[layer] = self._origin  # before any widget hears of the layer
        self._viewer.add_layer(layer)
        low, high = layer.contrast_limits
        layer.contrast_limits_range = (min(low, shown.min()), max(high, shown.max()))
        self.reveal(layer)
        if isinstance(result, Swept):
            sweep.follow(layer, result)
            self.status.value = f"Move the '{sweep.title}' slider to the best image, and use it."
        else:
            self.replay.result = weakref.ref(layer)

    def sweeping(self, layer: Image) -> Callable[..., Result]:
        others = (each for each in self._viewer.layers if "hubertv_sweep" not in each.metadata)
        self._swept_name, self._swept_ndim = (
            layer.name,
            max([layer.ndim, *(e.ndim for e in others)]),
        )
        return self.trial(layer)

    def _prepare_sweep(self, layer: Image) -> Callable[[], Result]:
        return partial(sweep_strength, self.sweeping(layer))


def _rehearse(task_name: str, rehearsals: Sequence[dict[str, Any]], as_complex: bool) -> None:
    counts = np.random.default_rng(0).poisson(np.linspace(1, 50, 64), (8, 8, 64))
    for arguments in rehearsals:
        getattr(napari_hubertv, task_name)(
            counts.astype(np.complex64) if as_complex else counts, **arguments
        )
