"""What every engine does, seen through the one `Fit`. The parameters are fixed, so that no estimator compiles."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Censored, Level, MarkovRegression, Model, Noise, Positive, StateSpace
from jaxss.inference.engine import Engine
from jaxss.results.estimation import Estimation
from jaxss.results.kinds import result_of
from jaxss.results.solution import Solution
from jaxss.series.data import as_data

pytestmark = pytest.mark.heavy

N, PATHS = 30, 20_000
RNG = np.random.default_rng(0)
Y = pd.Series(RNG.poisson(6, N + 1), pd.period_range("2000Q1", periods=N + 1, freq="Q"), float).mask(
    np.arange(N + 1) == 9
)
MOVES = np.array([[0.9, 0.1], [0.3, 0.7]])


def switching(params, x):
    calm = jaxss.stationary(StateSpace(0.6, 1.0, params["var"], 1.0, obs_intercept=6.0))
    return jaxss.SwitchingSystem([calm, calm.replace(obs_cov=9.0, obs_intercept=4.0)], MOVES)


def nonlinear(params, x):
    move, observe = (lambda state, *_: 0.7 * state), (lambda state, *_: 6 + state + 0.02 * jnp.sin(state))
    return jaxss.NonlinearSystem(move, observe, params["var"], 4.0, initial_mean=0.0, initial_cov=1.0)


LEVEL = {"level_var": 0.3, "noise_var": 5.0}
CASES = {
    "KalmanEngine": (Level() + Noise(), LEVEL),
    "CensoredEngine": (Level() + Noise(), LEVEL),
    "LaplaceEngine": (Level() + jaxss.Poisson(), {"level_var": 0.01}),
    "LinearisingEngine": (Model(nonlinear, {"var": Positive()}), {"var": 1.0}),
    "KimEngine": (Model(switching, {"var": Positive()}), {"var": 1.0}),
    "ConditionalEngine": (jaxss.VAR(1, series=1), {"mean": [6], "ar": [[[0.5]]], "innovation_cov": [[4]]}),
    "DriftingEngine": (
        jaxss.DriftingVAR(1, series=1),
        {"intercept_var": [0.1], "ar_var": [[[1e-4]]], "innovation_cov": [[5]]},
    ),
    "SmoothingEngine": (jaxss.ETS("MNN", period=4), {"alpha": 0.2, "initial_level": 6.0, "innovation_var": 0.1}),
    "AverageEngine": (
        jaxss.Auto(period=4, regressors=()),
        {"plain_weight": 0.3, "root_weight": 0.4, "log_weight": 0.3},
    ),
    "HamiltonEngine": (
        MarkovRegression(2, 1),
        {"transition_probs": MOVES, "mean": [5, 9], "ar": [0.5], "noise_var": 4},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def result(request):
    model, params = CASES[request.param]
    y = Y[:N]
    if request.param == "CensoredEngine":
        y = Censored(y.mask(np.arange(N) == 4, -np.inf), y)
    method = "ols" if request.param == "ConditionalEngine" else "mle"
    estimation = Estimation(method, {k: np.array(v, float) for k, v in params.items()}, None, 0, 0, N, {})
    held = model if request.param == "AverageEngine" else model.fix(**params)
    found = result_of(Solution(held, as_data(y, None, model.regressor_names), estimation))
    assert type(found.solution.engine).__name__ == request.param
    return found


def test_every_engine_is_here():
    def concrete(kind):
        own = {kind.__name__} if not kind.__abstractmethods__ and kind.__module__.startswith("jaxss") else set()
        return own.union(*map(concrete, kind.__subclasses__()))

    for name in jaxss.__all__:
        getattr(jaxss, name)
    assert concrete(Engine) == {*CASES, "FactorEngine"}


def test_the_factor_engine_which_needs_two_series_reports_what_kalmans_does(monkeypatch, tmp_path):
    y = pd.DataFrame({"a": Y, "b": Y + np.random.default_rng(1).normal(size=N + 1)})
    params = {"mean": [6, 6], "loadings": [[1.0], [0.8]], "factor_ar": [[[0.5]]], "idiosyncratic_var": [2, 3]}
    model = jaxss.DynamicFactor(1, constant=True).fix(**params)

    def reports(engine):
        found = jaxss.fit(model, y[:N])
        assert type(found.solution.engine).__name__ == engine
        found.save(tmp_path / engine)
        forecasts = [each.forecast(3) for each in (found, found.append(y[N:]), jaxss.load(tmp_path / engine))]
        return found.loglik, *forecasts, found.components(), found.evaluate(2, refit=False)

    own = reports("FactorEngine")
    monkeypatch.setattr(jaxss.DynamicFactor, "reporting_engine", lambda self, engine, params: engine)
    for found, expected in zip(own, reports("KalmanEngine"), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_simulated_paths_have_the_distribution_that_is_forecast(result):
    table, paths = result.forecast(3, stderr=True), result.simulate(0, 3, paths=PATHS)
    assert list(table.index) == list(paths.index) == list(pd.period_range("2007Q3", periods=3, freq="Q"))
    assert (abs(paths.mean(axis=1) - table["mean"]) < 4 * table["stderr"] / PATHS**0.5).all()
    np.testing.assert_allclose(paths.std(axis=1), table["stderr"], rtol=0.03)
    predictive, slack = result.solution.forecast(3, None)[1], 4 * 0.5 / PATHS**0.5
    median = predictive.quantile(0.5)
    assert (predictive.cdf(median) >= 0.5 - 1e-6).all() and (predictive.cdf(median - 1) < 0.5).all()
    for draws in paths.to_numpy().T, predictive.sample(RNG, PATHS)[:, 0, :, 0]:
        np.testing.assert_allclose((draws <= median[0, :, 0]).mean(0), predictive.cdf(median)[0, :, 0], atol=slack)


def test_a_rolling_forecast_one_step_ahead_is_the_fitted_value(result):
    rolled, fitted = result.rolling_forecasts(2, refit=False).xs(1, level="step"), result.fitted()
    if isinstance(result, jaxss.AutoFit):  # It weighs its models again at each origin.
        assert (
            abs(rolled["mean"].to_numpy() - fitted["mean"][20:]) < (fitted["upper"] - fitted["mean"])[20:] / 4
        ).all()
        fitted["mean"] = rolled.set_index("date")["mean"]
    np.testing.assert_allclose(rolled["mean"], fitted["mean"][20:], rtol=1e-9)
    scores = result.evaluate(2, refit=False)
    assert scores.loc[1, "rmse"] == pytest.approx(np.sqrt(((Y[20:N] - fitted["mean"][20:]) ** 2).mean()))
    assert list(scores["count"]) == [10, 9]


def test_it_appends_summarises_and_saves(result, tmp_path):
    longer = result.append(Y[N:])
    assert type(longer) is type(result) and longer.nobs == result.nobs + 1 and longer.loglik < result.loglik
    assert f"{result.loglik:.3f}" in result.summary() and np.isfinite(result.components().to_numpy()[11:]).all()
    assert result.residuals().isna()["2002Q2"] and np.isfinite(result.diagnostics()["p_value"]).all()
    result.save(tmp_path / "a.fit")
    again = jaxss.load(tmp_path / "a.fit", result.model if isinstance(result.model, Model) else None)
    assert type(again) is type(result) and again.forecast(3).equals(result.forecast(3))
