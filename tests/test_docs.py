"""The manual's examples and links, and the reference."""

import inspect
import re
import tempfile
from pathlib import Path

import pytest
import yaml

import napari_hubertv as hv

ROOT = Path(__file__).parents[1]


def test_the_reference_lists_every_argument():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in filter(str.islower, hv.__all__):
        [listed] = re.findall(rf"\| `{name}\((.*)\)`", page)
        assert listed.replace("*, ", "").split(", ") == list(
            inspect.signature(getattr(hv, name)).parameters
        )


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == hv.__version__


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    text, names = page.read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), f"{target.name} lacks #{anchor}"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
