"""Kinds of parameter for components of several series: one value for each series, and loadings."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import is_traced
from jaxss.models.parameters.basic import Edge, Parameter, Positive, Real


def one_per_series(kind: Parameter, names: tuple[str, ...]) -> Parameter:
    """The kind of a parameter that holds a value of `kind` for each series, along its first axis."""
    if type(kind) in (Real, Positive) and not kind.shape:
        return type(kind)(len(names), units=kind.units).along(names)  # type: ignore[call-arg,arg-type]
    return OnePerSeries(kind, len(names)).along(names, *[None] * len(kind.shape))


class OnePerSeries(Parameter):
    """`count` values of the kind `base`, which do not constrain each other. The scale is one number for each."""

    def __init__(self, base: Parameter, count: int) -> None:
        super().__init__((count, *base.shape), base.units, None, base.bounds)
        self.base = base

    def _each(self, method: str, *arrays: Any, scale: ArrayLike) -> Array:
        return jax.vmap(getattr(self.base, method))(*arrays, jnp.broadcast_to(scale, self.shape[:1]))

    def _rows(self, free: Any) -> Any:
        return free.reshape(self.shape[0], -1)

    @property
    def roots(self) -> np.ndarray:
        return np.tile(self.base.roots, self.shape[0])

    @property
    def requirement(self) -> str:
        return f"for each series {self.base.requirement}"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return self._each("constrain", self._rows(free), scale=scale)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self._each("unconstrain", value, scale=scale).reshape(-1)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return self._each("log_prior", self._rows(free), self._rows(start), scale=scale).sum()

    def default(self, scale: ArrayLike) -> Array:
        return self._each("default", scale=scale)

    def allows(self, value: Any) -> Any:
        return sum(1 - self.base.allows(row) for row in value) == 0

    def entry(self, index: int) -> Parameter:
        return self.base.entry(index % math.prod(self.base.shape))

    def entry_scales(self, scale: ArrayLike) -> Array:
        return self._each("entry_scales", scale=scale).reshape(-1)

    def for_each_series(self, value: Any) -> Any:
        if np.shape(value) != self.base.shape:
            return super().for_each_series(value)
        return jnp.stack([value] * self.shape[0]) if is_traced(value) else [np.asarray(value).tolist()] * self.shape[0]

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        axes, entries = np.split(np.eye(self.size), self.shape[0]), self._rows(np.arange(len(value)))
        return [
            Edge(shift @ own, held @ own, at[which])
            for own, at, size in zip(axes, entries, np.broadcast_to(scale, len(axes)), strict=True)
            for shift, held, which in self.base.edges(own @ free, value[at], size)
        ]


class Preset(Real):
    """An entry that can have only one `value`, for the reason `why`."""

    def __init__(self, value: float, why: str = "which sets the scale and the order of the common components") -> None:
        super().__init__()
        self.bounds, self._why = (value, value), why

    @property
    def requirement(self) -> str:
        return f"{self.bounds[0]:g}, {self._why}"


class Loadings(Real):
    """The weights of `count` series on `common` components. The top block is lower triangular, with a unit diagonal."""

    def __init__(self, count: int, common: int) -> None:
        super().__init__((count, common))

    @property
    def estimated(self) -> np.ndarray:
        return np.tri(*self.shape, -1, dtype=bool)  # type: ignore[call-overload]

    @property
    def size(self) -> int:
        return int(self.estimated.sum())

    @property
    def _unit(self) -> np.ndarray:
        return np.eye(self.shape[0], self.shape[1], dtype=np.float32)

    @property
    def preset(self) -> dict[int, float]:
        return {int(i): float(self._unit.flat[i]) for i in np.flatnonzero(~self.estimated)}

    @property
    def requirement(self) -> str:
        return "lower triangular with ones on the diagonal"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return jnp.zeros(self.shape, free.dtype).at[np.nonzero(self.estimated)].set(free) * scale + self._unit

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self.coordinates(value / scale)

    def coordinates(self, value: Array) -> Array:
        return value[np.nonzero(self.estimated)]

    def allows(self, value: Any) -> Any:
        return ((value == self._unit) | self.estimated).all()

    def default(self, scale: ArrayLike) -> Array:
        return self.constrain(jnp.full(self.size, 0.5), scale)

    def entry(self, index: int) -> Parameter:
        return Preset(self.preset[index]) if index in self.preset else Real()
