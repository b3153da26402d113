"""Observation noise."""

from typing import Any

from jaxss.linear.reduced import Differenced
from jaxss.models.base import Params
from jaxss.models.parameters import Parameter, Positive
from jaxss.models.parts import Part, Readout
from jaxss.models.scales import Rough
from jaxss.models.structural import Component


class Noise(Component):
    """Independent Gaussian observation noise. Its parameter is ``noise_var``."""

    name = "noise"

    @property
    def _differenced(self) -> Differenced | None:
        return Differenced({"noise_var": 0})

    def _declare(self) -> dict[str, Parameter]:
        return {"noise_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        return Part(obs_var=params["noise_var"][None])

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        return [{"noise_var": share * scales["noise_var"]} for share in (0.2, 0.5, 0.05)]

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return {}
