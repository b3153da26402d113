"""When a minimiser has converged, and minimising by any optax optimiser."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.line_search import Point, loss_resolution, select_tree

RUNNING = -1


@record
class Minimum:
    """Where a minimiser stopped, why, and after how many steps."""

    point: Point
    status: Array
    iterations: Array


def relative_slope(point: Point, roots: np.ndarray) -> Array:
    """The largest change in loss per relative change of a coordinate.

    The gradient of a root vanishes at zero even when the loss falls as it grows, so there it is magnified.
    """
    size = jnp.abs(point.x)
    leaving = roots & (point.x * point.gradient < 0)
    reach = jnp.where(roots, jnp.where(leaving, jnp.maximum(size, 1e-4 / size), size), 1)
    return (jnp.abs(point.gradient) * reach).max()


def is_flat(steepness: Array, noise: Array, weight: Array) -> Array:
    """Whether a `relative_slope` is as small as the rounding `noise` of the loss lets a stuck search make it."""
    return steepness <= jnp.maximum(1e-2, 4 * jnp.sqrt(weight * noise))


def with_zeros(loss: Callable[[Array], Array], found: Point, roots: np.ndarray, chosen: Array, weight: Array) -> Point:
    """Try each of the `roots` that is `chosen` at exactly zero, which steps only approach."""

    def try_zero(best: Point, here: Array) -> Point:
        x = jnp.where(here, 0, best.x)
        new = Point(x, loss(x), best.gradient)
        return select_tree(new.finite & (new.value <= best.value + loss_resolution(best, weight)), new, best)

    def visit(best: Point, here: Array) -> tuple[Point, None]:
        return lax.cond((here & chosen).any(), try_zero, lambda best, _: best, best, here), None

    return lax.scan(visit, found, np.eye(len(roots), dtype=bool)[roots])[0]


def with_optax(
    optimizer: optax.GradientTransformation,
    loss: Callable[[Array], Array],
    start: Array,
    roots: np.ndarray,
    weight: Array,
    limit: Array,
) -> Minimum:
    """Minimise with any optax optimiser, which sees the loss per observation. The best point visited is kept."""
    optimizer = optax.with_extra_args_support(optimizer)
    tolerance = weight * jnp.finfo(start.dtype).eps ** 0.4

    def mean_loss(x: Array) -> Array:
        return loss(x) / weight

    def iterate(carry: tuple[Minimum, Array, Any]) -> tuple[Minimum, Array, Any]:
        found, x, memory = carry
        new = Point(x, *jax.value_and_grad(loss)(x))
        best = select_tree(
            new.finite & (new.value <= found.point.value + loss_resolution(new, weight)), new, found.point
        )
        iterations = found.iterations + 1
        status = jnp.where(iterations >= limit, Status.MAX_ITERATIONS.value, RUNNING)
        status = jnp.where(relative_slope(best, roots) <= tolerance, Status.OK.value, status)
        status = jnp.where(new.finite, status, jnp.where(iterations, Status.STALLED.value, Status.BAD_START.value))
        gradient = new.gradient / weight
        update, memory = optimizer.update(
            gradient, memory, x, value=new.value / weight, grad=gradient, value_fn=mean_loss
        )
        return Minimum(best, status.astype(jnp.int32), iterations), x + update, memory

    nowhere = Point(start, jnp.array(jnp.inf, start.dtype), jnp.zeros_like(start))
    found = Minimum(nowhere, jnp.array(RUNNING, jnp.int32), jnp.array(-1, jnp.int32))
    found = lax.while_loop(lambda carry: carry[0].status == RUNNING, iterate, (found, start, optimizer.init(start)))[0]
    settled = found.status == Status.OK.value
    return dataclasses.replace(found, point=with_zeros(loss, found.point, roots, settled, weight))
