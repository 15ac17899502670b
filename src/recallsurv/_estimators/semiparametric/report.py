"""How a regression with a free baseline is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.report import Summary, Table
from ..._models.table import recall_table
from ..._results.estimates import Row
from ..._results.files import Document
from ..._results.fit import QUARTILES
from ..._results.reports import StepReport, knots_fact

if TYPE_CHECKING:
    from .fit import SemiparametricFit  # noqa: F401


class SemiparametricReport(StepReport["SemiparametricFit"]):
    @property
    def method(self) -> str:
        return "cox" if self.fit.model == "hazards" else "odds"

    @property
    def title(self) -> str:
        return f"Proportional {self.fit.model}" + ("" if self.fit._spec is None else " with recall")

    def parameter_rows(self, level: float) -> dict[str, Row]:
        return self.fit._estimates.rows(self.fit._coefficients(), level)

    def summary(self, level: float) -> Summary:
        fit, tables = self.fit, []
        errors = "the design" if fit._design_based else "the curvature of the profile likelihood"
        facts = [
            ("cells with mass", f"{len(fit._upper):,} of {fit._support_size:,}"),
            ("errors", f"from {errors}"),
        ]
        if fit.n_params:
            ratio = "hazard" if fit.model == "hazards" else "odds"
            caption = f"Log {ratio} ratios (positive is earlier), with {100 * level:g}% intervals"
            tables += fit._coef_tables(caption, level, {})
        quartiles = self.steps(None).quantile(np.array(QUARTILES))
        caption = "Time of the event" + ", at the mean of each column" * bool(fit.n_params)
        rows = list(zip(("25%", "median", "75%"), quartiles, strict=True))
        tables.append(Table(caption, ["quantile", "estimate"], rows))
        for group, model in zip(fit._groups or [None], fit._recalls(), strict=False):
            for table in recall_table(model):
                named = f"{table.caption}: {group}" if fit._groups else table.caption
                tables.append(Table(named, table.header, table.rows))
        return self._step_summary(fit.gap, facts + knots_fact(fit._spec), tables)

    def document(self, level: float) -> Document:
        fit = self.fit
        tables = [{"model": "piecewise", **model._arguments()} for model in fit._recalls()]
        by_group = dict(zip(map(str, fit._groups), tables, strict=False))
        return {
            "gap": fit.gap,
            "coef": fit._coef_report(level) if fit.n_params else None,
            "recall": tables[0] if tables and not by_group else None,
            "recall_by_group": by_group or None,
            "baseline": fit.baseline._asdict(),
        }
