"""Discounting and the unknown scale against least squares, closed forms and the recursions written out."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import gammaln

import jaxss
from tests import oracle

pytestmark = pytest.mark.unoptimised

LEVEL = jaxss.StateSpace(1.0, 1.0, 0.0, 1.0)


def regression(unit=1.0):
    """Twelve rows with a gap, and regressors for two more."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(14), rng.normal(size=14)])
    y = unit * np.where(np.arange(12) == 5, np.nan, x[:12] @ [1, 2] + rng.normal(size=12))
    return jaxss.StateSpace(np.eye(2), x[:, None], np.zeros((2, 2)), 1.0), x, y


def test_one_discount_is_exponentially_weighted_least_squares():
    system, x, y = regression()
    got = jaxss.dlm(system, y, discount=0.8, scale_prior=(0.0, 0.0), steps=2)
    for t in range(1, 12):
        weighted = x[:12].T * np.where(np.isnan(y) | (np.arange(12) > t), 0, 0.8 ** (t - np.arange(12.0)))
        cov = np.linalg.inv(weighted @ x[:12])
        np.testing.assert_allclose(got.filtered.mean[t], cov @ weighted @ np.nan_to_num(y), rtol=1e-9)
        if t > 1:
            np.testing.assert_allclose(got.filtered.scale[t], cov * got.variance[t], rtol=1e-9)
    assert got.filtered.dof.tolist() == [0, 0, 1, 2, 3, 3, 4, 5, 6, 7, 8, 9]
    np.testing.assert_allclose(
        got.state_forecast.scale, got.variance[-1] * np.array([1.25 * cov, 1.5 * cov]), rtol=1e-9
    )


@pytest.mark.parametrize("unit", [1.0, 1e9, 1e-9])
def test_reference_prior_gives_the_intervals_of_least_squares(unit):
    system, x, y = regression(unit)
    got = jaxss.dlm(system, y, discount=1.0, scale_prior=(0.0, 0.0), steps=2)
    past, future, seen = x[:12][~np.isnan(y)], x[12:], y[~np.isnan(y)]
    beta, (squares,), *_ = np.linalg.lstsq(past, seen)
    deviation = np.sqrt(squares / 9 * (1 + np.diag(future @ np.linalg.inv(past.T @ past) @ future.T)))
    expected = stats.t(9, future @ beta, deviation)
    np.testing.assert_allclose(np.squeeze(got.forecast.interval(0.9)), expected.interval(0.9), rtol=1e-9)
    np.testing.assert_allclose(np.squeeze(got.forecast.cov), expected.var(), rtol=1e-9)
    evidence = gammaln(4.5) - 4.5 * np.log(np.pi * squares) - 0.5 * np.linalg.slogdet(past.T @ past)[1]
    np.testing.assert_allclose(got.loglik, evidence, rtol=1e-10)
    assert np.isinf(got.one_step.interval()[1][:3]).all() and np.isfinite(got.one_step.interval()[1][3:]).all()


def test_blocks_and_several_series_equal_the_recursions():
    for seed in range(3):
        a, y = oracle.random_arrays(seed)
        got = jaxss.dlm(jaxss.StateSpace(**a), y, discount=[0.9, 0.7], blocks=[2, 1], scale_prior=(1.5, 2.0))
        mean, cov, dof, squares = a["initial_mean"], a["initial_cov"], 3.0, 4.0
        for t, row in enumerate(y):
            seen, expected = ~np.isnan(row), a["obs_intercept"] + a["design"] @ mean
            variance = a["design"] @ cov @ a["design"].T + a["obs_cov"]
            np.testing.assert_allclose(got.one_step.mean[t], expected, rtol=1e-9)
            np.testing.assert_allclose(got.one_step.scale[t], variance * squares / dof, rtol=1e-9)
            error, variance = (row - expected)[seen], variance[np.ix_(seen, seen)]
            density = stats.multivariate_t.logpdf(error, shape=variance * squares / dof, df=dof) if seen.any() else 0
            np.testing.assert_allclose(got.step_loglik[t], density, rtol=1e-9, atol=1e-12)
            gain = cov @ a["design"][seen].T @ np.linalg.inv(variance)
            dof, squares = dof + seen.sum(), squares + error @ np.linalg.inv(variance) @ error
            mean = a["state_intercept"] + a["transition"] @ (mean + gain @ error)
            cov = a["transition"] @ (cov - gain @ variance @ gain.T) @ a["transition"].T
            cov = (
                cov
                + block_diag(cov[:2, :2] / 9, cov[2:, 2:] * 3 / 7)
                + a["selection"] @ a["state_cov"] @ a["selection"].T
            )


@pytest.mark.slow
def test_long_discounted_level_is_exponential_smoothing():
    y = np.random.default_rng(0).normal(size=5000)
    got = jaxss.dlm(LEVEL, y, discount=0.5)
    np.testing.assert_allclose(got.filtered.mean[-1], y[::-1] @ 0.5 ** np.arange(1, 5001.0), rtol=1e-10)
    np.testing.assert_allclose(got.filtered.cov[-1], 0.5, rtol=1e-10)
    np.testing.assert_allclose(np.diff(got.one_step.interval(), axis=0)[0, -1], 2 * stats.norm.ppf(0.975) * 2**0.5)


@pytest.mark.slow
def test_under_transformations():
    proper, y = LEVEL.replace(initial_cov=10.0), np.array([1.0, np.nan, 3, 2, 5, 4])

    def run(discount):
        result = jaxss.dlm(proper, y, discount=discount, scale_prior=(0.0, 0.0), steps=1)
        return result.loglik, (result.status, result.forecast.interval()[1])

    discounts = np.array([0.8, 0.8 + 1e-6, 0.8 - 1e-6, 1.5])
    (values, (status, upper)), slopes = jax.jit(jax.vmap(jax.value_and_grad(run, has_aux=True)))(discounts)
    np.testing.assert_allclose(slopes[0], (values[1] - values[2]) / 2e-6, rtol=1e-6)
    assert status.tolist() == [0, 0, 0, jaxss.Status.INVALID_SYSTEM] and values[3] == -np.inf
    assert 4 < upper[0] < 20


def test_constant_series_has_no_scale():
    system, _, y = regression()
    with pytest.raises(ValueError, match="y is constant"):
        jaxss.dlm(system, 0 * y, discount=1.0, scale_prior=(0.0, 0.0), steps=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 0.0}, r"lie in \(0, 1\]"),
        ({"discount": [0.9, 0.8]}, "one for each of `blocks`"),
        ({"discount": 0.9, "blocks": [1, 2]}, "add up to the 2 states"),
        ({"discount": 0.9, "blocks": [1, 1]}, "needs a proper start"),
        ({"blocks": [1, 1]}, "needs a discount"),
        ({"scale_prior": (1, 0)}, "both positive or both zero"),
    ],
)
def test_bad_input(options, message):
    system, _, y = regression()
    with pytest.raises(ValueError, match=message):
        jaxss.dlm(system, y, steps=2, **options)
