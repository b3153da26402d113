"""Predictive distributions: what forecasts, bands, residuals and backtests are read from."""

import abc
import dataclasses
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from jaxss._support.hints import described
from jaxss._support.tails import normal_quantile

_BISECTIONS, _DRAWS = 24, 400
_SCORES = np.linspace(-6, 6, 49)

Levels = float | Sequence[float]


def check_level(level: float) -> None:
    """Raise unless `level` is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ValueError(f"level must be a probability between 0 and 1, such as 0.95; got {described(level)}")


def midpoints(count: int) -> np.ndarray:
    """The middles of so many equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def named_levels(level: Any) -> dict[str, float]:
    """One probability or several, each under the ending of its columns: none for a single one, else as in ``_80``."""
    several = isinstance(level, list | tuple | np.ndarray) and np.ndim(level) == 1 and len(level) > 0
    for each in level if several else [level]:
        check_level(each)
    return {f"_{100 * each:.6g}": float(each) for each in level} if several else {"": level}


class Predictive(abc.ABC):
    """The marginal distribution of each entry of an array, in NumPy. An entry that the data leave open is NaN."""

    shows_median: ClassVar[bool] = False
    """Whether its `summaries` include the median."""

    has_power_tails = False
    """Whether its tails fall as slowly as a power, so that its exponential has no mean."""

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
    def pooled(cls, parts: Sequence[Self]) -> "Predictive":
        """The mixture of `parts` in equal shares, such as those of posterior draws of the parameters."""

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The `quantile` at each of several probabilities, along a new first axis."""
        return np.stack([self.quantile(float(probability)) for probability in probabilities])

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """(nodes, ...) values and their (nodes,) weights, for the mean of a smooth function of each entry."""
        return self.quantiles(scipy.special.ndtr(_SCORES)), scipy.special.softmax(-(_SCORES**2) / 2)

    @property
    def gaussians(self) -> "GaussianMixture | None":
        """The mixture of Gaussians that has this shape, if there is one."""
        return None

    def even_values(self) -> np.ndarray:
        """Rising values along a new first axis, each of which stands for an equal share of the distribution."""
        return np.sort(self.sample(np.random.default_rng(0), _DRAWS), 0)

    def crps(self, y: np.ndarray) -> np.ndarray:
        """The continuous ranked probability score of `y`: twice the mean quantile score over all probabilities."""
        values = np.moveaxis(self.even_values(), 0, -1)
        errors, probabilities = y[..., None] - values, midpoints(values.shape[-1])
        return 2 * (errors * (probabilities - (errors < 0))).mean(-1)

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """Residuals of `y` that have mean zero and variance one under this distribution."""
        return (y - self.mean) / self.deviation

    def doubts(self) -> list[tuple[np.ndarray, str]]:
        """Warnings about a forecast: which entries each concerns, and its text, with ``{date}`` for the first."""
        return []

    def summaries(self, level: Levels | None, stderr: bool = False) -> dict[str, np.ndarray]:
        """The mean, on request the standard deviation, and the ends of each central interval."""
        wanted: dict[str, float] = {}
        for ending, each in named_levels(level).items() if level is not None else ():
            wanted |= {f"lower{ending}": (1 - each) / 2, f"upper{ending}": (1 + each) / 2}
        wanted |= {"median": 0.5} if self.shows_median else {}
        found = {"mean": self.mean} | ({"stderr": self.deviation} if stderr else {})
        return found | dict(zip(wanted, self.quantiles(np.array(list(wanted.values()))) if wanted else (), strict=True))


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

    def even_values(self) -> np.ndarray:
        if len(self.means) > 1:
            return super().even_values()
        return self.means + np.multiply.outer(scipy.special.ndtri(midpoints(_DRAWS)), self.deviations[0])

    def crps(self, y: np.ndarray) -> np.ndarray:
        if len(self.means) > 1:
            return super().crps(y)
        error, deviation = y - self.means[0], np.maximum(self.deviations[0], 1e-150)
        score = np.clip(error / deviation, -40, 40)
        spread = np.sqrt(2) * np.exp(-(score**2) / 2) - 1
        return error * scipy.special.erf(score / np.sqrt(2)) + deviation * spread / np.sqrt(np.pi)

    @property
    def gaussians(self) -> Self:
        return self

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.means + np.multiply.outer(_SCORES, self.deviations)
        weights = np.repeat(scipy.special.softmax(-(_SCORES**2) / 2), len(self.means)) / len(self.means)
        return values.reshape(len(weights), *self.means.shape[1:]), weights

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.integers(len(self.means), size=(count, *self.means.shape[1:]))
        means, deviations = (np.take_along_axis(array, chosen, 0) for array in (self.means, self.deviations))
        return means + deviations * rng.standard_normal(chosen.shape)
