import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs


def test_logistic_gives_the_probabilities_of_the_2021_paper():
    case_ii = rs.LogisticRecall(
        {"none": -2, "month": -1, "year": -0.4}, {"None": 0.05, "month": 0.3, "year": 0.02}
    )
    printed = {"exact": 0.28, "month": 0.46, "year": 0.21, "none": 0.05}
    assert case_ii.probabilities_at(5) == pytest.approx(printed, abs=0.005)
    assert case_ii.probabilities_at([1e6])["month"] == [1]


def test_exponential():
    assert_allclose(rs.ExponentialRecall(4).probabilities_at([0, 4])["none"], [0, 1 - np.exp(-1)])


def test_a_knot_belongs_to_the_piece_that_it_starts():
    model = rs.PiecewiseRecall([0, 0.3], {"none": [0.25, 0.5]})
    chances = model.probabilities_at([0, 0.29, 0.3, 0.7 - 0.4, 1e9])
    assert_array_equal(chances["none"], [0.25, 0.25, 0.5, 0.5, 0.5])
    assert_array_equal(chances["exact"], 1 - chances["none"])


@pytest.mark.parametrize(
    "model",
    [
        rs.LogisticRecall(),
        rs.LogisticRecall({"none": 1}),
        rs.ExponentialRecall(),
        rs.PiecewiseRecall([0]),
    ],
)
def test_a_model_with_values_left_out_has_no_probabilities(model):
    with pytest.raises(ValueError, match="left to estimate"):
        model.probabilities_at(1)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rs.PiecewiseRecall([1, 2]), "first knot must be 0"),
        (lambda: rs.PiecewiseRecall([0, 2, 2]), "increasing"),
        (lambda: rs.PiecewiseRecall(range(1000)), "limit"),
        (lambda: rs.PiecewiseRecall(None, {"none": [0.5]}), "need the knots"),
        (lambda: rs.PiecewiseRecall([0, 1], {"none": [0.5]}), "1 values for 2 pieces"),
        (lambda: rs.PiecewiseRecall([0], {"none": [0.7], "exact": [0.7]}), "more than 1"),
        (lambda: rs.PiecewiseRecall([0], {"none": [np.nan]}), "between 0 and 1"),
        (lambda: rs.PiecewiseRecall([0, 1], {"none": [0.5, 0.2]}, monotone=True), "decreases"),
        (lambda: rs.ExponentialRecall(0), "positive"),
        (lambda: rs.LogisticRecall({"exact": 1}), "reference"),
        (lambda: rs.LogisticRecall({"not yet": 1}), "not a kind of answer"),
        (lambda: rs.LogisticRecall({"none": 1, "NONE": 2}), "twice"),
        (lambda: rs.LogisticRecall(slopes={"none": np.inf}), "finite"),
        (lambda: rs.ExponentialRecall(1).probabilities_at(-1), "negative"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
