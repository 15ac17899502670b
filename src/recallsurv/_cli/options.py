"""The commands and their options."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .._base.version import VERSION
from .._models.families.spline import MAX_DF
from .._models.families.table import FAMILIES
from . import values
from .messages import flag, say

NONPARAMETRIC = "nonparametric"
SEMIPARAMETRIC = {"cox": "hazards", "odds": "odds"}  # each estimator's model

# Each is the keyword of read_survey that takes the column's name.
COLUMNS = {
    "age": "age at interview",
    "recall": "kind of answer: exact, month, year, none, not_yet, ...",
    "lower": "start of the event's window, or its exact time",
    "upper": "end of the event's window",
    "origin": "date from which time is counted; --lower, --upper and --entry are then dates",
    "birth": "date of birth",
    "interview": "date of interview",
    "occurred": "whether the event has happened; with --interviewed, to how many",
    "date": "date of the event, whole or partial (2009, 2009-03)",
    "year": "year of the event",
    "month": "month or season of the event",
    "day": "day of the month of the event",
    "event_age": "age at the event in completed years",
    "band": "age band of the event, where its age is not known",
    "interviewed": "number interviewed at this age",
    "duration": "time to the event, or else to the end of follow-up",
    "entry": "age or time at which the row came under observation",
    "counts": "number of people that the row stands for",
}
DESIGN_COLUMNS = {
    "weights": "sampling weight",
    "strata": "stratum",
    "psu": "cluster",
    "fpc": "clusters in the stratum's population, or the share sampled",
}

_LAYOUTS = """\
Name one of these sets of columns:
  --age --recall --lower --upper            ages and kinds of answer
  --birth --interview --occurred --date     dates; or --year --month --day
  --age --event-age                         completed years
  --age --occurred [--interviewed]          current status
  --duration --occurred                     times and event flags
  --lower --upper                           intervals
  --lower --upper --origin                  dates of visits; or --birth
  --dhs EVENT                               a DHS recode file
"""
_EXAMPLES = """\
examples:
  recallsurv fit visits.csv --lower left --upper right --output curve.png
  recallsurv fit girls.dta --age age --event-age menarche --not-yet 96 \\
      --missing 98,99 --estimator weibull --formula region --at region=north
"""
_TABLE_EXAMPLE = """\
example:
  recallsurv tabulate women.dta --dhs first_union --by age_group,v025,v106,v190 \\
      --times 15,18,20 --output table.xlsx
"""
_ONLY_FOR_FIT = (
    *("formula", "recall_formula", "never_formula", "recall_by", "covariates", "at"),
    *("cause", "bootstrap", "seed"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message} (see {self.prog} --help)")
        self.exit(2)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # argparse takes a value such as -9,-8 for an option, unless "=" joins it to its own.
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when an option is added.
    parser = _Parser(
        prog="recallsurv",
        description="Age at a milestone, from surveys with fading recall or from intervals.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"recallsurv {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{fit,tabulate,demo}")
    about = "estimate the distribution of the event's time from a file"
    fit = _add_command(commands, "fit", about, _EXAMPLES)
    for title, add_options in (
        ("estimator", _add_estimator),
        ("family", _add_family),
        ("regression", _add_regression),
        ("bootstrap", _add_bootstrap),
        ("output", _add_output),
    ):
        add_options(fit.add_argument_group(title))
    about = "make a report's table of shares and medians by group"
    table = _add_command(commands, "tabulate", about, _TABLE_EXAMPLE)
    _add_table(table.add_argument_group("table"))
    _add_estimator(table.add_argument_group("estimator"), one_curve=True)
    _add_family(table.add_argument_group("family"), one_curve=True)
    # The two share the code that reads and fits, which takes an absent option as not given.
    fit.set_defaults(by=[])
    table.set_defaults(**dict.fromkeys(_ONLY_FOR_FIT))
    about = "fit a simulated survey, and compare the estimates with the truth"
    commands.add_parser("demo", help=about, description=about.capitalize(), allow_abbrev=False)
    return parser


def _add_command(commands: Any, name: str, about: str, examples: str) -> Any:
    """One that reads a file."""
    command = commands.add_parser(
        name,
        help=about,
        usage="%(prog)s FILE COLUMNS [options]",
        description=f"{about.capitalize()}.\n\n{_LAYOUTS}",
        epilog=examples,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_argument(
        "file",
        metavar="FILE",
        help="text, Excel, Parquet, Stata, SPSS, SAS or zip; - is standard input",
    )
    for title, add_options in (
        ("columns", _add_columns),
        ("DHS files", _add_dhs),
        ("codes and units (may be repeated)", _add_codes),
        ("reading", _add_reading),
        ("sample design", _add_design),
    ):
        add_options(command.add_argument_group(title))
    return command


def _option(group: Any, name: str, metavar: str, read: Any, help: str, **more: Any) -> None:
    group.add_argument(name, metavar=metavar, type=read, help=help, **more)


def _add_columns(group: Any) -> None:
    for name, meaning in COLUMNS.items():
        _option(group, flag(name), "COLUMN", str, meaning)


def _add_dhs(group: Any) -> None:
    events = ("first_union", "first_birth", "first_sex", "weaning", "amenorrhoea")
    about = f"read this event, with the design: {', '.join(events)}"
    _option(group, "--dhs", "EVENT", str, about, choices=events)
    for name, about in (
        ("--imputed", "take the dates that DHS imputed as reported"),
        ("--durations", "use the reported months of breastfeeding or amenorrhoea"),
    ):
        group.add_argument(name, action="store_true", default=None, help=about)
    about = "other names for standard variables: awfactt=awfactu; nothing after = leaves one out"
    metavar = "VARIABLE=COLUMN,..."
    _option(group, "--columns", metavar, values.pairs, about, action="extend", default=[])


def _add_codes(group: Any) -> None:
    codes, by_column = "[COLUMN=]CODE,...", values.by_column
    units = (
        "years, months, weeks, days, completed_years, completed_months, century_months or "
        "excel_days"
    )
    for option in (
        (
            "--labels",
            "CODE=LABEL,...",
            values.labels,
            "codes of --recall or --occurred: 1=yes,2=no",
        ),
        ("--missing", codes, by_column, "codes for 'does not know'; '' is the empty cell"),
        ("--not-yet", codes, by_column, "codes for 'has not happened'"),
        ("--not-asked", codes, by_column, "codes of rows to leave out"),
        (
            "--seasons",
            "CODE=SEASON,...",
            values.seasons,
            "codes of --month or words of --date: 13=winter,14=6-9",
        ),
        ("--bands", "CODE=AGES,...", values.bands, "codes of --band: 1=-9,2=10-12,3=13-"),
        ("--units", "[COLUMN=]UNIT", by_column, units),
    ):
        _option(group, *option, action="extend", default=[])


def _add_reading(group: Any) -> None:
    keep = "fit only rows such as region=north,east or 'age<20'; may be repeated"
    _option(group, "--where", "CONDITION", values.condition, keep, action="append", default=[])
    group.add_argument(
        "--contradictory",
        choices=("error", "drop", "none"),
        help="refuse a contradictory row (the default), drop it, or keep only its status",
    )
    order = group.add_mutually_exclusive_group()
    for name, first, date in (("--dayfirst", True, "3 April"), ("--monthfirst", False, "March 4")):
        order.add_argument(
            name, dest="dayfirst", action="store_const", const=first, help=f"03/04/2001 is {date}"
        )
    _option(group, "--decimal", "MARK", str, "the decimal mark, . or ,", choices=(".", ","))
    _option(group, "--encoding", "NAME", str, "of text that is not Unicode, such as cp1251")
    _option(group, "--sheet", "NAME", str, "the worksheet, or the file in a zip archive")
    questions = "rows under the header to pass over, such as the texts of the questions"
    _option(group, "--skip-rows", "N", values.whole(0, 10**9), questions)
    two_digits = "years of two digits are the latest that are not after this one"
    _option(group, "--last-year", "YEAR", values.whole(1000, 3000), two_digits)
    month_one = "the year of century month 1 (default: 1900)"
    _option(group, "--base-year", "YEAR", values.whole(100, 3000), month_one)
    _option(group, "--time-unit", "UNIT", str, "of the results: years, months, weeks or days")
    group.add_argument(
        "--only-occurred",
        action="store_true",
        default=None,
        help="only those who have had the event were sampled",
    )


def _add_design(group: Any) -> None:
    for name, meaning in DESIGN_COLUMNS.items():
        _option(group, flag(name), "COLUMN", str, meaning)
    several = "names, or a pattern such as 'repwt*'"
    _option(group, "--replicate-weights", "COLUMN,...", values.names, several, action="extend")
    scale = "the variance's multiplier (default: 1 / replicates)"
    _option(group, "--replicate-scale", "NUMBER,...", values.numbers, scale)
    group.add_argument(
        "--lonely-psu",
        choices=("error", "adjust", "certainty"),
        help="what a stratum with one cluster adds to the variance (default: error)",
    )


def _estimator(text: str) -> str:
    return NONPARAMETRIC if text.lower() == "npmle" else text.lower()


def _add_estimator(group: Any, one_curve: bool = False) -> None:
    choices = (NONPARAMETRIC, *(() if one_curve else SEMIPARAMETRIC), *FAMILIES)
    default = None if one_curve else NONPARAMETRIC  # None leaves it to `tabulate`
    listed = f"{NONPARAMETRIC} or npmle, {', '.join(choices[1:])}"
    listed += f" (default: {default or 'spline'})"
    _option(group, "--estimator", "NAME", _estimator, listed, choices=choices, default=default)
    group.add_argument(
        "--view",
        choices=("partial", "binary", "intervals", "status"),
        help="use every answer (the default); count partial ones as forgotten; ignore recall, as "
        "Turnbull does; or ignore the dates",
    )
    group.add_argument(
        "--recall-model",
        choices=("logistic", "exponential", "piecewise"),
        help="default: logistic for a family, else piecewise",
    )
    knots = "where the pieces of piecewise recall begin (default: from the data)"
    _option(group, "--knots", "0,TIME,...", values.numbers, knots)
    group.add_argument(
        "--monotone", action="store_true", default=None, help="piecewise forgetting may not fall"
    )
    group.add_argument(
        "--support", choices=("full", "exact"), help="nonparametric: exact gives the AMLE"
    )
    if not one_curve:
        about = "nonparametric: fit competing events of these causes"
        _option(group, "--cause", "COLUMN", str, about)
    _option(group, "--tol", "NUMBER", values.share, "nonparametric: the gap to stop at, a person")
    _option(group, "--max-iter", "N", values.whole(0, 10**9), "nonparametric: the most steps")


def _add_family(group: Any, one_curve: bool = False) -> None:
    share = group.add_mutually_exclusive_group()
    about = "estimate a share who never have the event"
    share.add_argument("--never", action="store_true", default=None, help=about)
    _option(share, "--never-share", "SHARE", values.share, "hold that share fixed")
    if not one_curve:
        _option(share, "--never-formula", "FORMULA", str, "for the log-odds of that share")
    knots = group.add_mutually_exclusive_group()
    _option(knots, "--spline-df", "N", values.whole(1, MAX_DF), "degrees of freedom (default: 4)")
    _option(knots, "--spline-knots", "TIME,...", values.numbers, "default: from the data")
    group.add_argument(
        "--spline-scale", choices=("hazard", "odds", "normal"), help="default: hazard"
    )
    about = "logistic recall depends on the age at interview too"
    group.add_argument("--by-age", action="store_true", default=None, help=about)
    about = "correct for dates that are remembered wrongly"
    group.add_argument("--misdating", action="store_true", default=None, help=about)
    _option(group, "--drift", "NUMBER", float, "hold the drift of misdating; positive is too late")
    _option(group, "--noise", "NUMBER", float, "hold the noise of misdating")


def _add_regression(group: Any) -> None:
    _option(group, "--formula", "FORMULA", str, "for the event's time: 'region + center(year)'")
    _option(group, "--recall-formula", "FORMULA", str, "for the log-odds of logistic recall")
    _option(group, "--recall-by", "COLUMN", str, "for cox and odds: a recall table for each group")
    columns = "the columns to read (default: those that the formulas name)"
    _option(group, "--covariates", "COLUMN,...", values.names, columns, action="extend")
    at = "covariates to predict at; repeat it for more curves"
    _option(group, "--at", "COLUMN=VALUE,...", values.pairs, at, action="append", default=[])


def _add_bootstrap(group: Any) -> None:
    _option(group, "--bootstrap", "N", values.whole(2, 10**9), "intervals from N resamples")
    _option(group, "--seed", "N", values.whole(0, 2**64 - 1), "default: drawn, and reported")
    _option(group, "--workers", "N", values.whole(1, 1024), "threads (default: one a core)")
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="by default a long run shows it in a terminal",
    )


def _add_output(group: Any) -> None:
    group.add_argument(
        "--format",
        choices=("summary", "json", "csv"),
        default="summary",
        help="of standard output (default: summary)",
    )
    kinds = "also write a .txt, .html, .json, .csv, .png, .svg or .pdf file; may be repeated"
    _option(group, "--output", "FILE", str, kinds, action="append", default=[])
    _option(group, "--save", "FILE", str, "save the fit, for recallsurv.load")
    _option(group, "--times", "TIME,...", values.numbers, "where to report the curve")
    quantiles = "the quantiles to report (default: 0.25,0.5,0.75)"
    _option(group, "--quantiles", "P,...", values.shares, quantiles)
    _option(group, "--level", "LEVEL", values.share, "of intervals (default: 0.95)", default=0.95)
    group.add_argument(
        "--survival", action="store_true", help="draw the share who have not had the event"
    )


def _add_table(group: Any) -> None:
    by = "the variables to divide by; age_group is five-year groups of the age at interview"
    _option(group, "--by", "COLUMN,...", values.names, by, action="extend", default=[])
    _option(group, "--times", "TIME,...", values.numbers, "the ages by which to give the share")
    _option(group, "--quantiles", "P,...", values.shares, "the quantiles to give (default: 0.5)")
    _option(group, "--level", "LEVEL", values.share, "of intervals (default: 0.95)", default=0.95)
    seed = "of the bootstrap, for fits without limits of their own (default: 0)"
    _option(group, "--seed", "N", values.whole(0, 2**64 - 1), seed, dest="rng", default=0)
    _option(group, "--workers", "N", values.whole(1, 1024), "threads (default: one a core)")
    group.add_argument(
        "--format",
        choices=("summary", "csv", "html"),
        default="summary",
        help="of standard output (default: summary)",
    )
    kinds = "also write a .txt, .html, .csv or .xlsx file; may be repeated"
    _option(group, "--output", "FILE", str, kinds, action="append", default=[])
