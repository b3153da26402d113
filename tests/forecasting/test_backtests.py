"""Scores from a rolling origin, for one series and for many, and `compare`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxss import Auto, Level, Noise, compare, datasets, fit, fit_many
from jaxss.inference.predictive import GaussianMixture
from jaxss.inference.transforms import BoxCox, Transformed
from jaxss.results.statistics.evaluation import diebold_mariano

MODEL = Level() + Noise()
Y = datasets.nile().astype(float).set_axis(pd.period_range("1990Q1", periods=100, freq="Q"))


def crps(distribution, y):
    low, high = distribution.ppf([1e-10, 1 - 1e-10])
    return (
        integrate.quad(lambda v: distribution.cdf(v) ** 2, low, y)[0]
        + integrate.quad(lambda v: distribution.sf(v) ** 2, y, high)[0]
    )


@pytest.mark.parametrize("window", [None, 90])
def test_the_scores_are_those_of_separate_fits(window):
    found = fit(MODEL, Y).evaluate(5, first_date=-9, every=4, level=[0.5, 0.9], window=window).loc[5]
    rows = []
    for stop in 91, 95:
        past, actual = Y[:stop][-(window or stop) :], Y.iloc[stop + 4]
        normal = stats.norm(*fit(MODEL, past).forecast(5, stderr=True).iloc[-1, :2])
        scale, naive, (lower, upper) = past.diff(4).abs().mean(), past.iloc[-4], normal.interval(0.5)
        winkler = upper - lower + 4 * max(lower - actual, actual - upper, 0)
        rows.append(
            {
                "mase": abs(actual - normal.mean()) / scale,
                "smape": 200 * abs(actual - normal.mean()) / (actual + normal.mean()),
                "coverage_50": float(lower < actual < upper),
                "interval_score_50": winkler,
                "msis_50": winkler / scale,
                "crps": crps(normal, actual),
                "naive_mase": abs(actual - naive) / scale,
                "naive_crps": crps(stats.norm(naive, np.sqrt(2 * (past.diff(4) ** 2).mean())), actual),
            }
        )
    expected = pd.DataFrame(rows).mean()
    assert_allclose(found[expected.index], expected, rtol=1e-4)
    assert found["count"] == 2 and "coverage_90" in found


def test_the_crps_of_other_distributions_is_their_integral():
    one, y = np.ones(1), np.array([2.0])
    skewed = Transformed(GaussianMixture.of([(0.2 * one, 0.25 * one)]), BoxCox(0))
    assert skewed.crps(y) == pytest.approx(crps(stats.lognorm(0.5, scale=np.exp(0.2)), 2), rel=1e-3)
    drawn = GaussianMixture.of([(np.zeros(400), np.ones(400))] * 2).crps(np.full(400, 2.0))
    assert drawn.mean() == pytest.approx(crps(stats.norm(), 2), rel=0.01)


def test_several_levels_are_each_level():
    result = fit(MODEL, Y)
    both = result.forecast(2, level=[0.8, 0.975])
    assert list(both) == ["mean", "lower_80", "upper_80", "lower_97.5", "upper_97.5"]
    assert_allclose(both.iloc[:, :3], result.forecast(2, level=0.8))
    for options, cause in ({"level": [0.8, 95]}, "probability"), ({"window": 9, "refit": False}, "needs refit"):
        with pytest.raises(ValueError, match=cause):
            result.evaluate(**options)


def test_a_panel_is_scored_as_each_series_is():
    series = {"a": Y, "b": Y[30:].mask(np.arange(70) == 68), "short": Y[:3]}
    fits, options = fit_many(Auto(), series), {"first_date": -4, "every": 2}
    with pytest.warns(UserWarning, match="scores of 1 of 3 series are missing"):
        table, whole = fits.evaluate(2, **options), fits.evaluate(2, by_step=False, **options)
    for name in "ab":
        pd.testing.assert_frame_equal(table.loc[name], fit(Auto(), series[name]).evaluate(2, **options))
        assert whole.loc[name, "mase"] == pytest.approx(
            np.average(table.loc[name, "mase"], weights=table.loc[name, "count"])
        )
    assert list(whole["count"]) == [4, 3]


def test_diebold_and_marianos_test_has_its_size_and_is_a_t_test_one_step_ahead():
    shocks = np.random.default_rng(0).normal(size=(2000, 63))
    assert_allclose(diebold_mariano(shocks[0], 1), stats.ttest_1samp(shocks[0], 0)[:2])
    rejected = [diebold_mariano(np.convolve(row, np.ones(4), "valid"), 4)[1] < 0.1 for row in shocks]
    assert 0.08 < np.mean(rejected) < 0.14  # Harvey, Leybourne and Newbold find it a little oversized.


def test_fits_are_compared_on_what_they_share():
    level, logs = fit(MODEL, Y), fit(MODEL, Y[10:-2], transform="log")
    options = {"first_date": "2010Q1", "refit": False}
    table = compare([level, logs], steps=1, **options)
    errors = [each.rolling_forecasts(**options).eval("actual - mean").to_numpy()[:18] for each in (level, logs)]
    assert list(table["count"]) == [18, 18] and table["naive_mase"].nunique() == 1
    assert_allclose(table["rmse"], np.sqrt(np.mean(np.square(errors), 1)))
    assert_allclose(table.iloc[1][["dm_statistic", "p_value"]], stats.ttest_rel(errors[1] ** 2, errors[0] ** 2)[:2])
    fitted = level.fitted(stderr=True)[11:-2]
    assert_allclose(
        table["aic"], [4 - 2 * stats.norm.logpdf(Y[11:-2], fitted["mean"], fitted["stderr"]).sum(), logs.aic]
    )
    for fits, cause in ([level, fit(MODEL, np.log(Y))], 'transform="log"'), ([level], "two fits"), ([MODEL], "results"):
        with pytest.raises((ValueError, TypeError), match=cause):
            compare(fits)


def test_panels_are_compared_by_their_series():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(24, 8)) + np.tile([9, 0, -9, 0], 6)[:, None])
    panels = {period: fit_many(Auto(period=period), frame) for period in (1, 4)}
    table = compare(panels, 4, first_date=-4, every=4)
    assert table.loc[4, "dm_statistic"] < 0 and table.loc[4, "p_value"] < 0.001
    assert table.loc[4, "mase"] == pytest.approx(panels[4].evaluate(4, first_date=-4, every=4)["mase"].mean())
