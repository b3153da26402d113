"""The weights, the calendar and the tests, each against an independent calculation."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxss import x11_adjust
from jaxss.seasonal.x11.trading_day import calendar
from jaxss.seasonal.x11.weights import SEASONAL_REACHES, STABLE, henderson, musgrave, seasonal_weights, trend_candidates
from tests.seasonal.x11.census import padded, random_series


@pytest.mark.parametrize("length", [5, 13, 23, 101])
def test_henderson_weights_are_the_smoothest_that_pass_cubics(length):
    third = np.diff(np.eye(length + 6), 3, axis=0)[:, 3:-3]
    powers = np.vander(np.linspace(-1, 1, length), 4, increasing=True)
    smooth = np.linalg.solve(third.T @ third, powers)
    expected = smooth @ np.linalg.solve(powers.T @ smooth, [1, 0, 0, 0])
    np.testing.assert_allclose(henderson(length), expected, atol=1e-9)


def test_musgrave_weights_are_the_published_ones():
    published = [-0.092, -0.058, 0.012, 0.120, 0.244, 0.353, 0.421]
    np.testing.assert_allclose(musgrave(henderson(13), 7, 3.5), published, atol=5e-4)


def test_all_weights_sum_to_one():
    for table, reach in zip(seasonal_weights()[:STABLE], SEASONAL_REACHES, strict=False):
        np.testing.assert_allclose(table[[*range(reach), -1]].sum(1), 1)
    for period in (4, 12):
        np.testing.assert_allclose(trend_candidates(period, None)[1].sum(-1), 1)


@pytest.mark.parametrize(("period", "freq"), [(12, "M"), (4, "Q")])
def test_calendar_across_two_century_years(period, freq):
    dates = jax.jit(lambda year: (lambda c: (c.days, c.contrasts()))(calendar(year, 110, period, float)))(1895)
    days = pd.date_range("1895-01-01", "2004-12-31")
    counts = pd.crosstab(days.to_period(freq), days.day_of_week).to_numpy()
    np.testing.assert_array_equal(dates[0], counts.sum(1))
    np.testing.assert_array_equal(dates[1], counts[:, :6] - counts[:, 6:])


def test_seasonality_tests_equal_scipys():
    y = random_series(np.random.default_rng(3), 43, 4)
    result = jax.device_get(x11_adjust(padded(y, 4), period=4, first_date=(2001, 3)))
    quarters = [result.tables["d8"][:43][i::4] for i in range(4)]
    tests = result.quality.tests
    for test, expected in [(tests.stable, stats.f_oneway), (tests.kruskal_wallis, stats.kruskal)]:
        np.testing.assert_allclose([test.statistic, test.p_value], expected(*quarters), rtol=1e-9)


def test_p_values_and_verdict_can_be_traced():
    tests = x11_adjust(padded(random_series(np.random.default_rng(3), 43, 4), 4), period=4).quality.tests

    def figures(tests):
        return tests.moving.p_value, tests.kruskal_wallis.p_value, tests.identifiable

    np.testing.assert_allclose(jax.jit(figures)(tests), figures(tests), rtol=1e-9)


@pytest.mark.parametrize(("size", "verdict"), [(0.0, 0), (0.55, 1), (3.0, 2)])
def test_the_three_verdicts(size, verdict):
    noise = np.random.default_rng(0).normal(size=240)
    y = 100 + noise + size * np.sin(np.arange(240) * np.pi / 6)
    assert x11_adjust(padded(y, 12), period=12).quality.tests.identifiable == verdict
