"""What every widget does: layout, layer choice, running, progress, cancel and errors."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import napari
from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Image
from psygnal import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget
from superqt import QCollapsible

from ..core.axes import guess_roles
from ..core.inputs import EXPECTED_ERRORS
from ..io.layer_data import ROLE
from . import controls, layers
from .docking import Docking
from .file_metadata import adopt_file_metadata
from .view import show_space
from .worker import Worker

POLL_MILLISECONDS = 30


class Action(NamedTuple):
    """What a button does. ``work`` runs on a thread, and touches neither controls nor layers."""

    work: Callable[[], Any]
    finish: Callable[[Any], None]


Prepare = Callable[[Image], Action]


class LayerWidget(Container[Widget]):
    """The base of every panel. A panel is what its `build` makes of the components."""

    source_changed = Signal(list, list)
    """With a title and the likely role for each axis of the chosen layer."""
    progressed = Signal()
    """Now and then during a run."""
    ended = Signal(bool)
    """After every run, with whether it gave a result."""
    closed = Signal()

    needs_a_layer = True
    nothing_chosen = "There is no image layer. Open an image, or try File > Open Sample."

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(labels=False)
        # napari's proxy wraps a layer anew on each access, so that none would be itself.
        self.viewer: napari.Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._worker: Worker[Any] | None = None
        self._workers: list[Worker[Any]] = []
        self._described: tuple[Any, ...] = ()
        self._layer_boxes: list[ComboBox] = []

        tooltip = "The image layer to work on."
        self.source = self.layer_choice("Image", tooltip, optional=False, accepts=self.offers)
        self.run_button = PushButton(
            text="Run", tooltip="Add the result as a new layer. The original is not changed."
        )
        self.starters: list[Widget] = [self.run_button]
        """The buttons that are off during a run."""
        self.cancel_button = controls.button("Cancel", "Stop, without adding a layer.", self.cancel)
        self.cancel_button.enabled = False
        self.progress = ProgressBar(tooltip="How far the run has come.")
        self.status = controls.status_line("What is happening, or how the last run ended.")
        self.shows_error = False
        self.folds: dict[str, QCollapsible] = {}
        self.rows: list[Container[Widget]] = []
        self._timer = controls.timer(self.native, self._poll)
        self._timer.setInterval(POLL_MILLISECONDS)
        self.build()

    def build(self) -> None:
        """Make the controls, and hand them to `assemble`."""

    def layer_choice(
        self,
        label: str,
        tooltip: str,
        optional: bool = True,
        kinds: tuple[type[Any], ...] = (Image,),
        accepts: Callable[[Any], bool] = lambda _layer: True,
        nothing: str = "none",
    ) -> ComboBox:
        """A box that follows the viewer's layers of those ``kinds``."""

        def choices(_box: Widget) -> list[tuple[str, Any]]:
            images = list(filter(layers.is_image, self.viewer.layers)) if Image in kinds else []
            found = [e for e in self.viewer.layers if isinstance(e, kinds) or e in images]
            for layer in found:
                adopt_file_metadata(self.viewer, layer)
            kept = (e for e in found if e.metadata.get(ROLE) != "scratch" and accepts(e))
            return [*[(nothing, None)] * optional, *((each.name, each) for each in kept)]

        self._layer_boxes.append(controls.choice(label, tooltip, choices))
        return self._layer_boxes[-1]

    def weights_choice(self) -> ComboBox:
        tooltip = "Optional: a layer that is brighter where the image is more trustworthy."
        return self.layer_choice("Weights", f"{tooltip}\nIts values must all be above zero.")

    def assemble(
        self,
        prepare: Prepare,
        basic: Sequence[Any],
        sections: dict[str, Any],
        after_run: Sequence[Any] = (),
    ) -> None:
        """Lay the controls out around Run, which calls ``prepare``. ``sections`` are folded."""
        self.run = partial(self.launch, prepare)
        buttons = controls.row(self.run_button, self.cancel_button)
        layout = QVBoxLayout(body := QWidget())
        for part in self._parts(
            [self.source, *basic, buttons, self.progress, *after_run, self.status]
        ):
            layout.addWidget(part)
        self.progress.visible = False
        for title, items in sections.items():
            if items:
                layout.addWidget(fold := self.folds.setdefault(title, controls.fold(title)))
                for part in self._parts(items):
                    fold.addWidget(part)
        layout.addStretch()
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(controls.scrolling(body))

        self.run_button.clicked.connect(lambda: self.run())
        self.docking = Docking(self.native, self._undocked)
        self.native.installEventFilter(self.docking)
        self.native.destroyed.connect(
            lambda _native=None, workers=self._workers: [worker.cancel() for worker in workers]
        )
        self.source.changed.connect(self._describe_source)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._refresh_layers)
        self.viewer.layers.selection.events.active.connect(self._follow_selection)
        self.viewer.dims.events.axis_labels.connect(self._describe_source)
        if specimens := [each for each in self.source.choices if not layers.is_accessory(each)]:
            self.source.value = specimens[0]
        self._follow_selection()
        self._describe_source()

    def offers(self, layer: Image) -> bool:
        """Whether it can be the source."""
        return True

    def follows(self, layer: Image) -> bool:
        """Whether selecting it makes it the source. A result that arrives does not."""
        return not ("hubertv" in layer.metadata or layers.is_accessory(layer))

    def say(self, text: str, error: bool = False) -> None:
        self.status.value, self.shows_error = text, error

    @contextmanager
    def explaining(self, lead: str = "") -> Iterator[None]:
        """An error in what the user chose goes to the status line."""
        try:
            yield
        except (OSError, ValueError) as error:
            self.say(f"{lead} {error}".lstrip(), error=True)

    def starter(self, text: str, tooltip: str, prepare: Prepare) -> PushButton:
        """A button that starts another kind of run."""
        self.starters.append(button := controls.button(text, tooltip, lambda: self.launch(prepare)))
        return button

    def launch(self, prepare: Prepare) -> None:
        if self._worker is not None:
            return
        self._describe_source()
        try:
            if self.source.value is None and self.needs_a_layer:
                raise ValueError(self.nothing_chosen)
            work, finish = prepare(self.source.value)
        except ValueError as error:
            self.say(explain(error), error=True)
            self.ended.emit(False)
            return
        self._worker, self._pending = self.start(work), [finish]
        self._show_busy(True)
        self.say(f"{self._worker.stage}…")

    def cancel(self) -> None:
        if self._worker is not None:
            self._worker.cancel()
            self.cancel_button.enabled = False

    def start(self, work: Callable[[], Any]) -> Worker[Any]:
        """Run it on a thread, which closing the widget cancels."""
        self._workers[:] = [*(worker for worker in self._workers if worker.running), Worker(work)]
        return self._workers[-1]

    def _undocked(self) -> None:
        for worker in self._workers:
            worker.cancel()
        self.closed.emit()

    def _parts(self, items: Sequence[Any]) -> list[QWidget]:
        """Runs of labelled controls become groups; other containers and plots stay as they are."""
        parts = []
        for labelled, run in itertools.groupby(items, _is_labelled):
            for item in [controls.group(list(run))] if labelled else run:
                if isinstance(item, Widget):
                    if not isinstance(item, Container):
                        item = controls.group([item], labels=False)
                    self.rows.append(item)
                parts.append(item.native)
        return parts

    def _poll(self) -> None:
        worker = self._worker
        if worker is None:
            return
        if worker.running:
            said = f"{worker.stage}… {worker.gauge.time_left()}".rstrip()
            self.say("Cancelling…" if worker.cancelled else said)
            # A range of zero shows a bar that is busy rather than filling.
            fraction = worker.gauge.fraction  # Read once, since the worker's thread changes it.
            self.progress.max = 0 if fraction is None else 100
            self.progress.value = int(100 * (fraction or 0))
            self.progressed.emit()
            return
        self._worker, finish = None, self._pending.pop()
        self._show_busy(False)
        succeeded = not worker.cancelled and worker.error is None
        try:
            if succeeded:
                finish(worker.result)
            elif worker.cancelled or worker.error is None:
                self.say("Cancelled. No layer was added.")
            else:
                self.say(explain(worker.error), error=True)
                if not isinstance(worker.error, (*EXPECTED_ERRORS, MemoryError)):
                    raise worker.error  # napari offers its traceback.
        finally:
            worker.result = None
            self.ended.emit(succeeded)

    def _show_busy(self, busy: bool) -> None:
        for button in self.starters:
            button.enabled = not busy
        self.cancel_button.enabled = self.progress.visible = busy
        self.progress.max = 0
        (self._timer.start if busy else self._timer.stop)()

    def _refresh_layers(self) -> None:
        for box in self._layer_boxes:
            chosen = box.value
            with box.changed.blocked():
                box.reset_choices()
                if chosen in box.choices:  # magicgui loses its place when an entry is renamed.
                    box.value = chosen
        self._describe_source()

    def _follow_selection(self) -> None:
        active = self.viewer.layers.selection.active
        in_use = any(active is box.value for box in self._layer_boxes)
        if layers.is_image(active) and not in_use and self.follows(active):
            self.source.reset_choices()
            self.source.value = active

    def _describe_source(self) -> None:
        """Show the chosen layer's axes, keeping the user's choices while they still apply."""
        layer = self.source.value
        names = [] if layer is None else layers.axis_names(layer)
        shape = layers.shape_of(layer)
        if self._described == (id(layer), names, shape):
            return
        self._described = (id(layer), names, shape)
        titles = [f"{name} ({length})" for name, length in zip(names, shape, strict=True)]
        if layer is not None and layer in self.viewer.layers:
            show_space(self.viewer, layer)
        self.source_changed.emit(titles, guess_roles(names, shape))
        if self._worker is None:
            self.say("")


class ResultWidget(LayerWidget):
    """A panel whose source is a result."""

    def offers(self, layer: Image) -> bool:
        return layers.is_result(layer)

    def follows(self, layer: Image) -> bool:
        return layers.is_result(layer)


def explain(error: Exception, lead: str = "Cannot run.") -> str:
    if isinstance(error, MemoryError):
        return "Not enough memory. Crop the image, or close other programs."
    if isinstance(error, EXPECTED_ERRORS):
        return f"{lead} {error}"
    return f"Failed. {type(error).__name__}: {error}"


def _is_labelled(item: Any) -> bool:
    if isinstance(item, Container):
        return bool(item.label)
    return isinstance(item, Widget) and not isinstance(item, Label | ProgressBar | PushButton)
