"""Levels and trends."""

import copy
from collections.abc import Sequence
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_option
from jaxss._support.limits import check_states
from jaxss.inference.labels import Readout
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import diagonal_matrix, sparse_matrix
from jaxss.models.blocks import Block, first_state
from jaxss.models.component import Component
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.parameters.dynamics import Damping
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.per_series import PerSeries

Damped = bool | Literal["free"]


def _checked(argument: str, damped: Damped) -> Damped:
    check_option(argument, damped, [False, True, "free"])
    return damped if damped == "free" else bool(damped)


def _damping(state: str, damped: Damped) -> dict[str, Parameter]:
    return {f"{state}_damping": Real() if damped == "free" else Damping()} if damped else {}


def _persistence(params: Params, state: str, damped: Damped) -> Any:
    return params[f"{state}_damping"][None] if damped else np.ones(1)


def _level_and_slope(size: int) -> dict[str, Readout]:
    unit = np.eye(size)
    return {"level": Readout(unit[0])} | ({"slope": Readout(unit[1], role="path")} if size > 1 else {})


class Level(PerSeries):
    """A random walk, started diffuse. Its parameter is ``level_var``, the variance of a step.

    Args:
        damped: if True, the level shrinks towards zero by the factor ``level_damping``, between 0 and 1, and starts
            from its stationary distribution. If ``"free"``, that factor may pass 1, and the start stays diffuse.
        shocks: with several series, each has a level of its own. If their steps are ``"independent"``, each parameter
            has an entry for each series. If they are ``"correlated"``, each ``<name>_var`` becomes a covariance matrix
            ``<name>_cov``, and the series share the other parameters.
        common: the number of levels that the series have in common, in place of one each. ``level_loadings`` has a row
            for each series and a column for each common level; its top block is lower triangular with ones on the
            diagonal. The other series each get a constant too.
        series: the columns of y that it applies to; by default all. Where there is no y, this names them.
    """

    name = "level"
    shocks = ("level",)

    def __init__(
        self, *, damped: Damped = False, shocks: str = "independent", common: int | None = None, series: Any = None
    ) -> None:
        self.damped = _checked("damped", damped)
        self._share(shocks, common, series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        if not self.damped:
            return Traits(inputs={"level": 0}, white_noises={"level_var": 0}, trend_order=1, free_level="own")
        damped = (("level_var", "level_damping"),) if self.damped is True else ()
        return Traits(searches=4, damped=damped, inputs={"level": 0})

    def declare(self) -> dict[str, Parameter]:
        return {"level_var": Positive()} | _damping("level", self.damped)

    def block(self, params: Params, x: Any) -> Block:
        transition = sparse_matrix((1, 1), bands={(0, 0): _persistence(params, "level", self.damped)})
        variance, cov = params["level_var"], None
        if self.damped is True:
            cov = solve_lyapunov(params["level_damping"][None, None], variance[None, None])
        return Block(transition, first_state(1), variance, initial_cov=cov)

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        if not self.damped:
            return [{"level_var": share * scales["level_var"]} for share in (0.2, 0.005, 0.8)]
        options = (0.2, 0.95), (0.005, 0.999), (0.8, 0.5), (0.8, 0.999)
        return [{"level_var": share * scales["level_var"], "level_damping": jnp.asarray(k)} for share, k in options]


class Trend(PerSeries):
    """A local linear trend, started diffuse: a level that moves by a slope, each with its own disturbance::

        level[t+1] = level_damping level[t] + slope[t] + N(0, level_var)
        slope[t+1] = slope_damping slope[t]            + N(0, slope_var)

    Args:
        damped: whether ``slope_damping`` is a parameter, and not 1. If True, it lies between 0 and 1 and the slope
            starts from its stationary distribution. If ``"free"``, it may pass 1, and the start stays diffuse.
        damped_level: the same for ``level_damping``. The level is stationary only if both options are True.
        shocks, common, series: for several series, as for `Level`. Beside `common` trends, each of the other series
            gets a straight line of its own.
    """

    name = "trend"
    shocks = ("level", "slope")

    def __init__(
        self,
        *,
        damped: Damped = False,
        damped_level: Damped = False,
        shocks: str = "independent",
        common: int | None = None,
        series: Any = None,
    ) -> None:
        self.damped, self.damped_level = _checked("damped", damped), _checked("damped_level", damped_level)
        self._seasonal = False
        self._share(shocks, common, series)

    def among(self, others: Sequence[Component]) -> Self:
        new = copy.copy(self)
        new._seasonal = any(other.traits.periods for other in others)
        return new

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        inputs = {"level": 0, "slope": 1}
        if self.damped or self.damped_level:
            damped = (("slope_var", "slope_damping"),) if self.damped is True else ()
            return Traits(searches=4, damped=damped, inputs=inputs, free_level=None if self.damped_level else "own")
        # A smooth cycle is a peak of its own, where the slope follows it. Seasonal series seldom have that peak.
        noises = {"level_var": 1, "slope_var": 0}
        return Traits(
            searches=1 if self._seasonal else 2, inputs=inputs, white_noises=noises, trend_order=2, free_level="own"
        )

    def declare(self) -> dict[str, Parameter]:
        variances: dict[str, Parameter] = {"level_var": Positive(), "slope_var": Positive()}
        return variances | _damping("level", self.damped_level) | _damping("slope", self.damped)

    def block(self, params: Params, x: Any) -> Block:
        level, slope = _persistence(params, "level", self.damped_level), _persistence(params, "slope", self.damped)
        transition = sparse_matrix((2, 2), bands={(0, 1): np.ones(1), (0, 0): level, (1, 1): slope})
        variances = diagonal_matrix(jnp.stack([params["level_var"], params["slope_var"]]))
        diffuse = self.damped is not True or self.damped_level is not True, self.damped is not True
        cov = None if diffuse[1] else self._stationary_cov(params)
        return Block(transition, first_state(2), variances, diffuse=diffuse, initial_cov=cov)

    def _stationary_cov(self, params: Params) -> Array:
        b = params["slope_damping"]
        slope = params["slope_var"] / ((1 - b) * (1 + b))
        if self.damped_level is not True:
            return jnp.diag(jnp.stack([jnp.zeros_like(slope), slope]))
        a = params["level_damping"]
        both = b * slope / (1 - a * b)
        return jnp.array([[(params["level_var"] + slope + 2 * a * both) / ((1 - a) * (1 + a)), both], [both, slope]])

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        options = (0.15, 0.002, 0.98), (0.005, 0.5, 0.6), (0.5, 1e-5, 0.999), (0.005, 1e-5, 0.999)
        guesses = []
        for level, slope, damping in options:
            guess = {"level_var": level * scales["level_var"], "slope_var": slope * scales["slope_var"]}
            guess |= {"slope_damping": jnp.asarray(damping)} if self.damped else {}
            guesses.append(guess | ({"level_damping": jnp.asarray(0.99)} if self.damped_level else {}))
        return guesses

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return _level_and_slope(2)


class SmoothTrend(PerSeries):
    """A trend whose differences of some `order` are white noise, of variance ``trend_var``. It starts diffuse.

    Order 1 is a random walk, and order 2 the trend of the Hodrick-Prescott filter. The states are the level and
    its forward differences. For several series, `shocks`, `common` and `series` are as for `Trend`.
    """

    name = "trend"

    def __init__(
        self, order: int = 2, *, shocks: str = "independent", common: int | None = None, series: Any = None
    ) -> None:
        self.order = as_count("order", order)
        check_states(f"SmoothTrend({order})", self.order)
        self.shocks = (("level", "slope", "trend")[min(order, 3) - 1],)
        self._share(shocks, common, series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        inputs = dict(zip(("level", "slope"), range(self.order), strict=False))
        return Traits(
            searches=3, inputs=inputs, white_noises={"trend_var": 0}, trend_order=self.order, free_level="own"
        )

    def declare(self) -> dict[str, Parameter]:
        return {"trend_var": Positive()}

    def block(self, params: Params, x: Any) -> Block:
        size = self.order
        transition = sparse_matrix((size, size), bands={(0, 1): np.ones(size - 1), (0, 0): np.ones(size)})
        selection = sparse_matrix((size, 1), bands={(size - 1, 0): np.ones(1)})
        return Block(transition, first_state(size), params["trend_var"], selection=selection)

    def scales(self, rough: Rough) -> Params:
        return {"trend_var": rough.variance[0] * 0.1 ** (self.order - 1)}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        return [{"trend_var": share**self.order * scales["trend_var"]} for share in (0.3, 0.01, 2.0)]

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return _level_and_slope(self.order)
