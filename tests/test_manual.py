"""The manual's examples run, print what it shows and draw its figures, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jaxebt
from jaxebt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def examples(page):
    """Each block of Python, and the block of text right after it, which is its output."""
    block = r"((?:(?!```).*\n)*)```\n"
    return re.findall(rf"^```python\n{block}(?:\n```text\n{block})?", page.read_text(encoding="utf-8"), re.MULTILINE)


def assert_reads_the_same(printed, shown):
    """Another machine may round a last decimal the other way."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        decimals = len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), abs=1.5 * 10**-decimals if decimals else 0), printed


@pytest.mark.example
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for copied in re.findall(r"^jaxebt examples ([\w ]+)", page.read_text(encoding="utf-8"), re.MULTILINE):
        assert main(["examples", *copied.split()]) == 0
    capsys.readouterr()
    plt.switch_backend("agg")
    names = {"__name__": __name__}
    for example, shown in examples(page):
        exec(compile(example, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert_reads_the_same(printed, shown)
        # Two pages show missing values on purpose.
        assert page.name in ("equilibria.md", "tables.md") or not re.search(r"\bnan\b", printed)
    plt.close("all")
    figures = re.findall(r"figures/tutorials/([\w-]+\.png)", page.read_text(encoding="utf-8"))
    assert [figure for figure in figures if not (tmp_path / figure).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_gallery_shows_every_model():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [model for model in jaxebt.models.BUILT_IN if f"figures/gallery/{model}.png" not in gallery] == []
