"""Recipes: saved, loaded, and as Python."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import CASES, case

import napari_hubertv as hv
from napari_hubertv.io.recipes import Recipe, load_recipe


@pytest.mark.parametrize("name", CASES)
def test_a_recipe_and_its_python_call_give_the_same_image(name, tmp_path):
    task, data, arrays, options = case(name)
    result = getattr(hv, task)(data, **arrays, **options)
    Recipe.of(result.report.to_dict()).save(tmp_path / "recipe.json")
    recipe = load_recipe(tmp_path / "recipe.json")
    exec(recipe.as_python("data"), names := {"data": data, **arrays})
    for again in (getattr(hv, recipe.task)(data, **recipe.arguments, **arrays), names["result"]):
        assert np.abs(again.image - result.image).max() < 1e-3 * np.abs(result.image).max()
    assert recipe.needs == list(arrays)


FORMAT_1 = """{"format": "napari-hubertv recipe", "format_version": 1, "package_version": "0.1.0",
"task": "denoise", "arguments": {"penalty": "tv", "strength": 0.5, "delta": 0.0}, "needs": []}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_of_format_1_loads(tmp_path, encoding):
    (tmp_path / "é.JSON").write_bytes(FORMAT_1.replace("\n", "\r\n").encode(encoding))
    assert load_recipe(tmp_path / "é.JSON").arguments == {
        "penalty": "tv",
        "strength": 0.5,
        "delta": 0,
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "Upgrade"),
        ("napari-hubertv recipe", "other", "another kind"),
        ('"denoise"', '"__import__"', "'task' out of"),
        ('"penalty"', '"callback"', "no setting 'callback'"),
        ("[]}", "[", "line 2"),
    ],
)
def test_a_bad_recipe_says_why(tmp_path, old, new, message):
    (tmp_path / "r.json").write_text(FORMAT_1.replace(old, new))
    with pytest.raises(ValueError, match=rf"r\.json cannot be read as a recipe.*{message}"):
        load_recipe(tmp_path / "r.json")


@given(
    st.sampled_from(["task", "arguments", "needs", "format_version"]),
    st.recursive(
        st.none() | st.integers() | st.text(),
        lambda s: st.lists(s) | st.dictionaries(st.text(), s),
        max_leaves=3,
    ),
)
def test_any_json_is_a_recipe_or_a_clear_error(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "recipe.json"
    path.write_text(json.dumps(json.loads(FORMAT_1) | {key: value}))
    try:
        outcome = load_recipe(path).task
    except ValueError as error:
        outcome = str(error)
    assert outcome == "denoise" or "cannot be read as a recipe" in outcome
