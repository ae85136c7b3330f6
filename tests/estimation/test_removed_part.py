"""The removed part of each task."""

import numpy as np
import pytest
from support.cases import CASES, case
from support.references import removed_part

import napari_hubertv as hv


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:The result leaves .* unexplained")
def test_the_removed_part_is_noise_unless_the_strength_is_too_high(name):
    task, data, arrays, options = case(name)
    usual = getattr(hv, task)(data, **arrays, **options)
    used = usual.report.parameters
    strong = getattr(hv, task)(
        data, **arrays, **options, strength=30 * used["strength"], delta=used["delta"]
    )
    fine, coarse = (removed_part(r, data, arrays) for r in (usual, strong))
    assert 0.4 < fine.level < 1.15
    assert (fine.verdict, coarse.verdict) == ("looks like noise", "holds structure")
    assert fine.image.shape == data.shape[name == "mri" :]
    if name == "denoise":
        np.testing.assert_allclose(fine.image, data - usual.image, atol=1e-6)
