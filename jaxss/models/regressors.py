"""Turning named regressors into one checked array."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_array, is_traced


def as_names(argument: str, names: str | Iterable[str], *, empty: bool = False) -> tuple[str, ...]:
    """One name, or several distinct ones, as a tuple."""
    found = (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
    if not all(isinstance(name, str) and name for name in found) or not (found or empty):
        raise TypeError(f"{argument} must be names of regressors, such as ['price']; their values go in x")
    if repeated := sorted({name for name in found if found.count(name) > 1}):
        raise ValueError(f"{argument} lists {', '.join(repeated)} more than once")
    return tuple(map(str, found))


def _listed(names: Iterable[Any]) -> str:
    return ", ".join(map(repr, names))


def is_named(x: Any) -> bool:
    """Whether `x` holds its columns by name: a mapping, or a data frame of any library."""
    return isinstance(x, Mapping) or hasattr(x, "columns")


def _column_names(x: Any) -> list[Any]:
    return list(
        x.keys() if isinstance(x, Mapping) else x.column_names if hasattr(type(x), "column_names") else x.columns
    )


def named_columns(x: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """The (n,) column of each of `names`: by name from a mapping or a data frame, by position from an array."""
    if x is None:
        raise ValueError(f"the model has regressors, so it needs x, with a column for each of {_listed(names)}")
    if is_named(x):
        present = _column_names(x)
        if missing := [name for name in names if name not in present]:
            raise ValueError(f"x lacks {_listed(missing)}; it has {_listed(present) or 'no columns'}")
        columns = {name: as_array(f"x[{name!r}]", x[name]) for name in names}
        if len({column.shape for column in columns.values()}) > 1 or columns[names[0]].ndim != 1:
            shapes = ", ".join(f"{name!r} has shape {column.shape}" for name, column in columns.items())
            raise ValueError(f"each column of x must have shape (n,), but {shapes}")
        return columns
    array = as_array("x", x)
    if (array.shape[1:] or (1,)) != (len(names),) or not array.ndim:
        raise ValueError(f"x has shape {array.shape}; expected (n, {len(names)}), with columns {_listed(names)}")
    array = array if is_traced(array) else np.asarray(array)
    return {name: array if array.ndim == 1 else array[:, i] for i, name in enumerate(names)}


def columns_of(x: Any) -> dict[str, Any]:
    """Every column of `x`, by its name. Those of an array are called ``x0``, ``x1``, ..."""
    if is_named(x):
        x = {str(name): x[name] for name in _column_names(x)}
        names = tuple(x)
    else:
        x = as_array("x", x)
        names = tuple(f"x{i}" for i in range(x.shape[1] if x.ndim > 1 else 1))
    if not names:
        raise ValueError("x has no columns")
    return named_columns(x, names)


def stacked(columns: Mapping[str, Any]) -> Any:
    """The columns side by side, after checking that those that are concrete are finite."""
    for name, column in columns.items():
        if not is_traced(column) and not (finite := np.isfinite(np.asarray(column))).all():
            raise ValueError(
                f"the regressor {name!r} is NaN or infinite in row {finite.argmin()}. Regressors can have no gaps: "
                "fill it in, or put any number there and mark y as missing."
            )
    return (jnp if is_traced(dict(columns)) else np).stack(list(columns.values()), 1)


def check_rows(x: Any, count: int) -> None:
    """Raise unless any regressors have `count` rows."""
    if x is not None and len(x) != count:
        raise ValueError(f"x has {len(x)} rows; expected {count}, one for each row of y")
