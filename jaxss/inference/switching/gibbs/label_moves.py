"""Metropolis moves of a stretch of a switching system's regimes, with the states integrated out.

Each is judged by a Kalman pass. The states are left stale: a sweep redraws them before anything that conditions
on them.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.small import kernel
from jaxss.inference.switching.gibbs import block, paths
from jaxss.inference.switching.gibbs.draws import pick
from jaxss.inference.switching.gibbs.franchise import Franchise
from jaxss.inference.switching.gibbs.paths import Modes, Series


def _swap_labels(u: Array, regimes: Array, weights: Array) -> tuple[Array, Array]:
    """Exchange two labels within a random window; also the log ratio of the proposal.

    One label is that of a random date in the window, and the other a draw from the shared `weights`.
    """
    n = len(regimes)
    start, stop = jnp.clip(u[0] * n + jnp.array([-1, 1]) * (1 + 0.5 * n * u[1] ** 2), 0, n).astype(int)
    a, b = regimes[start + (u[2] * (stop - start)).astype(int)], pick(weights, u[3])
    inside = (start <= jnp.arange(n)) & (jnp.arange(n) < stop)
    was_a, was_b = inside & (regimes == a), inside & (regimes == b)
    count_a, count_b = was_a.sum(), was_b.sum()
    back, forth = count_a * weights[a] + count_b * weights[b], count_a * weights[b] + count_b * weights[a]
    return jnp.where(was_a, b, jnp.where(was_b, a, regimes)), jnp.log(back / forth)


def _shift_change(u: Array, regimes: Array) -> Array:
    """Move a random change of regime some dates either way, unless that would end a spell. This is symmetric."""
    dates, changes = jnp.arange(len(regimes)), block.changed(regimes)
    old = pick(changes.astype(float), u[0])
    new = old + jnp.where(u[1] < 0.5, -1, 1) * (2 * (1 + len(regimes) / 10) ** u[2]).astype(int)
    start, stop = jnp.minimum(old, new), jnp.maximum(old, new)
    possible = (start > 0) & (stop < len(regimes)) & ((changes & (start <= dates) & (dates <= stop)).sum() == 1)
    return jnp.where(possible & (start <= dates) & (dates < stop), regimes[old - (new > old)], regimes)


@kernel
def _loop(series: Series, modes: Modes, chain: Franchise, regimes: Array, uniforms: Array) -> Array:
    def log_posterior(path: Array) -> Array:
        return paths.loglik_shape(series, modes, path) + block.path_logprob(path, chain)

    def attempt(carry: tuple, u: Array) -> tuple[tuple, None]:
        regimes, current = carry
        swapped, log_ratio = _swap_labels(u, regimes, jnp.exp(chain.log_shared))
        swaps = u[4] < 0.5
        new = jnp.where(swaps, swapped, _shift_change(u, regimes))
        found = log_posterior(new)
        accept = jnp.log(u[5]) < found - current + jnp.where(swaps, log_ratio, 0)
        return (jnp.where(accept, new, regimes), jnp.where(accept, found, current)), None

    return lax.scan(attempt, (regimes, log_posterior(regimes)), uniforms)[0][0]


def run(key: Array, count: int, series: Series, modes: Modes, chain: Franchise, regimes: Array) -> Array:
    """Make `count` moves, each of which swaps two labels in a window or shifts a change of regime."""
    return _loop(series, modes, chain, regimes, jax.random.uniform(key, (count, 6)))
