"""Everything that needs no extra. CI also runs this where only NumPy and SciPy are installed."""

import tempfile
from pathlib import Path

import numpy as np

import recallsurv as rs

survey = rs.datasets.example()
group = np.arange(len(survey)) % 2
npmle = rs.fit_npmle(survey)
weibull = rs.fit_parametric(survey)
regression = rs.fit_parametric(survey, formula=group[:, None])
assert abs(npmle.median() - weibull.distribution.median()) < 0.1
assert rs.bootstrap(npmle, 50, rng=0).n_failed == 0
assert regression.wald_test("x0").df == 1
assert rs.compare_groups(survey, group, n_resamples=20, rng=0).groups == (0, 1)
assert rs.recall_fading_test(weibull).pvalue < 1e-5
assert abs(rs.grouped.mle(rs.datasets.addis_ababa()).mean - 13.703) < 1e-3
assert (
    rs.Survey.from_dates(["2000-02-29"], ["2015-06-01"], [True], [2012], [3]).recall[0] == "month"
)
for result in (
    rs.goodness_of_fit(weibull),
    rs.check_recall(weibull, [0, 3, 6, 9]),
    rs.compare(survey),
    rs.information(weibull, ages=(7, 21)),
):
    assert result.summary()
with tempfile.TemporaryDirectory() as folder:
    for fit in (npmle, regression):
        fit.save(Path(folder, "fit.json"))
        assert rs.load(Path(folder, "fit.json")).loglik == fit.loglik
