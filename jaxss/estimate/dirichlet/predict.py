"""Posterior predictive distributions from Gibbs draws, each draw being a dict of arrays."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.inference.switching.gibbs.draws import pick

Draws = dict[str, Any]


def _known_regimes_only(draw: Draws) -> Draws:
    moves = draw["transition_probs"]
    moves = moves * (jnp.bincount(draw["labels"], length=len(moves)) > 0)
    return draw | {"transition_probs": moves / moves.sum(1, keepdims=True)}


@functools.partial(jax.jit, static_argnums=(0, 4, 5))
def simulate(kind: Any, key: Array, draws: Draws, future: Any, new_regimes: bool, paths: int) -> Array:
    """Future observations with shape (paths, steps, series), spread evenly over the draws."""

    def one(key: Array, draw: Draws) -> Array:
        draw = draw if new_regimes else _known_regimes_only(draw)

        def step(regime: Array, u: Array) -> tuple[Array, Array]:
            regime = pick(draw["transition_probs"][regime], u)
            return regime, regime

        path_key, key = jax.random.split(key)
        regimes = lax.scan(step, draw["labels"][-1], jax.random.uniform(path_key, (len(future.y),)))[1]
        return kind.simulate(key, draw, regimes, future)

    count = len(draws["labels"])
    each = -(-paths // count)
    found = jax.vmap(jax.vmap(one, (0, None)))(jax.random.split(key, (count, each)), draws)
    return found.reshape(count * each, *found.shape[2:])[np.arange(paths) * (count * each) // paths]


@functools.partial(jax.jit, static_argnums=(0, 4))
def sequential_log_density(kind: Any, key: Array, draws: Draws, future: Any, new_regimes: bool) -> Array:
    """log p(future[t] | data, future[:t]): each draw is weighted by how well it has predicted so far."""

    def one(item: tuple) -> Array:
        key, draw = item
        return kind.step_loglik(key, draw if new_regimes else _known_regimes_only(draw), future)

    count = len(draws["labels"])
    steps = lax.map(one, (jax.random.split(key, count), draws))
    return jnp.diff(jax.nn.logsumexp(steps.cumsum(1), 0) - jnp.log(count), prepend=0)


@jax.jit
def mixture_log_density(sampler: Any, draws: Draws, rows: Any) -> Array:
    """log p(row | data) for each new row."""
    densities = lax.map(lambda draw: sampler.log_density(draw, rows), draws)
    return jax.nn.logsumexp(densities, 0) - jnp.log(len(densities))
