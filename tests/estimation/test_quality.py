"""PSNR and SSIM."""

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from support.cases import CELLS

from napari_hubertv.estimation.quality import psnr_and_ssim


def test_psnr_and_ssim_are_scikit_images(rng):
    noisy, peak = rng.normal(CELLS, 0.1), float(np.ptp(CELLS))
    expected = (
        f(np.float64(CELLS), noisy, data_range=peak)
        for f in (peak_signal_noise_ratio, structural_similarity)
    )
    assert psnr_and_ssim(noisy, CELLS) == pytest.approx(tuple(expected), rel=1e-5)
