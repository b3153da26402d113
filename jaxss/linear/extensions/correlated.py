"""Correlation between the state noise and the observation noise, by making the noises states."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, check_option, float_type, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import symmetrised
from jaxss.linear.structure import Sparse, from_dense, identity, join
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import check_covariance, check_shape, check_steps


def _zeros(rows: int, cols: int) -> Sparse:
    return Sparse((), (rows, cols))


def _next(array: Any) -> Any:
    """Each step's successor. The last has none, and its value reaches no result."""
    return array if array.ndim == 2 else jnp.concatenate([array[1:], array[-1:]])


def _joint(state_cov: Any, cross_cov: Any, obs_cov: Any) -> Array:
    steps = jnp.broadcast_shapes(*(array.shape[:-2] for array in (state_cov, cross_cov, obs_cov)))
    blocks = [[state_cov, cross_cov], [cross_cov.mT, obs_cov]]
    return jnp.block([[jnp.broadcast_to(array, steps + array.shape[-2:]) for array in row] for row in blocks])


def _extended(system: Matrices, cross_cov: Array, lag: int) -> tuple[Matrices, Array]:
    """The larger system, and the covariance of the noises that are correlated."""
    (m, r), p, dtype = system.selection.shape, system.n_series, system.dtype
    state_cov, obs_cov = (jnp.asarray(cov.dense(dtype)) for cov in (system.state_cov, system.obs_cov))
    if lag:  # u[t] and e[t+1] arrive together.
        joint = _joint(state_cov, _next(cross_cov), _next(obs_cov))
        extra, first, arriving = p, obs_cov, joint
        transition = join([system.transition, _zeros(p, p)], diagonally=True)
        selection = join([system.selection, identity(p)], diagonally=True)
    else:  # u[t+1] and e[t+1] arrive together, and u[t+1] waits a step among the states.
        joint = _joint(state_cov, cross_cov, obs_cov)
        extra, first, arriving = r + p, joint, _next(joint)
        top = join([system.transition, system.selection], diagonally=False)
        transition = join([top, _zeros(extra, p)], diagonally=True)
        selection = join([_zeros(m, 0), identity(extra)], diagonally=True)

    def padded(vector: Any) -> Any:
        return None if vector is None else jnp.pad(vector, [(0, 0)] * (vector.ndim - 1) + [(0, extra)])

    weight = system.diffuse_weight
    larger = system.replace(
        transition=transition,
        design=join([system.design, _zeros(p, extra - p), identity(p)], diagonally=False),
        state_cov=from_dense(arriving),
        obs_cov=_zeros(p, p),
        selection=selection,
        state_intercept=padded(system.state_intercept),
        initial_mean=padded(system.initial_mean),
        initial_cov=jax.scipy.linalg.block_diag(system.initial_cov, first if first.ndim == 2 else first[0]),
        diffuse_weight=padded(weight),
        diffuse=system.diffuse if weight is None else tuple(range(m + extra)),
    )
    return larger, joint[:-1] if lag and joint.ndim == 3 else joint


@functools.partial(jax.jit, static_argnames="lag")
def _build(system: Matrices, cross_cov: Array, lag: int) -> tuple[Matrices, Array]:
    dtype = float_type(system, cross_cov)
    return _extended(symmetrised(system.astype(dtype)), cross_cov.astype(dtype), lag)


@usual_promotion
def correlate_noises(system: StateSpace, cross_cov: ArrayLike, *, lag: int = 0) -> StateSpace:
    """The system in which the state noise u and the observation noise e have the covariance `cross_cov`.

    The result is an ordinary `StateSpace` for the same y, so every verb and estimator takes it. Its first m states
    are those of `system`. They are followed by u[t] and e[t] if `lag` is 0, and by e[t] alone if it is 1. For a
    stationary start, give `system` its `diffuse` flags and call `stationary` on the result.

    Args:
        system: the system with independent noises.
        cross_cov: (r, p), or (n, r, p) if it varies over time. Row t is ``Cov(u[t - lag], e[t])``.
        lag: 0 if e[t] is correlated with the shock that leads out of step t, as in the innovations form of
            exponential smoothing; 1 if with the shock that led into it.

    Example:
        >>> level = StateSpace(transition=1.0, design=1.0, state_cov=0.09, obs_cov=1.0)
        >>> exponential_smoothing = correlate_noises(level, 0.3)
    """
    check_option("lag", lag, (0, 1))
    stored, given = stored_form(system), as_array("cross_cov", cross_cov)
    array = given.reshape(1, 1) if given.ndim == 0 else given
    r, p = stored.selection.shape[1], stored.n_series
    check_shape("cross_cov", array.shape, (r, p), f"the system has {r} disturbance(s) and {p} series", varies=True)
    if array.ndim == 3:
        check_steps(stored, len(array), "as many as cross_cov has")
    larger, joint = _build(stored, array if hasattr(cross_cov, "dtype") else array.astype(stored.dtype), lag=lag)
    if not is_traced(joint) and joint.size:
        if not jnp.isfinite(joint).all():
            raise ValueError("cross_cov must be finite, but holds NaN or infinity")
        check_covariance("the joint covariance of state_cov, cross_cov and obs_cov", joint)
    return StateSpace._from_stored(larger)
