"""A series on an evenly spaced index, with its regressors."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from jaxss._support.precision import in_float64
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.text import has_limits
from jaxss.linear.observations import Observations
from jaxss.models.base import numbered_series
from jaxss.series import dates
from jaxss.series.regressors import aligned, as_floats, check_known


@dataclasses.dataclass(frozen=True)
class Data:
    """What a model is fitted to.

    Attributes:
        y: float64 (n,) or (n, p) with NaN in the gaps, or `Observations` whose leaves are such arrays.
        x: None, or arrays with n rows, which may be NaN where y is missing.
        index: the n evenly spaced dates or numbers.
        names: those of the p series.
        regressors: the names of the columns of `x`, or None if the model takes `x` as it comes.
    """

    y: Any
    x: Any
    index: pd.Index
    names: tuple[Hashable, ...]
    regressors: tuple[str, ...] | None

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
        undated = "" if dates.is_dated(self.index) else " If a column holds the dates, make it the index."
        return f"Pick one column, as in y[{self.names[-1]!r}].{undated}"

    def head(self, rows: int) -> Self:
        """The first `rows` rows."""
        y, x = jax.tree.map(lambda array: array[:rows], (self.y, self.x))
        return dataclasses.replace(self, y=y, x=x, index=self.index[:rows])

    def appended(self, y: Any, x: Any) -> Self:
        """With later rows added. Undated ones follow at once; dated ones may leave a gap."""
        if np.isscalar(y) or (isinstance(y, Censored) and not y.shape):
            y = y[None] if isinstance(y, Censored) else [y]
        y, times, names = unpacked(self._as_before(y), len(self.names))
        if len(names) != len(self.names):
            raise ValueError(f"y has {len(names)} series, but the model was fitted to {len(self.names)}")
        rows: Any = slice(None)
        if times is None or (dates.is_dated(self.index) and times.equals(pd.RangeIndex(len(times)))):
            index = dates.extended(self.index, len(jax.tree.leaves(y)[0]))
        else:
            index, rows = dates.continued(self.index, times)
            rows = rows - len(self)
        new = assembled(y, x, index[len(self) :], rows, self.names, self.regressors, labelled=True, like=self.x)
        return self._joined(new.y, new.x, index)

    def _as_before(self, y: Any) -> Any:
        if isinstance(y, Censored) and y.columns is not None:
            return Censored(*(self._as_before(pd.DataFrame(a, y.index, y.columns)) for a in (y.lower, y.upper)))
        if isinstance(y, pd.DataFrame) and set(self.names) <= set(y.columns):
            return y[list(self.names)]
        if isinstance(y, pd.DataFrame) and len(self.names) > 1 and self.names != numbered_series(len(self.names)):
            raise ValueError(f"y has the columns {list(y.columns)}, but the model was fitted to {list(self.names)}")
        return y

    def ahead(self, steps: int, x: Any) -> Self:
        """With `steps` unobserved rows added, whose regressors are `x`."""
        index = dates.extended(self.index, steps)
        future, why = index[len(self) :], "one row for each step ahead"
        x = _matching(aligned(x, self.regressors, future, slice(None), True, why), self.x, steps, why)
        check_known(x, self.regressors, future, np.ones(steps, bool), "A forecast needs every future value.")
        return self._joined(jax.tree.map(lambda a: np.full((steps, *a.shape[1:]), np.nan), self.y), x, index)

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
    y = Censored.from_strings(y) if has_limits(y) else y
    index, columns = getattr(y, "index", None), y.columns if isinstance(y, pd.DataFrame | Censored) else None
    names = (getattr(y, "name", None),) if columns is None else tuple(columns)
    y = jax.tree.map(lambda leaf: as_floats("y", leaf), y) if isinstance(y, Observations) else as_floats("y", y)
    if series > 1 and y.shape == (series,):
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
    return y, index if isinstance(index, pd.Index) else None, names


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
    y: Any, x: Any, index: pd.Index, rows: Any, names: Any, regressors: Any, labelled: bool, like: Any = ...
) -> Data:
    def spread(given: np.ndarray) -> np.ndarray:
        full = np.full((len(index), *given.shape[1:]), np.nan)
        full[rows] = given
        return full

    y, why = jax.tree.map(spread, y), "one row for each row of y"
    if isinstance(y, np.ndarray) and np.isinf(y).any():
        when = dates.label(index[np.argwhere(np.isinf(y))[0, 0]])
        raise ValueError(f"y is infinite at {when}. Mark a missing value with NaN.")
    if x is None and not regressors and (like is None or like is ...):
        return Data(y, None, index, names, regressors)
    x = aligned(x, regressors, index, rows, labelled, why)
    data = Data(y, x if like is ... else _matching(x, like, len(index), why), index, names, regressors)
    remedy = "Fill it in, or set y to NaN there to leave that row out."
    check_known(data.x, regressors, index, ~np.isnan(data.values).all(1), remedy)
    return data


def as_data(y: Any, x: Any = None, regressors: Sequence[str] | None = None) -> Data:
    """What a user passed, checked and put on an evenly spaced index. Skipped dates become gaps."""
    y, times, names = unpacked(y)
    index, rows = dates.regular(pd.RangeIndex(len(jax.tree.leaves(y)[0])) if times is None else times)
    regressors = None if regressors is None else tuple(regressors)
    return assembled(y, x, index, rows, names, regressors, labelled=times is not None)
