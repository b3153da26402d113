"""Kinds of parameter for the dynamics of components: dampings, periods and moving-average coefficients."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss.models.parameters import Interval, Stationary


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

    def log_prior(self, free: Array, start: Array) -> Array:
        return jnp.zeros((), free.dtype)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.zeros(self.shape)
