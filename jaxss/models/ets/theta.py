"""The Theta method."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_option, float_type, is_traced
from jaxss._support.limits import check_states
from jaxss.models.ets import starts
from jaxss.models.ets.engine import SmoothingSystem
from jaxss.models.ets.forms import Form
from jaxss.models.ets.kinds import SeasonalPattern, Weight
from jaxss.models.ets.maximum import best_of
from jaxss.models.ets.model import Smoothing
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.protocol import Params, SearchPlan
from jaxss.models.self_fitting import OwnEstimate

_SEASONALS = "none", "additive", "multiplicative"
_CRITICAL = 1.645
_SIMPLE = (Form("A", "N", "N"),)


def _is_seasonal(y: Any, period: int) -> Any:
    """Whether y covers two cycles, and its autocorrelation at the period is significant at 10% (Bartlett)."""
    xp = y.__array_namespace__()
    count, deviations = (~xp.isnan(y)).sum(), xp.nan_to_num(y - starts.mean_of(y))
    products = xp.correlate(xp.pad(deviations, (0, period)), deviations)
    correlations = products[1:] / xp.where(products[0] > 0, products[0], 1)
    return (count >= 2 * period) & (
        count * correlations[-1] ** 2 > _CRITICAL**2 * (1 + 2 * (correlations[:-1] ** 2).sum())
    )


class Theta(Smoothing):
    """The Theta method (Assimakopoulos and Nikolopoulos 2000), as a model with intervals (Hyndman and Billah 2003).

    The series is seasonally adjusted by a classical decomposition. What is left is simple exponential smoothing, with
    a drift of half its least-squares slope::

        adjusted y = level + drift + e        level <- level + drift + alpha e

    ``drift`` and ``seasonal`` come from those rules, so the `model` of a fit holds them fixed, though the criteria
    count them. ``alpha``, ``initial_level`` and ``innovation_var`` then maximise the likelihood.

    Args:
        period: the rows in a seasonal cycle. By default `fit` takes it from the dates, and without dates there is none.
        seasonal: ``"multiplicative"``, ``"additive"`` or ``"none"``. With ``"auto"`` there is one if the
            autocorrelation at the period is significant at 10%, and it is multiplicative if the values are positive.

    Example:
        >>> round(fit(Theta(), datasets.air_passengers()).forecast(1)["mean"].iloc[0])
        441
    """

    def __init__(self, *, period: int | None = None, seasonal: str = "auto") -> None:
        check_option("seasonal", seasonal, ("auto", *_SEASONALS))
        self.period, self.seasonal = None if period is None else as_count("period", period), seasonal
        check_states(repr(self), self.period or 1, "Auto() takes long seasons.")

    def __repr__(self) -> str:
        settings = [f"period={self.period}"] * bool(self.periods) + [f"seasonal={self.seasonal!r}"] * (
            self.seasonal != "auto"
        )
        return f"Theta({', '.join(settings)})"

    @property
    def _cycle(self) -> int:
        if self.seasonal != "none" and (self.period is None or (self.period == 1 and self.seasonal != "auto")):
            raise ValueError(
                f'{self!r} needs its period, as in period=12, or seasonal="none". Only fit takes it from dates.'
            )
        return 1 if self.seasonal == "none" else self.period or 1

    @property
    def _ruled(self) -> list[str]:
        """The parameters that do not come from the likelihood."""
        return ["drift"] + ["seasonal"] * (self.seasonal != "none" and self.period != 1)

    @property
    def is_open(self) -> bool:
        return self.seasonal == "auto" or any(name not in self.fixed for name in self._ruled)

    def declare(self) -> dict[str, Parameter]:
        kinds: dict[str, Parameter] = {"alpha": Weight("alpha"), "initial_level": Real(units=1), "drift": Real(units=1)}
        if "seasonal" in self._ruled:
            kinds["seasonal"] = SeasonalPattern(self.period or 2, self.seasonal == "multiplicative")
        return kinds | {"innovation_var": Positive()} | ({"form": Real()} if self.seasonal == "auto" else {})

    @property
    def preliminary(self) -> int:
        return sum(self.declare()[name].size for name in self._ruled if name in self.fixed)

    def own_estimate(self, y: Any, x: Any, limit: Any, searches: int | None) -> OwnEstimate:
        self._check_series(y)
        xp: Any = jnp if is_traced(y) else np
        y, period, rows = xp.asarray(y, float_type(y)).reshape(-1), self._cycle, np.arange(len(y))
        if self.seasonal != "auto":
            form = _SEASONALS.index(self.seasonal)
        else:
            form = _is_seasonal(y, period) * xp.where((y <= 0).any(), 1, 2) if period > 1 else 0
        with np.errstate(all="ignore"):
            additive, ratios = starts.seasonal_patterns(y, period, period)
        shifts, factors = xp.where(form == 1, additive, 0), xp.where(form == 2, 1 + ratios, 1)
        adjusted = (y - shifts[rows % period]) / factors[rows % period]
        drift = starts.line(adjusted)[1] / 2
        found = best_of(_SIMPLE, 1, adjusted - drift * (rows + 1).astype(y.dtype), limit, searches, self.gaps)
        params = found.params | {"drift": drift, "seasonal": xp.where(form == 2, factors, shifts), "form": form}
        stretch = xp.where(xp.isnan(y), 0, xp.log(factors)[rows % period]).sum()
        params = {name: xp.asarray(params[name], y.dtype) for name in self.declare()}
        return found._replace(params=params, loglik=found.loglik - stretch)

    def settled(self, params: Mapping[str, np.ndarray]) -> Self:
        model = self.with_settings(seasonal=_SEASONALS[int(params["form"])]) if self.seasonal == "auto" else self
        return model.fix(**{name: params[name] for name in model._ruled if name not in model.fixed})

    def choices(self, settled: Any) -> dict[str, Any]:
        return {"form": _SEASONALS.index(settled.seasonal)} if self.seasonal == "auto" else {}

    def smallest(self) -> Self:
        kinds = self.declare()
        return self.settled({"form": np.zeros(())} | {name: np.ones(kinds[name].shape) for name in self._ruled})

    def system_at(self, params: Params, x: Any) -> SmoothingSystem:
        xp: Any = jnp if isinstance(params["alpha"], jax.Array) else np
        zero, season = 0 * params["alpha"], self.seasonal[0].upper()
        trend = xp.stack([params["initial_level"], params["drift"]])
        start = xp.concatenate([trend, params.get("seasonal", xp.zeros(self._cycle, trend.dtype))])
        weights, form = (
            xp.stack([params["alpha"], zero, zero, zero + 1]),
            Form("S" if season == "M" else "A", "A", season),
        )
        return SmoothingSystem(weights, start, params["innovation_var"], form)

    def search_plan(self, x: Any) -> SearchPlan:
        return SearchPlan(3, 3)

    def scales_for(self, y: Array, x: Any) -> Params:
        scales = self._scales(y, False, self.seasonal == "multiplicative")
        scales |= {"drift": scales["initial_slope"], "seasonal": scales["initial_seasonal"]}
        return {name: scales[name] for name in self.declare()}

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        values = y.reshape(-1)
        early = starts.mean_of(values, jnp.cumsum(~jnp.isnan(values)) <= max(self._cycle, 3))
        rest = self.fixed | {"initial_level": early, "innovation_var": scales["innovation_var"]}
        return [rest | {"alpha": jnp.asarray(alpha)} for alpha in (0.5, 0.05, 0.95)]

    def check_data(self, y: Any, x: Any, date: Callable[[int], str]) -> None:
        self._check_series(y)
        if self.seasonal == "multiplicative" and (bad := np.flatnonzero(y < 0)).size:
            raise ValueError(
                f"a multiplicative seasonal needs positive values, but y is {y.flat[bad[0]]:g} at {date(bad[0])}"
            )

    def autocorrelation_parameters(self) -> int:
        return int("alpha" in self.parameters)
