import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import recallsurv as rs

ODD = "_<b>$\\frac{$&"  # hidden by a legend, markup in HTML, and broken as mathematics


@pytest.fixture(scope="module")
def survey():
    return rs.datasets.example().subset(np.arange(2195) < 400)


@pytest.fixture(scope="module")
def fit(survey):
    return rs.fit_parametric(survey)


def rebuilt(survey, recall=None, **options):
    recall = survey.recall if recall is None else recall
    return rs.Survey(survey.age, recall, survey.lower, survey.upper, **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_data()


def band_at(collection, time):
    x, y = collection.get_paths()[0].vertices.T
    return y[x == time].min(), y[x == time].max()


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)


def test_every_plot_draws_on_the_axes_it_is_given(survey, fit):
    npmle, check, methods = rs.fit_npmle(survey), rs.check_recall(fit), rs.compare(survey)
    results = [fit, npmle, rs.bootstrap(npmle, 20, rng=1), rs.goodness_of_fit(fit), methods]
    results += [check, check.shares, check.doubling, rs.check_recall(npmle, [0])]
    figure, grid = plt.subplots(2, 5)
    plots = [*(result.plot for result in results), methods.plot_widths]
    for plot, ax in zip(plots, grid.ravel(), strict=True):
        assert plot(ax) is ax
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel() and legend(ax)
    assert plt.get_fignums() == [figure.number]
    assert figure.get_figheight() == plt.rcParams["figure.figsize"][1]
    render(ax)


@pytest.mark.parametrize("survival", [False, True])
def test_parametric_curve_and_band(fit, survival):
    ax = fit.plot(level=0.8, survival=survival)
    times, curve = line(ax, "Weibull, 80% interval")
    np.testing.assert_allclose(curve, (fit.sf if survival else fit.cdf)(times))
    limits = np.array(fit.cdf_ci(times[100], 0.8))
    assert band_at(ax.collections[0], times[100]) == pytest.approx(
        sorted(1 - limits if survival else limits)
    )


def test_boxes_cover_the_cells_and_arrows_mark_open_ends():
    ax = rs.turnbull([-np.inf, 2, 4, 6], [1, 2, 5, np.inf]).plot()
    times, curve = ax.lines[0].get_data()
    assert curve.tolist() == pytest.approx([0, 0.25, 0.5, 0.5, 0.75, 0.75, 0.75])
    boxes, *arrows = ax.collections
    found = [path.get_extents().extents for path in boxes.get_paths()]
    expected = [[times[0], 0, 1, 0.25], [4, 0.5, 5, 0.75], [6, 0.75, times[-1], 1]]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert [arrow.get_offsets()[0, 0] for arrow in arrows] == [times[0], times[-1]]
    assert not rs.turnbull([1, 2], [1, 2]).plot().collections


def test_bootstrap_shows_its_last_step_and_skips_infinite_times(survey, fit):
    times, curve = (
        rs.bootstrap(rs.turnbull([1, 2, 3], [1, 2, 3]), 20, rng=1).plot().lines[0].get_data()
    )
    assert times[-1] > times[-2] == 3 and curve[-2:].tolist() == [1, 1]
    result = rs.bootstrap(fit, 50, times=[12, np.inf, 10, 11], rng=1)
    ax = result.plot()
    assert line(ax, "estimate")[0].tolist() == [10, 11, 12]
    for collection, limits in zip(ax.collections, (result.cdf_ci(), result.band()), strict=True):
        assert band_at(collection, 12) == (limits.low[0], limits.high[0])


def test_a_regression_has_a_curve_for_each_group(survey):
    groups = np.where(np.arange(400) % 2, "a", ODD)
    fit = rs.fit_parametric(rebuilt(survey, covariates={"g": groups}), formula="g")
    ax = fit.plot()
    times, curve = line(ax, "g = a")
    np.testing.assert_allclose(curve, fit.cdf(times, covariates={"g": "a"}))
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), ax.lines[1].get_xdata())
    render(ax)
    assert "mine, g = a" in legend(fit.plot(label="mine"))
    assert legend(fit.plot(covariates={"g": "a"}, label="mine")) == ["mine", "95% pointwise"]


def test_a_continuous_covariate_needs_values(survey):
    fit = rs.fit_parametric(rebuilt(survey, covariates={"x": np.arange(400)}), formula="x")
    with pytest.raises(ValueError, match="pass covariates= with x"):
        fit.plot()
    assert legend(fit.plot(covariates={"x": [1, 300]})) == ["x = 1", "x = 300", "95% pointwise"]


def test_no_curve_is_drawn_without_an_estimate(survey):
    with pytest.warns(rs.IdentifiabilityWarning):
        nothing = rs.fit_parametric(rs.Intervals([1], [10]))
    with pytest.raises(ValueError, match="no estimate to draw"):
        nothing.plot()
    young = {"young": (survey.age < 8) & (survey.recall == "not_yet")}
    with pytest.warns(rs.IdentifiabilityWarning):
        fit = rs.fit_parametric(rebuilt(survey, covariates=young), formula="young")
    with pytest.raises(ValueError, match="groups with an estimate"):
        fit.plot()
    assert fit.plot(covariates={"young": False}).get_xlim()[1] < 20


def test_check_plots_show_their_tables(fit):
    check, test = rs.check_recall(fit, [0, 3, 6]), rs.goodness_of_fit(fit)
    ax = check.plot()
    elapsed, steps = line(ax, "none")
    assert elapsed.tolist() == [0, 3, 3, 6, 6, 9]
    np.testing.assert_array_equal(steps[::2], check.pieces.recall.probabilities["none"])
    elapsed, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, fit.recall.probabilities_at(elapsed)["exact"])
    np.testing.assert_array_equal(
        line(check.shares.plot(), "year")[1], check.shares.observed["year"]
    )
    times, curve = line(check.doubling.plot(survival=True), "2 pieces")
    np.testing.assert_allclose(curve, check.doubling.fits[2].sf(times))
    widths = [bar.get_width() for bar in test.plot().patches]
    np.testing.assert_allclose(widths, test.to_frame()["residual"])


def test_recall_with_covariates_is_drawn_as_its_mean(survey):
    data = rebuilt(survey, covariates={"x": np.arange(400) % 2})
    check = rs.check_recall(rs.fit_parametric(data, recall_formula="x"), [0, 4])
    fitted = check.plot().lines[0].get_ydata()[::2]
    np.testing.assert_allclose(fitted, check.to_frame()["fitted"][:2])


def test_comparison_plots(survey):
    result = rs.compare(survey, level=0.9)
    assert legend(result.plot()) == list(result.fits)
    ax = result.plot_widths()
    assert legend(ax) == [k for k in result.fits if "weibull" in k or "status" in k]
    times, widths = line(ax, "weibull binary")
    low, high = result.fits["weibull binary"].cdf_ci(times, 0.9)
    np.testing.assert_allclose(widths, high - low)
    assert legend(rs.compare(survey, n_resamples=5, rng=1).plot_widths()) == list(result.fits)


def test_labels_stay_plain_text(survey):
    fit = rs.fit_parametric(rebuilt(survey, np.where(survey.recall == "year", ODD, survey.recall)))
    check = rs.check_recall(fit)
    for result in (rs.goodness_of_fit(fit), check.pieces, check.shares):
        assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
        ax = result.plot()
        assert any(
            "<b>" in text for text in legend(ax) + [t.get_text() for t in ax.get_yticklabels()]
        )
        render(ax)


def test_a_missing_matplotlib_names_the_extra(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"recallsurv\[plot\]"):
        rs.goodness_of_fit(fit).plot()


@pytest.mark.parametrize(
    ("start", "negative"), [(0, False), (0.1, False), (None, False), (-2, True)]
)
def test_a_step_curve_goes_below_zero_only_where_its_windows_do(start, negative):
    ax = rs.turnbull([start, 4, 20], [0.5, 9, 30]).plot()
    assert (ax.lines[0].get_xdata().min() < 0) == (ax.get_xlim()[0] < 0) == negative
