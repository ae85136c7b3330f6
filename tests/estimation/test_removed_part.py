"""The removed part and the check of each task."""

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
    stored = {"measured": used["measured"]} if "measured" in used else {}
    # Smoothing measures the noise only if something is left to it.
    amounts = {"strength": "auto", "delta": 0} if task == "smooth" else {"delta": used["delta"]}
    amounts = {"strength": 30 * used["strength"]} | amounts
    strong = getattr(hv, task)(data, **arrays, **options, **amounts, **stored)
    fine, coarse = (removed_part(r, data, arrays) for r in (usual, strong))
    assert 0.4 < fine.level < 1.15
    assert [each["verdict"] for each in usual.report.check] == ["ok"]
    if task != "smooth":
        assert coarse.level > fine.level
        assert [each["verdict"] for each in strong.report.check] == ["signal_lost"]
    assert fine.image.shape == data.shape[name == "mri" :]
    if name == "denoise":
        sigma = usual.report.noise[0]["sigma"]
        np.testing.assert_allclose(fine.image, (data - usual.image) / sigma, atol=0.1)
