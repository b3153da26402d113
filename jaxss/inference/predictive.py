"""Predictive distributions: what forecasts, bands, residuals and backtests are read from."""

import abc
import dataclasses
import numbers
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
import scipy

from jaxss._support.hints import described
from jaxss._support.tails import normal_quantile

_BISECTIONS = 24


def check_level(level: float) -> None:
    """Raise unless `level` is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ValueError(f"level must be a probability between 0 and 1, such as 0.95; got {described(level)}")


class Predictive(abc.ABC):
    """The marginal distribution of each entry of an array, in NumPy. An entry that the data leave open is NaN."""

    @property
    @abc.abstractmethod
    def mean(self) -> np.ndarray:
        """The mean of each entry."""

    @property
    @abc.abstractmethod
    def deviation(self) -> np.ndarray:
        """The standard deviation of each entry."""

    @abc.abstractmethod
    def quantile(self, probability: float) -> np.ndarray:
        """For each entry, the least value that it stays within with that probability."""

    @abc.abstractmethod
    def cdf(self, y: np.ndarray) -> np.ndarray:
        """The probability that each entry is at most its value in `y`."""

    @abc.abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, ...) draws of each entry, which are independent between entries."""

    @classmethod
    @abc.abstractmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """The mixture of `parts` in equal shares, such as those of posterior draws of the parameters."""

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """Residuals of `y` that have mean zero and variance one under this distribution."""
        return (y - self.mean) / self.deviation

    def doubts(self) -> list[tuple[np.ndarray, str]]:
        """Warnings about a forecast: which entries each concerns, and its text, with ``{date}`` for the first."""
        return []

    def summaries(self, level: float | None, stderr: bool = False) -> dict[str, np.ndarray]:
        """The mean, on request the standard deviation, and the ends of the central interval."""
        found = {"mean": self.mean} | ({"stderr": self.deviation} if stderr else {})
        if level is not None:
            check_level(level)
            found |= {"lower": self.quantile((1 - level) / 2), "upper": self.quantile((1 + level) / 2)}
        return found


def pooled(parts: Iterable[Predictive]) -> Predictive:
    """The mixture in equal shares of predictive distributions of one type."""
    listed = list(parts)
    return listed[0] if len(listed) == 1 else type(listed[0]).pooled(listed)


@dataclasses.dataclass(frozen=True)
class GaussianMixture(Predictive):
    """Equally likely Gaussians, along the first axis of `means` and `deviations`. Often there is only one."""

    means: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, moments: Iterable[tuple[np.ndarray, np.ndarray]]) -> Self:
        """The mixture of Gaussians that each have one of these pairs of a mean and a variance."""
        means, variances = map(np.array, zip(*moments, strict=True))
        return cls(means, np.where(np.isnan(means), np.nan, np.sqrt(np.maximum(variances, 0))))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        return cls(np.concatenate([part.means for part in parts]), np.concatenate([part.deviations for part in parts]))

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(0)

    @property
    def deviation(self) -> np.ndarray:
        return np.sqrt((self.deviations**2).mean(0) + self.means.var(0))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr((y - self.means) / np.maximum(self.deviations, 1e-150)).mean(0)

    def quantile(self, probability: float) -> np.ndarray:
        """Found by bisection, between the least and the greatest of the Gaussians' own quantiles."""
        own = self.means + normal_quantile(probability) * self.deviations
        low, high = own.min(0), own.max(0)
        for _ in range(_BISECTIONS if len(own) > 1 else 0):
            middle = (low + high) / 2
            below = self.cdf(middle) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.integers(len(self.means), size=(count, *self.means.shape[1:]))
        means, deviations = (np.take_along_axis(array, chosen, 0) for array in (self.means, self.deviations))
        return means + deviations * rng.standard_normal(chosen.shape)
