"""Lining regressors up with a series, and checking that they can be used."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.hints import why_not_numbers
from jaxss.models.base import BaseModel
from jaxss.series import dates

_PANDAS = pd.Series | pd.DataFrame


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


def _named(x: Any, names: Sequence[str], count: int) -> Any:
    """The columns called `names`, in that order. Those of an array are taken by position."""
    if isinstance(x, Mapping):
        x = pd.DataFrame(x, index=range(count) if all(np.ndim(value) == 0 for value in x.values()) else None)
    if isinstance(x, pd.DataFrame) and not isinstance(x.columns, pd.RangeIndex):
        if missing := [name for name in names if name not in x.columns]:
            raise ValueError(f"x has no column {missing[0]!r}; it has {', '.join(map(repr, x.columns))}")
        x = x[list(names)]
    elif isinstance(x, pd.Series):
        x = x.to_frame()
    elif not isinstance(x, pd.DataFrame):
        x = as_floats("x", x)
        x = x.reshape(1, -1) if count == 1 and x.shape in ((), (len(names),)) else x[:, None] if x.ndim == 1 else x
    if x.shape[1:] != (len(names),):
        raise ValueError(f"x has shape {x.shape}; expected ({count}, {len(names)}), for {', '.join(names)}")
    return x


def _by_label(x: Any, index: pd.Index, count: int) -> bool:
    """Whether the rows of `x` are to be found by their labels. Pandas' default labels only count rows."""
    if not isinstance(x, _PANDAS) or (len(x) == count and x.index.equals(pd.RangeIndex(count))):
        return False
    return dates.is_dated(index) == dates.is_dated(dates.as_times(x.index, "x"))


def _on_index(x: Any, index: pd.Index, rows: Any, labelled: bool, why: str, named: bool) -> np.ndarray:
    values, count = as_floats("x", x), len(index[rows])
    full = np.full((len(index), *values.shape[1:]), np.nan)
    expected = f"expected {(count, *values.shape[1:])}, {why}"
    if labelled and _by_label(x, index, count):
        places = dates.rows_of(index, dates.as_times(x.index, "x"))
        if len(np.unique(places[places >= 0])) < np.count_nonzero(places >= 0):
            raise ValueError("x has more than one row for a date of y. Resample it to the frequency of y.")
        if (absent := np.setdiff1d(np.arange(len(index))[rows], places)).size:
            raise ValueError(f"x has shape {values.shape} and no row for {dates.label(index[absent[0]])}; {expected}")
        full[places[places >= 0]] = values[places >= 0]
    elif values.shape[:1] in ((count,), (len(index),)):
        full[rows if len(values) == count else slice(None)] = values
    else:
        raise ValueError(f"x has shape {values.shape}; {expected}")
    whole = not named and np.asarray(x).dtype.kind in "iub" and not np.isnan(full).any()
    return full.astype(np.asarray(x).dtype) if whole else full  # A user's own model may index with it.


def aligned(x: Any, names: Sequence[str] | None, index: pd.Index, rows: Any, labelled: bool, why: str) -> Any:
    """`x` as arrays with one row for each entry of `index`, and NaN in the rows that it does not give.

    Args:
        x: a frame or an array; or for a user's own model, any pytree of them.
        names: the columns that the model asks for, or None if it takes `x` as it comes.
        index, rows: the evenly spaced index, and those of its rows that `x` must have.
        labelled: whether the index is the user's, so that a frame is matched to it by label.
        why: the reason for that number of rows, for an error message.
    """
    count = len(index[rows])
    if x is None and names:
        raise ValueError(f"x is needed, with shape ({count}, {len(names)}): {', '.join(names)}, {why}")
    if x is not None and names is not None and not names:
        raise ValueError("x was given, but the model has no regressors")
    if names:
        x = _named(x, names, count)
    return jax.tree.map(
        lambda leaf: _on_index(leaf, index, rows, labelled, why, bool(names)),
        x,
        is_leaf=lambda node: isinstance(node, list),
    )


def check_known(x: Any, names: Sequence[str] | None, index: pd.Index, needed: np.ndarray, why: str) -> None:
    """Raise if a regressor is infinite anywhere, or NaN in a row where it is `needed`."""
    for leaf in jax.tree.leaves(x):
        table = leaf.reshape(len(leaf), -1)
        if (bad := np.isinf(table) | (np.isnan(table) & needed[:, None])).any():
            row, column = np.argwhere(bad)[0]
            which = f"the regressor {names[column]!r} in x" if names else "x"
            fault = "infinite" if np.isinf(table[row, column]) else "missing (NaN)"
            raise ValueError(f"{which} is {fault} at {dates.label(index[row])}. {why}")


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
