"""The backward recursion, which both the smoother and the likelihood's gradient are read from.

It carries the usual r and N (Durbin and Koopman 2012, section 4.4): the score of the later observations with
respect to the state's mean, and its variance. It needs only the gains, and inverts no covariance. As in the
forward recursion, r has one column for the best diffuse unknowns and d more for their uncertainty, so a product
such as ``r @ r.T`` is already an expectation over them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.algebra import map_rows
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows
from jaxss._support.records import record
from jaxss.linear.diffuse import Evidence
from jaxss.linear.forward import Belief, Entries, each_series, grow, loadings, noise_in_state
from jaxss.linear.matrices import Matrices, scan_time


@record
class Score:
    """The score with respect to a mean, (size, columns), and its variance, which is None if not wanted."""

    value: Array
    variance: Any


@record
class Weighted:
    """`Entries` with the diffuse unknowns' distribution mixed in, and precisions in place of variances."""

    innovation: Array
    precision: Array
    gain: Array
    rows: Any


@record
class BackStep:
    """The scores of one time step t.

    Attributes:
        ahead: for the predicted state at t + 1.
        filtered: for the filtered state at t.
        noise: for the observation noise at t. Its variance is a vector if `obs_cov` is diagonal.
        design: for the columns of `design` whose `rows` the forward pass kept, else None.
        rows: those rows of the filtered belief, else None.
    """

    ahead: Score
    filtered: Score
    noise: Score
    design: Any
    rows: Any


def weighted(entries: Entries, precision: Array, mixing: Array) -> Weighted:
    """Prepare the entries for the backward pass. Give `mixing` only its first column if means suffice."""
    rows = entries.rows and Belief(_mix(entries.rows.means, mixing), entries.rows.cov)
    return Weighted(_mix(entries.innovation, mixing), precision, entries.gain, rows)


def _mix(stack: Array, mixing: Array) -> Array:
    if len(mixing) == 1:  # No state is diffuse.
        return stack
    return map_rows(stack.reshape(-1, len(mixing)), mixing).reshape(*stack.shape[:-1], -1)


def no_score(system: Matrices, evidence: Evidence) -> Score:
    """The score after the last observation."""
    m, columns = system.n_states, len(evidence.unknowns.mixing)
    return Score(jnp.zeros((m, columns), system.dtype), jnp.zeros((m, m), system.dtype))


def _undo_update(score: Score, now: Matrices, entries: Weighted, rows: slice | None) -> tuple[Score, Score, Any]:
    """From the score of the filtered state to those of the predicted state, the noise and the design."""
    m, p = now.n_states, now.n_series
    if noise_in_state(now):
        score = Score(grow(score.value, p, 0), None if score.variance is None else grow(score.variance, p, p))

    def undo(score: Score, x: tuple[Array, Weighted]) -> tuple[Score, Any]:
        z, entry = x
        u = entry.innovation * entry.precision - combine_rows(entry.gain, score.value)
        value = score.value + z[:, None] * u
        if score.variance is None:
            return Score(value, None), (Score(u, None), None)
        pull = combine_rows(entry.gain, score.variance)
        spread = entry.precision + (pull * entry.gain).sum()
        design = None
        if rows is not None:
            # E[noise * state | y] / its variance, written so that nothing divides by that variance.
            through = (score.value * u).sum(1) + pull
            design = (entry.rows.means * u).sum(1) + (entry.rows.cov * through).sum(1) - entry.gain[rows]
        half = pull - 0.5 * spread * z
        return Score(value, score.variance - (z[:, None] * half + half[:, None] * z)), (
            Score(u, spread),
            design,
        )

    score, (noise, design) = each_series(undo, score, (loadings(now), entries), reverse=True)
    if noise_in_state(now):
        state, noise = (
            Score(score.value[part], None if score.variance is None else score.variance[part, part])
            for part in (slice(m), slice(m, None))
        )
        return state, noise, design
    return score, noise, design


def backward_pass(
    system: Matrices,
    last: Score,
    entries: Weighted,
    emit: Callable[[Matrices, BackStep], tuple[Any, Any]],
    *,
    rows: slice | None = None,
) -> tuple[Score, Any, Any]:
    """Run from the last step to the first. ``emit(now, step)`` returns what to sum and what to stack.

    Returns the score of the first predicted state, the sums and the stacks.
    """

    @jax.jit  # Traced once, for the shapes of the sums and for the loop.
    def back(ahead: Score, now: Matrices, entries: Weighted) -> tuple[Score, Any, Any]:
        reverse = now.transition.T
        variance = None if ahead.variance is None else reverse.sandwich(ahead.variance)
        filtered = Score(reverse.apply(ahead.value), variance)
        score, noise, design = _undo_update(filtered, now, entries, rows)
        kept = entries.rows and Belief(entries.rows.means[-1], entries.rows.cov[-1][:, : now.n_states])
        return score, *emit(now, BackStep(ahead, filtered, noise, design, kept))

    def step(carry: tuple[Score, Any], now: Matrices, entries: Weighted) -> tuple[Any, Any]:
        score, summed, stacked = back(carry[0], now, entries)
        return (score, jax.tree.map(lax.add, carry[1], summed)), stacked

    def loop() -> Any:
        first = system.map_time(lambda _name, array: array[0]), jax.tree.map(lambda array: array[0], entries)
        zeros = jax.tree.map(jnp.zeros_like, back.eval_shape(last, *first)[1])
        return scan_time(step, (last, zeros), system, entries, reverse=True)

    (first, sums), stacks = one_kernel(loop)
    return first, sums, stacks
