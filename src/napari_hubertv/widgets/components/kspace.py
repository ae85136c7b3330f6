"""The controls that say what a layer is the k-space of, and which layers go with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui.widgets import Widget
from napari.layers import Image, Labels

from ...core import Arguments
from ...io.layer_data import MRI_GEOMETRY, ROLE, SCAN
from ...io.mri.arrangement import COIL, ONE, SEPARATE, SHARED, SPACE, TIME, Arrangement, guess_roles
from ...io.reader import read_npy
from .. import controls, layers
from ..base import LayerWidget
from .plan import Load

COMPANIONS = {
    "maps": ("Coil maps", "Optional. Without them, they are estimated from k-space's centre."),
    "trajectory": ("Trajectory", "For radial or spiral scans: each sample's (ky, kx), up to ±n/2."),
    "mask": ("Sampling mask", "Optional. Without one, zeros were not sampled."),
    "calibration": ("Calibration", "A separate scan of k-space's centre."),
    "noise_scan": ("Noise scan", "Noise alone, to even out the coils' noise."),
}


class KspaceControls:
    def __init__(self, panel: LayerWidget, dynamic: bool) -> None:
        self._panel, self._viewer, self._dynamic = panel, panel.viewer, dynamic
        tooltip = "Add k-space or coil maps from a NumPy file."
        self.load = controls.button("Load a complex .npy…", tooltip, self._ask_for_file)
        self.form = controls.choice(
            "Complex from",
            "Layers that we opened keep their complex values. Otherwise give two real layers.",
            [("this layer", None), ("real + imaginary", "parts"), ("magnitude + phase", "polar")],
        )
        self.other = panel.layer_choice(
            "Second layer", "The imaginary part, or the phase in radians."
        )
        self.roles = controls.AxisRoles(
            (COIL, TIME, SPACE, ONE) if dynamic else (COIL, SEPARATE, SHARED, SPACE),
            "What this axis of the layer runs over. Two or three are space or k-space; with a\n"
            "trajectory, they are those of the samples. Echoes share their coil maps, so that\n"
            "their phases can be compared.",
        )
        self.companions = {}
        for name, wording in COMPANIONS.items():
            kinds = (Image, Labels) if name == "mask" else (Image,)
            self.companions[name] = panel.layer_choice(*wording, kinds=kinds)
        self.basic = [self.load, self.form, self.other, self.roles.rows]
        self.expert: list[Widget] = [box for key, box in self.companions.items() if key != "maps"]
        panel.source_changed.connect(self._offer)
        panel.viewer.layers.events.inserted.connect(self._offer_new_companion)
        self.form.changed.connect(self.show_relevant)

    def show_relevant(self) -> None:
        self.other.visible = self.form.value is not None

    def load_file(self, path: str) -> None:
        data, settings, _ = read_npy(path)
        source = self._panel.source.value
        if "contrast_limits" in settings or source is None or not self.is_complex(source):
            self._viewer.add_image(data, **settings)
            return
        # It is not k-space, so it is most likely the maps for what is chosen.
        settings["metadata"][ROLE] = "maps"
        self.companions["maps"].value = self._viewer.add_image(data, visible=False, **settings)

    def _offer(self, titles: Sequence[str]) -> None:
        if (layer := self._panel.source.value) is None:
            self.roles.reset([], [])
            return
        hints = self.is_complex(layer), layers.is_labelled(layer)
        self.roles.reset(titles, guess_roles(layers.axis_names(layer), self._dynamic, *hints))
        for name, box in self.companions.items():
            layers.offer_companion(box, layer, name.removesuffix("_scan"))
        self._offer_loose_companions()
        if "complex" in layer.metadata:
            self.form.value = None

    def _offer_loose_companions(self) -> None:
        """BART keeps maps and trajectories in files of their own, so they are known by shape."""
        if (layer := self._panel.source.value) is None:
            return
        shape = layers.shape_of(layer)
        for role in ("maps", "trajectory"):
            box = self.companions[role]
            box.reset_choices()
            for each in box.choices if box.value is None else ():
                if each in (None, layer) or each.metadata.get(ROLE) != role:
                    continue
                own = each.data.shape[: -1 if role == "trajectory" else None]
                own = tuple(n for n, a in zip(own, each.axis_labels, strict=False) if a != "map")
                loose = SCAN not in each.metadata and "hubertv" not in each.metadata
                if loose and own == shape[-len(own) :]:
                    box.value = each

    def _offer_new_companion(self, event: Any) -> None:
        if event.value.metadata.get(ROLE) and "hubertv" not in event.value.metadata:
            self._offer_loose_companions()

    def is_complex(self, layer: Image) -> bool:
        return "complex" in layer.metadata or self.form.value is not None

    def arrangement(self, layer: Image) -> Arrangement:
        shape, having = layers.shape_of(layer), self.roles.having
        if layers.is_rgb(layer):
            raise ValueError("The layer is in colour. Split it into its channels first.")
        if len(having(COIL)) > 1 or not having(SPACE) or (self._dynamic and len(having(TIME)) != 1):
            raise ValueError(
                f"The layer has shape {shape}. Set at most one axis to coil, "
                f"{'one to time, ' * self._dynamic}and two or three to {SPACE}."
            )
        place = layers.slider_place(self._viewer, layer).astype(int)
        picked = {axis: int(np.clip(place[axis], 0, shape[axis] - 1)) for axis in having(ONE)}
        roles = [box.value for box in self.roles.boxes]
        return Arrangement.by_roles(shape, roles, picked)

    def geometry(self, layer: Image, arrange: Arrangement) -> Arguments:
        """A trajectory's axes are not those of the image, so only a file can give its spacing."""
        shape, crop, voxel = map(layer.metadata.get, MRI_GEOMETRY)
        if self.is_on_grid and shape is None:
            spacing = layers.spacing_of(layer, arrange.space)
        else:
            spacing = voxel and shape and list(voxel[-len(shape) :])
        return {"spacing": spacing, "image_shape": shape, "crop": crop}

    @property
    def is_on_grid(self) -> bool:
        return self.companions["trajectory"].value is None

    def loader(self, layer: Image, arrange: Arrangement) -> Load:
        """Read the controls now, and the data when the result is called."""
        first, form = layers.complex_values(layer), self.form.value
        second = layers.complex_values(self.other.value)
        if not self.is_complex(layer):
            raise ValueError(
                "The layer holds no complex values. Open a .cfl or .h5 scan, load a .npy above, "
                "or choose a second layer under 'Complex from'."
            )
        if form and (second is None or self.other.value is layer):
            raise ValueError("Choose the second layer: the imaginary part, or the phase.")
        if form and second.shape != first.shape:
            raise ValueError(
                f"The second layer has shape {second.shape}, and this one {first.shape}. "
                "Choose two of one shape."
            )
        chosen = {name: box.value for name, box in self.companions.items()}
        others = {
            name: layers.complex_values(each) for name, each in chosen.items() if each is not None
        }
        if "maps" in others:
            others.pop("calibration", None)

        def load() -> tuple[Any, Arguments]:
            kspace = arrange(first)
            if form is not None:
                other = arrange(second)
                kspace = kspace + 1j * other if form == "parts" else kspace * np.exp(1j * other)
            arranged = {name: arrange.companion(name, values) for name, values in others.items()}
            return kspace, arranged

        return load

    def _ask_for_file(self) -> None:
        if path := controls.ask_for_file(self.load, "NumPy (*.npy)"):
            with self._panel.explaining():
                self.load_file(path)
