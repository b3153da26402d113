"""The E-step: the information that the states and the data together would hold about the parameters.

One term of a regression with slope A, intercept b and noise covariance C = inv(W) holds the information::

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

from jaxss._support.algebra import product, safe_divide
from jaxss._support.records import record
from jaxss.estimate.complete_data import Equation, equations_of, jacobian_of, precision_of, system_at, terms_used
from jaxss.estimate.objective import Objective
from jaxss.inference import verbs
from jaxss.linear.system import from_stored


@record
class CompleteInformation:
    """The expected complete-data information in the free coordinates, from the `means` and from the `covariances`."""

    means: Array
    covariances: Array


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
    slope, (mean, cov) = change.slope, states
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


def information(objective: Objective, free: Array, sizes: tuple[Array, ...], slack: Array) -> CompleteInformation:
    """The information at `free`. In that from the means, every noise is raised by `slack` times its size."""
    equations, changes = jacobian_of(lambda free: equations_of(system_at(objective, free)), free)
    used, states = terms_used(objective, equations[-1].cov), None
    if any(change.slope is not None for change in changes):
        smoothed = verbs.smooth(from_stored(system_at(objective, free)), objective.y)
        assert smoothed.cov is not None
        needed = jnp.pad(used[1][:-1], ((1, 0), (0, 0)), constant_values=1) > 0  # Later moments may overflow.
        states = jnp.where(needed, smoothed.mean, 0), jnp.where(needed[..., None], smoothed.cov, 0)
    means = covariances = jnp.zeros((len(free), len(free)), free.dtype)
    for equation, change, size, terms in zip(equations, changes, sizes, used, strict=True):
        if change.slope is not None or change.intercept is not None:
            means += _of_mean(change, precision_of(equation.cov, size, slack), terms, states)
        if change.cov is not None:
            covariances += _of_cov(change.cov, precision_of(equation.cov, size), terms)
    return CompleteInformation(means, covariances)


def inverse_of(matrix: Array) -> Callable[[Array], Array]:
    """Multiplication by the inverse of an information matrix. Coordinates that it knows nothing of get zero."""
    diagonal = jnp.diagonal(matrix)
    usable = (diagonal > 0) & jnp.isfinite(diagonal)
    unit = safe_divide(1, jnp.sqrt(diagonal), usable)
    scaled = jnp.where(usable & usable[:, None], matrix * unit * unit[:, None], 0)
    factor = jnp.linalg.cholesky(jnp.where(np.eye(len(unit), dtype=bool), 1 + jnp.finfo(unit.dtype).eps ** 0.5, scaled))
    return lambda vector: unit * jax.scipy.linalg.cho_solve((factor, True), unit * vector)
