"""Quarterly series in a monthly panel. A value may come in any month of its quarter, and then stands in the third."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from jaxss.series.data import Data
from jaxss.series.stamps import clock, label
from jaxss.series.timeline import Timeline


def months_of(index: pd.Index) -> np.ndarray:
    """The month of each row of a monthly index, counted from January 1970."""
    first = Timeline(index).nominal()[0] if isinstance(index, pd.DatetimeIndex) else clock(index)[0]
    return first.astype("M8[M]").astype(int) + np.arange(len(index))


def quarters_of(months: np.ndarray) -> pd.PeriodIndex:
    """The calendar's quarter of each of `months_of`."""
    return pd.PeriodIndex.from_ordinals(months // 3, freq="Q").rename("quarter")


def third_months(data: Data, quarterly: Sequence[str]) -> np.ndarray:
    """Which rows end a quarter. Without dates, the values of the `quarterly` series say so."""
    if Timeline(data.index).dated:
        return months_of(data.index) % 3 == 2
    columns = [i for i, name in enumerate(data.names) if str(name) in quarterly]
    rows, which = np.nonzero(~np.isnan(data.values[:, columns]))
    if len(rows) and (off := (rows - rows[0]) % 3 != 0).any():
        raise ValueError(
            f"y has no dates, so its quarterly values must all lie a multiple of three rows apart. But there is one at "
            f"{label(data.index[rows[0]])}, and {data.names[columns[which[off][0]]]!r} has one at "
            f"{label(data.index[rows[off][0]])}."
        )
    return np.arange(len(data)) % 3 == (rows[0] % 3 if len(rows) else 2)


def in_third_months(data: Data, quarterly: Sequence[str]) -> Data:
    """`data` with each value of the `quarterly` series in the last month of its quarter, which may add rows."""
    if not quarterly:
        return data
    if not (timeline := Timeline(data.index)).dated:
        third_months(data, quarterly)
        return data
    if timeline.frequency.months != 1:
        raise ValueError(
            f"quarterly={list(quarterly)} is for quarterly series among monthly ones, but y is not monthly"
        )
    months, columns = months_of(data.index), [i for i, name in enumerate(data.names) if str(name) in quarterly]
    values = data.values[:, columns]
    which, rows = np.nonzero(~np.isnan(values.T))
    ends = rows + 2 - months[rows] % 3
    if (twice := (np.diff(ends) == 0) & (np.diff(which) == 0) & (np.diff(values[rows, which]) != 0)).any():
        at = twice.argmax()
        raise ValueError(
            f"{data.names[columns[which[at]]]!r} is quarterly, but has different values at "
            f"{label(data.index[rows[at]])} and {label(data.index[rows[at + 1]])}. Keep one value for each quarter."
        )
    if (extra := int(ends.max(initial=0)) + 1 - len(data)) > 0:
        x = jax.tree.map(lambda array: np.full((extra, *array.shape[1:]), np.nan), data.x)
        data = data.appended(np.full((extra, len(data.names)), np.nan), x)

    def moved(array: np.ndarray) -> np.ndarray:
        found, at = array.copy(), np.array(columns)[which]
        found[:, columns] = np.nan
        found[ends, at] = array[rows, at]
        return found

    return dataclasses.replace(data, y=jax.tree.map(moved, data.y))
