"""Declarations of a model's parameters: their shapes, constraints, scales and default priors.

Each kind maps a vector of free numbers of order one onto its constrained values, given a `scale` taken from the
data. Every estimator works in those free coordinates, so none of them depends on units.
"""

import abc
import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.algebra import psd_root
from jaxss._support.checks import as_array, as_count, is_traced
from jaxss.linear.validation import check_covariance


def _student(free: Array) -> Array:
    """The log density of independent Student t variables on three degrees of freedom, less a constant."""
    return -2 * jnp.log1p(free * free / 3).sum()


def _squash(free: Array) -> Array:
    """Onto (-1, 1). Its tails are polynomial, so an optimiser still feels a slope where tanh is flat."""
    return free * jax.lax.rsqrt(1 + free * free)


def _unsquash(value: Array) -> Array:
    value = jnp.clip(value, -1 + 1e-6, 1 - 1e-6)
    return value * jax.lax.rsqrt((1 - value) * (1 + value))


def _uniform_when_squashed(free: Array) -> Array:
    return -1.5 * jnp.log1p(free * free).sum()


def _as_shape(shape: int | tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(shape, float):
        raise TypeError(f"shape must be an integer, got {shape}. For a start value, pass start={shape}.")
    return tuple(as_count("shape", size) for size in (shape if isinstance(shape, tuple | list) else (shape,)))


@dataclasses.dataclass(init=False, unsafe_hash=True)
class Parameter(abc.ABC):
    """A kind of parameter.

    Attributes:
        shape: that of its value.
        units: the power of y's unit in which it is measured: 2 for a variance, 1 for a mean, 0 for a coefficient.
        start: the start value that was given, as a flat tuple, or None to take one from the data.
    """

    shape: tuple[int, ...]
    units: float
    start: tuple[float, ...] | None
    bounds: tuple[float, float]

    def __init__(
        self,
        shape: tuple[int, ...],
        units: float,
        start: ArrayLike | None,
        bounds: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.shape, self.units, self.start, self.bounds = shape, units, None, bounds
        if start is not None:
            value = np.asarray(start, float)
            value = np.full(shape, value) if value.ndim == 0 else value
            self.check("start", value.tolist())
            self.start = tuple(value.ravel().tolist())

    @property
    def size(self) -> int:
        """The number of free coordinates."""
        return math.prod(self.shape)

    @property
    def roots(self) -> np.ndarray:
        """The free coordinates that are square roots: their sign is immaterial, and zero is the boundary."""
        return np.zeros(self.size, bool)

    @abc.abstractmethod
    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        """The value at the (size,) free coordinates."""

    @abc.abstractmethod
    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        """The inverse of `constrain`."""

    @abc.abstractmethod
    def log_prior(self, free: Array, start: Array) -> Array:
        """The default prior's log density in the free coordinates, less a constant. `start` is in them too."""

    @abc.abstractmethod
    def default(self, scale: ArrayLike) -> Array:
        """A start value, when nothing better is known."""

    def labels(self, name: str) -> list[str]:
        """What tables call each entry of a value: ``level_var``, ``ar[0]``, ``cov[1,0]``."""
        return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(self.shape)]

    def coordinates(self, value: Array) -> Array:
        """The (size,) entries that determine a value. Priors are densities in these."""
        return value.reshape(-1)

    def allows(self, value: Any) -> Any:
        """Whether `value` meets the constraint."""
        return ((value >= self.bounds[0]) & (value <= self.bounds[1])).all()

    @property
    def requirement(self) -> str:
        return f"between {self.bounds[0]:g} and {self.bounds[1]:g}"

    def check(self, name: str, value: Any) -> Any:
        """`value` as an array, after checking its shape and, if it is concrete, its constraint."""
        array = as_array(name, value)
        if array.shape != self.shape:
            raise ValueError(f"{name} has shape {array.shape}; expected {self.shape}")
        if not is_traced(array):
            concrete = np.asarray(array, array.dtype if array.dtype.kind == "f" else float)
            if not np.isfinite(concrete).all():
                raise ValueError(f"{name} must be finite, got {array}")
            if not self.allows(concrete):
                raise ValueError(f"{name} must be {self.requirement}, got {array}")
        return array


class Real(Parameter):
    """Unconstrained numbers. With ``units=1`` they are in y's units, and a number, or one a series, starts at y's mean.

    The default prior is Student t on three degrees of freedom, around the start value and ten scales wide.
    """

    def __init__(self, shape: int | tuple[int, ...] = (), *, start: ArrayLike | None = None, units: float = 0) -> None:
        super().__init__(_as_shape(shape), units, start)

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return free.reshape(self.shape) * scale

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return (value / scale).reshape(-1)

    def log_prior(self, free: Array, start: Array) -> Array:
        return _student((free - start) / 10)

    def default(self, scale: ArrayLike) -> Array:
        # Near zero but all different: for loadings, zero itself is a saddle point.
        return jnp.asarray(0.05 * np.cos(np.arange(1, 1 + self.size)).reshape(self.shape)) * scale


class Positive(Parameter):
    """Numbers that are positive or zero: variances, unless `units` says otherwise (1 for a standard deviation).

    By default the square root has a half Student t prior on three degrees of freedom, at the data's scale.
    """

    def __init__(self, shape: int | tuple[int, ...] = (), *, start: ArrayLike | None = None, units: float = 2) -> None:
        super().__init__(_as_shape(shape), units, start, (0.0, math.inf))

    @property
    def roots(self) -> np.ndarray:
        return np.ones(self.size, bool)

    @property
    def requirement(self) -> str:
        return "positive or zero"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return (free * free).reshape(self.shape) * scale

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return jnp.sqrt(value / scale).reshape(-1)

    def log_prior(self, free: Array, start: Array) -> Array:
        return _student(free)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.full(self.shape, 0.3) * scale


class Interval(Parameter):
    """Numbers between `lower` and `upper`. The default prior is uniform."""

    def __init__(
        self, lower: float, upper: float, shape: int | tuple[int, ...] = (), *, start: ArrayLike | None = None
    ) -> None:
        if not -math.inf < lower < upper < math.inf:
            raise ValueError(f"lower and upper must be finite with lower < upper, got {lower} and {upper}")
        super().__init__(_as_shape(shape), 0, start, (float(lower), float(upper)))

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        lower, upper = self.bounds
        return lower + (upper - lower) * (1 + _squash(free.reshape(self.shape))) / 2

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        lower, upper = self.bounds
        return _unsquash(2 * (value - lower) / (upper - lower) - 1).reshape(-1)

    def log_prior(self, free: Array, start: Array) -> Array:
        return _uniform_when_squashed(free)

    def default(self, scale: ArrayLike) -> Array:
        # Off centre: at the middle of (-1, 1), a hidden autoregression cannot be told from noise.
        return jnp.full(self.shape, 0.25 * self.bounds[0] + 0.75 * self.bounds[1])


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
        partial = _squash(free)
        coefficients = partial[:1]
        for k in range(1, self.size):
            coefficients = jnp.concatenate([coefficients - partial[k] * coefficients[::-1], partial[k : k + 1]])
        return coefficients

    def _partial(self, value: Any) -> list[Any]:
        """The partial autocorrelations, of a NumPy or a JAX array."""
        found = []
        for _ in range(self.size):
            value, last = value[:-1], value[-1]
            value = (value + last * value[::-1]) / (1 - last * last + (abs(last) == 1))
            found.append(last)
        return found[::-1]

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return _unsquash(jnp.stack(self._partial(value)))

    def allows(self, value: Any) -> Any:
        return sum(1 - (abs(partial) < 1) for partial in self._partial(value)) == 0

    def log_prior(self, free: Array, start: Array) -> Array:
        return _uniform_when_squashed(free)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.asarray(0.5 * np.eye(self.size)[0])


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
        return isinstance(value, np.ndarray) or jnp.isfinite(psd_root(value)).all()

    def check(self, name: str, value: Any) -> Any:
        array = super().check(name, value)
        check_covariance(name, array if array.dtype.kind == "f" else array * 1.0)
        return array

    def log_prior(self, free: Array, start: Array) -> Array:
        return _student(free)

    def default(self, scale: ArrayLike) -> Array:
        return 0.3 * jnp.eye(self.shape[0]) * scale


class Simplex(Parameter):
    """Probabilities that sum to one along the last axis of `shape`. The default prior is uniform."""

    def __init__(self, shape: int | tuple[int, ...], *, start: ArrayLike | None = None) -> None:
        shape = _as_shape(shape)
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

    def log_prior(self, free: Array, start: Array) -> Array:
        return self._logs(free).sum()

    def default(self, scale: ArrayLike) -> Array:
        return jnp.full(self.shape, 1 / self.shape[-1])
