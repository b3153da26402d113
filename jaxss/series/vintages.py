"""A later or earlier release of the same data, and the row that a date stands for."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.hints import described
from jaxss.models.base import numbered_series
from jaxss.series import matching, tables
from jaxss.series.data import Data, assembled, unpacked
from jaxss.series.quarters import in_third_months
from jaxss.series.regressors import NeededRows, check_known
from jaxss.series.spacing import regular
from jaxss.series.stamps import as_times, in_zone, instants, label, span_of
from jaxss.series.timeline import Timeline


def check_same_series(ours: Sequence[Any], theirs: Sequence[Any], what: str) -> None:
    """Raise unless `what` has the series of the fit, in any order."""
    faults = {"lacks": [name for name in ours if name not in theirs], "adds": [n for n in theirs if n not in ours]}
    if said := " and ".join(f"{verb} {', '.join(map(repr, names))}" for verb, names in faults.items() if names):
        raise ValueError(
            f"{what} must have the series of the fit, but it {said}. A series without values is a column of NaN."
        )


def _unpacked(data: Data, y: Any) -> tuple[Any, pd.Index | None]:
    """The arrays of a vintage with its series in the order of `data`, and its labels if it has any."""
    y = tables.dated_by_column(tables.as_frame(y) if isinstance(y, Mapping) else tables.as_pandas(y))
    columns, count = getattr(y, "columns", None), len(data.names)
    if columns is not None and data.names != numbered_series(count) and not tables.counts_rows(pd.Index(columns)):
        check_same_series(data.names, [c for c in columns if c != data.index.name or c in data.names], "the vintage")
    y, times, names = unpacked(data._as_before(y), count)
    if len(names) != count:
        raise ValueError(f"the vintage has {len(names)} series, but the model was fitted to {count}")
    if count == 1 and all(isinstance(name, str) and name != "y" for name in names + data.names):
        check_same_series(data.names, names, "the vintage")
    only_counts = times is not None and tables.counts_rows(times) and not tables.counts_rows(data.index)
    return y, None if times is None or only_counts else as_times(times, "the vintage")


def _placed(timeline: Timeline, times: pd.Index) -> tuple[Timeline, Any, bool]:
    """The rows of the result, those of them that `times` are, and whether these reach back to the first."""
    matching.check_same_frequency(timeline, times, "the vintage", "the fitted series", coarser=False)
    rows = matching.rows_of(timeline, times)
    known = int(np.flatnonzero(rows >= 0).max(initial=-1)) + 1
    if known and rows[0] < 0:
        index, own = regular(times, "the vintage")
        if matching.rows_of(Timeline(index), timeline.index[:1])[0] >= 0:
            return Timeline(index), own, True
        raise ValueError(f"the vintage starts at {label(times[0])}, which is not in step with the fitted series")
    if (wrong := (rows[:known] < 0) | (np.diff(rows[:known], prepend=-2) == 0)).any():
        raise ValueError(f"{label(times[wrong.argmax()])} in the vintage is not in step with the fitted series")
    if known < len(times):
        timeline, rows[known:] = matching.continued(timeline, times[known:], "the vintage")
    return timeline[: rows[-1] + 1] if rows[0] == 0 else timeline, rows, rows[0] == 0


def revised(data: Data, y: Any, x: Any, quarterly: Sequence[str]) -> Data:
    """`data` as they stand in the vintage `y`. One that starts later replaces only its own rows."""
    (y, times), timeline = _unpacked(data, y), Timeline(data.index)
    if times is None:
        count = len(jax.tree.leaves(y)[0])
        if count < len(data):
            raise ValueError(
                f"the vintage has {count} rows and no dates, but the data have {len(data)}. Give it dates or every "
                "row, or use append if its rows are new."
            )
        timeline, rows, is_whole = timeline.extended(count - len(data)), slice(None), True
    else:
        timeline, rows, is_whole = _placed(timeline, times)
    needed, bare = NeededRows(timeline, rows, times is not None), dataclasses.replace(data, x=None, regressors=None)
    like = bare if x is None else data
    new = in_third_months(assembled(y, x, needed, data.names, like.regressors, data.fill, like), quarterly)
    if is_whole and data.x is None:
        return dataclasses.replace(new, regressors=data.regressors)
    before, listed = matching.rows_of(Timeline(data.index), new.index), np.isin(np.arange(len(new)), needed.numbers)

    def merged(both: np.ndarray, old_rows: np.ndarray) -> np.ndarray:
        """From the old array with the new one after it."""
        found, kept = both[len(data) :].copy(), old_rows & (before >= 0)
        is_given = ~np.isnan(found[kept]) & (data.fill is None)
        found[kept] = np.where(is_given, found[kept], both[before[kept]])
        return found

    none = jax.tree.map(lambda array: np.full((len(new), *array.shape[1:]), np.nan), data.x)
    both = data._joined(new.y, none if x is None else new.x, new.index)
    y = new.y if is_whole else jax.tree.map(lambda array: merged(array, ~listed), both.y)
    new = dataclasses.replace(both, y=y, x=jax.tree.map(lambda array: merged(array, ~listed | (x is None)), both.x))
    check_known(new.x, new.regressors, new.index, ~np.isnan(new.values).all(1), "Pass the vintage's regressors as x.")
    return new


def is_start_of(earlier: Data, later: Data) -> bool:
    """Whether the `later` data only add rows."""
    leaves = [jax.tree.leaves((data.y, data.x)) for data in (earlier, later.head(len(earlier)))]
    if len(leaves[0]) != len(leaves[1]) or not earlier.index.equals(later.index[: len(earlier)]):
        return False
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*leaves, strict=True))


def span(index: pd.Index, when: Any, name: str) -> tuple[np.datetime64, np.datetime64]:
    """`span_of`, for the argument of this `name`. A whole number is a year."""
    try:
        return span_of(str(when) if isinstance(when, int | np.integer) else when, index)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a date such as {label(index[-1])!r}, got {described(when)}") from None


def row_named(index: pd.Index, when: Any, name: str) -> int:
    """The one row that `when` stands for, which may lie after the last."""
    timeline = Timeline(index)
    if timeline.dated:
        first, last = span(index, when, name)
        timeline = timeline.reaching(last, f"{name}={when!r}")
        times = instants(timeline.index)
        rows = np.flatnonzero((times >= first) & (times <= last))
        if len(rows) > 1:
            raise ValueError(
                f"{name}={when!r} covers {len(rows)} rows. Name one, such as {label(timeline.index[rows[-1]])!r}."
            )
        moment = pd.DatetimeIndex([first]) if timeline.zone is None else in_zone(np.array([first]), "UTC")
        row = rows[0] if len(rows) else matching.rows_of(timeline, moment)[0]
    else:
        try:
            value = pd.Timedelta(when) if index.dtype.kind == "m" else float(when)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a label such as {label(index[-1])}, got {described(when)}") from None
        row = matching.rows_of(timeline.reaching(value, f"{name}={when!r}"), pd.Index([value]))[0]
    if row < 0:
        raise ValueError(f"{name}={when!r} is not among the rows, which start at {label(index[0])}")
    return int(row)
