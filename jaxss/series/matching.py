"""Finding the rows of a timeline that other dates stand for, however they are written."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.hints import described
from jaxss._support.limits import as_horizon
from jaxss.series import frequencies, spacing
from jaxss.series.frequencies import DAY
from jaxss.series.stamps import DATE_TYPES, as_times, clock, in_zone, instants, is_dated, label, span_of
from jaxss.series.timeline import Timeline

_HOUR = np.timedelta64(1, "h")
_END_OF_MONTH = 22  # From this day on, a date marks the end of a period. Holidays move a month's last day this far.
_OTHER_STEP = 0.7


def as_years(index: pd.Index) -> pd.Index:
    """Whole numbers that look like years as annual periods, and any other `index` as it is."""
    if index.dtype.kind in "iu" and len(index) and index.min() >= 1000 and index.max() <= 2500:
        return pd.PeriodIndex.from_ordinals(index.to_numpy(np.int64) - 1970, freq="Y", name=index.name)
    return index


def comparable(timeline: Timeline, times: pd.Index) -> tuple[Timeline, pd.Index] | None:
    """The two with years for numbers if the other is dated, or None if one is dated and the other only counts rows."""
    if timeline.dated == is_dated(times):
        return timeline, times
    if timeline.dated:
        years = as_years(times)
        return (timeline, years) if is_dated(years) and timeline.frequency.unit[0] == "year" else None
    years = as_years(timeline.index)
    apart = np.diff(np.sort(clock(times))) / DAY
    return (Timeline(years), times) if is_dated(years) and not (apart < 300).any() else None


def _first_months(times: np.ndarray, length: int) -> np.ndarray:
    """The first month of the period of `length` months that each of `times` is a name for.

    A period is dated by its start or its end. A calendar one may also be dated in its last month, and a quarter in
    its middle.
    """
    months = times.astype("M8[M]")
    days, months = (times - months) // DAY + 1, months.astype(np.int64)
    place = months % length
    in_calendar = (12 % length == 0) & (place == length - 1)
    in_calendar |= (length == 3) & (place == 1) & (days > 7) & (days < _END_OF_MONTH)
    return np.where(in_calendar, months - place, np.where(days >= _END_OF_MONTH, months - length + 1, months))


def _period_starts(timeline: Timeline) -> np.ndarray | None:
    """The `clock` time at which each row's months or day begin, or None if the rows are not such periods."""
    frequency = timeline.frequency
    if frequency.months >= 1 and frequency.months % 1 == 0:
        months = int(frequency.months)
        last = _first_months(timeline[-1:].nominal(), months)[0]
        return (last + months * np.arange(1 - len(timeline), 1)).astype("M8[M]").astype("M8[us]")
    return timeline.nominal().astype("M8[D]").astype("M8[us]") if frequency.unit[1] >= 1 else None


def _nearest(rows: np.ndarray, times: np.ndarray, reach: Any) -> np.ndarray:
    """The place of each of `times` among the rising `rows`, or -1 if none is within `reach`."""
    after = np.searchsorted(rows, times).clip(0, len(rows) - 1)
    before = (after - 1).clip(0)
    found = np.where(np.abs(rows[before] - times) < np.abs(rows[after] - times), before, after)
    return np.where(np.abs(rows[found] - times) <= reach, found, -1)


def _rows_of_periods(timeline: Timeline, periods: pd.PeriodIndex) -> np.ndarray:
    starts, ends = clock(periods), clock(periods, "end")
    if isinstance(timeline.index, pd.PeriodIndex):
        rows = _nearest(clock(timeline.index), starts, 0 * DAY)
        return np.where(clock(timeline.index, "end")[rows] == ends, rows, -1)
    times = timeline.nominal()
    first, after = np.searchsorted(times, starts), np.searchsorted(times, ends, "right")
    return np.where(after == first + 1, first, -1)


def _rows_of_dates(timeline: Timeline, dates: pd.DatetimeIndex) -> np.ndarray:
    index, frequency, times = timeline.index, timeline.frequency, clock(dates)
    if isinstance(index, pd.PeriodIndex):
        rows = np.searchsorted(clock(index), times, "right") - 1
        return np.where(times <= clock(index, "end")[rows], rows, -1)
    same_kind = (timeline.zone is None) == (dates.tz is None)
    rows = _nearest(instants(index), instants(dates), 0 * DAY) if same_kind else np.full(len(dates), -1)
    if (rows >= 0).all():
        return rows
    if (starts := _period_starts(timeline)) is None:
        if not same_kind:
            raise ValueError(
                f"times with a zone cannot be matched to times without one, as {label(dates[0])} to "
                f"{label(index[0])}. Give both a zone, with tz_localize."
            )
        share = spacing.CLOSE if frequency.grid is None else spacing.FARTHEST
        reach = np.timedelta64(round(share * min(frequency.days, frequency.unit[1]) * 86400e6), "us")
        return _nearest(instants(index), instants(dates), reach)
    # Midnight names a day wherever it is. Any other time is a moment, which has its day in the timeline's zone.
    if same_kind and dates.tz is not None and (times != times.astype("M8[D]")).any():
        times = clock(dates.tz_convert(timeline.zone))
    nominal = timeline.nominal()
    shifted = _nearest(nominal, times, _HOUR)
    rows = np.where((rows < 0) & ((nominal[shifted] - times) % _HOUR == 0 * DAY), shifted, rows)
    days, moved = times.astype("M8[D]"), 0
    if frequency.months >= 1 and frequency.months % 1 == 0:
        days = _first_months(times, int(frequency.months)).astype("M8[M]")
    elif frequency.unit[1] >= 7:
        # A holiday moves a date now and then. Weeks that are all dated by another weekday may be other weeks.
        near, same = (_nearest(starts, days, most * DAY) >= 0 for most in (2, 0))
        moved = 2 * int(near.sum() <= 2 or 2 * same.sum() > near.sum())
    return np.where(rows < 0, _nearest(starts, days.astype("M8[us]"), moved * DAY), rows)


def rows_of(timeline: Timeline, times: pd.Index) -> np.ndarray:
    """The row that each of `times` stands for, or -1. A month is found by its period or by any of its days."""
    if not len(times) or (pair := comparable(timeline, times)) is None:
        return np.full(len(times), -1)
    timeline, times = pair
    index = timeline.index
    if timeline.dated:
        return (_rows_of_periods if isinstance(times, pd.PeriodIndex) else _rows_of_dates)(timeline, times)
    if index.dtype.kind == "f" and times.dtype.kind in "iuf":
        step = index[1] - index[0] if len(index) > 1 else 0.02
        return _nearest(index.to_numpy(), times.to_numpy(float), 0.05 * step)
    return index.get_indexer(times)


def _usual_step(times: pd.Index) -> float | None:
    """In days. That of a single month or quarter is its length."""
    if len(times) > 1:
        return float(np.median(np.diff(np.sort(instants(times))) / DAY))
    own = frequencies.of_offset(times.freq) if isinstance(times, pd.PeriodIndex) and len(times) else None
    return own.days if own is not None and own.months else None


def check_same_frequency(timeline: Timeline, times: pd.Index, name: str, other: str, *, coarser: bool) -> None:
    """Raise if `times` are closer than the rows' unit of time, or with `coarser` if they are further apart."""
    if not (timeline.dated and is_dated(times)) or (step := _usual_step(times)) is None:
        return
    ours = timeline.frequency
    if not (ours.days < _OTHER_STEP * step if coarser else step < _OTHER_STEP * ours.unit[1]):
        return
    theirs: Any = f"dated every {step:.3g} days or so"
    with contextlib.suppress(ValueError):
        theirs = spacing.frequency_of(times.sort_values())
    remedy = f"{name}.reindex(y.index, method='ffill')" if coarser else f"{name}.resample(...).mean()"
    raise ValueError(
        f"{name} is {theirs}, but {other} is {ours}. Give it one row for each date of y, as with {remedy}"
        + ("." if coarser else f", or {name}.reindex(y.index) for its values on those very dates.")
    )


def _span(timeline: Timeline, when: Any) -> tuple[Timeline, Any, Any]:
    """The timeline with years for numbers, and the first and last of the `instants` that `when` covers."""
    if not timeline.dated and not (timeline := Timeline(as_years(timeline.index))).dated:
        raise ValueError("the rows have no dates")
    return timeline, *span_of(when, timeline.index)


def _starts(timeline: Timeline) -> np.ndarray:
    """The one of the `instants` at which each row's period begins."""
    starts = None if isinstance(timeline.index, pd.PeriodIndex) else _period_starts(timeline)
    return instants(timeline.index if starts is None else in_zone(starts, timeline.zone))


def row_after(timeline: Timeline, when: Any, name: str) -> int:
    """The first row at or after `when`, which is a label, or a row number where it cannot be one."""
    index = timeline.index
    is_number = isinstance(when, int | np.integer) and not isinstance(when, np.timedelta64)
    if is_number and (index.dtype.kind not in "iuf" or when < 0 <= index[0]):
        return int(when) + (len(index) if when < 0 else 0)
    try:
        if not timeline.dated and (index.dtype.kind == "m" or not isinstance(when, (str, *DATE_TYPES))):
            return int(index.slice_locs(when, None)[0])
        timeline, first, last = _span(timeline, when)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise ValueError(f"{name} must be a date such as {label(index[-1])!r}, got {described(when)}") from None
    times = instants(timeline.index)
    if isinstance(timeline.index, pd.PeriodIndex):
        return int(np.searchsorted(clock(timeline.index, "end"), first))
    row = int(np.searchsorted(times, first))
    if row and timeline.frequency.months >= 1 and not (row < len(times) and times[row] <= last):
        following = _starts(timeline.extended(1))[row]
        return row - int(following - DAY <= last < following)  # The last day of a period is a name for it.
    return row


def is_date(steps: Any) -> bool:
    """Whether the length of a forecast is given as its last date."""
    return isinstance(steps, (str, *DATE_TYPES))


def as_steps(timeline: Timeline, steps: Any) -> int:
    """The length of a forecast, which is given as a count or as its last date. "2030" stands for all that it covers."""
    if not is_date(steps) or not is_dated(as_years(timeline.index)):
        return as_horizon(steps)
    wrong = ValueError(f"steps must be a count, or a date after {label(timeline.index[-1])}; got {described(steps)}")
    try:
        dated, first, last = _span(timeline, steps)
    except (TypeError, ValueError, OverflowError):
        raise wrong from None
    if dated is not timeline:
        count = (int(last.astype("M8[Y]").astype(int)) + 1970 - timeline.index[-1]) // timeline.index.step
    else:
        ahead = timeline[-1:].reaching(last, f"a forecast to {steps}")
        times = instants(ahead.index)
        row = int(np.searchsorted(times, last, "right"))
        count = row - 1 + int(not (row and times[row - 1] >= first) and _starts(ahead)[row] <= first)
    if count < 1:
        raise wrong
    return int(count)


def continued(timeline: Timeline, times: pd.Index, name: str = "y") -> tuple[Timeline, np.ndarray]:
    """The timeline extended to the last of the later `times`, and their rows in it."""
    times, index = as_times(times, name), timeline.index
    check_same_frequency(timeline, times, name, "the fitted series", coarser=False)
    full, pair = timeline, comparable(timeline, times)
    if pair is not None and timeline.dated:
        end = clock(pair[1][-1:], "end")[0] + 2 * DAY * int(timeline.zone is not None)  # Whatever its zone.
        end = instants(times[-1:])[0] if timeline.zone is not None and getattr(times, "tz", None) else end
        full = timeline.reaching(end, f"the jump to {label(times[-1])}")
    elif pair is not None and (index.dtype.kind == "m") == (times.dtype.kind == "m"):
        full = timeline.reaching(times[-1].year if is_dated(times) else times[-1], f"the jump to {label(times[-1])}")
    rows = rows_of(full, times)
    if ((rows >= 0) & (rows < len(index))).any():
        raise ValueError(
            f"the new dates must come after the last one, {label(index[-1])}, but they start at {label(times[0])}"
        )
    if (wrong := (rows < 0) | (np.diff(rows, prepend=-2) == 0)).any():
        raise ValueError(
            f"{label(times[np.argmax(wrong)])} does not continue the dates so far, which run from "
            f"{label(index[0])} to {label(index[-1])} and go on with {label(timeline.extended(1).index[-1])}"
        )
    return _with_own_dates(full[: rows[-1] + 1], rows, times), rows


def _with_own_dates(timeline: Timeline, rows: np.ndarray, times: pd.Index) -> Timeline:
    """With `times` in their `rows` if they are only moved a little, as by a holiday, and the step stays plain."""
    index = timeline.index
    if not (isinstance(index, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex)):
        return timeline
    if (index.tz is None) != (times.tz is None):
        return timeline
    moves = np.abs(instants(times) - instants(index[rows])) / DAY
    ours, theirs = clock(index[rows]), clock(times if index.tz is None else times.tz_convert(index.tz))
    ends_day = (theirs - theirs.astype("M8[D]") - (ours - ours.astype("M8[D]")) > DAY - _HOUR).any()  # As 23:59:59.
    if (
        moves.any()
        and not ends_day
        and moves.max() <= spacing.FARTHEST * min(timeline.frequency.unit[1], frequencies.MONTH)
    ):
        with contextlib.suppress(ValueError):
            own = (times if index.tz is None else times.tz_convert(index.tz)).as_unit(index.unit)
            moved = index.delete(rows).append(own).sort_values().rename(index.name)
            full = Timeline(spacing.regular(moved)[0])
            if len(full) == len(index) and str(full.frequency) == str(timeline.frequency):
                return full
    return timeline
