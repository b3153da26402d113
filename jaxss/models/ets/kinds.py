"""The kinds of the parameters of exponential smoothing."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss.models.parameters.basic import Edge, Interval, Parameter, Real, squash, uniform_when_squashed, unsquash

MARGIN = 1e-4
"""How far alpha, beta and gamma stay from 0 and 1, as in R's forecast package."""

DAMPING = 0.8, 0.98


class Weight(Parameter):
    """Alpha, beta, gamma or phi, by `name`. A user may give any value from 0 to 1, but estimates keep the usual region.

    That is beta < alpha and gamma < 1 - alpha, so the scale of each of those two is its upper limit. The value is a
    squared sine, which reaches both ends of its range. The default prior is uniform on that range.
    """

    def __init__(self, name: str) -> None:
        super().__init__((), 0, None, (0.0, 1.0))
        self.name = name

    def scale_after(self, earlier: Mapping[str, Any], scale: Any) -> Any:
        if "alpha" not in earlier or self.name not in ("beta", "gamma"):
            return scale
        return earlier["alpha"] if self.name == "beta" else 1 - earlier["alpha"]

    def _range(self, scale: Any) -> tuple[Any, Any]:
        """The least value, and how far the greatest is above it."""
        if self.name == "phi":
            return DAMPING[0], DAMPING[1] - DAMPING[0]
        return MARGIN, jnp.clip(scale, MARGIN, 1 - MARGIN) - MARGIN

    def _share(self, free: Array) -> Array:
        return jnp.sin(free) ** 2

    def _free(self, share: Array) -> Array:
        return jnp.arcsin(jnp.sqrt(share))

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        least, width = self._range(scale)
        return least + width * self._share(free.reshape(()))

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        least, width = self._range(scale)
        return self._free(jnp.clip((value - least) / jnp.where(width > 0, width, 1), 0, 1)).reshape(1)

    def interior(self, free: Array, scale: ArrayLike) -> Array:
        return jnp.clip(free, 0.01, np.pi / 2 - 0.01)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return jnp.log(jnp.abs(jnp.sin(2 * free))).sum()

    def default(self, scale: ArrayLike) -> Array:
        return self.constrain(jnp.full(1, 0.6), scale)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        shift = np.round(free / (np.pi / 2)) * np.pi / 2 - free
        return [Edge(shift, np.ones((1, 1)), 0)] if abs(shift[0]) < 0.05 else []

    def entry(self, index: int) -> Parameter:
        """A user's bounds take the place of the usual ones."""
        return Interval(0, 1)

    def for_sampling(self) -> Parameter:
        return OpenWeight(self.name)


class OpenWeight(Weight):
    """A weight whose free coordinate never reaches an end, as a sampler needs."""

    def _share(self, free: Array) -> Array:
        return (1 + squash(free)) / 2

    def _free(self, share: Array) -> Array:
        return unsquash(2 * jnp.clip(share, 0.02, 0.98) - 1)

    def interior(self, free: Array, scale: ArrayLike) -> Array:
        return free

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return uniform_when_squashed(free)


class SeasonalPattern(Real):
    """One effect for each row of a `period`: additive ones that average 0, or multiplicative ones that average 1."""

    def __init__(self, period: int, multiplicative: bool) -> None:
        super().__init__(period, units=0 if multiplicative else 1)
        self.centre = float(multiplicative)

    @property
    def size(self) -> int:
        return self.shape[0] - 1

    @property
    def _contrasts(self) -> np.ndarray:
        """(period, period - 1): Helmert's orthonormal columns, each of which sums to zero."""
        rows, columns = np.arange(self.shape[0])[:, None], np.arange(1, self.shape[0])
        return ((rows < columns) - columns * (rows == columns)) / np.sqrt(columns * (columns + 1))

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return self.centre + scale * (self._contrasts.astype(free.dtype) * free).sum(1)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return (self._contrasts.T.astype(value.dtype) * (value - self.centre)).sum(1) / scale

    def coordinates(self, value: Array) -> Array:
        return value[:-1]

    def default(self, scale: ArrayLike) -> Array:
        return jnp.full(self.shape, self.centre)

    def entry(self, index: int) -> Parameter:
        return Real(units=self.units)
