"""The predictive distribution of y when it follows a family and its signal is Gaussian."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxss.inference.families.distributions import Counts, Distribution, Student, Successes
from jaxss.results.statistics.bands import Mixture, Summarised

_NODES = 601
_NODES_OVER_DRAWS = 2000
_LARGEST_SIGNAL = 300.0
_MOST_DOUBLINGS = 60
_BISECTIONS = 32


def response(dist: Distribution, signal: np.ndarray) -> np.ndarray:
    """What the signal sets: the mean of y, or for a stochastic volatility its standard deviation."""
    signal = signal if isinstance(dist, Student) else np.minimum(signal, _LARGEST_SIGNAL)
    if isinstance(dist, Counts):
        return dist.exposure * np.exp(signal)
    if isinstance(dist, Successes):
        return dist.trials * special.expit(signal)
    return signal if isinstance(dist, Student) else np.exp(signal / 2)


def is_discrete(dist: Distribution) -> bool:
    return isinstance(dist, Counts | Successes)


def _cdf(dist: Distribution, y: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The probability of `y` or less, given the signal."""
    if isinstance(dist, Student):
        return special.stdtr(dist.df, (y - signal) / np.maximum(dist.scale, 1e-150))
    if isinstance(dist, Successes):
        below = special.betainc(np.maximum(dist.trials - y, 1), np.maximum(y, 0) + 1, special.expit(-signal))
        return np.where(y < 0, 0, np.where(y >= dist.trials, 1, below))
    if not isinstance(dist, Counts):
        return special.ndtr(y / np.maximum(response(dist, signal), 1e-150))
    mean, count = response(dist, signal), np.maximum(y, 0) + 1
    if dist.dispersion is None or not np.any(dist.dispersion):
        return np.where(y < 0, 0, special.gammaincc(count, mean))
    dispersion = np.maximum(dist.dispersion, 1e-8 / np.maximum(mean, 1))
    return np.where(y < 0, 0, special.betainc(1 / dispersion, count, 1 / (1 + dispersion * mean)))


def draw(rng: np.random.Generator, dist: Distribution, signal: np.ndarray) -> np.ndarray:
    """One y for each signal."""
    if isinstance(dist, Student):
        return signal + dist.scale * rng.standard_t(dist.df, signal.shape)
    if isinstance(dist, Successes):
        return rng.binomial(np.asarray(dist.trials, np.int64), special.expit(signal)).astype(float)
    mean = response(dist, signal)
    if not isinstance(dist, Counts):
        return mean * rng.standard_normal(signal.shape)
    if dist.dispersion is not None and dist.dispersion > 0:
        mean = mean * dist.dispersion * rng.gamma(1 / dist.dispersion, size=signal.shape)
    return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)


@dataclasses.dataclass(frozen=True)
class Predictive(Summarised):
    """It stands in for a `Mixture`. The leaves of `dist` broadcast against the `signal`'s means, draws first."""

    signal: Mixture
    dist: Distribution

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
            weights = special.softmax(-(normal**2) / 2)
        else:
            each = -(-_NODES_OVER_DRAWS // count)
            places = np.random.default_rng(0).permuted(np.arange(each * count).reshape(each, count), axis=1)
            normal, weights = special.ndtri((places + 0.5) / places.size), np.full(places.shape, 1 / places.size)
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

    def normal_scores(self, y: np.ndarray) -> np.ndarray:
        """The quantile residuals of Dunn and Smyth (1996). Those of counts are randomised, always in the same way."""
        upper = self.cdf(np.nan_to_num(y))
        if is_discrete(self.dist):
            lower = self.cdf(np.nan_to_num(y) - 1)
            upper = lower + np.random.default_rng(1996).uniform(size=y.shape) * (upper - lower)
        return np.where(np.isnan(y), np.nan, special.ndtri(np.clip(upper, 1e-15, 1 - 1e-15)))


def stacked_distributions(dists: list[Distribution], shape: tuple[int, ...]) -> Any:
    """The distributions of several draws as one, whose leaves are (draws, *shape, 1)."""
    return jax.tree.map(lambda *leaves: np.stack([np.broadcast_to(leaf, shape) for leaf in leaves])[..., None], *dists)
