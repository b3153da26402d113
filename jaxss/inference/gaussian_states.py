"""The reports of every engine that gives the states a Gaussian distribution, exactly or by approximation."""

import abc
import functools
from collections.abc import Mapping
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

_BATCH = 8_000_000
"""The most numbers in the covariances of those origins of a backtest that are forecast together."""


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

    def _filtered_at(self, rows: np.ndarray) -> StateMoments:
        return self._states("filtered")[rows]

    def _combined(self, kind: str, loadings: np.ndarray) -> tuple[np.ndarray, ...]:
        """`StateMoments.combined` at every row, for (q, m) or (rows, q, m) `loadings`."""
        return self._states(kind).combined(loadings)

    @property
    def _errors(self) -> Any:
        """What has the `standardized_innovation`, `diffuse` and `step_loglik` of the filter."""
        return self.filtered

    def _predictions(self) -> tuple[np.ndarray, ...]:
        """The mean and variance of each row of y given those before it, and which states are determined after it."""
        found: Any = self.filtered
        rows = self._rows
        mean = times(self.dense.at("design", rows), found.predicted_mean[rows]) + self.dense.at("obs_intercept", rows)
        return mean, diagonals(found.innovation_cov[rows]), found.determined[rows]

    def states(self, kind: str) -> Moments:
        """Each state by name, ``"smoothed"`` or ``"filtered"``. It is NaN where the data do not determine it."""
        means, variances, doubtful = self._combined(kind, np.eye(self.linear.n_states))
        means, names = np.where(doubtful, np.nan, means), self.context.labels.state_names(means.shape[1])
        return {name: (means[:, i], variances[:, i]) for i, name in enumerate(names)}

    def read_out(self, kind: str, readouts: Mapping[str, Readout]) -> Moments:
        """The mean and variance of each readout at each row. The mean is NaN where the data do not determine it."""
        return self._with_signal(kind, readouts)[0]

    def _with_signal(self, kind: str, readouts: Mapping[str, Readout]) -> tuple[Moments, tuple[np.ndarray, np.ndarray]]:
        """`read_out`, and the (rows, p) mean and variance of y less its noise. One pass gives them all."""
        rows, count = self.context.rows, len(readouts)
        parts = [np.asarray(readout.loading)[..., None, :] for readout in readouts.values()]
        parts = [part if part.ndim == 2 else part[:rows] for part in (*parts, self.dense.at("design", self._rows))]
        lead = (rows,) if any(part.ndim == 3 for part in parts) else ()
        loadings = np.concatenate([np.broadcast_to(part, lead + part.shape[-2:]) for part in parts], -2)
        means, variances, doubtful = self._combined(kind, loadings)
        found = {}
        for i, (name, readout) in enumerate(readouts.items()):
            offset = readout.offset[:rows] if np.ndim(readout.offset) else readout.offset
            found[name] = np.where(doubtful[:, i], np.nan, means[:, i] + offset), variances[:, i]
        hidden = (doubtful[:, count:] | self.context.unknown[:, None]) & np.isnan(self.values)
        signal = np.where(hidden, np.nan, means[:, count:] + self.dense.at("obs_intercept", self._rows))
        return found, (signal, variances[:, count:])

    def _signal(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The (rows, p) mean and variance of y less its noise."""
        return self._with_signal(kind, {})[1]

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
        shown = {name: readout for name, readout in readouts.items() if readout.role != "coefficient"}
        (moments, signal), found = self._with_signal(kind, shown), {} if readouts else self.states(kind)
        for name, (mean, variance) in moments.items():
            from_regressors = np.ndim(shown[name].loading) == 2 or np.ndim(shown[name].offset) == 1
            found[name] = np.where(self.context.unknown & from_regressors, np.nan, mean), variance
        for word, pair in ("noise", self._noise(*signal)), ("signal", signal):
            for i, name in enumerate(by_series(word, self.context.series) if pair else ()):
                found[name] = pair[0][:, i], pair[1][:, i]  # type: ignore[index]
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
        (mean, variance, determined), rows = self._predictions(), self._rows
        open_states = depends_on(self.dense.at("transition", rows[:-1]), ~determined[:-1])
        doubtful = depends_on(
            self.dense.at("design", rows), np.concatenate([self.dense.starts_diffuse[None], open_states])
        )
        diffuse = self._errors.diffuse[rows]
        hidden = diffuse | (doubtful & (np.isnan(self.values) | diffuse.any(1, keepdims=True)))
        return GaussianMixture.of([(np.where(hidden | self.context.unknown[:, None], np.nan, mean), variance)])

    def innovations(self, standardized: bool) -> np.ndarray | None:
        return np.asarray(self._errors.standardized_innovation[: self.context.rows]) if standardized else None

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
            batches = np.array_split(origins, -(-len(origins) // max(_BATCH // self.linear.n_states**2, 1)))
            parts = [self.dense.forecasts(self._filtered_at(batch), batch, steps) for batch in batches]
            mean, variance, doubtful = map(np.concatenate, zip(*parts, strict=True))
            # An observed value was predictable unless it, or one since the origin, revealed a new diffuse direction.
            revealed = np.cumsum(self._errors.diffuse.any(1))
            targets = np.minimum(origins[:, None] + np.arange(1, steps + 1), self.context.rows - 1)
            hidden = doubtful & (
                (revealed[targets] > revealed[origins, None])[..., None] | np.isnan(self.values[targets])
            )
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
        return np.asarray(self._errors.step_loglik)

    def total_loglik(self) -> float:
        return float(self.step_loglik().sum())

    def unscored(self) -> int:
        return int(self._errors.diffuse.sum())
