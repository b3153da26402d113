"""Small files in memory, and what reading them should give."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxss

NAN = np.nan


def read(text, **options):
    """In `text`, a bar with spaces around it ends a line."""
    data = text if isinstance(text, bytes) else (text.replace(" | ", "\n") + "\n").encode()
    return jaxss.read(io.BytesIO(data), **options)


def refusal(text, **options):
    """The message for a file that is refused, which must be one line."""
    with pytest.raises(ValueError) as caught:
        read(text, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def check(frame, start, freq, **columns):
    count = len(next(iter(columns.values())))
    index = pd.RangeIndex(count) if start is None else pd.date_range(start, periods=count, freq=freq)
    assert list(frame.index) == list(index)
    assert list(frame.columns) == list(columns)
    np.testing.assert_array_equal(frame.to_numpy(), np.array(list(columns.values()), float).T, strict=True)


def book(rows, change=None, **sheets):
    """A workbook's bytes. `change` may alter its first sheet."""
    made = openpyxl.Workbook()
    for sheet, content in [(made.active, rows), *((made.create_sheet(name), more) for name, more in sheets.items())]:
        for row in content:
            sheet.append(row)
    if change:
        change(made.active)
    made.save(file := io.BytesIO())
    return file.getvalue()
