"""Every Python example in the README and docs/ runs, and every relative link resolves.

The examples of a page share one namespace and one empty folder. A line `# prints: text` means that
the block's output holds that text. A block that names a real data file runs only where that file
is at hand, so such a block must not be needed by the blocks after it.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import real_data

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL_FILE = re.compile(r"\b(kolkata|nhanes|nsfg|cosmesis|warsaw)\.csv")


def examples(page):
    """(language, code) for the Python blocks, and the `console` blocks of recallsurv commands."""
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_commands(code):
    for command in re.findall(r"^\$ recallsurv (.*)", code.replace("\\\n", " "), re.M):
        done = subprocess.run(
            [sys.executable, "-m", "recallsurv", *shlex.split(command)],
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        print(done.stdout)


def real_files(page):
    return set(REAL_FILE.findall("".join(code for _, code in examples(page))))


@pytest.mark.parametrize(
    ("page", "real"),
    [pytest.param(page, False, id=page.name) for page in PAGES if examples(page)]
    + [pytest.param(page, True, id=f"{page.name}-real") for page in PAGES if real_files(page)],
)
def test_examples_run(page, real, tmp_path, monkeypatch, capsys):
    for name in real_files(page) if real else ():
        shutil.copy(real_data.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        if not real and REAL_FILE.search(code):
            continue
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            run_commands(code)
        printed = capsys.readouterr().out
        for expected in re.findall(r"# prints: (.*)", code):
            assert expected.strip() in printed


def anchors(page):
    """Of the headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
