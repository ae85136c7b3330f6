"""What "Reconstruct MRI" and "Reconstruct dynamic series" share: k-space in, magnitude out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ...core import Array, Result
from ...io.layer_data import ROLE, WARNINGS
from ...io.mri.arrangement import Arrangement
from ..base import LayerWidget
from .kspace import KspaceControls
from .plan import PLAIN_AXES, Call, Plan, Settings

PHASE_LOOK = {"colormap": "twilight", "contrast_limits": (-np.pi, np.pi)}
TOL_TOOLTIP = "Stop once five steps change the image by this fraction. Smaller is slower."


class MriOutput:
    """The layers that a complex result becomes."""

    def __init__(self, panel: LayerWidget, kspace: KspaceControls) -> None:
        self._viewer, self._kspace = panel.viewer, kspace
        self.phase = CheckBox(
            text="Add the phase", tooltip="Tick it to get the phase as a layer, in radians."
        )
        self.maps = CheckBox(
            text="Add the coil maps", tooltip="Tick it to get the estimated maps as a layer."
        )

    def plan(self, layer: Image, arrange: Arrangement, call: Call, trial: bool) -> Plan:
        kept = arrange.batch + (arrange.space if self._kspace.is_on_grid else [])
        place = {key: [getattr(layer, key)[axis] for axis in kept] for key in PLAIN_AXES}
        labels = place["axis_labels"]
        place["axis_labels"] = [each[1:] if each in ("kx", "ky", "kz") else each for each in labels]
        if not self._kspace.is_on_grid and (steps := call.arguments["spacing"]):
            space = PLAIN_AXES | {"scale": steps, "units": ["mm"] * 3}
            place = {key: values + space[key][-len(steps) :] for key, values in place.items()}
        call = replace(call, warnings=layer.metadata.get(WARNINGS, ()))
        settings = {"name": f"{layer.name} {call.task.suffix}", "rgb": False, **place}
        plan = Plan(call, settings, layer, as_layer_data=partial(_magnitude, arrange))
        if trial:
            return plan
        under = partial(self._add_under, arrange, self.phase.value, self.maps.value)
        return replace(plan, before_adding=under, after_adding=partial(self._add_labels, arrange))

    def _add_under(
        self, arrange: Arrangement, phase: bool, maps: bool, result: Result, settings: Settings
    ) -> None:
        """They are hidden."""
        image, place = arrange.unfold(result.image), {key: settings[key] for key in PLAIN_AXES}

        def add(data: Any, what: str, more: Any = None, **look: Any) -> None:
            metadata = {"hubertv": result.report.to_dict(), ROLE: "extra", **(more or {})}
            look = {"rgb": False, "visible": False, **place, **look}
            title = f"{settings['name']} {what}"
            self._viewer.add_image(data, name=title, metadata=metadata, **look)

        if maps and (coils := result.extras.get("maps")) is not None:
            if coils.ndim > result.image.ndim:
                space = coils.shape[1 + bool(arrange.batch) :]
                coils = coils.reshape(len(coils), *arrange.batch_shape, *space)
            by_axis = {key: [value[0], *value[1 - coils.ndim :]] for key, value in place.items()}
            by_axis["axis_labels"][0] = "coil"
            for axis in range(-len(result.report.parameters["spacing"]), 0):  # They are uncropped.
                beyond = coils.shape[axis] // 2 - image.shape[axis] // 2
                by_axis["translate"][axis] -= beyond * by_axis["scale"][axis]
            add(np.abs(coils), "maps", {"complex": coils, ROLE: "maps"}, **by_axis)
        if "g_factor" in result.extras:
            add(arrange.unfold(result.extras["g_factor"]), "g-factor", colormap="viridis")
        if np.iscomplexobj(image):
            settings["metadata"]["complex"] = image
            if phase:
                add(np.angle(image), "phase", **PHASE_LOOK)

    def _add_labels(self, arrange: Arrangement, result: Result, settings: Settings) -> None:
        if "labels" in result.extras:
            labels, name = arrange.unfold(result.extras["labels"]), f"{settings['name']} tissues"
            place = {key: settings[key] for key in PLAIN_AXES}
            self._viewer.add_labels(labels, name=name, opacity=0.4, **place)


def _magnitude(arrange: Arrangement, image: Array) -> Array:
    return arrange.unfold(np.abs(image) if np.iscomplexobj(image) else image)
