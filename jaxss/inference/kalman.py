"""The engine of a linear Gaussian system and a plain array of data."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.interpreter import signature
from jaxss._compile.ledger import Ledger
from jaxss._support.checks import check_option, is_traced, refuse_if_not_finite
from jaxss._support.precision import in_float64
from jaxss._support.status import Status
from jaxss.inference.dense import StateMoments, diagonals
from jaxss.inference.engine import Layout, usable
from jaxss.inference.gaussian_states import GaussianStatesEngine, linear_layout
from jaxss.inference.plain.passes import PlainPasses, Unusual
from jaxss.linear.calls import checked_call, prepared, reported
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.methods import choose
from jaxss.linear.results import Filtered, Forecast, Simulation, Smoothed
from jaxss.linear.simulation import draw_series, draw_states
from jaxss.linear.start import symmetrised
from jaxss.linear.system import stored_form
from jaxss.linear.validation import check_steps

_COMPILING = 1.0
"""Roughly how many seconds a report's program takes to compile."""

_MOST_NUMBERS = 10_000_000
"""In the covariances of all the rows, of which the compiled recursions keep several sets."""

_REPORTS = Ledger(seconds=3 * _COMPILING, uses=40)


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

    @functools.cached_property
    def plain(self) -> PlainPasses | None:
        """The recursions in NumPy, unless the compiled ones are needed or will pay."""
        stored, values, draws = self.linear, self.values, self.context.draws
        rows, states = len(values), stored.n_states
        use, seconds = signature(stored)[1], rows * (6e-5 + 2e-6 * stored.n_series + 1e-8 * states**2)
        if rows * states**2 <= _MOST_NUMBERS and (_REPORTS.is_repaid(use) or seconds * draws > _COMPILING):
            return None
        _REPORTS.add(use, seconds)
        try:
            passes = PlainPasses(self.dense, values)
            return passes if passes.errors else None
        except Unusual:
            return None

    @property
    def _errors(self) -> Any:
        return self.plain.errors if self.plain else self.filtered

    @property
    def last_state(self) -> StateMoments:
        return self.plain.errors.last if self.plain else super().last_state

    def _filtered_at(self, rows: np.ndarray) -> StateMoments:
        return self.plain.filtered_at(rows) if self.plain else super()._filtered_at(rows)

    def _predictions(self) -> tuple[np.ndarray, ...]:
        return self.plain.predictions() if self.plain else super()._predictions()

    def _combined(self, kind: str, loadings: np.ndarray) -> tuple[np.ndarray, ...]:
        if not self.plain:
            return super()._combined(kind, loadings)
        check_option("kind", kind, ["smoothed", "filtered"])
        combine = self.plain.smoothed if kind == "smoothed" else self.plain.filtered
        return combine(np.broadcast_to(loadings, (self.context.rows, *loadings.shape[-2:])))

    def _open_forecasts(self, steps: int) -> np.ndarray:
        return open_forecasts(self, self.linear, steps)


def open_forecasts(engine: GaussianStatesEngine, system: Matrices, steps: int) -> np.ndarray:
    """(steps, p): which forecasts of `system` the data of `engine` leave open. Only its pattern of gaps matters."""
    found = engine.run(_forecast, system.window(0, engine.context.rows + steps), 0 * engine.values, steps=steps)
    return np.isinf(diagonals(found.cov))
