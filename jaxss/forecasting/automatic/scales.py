"""The scales on which `Auto` models a series, and the distributions that it forecasts on them."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
import scipy

from jaxss.inference.mixtures import ByQuantiles, leading
from jaxss.inference.transforms import BoxCox

_REACH = 1.5
_SHIFT = 0.1


@dataclasses.dataclass(frozen=True)
class Scale:
    """A `power` of y over its `unit`, plus a `shift`, within the range from `low` to `high` of that quantity.

    The data cannot tell what the scale is outside their range, so it goes on there in the way that is safest: above as
    a straight line, so that no forecast explodes, and below as a logarithm, so that none is negative. A series with
    negative values has only its own scale, for which `low` is -inf.
    """

    power: float
    unit: Any
    shift: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, power: float, values: np.ndarray) -> "Scale":
        """For the observed `values` of a series. If some are zero, all are shifted by a tenth of their mean."""
        unit, least, greatest = np.abs(values).mean() or 1.0, values.min(), values.max()
        shift = _SHIFT * (least == 0)
        low = -np.inf if least < 0 else (least / unit + shift) / _REACH
        return cls(power, unit, shift, low, np.inf if power == 1 else (greatest / unit + shift) * _REACH)

    def within(self, y: np.ndarray) -> np.ndarray:
        """`forward`, for values within the range."""
        return BoxCox(self.power).forward(y / self.unit + self.shift)

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        """The logarithm of the derivative of `within`."""
        return BoxCox(self.power).log_slope(y / self.unit + self.shift) - np.log(self.unit)

    def forward(self, y: np.ndarray) -> np.ndarray:
        value = y / self.unit + self.shift
        near = np.clip(value, self.low, self.high)
        with np.errstate(all="ignore"):
            beyond = np.where(
                value < near, near**self.power * np.log(value / near), near ** (self.power - 1) * (value - near)
            )
        return np.where((y < 0) & (self.low > 0), -np.inf, BoxCox(self.power).forward(near) + beyond)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        power = BoxCox(self.power)
        edge = np.clip(z, power.forward(self.low), power.forward(self.high))
        near = power.inverse(edge)
        with np.errstate(all="ignore"):
            below = near * np.exp(np.maximum((z - edge) / near**self.power, -500))
        value = np.where(z < edge, below, near + (z - edge) * near ** (1 - self.power))
        return self.unit * np.maximum(value - self.shift, np.where(self.low > 0, 0, -np.inf))


@dataclasses.dataclass(frozen=True)
class ScaledT(ByQuantiles):
    """Student's t on `freedom` degrees of freedom, more than two, with this `centre` and `width`."""

    centre: np.ndarray
    width: np.ndarray
    freedom: float

    shows_median: ClassVar[bool] = True

    @property
    def mean(self) -> np.ndarray:
        return self.centre

    @property
    def deviation(self) -> np.ndarray:
        return self.width * np.sqrt(self.freedom / (self.freedom - 2))

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return self.centre + self.width * leading(_student_quantiles(self.freedom, *probabilities), self.centre.ndim)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return scipy.special.stdtr(self.freedom, (y - self.centre) / np.maximum(self.width, 1e-300))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.centre + self.width * rng.standard_t(self.freedom, (count, *self.centre.shape))


@functools.lru_cache(maxsize=1024)
def _student_quantiles(freedom: float, *probabilities: float) -> np.ndarray:
    return scipy.special.stdtrit(freedom, probabilities)


@functools.cache
def _censored_moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means of a unit normal variable; and with zero for its negative values, its mean and that over its spread."""
    centres = np.linspace(-4, 8, 2401)
    above, density = scipy.special.ndtr(centres), np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    means = centres * above + density
    return centres, means, means / np.sqrt(centres * means + above - means**2)


@dataclasses.dataclass(frozen=True)
class Intermittent(ByQuantiles):
    """A normal variable with zero for its negative values, of `expected` mean and `spread`. If `whole`, rounded."""

    expected: np.ndarray
    spread: np.ndarray
    whole: bool

    shows_median: ClassVar[bool] = True

    @property
    def mean(self) -> np.ndarray:
        return self.expected

    @property
    def deviation(self) -> np.ndarray:
        return self.spread

    @functools.cached_property
    def _latent(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the normal variable."""
        (centres, means, ratios), ratio = _censored_moments(), self.expected / self.spread
        width = np.where(ratio > ratios[-1], self.spread, self.expected / np.interp(ratio, ratios, means))
        return np.where(ratio > ratios[-1], self.expected, width * np.interp(ratio, ratios, centres)), width

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The values that go with standard normal `scores`."""
        values = np.maximum(self._latent[0] + self._latent[1] * scores, 0)
        return np.round(values) if self.whole else values

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return self.at_scores(leading(scipy.special.ndtri(probabilities), self.expected.ndim))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        edge = np.floor(y) + 0.5 if self.whole else y
        return np.where(y < 0, 0, scipy.special.ndtr((edge - self._latent[0]) / self._latent[1]))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.at_scores(rng.standard_normal((count, *self.expected.shape)))

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """Quantile residuals (Dunn and Smyth 1996). The place of a value within its step is drawn, with one seed."""
        upper, lower = self.cdf(y), self.cdf(y - 1) if self.whole else self.cdf(y) * (y > 0)
        place = lower + np.random.default_rng(1996).uniform(size=y.shape) * (upper - lower)
        return scipy.special.ndtri(np.clip(place, 1e-15, 1 - 1e-15))
