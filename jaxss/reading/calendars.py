"""Two things that a file seldom states: how it numbers its weeks, and when its clocks change."""

import contextlib
import zoneinfo

import numpy as np
import pandas as pd

from jaxss.reading.errors import ReadError
from jaxss.reading.parts import Column, Options
from jaxss.reading.words import EPIDEMIOLOGICAL, folded

_ISO, _EPIDEMIOLOGICAL = "ISO weeks, which start on Monday", "epidemiological weeks, which start on Sunday"
_DAY, _WEEK = np.timedelta64(1, "D"), np.timedelta64(7, "D")


def week_starts(years: np.ndarray, weeks: np.ndarray, column: Column, options: Options) -> np.ndarray:
    """The first day of each week. Both kinds start with the week of 4 January, but have 53 in different years."""

    def first_week(years: np.ndarray, calendar: str) -> np.ndarray:
        fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3 * _DAY
        return fourth - (fourth.astype(int) + (3 if calendar == _ISO else 4)) % 7 * _DAY  # 1970 began on a Thursday.

    calendars = [_EPIDEMIOLOGICAL, _ISO] if EPIDEMIOLOGICAL.search(folded(column.label)) else [_ISO, _EPIDEMIOLOGICAL]
    starts = {calendar: first_week(years, calendar) + (weeks - 1) * _WEEK for calendar in calendars}
    beyond = {calendar: days >= first_week(years + 1, calendar) for calendar, days in starts.items()}
    calendar, row = min(calendars, key=lambda calendar: beyond[calendar].any()), beyond[calendars[0]].argmax()
    if beyond[calendar].any():
        raise ReadError(f"{column.at(row)} is not a week of {years[row]}")
    if calendar != calendars[0]:
        options.warn(f"{column.at(row)} is a week of {years[row]} only in {calendar}, so those are used")
    days = starts[calendar]
    skips = (weeks == 1) & np.isin(days - 2 * _WEEK, days[weeks == 52]) & ~np.isin(days - _WEEK, days)
    for row in np.flatnonzero(skips & (days - first_week(years - 1, calendar) > 52 * _WEEK))[:1]:
        hint = ". If they are epidemiological weeks, head the column 'epiweek'" * (calendar == _ISO)
        options.warn(f"{column.at(row)} follows week 52, but {years[row] - 1} has 53 {calendar}, so one is a gap{hint}")
    return days


def on_one_clock(index: pd.Index, again: np.ndarray) -> pd.DatetimeIndex | None:
    """Local times as if the clocks had never changed, if some zone puts them back just where the times repeat.

    Args:
        again: which rows repeat the time of an earlier row of their series.
    """
    if not isinstance(index, pd.DatetimeIndex) or index.tz or not 1900 < index[again][0].year < 2200:
        return None
    if len(times := index.unique().sort_values()) < 2 or (times[1:] - times[:-1]).min() > pd.Timedelta("1h"):
        return None
    summer, found = ~again if index[0] <= index[-1] else again | ~index.isin(index[again]), []
    names = sorted(name for name in zoneinfo.available_timezones() if "/" in name)
    for lag in pd.Timedelta(0), pd.Timedelta("1s"):  # An hour may be labelled by its end.
        first = (index[again][0] - lag).to_pydatetime()
        for name in names:
            local = first.replace(tzinfo=zoneinfo.ZoneInfo(name))
            if local.utcoffset() == local.replace(fold=1).utcoffset():
                continue
            with contextlib.suppress(KeyError, ValueError):  # pandas may not know the zone, or reach the year.
                true = (index - lag).tz_localize(name, ambiguous=summer, nonexistent="NaT").tz_convert(None)
                unsure = (index[again] - lag).tz_localize(name, ambiguous="NaT", nonexistent="NaT")
                if unsure.isna().all() and not true.hasnans:
                    found.append(true + (index.min() - true.min()))
    # Zones that agree on the autumn may not on the spring. The right one leaves no gap there.
    return min(found, key=lambda true: true.max(), default=None)
