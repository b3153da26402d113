"""Geweke's (2004) test. Start from the prior, and alternate a sweep with a fresh draw of the data.

If the sweep is right, every state along the way is again a draw from the prior. The priors here are simulated
with NumPy, with a leading axis of independent draws.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxss.inference.switching.gibbs.conjugate import Atoms
from jaxss.inference.switching.gibbs.franchise import Franchise, FranchisePrior

PRIOR_DRAWS = 50_000
STICKY = FranchisePrior((3.0, 1.0), (3.0, 1.0), (3.0, 2.0))


def categorical(rng, log_probs):
    return (log_probs + rng.gumbel(size=log_probs.shape)).argmax(-1).astype(np.int32)


def log_dirichlet(rng, counts):
    counts = np.maximum(counts, 1e-100)
    logs = np.log(rng.gamma(counts + 1)) + np.log(rng.random(counts.shape)) / counts
    logs -= logs.max(-1, keepdims=True)
    return np.maximum(logs - np.log(np.exp(logs).sum(-1, keepdims=True)), -300)


def prior_franchise(rng, rows, size, sticky=True):
    concentration, diversity = rng.gamma(3, 1, (2, PRIOR_DRAWS))
    stickiness = rng.beta(3, 2, PRIOR_DRAWS) * sticky
    log_shared = log_dirichlet(rng, np.repeat(diversity[:, None] / size, size, 1))
    rho = stickiness[:, None, None]
    means = (1 - rho) * np.exp(log_shared)[:, None] + rho * np.eye(rows, size)
    log_rows = log_dirichlet(rng, concentration[:, None, None] * means)
    return Franchise(log_shared, log_rows, concentration, diversity, stickiness)


def prior_path(rng, chain, length):
    path = [categorical(rng, chain.log_shared)]
    for _ in range(length - 1):
        path.append(categorical(rng, chain.log_rows[np.arange(PRIOR_DRAWS), path[-1]]))
    return np.stack(path, 1)


def prior_cov(rng, df, scale, size):
    precision = stats.wishart.rvs(float(df), np.linalg.inv(scale), PRIOR_DRAWS * size, random_state=rng)
    return np.linalg.inv(precision.reshape(PRIOR_DRAWS, size, *scale.shape))


def prior_atoms(rng, prior, size):
    cov = prior_cov(rng, prior.df, prior.scale, size)
    normal = rng.normal(size=(PRIOR_DRAWS, size, *prior.mean.shape))
    spread = np.linalg.cholesky(np.linalg.inv(prior.precision)).T
    return Atoms(prior.mean + np.linalg.cholesky(cov) @ normal @ spread, cov)


def noisy(key, mean, cov):
    """Rows of N(mean[t], cov[t])."""
    return mean + (jnp.linalg.cholesky(cov) @ jax.random.normal(key, (*mean.shape, 1)))[..., 0]


def chain_statistics(chain, regimes):
    stay = jnp.exp(chain.log_rows[regimes[0], regimes[0]])
    hyperparameters = [chain.concentration, chain.diversity, chain.stickiness]
    return [*hyperparameters, stay, jnp.exp(chain.log_shared[regimes[0]]), (regimes[1:] != regimes[:-1]).sum()]


def build(transition, statistics, prior):
    """A function of (chains, sweeps, *extra) that gives the z-scores of first and second moments.

    ``transition(key, state, *extra)`` draws data and sweeps. Standard errors come from independent chains.
    """

    def moments(state):
        values = jnp.concatenate([jnp.ravel(value).astype(float) for value in statistics(state)])
        return jnp.concatenate([values, values**2])

    @jax.jit
    def chain_mean(key, state, sweeps, *extra):
        def step(i, carry):
            state = transition(jax.random.fold_in(key, i), carry[0], *extra)
            return state, carry[1] + moments(state) / sweeps

        return jax.lax.fori_loop(0, sweeps, step, (state, jnp.zeros(expected.shape[1])))[1]

    expected = np.asarray(jax.jit(jax.vmap(moments))(prior))

    def z_scores(chains, sweeps, *extra):
        keys = jax.random.split(jax.random.key(0, impl="philox4x32"), chains)
        starts = [jax.tree.map(lambda a, i=i: a[i], prior) for i in range(chains)]
        found = np.array([chain_mean(key, state, sweeps, *extra) for key, state in zip(keys, starts, strict=True)])
        rest = expected[chains:]
        return (found.mean(0) - rest.mean(0)) / np.sqrt(found.var(0) / chains + rest.var(0) / len(rest))

    return z_scores
