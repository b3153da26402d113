"""The E-step: the information that the states and the data together would hold about the parameters.

The complete data follow three Gaussian regressions: of the first state on nothing, of each later state on the one
before, and of each observation on its state. With slope A, intercept b and noise covariance C = inv(W), one term
holds the information::

    E[(dA x + db)' W (dA x + db) | y] + tr(W dC W dC) / 2

where d is the derivative in a coordinate. The expectation needs only the smoothed means and covariances, and not
even those if no parameter enters a slope. In a direction without noise the information is infinite, which is why EM
cannot move a parameter that acts there. Such a direction gets a variance at rounding level instead. That shapes the
steps only: the likelihood and its gradient never see it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxss._support.algebra import product, safe_divide
from jaxss._support.records import record
from jaxss.estimate.objective import Objective
from jaxss.linear import verbs
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import start_of
from jaxss.linear.system import StateSpace, stored_form
from jaxss.models.base import LinearModel, typical_values


@record
class Information:
    """The expected complete-data information in the free coordinates, from the `means` and from the `covariances`."""

    means: Array
    covariances: Array


@record
class Equation:
    """One regression. Every array has a leading time axis, of length one if it is constant; None is zero.

    `cov` is (time, rows) if the noise is diagonal, and (time, rows, rows) if not.
    """

    slope: Any
    intercept: Any
    cov: Any


def system_at(objective: Objective, free: Array) -> Matrices:
    """The system of a linear model at the coordinates `free`."""
    assert isinstance(objective.model, LinearModel)
    return stored_form(objective.model._system(objective.params(free), objective.x)).astype(objective.dtype)


def equations_of(system: Matrices) -> tuple[Equation, Equation, Equation]:
    """The regressions of the first state, the later states and the observations."""

    def timed(array: Any, rank: int) -> Any:
        return None if array is None else jnp.asarray(array).reshape(-1, *array.shape[-rank:])

    dtype, noise = system.dtype, system.obs_cov
    proper = 1 - (jnp.asarray(system.diffuse_loading()) ** 2).sum(1)
    selection = system.selection.dense(dtype)
    state_noise = product(selection, system.state_cov.dense(dtype), selection.mT)
    obs_noise = timed(noise.diagonal(dtype), 1) if noise.is_diagonal else timed(noise.dense(dtype), 2)
    return (
        Equation(None, (system.initial_mean * proper)[None], (system.initial_cov * proper * proper[:, None])[None]),
        Equation(timed(system.transition.dense(dtype), 2), timed(system.state_intercept, 1), timed(state_noise, 2)),
        Equation(timed(system.design.dense(dtype), 2), timed(system.obs_intercept, 1), obs_noise),
    )


def jacobian_of(function: Callable[[Array], Any], free: Array) -> tuple[Any, Any]:
    """A pytree function's value and Jacobian, whose first axis is the coordinate. A constant leaf's is None."""
    moving: list[bool] = []

    def note(primals: Any, tangents: Any) -> Any:
        moving[:] = [not isinstance(tangent, SymbolicZero) for tangent in tangents[0]]
        return primals[0], tangents[0]

    probe = jax.custom_jvp(lambda leaves: leaves)
    probe.defjvp(note, symbolic_zeros=True)

    def probed(free: Array) -> Any:
        leaves, tree = jax.tree.flatten(function(free))
        moving[:] = [False] * len(leaves)
        return tree.unflatten(probe(leaves))

    def along(direction: Array) -> Any:
        return jax.jvp(probed, (free,), (direction,))

    value, jacobian = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(free), dtype=free.dtype))
    leaves, tree = jax.tree.flatten(jacobian)
    return value, tree.unflatten([leaf if moves else None for leaf, moves in zip(leaves, moving, strict=True)])


def noise_sizes(objective: Objective, free: Array) -> tuple[Array, Array, Array]:
    """For each regression, the variance of a typical one-step error in each row."""
    system = system_at(objective, free)
    states = start_of(system.replace(diffuse=tuple(range(system.n_states)), diffuse_weight=None)).added
    series = objective.model._variance(typical_values(objective.y).astype(free.dtype), objective.x)
    return states, states, series


def precision_of(cov: Array, size: Array, slack: Array | float = 0) -> Array:
    """The inverse of ``cov + slack * diag(size)``, in the form of `cov`. It is huge where that is singular."""
    eps = jnp.finfo(cov.dtype).eps
    variance = (cov if cov.ndim == 2 else jnp.diagonal(cov, axis1=1, axis2=2)) + slack * size
    variance = jnp.where(variance > 0, variance, eps * size)
    if cov.ndim == 2 or len(size) == 1:
        return 1 / variance.reshape(cov.shape)
    unit = jax.lax.rsqrt(variance)
    units = unit[:, None] * unit[..., None]
    return jnp.linalg.inv(jnp.where(np.eye(len(size), dtype=bool), 1 + eps**0.5, cov * units)) * units


def _inner(left: Array, right: Array) -> Array:
    left, right = jnp.broadcast_arrays(left, right)
    return product(left.reshape(len(left), -1), right.reshape(len(right), -1).T)


def _of_coefficients(change: Array, precision: Array, used: Array, moments: Array) -> Array:
    """The sum over the `used` terms of ``tr(W change_i moments change_j')``. Constants stay outside that sum."""
    constant = change.shape[1] == 1
    if precision.ndim == 2:
        rule = "ti,tab,kia->kib" if constant else "ti,tab,ktia->ktib"
        change = change[:, 0] if constant else change
        return _inner(jnp.einsum(rule, used * precision, moments, change, precision="highest"), change)
    moments = moments * used[..., None]
    if constant and len(precision) == 1:
        moments = moments.sum(0)
    weighted = product(precision, change, moments)
    return _inner(weighted.sum(1, keepdims=True) if constant else weighted, change)


def _of_mean(change: Equation, precision: Array, used: Array, states: Any) -> Array:
    ones = jnp.ones((len(used), 1, 1), used.dtype)
    if change.slope is None:
        return _of_coefficients(change.intercept[..., None], precision, used, ones)
    slope, mean, cov = change.slope, *states
    if change.intercept is not None and change.intercept.shape[1] != slope.shape[1]:
        shift = (slope * mean[:, None]).sum(-1) + change.intercept
        return _of_coefficients(slope, precision, used, cov) + _of_coefficients(shift[..., None], precision, used, ones)
    if change.intercept is not None:  # The slope on a state that is always one.
        slope = jnp.concatenate([slope, change.intercept[..., None]], -1)
        mean, cov = jnp.concatenate([mean, ones[:, 0]], 1), jnp.pad(cov, ((0, 0), (0, 1), (0, 1)))
    return _of_coefficients(slope, precision, used, cov + mean[:, None] * mean[..., None])


def _of_cov(change: Array, precision: Array, used: Array) -> Array:
    used = used.sum(0, keepdims=True) if len(precision) == 1 else used
    if precision.ndim == 2:
        relative = change * precision
        return 0.5 * _inner(relative * used, relative)
    relative = product(precision, change)
    return 0.5 * _inner(relative * used[..., None], relative.mT)


def terms_used(objective: Objective, obs_cov: Array) -> tuple[Array, Array, Array]:
    """Which terms of each regression the complete data hold, (time, 1), or (time, rows) for diagonal noise.

    States after the last observation are left out, and so are missing entries, unless their noise is correlated with
    that of an observed one. Unseen terms would not change the maximum, only slow the steps towards it.
    """
    y = typical_values(objective.y)
    seen = ~jnp.isnan(y.reshape(len(y), -1))
    rows, time = seen.any(1, keepdims=True), np.arange(len(y))[:, None]
    masks = np.ones((1, 1)), time < jnp.where(rows, time, 0).max(), seen if obs_cov.ndim == 2 else rows
    first, states, observations = (jnp.asarray(mask, obs_cov.dtype) for mask in masks)
    return first, states, observations


def information(objective: Objective, free: Array, sizes: tuple[Array, ...], slack: Array) -> Information:
    """The information at `free`. In that from the means, every noise is raised by `slack` times its size."""
    equations, changes = jacobian_of(lambda free: equations_of(system_at(objective, free)), free)
    used, states = terms_used(objective, equations[-1].cov), None
    if any(change.slope is not None for change in changes):
        smoothed = verbs.smooth(StateSpace._from_stored(system_at(objective, free)), objective.y)
        needed = jnp.pad(used[1][:-1], ((1, 0), (0, 0)), constant_values=1) > 0  # Later moments may overflow.
        states = jnp.where(needed, smoothed.mean, 0), jnp.where(needed[..., None], smoothed.cov, 0)
    means = covariances = jnp.zeros((len(free), len(free)), free.dtype)
    for equation, change, size, terms in zip(equations, changes, sizes, used, strict=True):
        if change.slope is not None or change.intercept is not None:
            means += _of_mean(change, precision_of(equation.cov, size, slack), terms, states)
        if change.cov is not None:
            covariances += _of_cov(change.cov, precision_of(equation.cov, size), terms)
    return Information(means, covariances)


def inverse_of(matrix: Array) -> Callable[[Array], Array]:
    """Multiplication by the inverse of an information matrix. Coordinates that it knows nothing of get zero."""
    diagonal = jnp.diagonal(matrix)
    usable = (diagonal > 0) & jnp.isfinite(diagonal)
    unit = safe_divide(1, jnp.sqrt(diagonal), usable)
    scaled = jnp.where(usable & usable[:, None], matrix * unit * unit[:, None], 0)
    factor = jnp.linalg.cholesky(jnp.where(np.eye(len(unit), dtype=bool), 1 + jnp.finfo(unit.dtype).eps ** 0.5, scaled))
    return lambda vector: unit * jax.scipy.linalg.cho_solve((factor, True), unit * vector)
