"""What every widget does: layer choice, running, progress, cancel and errors."""

from collections.abc import Callable, Sequence
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, ProgressBar, PushButton, Widget
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.job import Job

POLL_MILLISECONDS = 30


class LayerWidget(Container[Widget]):
    """A subclass hands its controls to `assemble`, and has `prepare` and `finish` a run."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = napari_viewer
        self._job: Job[Any] | None = None
        self._described: tuple[Any, ...] = ()
        self._layer_boxes: list[ComboBox] = []

        self.source = self.layer_choice("Image", "The image layer to work on.", optional=False)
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
        self.expert = controls.fold("Expert settings")
        self._timer = QTimer(self.native)
        self._timer.setInterval(POLL_MILLISECONDS)

    def layer_choice(
        self,
        label: str,
        tooltip: str,
        optional: bool = True,
        kinds: tuple[type[Any], ...] = (Image,),
    ) -> ComboBox:
        """A box that follows the viewer's layers of those ``kinds``."""

        def choices(_box: Widget) -> list[tuple[str, Image | None]]:
            images = [(each.name, each) for each in self._viewer.layers if isinstance(each, kinds)]
            return [*[("none", None)] * optional, *images]

        self._layer_boxes.append(controls.choice(label, tooltip, choices))
        return self._layer_boxes[-1]

    def assemble(self, basic: Sequence[Container[Widget]], expert: Sequence[Widget]) -> None:
        """Lay the controls out, and connect them."""
        buttons = [self.run_button, self.cancel_button]
        self.extend([controls.group([self.source]), *basic])
        self.append(controls.group(buttons, layout="horizontal", labels=False))
        self.extend([self.progress, self.status])
        self.progress.visible = False
        self._expert_rows = controls.group(expert)
        if expert:
            self.expert.addWidget(controls.scrolling(self._expert_rows))
            self.expert.setToolTip("Settings that most images do not need.")
            self.native.layout().addWidget(self.expert)
        self.native.layout().addStretch()

        self.run_button.clicked.connect(self.run)
        self.cancel_button.clicked.connect(self.cancel)
        self._timer.timeout.connect(self._poll)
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
            self.status.value = (
                "Cannot run. There is no image layer. Open an image, or try File > Open Sample."
            )
            return
        self._describe_source()
        try:
            work = prepare(self.source.value)
        except ValueError as error:
            self.status.value = f"Cannot run. {error}"
            return
        self._job = self._start(work)
        self._show_busy(True)
        self.status.value = f"{self._job.stage}…"

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self.cancel_button.enabled = False

    def _start(self, work: Callable[[], Any]) -> Job[Any]:
        job = Job(work)
        self.native.destroyed.connect(job.cancel)
        return job

    def _poll(self) -> None:
        job = self._job
        if job is None:
            return
        if job.running:
            self.status.value = "Cancelling…" if job.cancelled else f"{job.stage}…"
            # A range of zero shows a bar that is busy rather than filling.
            self.progress.max = 0 if job.fraction is None else 100
            self.progress.value = int(100 * (job.fraction or 0))
            return
        self._job = None
        self._show_busy(False)
        if job.cancelled:
            self.status.value = "Cancelled. No layer was added."
        elif job.result is not None:
            self.finish(job.result)
        elif isinstance(job.error, MemoryError):
            self.status.value = "Not enough memory. Crop the image, or close other programs."
        elif isinstance(job.error, ValueError | TypeError | FloatingPointError | OSError):
            self.status.value = f"Cannot run. {job.error}"
        elif job.error is not None:
            self.status.value = f"Failed. {type(job.error).__name__}: {job.error}"
            raise job.error  # napari offers its traceback.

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
        """Offer the layer that the user picks, but stay on the source when a result arrives."""
        active = self._viewer.layers.selection.active
        in_use = any(active is box.value for box in self._layer_boxes)
        if isinstance(active, Image) and not (
            in_use or "hubertv" in active.metadata or layers.is_accessory(active)
        ):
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
        self.axes_changed(titles, layers.guess_roles(names, shape))
        if self._job is None:
            self.status.value = ""
