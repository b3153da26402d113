"""Smoothers that use only part of the later data: for one fixed step, or at a fixed lag.

Both hold a copy of an earlier state beside the filter, with its covariance with the current one, and let each of the
filter's innovations correct it (Anderson and Moore 1979, chapter 7). Nothing is inverted, and the start may be diffuse.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows
from jaxss._support.checks import as_count
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.linear.backward import Weighted
from jaxss.linear.calls import prepared, reported
from jaxss.linear.diffuse import moments, undetermined_status, weigh
from jaxss.linear.extensions.inputs import checked
from jaxss.linear.filtering import unknowns_over_time
from jaxss.linear.forward import Belief, each_series, forward_pass, grow, loadings, observed
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.results import Smoothed
from jaxss.linear.start import start_of
from jaxss.linear.system import StateSpace


@record
class _Held:
    """The belief about an earlier state, and the covariance of the predicted current state with it."""

    belief: Belief
    cross: Array


def _correct(held: _Held, now: Matrices, entries: Weighted) -> _Held:
    """Take in one row's innovations, and move the current state one step ahead."""
    design = loadings(now)

    def take(held: _Held, x: tuple[Array, Weighted]) -> tuple[_Held, None]:
        z, entry = x
        covariance = combine_rows(z, held.cross)
        gain = (covariance * entry.precision)[:, None]
        belief = Belief(held.belief.means + gain * entry.innovation, held.belief.cov - gain * covariance)
        return _Held(belief, held.cross - entry.gain[:, None] * covariance), None

    held, _ = each_series(
        take, _Held(held.belief, grow(held.cross, design.shape[1] - now.n_states, 0)), (design, entries)
    )
    return _Held(held.belief, now.transition.apply(held.cross[: now.n_states]))


def _one_step(system: Matrices, predicted: Belief, entries: Weighted, time: int) -> tuple[Belief, np.ndarray]:
    n = len(entries.precision)

    def step(held: _Held, now: Matrices, entries: Weighted) -> tuple[_Held, Belief]:
        held = _correct(held, now, entries)
        return held, held.belief

    first = Belief(predicted.means[time], predicted.cov[time])
    window, later = system.window(time, n), jax.tree.map(lambda array: array[time:], entries)
    return one_kernel(lambda: scan_time(step, _Held(first, first.cov), window, later))[1], np.arange(time, n) + 1


def _every_step(system: Matrices, predicted: Belief, entries: Weighted, lag: int) -> tuple[Belief, np.ndarray]:
    n = len(entries.precision)
    # Rows of zeros after the last have no precision, and so change nothing.
    steps = [array for _, array in system.varying()], entries
    steps = jax.tree.map(lambda array: jnp.pad(array, [(0, lag)] + [(0, 0)] * (array.ndim - 1)), steps)

    def of_step(x: tuple[Array, Belief]) -> Belief:
        def step(held: _Held, ahead: Array) -> tuple[_Held, None]:
            varying, row = jax.tree.map(lambda array: lax.dynamic_index_in_dim(array, x[0] + ahead, 0, False), steps)
            return _correct(held, system.with_varying(varying), row), None

        return lax.scan(step, _Held(x[1], x[1].cov), jnp.arange(lag + 1))[0].belief

    return one_kernel(lambda: lax.map(of_step, (jnp.arange(n), predicted))), np.minimum(np.arange(n) + lag + 1, n)


@functools.partial(jax.jit, static_argnames=("recursion", "setting"))
def _run(system: Matrices, y: Array, recursion: Any, setting: int) -> Smoothed:
    system, y = prepared(system, y)
    start, data = start_of(system), observed(system, y)
    _, entries, predicted = forward_pass(system, start.belief, data, start.floor, gains=True, emit=lambda a, *_: a)
    evidence, (unknowns, _) = weigh(entries, data, start.added), unknowns_over_time(entries, data, start.added)
    weighted = Weighted(entries.innovation, evidence.precision, entries.gain, None)
    beliefs, rows_used = recursion(system, predicted, weighted, setting)
    mean, cov, known = moments(beliefs, jax.tree.map(lambda array: array[rows_used], unknowns), start.added)
    return Smoothed(mean, cov, known, evidence.loglik, undetermined_status(evidence.status, known[-1]))


@usual_promotion
def smooth_fixed_point(system: StateSpace, y: ArrayLike, time: int) -> Smoothed:
    """How the estimate of the state at step `time` is revised as the later rows arrive.

    Row k of the result is the distribution of ``x[time]`` given ``y[:time + k + 1]``. The first of its n - `time` rows
    is the filtered distribution and the last the smoothed one. A negative `time` counts from the end.

    Example:
        >>> system = StateSpace(transition=1.0, design=1.0, state_cov=1469.1, obs_cov=15099.0)
        >>> revisions = smooth_fixed_point(system, datasets.nile(), 28).mean
    """
    stored, y = checked("smooth_fixed_point", system, y)
    time = as_count("time", time, minimum=-len(y))
    if time >= len(y):
        raise ValueError(f"time must be less than the {len(y)} rows of y, got {time}")
    return reported(_run(stored, y, _one_step, time % len(y)))


@usual_promotion
def smooth_fixed_lag(system: StateSpace, y: ArrayLike, lag: int) -> Smoothed:
    """The estimate of each state as it stands `lag` steps later.

    Row t of the result is the distribution of ``x[t]`` given ``y[:t + lag + 1]``, or given all of `y` in the last `lag`
    rows. A lag of 0 is the filter. The time is linear in `lag`, and the memory does not depend on it.
    """
    stored, y = checked("smooth_fixed_lag", system, y)
    return reported(_run(stored, y, _every_step, min(as_count("lag", lag, minimum=0), len(y) - 1)))
