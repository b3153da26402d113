"""Estimating a user's own nonlinear model, and what `fit` reports of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import Model, NonlinearSystem, Positive, StateSpace

pytestmark = pytest.mark.unoptimised
DATES = pd.period_range("2000-01", periods=43, freq="M")


def growth(params, x):
    """Fresh lambdas that close over the traced parameters, as users write them."""
    return NonlinearSystem(
        lambda state, _, push: params["rate"] * jnp.sin(state) + push,
        lambda state, _, push: jnp.exp(state / 2) - push,
        0.1,
        params["noise_var"],
        initial_mean=0.0,
        initial_cov=0.5,
        inputs=x,
    )


MODEL = Model(growth, {"rate": 0.5, "noise_var": Positive()})
X = np.cos(np.arange(43.0))


def data(seed=0):
    rng, state, y = np.random.default_rng(seed), 0.0, []
    for push in X[:40]:
        y.append(np.exp(state / 2) - push + 0.2 * rng.normal())
        state = 0.8 * np.sin(state) + push + 0.1**0.5 * rng.normal()
    return pd.Series(y, DATES[:40]).mask(np.arange(40) == 7)


@pytest.mark.slow
def test_fit_reports_what_the_verbs_give(tmp_path):
    y = data()
    result = jaxss.fit(MODEL, y, X[:40])
    assert result.converged and "Ljung" in str(result.summary())
    assert (np.abs(result.params - [0.8, 0.04]) < 3 * result.stderr).all()

    system = MODEL.system(result.params, X[:40])
    filtered, smoothed = jaxss.filter(system, y), jaxss.smooth(system, y)
    assert_allclose(result.loglik, filtered.loglik)
    assert_allclose(result.states()["state_0"], smoothed.mean[:, 0])
    assert_allclose(result.components()["signal"], np.exp(smoothed.mean[:, 0] / 2) - X[:40])
    assert_allclose(result.residuals(), filtered.standardized_innovation[:, 0])
    assert_allclose(result.residuals("prediction"), filtered.innovation[:, 0])

    expected, table = jaxss.forecast(system.replace(inputs=X), y, 3), result.forecast(3, X[40:])
    assert table.index.equals(DATES[40:])
    assert_allclose(table["mean"], expected.mean[:, 0])
    assert_allclose(table["upper"] - table["mean"], 1.959964 * np.sqrt(expected.cov[:, 0, 0]), rtol=1e-6)

    # A forecast from an earlier origin is linearised along its own path, and not about later data.
    rolling = result.rolling_forecasts(3, first_date=DATES[37], refit=False).loc[DATES[36], "mean"]
    hidden = jaxss.filter(system, y.where(np.arange(40) < 37))
    assert_allclose(rolling, np.exp(hidden.predicted_mean[37:, 0] / 2) - X[37:40])

    # Paths follow the functions themselves.
    rng, first = np.random.default_rng(0), result.simulate(0, 3, X[40:], paths=4000).iloc[0]
    last = rng.normal(filtered.filtered_mean[-1, 0], filtered.filtered_cov[-1, 0, 0] ** 0.5, 100_000)
    state = rng.normal(result.params["rate"] * np.sin(last) + X[39], 0.1**0.5)
    assert abs(first.mean() - (np.exp(state / 2) - X[40]).mean()) < 4 * first.std() / 4000**0.5

    result.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(jaxss.load(tmp_path / "fit.json", model=MODEL).forecast(3, X[40:]), table)


def level(params, _):
    return StateSpace(1.0, 1.0, params["var"], 0.1, initial_cov=1.0)


def nonlinear_level(params, _):
    return NonlinearSystem(lambda x, *_: x, lambda x, *_: x, params["var"], 0.1, initial_mean=0.0, initial_cov=1.0)


def test_mle_maps_over_series_and_finds_the_linear_models_peak():
    batch, model = np.array([data(0), data(1)]), Model(nonlinear_level, {"var": Positive()})
    found = jax.vmap(lambda y: jaxss.mle(model, y))(batch)
    assert found.converged.all()
    value_and_score = jax.jit(jax.value_and_grad(lambda var, y: jaxss.loglik(level({"var": var}, None), y)))
    for var, loglik, y in zip(found.params["var"], found.loglik, batch, strict=True):
        assert_allclose(value_and_score(var, y), [loglik, 0], atol=1e-4)


@pytest.mark.slow
def test_nuts_gives_the_posterior_that_quadrature_does():
    from numpyro.distributions import Uniform

    y, model = data().to_numpy(), MODEL.fix(noise_var=0.04)
    options = {"priors": {"rate": Uniform(0, 2)}, "warmup": 150, "draws": 400, "chains": 1}
    posterior, grid = jaxss.nuts(jax.random.key(0), model, y, X[:40], **options), np.linspace(0, 2, 200)
    weights = jax.nn.softmax(jax.vmap(lambda rate: model.loglik({"rate": rate}, y, X[:40]))(grid))
    draws = posterior.samples["rate"]
    assert abs(draws.mean() - weights @ grid) < 4 * draws.std() / posterior.ess["rate"] ** 0.5


def test_what_needs_a_linear_model_refuses():
    y, model = data().to_numpy(), Model(nonlinear_level, {"var": Positive()})
    with pytest.raises(TypeError, match=r"needs a linear Gaussian model, but .* builds a NonlinearSystem"):
        jaxss.em(model, y)
    with pytest.raises(TypeError, match=r"need.* a linear Gaussian"):
        jaxss.fit(model, jaxss.Censored(np.where(y < 0, -np.inf, y), np.maximum(y, 0)))
