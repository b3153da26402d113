import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxss import datasets, franzini_harvey

PUBLISHED = {
    12: (0.384, 0.437),
    16: (0.314, 0.447),
    20: (0.265, 0.465),
    24: (0.229, 0.485),
    28: (0.201, 0.504),
    32: (0.180, 0.523),
    36: (0.162, 0.540),
    40: (0.148, 0.555),
}


@pytest.mark.parametrize("n", PUBLISHED)
def test_the_published_table(n):
    test = franzini_harvey(np.random.default_rng(0).normal(size=n), period=4)
    np.testing.assert_allclose([test.variance_ratio, test.critical_value], PUBLISHED[n], atol=1e-3)


@pytest.mark.parametrize("slope", [False, True])
def test_statistic_equals_generalised_least_squares_from_the_state_form(slope):
    rng, n = np.random.default_rng(1), 30
    y, x, seen = rng.normal(size=n).cumsum(), rng.normal(size=n), ~np.isin(np.arange(n), [3, 17, 18])
    transition = np.array([[1, 1, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, -1, -1, -1], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]])
    rows = np.array([[1, 0, 1, 0, 0] @ np.linalg.matrix_power(transition, k) for k in range(n)])
    shocks = np.diag([1, slope, 1, 0, 0])
    w = [[sum(rows[a - j] @ shocks @ rows[b - j] for j in range(min(a, b) + 1)) for b in range(n)] for a in range(n)]
    w, design = np.array(w)[seen][:, seen], np.column_stack([rows, x])[seen]
    residual = np.eye(seen.sum()) - design @ np.linalg.pinv(design)
    ratio = np.trace(residual) / np.trace(residual @ w)
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(w)) + ratio * w))
    expected = np.linalg.lstsq(whiten @ design, whiten @ y[seen])[1][0] / (y[seen] @ residual @ y[seen])
    test = franzini_harvey(np.where(seen, y, np.nan), x, period=4, slope=slope)
    np.testing.assert_allclose([test.statistic, test.variance_ratio], [expected, ratio], rtol=1e-9)


def test_p_values_are_uniform_when_the_components_are_fixed():
    rng, t = np.random.default_rng(2), np.arange(35)
    tests = [franzini_harvey(t + 9 * np.sin(t % 7) + rng.normal(size=35), period=7) for _ in range(40)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.05
    assert all((test.p_value < 0.05) == (test.statistic < test.critical_value) for test in tests)


def test_air_travel_does_not_have_fixed_components():
    assert franzini_harvey(np.log(datasets.air_passengers())).p_value < 1e-6


@pytest.mark.parametrize(
    ("y", "period", "message"),
    [
        (np.arange(20.0), 4, "exactly a straight line"),
        (np.arange(6.0) ** 2, 4, "at least 7 observations"),
        (np.arange(20.0) ** 2, 4.5, "whole number"),
        (pd.Series(np.arange(20.0)), None, "no dates"),
    ],
)
def test_refusals(y, period, message):
    with pytest.raises(ValueError, match=message):
        franzini_harvey(y, period=period)
