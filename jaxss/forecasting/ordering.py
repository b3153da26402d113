"""`select_order`, which reads the dates before it searches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxss._support.checks import is_traced
from jaxss.forecasting.order_search import OrderSelection, best_order
from jaxss.linear.observations import Observations
from jaxss.series import dates, tables
from jaxss.series.data import as_data
from jaxss.series.regressors import with_names


def _has_other_labels(y: Any) -> bool:
    """Whether the labels of `y` are neither dates nor evenly spaced numbers, so that rows go by position."""
    if isinstance(y, tables.PANDAS) and not tables.has_dates(y.index):
        try:
            dates.regular(y.index)
        except ValueError:
            return True
    return False


def select_order(
    y: Any,
    x: Any = None,
    *,
    period: int | None = None,
    d: int | None = None,
    seasonal_d: int | None = None,
    max_order: Sequence[int] = (5, 2, 5),
    max_seasonal_order: Sequence[int] = (2, 1, 2),
    criterion: str = "aicc",
    stepwise: bool = True,
    fill: float | None = None,
) -> OrderSelection:
    """Choose a `SARIMAX` for `y`. It computes in float64, and cannot be traced.

    Likelihoods of differently differenced series do not compare, so tests settle the differences first: the strength
    of the seasonal pattern, and then the KPSS test at 5%. The criterion then chooses the other orders, and whether
    there is a constant, which is considered after at most one difference.

    Args:
        y, fill: one series, and the value at the dates that it skips, as for `fit`.
        x: regressors: a mapping, a data frame, or an array, whose columns are then called ``x0``, ``x1``, ...
        period: the number of steps in a seasonal cycle, or 1 for none. By default it follows from the dates.
        d, seasonal_d: the numbers of differences, in place of the tests.
        max_order, max_seasonal_order: the largest (p, d, q) and (P, D, Q).
        criterion: ``"aicc"``, ``"aic"`` or ``"bic"``.
        stepwise: if False, fit every model within the limits.

    Example:
        >>> select_order(np.log(datasets.air_passengers())).model
        SARIMAX((0, 1, 1), (0, 1, 1, 12))
    """
    if not (isinstance(y, Observations) or is_traced(y, x)):  # The search refuses those.
        if _has_other_labels(y):
            y, x = y.reset_index(drop=True), x.reset_index(drop=True) if isinstance(x, tables.PANDAS) else x
        data = as_data(y, *with_names(x), fill)
        y, x = data.y, None if x is None else dict(zip(data.regressors or (), np.nan_to_num(data.x).T, strict=True))
        period = dates.default_period(data.index) if period is None else period
    period = 1 if period is None else period
    return best_order(y, x, period, d, seasonal_d, max_order, max_seasonal_order, criterion, stepwise)
