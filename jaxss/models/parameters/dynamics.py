"""Kinds of parameter for the dynamics of components: dampings, periods, and ARMA coefficients."""

import functools
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.checks import as_count
from jaxss.models.parameters.basic import Edge, Interval, Parameter, Real, squash, uniform_when_squashed, unsquash


class Damping(Interval):
    """An autoregressive coefficient from `lower` up to 1. A stationary start needs its modulus below 1."""

    def __init__(self, lower: float = 0.0) -> None:
        super().__init__(lower, 1.0)

    @property
    def requirement(self) -> str:
        return f"{'at least 0' if self.bounds[0] == 0 else 'above -1'} and below 1"

    def allows(self, value: Any) -> Any:
        return super().allows(value) & (abs(value) < 1).all()


class Period(Interval):
    """A period between two bounds, of which the upper may be infinite. The default prior is uniform in frequency."""

    decreasing = True

    def __init__(self, shortest: float, longest: float) -> None:
        super().__init__(0.0, 1.0)
        self.bounds = shortest, longest

    def _frequencies(self) -> Interval:
        return Interval(1 / self.bounds[1], 1 / self.bounds[0])

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return 1 / self._frequencies().constrain(free, scale)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self._frequencies().unconstrain(1 / value, scale)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.asarray(4 / (3 / self.bounds[1] + 1 / self.bounds[0]))


def from_partials(partial: Array) -> Array:
    """The coefficients of the autoregression that has these partial autocorrelations."""
    coefficients = partial[:1]
    for k in range(1, len(partial)):
        coefficients = jnp.concatenate([coefficients - partial[k] * coefficients[::-1], partial[k : k + 1]])
    return coefficients


class Stationary(Parameter):
    """The `order` coefficients of a stationary autoregression, ``x[t] = c[0] x[t-1] + c[1] x[t-2] + ...``.

    The free coordinates give the partial autocorrelations (Monahan 1984), whose default prior is uniform.
    """

    def __init__(self, order: int, *, start: ArrayLike | None = None) -> None:
        super().__init__((as_count("order", order),), 0, start)

    @property
    def requirement(self) -> str:
        return "the coefficients of a stationary autoregression"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return from_partials(squash(free))

    def entry(self, index: int) -> Parameter:
        return Real()

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        return [edge._replace(entries=slice(None)) for edge in super().edges(free, value, scale)]

    def _partial(self, value: Any) -> list[Any]:
        """The partial autocorrelations, of a NumPy or a JAX array."""
        found = []
        for _ in range(self.size):
            value, last = value[:-1], value[-1]
            value = (value + last * value[::-1]) / (1 - last * last + (abs(last) == 1))
            found.append(last)
        return found[::-1]

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return unsquash(jnp.stack(self._partial(value)))

    def allows(self, value: Any) -> Any:
        return functools.reduce(operator.and_, (abs(partial) < 1 for partial in self._partial(value)))

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return uniform_when_squashed(free)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.asarray(0.5 * np.eye(self.size)[0])


class Invertible(Stationary):
    """The coefficients of a moving average, ``e[t] + c[0] e[t-1] + ...``, with no root inside the unit circle.

    The likelihood often peaks on the circle itself, and is its own mirror image there. So the free coordinates are
    the partial autocorrelations, reflected at -1 and 1: such a peak is then an ordinary one, at a finite distance.
    """

    @property
    def requirement(self) -> str:
        return "the coefficients of a moving average with no root inside the unit circle"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        turns = lax.floor(0.5 * free + 0.5)
        odd = turns - 2 * lax.floor(0.5 * turns)
        return -from_partials((free - 2 * turns) * (1 - 2 * odd))

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        # Just inside the circle the recursion is well defined, and a start there can move either way.
        shrunk = -value * (1 - 1e-9) ** jnp.arange(1, self.size + 1, dtype=value.dtype)
        return jnp.clip(jnp.stack(self._partial(shrunk)), -1, 1)

    def allows(self, value: Any) -> Any:
        return super().allows(-value * (1 - 1e-4) ** np.arange(1, self.size + 1))  # Rounding moves a double root far.

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return jnp.zeros((), free.dtype)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.zeros(self.shape)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        axes, near = np.eye(self.size), np.flatnonzero(np.abs(free) > 0.99)
        return [Edge((np.sign(free[i]) - free[i]) * axes[i], axes[[i]], slice(None)) for i in near]
