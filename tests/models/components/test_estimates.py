"""Maximum likelihood finds the components' parameters with no help."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxss
from jaxss import Cycle, Inputs, Intervention, Level, Noise, Regression, Seasonal, Trend, mle

pytestmark = pytest.mark.heavy


def test_seat_belt_law(shared):
    expected = json.loads((shared / "reference/seatbelts/expected.json").read_text())
    data = pd.read_csv(shared / "reference/seatbelts/data.csv", index_col=0, parse_dates=True)
    y, plain = data["log_drivers"], Level() + Seasonal(12, form="trig") + Noise()
    estimate = mle(plain, y)
    for name, value in expected["mle"].items():
        assert estimate.params[name.replace("obs", "noise")] == pytest.approx(
            value, rel=expected["tolerance"]["mle_rel"]
        )

    model = plain + Regression("log_petrol_price") + Intervention("1983-02", name="law")
    x = model.inputs(y.index, data)
    np.testing.assert_array_equal(x[:, 1], data["law"])
    estimate = mle(model, y, data[["log_petrol_price"]])
    assert estimate.loglik == pytest.approx(expected["check"]["with_regressors"]["mle_loglik"] + 7 * np.log(2 * np.pi))
    filtered = jax.jit(lambda params: jaxss.filter(model.system(params, x), y.to_numpy()))(estimate.params)
    published = expected["with_regressors"]
    np.testing.assert_allclose(filtered.filtered_mean[-1, -2:], list(published["coefficients"].values()), atol=1e-4)
    stderr = np.sqrt(np.diag(filtered.filtered_cov[-1])[-2:])
    np.testing.assert_allclose(stderr, list(published["std_errors"].values()), atol=1e-4)


def test_regressors_may_dominate_or_have_any_units():
    rng = np.random.default_rng(0)
    model = Level() + Regression("a", dynamics="random_walk") + Inputs("b", into="level") + Noise()
    (a, b, noise), (level, coef) = rng.normal(size=(3, 150)), rng.normal(size=(2, 150)).cumsum(1)
    y, pushed = 0.5 * level + 0.3 * coef * a + noise, np.r_[0, b.cumsum()[:-1]]
    base = mle(model, y, {"a": a, "b": b})
    assert base.converged and 0.03 < base.params["a_var"] < 0.27
    dominated = mle(model, y + 1e6 * a + 1e5 * pushed, {"a": a, "b": b})
    assert dominated.converged and dominated.loglik == pytest.approx(float(base.loglik), abs=1e-6)
    assert dominated.params["b_level_coef"] - 1e5 == pytest.approx(float(base.params["b_level_coef"]), abs=1e-4)
    for c in 1e9, 1e-9:
        scaled = mle(model, y, {"a": c * a, "b": b / c})
        assert scaled.converged and scaled.loglik == pytest.approx(float(base.loglik) - np.log(c), abs=1e-6)
        assert scaled.params["a_var"] * c * c == pytest.approx(float(base.params["a_var"]), rel=1e-4)


@pytest.mark.slow
def test_cycles_are_found_at_any_period_even_if_they_never_fade():
    rng, model, t = np.random.default_rng(1), Level() + Cycle() + Noise(), np.arange(200)
    for period in 3.3, 9, 31:
        base = 0.1 * rng.normal(size=200).cumsum() + 0.5 * rng.normal(size=200)
        shocks = 0.5 * rng.normal(size=(600, 2)) @ [1, 1j]
        cycle = lfilter([1], [1, -0.95 * np.exp(2j * np.pi / period)], shocks).real[-200:]
        truth = {"level_var": 0.01, "noise_var": 0.25, "cycle_var": 0.25, "cycle_period": period, "cycle_damping": 0.95}
        estimate = mle(model, base + cycle)
        assert estimate.converged and estimate.loglik >= model.loglik(truth, base + cycle)
        assert estimate.params["cycle_period"] == pytest.approx(period, rel=0.2)
        steady = mle(model, base + np.sin(2 * np.pi * t / period))
        assert steady.converged and steady.params["cycle_period"] == pytest.approx(period, rel=0.02)


@pytest.mark.slow
def test_two_cycles_come_apart():
    t = np.arange(200)
    y = np.sin(2 * np.pi * t / 5) + 2 * np.sin(2 * np.pi * t / 23) + 0.5 * np.random.default_rng(2).normal(size=200)
    params = mle(Cycle() + Cycle(name="other") + Noise(), y).params
    np.testing.assert_allclose(sorted([params["cycle_period"], params["other_period"]]), [5, 23], rtol=0.02)


@pytest.mark.slow
def test_free_coefficients_pass_one():
    rng = np.random.default_rng(3)
    y = lfilter([1], [1, -1.04], np.r_[5, rng.normal(size=99)]) + rng.normal(size=100)
    estimate = mle(Level(damped="free") + Noise(), y)
    assert estimate.converged and estimate.params["level_damping"] == pytest.approx(1.04, abs=0.01)
    y = lfilter([1], [1, -0.8], rng.normal(size=300)).cumsum() + rng.normal(size=300)
    estimate = mle(Trend(damped=True) + Noise(), y)
    assert estimate.converged and estimate.params["slope_damping"] == pytest.approx(0.8, abs=0.12)


@pytest.mark.slow
def test_fit_gets_past_the_false_peak_of_the_unlogged_airline_series():
    result = jaxss.fit(Trend() + Seasonal(12) + Noise(), jaxss.datasets.air_passengers())
    false_peak = {"level_var": 710.0, "slope_var": 0.0, "seasonal_var": 0.0, "noise_var": 0.0}
    assert result.params["slope_var"] > 10
    assert result.loglik > result.model.loglik(false_peak, jaxss.datasets.air_passengers()) + 2
