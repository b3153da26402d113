"""The gate for all data: a series on an evenly spaced index, with its regressors, matched by date and by name."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.text import has_limits
from jaxss.linear.observations import Observations
from jaxss.models.base import numbered_series
from jaxss.series import gaps, matching, tables
from jaxss.series.regressors import ColumnNames, NeededRows, aligned, as_floats, check_known, column_names
from jaxss.series.spacing import regular
from jaxss.series.stamps import is_dated, label
from jaxss.series.timeline import Timeline


@dataclasses.dataclass(frozen=True)
class Data:
    """What a model is fitted to.

    Attributes:
        y: float64 (n,) or (n, p) with NaN in the gaps, or `Observations` whose leaves are such arrays.
        x: None, or arrays with n rows, which may be NaN where y is missing.
        index: the n evenly spaced dates or numbers.
        names: those of the p series.
        regressors: the names of the columns of `x`, or None if the model takes `x` as it comes.
        columns: if it takes `x` as it comes, the names that its columns had.
        fill: what stands in the rows of skipped dates, or None if the user did not say and they are gaps.
    """

    y: Any
    x: Any
    index: pd.Index
    names: tuple[Hashable, ...]
    regressors: tuple[str, ...] | None
    columns: ColumnNames = ()
    fill: float | None = None

    def __len__(self) -> int:
        return len(self.index)

    @property
    def values(self) -> np.ndarray:
        """(n, p) plain values, with NaN in the gaps."""
        return plain_values(self.y).reshape(len(self), -1)

    def how_to_pick_one(self) -> str:
        """Advice for someone who passed several series where one is needed."""
        if self.names == numbered_series(len(self.names)):
            return "Time runs down the rows: pick one column, as in y[:, 0]."
        undated = "" if is_dated(self.index) else " If a column holds the dates, make it the index."
        return f"Pick one column, as in y[{self.names[-1]!r}].{undated}"

    def named_by(self, model: Any) -> Self:
        """The same data, with the names that `model` has for its series if they came without any."""
        unnamed = model.series_names and self.names == numbered_series(len(self.names))
        return dataclasses.replace(self, names=model.series_names) if unnamed else self

    def head(self, rows: int) -> Self:
        """The first `rows` rows."""
        y, x = jax.tree.map(lambda array: array[:rows], (self.y, self.x))
        return dataclasses.replace(self, y=y, x=x, index=self.index[:rows])

    def appended(self, y: Any, x: Any) -> Self:
        """With later rows added. Undated ones follow at once; dated ones may leave a gap."""
        if np.isscalar(y) or (isinstance(y, Censored) and not y.shape):
            y = y[None] if isinstance(y, Censored) else [y]
        given, (y, times, names) = y, unpacked(self._as_before(y), len(self.names))
        if len(names) != len(self.names):
            raise ValueError(f"y has {len(names)} series, but the model was fitted to {len(self.names)}")
        if len(names) == 1 and names != self.names and all(isinstance(n, str) and n != "y" for n in names + self.names):
            warn(f"y is called {names[0]!r}, and is added to the series {self.names[0]!r}. If it is that, rename it.")
        timeline = Timeline(self.index)
        rows: Any = slice(None)
        # Labels from 0 only count the new rows, unless they may be those of the rows so far.
        may_repeat = (
            isinstance(given, tables.PANDAS | Censored) and self.index.dtype.kind in "iuf" and self.index[0] <= 0
        )
        if times is None or (tables.counts_rows(times) and not (may_repeat and len(given) == len(times))):
            timeline = timeline.extended(len(jax.tree.leaves(y)[0]))
        else:
            timeline, found = matching.continued(timeline, times)
            rows = found - len(self)
            if self.fill is None and (doubt := gaps.doubt_about(timeline.index[len(self) - 1 :], np.r_[0, rows + 1])):
                warn(doubt.replace(" pass fill=", " fit with fill="))
        new = assembled(y, x, NeededRows(timeline[len(self) :], rows), self.names, self.regressors, self.fill, self)
        return self._joined(new.y, new.x, timeline.index)

    def _as_before(self, y: Any) -> Any:
        """Later values with their series in the order of the fit."""
        if isinstance(y, Censored) and y.columns is not None:
            return Censored(*(self._as_before(pd.DataFrame(a, y.index, y.columns)) for a in (y.lower, y.upper)))
        y, several = tables.as_frame(y) if isinstance(y, Mapping) else tables.as_pandas(y), len(self.names) > 1
        if isinstance(y, pd.Series) and not tables.has_dates(y.index):
            by_name = set(self.names) <= set(y.index) and (several or y.index.dtype.kind not in "iuf")
            y = tables.as_row(y, self.index) if by_name or (several and len(y) == len(self.names)) else y
        if not isinstance(y, pd.DataFrame):
            return y
        if self.index.name in y.columns and self.index.name not in self.names and not tables.has_dates(y.index):
            y = y.set_index(self.index.name)
        y = tables.dated_by_column(y)
        if set(self.names) <= set(y.columns):
            return y[list(self.names)]
        if several and self.names != numbered_series(len(self.names)) and not tables.counts_rows(y.columns):
            raise ValueError(f"y has the columns {list(y.columns)}, but the model was fitted to {list(self.names)}")
        return y

    def ahead(self, steps: int, x: Any) -> Self:
        """With `steps` unobserved rows added, whose regressors are `x`."""
        timeline = Timeline(self.index).extended(steps)
        if x is not None or self.x is not None:
            needed = NeededRows(timeline[len(self) :], slice(None), why="one row for each step ahead")
            x = _matching(aligned(x, self.regressors, needed, self.columns), self.x, steps, needed.why)
            every = np.ones(steps, bool)
            check_known(x, self.regressors, needed.timeline.index, every, "A forecast needs every future value.")
        return self._joined(jax.tree.map(lambda a: np.full((steps, *a.shape[1:]), np.nan), self.y), x, timeline.index)

    def _joined(self, y: Any, x: Any, index: pd.Index) -> Self:
        def join(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([old, new.reshape(len(new), *old.shape[1:])])

        old = self.y
        if isinstance(old, Observations) != isinstance(y, Observations):  # A plain value is its own bounds.
            kind = old if isinstance(old, Observations) else y
            old, y = (a if isinstance(a, Observations) else jax.tree.map(lambda _, a=a: a, kind) for a in (old, y))
        return dataclasses.replace(self, y=jax.tree.map(join, old, y), x=jax.tree.map(join, self.x, x), index=index)


def plain_values(y: Any) -> np.ndarray:
    return np.asarray(in_float64(y.typical_values)()) if isinstance(y, Observations) else y


def unpacked(y: Any, series: int = 1) -> tuple[Any, pd.Index | None, tuple[Hashable, ...]]:
    """The arrays of `y`, and its index and the names of its series if it has them."""
    has_index = isinstance(y, tables.PANDAS | Censored)
    y = tables.dated_by_column(tables.as_frame(y) if isinstance(y, Mapping) else y)
    y = Censored.from_strings(y) if has_limits(y) else y
    index, columns = getattr(y, "index", None), y.columns if isinstance(y, pd.DataFrame | Censored) else None
    names = (getattr(y, "name", None),) if columns is None else tuple(columns)
    y = jax.tree.map(lambda leaf: as_floats("y", leaf), y) if isinstance(y, Observations) else as_floats("y", y)
    if series > 1 and y.shape == (series,) and not is_dated(index):
        y, index = y[None], None
    shape = jax.tree.leaves(y)[0].shape
    if len(shape) not in (1, 2):
        raise ValueError(f"y must have shape (n,) or (n, p), got {shape}")
    if 0 in shape:
        raise ValueError("y is empty: there are too few observations")
    if shape[1:] == (1,):
        y = jax.tree.map(lambda leaf: leaf[:, 0], y)
    count = (*shape, 1)[1]
    if len(set(names)) < len(names):
        raise ValueError(f"the columns of y must have different names, got {list(names)}")
    names = numbered_series(count) if None in names or len(names) != count else names
    return y, index if isinstance(index, pd.Index) and (has_index or not tables.counts_rows(index)) else None, names


def _matching(x: Any, like: Any, count: int, why: str) -> Any:
    """`x`, after checking that its rows are like those of the regressors so far."""

    def shapes(tree: Any, rows: int | None = None) -> Any:
        return jax.tree.map(lambda leaf: str((rows or len(leaf), *leaf.shape[1:])), tree)

    if like is None and x is not None:
        raise ValueError("x was given, but the model was fitted without regressors")
    structure: Any = jax.tree.structure(x)
    if structure == jax.tree.structure(like):
        x = jax.tree.map(lambda a, b: a.reshape(count, *b.shape[1:]) if a[0].size == b[0].size else a, x, like)
    if shapes(x) != shapes(like, count):
        given = "is needed" if x is None else f"has shape {shapes(x)}"
        raise ValueError(f"x {given}; expected {shapes(like, count)}, {why}")
    return x


def assembled(
    y: Any, x: Any, needed: NeededRows, names: Any, regressors: Any, fill: float | None, earlier: Data | None = None
) -> Data:
    """The data from `unpacked` values and the user's `x`. If they continue `earlier` data, `x` must be like theirs."""
    index = needed.timeline.index

    def spread(given: np.ndarray) -> np.ndarray:
        full = np.full((len(index), *given.shape[1:]), np.nan if fill is None else fill)
        full[needed.rows] = given
        return full

    y = jax.tree.map(spread, y)
    if isinstance(y, np.ndarray) and np.isinf(y).any():
        raise ValueError(
            f"y is infinite at {label(index[np.argwhere(np.isinf(y))[0, 0]])}. Mark a missing value with NaN."
        )
    if x is None and not regressors and (earlier is None or earlier.x is None):
        return Data(y, None, index, names, regressors, fill=fill)
    columns = earlier.columns if earlier is not None else column_names(x) if regressors is None else ()
    x = aligned(x, regressors, needed, columns)
    x = x if earlier is None else _matching(x, earlier.x, len(index), needed.why)
    data = Data(y, x, index, names, regressors, columns, fill)
    remedy = "Fill it in, or set y to NaN there to leave that row out."
    check_known(data.x, regressors, index, ~np.isnan(data.values).all(1), remedy)
    return data


def as_data(y: Any, x: Any = None, regressors: Sequence[str] | None = None, fill: Any = None) -> Data:
    """What a user passed, checked and put on an evenly spaced index.

    Args:
        y, x: as `fit` takes them.
        regressors: the columns of `x` that the model asks for, or None if it takes `x` as it comes.
        fill: the value at the dates that `y` skips. With None they are gaps, and many of them draw a warning.
    """
    (y, times, names), fill = unpacked(y), gaps.as_fill(fill)
    given = pd.RangeIndex(len(jax.tree.leaves(y)[0])) if times is None else times
    index, rows = regular(given, sparse=fill is not None)
    if fill is None and (doubt := gaps.doubt_about(index, rows)):
        warn(doubt)
    needed = NeededRows(Timeline(index), rows, labelled=times is not None)
    return assembled(y, x, needed, names, None if regressors is None else tuple(regressors), fill)
