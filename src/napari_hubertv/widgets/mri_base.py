"""What "Reconstruct MRI" and "Reconstruct dynamic series" share: k-space in, magnitude out."""

from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from napari_hubertv.io.layer_data import ROLE, complex_layer
from napari_hubertv.result import Report, Result
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.call import Call
from napari_hubertv.widgets.kspace import Arrangement, KspaceControls
from napari_hubertv.widgets.reconstruction import ReconstructionWidget
from napari_hubertv.widgets.sweep import Swept

PHASE_LOOK = {"colormap": "twilight", "contrast_limits": (-np.pi, np.pi)}
TOL_TOOLTIP = "Stop once five steps change the image by this fraction. Smaller is slower."


class KspaceWidget(ReconstructionWidget):
    output_suffix = "reconstructed"

    def __init__(self, napari_viewer: napari.Viewer, dynamic: bool) -> None:
        super().__init__(napari_viewer)
        self.kspace = KspaceControls(self, self._viewer, dynamic)
        self.outputs = {
            "phase": CheckBox(text="Add the phase", tooltip="As a layer of its own, in radians."),
            "maps": CheckBox(text="Add the coil maps", tooltip="If they were estimated."),
        }
        self.tol, self.max_iter = controls.stopping(0.003, 500, TOL_TOOLTIP)
        self.boxes |= {"tol": self.tol, "max_iter": self.max_iter}

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        super().axes_changed(titles, roles)
        self.kspace.offer(self.source.value, titles)

    def per_layer_choices(self) -> list[Any]:
        return [*super().per_layer_choices(), *self.kspace.roles.boxes]

    def call(self, layer: Image) -> Call:
        self._arrangement = arrange = self.kspace.arrangement(layer)
        load, arguments = self.loader(layer, arrange), self.arguments(layer)
        self._scanned, self._output = layer, self.placement(layer, arrange)
        self._wanted = {name for name, box in self.outputs.items() if box.value}
        if self.kspace.companions["trajectory"].value is None:
            arguments["spacing"] = layers.spacing_of(layer, arrange.space)

        def split() -> tuple[Any, dict[str, Any]]:
            arrays = load()
            return arrays.pop("kspace"), arrays

        return Call(self.task_name, arguments, split)

    def loader(self, layer: Image, arrange: Arrangement) -> Callable[[], dict[str, Any]]:
        return self.kspace.loader(layer, arrange)

    def placement(self, layer: Image, arrange: Arrangement) -> dict[str, Any]:
        """Arguments for ``add_image``. On a trajectory, the axes of space are added by `look`."""
        on_grid = self.kspace.companions["trajectory"].value is None
        kept = arrange.batch + arrange.space * on_grid
        settings = {key: [getattr(layer, key)[axis] for axis in kept] for key in _BY_AXIS}
        names = settings["axis_labels"]
        settings["axis_labels"] = [n[1:] if n in ("kx", "ky", "kz") else n for n in names]
        return {"name": f"{layer.name} {self.output_suffix}", "rgb": False, **settings}

    def as_layer_data(self, image: Any) -> Any:
        return self._unfolded(np.abs(image) if np.iscomplexobj(image) else image)

    def look(self, shown: Any) -> dict[str, Any]:
        settings = super().look(shown)
        if missing := shown.ndim - len(settings["scale"]):
            settings |= {key: settings[key] + filler[-missing:] for key, filler in _BY_AXIS.items()}
        return settings

    def finish(self, result: Result) -> None:
        if isinstance(result, Swept):
            super().finish(result)
            return
        image, settings = self._unfolded(result.image), self.look(self.as_layer_data(result.image))
        name, place = settings["name"], {key: settings[key] for key in _BY_AXIS}
        self._add_extras(result, image, name, place)
        super().finish(result)
        if np.iscomplexobj(image):
            self._viewer.layers[-1].metadata["complex"] = image
        if "labels" in result.extras:
            self._viewer.add_labels(
                self._unfolded(result.extras["labels"]),
                name=f"{name} tissues",
                opacity=0.4,
                **place,
            )

    def remarks(self, report: Report) -> list[str]:
        noise, lines = report.noise[0], super().remarks(report)
        if "acceleration" in noise:
            lines.append(f"Acceleration {noise['acceleration']:.2g}.")
        return lines

    def _add_extras(self, result: Result, image: Any, name: str, place: dict[str, Any]) -> None:
        """Hidden, and under the magnitude."""

        def add(data: Any, what: str, facts: Any = None, **look: Any) -> None:
            metadata = {"hubertv": result.report.to_dict(), ROLE: "extra", **(facts or {})}
            settings = {"rgb": False, "visible": False, **place, **look}
            self._viewer.add_image(data, name=f"{name} {what}", metadata=metadata, **settings)

        if "maps" in self._wanted and (maps := result.extras.get("maps")) is not None:
            if maps.ndim > result.image.ndim:
                maps = maps.reshape(len(maps), *image.shape)
            data, settings, _ = complex_layer(maps, None)
            by_axis = {key: [value[0], *value[1 - maps.ndim :]] for key, value in place.items()}
            by_axis["axis_labels"][0] = "coil"
            add(data, "maps", {**settings["metadata"], ROLE: "maps"}, **by_axis)
        if "g_factor" in result.extras:
            add(self._unfolded(result.extras["g_factor"]), "g-factor", colormap="viridis")
        if "phase" in self._wanted and np.iscomplexobj(image):
            add(np.angle(image), "phase", **PHASE_LOOK)

    def _unfolded(self, array: Any) -> Any:
        """With the layer's own axes in place of the one batch."""
        batch = self._arrangement.batch_shape
        return array.reshape(*batch, *array.shape[bool(batch) :])


_BY_AXIS: dict[str, list[Any]] = {
    "scale": [1.0] * 3,
    "translate": [0.0] * 3,
    "units": ["pixel"] * 3,
    "axis_labels": ["z", "y", "x"],
}
"""With what they are for axes that the source does not have."""
