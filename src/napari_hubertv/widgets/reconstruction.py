"""What the reconstruction widgets share: their result lies in another space than their source."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image

from napari_hubertv.io.layer_data import ROLE, SCAN
from napari_hubertv.result import Result
from napari_hubertv.widgets.task import TaskWidget


class ReconstructionWidget(TaskWidget):
    """`prepare` sets ``_scanned`` to the source."""

    _scanned: Image | None = None

    def finish(self, result: Result) -> None:
        image = result.image
        low, high = np.quantile(image.ravel()[:: image.size // 200_000 | 1], (0.001, 0.999))
        if low < high:
            self._output.setdefault("contrast_limits", (float(low), float(high)))
        super().finish(result)
        if self._scanned is None:
            return
        if self._scanned in self._viewer.layers:
            self._scanned.visible = False  # It would show around the result.
        # The sliders still stand where the scan's were, which may be beyond the result.
        layer, dims = self._viewer.layers[-1], self._viewer.dims
        dims.order = tuple(range(dims.ndim))
        middle = layer.data_to_world(np.array(image.shape) // 2)
        dims.set_point(range(dims.ndim - image.ndim, dims.ndim), middle)
        self._viewer.reset_view()


def offer_companion(box: ComboBox, layer: Image, role: str) -> None:
    """Choose the layer that was opened with ``layer`` in that role, or else none."""

    def belongs(candidate: Any) -> bool:
        facts = {} if candidate is None else candidate.metadata
        return facts.get(ROLE) == role and facts.get(SCAN, "") == layer.metadata.get(SCAN)

    box.reset_choices()
    box.value = next(filter(belongs, box.choices), None)
