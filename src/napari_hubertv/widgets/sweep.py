"""A sweep of centres: one slice for each, on a slider, and a button that takes the one shown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import napari
import numpy as np
from magicgui.widgets import FloatSpinBox, PushButton
from napari.layers import Image

from napari_hubertv.result import Result
from napari_hubertv.widgets.controls import AutoNumber

STEPS = np.arange(-10, 11)
PLAIN_FBP = {"method": "fbp", "smoothing": None, "strength": "auto", "noise_tolerance": "auto"}


@dataclass(frozen=True, kw_only=True)
class Swept(Result):
    """The report is that of the centre that the sweep started from."""

    centers: list[float]


def sweep(reconstruct: Callable[..., Result], step: float, columns: int, ndim: int) -> Swept:
    """An image of one more axis than the scan's ``ndim``, which gives it a slider of its own."""
    report = reconstruct(**PLAIN_FBP).report
    middle, pad = report.parameters["center"], report.parameters["pad"]
    centers = [center for center in (middle + step * STEPS).tolist() if 0 <= center <= columns - 1]
    images = [reconstruct(**PLAIN_FBP, pad=pad, center=center).image for center in centers]
    return Swept(np.expand_dims(images, tuple(range(1, ndim - 1))), report, centers=centers)


def with_sweep_axes(placement: dict[str, Any], ndim: int) -> dict[str, Any]:
    """A slice's arguments for ``add_image``, made a sweep's."""
    extra = ndim - 2
    return {
        **placement,
        "scale": (1, *placement["scale"][:1] * (extra - 1), *placement["scale"]),
        "translate": (0,) * ndim,
        "units": placement["units"][:1] * ndim,
        "axis_labels": ("centre", *["z"] * (extra - 1), "y", "x"),
    }


class SweepControls:
    def __init__(self, viewer: napari.Viewer, center: AutoNumber) -> None:
        self._viewer, self._center = viewer, center
        self._layer: Image | None = None
        self.start = PushButton(
            text="Sweep centres",
            tooltip="Reconstruct the trial row by FBP with 21 centres around the present one.\n"
            "Scroll to the sharpest with the viewer's 'centre' slider.",
        )
        self.step = FloatSpinBox(
            label="Sweep step", value=0.5, min=0.05, max=100, tooltip="In detector columns."
        )
        self.adopt = PushButton(tooltip="Take the centre that the sweep now shows.")
        self.adopt.clicked.connect(self._adopt)
        viewer.dims.events.point.connect(self.refresh)
        viewer.layers.events.removed.connect(self.refresh)

    def follow(self, layer: Image, swept: Swept) -> None:
        self._layer, layer.metadata["centers"] = layer, swept.centers
        start = swept.centers.index(swept.report.parameters["center"])
        self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, start)
        self.refresh()

    def refresh(self) -> None:
        shown = self._shown()
        self.adopt.text, self.adopt.visible = f"Use centre {shown}", bool(shown)

    def _shown(self) -> str:
        if self._layer is None or self._layer not in self._viewer.layers:
            self._layer = None
            return ""
        centers = self._layer.metadata["centers"]
        index = round(self._layer.world_to_data(self._viewer.dims.point)[0])
        return f"{centers[min(max(index, 0), len(centers) - 1)]:g}"

    def _adopt(self) -> None:
        self._center.auto.value, self._center.text.value = False, self._shown()
