"""Ways to replace a function of a Gaussian state by a linear one."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.algebra import matmul, safe_divide
from jaxss._support.records import record
from jaxss.inference.nonlinear.parts import factor

_LEAST_STRIDE = 0.05


@record
class Line:
    """``value + slope @ (x - point)``, plus independent noise of covariance `error`, if that is not None."""

    point: Array
    value: Array
    slope: Array
    error: Any = None

    def at(self, x: Array) -> Array:
        return self.value + (self.slope * (x - self.point)[..., None, :]).sum(-1)

    @property
    def intercept(self) -> Array:
        return self.at(jnp.zeros_like(self.point))


def tangent(function: Callable[[Array], Array], point: Array) -> Line:
    """The first-order Taylor expansion."""
    along = jax.vmap(lambda direction: jax.jvp(function, (point,), (direction,)), out_axes=(None, 1))
    try:
        return Line(point, *along(np.eye(len(point), dtype=point.dtype)))
    except (TypeError, NotImplementedError):  # A `custom_vjp`, as in an ODE solver, has reverse mode only.
        return Line(point, function(point), jax.jacrev(function)(point))


def unscented(function: Callable[[Array], Array], mean: Array, cov: Array, shape: tuple[float, float, float]) -> Line:
    """The regression of the function on 2 m + 1 sigma points, of this `shape`: alpha, beta and kappa.

    The usual weighted sums are rearranged into differences. The first differences along the columns of Cholesky's
    factor give the slope, and the second ones the shift of the mean and what the line leaves unexplained.
    """
    (alpha, beta, kappa), size = shape, len(mean)
    reach = alpha * math.sqrt(size + kappa)
    root, whitener = factor(cov)
    offsets = lax.concatenate([reach * root, -reach * root, np.zeros((size, 1), mean.dtype)], 1)
    values = jax.vmap(function, 1, 1)(mean[:, None] + offsets)
    up, down, centre = values[:, :size], values[:, size:-1], values[:, -1:]
    bends = ((up - centre) + (down - centre)) / 2
    value = centre[:, 0] + bends.sum(1) / reach**2
    # Rounding error must not pass for noise in a series that has none.
    bends = jnp.where(jnp.abs(bends) <= 2 * jnp.finfo(mean.dtype).eps * (jnp.abs(up) + jnp.abs(down)), 0, bends) / reach
    shift = bends.sum(1) / reach
    error = matmul(bends, bends.T) + (beta - alpha**2) * shift[:, None] * shift
    return Line(mean, value, matmul((up - down) / (2 * reach), whitener), error)


def settle(improve: Callable[[Array], Array], start: Array, deviation: Array, limit: int) -> tuple[Array, Array]:
    """A fixed point of `improve`, in at most `limit` steps, and whether the last was under 1% of each `deviation`.

    Gauss and Newton's steps overshoot where residuals are large, so each is shortened by Aitken's secant rule.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    deviation = lax.stop_gradient(deviation)
    unit = safe_divide(1.0, deviation, deviation > 0)

    def exceeds(share: float, point: Array, move: Array) -> Array:
        return (jnp.abs(move) > share + 8 * eps * jnp.abs(point) * unit).any()

    def advance(point: Array, before: Array, stride: Array) -> tuple[Array, Array, Array]:
        step = improve(point) - point
        move = step * unit
        change = ((move - before) ** 2).sum()
        secant = safe_divide(stride * (before * (before - move)).sum(), change, change > eps**1.5)
        stride = jnp.where(secant > 0, jnp.clip(secant, _LEAST_STRIDE, 1), 1)
        return point + stride * step, move, stride

    def iterate(state: Any, first: Array) -> tuple[Any, None]:
        return lax.cond(first | exceeds(eps**0.7, *state[:2]), advance, lambda *state: state, *state), None

    state = start, jnp.zeros_like(start), jnp.ones((), start.dtype)
    (point, move, _), _ = lax.scan(iterate, state, np.arange(limit) == 0)
    return point, ~exceeds(0.01, point, move)
