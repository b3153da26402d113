"""From the optimiser's point to a model's ARMA process or system. Each function here is traced, and seldom compiled."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.sizes import length_class
from jaxss.estimate.by_size.entries import filled, linear_entries, process_entries
from jaxss.estimate.objective import Objective
from jaxss.linear.system import StateSpace, from_stored, stored_form
from jaxss.linear.validation import check_steps


def _free(point: Array, objective: Objective, preconditioned: Array) -> Array:
    free = objective.preconditioned(point, -1)
    return point if free is point else jnp.where(preconditioned, free, point)


def _params_and_offset(point: Array, objective: Objective, preconditioned: Array, offset: float) -> tuple[Any, Any]:
    allowed = objective.allows(params := objective.params(_free(point, objective, preconditioned)))
    return params, offset if allowed is True else jnp.where(allowed, offset, -jnp.inf)


def process_at(point: Array, objective: Objective, preconditioned: Array) -> tuple[Any, Any]:
    """The `process_entries` of the differenced series, and a term to add to its log-likelihood."""
    differencing = objective.model.differencing
    params, offset = _params_and_offset(point, objective, preconditioned, differencing.log_jacobian)
    return process_entries(differencing.process(params, objective.y.reshape(-1), objective.x)), offset


def system_at(point: Array, objective: Objective, preconditioned: Array) -> tuple[Any, Any]:
    """The system, and a term to add to its log-likelihood.

    A linear one is lengthened to a `length_class` here, since that is safe even if the rows of x cannot be added to.
    """
    params, offset = _params_and_offset(point, objective, preconditioned, 0.0)
    system, rows = objective.model.system_at(params, objective.x), len(objective.y)
    if isinstance(system, StateSpace):
        check_steps(stored_form(system), rows, "the length of y")
    if isinstance(system, StateSpace) and (extra := length_class(rows) - rows):
        stored = stored_form(system).map_time(
            lambda _, array: array[np.minimum(np.arange(len(array) + extra), len(array) - 1)]
        )
        system = from_stored(stored)
    return system, offset


def varying_at(point: Array, objective: Objective, preconditioned: Array, shapes: tuple[Any, ...]) -> Array:
    """One vector of those arrays of `system_at` that have `shapes`, and then the term to add."""
    system, offset = system_at(point, objective, preconditioned)
    chosen = [leaf for leaf, shape in zip(jax.tree.leaves(system), shapes, strict=True) if shape is not None]
    return jnp.concatenate([jnp.ravel(leaf) for leaf in (*chosen, offset)])


def pulled_back(point: Array, slopes: Array, *data: Any, shapes: tuple[Any, ...]) -> tuple[Array, Array]:
    """`varying_at`, and the gradient at `point` if these are the `slopes` in that vector."""
    values, pull_back = jax.vjp(lambda point: varying_at(point, *data, shapes), point)  # type: ignore[call-arg]
    return values, pull_back(slopes)[0]


def system_from(values: Array, fixed: list[Any], form: Any) -> tuple[Any, Any]:
    """What `system_at` gave, from the vector of `varying_at`, the other arrays, and the structure and the shapes."""
    return form[0].unflatten(filled(values, fixed, form[1])), values[-1]


def as_entries(point: Array, y: Array, *data: Any, source: Callable[..., Any], **static: Any) -> Any:
    """The `linear_entries` of the system that a `source` gives, and the term to add."""
    system, offset = source(point, *data, **static)
    return linear_entries(system, y), offset


def value_and_gradient(point: Array, objective: Objective, preconditioned: Array) -> tuple[Array, Array]:
    """Those of the whole log-likelihood."""
    return jax.value_and_grad(lambda point: objective.loglik(_free(point, objective, preconditioned)))(point)
