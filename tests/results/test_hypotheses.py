"""Wald's test and the likelihood ratio, on a regression where both have a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxss
from jaxss import Inputs, Level, Noise

N = 60
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 3)), columns=list("abc"))
Y = X @ [1.0, 0.2, 0.0] + RNG.normal(size=N)
MODEL = Inputs(list("abc")) + Noise()


def squares(columns):
    return np.linalg.lstsq(columns, Y)[1][0]


@pytest.fixture(scope="module")
def full():
    return jaxss.fit(MODEL, Y, X)


def test_both_are_their_textbook_functions_of_the_sums_of_squares(full):
    small = jaxss.fit(MODEL.fix(b_coef=0.0, c_coef=0.0), Y, X)
    ratio, wald = full.likelihood_ratio_test(small), full.wald_test(["b_coef", "c_coef"])
    assert ratio == small.likelihood_ratio_test(full) and wald == full.wald_test({"b_coef": 0, "c_coef": 0})
    assert ratio.statistic == pytest.approx(N * np.log(squares(X[["a"]]) / squares(X)), rel=1e-6)
    assert wald.statistic == pytest.approx(N * (squares(X[["a"]]) / squares(X) - 1), rel=1e-4)
    for test in ratio, wald:
        assert test.df == 2 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2)) and not test.note


def test_a_frame_of_weights_tests_a_combination(full):
    found = full.wald_test(pd.DataFrame({"b_coef": [1], "a_coef": [-1]}))
    tied = np.column_stack([X["a"] + X["b"], X["c"]])
    assert found.df == 1 and found.statistic == pytest.approx(N * (squares(tied) / squares(X) - 1), rel=1e-4)


def test_a_variance_of_zero_is_noted_as_a_bound():
    model = Level() + Noise()
    free, flat = (jaxss.fit(each, jaxss.datasets.nile()) for each in (model, model.fix(level_var=0.0)))
    assert "level_var on a bound" in free.likelihood_ratio_test(flat).note
    assert "level_var on a bound" in free.wald_test("level_var").note


def test_what_cannot_be_tested_is_refused(full):
    for call, message in [
        (lambda: full.wald_test("d_coef"), "no parameter 'd_coef'"),
        (lambda: full.wald_test({}), "at least one"),
        (lambda: full.wald_test(pd.DataFrame({"a_coef": [1, 2]})), "not independent"),
        (lambda: jaxss.fit(MODEL.fix(b_coef=0.0, c_coef=0.0), Y, X).wald_test("b_coef"), "fixed or tied"),
        (lambda: full.likelihood_ratio_test(full), "neither restricts"),
        (lambda: full.likelihood_ratio_test(jaxss.fit(MODEL, Y + 1, X)), "same values"),
        (lambda: full.likelihood_ratio_test(jaxss.fit(Level() + Noise(), Y)), "do not compare"),
        (lambda: full.likelihood_ratio_test(MODEL), "a result of fit"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
