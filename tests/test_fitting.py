"""The script that refits constants still finds each of them, and leaves it as it was."""

import importlib
from pathlib import Path

import pytest


@pytest.mark.realdata
def test_every_fitted_constant_can_be_set(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    script = importlib.import_module("fit_constants")
    for suite, names in script.FITTED.items():
        assert callable(getattr(script.fitting_cases, suite))
        for name in names:
            present = script.value_at(*script.locate(name))
            with script.setting(name, 2 * present):
                assert script.value_at(*script.locate(name)) == 2 * present > 0
            assert script.value_at(*script.locate(name)) == present
