"""Offsets of whole rows and columns."""

import numpy as np
import pytest
from skimage import data
from support.noise import correlated
from support.references import rms

from napari_hubertv.estimation.stripes import estimate_offsets, find_stripes

CAMERA = data.camera()[:320, :320] / 255
CELL = data.cell()[:320, :320] / 255
TEXTURES = {name: getattr(data, name)() / 255 for name in ("grass", "gravel", "brick")}


def packed(image):
    return np.asarray(image, np.float32).reshape((1,) * (4 - image.ndim) + image.shape)


@pytest.mark.parametrize(
    ("kind", "name", "share", "fixed"),
    [("row offsets", "row", 0.3, False), ("column offsets", "column", 0.15, True)],
)
def test_offsets_are_found_and_real_lines_are_kept(rng, kind, name, share, fixed):
    clean = np.tile(CELL, (3, 1, 1))
    clean[:, 100], clean[:, :, 200:202] = 1, 1
    y = packed(clean + 0.05 * correlated(rng, clean.shape, kind))
    [stripes] = find_stripes(y)
    assert (stripes.name, stripes.fixed) == (name, fixed)
    assert stripes.size == pytest.approx(0.05 * share**0.5, rel=0.15)
    left = (y - estimate_offsets(y, stripes) - clean).mean(axis=-3 - stripes.axis)
    assert rms(left) < 0.55 * stripes.size
    assert np.abs(left).max() < 0.1


@pytest.mark.parametrize("kind", ["white", "interpolated", "long trail"])
def test_straight_structures_are_not_stripes(rng, kind):
    y, x = np.indices(CAMERA.shape)
    for clean in (0 * x, TEXTURES["brick"], np.sin(1.9 * x), x % 40 == 0, (y // 16 + x // 16) % 2):
        noisy = clean + 0.05 * correlated(rng, clean.shape, kind)
        assert find_stripes(packed(noisy)) == ()


def test_nor_are_the_fringes_of_a_symmetric_specimen(rng):
    fringes = rng.normal(size=(200, 1)) * np.exp(-(np.linspace(-3, 3, 200) ** 2))
    assert find_stripes(packed(rng.normal(fringes, 0.01))) == ()
