"""Which short periods make up each long one."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss._support.hints import described
from jaxss._support.limits import MOST_STEPS, check_size
from jaxss.series.matching import as_years
from jaxss.series.stamps import clock, is_dated, label
from jaxss.series.timeline import Timeline

_WORDS = {"quarter": "Q", "month": "M", "day": "D", "hour": "h"}
_WORDS |= {"quarterly": "Q", "monthly": "M", "daily": "D", "hourly": "h", "QS": "Q", "MS": "M"}
_CALENDAR = {12: "Y", 3: "Q", 1: "M"}
_BEGINS, _ENDS = (pd.offsets.YearBegin, pd.offsets.QuarterBegin), (pd.offsets.YearEnd, pd.offsets.QuarterEnd)


def periods_of(index: pd.Index, seen: np.ndarray) -> pd.PeriodIndex | None:
    """The periods that the `seen` labels of the totals stand for, or None if they are not dates.

    A date stands for the calendar's year, quarter, month or day that holds it, unless its index says otherwise.
    """
    if not is_dated(index := as_years(index)):
        return None
    if isinstance(index, pd.PeriodIndex) and (seen.sum() < 2 or np.diff(index.asi8[seen]).min() == index.freq.n):
        return index[seen]
    times = pd.DatetimeIndex(clock(index))[seen]
    if len(times) < 2:
        raise ValueError("one dated total does not say how long its period is. Label it with a period, such as 2020Q1.")
    months = int(np.gcd.reduce(np.diff(times.year * 12 + times.month)))
    days = np.diff(times.normalize()).min() / np.timedelta64(1, "D")
    if isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, _BEGINS + _ENDS) and index.freq.n == 1:
        own = 12 if isinstance(index.freq, pd.offsets.YearBegin | pd.offsets.YearEnd) else 3
        last = times[0] + pd.DateOffset(months=(own - 1) * isinstance(index.freq, _BEGINS))
        if own == 12 or (months % 12 and last.month % 3):  # A fiscal year or its quarters.
            return times.to_period(f"{_CALENDAR[own]}-{last.month_name()[:3].upper()}")
    code = "D" if days == 1 else _CALENDAR.get(months) if days >= 28 else None
    if code is None or (code == "Y" and times[0].month not in (1, 10, 12)):
        raise ValueError(
            f"the dates of y, such as {label(times[0])} and {label(times[1])}, do not say which periods its values "
            "cover. Label it with periods, as in y.to_period('Y-MAR') for years that end in March, or 'W' for weeks."
        )
    return times.to_period(code)


def index_within(periods: pd.PeriodIndex, to: Any, like: pd.Index) -> pd.Index:
    """The short periods called `to` that fill the long `periods`: their first days, if the index `like` holds dates."""
    if isinstance(to, int | np.integer):
        months = round((periods[0].end_time - periods[0].start_time).days / 30.4) / as_count("to", to, 2)
        to = _CALENDAR.get(months, to)  # type: ignore[call-overload]
    try:
        first, last = periods[0].asfreq(_WORDS.get(to, to), "start"), periods[-1].asfreq(_WORDS.get(to, to), "end")
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f'to must be "quarter", "month", "day" or "hour", got {described(to)}') from None
    check_size(f"to={to!r}", last.ordinal - first.ordinal, 10 * MOST_STEPS, "rows")
    index = pd.period_range(first, last, name=like.name)
    return index.to_timestamp() if isinstance(like, pd.DatetimeIndex) else index


def rows_by_date(periods: pd.PeriodIndex, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row of a regular `index` in each of the `periods`, all of which it must cover."""
    timeline = Timeline(index)
    times = np.concatenate([clock(timeline.preceding(1)), clock(timeline.extended(1).index)])
    first = np.searchsorted(times, clock(periods)) - 1
    last = np.searchsorted(times, clock(periods, "end"), "right") - 2
    if (outside := (first < 0) | (last >= len(index))).any():
        raise ValueError(
            f"x runs from {label(index[0])} to {label(index[-1])}, which does not cover all of {periods[outside][0]}. "
            "Extend x, or leave that period out of y."
        )
    if (last <= first).any():
        raise ValueError(
            f"x must have shorter periods than y, but it has fewer than two rows in {periods[last <= first][0]}"
        )
    return first, last


def rows_by_ratio(seen: np.ndarray, rows: int | None, to: Any) -> tuple[np.ndarray, np.ndarray]:
    """`rows_by_date` for totals and `rows` of x that have no dates, and so start together."""
    if to is None and (rows is None or rows % len(seen) or rows == len(seen)):
        raise ValueError("without dates on both y and x, say how many rows make a period, as in to=4")
    ratio = (rows or 0) // len(seen) if to is None else as_count("to", to, 2)
    first = ratio * np.flatnonzero(seen)
    if rows is not None and rows < first[-1] + ratio:
        raise ValueError(f"x has {rows} rows, but the periods of y need {first[-1] + ratio}")
    return first, first + ratio - 1
