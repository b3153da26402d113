"""The square-root filter and smoother, which carry a root S of each covariance ``S @ S.T``.

A root has half the covariance's range of magnitudes, and its square cannot be indefinite. Think of the columns of
S as the loadings on independent standard normal variables. An observation changes their distribution, and Potter's
update makes them standard again; a time step adds more of them, and an orthogonal change of variables reduces them to
m.

The smoother carries other quantities through both changes as extra rows, so that each ends up as a linear function
of the next step's variables plus noise that no later observation depends on. It inverts nothing.

A root has no derivative where its rank changes, as at a variance of zero, though its square has one. So
derivatives are taken of the covariance recursions. The log-likelihood's gradient runs them on this filter's gains.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.algebra import covariance_root
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import REDUCTION_LIMIT, combine_rows, diagonal, matmul, product, safe_divide, symmetric
from jaxss._support.records import record
from jaxss.linear.derivatives import with_derivative_of
from jaxss.linear.diffuse import open_part, undetermined_status, weigh
from jaxss.linear.filtering import kalman_filter
from jaxss.linear.forward import (
    Belief,
    Entries,
    Observed,
    each_series,
    forward_pass,
    grow,
    noise_in_state,
    observed,
    row_floor,
    unrevealed,
)
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.smoothing import kalman_smoother
from jaxss.linear.start import start_of
from jaxss.linear.structure import Sparse, band, from_dense


@record
class Factored:
    """Quantities with mean ``means @ [1, delta]``, as in `Belief`, and covariance ``root @ root.T``."""

    means: Array
    root: Array

    def rows(self, chosen: slice) -> "Factored":
        return Factored(self.means[chosen], self.root[chosen])

    def squared(self) -> Belief:
        return Belief(self.means, matmul(self.root, self.root.T))


def _stacked(*parts: Factored) -> Factored:
    """The rows of all `parts`. A narrower root loads on the first variables only."""
    width = max(part.root.shape[1] for part in parts)
    roots = [grow(part.root, 0, width - part.root.shape[1]) for part in parts]
    return Factored(lax.concatenate([part.means for part in parts], 0), lax.concatenate(roots, 0))


def _fresh(root: Array, beside: Factored) -> Factored:
    """A noise with mean zero, on variables that follow those of `beside`."""
    means = jnp.zeros((len(root), beside.means.shape[1]), root.dtype)
    return Factored(means, jnp.pad(root, ((0, 0), (beside.root.shape[1], 0))))


def _reduce(root: Array, count: int) -> tuple[Array, Array]:
    """Split `root` into `count` columns and a rest that is zero in the first `count` rows, keeping its square.

    Gram-Schmidt keeps the square whichever unit vector it projects on, so a row of rounding errors does no harm.
    """
    if root.size >= REDUCTION_LIMIT:
        lower = jnp.linalg.qr(root.T, mode="r").T
        return lower[:, :count], lower[:, count:]

    def project(rest: Array, k: Array) -> tuple[Array, Array]:
        row = lax.dynamic_index_in_dim(rest, k, keepdims=False)
        length = jnp.sqrt((row * row).sum())
        # The squares of a row that has all but underflowed no longer give its length.
        unit = safe_divide(row, length, ~(length < jnp.finfo(row.dtype).tiny ** 0.4))
        column = (rest * unit).sum(1)
        return jnp.where(np.arange(len(rest))[:, None] > k, rest - column[:, None] * unit, 0), column

    rest, columns = lax.scan(project, root, jnp.arange(count))
    return columns.T, rest


def _root_of(cov: Sparse, dtype: Any) -> Sparse:
    if cov.is_diagonal:
        return Sparse((band(jnp.sqrt(cov.diagonal(dtype))),), cov.shape)
    dense = jnp.asarray(cov.dense(dtype))
    return from_dense(lax.map(covariance_root, dense) if cov.varies else covariance_root(dense))


def _update(
    state: Factored, now: Matrices, y: Observed, floor: Array, joined: bool, gains: bool = False, rows: Any = None
) -> tuple[Factored, Entries]:
    """`forward.update` on roots. Rows of `state` after the first m ride along, below the noise if it is `joined`."""
    m, p, dtype = now.n_states, now.n_series, now.dtype
    design = jnp.asarray(now.design.dense(dtype))
    if joined:
        noise = _fresh(jnp.asarray(now.obs_cov.dense(dtype)), state)
        state = _stacked(state.rows(slice(m)), noise, state.rows(slice(m, None)))
        design = lax.concatenate([design, np.eye(p, dtype=dtype)], 1)
    variances = jnp.zeros(p, dtype) if joined else jnp.asarray(now.obs_cov.diagonal(dtype)) ** 2
    size, first_column = design.shape[1], np.arange(state.means.shape[1]) == 0
    if p > 1:
        squares = jnp.asarray(now.obs_cov.dense(dtype)) ** 2 if joined else variances[:, None]
        noisy = unrevealed(diagonal(squares) if joined else variances, squares.sum(1))
        floor = row_floor(floor, design, (state.root[:size] ** 2).sum(1), noisy)

    def condition(state: Factored, entry: Any) -> tuple[Factored, Entries]:
        z, h, y, floor = entry
        spread = combine_rows(z, state.root[:size])
        variance = (spread * spread).sum() + h
        used = y.seen & (variance > floor)
        gain = safe_divide((state.root * spread).sum(1), variance, used)
        innovation = jnp.where(first_column, y.values, 0) - combine_rows(z, state.means[:size])
        shrink = 1 / (1 + jnp.sqrt(safe_divide(h, variance, used)))
        state = Factored(state.means + gain[:, None] * innovation, state.root - (shrink * gain)[:, None] * spread)
        kept = None if rows is None else Belief(state.means[rows], matmul(state.root[rows], state.root[:size].T))
        variance = jnp.where(jnp.abs(variance) <= floor, 0, variance)
        return state, Entries(innovation, variance, gain[:size] if gains else None, kept)

    return each_series(condition, state, (design, variances, y, floor))


def _predict(state: Factored, now: Matrices, *riders: Factored) -> tuple[Factored, Array]:
    """The next state and then the `riders` on m new variables, and what is left of the riders' root."""
    means = now.transition.apply(state.means)
    if now.state_intercept is not None:
        means = means + jnp.where(np.arange(means.shape[1]) == 0, now.state_intercept[:, None], 0)
    noise = now.selection.apply(jnp.asarray(now.state_cov.dense(now.dtype)))
    joint = _stacked(Factored(means, lax.concatenate([now.transition.apply(state.root), noise], 1)), *riders)
    root, rest = _reduce(joint.root, now.n_states)
    return Factored(joint.means, root), rest[now.n_states :]


def _scan(step: Callable[..., Any], system: Matrices, start: Belief, y: Observed, floor: Array) -> Any:
    """Run ``step(state, now, y, floor)`` over time, where `now` holds a root in place of each covariance."""
    rooted = system.replace(
        **{name: _root_of(getattr(system, name), system.dtype) for name in ("state_cov", "obs_cov")}
    )
    first = Factored(start.means, covariance_root(start.cov))
    xs = y, jnp.broadcast_to(floor, y.seen.shape)
    return one_kernel(lambda: scan_time(lambda state, now, x: step(state, now, *x), first, rooted, xs))


def _forward(system: Matrices, start: Belief, y: Observed, floor: Array, *, emit: Any = None, **keep: Any) -> Any:
    def step(predicted: Factored, now: Matrices, y: Observed, floor: Array) -> tuple[Factored, Any]:
        filtered, entries = _update(predicted, now, y, floor, noise_in_state(now), **keep)
        filtered = filtered.rows(slice(now.n_states))
        return _predict(filtered, now)[0], (entries, emit and emit(predicted.squared(), filtered.squared(), None))

    last, (entries, emitted) = _scan(step, system, start, y, floor)
    return last.squared(), entries, emitted


def _forward_pass(system: Matrices, start: Belief, y: Observed, floor: Array, **options: Any) -> Any:
    """`forward.forward_pass`, computed on roots."""
    on_roots, plain = (functools.partial(recursion, **options) for recursion in (_forward, forward_pass))
    return with_derivative_of(on_roots, plain, system, start, y, floor)


def _smooth(system: Matrices, y: Array, *, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    m, p, r, dtype = system.n_states, system.n_series, system.selection.shape[1], system.dtype
    start, data = start_of(system), observed(system, y)
    joined = disturbances or noise_in_state(system)

    def forth(predicted: Factored, now: Matrices, y: Observed, floor: Array) -> tuple[Factored, Any]:
        variables = Factored(jnp.zeros_like(predicted.means), jnp.eye(m, dtype=dtype))
        joint, entries = _update(_stacked(predicted, variables), now, y, floor, joined)
        filtered = joint.rows(slice(m))
        riders = [joint.rows(slice(-m, None)), filtered]
        if disturbances:
            riders += [joint.rows(slice(m, m + p)), _fresh(jnp.asarray(now.state_cov.dense(dtype)), joint)]
        moved, rest = _predict(filtered, now, *riders)
        return moved.rows(slice(m)), (entries, moved, rest)

    def back(later: Factored, x: tuple[Factored, Array]) -> tuple[Factored, Factored]:
        moved, rest = x
        root = lax.concatenate([matmul(moved.root, later.root), jnp.pad(rest, ((m, 0), (0, 0)))], 1)
        joint = Factored(moved.means + matmul(moved.root, later.means), root)
        return Factored(joint.means[m : 2 * m], _reduce(root[m : 2 * m], m)[0]), joint

    _, (entries, moved, rest) = _scan(forth, system, start.belief, data, start.floor)
    evidence = weigh(entries, data, start.added)
    last = Factored(jnp.zeros_like(start.belief.means), jnp.eye(m, dtype=dtype))
    _, joint = one_kernel(lambda: lax.scan(back, last, (moved, rest), reverse=True))
    means = product(joint.means, evidence.unknowns.mixing)
    root = jnp.concatenate([joint.root, means[..., 1:]], -1)
    following, state = slice(m), slice(2 * m, 3 * m)
    excess, known = open_part(moved.means[:, state], evidence.unknowns, start.added)

    def covariance(rows: slice) -> Array:
        return product(root[:, rows], root[:, rows].mT)

    extras: dict[str, Any] = {}
    if lag_one:
        extras["lag_one_cov"] = product(root[:-1, following], root[:-1, state].mT) - product(excess[1:], excess[:-1].mT)
    if disturbances:
        for name, rows in (("obs", slice(3 * m, 3 * m + p)), ("state", slice(-r, None))):
            extras[f"{name}_disturbance"] = means[:, rows, 0]
            extras[f"{name}_disturbance_cov"] = symmetric(covariance(rows)) if cov else None
    state_cov = symmetric(covariance(state) - product(excess, excess.mT)) if cov else None
    status = undetermined_status(evidence.status, known)
    return Smoothed(means[:, state, 0], state_cov, known, evidence.loglik, status, **extras)


def square_root_loglik(system: Matrices, y: Array) -> Array:
    """The exact diffuse log-likelihood of `y`, (n, p)."""
    return kalman_loglik(system, y, _forward_pass)


def square_root_filter(system: Matrices, y: Array) -> Filtered:
    """Filter `y`, (n, p)."""
    return kalman_filter(system, y, _forward_pass)


def square_root_smoother(system: Matrices, y: Array, **options: Any) -> Smoothed:
    """Smooth `y`, (n, p)."""
    on_roots, plain = (functools.partial(smoother, **options) for smoother in (_smooth, kalman_smoother))
    return with_derivative_of(on_roots, plain, system, y)
