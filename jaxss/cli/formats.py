"""Results as text, CSV, JSON and workbooks."""

import codecs
import dataclasses
import datetime
import io
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss.results.outputs.summary import Table

JSON_VERSION = 1
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_FIRST_WORKBOOK_DATE = datetime.date(1900, 3, 1)  # Spreadsheets disagree about earlier days, or have none.
_MOST_WORKBOOK_ROWS = 1_048_575


@dataclasses.dataclass
class Answer:
    """What a command found for one series.

    Attributes:
        name: that of the series.
        facts: single values, such as the model.
        tables: by name. A CSV file holds only the first.
        report: makes the text form, if it is more than the first table.
        figure: makes a matplotlib figure.
        kept: what ``--save`` stores.
        parts: for one model of several series, the answers to show in its place.
    """

    name: str
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    report: Callable[[], str] | None = None
    figure: Callable[[], Any] | None = None
    kept: Any = None
    parts: Sequence["Answer"] = ()


def dated(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its index as the first column: ``date``, or ``row`` if it only counts."""
    index = frame.index
    labels: Any = index
    if isinstance(index, pd.DatetimeIndex):
        labels = index.date if (index == index.normalize()).all() else index.to_pydatetime()
    elif index.dtype.kind not in "iuf":
        labels = index.astype(str)
    first = pd.Series(labels, dtype=object, name="row" if index.dtype.kind in "iuf" else "date")
    return pd.concat([first, frame.reset_index(drop=True)], axis=1)


def _plain(value: Any) -> Any:
    """A cell as a Python value. What is not a finite number is None."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def _rows(frame: pd.DataFrame) -> list[list[Any]]:
    return [list(map(_plain, row)) for row in frame.itertuples(index=False, name=None)]


def _stacked(answers: Sequence[Answer], table: str, several: bool) -> pd.DataFrame:
    """One table of every series, under a ``series`` column if there may be several."""
    frames = [answer.tables[table] for answer in answers if table in answer.tables]
    whole = pd.concat([frame.astype(object) for frame in frames], ignore_index=True)
    if "median" in whole:  # Only forecasts from logarithms have one. Those beside them are Gaussian.
        whole["median"] = whole["median"].where(whole["median"].notna(), whole["mean"])
    if several:
        names = [answer.name for answer in answers if table in answer.tables]
        whole.insert(0, "series", np.repeat(np.array(names, object), list(map(len, frames))), allow_duplicates=True)
    return whole


def _csv_cell(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value + 0.0:.12g}".replace(".", decimal)
    if not isinstance(value, str):
        return str(value)
    text = "'" + value if _FORMULA.match(value) else value
    # A spreadsheet may split at another delimiter than ours, so text is quoted for any of them.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def as_csv(frame: pd.DataFrame, *, semicolon: bool, for_spreadsheet: bool) -> bytes:
    """UTF-8 lines. Text that a spreadsheet would run as a formula starts with an apostrophe.

    Excel takes a file for UTF-8 only after a byte-order mark, which is added if it matters and is `for_spreadsheet`.
    """
    delimiter, decimal = ";," if semicolon else ",."
    lines = (delimiter.join(_csv_cell(cell, decimal) for cell in row) for row in [list(frame.columns), *_rows(frame)])
    text = "".join(line + "\n" for line in lines)
    return codecs.BOM_UTF8 * (for_spreadsheet and not text.isascii()) + text.encode()


def as_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """An xlsx file, in which numbers are numbers, dates are dates and text is never a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in sheets.items():
        if len(frame) > _MOST_WORKBOOK_ROWS:
            raise ValueError(f"a workbook cannot hold {len(frame)} rows. Use --format csv.")
        sheet, rows = book.create_sheet(title), [list(frame.columns), *_rows(frame)]
        sheet.freeze_panes = "A2"
        for column, values in enumerate(zip(*rows, strict=True), 1):
            days = (value.toordinal() for value in values if isinstance(value, datetime.date))
            too_early = min(days, default=math.inf) < _FIRST_WORKBOOK_DATE.toordinal()
            for row, value in enumerate(values, 1):
                if isinstance(value, datetime.date) and (too_early or getattr(value, "tzinfo", None)):
                    value = str(value)
                if not isinstance(value, str):
                    sheet.cell(row, column, value)
                elif value:
                    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    cell.data_type, cell.quotePrefix = "s", bool(_FORMULA.match(value))
            widest = max((len(str(value)) for value in values if not isinstance(value, float)), default=0)
            sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = min(max(widest + 2, 12), 60)
    book.save(content := io.BytesIO())
    return content.getvalue()


def as_json(command: str, answers: Sequence[Answer], failures: Mapping[str, str]) -> bytes:
    """Strict JSON in ASCII, of one shape for one series or many."""

    def entry(answer: Answer) -> dict[str, Any]:
        tables = answer.tables.items()
        records = {name: [dict(zip(table, row, strict=True)) for row in _rows(table)] for name, table in tables}
        return {"name": answer.name} | {name: _plain(fact) for name, fact in answer.facts.items()} | records

    failed = [{"name": name, "error": error} for name, error in failures.items()]
    document = {"version": JSON_VERSION, "command": command, "series": list(map(entry, answers)), "failed": failed}
    return json.dumps(document, indent=2, allow_nan=False, default=lambda date: date.isoformat()).encode() + b"\n"


def as_text(answer: Answer) -> str:
    """The report, or the first table in aligned columns."""
    if answer.report is not None:
        return answer.report()
    table = next(iter(answer.tables.values()))
    return "\n".join([answer.name, *Table.of(table.set_index(table.columns[0]), table.columns[0]).lines()])


def rendered(
    form: str, command: str, answers: Sequence[Answer], failures: Mapping[str, str], *, several: bool, to_file: bool
) -> bytes:
    """Everything that a run found, in one of the forms of ``--format``."""
    if form == "json":
        return as_json(command, answers, failures)
    if form == "text":
        return ("\n\n".join(map(as_text, answers)) + "\n").encode()
    names = list(dict.fromkeys(name for answer in answers for name in answer.tables))
    if form != "xlsx":
        semicolon = form == "semicolon"
        return as_csv(_stacked(answers, names[0], several), semicolon=semicolon, for_spreadsheet=to_file or semicolon)
    about = [{"series": answer.name} | answer.facts for answer in answers]
    about += [{"series": name, "error": error} for name, error in failures.items()]
    sheets = {name: _stacked(answers, name, several) for name in names}
    return as_workbook(sheets | {"about": pd.DataFrame(about, dtype=object)})
