"""When a minimiser has converged, and minimising by any optax optimiser."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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


def unit_of(start: Any, roots: np.ndarray) -> Any:
    """The unit of each coordinate. Variances differ by orders of magnitude, so that of a root is its start value."""
    xp = start.__array_namespace__()
    return xp.where(roots, xp.maximum(start, 0.01), 1)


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


def _stepper(optimizer: Any, loss: Callable[[Array], Array], start: Array) -> tuple[Any, Callable[..., Any]]:
    """The optimiser's first memory, and its step from a `Point` and a memory to the next coordinates and memory.

    optax's optimisers differ in what else they must be given, and some take nothing else, so each set is tried.
    """
    import optax

    optimizer, pair = optax.with_extra_args_support(optimizer), optax.LookaheadParams.init_synced(start)
    try:
        looks_ahead = isinstance(jax.eval_shape(optimizer.init, pair), optax.LookaheadState)
    except (TypeError, ValueError, AttributeError):
        looks_ahead = False

    def step(names: tuple[str, ...], at: Point, memory: Any) -> tuple[Array, Any]:
        extras = {"value": at.value, "grad": at.gradient, "value_fn": loss, "obj_fn": loss}
        extras["grad_fn"] = lambda x, _: jax.grad(loss)(x)
        params = optax.LookaheadParams(at.x, memory[0]) if looks_ahead else at.x
        update, state = optimizer.update(at.gradient, memory[1], params, **{name: extras[name] for name in names})
        new: Any = optax.apply_updates(params, update)
        # An optimiser may keep a number in another type than the one that it started with.
        state = jax.tree.map(lambda now, before: jnp.asarray(now).astype(jnp.result_type(before)), state, memory[1])
        return (new.fast, (new.slow, state)) if looks_ahead else (new, (memory[0], state))

    first, errors = (start, optimizer.init(pair if looks_ahead else start)), []
    for names in ("value", "grad", "value_fn"), ("value", "obj_fn"), ("grad_fn",), ():
        try:
            jax.eval_shape(functools.partial(step, names), Point(start, start[0], start), first)
            return first, functools.partial(step, names)
        except (TypeError, ValueError) as error:
            errors.append(error)
    raise TypeError(f"this optimizer needs more than the loss of a vector and its gradient: {errors[0]}") from errors[0]


def with_optax(
    optimizer: Any,
    loss: Callable[[Array], Array],
    start: Array,
    roots: np.ndarray,
    weight: Array,
    limit: Array,
) -> Minimum:
    """Minimise with any optax optimiser, which sees the loss per observation. The best point visited is kept."""

    tolerance = weight * jnp.finfo(start.dtype).eps ** 0.4

    first, step = _stepper(optimizer, lambda x: loss(x) / weight, start)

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
        x, memory = step(Point(x, new.value / weight, new.gradient / weight), memory)
        return Minimum(best, status.astype(jnp.int32), iterations), x, memory

    nowhere = Point(start, jnp.array(jnp.inf, start.dtype), jnp.zeros_like(start))
    found = Minimum(nowhere, jnp.array(RUNNING, jnp.int32), jnp.array(-1, jnp.int32))
    found = lax.while_loop(lambda carry: carry[0].status == RUNNING, iterate, (found, start, first))[0]
    settled = found.status == Status.OK.value
    return dataclasses.replace(found, point=with_zeros(loss, found.point, roots, settled, weight))
