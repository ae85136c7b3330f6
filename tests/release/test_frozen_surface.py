"""Names, arguments, flags and exit statuses. A later release may add to them, and nothing else."""

import dataclasses
import io
import pickle
import sys

import numpy as np
import pytest
from support.frozen import (
    RELEASES,
    arrays_of,
    assert_holds,
    attributes_read,
    contributions,
    each_entry,
    each_release,
    exit_status,
    flags_in,
    help_of,
    parameters_of,
    read,
    save_inputs,
)

import napari_hubertv as hv

VALUES = {"--format": ["npy"], "--memory": ["4GB"], "--dtype": ["uint16"]}
VALUES |= {"--overwrite": [], "--quiet": [], "--radians": []}
SMOOTH = ("smooth", "--strength", 1, "--delta", 0)


@pytest.fixture
def signal(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.save("signal.npy", np.arange(8.0))
    return "signal.npy"


def test_every_release_is_frozen():
    assert {"a998649", "0c5470e"} <= {release.name for release in RELEASES}


@each_entry("surface.json", "functions")
def test_a_function_keeps_its_parameters_and_pickles(release, name, stored):
    function = getattr(hv, name)
    assert name in hv.__all__
    assert pickle.loads(pickle.dumps(function)) is function
    now = parameters_of(function)
    assert [pair for pair in now.items() if pair[0] in stored] == list(stored.items())
    assert all(" = " in now[added] for added in now.keys() - stored.keys())
    positional = [each for each, kind in stored.items() if kind.startswith("POSITIONAL")]
    assert list(now)[: len(positional)] == positional


@each_entry("surface.json", "classes")
def test_a_class_keeps_its_fields_and_attributes(release, name, stored):
    kind = getattr(hv, name)
    assert name in hv.__all__
    fields = [field.name for field in dataclasses.fields(kind)]
    assert [each for each in fields if each in stored["fields"]] == stored["fields"]
    assert set(stored["attributes"]) <= {*dir(kind), *fields}


@each_entry("surface.json", "warnings")
def test_a_warning_keeps_its_categories(release, name, stored):
    assert set(stored) <= {base.__name__ for base in getattr(hv, name).__mro__}


@each_entry("surface.json", "read")
def test_what_is_read_keeps_its_attributes(release, name, stored, tmp_path):
    np.save(tmp_path / "stack.npy", arrays_of(release)["stack"])
    assert set(stored) <= set(attributes_read(tmp_path / "stack.npy")[name])


def test_a_callback_sees_the_progress_and_can_stop_the_run():
    seen = []

    def watch(progress):
        seen.append((progress.iteration, progress.objective, progress.residual, progress.image))
        return progress.iteration == 2

    result = hv.denoise(np.eye(8), strength=0.2, delta=0.05, tol=1e-6, callback=watch)
    assert [iteration for iteration, *_ in seen] == [1, 2]
    assert (result.report.stop_reason, result.report.converged) == ("callback", False)
    np.testing.assert_allclose(seen[-1][-1], result.image)


@each_release
def test_napari_finds_every_command_widget_sample_reader_and_writer(release):
    assert set(read(release / "surface.json")["contributions"]) <= set(contributions())


@each_entry("surface.json", "flags")
def test_a_command_takes_each_flag_in_each_spelling(release, name, stored, signal):
    assert name in help_of().split()
    assert {flag for flag in stored if "_" not in flag} <= set(flags_in(help_of(name)))
    recipe = [release / "smooth.recipe.json"] if name == "run" else []
    psf = ["--psf", signal] if name == "deconvolve" else []
    command = [name, *recipe, "absent.npy", *psf]
    switches = read(release / "surface.json")["switches"][name]
    forms = [[f"--{no}{switch}"] for switch in switches for no in ("", "no-", "no_")]
    # --scheduler would connect, so it is only looked for in the help.
    tried = sorted(set(stored) - {"-h", "--help", "--scheduler"})
    forms += [[flag, *VALUES.get(flag, ["1"])] for flag in tried]
    # An absent file fails with 1, and only once the whole command has been understood.
    assert [form for form in forms if exit_status(*command, *form) != 1] == []
    assert exit_status(*command, "--no-such-flag") == 2


@each_entry("command_lines.json")
def test_each_form_of_value_reaches_the_report(release, name, stored, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    save_inputs(arrays_of(release))
    assert exit_status(*name.split(), "-o", "out.npy") == 0
    assert_holds(read("out.npy.json")["parameters"], stored)


def test_the_version_is_printed(capsys):
    assert exit_status("--version") == 0
    assert hv.__version__ in capsys.readouterr().out


@pytest.mark.parametrize(
    ("status", "line"),
    [
        (1, "denoise signal.npy --penalty unheard"),
        (1, "denoise signal.npy --strength -1"),
        (1, "denoise signal.npy --max-iter many"),
        (1, "ct signal.npy"),
        (2, ""),
        (2, "unheard signal.npy"),
        (2, "denoise"),
        (2, "denoise signal.npy --strength"),
        (2, "denoise signal.npy --format png"),
        (2, "denoise signal.npy -o out.png"),
        (2, "denoise signal.npy signal.npy -o out.npy"),
        (2, "deconvolve signal.npy"),
        (2, "run absent.json signal.npy"),
    ],
)
def test_a_wrong_value_exits_1_and_a_malformed_command_2(status, line, signal, tmp_path):
    assert exit_status(*line.split()) == status
    assert [path.name for path in tmp_path.iterdir()] == [signal]


def test_a_batch_goes_past_a_failure_and_replaces_only_when_told(signal, tmp_path):
    assert exit_status(*SMOOTH, "absent.npy", signal) == 1
    assert (tmp_path / "signal_smoothed.npy").exists()
    assert exit_status(*SMOOTH, signal) == 1
    assert exit_status(*SMOOTH, signal, "--overwrite") == 0
    assert exit_status(*SMOOTH, signal, "-o", signal, "--overwrite") == 1


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr", "npy", "cfl"])
def test_each_format_is_written_with_its_report(ending, signal, tmp_path):
    np.save(signal, np.eye(8))
    assert exit_status(*SMOOTH, signal, "--output", "results/", "--format", ending) == 0
    assert (tmp_path / f"results/signal_smoothed.{ending}").exists()
    assert read(f"results/signal_smoothed.{ending}.json")["task"] == "smooth"


def test_an_interruption_exits_130(signal, monkeypatch):
    class InterruptedAtFirstProgress(io.StringIO):
        def write(self, text):
            is_first = not self.getvalue()
            count = super().write(text)
            if text and is_first:
                raise KeyboardInterrupt
            return count

    monkeypatch.setattr(sys, "stderr", InterruptedAtFirstProgress())
    assert exit_status("denoise", signal) == 130
