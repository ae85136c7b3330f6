"""What the reconstruction widgets share: their result lies in another space than their source."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image

from napari_hubertv.io.layer_data import ROLE, SCAN
from napari_hubertv.widgets import layers
from napari_hubertv.widgets.task import TaskWidget


class ReconstructionWidget(TaskWidget):
    """`call` sets ``_scanned`` to the source."""

    _scanned: Image | None = None

    def look(self, shown: Any) -> dict[str, Any]:
        low, high = np.quantile(shown.ravel()[:: shown.size // 200_000 | 1], (0.001, 0.999))
        limits = {"contrast_limits": (float(low), float(high))} if low < high else {}
        return limits | super().look(shown)

    def reveal(self, layer: Image) -> None:
        if self._scanned is None:
            return
        if self._scanned in self._viewer.layers:
            self._scanned.visible = False  # It would show around the result.
        layers.bring_into_view(self._viewer, layer)


def offer_companion(box: ComboBox, layer: Image, role: str) -> None:
    """Choose the layer that was opened with ``layer`` in that role, or else none."""

    def belongs(candidate: Any) -> bool:
        facts = {} if candidate is None else candidate.metadata
        return facts.get(ROLE) == role and facts.get(SCAN, "") == layer.metadata.get(SCAN)

    box.reset_choices()
    box.value = next(filter(belongs, box.choices), None)
