"""Evenly spaced indexes: finding the one that a series lies on, and continuing it."""

import datetime
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from jaxss._support.checks import as_count

_LEAST_SHARE = 0.25  # Of the steps between rows, this share must be single ones for the rest to count as gaps.
_MOST_FILLING = 100
_REMEDY = "Put it on an even grid first, with y.asfreq(...) or y.resample(...), or pass the values alone"


def label(value: Any) -> str:
    """An entry of an index, as people write it."""
    midnight = isinstance(value, pd.Timestamp) and value == value.normalize()
    return str(value.date() if midnight else value)


def as_times(index: pd.Index, name: str = "y") -> pd.Index:
    """`index` as dates, periods, durations or numbers, after checking that they rise. Dates in text are parsed."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has an index of several levels; it needs a single one, of dates or numbers")
    if index.hasnans:
        raise ValueError(f"the index of {name} has a missing date, in row {np.argmax(index.isna())}")
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) and index.dtype.kind not in "iuf":
        index = _parsed(index, name)
    if not index.is_unique:
        raise ValueError(f"{name} has duplicate dates: {label(index[index.duplicated()][0])} occurs more than once")
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"the dates of {name} are not in increasing order: {label(index[row + 1])} follows {label(index[row])}. "
            f"Sort them with {name}.sort_index()."
        )
    return index


def _parsed(index: pd.Index, name: str) -> pd.Index:
    entries = list(index)
    try:
        if all(isinstance(entry, int | np.integer) for entry in entries):
            return pd.Index(entries, dtype=np.int64, name=index.name)
        if all(isinstance(entry, datetime.date) for entry in entries):
            return pd.DatetimeIndex(entries, name=index.name)
        if all(isinstance(entry, str) for entry in entries):
            if "Q" in entries[0].upper():
                return pd.PeriodIndex(entries, freq="Q", name=index.name)
            return pd.to_datetime(pd.Index(entries, name=index.name), format="ISO8601")
    except ValueError:
        pass
    raise ValueError(
        f"the index of {name} holds labels such as {entries[0]!r}, which are not numbers or ISO dates. "
        "Convert it with pandas.to_datetime, or pass the values alone."
    )


def regular(index: pd.Index, name: str = "y") -> tuple[pd.Index, np.ndarray | slice]:
    """The evenly spaced index that `index` lies on, and the rows of it that `index` holds. The others are gaps.

    Raises:
        ValueError: if the dates are missing, duplicated, out of order or irregular.
    """
    index = as_times(index, name)
    stepped = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None
    if stepped or isinstance(index, pd.RangeIndex) or not len(index):
        return index, slice(None)
    if isinstance(index, pd.PeriodIndex):
        rows = _rows(np.asarray(index.asi8) // index.freq.n, index, name, step=1)
        return pd.period_range(index[0], periods=rows[-1] + 1, name=index.name), rows
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        if len(index) == 1:
            raise ValueError(f"{name} has a single date, which is too few observations to tell their frequency")
        full, rows = _remembered(index.asi8.tobytes(), index.dtype, name)
        return full.rename(index.name), rows.copy()
    values = index.to_numpy()
    if (values == np.round(values)).all():
        _refuse_coded_dates(values.astype(np.int64), name)
        rows = _rows(values.astype(np.int64), index, name)
        first, step = int(values[0]), int(values[-1] - values[0]) // rows[-1] if len(rows) > 1 else 1
        return pd.RangeIndex(first, int(values[-1]) + 1, step, name=index.name), rows
    steps = np.diff(values) / np.diff(values).min(initial=np.inf)
    counts = np.round(steps).astype(np.int64)
    if len(values) == 1 or (np.abs(steps - counts) > 0.02 * counts).any():
        raise ValueError(f"the index of {name} is irregular: its numbers are not evenly spaced. {_REMEDY}.")
    rows = _rows(np.cumsum([0, *counts]), index, name)
    full = np.linspace(values[0], values[-1], rows[-1] + 1)
    full[rows] = values
    return pd.Index(full, name=index.name), rows


def _refuse_coded_dates(values: np.ndarray, name: str) -> None:
    """Raise for numbers such as 202012 and 202101, between which no rows are missing."""
    if len(values) < 4 or len(set(np.diff(values))) == 1 or not 1000 <= int(str(abs(values[0]))[:4]) <= 2200:
        return
    form, last = None, values % 100
    if values[0] >= 10**7 and values[-1] < 10**8:
        form = "%Y%m%d" if pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce").notna().all() else None
    elif values[0] >= 10**5 and values[-1] < 10**6 and values[0] // 100 < values[-1] // 100:
        form = "%Y%m" if ((last >= 1) & (last <= 12)).all() else None
    if form:
        raise ValueError(
            f"the index of {name} holds dates written as numbers, such as {values[0]}, whose jumps look like gaps. "
            f'Convert it with pandas.to_datetime(index.astype(int).astype(str), format="{form}").'
        )


def _rows(ticks: np.ndarray, index: pd.Index, name: str, step: int | None = None) -> np.ndarray:
    """Each tick's row on the coarsest grid that holds them all."""
    steps = np.diff(ticks)
    if not len(steps):
        return np.zeros(1, np.int64)
    unit = step or np.gcd.reduce(steps)
    if step is None and ((steps == unit).mean() < _LEAST_SHARE or steps.sum() > _MOST_FILLING * unit * len(ticks)):
        usual = np.sort(steps)[len(steps) // 2]
        row = int(np.argmax(np.abs(np.log(steps / usual))))
        raise ValueError(
            f"the dates of {name} are irregular: no frequency fits them all (see the step from {label(index[row])} "
            f"to {label(index[row + 1])}). {_REMEDY}."
        )
    return (ticks - ticks[0]) // unit


def _month_offset(dates: pd.DatetimeIndex, months: int) -> Any:
    """The step of `months` months that lands on all `dates`, if there is one."""
    month = dates[0].month
    families = (
        (offsets.YearBegin, offsets.QuarterBegin, offsets.MonthBegin),
        (offsets.YearEnd, offsets.QuarterEnd, offsets.MonthEnd),
        (offsets.BYearBegin, offsets.BQuarterBegin, offsets.BMonthBegin),
        (offsets.BYearEnd, offsets.BQuarterEnd, offsets.BMonthEnd),
    )
    for family, (yearly, quarterly, monthly) in enumerate(families):
        if all(map(monthly().is_on_offset, dates)):
            if months % 12 == 0:
                return yearly(months // 12, month=month)
            first = (month - 1) % 3 + (10 if family % 2 else 1)
            return quarterly(months // 3, startingMonth=first) if months % 3 == 0 else monthly(months)
    return pd.DateOffset(months=months) if (dates.day == dates[0].day).all() and dates[0].day <= 28 else None


def _calendar_step(index: pd.DatetimeIndex, name: str) -> Any:
    """The step in months, weeks or days between dates that share their time of day."""
    dates = index.tz_localize(None).normalize()
    months = np.asarray(dates.year * 12 + dates.month, np.int64)
    if np.diff(months).all() and (step := _month_offset(dates, int(np.gcd.reduce(np.diff(months))))) is not None:
        _rows(months, index, name)
        return step
    days = dates.to_numpy().astype("datetime64[D]")
    ticks = days.astype(np.int64)
    unit = int(np.gcd.reduce(np.diff(ticks)))
    weekends = (ticks[-1] + 3) // 7 - (ticks[0] + 3) // 7  # Day 0 was a Thursday.
    if unit == 1 and weekends >= 2 and np.is_busday(days).all():
        _rows(np.busday_count(days[0], days), index, name)
        return offsets.BusinessDay()
    _rows(ticks, index, name)
    return offsets.Week(unit // 7, weekday=dates[0].weekday()) if unit % 7 == 0 else offsets.Day(unit)


@functools.lru_cache(maxsize=8)
def _remembered(ticks: bytes, dtype: Any, name: str) -> tuple[pd.Index, np.ndarray]:
    """Finding a frequency takes longer than a small fit, and many series share their dates."""
    stamps = pd.Index(np.frombuffer(ticks, dtype.base))
    return _regular_dates(stamps.tz_localize("UTC").tz_convert(dtype.tz) if hasattr(dtype, "tz") else stamps, name)


def _regular_dates(index: Any, name: str) -> tuple[pd.Index, np.ndarray]:
    clock = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None
    try:
        if clock is not None and (clock - clock.normalize()).nunique() == 1:
            step = _calendar_step(index, name)
        else:
            rows = _rows(index.asi8, index, name)
            step = (index[-1] - index[0]) / rows[-1]
    except ValueError:
        # pandas knows more calendars, such as the third Friday of each month, but only without gaps.
        with warnings.catch_warnings(action="ignore"):  # That its result will change type; either type serves.
            if len(index) < 3 or (step := pd.infer_freq(index)) is None:
                raise
    span = pd.timedelta_range if clock is None else pd.date_range
    full = span(index[0], index[-1], freq=step, unit=index.unit)
    rows = full.get_indexer(index)
    if (rows < 0).any():
        raise ValueError(f"the dates of {name} are irregular, from {label(index[np.argmin(rows)])}. {_REMEDY}.")
    return full, rows


def extended(index: pd.Index, steps: int) -> pd.Index:
    """A `regular` index with `steps` more entries."""
    count = len(index) + steps
    if isinstance(index, pd.RangeIndex):
        return pd.RangeIndex(index.start, index.start + count * index.step, index.step, name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        span = pd.date_range if isinstance(index, pd.DatetimeIndex) else pd.timedelta_range
        return span(index[0], periods=count, freq=index.freq, name=index.name, unit=index.unit)
    step = (index[-1] - index[0]) / (len(index) - 1)
    return pd.Index([*index, *(index[-1] + step * np.arange(1, steps + 1))], name=index.name)


def following(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` entries that follow a `regular` index."""
    return extended(index, steps)[len(index) :]


def rows_of(index: pd.Index, times: pd.Index) -> np.ndarray:
    """The row of each of `times` in `index`, or -1. Dates and periods stand for each other."""
    if isinstance(index, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None).to_period(index.freq)
    elif isinstance(index, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
        index = index.tz_localize(None).to_period(times.freq)
        if not index.is_unique:
            return np.full(len(times), -1)
    elif index.dtype.kind == "f" and times.dtype.kind in "iuf":
        return index.get_indexer(times, method="nearest", tolerance=0.05 * (index[1] - index[0]))
    return index.get_indexer(times)


def is_dated(index: pd.Index) -> bool:
    """Whether `index` holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def row_after(index: pd.Index, when: Any, name: str) -> int:
    """The first row at or after `when`, which is a label, or a row number where it cannot be one."""
    if isinstance(when, int | np.integer) and (index.dtype.kind not in "iuf" or when < 0 <= index[0]):
        return int(when) + (len(index) if when < 0 else 0)
    try:
        return int(index.slice_locs(when, None)[0])
    except (TypeError, ValueError, KeyError):
        raise ValueError(f"{name} must be a date such as {label(index[-1])!r}, got {when!r}") from None


def steps_until(index: pd.Index, when: Any) -> int:
    """How many rows after a dated index it takes to reach `when`. Text such as "2030" stands for all that it covers."""
    ahead = 64
    try:
        while (steps := extended(index[-1:], ahead).slice_locs(None, when)[1] - 1) == ahead:
            ahead *= 4
    except (TypeError, ValueError, KeyError):
        steps = 0
    if steps < 1:
        raise ValueError(f"steps must be a count, or a date after {label(index[-1])}; got {when!r}")
    return int(steps)


def as_steps(index: pd.Index, steps: Any) -> int:
    """The length of a forecast, which is given as a count or as its last date."""
    is_date = isinstance(steps, str | datetime.date | pd.Period) and is_dated(index)
    return steps_until(index, steps) if is_date else as_count("steps", steps)


def continued(index: pd.Index, times: pd.Index, name: str = "y") -> tuple[pd.Index, np.ndarray]:
    """A `regular` index extended to the last of the later `times`, and their rows in it."""
    times, steps = as_times(times, name), len(times)
    while steps <= _MOST_FILLING * (len(index) + len(times)):
        full = extended(index, steps)
        rows = rows_of(full, times)
        if rows[-1] >= 0:
            break
        steps *= 4
    if ((rows >= 0) & (rows < len(index))).any():
        raise ValueError(
            f"the new dates must come after the last one, {label(index[-1])}, but they start at {label(times[0])}"
        )
    if (rows < 0).any() or (np.diff(rows) == 0).any():
        raise ValueError(
            f"{label(times[np.argmin(rows)])} does not continue the dates so far, which run from "
            f"{label(index[0])} to {label(index[-1])} and go on with {label(following(index, 1)[0])}"
        )
    return full[: rows[-1] + 1], rows


def season_length(index: pd.Index) -> int | None:
    """The rows in the usual cycle of a `regular` index: 12 if monthly, 4 if quarterly, 7 if daily, and so on."""
    if not is_dated(index):
        return None
    if isinstance(index.freq, offsets.BusinessDay):
        return 5
    first, second = timestamps(extended(index[:1], 1))
    days = (second - first) / pd.Timedelta(days=1)
    cycles = (27, 34, 12), (58, 64, 6), (88, 95, 4), (180, 186, 2), (6.9, 7.1, 52), (0.95, 1.05, 7)
    usual = [length for least, most, length in cycles if least <= days <= most]
    return usual[0] if usual else round(1 / days) if days <= 0.5 else None


def timestamps(index: pd.Index) -> pd.Index:
    """`index` with the start of each period in place of periods, as matplotlib needs."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
