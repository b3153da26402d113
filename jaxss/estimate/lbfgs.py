"""L-BFGS as a state that takes in one evaluation at a time, so that a loop traces the loss only once."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.bfgs import BFGS, InverseHessian
from jaxss.estimate.line_search import LineSearch, Point, loss_resolution, select_tree
from jaxss.estimate.optimise import RUNNING, Minimum, is_flat, relative_slope

MEMORY = 12


@functools.cache
def _directions() -> Any:
    import optax  # Here, since it is slow to import and a stored program does not need it.

    return optax.scale_by_lbfgs(memory_size=MEMORY)


@record
class LBFGSState:
    """The state of L-BFGS between two evaluations, of which the next is at `trial`.

    It is searching the `line` from `best` along `direction`, which comes from optax's `memory` of earlier steps. Once
    `status` is set, the coordinates in `pending` are probed one by one, and a clear gain resumes the search.
    """

    trial: Array
    best: Point
    memory: Any
    direction: Array
    line: LineSearch
    iterations: Array
    status: Array
    pending: Array

    @classmethod
    def starting(cls, start: Array, full_memory: bool = False) -> Self:
        """The state whose first evaluation is at `start`. With `full_memory` it is that of plain BFGS."""
        zero, count, zeros = jnp.zeros((), start.dtype), jnp.zeros((), jnp.int32), jnp.zeros_like(start)
        nowhere, line = Point(start, zero + jnp.inf, zeros), LineSearch.starting(zero, zero, zero)
        memory = (BFGS if full_memory else _directions()).init(start)
        return cls(start, nowhere, memory, zeros, line, count - 1, count + RUNNING, zeros != 0)

    @property
    def unfinished(self) -> Array:
        """Whether another evaluation is wanted."""
        return (self.status == RUNNING) | self.pending.any()


def _probes(point: Point, direction: Array, roots: Any) -> Array:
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


def _probed(state: LBFGSState, new: Point, noise: Array) -> tuple[Array, Array]:
    """If `new` was a probe: whether it is clearly better, and whether it is a zero that is as good as the best."""
    was_probe = (state.status != RUNNING) & new.finite
    escaped = was_probe & (new.value < state.best.value - jnp.maximum(1e-8, 4 * noise))
    at_zero = (_last(state.pending) & (new.x == 0)).any()
    return escaped, was_probe & ~escaped & at_zero & (new.value <= state.best.value + noise)


def _accepted(state: LBFGSState, new: Point, afresh: Array, weight: Array) -> LBFGSState:
    """The state with `new` as its best point and a new line to search. If `afresh`, the memory is cleared first."""
    method = BFGS if isinstance(state.memory, InverseHessian) else _directions()
    product, memory = method.update(new.gradient, select_tree(afresh, method.init(new.x), state.memory), new.x)
    direction = -jnp.where((product * new.gradient).sum() > 0, product, new.gradient / weight)
    longest = jnp.where(afresh, 0.5, 1 + jnp.abs(new.x).max())
    step = jnp.minimum(1, longest / jnp.abs(direction).max())
    line = LineSearch.starting(new.value, (new.gradient * direction).sum(), step)
    return dataclasses.replace(
        state, best=new, memory=memory, direction=direction, line=line, iterations=state.iterations + 1
    )


def _status(state: LBFGSState, moved: Array, exhausted: Array, roots: Any, weight: Array, limit: Array) -> Array:
    """Whether a search goes on, after a trial that was accepted, so that it `moved`, or was not."""
    steepness, noise = relative_slope(state.best, roots), loss_resolution(state.best, weight)
    # `descent` is twice the gain that the quadratic model still expects, whatever the coordinates' scales.
    gains_little = -state.line.descent <= jnp.maximum(1e-9, noise)
    converged = moved & gains_little & (steepness <= weight * jnp.finfo(noise.dtype).eps ** 0.4)
    stuck = ~moved & (exhausted | state.line.is_futile(noise))
    status = jnp.where(state.iterations >= limit, Status.MAX_ITERATIONS.value, RUNNING)
    status = jnp.where(
        stuck, jnp.where(is_flat(steepness, noise, weight), Status.OK.value, Status.STALLED.value), status
    )
    return jnp.where(converged, Status.OK.value, status)


def _with_next_trial(state: LBFGSState, was_running: Array, roots: Any) -> LBFGSState:
    """The state with its next `trial`: a step along the line, or once it has converged, the next probe."""
    best, probes = state.best, _probes(state.best, state.direction, roots)
    pending = jnp.where(was_running, state.status == Status.OK.value, state.pending & ~_last(state.pending))
    pending &= probes != best.x
    probe = jnp.where(_last(pending), probes, best.x)
    trial = jnp.where(state.status == RUNNING, best.x + state.line.step * state.direction, probe)
    return dataclasses.replace(state, trial=trial, pending=pending)


def advance(state: LBFGSState, new: Point, roots: Any, weight: Array, limit: Array) -> LBFGSState:
    """Take in the evaluation `new` at the state's `trial`, and choose the next."""
    noise, line = loss_resolution(new, weight), state.line
    escaped, on_boundary = _probed(state, new, noise)
    afresh, running = (state.iterations < 0) | escaped, (state.status == RUNNING) | escaped
    slope, lower = (new.gradient * state.direction).sum(), line.decreases(state.best, new, noise)
    accept = running & (afresh | (lower & (line.flattens(slope) | line.exhausted)))

    best = select_tree(on_boundary, new, state.best)
    rejected = dataclasses.replace(state, best=best, line=line.narrowed(new.value, slope, lower))
    state = select_tree(accept, _accepted(state, new, afresh, weight), rejected)

    status = _status(state, accept, line.exhausted, roots, weight, limit)
    status = jnp.where(afresh & ~new.finite, Status.BAD_START.value, status)
    state = dataclasses.replace(state, status=jnp.where(running, status, state.status).astype(jnp.int32))
    return _with_next_trial(state, running, roots)


def lbfgs(
    loss: Callable[[Array], Array],
    start: Array,
    roots: np.ndarray,
    weight: Array,
    limit: Array,
    full_memory: bool = False,
) -> Minimum:
    """Minimise `loss`, a negative log-likelihood of `weight` observations, in at most `limit` iterations.

    `roots` marks the coordinates that are square roots, which may end at exactly zero.
    """

    def evaluate(state: LBFGSState) -> LBFGSState:
        new = Point(state.trial, *jax.value_and_grad(loss)(state.trial))
        return one_kernel(lambda: advance(state, new, roots, weight, limit))

    state = lax.while_loop(lambda state: state.unfinished, evaluate, LBFGSState.starting(start, full_memory))
    return Minimum(state.best, state.status, state.iterations)
