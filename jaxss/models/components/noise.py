"""Observation noise."""

from typing import Any

from jax import Array

from jaxss.models.base import Params
from jaxss.models.parameters import Parameter, Positive
from jaxss.models.structural import Component, Part


class Noise(Component):
    """Independent Gaussian observation noise. Its parameter is ``noise_var``."""

    name = "noise"

    def _declare(self) -> dict[str, Parameter]:
        return {"noise_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        return Part(obs_var=params["noise_var"][None])

    def _guesses(self, y: Array, x: Any, scales: Params) -> list[Params]:
        return [{"noise_var": share * scales["noise_var"]} for share in (0.2, 0.5, 0.05)]

    def __repr__(self) -> str:
        return "Noise()"
