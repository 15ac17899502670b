"""The examples in the README and docs/. `python tests/helpers/pages.py` redraws their figures.

The examples of a page share one namespace and one empty folder. Three things are checked or drawn:

- a comment `# prints: text` means that the block's output holds that text;
- a `text` block straight after a block is its whole output, as `agrees` compares them;
- an image straight after a block, or after its output, is that block's figure.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md"]
for _folder in ("docs", "docs/examples", "docs/validation"):
    PAGES += sorted((ROOT / _folder).glob("*.md"))
_LINES = r"(?:(?!```).*\n)*"
_EXAMPLE = re.compile(
    rf"^```(python|console)\n({_LINES})```\n(?:\n```text\n({_LINES})```\n)?(?:\n!\[.*\]\((.*)\))?",
    re.M,
)
_DECIMAL = r"(-?\d+\.\d+)"


class Example(NamedTuple):
    language: str
    code: str
    output: str
    figure: str


def examples(page):
    """The Python blocks, and the `console` blocks of recallsurv commands."""
    return [Example(*found) for found in _EXAMPLE.findall(page.read_text("utf-8"))]


def run(example, namespace):
    """Returns what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if example.language == "python":
            exec(example.code, namespace)
        for command in re.findall(r"^\$ recallsurv (.*)", example.code.replace("\\\n", " "), re.M):
            words = [sys.executable, "-m", "recallsurv", *shlex.split(command)]
            done = subprocess.run(words, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            print(done.stdout)
    return printed.getvalue()


def agrees(shown, printed):
    """Spacing is free and `...` is any text. A decimal may be 1 off in the last place shown,
    since another processor can round it the other way."""
    parts = re.split(_DECIMAL, " ".join(shown.split()))
    words = (".*?".join(map(re.escape, re.split(r" ?\.\.\. ?", part))) for part in parts[::2])
    found = re.fullmatch(_DECIMAL.join(words), " ".join(printed.split()))
    return found is not None and all(
        abs(float(ours) - float(theirs)) < 1.5 * 10.0 ** -len(ours.partition(".")[2])
        for ours, theirs in zip(parts[1::2], found.groups(), strict=True)
    )


def draw(page):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    plt.rcParams.update({"figure.figsize": (6.4, 3.6), "figure.constrained_layout.use": True})
    namespace = {}
    for example in examples(page):
        run(example, namespace)
        if example.figure:
            plt.savefig(page.parent / example.figure, dpi=100)
            print(example.figure)
        plt.close("all")


if __name__ == "__main__":
    for page in PAGES:
        if any(example.figure for example in examples(page)):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                draw(page)
                os.chdir(ROOT)
