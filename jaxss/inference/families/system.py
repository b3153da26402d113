"""The system of a model with a family such as `Poisson`, and its engine."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxss._compile.programs import run
from jaxss._support.checks import as_count, check_key, check_option, is_traced
from jaxss._support.precision import in_float64
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.dense import StateMoments
from jaxss.inference.engine import Engine, Layout, NoStepLikelihood, OtherSystem, usable, warn_of_few_draws
from jaxss.inference.families import after_zeros, predictive, programs
from jaxss.inference.families.distributions import Student, check_support
from jaxss.inference.families.predictive import FamilyPredictive
from jaxss.inference.families.programs import ObservedSignal
from jaxss.inference.gaussian_states import GaussianStatesEngine, linear_layout
from jaxss.inference.kalman import open_forecasts
from jaxss.linear.calls import reported
from jaxss.linear.matrices import Matrices
from jaxss.linear.observations import Observations
from jaxss.linear.results import Filtered, Forecast, SampledLikelihood, Simulation, Smoothed
from jaxss.linear.sites import with_sites
from jaxss.linear.validation import as_observations, check_steps

_DRAWS = 4000


@record
class NonGaussianSystem(ObservedSignal, OtherSystem):
    """What a model with `Poisson` or another family gives as its system. It is for the verbs, and is a pytree."""

    def engine_type(self) -> type[Engine]:
        return LaplaceEngine

    def check_rows(self, rows: int, why: str) -> None:
        """Raise unless all that varies over time has this many `rows`."""
        check_steps(self.linear, rows, why)
        for leaf in jax.tree.leaves(self.dist):
            if leaf.ndim and len(leaf) != rows:
                raise ValueError(f"x has {len(leaf)} rows; expected {rows}, {why}")

    def checked(self, y: Any, ahead: int = 0) -> Any:
        """`y` as an (n,) array that suits the system, which goes on for `ahead` more steps."""
        if isinstance(y, Observations):
            raise TypeError(f"{type(y).__name__} observations need a linear Gaussian model, with Noise() for a family")
        y = as_observations(self.linear, y).reshape(-1)
        forecast = f" and for each of the {ahead} steps ahead" if ahead else ""
        self.check_rows(len(y) + ahead, f"one for each of the {len(y)} rows of y{forecast}")
        check_support(self.dist, y)
        return y

    def __repr__(self) -> str:
        return f"NonGaussianSystem(states={self.linear.n_states}, diffuse={len(self.linear.diffuse)})"


def _sampled(system: NonGaussianSystem, y: Array) -> SampledLikelihood:
    return programs.importance_loglik(system, y, jax.random.key(0), _DRAWS, False)


class LaplaceEngine(GaussianStatesEngine):
    """Laplace's approximation for the likelihood and the smoother, and one pass of moment matching for the filter."""

    kind = "family"
    system: NonGaussianSystem

    @classmethod
    def layout(cls, system: Any) -> Layout:
        return linear_layout(cls, system.linear)

    def _checked(self, method: str = "auto", ahead: int = 0) -> tuple[NonGaussianSystem, Any]:
        check_option("With a family of observations, method", method, ("auto", "kalman"))
        return self.system, self.system.checked(self.y, ahead)

    def loglik(self, method: str = "auto") -> Array:
        value, status = programs.loglik_and_status(*self._checked(method))
        if not is_traced(status) and status == Status.NO_MODE:
            raise ValueError(Status.NO_MODE.message)
        return value

    def filter(self, method: str = "auto") -> Filtered:
        return reported(programs.filtered(*self._checked(method)))

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        return reported(programs.smoothed(*self._checked(method), cov, disturbances, lag_one))

    def forecast(self, steps: int) -> Forecast:
        return reported(programs.forecast(*self._checked(ahead=steps), steps))

    def sample_states(self, key: Array) -> Array:
        return reported(programs.sampled_states(*self._checked(), key)).mean

    def importance_loglik(self, key: Array, draws: int, values: bool) -> SampledLikelihood:
        check_key(key)
        draws = as_count("draws", draws, 4)
        return reported(programs.importance_loglik(*self._checked(), key, draws, values))

    def simulate(self, key: Array, steps: int) -> Simulation:
        self.system.check_rows(steps, "one for each step to simulate")
        check_support(self.system.dist, np.full(steps, np.nan))
        return programs.simulation(self.system, key, steps)

    @property
    def linear(self) -> Matrices:
        return self.system.linear

    @functools.cached_property
    def filtered(self) -> Filtered:
        return usable(self.run(programs.filtered_signal, self.system, self.y))

    def _smoothed_twice(self, disturbances: bool) -> tuple[Smoothed, Smoothed]:
        at_mode, at_mean = self.run(programs.smoothed_twice, self.system, self.y, disturbances=disturbances)
        return usable(at_mode), at_mean

    @functools.cached_property
    def _at_mode_and_mean(self) -> tuple[Smoothed, Smoothed]:
        return self._smoothed_twice(False)

    def _smooth(self, disturbances: bool) -> Smoothed:
        return (self._smoothed_twice(True) if disturbances else self._at_mode_and_mean)[0]

    def _states(self, kind: str) -> StateMoments:
        found = super()._states(kind)
        return found.ending_in(self.last_state) if kind == "filtered" else found

    @functools.cached_property
    def _by_laplace(self) -> StateMoments:
        found: Any = self._at_mode_and_mean[1]
        return StateMoments(found.mean, found.cov, found.determined)[self.context.rows - 1]

    @functools.cached_property
    def _is_skewed(self) -> bool:
        """Whether the last counts say so little of the signal that Laplace's expansion fails there."""
        _, variance, unknown = self._by_laplace.combined(self.dense.at("design", self.context.rows - 1))
        return predictive.is_discrete(self.system.dist) and bool(variance[0] > after_zeros.WIDE and not unknown[0])

    @property
    def last_state(self) -> StateMoments:
        """It comes from all the data at once, which is more accurate than the filter's one pass unless it is skewed."""
        return super()._states("filtered")[-1] if self._is_skewed else self._by_laplace

    @functools.cached_property
    def _last_particles(self) -> np.ndarray | None:
        """Draws of a skewed last state. Over many draws of the parameters, its mean and variance must do."""
        if self.context.draws > 1 or not self._is_skewed:
            return None
        y, filtered = self.values.reshape(-1)[: self.context.rows], super()._states("filtered")
        return after_zeros.last_states(self.dense, self.system.dist, y, filtered)

    @property
    def _final_state(self) -> StateMoments:
        return self._states("smoothed")[-1]

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return (self.values - signal, variance) if isinstance(self.system.dist, Student) else None

    def _open_forecasts(self, steps: int) -> np.ndarray:
        rows = self.context.rows + steps
        return open_forecasts(self, with_sites(self.linear.window(0, rows), np.ones((rows, 1))), steps)

    def _of_y(self, signal: Any, rows: np.ndarray) -> FamilyPredictive:
        """The distribution of y at `rows`, given that of its `signal`."""

        def at_rows(leaf: np.ndarray) -> np.ndarray:
            chosen = leaf[np.minimum(rows, len(leaf) - 1)] if leaf.ndim else np.full(rows.shape, leaf)
            return np.asarray(chosen, float)[None, ..., None]

        return FamilyPredictive(signal, jax.tree.map(at_rows, self.system.dist))

    def one_step(self) -> FamilyPredictive:
        return self._of_y(super().one_step(), np.arange(self.context.rows)).without_vague_start()

    def innovations(self, standardized: bool) -> None:
        return None

    def predict(self, steps: int, origins: np.ndarray | None = None) -> FamilyPredictive:
        first = np.array([self.context.rows - 1]) if origins is None else origins
        found = self._of_y(super().predict(steps, origins), first[:, None] + np.arange(1, steps + 1))
        if origins is not None or self._last_particles is None:
            return found
        signal = after_zeros.signal_ahead(self.dense, self._last_particles, int(first[0]), steps)
        dist = jax.tree.map(lambda leaf: np.broadcast_to(leaf, signal.means.shape), found.dist)
        return after_zeros.SkewedPredictive(signal, dist)

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        if self._last_particles is None:
            return super().simulate_ahead(rng, steps, paths)
        return self._observed(
            rng, after_zeros.paths(rng, self.dense, self._last_particles, self.context.rows - 1, steps, paths)
        )

    def _observed(self, rng: np.random.Generator, paths: np.ndarray) -> np.ndarray:
        future = slice(self.context.rows, self.context.rows + len(paths))
        return predictive.draw(rng, self.system.dist.rows((future, None, None)), paths)

    @property
    def response_name(self) -> str:
        """What a decomposition calls the `response`."""
        return predictive.response_name(self.system.dist)

    def response(self, signal: np.ndarray) -> np.ndarray:
        """What a (rows,) signal sets: the mean of y, or for a stochastic volatility its standard deviation."""
        found = predictive.response(self.system.dist.rows(slice(self.context.rows)), signal)
        return np.where(self.context.unknown, np.nan, found)

    def total_loglik(self) -> float:
        return float(self.smoothed.loglik)

    def step_loglik(self) -> np.ndarray:
        raise NoStepLikelihood(
            'Laplace\'s approximation has no log-likelihood for each step, so errors must be "hessian"'
        )

    @classmethod
    def samples_loglik(cls, estimator: str) -> bool:
        return estimator == "importance"

    @in_float64
    def sampled_loglik(self) -> tuple[float, float]:
        found = run(_sampled, self.system, self.y)
        if found.status != Status.OK:
            raise ValueError(Status(int(found.status)).message)
        warn_of_few_draws(found.ess)
        return float(found.loglik), float(found.stderr)
