"""`Auto`: its filters against the dense answer, and its forecasts of awkward series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxss
from jaxss import Auto, datasets, fit, fit_many
from jaxss.forecasting.automatic import filtering
from jaxss.forecasting.automatic.average import Average
from jaxss.forecasting.automatic.decomposition import system_of
from jaxss.forecasting.automatic.scales import Intermittent, Scale
from tests import oracle

AIRLINE = datasets.air_passengers()


@pytest.mark.parametrize("gaps", [(), (3, 4, 19)])
def test_each_model_is_filtered_as_the_dense_answer_says(gaps):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=20).cumsum(), rng.normal(size=(23, 1))
    y[list(gaps)] = np.nan
    average = Average(y, x, [4], [1.0], 3, True)
    structure, scale, seen = average.structure, average.scales[0], ~np.isnan(y)
    outlook, z = average.forecast(), np.r_[scale.within(y), [np.nan] * 3]
    column = (x - x[:20][seen].mean()) / x[:20][seen].std()
    for model in 0, 13, 30:
        plain = system_of(structure, model, 23)
        variances = filtering.forecast_variances(structure, gaps, 20, 3)[:, model]
        assert_allclose(variances, oracle.condition(plain, z).obs_cov[20:, 0, 0], rtol=1e-7)
        loadings = [row[:, model] for row in filtering.responses(structure, gaps, 20, 3)]
        assert_allclose([row @ row for row in loadings], variances)

        transition, shocks, start = (np.pad(a, (0, 1)) for a in (plain.transition, plain.state_cov, plain.initial_cov))
        transition[-1, -1], start[-1, -1] = 1, structure.ratios.effects[model]
        design, diffuse = np.dstack([plain.design, column[..., None]]), [True] + [False] * 7

        def at(size, design=design, parts=(transition, shocks, start), noise=plain.obs_cov, diffuse=diffuse):
            covs = size * parts[1], size * noise
            return oracle.condition(
                jaxss.StateSpace(parts[0], design, *covs, initial_cov=size * parts[2], diffuse=diffuse), z
            )

        exact, count = at(1), seen.sum() - 1
        assert_allclose(outlook.means[0] + outlook.departures[0, :, model], exact.obs_mean[20:, 0], rtol=1e-6)
        squares = 4 * (at(2).loglik - exact.loglik + count / 2 * np.log(2))
        assert average.logliks[0, model] == pytest.approx(at(squares / count).loglik - count * np.log(scale.unit))


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_a_scale_is_smooth_and_has_an_inverse_beyond_the_data(power):
    scale, y = Scale.of(power, np.array([2.0, 9.0])), np.geomspace(0.01, 1000, 4001)
    assert_allclose(scale.inverse(scale.forward(y)), y)
    assert np.abs(np.diff(np.log(np.diff(scale.forward(y)) / np.diff(y)))).max() < 0.01
    assert scale.inverse(np.array(-1e3)) > 0


def test_an_intermittent_distribution_has_the_moments_that_it_is_given():
    draws = Intermittent(np.array([0.2, 3, 50]), np.array([0.5, 2, 1]), False).sample(np.random.default_rng(0), 400_000)
    assert_allclose([draws.mean(0), draws.std(0)], [[0.2, 3, 50], [0.5, 2, 1]], rtol=0.015)


def test_it_beats_the_seasonal_naive_and_says_what_it_combined():
    result = fit(Auto(), AIRLINE)
    scores = result.evaluate(12, every=6).mean()
    assert scores["mase"] < 0.6 * scores["naive_mase"] and scores["crps"] < 0.6 * scores["naive_crps"]
    assert result.members()["weight"].idxmax() != "y" and result.params.sum() == pytest.approx(1)
    assert "combination of 509 structural models" in result.summary() and "logarithm of y" in result.summary()
    rolled = result.rolling_forecasts(2, first_date=-2)
    assert_allclose(rolled["median"][:2], fit(Auto(), AIRLINE[:-2]).forecast(2)["median"])
    for scale in 1e-9, 1e9:
        assert_allclose(fit(Auto(), scale * AIRLINE).forecast(3), scale * result.forecast(3), rtol=1e-6)
    assert list(fit(Auto(), AIRLINE, transform="log").members().index) == ["logarithm of y"]


def test_its_intervals_cover_random_walks():
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(45, 200)).cumsum(0))
    table = fit_many(Auto(), walks[:40]).forecast(5, level=0.9)
    inside = pd.Series(walks[40:].to_numpy().T.ravel(), table.index).between(table["lower"], table["upper"])
    assert 0.85 < inside.mean() < 0.95


@pytest.mark.parametrize(
    "y",
    [
        [5.0],
        [3, 3],
        [1, 2],
        [np.nan, 1, np.nan, 2, 4, np.nan],
        np.arange(20, 0, -1),
        [1e300, 2e300],
        [1, 1e6, 1, 9e6, 3],
    ],
)
def test_any_positive_series_gets_positive_and_finite_bounds(y):
    table = fit(Auto(period=4), y).forecast(8)
    assert np.isfinite(table).all(axis=None) and (table["lower"] > 0).all()
    assert ((table["lower"] < table["median"]) & (table["median"] < table["upper"])).all()


def test_counts_zeros_and_constants():
    counts = np.random.default_rng(0).poisson(0.5, 200)
    result = fit(Auto(), counts)
    table = result.forecast(3)
    assert_allclose(table["mean"], 0.5, atol=0.2)
    assert (table["lower"] == 0).all() and (table["upper"] == stats.poisson.ppf(0.975, 0.5)).all()
    assert set(np.unique(result.simulate(0, 3))) <= set(range(9)) and "whole numbers" in result.message
    for value in 0.0, 4.5, -2.0:
        assert (fit(Auto(period=12), [value] * 30).forecast(2) == value).all(axis=None)
    assert (fit(Auto(), AIRLINE.mask(np.arange(144) == 5, 0)).forecast(24)["lower"] >= 0).all()


def test_every_series_of_a_panel_gets_a_forecast(tmp_path):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=67)
    offer = pd.DataFrame({"a": rng.integers(2, size=67), "b": np.arange(67) > 62, "new": 0}, days, dtype=float)
    sales = (50 + 20 * offer + rng.normal(size=(67, 3)))[:60].assign(new=lambda frame: frame["new"][-1:])
    long = pd.concat({"sales": sales.stack(future_stack=True), "offer": offer.stack()}, axis=1).swaplevel()
    fits = fit_many(Auto(), long["sales"].dropna(), long[["offer"]], checkpoint=tmp_path / "work")
    table = fits.forecast(7, long[["offer"]])
    assert fits.converged.all() and np.isfinite(table).all(axis=None) and len(table) == 21
    assert_allclose(table.loc["a", "mean"], 50 + 20 * offer["a"][60:], atol=1.5)
    assert_allclose(table.loc["b", "mean"], 50, atol=1.5)
    assert fits["a"].coefficients().loc["offer", "estimate"] == pytest.approx(20, abs=1)
    assert "'offer' never varies" in fits.message["b"] and "b: The regressor" in fits.summary()
    alone = fit(Auto(), sales["a"], offer["a"].rename("offer"))
    assert_allclose(alone.forecast(7, offer["a"].rename("offer")), table.loc["a"])
    assert fit_many(Auto(), long["sales"].dropna(), long[["offer"]], checkpoint=tmp_path / "work").params.equals(
        fits.params
    )
    assert fit_many(Auto(regressors="offer"), sales, {"offer": offer}).params.equals(fits.params)


def test_a_scale_that_fails_leaves_the_others(monkeypatch):
    within = Scale.within
    monkeypatch.setattr(Scale, "within", lambda self, y: within(self, y) * (1e200 if self.power == 0 else 1))
    result = fit(Auto(), AIRLINE)
    assert list(result.members().index) == ["y", "square root of y"] and "logarithm of y failed" in result.message
    assert np.isfinite(result.forecast(3)).all(axis=None) and np.isfinite(result.simulate(0, 3)).all(axis=None)


def test_hourly_data_have_a_day_and_a_week_and_daily_data_a_year():
    rng, hours = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    pattern = 20 + 5 * np.sin(hours.hour * np.pi / 12) * np.where(hours.dayofweek < 5, 1, 0.2)
    errors = np.convolve(rng.normal(size=len(hours)), 0.2 * 0.9 ** np.arange(50))[: len(hours)]
    y = pd.Series(pattern + errors, hours).mask(np.arange(len(hours)) == 100)
    result = fit(Auto(), y[:-168])
    table, paths = result.forecast(168, stderr=True), result.simulate(0, 30, paths=4000)
    assert result.model.period == (24, 168) and np.abs(table["mean"] - pattern[-168:]).mean() < 0.4
    assert table["stderr"].iloc[0] < 0.7 * table["stderr"].iloc[23] and abs(result.residuals().autocorr()) < 0.2
    assert_allclose(paths.std(axis=1), table["stderr"][:30], rtol=0.1)
    assert np.corrcoef(paths.iloc[10], paths.iloc[11])[0, 1] > 0.7

    days = pd.date_range("2020-01-01", periods=900)
    pattern = 10 * np.sin(days.dayofyear * 2 * np.pi / 365.25) + 3 * (days.dayofweek == 0)
    y = pd.Series(pattern + rng.normal(size=900), days)
    assert np.abs(fit(Auto(), y[:780]).forecast(120)["mean"] - pattern[780:]).mean() < 1
    assert "too short for a season of 365.25" in fit(Auto(), y[:100]).message


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Auto(period=1.5), "rows in a cycle"),
        (lambda: Auto().fix(log_weight=1), "nothing to fix"),
        (lambda: fit(Auto(), AIRLINE, method="nuts"), "no likelihood to maximise"),
        (lambda: fit(Auto(), AIRLINE, searches=2), "no option"),
        (lambda: fit(Auto(), -AIRLINE, transform="log"), "zero or more"),
        (lambda: fit(Auto(), [np.nan] * 3), "too few"),
        (lambda: fit(Auto(), AIRLINE).aic, "use compare"),
        (lambda: fit(Auto(), AIRLINE).stderr, "no standard errors"),
        (lambda: jaxss.mle(Auto(), AIRLINE), "Use fit"),
    ],
)
def test_what_it_cannot_do_is_refused(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
