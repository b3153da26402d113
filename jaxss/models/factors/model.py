"""`DynamicFactor`."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_count, check_option
from jaxss._support.limits import MOST_STATES, check_size
from jaxss._support.notices import warn
from jaxss.inference.engine import Engine
from jaxss.inference.factors.engine import FactorEngine
from jaxss.inference.factors.form import FactorForm, FactorValues
from jaxss.inference.factors.posterior import companion_of
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.labels import Readout
from jaxss.models.base import numbered_series
from jaxss.models.blocks import Block
from jaxss.models.component import Component
from jaxss.models.factors import settings, system
from jaxss.models.factors.kinds import FactorLoadings, SampleMeans
from jaxss.models.factors.starts import identified, joined_lags, principal_start, split_lags
from jaxss.models.parameters.basic import Interval, Parameter, Positive, Real
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.coefficients import StationaryMatrices
from jaxss.models.vector.placement import Placement, as_series_names, check_each_varies, placed

_NEAR_UNIT_ROOT = 0.999


class DynamicFactor(Component):
    """A few common factors behind k series, which may have any gaps, and of which some may be quarterly::

        y[t] = mean + loadings @ f[t] + u[t]
        f[t] = factor_ar[0] @ f[t-1] + ... + factor_ar[order-1] @ f[t-order] + N(0, I)
        u[t] = idiosyncratic_ar * u[t-1] + N(0, diag(idiosyncratic_var))

    The parameters and the likelihood are in the units of y. The loadings of each block's first series are lower
    triangular, which settles the factors' rotation and nothing else. With blocks, each has its ``factor_ar_<block>``.
    `fit` starts from principal components, runs EM and finishes by quasi-Newton steps, at a cost that is linear in k.
    Its options are `start`, `max_iterations`, `searches` and `progress`, and its result is a `FactorFit`.

    Args:
        factors: how many there are. With `blocks` each block has one, unless a dict by block says otherwise.
        order: that of the factors' vector autoregression.
        errors: ``"white"``, or ``"ar1"`` for an autoregression in each series' own error.
        quarterly: the names of the quarterly growth rates in a monthly panel. Each is the sum of its monthly values
            with the weights (1, 2, 3, 2, 1) / 3 (Mariano and Murasawa 2003). In a dict, ``"level"`` in place of
            ``"growth"`` makes a series the mean of its three months. A value may stand in any month of its quarter.
        blocks: a dict of each block's series, or a frame of ones and zeros with a row for each series and a column for
            each block. A series loads only on the factors of its blocks, and the blocks are independent.
        standardize: hold ``mean`` at the sample's, and report loadings in standard deviations. Without it the means are
            zero. No estimate depends on the units of a series either way.
        constant: estimate ``mean`` with the other parameters.
        series: the names of the series, where there is no y to take them from.

    Example:
        >>> growth = 100 * np.log(datasets.us_macro()[["realgdp", "realcons", "realinv", "realdpi"]]).diff()
        >>> fit(DynamicFactor(1, order=2), growth).variance_shares().shape
        (4, 2)
    """

    name = family = "factors"

    def __init__(
        self,
        factors: int | Mapping[str, int] = 1,
        *,
        order: int = 1,
        errors: str = "white",
        quarterly: Any = (),
        blocks: Any = None,
        standardize: bool = True,
        constant: bool = False,
        series: Any = None,
    ) -> None:
        check_option("errors", errors, ["white", "ar1"])
        check_option("standardize", standardize, [True, False])
        check_option("constant", constant, [False, True])
        self.quarterly, self.blocks = settings.as_quarterly(quarterly), settings.as_blocks(blocks)
        self.factors, self.order = settings.as_sizes(factors, self.blocks), as_count("order", order, 0)
        self.errors, self.standardize, self.constant = errors, bool(standardize), bool(constant)
        self.series = self._every = as_series_names(series)
        self._is_alone = True
        check_size("DynamicFactor", sum(self._sizes) * self.order, MOST_STATES, "states", "Use a lower order.")
        if self.series:
            settings.check_named(self.series, self.quarterly, self.blocks, self._sizes)

    def among(self, others: Sequence[Component]) -> Self:
        new = copy.copy(self)
        new._is_alone = False
        return new

    @property
    def series_names(self) -> tuple[str, ...] | None:
        return self._every

    @property
    def needs_series(self) -> bool:
        return self.series is None

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        where, new = placed(self.series, self._every, names), copy.copy(self)
        settings.check_named(where.own, self.quarterly, self.blocks, self._sizes)
        new.series, new._every = where.own, where.every
        return new

    @property
    def placement(self) -> Placement:
        """Its series among the columns of y. Until those are known, numbered ones stand in for them."""
        named = [*(name for _, own in self.blocks or () for name in own), *self.quarterly_series]
        own = self.series or tuple(dict.fromkeys([*named, *numbered_series(sum(self._sizes) + 1)]))
        return Placement(own, self._every or own)

    @property
    def quarterly_series(self) -> tuple[str, ...]:
        return tuple(settings.kinds_of(self.quarterly))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return self.factors if isinstance(self.factors, tuple) else (self.factors,) * len(self.blocks or [None])

    @property
    def form(self) -> FactorForm:
        """Its structure, as arrays."""
        serial = self.errors == "ar1"
        return settings.form_of(self.placement.own, self.quarterly, self.blocks, self._sizes, self.order, serial)

    @property
    def factor_names(self) -> list[str]:
        """``factor``, or the name of its block, with a number from 1 where there are several."""
        pairs = zip([name for name, _ in self.blocks or [("factor", ())]], self._sizes, strict=True)
        return [f"{name}_{i + 1}" if size > 1 else name for name, size in pairs for i in range(size)]

    @property
    def _dynamics(self) -> list[str]:
        return [f"factor_ar_{name}" for name, _ in self.blocks] if self.blocks else ["factor_ar"]

    @property
    def _names(self) -> tuple[list[str], list[str]]:
        return system.state_names(self.form, self.factor_names, self.placement.names("idiosyncratic"))

    @property
    def states(self) -> Sequence[str]:  # type: ignore[override]
        return self._names[0]

    @property
    def shocks(self) -> Sequence[str]:  # type: ignore[override]
        return self._names[1]

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        errors = ("idiosyncratic",) * (len(self.shocks) - len(self.factor_names))
        return Traits(series=self.placement.positions, sources=(*self.factor_names, *errors))

    def declare(self) -> dict[str, Parameter]:
        form, own, factors = self.form, self.placement.own, tuple(self.factor_names)
        declared: dict[str, Parameter] = {}
        if self.constant or self.standardize:
            declared["mean"] = (Real(len(own), units=1) if self.constant else SampleMeans(len(own))).along(own)
        declared["loadings"] = FactorLoadings(form.members, form.triangular).along(own, factors)
        for name, block, size in zip(self._dynamics, form.blocks, form.sizes, strict=True) if self.order else ():
            declared[name] = StationaryMatrices(self.order, size).along(None, factors[block], factors[block])
        if form.serial:
            declared["idiosyncratic_ar"] = Interval(-1, 1, len(own)).along(own)
        return declared | {"idiosyncratic_var": Positive(len(own)).along(own)}

    def values_of(self, params: Mapping[str, Any]) -> FactorValues:
        """The parameters but the means, as the algorithms take them. NumPy arrays stay so."""
        var = params["idiosyncratic_var"]
        none = [np.zeros((1, size, size), var.dtype) for size in self._sizes]
        ar = joined_lags(self.form, [params[name] for name in self._dynamics] if self.order else none)
        unit = np.eye(len(ar), dtype=var.dtype)
        return FactorValues(params["loadings"], ar, unit, params.get("idiosyncratic_ar", 0 * var), var)

    def params_of(self, values: FactorValues, mean: Any) -> Params:
        """The inverse of `values_of`, for values that are `identified` or are derivatives."""
        found = dict(zip(self._dynamics, split_lags(self.form, values.ar), strict=True)) | {"mean": mean}
        found |= {
            "loadings": values.loadings,
            "idiosyncratic_ar": values.error_ar,
            "idiosyncratic_var": values.error_var,
        }
        return {name: found[name] for name in self.declare()}

    def block(self, params: Params, x: Any) -> Block:
        own = {name: params[name] for name in self.declare()}
        return system.block_of(self.form, self.values_of(own), own.get("mean"), self.placement)

    def readouts(self, params: Params, x: Any) -> dict[str, Readout] | None:
        """Alone it shows only its factors, since its term in each series is then the signal."""
        unit = np.eye(len(self.factor_names), len(self.states))
        factors = {name: Readout(row, role="path") for name, row in zip(self.factor_names, unit, strict=True)}
        return factors if self._is_alone else None

    def reporting_engine(self, engine: Engine, params: Mapping[str, np.ndarray]) -> Engine:
        if type(engine) is not KalmanEngine or self.series != self._every:
            return engine
        own = {name: np.asarray(value) for name, value in params.items()}
        return FactorEngine(engine, self.form, self.values_of(own), own.get("mean", 0 * own["idiosyncratic_var"]))

    def centre_and_scale(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        """What standardises its own (n, k) series. The centre is zero if the model has no means."""
        centre = xp.nan_to_num(xp.nanmean(y, 0)) * (self.constant or self.standardize)
        scale = xp.sqrt(xp.nansum((y - centre) ** 2, 0) / xp.maximum((~xp.isnan(y)).sum(0) - 1, 1)).astype(y.dtype)
        return centre, xp.where(scale > 0, scale, 1)

    def scales(self, rough: Rough) -> Params:
        centre, scale = self.centre_and_scale(self.placement.columns_of(rough.y), jnp)
        found = {"mean": scale if self.constant else centre, "loadings": scale[:, None], "idiosyncratic_var": scale**2}
        return {name: found[name] for name in self.declare() if name in found}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        y = self.placement.columns_of(rough.y)
        centre, scale = self.centre_and_scale(y, jnp)
        values = identified(self.form, principal_start(self.form, (y - centre) / scale, jnp), jnp)
        return [self.params_of(values.rescaled(scale), centre)]

    def check_series(self, y: np.ndarray) -> None:
        if any(kind.size for kind in self.parameters.values()):
            check_each_varies(self.placement.columns_of(y), self.placement.own)
            self._check_counts(~np.isnan(self.placement.columns_of(y)))

    def _check_counts(self, seen: np.ndarray) -> None:
        form = self.form
        needed = form.members.sum(1) + 1 + form.serial + (self.constant or self.standardize)
        for name, count, least in zip(self.placement.own, seen.sum(0), needed, strict=True):
            if count < least:
                raise ValueError(f"too few observations: the series {name!r} has {count}, but {least} parameters")
        if (rows := seen.any(1).sum()) < (least := (self.order + 1) * max(form.sizes) + self.order + 1):
            raise ValueError(f"too few observations: y has {rows} rows, but {self!r} needs {least}. Use a lower order.")

    def review(self, params: Mapping[str, np.ndarray]) -> None:
        if np.abs(np.linalg.eigvals(companion_of(self.values_of(params).ar))).max() > _NEAR_UNIT_ROOT:
            warn(
                "A factor has nearly a unit root. The model is for stationary series, so take their growth or changes."
            )

    @property
    def preliminary(self) -> int:
        return len(self.placement.own) * isinstance(self.parameters.get("mean"), SampleMeans)

    def autocorrelation_parameters(self) -> int:
        return self.order + (self.errors == "ar1")

    def _shown_settings(self) -> dict[str, Any]:
        kinds = settings.kinds_of(self.quarterly)
        shown: dict[str, Any] = {"series": None} if self.series == self._every else {}
        if kinds:
            shown["quarterly"] = list(kinds) if set(kinds.values()) == {"growth"} else kinds
        if self.blocks:
            is_short = sum(len(own) for _, own in self.blocks) <= 12
            shown["blocks"] = {name: list(own) for name, own in self.blocks} if is_short else ...
        return self.settings() | shown
