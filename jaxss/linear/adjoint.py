"""The gradient of the log-likelihood with respect to every array, from one backward pass.

By Fisher's identity the score is the expected score of the complete data. With r and N for the state at t + 1,
u and D for the observation noise, the filtered covariance P and the smoothed state x at t, step t contributes::

    state_intercept   r                      y           -u
    state noise       (r r' - N) / 2         obs_cov     (u u' - D) / 2
    transition        r x' - N T P

None of these inverts a covariance, so they hold when one is singular. Only the gradients asked for are computed,
and those of `transition` and `design` keep only the rows of P that belong to the columns being differentiated.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import diagonal, matmul
from jaxss._support.records import record, static
from jaxss.linear.backward import BackStep, Score, backward_pass, no_score, weighted
from jaxss.linear.diffuse import Evidence, weigh
from jaxss.linear.forward import Belief, Observed, forward_pass
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import Start, start_of

CHECKPOINT_BYTES = 2**27
"""Rows of covariances beyond this size are not kept, but computed again segment by segment."""


@record
class Wanted:
    """The names of the arrays to differentiate, and the range of columns of `transition` and `design`."""

    names: frozenset[str] = static()
    columns: tuple[int, int] | None = static()

    @property
    def rows(self) -> slice | None:
        return self.columns and slice(*self.columns)


def _outer_less_variance(score: Score) -> Array:
    """``(r r' - N) / 2``, or its diagonal if N is given as a vector."""
    r = score.value
    return 0.5 * (((r * r).sum(1) if score.variance.ndim == 1 else matmul(r, r.T)) - score.variance)


def _step_gradients(now: Matrices, step: BackStep, wanted: Wanted) -> dict[str, Array]:
    r, n = step.ahead.value, step.ahead.variance
    pick = now.selection.T

    def state_cov() -> Array:
        variance = pick.sandwich(n)
        return _outer_less_variance(Score(pick.apply(r), diagonal(variance) if now.state_cov.is_diagonal else variance))

    def selection() -> Array:
        return now.state_cov.apply(matmul(r, pick.apply(r).T) - pick.apply(n).T, 1)

    def transition() -> Array:
        smoothed = step.rows.means + matmul(step.rows.cov, step.filtered.value)
        return matmul(r, smoothed.T) - matmul(now.transition.apply(step.rows.cov, 1), n).T

    rules = {
        "transition": transition,
        "design": lambda: step.design,
        "state_cov": state_cov,
        "obs_cov": lambda: _outer_less_variance(step.noise),
        "selection": selection,
        "state_intercept": lambda: r[:, 0],
        "y": lambda: -step.noise.value[:, 0],
    }
    return {name: rule() for name, rule in rules.items() if name in wanted.names}


def _backward(system: Matrices, last: Score, entries: Any, wanted: Wanted) -> tuple[Score, Any, Any]:
    varying = {"y"} | {name for name, _ in system.varying()}

    def emit(now: Matrices, step: BackStep) -> tuple[dict[str, Array], dict[str, Array]]:
        gradients = _step_gradients(now, step, wanted)
        stacked = {name: gradients.pop(name) for name in list(gradients) if name in varying}
        return gradients, stacked

    return backward_pass(system, last, entries, emit, rows=wanted.rows)


def _in_segments(
    system: Matrices, start: Start, y: Observed, wanted: Wanted, forward: Callable[..., Any]
) -> tuple[Evidence, Score, Any, Any]:
    """Keep one belief for each of about sqrt(n) segments, and filter a segment again on the way back."""
    n = len(y.seen)
    count = math.isqrt(n)
    length = -(-n // count)

    def split(array: Array) -> Array:  # The steps after the last are unseen, and so change nothing.
        padding = [(0, count * length - n)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(count, length, *array.shape[1:])

    def merge(array: Array) -> Array:
        return array.reshape(-1, *array.shape[2:])[:n]

    floor = jnp.broadcast_to(start.floor, y.seen.shape)
    segments = jax.tree.map(split, ([array for _, array in system.varying()], y, floor))

    def forth(belief: Belief, segment: Any) -> tuple[Belief, Any]:
        varying, y, floor = segment
        last, entries, _ = forward(system.with_varying(varying), belief, y, floor)
        return last, (belief, entries)

    _, (beliefs, entries) = lax.scan(forth, start.belief, segments)
    evidence = weigh(jax.tree.map(merge, entries), y, start.added)

    def back(score: Score, x: Any) -> tuple[Score, Any]:
        (varying, y, floor), belief, precision = x
        part = system.with_varying(varying)
        _, entries, _ = forward(part, belief, y, floor, gains=True, rows=wanted.rows)
        score, *gradients = _backward(part, score, weighted(entries, precision, evidence.unknowns.mixing), wanted)
        return score, gradients

    xs = segments, beliefs, split(evidence.precision)
    first, (sums, stacks) = lax.scan(back, no_score(system, evidence), xs, reverse=True)
    return evidence, first, jax.tree.map(lambda total: total.sum(0), sums), jax.tree.map(merge, stacks)


def loglik_and_gradients(
    system: Matrices, y: Observed, wanted: Wanted, forward: Callable[..., Any] = forward_pass
) -> tuple[Array, dict[str, Array]]:
    """The log-likelihood and its gradients by name: vectors for diagonal covariances, else dense."""
    start = start_of(system)
    kept = wanted.columns[1] - wanted.columns[0] if wanted.columns else 0
    width = system.n_states + system.n_series + len(system.diffuse)
    if y.seen.size * kept * width * system.dtype.itemsize > CHECKPOINT_BYTES:
        evidence, first, sums, stacks = _in_segments(system, start, y, wanted, forward)
    else:
        _, entries, _ = forward(system, start.belief, y, start.floor, gains=True, rows=wanted.rows)
        evidence = weigh(entries, y, start.added)
        entries = weighted(entries, evidence.precision, evidence.unknowns.mixing)
        first, sums, stacks = _backward(system, no_score(system, evidence), entries, wanted)
    gradients = sums | stacks
    if "initial_mean" in wanted.names:
        gradients["initial_mean"] = first.value[:, 0]
    if "initial_cov" in wanted.names:
        gradients["initial_cov"] = _outer_less_variance(first)
    possible = evidence.loglik > -jnp.inf
    return evidence.loglik, {name: jnp.where(possible, gradient, 0) for name, gradient in gradients.items()}
