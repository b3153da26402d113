"""What the Monte Carlo estimators share: maximising a sampled function, and standard errors from its curvature."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.records import record
from jaxss.estimate.lbfgs import lbfgs
from jaxss.estimate.objective import Objective
from jaxss.estimate.optimise import Minimum
from jaxss.models.protocol import Params

_NEAR_ZERO = 1e-3


@record
class SampledMaximum:
    """The `free` coordinates that a method ended at, and the fields of `MonteCarloEstimate` that it knows."""

    free: Array
    stderr: Params
    loglik: Array
    loglik_stderr: Array
    status: Array
    iterations: Array
    chain: Params | None = None


def maximised(objective: Objective, function: Callable[[Array], Array], start: Array, limit: Any) -> Minimum:
    """The maximum of a stand-in for the log-likelihood.

    A root is measured in units of its start value. One at zero has neither a size nor a slope, so it starts just off
    zero and keeps the data's units. In smaller ones, the search would never see a gain in leaving.
    """
    roots = objective.roots
    unit = jnp.where(roots & (jnp.abs(start) >= _NEAR_ZERO), jnp.maximum(jnp.abs(start), 0.01), 1)
    start = jnp.where(roots, jnp.maximum(jnp.abs(start), _NEAR_ZERO), start)
    found = lbfgs(lambda x: -function(x * unit), start / unit, roots, objective.observed, limit)
    return dataclasses.replace(found, point=dataclasses.replace(found.point, x=found.point.x * unit))


def stencil(objective: Objective, free: Array) -> tuple[Array, Callable[[Array], Array]]:
    """`free` and then points around it, and the map from a gradient at each of them to its central differences."""
    size, unit = len(free), jnp.where(objective.roots & (free != 0), jnp.abs(free), 1)
    steps = jnp.finfo(free.dtype).eps ** (1 / 3) * unit
    points = free + np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)]).astype(free.dtype) * steps
    return points, lambda scores: (scores[1 : 1 + size] - scores[1 + size :]) / (2 * steps[:, None])


def standard_errors(objective: Objective, free: Array, information: Array) -> Params:
    """Those of the parameters, from the `information` about their coordinates. A root at zero is held there."""
    size, held = len(free), objective.roots & (free == 0)
    information = jnp.where(held | held[:, None], np.eye(size, dtype=free.dtype), (information + information.T) / 2)
    root, slopes = jnp.linalg.cholesky(information), jax.jacfwd(objective.params)(free)

    def deviation(slope: Array) -> Array:
        parts = jax.scipy.linalg.solve_triangular(root, jnp.where(held, 0, slope).reshape(-1, size).T, lower=True)
        variance = (parts * parts).sum(0).reshape(slope.shape[:-1])
        return jnp.sqrt(jnp.where(variance > 0, variance, jnp.nan))

    return {name: deviation(slopes[name]) for name in objective.model.parameters}
