"""The engine of a linear Gaussian system and censored observations."""

import functools
from typing import Any

import jax
import numpy as np
import scipy
from jax import Array

from jaxss._compile.interpreter import interpret
from jaxss._compile.programs import run
from jaxss._support.checks import as_count, check_option, is_traced
from jaxss._support.precision import in_float64
from jaxss._support.status import Status
from jaxss.inference.censored import programs
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.imputation import Imputed, imputed, sampled_likelihood
from jaxss.inference.dense import StateMoments
from jaxss.inference.engine import NoStepLikelihood, usable, warn_of_few_draws
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.steps import FilterState
from jaxss.linear.calls import reported
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Forecast, SampledLikelihood, Smoothed
from jaxss.linear.validation import as_observations

_DRAWS = 1000
_MOST_BATCHES = 16
_WANTED_STDERR = 0.01


def _typical_values(y: Any) -> Array:
    return y.typical_values()


def _batch(seed: int, system: Matrices, bounds: Bounds) -> SampledLikelihood:
    return sampled_likelihood(jax.random.key(seed), system, bounds, _DRAWS, False)


class CensoredEngine(KalmanEngine):
    """Expectation propagation for the likelihood and the smoother, and one pass of it for the filter."""

    kind = "censored"
    plain = None

    def _checked(self, method: str = "auto", ahead: int = 0) -> tuple[Matrices, Bounds]:
        check_option("With censored observations, method", method, ("auto", "kalman"))
        bounds = programs.bounds_in(self.y)
        return programs.checked(self.system, bounds, ahead), bounds

    def loglik(self, method: str = "auto") -> Array:
        loglik, converged = programs.loglik_and_convergence(*self._checked(method))
        if not is_traced(converged) and not converged:
            raise ValueError(Status.NOT_SETTLED.message)
        return loglik

    def filter(self, method: str = "auto") -> Filtered:
        return reported(programs.filtered(*self._checked(method)))

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        return reported(programs.smoothed(*self._checked(method), cov, disturbances, lag_one))

    def forecast(self, steps: int) -> Forecast:
        return reported(programs.forecast(*self._checked(ahead=steps), steps))

    def sample_states(self, key: Array) -> Array:
        return reported(programs.sampled_states(*self._checked(), key)).mean

    def importance_loglik(self, key: Array, draws: int, values: bool) -> SampledLikelihood:
        return reported(sampled_likelihood(key, *self._checked(), as_count("draws", draws, 2), values))

    def update_step(self, state: FilterState) -> FilterState:
        """The `state` of a streaming filter given y, which is one row."""
        bounds = programs.bounds_in(self.y)
        as_observations(self.linear, programs.outline(bounds)[None])
        return programs.updated(self.linear, bounds, state)

    @property
    def _arguments(self) -> tuple[Matrices, Bounds]:
        with jax.enable_x64(True):
            return self._checked()

    @functools.cached_property
    def is_censored(self) -> np.ndarray:
        """(rows, p): which values are censored."""
        return self.y.is_censored[: self.context.rows].reshape(self.context.rows, -1)

    @functools.cached_property
    @in_float64
    def values(self) -> np.ndarray:
        """(rows, p): the data, with a typical value in place of each that is censored."""
        return interpret(_typical_values, self.y)[: self.context.rows].reshape(self.context.rows, -1)

    @functools.cached_property
    def filtered(self) -> Filtered:
        return usable(self.run(programs.filtered, *self._arguments))

    def _smooth(self, disturbances: bool) -> Smoothed:
        return usable(self.run(programs.smoothed, *self._arguments, cov=True, disturbances=disturbances, lag_one=False))

    def _states(self, kind: str) -> StateMoments:
        found = super()._states(kind)
        # At the last row both are given all the data, and the smoother is the more accurate.
        return found.ending_in(super()._states("smoothed")[-1]) if kind == "filtered" else found

    @property
    def last_state(self) -> StateMoments:
        return self._states("smoothed")[-1]

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        found = super()._noise(signal, variance)
        return found and (np.where(self.is_censored, np.nan, found[0]), found[1])

    def innovations(self, standardized: bool) -> np.ndarray | None:
        """The error of a censored value is its mean error, given the past and its bounds."""
        if standardized:
            return super().innovations(True)
        return np.where(np.isnan(self.one_step().mean), np.nan, self.filtered.innovation[: self.context.rows])

    def imputed(self, level: float) -> Imputed:
        """Each value given all the data, with its central interval of probability `level`."""
        return usable(self.run(imputed, *self._arguments, level))

    def step_loglik(self) -> np.ndarray:
        if self.is_censored.any():
            raise NoStepLikelihood(
                'censored data have no log-likelihood for each step, so their errors must be "hessian"'
            )
        return super().step_loglik()

    @classmethod
    def samples_loglik(cls, estimator: str) -> bool:
        return True

    @in_float64
    def sampled_loglik(self) -> tuple[float, float]:
        """Batches of draws with fixed keys are added until the standard error is small."""
        if not self.is_censored.any():
            return super().sampled_loglik()
        logs = np.zeros(0)
        for seed in range(_MOST_BATCHES):
            batch = usable(run(_batch, seed, *self._arguments))
            with np.errstate(divide="ignore"):
                logs = np.append(logs, batch.loglik + np.log(_DRAWS * batch.weights))
            weights = scipy.special.softmax(logs)
            if (stderr := float(np.std(weights, ddof=1) * np.sqrt(len(logs)))) <= _WANTED_STDERR:
                break
        warn_of_few_draws(1 / float(weights @ weights))
        return float(scipy.special.logsumexp(logs) - np.log(len(logs))), stderr
