"""Observation noise."""

from typing import Any

from jaxss.models.blocks import Block
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.per_series import PerSeries


class Noise(PerSeries):
    """Independent Gaussian observation noise. Its parameter is ``noise_var``.

    For several series, `shocks` and `series` are as for `Level`.
    """

    name = "noise"
    traits = Traits(white_noises={"noise_var": 0})

    def __init__(self, *, shocks: str = "independent", series: Any = None) -> None:
        self._share(shocks, None, series)

    def declare(self) -> dict[str, Parameter]:
        return {"noise_var": Positive()}

    def block(self, params: Params, x: Any) -> Block:
        return Block(obs_cov=params["noise_var"])

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        return [{"noise_var": share * scales["noise_var"]} for share in (0.2, 0.5, 0.05)]
