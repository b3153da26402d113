"""The stored form of a nonlinear system, which the algorithms work on, and the algebra that they share."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import diagonal, is_small, matmul, safe_divide, safe_sqrt, symmetric
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record, static
from jaxss.inference.nonlinear.functions import Function
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import symmetrised

_UNROLLED = 3


@record
class Parts:
    """Noises and a start in `linear`, and the functions, if any, that stand in for its transition and design."""

    linear: Matrices
    transition: Function | None = None
    observation: Function | None = None
    params: Any = None
    inputs: Any = None
    sigma_points: tuple[float, float, float] = static(default=(1.0, 0.0, 0.0))
    max_iterations: int = static(default=1)

    def symmetrised(self) -> "Parts":
        """With JAX arrays and exactly symmetric covariances, so that their gradients are symmetric too."""
        parts = jax.tree.map(jnp.asarray, self)
        return dataclasses.replace(parts, linear=symmetrised(parts.linear))

    def rows(self) -> Any:
        """The arrays that vary over time, for a scan."""
        return [array for _, array in self.linear.varying()], self.inputs

    def at(self, row: Any) -> "Parts":
        """One time step, from one row of `rows`."""
        return dataclasses.replace(self, linear=self.linear.with_varying(row[0]), inputs=row[1])

    def move(self, state: Array) -> Array:
        """The mean of the next state, at one time step."""
        if self.transition is not None:
            return self.transition(state, self.params, self.inputs)
        moved, intercept = self.linear.transition.apply(state[:, None])[:, 0], self.linear.state_intercept
        return moved if intercept is None else moved + intercept

    def observe(self, state: Array) -> Array:
        """The signal, at one time step."""
        if self.observation is not None:
            return self.observation(state, self.params, self.inputs)
        signal, intercept = self.linear.design.apply(state[:, None])[:, 0], self.linear.obs_intercept
        return signal if intercept is None else signal + intercept

    def over_time(self, function: Callable[..., Any], *xs: Any) -> Any:
        """``function(now, *x)`` for every time step at once."""
        return jax.vmap(lambda row, *x: function(self.at(row), *x))(self.rows(), *xs)


def factor(cov: Array, floor: Array | None = None, *, beside: int = 0) -> tuple[Array, Array]:
    """Cholesky's factor L of a covariance that may be singular, and a W for which ``W @ L`` is the identity.

    Where a pivot is no more than its `floor`, by default its rounding error, L's column and W's row are zero.
    `beside` is the size of the other matrices in the same loop, which decides how it is fastest.
    """
    floor = jnp.abs(4 * len(cov) * jnp.finfo(cov.dtype).eps * diagonal(cov) if floor is None else floor)
    return (_eliminated if is_small(max(len(cov), beside)) else _large_factor)(cov, floor)


def _eliminated(cov: Array, floor: Array) -> tuple[Array, Array]:
    size = len(cov)

    def eliminate(rest: Array, at: tuple[Any, Array]) -> tuple[Array, tuple[Array, Array]]:
        k, least = at
        pivot = rest[k][k]
        row = safe_divide(rest[k], safe_sqrt(pivot), pivot > least)
        column = jnp.where(np.arange(size) >= k, row[:size], 0)
        return rest - column[:, None] * row, (column, row[size:])

    rest = lax.concatenate([cov, np.eye(size, dtype=cov.dtype)], 1)
    if size > _UNROLLED:
        columns, rows = lax.scan(eliminate, rest, (jnp.arange(size), floor))[1]
        return columns.T, rows
    found = []
    for k in range(size):
        rest, pair = eliminate(rest, (k, floor[k]))
        found.append(pair)
    return jnp.stack([pair[0] for pair in found], 1), jnp.stack([pair[1] for pair in found])


@custom_jvp
def _large_factor(cov: Array, floor: Array) -> tuple[Array, Array]:
    """For a loop that is too large to be one kernel itself."""
    return one_kernel(_eliminated, cov, floor)


@_large_factor.defjvp
def _factor_derivative(primals: Any, tangents: Any) -> Any:
    """Four products in place of the derivative of a loop. They follow from ``W cov W' = I`` and ``L = cov W'``."""
    root, whitener = _large_factor(*primals)
    lower = np.tri(len(root), dtype=root.dtype)
    direct = matmul(symmetric(tangents[0]), whitener.T)
    half = matmul(whitener, direct) * (lower - np.eye(len(root), dtype=root.dtype) / 2)
    return (root, whitener), ((direct - matmul(root, half.T)) * lower, -matmul(half, whitener))
