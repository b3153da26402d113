"""The programs for a class of sizes give the likelihood, the gradient and the maximum of the traced functions."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import ARMA, SARIMAX, Cycle, Intervention, Level, Model, Noise, Positive, Regression, Seasonal, Trend
from jaxss._compile import programs
from jaxss._compile.interpreter import interpret
from jaxss.estimate.by_size import estimator, evaluators
from jaxss.estimate.by_size.evaluators import evaluator_of
from jaxss.estimate.objective import Objective, checked_inputs
from tests.compiling import compilations, quick_jit

pytestmark = pytest.mark.heavy

RNG = np.random.default_rng(3)
Y = np.log(jaxss.datasets.air_passengers())
GAPS = Y.where(~np.isin(np.arange(144), [0, 7, 60, 61, 143]))
X = pd.DataFrame(RNG.normal(size=(144, 3)), Y.index, ["a", "b", "c"])
AIRLINE = SARIMAX((0, 1, 1), (0, 1, 1, 12))


def hidden_autoregression(params, x):
    transition = jnp.array([[params["ar"][0], 1], [params["ar"][1], 0]])
    system = jaxss.StateSpace(transition, np.eye(1, 2), params["var"], 0.01, selection=np.eye(2, 1))
    return jaxss.stationary(system).replace(obs_intercept=5 + (0 if x is None else params["var"] * x[:, :1]))


def two_series(params, _x):
    return jaxss.StateSpace(1.0, jnp.array([[1.0], [params["loading"]]]), params["var"], jnp.diag(params["noises"]))


OWN = Model(hidden_autoregression, {"ar": jaxss.Stationary(2), "var": Positive()})
CASES = {
    "differences": (Trend() + Seasonal(4) + Noise(), Y.where(np.arange(144) > 2), None),
    "arima": (SARIMAX((2, 1, 1), (1, 0, 1, 4), constant=True, regressors=["a", "b"]), Y, X),
    "entry fixed": (SARIMAX((3, 1, 0)).fix(**{"ar[1]": 0.1}), Y, None),
    "arima with gaps": (SARIMAX((2, 1, 1), (0, 0, 1, 4), constant=True, regressors="a"), GAPS, X),
    "structural": (Level() + Cycle() + ARMA(1, 1) + Regression(["a", "c"]) + Noise(), GAPS, X),
    "bounded and tied": ((Trend() + Noise()).bound(noise_var=(1e-4, 1)).tie(slope_var=("level_var", 0.1)), GAPS, None),
    "no tape": (OWN, GAPS, X.to_numpy()),
    "two series": (Model(two_series, {"loading": 1.0, "var": Positive(), "noises": Positive(2)}), X[["a", "b"]], None),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_its_gradient_are_those_of_the_states(name):
    model, y, x = jax.device_get(checked_inputs(*CASES[name]))
    scales, starts, *_ = interpret(estimator.prepared, model, y, x, {}, count=1)
    objective, points = Objective(model, y, x, scales), starts + 0.1 * RNG.normal(size=(3, starts.shape[1]))

    def by_states(free):
        return jaxss.loglik(model.system_at(objective.params(free), x), y)

    plain = quick_jit(jax.value_and_grad(by_states))
    values, gradients = evaluator_of(objective, preconditioned=False, calls=3).at(points)
    for point, value, gradient in zip(points, values, gradients, strict=True):
        expected = jax.device_get(plain(point))
        assert value == pytest.approx(expected[0], rel=1e-10)
        np.testing.assert_allclose(gradient, expected[1], rtol=1e-7, atol=1e-8 * np.abs(expected[1]).max())


def test_the_maximum_is_that_of_mle_with_its_exact_zero():
    model = Trend() + Seasonal(12) + Noise()
    ours, theirs = (search(model, Y, searches=3) for search in (estimator.mle_by_size, jaxss.mle))
    assert ours.loglik == pytest.approx(float(theirs.loglik), abs=1e-8) and ours.converged
    assert ours.params["slope_var"] == theirs.params["slope_var"] == 0


def test_more_searches_than_lanes_all_run():
    found = [jaxss.fit(OWN, Y[:40], searches=count) for count in (1, 35)]
    assert found[1].converged and found[1].loglik >= found[0].loglik - 1e-9


def report(model, y, x=None):
    result = jaxss.fit(model, y[:-4], x)
    return result.summary(), result.forecast(4, x), result.components(), result.fitted(), result.states("filtered")


def test_a_new_model_of_a_known_size_compiles_nothing():
    report(AIRLINE, Y)
    structural = Level() + Seasonal(12) + Noise()
    with compilations() as names:
        report(SARIMAX((1, 1, 0), (0, 1, 1, 12)), Y[:101])
        report(AIRLINE, GAPS)
        report(SARIMAX((0, 1, 1), constant=True, regressors=["b", "c"]), Y, X)
        report(Level() + Seasonal(4, name="quarter") + Noise(), Y)
        report(structural.fix(noise_var=1e-4).bound(level_var=(0, 1)), Y)
        for date in "1953-04", "1957-01":
            report(structural + Intervention(date) + Regression("a"), GAPS, X)
    assert not names


@pytest.mark.parametrize(("patience", "count"), [(np.inf, 0), (0, 1)], ids=["in NumPy", "compiled"])
def test_a_users_model_compiles_at_most_its_build_once_for_a_class_of_lengths(monkeypatch, patience, count):
    monkeypatch.setattr(evaluators, "_COMPILING", patience)
    report(AIRLINE, Y)
    model = Model(lambda params, x: hidden_autoregression(params, x), OWN.declare())
    with compilations() as names:
        for rows in 100, 144:
            jaxss.fit(model, GAPS[:rows], X[:rows], searches=1).summary()
    assert len(names) == count


def test_a_build_that_mixes_the_rows_of_x_sees_no_padding(monkeypatch):
    monkeypatch.setattr(evaluators, "_COMPILING", 0)
    model = Model(lambda params, x: hidden_autoregression(params, x - x.mean(0)), OWN.declare())
    result = jaxss.fit(model, Y[:30], X[:30], searches=1)
    assert result.loglik == pytest.approx(result.solution.engine.total_loglik(), abs=1e-9)


def test_a_model_that_is_fitted_very_often_gets_its_own_program(monkeypatch):
    monkeypatch.setattr(estimator, "_REPEATS", estimator.Ledger(seconds=0, uses=2))
    model, found = Level() + Noise(), []
    jaxss.fit(AIRLINE, Y)
    for _ in range(4):
        with compilations() as names:
            found.append((jaxss.fit(model, Y[:30]).loglik, len(names)))
    logliks, counts = zip(*found, strict=True)
    assert counts[:2] == (0, 0) and counts[3] == 0 and np.ptp(logliks) < 1e-9
    assert any(request.function.__name__ == "maximise" for request in programs._loaded)


def test_threads_do_not_share_their_work():
    def loglik(rows):
        return jaxss.fit(AIRLINE, Y[:rows]).loglik

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(loglik, range(100, 106))) == list(map(loglik, range(100, 106)))
