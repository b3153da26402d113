"""The engine of a linear Gaussian system and a plain array of data."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import is_traced, refuse_if_not_finite
from jaxss._support.precision import in_float64
from jaxss._support.status import Status
from jaxss.inference.dense import diagonals
from jaxss.inference.engine import Layout, usable
from jaxss.inference.gaussian_states import GaussianStatesEngine, linear_layout
from jaxss.linear.calls import checked_call, prepared, reported
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.methods import choose
from jaxss.linear.results import Filtered, Forecast, Simulation, Smoothed
from jaxss.linear.simulation import draw_series, draw_states
from jaxss.linear.start import symmetrised
from jaxss.linear.system import stored_form
from jaxss.linear.validation import check_steps


@functools.partial(jax.jit, static_argnames="method")
def _loglik(system: Matrices, y: Array, method: str) -> Array:
    return choose(method, system).loglik(*prepared(system, y))


@functools.partial(jax.jit, static_argnames="method")
def _status(system: Matrices, y: Array, method: str) -> Array:
    return choose(method, system).status(*prepared(system, y))  # type: ignore[misc]


@functools.partial(jax.jit, static_argnames="method")
def _filter(system: Matrices, y: Array, method: str = "auto") -> Filtered:
    return choose(method, system).filter(*prepared(system, y))


@functools.partial(jax.jit, static_argnames=("method", "cov", "disturbances", "lag_one"))
def _smooth(
    system: Matrices,
    y: Array,
    method: str = "auto",
    cov: bool = True,
    disturbances: bool = False,
    lag_one: bool = False,
) -> Smoothed:
    return choose(method, system).smooth(*prepared(system, y), cov=cov, disturbances=disturbances, lag_one=lag_one)


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: Matrices, y: Array, steps: int) -> Forecast:
    return kalman_forecast(*prepared(system, y), steps)


@functools.partial(jax.jit, static_argnames="steps")
def _simulate(key: Array, system: Matrices, steps: int) -> Simulation:
    return draw_series(key, symmetrised(system), steps)


@jax.jit
def _sample_states(key: Array, system: Matrices, y: Array) -> Smoothed:
    return draw_states(key, *prepared(system, y))


class KalmanEngine(GaussianStatesEngine):
    """The exact Kalman filter and smoother, in the form that `method` names."""

    kind = "linear"

    @classmethod
    def layout(cls, system: Any) -> Layout:
        return linear_layout(KalmanEngine, stored_form(system))

    def loglik(self, method: str = "auto") -> Array:
        stored, y = checked_call(self.system, self.y)
        value = _loglik(stored, y, method)
        may_be_refusal = choose(method, stored).status and not is_traced(value) and value == -jnp.inf
        if may_be_refusal and _status(stored, y, method) == Status.UNSUPPORTED:
            raise ValueError(Status.UNSUPPORTED.message)
        return value

    def filter(self, method: str = "auto") -> Filtered:
        return reported(_filter(*checked_call(self.system, self.y), method))

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        return reported(_smooth(*checked_call(self.system, self.y), method, cov, disturbances, lag_one))

    def forecast(self, steps: int) -> Forecast:
        return reported(_forecast(*checked_call(self.system, self.y, steps), steps))

    def sample_states(self, key: Array) -> Array:
        return reported(_sample_states(key, *checked_call(self.system, self.y))).mean

    def simulate(self, key: Array, steps: int) -> Simulation:
        check_steps(self.linear, steps, "one for each step to simulate")
        found = _simulate(key, self.linear, steps)
        refuse_if_not_finite(
            found, "the draws are not finite: the states overflow, or a covariance is not positive semi-definite"
        )
        return found

    @property
    def linear(self) -> Matrices:
        return stored_form(self.system)

    @functools.cached_property
    @in_float64
    def filtered(self) -> Filtered:
        return usable(self.run(_filter, *checked_call(self.system, self.y)))

    @in_float64
    def _smooth(self, disturbances: bool) -> Smoothed:
        return usable(self.run(_smooth, *checked_call(self.system, self.y), disturbances=disturbances))

    def _open_forecasts(self, steps: int) -> np.ndarray:
        return open_forecasts(self, self.linear, steps)


def open_forecasts(engine: GaussianStatesEngine, system: Matrices, steps: int) -> np.ndarray:
    """(steps, p): which forecasts of `system` the data of `engine` leave open. Only its pattern of gaps matters."""
    found = engine.run(_forecast, system.window(0, engine.context.rows + steps), 0 * engine.values, steps=steps)
    return np.isinf(diagonals(found.cov))
