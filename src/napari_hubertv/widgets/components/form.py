"""Controls for a task's parameters. The parameter gives the kind, the choices and the default."""

from typing import Any

from magicgui.widgets import CheckBox, Widget, create_widget

from ...core import Arguments, Task
from ...penalties.registry import PENALTIES
from .. import channels, controls
from ..base import LayerWidget

# For the parameters that several tasks have.
LABELS = {"filters": "Derivatives", "nan_policy": "NaN values", "tol": "Tolerance"}
LABELS |= {"max_iter": "Iteration limit", "delta": "Edge threshold"}
TOOLTIPS = {
    "strength": "How much to smooth, in the image's own intensity units. Raise it if noise "
    "remains;\nlower it if fine detail fades.",
    "delta": "Brightness steps smaller than this are rounded off, and larger ones kept as edges.\n"
    "0 gives flat patches with crisp borders; raise it for softer, more natural shading.\n"
    "In Python and in recipes it is called delta.",
    "penalty": "The rule for what counts as rough. Choose HDTV2 for filaments, membranes and\n"
    "gentle shading. Choose Huber or TV for even regions with sharp borders; they are\n"
    "also faster, and TV keeps round shapes rounder. The others are for comparison.",
    "filters": "For HDTV only: how slopes and bends are measured. B-splines follow the\n"
    "published method; differences usually leave less noise.",
    "noise": "Shot noise, typical of fluorescence, is stronger where the image is brighter.\n"
    "Automatic looks for that, and allows for it if that helps.",
    "nan_policy": "NaN can mark samples that were not measured. The result then fills them in.",
    "tol": "How close to the exact answer is close enough, as a fraction of the change\n"
    "to the image. Smaller is slower, and rarely looks different.",
    "max_iter": "Give up after this many steps, and mark the result as not converged.",
}
TITLES = {"auto": "automatic", "gaussian": "even (Gaussian)", "poisson": "shot (Poisson)"}
TITLES |= {"difference": "differences", "spline": "B-splines"}
TITLES |= {"raise": "are an error", "omit": "are missing"}
OPTIONS: dict[str, Any] = {
    "noise": {"value": "auto"},  # unlike in Python
    "tol": {"min": 0.0001, "max": 0.5, "step": 0.0001},
    "max_iter": {"min": 1, "max": 1_000_000},
}


class ParameterForm:
    """It starts with ``strength`` and ``delta``."""

    def __init__(self, panel: LayerWidget, task: Task[...]) -> None:
        self.task, self._panel = task, panel
        self.numbers: dict[str, controls.AutoNumber] = {}
        """Those that may be "auto", by the task's name for them."""
        self.boxes: dict[str, Any] = {}
        for name in ("strength", "delta"):
            self.add_number(name)
        self._measured: Any = None
        self.alike = CheckBox(
            text="Treat like the recipe's image",
            tooltip="Use the noise and brightness that the loaded recipe was made with, so that\n"
            "results can be compared. Untick it to measure them on this image.",
            visible=False,
        )
        panel.source_changed.connect(self._forget_channels)

    def add(
        self, name: str, label: str = "", tooltip: str = "", titles: Any = None, **options: Any
    ) -> Any:
        """A menu, check box or spin box. ``titles`` name choices; ``options`` are magicgui's."""
        parameter, options = self.task.parameters[name], OPTIONS.get(name, {}) | options
        label, options["tooltip"] = self._wording(name, label, tooltip)
        is_menu = parameter.is_choice and (titles or parameter.kinds != (bool,))
        if is_menu:
            titles = TITLES | {key: each.title for key, each in PENALTIES.items()} | (titles or {})
            options["choices"] = [(titles.get(each, each), each) for each in parameter.choices]
            options["nullable"] = False  # Or magicgui would show None as a row of dashes.
        value = options.pop("value", parameter.default)
        kind = "ComboBox" if is_menu else None
        box: Any = create_widget(
            value, type(value), name, label=label, widget_type=kind, options=options
        )
        self.boxes[name] = controls.narrow(box) if is_menu else box
        return box

    def add_number(self, name: str, label: str = "", tooltip: str = "", digits: int = 4) -> Widget:
        default = self.task.parameters[name].default
        initial = controls.format_numbers(default) if isinstance(default, float) else ""
        wording = self._wording(name, label, tooltip)
        self.numbers[name] = controls.AutoNumber(*wording, initial, digits)
        return self.numbers[name].row

    def add_stopping(self, tooltip: str = "") -> list[Widget]:
        """The tolerance, with that ``tooltip``, and the iteration limit."""
        return [self.add("tol", tooltip=tooltip), self.add("max_iter")]

    @property
    def rows(self) -> dict[str, Widget]:
        return {name: number.row for name, number in self.numbers.items()} | self.boxes

    def read(self, unused: Any = ()) -> Arguments:
        given = {name: number.read() for name, number in self.numbers.items() if name not in unused}
        given |= {"measured": self._measured} if self.alike.value else {}
        return given | {name: box.value for name, box in self.boxes.items() if name not in unused}

    def write(self, arguments: Arguments) -> None:
        for name, value in arguments.items():
            if name in self.numbers:
                self.numbers[name].set(value)
            elif name in self.boxes:
                self.boxes[name].value = value

    @property
    def channel(self) -> tuple[int, int]:
        """Which of its file's layers the source is, and of how many."""
        place = channels.place_of(self._panel.source.value)
        return (0, 1) if place is None else (place.number, place.channels)

    def hold(self, measured: Any) -> None:
        """What a recipe measured, or None."""
        self._measured = measured
        self.alike.value = self.alike.visible = measured is not None

    def show_chosen(self, used: Arguments) -> None:
        for name, number in self.numbers.items():
            number.show_chosen(used[name] or 0 if name in used else [])

    def _wording(self, name: str, label: str, tooltip: str) -> tuple[str, str]:
        label = label or LABELS.get(name, name.replace("_", " ").capitalize())
        return label, tooltip or TOOLTIPS.get(name, self.task.parameters[name].help)

    def _forget_channels(self) -> None:
        for number in () if self.alike.value else self.numbers.values():
            number.forget_channels(self.channel[1])
