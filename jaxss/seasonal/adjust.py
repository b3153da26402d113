"""Seasonal adjustment of a dated series, by either method."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.hints import described
from jaxss._support.precision import in_float64
from jaxss.models.arima.sarimax import SARIMAX
from jaxss.models.component import Additive
from jaxss.seasonal.filtered import by_x11
from jaxss.seasonal.inputs import check_positive, columns_for, seasonal_series
from jaxss.seasonal.result import Adjustment
from jaxss.seasonal.structural import by_model, seasonals_of
from jaxss.seasonal.x11.options import MODES


@in_float64
def adjust(
    y: Any,
    *,
    method: str = "x11",
    mode: str = "multiplicative",
    period: float | None = None,
    trading_day: bool = False,
    prior: Any = None,
    extend: bool | SARIMAX = True,
    backcast: bool = False,
    seasonal_filter: str = "msr",
    trend_filter: int | str = "auto",
    sigma_limits: tuple[float, float] | None = (1.5, 2.5),
    model: Additive | None = None,
    x: Any = None,
    fill: float | None = None,
) -> Adjustment:
    """Remove the seasonal pattern from a series, by X-11-ARIMA or by a structural model.

    It computes in float64 whatever JAX's mode, and the result holds pandas objects.

    Args:
        y: a dated series, as for `fit`; or an array or a list with a `period`, taken to start a year.
        method: ``"x11"``, the US Census Bureau's moving averages, for three years or more of monthly or quarterly
            data without gaps; or ``"structural"``, the smoother of a fitted model, which takes any period and gaps
            and gives standard errors.
        mode: ``"multiplicative"``, ``"additive"`` or ``"log-additive"``. The structural method models the logs unless
            it is additive.
        period: the number of observations in a seasonal cycle. By default it follows from `model` or the dates.
        trading_day: whether to estimate and remove the effects of the weekdays in each month or quarter.
        prior: known factors to remove first and for good, one for each date: ratios, or amounts if additive.
        extend: for X-11, whether to add a year of forecasts first, from the model that `x11_extend` chooses; or a
            `SARIMAX` to make them with.
        backcast: for X-11, whether to add a year of backcasts too.
        seasonal_filter, trend_filter, sigma_limits: for X-11, as in `x11_adjust`.
        model: for the structural method, a sum of components with at least one `Seasonal`, and any `Intervention`.
            The default is ``Trend() + Seasonal(period) + Noise()``, with ten harmonics for a period over 60.
        x: for the structural method, regressors such as dummies for outliers and breaks. Their effects stay in the
            adjusted series. Any that `model` does not name get a fixed coefficient.
        fill: the value at the dates that `y` skips, as for `fit`.

    Raises:
        ValueError: if the method or the mode cannot take the series. The message gives the cause and the way out.

    Example:
        >>> result = adjust(datasets.air_passengers(), extend=False)
        >>> round(result.quality.q, 2), result.filters
        (0.27, {'seasonal': '3x3', 'trend': 9})
    """
    check_option("method", method, ["x11", "structural"])
    check_option("mode", mode, MODES)
    check_option("trading_day", trading_day, [False, True])
    check_option("backcast", backcast, [False, True])
    extend = bool(extend) if isinstance(extend, bool | np.bool_) else extend
    if not isinstance(extend, bool | SARIMAX):
        raise TypeError(f"extend must be True, False or a SARIMAX model, got {described(extend)}")
    if backcast and extend is False:
        raise ValueError("backcast=True needs a model to backcast with, but extend=False")
    if isinstance(model, str):
        raise TypeError(
            f"model must be a sum of components, got {model!r}. For additive or multiplicative, use `mode`."
        )
    foreign = {"model": model is not None, "x": x is not None}
    if method == "structural":
        foreign = {
            "extend": isinstance(extend, SARIMAX),
            "backcast": backcast,
            "seasonal_filter": seasonal_filter != "msr",
            "trend_filter": trend_filter != "auto",
            "sigma_limits": not np.array_equal(np.asarray(sigma_limits), (1.5, 2.5)),
        }
    if given := [name for name, is_given in foreign.items() if is_given]:
        raise ValueError(f'{given[0]} is an option of method="{"structural" if method == "x11" else "x11"}" only')

    periods = [] if model is None else [part.period for part in seasonals_of(model)]
    if periods and period is not None and period not in periods:
        raise ValueError(f"period is {period!r}, but the seasonal of {model!r} has another")
    series, period = seasonal_series(y, max(periods) if periods and period is None else period, fill)
    check_positive(series, mode)
    factors = pd.Series(float(mode != "additive"), series.index)
    if prior is not None:
        columns = columns_for(y, prior, "prior", fill)
        if columns.shape[1] != 1:
            raise ValueError(f"prior must be one series, got {columns.shape[1]} columns")
        factors = columns.iloc[:, 0].rename("prior")
        check_positive(factors[series.notna()], mode)
    if method == "structural":
        return by_model(series, factors, period, mode, bool(trading_day), model, columns_for(y, x, fill=fill))
    filters = {"seasonal_filter": seasonal_filter, "trend_filter": trend_filter, "sigma_limits": sigma_limits}
    return by_x11(series, factors, period, mode, bool(trading_day), extend, bool(backcast), filters)
