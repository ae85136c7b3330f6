"""Restore one part of an image as a run on the whole would: for previews and sweeps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import napari_hubertv
from napari_hubertv.result import Report, Result
from napari_hubertv.solvers import warm
from napari_hubertv.tasks.geometry import check_geometry
from napari_hubertv.tasks.noise import Noise, local_variance

Array = NDArray[Any]
Box = tuple[slice, ...]

SETTLING_SAMPLES = 1 << 23  # Of a larger image, automatic values are chosen on so much of it.
MARGINS = (8, 16, 32)  # Few, so that a crop and its warm start outlast a change of strength.
AMOUNTS = ("strength", "delta")


class Parts:
    """For `smooth`, `denoise` or `deconvolve`. ``data`` may be lazy."""

    def __init__(self, task: str, data: Any, arguments: dict[str, Any]) -> None:
        self._task, self._data = getattr(napari_hubertv, task), data
        self._arguments = {**arguments, **dict.fromkeys(AMOUNTS, "auto")}
        self._is_smooth, channel_axis = task == "smooth", arguments.get("channel_axis")
        whole = [arguments["axis"]] if self._is_smooth else [channel_axis]
        self._whole = [axis for axis in whole if axis is not None]
        self._memory: tuple[Box, warm.Memory] = ((), {})
        self._crop: tuple[Any, dict[str, Any]] = (None, {})

        box = limited(tuple(slice(0, n) for n in data.shape), SETTLING_SAMPLES, self._whole)
        sample, given = self._cut(box)
        brief = {} if self._is_smooth else {"max_iter": 1}
        self.settled: Report = self._task(sample, **{**given, **brief}).report
        """Of a run that only chose the automatic values."""
        used = self.settled.parameters
        self._arguments |= {
            name: used[name]
            for name, value in self._arguments.items()
            if isinstance(value, str) and value == "auto" and name != "solver"
        }
        # Shot noise becomes weights, scaled as for the whole; a crop would scale them its own way.
        noises = self.settled.noise if task == "denoise" else []
        self._shot = any(noise["model"] == "poisson" for noise in noises)
        self._levels = self._deviations(sample)[1] if self._shot else []

    def solve(self, core: Box, **amounts: Any) -> Result:
        """The result within ``core``. Amounts that are "auto" are the whole image's."""
        amounts = {
            name: self._arguments[name] if value == "auto" else value
            for name, value in (dict.fromkeys(AMOUNTS, "auto") | amounts).items()
        }
        box = self._with_margin(core, amounts["strength"])
        if box != self._memory[0]:
            crop, given = self._cut(box)
            if self._shot:
                given["noise"] = "gaussian"
                weights = 1 / self._deviations(crop, self._levels)[0]
                given["weights"] = (
                    weights if given.get("weights") is None else weights * given["weights"]
                )
            self._memory, self._crop = (box, {}), (crop, given)
        with warm.remembering(self._memory[1]):
            result: Result = self._task(self._crop[0], **{**self._crop[1], **amounts})
        inner = (slice(c.start - b.start, c.stop - b.start) for c, b in zip(core, box, strict=True))
        return replace(result, image=result.image[*inner], report=self._as_asked(result.report))

    def _as_asked(self, report: Report) -> Report:
        if not self._shot:
            return report
        kept = {name: self.settled.parameters[name] for name in ("noise", "weights")}
        return replace(report, parameters=report.parameters | kept, noise=self.settled.noise)

    def _cut(self, box: Box) -> tuple[Array, dict[str, Any]]:
        given = dict(self._arguments)
        weights = given.get("weights")
        if weights is not None and not (self._is_smooth and np.ndim(weights) == 1):
            given["weights"] = np.asarray(np.broadcast_to(weights, self._data.shape)[box])
        return np.asarray(self._data[box]), given

    def _with_margin(self, core: Box, strength: Any) -> Box:
        """Smoothing reaches further the stronger it is, and blur as far as the PSF is wide."""
        used, shape = self.settled.parameters, self._data.shape
        times = np.max(np.divide(strength, np.maximum(used["strength"], 1e-300)))
        reach = next((margin for margin in MARGINS if margin >= 5 * times), MARGINS[-1])
        margins = dict.fromkeys(self._whole, max(shape))
        if not self._is_smooth:
            psf = self._arguments.get("psf")
            psf_shape = () if psf is None else np.shape(psf[0] if isinstance(psf, list) else psf)
            halves = (0, 0, 0, *(length // 2 for length in psf_shape))[-len(used["axes"]) :]
            for axis, step, half in zip(used["axes"], used["spacing"], halves, strict=True):
                margins[axis] = max(math.ceil(reach * min(used["spacing"]) / step), 4) + min(
                    half, 24
                )
        return tuple(
            slice(
                max(part.start - margins.get(axis, 0), 0), min(part.stop + margins.get(axis, 0), n)
            )
            for axis, (part, n) in enumerate(zip(core, shape, strict=True))
        )

    def _deviations(
        self, data: Array, levels: list[float] | None = None
    ) -> tuple[Array, list[float]]:
        """As `Channel` weighs shot noise: each sample's standard deviation over their mean, and
        each channel's mean."""
        used, out, means = self.settled.parameters, np.ones(data.shape, np.float32), []
        geometry = check_geometry(data.shape, used["axes"], used["channel_axis"], None)
        views = zip(
            geometry.channels(data), geometry.channels(out), self.settled.noise, strict=True
        )
        for index, (view, target, found) in enumerate(views):
            spread = np.ones(geometry.packed_shape)
            if found["model"] == "poisson":
                noise = Noise(
                    **{key: found[key] for key in ("sigma", "gain", "offset", "read_noise")}
                )
                local_variance(view.astype(float).reshape(spread.shape), noise, spread)
            np.sqrt(spread, out=spread)
            means.append(float(spread.mean()) if levels is None else levels[index])
            target[...] = spread.reshape(target.shape) / means[-1]
        return out, means


def limited(box: Box, samples: int, whole: list[int]) -> Box:
    """The middle of ``box``, with its longest sides cut until it holds at most ``samples``."""
    lengths = [part.stop - part.start for part in box]
    free = [axis for axis in range(len(box)) if axis not in whole]
    while math.prod(lengths) > samples and max((lengths[axis] for axis in free), default=1) > 1:
        longest = max(free, key=lengths.__getitem__)
        lengths[longest] = lengths[longest] * 7 // 8
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(box, lengths, strict=True)]
    return tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))
