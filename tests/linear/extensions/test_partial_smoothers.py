"""Fixed-point and fixed-lag smoothers against the dense joint Gaussian of the rows that they use."""

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxss
from tests import oracle

pytestmark = [pytest.mark.filterwarnings("ignore:Some diffuse states"), pytest.mark.unoptimised]


def systems():
    for seed in range(5):
        noise = ["full", "singular"][seed % 2]
        yield oracle.random_system(seed, varying=tuple(oracle.RANKS), diffuse=(0, 2), noise=noise, gaps=0.4)


def assert_rows(got, system, y, pairs):
    """Each row of `got` is the distribution of ``x[time]`` given the first `rows` of y."""
    dists = [(oracle.condition(system, np.where(np.arange(7)[:, None] < rows, y, np.nan)), t) for t, rows in pairs]
    for name in ("mean", "cov", "determined"):
        expected = np.array([getattr(dist, name)[time] for dist, time in dists])
        np.testing.assert_allclose(getattr(got, name), expected, rtol=1e-8, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(got.loglik, dists[-1][0].loglik, rtol=1e-9)


def test_fixed_point():
    for system, y in systems():
        assert_rows(jaxss.smooth_fixed_point(system, y, -6), system, y, [(1, rows) for rows in range(2, 8)])


def test_fixed_lag():
    for system, y in systems():
        assert_rows(jaxss.smooth_fixed_lag(system, y, 2), system, y, [(t, t + 3) for t in range(7)])


@pytest.mark.slow
def test_derivatives_under_vmap():
    y = np.array([[1.0, np.nan, 3, 2], [np.nan, 0, 1, 5]])

    def means(variance, y):
        system = jaxss.StateSpace(1.0, 1.0, variance, 1.0, initial_cov=1.0)
        return jaxss.smooth_fixed_lag(system, y, 1).mean.sum() + jaxss.smooth_fixed_point(system, y, 0).cov.sum()

    total = jax.jit(lambda variance: jax.vmap(means, (None, 0))(variance, y).sum())
    check_grads(total, (0.7,), 1, modes=["rev"])


def test_bad_input():
    system, y = jaxss.StateSpace(1.0, 1.0, 1.0, 1.0), np.zeros(4)
    with pytest.raises(ValueError, match="less than the 4 rows"):
        jaxss.smooth_fixed_point(system, y, 4)
    with pytest.raises(ValueError, match="lag must be at least 0"):
        jaxss.smooth_fixed_lag(system, y, -1)
