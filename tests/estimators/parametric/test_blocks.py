"""A new block of parameters needs no edit to the others, nor to summaries, tables or saving."""

from dataclasses import dataclass

import numpy as np
import pytest

import recallsurv as rs
from recallsurv._estimators.parametric import blocks
from recallsurv._estimators.parametric.model import Model
from recallsurv._models.parameter import Parameter


@dataclass(frozen=True)
class Spread(blocks.Block):
    name = "spread"

    def fixed(self):
        return [np.nan]

    def entries(self):
        return [Parameter("sd", 0, 1)]

    def describe(self, table):
        return {self.name: {}}

    @classmethod
    def restore(cls, saved, fixed):
        return cls() if cls.name in saved and saved[cls.name].value is not None else None


@pytest.mark.parametrize("place", [2, 3])
def test_a_block_before_or_after_recall(place, monkeypatch, tmp_path):
    plain = rs.fit_parametric(rs.datasets.example())
    plain.save(tmp_path / "fit.json")
    listed = list(plain._model.blocks.values())
    model = Model.of(*listed[:place], Spread(), *listed[place:])
    at = model.at["spread"].start
    covariance = np.insert(np.insert(plain._covariance, at, 0, 0), at, 0, 1)
    covariance[at, at] = 0.01
    fit = rs.load(tmp_path / "fit.json")._replace(
        _model=model,
        _point=np.insert(plain._point, at, np.log(3)),
        _covariance=covariance,
        _unidentified=np.insert(plain._unidentified, at, False),
    )
    kinds = list(blocks.BLOCKS)
    kinds.insert(kinds.index(blocks.Recall) + place - 2, Spread)
    monkeypatch.setattr("recallsurv._estimators.parametric.saving.BLOCKS", kinds)
    fit.save(tmp_path / "fit.json")
    for found in (fit, rs.load(tmp_path / "fit.json")):
        assert found.quantile_ci(0.5) == plain.quantile_ci(0.5)
        assert found.recall_stderr == plain.recall_stderr
        assert found.n_params == plain.n_params + 1
        assert "sd" in found.cov_names
        assert "Spread, with 95% intervals" in found.summary()
