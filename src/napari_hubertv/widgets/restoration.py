"""The controls that Denoise and Deconvolve share."""

from typing import Any

import napari
from napari.layers import Image

from napari_hubertv.axes import CHANNEL, SPACE, TIME
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.in_place import InPlaceWidget

PENALTIES = {
    "huber": "Huber",
    "tv": "TV",
    "hdtv2": "HDTV2 (filaments)",
    "hdtv1": "HDTV1",
    "hdtv3": "HDTV3",
    **{f"hdtv{degree}_iso": f"HDTV{degree}, isotropic" for degree in (1, 2, 3)},
}


class RestorationWidget(InPlaceWidget):
    def __init__(
        self, napari_viewer: napari.Viewer, penalty: str, tol: float, max_iter: int
    ) -> None:
        super().__init__(napari_viewer)
        self.roles = controls.AxisRoles()
        self.noise = controls.noise_choice()
        self.penalty = controls.choice(
            "Penalty",
            "HDTV2 is best for filaments, membranes and gentle shading, as in most fluorescence.\n"
            "Huber and TV are best for even regions with sharp borders, and denoise much faster;\n"
            "TV keeps round shapes a little rounder. The others are for comparison.",
            [(title, name) for name, title in PENALTIES.items()],
            value=penalty,
        )
        self.filters = controls.choice(
            "Derivatives",
            "For HDTV only: how slopes and bends are measured. B-splines follow the\n"
            "published method; differences usually leave less noise.",
            [("differences", "difference"), ("B-splines", "spline")],
        )
        self.tol, self.max_iter = controls.stopping(
            tol,
            max_iter,
            "How close to the exact answer is close enough, as a fraction of the change\n"
            "to the image. Smaller is slower, and rarely looks different.",
        )
        for number in self.numbers.values():
            number.text.tooltip = f"{number.text.tooltip}\nGive one for each channel as 1; 2; 3."
        names = ("noise", "penalty", "filters", "tol", "max_iter")
        self.boxes |= {name: getattr(self, name) for name in names}
        self.penalty.changed.connect(self._enable_filters)
        self._enable_filters()

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        super().axes_changed(titles, roles)
        self.roles.reset(titles, roles)

    def arguments(self, layer: Image) -> dict[str, Any]:
        space = self.roles.space(layers.full_resolution(layer).shape)
        channels = self.roles.having(CHANNEL)
        if len(channels) > 1:
            raise ValueError("Only one axis can be the channel. Set the others to time.")
        return {
            **super().arguments(layer),
            "filters": self.filters.value if self.filters.enabled else "difference",
            "axes": space,
            "channel_axis": channels[0] if channels else None,
            "alpha": layers.has_alpha(layer) and channels == [layer.ndim],
            "spacing": layers.spacing_of(layer, space),
        }

    def per_layer_choices(self) -> list[Any]:
        return [*super().per_layer_choices(), *self.roles.boxes]

    def apply(self, arguments: dict[str, Any]) -> None:
        axes, channel = arguments.get("axes") or [], arguments.get("channel_axis")
        if axes and self.roles.boxes:
            if max([*axes, channel or 0]) >= len(self.roles.boxes):
                raise ValueError(f"It is for more axes than the layer's {len(self.roles.boxes)}.")
            for axis, box in enumerate(self.roles.boxes):
                box.value = SPACE if axis in axes else CHANNEL if axis == channel else TIME
        super().apply(arguments)

    def _enable_filters(self) -> None:
        self.filters.enabled = self.penalty.value.startswith("hdtv")
