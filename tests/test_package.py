"""The public surface, the report's format, the layering, and the manual's examples."""

import ast
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest
import tifffile

import napari_hubertv as hv

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "napari_hubertv"
LAYERS = [
    {"axes", "result", "monitor", "phantoms", "mri_phantoms"},
    {"kernels", "wording"},
    {"operators"},
    {"penalties"},
    {"solvers"},
    {"tasks"},
    {"io"},
    {"samples", "tiling"},
    {"widgets", "cli"},
    {"demo", "__main__"},
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way_and_only_widgets_know_the_viewer():
    level = {name: index for index, names in enumerate(LAYERS) for name in names}
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for package, *inner in imports_of(path):
            if package == "napari_hubertv" and inner:
                assert level[inner[0]] <= level[part], path
            assert part == "widgets" or package not in {
                "napari",
                "magicgui",
                "qtpy",
                "superqt",
                "pyqtgraph",
            }, path


def test_importing_loads_neither_numba_nor_qt():
    code = "import sys, napari_hubertv; print({'numba', 'qtpy', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_reference_lists_every_argument():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in filter(str.islower, hv.__all__):
        [listed] = re.findall(rf"\| `{name}\((.*)\)`", page)
        assert listed.replace("*, ", "").split(", ") == list(
            inspect.signature(getattr(hv, name)).parameters
        )


def test_kernels_are_cached_elsewhere_if_the_package_cannot_be_written_to(tmp_path):
    copy = tmp_path / "napari_hubertv"
    shutil.copytree(SOURCE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "kernels" / "__pycache__").touch()  # Unlike permissions, this stops root too.
    code = (
        "import sys, napari_hubertv as hv; print(hv.smooth([0, 0, 4], strength=1, delta=0).image, "
        "'numba.np.arraymath' in sys.modules)"
    )
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    for compiles in (True, False):
        said = subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        assert said.strip() == f"[0.5 0.5 3. ] {compiles}"
    assert list((tmp_path / "home").rglob("*.nbc"))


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
        "package_version",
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


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_demo_without_a_display_writes_files_and_spares_old_ones(tmp_path):
    earlier = tmp_path / "demo-output" / "denoised.tif"
    earlier.parent.mkdir()
    earlier.write_text("mine")
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    command = [sys.executable, "-m", "napari_hubertv.demo"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    volume, picture = re.findall(r": +(/.*)", printed)
    before, after = np.hsplit(imageio.imread(picture).astype(float), 2)
    assert np.abs(np.diff(after)).mean() < np.abs(np.diff(before)).mean() / 3
    assert tifffile.imread(volume).shape == (32, 192, 192)
    assert earlier.read_text() == "mine"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for target in re.findall(r"\]\(([\w./-]+)[)#]", text):
        assert (page.parent / target).exists()
