"""Finding each series' own regressors in what a user passed as `x`."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxss.results.many.frames import flat, in_order, only_counts, rows_by_series
from jaxss.series import tables

Lookup = Callable[[Hashable], Any]


def _entry(table: Any, name: Hashable) -> Any:
    if name not in table:
        raise ValueError(f"x has no regressors for the series {name!r}")
    found = tables.as_pandas(table[name])
    return found.rename(None) if isinstance(found, pd.Series) and found.name == name else found


def _in_long(x: pd.DataFrame, by: list[Hashable], date: Hashable, wanted: Sequence[Hashable] | None) -> Lookup:
    if date not in x.columns and len(found := tables.date_columns(x, [*by, *(wanted or ())])) == 1:
        date = found[0] if only_counts(x.index) else date
    dated = date in x.columns
    names, groups = rows_by_series(x, by, in_order(x[date])[0] if dated else None)
    rest, rows = (x.set_index(date) if dated else x).drop(columns=by), dict(zip(names, groups, strict=True))
    if missing := [name for name in wanted or () if name not in rest.columns]:
        raise ValueError(f"x has no column {missing[0]!r}; it has {', '.join(map(repr, rest.columns))}")
    rest = rest[list(wanted)] if wanted else rest
    if not dated and only_counts(rest.index):
        return lambda name: rest.iloc[_entry(rows, name)].reset_index(drop=True)
    return lambda name: rest.iloc[_entry(rows, name)]


def _in_wide(x: Mapping[Hashable, Any], name: Hashable) -> Any:
    return {key: _entry(value, name) if isinstance(value, pd.DataFrame) else value for key, value in x.items()}


def by_series(x: Any, names: pd.Index, date: Hashable, wanted: Sequence[Hashable] | None) -> Lookup | None:
    """A function from a series' name to its `x` as `fit` takes it, or None if all series share `x`.

    Args:
        x: in any of the forms that `fit_many` takes.
        names, date: those of the series, and of the column of dates.
        wanted: the model's regressors, or None if it takes x as it comes.
    """
    x = tables.as_pandas(x)
    if isinstance(x, pd.Series | pd.DataFrame) and isinstance(x.index, pd.MultiIndex):
        table, levels = flat(x)
        date = date if date in levels else levels[-1]
        by = list(names.names) if set(names.names) <= set(levels) else [name for name in levels if name != date]
        return _in_long(table, by, date, None if isinstance(x, pd.Series) else wanted)
    if isinstance(x, pd.DataFrame) and isinstance(x.columns, pd.MultiIndex):
        first = x.columns.get_level_values(0).isin(names).any()
        return functools.partial(_entry, (x if first else x.swaplevel(axis=1)))
    if isinstance(x, pd.DataFrame) and all(name in x.columns for name in names.names):
        return _in_long(x, list(names.names), date, wanted)
    if not isinstance(x, Mapping | pd.DataFrame):
        return None
    if wanted and all(name in x for name in wanted):
        if isinstance(x, pd.DataFrame):
            return None
        chosen = {name: tables.dated_by_column(x[name]) for name in wanted}
        return (
            functools.partial(_in_wide, chosen) if any(isinstance(v, pd.DataFrame) for v in chosen.values()) else None
        )
    if any(name in x for name in names):
        return functools.partial(_entry, tables.dated_by_column(x))
    if wanted and isinstance(x, Mapping | pd.DataFrame) and not isinstance(getattr(x, "columns", None), pd.RangeIndex):
        missing = next(name for name in wanted if name not in x)
        raise ValueError(f"x has no column {missing!r}, nor any that is named after a series")
    return None


def example_of(x: Any, names: pd.Index, date: Hashable) -> Any:
    """Something with the columns that the `x` of one series has, for a model that takes all that it is given."""
    own = by_series(x, names, date, None)
    for name in names if own else ():
        with contextlib.suppress(ValueError):
            return own(name)  # type: ignore[misc]
    return x
