"""Holding a settled covariance still changes no likelihood."""

import jax
import numpy as np
import pytest

import jaxss
from jaxss.linear.calls import prepared
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import forward_pass, observed
from jaxss.linear.settled import may_settle
from jaxss.linear.start import start_of
from tests import oracle


@jax.jit
def plain(system, y):
    stored, y = prepared(system._stored, y)
    start, data = start_of(stored), observed(stored, y)
    return weigh(forward_pass(stored, start.belief, data, start.floor)[1], data, start.added).loglik


@pytest.mark.parametrize("case", [{"p": 3, "diffuse": (0, 5)}, {"p": 1, "varying": ("obs_intercept",)}], ids=str)
def test_it_equals_the_plain_recursion_as_gaps_come_and_go(case):
    for seed in range(6):
        arrays, y = oracle.random_arrays(seed, n=400, m=8, r=3, gaps=[0, 0.01, 0.3][seed % 3], **case)
        arrays["transition"] *= [0.5, 1.0][seed % 2] / np.abs(np.linalg.eigvals(arrays["transition"])).max()
        y[150:300, 0] = np.nan
        system = jaxss.StateSpace(**arrays)
        assert may_settle(system._stored.replace(obs_intercept=None), len(y))
        np.testing.assert_allclose(jaxss.loglik(system, y), plain(system, y), rtol=1e-11)


def test_a_wide_start_that_is_never_seen_does_not_hide_a_moving_variance():
    """Eight random walks, of which only the sum is seen, are one random walk."""
    y = np.random.default_rng(0).normal(size=3000)
    system = jaxss.StateSpace(np.eye(8) + 1e-300, np.ones((1, 8)), 1e-9 * np.eye(8), 1.0, initial_cov=1e6 * np.eye(8))
    assert may_settle(system._stored, len(y))
    mean, variance, expected = 0.0, 8e6, 0.0
    for value in y:
        expected -= (np.log(2 * np.pi * (variance + 1)) + (value - mean) ** 2 / (variance + 1)) / 2
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (value - mean), gain + 8e-9
    assert abs(jaxss.loglik(system, y) - expected) < 1e-3  # So wide a start costs the plain recursion 1e-4.
