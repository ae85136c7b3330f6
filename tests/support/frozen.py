"""What scripts/freeze_release.py stored at each release, and how to ask the same of this one.

Each folder in tests/release is named by its release's commit, and is never edited or written again.
"""

import inspect
import io
import json
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from npe2 import PluginManifest

import napari_hubertv as hv
from napari_hubertv.cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parents[1].glob("release/*/surface.json"))

METADATA = (
    *("axis_labels", "scale", "units", "translate", "roles"),
    *("channels", "name", "report", "warnings"),
)

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each_entry(file, section=None):
    """Run a test on each entry of this JSON file, or of a section of it, in every release."""
    cases = [
        pytest.param(release, name, stored, id=f"{release.name}-{name}")
        for release in RELEASES
        for content in [read(release / file)]
        for name, stored in (content.get(section, {}) if section else content).items()
    ]
    return pytest.mark.parametrize(("release", "name", "stored"), cases)


def assert_holds(now, stored, where=""):
    """The same JSON data, but for rounding and for keys that were added."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{where}/{key} is lost"
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(stored, list):
        assert len(now) == len(stored), f"{where} was {stored}, and is {now}"
        for each, value in zip(now, stored, strict=True):
            assert_holds(each, value, where)
    else:
        assert now == pytest.approx(stored), f"{where} was {stored!r}, and is {now!r}"


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def arrays_of(release):
    with np.load(release / "arrays.npz") as arrays:
        return dict(arrays)


def save_inputs(arrays):
    """Into the current folder, as the files that command lines name."""
    for name, values in arrays.items():
        if "." not in name:
            np.save(name, values)
    np.savetxt("angles.txt", arrays["angles"])


def solve(call, arrays):
    """An argument such as "psf.npy" stands for that array. With a "memory", the data are lazy."""
    task, data = getattr(hv, call["task"]), arrays[call["data"]]
    arguments = call["arguments"] | {name: arrays[key] for name, key in files_of(call).items()}
    if "memory" not in call:
        return task(data, **arguments)
    with dask.config.set({"hubertv.memory": call["memory"]}):
        lazy = task(da.from_array(data, chunks=32), **arguments)
        assert isinstance(lazy.image, da.Array)
        assert lazy.report.stop_reason == "lazy"
        return lazy.compute()


def files_of(call):
    return {
        name: value.removesuffix(".npy")
        for name, value in call["arguments"].items()
        if isinstance(value, str) and value.endswith(".npy")
    }


def distance(image, stored):
    """The RMS difference, over the stored image's standard deviation."""
    assert image.shape == stored.shape, f"The shape was {stored.shape}, and is {image.shape}."
    return np.sqrt(np.mean(np.abs(image - stored) ** 2)) / stored.std()


def exit_status(*words):
    try:
        return main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code


def help_of(*command):
    with redirect_stdout(io.StringIO()) as text, redirect_stderr(text):
        assert exit_status(*command, "--help") == 0
    return text.getvalue()


def flags_in(text):
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)))


def parameters_of(function):
    return {
        name: each.kind.name + ("" if each.default is each.empty else f" = {each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
    }


def attributes_read(path):
    """Those of what `read` returns, and of its metadata."""
    image = hv.read(path)
    return {
        "image": [name for name in ("data", "metadata", "arguments") if hasattr(image, name)],
        "metadata": [name for name in METADATA if hasattr(image.metadata, name)],
        "arguments": list(image.arguments),
    }


def manifest():
    return PluginManifest.from_file(Path(hv.__file__).with_name("napari.yaml"))


def contributions():
    """A line for each thing that napari's users and their scripts can ask for by name."""
    plugin = manifest()
    parts = plugin.contributions
    return [
        f"plugin {plugin.name}: {plugin.display_name}",
        *(f"command {each.id}" for each in parts.commands),
        *(f"widget {each.command}: {each.display_name}" for each in parts.widgets),
        *(f"sample {each.command}: {each.key}" for each in parts.sample_data),
        *(f"reader {r.command}: {each}" for r in parts.readers for each in r.filename_patterns),
        *(f"writer {w.command}: {each}" for w in parts.writers for each in w.filename_extensions),
        *(f"writer {w.command}: {each}" for w in parts.writers for each in w.layer_types),
    ]
