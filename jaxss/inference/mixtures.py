"""Predictive distributions that are read through their quantiles: a table of them, and a mixture of any others."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy

from jaxss.inference.predictive import Predictive, midpoints

_MOST_STEPS, _SHARES = 60, 50
_CLOSE = 1e-9


def leading(values: np.ndarray, axes: int) -> np.ndarray:
    """A vector, shaped to lie along a first axis in front of so many others."""
    return np.reshape(values, (-1, *[1] * axes))


class ByQuantiles(Predictive):
    """A distribution that gives several quantiles at once, and whose `cdf` takes values with more leading axes."""

    @abc.abstractmethod
    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The quantile at each of several probabilities, along a new first axis."""

    def quantile(self, probability: float) -> np.ndarray:
        return self.quantiles(np.array([probability]))[0]

    def even_values(self) -> np.ndarray:
        return self.quantiles(midpoints(_SHARES))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Predictive:
        return Mixture(parts, np.full((len(parts), *[1] * parts[0].mean.ndim), 1 / len(parts)))

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """The normal score of each value's place in its distribution."""
        return scipy.special.ndtri(np.clip(self.cdf(y), 1e-15, 1 - 1e-15))


def _interpolated(at: Any, known: Any, values: Any) -> np.ndarray:
    """The broken line through `values` at the rising points `known`, along their first axis. It goes on straight."""
    shape = np.broadcast_shapes(np.shape(at), known.shape[1:], values.shape[1:])
    known, values = (
        np.moveaxis(np.broadcast_to(np.moveaxis(a, 0, -1), (*shape, len(a))), -1, 0) for a in (known, values)
    )
    left = np.clip((known <= at).sum(0) - 1, 0, len(known) - 2)[None]
    x0, x1, y0, y1 = (np.take_along_axis(array, left + side, 0)[0] for array in (known, values) for side in (0, 1))
    return y0 + (at - x0) / np.maximum(x1 - x0, 1e-150) * (y1 - y0)


@dataclasses.dataclass(frozen=True)
class Tabulated(ByQuantiles):
    """A distribution with known `means` and `deviations`, and a `table` of its quantiles at rising normal `scores`."""

    means: np.ndarray
    deviations: np.ndarray
    scores: np.ndarray
    table: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.means

    @property
    def deviation(self) -> np.ndarray:
        return self.deviations

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        wanted = scipy.special.ndtri(probabilities)
        left = np.clip(np.searchsorted(self.scores, wanted) - 1, 0, len(self.scores) - 2)
        share = leading((wanted - self.scores[left]) / (self.scores[left + 1] - self.scores[left]), self.means.ndim)
        return self.table[left] + share * (self.table[left + 1] - self.table[left])

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr(_interpolated(y, self.table, leading(self.scores, self.means.ndim)))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normals = rng.standard_normal((count, *self.means.shape))
        return _interpolated(normals, leading(self.scores, self.means.ndim), self.table)


@dataclasses.dataclass(frozen=True)
class Mixture(ByQuantiles):
    """Each of the `parts` with the probability that its row of `weights` gives, which may differ between entries."""

    parts: Sequence[ByQuantiles]
    weights: np.ndarray

    def _average(self, values: Any) -> np.ndarray:
        return sum(weight * value for weight, value in zip(self.weights, values, strict=True))  # type: ignore[return-value]

    @property
    def mean(self) -> np.ndarray:
        return self._average(part.mean for part in self.parts)

    @property
    def deviation(self) -> np.ndarray:
        mean = self.mean
        return np.sqrt(self._average(part.deviation**2 + (part.mean - mean) ** 2 for part in self.parts))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._average(part.cdf(y) for part in self.parts)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """By the Illinois method, between the parts' own quantiles. In normal scores the problem is nearly linear."""
        own = np.stack([part.quantiles(probabilities) for part in self.parts])
        if len(own) == 1:
            return own[0]
        wanted = leading(scipy.special.ndtri(probabilities), own.ndim - 2)

        def excess(y: np.ndarray) -> np.ndarray:
            return ByQuantiles.standardized(self, y) - wanted

        old, new = own.min(0), own.max(0)
        before, now = excess(old), excess(new)
        new, now = np.where(before >= 0, old, new), np.where(before >= 0, 0, np.maximum(now, 0))  # As at an atom.
        for _ in range(_MOST_STEPS):
            if not (going := (np.abs(now) > _CLOSE) & (np.abs(new - old) > 1e-15 * np.abs(new))).any():
                break
            trial = new - np.where(going, now * (new - old), 0) / np.where(going, now - before, 1)
            found = np.where(going, excess(trial), 0)
            crossed = found * now < 0
            old, before, new, now = np.where(crossed, new, old), np.where(crossed, now, before / 2), trial, found
        return new

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        draws = np.stack([part.sample(rng, count) for part in self.parts])
        chosen = (rng.uniform(size=draws.shape[1:]) > np.cumsum(self.weights, 0)[:-1, None]).sum(0)
        return np.take_along_axis(draws, chosen[None], 0)[0]


@dataclasses.dataclass(frozen=True)
class Stacked(ByQuantiles):
    """The `parts` one after another, along the first axis of their entries. Each has one row."""

    parts: Sequence[ByQuantiles]

    @property
    def shows_median(self) -> bool:  # type: ignore[override]
        return self.parts[0].shows_median

    @property
    def mean(self) -> np.ndarray:
        return np.concatenate([part.mean for part in self.parts])

    @property
    def deviation(self) -> np.ndarray:
        return np.concatenate([part.deviation for part in self.parts])

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return np.concatenate([part.quantiles(probabilities) for part in self.parts], 1)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        axis, rows = -self.parts[0].mean.ndim, np.broadcast_arrays(y, self.mean)[0]
        return np.concatenate([part.cdf(np.take(rows, [i], axis)) for i, part in enumerate(self.parts)], axis)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.concatenate([part.sample(rng, count) for part in self.parts], 1)
