"""Imports run down the layers, and never up. The tests mirror the package."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
SOURCE = TESTS.parent / "src" / "napari_hubertv"
LAYERS = [
    *("core", "kernels", "operators", "penalties", "solvers", "refinement", "estimation"),
    *(
        "optics",
        "tasks",
        "io",
        "tiling",
        "datasets",
        "widgets",
        "cli",
        "api",
        "__main__",
        "__init__",
    ),
]
IMPORTERS = ("import_module", "__import__")
VIEWER = {"napari", "magicgui", "qtpy", "superqt", "pyqtgraph", "psygnal"}


def imports_in(code, package):
    """Every name that it imports, in full: relative ones, those in functions, and by a string."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(IMPORTERS):
            # What a computed name leads to cannot be told, so it counts as the very top.
            yield resolve_name(getattr(node.args[0], "value", "napari_hubertv"), package)


def layer_of(name):
    """The package itself is the top, since it leads to everything."""
    part = [*name.split("."), ""][1]
    return LAYERS.index(part if part in LAYERS else "__init__")


def upward(code, module):
    names = imports_in(code, module.rpartition(".")[0])
    ours = [name for name in names if name.split(".")[0] == "napari_hubertv"]
    return [name for name in ours if layer_of(name) > layer_of(module)]


def modules():
    for path in SOURCE.rglob("*.py"):
        yield (
            ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts),
            path.read_text("utf-8"),
        )


def test_imports_run_one_way():
    assert {path.stem for path in SOURCE.glob("*.py")} <= set(LAYERS)
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} <= set(LAYERS)
    assert {name: found for name, code in modules() if (found := upward(code, name))} == {}


@pytest.mark.parametrize(
    "code",
    [
        "import napari_hubertv",
        "from napari_hubertv import denoise",
        "from .. import api",
        "def later():\n    from ..tiling.store import store",
        "importlib.import_module('napari_hubertv.cli')",
        "import_module(f'{__package__}.{name}')",
        "__import__('napari_hubertv')",
    ],
)
def test_an_upward_import_is_seen_however_it_is_written(code):
    assert upward(code, "napari_hubertv.io.recipes")


def test_only_the_widgets_and_the_demo_know_the_viewer():
    for name, code in modules():
        used = {each.split(".")[0] for each in imports_in(code, name.rpartition(".")[0])}
        assert not used & VIEWER or ".widgets." in name or name.endswith(".demo"), name


def test_the_engines_and_front_ends_name_no_task():
    for name, code in modules():
        if name.split(".")[1] in ("tiling", "cli", "core") or name.endswith(
            (".recipes", ".inspect")
        ):
            constants = {n.value for n in ast.walk(ast.parse(code)) if isinstance(n, ast.Constant)}
            assert not constants & {"smooth", "denoise", "deconvolve", "reconstruct_ct"}, name


def test_nothing_is_ambient_but_progress_and_the_thread_count():
    ambient = {name.split(".", 1)[1] for name, code in modules() if "ContextVar" in code}
    assert ambient == {"core.progress", "core.gauge", "kernels.pool"}


def test_importing_loads_neither_numba_nor_qt():
    code = "import sys, napari_hubertv; print({'numba', 'qtpy', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_tests_mirror_the_package_and_import_no_other_test():
    for path in TESTS.rglob("*.py"):
        folder = path.parent.relative_to(TESTS)
        assert (SOURCE / folder).is_dir() or folder.name in ("support", "release"), path
        for name in imports_in(path.read_text("utf-8"), "tests"):
            assert not any(part.startswith("test_") for part in name.split(".")), path
