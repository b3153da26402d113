"""Minimisers that run wholly under `jit`, and that trace the loss once, since compiling is the cost felt first."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.records import record
from jaxss._support.status import Status

RUNNING = -1
_DECREASE, CURVATURE = 1e-4, 0.7  # Wolfe's conditions.
TRIALS = 30
_LBFGS = optax.scale_by_lbfgs(memory_size=12)


@record
class Point:
    """A position, and the loss and its gradient there."""

    x: Array
    value: Array
    gradient: Array

    @property
    def finite(self) -> Array:
        return jnp.isfinite(self.value) & jnp.isfinite(self.gradient).all()


@record
class Minimum:
    point: Point
    status: Array
    iterations: Array


def select_tree(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def relative_slope(point: Point, roots: np.ndarray) -> Array:
    """The largest change in loss per relative change of a coordinate.

    The gradient of a root vanishes at zero even when the loss falls as it grows, so there it is magnified.
    """
    size = jnp.abs(point.x)
    leaving = roots & (point.x * point.gradient < 0)
    reach = jnp.where(roots, jnp.where(leaving, jnp.maximum(size, 1e-4 / size), size), 1)
    return (jnp.abs(point.gradient) * reach).max()


def loss_resolution(point: Point, weight: Array) -> Array:
    """The change in loss, a sum of `weight` terms, that rounding alone can cause."""
    return 16 * jnp.finfo(point.x.dtype).eps * (jnp.abs(point.value) + weight)


@record
class _LBFGSState:
    """The state of L-BFGS between two evaluations, of which the next is at `trial`.

    The line search from `best` along `direction` tries `step`, between the (step, value, slope) of `low` and `high`.
    Once `status` is set, the coordinates in `pending` are probed one by one, and a clear gain resumes the search.
    """

    trial: Array
    best: Point
    memory: Any
    direction: Array
    step: Array
    low: Array
    high: Array
    trials: Array
    iterations: Array
    status: Array
    pending: Array


def step_in_bracket(low: Array, high: Array) -> Array:
    """A step inside the bracket, near the minimum of the parabola through its ends; or beyond, if it is open."""
    width = high[0] - low[0]
    share = -0.5 * low[2] * width / (high[1] - low[1] - low[2] * width)
    inside = low[0] + width * jnp.where(jnp.isnan(share), 0.1, jnp.clip(share, 0.1, 0.7))
    return jnp.where(jnp.isinf(high[0]), 3 * low[0], inside)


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


def _probes(point: Point, direction: Array, roots: np.ndarray) -> Array:
    """For each coordinate, another value to try before a stationary point counts as the minimum.

    A root that is shrinking away is tried at exactly zero. Where a constraint's map is flat, the gradient says
    little: a tiny root that would grow, and a large coordinate that would shrink, are moved by a factor of four.
    """
    x, shrinking = point.x, point.x * point.gradient >= 0
    tiny = jnp.abs(x) < jnp.maximum(0.03, jnp.finfo(x.dtype).eps ** 0.125)
    of_root = jnp.where(shrinking, 0, 4 * jnp.maximum(jnp.abs(x), 1e-3))
    of_root = jnp.where((x != 0) & (tiny | (jnp.abs(direction) > 0.1 * jnp.abs(x))), of_root, x)
    return jnp.where(roots, of_root, jnp.where(shrinking & (jnp.abs(x) > 6), x / 4, x))


def _last(mask: Array) -> Array:
    """Only the last true entry."""
    index = np.arange(len(mask), dtype=np.int32)
    return index == jnp.where(mask, index, -1).max()


def _advance(state: _LBFGSState, new: Point, roots: np.ndarray, weight: Array, limit: Array) -> _LBFGSState:
    """Take in one evaluation, and choose the next."""
    best, noise, eps = state.best, loss_resolution(new, weight), jnp.finfo(new.x.dtype).eps
    escaped = (state.status != RUNNING) & new.finite & (new.value < best.value - jnp.maximum(1e-8, 4 * noise))
    first, running = (state.iterations < 0) | escaped, (state.status == RUNNING) | escaped
    descent, slope = (best.gradient * state.direction).sum(), (new.gradient * state.direction).sum()
    lower = new.finite & (new.value <= best.value + _DECREASE * state.step * descent + noise)
    exhausted = state.trials >= TRIALS
    accept = running & (first | (lower & ((slope >= CURVATURE * descent) | exhausted)))
    on_boundary = (
        ~running & new.finite & (new.value <= best.value + noise) & (_last(state.pending) & (new.x == 0)).any()
    )
    best = select_tree(accept | on_boundary, new, best)

    product, memory = _LBFGS.update(new.gradient, select_tree(first, _LBFGS.init(new.x), state.memory), new.x)
    product = jnp.where((product * new.gradient).sum() > 0, product, new.gradient / weight)
    direction = jnp.where(accept, -product, state.direction)
    descent = (best.gradient * direction).sum()
    tried = jnp.stack([state.step, new.value, slope])
    low = jnp.where(accept, jnp.stack([0 * descent, new.value, descent]), jnp.where(lower, tried, state.low))
    high = jnp.where(accept, jnp.inf, jnp.where(lower, state.high, tried))
    longest = jnp.where(first, 0.5, 1 + jnp.abs(best.x).max())
    step = jnp.where(accept, jnp.minimum(1, longest / jnp.abs(direction).max()), step_in_bracket(low, high))
    iterations = state.iterations + accept

    # `descent` is twice the gain that the quadratic model still expects, whatever the coordinates' scales.
    steepness = relative_slope(best, roots)
    converged = accept & (-descent <= jnp.maximum(1e-9, noise)) & (steepness <= weight * eps**0.4)
    stuck = ~accept & (exhausted | (-descent * step <= loss_resolution(best, weight) / 16))
    flat = is_flat(steepness, loss_resolution(best, weight), weight)
    status = jnp.where(iterations >= limit, Status.MAX_ITERATIONS.value, RUNNING)
    status = jnp.where(stuck, jnp.where(flat, Status.OK.value, Status.STALLED.value), status)
    status = jnp.where(converged, Status.OK.value, status)
    status = jnp.where(first & ~new.finite, Status.BAD_START.value, status)
    status = jnp.where(running, status, state.status).astype(jnp.int32)

    probes = _probes(best, direction, roots)
    pending = jnp.where(running, status == Status.OK.value, state.pending & ~_last(state.pending)) & (probes != best.x)
    probe = jnp.where(_last(pending), probes, best.x)
    return _LBFGSState(
        trial=jnp.where(status == RUNNING, best.x + step * direction, probe),
        best=best,
        memory=select_tree(accept, memory, state.memory),
        direction=direction,
        step=step,
        low=low,
        high=high,
        trials=jnp.where(accept, 0, state.trials + 1),
        iterations=iterations,
        status=status,
        pending=pending,
    )


def lbfgs(loss: Callable[[Array], Array], start: Array, roots: np.ndarray, weight: Array, limit: Array) -> Minimum:
    """Minimise `loss`, a negative log-likelihood of `weight` observations, in at most `limit` iterations.

    The directions are optax's L-BFGS. The line search and the probes share one loop with it.
    """
    zero, count = jnp.zeros((), start.dtype), jnp.zeros((), jnp.int32)
    state = _LBFGSState(
        trial=start,
        best=Point(start, zero + jnp.inf, jnp.zeros_like(start)),
        memory=_LBFGS.init(start),
        direction=jnp.zeros_like(start),
        step=zero,
        low=jnp.zeros(3, start.dtype),
        high=jnp.zeros(3, start.dtype),
        trials=count,
        iterations=count - 1,
        status=count + RUNNING,
        pending=jnp.zeros(len(start), bool),
    )

    def evaluate(state: _LBFGSState) -> _LBFGSState:
        new = Point(state.trial, *jax.value_and_grad(loss)(state.trial))
        return one_kernel(lambda: _advance(state, new, roots, weight, limit))

    state = lax.while_loop(lambda state: (state.status == RUNNING) | state.pending.any(), evaluate, state)
    return Minimum(state.best, state.status, state.iterations)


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
