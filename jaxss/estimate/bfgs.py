"""BFGS's whole estimate of the inverse Hessian, in the place of L-BFGS's memory of a few steps.

A model of several series has dozens of coefficients along narrow ridges, and a dozen steps cannot describe those. With
the whole matrix, its search takes a third to a tenth as many evaluations.
"""

import types
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxss._support.algebra import safe_divide


class InverseHessian(NamedTuple):
    """The estimate, which is zero until the first step has been made, and the last point with its gradient."""

    matrix: Array
    x: Array
    gradient: Array
    started: Array


def _init(x: Any) -> InverseHessian:
    return InverseHessian(jnp.zeros((len(x), len(x)), x.dtype), x, jnp.zeros_like(x), jnp.zeros((), bool))


def _update(gradient: Any, state: Any, x: Any = None) -> tuple[Array, InverseHessian]:
    """The estimate times the gradient at the new point `x`, and the new state (Nocedal and Wright 2006)."""
    step, change, unit = x - state.x, gradient - state.gradient, jnp.eye(len(x), dtype=x.dtype)
    curvature = (step * change).sum()
    usable = state.started & (curvature > 0)
    weight, first = safe_divide(1, curvature, usable), safe_divide(curvature, (change * change).sum(), usable)
    matrix = jnp.where(state.matrix[0, 0] == 0, first * unit, state.matrix)
    moved = (matrix * change).sum(1)
    half = weight * (0.5 * (1 + weight * (change * moved).sum()) * step - moved)
    matrix = matrix + half[:, None] * step + step[:, None] * half
    steepest = gradient / jnp.maximum(jnp.sqrt((gradient * gradient).sum()), 1)
    product = jnp.where(matrix[0, 0] == 0, steepest, (matrix * gradient).sum(1))
    return product, InverseHessian(matrix, x, gradient, jnp.ones((), bool))


BFGS = types.SimpleNamespace(init=_init, update=_update)
"""It is used like one of optax's transformations."""
