"""The kinds of parameter that only a factor model has."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss.models.parameters.basic import Parameter, Real
from jaxss.models.parameters.by_series import Preset


class FactorLoadings(Real):
    """The weights of k series on r factors. Those outside `members` are zero, and only the `free` ones are estimated.

    The scale is one number for each series, as a column.
    """

    def __init__(self, members: np.ndarray, free: np.ndarray) -> None:
        super().__init__(members.shape, units=1)
        self._members, self._free = members, free

    @property
    def estimated(self) -> np.ndarray:
        return self._free

    @property
    def size(self) -> int:
        return int(self._free.sum())

    @property
    def preset(self) -> dict[int, float]:
        return dict.fromkeys(np.flatnonzero(~self._free).tolist(), 0.0)

    @property
    def requirement(self) -> str:
        return "zero where a series is not in a factor's block"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return (
            jnp.concatenate([jnp.zeros(1, free.dtype), free])[self._free * self._free.cumsum().reshape(self.shape)]
            * scale
        )

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self.coordinates(value / scale)

    def coordinates(self, value: Array) -> Array:
        return value.reshape(-1)[np.flatnonzero(self._free)]

    def log_jacobian(self, free: Array, scale: ArrayLike) -> Array:
        return jnp.log(self.coordinates(jnp.broadcast_to(scale, self.shape))).sum()

    def allows(self, value: Array) -> Array:
        return ((value == 0) | self._members).all()

    def default(self, scale: ArrayLike) -> Array:
        return super().default(scale) * self._free

    def entry(self, index: int) -> Parameter:
        return Real(units=1) if self._free.flat[index] else Preset(0.0, "which keeps the factors apart")


class SampleMeans(Real):
    """The means of `count` series, held at those of the sample. They have no coordinates, and come as the scale."""

    def __init__(self, count: int) -> None:
        super().__init__(count, units=1)

    @property
    def estimated(self) -> np.ndarray:
        return np.zeros(self.shape, bool)

    @property
    def size(self) -> int:
        return 0

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return jnp.asarray(scale, free.dtype)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self.coordinates(value)

    def coordinates(self, value: Array) -> Array:
        return value[:0]

    def log_jacobian(self, free: Array, scale: ArrayLike) -> Array:
        return free.sum()

    def default(self, scale: ArrayLike) -> Array:
        return jnp.broadcast_to(scale, self.shape)

    def entry(self, index: int) -> Parameter:
        raise ValueError("the means are those of the sample. Fix them all, or pass constant=True to estimate them.")
