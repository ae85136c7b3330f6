"""The public functions and their reports."""

import json
from pathlib import Path

import numpy as np
import pytest

import napari_hubertv as hv

ROOT = Path(__file__).parents[1]


def test_manifest_is_valid():
    from npe2 import PluginManifest

    PluginManifest.from_file(ROOT / "napari.yaml").validate_imports()


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("smooth", {"axis": np.int64(0)}),
        (
            "denoise",
            {"bounds": (0, np.inf), "spacing": np.array([2, 1, 1]), "tol": np.float32(0.1)},
        ),
        ("denoise", {"channel_axis": 0, "noise": "auto", "penalty": "tv"}),
        ("denoise", {"noise": "poisson", "axes": [2]}),
    ],
)
def test_report_is_strict_json_and_its_parameters_replay(rng, task, options):
    y = rng.poisson(np.linspace(1, 80, 60), (3, 50, 60))
    result = getattr(hv, task)(y, **options)
    report = result.report.to_dict()
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert report["format_version"] == 1
    assert set(report) == {
        *("format_version", "task", "solver", "parameters", "noise", "iterations", "seconds"),
        *("objective_history", "residual_history", "error_bound", "converged", "stop_reason"),
        "check",
        "package_version",
        "warnings",
    }
    assert (
        len(report["objective_history"]) == len(report["residual_history"]) == report["iterations"]
    )
    assert "auto" not in (report["parameters"]["strength"], report["parameters"]["delta"])
    replayed = getattr(hv, task)(y, **report["parameters"])
    np.testing.assert_allclose(replayed.image, result.image, rtol=1e-6)


def test_an_objective_that_overflows_is_still_json(blocks):
    report = hv.denoise(1e200 * blocks(20, 20)).report
    assert report.converged
    assert (
        json.loads(json.dumps(report.to_dict(), allow_nan=False))["objective_history"][-1] is None
    )
