"""The distribution of y given its signal. Each is a pytree whose leaves are () or (n,), and works entry by entry."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import sigmoid

from jaxss._support.checks import is_traced
from jaxss._support.records import record, static
from jaxss.inference.families.special import log1p_ratio, stirling_error
from jaxss.linear.diffuse import LOG_2PI

_NORMAL_NODES = np.linspace(-7, 7, 141)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_NODES**2) / 2) / np.exp(-(_NORMAL_NODES**2) / 2).sum()
_LARGE_COUNT = 1e4  # Beyond this, JAX's Poisson sampler loses digits, and in the end overflows.


class Distribution(abc.ABC):
    """A density of y given the signal. Unless it says otherwise, its logarithm is concave in the signal."""

    concave: ClassVar[bool] = True

    @abc.abstractmethod
    def log_density(self, y: Array, signal: Array) -> Array:
        """The log density, constants included."""

    @abc.abstractmethod
    def slopes(self, y: Array, signal: Array) -> tuple[Array, Array]:
        """Its first derivative in the signal, and its second with the sign changed."""

    @abc.abstractmethod
    def guess(self, y: Array) -> tuple[Array, Array]:
        """A rough value of the signal from y alone, and its precision. Both are finite."""

    @abc.abstractmethod
    def moments(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        """The mean and variance of y when the signal is normal. It takes NumPy arrays too."""

    @abc.abstractmethod
    def draw(self, key: Array, signal: Array) -> Array:
        """One y for each signal."""

    def precision(self, y: Array, signal: Array) -> Array:
        """That of the Gaussian which stands in for the density near `signal`."""
        return self.slopes(y, signal)[1]

    def unit(self) -> Array | float:
        """A change in the signal over which the log density is nearly quadratic."""
        return 1.0

    def origin(self, y: Array) -> Array | None:
        """What may be taken from both y and the signal with no change in the density, if anything."""
        return None

    def one_sided(self, y: Array) -> Array:
        """Where the density has no peak in the signal."""
        return y == 0

    def faults(self, y: Any) -> dict[str, Any]:
        """For each rule about y and the family's own columns, the rows that break it. It takes NumPy arrays too."""
        return {}

    def informative(self) -> Array | bool:
        """The rows in which y could say something about the signal."""
        return True

    def rows(self, rows: Any) -> Self:
        """The distribution of some rows only."""
        return jax.tree.map(lambda leaf: leaf[rows] if leaf.ndim else leaf, self)


def _count_faults(y: Any) -> dict[str, Any]:
    return {"a count cannot be negative": y < 0, "a count must be a whole number": y % 1 > 0}


def _poisson(key: Array, mean: Array) -> Array:
    """Poisson draws as floats. Large ones take the normal distribution with its correction for skewness."""
    first, second = jax.random.split(key)
    z, large = jax.random.normal(second, mean.shape, mean.dtype), ~(mean < _LARGE_COUNT)
    exact = jax.random.poisson(first, jnp.where(large, 0, mean), dtype=jnp.int32).astype(mean.dtype)
    return jnp.where(large, jnp.round(mean + jnp.sqrt(mean) * z + (z * z - 1) / 6), exact)


@record
class Counts(Distribution):
    """Counts of mean ``exposure * exp(signal)``: Poisson, or negative binomial if there is a `dispersion`."""

    exposure: Any
    dispersion: Any = None
    column: str | None = static(default=None)

    def _log_mean(self, signal: Array) -> Array:
        return signal + jnp.log(jnp.where(self.exposure > 0, self.exposure, 1))

    def log_density(self, y: Array, signal: Array) -> Array:
        # The density at a mean of y, less half the deviance.
        count, some = jnp.maximum(y, 1), y > 0
        gap = self._log_mean(signal) - jnp.log(count)
        excess = jnp.where(some, y * jnp.expm1(gap), jnp.exp(gap))
        peak = -0.5 * (LOG_2PI + jnp.log(count)) - stirling_error(1 / count)
        if (a := self.dispersion) is None:
            return jnp.where(some, peak, 0) + (y * gap - excess)
        spread, wide = 1 + a * y, a * y > 1
        errors = stirling_error(jnp.stack(jnp.broadcast_arrays(a / spread, a)))
        peak = peak - 0.5 * jnp.log(spread) + errors[0] - errors[1]
        narrow = y * gap - excess * log1p_ratio(a * excess / spread)
        broad = -(gap + spread * jnp.log1p(jnp.expm1(-jnp.where(wide, gap, 0)) / spread)) / jnp.where(wide, a, 1)
        return jnp.where(some, peak, 0) + jnp.where(wide, broad, narrow)

    def slopes(self, y: Array, signal: Array) -> tuple[Array, Array]:
        mean = jnp.exp(self._log_mean(signal))
        if (a := self.dispersion) is None:
            return y - mean, mean
        share = 1 / (1 + a * mean)
        return (y - mean) * share, (mean * share) * ((1 + a * y) * share)

    def guess(self, y: Array) -> tuple[Array, Array]:
        count = y + 0.5
        precision = count if self.dispersion is None else count / (1 + self.dispersion * count)
        return jnp.log(count) - self._log_mean(jnp.zeros_like(y)), precision

    def moments(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        xp = mean.__array_namespace__()
        expected, relative = self.exposure * xp.exp(mean + variance / 2), xp.expm1(variance)
        if self.dispersion is not None:
            relative = relative + self.dispersion * (1 + relative)
        return expected, expected + expected * expected * relative

    def draw(self, key: Array, signal: Array) -> Array:
        (first, second), mean = jax.random.split(key), self.exposure * jnp.exp(signal)
        if self.dispersion is not None:
            a = jnp.maximum(self.dispersion, jnp.finfo(mean.dtype).eps)
            mean = mean * a * jax.random.gamma(first, 1 / a, mean.shape, mean.dtype)
        return _poisson(second, mean)

    def faults(self, y: Any) -> dict[str, Any]:
        return _count_faults(y) | {
            f"the exposure {self.column!r} cannot be negative": ~(self.exposure >= 0),
            f"a count must be zero where the exposure {self.column!r} is": (self.exposure == 0) & (y > 0),
        }

    def informative(self) -> Array:
        return self.exposure > 0


@record
class Successes(Distribution):
    """The number of successes in some `trials`, whose log odds are the signal."""

    trials: Any
    column: str | None = static(default=None)

    def log_density(self, y: Array, signal: Array) -> Array:
        # Count the rarer outcome, and measure the signal from the log odds that were seen.
        trials, flipped = jnp.maximum(self.trials, 1), 2 * y > self.trials
        rare, signal = jnp.where(flipped, self.trials - y, y), jnp.where(flipped, -signal, signal)
        count, common = jnp.maximum(rare, 1), jnp.maximum(trials - rare, 1)
        gap = jnp.where(rare > 0, signal - jnp.log(count / common), 0)
        errors = stirling_error(1 / jnp.stack(jnp.broadcast_arrays(trials, count, common)))
        peak = errors[0] - errors[1] - errors[2] - 0.5 * (LOG_2PI + jnp.log(count * (common / trials)))
        inner = peak + (rare * gap - trials * jnp.log1p(rare / trials * jnp.expm1(gap)))
        return jnp.where(rare > 0, inner, -self.trials * jax.nn.softplus(signal))

    def slopes(self, y: Array, signal: Array) -> tuple[Array, Array]:
        p, q = sigmoid(signal), sigmoid(-signal)
        return y * q - (self.trials - y) * p, self.trials * p * q

    def guess(self, y: Array) -> tuple[Array, Array]:
        hits, misses = y + 0.5, self.trials - y + 0.5
        return jnp.log(hits / misses), hits * (misses / (hits + misses))

    def moments(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        xp = mean.__array_namespace__()
        nodes, weights = _NORMAL_NODES.astype(mean.dtype), _NORMAL_WEIGHTS.astype(mean.dtype)
        signal = mean[..., None] + xp.sqrt(variance + xp.finfo(mean.dtype).eps ** 2)[..., None] * nodes
        p, q = xp.exp(-xp.logaddexp(0, -signal)), xp.exp(-xp.logaddexp(0, signal))
        share = (weights * p).sum(-1)
        within, between = (weights * p * q).sum(-1), (weights * (p - share[..., None]) ** 2).sum(-1)
        return self.trials * share, self.trials * (within + self.trials * between)

    def draw(self, key: Array, signal: Array) -> Array:
        return jax.random.binomial(key, self.trials, sigmoid(signal), signal.shape, signal.dtype)

    def one_sided(self, y: Array) -> Array:
        return (y == 0) | (y == self.trials)

    def faults(self, y: Any) -> dict[str, Any]:
        limit = f"the trials {self.column!r}" if self.column else "the number of `trials`"
        return _count_faults(y) | {
            f"{limit} must be whole numbers, and not negative": ~(self.trials >= 0) | (self.trials % 1 > 0),
            f"a count cannot exceed {limit}": y > self.trials,
        }

    def informative(self) -> Array:
        return self.trials > 0


@record
class Volatility(Distribution):
    """Normal values of mean zero, whose log variance is the signal."""

    def _square(self, y: Array, signal: Array) -> Array:
        return (y * jnp.exp(-0.5 * jnp.where(y == 0, 0, signal))) ** 2

    def log_density(self, y: Array, signal: Array) -> Array:
        return -0.5 * (LOG_2PI + signal + self._square(y, signal))

    def slopes(self, y: Array, signal: Array) -> tuple[Array, Array]:
        half = 0.5 * self._square(y, signal)
        return half - 0.5, half

    def guess(self, y: Array) -> tuple[Array, Array]:
        # The log of a squared standard normal has mean -1.27 and variance 4.93. A zero tells next to nothing.
        return 2 * jnp.log(jnp.where(y == 0, 1, jnp.abs(y))) + 1.27, jnp.where(y == 0, 1e-4, jnp.full_like(y, 0.2))

    def moments(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        return 0 * mean, mean.__array_namespace__().exp(mean + variance / 2)

    def draw(self, key: Array, signal: Array) -> Array:
        return jnp.exp(signal / 2) * jax.random.normal(key, signal.shape, signal.dtype)


@record
class Student(Distribution):
    """The signal plus `scale` times a Student t variable on `df` degrees of freedom."""

    scale: Any
    df: Any

    concave: ClassVar[bool] = False

    def unit(self) -> Array:
        return jnp.where(self.scale > 0, self.scale, jnp.finfo(self.scale.dtype).tiny ** 0.15)

    def log_peak(self) -> Array:
        """The log of the standard density at zero, over that of the normal."""
        errors = stirling_error(2 / jnp.stack([self.df + 1, self.df]))
        return 0.5 * (log1p_ratio(1 / self.df) - 1) + errors[0] - errors[1]

    def log_density(self, y: Array, signal: Array) -> Array:
        tail = (self.df + 1) * jnp.log1p(((y - signal) / self.unit()) ** 2 / self.df)
        return self.log_peak() - jnp.log(self.unit()) - 0.5 * (LOG_2PI + tail)

    def _weight(self, y: Array, signal: Array) -> Array:
        return 1 / (1 + ((y - signal) / self.unit()) ** 2 / self.df)

    def slopes(self, y: Array, signal: Array) -> tuple[Array, Array]:
        weight = self._weight(y, signal)
        pull = (1 + 1 / self.df) * weight / self.unit() ** 2
        return pull * (y - signal), pull * (2 * weight - 1)

    def precision(self, y: Array, signal: Array) -> Array:
        """The curvature is negative at an outlier, so this is the weight of Durbin and Koopman (1997) instead.

        It is scaled to give a Gaussian with the density's own peak. The likelihood is then exact in three limits: no
        noise, a known signal, and infinite `df`.
        """
        return jnp.exp(2 * self.log_peak()) * self._weight(y, signal) / self.unit() ** 2

    def guess(self, y: Array) -> tuple[Array, Array]:
        return y, jnp.broadcast_to((self.df + 1) / (self.df + 3) / self.unit() ** 2, y.shape)

    def moments(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        xp = mean.__array_namespace__()
        noise = self.scale**2 * self.df / xp.where(self.df > 2, self.df - 2, 1)
        return mean, variance + xp.where(self.df > 2, noise, xp.inf)

    def draw(self, key: Array, signal: Array) -> Array:
        return signal + self.scale * jax.random.t(key, self.df, signal.shape, signal.dtype)

    def origin(self, y: Array) -> Array:
        return y

    def one_sided(self, y: Array) -> Array:
        return jnp.zeros(y.shape, bool)


def for_each_row(dist: Distribution, rows: int) -> Any:
    """`dist` with every leaf of shape (rows,)."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, rows), dist)


def check_support(dist: Distribution, y: Any, label: Callable[[int], str] = "row {}".format) -> None:
    """Raise if (n,) `y` or the family's own columns, which may go on after it, break a rule. Tracers pass."""
    rows = max([len(y), *(len(leaf) for leaf in jax.tree.leaves(dist) if leaf.ndim)])
    values = np.full(rows, np.nan)
    values[: len(y)] = np.nan if is_traced(y) else np.asarray(y)
    # No rule is broken by an exposure or a number of trials that is large enough.
    dist = jax.tree.map(lambda leaf: np.float64(1e300) if is_traced(leaf) else np.asarray(leaf, float), dist)
    for rule, broken in dist.faults(values).items():
        if (broken := np.broadcast_to(broken, rows)).any():
            row = int(broken.argmax())
            found = "" if np.isnan(values[row]) else f", where y is {values[row]:g}"
            raise ValueError(f"{rule}: see {label(row)}{found}")
