"""Draw a whole path of a hidden Markov chain with many regimes.

These recursions multiply probabilities, which saves k * k exponentials a step over ``switching.chain``.
That is safe here because drawn transition probabilities are never below ``smallest_probability()``.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.small import kernel
from jaxss.inference.switching.gibbs.draws import pick
from jaxss.inference.switching.gibbs.franchise import Franchise, FranchisePrior

STARTS = (2, 3, 2, 4, 2, 8)
"""The number of regimes in each attempt at a start. Regimes are born more readily than they merge."""


@kernel
def _forward_loop(log_emissions: Array, moves: Array, first: Array) -> tuple[Array, Array]:
    def step(predicted: Array, log_emission: Array) -> tuple[Array, tuple]:
        top = log_emission.max()
        joint = predicted * jnp.exp(log_emission - top)
        evidence = joint.sum()
        filtered = joint / evidence
        return (filtered[:, None] * moves).sum(0), (filtered, jnp.log(evidence) + top)

    return lax.scan(step, first, log_emissions)[1]


@kernel
def _backward_loop(filtered: Array, arrivals: Array, u: Array) -> Array:
    def step(onward: Array, now: tuple) -> tuple[Array, Array]:
        regime = pick(now[0] * onward, now[1])
        return arrivals[regime], regime

    return lax.scan(step, jnp.ones_like(arrivals[0]), (filtered, u), reverse=True)[1]


def forward(log_emissions: Array, log_moves: Array, log_first: Array) -> tuple[Array, Array]:
    """The filtered probabilities and each step's log-likelihood."""
    return _forward_loop(log_emissions, jnp.exp(log_moves), jnp.exp(log_first))


def draw_path(key: Array, log_emissions: Array, chain: Franchise) -> tuple[Array, Array]:
    """A path from its posterior, and the log-likelihood with the path summed out."""
    filtered, evidence = forward(log_emissions, chain.log_rows, chain.log_shared)
    u = jax.random.uniform(key, (len(filtered),))
    return _backward_loop(filtered, jnp.exp(chain.log_rows).T, u), evidence.sum()


def random_runs(key: Array, length: int, size: int, attempt: Array) -> Array:
    """A starting path of 20 runs with random ends, of which the first ``STARTS[attempt]`` have new labels."""
    u = jax.random.uniform(key, (2, 20))
    labels = jnp.minimum(jnp.array(STARTS)[attempt], size)
    runs = jnp.where(jnp.arange(20) < labels, jnp.arange(20), u[0] * labels).astype(jnp.int32)
    ends = (jnp.arange(1, 20) + u[1, 1:] - 0.5) * length / 20
    return runs[(jnp.arange(length)[:, None] > ends).sum(1)]


def path_logprob(regimes: Array, chain: Franchise) -> Array:
    """The log probability of a path, given the transition probabilities."""
    return chain.log_shared[regimes[0]] + chain.log_rows[regimes[:-1], regimes[1:]].sum()


def path_summary(regimes: Array, chain: Franchise) -> dict[str, Array]:
    """What a kept draw records of the regimes and their distribution."""
    return {
        "labels": regimes,
        "count": (jnp.arange(len(chain.log_shared))[:, None] == regimes).any(1).sum(),
        "changes": changed(regimes).sum(),
        "path_logprob": path_logprob(regimes, chain),
        "transition_probs": jnp.exp(chain.log_rows),
        **{name: getattr(chain, name) for name in FranchisePrior._fields},
    }


def changed(regimes: Array) -> Array:
    """Whether each date's regime differs from the one before."""
    return jnp.append(False, regimes[1:] != regimes[:-1])
