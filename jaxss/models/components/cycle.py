"""Stochastic cycles."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.differences import differenced
from jaxss.linear.structure import diagonal_matrix
from jaxss.models.blocks import Block, first_state
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.parameters.dynamics import Damping, Period
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough, centred
from jaxss.models.traits import Traits
from jaxss.models.vector.per_series import PerSeries


class Cycle(PerSeries):
    """A damped stochastic cycle (Harvey 1989), started from its stationary distribution.

    Two states rotate by ``2 pi / <name>_period`` each step and shrink by ``<name>_damping``. Each has a disturbance
    of variance ``<name>_var``, and y loads on the first. For an undamped cycle of known period, use
    ``Seasonal(period, harmonics=1)``.

    Args:
        period_bounds: the shortest and the longest period, in steps. None is no upper bound.
        name: to tell several cycles apart.
        shocks, common, series: for several series, as for `Level`.
    """

    def __init__(
        self,
        *,
        period_bounds: Sequence[float | None] = (2, None),
        name: str = "cycle",
        shocks: str = "independent",
        common: int | None = None,
        series: Any = None,
    ) -> None:
        pair: Any = tuple(period_bounds) if isinstance(period_bounds, tuple | list) else ()
        if len(pair) == 2 and pair[1] is None:
            pair = pair[0], math.inf
        if len(pair) != 2 or not all(isinstance(v, numbers.Real) for v in pair) or not 2 <= pair[0] < pair[1]:
            raise ValueError(
                f"period_bounds must be a pair with 2 <= shortest < longest, got {period_bounds!r}. "
                f"For a known period, use Cycle().fix({name}_period=...)."
            )
        self.period_bounds = float(pair[0]), None if pair[1] == math.inf else float(pair[1])
        self.name, self.shocks = name, (name, None)
        self._share(shocks, common, series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(searches=12, damped=((f"{self.name}_var", f"{self.name}_damping"),), inputs={self.name: 0})

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.period_bounds[0], self.period_bounds[1] or math.inf

    def declare(self) -> dict[str, Parameter]:
        kinds = {"var": Positive(), "period": Period(*self._bounds), "damping": Damping()}
        return {f"{self.name}_{key}": kind for key, kind in kinds.items()}

    def block(self, params: Params, x: Any) -> Block:
        variance, period, damping = (params[name] for name in self.declare())
        cos, sin = damping * jnp.cos(2 * np.pi / period), damping * jnp.sin(2 * np.pi / period)
        cov = variance / ((1 - damping) * (1 + damping)) * np.eye(2, dtype=variance.dtype)
        rotation = jnp.array([[cos, sin], [-sin, cos]])
        return Block(rotation, first_state(2), diagonal_matrix(jnp.full(2, variance)), initial_cov=cov)

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        shortest, longest = self._bounds
        longest = min(longest, max(len(rough.y), 4 * shortest))
        spread = np.geomspace(shortest, longest, 13)[1::2]
        peaks = _spectral_peaks(rough.y, shortest, longest)
        options = [(0.2, peaks[0], 0.9), *((0.2, period, 0.85) for period in spread)]
        options += [(0.003, peak, 0.99) for peak in peaks]
        variance, *others = self.declare()
        return [
            {variance: share * scales[variance]} | {k: jnp.asarray(v) for k, v in zip(others, rest, strict=True)}
            for share, *rest in options
        ]


def _spectral_peaks(y: Array, shortest: float, longest: float) -> list[Array]:
    """The period at which the changes of `y` have most power: over the whole range, and in each quarter of it."""
    size = 4 * max(len(y), 8)
    power = jnp.abs(jnp.fft.rfft(centred(differenced(y, [1]))[0], size)) ** 2
    periods = size / np.maximum(np.arange(len(power)), 0.5)
    edges = np.geomspace(shortest, longest, 5)
    peaks = []
    for low, high in [(shortest, longest), *zip(edges[:-1], edges[1:], strict=True)]:  # noqa: RUF007
        best = jnp.argmax(jnp.where((low <= periods) & (periods <= high), power, -1))
        margin = min(0.02 * low, 0.1 * (high - low))
        peaks.append(jnp.clip(jnp.asarray(periods, y.dtype)[best], low + margin, high - margin))
    return peaks
