"""What the reports on shocks and on scenarios ask of the engine of a fit."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxss.inference.dense import DenseSystem
from jaxss.inference.labels import by_series
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.inference.scenarios import Scenario
from jaxss.linear.responses import Dynamics


class History(NamedTuple):
    """The `system` at every row and, given all the data, the (n, r) state `disturbances` and the (n, p) parts of y."""

    system: Dynamics
    disturbances: np.ndarray
    signal: np.ndarray
    noise: np.ndarray


def dynamics_at(system: DenseSystem, rows: Any) -> Dynamics:
    """The matrices of `system` at one row, or at several."""
    return Dynamics(*(system.at(name, rows) for name in Dynamics._fields))


class Shocks:
    """The shocks of an engine whose states are Gaussian. `shocks_of` gives them."""

    def __init__(self, engine: Any) -> None:
        self.engine = engine

    @property
    def _count(self) -> int:
        return self.engine.linear.state_cov.shape[0]

    @property
    def names(self) -> list[str | None]:
        """That of each state disturbance, or None for one that has no response worth reporting."""
        return self.engine.context.labels.shock_names(self._count)

    @property
    def sources(self) -> list[str]:
        """The name under which decompositions count each state disturbance."""
        return self.engine.context.labels.source_names(self._count)

    @property
    def noises(self) -> list[str]:
        """The name of each series' observation noise, or none if the model has no such thing."""
        shown = self.engine.context.labels.noise or self.engine.dense.at("obs_cov", self.engine._rows).any()
        return by_series("noise", self.engine.context.series) if shown else []

    def at(self, row: int) -> Dynamics:
        """The system at a row."""
        return dynamics_at(self.engine.dense, row)

    def draws(self, row: int) -> Dynamics | None:
        """Draws of that system along a first axis, if it is uncertain even at known parameters."""
        return None

    def history(self) -> History:
        """What a historical decomposition starts from."""
        engine = self.engine
        smoothed, rows = engine._smooth(True), engine._rows
        signal, noise = engine._signal("smoothed")[0], smoothed.obs_disturbance[rows]
        return History(dynamics_at(engine.dense, rows), smoothed.state_disturbance[rows], signal, noise)

    def _scenario(self, given: np.ndarray) -> Scenario:
        engine = self.engine
        scenario = Scenario(engine.dense, engine.last_state[None], engine.context.rows - 1, given)
        if scenario.doubtful.any() and engine._open_forecasts(len(given)).any():
            raise ValueError("a scenario needs every forecast, but some depend on a state that the data leave open")
        return scenario

    def predict(self, given: np.ndarray) -> Predictive:
        """(1, steps, p): the rows after the data, given those of the (steps, p) values that are not NaN."""
        return GaussianMixture.of([self._scenario(given).moments()])

    def simulate(self, rng: np.random.Generator, given: np.ndarray, paths: int) -> np.ndarray:
        """(steps, p, paths) draws of those rows."""
        return self._scenario(given).paths(rng, paths)[0]


@functools.singledispatch
def shocks_of(engine: Any) -> Shocks:
    """The shocks of an engine."""
    return Shocks(engine)
