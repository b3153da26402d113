"""`ETS`, and what it shares with the Theta method."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, is_traced
from jaxss._support.limits import check_states
from jaxss._support.notices import warn
from jaxss._support.promotion import usual_promotion
from jaxss._support.status import Status
from jaxss.linear.observations import Observations, check_plain
from jaxss.models.base import of_one_type, with_data
from jaxss.models.ets import starts
from jaxss.models.ets.engine import SmoothingSystem, smoothing_loglik
from jaxss.models.ets.forms import FORMS, Form, candidates, parsed
from jaxss.models.ets.kinds import SeasonalPattern, Weight
from jaxss.models.ets.maximum import best_of
from jaxss.models.ets.recursion import has_gaps
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.protocol import Params, SearchPlan
from jaxss.models.scales import step_variance
from jaxss.models.self_fitting import OwnEstimate, SelfFitting

_WEIGHTS = {"alpha": 0.0, "beta": 0.0, "gamma": 0.0, "phi": 1.0}


@jax.jit
def _concentrated(model: Any, params: Params, y: Array) -> Array:
    return smoothing_loglik(model.system_at(of_one_type(params, y), None), y, model.gaps, concentrated=True)


class Smoothing(SelfFitting):
    """A model of one series with a `SmoothingSystem`."""

    period: int | None
    gaps: bool | None = None
    """Whether the series that the model is compiled for has gaps, if that is known."""

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return ()

    def checked_x(self, x: Any) -> None:
        if x is not None:
            raise ValueError(f"x was given, but {type(self).__name__} has no regressors. Auto() takes them.")

    def for_calendar(self, cycles: Sequence[float]) -> Self:
        return self.with_settings(period=round(cycles[0]) if cycles else 1) if self.period is None else self

    def for_data(self, y: Any) -> Self:
        if is_traced(y) or isinstance(y, Observations):
            return self
        return self.with_settings(gaps=bool(has_gaps(np.asarray(y))))

    def _check_series(self, y: Any) -> None:
        check_plain(y, repr(self), "Use a structural model, such as Trend() + Seasonal(12) + Noise().")
        if y.size != len(y):
            raise ValueError(f"y has {y.shape[1]} series, but {self!r} describes one. To fit each, use fit_many.")

    def _check_settled(self) -> None:
        if self.is_open:
            raise TypeError(f"{self!r} is completed by the data. Use fit or mle, or the `model` of a fit.")

    @property
    def periods(self) -> tuple[int, ...]:
        return (self.period,) if self.period and self.period > 1 else ()

    def forecast_inflation(self, count: int) -> float:
        """As in a regression, the variance allows for the numbers that were fitted with it."""
        spent = sum(kind.size for kind in self.parameters.values()) - 1 + self.preliminary
        return count / max(count - spent, 1) if "innovation_var" in self.parameters else 1.0

    def loglik_at(self, params: Params, y: Any, x: Any) -> Array:
        return smoothing_loglik(self.system_at(params, x), y, self.gaps)  # type: ignore[arg-type]

    @usual_promotion
    def loglik(self, params: Mapping[str, ArrayLike], y: ArrayLike | Observations, x: Any = None) -> Array:
        """The log-likelihood of `y` at `params`. If they leave out ``innovation_var``, it is at its best value."""
        self._check_settled()
        if "innovation_var" in params or "innovation_var" not in self.parameters:
            return super().loglik(params, y, x)
        model, data, _ = with_data(self.fix(innovation_var=1.0), y, x)
        return _concentrated(model.unrestricted(), model.checked_params(params), data)

    def system(self, params: Mapping[str, ArrayLike]) -> Any:
        """The system at `params`, for `loglik`, `forecast` and `simulate`, which can all be traced."""
        self._check_settled()
        return self.system_at(of_one_type(self.checked_params(params)), None)

    def _scales(self, y: Array, relative: bool, product: bool) -> Params:
        """Those of every parameter that either model has, given whether the error and the seasonal are ratios."""
        self._check_settled()
        error, size = jnp.sqrt(step_variance(y, self.periods)[0]), starts.mean_of(jnp.abs(y.reshape(-1)))
        share, one = error / jnp.where(size > 0, size, 1), jnp.ones_like(error)
        scales = {"initial_level": error, "initial_slope": error / 10, "initial_seasonal": share if product else error}
        return dict.fromkeys(_WEIGHTS, one) | scales | {"innovation_var": (share if relative else error) ** 2}


class ETS(Smoothing):
    """Exponential smoothing: an error, a trend and a seasonal (Hyndman, Koehler, Ord and Snyder 2008).

    With q = level + phi slope and s the seasonal of one period ago, y is predicted as q + s or q s. Its error d is the
    innovation, or if the error is multiplicative, the innovation times the prediction. It moves the states::

        additive seasonal:        level <- q + alpha d       slope <- phi slope + beta d       s <- s + gamma d
        multiplicative seasonal:  level <- q + alpha d / s   slope <- phi slope + beta d / s   s <- s + gamma d / q

    The parameters are ``alpha``, ``beta``, ``gamma``, ``phi``, ``initial_level``, ``initial_slope``,
    ``initial_seasonal``, whose first entry is the first row's, and ``innovation_var``. Estimates keep to
    0 < beta < alpha < 1, 0 < gamma < 1 - alpha and 0.8 <= phi <= 0.98. A parameter that you fix, bound or tie follows
    your restriction instead. Gaps are exact in an additive model, and a multiplicative one is linearised across them.

    Args:
        form: the error (A or M), the trend (N, A, or Ad for damped) and the seasonal (N, A or M), where N is none, A
            additive and M multiplicative. For each Z, `fit` chooses by AICc, and the `model` of its result is the
            choice. `mle` does too, and gives the parameters of the largest form and the choice's number as ``form``.
        period: the rows in a seasonal cycle. By default `fit` takes it from the dates, and without dates there is none.

    Example:
        >>> fit(ETS(), datasets.air_passengers()).model
        ETS('MAM', period=12)
    """

    def __init__(self, form: str = "ZZZ", *, period: int | None = None) -> None:
        self.form, self.period = str(parsed(form)), None if period is None else as_count("period", period)
        self._check_period()

    def _check_period(self) -> None:
        if self.form[-1] != "N":
            check_states(repr(self), self.period or 1, "Auto() takes long seasons.")
        if self.period == 1 and self.form[-1] in "AM":
            raise ValueError(f"the form {self.form} has a seasonal, so it needs a period of 2 or more, as in period=12")

    def __repr__(self) -> str:
        return f"ETS({self.form!r}{f', period={self.period}' if self.periods and self.form[-1] != 'N' else ''})"

    @property
    def _form(self) -> Form:
        return Form(self.form[0], self.form[1:-1], self.form[-1])

    @property
    def _cycle(self) -> int:
        """How many seasonals the system has. Without a seasonal it has one, which is zero."""
        if self.period is None and self._form.season != "N":
            raise ValueError(
                f"{self!r} needs its period, as in period=12, or 1 for none. Only fit takes it from dates."
            )
        return 1 if self._form.season == "N" else self.period or 1

    def for_calendar(self, cycles: Sequence[float]) -> Self:
        (model := super().for_calendar(cycles))._check_period()
        return model

    @property
    def is_open(self) -> bool:
        return "Z" in self.form

    def declare(self) -> dict[str, Parameter]:
        return dict(_declared(self._form, self.period))

    def with_restrictions(self, restrictions: Any) -> Self:
        if restrictions and self.is_open:
            raise ValueError(f"{self!r} has no parameters of its own to restrict. Name the form, as in ETS('AAdN').")
        if self.period is None and any(name.startswith("initial_seasonal") for name in restrictions.fixed):
            raise ValueError("to fix initial_seasonal, give the model its period, as in period=12")
        return super().with_restrictions(restrictions)

    def own_estimate(self, y: Any, x: Any, limit: Any, searches: int | None) -> OwnEstimate:
        self._check_series(y)
        found = best_of(candidates(self._form, self._cycle), self._cycle, y, limit, searches, self.gaps)
        return found._replace(params={name: found.params[name] for name in self.declare()})

    def settled(self, params: Mapping[str, np.ndarray]) -> Self:
        return self.with_settings(form=str(FORMS[int(params["form"])])) if self.is_open else self

    def choices(self, settled: Any) -> dict[str, Any]:
        return {"form": FORMS.index(settled._form)} if self.is_open else {}

    def smallest(self) -> Self:
        return self.with_settings(form=str(candidates(self._form, self._cycle)[0])) if self.is_open else self

    def system_at(self, params: Params, x: Any) -> SmoothingSystem:
        self._check_settled()
        xp: Any = jnp if isinstance(params["alpha"], jax.Array) else np
        zero = 0 * params["alpha"]
        weights = xp.stack([params.get(name, zero + absent) for name, absent in _WEIGHTS.items()])
        trend = xp.stack([params["initial_level"], params.get("initial_slope", zero)])
        start = xp.concatenate([trend, params.get("initial_seasonal", xp.zeros(self._cycle, trend.dtype))])
        return SmoothingSystem(weights, start, params["innovation_var"], self._form)

    def search_plan(self, x: Any) -> SearchPlan:
        """The first start is the unrestricted maximum, so a second is needed only under restrictions."""
        return SearchPlan(2, 2) if self.restrictions else SearchPlan()

    def scales_for(self, y: Array, x: Any) -> Params:
        scales = self._scales(y, self._form.error == "M", self._form.season == "M")
        return {name: scales[name] for name in self.declare()}

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        best = best_of((self._form,), self._cycle, y, None, None, self.gaps).params
        best = {name: jnp.nan_to_num(best[name], nan=1.0, posinf=1.0) for name in self.declare()}
        usual = {"alpha": 0.3, "beta": 0.03, "gamma": 0.05, "phi": 0.95}
        return [best, best | {name: jnp.asarray(value) for name, value in usual.items() if name in best}]

    def data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        return jnp.where(self._form.needs_positive & (y <= 0).any(), Status.NOT_POSITIVE.value, Status.OK.value)

    def check_data(self, y: Any, x: Any, date: Callable[[int], str]) -> None:
        self._check_series(y)
        if self._form.needs_positive and (bad := np.flatnonzero(y <= 0)).size:
            raise ValueError(
                f"{self!r} is multiplicative and needs positive values, but y is {y.flat[bad[0]]:g} at {date(bad[0])}"
            )

    def autocorrelation_parameters(self) -> int:
        return sum(name in _WEIGHTS for name in self.parameters)

    def review(self, params: Mapping[str, np.ndarray]) -> None:
        if self._form.season == "N" or self._form.trend == "N":
            return
        alpha, beta, gamma, phi = (float(params.get(name, absent)) for name, absent in _WEIGHTS.items())
        coefs = np.r_[1, np.full(self._cycle, alpha + phi * (beta - alpha)), phi * (1 - alpha - gamma)]
        coefs[[1, -2]] += phi * (alpha - 1), gamma - 1
        if np.abs(np.roots(coefs)).max() > 1.001:
            warn("At this estimate old values count for more than new ones, so forecasts are unstable. Try a Z form.")


@functools.lru_cache(maxsize=128)
def _declared(form: Form, period: int | None) -> dict[str, Parameter]:
    kinds: dict[str, Parameter] = {name: Weight(name) for name in _WEIGHTS}
    kinds |= {"initial_level": Real(units=1), "initial_slope": Real(units=1)}
    kinds |= {"initial_seasonal": SeasonalPattern(period or 2, form.season == "M")}
    kinds |= {"innovation_var": Positive(units=0 if form.error == "M" else 2), "form": Real()}
    largest = form._replace(trend=form.trend.replace("Z", "Ad"), season="N" if period == 1 else form.season)
    return {name: kinds[name] for name in largest.names() + ["form"] * ("Z" in form)}
