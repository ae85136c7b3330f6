"""How `denoise` divides."""

import math
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from ...core import Report
from ...estimation.levels import LEVELS_REACH
from ...penalties.registry import PENALTIES
from ..image_tiling import LEAST_OVERLAP, ImageTiling

TUBES_BYTES = 50_000_000  # of the pieces that are being filtered
FINEST_SINGLE_PRECISION_TOL = 0.005  # A finer one goes on in double, and for a moment has both.


class DenoisingTiling(ImageTiling):
    preview_tol = 0.035  # This leaves an error of up to 2 % of the noise.
    draft = MappingProxyType({"refine": False, "time_axis": None})
    counts = ("hot_pixels",)

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        self._adopt_axes()
        self._follow("weights", self.shape, "sample")
        self._penalty = PENALTIES[arguments["penalty"]].over(self.geometry.scales)

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        weighted = bool(self._arrays) or used["noise"] != "gaussian"
        copies = 4 + weighted + (self._penalty.solver == "descent" or used["solver"] == "admm")
        stored = (used["measured"] or {}).get("channels", ())
        is_uneven = any("uneven" in each.get("noise", {}).get("model", ()) for each in stored)
        copies += (5 if used["time_axis"] is not None else 3 * used["refine"]) + 2 * is_uneven
        each = copies * (4 if used["tol"] >= FINEST_SINGLE_PRECISION_TOL else 12)
        each *= 2 if self.source.dtype.kind == "c" else 1
        tubes = min(TUBES_BYTES, 56 * math.prod(lengths)) * (used["time_axis"] is not None)
        return math.prod(lengths) * (each + self._bytes_in_and_out()) + tubes

    def overlap(self, sampled: Report) -> list[int]:
        steps, distance = self.geometry.spacing, self._penalty_overlap(sampled, self._penalty)
        overlaps = [LEAST_OVERLAP + distance * min(steps) / step for step in steps]
        for channel in sampled.parameters["measured"]["channels"]:
            blends = channel.get("refining", {}).get("blends", ()) * sampled.parameters["refine"]
            reach = 2.5 * math.hypot(*(blend["width"] for blend in blends))
            overlaps = [
                max(each, reach * min(steps) / step)
                for each, step in zip(overlaps, steps, strict=True)
            ]
        if any(each.get("uneven") for each in sampled.noise):
            overlaps[-2:] = [max(each, LEVELS_REACH) for each in overlaps[-2:]]
        return self._with_refining(overlaps, sampled.parameters)
