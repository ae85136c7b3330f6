"""What every widget does: layout, layer choice, running, progress, cancel and errors."""

import itertools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Image
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_hubertv.axes import guess_roles
from napari_hubertv.io.layer_data import ROLE
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.job import Job
from napari_hubertv.widgets.voxels import adopt_file_facts

POLL_MILLISECONDS = 30


class LayerWidget(Container[Widget]):
    """A subclass hands its controls to `assemble`, and has `prepare` and `finish` a run."""

    nothing_chosen = "There is no image layer. Open an image, or try File > Open Sample."

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(labels=False)
        # napari's proxy wraps a layer anew on each access, so that none would be itself.
        self._viewer: napari.Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._job: Job[Any] | None = None
        self._jobs: list[Job[Any]] = []
        self._described: tuple[Any, ...] = ()
        self._layer_boxes: list[ComboBox] = []

        self.source = self.layer_choice(
            "Image", "The image layer to work on.", optional=False, accepts=self.offers
        )
        self.run_button = PushButton(
            text="Run", tooltip="Add the result as a new layer. The original is not changed."
        )
        self.starters = [self.run_button]
        """The buttons that are off during a run."""
        self.cancel_button = PushButton(
            text="Cancel", enabled=False, tooltip="Stop, without adding a layer."
        )
        self.progress = ProgressBar(tooltip="How far the run has come.")
        self.status = controls.status_line()
        self.after_run: list[Any] = []
        """Controls or plots that go under Run."""
        self.sections: dict[str, list[Any]] = {}
        """Those that are folded away, by title."""
        self.folds: dict[str, QCollapsible] = {}
        self.rows: list[Container[Widget]] = []
        self._timer = QTimer(self.native)
        self._timer.setInterval(POLL_MILLISECONDS)

    def layer_choice(
        self,
        label: str,
        tooltip: str,
        optional: bool = True,
        kinds: tuple[type[Any], ...] = (Image,),
        accepts: Callable[[Any], bool] = lambda _layer: True,
    ) -> ComboBox:
        """A box that follows the viewer's layers of those ``kinds``."""

        def choices(_box: Widget) -> list[tuple[str, Any]]:
            found = [
                each
                for each in self._viewer.layers
                if isinstance(each, kinds) or (Image in kinds and layers.is_image(each))
            ]
            for layer in found:
                adopt_file_facts(self._viewer, layer)
            kept = (e for e in found if e.metadata.get(ROLE) != "scratch" and accepts(e))
            return [*[("none", None)] * optional, *((each.name, each) for each in kept)]

        self._layer_boxes.append(controls.choice(label, tooltip, choices))
        return self._layer_boxes[-1]

    def assemble(self, basic: Sequence[Container[Widget]], expert: Sequence[Widget]) -> None:
        """Lay the controls out, and connect them."""
        buttons = controls.group(
            [self.run_button, self.cancel_button], layout="horizontal", labels=False
        )
        layout = QVBoxLayout(body := QWidget())
        for part in self._parts(
            [self.source, *basic, buttons, self.progress, *self.after_run, self.status]
        ):
            layout.addWidget(part)
        self.progress.visible = False
        self._expert_rows = controls.group(expert)
        for title, items in {
            "Expert settings": [self._expert_rows] * bool(expert),
            **self.sections,
        }.items():
            if items:
                layout.addWidget(fold := self.folds.setdefault(title, controls.fold(title)))
                for part in self._parts(items):
                    fold.addWidget(part)
        layout.addStretch()
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(controls.scrolling(body))

        self.run_button.clicked.connect(self.run)
        self.cancel_button.clicked.connect(self.cancel)
        self._timer.timeout.connect(self._poll)
        self.native.installEventFilter(_Undocking(self.native, self.closed))
        self.native.destroyed.connect(
            lambda _native=None, jobs=self._jobs: [job.cancel() for job in jobs]
        )
        self.source.changed.connect(self._describe_source)
        events = self._viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._refresh_layers)
        self._viewer.layers.selection.events.active.connect(self._follow_selection)
        self._viewer.dims.events.axis_labels.connect(self._describe_source)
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

    def progressed(self) -> None:
        """Called now and then during a run."""

    def ended(self, succeeded: bool) -> None:
        """Called after every run, and after `finish` if there was a result."""

    def closed(self) -> None:
        """The widget has left the viewer."""
        for job in self._jobs:
            job.cancel()

    def prepare(self, layer: Image) -> Callable[[], Any]:
        """Read the controls and layers now, and return work that touches neither."""
        raise NotImplementedError

    def finish(self, result: Any) -> None:
        """Show what the work returned."""
        raise NotImplementedError

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        """Offer the axes of the chosen layer, given their titles and their likely roles."""
        raise NotImplementedError

    def run(self) -> None:
        self.launch(self.prepare)

    def launch(self, prepare: Callable[[Image], Callable[[], Any]]) -> None:
        """Start a run, or a variant of one that ``prepare`` sets up."""
        if self._job is not None:
            return
        if self.source.value is None:
            self.status.value = f"Cannot run. {self.nothing_chosen}"
            return
        self._describe_source()
        try:
            work = prepare(self.source.value)
        except ValueError as error:
            self.status.value = f"Cannot run. {error}"
            self.ended(False)
            return
        self._job = self.start(work)
        self._show_busy(True)
        self.status.value = f"{self._job.stage}…"

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self.cancel_button.enabled = False

    def start(self, work: Callable[[], Any]) -> Job[Any]:
        """Run it on a thread, which closing the widget cancels."""
        self._jobs[:] = [*(job for job in self._jobs if job.running), Job(work)]
        return self._jobs[-1]

    def _parts(self, items: Sequence[Any]) -> list[QWidget]:
        """Runs of labelled controls become groups; containers and plots stay as they are."""
        parts = []
        for labelled, run in itertools.groupby(items, _is_labelled):
            for item in [controls.group(list(run))] if labelled else run:
                if isinstance(item, Widget):
                    item = (
                        item
                        if isinstance(item, Container)
                        else controls.group([item], labels=False)
                    )
                    self.rows.append(item)
                parts.append(item.native)
        return parts

    def _poll(self) -> None:
        job = self._job
        if job is None:
            return
        if job.running:
            self.status.value = "Cancelling…" if job.cancelled else f"{job.stage}…"
            # A range of zero shows a bar that is busy rather than filling.
            fraction = job.fraction  # Read once, since the job's thread changes it.
            self.progress.max = 0 if fraction is None else 100
            self.progress.value = int(100 * (fraction or 0))
            self.progressed()
            return
        self._job = None
        self._show_busy(False)
        succeeded = not job.cancelled and job.error is None
        try:
            if succeeded:
                self.finish(job.result)
            elif job.cancelled or job.error is None:
                self.status.value = "Cancelled. No layer was added."
            else:
                self.status.value = explain(job.error)
                if self.status.value.startswith("Failed"):
                    raise job.error  # napari offers its traceback.
        finally:
            job.result = None
            self.ended(succeeded)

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
        active = self._viewer.layers.selection.active
        in_use = any(active is box.value for box in self._layer_boxes)
        if layers.is_image(active) and not in_use and self.follows(active):
            self.source.reset_choices()
            self.source.value = active

    def _describe_source(self) -> None:
        """Show the chosen layer's axes, keeping the user's choices while they still apply."""
        layer = self.source.value
        names = [] if layer is None else layers.axis_names(layer)
        shape = () if layer is None else tuple(layers.full_resolution(layer).shape)
        if self._described == (id(layer), names, shape):
            return
        self._described = (id(layer), names, shape)
        titles = [f"{name} ({length})" for name, length in zip(names, shape, strict=True)]
        self.axes_changed(titles, guess_roles(names, shape))
        if self._job is None:
            self.status.value = ""


def explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Not enough memory. Crop the image, or close other programs."
    if isinstance(error, ValueError | TypeError | FloatingPointError | OSError):
        return f"Cannot run. {error}"
    return f"Failed. {type(error).__name__}: {error}"


def _is_labelled(item: Any) -> bool:
    return isinstance(item, Widget) and not isinstance(
        item, Container | Label | ProgressBar | PushButton
    )


class _Undocking(QObject):
    """napari does not destroy a widget whose dock is closed: it only takes it out."""

    def __init__(self, native: Any, notify: Callable[[], None]) -> None:
        super().__init__(native)
        self._notify = weakref.WeakMethod(notify)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        left = event.type() == QEvent.Type.ParentChange and watched.parent() is None
        if left and (notify := self._notify()):
            notify()
        return False
