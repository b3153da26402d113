"""A number between bounds that the user set, which an estimate can reach."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.interpreter import interpret
from jaxss.models.parameters.basic import Edge, Parameter

_MARGIN = 0.05


class Bounded(Parameter):
    """A number of the kind `base`, between narrower bounds.

    The free coordinate is that of `base`, folded back at each bound along a parabola. So it keeps its scale, and a
    maximum on a bound is an ordinary one, at a finite distance, to which an optimiser converges as to any other.
    """

    def __init__(self, base: Parameter, lower: float, upper: float) -> None:
        super().__init__((), base.units, None, (max(lower, base.bounds[0]), min(upper, base.bounds[1])))
        self.base, self._narrower = base, (lower > base.bounds[0], upper < base.bounds[1])

    @property
    def roots(self) -> np.ndarray:
        return self.base.roots & (not self._narrower[0])

    def _ends(self, scale: Any) -> list[Any]:
        """The least and the greatest free coordinate of `base`, each None if there is none."""
        pairs = zip(self.bounds, self._narrower, strict=True)
        ends = [self.base.unconstrain(jnp.full_like(scale, bound), scale) if new else None for bound, new in pairs]
        if self.roots.any() and ends[1] is not None:
            ends[0] = -ends[1]
        return ends[::-1] if self.base.decreasing else ends

    def _folds(self, scale: Any) -> list[tuple[int, Array, Array]]:
        """For each end: the sign that points inward, the end, and half the width of the parabola there."""
        low, high = self._ends(scale)
        room = jnp.inf if low is None or high is None else (high - low) / 2
        unit = 0 if self.base.roots.any() else 1
        ends = [(sign, end) for sign, end in ((1, low), (-1, high)) if end is not None]
        return [(sign, end, jnp.minimum(room, _MARGIN * (jnp.abs(end) + unit))) for sign, end in ends]

    def _to_base(self, free: Array, scale: Any) -> Array:
        folds = self._folds(scale)
        vertices = [end - sign * margin for sign, end, margin in folds]
        if len(vertices) == 2:
            period = 2 * (vertices[1] - vertices[0])
            free = free - period * jnp.floor((free - vertices[0]) / period)
        for (sign, _, _), vertex in zip(folds, vertices, strict=True):
            free = jnp.where(sign * (free - vertex) < 0, 2 * vertex - free, free)
        found = free
        for (sign, end, margin), vertex in zip(folds, vertices, strict=True):
            found = jnp.where(sign * (free - end) < margin, end + sign * (free - vertex) ** 2 / (4 * margin), found)
        return found

    def _from_base(self, inner: Array, scale: Any) -> Array:
        found = inner
        for sign, end, margin in self._folds(scale):
            depth = sign * (inner - end)
            along = 2 * jnp.sqrt(margin * jnp.clip(depth, 0, margin))
            found = jnp.where(depth < margin, end + sign * (along - margin), found)
        return found

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        value = self.base.constrain(self._to_base(free, jnp.asarray(scale, free.dtype)), scale)
        return jnp.where(
            value < self.bounds[0], self.bounds[0], jnp.where(value > self.bounds[1], self.bounds[1], value)
        )

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self._from_base(self.base.unconstrain(value, scale), jnp.asarray(scale, value.dtype))

    def interior(self, free: Array, scale: ArrayLike) -> Array:
        for sign, end, margin in self._folds(jnp.asarray(scale, free.dtype)):
            free = jnp.where(sign * (free - end) < margin / 2, end + sign * margin / 2, free)
        return super().interior(free, scale)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        for sign, end, margin in interpret(self._folds, scale):
            if sign * (free - end) < 0:
                return [Edge(end - sign * margin - free, np.ones((1, 1)), 0)]
        # The bounds of `base` count only on a side that has not been narrowed.
        side = 0 if self.base.roots.any() else int((free[0] > 0) != self.base.decreasing)
        return [] if self._narrower[side] else self.base.edges(free, value, scale)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        """The default prior of `base`, cut to the bounds."""
        size = jnp.asarray(scale, free.dtype)
        inner, slope = jax.jvp(lambda free: self._to_base(free, size), (free,), (jnp.ones_like(free),))
        return self.base.log_prior(inner, self._to_base(start, size), scale) + jnp.log(jnp.abs(slope)).sum()

    def default(self, scale: ArrayLike) -> Array:
        return jnp.clip(self.base.default(scale), *self.bounds)

    def for_sampling(self) -> Parameter:
        return OpenBounded(self.base, *self.bounds) if any(self._narrower) else self.base


class OpenBounded(Bounded):
    """A bounded number whose free coordinate never reaches a bound, as a sampler needs."""

    @property
    def roots(self) -> np.ndarray:
        return np.zeros(1, bool)

    def _ends(self, scale: Any) -> list[Any]:
        low, high = super()._ends(scale)
        return [jnp.zeros(1, scale.dtype) if low is None and self.base.roots.any() else low, high]

    def _to_base(self, free: Array, scale: Any) -> Array:
        low, high = self._ends(scale)
        if low is None or high is None:
            return high - jnp.exp(free) if low is None else low + jnp.exp(free)
        return low + (high - low) * jax.nn.sigmoid(free)

    def _from_base(self, inner: Array, scale: Any) -> Array:
        (low, high), least = self._ends(scale), jnp.finfo(inner.dtype).eps
        above = 0 if low is None else jnp.log(jnp.maximum(inner - low, least))
        below = 0 if high is None else jnp.log(jnp.maximum(high - inner, least))
        return jnp.asarray(below if low is None else above - below)
