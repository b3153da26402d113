"""Frames and columns of any library as pandas objects, with their dates in the index."""

import contextlib
import re
import warnings
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxss.series.stamps import DATE_TYPES, is_dated, parsed

PANDAS = pd.Series | pd.DataFrame
_OURS = frozenset(["pandas", "numpy", "jax", "jaxlib", "jaxss", "builtins"])
_ISO_DATE = re.compile(r"\s*\d{4}(-\d\d|\W?[QqM]\d)")
_OTHER_DATE = re.compile(r"\s*(\d+[-/.]\d+[-/.]\d+|\d\d?/\d{4}|\d{4}/\d\d?|.*[A-Za-z]{3}\W+\d)")


def as_pandas(value: Any) -> Any:
    """A frame or a column of another library, or an array with named fields, in pandas; or else `value`."""
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return pd.DataFrame({name: value[name] for name in value.dtype.names})
    if library in _OURS or isinstance(value, PANDAS | Mapping | tuple):
        return value
    if library == "xarray":
        labelled = value.to_pandas() if len(value.dims) in (1, 2) else value
        return labelled if hasattr(value, "data_vars") or is_dated(getattr(labelled, "index", None)) else value
    import narwhals.stable.v1 as nw

    if library == "pyarrow" and hasattr(value, "schema") and hasattr(value, "__arrow_c_stream__"):
        value = nw.from_arrow(value, backend="pyarrow")
    table: Any = nw.from_native(value, pass_through=True, allow_series=True)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if isinstance(table, nw.Series):
        return pd.Series(_column(table, nw), name=table.name or None)
    if isinstance(table, nw.DataFrame):
        return pd.DataFrame({name: _column(table[name], nw) for name in table.columns})
    return value


def _column(column: Any, nw: Any) -> Any:
    """Its values. polars's own conversion to pandas would need pyarrow."""
    if zone := getattr(column.dtype, "time_zone", None):
        plain = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(plain).tz_localize("UTC").tz_convert(zone)
    if column.dtype == nw.Date:
        return column.cast(nw.Datetime("us")).to_numpy()
    if column.dtype == nw.Decimal:
        return column.cast(nw.Float64).to_numpy()
    return column.to_numpy() if column.dtype.is_numeric() or column.dtype.is_temporal() else column.to_list()


def as_frame(columns: Mapping[Any, Any], rows: int = 1) -> pd.DataFrame:
    """A mapping of columns as a frame. Those that have labels are lined up by them; lone numbers fill `rows` rows."""
    columns = {name: as_pandas(column) for name, column in columns.items()}
    # Pandas' default labels only count rows, so such a column goes beside the others by position.
    plain = {name: counts_rows(column.index) for name, column in columns.items() if isinstance(column, pd.Series)}
    if not all(plain.values()):
        columns |= {name: columns[name].array for name in plain if plain[name]}
    return pd.DataFrame(
        columns, index=range(rows) if all(np.ndim(column) == 0 for column in columns.values()) else None
    )


def counts_rows(index: pd.Index) -> bool:
    """Whether `index` is pandas's default, 0, 1, 2 and so on."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def is_date(value: Any) -> bool:
    """Whether `value` is a date, a period, or text that starts as an ISO date does."""
    return isinstance(value, DATE_TYPES) or (isinstance(value, str) and bool(_ISO_DATE.match(value)))


def _not_numbers(frame: pd.DataFrame, but: Collection[Hashable]) -> Iterator[tuple[Hashable, pd.Series, Any]]:
    """The name, the values and the first value of each column that does not hold numbers."""
    for place, (name, kind) in enumerate(frame.dtypes.items()):
        if kind.kind not in "fiub" and name not in but and (known := (column := frame.iloc[:, place]).notna()).any():
            yield name, column, column.iloc[known.argmax()]


def date_columns(frame: pd.DataFrame, but: Collection[Hashable] = ()) -> list[Hashable]:
    """The columns that hold dates, periods or ISO text. One date in every row, as of a download, does not count."""
    return [
        name
        for name, column, first in _not_numbers(frame, but)
        if is_date(first) and (len(column) == 1 or (column != first).any())
    ]


def readings(frame: pd.DataFrame, but: Collection[Hashable]) -> Iterator[tuple[Hashable, pd.Index]]:
    """Each way to read a column of text such as ``01/02/2020`` or ``Jan 2020`` as dates."""
    for name, column, first in _not_numbers(frame, but):
        if isinstance(first, str) and _OTHER_DATE.match(first) and not is_date(first):
            for dayfirst in False, True:
                with contextlib.suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
                    yield name, parsed(pd.Index(pd.to_datetime(column, dayfirst=dayfirst, format="mixed")))


def has_dates(index: pd.Index) -> bool:
    """Whether `index` holds dates, in any form that `parsed` reads."""
    return is_dated(index) or (index.dtype.kind not in "iuf" and len(index) > 0 and is_date(index[0]))


def dated_by_column(value: Any) -> Any:
    """`value` in pandas, and if it is a frame with its dates in one column, with those for its index."""
    value = as_pandas(value)
    if isinstance(value, pd.DataFrame) and not has_dates(value.index) and value.index.nlevels == 1:
        found = date_columns(value)
        return value.set_index(found[0]) if len(found) == 1 and value.shape[1] > 1 else value
    return value


def as_row(series: pd.Series, index: pd.Index) -> pd.DataFrame:
    """A Series that holds one row of a frame, as a frame. Its name is its label, if that can continue `index`."""
    name = series.name
    if is_dated(index):
        labelled = is_date(name)
    else:  # Below a series that is numbered from 0, a small number is the row's place in some other frame.
        numbers = isinstance(name, int | float | np.number) and index.dtype.kind in "iuf"
        labelled = isinstance(name, pd.Timedelta) or (numbers and (name > index[-1] or 0 != index[0] <= name))
    return pd.DataFrame([series.to_list()], [name] if labelled else None, series.index)
