"""A vector autoregression whose coefficients are random walks.

Given the past of y it is a regression, so the Kalman filter gives its exact likelihood, with the coefficients for
states and the lags in the design. Further ahead, coefficients multiply values that are still unknown. Forecasts are
therefore mixtures, over simulated paths of the coefficients, of the Gaussian forecasts that each path implies.
"""

import dataclasses
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_series, float_type, is_traced
from jaxss._support.limits import check_numbers
from jaxss._support.notices import warn
from jaxss._support.records import record, static
from jaxss.inference.dense import DenseSystem, StateMoments, root_of, times
from jaxss.inference.engine import Engine, Layout, OtherSystem
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.inference.scenarios import Scenario
from jaxss.inference.shocks import History, Shocks, shocks_of
from jaxss.linear.matrices import Matrices
from jaxss.linear.observations import check_plain
from jaxss.linear.responses import Dynamics
from jaxss.linear.structure import Sparse, band, block, from_dense, identity
from jaxss.linear.system import StateSpace, from_stored

_PATHS = 2000


@record
class DriftingSystem(OtherSystem):
    """A drifting VAR of k series, each of whose equations has c coefficients.

    Attributes:
        step_var: (k, c), the variance of each coefficient's steps. The inputs come first, and then the lags in turn.
        innovation_cov: (k, k).
        inputs: the regressors, with a column of ones for an intercept. One row stands for all.
        order: the number of lags.
    """

    step_var: Any
    innovation_cov: Any
    inputs: Any
    order: int = static()

    def engine_type(self) -> type[Engine]:
        return DriftingEngine


def _regression(system: DriftingSystem, y: Any) -> tuple[StateSpace, Any, Any]:
    """The system of the coefficients, y with gaps in the rows that lack a lag, and which rows those are."""
    xp: Any = np if isinstance(system.step_var, np.ndarray) and not is_traced(y) else jnp
    (k, c), n, dtype = system.step_var.shape, len(y), float_type(system, y) if xp is jnp else system.step_var.dtype
    if y.size != n * k or len(system.inputs) not in (1, n):
        raise ValueError(
            f"y has shape {y.shape}; expected ({len(system.inputs) if len(system.inputs) > 1 else 'n'}, {k})"
        )
    y = xp.asarray(y, dtype).reshape(n, k)
    longer = xp.concatenate([np.full((system.order, k), np.nan, dtype), y])
    lags = xp.concatenate([longer[system.order - lag :][:n] for lag in range(1, system.order + 1)], 1)
    lacking = xp.isnan(lags).any(1, keepdims=True)
    inputs = xp.broadcast_to(system.inputs, (n, system.inputs.shape[1])).astype(dtype)
    columns = xp.concatenate([inputs, xp.where(lacking, 0, lags)], 1)
    stored = Matrices(
        transition=identity(k * c),
        design=Sparse(tuple(block(columns[:, None], i, i * c) for i in range(k)), (k, k * c)),
        state_cov=Sparse((band(system.step_var.ravel().astype(dtype)),), (k * c, k * c)),
        obs_cov=from_dense(system.innovation_cov.astype(dtype)),
        selection=identity(k * c),
        state_intercept=None,
        obs_intercept=None,
        initial_mean=np.zeros(k * c, dtype),
        initial_cov=np.zeros((k * c, k * c), dtype),
        diffuse_weight=None,
        diffuse=tuple(range(k * c)),
    )
    return from_stored(stored), xp.where(lacking, np.nan, y), lacking[:, 0]


def _autoregression(system: DriftingSystem, coefficients: np.ndarray) -> Dynamics:
    """The system of y at (..., k, c) coefficients. Its state holds the last `order` rows."""
    k, size = len(system.step_var), len(system.step_var) * system.order
    shift = np.broadcast_to(np.eye(size - k, size), (*coefficients.shape[:-2], size - k, size))
    transition = np.concatenate([coefficients[..., -size:], shift], -2)
    return Dynamics(transition, np.eye(k, size), np.eye(size, k), system.innovation_cov, np.zeros((k, k)))


class _CoefficientPaths(DenseSystem):
    """The system of y after the row `start`, for each of the (steps, draws, k, c) paths of the coefficients."""

    def __init__(self, system: DriftingSystem, start: int, paths: np.ndarray) -> None:
        self._system, self._start, self._paths = system, start, paths
        self._constant: Any = _autoregression(system, paths[0, 0])._asdict() | {"obs_intercept": 0.0}

    def at(self, name: str, rows: Any) -> np.ndarray:
        if name not in ("transition", "state_intercept"):
            return self._constant[name]
        coefficients, inputs = self._paths[rows[0] - self._start], self._system.inputs
        if name == "transition":
            return _autoregression(self._system, coefficients).transition
        effects = times(coefficients[..., : inputs.shape[1]], inputs[min(rows[0] + 1, len(inputs) - 1)])
        return effects @ self._constant["design"]


class DriftingEngine(KalmanEngine):
    """The Kalman filter of the coefficients, and forecasts of y that follow from it."""

    def __init__(self, system: DriftingSystem, y: Any, context: Any = None) -> None:
        if y is None:
            self._refuse_lags("simulate")
        check_plain(y, "a DriftingVAR", "Its lags must be known.")
        self.drifting, self._given = system, as_series(y)
        linear, usable, lacking = _regression(system, self._given)
        super().__init__(linear, usable, context and dataclasses.replace(context, unknown=lacking[: context.rows]))

    @classmethod
    def layout(cls, system: Any) -> Layout:
        if isinstance(system, StateSpace):
            return super().layout(system)
        k, c = system.step_var.shape
        return Layout(DriftingEngine, k, k * c, k * (c + system.order))

    def _refuse_lags(self, verb: str) -> NoReturn:
        raise TypeError(f"{verb} does not take a DriftingVAR, whose future is not Gaussian. Use `fit`, and its {verb}.")

    def forecast(self, steps: int) -> NoReturn:
        self._refuse_lags("forecast")

    @property
    def observed(self) -> np.ndarray:
        """(rows, k): the data, with the rows that serve only as lags."""
        return np.reshape(self._given[: self.context.rows], (self.context.rows, -1))

    def unscored(self) -> int:
        return super().unscored() + int((np.isnan(self.values) & ~np.isnan(self.observed)).sum())

    def review(self) -> None:
        seen = ~np.isnan(self.observed).all(1)
        if len(lost := np.flatnonzero(seen & self.context.unknown & (np.cumsum(~self.context.unknown) > 0))):
            warn(
                f"{len(lost)} row(s), from {self.context.date(lost[0])} on, follow a gap and so lack a lag. They "
                "serve as lags themselves, but do not count in the likelihood."
            )

    def drawn(self, rng: np.random.Generator, state: StateMoments, steps: int, count: int) -> np.ndarray:
        """(1 + steps, count, k, c): paths of the coefficients from `state` on, in pairs that mirror each other."""
        half = rng.standard_normal((1 + steps, -(-count // 2), len(state.mean)))
        normal = np.concatenate([half, -half], 1)[:, :count]
        moves = normal * np.sqrt(self.drifting.step_var.ravel())
        moves[0] = state.mean + normal[0] @ root_of(state.cov).T
        return moves.cumsum(0).reshape(1 + steps, count, *self.drifting.step_var.shape)

    def scenario(self, rng: np.random.Generator, origin: int, given: np.ndarray, count: int) -> Scenario | None:
        """The rows from the last that has complete lags to the end of `given`, or None if the data leave them open."""
        state, order, past = self._states("filtered")[origin], self.drifting.order, self.observed[: origin + 1]
        complete = np.convolve(~np.isnan(past).any(1), np.ones(order))[: origin + 1] == order
        if not (state.determined.all() and complete.any()):
            return None
        start = int(np.flatnonzero(complete)[-1])
        check_numbers("the simulation of the coefficients", 3 * len(given) * count * self.drifting.step_var.size)
        paths = self.drawn(rng, state, origin - start + len(given), count)[1:]
        lags = np.tile(past[start + 1 - order : start + 1][::-1].ravel(), (count, 1))
        known = StateMoments(lags, np.zeros((1, lags.shape[1], lags.shape[1])), np.ones(lags.shape, bool))
        return Scenario(_CoefficientPaths(self.drifting, start, paths), known, start, np.r_[past[start + 1 :], given])

    @property
    def paths(self) -> int:
        """How many paths of the coefficients stand for all of them, at this draw of the parameters."""
        return 2 * max(_PATHS // (2 * self.context.draws), 1)

    def predict_given(self, given: np.ndarray, origins: np.ndarray | None = None) -> Predictive:
        """As `predict`, given those of the (steps, k) values that are not NaN."""
        shape, found = (2, self.paths, *given.shape), []
        for origin in [self.context.rows - 1] if origins is None else origins:
            scenario = self.scenario(np.random.default_rng(self.context.draw), origin, given, self.paths)
            if scenario is None and origins is None:
                warn("The forecasts are NaN: the data do not determine every coefficient.")
            found.append(
                np.full(shape, np.nan) if scenario is None else np.array(scenario.moments())[:, :, -len(given) :]
            )
        return GaussianMixture.of(zip(*np.stack(found, 2), strict=True))

    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        return self.predict_given(np.full((steps, len(self.context.series)), np.nan), origins)

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        return shocks_of(self).simulate(rng, np.full((steps, len(self.context.series)), np.nan), paths)


class _Innovations(Shocks):
    """The shocks are the innovations of y, and the system is the autoregression at the smoothed coefficients."""

    @property
    def names(self) -> Any:
        return list(self.engine.context.series)

    sources = names

    @property
    def noises(self) -> list[str]:
        return []

    @property
    def _smoothed(self) -> StateMoments:
        found = self.engine._states("smoothed")
        if not found.determined.all():
            raise ValueError("the data do not determine every coefficient, so the effects of shocks are not known")
        return found

    def _at(self, rows: Any) -> Dynamics:
        means, system = self._smoothed.mean[rows], self.engine.drifting
        return _autoregression(system, means.reshape(*means.shape[:-1], *system.step_var.shape))

    def at(self, row: int) -> Dynamics:
        return self._at(row)

    def draws(self, row: int) -> Dynamics:
        engine = self.engine
        drawn = engine.drawn(np.random.default_rng(engine.context.draw), self._smoothed[row], 0, engine.paths)
        return _autoregression(engine.drifting, drawn[0])

    def history(self) -> History:
        engine = self.engine
        following = np.minimum(engine._rows + 1, engine.context.rows - 1)
        errors = engine._smooth(True).obs_disturbance[engine._rows]
        filled = np.where(np.isnan(engine.observed), engine._signal("smoothed")[0] + errors, engine.observed)
        return History(self._at(following), errors[following], filled, np.zeros_like(errors))

    def predict(self, given: np.ndarray) -> Predictive:
        return self.engine.predict_given(given)

    def simulate(self, rng: np.random.Generator, given: np.ndarray, paths: int) -> np.ndarray:
        if (scenario := self.engine.scenario(rng, self.engine.context.rows - 1, given, paths)) is None:
            raise ValueError("the data do not determine every coefficient, so there are no paths to draw")
        return np.moveaxis(scenario.paths(rng, 1)[:, -len(given) :, :, 0], 0, -1)


shocks_of.register(DriftingEngine, _Innovations)
