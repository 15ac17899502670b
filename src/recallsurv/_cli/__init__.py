"""The command line."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from ._demo import demo


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="recallsurv")
    parser.add_subparsers(dest="command", required=True).add_parser("demo")
    parser.parse_args(argv)
    print(demo())
    return 0
