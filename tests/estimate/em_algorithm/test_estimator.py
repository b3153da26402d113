"""EM reaches the maximum of the likelihood, and never goes down on the way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import jaxss
from jaxss import Covariance, Interval, Level, Model, Noise, Positive, Real, StateSpace, Status, em, mle
from tests.oracle import condition

pytestmark = pytest.mark.heavy

LOCAL_LEVEL = Level() + Noise()
NILE = np.asarray(jaxss.datasets.nile(), float)


def assert_never_falls(estimate):
    path = np.asarray(estimate.path)
    assert np.isfinite(path).all()
    assert np.diff(path).min() > -1e-13 * np.abs(path).max()
    assert path[-1] == estimate.loglik


@pytest.mark.parametrize("accelerate", [True, False])
def test_nile_has_the_estimates_of_durbin_and_koopman(accelerate):
    estimate = em(LOCAL_LEVEL, NILE, accelerate=accelerate, path=True)
    assert estimate.converged
    assert estimate.loglik == pytest.approx(-632.5456, abs=5e-5)
    assert estimate.params == pytest.approx({"level_var": 1469.1, "noise_var": 15099}, rel=2e-4)
    assert (estimate.iterations < 30) == accelerate
    assert_never_falls(estimate)


def test_a_plain_step_from_a_diffuse_start_is_the_mean_smoothed_square():
    y, start = np.where(np.arange(100) % 7 == 3, np.nan, NILE), {"level_var": 30.0, "noise_var": 200.0}
    y[90:] = np.nan
    dist = condition(LOCAL_LEVEL.system(start), y)
    step = {
        "level_var": (dist.state_disturbance[:, 0] ** 2 + dist.state_disturbance_cov[:, 0, 0])[:89].mean(),
        "noise_var": (dist.obs_disturbance[:, 0] ** 2 + dist.obs_disturbance_cov[:, 0, 0])[~np.isnan(y)].mean(),
    }
    path = em(LOCAL_LEVEL, y, start=start, accelerate=False, path=True).path
    assert path[:2] == pytest.approx([dist.loglik, condition(LOCAL_LEVEL.system(step), y).loglik], rel=1e-6)


def test_a_variance_reaches_zero_and_plain_em_admits_that_it_does_not():
    y = np.resize([1.0, -1.0], 100)
    estimate = em(LOCAL_LEVEL, y, path=True)
    assert estimate.converged
    assert estimate.params["level_var"] == 0
    assert estimate.params["noise_var"] == pytest.approx(100 / 99, rel=1e-5)
    plain = em(LOCAL_LEVEL, y, accelerate=False, path=True)
    assert (plain.status, plain.converged, plain.iterations) == (Status.MAX_ITERATIONS, False, 1000)
    assert_never_falls(estimate)
    assert_never_falls(plain)


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
def test_units_do_not_matter(scale, offset):
    estimate = em(LOCAL_LEVEL, NILE * scale + offset, path=True)
    assert estimate.converged
    assert estimate.params["level_var"] / scale**2 == pytest.approx(1469.1, rel=2e-4)
    assert estimate.loglik + 99 * np.log(scale) == pytest.approx(-632.5456, abs=5e-5)


def test_refusals():
    with pytest.raises(ValueError, match="too few observed"):
        em(LOCAL_LEVEL, np.full(100, np.nan), path=True)
    with pytest.raises(ValueError, match="constant"):
        em(LOCAL_LEVEL, np.full(100, 4.5), path=True)
    with pytest.raises(TypeError, match="linear Gaussian model"):
        em(jaxss.MarkovRegression(regimes=2), NILE)
    with pytest.raises(TypeError, match="accelerate must be True or False"):
        em(LOCAL_LEVEL, NILE, accelerate="squarem")
    with pytest.raises(ValueError, match="max_iterations must be at least 0"):
        em(LOCAL_LEVEL, NILE, max_iterations=-1)


def free_system(params, x):
    return StateSpace(**params, initial_cov=np.eye(2))


FREE = Model(
    free_system,
    {
        "transition": Real((2, 2)),
        "design": Real((3, 2)),
        "state_cov": Covariance(2),
        "obs_cov": Covariance(3),
        "obs_intercept": Real(3),
    },
)


def random_params(seed):
    rng = np.random.default_rng(seed)
    state_root, obs_root = rng.normal(size=(2, 4)), rng.normal(size=(3, 5))
    return {
        "transition": rng.uniform(-0.5, 0.5, (2, 2)) + 0.3 * np.eye(2),
        "design": rng.normal(size=(3, 2)),
        "state_cov": state_root @ state_root.T / 4,
        "obs_cov": obs_root @ obs_root.T / 5,
        "obs_intercept": rng.normal(size=3),
    }


@pytest.fixture(scope="module")
def panel():
    rng, truth = np.random.default_rng(0), random_params(100)
    states = np.zeros((60, 2))
    for t in range(1, 60):
        states[t] = truth["transition"] @ states[t - 1] + rng.multivariate_normal([0, 0], truth["state_cov"])
    y = states @ truth["design"].T + rng.multivariate_normal(truth["obs_intercept"], truth["obs_cov"], 60)
    return np.where(rng.random(y.shape) < 0.1, np.nan, y)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_wholly_free_system_never_falls_from_ten_random_starts(panel, accelerate):
    for seed in range(10):
        start = random_params(seed)
        estimate = em(FREE, panel, start=start, accelerate=accelerate, max_iterations=300, path=True)
        assert_never_falls(estimate)
        assert estimate.loglik > estimate.path[1] > estimate.path[0]
    assert estimate.loglik == pytest.approx(condition(FREE.system(estimate.params), panel).loglik, abs=1e-6)


def test_a_plain_step_of_a_free_system_is_the_regression_on_smoothed_moments(panel):
    y, start = np.nan_to_num(panel), random_params(0)
    dist = condition(FREE.system(start), y)
    regressors = np.column_stack([dist.mean, np.ones(60)])
    coefficients = np.linalg.solve(regressors.T @ regressors + np.pad(dist.cov.sum(0), (0, 1)), regressors.T @ y).T
    lagged = dist.mean[:-1].T @ dist.mean[:-1] + dist.cov[:-1].sum(0)
    u, e = dist.state_disturbance[:-1], dist.obs_disturbance
    step = {
        "transition": (dist.mean[1:].T @ dist.mean[:-1] + dist.lag_one_cov.sum(0)) @ np.linalg.inv(lagged),
        "design": coefficients[:, :2],
        "obs_intercept": coefficients[:, 2],
        "state_cov": u.T @ u / 59 + dist.state_disturbance_cov[:-1].mean(0),
        "obs_cov": e.T @ e / 60 + dist.obs_disturbance_cov.mean(0),
    }
    path = em(FREE, y, start=start, accelerate=False, max_iterations=300, path=True).path
    assert path[:2] == pytest.approx([dist.loglik, condition(FREE.system(step), y).loglik], rel=1e-6)


def arma(params, x):
    transition, selection = jnp.array([[params["ar"], 1], [0, 0]]), jnp.array([[1], [params["ma"]]])
    system = StateSpace(transition, [[1.0, 0]], params["var"], 0.0, selection=selection, obs_intercept=params["mean"])
    return jaxss.stationary(system)


def arma_loss(params, y):
    """The negative log-likelihood, from the autocovariances."""
    (mean, ar, ma, var), seen = params, ~np.isnan(y)
    lagged = (1 + ar * ma) * (ar + ma) * ar ** np.arange(len(y) - 1)
    cov = var / (1 - ar**2) * toeplitz([1 + 2 * ar * ma + ma**2, *lagged])
    return -multivariate_normal.logpdf(y[seen] - mean, cov=cov[seen][:, seen])


def test_without_observation_noise_it_reaches_the_maximum_or_says_why_not():
    model = Model(arma, {"mean": Real(units=1), "ar": Interval(-1, 1), "ma": Interval(-1, 1), "var": Positive()})
    y = np.where(np.arange(100) % 9 == 4, np.nan, NILE / 100)
    best = minimize(arma_loss, [9, 0.8, -0.4, 2], y, bounds=[(0, 20), (0, 0.99), (-1, 1), (1, 5)], tol=1e-14)
    estimate = em(model, y, path=True)
    assert estimate.converged
    assert estimate.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert [estimate.params[name] for name in model.parameters] == pytest.approx(best.x, rel=1e-3)

    plain = em(model, y, accelerate=False, path=True)
    assert (plain.status, plain.converged) == (Status.EM_CANNOT_MOVE, False)
    assert "accelerate=True" in plain.message
    assert_never_falls(estimate)
    assert_never_falls(plain)


@pytest.mark.slow
def test_a_batch_equals_mle_and_a_bad_series_does_not_sink_it():
    rng = np.random.default_rng(1)
    batch = (rng.normal(size=(20, 100)) * np.geomspace(0.05, 20, 20)[:, None]).cumsum(1) + rng.normal(size=(20, 100))
    batch[rng.random(batch.shape) < 0.1] = np.nan
    batch[0] = np.nan
    found, expected = jax.jit(jax.vmap(lambda y: (em(LOCAL_LEVEL, y), mle(LOCAL_LEVEL, y))))(batch)
    assert found.status.tolist() == [Status.TOO_FEW_OBSERVATIONS] + [Status.OK] * 19
    np.testing.assert_allclose(found.loglik[1:], expected.loglik[1:], atol=1e-7, rtol=0)


@pytest.mark.slow
def test_the_estimate_has_a_gradient_and_float32_is_enough():
    # A variance is homogeneous of degree two in the data, which fixes its derivative along them.
    def level_var(scale):
        return em(LOCAL_LEVEL, scale * NILE.astype(np.float32)).params["level_var"]

    value, slope = jax.jit(jax.value_and_grad(level_var))(np.float32(1))
    assert value.dtype == np.float32
    assert value == pytest.approx(1469.1, rel=0.02)
    assert slope == pytest.approx(2 * float(value), rel=0.02)
