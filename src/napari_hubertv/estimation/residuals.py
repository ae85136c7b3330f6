"""Whether what a result leaves unexplained of its data looks like noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Arguments, Array, Geometry, RemovedPart, check_geometry, inputs
from .noise import estimate_noise
from .normalisation import Normalisation

# Of a channel's index, its result and its data: the data that the result predicts, the samples
# that were not fitted, and the box in which the prediction holds.
Prediction = Callable[[int, Array, Array], tuple[Array, Array | bool, list[slice]]]

MOST_LEVEL, MOST_COARSENESS = 1.3, 1.5  # Beyond either, the removed part is more than noise.


def judged(image: Array, level: float, coarseness: float) -> RemovedPart:
    """``coarseness`` is the power at coarse scales, over that of white noise of this ``level``."""
    return RemovedPart(image, level, level > MOST_LEVEL or coarseness > MOST_COARSENESS)


def plain_residual(used: Arguments, noise: list[Any], image: Array, data: Array) -> RemovedPart:
    """The data less the result, judged along the axes that the task coupled."""
    axes, channel = used.get("axes", used.get("axis")), used.get("channel_axis")
    geometry = check_geometry(
        data.shape, axes, channel, None, channel is not None and used["alpha"]
    )
    return image_residual(geometry, noise, image, data)


def image_residual(
    geometry: Geometry,
    noises: list[Any],
    image: Array,
    data: Array,
    predict: Prediction | None = None,
) -> RemovedPart:
    """For a result of its data's shape, which without ``predict`` is its own prediction."""
    if image.shape != data.shape:
        raise ValueError(
            f"The source has shape {data.shape}, and the result {image.shape}. Choose the layer "
            "that the result was made from."
        )
    removed, figures = np.zeros(data.shape, np.float32), []
    views = zip(*map(geometry.channels, (data, image, removed)), strict=True)
    for index, (observed, fitted, out) in enumerate(views):
        fitted, inner = fitted.reshape(geometry.packed_shape).astype(float), [slice(None)] * 4
        observed = observed.reshape(fitted.shape)
        unseen = np.isnan(observed)
        if predict is not None:
            fitted, unfitted, inner = predict(index, fitted, observed)
            unseen |= unfitted
        observed = np.where(unseen, fitted, observed)
        out[...] = (observed - fitted).reshape(out.shape)
        noise = noises[index] if noises else _measured(observed)
        scores = ((observed - fitted) / _deviation(noise, fitted))[*inner]
        figures.append(level_and_coarseness(scores, 1 - unseen[*inner].mean()))
    return judged(removed, *np.max(figures, axis=0).tolist())


def _measured(data: Array) -> dict[str, Any]:
    """For a run that was given its strength, and so never measured the noise."""
    units = Normalisation.of(inputs.check_image(data, "The source"))
    noise = estimate_noise(units.load(data, np.float32))
    return noise.describe(noise.model("auto"), units)


def _deviation(noise: dict[str, Any], fitted: Array) -> Any:
    if noise["model"] != "poisson":
        return noise["sigma"] or 1e-6 * float(np.abs(fitted).max()) or 1.0
    photons = np.maximum(fitted - noise["offset"], noise["gain"] / 10)
    return np.sqrt(noise["read_noise"] ** 2 + noise["gain"] * photons)


def level_and_coarseness(scores: Array, share: float = 1.0) -> tuple[float, float]:
    """Of (batch, z, y, x) errors in noise levels, of which a ``share`` were measured and the rest
    are zero."""
    sides = [1, *(min(n, 5 if scores.shape[1] == 1 else 3) for n in scores.shape[1:])]
    power = float(np.mean(scores**2)) / (share or 1)
    squares = math.prod(sides) * ndimage.uniform_filter(scores, sides, mode="constant") ** 2
    # A sparse specimen barely moves the mean. White noise has 0.2 % of these above 9.5.
    coarse = max(float(squares.mean()) / (share or 1), float(np.quantile(squares, 0.998)) / 9.5)
    return math.sqrt(power), coarse / power if power else 0.0
