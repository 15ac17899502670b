"""Every example in the README and docs/ runs and prints what its page shows, and links resolve.

pages.py has the conventions. A page that names a real data file runs only where that is at hand.
"""

import re
import shutil
import statistics

import pytest
import real_data
from pages import PAGES, ROOT, agrees, examples, run

import recallsurv as rs

DHS_FILE = "ZZIR62FL.DTA"
DHS_EXAMPLE = ROOT / "docs" / "examples" / "first-marriage-from-dhs.md"


def links(page):
    """(target, anchor) of each relative link."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8"))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    code = "".join(example.code for example in examples(page))
    for name in re.findall(r"\b(kolkata|nhanes|nsfg)\.csv", code):
        shutil.copy(real_data.path(name), tmp_path)
    if DHS_FILE in code:
        real_data.frame("dhs_model_women").to_stata(tmp_path / DHS_FILE)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        printed = run(example, namespace)
        for expected in re.findall(r"# prints: (.*)", example.code):
            assert expected.strip() in printed
        assert not example.output or agrees(example.output, printed), printed


def test_the_readme_finds_the_true_median_of_a_simulated_dhs_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(examples(DHS_EXAMPLE)[0], true := {})
    shutil.move("women.dta", DHS_FILE)
    names = {}
    assert "the checks find nothing" in run(examples(ROOT / "README.md")[0], names)
    low, high = names["fit"].quantile_ci(0.5)
    adults = true["born"] <= 1140
    own = statistics.median((true["union"] - true["born"])[adults] / 12)  # before any forgetting
    assert 17.5 < low < own < high < 18.5
    assert names["fit"].median() == pytest.approx(own, abs=1 / 12)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("steps 11 (gap 0.5)\nmedian   12.77 of 300", True),
        ("steps median 12.78 of 300", True),
        ("steps median 12.79 of 300", False),
        ("steps median -12.77 of 300", False),
        ("steps median 12.77 of 301", False),
        ("steps mean 12.77 of 300", False),
        ("steps median 12.77 of 300\nNote: a new warning", False),
    ],
)
def test_shown_output_may_differ_only_by_rounding(printed, same):
    assert agrees("steps ...\nmedian 12.77 of 300\n", printed) == same


def anchors(page):
    """Of the headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_front_page_lists_every_page():
    index = ROOT / "docs" / "index.md"
    assert set(PAGES) - {target for target, _ in links(index)} == {ROOT / "README.md", index}


def test_the_citation_file_names_this_release():
    assert f"\nversion: {rs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
