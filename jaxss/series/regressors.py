"""Lining regressors up with a series, and checking that they can be used."""

import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.hints import why_not_numbers
from jaxss._support.notices import warn
from jaxss.models.base import BaseModel
from jaxss.series import matching, tables
from jaxss.series.stamps import as_times, label, parsed
from jaxss.series.tables import PANDAS, as_pandas, counts_rows
from jaxss.series.timeline import Timeline

ColumnNames = tuple[tuple[Hashable, ...] | None, ...]
"""For each array in the `x` of a user's own model, the names of its columns if it came as a frame."""


@dataclasses.dataclass(frozen=True)
class NeededRows:
    """The rows for which regressors are needed.

    Attributes:
        timeline, rows: the evenly spaced rows, and those of them that `x` must have.
        labelled: whether the labels are the user's, so that a frame is matched to them.
        why: the reason for that number of rows, for an error message.
    """

    timeline: Timeline
    rows: np.ndarray | slice
    labelled: bool = True
    why: str = "one row for each row of y"

    @property
    def numbers(self) -> np.ndarray:
        return np.arange(len(self.timeline))[self.rows]

    def are_among(self, times: pd.Index) -> bool:
        """Whether `times` has an entry for each."""
        try:
            return bool(np.isin(self.numbers, matching.rows_of(self.timeline, parsed(times))).all())
        except (ValueError, TypeError):
            return False


def as_floats(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`, with NaN for whatever marks a missing entry."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} is traced, but fit needs its values. Under jit or vmap, use mle, em or nuts.")
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        given = np.asarray(value)
        if given.dtype.kind in "cMm" or value is None:
            raise TypeError(f"got {'None' if value is None else given.dtype}")
        return (np.where(pd.isna(given), np.nan, given) if given.dtype == object else given).astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers{why_not_numbers(name, value, error)}") from None


def _is_leaf(node: Any) -> bool:
    return isinstance(node, list)


def with_names(x: Any, stem: str = "x", *, numbered: bool = True) -> tuple[Any, tuple[str, ...]]:
    """For a function that uses every column of `x`: `x` with text for their names, and those names.

    Columns without names are ``x0``, ``x1`` and so on; or a single one just ``x``, unless `numbered`.
    """
    if x is None:
        return None, ()
    x = tables.as_frame(x) if isinstance(x, Mapping) else as_pandas(x)
    x = x.to_frame() if isinstance(x, pd.Series) and x.name is not None else x
    if not isinstance(x, pd.DataFrame) or isinstance(x.columns, pd.RangeIndex):
        count = (*np.shape(x), 1, 1)[1]
        return x, tuple(f"{stem}{i}" if numbered or count > 1 else stem for i in range(count))
    x = x.set_axis(list(map(str, x.columns)), axis=1)
    if not x.columns.is_unique:
        raise ValueError(f"the columns of {stem} need different names, got {list(x.columns)}")
    dates = {*tables.date_columns(x), *(name for name, _ in tables.readings(x, ()))}
    return x, tuple(name for name in x.columns if name not in dates)


def _possible_dates(x: pd.DataFrame, needed: NeededRows, wanted: Sequence[str]) -> Iterator[tuple[Hashable, pd.Index]]:
    """The columns that may label the rows of `x`, with their entries. The likeliest is first."""
    index, dates = needed.timeline.index, tables.date_columns(x, wanted)
    if not counts_rows(index):  # The second name is the one that reset_index gives.
        dates = [name for name in (index.name, "index") if name is not None and name in x.columns] + dates
    yield from ((name, pd.Index(x[name])) for name in dates if x[name].ndim == 1)
    yield from tables.readings(x, wanted)


def dated(x: pd.DataFrame, needed: NeededRows, wanted: Sequence[str]) -> pd.DataFrame:
    """`x` with its column of dates, if it has one, for its index."""
    if tables.has_dates(x.index):
        return x.drop(columns=tables.date_columns(x)) if not wanted else x
    if needed.labelled:
        for name, times in _possible_dates(x, needed, wanted):
            if needed.are_among(times):
                kept = name in wanted or (not wanted and times.dtype.kind in "iuf")
                return (x if kept else x.drop(columns=name)).set_axis(times)
    found = tables.date_columns(x, wanted)
    return x.set_index(found[0]) if found else x


def _named(x: Any, names: Sequence[str], needed: NeededRows) -> Any:
    """The columns called `names`, in that order. Those of an array are taken by position."""
    count = len(needed.numbers)
    if isinstance(x, Mapping):
        x = tables.as_frame(x, count)
    elif isinstance(x, pd.Series) and x.index.dtype.kind not in "iufMm" and not tables.has_dates(x.index):
        x = tables.as_row(x, needed.timeline.index) if count == 1 and x.index.isin(names).any() else x
    if isinstance(x, pd.DataFrame) and not isinstance(x.columns, pd.RangeIndex):
        if missing := [name for name in names if name not in x.columns]:
            raise ValueError(f"x has no column {missing[0]!r}; it has {', '.join(map(repr, x.columns))}")
        if list(x.columns) != list(names) or not tables.has_dates(x.index):
            x = dated(x, needed, names)[list(names)]
    elif isinstance(x, pd.Series):
        if len(names) == 1 and isinstance(x.name, str) and x.name != names[0]:
            warn(f"x is called {x.name!r}, and is taken for the regressor {names[0]!r}. If it is that, rename it.")
        x = x.to_frame()
    elif not isinstance(x, pd.DataFrame):
        x = as_floats("x", x)
        x = x.reshape(1, -1) if count == 1 and x.shape in ((), (len(names),)) else x[:, None] if x.ndim == 1 else x
    if x.shape[1:] != (len(names),):
        raise ValueError(f"x has shape {x.shape}; expected ({count}, {len(names)}), for {', '.join(names)}")
    return x


def _places(x: Any, values: np.ndarray, needed: NeededRows) -> np.ndarray | None:
    """The row of the timeline for each row of `x`, or -1; or None if they go by position."""
    timeline, count = needed.timeline, len(needed.numbers)
    if not isinstance(x, PANDAS) or (len(x) == count and counts_rows(x.index)):
        return None
    if needed.labelled and x.index.equals(timeline.index):
        return np.arange(len(x))
    if needed.labelled and matching.comparable(timeline, times := parsed(x.index, "x")):
        known = ~np.isnan(values).reshape(len(values), -1).all(1)
        places = matching.rows_of(timeline, as_times(times, "x", any_order=True))
        if timeline.dated == tables.has_dates(times) or (places >= 0).any():  # Else they only looked like years.
            matching.check_same_frequency(timeline, times[known], "x", "y", coarser=False)
            if not np.isin(needed.numbers, places).all():
                matching.check_same_frequency(timeline, times, "x", "y", coarser=True)
            return np.where(~known & np.isin(places, places[known]), -1, places)
    if tables.has_dates(x.index) and not x.index.is_monotonic_increasing:
        warn("The dates of x are not in increasing order, and y has none to match them to, so rows go by position.")
    return None


def _on_index(x: Any, needed: NeededRows, named: bool) -> np.ndarray:
    values, index, rows = as_floats("x", x), needed.timeline.index, needed.numbers
    full = np.full((len(index), *values.shape[1:]), np.nan)
    expected = f"expected {(len(rows), *values.shape[1:])}, {needed.why}"
    if (places := _places(x, values, needed)) is not None:
        counts = np.bincount(places[places >= 0], minlength=len(index))
        if counts.max() > 1:
            when = label(index[counts.argmax()])
            raise ValueError(f"x has more than one row for {when}. Resample it to the frequency of y.")
        if (absent := rows[counts[rows] == 0]).size:
            span = f" Its rows run from {label(x.index.min())} to {label(x.index.max())}." if len(x) else ""
            raise ValueError(f"x has shape {values.shape} and no row for {label(index[absent[0]])}; {expected}.{span}")
        full[places[places >= 0]] = values[places >= 0]
    elif values.shape[:1] in ((len(rows),), (len(index),)):
        full[rows if len(values) == len(rows) else slice(None)] = values
    else:
        raise ValueError(f"x has shape {values.shape}; {expected}")
    whole = not named and np.asarray(x).dtype.kind in "iub" and not np.isnan(full).any()
    return full.astype(np.asarray(x).dtype) if whole else full  # A user's own model may index with it.


def column_names(x: Any) -> ColumnNames:
    """Those of the frames in the `x` of a user's own model, which reach it as arrays."""

    def names(leaf: Any) -> tuple[Hashable, ...] | None:
        if not isinstance(leaf, pd.DataFrame) or isinstance(leaf.columns, pd.RangeIndex):
            return None
        dates = {*tables.date_columns(leaf), *(name for name, _ in tables.readings(leaf, ()))}
        return tuple(name for name in leaf.columns if name not in dates)

    return tuple(names(as_pandas(leaf)) for leaf in jax.tree.leaves(x, is_leaf=_is_leaf))


def _as_before(x: Any, before: tuple[Hashable, ...] | None, needed: NeededRows) -> Any:
    """One leaf of the `x` of a user's own model, with the columns that it had in the fit."""
    if isinstance(x, pd.Series) and before and set(before) <= set(x.index) and len(needed.numbers) == 1:
        x = tables.as_row(x, needed.timeline.index)
    if not isinstance(x, pd.DataFrame):
        return x
    x = dated(x, needed, ())
    if before is None or isinstance(x.columns, pd.RangeIndex) or tuple(x.columns) == before:
        return x
    if set(before) <= set(x.columns):
        return x[list(before)]
    cause = f"x has the columns {list(x.columns)}, but the model was fitted with {list(before)}"
    if x.shape[1] != len(before) or any(new != old and new in before for new, old in zip(x, before, strict=True)):
        raise ValueError(cause)
    warn(f"{cause}. They are taken in that order.")
    return x


def aligned(x: Any, names: Sequence[str] | None, needed: NeededRows, columns: ColumnNames = ()) -> Any:
    """`x` as arrays with one row for each row of the timeline, and NaN in the rows that it does not give.

    Args:
        x: a frame of any library, or an array; or for a user's own model, any pytree of them.
        names: the columns that the model asks for, or None if it takes `x` as it comes.
        needed: the rows that `x` must have.
        columns: for a user's own model, those that it was fitted with.
    """
    if x is None and names:
        shape = len(needed.numbers), len(names)
        raise ValueError(f"x is needed, with shape {shape}: {', '.join(names)}, {needed.why}")
    if x is not None and names is not None and not names:
        raise ValueError("x was given, but the model has no regressors")
    if names:
        return _on_index(_named(as_pandas(x), names, needed), needed, True)
    leaves, structure = jax.tree.flatten(x, is_leaf=_is_leaf)
    columns = columns if len(columns) == len(leaves) else (None,) * len(leaves)
    frames = (_as_before(as_pandas(leaf), before, needed) for leaf, before in zip(leaves, columns, strict=True))
    return jax.tree.unflatten(structure, [_on_index(frame, needed, False) for frame in frames])


def check_known(x: Any, names: Sequence[str] | None, index: pd.Index, needed: np.ndarray, why: str) -> None:
    """Raise if a regressor is infinite anywhere, or NaN in a row where it is `needed`."""
    for leaf in jax.tree.leaves(x):
        table = leaf.reshape(len(leaf), -1)
        if (bad := np.isinf(table) | (np.isnan(table) & needed[:, None])).any():
            row, column = np.argwhere(bad)[0]
            which = f"the regressor {names[column]!r} in x" if names else "x"
            fault = "infinite" if np.isinf(table[row, column]) else "missing (NaN)"
            raise ValueError(f"{which} is {fault} at {label(index[row])}. {why}")


def unknown_rows(x: Any, count: int) -> np.ndarray:
    """The rows in which some regressor is NaN."""
    flags = [np.isnan(leaf).reshape(count, -1).any(1) for leaf in jax.tree.leaves(x)]
    return np.any(flags, 0) if flags else np.zeros(count, bool)


def filled(x: Any) -> Any:
    """`x` with a harmless value, its column's first, in place of each NaN."""

    def fill(leaf: np.ndarray) -> np.ndarray:
        gaps = np.isnan(leaf)
        return np.where(gaps, np.take_along_axis(leaf, gaps.argmin(0)[None], 0), leaf) if gaps.any() else leaf

    return jax.tree.map(fill, x)


def for_model(model: BaseModel, x: Any, index: pd.Index) -> Any:
    """Aligned regressors as the model takes them, with the columns that it makes from the dates."""
    return model.x_at(index, filled(x))
