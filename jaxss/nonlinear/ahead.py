"""What follows from given laws of the states, for reports: the signal, forecasts from many origins, and paths."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss.nonlinear.gaussian import Moments, line_of, moments_of, paths_from
from jaxss.nonlinear.parts import Parts


def _signal(now: Parts, law: Moments, method: str) -> tuple[Array, Array]:
    mean, cov = moments_of(line_of(now.observe, law, now, method), law[1], jnp.zeros((), law[1].dtype))
    return mean, jnp.diagonal(cov)


@functools.partial(jax.jit, static_argnames="method")
def signals(parts: Parts, laws: Moments, method: str) -> tuple[Array, Array]:
    """(n, p): the means and variances of y less its noise, given a law of the state at each step."""
    return parts.over_time(lambda now, law: _signal(now, law, method), laws)


@functools.partial(jax.jit, static_argnames=("method", "steps"))
def forecasts(parts: Parts, laws: Moments, origins: Array, method: str, steps: int) -> tuple[Array, Array]:
    """(origins, steps, p): the means and variances of y after each row of `origins`, given the state's law there.

    Steps beyond the system's last row are meaningless.
    """

    def at(row: Array) -> Parts:
        return parts.at(jax.tree.map(lambda array: array[jnp.minimum(row, len(array) - 1)], parts.rows()))

    def step(law: Moments, row: Array) -> tuple[Moments, Any]:
        now, then = at(row), at(row + 1)
        law = moments_of(line_of(now.move, law, now, method), law[1], now.linear.state_noise())
        mean, variance = _signal(then, law, method)
        return law, (mean, variance + then.linear.obs_cov.diagonal(mean.dtype))

    return jax.vmap(lambda law, origin: lax.scan(step, law, origin + jnp.arange(steps))[1])(laws, origins)


@functools.partial(jax.jit, static_argnames=("origin", "steps"))
def paths(key: Array, parts: Parts, states: Array, origin: int, steps: int) -> Array:
    """(steps, p, draws): y after the row `origin`, by the functions themselves, from each of the `states` there."""
    rows = jax.tree.map(lambda array: array[origin : origin + steps + 1], parts.rows())
    later = parts.at(rows)
    draw = jax.vmap(lambda key, state: paths_from(key, later, state, steps + 1).observations[1:], out_axes=-1)
    return draw(jax.random.split(key, len(states)), states)
