"""A regression or autoregression whose parameters switch, and Hamilton's (1989) exact filter for it."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.notices import warn
from jaxss._support.records import record, static
from jaxss.inference.engine import Engine, Layout, OtherSystem
from jaxss.inference.switching import chain
from jaxss.inference.switching.collapse import Outlook, WeightedGaussians
from jaxss.inference.switching.engine import RegimeEngine, RegimeInference, RegimeProbabilities
from jaxss.inference.switching.regimes import Regimes


def shifted(values: Array, lag: int) -> Array:
    """`values` moved `lag` rows later, with zeros before."""
    return jnp.pad(values, [(lag, 0)] + [(0, 0)] * (values.ndim - 1))[: len(values)]


def lags_seen(y: Array, order: int) -> Array:
    """For each row of (n,) `y`, whether the `order` values before it are observed."""
    seen = ~jnp.isnan(y)
    return jnp.stack([jnp.ones_like(seen), *(shifted(seen, i + 1) for i in range(order))]).all(0)


def scored_rows(y: Array, order: int) -> tuple[Array, Array]:
    """(n,) values with zeros in the gaps, and whether each is observed together with all its lags."""
    y = y.reshape(-1)
    return jnp.where(jnp.isnan(y), 0, y), ~jnp.isnan(y) & lags_seen(y, order)


@record
class SwitchingRegression(OtherSystem):
    """The system of a `MarkovRegression` with k regimes.

    Attributes:
        levels: the mean or intercept with the regressors' effects, (k,) or (n, k).
        ar: (k, order).
        variances: (k,), of the noise.
        log_moves: the log transition probabilities, (k, k), or (n, k, k) for the moves out of each date.
        log_first: (k,), the log probabilities of the first regime.
        around_mean: whether it is the deviations from the levels that follow the autoregression.
        memory: how many earlier regimes enter each density.
    """

    levels: Array
    ar: Array
    variances: Array
    log_moves: Array
    log_first: Array
    around_mean: bool = static()
    memory: int = static()

    def engine_type(self) -> type[Engine]:
        return HamiltonEngine

    @property
    def order(self) -> int:
        return self.ar.shape[1]

    def errors(self, values: Array) -> Array:
        """(n, k, earlier histories): the shock that each history of regimes implies."""
        deviations = values[:, None] - self.levels
        errors, past = deviations[:, :, None], deviations if self.around_mean else values[:, None]
        for i in range(self.order):
            earlier = shifted(past if self.memory else past[:, :1], i + 1)
            terms = self.ar[:, i, None] * earlier[:, None]
            errors = (errors[..., None] - terms[:, :, None]).reshape(*deviations.shape, -1)
        return errors

    def chain(self, y: Array) -> tuple[Array, Array, Array]:
        """The log densities of each history of regimes, the log moves and the log start, for the recursions."""
        values, used = scored_rows(y, self.order)
        errors, variance = self.errors(values), self.variances[:, None]
        safe = jnp.where(variance > 0, variance, 1)
        densities = jnp.where(variance > 0, -0.5 * (errors**2 / safe + jnp.log(2 * math.pi * safe)), -jnp.inf)
        # No density that is used involves a regime before the first date, so any distribution will do for those.
        earlier = errors.shape[2]
        log_first = jnp.repeat(self.log_first, earlier) - math.log(earlier)
        return jnp.where(used[:, None], densities.reshape(len(y), -1), 0), self.log_moves, log_first


def inference_of(system: SwitchingRegression, y: Array) -> RegimeInference:
    """Hamilton's filter and Kim's smoother, which are exact here. The one component is the level."""
    emissions, log_moves, log_first = system.chain(y)
    log_predicted, log_filtered, step_loglik = chain.forward(emissions, log_moves, log_first)
    smoothed = chain.backward(log_predicted, log_filtered, log_moves)[0]
    shape = len(y), len(system.variances), -1
    histories = [probs.reshape(shape) for probs in (jnp.exp(log_predicted), jnp.exp(log_filtered), smoothed)]
    probs = RegimeProbabilities(*(each.sum(2) for each in histories))

    values, known = scored_rows(y, system.order)[0], lags_seen(y.reshape(-1), system.order)
    errors = system.errors(values)
    error = (histories[0] * errors).sum((1, 2))
    squares = (errors - error[:, None, None]) ** 2 + system.variances[:, None]
    mean, variance = (
        jnp.where(known, a, jnp.nan)[:, None] for a in (values - error, (histories[0] * squares).sum((1, 2)))
    )
    level = (probs.smoothed * system.levels).sum(1, keepdims=True)
    level_variance = (probs.smoothed * (system.levels - level) ** 2).sum(1, keepdims=True)
    return RegimeInference(probs, log_moves, step_loglik, (mean, variance), (level, level_variance))


def _state_space_form(system: SwitchingRegression) -> Regimes:
    """The system whose state is the last values, or their deviations from the mean."""
    (k,), m, dtype = system.variances.shape, max(system.order, 1), system.variances.dtype
    levels, first = system.levels[..., None, :], jnp.eye(m, 1, dtype=dtype)
    if system.around_mean:
        state_intercept, obs_intercept = jnp.zeros((m, k), dtype), levels
    else:
        state_intercept, obs_intercept = first * jnp.roll(levels, -1, 0), jnp.zeros((1, k), dtype)
    transition = jnp.repeat(jnp.eye(m, k=-1, dtype=dtype)[..., None], k, -1)
    if system.order:
        transition = transition.at[0].set(system.ar.T)
    shock_cov, design = (first * first.T)[..., None] * system.variances, jnp.repeat(first.T[..., None], k, -1)
    no_noise = jnp.zeros((1, 1, k), dtype)
    return Regimes(transition, state_intercept, shock_cov, design, obs_intercept, no_noise, system.log_moves)


def outlooks(system: SwitchingRegression, y: Array, steps: int) -> Callable[[Array], Outlook]:
    """A function from a row, whose last `order` values are observed, to the start of a forecast from it."""
    (k,), m = system.variances.shape, max(system.order, 1)
    log_filtered, form = chain.forward(*system.chain(y))[1], _state_space_form(system)
    histories = np.indices((k,) * (system.memory + 1)).reshape(system.memory + 1, -1)
    levels = jnp.broadcast_to(system.levels, (len(y), k))

    def outlook_at(origin: Array) -> Outlook:
        recent = origin - np.arange(m)
        state = jnp.broadcast_to(jnp.nan_to_num(y.reshape(-1))[recent, None], (m, histories.shape[1]))
        if system.around_mean:
            state = state - levels[recent[:, None], histories[np.minimum(np.arange(m), system.memory)]]
        last = WeightedGaussians(log_filtered[origin], state, jnp.zeros((m, *state.shape), state.dtype))
        return Outlook(last, jnp.asarray(histories[0]), form.ahead(origin, steps))

    return outlook_at


class HamiltonEngine(RegimeEngine):
    """The exact filter over histories of regimes. Its likelihood is conditional on the first values after a gap."""

    system: SwitchingRegression
    infer, outlooks = staticmethod(inference_of), staticmethod(outlooks)

    @classmethod
    def layout(cls, system: Any) -> Layout:
        ranks = {"levels": system.levels.ndim - 1, "transition_probs": system.log_moves.ndim - 2}
        varying = frozenset(name for name, extra in ranks.items() if extra)
        return Layout(cls, 1, 10, system.order, varying, "transition_probs" in varying)

    def loglik(self, method: str = "auto") -> Array:
        value = chain.loglik(*self.system.chain(self.y))
        return jnp.where(jnp.isnan(value), -jnp.inf, value)  # A traced regressor may be NaN.

    def _restarts(self, origins: np.ndarray) -> np.ndarray:
        order, rows = self.system.order, np.arange(self.context.rows)
        run = rows - np.maximum.accumulate(np.where(np.isnan(self.values[:, 0]), rows, -1))
        starts = np.maximum.accumulate(np.where(run >= order, rows, -1))[origins]
        # With lags of y as regressors, each row between the start and the origin needs its x.
        unknown = np.cumsum(self.context.unknown & (not self.system.around_mean))
        return np.where(unknown[origins] > unknown[starts], -1, starts)

    def _last_restart(self) -> int:
        start = int(self._restarts(np.array([self.context.rows - 1]))[0])
        if start < 0:
            raise ValueError("a forecast needs the regressors at the missing dates that end the data")
        if not np.isnan(self.values[start + 1 :]).all():
            when = self.context.date(start)
            warn(f"The forecast ignores the values after {when}: their lags are missing.")
        return start
