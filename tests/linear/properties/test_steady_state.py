"""The steady state against closed forms, SciPy's Riccati solver and a long filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.linalg import solve_discrete_are

import jaxss
from tests import oracle

PHI, Q = (grid.ravel() for grid in np.meshgrid([0.75, 0.95, 1.0], [1000.0, 1.0, 0.01], indexing="ij"))
TREND = np.array([[1.0, 1.0], [0.0, 1.0]])
FIRST = np.array([[1.0, 0.0]])


def local_level(phi, q):
    """Pardo Ruiz (2015) puts a variance of 100 on the state before the first."""
    return jaxss.StateSpace(phi, 1.0, q, 1.0, initial_cov=100 * phi**2 + q)


def test_local_level_has_the_closed_form():
    got = jax.vmap(lambda phi, q: jaxss.steady_state(local_level(phi, q)))(PHI, Q)
    b = 1 - PHI**2 - Q
    expected = (np.sqrt(b**2 + 4 * Q) - b) / 2
    np.testing.assert_allclose(got.predicted_cov[:, 0, 0], expected, rtol=1e-12)
    np.testing.assert_allclose(got.gain[:, 0, 0], expected / (1 + expected), rtol=1e-12)
    np.testing.assert_allclose(expected[[0, 4, 8]], [1000.561938, 1.548349, 0.105125], atol=1e-6)


def test_convergence_times_of_the_local_level():
    times = jax.vmap(lambda phi, q, limit: jaxss.convergence_time(local_level(phi, q), tolerance=limit), (0, 0, None))
    np.testing.assert_array_equal(times(PHI, Q, 1e-8), [4, 11, 36, 4, 12, 81, 4, 12, 89])
    assert (times(PHI, Q, 1e-3) < times(PHI, Q, 1e-12)).all()


def test_convergence_time_from_a_diffuse_start_is_the_filters():
    system = jaxss.StateSpace(TREND, FIRST, np.diag([0.5, 0.1]), 1.0)
    cov = np.asarray(jaxss.filter(system, np.zeros(60)).predicted_cov)[2:]
    settled = np.abs(np.diff(cov, axis=0)).max((1, 2)) <= 1e-8 * cov[1:].max((1, 2))
    assert jaxss.convergence_time(system) == settled.argmax() + 4
    assert jaxss.convergence_time(system.replace(state_cov=np.diag([0.5, 0.0])), tolerance=1e-12) == np.inf


@pytest.mark.parametrize("noise", ["full", "singular"])
def test_random_systems_equal_scipy(noise):
    for seed in range(10):
        arrays, _ = oracle.random_arrays(seed, noise=noise)
        arrays["transition"] *= 1 + seed % 3  # Most of these are explosive.
        transition, design, obs_cov = arrays["transition"], arrays["design"], arrays["obs_cov"]
        state_noise = arrays["selection"] @ arrays["state_cov"] @ arrays["selection"].T
        cov = solve_discrete_are(transition.T, design.T, state_noise, obs_cov)
        gain = cov @ design.T @ np.linalg.inv(design @ cov @ design.T + obs_cov)
        got = jaxss.steady_state(jaxss.StateSpace(**arrays))
        np.testing.assert_allclose(got.predicted_cov, cov, rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(got.gain, gain, rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(got.filtered_cov, cov - gain @ design @ cov, rtol=1e-8, atol=1e-8)


def two_states(transition, state_cov, obs_cov, design=FIRST):
    return jaxss.StateSpace(np.array(transition, float), np.array(design, float), jnp.asarray(state_cov), obs_cov)


@pytest.mark.parametrize(("theta", "variance"), [(0.5, 1.0), (2.0, 4.0), (-1.0, 1.0)])
def test_moving_average_without_observation_noise(theta, variance):
    system = two_states([[0, 1], [0, 0]], np.outer([1, theta], [1, theta]), 0.0)
    np.testing.assert_allclose(jaxss.steady_state(system).innovation_cov, [[variance]], rtol=1e-6)


def test_states_without_noise():
    golden = (1 + 5**0.5) / 2
    fixed_slope = jaxss.steady_state(two_states(TREND, np.diag([1.0, 0]), 1.0))
    np.testing.assert_allclose(fixed_slope.predicted_cov, np.diag([golden, 0]), atol=1e-12)
    np.testing.assert_array_equal(jaxss.steady_state(two_states(TREND, np.zeros((2, 2)), 1.0)).gain, 0)
    explosive = jaxss.steady_state(two_states(np.diag([2, 0.5]), np.zeros((2, 2)), 1.0))
    np.testing.assert_allclose(explosive.predicted_cov, np.diag([3, 0]), atol=1e-12)

    def variance(q):
        return jaxss.steady_state(two_states(TREND, q * np.diag([1.0, 0]), 1.0)).predicted_cov[0, 0]

    np.testing.assert_allclose(jax.grad(variance)(1.0), (1 + 3 / 5**0.5) / 2, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    plain = jaxss.steady_state(two_states(TREND, np.diag([0.5, 0.1]), 1.0))
    scaled = jaxss.steady_state(two_states([[1, 1 / unit], [0, 1]], np.diag([0.5, 0.1 * unit**2]), 1.0))
    np.testing.assert_allclose(scaled.predicted_cov, plain.predicted_cov * np.outer([1, unit], [1, unit]), rtol=1e-10)


def test_derivatives():
    arrays, _ = oracle.random_arrays(0, m=2, p=1)

    @jax.jit
    def gain(transition, design, state_cov, obs_cov):
        return jaxss.steady_state(jaxss.StateSpace(transition, design, state_cov, obs_cov)).gain

    check_grads(gain, [arrays[name] for name in ("transition", "design", "state_cov", "obs_cov")], 1, ["rev"], eps=1e-6)
    curvature = jax.jit(jax.hessian(lambda q: jaxss.steady_state(local_level(1.0, q)).predicted_cov[0, 0]))
    np.testing.assert_allclose(curvature(1.0), -2 / 5**1.5, rtol=1e-9)


@pytest.mark.parametrize("variance", [0.0, 1.0])
def test_undetectable_system_is_refused(variance):
    system = two_states(np.eye(2), variance * np.eye(2), 1.0, design=[[1, 1]])
    with pytest.raises(ValueError, match="not detectable"):
        jaxss.steady_state(system)
    assert jax.jit(jaxss.steady_state)(system).status == jaxss.Status.NO_STEADY_STATE


def test_bad_input():
    varying = jaxss.StateSpace(np.ones((5, 1, 1)), 1.0, 1.0, 1.0)
    for function in (jaxss.steady_state, jaxss.convergence_time, jaxss.properties):
        with pytest.raises(ValueError, match="transition varies over time"):
            function(varying)
    with pytest.raises(ValueError, match="tolerance"):
        jaxss.convergence_time(local_level(1.0, 1.0), tolerance=-1)
