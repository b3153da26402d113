"""Kinds of parameter whose entries constrain each other: covariance matrices and probabilities."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.algebra import psd_root
from jaxss._support.checks import as_count
from jaxss.linear.validation import check_covariance
from jaxss.models.parameters.basic import Edge, Interval, Parameter, Positive, Real, as_shape, student_prior


def _rounding(value: Array) -> float:
    return float(jnp.finfo(value.dtype).eps) ** 0.75


class Covariance(Parameter):
    """A `size` x `size` covariance matrix, which may become singular.

    The free coordinates are its Cholesky factor at the data's scale. By default each has a Student t prior on three
    degrees of freedom, folded on the diagonal.
    """

    def __init__(self, size: int, *, start: ArrayLike | None = None, units: float = 2) -> None:
        super().__init__((as_count("size", size),) * 2, units, start)

    @property
    def size(self) -> int:
        return self.shape[0] * (self.shape[0] + 1) // 2

    @property
    def roots(self) -> np.ndarray:
        return np.equal(*np.tril_indices(self.shape[0]))

    def _deviations(self, scale: ArrayLike) -> Array:
        deviation = jnp.broadcast_to(jnp.sqrt(scale), self.shape[:1])
        return deviation[:, None] * deviation

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        root = jnp.zeros(self.shape, free.dtype).at[np.tril_indices(self.shape[0])].set(free)
        return (root[:, None] * root).sum(-1) * self._deviations(scale)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self.coordinates(psd_root(value / self._deviations(scale)))

    def coordinates(self, value: Array) -> Array:
        return value[np.tril_indices(self.shape[0])]

    def allows(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):  # `check` says what is wrong with a concrete one.
            return True
        root = psd_root(value)
        return (jnp.abs((root * root).sum(1) - jnp.diagonal(value)) <= _rounding(value) * jnp.diagonal(value)).all()

    @property
    def positive(self) -> np.ndarray:
        return np.eye(self.shape[0], dtype=bool)

    @property
    def originals(self) -> np.ndarray:
        flat = super().originals.reshape(self.shape)
        return np.maximum(flat, flat.T).ravel()

    def for_each_series(self, value: Any) -> Any:
        return super().for_each_series(value) if isinstance(value, int | float) and value == 0 else value

    def entry(self, index: int) -> Parameter:
        return Positive() if self.positive.flat[index] else Real()

    def entry_scales(self, scale: ArrayLike) -> Array:
        return self._deviations(scale).reshape(-1)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        axes, (rows, columns) = np.eye(self.size), np.tril_indices(self.shape[0])
        near = np.flatnonzero(self.roots & (np.abs(free) < 1e-2))
        return [Edge(-free[i] * axes[i], axes[columns == columns[i]], rows[i] * (self.shape[0] + 1)) for i in near]

    def check(self, name: str, value: Any) -> Any:
        array = super().check(name, value)
        check_covariance(name, array if array.dtype.kind == "f" else array * 1.0)
        return array

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return student_prior(free)

    def default(self, scale: ArrayLike) -> Array:
        return 0.3 * jnp.eye(self.shape[0]) * scale


class Simplex(Parameter):
    """Probabilities that sum to one along the last axis of `shape`. The default prior is uniform."""

    def __init__(self, shape: int | tuple[int, ...], *, start: ArrayLike | None = None) -> None:
        shape = as_shape(shape)
        as_count("the last axis of shape", shape[-1] if shape else 0, 2)
        super().__init__(shape, 0, start, (0.0, 1.0))

    @property
    def size(self) -> int:
        return math.prod(self.shape[:-1]) * (self.shape[-1] - 1)

    @property
    def requirement(self) -> str:
        return "probabilities that sum to one along the last axis"

    def _logs(self, free: Array) -> Array:
        return jax.nn.log_softmax(jnp.pad(free.reshape(-1, self.shape[-1] - 1), ((0, 0), (0, 1))))

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return jnp.exp(self._logs(free)).reshape(self.shape)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        logs = jnp.log(jnp.maximum(value, 1e-8))
        return self.coordinates(logs - logs[..., -1:])

    def coordinates(self, value: Array) -> Array:
        return value[..., :-1].reshape(-1)

    def allows(self, value: Any) -> Any:
        return super().allows(value) & (abs(value.sum(-1) - 1) < 1e-5).all()

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return self._logs(free).sum()

    def entry(self, index: int) -> Parameter:
        return Interval(0.0, 1.0)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        axes, width, found = np.eye(self.size), self.shape[-1] - 1, []
        for entry in np.flatnonzero(value < 1e-3):
            row, column = divmod(entry, width + 1)
            own = axes[row * width : (row + 1) * width]
            way = -own[column] if column < width else own.sum(0)
            found.append(Edge(5 * way, way[None], entry))
        return found

    def default(self, scale: ArrayLike) -> Array:
        return jnp.full(self.shape, 1 / self.shape[-1])
