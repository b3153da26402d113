"""What reports ask of the evenly spaced index of a series. Its `Timeline` gives the answers."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.notices import warn
from jaxss.series import matching
from jaxss.series.spacing import regular
from jaxss.series.stamps import clock, instants, is_dated, label, span_of
from jaxss.series.timeline import Timeline

__all__ = ["is_dated", "label", "regular"]


def extended(index: pd.Index, steps: int) -> pd.Index:
    """A `regular` index with `steps` more entries."""
    return Timeline(index).extended(steps).index


def following(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` entries that follow a `regular` index."""
    return extended(index, steps)[len(index) :]


def rows_of(index: pd.Index, times: pd.Index) -> Any:
    """The row of a `regular` index that each of `times` stands for, or -1."""
    return matching.rows_of(Timeline(index), times)


def row_after(index: pd.Index, when: Any, name: str) -> int:
    """The first row at or after `when`, which is a label, or a row number where it cannot be one."""
    return matching.row_after(Timeline(index), when, name)


def as_steps(index: pd.Index, steps: Any) -> int:
    """The length of a forecast, which is given as a count or as its last date."""
    return matching.as_steps(Timeline(index), steps)


def season_length(index: pd.Index) -> int | None:
    """The rows in the usual cycle of a `regular` index: 12 if monthly, 4 if quarterly, 7 if daily, and so on."""
    return Timeline(index).season


def default_period(index: pd.Index) -> int | None:
    """`season_length`, for a user who gave no period. It warns if holidays put that season out of step."""
    timeline = Timeline(index)
    days = getattr(timeline.frequency.offset, "calendar", None) if timeline.dated else None
    if days is not None and timeline.frequency.working and timeline.season:
        first, last = clock(index[[0, -1]])
        if count := int(((first < days.holidays) & (days.holidays < last)).sum()):
            warn(
                f"The calendar of y leaves out {count} holidays, so its weeks differ in length and a weekly pattern "
                "slips at each. Make them gaps, with y.asfreq and a calendar that has no holidays."
            )
    return timeline.season


def timestamps(index: pd.Index) -> pd.Index:
    """`index` with the start of each period in place of periods, as matplotlib needs."""
    return pd.DatetimeIndex(clock(index), name=index.name) if isinstance(index, pd.PeriodIndex) else index


def is_before(index: pd.Index, when: Any) -> bool:
    """Whether the date or label `when`, whose `row_after` is the first, lies a whole step or more before that row."""
    if isinstance(when, int | np.integer) and (index.dtype.kind not in "iuf" or when < 0 <= index[0]):
        return False
    if not is_dated(index):
        return not isinstance(when, str) and when < index[0]
    return span_of(when, index)[1] <= instants(Timeline(index).preceding(1))[0]
