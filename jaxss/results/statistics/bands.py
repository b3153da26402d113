"""Means and intervals of quantities that are Gaussian given the parameters, over one or many draws of those."""

import abc
import dataclasses
import numbers
from collections.abc import Iterable

import numpy as np
import scipy

from jaxss._support.hints import described
from jaxss._support.tails import normal_quantile


def check_level(level: float) -> None:
    """Raise unless `level` is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ValueError(f"level must be a probability between 0 and 1, such as 0.95; got {described(level)}")


class Summarised(abc.ABC):
    """The distributions of many quantities, in the form that tables report."""

    @property
    @abc.abstractmethod
    def mean(self) -> np.ndarray: ...

    @property
    @abc.abstractmethod
    def deviation(self) -> np.ndarray: ...

    @abc.abstractmethod
    def quantile(self, probability: float) -> np.ndarray: ...

    def summaries(self, level: float | None, stderr: bool = False) -> dict[str, np.ndarray]:
        """The mean, on request the standard deviation, and the ends of the central interval."""
        found = {"mean": self.mean} | ({"stderr": self.deviation} if stderr else {})
        if level is not None:
            check_level(level)
            found |= {"lower": self.quantile((1 - level) / 2), "upper": self.quantile((1 + level) / 2)}
        return found


@dataclasses.dataclass(frozen=True)
class Mixture(Summarised):
    """Equally likely Gaussians, along the first axis. A NaN mean marks what the data do not determine."""

    means: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, moments: Iterable[tuple[np.ndarray, np.ndarray]]) -> "Mixture":
        """From the mean and variance at each draw."""
        means, variances = map(np.array, zip(*moments, strict=True))
        return cls(means, np.where(np.isnan(means), np.nan, np.sqrt(np.maximum(variances, 0))))

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(0)

    @property
    def deviation(self) -> np.ndarray:
        return np.sqrt((self.deviations**2).mean(0) + self.means.var(0))

    def quantile(self, probability: float) -> np.ndarray:
        """By bisection, between the least and the greatest of the Gaussians' own."""
        own = self.means + normal_quantile(probability) * self.deviations
        low, high = own.min(0), own.max(0)
        deviations = np.maximum(self.deviations, 1e-12 * (high - low) + 1e-150)
        for _ in range(24 if len(own) > 1 else 0):
            middle = (low + high) / 2
            below = scipy.special.ndtr((middle - self.means) / deviations).mean(0) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2


def band_columns(dists: dict[str, Mixture], level: float | None, stderr: bool) -> dict[str, np.ndarray]:
    """Each distribution's mean under its name, and then its other `summaries` as ``<name>_lower`` and so on."""
    found = {name: dist.summaries(level, stderr) for name, dist in dists.items()}
    columns = {name: summaries.pop("mean") for name, summaries in found.items()}
    return columns | {f"{name}_{what}": array for name, summaries in found.items() for what, array in summaries.items()}
