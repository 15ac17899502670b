"""Rerun the papers' simulation studies, and write the tables and figures of their docs page."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import binary_2015
import bootstrap_coverage
import grouped_1976
import npmle_2013
import partial_2021
from page import DOCS, Page

PARTS = {
    "2021-tables": partial_2021.tables,
    "2021-mixtures": partial_2021.mixtures,
    "2021-figures": partial_2021.figures,
    "2015-tables": binary_2015.tables,
    "2015-truncated": binary_2015.truncated,
    "2015-bounds": binary_2015.bounds,
    "2013-figures": npmle_2013.figures,
    "2013-bootstrap": npmle_2013.bootstrap_variance,
    "1976": grouped_1976.tables,
    "coverage": bootstrap_coverage.table,
}


def main() -> None:
    parser = argparse.ArgumentParser("python benchmarks/papers", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--runs", type=int, help="runs in each study, for a trial; needs --output")
    parser.add_argument("--output", type=Path, help="a folder in place of docs/validation")
    parser.add_argument("--workers", type=int, help="by default one a core")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]!r}; the parts are {', '.join(PARTS)}")
    if arguments.runs is not None and arguments.output is None:
        parser.error("the docs hold the papers' numbers of runs, so --runs needs --output")
    if arguments.runs is not None and arguments.runs < 2:
        parser.error("--runs must be at least 2")

    page = Page(arguments.output or DOCS, arguments.runs, arguments.workers)
    start = time.monotonic()
    for name in arguments.parts or PARTS:
        begun = time.monotonic()
        print(name, flush=True)
        PARTS[name](page)
        print(f"  {time.monotonic() - begun:.0f} s", flush=True)
    print(f"Wrote {page.path} in {time.monotonic() - start:.0f} s")


if __name__ == "__main__":
    main()
