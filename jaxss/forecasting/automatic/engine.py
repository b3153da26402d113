"""The system of `Auto`, and its engine."""

import functools
from typing import Any

import numpy as np
from jax import Array

from jaxss._compile.sizes import padded
from jaxss._support.checks import check_option
from jaxss._support.records import record, static
from jaxss.forecasting.automatic.decomposition import components_of
from jaxss.forecasting.automatic.members import Members
from jaxss.forecasting.automatic.scales import ScaledT
from jaxss.inference.engine import Engine, Layout, Moments, OtherSystem
from jaxss.inference.mixtures import ByQuantiles, Stacked
from jaxss.inference.predictive import Predictive

NOT_TRACEABLE = (
    "Auto() averages over its models, so it has no likelihood to maximise, sample or trace, and no standard errors. "
    "Use fit or fit_many with their default method."
)


@record
class AverageSystem(OtherSystem):
    """The `weights` of the scales of these `powers`, the regressors `x` or None, and the seasonal `periods`."""

    weights: tuple[Any, ...]
    x: Any
    powers: tuple[float, ...] = static()
    periods: tuple[float, ...] = static()

    def engine_type(self) -> type[Engine]:
        return AverageEngine


class AverageEngine(Engine):
    """Each forecast weighs the models afresh, by the values up to its origin. Only the scales' weights are kept."""

    kind = "average"
    system: AverageSystem

    @classmethod
    def layout(cls, system: Any) -> Layout:
        return Layout(cls, series=1, states=0, needs_every_row=False)

    def loglik(self, method: str = "auto") -> Array:
        raise TypeError(NOT_TRACEABLE)

    def _x(self, rows: int) -> np.ndarray:
        x = self.system.x
        return np.empty((rows, 0)) if x is None else padded(x[:rows], rows, repeat=True)

    def _members(self, rows: int, ahead: int) -> Members:
        weights = dict(zip(self.system.powers, self.system.weights, strict=True))
        return Members(self.values[:rows, 0], self._x(rows + ahead), self.system.periods, weights, ahead)

    @functools.cached_property
    def members(self) -> Members:
        """The averages of all the data."""
        return self._members(self.context.rows, 0)

    def one_step(self) -> Predictive:
        unused = np.full((len(self.members.powers), self.members.average.first), np.nan)
        means, variances = (np.hstack([unused, array])[..., None] for array in self.members.average.one_step())
        hidden = self.context.unknown[:, None] | np.isnan(means)
        return self.members.predictive(np.where(hidden, np.nan, means), np.where(hidden, np.nan, variances))

    def _predict_from(self, rows: int, steps: int) -> ByQuantiles:
        if np.isnan(self.values[:rows]).all():
            return ScaledT(unknown := np.full((1, steps, 1), np.nan), unknown, 3.0)
        outlook = (members := self._members(rows, steps)).average.forecast()
        return members.predictive(outlook.means[:, None, :, None], outlook.variances[:, None, :, None])

    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        if origins is None:
            return self._predict_from(self.context.rows, steps)
        return Stacked([self._predict_from(origin + 1, steps) for origin in origins])

    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        return self._members(self.context.rows, steps).paths(rng, paths)[:, None]

    def components(self, kind: str) -> Moments:
        check_option("kind", kind, ["smoothed", "filtered"])
        members = self.members
        return components_of(members.average, int(members.shares.argmax()), members.y, self._x(len(members.y)), kind)

    def total_loglik(self) -> float:
        return self.members.loglik()
