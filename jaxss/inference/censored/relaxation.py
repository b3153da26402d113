"""Fixed-point iteration with Aitken's step size, for the sites and for their derivatives."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import safe_divide
from jaxss._support.records import record

MOST_SWEEPS = 500
_SHORTEST_STEP = 0.05
_PATIENCE = 10


@record
class Progress:
    """The last `residual` and `step`; the `least` size of a residual, and for how many sweeps it has stood."""

    residual: Array
    step: Array
    least: Array
    stale: Array
    sweeps: Array
    converged: Array
    finished: Array


def begun(like: Array) -> Progress:
    """The progress before the first sweep, for residuals shaped as `like`."""
    one, count, no = jnp.ones((), like.dtype), jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    return Progress(jnp.zeros_like(like), one, one * jnp.inf, count, count, no, no)


def advanced(progress: Progress, residual: Array) -> Progress:
    """Take in the change that a full step would make, in units of order one, and choose the share to take.

    The share is the secant estimate of Irons and Tuck (1969): whole steps while entries barely interact, and
    shorter ones when they overshoot together. The iteration has converged when the residual is below the root of
    the rounding error, or has stopped falling not far above that.
    """
    eps = float(jnp.finfo(residual.dtype).eps)
    change = residual - progress.residual
    square = (change * change).sum()
    step = -progress.step * safe_divide((progress.residual * change).sum(), square, square > 0)
    step = jnp.where(step > 0, jnp.clip(step, _SHORTEST_STEP, 1), 1)
    size = jnp.where(jnp.isfinite(square), jnp.abs(residual).max(), jnp.inf)
    stale = jnp.where(size < progress.least, 0, progress.stale + 1)
    converged = (size <= eps**0.5) | ((stale >= _PATIENCE) & (size <= eps**0.3))
    sweeps = progress.sweeps + 1
    finished = converged | (sweeps >= MOST_SWEEPS) | ~jnp.isfinite(size)
    return Progress(residual, step, jnp.minimum(size, progress.least), stale, sweeps, converged, finished)


def abandoned(progress: Progress, hopeless: Array) -> Progress:
    """`progress`, ended without convergence if it is `hopeless`."""
    return dataclasses.replace(
        progress, converged=progress.converged & ~hopeless, finished=progress.finished | hopeless
    )


def solve_linear(matvec: Callable[[Array], Array], given: Array) -> Array:
    """The x with ``matvec(x) == given``, for a map near the identity. NaN if the iteration fails."""
    size = jnp.abs(given).max()
    scaled = given / jnp.where(size > 0, size, 1)

    def sweep(carry: tuple[Array, Progress]) -> Any:
        x, progress = carry
        progress = advanced(progress, scaled - matvec(x))
        return x + progress.step * progress.residual, progress

    x, progress = lax.while_loop(lambda carry: ~carry[1].finished, sweep, (scaled, begun(given)))
    return jnp.where(progress.converged, x * size, jnp.nan)
