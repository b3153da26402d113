"""Holding a settled covariance still changes no likelihood."""

import jax
import numpy as np
import pytest

import jaxss
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import forward_pass, observed
from jaxss.linear.settled import may_settle
from jaxss.linear.start import start_of
from jaxss.linear.verbs import prepared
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
