"""What a result leaves unexplained of its data, in noise levels, for a person to look at."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Arguments, Array, Geometry, RemovedPart, check_geometry, inputs
from ..core.check import judged
from ..core.task import Curve, NoiseCurves
from . import missing_data, sampling
from .blocks import typical_variance
from .check import Comparison, examine
from .hot_pixels import find_hot_pixels, heavy_tail
from .levels import with_levels
from .measured_noise import measure_noise_model
from .noise_model import NoiseModel
from .normalisation import Normalisation
from .spectrum import quiet_spectra

# Of a channel's index and its packed result: the data that it predicts, and where that holds.
Prediction = Callable[[int, Array], tuple[Array, Array]]


def of_scan(scores: Array) -> RemovedPart:
    """Of errors in noise levels, which are zero where nothing was measured."""
    squares = np.sum(np.square(scores), dtype=float) / (np.count_nonzero(scores) or 1)
    return RemovedPart(scores.astype(np.float32), math.sqrt(squares))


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
    is measured anew, since not every report holds it."""
    if image.shape != data.shape:
        raise ValueError(
            f"The source has shape {data.shape}, and the result {image.shape}. Choose the layer "
            "that the result was made from."
        )
    removed, checks, curves = np.zeros(data.shape, np.float32), [], []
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
        given /= typical_variance(sampling.spread(given, 8192))
        given = np.where(seen, given, missing_data.VARIANCE)
        units = Normalisation.of(inputs.check_image(observed, "The source"))
        seen = seen & holds
        observed, fitted, given, seen = map(geometry.unpacked, (observed, fitted, given, seen))
        values = (observed - units.offset) / units.scale
        fitted = (fitted - units.offset) / units.scale
        noise = measure_noise_model(values, given)
        seen[find_hot_pixels(values, noise, heavy_tail(values, noise)).places] = False
        relative = np.where(seen, with_levels(values, given, noise), missing_data.VARIANCE)
        figures = examine(Comparison(values, fitted, noise, relative), geometry.image_index)
        checks.append(judged(figures, units.scale))
        # A result is still noisy at each sample, and a variance that followed it would be biased.
        brightness = ndimage.uniform_filter(fitted, [1, *(min(n, 5) for n in fitted.shape[1:])])
        deviation = np.sqrt(noise.variance_at(brightness) * relative) if noise.sigma else 1
        views[3][...] = geometry.packed((values - fitted) / deviation).reshape(views[3].shape)
        spectra = dict(zip(axes, _spectrum_curves(values, given, noise), strict=False))
        curves.append(NoiseCurves(_variance_curve(noise, units, values), spectra))
    return RemovedPart(removed, max(check["removed"] for check in checks), curves, checks)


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
