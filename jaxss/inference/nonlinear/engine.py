"""The engine of a `NonlinearSystem`."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import check_option, is_traced, refuse_if_not_finite
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss._support.status import Status
from jaxss.inference.dense import root_of
from jaxss.inference.engine import Layout, usable
from jaxss.inference.gaussian_states import GaussianStatesEngine, linear_layout
from jaxss.inference.nonlinear import ahead, gaussian
from jaxss.inference.nonlinear.checks import check_rows, checked_series, report
from jaxss.inference.nonlinear.parts import Parts
from jaxss.inference.predictive import GaussianMixture
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Forecast, Simulation, Smoothed


def _reported(result: Any) -> Any:
    report(result.status)
    return result


def _usable(result: Any) -> Any:
    if result.status != Status.MAX_ITERATIONS:
        return usable(result)
    warn("The iterated linearisation has not settled. Raise the system's `max_iterations`.")
    return result


def _finite(found: Any, used: Any = True) -> Any:
    found = on_host(found)
    if any((~np.isfinite(array) & used).any() for array in jax.tree.leaves(found)):
        raise ValueError(Status.NOT_FINITE.message)
    return found


class LinearisingEngine(GaussianStatesEngine):
    """The extended, iterated and unscented filters: each is the Kalman filter of a linear system that it makes."""

    kind = "nonlinear"
    has_linear_states = False
    pads = False  # The states might diverge in the added rows.

    @classmethod
    def layout(cls, system: Any) -> Layout:
        found = linear_layout(cls, system._parts.linear)
        varying = found.varying | ({"inputs"} if jax.tree.leaves(system.inputs) else set())
        return dataclasses.replace(found, varying=varying, needs_every_row=True)

    @property
    def _parts(self) -> Parts:
        return self.system._parts

    def _checked(self, method: str = "auto", ahead: int = 0) -> tuple[Parts, Any, str]:
        check_option("method", method, ("auto", *gaussian.METHODS))
        y = checked_series(self._parts, self.y, ahead)
        return self._parts, y, self.system.method if method == "auto" else method

    def loglik(self, method: str = "auto") -> Array:
        parts, y, method = self._checked(method)
        if method != "iterated" or is_traced(parts, y):
            return gaussian.loglik(parts, y, method)
        value, status = gaussian.iterated_loglik(parts, y)
        report(status)
        return value

    def loglik_status(self) -> Array | None:
        parts, y, method = self._checked()
        if method != "iterated":
            return None
        return jnp.where(gaussian.iterated_loglik(parts, y)[1], Status.STILL_ITERATING.value, Status.OK.value)

    def filter(self, method: str = "auto") -> Filtered:
        return _reported(gaussian.filtered(*self._checked(method))[0])

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        return _reported(gaussian.smoothed(*self._checked(method), cov, disturbances, lag_one))

    def forecast(self, steps: int) -> Forecast:
        return _reported(gaussian.forecast(*self._checked(ahead=steps), steps))

    def sample_states(self, key: Array) -> Array:
        return _reported(gaussian.sampled_states(*self._checked(), key)).mean

    def simulate(self, key: Array, steps: int) -> Simulation:
        check_rows(self._parts, steps, "one for each step to simulate")
        found = gaussian.simulate(key, self._parts, steps=steps)
        refuse_if_not_finite(found, Status.NOT_FINITE.message)
        return found

    @functools.cached_property
    def _filtered_and_linear(self) -> tuple[Filtered, Matrices]:
        found, linear = self.run(gaussian.filtered, self._parts, self.y, method=self.system.method)
        return _usable(found), linear

    @property
    def filtered(self) -> Filtered:
        return self._filtered_and_linear[0]

    @property
    def linear(self) -> Matrices:
        """The system as the filter linearised it."""
        return self._filtered_and_linear[1]

    def _smooth(self, disturbances: bool) -> Smoothed:
        options = {"method": self.system.method, "cov": True, "disturbances": disturbances, "lag_one": False}
        return _usable(self.run(gaussian.smoothed, self._parts, self.y, **options))

    def review(self) -> None:
        if self.system.method == "iterated":
            _ = self.filtered  # It warns if the likelihood comes from an iteration that has not settled.

    @in_float64
    def _with_signal(self, kind: str, readouts: Any) -> Any:
        states = self._states(kind)
        return {}, _finite(ahead.signals(self._parts, (states.mean, states.cov), self.system.method))

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> None:
        return None

    @in_float64
    def one_step(self) -> GaussianMixture:
        # Not from the innovations, since the iterated filter linearises after it has seen the row.
        predicted = self.filtered.predicted_mean, self.filtered.predicted_cov
        mean, variance = _finite(ahead.signals(self._parts, predicted, self.system.method))
        return GaussianMixture.of([(mean, variance + np.asarray(self._parts.linear.obs_cov.diagonal(mean.dtype)))])

    @in_float64
    def predict(self, steps: int, origins: np.ndarray | None = None) -> GaussianMixture:
        used: Any = origins is None or (origins[:, None] + np.arange(1, steps + 1) < self.context.rows)[..., None]
        origins = np.array([self.context.rows - 1]) if origins is None else origins
        states = self._states("filtered")[origins]
        found = ahead.forecasts(self._parts, (states.mean, states.cov), origins, self.system.method, steps)
        return GaussianMixture.of([_finite(found, used)])

    @in_float64
    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        """The paths follow the functions themselves, from draws of the last state."""
        last = self.last_state
        states = last.mean + rng.standard_normal((paths, len(last.mean))) @ root_of(last.cov).T
        key = jax.random.key(rng.integers(2**31))
        return _finite(ahead.paths(key, self._parts, states, self.context.rows - 1, steps))
