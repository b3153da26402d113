"""What reports derive from the states' moments: the signal, forecasts from many origins, and paths."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss.inference.nonlinear.gaussian import Moments, line_of, moments_of, paths_from
from jaxss.inference.nonlinear.parts import Parts


def _signal(now: Parts, dist: Moments, method: str) -> tuple[Array, Array]:
    mean, cov = moments_of(line_of(now.observe, dist, now, method), dist[1], jnp.zeros((), dist[1].dtype))
    return mean, jnp.diagonal(cov)


@functools.partial(jax.jit, static_argnames="method")
def signals(parts: Parts, dists: Moments, method: str) -> tuple[Array, Array]:
    """(n, p): the means and variances of y less its noise, given a distribution of the state at each step."""
    return parts.over_time(lambda now, dist: _signal(now, dist, method), dists)


@functools.partial(jax.jit, static_argnames=("method", "steps"))
def forecasts(parts: Parts, dists: Moments, origins: Array, method: str, steps: int) -> tuple[Array, Array]:
    """(origins, steps, p): the means and variances of y after each row of `origins`, given the state's moments there.

    Steps beyond the system's last row are meaningless.
    """

    def at(row: Array) -> Parts:
        return parts.at(jax.tree.map(lambda array: array[jnp.minimum(row, len(array) - 1)], parts.rows()))

    def step(dist: Moments, row: Array) -> tuple[Moments, Any]:
        now, then = at(row), at(row + 1)
        dist = moments_of(line_of(now.move, dist, now, method), dist[1], now.linear.state_noise())
        mean, variance = _signal(then, dist, method)
        return dist, (mean, variance + then.linear.obs_cov.diagonal(mean.dtype))

    return jax.vmap(lambda dist, origin: lax.scan(step, dist, origin + jnp.arange(steps))[1])(dists, origins)


@functools.partial(jax.jit, static_argnames=("origin", "steps"))
def paths(key: Array, parts: Parts, states: Array, origin: int, steps: int) -> Array:
    """(steps, p, draws): y after the row `origin`, by the functions themselves, from each of the `states` there."""
    rows = jax.tree.map(lambda array: array[origin : origin + steps + 1], parts.rows())
    later = parts.at(rows)
    draw = jax.vmap(lambda key, state: paths_from(key, later, state, steps + 1).observations[1:], out_axes=-1)
    return draw(jax.random.split(key, len(states)), states)
