"""`select_order`, which reads the dates before it searches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxss._support.checks import as_count, as_orders, is_traced
from jaxss._support.limits import MOST_STATES
from jaxss._support.notices import warn
from jaxss._support.promotion import usual_promotion
from jaxss.forecasting.lag_search import LagSelection, best_lag
from jaxss.forecasting.order_search import OrderSelection, best_order
from jaxss.linear.observations import Observations
from jaxss.series import dates, tables
from jaxss.series.data import as_data
from jaxss.series.regressors import with_names

_MOST, _MOST_SEASONAL = (5, 2, 5), (2, 1, 2)
_PLAIN_LAGS = 20
_LONGEST_CYCLE = 400


def _has_other_labels(y: Any) -> bool:
    """Whether the labels of `y` are neither dates nor evenly spaced numbers, so that rows go by position."""
    if isinstance(y, tables.PANDAS) and not tables.has_dates(y.index):
        try:
            dates.regular(y.index)
        except ValueError:
            return True
    return False


def _within_limits(period: int, rows: int, given: bool, largest: Sequence[int]) -> tuple[int, Sequence[int]]:
    """The period and the largest seasonal orders, cut so that a long season's candidates have few enough states."""
    room = (MOST_STATES - _PLAIN_LAGS) // period
    if room < 2 and not given:
        if rows > 2 * period:
            warn(f"A season of {period} rows is too long for ARIMA, so none is sought. Try a Seasonal's harmonics.")
        return 1, largest
    p, d, q = as_orders("max_seasonal_order", largest, "PDQ")
    return period, (min(p, max(room - d, 0)), d, min(q, max(room - d, 0)))


def _review(found: OrderSelection, y: np.ndarray) -> None:
    """Warn if the value some rows before, or a model with a root on the unit circle, has under half its errors."""
    seen, spreads = np.count_nonzero(~np.isnan(y)), {}
    for lag in range(2, min(len(y) // 3, _LONGEST_CYCLE)):
        changes = y[lag:] - y[:-lag]
        if np.count_nonzero(~np.isnan(changes)) >= max(int(seen) // 3, 10):
            spreads[lag] = np.nanstd(changes)
    least = min(spreads.values(), default=np.inf)
    if 2 * least < np.sqrt(found.params["innovation_var"]):
        lag = next(lag for lag, spread in spreads.items() if spread <= 1.5 * least)
        warn(f"y repeats every {lag} rows far more closely than {found.model!r} predicts it. Pass period={lag}.")
    elif np.nanmax([candidate.loglik for candidate in found.candidates]) - found.loglik > np.log(2) * seen:
        warn(
            f"{found.model!r} predicts far worse than a model that was passed over for a root on the unit circle. "
            "y may have a fixed cycle: try a sum of components with a Cycle or a Seasonal."
        )


@usual_promotion
def select_order(
    y: Any,
    x: Any = None,
    *,
    period: int | None = None,
    d: int | None = None,
    seasonal_d: int | None = None,
    max_order: Sequence[int] | int = _MOST,
    max_seasonal_order: Sequence[int] = _MOST_SEASONAL,
    criterion: str = "aicc",
    stepwise: bool = True,
    fill: float | None = None,
) -> OrderSelection | LagSelection:
    """Choose a `SARIMAX` for one series, or a `VAR` for several. It computes in float64, and cannot be traced.

    Likelihoods of differently differenced series do not compare, so tests settle the differences first: the strength
    of the seasonal pattern, and then the KPSS test at 5%. The criterion then chooses the other orders, and whether
    there is a constant, which is considered after at most one difference.

    For several series it compares the orders from 1 up, by least squares on the same rows: those that are complete with
    all their lags. The series are taken as they are, so the options for seasons and differences do not apply.

    Args:
        y, fill: the series, and the value at the dates that they skip, as for `fit`.
        x: regressors: a mapping, a data frame, or an array, whose columns are then called ``x0``, ``x1``, ...
        period: the number of steps in a seasonal cycle, or 1 for none. By default it follows from the dates.
        d, seasonal_d: the numbers of differences, in place of the tests.
        max_order, max_seasonal_order: the largest (p, d, q) and (P, D, Q). For a VAR, `max_order` is the largest
            number of lags, by default ``12 * (n / 100)**0.25`` if the rows allow it.
        criterion: ``"aicc"``, ``"aic"`` or ``"bic"``; for a VAR also ``"hqic"`` or ``"fpe"``.
        stepwise: if False, fit every model within the limits.

    Example:
        >>> select_order(np.log(datasets.air_passengers())).model
        SARIMAX((0, 1, 1), (0, 1, 1, 12))
    """
    given = period is not None
    if not (isinstance(y, Observations) or is_traced(y, x)):  # The search refuses those.
        if _has_other_labels(y):
            y, x = y.reset_index(drop=True), x.reset_index(drop=True) if isinstance(x, tables.PANDAS) else x
        data = as_data(y, *with_names(x), fill)
        if len(data.names) > 1 and not isinstance(data.y, Observations):
            if (period, d, seasonal_d, max_seasonal_order) != (None, None, None, _MOST_SEASONAL):
                raise ValueError(
                    f"y has {len(data.names)} series, so a VAR is chosen, which has no seasons or differences. "
                    f"A SARIMAX is for one series. {data.how_to_pick_one()}"
                )
            return best_lag(data, None if max_order is _MOST else max_order, criterion)
        y, x = data.y, None if x is None else dict(zip(data.regressors or (), np.nan_to_num(data.x).T, strict=True))
        period = period if given else dates.default_period(data.index)
    period = 1 if period is None else as_count("period", period)
    period, max_seasonal_order = _within_limits(period, len(y), given, max_seasonal_order)
    found = best_order(y, x, period, d, seasonal_d, max_order, max_seasonal_order, criterion, stepwise)  # type: ignore[arg-type]
    _review(found, np.ravel(y))
    return found
