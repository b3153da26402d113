"""The predictive distribution of y when it follows a family and its signal is Gaussian."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np
import scipy

from jaxss.inference.families.distributions import Counts, Distribution, Student, Successes
from jaxss.inference.predictive import GaussianMixture, Predictive

_NODES = 601
_NODES_OVER_DRAWS = 2000
_LARGEST_SIGNAL = 300.0
_MOST_DOUBLINGS = 60
_BISECTIONS = 32
_VAGUE = 3.0


def response(dist: Distribution, signal: np.ndarray) -> np.ndarray:
    """What the signal sets: the mean of y, or for a stochastic volatility its standard deviation."""
    signal = signal if isinstance(dist, Student) else np.minimum(signal, _LARGEST_SIGNAL)
    if isinstance(dist, Counts):
        return dist.exposure * np.exp(signal)
    if isinstance(dist, Successes):
        return dist.trials * scipy.special.expit(signal)
    return signal if isinstance(dist, Student) else np.exp(signal / 2)


def response_name(dist: Distribution) -> str:
    """What a decomposition calls the `response`."""
    return "signal" if isinstance(dist, Student) else "expected" if is_discrete(dist) else "volatility"


def is_discrete(dist: Distribution) -> bool:
    """Whether y is a whole number."""
    return isinstance(dist, Counts | Successes)


def _cdf(dist: Distribution, y: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The probability of `y` or less, given the signal."""
    if isinstance(dist, Student):
        return scipy.special.stdtr(dist.df, (y - signal) / np.maximum(dist.scale, 1e-150))
    if isinstance(dist, Successes):
        below = scipy.special.betainc(
            np.maximum(dist.trials - y, 1), np.maximum(y, 0) + 1, scipy.special.expit(-signal)
        )
        return np.where(y < 0, 0, np.where(y >= dist.trials, 1, below))
    if not isinstance(dist, Counts):
        return scipy.special.ndtr(y / np.maximum(response(dist, signal), 1e-150))
    mean, count = response(dist, signal), np.maximum(y, 0) + 1
    if dist.dispersion is None or not np.any(dist.dispersion):
        return np.where(y < 0, 0, scipy.special.gammaincc(count, mean))
    dispersion = np.maximum(dist.dispersion, 1e-8 / np.maximum(mean, 1))
    return np.where(y < 0, 0, scipy.special.betainc(1 / dispersion, count, 1 / (1 + dispersion * mean)))


def probability_of(dist: Distribution, y: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The probability of the whole number `y`, given the signal."""
    return np.maximum(_cdf(dist, y, signal) - _cdf(dist, y - 1, signal), 0)


def draw(rng: np.random.Generator, dist: Distribution, signal: np.ndarray) -> np.ndarray:
    """One y for each signal."""
    if isinstance(dist, Student):
        return signal + dist.scale * rng.standard_t(dist.df, signal.shape)
    if isinstance(dist, Successes):
        return rng.binomial(np.asarray(dist.trials, np.int64), scipy.special.expit(signal)).astype(float)
    mean = response(dist, signal)
    if not isinstance(dist, Counts):
        return mean * rng.standard_normal(signal.shape)
    if dist.dispersion is not None and np.any(dist.dispersion):
        dispersion = np.maximum(dist.dispersion, 1e-16)
        mean = mean * dispersion * rng.gamma(1 / dispersion, size=signal.shape)
    return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)


@dataclasses.dataclass(frozen=True)
class FamilyPredictive(Predictive):
    """The distribution of y, given that of its `signal`. The leaves of `dist` have the shape of the signal's means."""

    signal: GaussianMixture
    dist: Distribution

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        dist = jax.tree.map(lambda *leaves: np.concatenate(leaves), *(part.dist for part in parts))
        return cls(GaussianMixture.pooled([part.signal for part in parts]), dist)

    @property
    def has_power_tails(self) -> bool:  # type: ignore[override]
        return isinstance(self.dist, Student)

    def without_vague_start(self) -> Self:
        """With NaN just after a diffuse start, where the exponential of a signal that is barely known means nothing."""
        if isinstance(self.dist, Student) or np.isnan(deviation := self.signal.deviation).all():
            return self
        vague = deviation > max(_VAGUE, 2 * np.nanmedian(deviation))
        signal = GaussianMixture(*(np.where(vague, np.nan, a) for a in (self.signal.means, self.signal.deviations)))
        return dataclasses.replace(self, signal=signal)

    def doubts(self) -> list[tuple[np.ndarray, str]]:
        text = (
            f"From {{date}} the signal's standard deviation is above {_VAGUE:g}, so the forecast's mean and variance "
            "come from a far tail and can be absurd. Rely on its interval, or use a damped trend, a fixed variance or "
            'method="nuts".'
        )
        return [] if isinstance(self.dist, Student | Successes) else [(self.signal.deviation > _VAGUE, text)]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.integers(len(self.signal.means), size=(count, *self.signal.means.shape[1:]))
        parts = self.signal.means, self.signal.deviations, self.dist
        means, deviations, dist = jax.tree.map(lambda array: np.take_along_axis(array, chosen, 0), parts)
        return self._known(draw(rng, dist, np.nan_to_num(means + deviations * rng.standard_normal(chosen.shape))))

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.dist.moments(self.signal.means, self.signal.deviations**2)

    @property
    def mean(self) -> np.ndarray:
        return self._moments[0].mean(0)

    @property
    def deviation(self) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sqrt(self._moments[1].mean(0) + self._moments[0].var(0))

    @functools.cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """(nodes, draws, ...) signals and (nodes, draws) weights: a trapezoid rule, or strata dealt among the draws."""
        count = len(self.signal.means)
        if count == 1:
            normal = np.linspace(-6, 6, _NODES)[:, None]
            weights = scipy.special.softmax(-(normal**2) / 2)
        else:
            each = -(-_NODES_OVER_DRAWS // count)
            places = np.random.default_rng(0).permuted(np.arange(each * count).reshape(each, count), axis=1)
            normal, weights = scipy.special.ndtri((places + 0.5) / places.size), np.full(places.shape, 1 / places.size)
        normal = normal.reshape(normal.shape + (1,) * (self.signal.means.ndim - 1))
        return np.nan_to_num(self.signal.means + normal * self.signal.deviations), weights

    def _known(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.signal.mean), np.nan, values)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """The probability of `y` or less."""
        signals, weights = self._nodes
        return self._known(np.tensordot(weights, _cdf(self.dist, y, signals), 2))

    def quantile(self, probability: float) -> np.ndarray:
        """The least value that y stays within with that probability. For counts it is a count."""
        discrete, signals = is_discrete(self.dist), self._nodes[0]
        centre = np.median(response(self.dist, signals), (0, 1))
        if isinstance(self.dist, Student):
            width = np.nan_to_num(self.signal.deviation) + np.mean(self.dist.scale) + 1e-150
        elif discrete:
            centre, width = np.round(centre), np.ceil(np.sqrt(centre) + 1)
        else:
            centre, width = 0 * centre, centre

        def reach(sign: int) -> np.ndarray:
            """A value on that side of the quantile, or infinity if none is in sight."""
            step = width
            for doubling in range(_MOST_DOUBLINGS):
                found = self.cdf(centre + sign * step)
                if not (short := found < probability if sign > 0 else found >= probability).any():
                    break
                step = np.where(short, np.minimum(step * 2.0 ** (1 + doubling), 1e200), step)
            return centre + sign * step

        low, high = np.maximum(reach(-1), -1) if discrete else reach(-1), reach(1)
        for _ in range(2 * _BISECTIONS if discrete else _BISECTIONS):
            if discrete and (high - low <= np.maximum(1, 1e-9 * high)).all():
                break
            wide = discrete & (high > 16 * (low + 2))  # Halve the logarithm first.
            middle = np.where(wide, np.sqrt(np.abs(high)) * np.sqrt(np.abs(low + 2)), (low + high) / 2)
            middle = np.ceil(middle) if discrete else middle
            below = self.cdf(middle) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self._known(high + 0.0)

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """The quantile residuals of Dunn and Smyth (1996). Those of counts are randomised, always in the same way."""
        upper = self.cdf(np.nan_to_num(y))
        if is_discrete(self.dist):
            lower = self.cdf(np.nan_to_num(y) - 1)
            upper = lower + np.random.default_rng(1996).uniform(size=y.shape) * (upper - lower)
        silent = np.isnan(y) | ~np.all(np.broadcast_to(self.dist.informative(), self.signal.means.shape), 0)
        return np.where(silent, np.nan, scipy.special.ndtri(np.clip(upper, 1e-15, 1 - 1e-15)))
