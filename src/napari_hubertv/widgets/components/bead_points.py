"""The beads of a measured PSF as a Points layer, in which the user can take or leave each."""

from typing import Any

import numpy as np
from napari.layers import Image, Points

from ...core import Array
from ...optics.beads import Beads
from .. import controls
from ..base import LayerWidget

USED, BY_HAND = "used", "left out by you"


def _plane(index: tuple[Any, ...]) -> list[int]:
    return [axis for axis, each in enumerate(index) if isinstance(each, slice)][-2:]


class BeadPoints:
    def __init__(self, panel: LayerWidget) -> None:
        self._panel = panel
        self.layer: Points | None = None
        self._of: tuple[Any, ...] = ()
        tooltip = "Select points in the layer of beads, press this, and then Run again."
        self.use = controls.button("Use selected", tooltip, lambda: self._mark(USED))
        self.leave = controls.button("Leave out selected", tooltip, lambda: self._mark(BY_HAND))
        self.row = controls.row(self.use, self.leave, label="Beads")

    def chosen(self, image: Image, index: tuple[Any, ...]) -> Array | None:
        """Those to use, along the last two axes of ``image[index]``. None if it has no points."""
        if self.layer not in self._panel.viewer.layers or self._of != (image, index):
            return None
        assert self.layer is not None
        places = np.rint(self.layer.data[self.layer.features["bead"] == USED][:, [0, -1]])
        return np.asarray(
            np.clip(places, 0, np.take(image.level_shapes[0], _plane(index)) - 1), int
        )

    def show(self, image: Image, index: tuple[Any, ...], beads: Beads) -> None:
        """Unless the user's choice for that image is there already."""
        if self.chosen(image, index) is not None:
            return
        first, last = _plane(index)  # Without a depth, each shows in every plane.
        points = np.tile([0, *index[first + 1 : last], 0], (len(beads.places), 1))
        points[:, [0, -1]] = beads.places[:, -2:]
        place = {
            name: getattr(image, name)[first : last + 1] for name in ("scale", "translate", "units")
        }
        self.layer = self._panel.viewer.add_points(
            points,
            name=f"{image.name} beads",
            features={"bead": [fault or USED for fault in beads.faults]},
            size=3 * beads.widths[-1],
            face_color="transparent",
            **place,
        )
        self._of = (image, index)
        _style(self.layer)

    def summary(self) -> str:
        assert self.layer is not None
        counts = self.layer.features["bead"].value_counts().drop(USED, errors="ignore")
        return "".join(
            f" Left out as {why.removeprefix('left out ')}: {n}.".replace("as by", "by")
            for why, n in counts.items()
        )

    def _mark(self, state: str) -> None:
        if self.layer is None or not self.layer.selected_data:
            self._panel.say("Run first, and then select points in the layer of beads.", error=True)
            return
        states = list(self.layer.features["bead"])
        for index in self.layer.selected_data:
            states[index] = state
        self.layer.features = {"bead": states}
        _style(self.layer)


def _style(layer: Points) -> None:
    layer.feature_defaults = {"bead": USED}  # for the points that the user adds
    layer.border_color = ["cyan" if each == USED else "orange" for each in layer.features["bead"]]
    layer.text = {"string": "{bead}", "color": "orange", "size": 9, "anchor": "upper_left"}
