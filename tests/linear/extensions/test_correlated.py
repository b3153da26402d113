"""Correlated noises against the textbook recursions, written out."""

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxss
from tests import oracle


def textbook(arrays, cross_cov, y, lag):
    """The predicted means and the log-likelihood (Anderson and Moore 1979, section 5.4; Harvey 1989, 3.2.4)."""
    mean, cov, means, loglik = arrays["initial_mean"], arrays["initial_cov"], [], 0.0
    for t, row in enumerate(y):
        seen, at = ~np.isnan(row), {name: arrays[name][t] for name in oracle.RANKS}
        move, design, none = at["transition"], at["design"][seen], np.zeros((len(mean), seen.sum()))
        before = arrays["selection"][t - 1] @ cross_cov[t][:, seen] if lag and t else none
        after = none if lag else at["selection"] @ cross_cov[t][:, seen]
        error = (row - at["obs_intercept"])[seen] - design @ mean
        variance = design @ cov @ design.T + at["obs_cov"][np.ix_(seen, seen)] + design @ before + (design @ before).T
        loglik += multivariate_normal.logpdf(error, cov=variance) if seen.any() else 0
        gain = (move @ (cov @ design.T + before) + after) @ np.linalg.inv(variance)
        means.append(mean)
        mean = at["state_intercept"] + move @ mean + gain @ error
        cov = move @ cov @ move.T + at["selection"] @ at["state_cov"] @ at["selection"].T - gain @ variance @ gain.T
    return np.array(means), loglik


@pytest.mark.parametrize("lag", [0, 1])
def test_equals_the_textbook_filter(lag):
    for seed in range(4):
        arrays, y = oracle.random_arrays(seed, m=4, p=2, r=3, varying=tuple(oracle.RANKS))
        mixing = np.random.default_rng(seed).uniform(-0.35, 0.35, (7, 3, 2))
        state_root = np.roll(np.linalg.cholesky(arrays["state_cov"]), lag, 0)
        cross_cov = state_root @ mixing @ np.linalg.cholesky(arrays["obs_cov"]).mT
        got = oracle.filtered(jaxss.correlate_noises(jaxss.StateSpace(**arrays), cross_cov, lag=lag), y)
        means, loglik = textbook(arrays, cross_cov, y, lag)
        np.testing.assert_allclose(got.predicted_mean[:, :4], means, atol=1e-9)
        np.testing.assert_allclose(got.loglik, loglik, rtol=1e-10)


def test_single_source_of_error_is_exponential_smoothing():
    """With u = alpha e and a diffuse level, the differences are MA(1) with coefficient alpha - 1."""
    y = np.array([1.0, 3, 2, 5, 4, 4.5])

    def ours(alpha):
        return jaxss.loglik(jaxss.correlate_noises(jaxss.StateSpace(1.0, 1.0, alpha**2, 1.0), alpha), y)

    def moving_average(alpha):
        cov = (1 + (alpha - 1) ** 2) * np.eye(5) + (alpha - 1) * (np.eye(5, k=1) + np.eye(5, k=-1))
        return multivariate_normal.logpdf(np.diff(y), cov=cov)

    value, slope = jax.jit(jax.value_and_grad(ours))(0.3)
    np.testing.assert_allclose(value, moving_average(0.3), rtol=1e-10)
    np.testing.assert_allclose(slope, (moving_average(0.3 + 1e-6) - moving_average(0.3 - 1e-6)) / 2e-6, rtol=1e-7)


def test_bad_input():
    system = jaxss.StateSpace(1.0, 1.0, 1.0, 1.0)
    for cross_cov, message in [(1.5, "positive semi-definite"), (np.nan, "finite"), (np.ones((2, 1)), "has shape")]:
        with pytest.raises(ValueError, match=message):
            jaxss.correlate_noises(system, cross_cov)
    with pytest.raises(ValueError, match="lag must be"):
        jaxss.correlate_noises(system, 0.5, lag=2)
