"""Particle methods against the Kalman filter and against quadrature, within their own Monte Carlo error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jaxss
from jaxss import NonlinearSystem, StateSpace, Status, particle_filter, particle_smooth
from jaxss.inference.nonlinear.particles import systematic
from tests.inference.nonlinear.linear_case import as_nonlinear
from tests.oracle import condition, random_arrays

pytestmark = pytest.mark.heavy

KEY = jax.random.key(0)
AR = StateSpace(0.8, 1.0, 0.5, 0.3, initial_cov=1.0)
Y = np.array([0.3, np.nan, -0.8, 1.1, 0.4])


def case(r):
    """Two states with `r` disturbances, two correlated series with gaps, and arrays that vary over time."""
    arrays, y = random_arrays(3, n=6, m=2, r=r, varying=("transition", "obs_intercept", "selection"), gaps=0.3)
    del arrays["diffuse"]
    arrays["obs_cov"] = arrays["obs_cov"] + 0.5 * np.eye(2)
    drawn = condition(StateSpace(**arrays), np.full_like(y, np.nan)).obs_mean
    assert (np.isnan(y).sum(1) == 1).any()
    return arrays, drawn + y


def replicated(function, count):
    return jax.jit(lambda keys: jax.lax.map(function, keys))(jax.random.split(KEY, count))


def assert_within_error(estimates, expected, most):
    """Each mean is within 4.5 standard errors of its target, and none of these is above `most`."""
    estimates = np.array(estimates).reshape(len(estimates), -1)
    stderr = estimates.std(0, ddof=1) / np.sqrt(len(estimates))
    assert stderr.max() < most
    np.testing.assert_array_less(np.abs(estimates.mean(0) - np.ravel(expected)), 4.5 * stderr + 1e-12)


exact_score = jax.jit(jax.grad(lambda arrays, y: jaxss.loglik(StateSpace(**arrays), y)))


def test_filter_and_score_agree_with_kalman_under_singular_state_noise():
    arrays, y = case(r=1)

    def once(key):
        def run(arrays):
            result = particle_filter(key, as_nonlinear(arrays), y, particles=1000, threshold=0.9)
            return result.loglik, result

        score, result = jax.grad(run, has_aux=True)(arrays)
        return ravel_pytree(score)[0], result

    (scores, found), exact = replicated(once, 60), condition(StateSpace(**arrays), y)
    assert (found.status == Status.OK).all() and (found.ess < 900).any()
    assert_within_error(np.exp(found.loglik - exact.loglik), 1, 0.02)
    assert_within_error(found.filtered_mean[:, -1], exact.mean[-1], 0.02)
    assert_within_error(found.filtered_cov[:, -1], exact.cov[-1], 0.02)
    assert_within_error(scores, ravel_pytree(exact_score(arrays, y))[0], 0.05)


def test_smoother_and_its_score_agree_with_kalman():
    arrays, y = case(r=3)

    def run(arrays, key):
        result = particle_smooth(key, StateSpace(**arrays), y, particles=600, draws=40)
        return result.loglik, result

    keys = jax.random.split(KEY, 60)
    many = jax.jit(lambda arrays: jax.lax.map(lambda key: jax.grad(run, has_aux=True)(arrays, key), keys))
    for known_start in False, True:
        arrays["initial_cov"] = arrays["initial_cov"] * (not known_start)
        (scores, found), exact = many(arrays), condition(StateSpace(**arrays), y)
        errors = (np.array(found.states) - exact.mean).reshape(60, 40, -1)
        assert_within_error(found.mean, exact.mean, 0.05)
        assert_within_error(errors.mT @ errors / 40, exact.joint_cov, 0.15)
        for name, score in exact_score(arrays, y).items():
            if not (known_start and name == "initial_cov"):
                assert_within_error(scores[name], score, 0.15)


def test_a_users_own_density_agrees_with_quadrature():
    counts, grid = np.array([2.0, 0.0, np.nan, 5.0, 1.0]), np.linspace(-6, 6, 400)

    def quadrature(scale):
        dist, total = stats.norm.pdf(grid) * (grid[1] - grid[0]), 0
        for count in counts:
            dist = dist if np.isnan(count) else dist * stats.poisson.pmf(count, scale * np.exp(grid))
            total += np.log(dist.sum())
            dist = stats.norm.pdf(grid[:, None], np.sin(grid), 0.5) @ dist / dist.sum() * (grid[1] - grid[0])
        return total

    def loglik(scale, key):
        system = NonlinearSystem(lambda x, *_: jnp.sin(x), lambda x, *_: x, 0.25, 0.0, initial_mean=0, initial_cov=1)
        density = lambda y, signal, *_: jax.scipy.stats.poisson.logpmf(y, scale * jnp.exp(signal))  # noqa: E731
        return particle_filter(key, system, counts, obs_logpdf=density).loglik

    values, scores = replicated(lambda key: jax.value_and_grad(loglik)(1.5, key), 40)
    assert_within_error(np.exp(values - quadrature(1.5)), 1, 0.02)
    assert_within_error(scores, (quadrature(1.5001) - quadrature(1.4999)) / 2e-4, 0.02)


def test_a_family_of_observations_brings_its_own_density():
    counts, exposure = np.array([2.0, 0.0, np.nan, 5.0]), np.array([1.0, 0.0, 2.0, 3.0])
    params = {"arma_ar": [0.8], "arma_var": 0.5}
    system = (jaxss.ARMA(1) + jaxss.Poisson(exposure="size")).system(params, {"size": exposure})
    linear = AR.replace(initial_cov=0.5 / 0.36, obs_intercept=np.log([[1.0], [1.0], [2.0], [3.0]]))
    density = lambda y, signal, *_: jax.scipy.stats.poisson.logpmf(y, jnp.exp(signal))  # noqa: E731
    expected = particle_filter(KEY, linear, np.where(exposure > 0, counts, np.nan), obs_logpdf=density)
    assert_allclose(particle_filter(KEY, system, counts).step_loglik, expected.step_loglik, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_systematic_resampling_gives_each_particle_its_share_to_within_one(dtype):
    rng, resample = np.random.default_rng(0), jax.jit(systematic)
    for uniform in 0, 0.3, 0.999:
        weights = (rng.exponential(size=500) ** 3 * (rng.random(500) < 0.7)).astype(dtype)
        counts = np.bincount(resample(dtype(uniform), weights), minlength=500)
        assert len(counts) == 500 and np.abs(counts - 500 * weights / weights.sum()).max() < 1 + 1e-3


def test_kept_particles_give_the_moments_and_no_resampling_at_a_threshold_of_zero():
    still = AR.replace(transition=1.0, state_cov=0.0)
    found = particle_filter(KEY, still, Y, particles=100, threshold=0, keep=True)
    assert_allclose(found.particles[-1], found.particles[0])
    assert_allclose((found.weights * found.particles[..., 0]).sum(1), found.filtered_mean[:, 0])
    assert_allclose(found.ess, 1 / (found.weights**2).sum(1))
    with pytest.warns(UserWarning, match="particles collapsed"):
        far = particle_filter(KEY, still, 1e3 * Y, particles=100, threshold=0, keep=True)
    assert far.status == Status.PARTICLES_COLLAPSED and np.isfinite(far.loglik)


def test_each_failure_has_its_status_and_spares_the_rest_of_a_batch():
    def run(y, floor):
        system = NonlinearSystem(lambda x, *_: jnp.log(x - floor), lambda x, *_: x, 1, 1, initial_mean=0, initial_cov=1)
        density = lambda y, signal, *_: jnp.where(jnp.abs(y - signal) < 9, 0, -jnp.inf).sum()  # noqa: E731
        return particle_filter(KEY, system, y, particles=50, obs_logpdf=density)

    y = np.zeros((5, 3, 2))
    y[1:4, 1, 0] = 99, np.nan, np.inf
    found = jax.jit(jax.vmap(run))(y, np.array([-9.0, -9, -9, -9, 0]))
    expected = Status.OK, Status.PARTICLES_LOST, Status.PARTLY_MISSING, Status.INVALID_DATA, Status.NOT_FINITE
    assert found.status.tolist() == list(expected)
    assert_allclose(found.loglik, [0, *[-np.inf] * 4], atol=1e-12)


def test_sampled_paths_refuse_a_derivative():
    def total(variance):
        return particle_smooth(KEY, AR.replace(state_cov=variance), Y).states.sum()

    with pytest.raises(TypeError, match="have no derivative"):
        jax.eval_shape(jax.grad(total), 1.0)


@pytest.mark.filterwarnings("ignore:jaxss was given float64")
def test_float32_smooths_a_state_far_from_zero():
    system = {"transition": 1.0, "design": 1.0, "state_cov": 0.5, "obs_cov": 0.3, "initial_cov": 1.0}
    exact = condition(StateSpace(**system), Y)
    with jax.enable_x64(False):
        found = particle_smooth(KEY, StateSpace(**system, initial_mean=1e4), Y + 1e4, draws=500)
        with pytest.raises(ValueError, match="backward sampling needs noise in every state"):
            particle_smooth(KEY, StateSpace(**system | {"state_cov": 0.0}, initial_mean=1e4), Y + 1e4, draws=500)
        with pytest.raises(ValueError, match="need noise in every observed entry"):
            particle_smooth(KEY, StateSpace(**system | {"obs_cov": 0.0}, initial_mean=1e4), Y + 1e4, draws=500)
    assert found.mean.dtype == np.float32 and abs(found.loglik - exact.loglik) < 0.3
    assert_allclose(np.array(found.mean) - 1e4, exact.mean, atol=0.12)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (StateSpace(1.0, 1.0, 1.0, 1.0), {}, "diffuse start"),
        (jaxss.Level(), {}, r"model.system\(params\)"),
        (AR, {"particles": 1}, "particles must be at least 2"),
        (AR, {"threshold": 500}, "threshold must be a share"),
        (AR, {"obs_logpdf": lambda y: y}, r"function of \(y, signal, params, input\)"),
        (AR, {"obs_logpdf": lambda *_: jnp.ones(3)}, r"obs_logpdf returns shape \(3,\)"),
    ],
)
def test_bad_input_names_its_cause(system, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        particle_filter(KEY, system, Y, **options)
