"""Maximum likelihood against published estimates and closed forms."""

import gc
import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import stats

import jaxss
from jaxss import Level, Model, Noise, Seasonal, StateSpace, Status, Trend, mle

pytestmark = pytest.mark.heavy

MODEL = Level() + Noise()
NILE = jaxss.datasets.nile().to_numpy()


def variances(estimate):
    return np.array([estimate.params["level_var"], estimate.params["noise_var"]])


def padded(values):
    """As long as the Nile series, so that nothing is compiled again."""
    return np.r_[values, np.full(100 - len(values), np.nan)]


def test_nile():
    got = mle(MODEL, NILE)
    assert got.converged and got.status == Status.OK and got.loglik == pytest.approx(-632.5456, abs=1e-4)
    np.testing.assert_allclose(variances(got), [1469.1, 15099], rtol=2e-4)


def test_seat_belt_variances(shared):
    folder = shared / "reference" / "seatbelts"
    expected = json.loads((folder / "expected.json").read_text())
    got = mle(Level() + Seasonal(12, form="trig") + Noise(), pd.read_csv(folder / "data.csv")["log_drivers"])
    for name, value in expected["mle"].items():
        assert got.params[name.replace("obs", "noise")] == pytest.approx(value, rel=expected["tolerance"]["mle_rel"])


@pytest.mark.parametrize(("unit", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
def test_units_and_offset_do_not_matter(unit, offset):
    plain, got = mle(MODEL, NILE), mle(MODEL, NILE * unit + offset)
    assert got.converged and got.loglik == pytest.approx(float(plain.loglik) - 99 * np.log(unit), abs=1e-6)
    np.testing.assert_allclose(variances(got), variances(plain) * unit**2, rtol=1e-4)


def test_a_variance_reaches_exactly_zero():
    got = mle(MODEL, padded([1.0, -1.0] * 20))
    assert (
        got.converged and got.params["level_var"] == 0 and got.params["noise_var"] == pytest.approx(40 / 39, rel=1e-5)
    )


@pytest.mark.parametrize("start", [(0, 1e4), (1e4, 0), (1e-3, 1e-3), (1e12, 1e10), (1e-2, 1e9)])
def test_wild_starts(start):
    got = mle(MODEL, NILE, start=dict(zip(MODEL.parameters, start, strict=True)))
    assert got.converged and got.loglik == pytest.approx(-632.5456, abs=1e-4)


def test_stopping_early_is_reported():
    got = mle(MODEL, NILE, max_iterations=1)
    assert not got.converged and got.iterations == 1 and "iteration limit" in got.message


@pytest.mark.parametrize(
    ("y", "message"),
    [([], "too few"), ([3.0], "too few"), ([4.5] * 30, "constant"), ([1.0, np.inf], "infinite")],
)
def test_hopeless_data_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        mle(MODEL, padded(y))


@pytest.mark.parametrize("offset", [3, 1e5, -1e8, 1e12])
def test_an_exact_fit_is_refused(offset):
    line = offset + 0.1 * np.arange(100)
    with pytest.raises(ValueError, match="fits it exactly"):
        mle(Trend() + Noise(), line)
    noise = 1e-11 * abs(line).max() * np.random.default_rng(0).normal(size=100)
    assert mle(Trend() + Noise(), line + noise).params["noise_var"] == pytest.approx(noise.var(), rel=0.3, abs=0)


def test_a_batch_equals_single_fits_and_survives_bad_series():
    rng = np.random.default_rng(0)
    good = (
        rng.normal(size=(60, 100)) * rng.random((60, 1)) * 3
        + rng.normal(size=(60, 100)).cumsum(1) * rng.random((60, 1)) ** 4
    )
    good[rng.random(good.shape) < 0.1] = np.nan
    bad = np.stack([padded([]), np.ones(100), padded([1, 2, np.inf])])
    got = jax.jit(jax.vmap(lambda y: mle(MODEL, y)))(np.r_[bad, good])
    assert got.status[:3].tolist() == [Status.TOO_FEW_OBSERVATIONS, Status.NO_VARIATION, Status.INVALID_DATA]
    assert got.converged[3:].all() and not got.converged[:3].any()
    np.testing.assert_allclose(got.loglik[3:], [mle(MODEL, y).loglik for y in good], atol=1e-9)
    # Each is a maximum within the constraints: the slope is zero inside, and points outwards at zero.
    params = jax.tree.map(lambda value: value[3:], got.params)
    slopes = jax.jit(jax.vmap(jax.grad(MODEL.loglik)))(params, good)
    for name, value in params.items():
        assert np.abs(slopes[name] * value).max() < 1e-3 and (slopes[name][value == 0] <= 0).all()
    assert (params["level_var"] == 0).sum() > 5


def test_nothing_compiles_after_the_first_fit(caplog):
    rng = np.random.default_rng(0)
    mle(MODEL, NILE)
    gc.collect()
    held = len(jax.live_arrays())
    with jax.log_compiles():
        for _ in range(30):
            mle(Level() + Noise(), np.where(rng.random(100) < 0.1, np.nan, rng.normal(size=100).cumsum()))
    gc.collect()
    assert "Compiling" not in caplog.text and len(jax.live_arrays()) <= held


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), pytest.param(optax.lbfgs(), marks=pytest.mark.slow)])
def test_any_optax_optimiser(optimizer):
    got = mle(MODEL, NILE, optimizer=optimizer)
    assert got.converged and got.loglik == pytest.approx(-632.5456, abs=1e-4)
    assert mle(MODEL, padded([1.0, -1.0] * 20), optimizer=optimizer).params["level_var"] == 0


def test_float32():
    got = mle(Trend() + Seasonal(12) + Noise(), np.log(jaxss.datasets.air_passengers().to_numpy(np.float32)))
    assert got.converged and got.loglik.dtype == np.float32 and got.loglik == pytest.approx(229.3666, abs=0.02)


def test_the_estimate_can_be_differentiated():
    step = np.random.default_rng(0).normal(size=100)

    def outcome(h):
        estimate = mle(MODEL, NILE + h * step)
        return jnp.stack([estimate.params["noise_var"], estimate.loglik])

    np.testing.assert_allclose(jax.jit(jax.jacrev(outcome))(0.0), (outcome(2.0) - outcome(-2.0)) / 4, rtol=2e-3)


def test_a_users_model_with_every_kind_of_constraint():
    """Independent draws whose maximum is in closed form: the sample covariance, and least squares."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    y = (
        (x @ [0.5, 0.3, 0.2, 0.7, -0.3, 3])[:, None]
        + np.array([5e3, 0])
        + rng.normal(size=(200, 2)) @ [[1, 0.5], [0, 1]]
    )

    def build(params, x):
        weights = jnp.concatenate([params["shares"][:1], params["gain"][None], params["shares"][1:2]])
        signal = x @ jnp.concatenate([weights, params["ar"], params["plain"][None]])
        intercept = signal[:, None] + params["mean"]
        return StateSpace(0.0, np.zeros((2, 1)), 0.0, params["cov"], obs_intercept=intercept, initial_cov=0.0)

    kinds = {"shares": jaxss.Simplex(3), "gain": jaxss.Interval(0, 1), "ar": jaxss.Stationary(2), "plain": 1.0}
    got = mle(Model(build, kinds | {"mean": jaxss.Real(2, units=1), "cov": jaxss.Covariance(2)}), y, x)
    centred, inputs, cov = y - y.mean(0), x - x.mean(0), np.eye(2)
    for _ in range(50):
        weights = np.linalg.solve(cov, np.ones(2))
        slopes = np.linalg.lstsq(inputs, centred @ weights / weights.sum())[0]
        cov = np.cov((centred - (inputs @ slopes)[:, None]).T, bias=True)
    assert got.converged
    np.testing.assert_allclose(got.params["cov"], cov, atol=1e-4)
    np.testing.assert_allclose(
        np.r_[got.params["gain"], got.params["ar"], got.params["plain"]], slopes[[1, 3, 4, 5]], atol=1e-4
    )


def test_every_parameter_fixed():
    got = mle(MODEL.fix(level_var=1469.1, noise_var=15099.0), NILE)
    assert got.converged and got.iterations == 0 and got.loglik == pytest.approx(-632.5456, abs=1e-4)


def test_a_loading_does_not_start_on_its_saddle_point():
    def build(params, x):
        return StateSpace(0.9, params["loading"], 1.0, params["noise_var"], initial_cov=1 / 0.19)

    model = Model(build, {"loading": jaxss.Real(), "noise_var": jaxss.Positive()})
    y = (NILE - NILE.mean()) / 100
    got = mle(model, y)
    assert got.converged and got.loglik > stats.norm.logpdf(y, 0, y.std()).sum() + 10
