"""The EM iteration. Every step is checked against the likelihood itself, and shortened if that would fall.

The accelerated form treats the EM step as a first guess at Newton's, and corrects it by what the gradients so far
have shown (Jamshidian and Jennrich 1997). The correction is BFGS, with the current EM step in the place of its
initial matrix.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.algebra import product, safe_divide
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.complete_data import noise_sizes
from jaxss.estimate.em_algorithm.step import Iterate, evaluate, steps
from jaxss.estimate.line_search import TRIALS, LineSearch, Point, loss_resolution, select_tree
from jaxss.estimate.objective import Objective
from jaxss.estimate.optimise import RUNNING, Minimum, is_flat, relative_slope, with_zeros

_PLAIN_STEPS, _PLAIN_GAIN = 8, 1.0  # Acceleration begins after so many steps, or once one gains less.


@record
class Ascent(Minimum):
    """Where EM ended, and the log-likelihood after each iteration."""

    path: Array


@record
class _Secants:
    """BFGS's inverse Hessian is ``kept.T @ initial @ kept + learnt``, whatever its initial matrix is."""

    kept: Array
    learnt: Array

    def updated(self, move: Array, turn: Array) -> "_Secants":
        """Take in that the gradient changed by `turn` over the step `move`."""
        curvature = (move * turn).sum()
        dual = safe_divide(turn, curvature, curvature > 0)
        pull = (self.learnt * dual).sum(1)
        half = pull - 0.5 * move * ((pull * dual).sum() + safe_divide(1, curvature, curvature > 0))
        kept = self.kept - (self.kept * dual).sum(1)[:, None] * move
        return _Secants(kept, self.learnt - move[:, None] * half - half[:, None] * move)


@record
class _State:
    """`step` is the next to try from `at`. It is EM's own if `exact`, and owes nothing to `secants` if `fresh`."""

    at: Iterate
    step: Array
    exact: Array
    fresh: Array
    secants: _Secants
    idle: Array
    iterations: Array
    status: Array
    path: Array


def _line_search(loss: Callable[[Array], Iterate], state: _State, weight: Array) -> tuple[Iterate, Array]:
    """A point along the step that is no worse, if one is found. Only an accelerated step may be lengthened."""
    at, noise = state.at, loss_resolution(state.at, weight)
    descent = (at.gradient * state.step).sum()

    def trial(carry: tuple[Iterate, Array, LineSearch, Array]) -> Any:
        best, found, line, _ = carry
        new = loss(at.x + line.step * state.step)
        slope, lower = (new.gradient * state.step).sum(), new.finite & (new.value <= best.value + noise)
        enough = jnp.where(lower, state.exact | line.flattens(slope), found)
        line = line.narrowed(new.value, slope, lower)
        return select_tree(lower, new, best), found | lower, line, enough | line.exhausted | line.is_futile(noise)

    carry: Any = at, False, LineSearch.starting(at.value, descent, jnp.ones_like(descent)), False
    return lax.while_loop(lambda carry: ~carry[-1], trial, carry)[:2]


def _verdict(state: _State, last: Point, gain: Array, own_gain: Array, roots: np.ndarray, weight: Array) -> Array:
    """Whether to stop. The next step promises `gain`, and would promise `own_gain` without the secants."""
    at, eps = state.at, jnp.finfo(weight.dtype).eps
    noise = loss_resolution(at, weight)
    # Plain steps can be small far from the maximum, so there every coordinate's slope is judged.
    judged = dataclasses.replace(at, gradient=jnp.where(roots | state.exact, at.gradient, 0))
    steepness = relative_slope(judged, roots)
    converged = (jnp.maximum(gain, own_gain) <= jnp.maximum(1e-9, noise)) & (steepness <= weight * eps**0.4)
    flat = is_flat(steepness, noise, weight) & (own_gain <= jnp.maximum(1e-6, 16 * noise))
    feeble = gain <= jnp.minimum(1e-3, eps ** (1 / 3) * steepness**2 / weight)
    pinned = state.exact & feeble & (jnp.abs(relative_slope(last, roots) - steepness) <= 1e-3 * steepness) & ~flat
    status = jnp.where(state.idle >= TRIALS, jnp.where(flat, Status.OK.value, Status.STALLED.value), RUNNING)
    return jnp.where(converged, Status.OK.value, jnp.where(pinned, Status.EM_CANNOT_MOVE.value, status))


def ascend(objective: Objective, start: Array, limit: Array, *, accelerate: Array, length: int) -> Ascent:
    """Iterate from `start` at most `limit` times, and keep the first `length` log-likelihoods."""
    roots, weight, size = objective.roots, objective.observed, len(start)
    sizes, loss = noise_sizes(objective, start), functools.partial(evaluate, objective)
    floor = 0.2 * jnp.where(roots, jnp.maximum(start, 0.01), 1) ** 2 / weight
    blank = _Secants(jnp.eye(size, dtype=start.dtype), jnp.zeros((size, size), start.dtype))
    aside = np.random.default_rng(0).normal(0, 0.3, size).astype(start.dtype)

    def before(x: Array) -> _State:
        """The state whose next pass evaluates `x`, as a step of zero from an infinite loss."""
        zeros, count, true = jnp.zeros_like(x), jnp.zeros((), jnp.int32), jnp.array(True)
        natural = jax.tree.map(jnp.zeros_like, objective.params(x))
        nowhere = Iterate(x, jnp.array(jnp.inf, x.dtype), zeros, natural)
        return _State(nowhere, zeros, true, true, blank, count, count - 1, count + RUNNING, jnp.zeros(length, x.dtype))

    def iterate(state: _State) -> _State:
        last, (at, found) = state.at, _line_search(loss, state, weight)
        iterations, gained = state.iterations + found, last.value - at.value
        exact = ~accelerate | (state.exact & found & (iterations < _PLAIN_STEPS) & (gained > _PLAIN_GAIN))
        fresh = state.exact | ~found
        secants = select_tree(fresh, blank, state.secants.updated(at.x - last.x, at.gradient - last.gradient))

        gradients = jnp.stack([at.gradient, product(secants.kept, at.gradient)])
        (own, kept), plain, in_mean = steps(objective, at, gradients, sizes, floor, exact)
        step = product(kept, secants.kept) - product(secants.learnt, at.gradient)
        gain, own_gain = (-(at.gradient * direction).sum() for direction in (step, own))
        step = jnp.where(gain > 0, step, own)
        step = jnp.where(exact, plain, step * jnp.minimum(1, (1 + jnp.abs(at.x).max()) / jnp.abs(step).max()))

        # Steps that gain no more than rounding are allowed for a while, since the gradient is more precise.
        idle = jnp.where(gained > loss_resolution(at, weight), 0, state.idle + 1)
        idle = jnp.where(~found & state.fresh & (state.exact == exact), TRIALS, idle)
        path = jnp.where(np.arange(length) == iterations, -at.value, state.path)
        state = _State(at, step, exact, fresh, secants, idle, iterations, state.status, path)
        status = _verdict(state, last, gain, own_gain, roots, weight)
        status = jnp.where(accelerate & (status == Status.EM_CANNOT_MOVE.value), RUNNING, status)
        status = jnp.where((status == RUNNING) & (iterations >= limit), Status.MAX_ITERATIONS.value, status)
        status = jnp.where(iterations < 0, Status.BAD_START.value, status)
        state = dataclasses.replace(state, status=status.astype(jnp.int32))

        # Loadings that are all zero are a saddle point, with no slope at all. Begin again beside it.
        saddle = (iterations == 0) & (limit > 0) & in_mean & (at.x == 0) & (at.gradient == 0)
        return select_tree(saddle.any(), before(jnp.where(saddle, aside, at.x)), state)

    state = lax.while_loop(lambda state: state.status == RUNNING, iterate, before(start))
    end = Point(state.at.x, state.at.value, state.at.gradient)
    small = (state.status == Status.OK.value) & (jnp.abs(end.x) < 0.1)
    end = with_zeros(lambda x: -objective.loglik(x), end, roots, small, weight)
    path = jnp.where(np.arange(length) < state.iterations, state.path, -end.value)
    return Ascent(end, state.status, jnp.maximum(state.iterations, 0), path)
