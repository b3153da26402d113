"""Box and Cox's transformation, and the distribution of y when a transformation of it is what a model predicts."""

import dataclasses
import functools
from typing import Any, ClassVar, Protocol

import numpy as np

from jaxss.inference.mixtures import ByQuantiles
from jaxss.inference.predictive import Predictive

_ERRATIC = 3.0


class Transform(Protocol):
    """A rising function of y."""

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Its value, or -inf below the values that y can take."""

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """The y that has the value `z`, or the nearest end of its range."""


@dataclasses.dataclass(frozen=True)
class BoxCox:
    """``(y ** power - 1) / power``, which for a power of 0 is the logarithm. A power of 1 leaves y as it is."""

    power: float
    estimated: bool = False

    def __str__(self) -> str:
        return {0: "logarithm", 1: "none"}.get(self.power, f"Box-Cox, power {self.power:.3g}")  # type: ignore[call-overload]

    def forward(self, y: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return y
        with np.errstate(all="ignore"):
            logs = np.log(y)
            return np.where(y < 0, -np.inf, np.expm1(self.power * logs) / self.power if self.power else logs)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return z
        with np.errstate(all="ignore"):
            return np.exp(np.log1p(np.maximum(self.power * z, -1)) / self.power if self.power else z)

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        """The logarithm of the derivative at each y. At zero it is that of the mean slope up to half the next value."""
        if self.power == 1:
            return np.zeros_like(y)
        if not (y == 0).any():
            return (self.power - 1) * np.log(y)
        half = y[y > 0].min(initial=np.inf) / 2
        return (self.power - 1) * np.log(np.maximum(y, half)) - (y == 0) * np.log(self.power)


@dataclasses.dataclass(frozen=True)
class Transformed(ByQuantiles):
    """The distribution of y, given the `inner` one of its `transform`. Its moments are integrated."""

    inner: Predictive
    transform: Transform

    shows_median: ClassVar[bool] = True

    @property
    def _power(self) -> float | None:
        return self.transform.power if isinstance(self.transform, BoxCox) else None

    @functools.cached_property
    def _moments(self) -> tuple[Any, Any]:
        inner, gaussians = self.inner, self.inner.gaussians
        if self._power == 1:
            return inner.mean, inner.deviation
        if self._power is not None and self._power <= 0 and inner.has_power_tails:
            return inner.mean * np.nan, inner.mean * np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            if self._power == 0 and gaussians:
                means = np.exp(gaussians.means + gaussians.deviations**2 / 2)
                return means.mean(0), np.sqrt((means**2 * np.expm1(gaussians.deviations**2)).mean(0) + means.var(0))
            nodes, weights = (gaussians or inner).nodes()
            values = np.moveaxis(self.transform.inverse(nodes), 0, -1)
            mean = values @ weights
            return mean, np.sqrt((values - mean[..., None]) ** 2 @ weights)

    @property
    def mean(self) -> np.ndarray:
        return self._moments[0]

    @property
    def deviation(self) -> np.ndarray:
        return self._moments[1]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return self.transform.inverse(self.inner.quantiles(probabilities))

    def even_values(self) -> np.ndarray:
        return self.transform.inverse(self.inner.even_values())

    def crps(self, y: np.ndarray) -> np.ndarray:
        return self.inner.crps(y) if self._power == 1 else super().crps(y)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.inner.cdf(self.transform.forward(y))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.transform.inverse(self.inner.sample(rng, count))

    def standardized(self, y: np.ndarray) -> np.ndarray:
        return self.inner.standardized(self.transform.forward(y))

    def doubts(self) -> list[tuple[np.ndarray, str]]:
        if self._power == 1:
            return []
        known, median = np.isfinite(self.inner.mean), self.transform.inverse(self.inner.mean)
        far = (self.mean > _ERRATIC * median) & (median > 0)
        return [
            (
                known & ~np.isfinite(self.mean),
                "From {date} the forecast has no mean in the units of y. Use the median.",
            ),
            (far, "From {date} the forecast's mean is over three times its median, and rests on a far tail."),
        ]
