"""Levels and trends."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxss.linear.structure import Sparse, identity, unit_band
from jaxss.models.base import Params
from jaxss.models.parameters import Parameter, Positive
from jaxss.models.structural import Component, Part


class Level(Component):
    """A random walk, started diffuse. Its parameter is ``level_var``, the variance of a step."""

    name = "level"

    def _declare(self) -> dict[str, Parameter]:
        return {"level_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        return Part(identity(1), identity(1), identity(1), params["level_var"][None])

    def _guesses(self, y: Array, x: Any, scales: Params) -> list[Params]:
        return [{"level_var": share * scales["level_var"]} for share in (0.2, 0.005, 0.8)]

    def __repr__(self) -> str:
        return "Level()"


class Trend(Component):
    """A local linear trend, started diffuse: a level that moves by a slope, each with its own disturbance.

    The states are the level and the slope, and the parameters ``level_var`` and ``slope_var``.
    """

    name = "trend"

    def _declare(self) -> dict[str, Parameter]:
        return {"level_var": Positive(), "slope_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        transition = Sparse((unit_band(1, 0, 1), unit_band(2)), (2, 2))
        variances = jnp.stack([params["level_var"], params["slope_var"]])
        return Part(transition, Sparse((unit_band(1),), (1, 2)), identity(2), variances)

    def _guesses(self, y: Array, x: Any, scales: Params) -> list[Params]:
        shares = (0.15, 0.002), (0.005, 1e-5), (0.5, 1e-5), (0.005, 0.1)
        return [{"level_var": a * scales["level_var"], "slope_var": b * scales["slope_var"]} for a, b in shares]

    def __repr__(self) -> str:
        return "Trend()"
