import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxss
from jaxss import MarkovRegression

pytestmark = pytest.mark.heavy

HAMILTON = MarkovRegression(regimes=2, order=4)


@pytest.fixture(scope="module")
def growth(shared):
    return pd.read_csv(shared / "reference/hamilton-1989/data.csv", index_col=0, parse_dates=True)["gnp_growth"]


@pytest.fixture(scope="module")
def result(growth):
    return jaxss.fit(HAMILTON, growth)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-4, 0), (1e6, 1e9)])
def test_default_starts_reach_hamiltons_maximum_in_any_units(shared, growth, result, scale, offset):
    expected = json.loads((shared / "reference/hamilton-1989/expected.json").read_text())
    found = jaxss.fit(HAMILTON, scale * growth + offset)
    assert found.converged
    assert_allclose(found.loglik + 131 * np.log(scale), expected["loglik"], atol=1e-4)
    params = {name: found.params[name] for name in ("transition_probs", "ar")}
    params |= {"mean": (found.params["mean"] - offset) / scale, "sigma": np.sqrt(found.params["noise_var"]) / scale}
    for name, value in expected["params"].items():
        assert_allclose(params[name], value, atol=1e-3)
    assert_allclose(found.probabilities(), result.probabilities(), atol=1e-3)


def test_errors_probabilities_and_durations(shared, result):
    expected = json.loads((shared / "reference/hamilton-1989/expected.json").read_text())["std_errors_hessian"]
    assert_allclose(np.diag(result.stderr["transition_probs"]), [expected["stay_0"], expected["stay_1"]], rtol=1e-3)
    assert_allclose([*result.stderr["mean"], *result.stderr["ar"]], expected["mean"] + expected["ar"], rtol=1e-3)
    states = pd.read_csv(shared / "reference/hamilton-1989/expected-states.csv", index_col=0, parse_dates=True).dropna()
    assert_allclose(result.probabilities().loc[states.index, 1], states["smoothed_prob_1"], atol=1e-4)
    assert_allclose(result.durations(), [1 / 0.245327, 1 / 0.095915], rtol=1e-3)
    assert result.nobs_effective == result.residuals().count() == 131
    assert abs(result.residuals().std() - 1) < 0.05
    assert_allclose(result.components()["mean"], result.probabilities() @ result.params["mean"])
    bands, probs = result.components(stderr=True), result.probabilities()
    assert list(bands) == ["mean", "mean_stderr", "mean_lower", "mean_upper"]
    assert_allclose(bands["mean_stderr"], np.ptp(result.params["mean"]) * np.sqrt(probs[0] * probs[1]), atol=1e-7)
    assert "expected duration" in result.summary()
    assert result.diagnostics().loc["ljung_box", "p_value"] > 0.05


def test_forecasts_match_a_plain_simulation(result, growth):
    rng, paths = np.random.default_rng(0), 200_000
    mean, ar, moves = (np.asarray(result.params[name]) for name in ("mean", "ar", "transition_probs"))
    # Simulate the last nine regimes from the chain, and weight them by the last five densities that they imply.
    regimes = [(rng.random(paths) < result.probabilities("filtered").iloc[-13, 1]).astype(int)]
    for _ in range(12 + 3):
        regimes.append((rng.random(paths) < moves[regimes[-1], 1]).astype(int))
    deviations, sd = list(growth.to_numpy()[-13:, None] - mean[regimes[:13]]), np.sqrt(result.params["noise_var"])
    weights = np.exp(-0.5 * sum(((deviations[t] - ar @ deviations[t - 4 : t][::-1]) / sd) ** 2 for t in range(4, 13)))
    for _ in range(3):
        deviations.append(ar @ deviations[:-5:-1] + sd * rng.normal(size=paths))
    future, weights = deviations[13:] + mean[regimes[13:]], weights / weights.sum()

    forecast = result.forecast(3, level=0.9, stderr=True)
    assert forecast.index[0] == pd.Timestamp("1985-01-01")
    assert result.forecast("1985-07", level=0.9, stderr=True).equals(forecast)
    assert_allclose(forecast["mean"], future @ weights, atol=0.02)
    assert_allclose(forecast["stderr"] ** 2, future**2 @ weights - (future @ weights) ** 2, atol=0.03)
    assert_allclose((future < forecast[["lower"]].to_numpy()) @ weights, 0.05, atol=0.005)
    assert_allclose((future < forecast[["upper"]].to_numpy()) @ weights, 0.95, atol=0.005)
    last = result.probabilities().iloc[-1]
    assert_allclose(result.forecast_probabilities(3).iloc[-1], last @ np.linalg.matrix_power(moves, 3))
    assert_allclose(result.append([np.nan]).forecast(2)["mean"], forecast["mean"][1:])
    assert_allclose(result.append([0.5]).fitted(stderr=True).iloc[-1, :2], forecast[["mean", "stderr"]].iloc[0])


def test_saving_and_plots(result, tmp_path):
    result.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(jaxss.load(tmp_path / "fit").probabilities(), result.probabilities())
    assert [axes.get_title("left") for axes in result.plot().axes] == ["Gnp growth", "Probability of regime 0"]
    assert len(result.plot_forecast(3).axes) == 1
    pyplot.close("all")


def test_a_constant_regressor_is_refused(growth):
    with pytest.raises(ValueError, match="constant already"):
        jaxss.fit(MarkovRegression(regressors="one"), growth, np.ones(len(growth)))


@pytest.fixture(scope="module")
def simulated():
    """Two regimes whose slope and variance differ, with a driver that holds the second in place."""
    rng, n = np.random.default_rng(0), 400
    x = pd.DataFrame(rng.normal(size=(n + 2, 2)), pd.period_range("1990-01", periods=n + 2, freq="M"), ["a", "driver"])
    regimes = [0]
    for driver in x["driver"][1:n]:
        regimes.append(int(rng.logistic() > (2.5 if regimes[-1] == 0 else -2.5 - 1.5 * driver)))
    regimes = np.array(regimes)
    y = 2 * regimes + np.array([1, -1])[regimes] * x["a"][:n] + np.array([0.5, 1])[regimes] * rng.normal(size=n)
    return y.rename("y").mask(np.arange(n) % 50 == 7), x, regimes


def test_regressors_gaps_and_moving_probabilities(simulated):
    y, x, regimes = simulated
    model = MarkovRegression(switching=["mean", "variance", "a"], regressors="a", transition_regressors="driver")
    found = jaxss.fit(model, y, x)
    assert_allclose(
        [found.params[name] for name in ("mean", "a_coef", "noise_var")], [[0, 2], [1, -1], [0.25, 1]], atol=0.2
    )
    assert_allclose(found.params["driver_transition"], [[0], [-1.5]], atol=0.7)
    assert (found.probabilities().idxmax(axis=1) == regimes).mean() > 0.93
    assert found.durations()[1].corr(x["driver"], "spearman") > 0.999
    assert_allclose(found.transition_probs().loc[x.index[5]].sum(axis=1), 1)
    assert found.forecast(2, x).index.equals(x.index[-2:])


@pytest.mark.slow
def test_nuts_keeps_the_regimes_in_order(growth):
    model, key = MarkovRegression(), jax.random.key(0)
    y = growth + 3 * (np.arange(len(growth)) // 20 % 2)
    found = jaxss.fit(model, y, method="nuts", key=key, warmup=200, draws=150, chains=2)
    assert (np.diff(found.posterior.samples["mean"]) > 0).all()
    assert_allclose(found.params["mean"], [y[y == growth].mean(), y[y != growth].mean()], atol=0.15)
    assert_allclose(found.durations(), 20, rtol=0.5)
    assert found.forecast(2).eval("(lower < mean) & (mean < upper)").all()


@pytest.mark.slow
def test_a_switching_state_space_model_reaches_kim_and_nelsons_estimates(shared):
    y = pd.read_csv(shared / "reference/kim-1994/data.csv", index_col=0, parse_dates=True)["gnp_growth"]
    expected = json.loads((shared / "reference/kim-1994/expected.json").read_text())

    def build(params, x):
        transition = jax.numpy.stack([params["ar"], np.array([1.0, 0.0])])
        cycle = jaxss.stationary(
            jaxss.StateSpace(transition, [[1.0, -1.0]], params["var"], 0.0, selection=[[1.0], [0.0]])
        )
        drifts = params["low"], params["low"] + params["jump"]
        return jaxss.SwitchingSystem([cycle.replace(obs_intercept=drift) for drift in drifts], params["moves"])

    kinds = {"ar": jaxss.Stationary(2), "var": jaxss.Positive(), "moves": jaxss.Simplex((2, 2))}
    model = jaxss.Model(build, kinds | {"low": jaxss.Real(units=1), "jump": jaxss.Positive(units=1)})
    found = jaxss.fit(model, y)
    # Their estimates leave the first 22 terms out of the likelihood, so they are near this maximum but below it.
    assert found.converged and 0 < found.loglik - expected["check"]["loglik_all_steps"] < 5
    assert_allclose(found.params["low"] + found.params["jump"], expected["obs_intercept"][1][0], atol=0.2)
    assert found.probabilities().idxmax(axis=1)[["1965-01-01", "1982-01-01"]].tolist() == [1, 0]
    cycle = found.components()
    assert_allclose(cycle["state_0"][:-1], cycle["state_1"][1:], atol=0.5)
    assert found.forecast(2).eval("(lower < mean) & (mean < upper)").all()


@pytest.mark.slow
def test_the_example_dates_the_deep_recessions(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/regimes_business_cycle.py"))
    recession = example["main"](["--figure", str(tmp_path / "figure.png")]).probabilities()[0]
    assert (recession[["1975-01-01", "1982-01-01", "2008-10-01"]] > 0.9).all()
    assert (recession["1993":"1999"] < 0.1).all()
    assert (tmp_path / "figure.png").exists()
    pyplot.close("all")
