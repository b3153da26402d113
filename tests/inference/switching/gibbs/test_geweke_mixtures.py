"""The samplers of mixtures leave the joint distribution invariant."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxss.inference.switching.gibbs import mixtures
from jaxss.inference.switching.gibbs.conjugate import Atoms, Conjugate
from jaxss.inference.switching.gibbs.hdp_hmm import RegressionRows
from tests.inference.switching.gibbs import geweke
from tests.inference.switching.gibbs.geweke import PRIOR_DRAWS

pytestmark = pytest.mark.slow
N = 6
INPUTS = np.stack([np.ones(N), np.linspace(-1, 2, N)], -1)
BASE = Conjugate(np.array([[0.5, -1.0]]), np.array([[0.5, 0.1], [0.1, 1.0]]), 8.0, np.array([[4.0]]))


def fresh_rows(key, state):
    seen = np.arange(N)[:, None] != 3
    mean = (state.atoms.coefs[state.labels] * INPUTS[:, None]).sum(-1)
    return RegressionRows(geweke.noisy(key, mean, state.atoms.cov[state.labels]) * seen, seen, INPUTS)


def statistics(state):
    together = state.labels[:, None] == state.labels
    coefs, cov = (a[state.labels[0]] for a in state.atoms)
    return [(1 / together.sum(1)).sum(), together[0, 1], together[2, 3], jnp.tanh(coefs), jnp.tanh(jnp.log(cov))]


def prior_state(rng, method, size, learn_base):
    concentration = rng.gamma(3, 0.5, PRIOR_DRAWS)
    if method == "blocked":
        sticks = np.append(rng.beta(1, concentration[:, None], (PRIOR_DRAWS, size - 1)), np.ones((PRIOR_DRAWS, 1)), 1)
        weights = sticks * np.cumprod(np.append(np.ones((PRIOR_DRAWS, 1)), 1 - sticks[:, :-1], 1), 1)
        labels = geweke.categorical(rng, np.repeat(np.log(weights + 1e-300)[:, None], N, 1))
    else:
        labels, draws = np.zeros((PRIOR_DRAWS, N), np.int32), np.arange(PRIOR_DRAWS)
        for i in range(1, N):
            opens = rng.random(PRIOR_DRAWS) < concentration / (concentration + i)
            labels[:, i] = np.where(opens, i, labels[draws, rng.integers(i, size=PRIOR_DRAWS)])
    base = Conjugate(*(np.broadcast_to(a, (PRIOR_DRAWS, *np.shape(a))) for a in BASE))
    if learn_base:
        df, precision = rng.gamma(2, 4, PRIOR_DRAWS), stats.wishart.rvs(4, BASE.precision / 4, PRIOR_DRAWS, rng)
        base = base._replace(precision=precision, df=df, scale=0.5 * df[:, None, None])
    cov = base.scale[:, None] / rng.chisquare(base.df[:, None, None, None], (PRIOR_DRAWS, size, 1, 1))
    spread = np.linalg.cholesky(np.linalg.inv(base.precision)).swapaxes(1, 2)[:, None]
    coefs = BASE.mean + np.sqrt(cov) * rng.normal(size=(PRIOR_DRAWS, size, 1, 2)) @ spread
    return mixtures.MixtureState(labels, Atoms(coefs, cov), np.zeros((PRIOR_DRAWS, size)), concentration, base)


@pytest.mark.parametrize(("method", "learn_base"), [("blocked", True), ("neal", False), ("escobar-west", False)])
def test_mixture_sweep(method, learn_base):
    size = 4 if method == "blocked" else N

    def transition(key, state):
        data_key, key = jax.random.split(key)
        sampler = mixtures.MixtureSampler(fresh_rows(data_key, state), (3.0, 2.0), BASE, size, method, learn_base)
        return jax.tree.map(jnp.asarray, sampler).sweep(key, state)

    def all_statistics(state):
        base = [jnp.log(state.base.df), state.base.precision] if learn_base else []
        return [*statistics(state), state.concentration, *base, *[state.labels[0]] * (method == "blocked")]

    start = prior_state(np.random.default_rng(3), method, size, learn_base)
    assert np.abs(geweke.build(transition, all_statistics, start)(400, 30)).max() < 4


def test_grouped_sweep():
    rng, groups = np.random.default_rng(4), np.array([0, 0, 0, 1, 1, 3], np.int32)
    weights = geweke.prior_franchise(rng, 4, 3, sticky=False)
    labels = geweke.categorical(rng, weights.log_rows[:, groups])
    start = mixtures.GroupedState(labels, geweke.prior_atoms(rng, BASE, 3), weights)

    def transition(key, state):
        data_key, key = jax.random.split(key)
        prior = geweke.STICKY._replace(stickiness=np.zeros(()))
        sampler = mixtures.GroupedSampler(fresh_rows(data_key, state), groups, prior, BASE, 3, 4)
        return jax.tree.map(jnp.asarray, sampler).sweep(key, state)

    def all_statistics(state):
        weights = state.weights
        own = jnp.exp(weights.log_rows[0, state.labels[0]]), jnp.exp(weights.log_shared[state.labels[0]])
        return [*statistics(state), weights.concentration, weights.diversity, *own]

    assert np.abs(geweke.build(transition, all_statistics, start)(400, 30)).max() < 4
