"""Levels and trends."""

import copy
from types import MappingProxyType
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_option
from jaxss.linear.reduced import Differenced
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import Piece, Sparse, band, identity, unit_band
from jaxss.models.base import Params
from jaxss.models.coefficients import Damping
from jaxss.models.parameters import Parameter, Positive, Real
from jaxss.models.parts import Part, Readout
from jaxss.models.scales import Rough
from jaxss.models.structural import Component

Damped = bool | Literal["free"]


def _checked(argument: str, damped: Damped) -> Damped:
    check_option(argument, damped, [False, True, "free"])
    return damped if damped == "free" else bool(damped)


def _damping(state: str, damped: Damped) -> dict[str, Parameter]:
    return {f"{state}_damping": Real() if damped == "free" else Damping()} if damped else {}


def _persistence(params: Params, state: str, damped: Damped, at: int) -> Piece:
    return band(params[f"{state}_damping"][None], at, at) if damped else unit_band(1, at, at)


def _level_and_slope(size: int) -> dict[str, Readout]:
    unit = np.eye(size)
    return {"level": Readout(unit[0])} | ({"slope": Readout(unit[1], role="path")} if size > 1 else {})


class Level(Component):
    """A random walk, started diffuse. Its parameter is ``level_var``, the variance of a step.

    Args:
        damped: if True, the level shrinks towards zero by the factor ``level_damping``, between 0 and 1, and starts
            from its stationary distribution. If ``"free"``, that factor may pass 1, and the start stays diffuse.
    """

    name = "level"
    _shocks = ("level",)
    _entrances = MappingProxyType({"level": 0})

    def __init__(self, *, damped: Damped = False) -> None:
        self.damped = _checked("damped", damped)
        self._climbs = 4 if damped else 1
        self._damped = (("level_var", "level_damping"),) if self.damped is True else ()

    @property
    def _differenced(self) -> Differenced | None:
        return None if self.damped else Differenced({"level_var": 0}, order=1)

    def _declare(self) -> dict[str, Parameter]:
        return {"level_var": Positive()} | _damping("level", self.damped)

    def _part(self, params: Params, x: Any) -> Part:
        transition, variance = Sparse((_persistence(params, "level", self.damped, 0),), (1, 1)), params["level_var"]
        cov = None
        if self.damped is True:
            cov = solve_lyapunov(params["level_damping"][None, None], variance[None, None])
        return Part(transition, identity(1), identity(1), variance[None], diffuse=cov is None, initial_cov=cov)

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        if not self.damped:
            return [{"level_var": share * scales["level_var"]} for share in (0.2, 0.005, 0.8)]
        options = (0.2, 0.95), (0.005, 0.999), (0.8, 0.5), (0.8, 0.999)
        return [{"level_var": share * scales["level_var"], "level_damping": jnp.asarray(k)} for share, k in options]


class Trend(Component):
    """A local linear trend, started diffuse: a level that moves by a slope, each with its own disturbance::

        level[t+1] = level_damping level[t] + slope[t] + N(0, level_var)
        slope[t+1] = slope_damping slope[t]            + N(0, slope_var)

    Args:
        damped: whether ``slope_damping`` is a parameter, and not 1. If True, it lies between 0 and 1 and the slope
            starts from its stationary distribution. If ``"free"``, it may pass 1, and the start stays diffuse.
        damped_level: the same for ``level_damping``. The level is stationary only if both options are True.
    """

    name = "trend"
    _shocks = ("level", "slope")
    _entrances = MappingProxyType({"level": 0, "slope": 1})

    def __init__(self, *, damped: Damped = False, damped_level: Damped = False) -> None:
        self.damped, self.damped_level = _checked("damped", damped), _checked("damped_level", damped_level)
        self._climbs = 4 if damped or damped_level else 2
        self._damped = (("slope_var", "slope_damping"),) if self.damped is True else ()

    def _among(self, others: list[Component]) -> Self:
        # A smooth cycle is a peak of its own, where the slope follows it. Seasonal series seldom have that peak.
        new = copy.copy(self)
        if not (self.damped or self.damped_level) and any(other._periods for other in others):
            new._climbs = 1
        return new

    @property
    def _differenced(self) -> Differenced | None:
        return None if self.damped or self.damped_level else Differenced({"level_var": 1, "slope_var": 0}, order=2)

    def _declare(self) -> dict[str, Parameter]:
        variances: dict[str, Parameter] = {"level_var": Positive(), "slope_var": Positive()}
        return variances | _damping("level", self.damped_level) | _damping("slope", self.damped)

    def _part(self, params: Params, x: Any) -> Part:
        own = [unit_band(2)]
        if self.damped or self.damped_level:
            own = [_persistence(params, "level", self.damped_level, 0), _persistence(params, "slope", self.damped, 1)]
        transition = Sparse((unit_band(1, 0, 1), *own), (2, 2))
        variances = jnp.stack([params["level_var"], params["slope_var"]])
        diffuse = self.damped is not True or self.damped_level is not True, self.damped is not True
        cov = None if diffuse[1] else self._stationary_cov(params)
        return Part(transition, Sparse((unit_band(1),), (1, 2)), identity(2), variances, diffuse, initial_cov=cov)

    def _stationary_cov(self, params: Params) -> Array:
        b = params["slope_damping"]
        slope = params["slope_var"] / ((1 - b) * (1 + b))
        if self.damped_level is not True:
            return jnp.diag(jnp.stack([jnp.zeros_like(slope), slope]))
        a = params["level_damping"]
        both = b * slope / (1 - a * b)
        return jnp.array([[(params["level_var"] + slope + 2 * a * both) / ((1 - a) * (1 + a)), both], [both, slope]])

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        options = (0.15, 0.002, 0.98), (0.005, 0.5, 0.6), (0.5, 1e-5, 0.999), (0.005, 1e-5, 0.999)
        guesses = []
        for level, slope, damping in options:
            guess = {"level_var": level * scales["level_var"], "slope_var": slope * scales["slope_var"]}
            guess |= {"slope_damping": jnp.asarray(damping)} if self.damped else {}
            guesses.append(guess | ({"level_damping": jnp.asarray(0.99)} if self.damped_level else {}))
        return guesses

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return _level_and_slope(2)


class SmoothTrend(Component):
    """A trend whose differences of some `order` are white noise, of variance ``trend_var``. It starts diffuse.

    Order 1 is a random walk, and order 2 the trend of the Hodrick-Prescott filter. The states are the level and
    its forward differences.
    """

    name = "trend"

    def __init__(self, order: int = 2) -> None:
        self.order = as_count("order", order)
        self._shocks = (("level", "slope", "trend")[min(order, 3) - 1],)
        self._climbs = 3

    @property
    def _entrances(self) -> dict[str, int]:  # type: ignore[override]
        return dict(zip(("level", "slope"), range(self.order), strict=False))

    @property
    def _differenced(self) -> Differenced | None:
        return Differenced({"trend_var": 0}, order=self.order)

    def _declare(self) -> dict[str, Parameter]:
        return {"trend_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        size = self.order
        transition = Sparse((*([unit_band(size - 1, 0, 1)] if size > 1 else []), unit_band(size)), (size, size))
        selection = Sparse((unit_band(1, size - 1, 0),), (size, 1))
        return Part(transition, Sparse((unit_band(1),), (1, size)), selection, params["trend_var"][None])

    def _own_scales(self, rough: Rough) -> Params:
        return {"trend_var": rough.variance[0] * 0.1 ** (self.order - 1)}

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        return [{"trend_var": share**self.order * scales["trend_var"]} for share in (0.3, 0.01, 2.0)]

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return _level_and_slope(self.order)
