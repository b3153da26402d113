"""From a file to a dated frame."""

import os
from collections.abc import Sequence
from typing import IO, Literal

import pandas as pd

from jaxss.analysis.reading.errors import ReadError


def read(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    columns: str | Sequence[str] | None = None,
    date: str | Sequence[str] | Literal[False] | None = None,
    by: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    first_year: int | None = None,
    missing: str | float | Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """The series in a CSV file with ISO dates, as a dated frame."""
    marks = [missing] if isinstance(missing, str | int | float) else missing
    frame = pd.read_csv(
        path,
        sep=delimiter or ",",
        decimal=decimal or ".",
        encoding=encoding,
        skiprows=(header or 1) - 1,
        na_values=marks,
    )
    if date is not False:
        for name in [date] if date else frame.select_dtypes(exclude="number").columns[:1]:
            try:
                frame.index = pd.DatetimeIndex(
                    pd.to_datetime(frame.pop(name), format="ISO8601"), freq="infer", name="date"
                )
            except ValueError:
                raise ReadError(
                    f"column {name!r} does not hold ISO dates", ("date", False, "to number the rows")
                ) from None
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("number").columns, float))
    return frame if columns is None else frame[[columns] if isinstance(columns, str) else list(columns)]
