"""Finding the even steps that dates or numbers take, where some may be skipped and some dates moved a little."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from jaxss._support.limits import MOST_FILLED_ROWS
from jaxss.series import frequencies
from jaxss.series.frequencies import DAY, LAST_DAY, WORKING_WEEK, DateGrid, EvenGrid, Frequency, MonthGrid, WeekdayGrid
from jaxss.series.stamps import as_times, clock, in_zone, instants, label

CLOSE, FARTHEST = 1 / 7, 1 / 3
"""Most dates must be `CLOSE` to their grid, and none beyond the `FARTHEST`, in shares of its spacing."""

_MOST_DATES = 0.8
_LEAST_SHARE = 0.25  # Of the steps between rows, this share must be single ones for the rest to count as gaps.
_MOST_FILLING = 100
_REMEDY = "Put it on an even grid first, with y.asfreq(...) or y.resample(...), or pass the values alone"
_PARTS_OF_MONTHS = (1, 15), (15, LAST_DAY), (1, 16), (1, 11, 21), (10, 20, LAST_DAY)
_DIVISORS = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])
_ROUND_SECONDS = np.r_[0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, _DIVISORS, 60 * _DIVISORS, 3600 * np.r_[1:5, 6, 8, 12]]


@dataclasses.dataclass(frozen=True)
class _Placing:
    """Dates on a grid: the `rows` that they fill, and how many days they are from it on average."""

    frequency: Frequency
    rows: np.ndarray
    distance: float


def regular(index: pd.Index, name: str = "y", *, sparse: bool = False) -> tuple[pd.Index, np.ndarray | slice]:
    """The evenly spaced index that `index` lies on, and the rows of it that `index` holds. The others are gaps.

    With `sparse`, the dates that are skipped may be most of them.

    Raises:
        ValueError: if the dates are missing, duplicated, out of order or irregular.
    """
    if not len(index) or (isinstance(index, pd.RangeIndex) and index.step > 0) or states_its_step(index):
        return index, slice(None)
    index = as_times(index, name)
    if isinstance(index, pd.PeriodIndex):
        ticks = np.asarray(index.asi8 - index.asi8[0])
        if (ticks % index.freq.n).any() or ticks[-1] // index.freq.n - len(index) > MOST_FILLED_ROWS:
            raise _irregular(index, name)
        rows = ticks // index.freq.n
        full = index if rows[-1] < len(index) else pd.period_range(index[0], periods=rows[-1] + 1, name=index.name)
        return full, rows
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        full, rows, _ = _remembered(index, name, sparse)
        return full.rename(index.name), rows
    return _regular_numbers(index, name, sparse)


def states_its_step(index: pd.Index) -> bool:
    """Whether dates or durations have a `freq` that they rise by."""
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.freq is None or index.freq.n < 1:
        return False
    if getattr(index, "tz", None) is not None and isinstance(index.freq, pd.offsets.Day):
        # pandas 2 keeps "D" when it converts to another zone, where the steps are no longer local days.
        return not (np.diff(clock(index)) % DAY).any()
    return type(index.freq) is not pd.DateOffset or index.is_monotonic_increasing


def frequency_of(index: pd.Index) -> Frequency:
    """That of `regular` dates or periods."""
    if isinstance(index, pd.PeriodIndex) or states_its_step(index):
        return frequencies.of_offset(index.freq)
    return _remembered(index, "y", False)[2]


def with_offset(index: pd.DatetimeIndex, offset: Any) -> pd.DatetimeIndex:
    """`index` with `offset` for its `freq`, if pandas agrees that it steps so."""
    if offset is not None and index.freq is None:
        with contextlib.suppress(Exception):  # Each library of zones has its own errors for a time that is skipped.
            if index.tz is not None and frequencies.of_offset(offset).local:
                index.tz_localize(None).tz_localize(index.tz)  # pandas cannot step over a time that comes twice.
            return pd.DatetimeIndex(index, freq=offset)
    return index


def _irregular(index: pd.Index, name: str) -> ValueError:
    steps = np.diff(index.to_numpy() if index.dtype.kind in "iuf" else index.asi8).astype(float)
    row = int(np.argmax(np.abs(np.log(steps / np.sort(steps)[len(steps) // 2]))))
    return ValueError(
        f"the dates of {name} are irregular: no frequency fits them all (see the step from {label(index[row])} "
        f"to {label(index[row + 1])}). {_REMEDY}."
    )


def _rows(ticks: np.ndarray, sparse: bool) -> np.ndarray | None:
    """Each tick's row on the coarsest grid that holds them all, or None if that would be nearly all gaps."""
    steps = np.diff(ticks)
    if not len(steps):
        return np.zeros(1, np.int64)
    if (steps <= 0).any():
        return None
    stride = np.gcd.reduce(steps)
    rows = (ticks - ticks[0]) // stride
    too_many = rows[-1] > min(_MOST_FILLING * len(ticks), MOST_FILLED_ROWS + len(ticks))
    return None if too_many or ((steps == stride).mean() < _LEAST_SHARE and not sparse) else rows


def _regular_numbers(index: pd.Index, name: str, sparse: bool) -> tuple[pd.Index, np.ndarray]:
    values = index.to_numpy()
    if (values == np.round(values)).all():
        _refuse_coded_dates(values.astype(np.int64), name)
        if (rows := _rows(values.astype(np.int64), sparse)) is None:
            raise _irregular(index, name)
        first, step = int(values[0]), int(values[-1] - values[0]) // rows[-1] if len(rows) > 1 else 1
        return pd.RangeIndex(first, int(values[-1]) + 1, step, name=index.name), rows
    steps = np.diff(values) / np.diff(values).min(initial=np.inf)
    counts = np.round(steps).astype(np.int64)
    if len(values) == 1 or (np.abs(steps - counts) > 0.02 * counts).any():
        raise ValueError(f"the index of {name} is irregular: its numbers are not evenly spaced. {_REMEDY}.")
    if (rows := _rows(np.cumsum([0, *counts]), sparse)) is None:
        raise _irregular(index, name)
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


def _commonest(values: np.ndarray) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def _placed(grid: DateGrid, days: np.ndarray, time: np.timedelta64, exact: bool, sparse: bool) -> _Placing | None:
    """Whole `days` on `grid`, if they are on it or near enough."""
    if exact and (grid.at(grid.nearest(days[:4])) != days[:4]).any():
        return None
    ticks = grid.nearest(days)
    distances = np.abs(grid.at(ticks) - days) / DAY
    if distances.any() and (exact or not _near(distances / grid.days)):
        return None
    if (rows := _rows(ticks, sparse)) is None:
        return None
    frequency = Frequency.along(grid, int((ticks[-1] - ticks[0]) // rows[-1]), time)
    if isinstance(grid, MonthGrid) and len(grid.numbers) > 1 and frequency.stride > 1:
        return None
    return _Placing(frequency, rows, float(distances.mean()))


def _near(shares: np.ndarray) -> bool:
    return bool(shares.max() <= FARTHEST and (shares <= CLOSE + 1e-9).mean() >= _MOST_DATES)


def _nearest(placings: Iterable[_Placing | None]) -> _Placing | None:
    return min(filter(None, placings), key=lambda placing: placing.distance, default=None)


def _by_days(days: np.ndarray, time: np.timedelta64, sparse: bool) -> _Placing | None:
    """The first of the usual grids that holds all the `days`, or else the nearest grid of any kind."""
    numbers = (days - days.astype("M8[M]")).astype(int) + 1
    day, weekdays = int(_commonest(numbers)), (days.astype(int) + 3) % 7  # Day 0 was a Thursday.
    edges = [MonthGrid.of(edge, weekmask=mask) for mask in (None, WORKING_WEEK) for edge in (1, LAST_DAY)]
    weekends = np.ptp((days.astype(int) + 3) // 7)
    working = weekends >= 2 and weekdays.max() < 5 and np.gcd.reduce(np.diff(days).astype(int)) == 1
    daily = WeekdayGrid() if working else EvenGrid.of(days[0], DAY)
    for grid in (*edges, *[MonthGrid.of(day)] * (day <= 28), daily):
        if placing := _placed(grid, days, time, True, sparse):
            return placing
    weekday = int(_commonest(weekdays))
    alone = "".join("01"[i == weekday] for i in range(7))
    grids = [
        EvenGrid.of(days[weekdays == weekday][0], 7 * DAY),
        *edges,
        *(MonthGrid.of(number) for number in (day, int(np.median(numbers)), int(numbers.max()))),
        *(MonthGrid.of(number, weekmask=alone) for number in (1, 8, 15, 22, LAST_DAY)),
        *(MonthGrid.of(*parts) for parts in _PARTS_OF_MONTHS),
    ]
    return _nearest(_placed(grid, days, time, False, sparse) for grid in grids)


def _offsets_from_middle(times: np.ndarray, step: np.timedelta64) -> tuple[np.timedelta64, np.ndarray]:
    """The usual place of `times` within a repeating `step`, and how far each is from it."""
    places = (times - np.datetime64(0, "us")) % step
    angle = np.angle(np.exp(2j * np.pi * (places / step)).mean())
    offsets = (places - step * (angle / (2 * np.pi)) + step // 2) % step
    middle = places[np.argsort(offsets)[len(places) // 2]]
    return middle, (places - middle + step // 2) % step - step // 2


def _by_days_at_any_time(times: np.ndarray, sparse: bool) -> _Placing | None:
    """For times of day that vary. Later rows take that of the last two if they agree, and otherwise the usual one."""
    middle, offsets = _offsets_from_middle(times, DAY.astype("m8[us]"))
    if np.abs(offsets / DAY).max() > FARTHEST:
        return None
    time = middle + offsets[-1] * int(offsets[-1] == offsets[-2])
    days = (times - offsets).astype("M8[D]")
    return _by_days(days + (time // DAY) * DAY, time % DAY, sparse)


def _within_days(index: pd.DatetimeIndex, sparse: bool) -> Iterator[_Placing]:
    """For steps of less than a day, which may follow the time that passes or the local clock."""
    passed = instants(index)
    seconds = max(np.median(np.diff(passed) / np.timedelta64(1, "s")), 1e-6)
    step = np.timedelta64(round(1e6 * _ROUND_SECONDS[np.abs(np.log(_ROUND_SECONDS / seconds)).argmin()]), "us")
    for local in (False, True)[: 1 + (index.tz is not None)]:
        times = clock(index) if local else passed
        middle = _offsets_from_middle(times, step)[0]
        on_the_dot = 0 < min(middle, step - middle) / step < CLOSE and len(np.unique(np.diff(times) % step)) > 3
        grid = EvenGrid.of(np.datetime64(0, "us") + middle * int(not on_the_dot), step)
        ticks = grid.nearest(times)
        distances = np.abs(instants(in_zone(grid.at(ticks), index.tz if local else None)) - passed) / DAY
        if _near(distances / grid.days) and (rows := _rows(ticks, sparse)) is not None:
            stride = int((ticks[-1] - ticks[0]) // rows[-1])
            yield _Placing(Frequency.along(grid, stride, np.timedelta64(0, "us"), local), rows, distances.mean())


def _filled_in(index: pd.DatetimeIndex, placing: _Placing) -> tuple[pd.Index, np.ndarray, Frequency]:
    """`index` with the grid's dates in its gaps."""
    frequency, rows = placing.frequency, placing.rows
    full = index
    if rows[-1] >= len(index):
        first = (clock if frequency.local else instants)(index[:1])[0]
        gaps = np.delete(frequency.beyond(first, int(rows[-1])), rows[1:] - 1)
        added = in_zone(gaps, index.tz if frequency.local or index.tz is None else "UTC")
        added = added if index.tz is None else added.tz_convert(index.tz)
        # Nanoseconds that every date has, as the ends of periods do, are lost on the grid.
        spare = np.timedelta64(int(index[0].nanosecond), "ns").astype(f"m8[{index.unit}]")
        full = index.append(added.as_unit(index.unit) + spare).unique().sort_values()
        rows = full.get_indexer(index)
    if not placing.distance and frequency.local:
        full = with_offset(full, frequencies.pandas_offset(frequency, index[0]))
    return full, rows, frequency if full.freq is None else frequencies.of_offset(full.freq)


def _evenly(index: Any, sparse: bool) -> tuple[pd.Index, np.ndarray, Frequency] | None:
    """For steps of one length in the time that passes."""
    if (rows := _rows(index.asi8, sparse)) is None:
        return None
    step = to_offset((index[-1] - index[0]) / rows[-1])
    step = pd.offsets.Hour(24 * step.n) if isinstance(step, pd.offsets.Day) and index.dtype.kind == "M" else step
    span = pd.date_range if index.dtype.kind == "M" else pd.timedelta_range
    return span(index[0], periods=rows[-1] + 1, freq=step, unit=index.unit), rows, frequencies.of_offset(step)


def _regular_dates(index: pd.DatetimeIndex, sparse: bool) -> tuple[pd.Index, np.ndarray, Frequency] | None:
    times = clock(index)
    days = times.astype("M8[D]")
    time = _commonest(times - days)
    one_time = np.diff(days).all() and (instants(in_zone(days + time, index.tz)) == instants(index)).all()
    if one_time:
        placing = _by_days(days, time, sparse)
    elif found := _evenly(index, sparse):
        return found
    else:
        placing = _by_days_at_any_time(times, sparse) or _nearest(_within_days(index, sparse))
    if placing is not None:
        return _filled_in(index, placing)
    # pandas knows a few more calendars, such as business hours, but only without gaps.
    with warnings.catch_warnings(action="ignore"):  # That its result will change type; either type serves.
        full = with_offset(index, to_offset(pd.infer_freq(index) if len(index) > 2 else None))
    return None if full.freq is None else (full, np.arange(len(full)), frequencies.of_offset(full.freq))


def _remembered(index: Any, name: str, sparse: bool) -> tuple[pd.Index, np.ndarray, Frequency]:
    if len(index) == 1:
        raise ValueError(f"{name} has a single date, which is too few observations to tell their frequency")
    zone = getattr(index, "tz", None)
    if (found := _from_bytes(index.asi8.tobytes(), index.dtype, type(zone).__name__, sparse)) is None:
        raise _irregular(index, name)
    return found


@functools.lru_cache(maxsize=8)
def _from_bytes(ticks: bytes, dtype: Any, _zones: str, sparse: bool) -> tuple[pd.Index, np.ndarray, Frequency] | None:
    """Finding a frequency takes longer than a small fit, and many series share their dates."""
    index = pd.Index(np.frombuffer(ticks, dtype.base))
    index = index.tz_localize("UTC").tz_convert(dtype.tz) if hasattr(dtype, "tz") else index
    find = _regular_dates if isinstance(index, pd.DatetimeIndex) else _evenly
    if found := find(index, False) or (sparse and find(index, True)):
        found[1].flags.writeable = False
        return found
    return None
