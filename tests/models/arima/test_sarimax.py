import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import jaxss
from jaxss import SARIMAX, Noise, mle
from jaxss.models.parameters.dynamics import Invertible
from tests.models.dense import arma_cov, diffuse_loglik, with_gaps

pytestmark = pytest.mark.heavy

N = 40
FULL = SARIMAX((2, 1, 1), (1, 1, 1, 4), constant=True, regressors=["price"])
PARAMS = {
    "mean": 0.3,
    "price_coef": -1.5,
    "ar": np.array([0.5, -0.3]),
    "ma": np.array([0.4]),
    "seasonal_ar": np.array([0.6]),
    "seasonal_ma": np.array([-0.7]),
    "innovation_var": 1.7,
}
Y, X = np.random.default_rng(0).normal(size=(2, N)).cumsum(1)


def dense_distribution(params, x):
    """FULL's mean, covariance and diffuse directions, the last being the response to the five values before y."""
    n, differencing = len(x), np.convolve([1, -1], [1, 0, 0, 0, -1])
    ar = np.convolve(np.r_[1, -params["ar"]], np.r_[1, 0, 0, 0, -params["seasonal_ar"]])
    ma = np.convolve(np.r_[1, params["ma"]], np.r_[1, 0, 0, 0, params["seasonal_ma"]])
    integrate = np.tril(toeplitz(lfilter([1], differencing, np.eye(n)[0])))
    mean = params["price_coef"] * x + integrate.sum(1) * params["mean"]
    return mean, integrate @ arma_cov(ar, ma, params["innovation_var"], n) @ integrate.T, integrate[:, :5]


def dense_loglik(params, y):
    mean, cov, flat = dense_distribution(params, X)
    return diffuse_loglik(y - mean, cov, flat)


GAPS = {"none": (), "ends": (0, 1, 2, 36, 37, 38, 39), "inside": (17, 18, 30), "while diffuse": (1, 3, 39)}
traced = jax.jit(jax.value_and_grad(lambda params, y: FULL.loglik(params, y, X)))


@pytest.mark.parametrize("gaps", GAPS)
def test_likelihood_and_gradient_are_the_dense_ones(gaps):
    y = with_gaps(Y, *GAPS[gaps])
    expected = dense_loglik(PARAMS, y)
    assert FULL.loglik(PARAMS, y, {"price": X}) == pytest.approx(expected, abs=1e-8)
    value, gradient = traced(PARAMS, y)
    assert value == pytest.approx(expected, abs=1e-8)
    for name, at in PARAMS.items():
        step = 1e-5 * np.arange(1, np.size(at) + 1).reshape(np.shape(at))
        up, down = (dense_loglik(PARAMS | {name: at + sign * step}, y) for sign in (1, -1))
        assert (np.asarray(gradient[name]) * step).sum() == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-10), name


def test_forecasts_are_of_y_itself():
    y = with_gaps(Y, 17)[:-3]
    found = jaxss.forecast(jax.jit(FULL.system)(PARAMS, X), y, 3)
    mean, cov, flat = dense_distribution(PARAMS, X)
    seen = np.flatnonzero(~np.isnan(y))
    bordered = np.block([[cov[seen][:, seen], flat[seen]], [flat[seen].T, np.zeros((5, 5))]])
    right = np.vstack([cov[seen, -3:], flat[-3:].T])
    weights = np.linalg.solve(bordered, right)
    np.testing.assert_allclose(found.mean[:, 0], mean[-3:] + weights[:-5].T @ (y[seen] - mean[seen]), rtol=1e-8)
    np.testing.assert_allclose(found.cov[:, 0, 0], np.diag(cov[-3:, -3:] - weights.T @ right), rtol=1e-8)


@pytest.mark.parametrize(("p", "q"), [(0, 0), (3, 0), (0, 2), (1, 4), (3, 1)])
def test_every_shape_of_arma_process(p, q):
    rng = np.random.default_rng(10 * p + q)
    ar, ma = (np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, size))) for size in (p, q))
    params = {name: value for name, value in {"ar": -ar[1:], "ma": ma[1:]}.items() if len(value)}
    found = SARIMAX((p, 0, q)).loglik(params | {"innovation_var": 0.8}, Y)
    assert found == pytest.approx(diffuse_loglik(Y, arma_cov(ar, ma, 0.8, N)), abs=1e-8)


def test_traced_values_that_are_invalid_give_minus_infinity():
    assert traced(PARAMS | {"ar": np.array([0.9, 0.3])}, Y)[0] == -np.inf
    assert traced(PARAMS, np.where(np.arange(N) == 9, np.inf, Y))[0] == -np.inf
    assert traced(PARAMS, Y * np.nan)[0] == 0


def test_start_variance_near_a_unit_root():
    model, params = SARIMAX((1, 0, 0)), {"ar": np.array([0.999999]), "innovation_var": 1.0}
    assert jax.jit(model.system)(params).initial_cov[0, 0] == pytest.approx(500000.25, abs=1e-3)
    errors = Y[1:] - 0.999999 * Y[:-1]
    expected = -0.5 * (N * np.log(2 * np.pi) + np.log(500000.25) + Y[0] ** 2 / 500000.25 + errors @ errors)
    assert model.loglik(params, Y) == pytest.approx(expected, abs=1e-8)


def test_stationary_model_of_a_random_walk():
    y = np.random.default_rng(1).normal(size=200).cumsum()
    estimate = mle(SARIMAX((2, 0, 2)), y)
    assert estimate.converged
    assert np.abs(np.roots(np.r_[1, -estimate.params["ar"]])).max() < 1
    assert estimate.loglik > diffuse_loglik(y, arma_cov([1, -0.98], [1], 1.0, 200))


def test_moving_average_converges_on_the_unit_circle():
    model, on_the_circle = SARIMAX((0, 1, 1)), 0
    for y in np.random.default_rng(2).normal(size=(12, N)):

        def profile(theta, w=np.diff(y)):  # noqa: B008
            cov = toeplitz(np.r_[1 + theta**2, theta, np.zeros(N - 3)])
            return -diffuse_loglik(w, cov * (w @ np.linalg.solve(cov, w)) / len(w))

        estimate = mle(model, y)
        best = min(profile(-1.0), minimize_scalar(profile, bounds=(-1, 1)).fun)
        assert estimate.converged and estimate.loglik >= -best - 1e-7
        assert estimate.params["ma"][0] >= -1
        on_the_circle += estimate.params["ma"][0] < -0.9999
    assert on_the_circle >= 5


def test_moving_average_coordinates_never_leave_the_invertible_region():
    kind = Invertible(3)
    values = jax.jit(jax.vmap(lambda free: kind.constrain(free, 1)))(np.random.default_rng(3).normal(size=(50, 3)) * 5)
    assert max(np.abs(np.roots(np.r_[1, value])).max() for value in values) <= 1
    again = jax.jit(jax.vmap(lambda value: kind.constrain(kind.unconstrain(value, 1), 1)))(values)
    np.testing.assert_allclose(again, values, atol=1e-7)
    assert Invertible(2).allows(np.array([-2.0, 1.0])) and not Invertible(1).allows(np.array([-1.01]))


def test_regressors_may_dominate_or_have_any_units():
    rng, model = np.random.default_rng(4), SARIMAX((1, 0, 0), constant=True, regressors=["a", "b"])
    u, x = lfilter([1], [1, -0.8], rng.normal(size=120)), rng.normal(size=(120, 2)).cumsum(0)
    base = mle(model, u, x)
    for y, regressors in [(u, x * [1e9, 1e-9]), (u + x @ [1e7, 1e5], x), (u, x + 1e6), (u + 1e8, x)]:
        estimate = mle(model, y, regressors)
        assert estimate.converged and estimate.loglik == pytest.approx(float(base.loglik), abs=1e-5)
        np.testing.assert_allclose(estimate.params["ar"], base.params["ar"], atol=1e-4)
    for c in 1e9, 1e-9:
        assert mle(model, c * u, x).loglik == pytest.approx(float(base.loglik) - 120 * np.log(c), abs=1e-6)


@pytest.mark.parametrize("case", ["airline", "wpi-arima"])
def test_reference_estimates_and_standard_errors(shared, case):
    expected = json.loads((shared / "reference" / case / "expected.json").read_text())
    y = pd.read_csv(shared / "reference" / case / "data.csv")[expected["observed"][0]].to_numpy()
    model = SARIMAX(expected["order"], expected["seasonal_order"], constant="mean" in expected["params"])
    estimate, tolerance, names = mle(model, y), expected["tolerance"], list(expected["params"])[:-1]
    assert estimate.converged and estimate.loglik == pytest.approx(expected["loglik"], abs=tolerance["loglik_abs"])
    found = np.hstack([*(estimate.params[name] for name in names), np.sqrt(estimate.params["innovation_var"])])
    np.testing.assert_allclose(found, np.hstack(list(expected["params"].values())), atol=tolerance["params_abs"])

    def loglik(values):
        params = {name: values[i].reshape(model.parameters[name].shape) for i, name in enumerate(names)}
        return model.loglik(params | {"innovation_var": values[-1] ** 2}, y)

    stderr = np.sqrt(np.diag(np.linalg.inv(-jax.jit(jax.hessian(loglik))(found))))
    published = np.hstack(list(expected["std_errors_hessian"].values()))
    np.testing.assert_allclose(stderr, published, rtol=tolerance["std_errors_rel"])


def test_components_can_be_added():
    y = with_gaps(Y, 5)
    mean, cov, flat = dense_distribution(PARAMS, X)
    found = (FULL + Noise()).loglik(PARAMS | {"noise_var": 0.4}, y, X)
    assert found == pytest.approx(diffuse_loglik(y - mean, cov + 0.4 * np.eye(N), flat), abs=1e-8)


@pytest.mark.slow
def test_a_batch_with_and_without_gaps():
    model, batch = SARIMAX((0, 1, 1)), np.stack([Y, with_gaps(X, 7, 8), Y * np.nan])
    together = jax.jit(jax.vmap(lambda y: mle(model, y)))(batch)
    assert together.status.tolist() == [0, 0, jaxss.Status.TOO_FEW_OBSERVATIONS]
    assert together.loglik[0] == pytest.approx(float(mle(model, Y).loglik), abs=1e-8)
    states = model.system({name: value[1] for name, value in together.params.items()})
    assert together.loglik[1] == pytest.approx(float(jaxss.loglik(states, batch[1])), abs=1e-8)


@pytest.mark.slow
def test_airline_model_in_float32():
    y = np.log(jaxss.datasets.air_passengers().to_numpy(np.float32))
    estimate = mle(SARIMAX((0, 1, 1), (0, 1, 1, 12)), y)
    assert estimate.converged and estimate.loglik.dtype == np.float32
    assert estimate.loglik == pytest.approx(244.6965, abs=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SARIMAX((1, 1)), r"order must be \(p, d, q\)"),
        (lambda: SARIMAX((1, -1, 0)), "d in order must be at least 0"),
        (lambda: SARIMAX((1, 0, 0), (1, 0, 0, 1)), "period s"),
        (lambda: FULL.loglik(PARAMS, Y), "needs x"),
        (lambda: FULL.loglik(PARAMS, Y, X[:-1]), "x has 39 rows; expected 40"),
        (lambda: FULL.loglik(PARAMS | {"ma": [1.5]}, Y, X), "no root inside"),
        (lambda: FULL.loglik(PARAMS | {"ar": [1.0, 0.0]}, Y, X), "stationary"),
        (lambda: mle(SARIMAX((0, 1, 1)), np.ones((N, 2))), "one series"),
        (lambda: mle(SARIMAX((0, 1, 1)), np.full(N, 4.5)), "constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
