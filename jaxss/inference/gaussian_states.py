"""The reports of every engine that gives the states a Gaussian distribution, exactly or by approximation."""

import abc
import functools
from typing import Any, ClassVar

import numpy as np

from jaxss._support.checks import check_option
from jaxss._support.notices import warn
from jaxss.inference.dense import DenseSystem, StateMoments, depends_on, diagonals, times
from jaxss.inference.engine import Engine, Layout, Moments
from jaxss.inference.labels import Readout, by_series
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Smoothed


def linear_layout(engine: type[Engine], stored: Matrices) -> Layout:
    """The layout of a system whose states follow `stored`."""
    varying = frozenset(name for name, _ in stored.varying())
    diffuse = len(stored.diffuse) if stored.diffuse_weight is None else 0
    moves_states = bool(varying - {"design", "obs_cov", "obs_intercept"})
    return Layout(engine, stored.n_series, stored.n_states, diffuse, varying, moves_states)


class GaussianStatesEngine(Engine):
    """An engine whose reports follow from a linear system, its filter and its smoother."""

    has_linear_states: ClassVar[bool] = True
    """Whether `linear` is how the states really move, and not a linearisation."""

    @property
    @abc.abstractmethod
    def linear(self) -> Matrices:
        """The linear system of the states and the signal."""

    @property
    @abc.abstractmethod
    def filtered(self) -> Filtered:
        """The filter's results, which may go on after the data."""

    @abc.abstractmethod
    def _smooth(self, disturbances: bool) -> Smoothed:
        """The smoother's results, which may go on after the data."""

    def _open_forecasts(self, steps: int) -> np.ndarray:
        """(steps, p): the forecasts that the data leave open. Two states may be open and yet their sum be known."""
        return np.zeros((steps, len(self.context.series)), bool)

    @functools.cached_property
    def smoothed(self) -> Smoothed:
        """The smoother's results, which may go on after the data."""
        return self._smooth(False)

    @functools.cached_property
    def dense(self) -> DenseSystem:
        """The arrays of `linear`."""
        return DenseSystem(self.linear)

    @property
    def _rows(self) -> np.ndarray:
        return np.arange(self.context.rows)

    def _states(self, kind: str) -> StateMoments:
        check_option("kind", kind, ["smoothed", "filtered"])
        found: Any = self.smoothed if kind == "smoothed" else self.filtered
        if kind == "smoothed":
            return StateMoments(found.mean, found.cov, found.determined)[: self.context.rows]
        return StateMoments(found.filtered_mean, found.filtered_cov, found.determined)[: self.context.rows]

    @property
    def last_state(self) -> StateMoments:
        """The state at the last row, given all the data. Forecasts start from it."""
        return self._states("filtered")[-1]

    def states(self, kind: str) -> Moments:
        """Each state by name, ``"smoothed"`` or ``"filtered"``. It is NaN where the data do not determine it."""
        path = self._states(kind)
        means, variances = np.where(path.determined, path.mean, np.nan), diagonals(path.cov)
        names = self.context.labels.state_names(means.shape[1])
        return {name: (means[:, i], variances[:, i]) for i, name in enumerate(names)}

    def read_out(self, kind: str, readout: Readout) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of `readout` at each row. The mean is NaN where the data do not determine it."""
        loading, offset, rows = np.asarray(readout.loading), np.asarray(readout.offset), self.context.rows
        loadings = loading[None] if loading.ndim == 1 else loading[:rows, None]
        mean, variance, doubtful = (part[:, 0] for part in self._states(kind).combined(loadings))
        return np.where(doubtful, np.nan, mean + (offset[:rows] if offset.ndim else offset)), variance

    def coefficients(self) -> Moments:
        """The readouts that are constant over time, given all the data."""
        found = {}
        for name, readout in self.context.labels.readouts.items():
            if readout.role == "coefficient":
                mean, variance, doubtful = self._final_state.combined(np.atleast_2d(readout.loading)[-1:])
                found[name] = np.where(doubtful, np.nan, mean + readout.offset)[-1], variance[0]
        return found

    @property
    def _final_state(self) -> StateMoments:
        return self.last_state

    def _signal(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The (rows, p) mean and variance of y less its noise."""
        mean, variance, doubtful = self._states(kind).combined(self.dense.at("design", self._rows))
        hidden = (doubtful | self.context.unknown[:, None]) & np.isnan(self.values)
        return np.where(hidden, np.nan, mean + self.dense.at("obs_intercept", self._rows)), variance

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The (rows, p) mean and variance of the observation noise, if a decomposition shows it."""
        if not self._has_noise:
            return None
        noisy = diagonals(self.dense.at("obs_cov", self._rows)) > 0  # Else y less the signal is only rounding error.
        return (self.values - signal) * noisy, variance * noisy

    @property
    def _has_noise(self) -> bool:
        labels = self.context.labels
        return labels.noise or bool(labels.readouts and self.dense.at("obs_cov", self._rows).any())

    def components(self, kind: str) -> Moments:
        readouts = self.context.labels.readouts
        found = {} if readouts else self.states(kind)
        for name, readout in readouts.items():
            if readout.role != "coefficient":
                mean, variance = self.read_out(kind, readout)
                from_regressors = np.ndim(readout.loading) == 2 or np.ndim(readout.offset) == 1
                found[name] = np.where(self.context.unknown & from_regressors, np.nan, mean), variance
        signal = self._signal(kind)
        for word, moments in ("noise", self._noise(*signal)), ("signal", signal):
            for i, name in enumerate(by_series(word, self.context.series) if moments else ()):
                found[name] = moments[0][:, i], moments[1][:, i]  # type: ignore[index]
        return found

    def auxiliary_residuals(self) -> dict[str, np.ndarray]:
        """Each smoothed disturbance over its standard deviation, at the row where it first takes effect."""

        def standardized(mean: Any, cov: Any, name: str) -> np.ndarray:
            prior = diagonals(self.dense.at(name, self._rows))
            variance = prior - diagonals(cov[self._rows])
            return mean[self._rows] / np.sqrt(np.where(variance > 1e-12 * prior, variance, np.nan))

        smoothed, labels = self._smooth(True), self.context.labels
        noises = standardized(smoothed.obs_disturbance, smoothed.obs_disturbance_cov, "obs_cov")
        shocks = standardized(smoothed.state_disturbance, smoothed.state_disturbance_cov, "state_cov")
        shocks = np.concatenate([np.full_like(shocks[:1], np.nan), shocks[:-1]])
        names: list[Any] = by_series("noise", self.context.series)
        names = names if self._has_noise or not labels.readouts else [None] * len(names)
        columns = np.hstack([np.where(np.isnan(self.values), np.nan, noises), shocks]).T
        pairs = zip(names + labels.shock_names(shocks.shape[1]), columns, strict=True)
        return {name: column for name, column in pairs if name}

    def one_step(self) -> Predictive:
        found: Any = self.filtered
        rows, design = self._rows, self.dense.at("design", self._rows)
        open_states = depends_on(self.dense.at("transition", rows[:-1]), ~found.determined[rows[:-1]])
        doubtful = depends_on(design, np.concatenate([self.dense.starts_diffuse[None], open_states]))
        diffuse = found.diffuse[rows]
        hidden = diffuse | (doubtful & (np.isnan(self.values) | diffuse.any(1, keepdims=True)))
        mean = times(design, found.predicted_mean[rows]) + self.dense.at("obs_intercept", rows)
        mean = np.where(hidden | self.context.unknown[:, None], np.nan, mean)
        return GaussianMixture.of([(mean, diagonals(found.innovation_cov[rows]))])

    def innovations(self, standardized: bool) -> np.ndarray | None:
        return np.asarray(self.filtered.standardized_innovation[: self.context.rows]) if standardized else None

    def _warned_open(self, steps: int) -> np.ndarray:
        if (unknown := self._open_forecasts(steps)).any():
            warn("Some forecasts are NaN: they depend on a state that the data do not determine.")
        return unknown

    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        if origins is None:
            last = np.array([self.context.rows - 1])
            mean, variance, doubtful = self.dense.forecasts(self.last_state[None], last, steps)
            hidden = self._warned_open(steps) if doubtful.any() else doubtful
        else:
            mean, variance, doubtful = self.dense.forecasts(self._states("filtered")[origins], origins, steps)
            # An observed value was predictable unless it, or one since the origin, revealed a new diffuse direction.
            revealed = np.cumsum(self.filtered.diffuse.any(1))
            targets = np.minimum(origins[:, None] + np.arange(1, steps + 1), len(revealed) - 1)
            hidden = doubtful & (revealed[targets] > revealed[origins, None])[..., None]
        return GaussianMixture.of([(np.where(hidden, np.nan, mean), variance)])

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        drawn = self._observed(rng, self.dense.paths(rng, self.last_state, self.context.rows - 1, steps, paths))
        if not self.last_state.determined.all():
            drawn[self._warned_open(steps)] = np.nan
        return drawn

    def _observed(self, rng: np.random.Generator, paths: np.ndarray) -> np.ndarray:
        """The values of y that go with `paths` of what the linear system observes after the data."""
        return paths

    def step_loglik(self) -> np.ndarray:
        return np.asarray(self.filtered.step_loglik)

    def total_loglik(self) -> float:
        return float(self.step_loglik().sum())

    def unscored(self) -> int:
        return int(self.filtered.diffuse.sum())
