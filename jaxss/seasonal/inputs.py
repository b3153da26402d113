"""What the seasonal tools take: one series with its period, and columns that line up with it."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from jaxss.series import dates
from jaxss.series.data import as_data
from jaxss.series.regressors import with_names
from jaxss.series.stamps import clock
from jaxss.series.timeline import Timeline


def seasonal_series(y: Any, period: float | None, fill: float | None = None) -> tuple[pd.Series, float]:
    """`y` on an evenly spaced index, and the length of its seasonal cycle."""
    data = as_data(y, fill=fill)
    if len(data.names) > 1 or not isinstance(data.y, np.ndarray):
        hint = f" {data.how_to_pick_one()} For many series, use jax.vmap with x11_adjust." * (len(data.names) > 1)
        raise ValueError(f"y must be one series of plain numbers.{hint}")
    if period is None and (period := dates.default_period(data.index)) is None:
        timeline = Timeline(data.index)
        cause = f"the frequency of y, {timeline.frequency}, has no usual season" if timeline.dated else ""
        raise ValueError(
            f"{cause or 'y has no dates'}, so its period is unknown. Use monthly or quarterly dates, or give `period`, "
            'which for anything but 12 or 4 needs method="structural".'
        )
    if not isinstance(period, numbers.Real) or not 2 <= period < np.inf:
        raise ValueError(f"period must be a number of at least 2, got {period!r}")
    return pd.Series(data.y, data.index, name=data.names[0]), int(period) if period == int(period) else period


def columns_for(y: Any, x: Any, name: str = "x", fill: float | None = None) -> pd.DataFrame:
    """`x` as a frame on the index of ``seasonal_series(y)``: matched by date if it has dates, else by position."""
    x, names = with_names(x, name, numbered=False)
    try:
        data = as_data(y, x, names, np.nan if fill is None else fill)  # Any warning about the gaps has been given.
    except ValueError as error:
        if name == "x":
            raise
        raise ValueError(f"{name} must line up with y, as a regressor x would: {error}") from None
    return pd.DataFrame(data.x, data.index, list(names), dtype=float)


def calendar_start(index: pd.Index, period: float, *, exact: bool = False) -> tuple[int, int] | None:
    """The year and the month or quarter of the first row, if the rows are months or quarters of that `period`.

    Raises:
        ValueError: if they are not, and the `exact` days of each row are needed.
    """
    start = None
    if period in (4, 12) and (timeline := Timeline(index)).season == period and timeline.frequency.days > 27:
        first = pd.Timestamp(clock(index, "end")[0] if isinstance(index, pd.PeriodIndex) else timeline.nominal()[0])
        start = first.year, (first.month - 1) * int(period) // 12 + 1
        # A quarter may be dated by its first day or in its last month; any other date leaves its days in doubt.
        if exact and period == 4 and first.month % 3 and (first.month % 3, first.day) != (1, 1):
            start = None
    if exact and start is None:
        raise ValueError("trading_day needs y to be dated by month or by calendar quarter, to count the weekdays")
    return start


def check_positive(series: pd.Series, mode: str) -> None:
    """Raise unless the values suit the mode."""
    if mode != "additive" and (bad := series[series <= 0]).size:
        raise ValueError(
            f"{series.name} is {bad.iloc[0]:g} at {dates.label(bad.index[0])}, but the {mode} mode needs positive "
            'values. Use mode="additive".'
        )
