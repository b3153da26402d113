"""The front's own arithmetic, against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import signal, stats
from statsmodels.stats import diagnostic, stattools
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

from jaxss._compile.sizes import length_class
from jaxss.inference.predictive import GaussianMixture
from jaxss.results.outputs import plots
from jaxss.results.statistics.diagnostics import CUSUM_5_PERCENT, PERIODOGRAM_5_PERCENT, residual_tests


@pytest.mark.parametrize("seed", range(3))
def test_residual_tests_equal_statsmodels(seed):
    errors = np.random.default_rng(seed).standard_t(6, 80 + seed)
    found = residual_tests(np.concatenate([[np.nan] * 3, errors]), 12, 2)[["statistic", "p_value"]]
    np.testing.assert_allclose(found.loc["ljung_box"], diagnostic.acorr_ljungbox(errors, [12], model_df=2).iloc[0])
    np.testing.assert_allclose(found.loc["normality"], stattools.jarque_bera(errors)[:2])
    np.testing.assert_allclose(found.loc["heteroskedasticity"], tuple(breakvar_heteroskedasticity_test(errors))[:2])
    np.testing.assert_allclose(found.loc["durbin_watson", "statistic"], stattools.durbin_watson(errors))


def test_the_tests_keep_their_size_with_gaps_and_see_a_shift():
    rng = np.random.default_rng(0)
    samples = np.where(rng.random((600, 300)) < 0.3, np.nan, rng.normal(size=(600, 300)))
    tables = [residual_tests(errors, 10, 0) for errors in samples]
    rejected = np.mean([table["p_value"] < 0.05 for table in tables], 0)
    np.testing.assert_allclose(rejected, 0.05, atol=0.027)  # Three standard errors.
    assert all((t.at["cusum", "statistic"] > CUSUM_5_PERCENT) == (t.at["cusum", "p_value"] < 0.05) for t in tables)
    assert residual_tests(samples[0] + (np.arange(300) > 150), 10, 0).at["cusum", "p_value"] < 1e-3


@pytest.mark.parametrize("n", [8, 41, 200])
def test_the_periodogram_test_is_kolmogorovs_on_scipys_periodogram(n):
    errors = np.random.default_rng(n).normal(size=n)
    power = signal.periodogram(errors if n % 2 else errors[1:])[1][1:]
    distance = stats.kstest((power.cumsum() / power.sum())[:-1], "uniform").statistic
    statistic, chance, _ = residual_tests(errors, 4, 0).loc["periodogram"]
    assert chance == pytest.approx(stats.kstwobign.sf(statistic))
    # The distance at which it would reject at 5% has that exact chance, even with the fewest residuals.
    assert stats.kstwo.sf(distance * PERIODOGRAM_5_PERCENT / statistic, len(power) - 1) == pytest.approx(
        0.05, abs=0.005
    )


@pytest.mark.parametrize("period", [2, 4, 12])
def test_the_periodogram_finds_a_seasonal_and_its_period(period):
    errors = np.random.default_rng(0).normal(size=240) + 1.5 * np.cos(2 * np.pi * np.arange(240) / period)
    found = residual_tests(errors, 10, 0).loc["periodogram"]
    assert found["p_value"] < 1e-3 and float(found["detail"].split()[-1]) == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize("seasonal", [0, 1])
def test_the_plotted_periodogram_crosses_its_limits_when_the_test_rejects(seasonal):
    errors = np.random.default_rng(0).normal(size=120) + seasonal * np.sin(np.arange(120))
    page = plots.residuals(errors, pd.RangeIndex(120), 10)
    shares, lower, upper = (line.get_ydata() for line in page.axes[4].lines)
    pyplot.close(page)
    crosses = ((shares[1:-1] < lower) | (shares[1:-1] > upper)).any()
    assert crosses == (residual_tests(errors, 10, 0).at["periodogram", "p_value"] < 0.05) == seasonal


def test_the_bands_of_a_mixture_hold_their_probability():
    rng = np.random.default_rng(0)
    means, deviations = rng.normal(size=(7, 5)) * 3, rng.exponential(size=(7, 5))
    found = GaussianMixture(means, deviations).summaries(0.9, stderr=True)
    np.testing.assert_allclose(stats.norm.cdf(found["lower"], means, deviations).mean(0), 0.05, atol=1e-5)
    np.testing.assert_allclose(stats.norm.cdf(found["upper"], means, deviations).mean(0), 0.95, atol=1e-5)
    np.testing.assert_allclose(found["stderr"] ** 2, (means**2 + deviations**2).mean(0) - means.mean(0) ** 2)


def test_lengths_fall_into_a_few_classes_that_waste_little():
    sizes = np.array([length_class(rows) for rows in range(1, 3000)])
    rows = np.arange(1, 3000)
    assert (rows <= sizes).all() and (sizes <= np.where(rows <= 320, np.maximum(2 * rows, 40), 1.25 * rows)).all()
    assert all(length_class(size) == size for size in set(sizes.tolist())) and len(set(sizes)) < 20
