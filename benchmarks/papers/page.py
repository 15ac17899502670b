"""The docs page. What lies between two markers is generated, and the rest is left alone."""

from __future__ import annotations

import csv
import io
import math
import re
import shutil
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import recallsurv as rs

DOCS = Path(__file__).resolve().parents[2] / "docs" / "validation"
NAME = "papers-reproduced.md"
MEASURES = {"bias": "bias", "sd": "sd", "mse": "MSE"}
# The printed figure has a Monte Carlo error like ours, so the difference has sqrt(2) of it.
DIFFERS = 3 * math.sqrt(2)


class Page:
    def __init__(self, folder: Path, runs: int | None, workers: int | None) -> None:
        self.path, self.runs, self.workers = folder / NAME, runs, workers
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            shutil.copy(DOCS / NAME, self.path)

    def study(self, name: str, *design, runs: int, **options):
        """The name fixes the seed, so a part gives the same figures alone as among the others."""
        seed = zlib.crc32(name.encode())
        result = rs.study(
            *design, runs=self.runs or runs, rng=seed, workers=self.workers, **options
        )
        for estimator, failures in result.failures.items():
            for cause, count in Counter(failures.values()).items():
                run = next(run for run in failures if failures[run] == cause)
                stream = [result.seed, run]
                print(f"  {name}, {estimator}: {count} failed, first at {stream}: {cause}")
        for note in result.notes[sum(map(bool, result.n_failed.values())) :]:
            print(f"  {name}: {note}")
        return result

    def write(self, block: str, text: str) -> None:
        start, end = f"<!-- generated: {block} -->\n", "<!-- end -->"
        pattern = f"{re.escape(start)}.*?{end}"
        page = self.path.read_text("utf-8")
        page, found = re.subn(pattern, lambda _: f"{start}{text}\n{end}", page, flags=re.S)
        if found != 1:
            raise SystemExit(f"{self.path} must hold the marker {start.strip()} once")
        self.path.write_text(page, "utf-8")

    def save(self, name: str, figure: Figure) -> None:
        """With a palette, which makes the file a third of the size."""
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png", dpi=100)
        image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        image.save(self.path.parent / "figures" / f"{name}.png", optimize=True)


def markdown(header: list, rows: list[list], left: int = 1) -> str:
    """The first `left` columns name the rows, and the others hold numbers."""
    rule = ["---"] * left + ["--:"] * (len(header) - left)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, rule, *rows])


def printed(year: int) -> dict[tuple[str, ...], dict[str, str]]:
    """A paper's figures as text, which keeps their digits, by the first four columns."""
    with Path(__file__).with_name(f"printed_{year}.csv").open(newline="") as file:
        return {tuple(row.values())[:4]: row for row in csv.DictReader(file)}


def short(value: float) -> str:
    size = abs(value)
    return f"{value:.{1 if size >= 100 else 2 if size >= 10 else 3 if size >= 0.01 else 4}f}"


def beside(found, theirs: dict[str, str]) -> list[str]:
    """Bias, sd and MSE as "ours / printed", in bold where chance and rounding do not explain it."""
    cells = []
    for measure in MEASURES:
        ours, text = getattr(found, measure), theirs[measure]
        # Some figures are cut off and not rounded, so a whole last digit is allowed.
        allowed = DIFFERS * getattr(found, f"{measure}_error") + 10.0 ** -len(text.split(".")[1])
        cell = f"{short(ours)} / {text}"
        cells.append(cell if abs(ours - float(text)) <= allowed else f"**{cell}**")
    return cells


def comparison(names: list[str], views: list[str], rows: list[list], failed: list[str]) -> str:
    """A table of `beside` cells, with how many of them agree."""
    cells = [cell for row in rows for cell in row[len(names) :] if cell]
    agree = sum("**" not in cell for cell in cells)
    header = [*names, *(f"{view}: {measure}" for view in views for measure in MEASURES.values())]
    return (
        f"{markdown(header, rows, len(names))}\n\n{agree} of {len(cells)} figures agree. "
        f"Failed fits: {'; '.join(failed) or 'none'}."
    )


def failed_fits(label: str, result) -> list[str]:
    return [f"{name}, {label}: {count}" for name, count in result.n_failed.items() if count]


def curves(result, estimator: str, measure: str, targets) -> np.ndarray:
    return np.array([getattr(result[estimator, target], measure) for target in targets])


def panels(results: dict[str, object]) -> Figure:
    """A row of bias, variance and MSE for each study."""
    figure = Figure(figsize=(10, 0.4 + 2.4 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), 3, sharex=True, squeeze=False)
    for row, (title, result) in zip(grid, results.items(), strict=True):
        for ax, measure in zip(row, ("bias", "variance", "mse"), strict=True):
            result.plot(ax, measure=measure, marker="")
            ax.get_legend().remove()
            ax.set_title(title, loc="left", fontsize="medium")
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False)
    return figure


def curve_table(results: dict[tuple[str, int], object], ages: range) -> str:
    """The worst bias and the average MSE of the cdf, over `ages`."""
    targets, rows, failed = [f"cdf({age})" for age in ages], [], []
    for (case, n), result in results.items():
        rows.append([f"({case})", n])
        for estimator in result.estimators:
            bias = max(curves(result, estimator, "bias", targets), key=abs)
            mse = curves(result, estimator, "mse", targets).mean()
            rows[-1].append(f"{bias:+.3f}, {1000 * mse:.2f}")
        failed += failed_fits(f"({case}), n = {n}", result)
    return (
        f"Over the whole ages {ages[0]} to {ages[-1]}: the largest bias, and 1,000 x the mean MSE."
        f"\n\n{markdown(['case', 'n', *result.estimators], rows, 2)}\n\n"
        f"Failed fits: {'; '.join(failed) or 'none'}."
    )
