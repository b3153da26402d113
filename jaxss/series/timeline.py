"""The timeline of a series: its rows, their step and season, and the dates that come next."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.limits import MOST_STEPS, check_size
from jaxss.series import spacing
from jaxss.series.frequencies import DAY, Frequency
from jaxss.series.stamps import clock, in_zone, instants, is_dated, label

_NANOSECOND_DAYS = 100_000  # How far from 1970 pandas can count in nanoseconds, with a margin.
_LAST_DAY = np.datetime64("9999-12-31").astype(int)


class Timeline:
    """A `regular` index, with what is needed to go on from it. A part of a timeline keeps the step of the whole.

    Attributes:
        index: the dates, periods, durations or numbers of the rows.
    """

    def __init__(self, index: pd.Index, frequency: Frequency | None = None) -> None:
        self.index = index
        if frequency is not None:
            self.frequency = frequency

    @functools.cached_property
    def frequency(self) -> Frequency:
        """How its dates step. It must be `dated`."""
        return spacing.frequency_of(self.index)

    @property
    def dated(self) -> bool:
        """Whether the rows are dates or periods."""
        return is_dated(self.index)

    @property
    def zone(self) -> Any:
        return getattr(self.index, "tz", None)

    @property
    def season(self) -> int | None:
        """The rows in its usual cycle: 12 if monthly, 4 if quarterly, 7 if daily, and so on."""
        return self.frequency.season if self.dated else None

    @property
    def cycles(self) -> list[float]:
        """The lengths in rows of the calendar's cycles, the shortest first."""
        return self.frequency.cycles if self.dated else []

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice) -> "Timeline":
        return self._with(self.index[rows])

    def _with(self, index: pd.Index) -> "Timeline":
        return Timeline(index, self.frequency if self.dated else None)

    def nominal(self) -> np.ndarray:
        """The `clock` time that each dated row stands for, had no holiday or change of clocks moved it."""
        times = clock(self.index)
        return self.frequency.nominal(times) if self.frequency.local else times

    def extended(self, steps: int) -> "Timeline":
        """With `steps` more rows."""
        index, count = self.index, len(self) + steps
        if isinstance(index, pd.RangeIndex):
            return Timeline(pd.RangeIndex(index.start, index.start + count * index.step, index.step, name=index.name))
        if isinstance(index, pd.PeriodIndex):
            return Timeline(pd.period_range(index[0], periods=count, name=index.name))
        if isinstance(index, pd.TimedeltaIndex):
            return Timeline(
                pd.timedelta_range(index[0], periods=count, freq=index.freq, name=index.name, unit=index.unit)
            )
        if not isinstance(index, pd.DatetimeIndex):
            step = (index[-1] - index[0]) / (len(index) - 1)
            return Timeline(pd.Index(np.r_[index, index[-1] + step * np.arange(1, steps + 1)], name=index.name))
        if not steps:
            return self
        later = self._dates_beyond(steps)
        whole = index.as_unit(later.unit).append(later).rename(index.name)
        return self._with(spacing.with_offset(whole, self.frequency.offset))

    def preceding(self, steps: int) -> pd.Index:
        """The `steps` entries before the first. There must be more rows than that."""
        index = self.index
        if isinstance(index, pd.DatetimeIndex):
            return spacing.with_offset(self._dates_beyond(-steps).rename(index.name), self.frequency.offset)
        return index[:steps] - (steps if isinstance(index, pd.PeriodIndex) else index[steps] - index[0])

    def _dates_beyond(self, steps: int) -> pd.DatetimeIndex:
        frequency, end = self.frequency, self.index[-1:] if steps > 0 else self.index[:1]
        reach = clock(end)[0].astype("M8[D]").astype(int) + steps * frequency.days
        if reach > _LAST_DAY:
            raise ValueError(f"{steps:,} steps after {label(end[0])} would pass the year 9999, where dates end")
        unit = "us" if end.unit == "ns" and abs(reach) + 3 * frequency.days > _NANOSECOND_DAYS else end.unit
        end = end.as_unit(unit)
        zone = self.zone if frequency.local or self.zone is None else "UTC"
        start = (end if zone is None else end.tz_convert(zone).tz_localize(None)).to_numpy()[0]
        if zone is None:
            return pd.DatetimeIndex(frequency.beyond(start, steps)).as_unit(unit)
        # A step that a change of clocks skips altogether falls on the next, so a few more are made.
        spare = 2 * int(np.sign(steps))
        found = in_zone(frequency.beyond(start, steps + spare), zone).tz_convert(self.zone).as_unit(unit).unique()
        return found[found > end[0]][:steps] if steps > 0 else found[found < end[0]][steps:]

    def reaching(self, end: Any, what: str) -> "Timeline":
        """Extended to a row after `end`, which is one of the `instants` if it is dated, and otherwise a label."""

        def last(timeline: Timeline) -> Any:
            return instants(timeline.index[-1:])[0] if self.dated else timeline.index[-1]

        step = self.frequency.days if self.dated else self.extended(1).index[-1] - last(self)
        ahead = float((end - last(self)) / DAY / step if self.dated else (end - last(self)) / step)
        check_size(what, ahead, MOST_STEPS, "steps")
        steps = max(int(ahead), 0) + 2
        while last(longer := self.extended(steps)) <= end:
            steps += steps // 4 + 1
        return longer
