"""Whether what a result leaves unexplained of its data looks like their noise, and all of it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Arguments, Array, Geometry, RemovedPart, check_geometry, inputs
from ..core.task import Curve, NoiseCurves, Verdict
from . import hot_pixels, missing_data, sampling
from .blocks import typical_variance
from .correlation import WHITE, Correlation
from .noise import NoiseModel, estimate_noise
from .normalisation import Normalisation
from .spectrum import quiet_spectra

# Of a channel's index and its packed result: the data that it predicts, and where that holds.
Prediction = Callable[[int, Array], tuple[Array, Array]]

# For images, fitted to simulated runs that were too weak, near their best, and too strong.
LEAST_LEVEL, MOST_LEVEL, MOST_COARSENESS = 0.7, 1.1, 1.4
MOST_SCAN_LEVEL, MOST_SCAN_COARSENESS = 1.3, 1.5
SEVERITY = ("looks like noise", "noise remains", "holds structure")


def judged_scan(image: Array, level: float, coarseness: float) -> RemovedPart:
    """``coarseness`` is the power at coarse scales, over that of white noise of this ``level``.

    A reconstruction may fit much of its data's noise without showing it, so none is said to remain.
    """
    structured = level > MOST_SCAN_LEVEL or coarseness > MOST_SCAN_COARSENESS
    return RemovedPart(image, level, "holds structure" if structured else "looks like noise")


def plain_removed_part(used: Arguments, image: Array, data: Array) -> RemovedPart:
    """The data less the result, judged along the axes that the task coupled."""
    axes, channel = used.get("axes", used.get("axis")), used.get("channel_axis")
    alpha = channel is not None and used["alpha"]
    geometry = check_geometry(data.shape, axes, channel, None, alpha)
    weights = used.get("weights") if "axes" in used else None
    return image_removed_part(geometry, image, data, weights)


def image_removed_part(
    geometry: Geometry, image: Array, data: Array, weights: Any, predict: Prediction | None = None
) -> RemovedPart:
    """For a result of its data's shape, which without ``predict`` is its own prediction. The noise
    is measured anew, since a report holds only a summary of it, and the worst channel counts."""
    if image.shape != data.shape:
        raise ValueError(
            f"The source has shape {data.shape}, and the result {image.shape}. Choose the layer "
            "that the result was made from."
        )
    removed, verdicts, curves = np.zeros(data.shape, np.float32), [], []
    shape, axes = geometry.packed_shape, sorted(geometry.order)
    trust = np.asarray(1 if weights is None else weights, float)
    variances = np.broadcast_to(1 / trust, data.shape)
    for index, views in enumerate(
        zip(*map(geometry.channels, (data, image, variances, removed)), strict=True)
    ):
        observed, fitted, given = (view.reshape(shape).astype(float) for view in views[:3])
        seen = ~np.isnan(observed)
        fitted, holds = predict(index, fitted) if predict else (fitted, seen)
        observed = np.where(seen, observed, fitted)
        views[3][...] = (observed - fitted).reshape(views[3].shape)
        given /= typical_variance(sampling.spread(given, 8192))
        given = np.where(seen, given, missing_data.VARIANCE)
        units = Normalisation.of(inputs.check_image(observed, "The source"))
        seen = seen & holds
        observed, fitted, given, seen = map(geometry.unpacked, (observed, fitted, given, seen))
        values = (observed - units.offset) / units.scale
        fitted = (fitted - units.offset) / units.scale
        noise = estimate_noise(values, given)
        seen &= _follows_the_model(values, noise, observed, units.scale)
        verdicts.append(judge((values - fitted) / np.sqrt(given), fitted, noise, seen))
        spectra = dict(zip(axes, _spectrum_curves(values, given, noise), strict=False))
        curves.append(NoiseCurves(_variance_curve(noise, units, values), spectra))
    level, verdict = max(verdicts, key=lambda each: (SEVERITY.index(each[1]), each[0]))
    return RemovedPart(removed, level, verdict, curves)


def _follows_the_model(values: Array, noise: NoiseModel, raw: Array, scale: float) -> Array:
    """All but the samples that are saturated, hot, or in and beside padding."""
    usual = values < noise.ceiling
    tail = hot_pixels.heavy_tail(values, noise)
    usual[hot_pixels.find_hot_pixels(values, noise, tail).places] = 0
    is_padded = missing_data.is_padded(raw, noise.sigma * scale)
    padding = missing_data.find_padding(raw) if is_padded else None
    return usual if padding is None else usual & ~ndimage.maximum_filter(padding, (1, 7, 7, 7))


def judge(removed: Array, fitted: Array, noise: NoiseModel, seen: Array) -> tuple[float, Verdict]:
    """The level and the verdict of (batch, z, y, x) data less their ``fitted`` result."""
    if noise.sigma == 0:  # Whatever was removed from a noise-free image was structure.
        moved = np.abs(removed).max() > 1e-3 * np.ptp(fitted)
        return (math.inf, "holds structure") if moved else (0.0, "looks like noise")
    # A result is still noisy at each sample, and a variance that followed it would be biased.
    brightness = ndimage.uniform_filter(fitted, _window(fitted.shape))
    variance = noise.variance_at(brightness)
    if noise.step > noise.sigma:  # A brightness between two grey levels must be rounded to either.
        between = removed / noise.step % 1
        variance = np.maximum(variance, between * (1 - between) * noise.step**2)
    scores = seen * removed / np.sqrt(variance)
    level, coarse = level_and_coarse_power(scores, float(seen.mean()), noise.correlation)
    if level > MOST_LEVEL or coarse > MOST_COARSENESS:
        return level, "holds structure"
    return level, "noise remains" if level < LEAST_LEVEL else "looks like noise"


def level_and_coarse_power(
    scores: Array, share: float = 1.0, correlation: Correlation = WHITE
) -> tuple[float, float]:
    """Both are 1 for noise alone. ``scores`` are (batch, z, y, x) errors in noise levels, of which
    a ``share`` were measured and the rest are zero."""
    sides, share = _window(scores.shape), share or 1.0
    squares = ndimage.uniform_filter(scores, sides, mode="constant") ** 2
    squares *= math.prod(sides) / correlation.cosine_variances(sides[1:])[0, 0, 0]
    # A sparse specimen barely moves the mean. Gaussian noise has 0.2 % of these above 9.5.
    coarse = max(float(squares.mean()) / share, float(np.quantile(squares, 0.998)) / 9.5)
    return math.sqrt(float(np.mean(scores**2)) / share), coarse


def _window(shape: tuple[int, ...]) -> list[int]:
    return [1, *(min(length, 5 if shape[1] == 1 else 3) for length in shape[1:])]


def _variance_curve(noise: NoiseModel, units: Normalisation, values: Array) -> Curve:
    points = noise.curve or [(float(values.mean()), noise.sigma**2)]  # It is of one intensity.
    level, variance = np.transpose(points)
    square = units.scale**2
    intensity = level * units.scale + units.offset
    return Curve(intensity, square * variance, square * noise.variance_at(level))


def _spectrum_curves(values: Array, variances: Array, noise: NoiseModel) -> list[Curve]:
    """One for each long axis, or none if the image is too small. What is measured are the quietest
    blocks, so it exceeds the model by whatever texture they hold."""
    if not noise.sigma or not (spectra := quiet_spectra(values, variances)):
        return []
    spectrum = spectra[-1]
    model = noise.correlation.cosine_variances(spectrum.box)
    variance = noise.variance_at(np.array(spectrum.brightness))
    measured = spectrum.power.reshape(model.shape) / variance
    measured[0, 0, 0] = model[0, 0, 0]  # The blocks' means were taken off.
    curves = []
    for axis, length in enumerate(spectrum.box):
        if length > 1:
            others = tuple({0, 1, 2} - {axis})
            frequencies = np.arange(length) / (2 * length)
            curves.append(Curve(frequencies, measured.mean(others), model.mean(others)))
    return curves
