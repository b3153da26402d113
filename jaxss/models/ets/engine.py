"""The system of exponential smoothing, and its engine."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.checks import as_series, check_option, float_type, is_traced
from jaxss._support.notices import warn
from jaxss._support.records import record, static
from jaxss.inference.engine import Engine, Layout, Moments, OtherSystem
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.linear.observations import check_plain
from jaxss.linear.results import Simulation
from jaxss.models.ets.ahead import Origin, tabulated
from jaxss.models.ets.forms import Form
from jaxss.models.ets.recursion import Equations, Passage, exact_pass, has_gaps, plain_pass, profile_loglik, sums_of


@record
class SmoothingSystem(OtherSystem):
    """Exponential smoothing with all its numbers.

    Attributes:
        weights: alpha, beta, gamma and phi.
        start: the level, the slope and the seasonals before the first row, with the first row's seasonal first.
        variance: that of the innovation.
        form: its form. The error ``"S"`` is the Theta method's, in proportion to the seasonal.
    """

    weights: Array
    start: Array
    variance: Array
    form: Form = static()

    def engine_type(self) -> type[Engine]:
        return SmoothingEngine

    @property
    def flags(self) -> np.ndarray:
        """The last three entries of its `Equations`."""
        return np.array([self.form.season == "M", self.form.error == "M", self.form.error == "S"], self.start.dtype)

    @property
    def equations(self) -> Equations:
        return Equations(*self.weights, *self.flags)


@record
class SmoothingForecast:
    """The result of `forecast` for exponential smoothing: the (steps, 1) `mean` and (steps, 1, 1) `cov` of y."""

    mean: Array
    cov: Array


def _passage(weights: Array, flags: Array, start: Array, y: Array, rows: Array, gaps: bool) -> Passage:
    equations = Equations(*weights, *flags)
    return exact_pass(equations, start, y, rows) if gaps else plain_pass(equations, start, y)


def _one_series(system: SmoothingSystem, y: Any) -> Any:
    check_plain(y, "exponential smoothing", "Use a structural model, such as Trend() + Seasonal(12) + Noise().")
    y = as_series(y)
    if y.size != len(y):
        raise ValueError(f"y has {y.shape[1]} series, but exponential smoothing describes one. For each, use fit_many.")
    return y.reshape(-1).astype(float_type(system, y))


def smoothing_loglik(system: SmoothingSystem, y: Any, gaps: bool | None, concentrated: bool = False) -> Array:
    """The log-likelihood, at the system's variance or the best one. `gaps` is None if it is not known of a traced y."""
    y = _one_series(system, y)

    def sums(gaps: bool, system: SmoothingSystem, y: Array) -> tuple[Array, Array]:
        return sums_of((exact_pass if gaps else plain_pass)(system.equations, system.start.astype(y.dtype), y), y)

    def either(system: SmoothingSystem, y: Array) -> Any:
        return lax.cond(has_gaps(y), functools.partial(sums, True), functools.partial(sums, False), system, y)

    gaps = gaps if is_traced(y) else bool(has_gaps(np.asarray(y)))
    squares, logs = one_at_a_time(either, system, y) if gaps is None else sums(gaps, system, jnp.asarray(y))
    count = (~jnp.isnan(y)).sum(dtype=y.dtype)
    if concentrated:
        return jnp.where(count > 0, profile_loglik(squares, logs, count), 0)
    value = -(count * jnp.log(2 * np.pi * system.variance) + squares / system.variance) / 2 - logs
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


class SmoothingEngine(Engine):
    """The recursion of exponential smoothing. Its states follow from the values so far, unless some are missing."""

    system: SmoothingSystem

    @classmethod
    def layout(cls, system: Any) -> Layout:
        return Layout(cls, series=1, states=1)

    def loglik(self, method: str = "auto") -> Array:
        check_option("method", method, ["auto"])
        return smoothing_loglik(self.system, self.y, None)

    def forecast(self, steps: int) -> SmoothingForecast:
        system, y = self.system, jnp.asarray(_one_series(self.system, self.y))
        passage = exact_pass(system.equations, system.start.astype(y.dtype), y)
        origin = Origin(system.equations, system.variance, passage.last, system.variance * passage.last_cov)
        if (moments := self._moments(origin, steps)) is None:
            raise TypeError(
                f"the forecasts of the form {system.form} have no exact moments. Those of fit are simulated."
            )
        return SmoothingForecast(moments[0][:, None], moments[1][:, None, None])

    def simulate(self, key: Array, steps: int) -> Simulation:
        equations, start = self.system.equations, self.system.start

        def step(state: Array, innovation: Array) -> tuple[Array, Any]:
            mean, scale = equations.prediction(*state[:3])
            new = jnp.stack(equations.updated(state[0], state[1], state[2], scale * innovation))
            return jnp.concatenate([new[:2], state[3:], new[2:]]), (state, (mean + scale * innovation)[None])

        innovations = jnp.sqrt(self.system.variance) * jax.random.normal(key, (steps,), start.dtype)
        return Simulation(*lax.scan(step, start, innovations)[1])

    def _moments(self, origin: Origin, steps: int) -> Any:
        form = self.system.form
        if form.season != "M" or form.error == "S":
            return origin.linear_moments(steps, form.error == "M")
        return origin.product_moments(steps) if form.error == "M" else None

    def _passage_until(self, rows: int) -> Passage:
        system, y = self.system, np.reshape(self.y, -1)
        gaps = bool(np.isnan(y[: self.context.rows]).any())
        return self.run(_passage, system.weights, system.flags, system.start, y, rows, gaps=gaps)

    @functools.cached_property
    def _whole(self) -> Passage:
        return self._passage_until(self.context.rows)

    @property
    def _variance(self) -> Any:
        """The variance for forecasts."""
        return self.system.variance * self.context.inflation

    def _origin(self, row: int) -> Origin:
        """The state after a row. A value that follows a gap revises every seasonal, and otherwise only its own."""
        passage, equations, rows = self._whole, self.system.equations, row + 1
        if np.isnan(self.values[:rows]).any():
            passage = passage if rows == self.context.rows else self._passage_until(rows)
            return Origin(equations, self._variance, passage.last, self._variance * passage.last_cov)
        seasons = np.concatenate([self.system.start[2:], passage.states[:rows, 2]])[rows:]
        return Origin(equations, self._variance, np.concatenate([passage.states[row, :2], seasons]), None)

    def one_step(self) -> Predictive:
        passage, rows = self._whole, self.context.rows
        return GaussianMixture.of([(passage.mean[:rows, None], self.system.variance * passage.variance[:rows, None])])

    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        starts = [self._origin(row) for row in ([self.context.rows - 1] if origins is None else origins)]
        moments = [self._moments(origin, steps) for origin in starts]
        if self.system.form.error == "M" or moments[0] is None:
            return tabulated([origin.simulated(steps, own) for origin, own in zip(starts, moments, strict=True)])
        return GaussianMixture.of([tuple(np.stack(moments, 1)[..., None])])

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        origin = self._origin(self.context.rows - 1)
        return origin.paths(rng.standard_normal((steps + origin.doubtful_states, paths)))[:, None]

    def components(self, kind: str) -> Moments:
        """Both kinds are the states given the values so far. Without gaps, later values add nothing to that."""
        check_option("kind", kind, ["smoothed", "filtered"])
        passage, rows, form = self._whole, self.context.rows, self.system.form
        if kind == "smoothed" and passage.covs is not None:
            warn('With gaps, the components of exponential smoothing are filtered ones. Pass kind="filtered".')
        states = passage.states[:rows].T
        variances = 0 * states if passage.covs is None else np.diagonal(passage.covs[:rows], 0, 1, 2).T
        names = {"level": True, "slope": form.trend != "N", "seasonal": form.season != "N"}
        found = {name: (states[i], self.system.variance * variances[i]) for i, name in enumerate(names) if names[name]}
        mean, seen = passage.mean[:rows], ~np.isnan(self.values[:, 0])
        own = self.system.equations.relative * mean**2 + (form.error == "S") * states[2] ** 2 + (form.error == "A")
        doubt = self.system.variance * np.maximum(passage.variance[:rows] - own, 0) * (passage.covs is not None)
        return found | {"noise": (self.values[:, 0] - mean, doubt * seen), "signal": (mean, doubt)}

    def step_loglik(self) -> np.ndarray:
        predictive = self.one_step()
        terms = -(np.log(2 * np.pi * predictive.deviation**2) + predictive.standardized(self.values) ** 2) / 2
        return np.where(np.isnan(self.values), 0, terms)[:, 0]

    def total_loglik(self) -> float:
        return float(self.step_loglik().sum())
