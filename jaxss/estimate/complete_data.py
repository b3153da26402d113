"""A linear model as three Gaussian regressions, which is how EM and the Gibbs sampler see it.

They are of the first state on nothing, of each later state on the one before, and of each observation on its state.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._support.algebra import product
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss.estimate.objective import Objective
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import start_of
from jaxss.linear.system import stored_form
from jaxss.models.base import typical_values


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
    return stored_form(objective.model.system_at(objective.params(free), objective.x)).astype(objective.dtype)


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

    probe = custom_jvp(lambda leaves: leaves)
    probe.defjvp(note, symbolic_zeros=True)

    def probed(free: Array) -> Any:
        leaves, tree = jax.tree.flatten(function(free))
        moving[:] = [False] * len(leaves)
        return jax.tree.unflatten(tree, probe(leaves))

    def along(direction: Array) -> Any:
        return jax.jvp(probed, (free,), (direction,))

    value, jacobian = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(free), dtype=free.dtype))
    leaves, tree = jax.tree.flatten(jacobian)
    kept = [leaf if moves else None for leaf, moves in zip(leaves, moving, strict=True)]
    return value, jax.tree.unflatten(tree, kept)


def noise_sizes(objective: Objective, free: Array) -> tuple[Array, Array, Array]:
    """For each regression, the variance of a typical one-step error in each row."""
    system = system_at(objective, free)
    states = start_of(system.replace(diffuse=tuple(range(system.n_states)), diffuse_weight=None)).added
    series = objective.model.prediction_variance(typical_values(objective.y).astype(free.dtype), objective.x)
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
    correlations = jnp.where(np.eye(len(size), dtype=bool), 1 + eps**0.5, cov * units)
    return matrix_by_matrix(jnp.linalg.inv, correlations) * units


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
