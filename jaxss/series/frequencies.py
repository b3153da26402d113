"""The steps that dates take: every hour, every working day, the last Friday of each month, and so on."""

import abc
import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

DAY = np.timedelta64(1, "D")
MONTH = 365.2425 / 12
WORKING_WEEK = "1111100"
LAST_DAY = 31

_YEAR = 365.25
_UNITS = {"week": 7.0, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_ADJECTIVES = {"year": "annual", "day": "daily", "minute": "by the minute", "second": "by the second"}
_USUAL_SEASONS = 2, 3, 4, 6, 12, 13, 26, 52


def _is_whole(number: float) -> bool:
    return number > 0.5 and abs(number - round(number)) < 1e-6


@dataclasses.dataclass(frozen=True)
class DateGrid(abc.ABC):
    """Dates that are numbered by the integers, and are `days` apart on average."""

    days: float

    @abc.abstractmethod
    def at(self, ticks: np.ndarray) -> np.ndarray:
        """The dates of these numbers."""

    def nearest(self, dates: np.ndarray) -> np.ndarray:
        """The number of the nearest one to each of `dates`, or of the earlier of two."""
        guesses = np.round((dates - self.at(np.zeros(1, int))) / DAY / self.days).astype(np.int64)
        around = guesses[:, None] + np.arange(-1, 2)
        return guesses - 1 + np.abs(self.at(around) - dates[:, None]).argmin(1)


@dataclasses.dataclass(frozen=True)
class EvenGrid(DateGrid):
    """Dates one fixed `step` apart."""

    origin: np.datetime64
    step: np.timedelta64

    @classmethod
    def of(cls, origin: np.datetime64, step: np.timedelta64) -> "EvenGrid":
        return cls(float(step / DAY), origin, step)

    def at(self, ticks: np.ndarray) -> np.ndarray:
        return self.origin + ticks * self.step


@dataclasses.dataclass(frozen=True)
class WeekdayGrid(DateGrid):
    """Monday to Friday."""

    days: float = 7 / 5

    def at(self, ticks: np.ndarray) -> np.ndarray:
        wednesday = np.array("1969-12-31", "M8[D]")  # From the middle of a week, no guess is off by more than one.
        return np.busday_offset(wednesday, ticks)


@dataclasses.dataclass(frozen=True)
class MonthGrid(DateGrid):
    """The same days of every month, or its last if it is too short.

    With a `weekmask`, each moves on to the first weekday that is in it; the last day of the month moves back.
    """

    numbers: tuple[int, ...]
    weekmask: str | None

    @classmethod
    def of(cls, *numbers: int, weekmask: str | None = None) -> "MonthGrid":
        return cls(MONTH / len(numbers), numbers, weekmask)

    def at(self, ticks: np.ndarray) -> np.ndarray:
        months, which = np.divmod(ticks, len(self.numbers))
        first, after = (start.astype("M8[M]").astype("M8[D]") for start in (months, months + 1))
        dates = np.minimum(first + (np.array(self.numbers)[which] - 1) * DAY, after - DAY)
        if self.weekmask is None:
            return dates
        return np.busday_offset(dates, 0, "backward" if self.numbers == (LAST_DAY,) else "forward", self.weekmask)


@dataclasses.dataclass(frozen=True)
class Frequency:
    """How the dates of a series step: by one of pandas's offsets, or else along a grid.

    Attributes:
        days: the mean length of a step.
        months: its length in calendar months, if it goes by those, and otherwise 0.
        working: if weekends are left out, the rows in a working day and the working days in a week.
        local: whether it follows the local clock through its changes, rather than the time that passes.
        offset: pandas's name for it, or None.
        grid, stride, time: without an offset, the rows are every `stride`-th date of `grid`, at that time of day.
    """

    days: float
    months: float = 0
    working: tuple[float, int] | None = None
    local: bool = True
    offset: Any = None
    grid: DateGrid | None = None
    stride: int = 1
    time: np.timedelta64 = dataclasses.field(default_factory=lambda: np.timedelta64(0, "us"))

    @classmethod
    def along(cls, grid: DateGrid, stride: int, time: np.timedelta64, local: bool = True) -> "Frequency":
        months = stride / len(grid.numbers) if isinstance(grid, MonthGrid) else 0
        working = (1 / stride, 5) if isinstance(grid, WeekdayGrid) else None
        return cls(grid.days * stride, months, working, local, None, grid, stride, time)

    def nominal(self, times: np.ndarray) -> np.ndarray:
        """The times that these stand for. They differ where a holiday or a change of clocks has moved one."""
        return times if self.grid is None else self.grid.at(self.grid.nearest(times - self.time)) + self.time

    def beyond(self, time: np.datetime64, steps: int) -> np.ndarray:
        """The `steps` times after `time` in order, or those before it if `steps` is negative."""
        if self.grid is not None:
            counts = np.arange(1, steps + 1) if steps > 0 else np.arange(steps, 0)
            return self.grid.at(self.grid.nearest(np.array([time - self.time])) + self.stride * counts) + self.time
        options = {"periods": abs(steps) + 1, "freq": self.offset, "unit": np.datetime_data(time.dtype)[0]}
        if steps > 0:
            return pd.date_range(start=time, **options).to_numpy()[1:]
        return pd.date_range(end=time, **options).to_numpy()[:-1]

    @property
    def unit(self) -> tuple[str, float]:
        """The name and the length in days of the longest usual unit of time that a step is made of."""
        if self.working is not None:
            return ("working day", 1.0) if self.working[0] <= 1 else ("working hour", 1 / 24)
        for name, months in ("year", 12), ("quarter", 3), ("month", 1):
            if _is_whole(self.months / months):
                return name, months * MONTH
        fixed = () if self.months else _UNITS.items()
        return next(((name, days) for name, days in fixed if _is_whole(self.days / days)), ("", self.days))

    def __str__(self) -> str:
        name, days = self.unit
        if not name:
            return f"{1 / self.months:g} times a month" if self.months else f"every {self.days * 86400:g} seconds"
        if self.working is not None:
            return f"by {name}"
        count = round(self.days / days)
        return _ADJECTIVES.get(name, f"{name}ly") if count == 1 else f"every {count} {name}s"

    @property
    def cycles(self) -> list[float]:
        """The lengths in rows of the day, the week and the year, where the steps suit them. The shortest is first."""
        if self.working is not None:
            in_day, in_week = self.working
            if in_day > 1:
                return [round(rows) for rows in (in_day, in_day * in_week) if _is_whole(rows)]
            return [in_week, round(_YEAR * in_week / 7, 2)] if in_day == 1 and in_week > 1 else []
        if self.months:
            return [round(12 / self.months)] if self.months < 12 and _is_whole(12 / self.months) else []
        if self.days < 1:
            return [round(days / self.days) for days in (1, 7) if _is_whole(days / self.days)]
        return [7, _YEAR] if self.days == 1 else [round(_YEAR / self.days, 2)] if self.days < 186 else []

    @property
    def season(self) -> int | None:
        """The shortest of the `cycles` if that is whole, or close to a usual number such as 52 weeks."""
        for cycle in self.cycles[:1]:
            usual = (length for length in _USUAL_SEASONS if abs(cycle / length - 1) < 0.02)
            return cycle if isinstance(cycle, int) else next(usual, None)
        return None


def of_offset(offset: Any) -> Frequency:
    """The frequency of an index that has this `freq`."""
    if isinstance(offset, offsets.Day | offsets.Week):
        return Frequency(offset.n * (7 if isinstance(offset, offsets.Week) else 1), offset=offset)
    if isinstance(offset, offsets.Tick):
        return Frequency(offset.nanos / 86400e9, local=False, offset=offset)
    weekdays = int(offset.calendar.weekmask.sum()) if getattr(offset, "calendar", None) is not None else 5
    if isinstance(offset, offsets.BusinessDay):
        return Frequency(offset.n * 7 / weekdays, working=(1 / offset.n, weekdays), offset=offset)
    if isinstance(offset, offsets.BusinessHour):
        spells = zip(offset.start, offset.end, strict=True)
        hours = sum((end.hour - start.hour + (end.minute - start.minute) / 60) % 24 for start, end in spells)
        return Frequency(offset.n * 7 / weekdays / hours, working=(hours / offset.n, weekdays), offset=offset)
    if isinstance(offset, offsets.SemiMonthBegin | offsets.SemiMonthEnd):
        return Frequency(offset.n * MONTH / 2, offset.n / 2, offset=offset)
    # There are many other kinds, so a few steps are measured. The first only leads onto the offset.
    _, *sample = itertools.accumulate([offset] * 4, initial=pd.Timestamp("2001-01-01").as_unit("us"))
    days = (sample[-1] - sample[0]) / pd.Timedelta(days=1) / 3
    by_months = days > 27 and (type(offset) is not pd.DateOffset or {"months", "years"} & set(offset.kwds))
    months = round(days / MONTH) if by_months else 0
    return Frequency(months * MONTH or days, months, offset=offset)


def pandas_offset(frequency: Frequency, first: pd.Timestamp) -> Any:
    """pandas's name for a frequency along a grid that passes through `first`, or None if it has none."""
    grid, stride = frequency.grid, frequency.stride
    if isinstance(grid, WeekdayGrid):
        return offsets.BusinessDay(stride)
    if not isinstance(grid, MonthGrid):
        days = frequency.days
        if not _is_whole(days):
            return None
        return offsets.Week(round(days) // 7, weekday=first.weekday()) if days % 7 == 0 else offsets.Day(round(days))
    day, *others = grid.numbers
    if others:
        return {(1, 15): offsets.SemiMonthBegin(), (15, LAST_DAY): offsets.SemiMonthEnd()}.get((day, others[0]))
    if grid.weekmask not in (None, WORKING_WEEK):
        if day == LAST_DAY:
            return offsets.LastWeekOfMonth(stride, weekday=first.weekday())
        return offsets.WeekOfMonth(stride, week=day // 7, weekday=first.weekday())
    if day not in (1, LAST_DAY):
        return pd.DateOffset(months=stride) if day <= 28 else None
    business, edge = "B" * (grid.weekmask is not None), "Begin" if day == 1 else "End"
    if stride % 12 == 0:
        return getattr(offsets, f"{business}Year{edge}")(stride // 12, month=first.month)
    if stride % 3 == 0:
        month = (first.month - 1) % 3 + (1 if day == 1 else 10)
        return getattr(offsets, f"{business}Quarter{edge}")(stride // 3, startingMonth=month)
    return getattr(offsets, f"{business}Month{edge}")(stride)
