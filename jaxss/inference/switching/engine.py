"""The reports of every engine whose system has a known number of regimes."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array, lax

from jaxss._support.checks import check_option
from jaxss._support.records import record
from jaxss.inference.dense import root_of, times
from jaxss.inference.engine import Engine, Moments
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.inference.switching import collapse
from jaxss.inference.switching.collapse import Outlook

_PATHS, _FEWEST_PATHS = 8000, 1000


@record
class RegimeProbabilities:
    """(n, k) probabilities of the regimes given the rows before each one, up to it, and given all."""

    predicted: Array
    filtered: Array
    smoothed: Array


class RegimeInference(NamedTuple):
    """All that a model with regimes says about the dates of the data.

    Attributes:
        probs: those of the regimes.
        log_moves: the log transition probabilities, (k, k), or (n, k, k) for the moves out of each date.
        step_loglik: (n,).
        prediction: the (n, p) mean and variance of each row given those before it; NaN where there is none.
        components: the (n, c) smoothed means and variances of what a decomposition shows.
    """

    probs: RegimeProbabilities
    log_moves: Any
    step_loglik: Any
    prediction: tuple[Any, Any]
    components: tuple[Any, Any]


@dataclasses.dataclass(frozen=True)
class RegimePredictive(Predictive):
    """Forecasts with their `exact` mean and variance, and the shape of the mixture over `paths` of future regimes.

    `probs` holds the probability of each regime at each step.
    """

    exact: GaussianMixture
    paths: GaussianMixture
    probs: np.ndarray

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        exact, paths = (GaussianMixture.pooled([getattr(part, name) for part in parts]) for name in ("exact", "paths"))
        return cls(exact, paths, np.mean([part.probs for part in parts], 0))

    @property
    def mean(self) -> np.ndarray:
        return self.exact.mean

    @property
    def deviation(self) -> np.ndarray:
        return self.exact.deviation

    @property
    def gaussians(self) -> GaussianMixture:
        return self.paths

    def quantile(self, probability: float) -> np.ndarray:
        return self.paths.quantile(probability)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.paths.cdf(y)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.paths.sample(rng, count)


def _forecasts(system: Any, y: Array, origins: Array, draw: Array, outlooks: Any, steps: int, paths: int) -> Any:
    outlook_at, key = outlooks(system, y, steps), jax.random.fold_in(jax.random.key(0, impl="philox4x32"), draw)

    def from_origin(origin: Array) -> Any:
        outlook = outlook_at(origin)
        return collapse.look_ahead(outlook, steps)[:3], collapse.path_moments(key, outlook, steps, paths)

    return lax.map(from_origin, origins)


def _outlook(system: Any, y: Array, origin: Array, outlooks: Any, steps: int) -> Outlook:
    return outlooks(system, y, steps)(origin)


def _paths(rng: np.random.Generator, outlook: Any, steps: int, count: int) -> np.ndarray:
    """(steps, p, count) draws of the regimes, the states and then y, from a concrete `outlook`."""

    def choose(log_probs: np.ndarray) -> np.ndarray:
        return (log_probs + rng.gumbel(size=(count, log_probs.shape[-1]))).argmax(-1)

    def each(array: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, -1, 0)[chosen]

    def noise(cov: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return times(root_of(np.moveaxis(cov, -1, 0))[chosen], rng.standard_normal((count, len(cov))))

    last, regimes, future = outlook
    first = choose(last.log_weights)
    state, regime, found = each(last.mean, first) + noise(last.cov, first), regimes[first], []
    for step in range(steps):
        before, now = future.at(step), future.at(step + 1)
        regime = choose(before.log_moves[regime])
        state = times(each(before.transition, regime), state) + each(before.state_intercept, regime)
        state = state + noise(before.shock_cov, regime)
        signal = times(each(now.design, regime), state) + each(now.obs_intercept, regime)
        found.append((signal + noise(now.obs_cov, regime)).T)
    return np.array(found)


class RegimeEngine(Engine):
    """An engine whose reports follow from two functions of the system and (n, p) data, which a subclass gives."""

    kind = "regimes"
    normal_residuals = False

    approximate: ClassVar[bool] = False
    """Whether the likelihood is Kim's approximation."""

    infer: ClassVar[Any]
    """``infer(system, y)`` gives the `RegimeInference`."""

    outlooks: ClassVar[Any]
    """``outlooks(system, y, steps)`` gives a function from a row to the `Outlook` of a forecast that starts there."""

    @property
    def _arguments(self) -> tuple[Any, np.ndarray]:
        return self.system, self.y.reshape(len(self.y), -1)

    @functools.cached_property
    def inference(self) -> RegimeInference:
        """At the rows of the data. Transition probabilities that vary are those of the move into each date."""
        found, rows = self.run(self.infer, *self._arguments), self.context.rows
        moves = found.log_moves
        if moves.ndim == 3:  # Nothing moves into the first date.
            moves = np.concatenate([np.full_like(moves[:1], np.nan), moves[: rows - 1]])
        return jax.tree.map(lambda array: array[:rows], found)._replace(log_moves=moves)

    def step_loglik(self) -> np.ndarray:
        return self.inference.step_loglik

    def total_loglik(self) -> float:
        return float(self.step_loglik().sum())

    def unscored(self) -> int:
        return int((np.isnan(self.inference.prediction[0]) & ~np.isnan(self.values)).sum())

    def components(self, kind: str) -> Moments:
        check_option("kind", kind, ["smoothed"])
        means, variances = self.inference.components
        means, names = np.where(self.context.unknown[:, None], np.nan, means), self.context.labels.state_names
        return {name: (means[:, i], variances[:, i]) for i, name in enumerate(names(means.shape[1]))}

    def one_step(self) -> GaussianMixture:
        mean, variance = self.inference.prediction
        return GaussianMixture.of([(np.where(self.context.unknown[:, None], np.nan, mean), variance)])

    def _restarts(self, origins: np.ndarray) -> np.ndarray:
        """For each origin, the last row up to it from which a forecast can start, or -1 if there is none."""
        return origins

    def _last_restart(self) -> int:
        """The row from which the forecast after the data starts."""
        return self.context.rows - 1

    def predict(self, steps: int, origins: np.ndarray | None = None) -> RegimePredictive:
        if origins is None:
            origins, starts = np.array([self.context.rows - 1]), np.array([self._last_restart()])
        else:
            starts = self._restarts(origins)
        waits = np.where(starts < 0, 0, origins - starts)
        paths = max(_PATHS // len(origins), _FEWEST_PATHS) // self.context.draws
        options = {"outlooks": self.outlooks, "steps": steps + int(waits.max()), "paths": max(paths, 1)}
        found = self.run(_forecasts, *self._arguments, np.maximum(starts, 0), self.context.draw, **options)
        chosen = np.arange(len(origins))[:, None], waits[:, None] + np.arange(steps)
        (probs, means, covs), by_path = jax.tree.map(lambda array: array[chosen], found)
        hidden = np.where(starts < 0, np.nan, 0)[:, None, None]
        exact = GaussianMixture.of([(means + hidden, np.diagonal(covs, 0, -2, -1))])
        path_means, path_variances = (np.moveaxis(array, -1, 0) for array in by_path)
        return RegimePredictive(exact, GaussianMixture(path_means + hidden, np.sqrt(path_variances)), probs)

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        start = self._last_restart()
        total = steps + self.context.rows - 1 - start
        outlook = self.run(_outlook, *self._arguments, start, outlooks=self.outlooks, steps=total)
        return _paths(rng, outlook, total, paths)[-steps:]
