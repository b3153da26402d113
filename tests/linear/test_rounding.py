"""Telling a variance that is zero from one that is only small beside the start."""

import jax
import numpy as np
import pytest

from jaxss import StateSpace, loglik, sample_states, simulate

STEPS = 200


@pytest.mark.parametrize("step", [1.0, 0.3, 1e-5])
@pytest.mark.parametrize("loading", [1.0, 0.7])
def test_a_noise_free_line_has_the_likelihood_of_its_first_two_points(step, loading):
    system = StateSpace([[1, step], [0, 1]], [[loading, 0]], np.zeros((2, 2)), 0.0)
    y = 1.3 + 0.27 * np.arange(STEPS)
    np.testing.assert_allclose(loglik(system, y), -np.log(loading**2 * step), atol=1e-9)
    y[150] += 1e-3
    assert loglik(system, y) == -np.inf


def test_a_wide_prior_does_not_hide_noise_that_arrives_a_step_late():
    width, variance = 1e6, 1e-7
    shocks = np.random.default_rng(0).normal(0, variance**0.5, STEPS)
    system = StateSpace([[1, 1], [0, 1]], [[1, 0]], np.diag([0, variance]), 0.0, initial_cov=width * np.eye(2))
    expected = -np.log(2 * np.pi * width) - 0.5 * (np.log(2 * np.pi * variance) + shocks[2:] ** 2 / variance).sum()
    np.testing.assert_allclose(loglik(system, shocks.cumsum().cumsum()), expected, atol=1e-2)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
@pytest.mark.parametrize("width", [1e6, 1e7])
@pytest.mark.parametrize("method", ["kalman", "square_root"])
def test_a_wide_prior_does_not_hide_a_full_observation_noise_in_float32(correlation, width, method):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(STEPS, 1)).cumsum(0) + rng.normal(size=(STEPS, 2))

    def value(kind):
        arrays = map(kind, (1, [[1], [1]], 1, [[1, correlation], [correlation, 1]]))
        return loglik(
            StateSpace(*arrays, initial_cov=kind(width)), kind(y), method=method if kind is np.float32 else "kalman"
        )

    assert value(np.float32).dtype == np.float32
    np.testing.assert_allclose(value(np.float32), value(np.float64), rtol=1e-4)


def test_one_exact_observation_does_not_tie_the_result_to_the_units():
    y = np.random.default_rng(0).normal(size=STEPS)
    variances = np.where(np.arange(STEPS) == 100, 0.0, 1.0)[:, None, None]
    values = [loglik(StateSpace(1.0, 1.0, 0.0, c * c * variances), c * y) + (STEPS - 1) * np.log(c) for c in (1, 1e-9)]
    expected = -0.5 * ((STEPS - 1) * np.log(2 * np.pi) + ((y - y[100]) ** 2).sum())
    np.testing.assert_allclose(values, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["state_cov", "obs_cov", "initial_cov"])
@pytest.mark.parametrize("cov", [[[-1e-17, 0], [0, 1]], [[1e-34, 1e-16], [1e-16, 1]]])
def test_draws_take_rounding_errors_in_a_covariance_for_zero(name, cov):
    key, clean = jax.random.key(0), StateSpace(*[np.eye(2)] * 4, initial_cov=np.eye(2))
    clean, rounded = (clean.replace(**{name: np.array(matrix)}) for matrix in (np.diag([0.0, 1]), cov))
    y = simulate(key, clean, 4).observations
    np.testing.assert_allclose(simulate(key, rounded, 4).observations, y, atol=1e-14)
    np.testing.assert_allclose(sample_states(key, rounded, y), sample_states(key, clean, y), atol=1e-12)


def test_draws_that_overflow_are_refused():
    with pytest.raises(ValueError, match="the states overflow"):
        simulate(jax.random.key(0), StateSpace(1e200, 1.0, 1.0, 1.0, initial_cov=1.0), 4)
