"""`select_order`, which reads the dates before it searches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss.forecasting.order_search import OrderSelection, best_order
from jaxss.models.regressors import columns_of
from jaxss.series import dates
from jaxss.series.data import as_data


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
) -> OrderSelection:
    """Choose a `SARIMAX` for `y`. It computes in float64, and cannot be traced.

    Likelihoods of differently differenced series do not compare, so tests settle the differences first: the strength
    of the seasonal pattern, and then the KPSS test at 5%. The criterion then chooses the other orders, and whether
    there is a constant, which is considered after at most one difference.

    Args:
        y: a pandas Series, in which skipped dates become gaps, or an (n,) array. NaN is missing.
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
    if isinstance(y, pd.Series | pd.DataFrame) and dates.is_dated(y.index):
        data = as_data(y, x, None if x is None else tuple(columns_of(x)))
        y, x = data.y, None if x is None else dict(zip(data.regressors or (), np.nan_to_num(data.x).T, strict=True))
        period = dates.season_length(data.index) if period is None else period
    period = 1 if period is None else period
    return best_order(y, x, period, d, seasonal_d, max_order, max_seasonal_order, criterion, stepwise)
