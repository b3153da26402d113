"""What every kind of parameter does, and the kinds whose entries are constrained one by one."""

import abc
import copy
import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, as_count, is_traced

_LEAST_ROOT = 1e-4


def student_prior(free: Array) -> Array:
    """The log density of independent Student t variables on three degrees of freedom, less a constant."""
    return -2 * jnp.log1p(free * free / 3).sum()


def squash(free: Array) -> Array:
    """A map onto (-1, 1). Its tails are polynomial, so an optimiser still feels a slope where tanh is flat."""
    return free * jax.lax.rsqrt(1 + free * free)


def unsquash(value: Array) -> Array:
    """The inverse of `squash`, which stops just short of infinity."""
    value = jnp.clip(value, -1 + 1e-6, 1 - 1e-6)
    return value * jax.lax.rsqrt((1 - value) * (1 + value))


def uniform_when_squashed(free: Array) -> Array:
    """The log density of coordinates that `squash` makes uniform, less a constant."""
    return -1.5 * jnp.log1p(free * free).sum()


def as_shape(shape: int | tuple[int, ...]) -> tuple[int, ...]:
    """A checked shape, from a length or a tuple."""
    if isinstance(shape, float):
        raise TypeError(f"shape must be an integer, got {shape}. For a start value, pass start={shape}.")
    return tuple(as_count("shape", size) for size in (shape if isinstance(shape, tuple | list) else (shape,)))


class Edge(NamedTuple):
    """A bound that an estimate lies near.

    Attributes:
        shift: the change in the free coordinates that leads to the bound.
        held: as rows, the directions that cannot move while the estimate is on it.
        entries: an index of the flat entries of the value that are then on the boundary.
    """

    shift: np.ndarray
    held: np.ndarray
    entries: Any


@dataclasses.dataclass(init=False, unsafe_hash=True)
class Parameter(abc.ABC):
    """A kind of parameter.

    Attributes:
        shape: that of its value.
        units: the power of y's unit in which it is measured: 2 for a variance, 1 for a mean, 0 for a coefficient.
        start: the start value that was given, as a flat tuple, or None to take one from the data.
        axes: for each axis, the names of the series that it runs over, or None. It is empty if there are none.
    """

    shape: tuple[int, ...]
    units: float
    start: tuple[float, ...] | None
    bounds: tuple[float, float]
    axes: tuple[tuple[str, ...] | None, ...] = ()

    decreasing = False
    """Whether a value falls as its free coordinate rises."""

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
    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        """The default prior's log density in the free coordinates, less a constant. `start` is in them too."""

    @abc.abstractmethod
    def default(self, scale: ArrayLike) -> Array:
        """A start value, when nothing better is known."""

    def interior(self, free: Array, scale: ArrayLike) -> Array:
        """Start values moved off any bound where the slope in the free coordinates is zero, so that they can leave."""
        return jnp.where(self.roots, jnp.maximum(free, _LEAST_ROOT), free) if self.roots.any() else free

    def scale_after(self, earlier: Mapping[str, Any], scale: Any) -> Any:
        """The scale to use, given the values of the `earlier` parameters. Through it, one can limit another."""
        return scale

    def for_sampling(self) -> "Parameter":
        """The same kind, with free coordinates that a sampler can move in."""
        return self

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        """The bounds that a concrete estimate lies near, given its free coordinates and its flat `value`."""
        axes, near = np.eye(self.size), np.where(self.roots, np.abs(free) < 1e-2, np.abs(free) > 4)
        return [Edge((-1 if self.roots[i] else 3) * free[i] * axes[i], axes[[i]], i) for i in np.flatnonzero(near)]

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each entry."""
        return np.full(self.shape, self.bounds[0]), np.full(self.shape, self.bounds[1])

    @property
    def positive(self) -> np.ndarray:
        """The entries that are variances or the like, whose intervals are taken on the square root."""
        return np.zeros(self.shape, bool)

    @property
    def estimated(self) -> np.ndarray:
        """The entries that are neither fixed nor tied."""
        return np.ones(self.shape, bool)

    @property
    def originals(self) -> np.ndarray:
        """For each flat entry, the one that it repeats, as in a symmetric matrix; otherwise itself."""
        return np.arange(math.prod(self.shape))

    def entry(self, index: int) -> "Parameter":
        """The kind of one flat entry taken alone, for when others are restricted."""
        alone = copy.copy(self)
        alone.shape, alone.start, alone.axes = (), None, ()
        return alone

    def entry_scales(self, scale: ArrayLike) -> Array:
        """The scale of each flat entry taken alone."""
        return jnp.broadcast_to(scale, self.shape).reshape(-1)

    def labels(self, name: str) -> list[str]:
        """What tables call each entry of a value: ``level_var``, ``ar[0]``, ``cov[1,0]``."""
        return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(self.shape)]

    def along(self, *axes: tuple[str, ...] | None) -> Self:
        """The same kind, with the names of the series along each axis, or None for an axis of something else."""
        other = copy.copy(self)
        other.axes = axes
        return other

    def named_labels(self, name: str) -> list[str]:
        """The `labels` with each series by name, as in ``cov[income,prices]``, unless the names are numbers."""
        if not self.axes or any(series.isdigit() for axis in self.axes for series in axis or ()):
            return self.labels(name)
        choices = [axis or map(str, range(size)) for axis, size in zip(self.axes, self.shape, strict=True)]
        return [f"{name}[{','.join(at)}]" for at in itertools.product(*choices)]

    def for_each_series(self, value: Any) -> Any:
        """A user's `value`, repeated if it is a single one for all the series."""
        if not self.axes or np.ndim(value) or value is None:
            return value
        return jnp.full(self.shape, value) if is_traced(value) else np.full(self.shape, value).tolist()

    @property
    def preset(self) -> dict[int, float]:
        """The flat entries that have the same value whatever the free coordinates."""
        return {}

    def coordinates(self, value: Array) -> Array:
        """The (size,) entries that determine a value. Priors are densities in these."""
        return value.reshape(-1)

    def log_jacobian(self, free: Array, scale: ArrayLike) -> Array:
        """The log of the absolute determinant of the derivative of the `coordinates` in the `free` ones."""
        return jnp.linalg.slogdet(jax.jacfwd(lambda free: self.coordinates(self.constrain(free, scale)))(free))[1]

    def allows(self, value: Any) -> Any:
        """Whether `value` meets the constraint."""
        return ((value >= self.bounds[0]) & (value <= self.bounds[1])).all()

    @property
    def requirement(self) -> str:
        return f"between {self.bounds[0]:g} and {self.bounds[1]:g}"

    def check(self, name: str, value: Any) -> Any:
        """`value` as an array, after checking its shape and, if it is concrete, its constraint."""
        array = as_array(name, value, data=False)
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
        super().__init__(as_shape(shape), units, start)

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return free.reshape(self.shape) * scale

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return (value / scale).reshape(-1)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return student_prior((free - start) / 10)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        return []

    def default(self, scale: ArrayLike) -> Array:
        # Near zero but all different: for loadings, zero itself is a saddle point.
        return jnp.asarray(0.05 * np.cos(np.arange(1, 1 + self.size)).reshape(self.shape)) * scale


class Positive(Parameter):
    """Numbers that are positive or zero: variances, unless `units` says otherwise (1 for a standard deviation).

    By default the square root has a half Student t prior on three degrees of freedom, at the data's scale.
    """

    def __init__(self, shape: int | tuple[int, ...] = (), *, start: ArrayLike | None = None, units: float = 2) -> None:
        super().__init__(as_shape(shape), units, start, (0.0, math.inf))

    @property
    def roots(self) -> np.ndarray:
        return np.ones(self.size, bool)

    @property
    def positive(self) -> np.ndarray:
        return np.ones(self.shape, bool)

    @property
    def requirement(self) -> str:
        return "positive or zero"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return (free * free).reshape(self.shape) * scale

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return jnp.sqrt(value / scale).reshape(-1)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return student_prior(free)

    def default(self, scale: ArrayLike) -> Array:
        return jnp.full(self.shape, 0.3) * scale


class Interval(Parameter):
    """Numbers between `lower` and `upper`. The default prior is uniform."""

    def __init__(
        self, lower: float, upper: float, shape: int | tuple[int, ...] = (), *, start: ArrayLike | None = None
    ) -> None:
        if not -math.inf < lower < upper < math.inf:
            raise ValueError(f"lower and upper must be finite with lower < upper, got {lower} and {upper}")
        super().__init__(as_shape(shape), 0, start, (float(lower), float(upper)))

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        lower, upper = self.bounds
        return lower + (upper - lower) * (1 + squash(free.reshape(self.shape))) / 2

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        lower, upper = self.bounds
        return unsquash(2 * (value - lower) / (upper - lower) - 1).reshape(-1)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return uniform_when_squashed(free)

    def default(self, scale: ArrayLike) -> Array:
        # Off centre: at the middle of (-1, 1), a hidden autoregression cannot be told from noise.
        return jnp.full(self.shape, 0.25 * self.bounds[0] + 0.75 * self.bounds[1])
