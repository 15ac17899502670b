"""The results, as Markdown."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

FOLDER = Path(__file__).parents[1] / ".benchmarks"
ROWS: dict[str, list[dict[str, str]]] = defaultdict(list)


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    return f"{rounded:g} s" if rounded >= 1 else f"{1000 * rounded:g} ms"


def ratio(value: float) -> str:
    return f"{value:,.0f}x" if value >= 20 else f"{value:.1f}x"


def markdown(title: str) -> str:
    header = list(ROWS[title][0])
    lines = [header, ["---"] * len(header), *(row.values() for row in ROWS[title])]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def record(title: str, row: dict[str, str]) -> None:
    ROWS[title].append(row)
    FOLDER.mkdir(exist_ok=True)
    name = "-".join(re.findall(r"\w+", title.lower().replace(",", "")))
    (FOLDER / f"{name}.md").write_text(markdown(title))
