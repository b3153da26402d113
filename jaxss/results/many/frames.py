"""Taking a wide or long frame apart into series. Series that share their dates share the work on them."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss.inference.censored.data import Censored
from jaxss.series import dates, tables


@dataclasses.dataclass(frozen=True)
class GivenSeries:
    """One series as it was given.

    Attributes:
        values: not yet checked.
        index, rows: its evenly spaced index, and the rows of that which `values` fill.
        x: its regressors, if the frame holds them, with a row for each value.
    """

    values: Any
    index: pd.Index
    rows: np.ndarray
    x: Any = None


@dataclasses.dataclass
class Columns:
    """The `names` of the series, a function `at` that gives each by number, and what their dates are called."""

    names: pd.Index
    at: Callable[[int], GivenSeries]
    date: Hashable
    has_regressors: bool = False

    def __post_init__(self) -> None:
        self.names = self.names.rename("series") if self.names.names == [None] else self.names
        self.date = "date" if self.date is None else self.date


def _grid(times: pd.Index, sparse: bool) -> tuple[pd.Index, np.ndarray]:
    index, rows = dates.regular(times, sparse=sparse)
    return index, np.arange(len(index))[rows]


def _wide(frame: pd.DataFrame | Censored, sparse: bool) -> Columns:
    shape = frame.shape
    names = pd.RangeIndex(shape[1]) if frame.columns is None else frame.columns
    if not names.is_unique:
        raise ValueError(f"the columns of frame must have different names; {names[names.duplicated()][0]!r} repeats")
    index, rows = _grid(pd.RangeIndex(shape[0]) if frame.index is None else frame.index, sparse)
    if isinstance(frame, Censored):
        return Columns(names, lambda i: GivenSeries(frame[:, i], index, rows), index.name)
    plain = np.array([isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in frame.dtypes], bool)
    table, places = (frame if plain.all() else frame.iloc[:, plain]).to_numpy(float).T, np.cumsum(plain) - 1

    def at(i: int) -> GivenSeries:
        return GivenSeries(table[places[i]] if plain[i] else frame.iloc[:, i].to_numpy(), index, rows)

    return Columns(names, at, index.name)


def _apart(series: Mapping[Hashable, Any], sparse: bool) -> Columns:
    values = list(series.values())

    def at(i: int) -> GivenSeries:
        own = tables.dated_by_column(values[i])
        times = getattr(own, "index", None)
        return GivenSeries(own, *_grid(times if isinstance(times, pd.Index) else pd.RangeIndex(len(own)), sparse))

    return Columns(pd.Index(list(series)), at, None)


def listed(names: Any) -> list[Hashable]:
    """One column's name, or a list of them, as a list."""
    return list(names) if isinstance(names, list) else [names]


def rows_by_series(frame: pd.DataFrame, by: Sequence[Hashable], order: Any = None) -> tuple[pd.Index, list[np.ndarray]]:
    """The names in the columns `by` as they first appear, and the rows of each, sorted by `order`."""
    if (missing := frame[list(by)].isna().any(axis=1)).any():
        raise ValueError(f"row {np.argmax(missing)} does not say which series it belongs to: {list(by)} is missing")
    labels = pd.Index(frame[by[0]]) if len(by) == 1 else pd.MultiIndex.from_frame(frame[list(by)])
    codes, names = labels.factorize()
    rows = np.argsort(codes, kind="stable") if order is None else np.lexsort((order, codes))
    return names.set_names(list(by)), np.split(rows, np.cumsum(np.bincount(codes))[:-1])


def in_order(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """The rank of each date in `column`, or -1 if it is missing, and the distinct dates. ISO text sorts as dates do."""
    times = pd.Index(column.to_numpy() if column.dtype == "category" else column)
    try:
        return times.factorize(sort=True)
    except TypeError:  # Dates and text together.
        return times.map(dates.label, na_action="ignore").factorize(sort=True)


def only_counts(index: pd.Index) -> bool:
    """Whether the labels of a long frame are mere row numbers, as pandas gives them, and not dates."""
    return index.dtype.kind in "iu" and index.name is None


def _the_dates(frame: pd.DataFrame, but: Sequence[Hashable]) -> Hashable:
    """The column of `frame` that holds dates, or None if none does."""
    found = tables.date_columns(frame, but)
    if len(found) > 1:
        raise ValueError(f"date must name the column of dates; the choices are {found}")
    return found[0] if found else None


def _long(
    frame: pd.DataFrame, by: list[Hashable], date: Hashable, value: Any, regressors: list[Any], sparse: bool
) -> Columns:
    if isinstance(value, list):
        raise TypeError(f"value must name one column, got {value}. For a model of several, pass a dict of frames.")
    for name in *by, date, value, *regressors:
        if name is not None and name not in frame.columns:
            raise ValueError(f"frame has no column {name!r}; it has {', '.join(map(repr, frame.columns))}")
    date = _the_dates(frame, [*by, value, *regressors]) if date is None else date
    if value is None:
        others = [name for name in frame.columns if name not in (*by, date, *regressors)]
        if len(others) != 1:
            raise ValueError(f"value must name the column of frame to fit; the choices are {others}")
        value = others[0]
    codes, times = (None, None) if date is None else in_order(frame[date])
    names, groups = rows_by_series(frame, by, codes)
    values, x = frame[value].to_numpy(), frame[regressors].to_numpy() if regressors else None

    @functools.cache
    def common() -> tuple[pd.Index, np.ndarray] | None:
        """The grid of all the dates together, if they have one."""
        assert times is not None
        with contextlib.suppress(ValueError):
            return _grid(times.rename(date), sparse)
        return None

    @functools.lru_cache(maxsize=1024)
    def grid(pattern: bytes | int) -> tuple[pd.Index, np.ndarray]:
        if isinstance(pattern, int):
            return _grid(pd.RangeIndex(pattern), sparse)
        if (own := np.frombuffer(pattern, np.intp))[0] < 0:
            raise ValueError(f"a row of y has no date in the column {date!r}")
        assert times is not None
        # A series with few dates may seem to have a longer step than the frame's, or none.
        shared = common() if np.diff(own).all() else None
        if shared is None or not sparse:
            try:
                return _grid(times.take(own).rename(date), sparse)
            except ValueError:
                if shared is None:
                    raise
        return shared[0], shared[1][own]

    def at(i: int) -> GivenSeries:
        rows = groups[i]
        pattern = len(rows) if codes is None else codes[rows].tobytes()
        return GivenSeries(values[rows], *grid(pattern), None if x is None else x[rows])

    return Columns(names, at, date, bool(regressors))


def flat(frame: pd.Series | pd.DataFrame) -> tuple[pd.DataFrame, list[Hashable]]:
    """`frame` with the levels of its index as columns, and their names. Unnamed ones are ``series`` and ``date``."""
    count = frame.index.nlevels
    usual = [*(["series"] if count == 2 else [f"series_{i}" for i in range(count - 1)]), "date"]
    names = [usual[i] if name is None else name for i, name in enumerate(frame.index.names)]
    table = frame.to_frame("y" if frame.name is None else frame.name) if isinstance(frame, pd.Series) else frame
    return table.rename_axis(names).reset_index(), names


def columns_of(frame: Any, by: Any, date: Any, value: Any, regressors: Sequence[Hashable], sparse: bool) -> Columns:
    """The series in `frame`. A long one also holds the columns `regressors`. If `sparse`, most dates may be skipped."""
    frame = tables.as_pandas(frame)
    if isinstance(frame, Mapping) and (by is not None or date is not None):
        frame = tables.as_frame(frame)
    if isinstance(frame, pd.Series | pd.DataFrame) and not frame.size:
        raise ValueError("frame is empty")
    if isinstance(frame, pd.Series | pd.DataFrame) and isinstance(frame.index, pd.MultiIndex):
        frame, levels = flat(frame)
        by = [name for name in levels if name != date][: len(levels) - 1] if by is None else by
        date = [name for name in levels if name not in listed(by)][-1] if date is None else date
    elif by is not None and date is None and isinstance(frame, pd.DataFrame) and not only_counts(frame.index):
        frame, (date,) = flat(frame)
    if by is not None and isinstance(frame, pd.DataFrame):
        return _long(frame, listed(by), date, value, list(regressors), sparse)
    if by is not None or value is not None:
        raise ValueError("a long frame is a DataFrame, and needs `by`, the column that names the series")
    if date is None and isinstance(frame, pd.DataFrame) and only_counts(frame.index):
        date = _the_dates(frame, ())
    if date is not None:
        if date not in getattr(frame, "columns", ()):
            raise ValueError(f"frame has no column {date!r}")
        frame = frame.set_index(date)
    if isinstance(frame, Mapping) and frame:
        return _apart(frame, sparse)
    if isinstance(frame, np.ndarray) and frame.ndim == 2 and frame.size:
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame | Censored) or len(frame.shape) != 2:
        raise TypeError(
            "frame must be a DataFrame with one column for each series, a long one with `by`, or a dict of series; "
            f"got a {type(frame).__name__}. For one series, use fit."
        )
    if isinstance(frame, pd.DataFrame) and not frame.index.is_unique:
        raise ValueError(
            f"frame has duplicate dates: {dates.label(frame.index[frame.index.duplicated()][0])} occurs more than "
            "once. If it is long, name its columns with `by`, `date` and `value`."
        )
    return _wide(frame, sparse)
