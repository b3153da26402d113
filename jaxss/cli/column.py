"""One series of the file, ready for a model."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxss.cli.wording import Mistake
from jaxss.inference.censored.data import Censored
from jaxss.series import dates
from jaxss.series.data import as_data
from jaxss.series.gaps import doubt_about

_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week"}


@dataclasses.dataclass(frozen=True)
class NamedSeries:
    """A series on an evenly spaced index, from its first value to its last.

    Attributes:
        name: as the file spells it.
        given: the values as the file has them: numbers, or text if some are limits.
        log: whether the model is for the logarithms.
        x: the regressors at those dates, or None.
        future: the regressors in the later rows, where the series is empty.
        fill: the value that the dates without a row were given, if any.
    """

    name: str
    given: pd.Series
    log: bool
    x: pd.DataFrame | None
    future: pd.DataFrame | None
    fill: float | None = None

    @classmethod
    def of(
        cls, values: pd.Series, x: pd.DataFrame, log: bool, fill: float | None = None, long: bool = False
    ) -> "NamedSeries":
        """From a column of what `read` returns, and the columns of its regressors.

        The dates that it skips get the value `fill`. In a `long` table, those are also the dates of the other series.
        """
        if not values.count():
            raise Mistake("it has no values")
        absent = values.isna().to_numpy() & long
        if len(values) > 1:  # One date has no frequency, but may still continue a saved fit.
            try:
                index = dates.regular(values.index, sparse=fill is not None)[0]
            except ValueError:
                if (moved := by_period(values, x)) is None:
                    raise
                values, x = moved
                index = dates.regular(values.index)[0]
            absent = ~index.isin(values.dropna().index if long else values.index)
            values, x = values.reindex(index), x.reindex(index)
        first, last = np.flatnonzero(values.notna())[[0, -1]]
        absent = absent & (np.arange(len(values)) > first) & (np.arange(len(values)) < last)
        if fill is not None and not np.isnan(fill):
            values = values.mask(absent, fill if values.dtype.kind == "f" else repr(fill))
        if fill is None and (
            doubt := doubt_about(values.index[first : last + 1], np.flatnonzero(~absent[first : last + 1]))
        ):
            warnings.warn(doubt, stacklevel=1)
        past, future = (x.iloc[first : last + 1], x.iloc[last + 1 :]) if x.shape[1] else (None, None)
        return cls(str(values.name), values.iloc[first : last + 1], log, past, future, fill)

    @property
    def index(self) -> pd.Index:
        return self.given.index

    @property
    def regressors(self) -> list[str]:
        return [] if self.x is None else list(self.x.columns)

    @property
    def is_censored(self) -> bool:
        return self.given.dtype.kind != "f"

    @functools.cached_property
    def y(self) -> Any:
        """What is modelled: a Series or `Censored`, under a name that says if it is the logarithm."""
        return modelled(self.given.rename(f"log({self.name})" if self.log else self.name), self.log)

    @functools.cached_property
    def typical(self) -> np.ndarray:
        """`y` as plain numbers, in which one value stands for each limit."""
        return as_data(self.y).values[:, 0]


def by_period(
    values: pd.Series, x: pd.DataFrame, grid: pd.Index | None = None
) -> tuple[pd.Series, pd.DataFrame] | None:
    """Samples taken on any day of their period, dated by its first day.

    None unless most years, quarters, months or weeks have one, and none has two. A `grid` says which period it must be.
    """
    if not isinstance(values.index, pd.DatetimeIndex) or not values.count():
        return None
    # Among the rows of a long table, those in which this series is empty belong to the others.
    kept = values.notna() | (x.notna().any(axis=1) & (values.index > values.last_valid_index()))
    values, x = values[kept], x[kept]
    for period, name in _PERIODS.items():
        within = values.index.tz_localize(None).to_period(period)
        suits = np.ptp(within.asi8) < 2 * len(within) if grid is None else _starts_each(grid, period)
        if suits and within.is_unique:
            starts = within.to_timestamp().as_unit(values.index.unit)
            if not starts.equals(values.index):
                warnings.warn(f"its dates fall anywhere in their {name}, and are moved to its first day", stacklevel=1)
            elif grid is not None:
                return None
            return values.set_axis(starts), x.set_axis(starts)
    return None


def _starts_each(grid: pd.Index, period: str) -> bool:
    """Whether `grid` holds the first day of every such period, and no other."""
    if not isinstance(grid, pd.DatetimeIndex) or grid.tz is not None:
        return False
    return list(pd.period_range(grid[0], periods=len(grid), freq=period).to_timestamp()) == list(grid)


def modelled_fill(fill: float | None, log: bool) -> float | None:
    """The value of ``--fill`` as a model takes it."""
    if log and fill is not None and fill <= 0:
        raise Mistake(f"--log needs positive values, so it cannot go with --fill {fill:g}")
    return float(np.log(fill)) if log and fill is not None else fill


def modelled(given: pd.Series, log: bool) -> Any:
    """Numbers or limits as a model takes them, with or without logarithms."""
    y: Any = given if given.dtype.kind == "f" else Censored.from_strings(given)
    if not log:
        return y
    if (bad := np.asarray(y.upper if isinstance(y, Censored) else y) <= 0).any():
        value, when = given[bad].iloc[0], dates.label(given.index[bad][0])
        shown = value if isinstance(value, str) else f"{value:g}"
        raise Mistake(f"--log needs positive values, but it is {shown} at {when}")
    return y.log() if isinstance(y, Censored) else np.log(y)
