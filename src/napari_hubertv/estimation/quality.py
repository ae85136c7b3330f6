"""PSNR and SSIM against a reference, whose range is the peak."""

import math
from typing import Any

import numpy as np
from skimage.metrics import structural_similarity

from ..core import inputs, report_progress


def psnr_and_ssim(image: Any, reference: Any) -> tuple[float, float]:
    """SSIM is over the last three axes that are long enough for its window, or fewer."""
    values = inputs.check_image(image, "The result")
    truth = inputs.check_image(reference, "The reference")
    if values.values.shape != truth.values.shape:
        raise ValueError(
            f"The reference has shape {truth.values.shape}, and the result {values.values.shape}. "
            "Choose one of the same shape."
        )
    shape, peak = truth.values.shape, truth.span
    axes = [axis for axis, length in enumerate(shape) if length >= 7][-3:]
    if not peak or not axes:
        raise ValueError("The reference is constant or tiny. Choose an image with some detail.")
    pair = [np.moveaxis(each.values, axes, range(-len(axes), 0)) for each in (values, truth)]
    errors, similarities = [], []
    for index in np.ndindex(pair[0].shape[: -len(axes)]):
        report_progress("Comparing")
        ours, theirs = (each[index] / np.float64(peak) for each in pair)
        errors.append(np.mean((ours - theirs) ** 2))
        similarities.append(structural_similarity(ours, theirs, data_range=1.0))
    error = float(np.mean(errors))
    return -10 * math.log10(error) if error else math.inf, float(np.mean(similarities))
