"""From a file to a dated frame."""

import contextlib
import dataclasses
import numbers
import os
import re
import warnings
from collections.abc import Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from jaxss.reading import delimited, grouping, layout, reshaping, source, values, workbook
from jaxss.reading.cells import DATE, EMPTY, MISSING, NUMBER, PART, TIME, WORD, kind, sample, tidy, whole
from jaxss.reading.dating import dated
from jaxss.reading.errors import ReadError, ReadWarning, listed, shown
from jaxss.reading.habits import habits_of
from jaxss.reading.headings import text_of
from jaxss.reading.numbers import measurement
from jaxss.reading.parts import Column, Grid, Options, Uneven, matching, named
from jaxss.reading.words import IDENTIFIER, REMARKS, folded, role

_STARTS_WITH_NUMBER = re.compile(r"[-+<>≤≥$€£]* ?\d[\d.,]*( |$|[kKMB%°])")
_GLUED_NUMBER = re.compile(
    r"[^\w#]*\d[\d.,:]*(\D{0,12}| ?[-/±(+].{0,12})$|.{0,8}\d[.,]\d.{0,12}$|"
    r"((?i:kr|rs|zł|ca|about|approx)\.? ?|[A-Z]{3} |R )\d+$"
)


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
    """The series in a CSV, TSV, text or .xlsx file as people save it, ready for `fit` and `adjust`.

    The encoding, the delimiter, the decimal mark, the place of the table and the form of its dates are worked out
    from the file. Where it can be read in two ways, the error names the line and the option that settles it.

    Args:
        path: a file name, or a file opened in binary mode. At most 50 MB, 200 MB unpacked, and 5 million cells.
        columns: the series to return; the others are not checked. Names match in any case, with or without accents.
        date: the column of dates, or several such as year and month. False numbers the rows instead.
        by: in a long table, the column or columns that name the series.
        sheet: a name, or a number from 1.
        header: the line of the headings, from 1, or 0 if there are none.
        encoding: of a text file, such as "cp1252".
        delimiter: one character. A space stands for any run of spaces and tabs.
        decimal: "." or ",". The other one may then separate thousands.
        dayfirst: whether 01/02/2024 is in February.
        first_year: the earliest year that two digits may stand for.
        missing: further marks for a missing value, such as -999. With "" among them, such codes are not queried.

    Returns:
        A column for each series, oldest row first, on the first day of each period, or on numbers if there are no
        dates. Columns are float64 with NaN in the gaps. One with limits holds text such as ``"<0.02"``, which `fit`
        takes as it is; its logarithm is ``Censored.from_strings(column).log()``. Columns of words are left out.

    Raises:
        ValueError: if the file is faulty, ambiguous, too large or of another format.

    Example:
        >>> import io
        >>> read(io.BytesIO(b"Mes;Ventas\\nene-90;1.234,5\\nfeb-90;987,0\\n"))["Ventas"].tolist()
        [1234.5, 987.0]
    """
    options = Options(
        columns=_texts("columns", columns) or None,
        date=False if date is False else _texts("date", date) or None,
        by=_texts("by", by) or None,
        header=_whole("header", header, 0, 10**7, "a line number from 1, or 0 for no headings"),
        decimal=_one_of("decimal", decimal, ".", ","),
        dayfirst=_one_of("dayfirst", dayfirst, True, False),
        first_year=_whole("first_year", first_year, 1, 2900, "a year such as 1949"),
        missing=_texts("missing", missing),
    )
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ReadError(f"delimiter must be one character, such as ';', got {delimiter!r}")
    given = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
    name, unit = os.path.basename(given) if isinstance(given, str | os.PathLike) else "the file", "line"

    def located(error: ReadError) -> ReadError:
        cause = re.sub(r"\bline (?=\d)", f"{unit} ", error.cause)
        placed = ReadError(f"{name}{',' if error.cause.startswith('line ') else ':'} {cause}", *error.remedies)
        placed.column, placed.columns = error.column, error.columns
        return placed

    try:
        data = source.contents(path)
        if workbook.is_workbook(data):
            title, grid = workbook.sheet_of(data, sheet)
            name, unit = f"{name}, sheet {shown(title)}", "row"
            frame = _frame(_split_if_pasted(grid, delimiter, options), options)
        elif sheet is not None:
            raise ReadError(f"this is a text file, so it has no sheet {sheet!r}")
        else:
            text, guess = source.decoded(data, encoding)
            if guess:
                options.warn(f"the text is taken to be {guess}", ("encoding", guess, "to confirm, or the right one"))
            frame = _text_frame(text, delimiter, options)
    except ReadError as error:
        raise located(error) from error.__cause__
    for warning in options.warnings:
        warnings.warn(ReadWarning(located(warning)), stacklevel=2)
    return frame


def _texts(option: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    items = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
    if not all(isinstance(item, str | numbers.Real) and not isinstance(item, bool) for item in items):
        raise TypeError(f"{option} must be text or a list of texts, got {given!r}")
    return tuple(tidy(text_of(item)) for item in items)


def _whole(option: str, given: Any, least: int, most: int, what: str) -> int | None:
    if given is not None and not (isinstance(given, numbers.Integral) and least <= int(given) <= most):
        raise ReadError(f"{option} must be {what}, got {given!r}")
    return None if given is None else int(given)


def _one_of(option: str, given: Any, *choices: Any) -> Any:
    if given is not None and given not in choices:
        raise ReadError(f"{option} must be {' or '.join(map(repr, choices))}, got {given!r}")
    return given


def _split_if_pasted(grid: Grid, delimiter: str | None, options: Options) -> Grid:
    """A sheet may hold the lines of a text file, unsplit, in its first column."""
    if any(cell != "" for row in grid.rows for cell in row[1:]):
        return grid
    lines = [row[0] if row else "" for row in grid.rows]
    if sum(kind(line) == WORD and bool(re.search(r"\d.*[,;]|[,;].*\d", line)) for line in lines) <= len(lines) / 2:
        return grid
    return delimited.split("".join(f"{text_of(line)}\n" for line in lines), delimiter, options)


def _text_frame(text: str, delimiter: str | None, options: Options) -> pd.DataFrame:
    """A long, even file is first read by columns. At any doubt it is read again, row by row."""
    earlier, grid = len(options.warnings), None
    try:
        return _frame(grid := delimited.split(text, delimiter, options, abridge=True), options)
    except (Uneven, ReadError) as error:
        if (grid and not grid.middle) or getattr(error, "column", None):
            raise
    del options.warnings[earlier:]
    return _frame(delimited.split(text, delimiter, options), options)


def _frame(grid: Grid, options: Options) -> pd.DataFrame:
    grid = reshaping.upright(grid, options)
    found = layout.table(grid, dataclasses.replace(options, header=None) if grid.turned else options)
    table = dated(found, options, grid.from_1904)
    columns = [column for column in table.columns if not _is_row_number(column, table.columns)]
    table = reshaping.unfolded(table._replace(columns=reshaping.with_limits(columns)), options)
    index, columns = grouping.widened(table, options)
    chosen = _chosen(columns, options)
    if not chosen:
        raise ReadError(f"there is no column of numbers among {listed([column.name for column in found])}")
    others = list({column for column in columns if column.kind == NUMBER} - set(chosen))
    series = values.series(chosen, others, options, habits_of(grid.delimiter, found, table))
    if all(isinstance(column, np.ndarray) for column in series.values()):  # Far quicker, if they are many.
        return pd.DataFrame(np.array(list(series.values())).T, _with_frequency(index), list(series))
    return pd.DataFrame(series, index=_with_frequency(index))


def _is_row_number(column: Column, columns: list[Column]) -> bool:
    """Whether `column` is the nameless count that pandas and R write beside the data."""
    nameless = (
        column is columns[0]
        and column.label in ("", "#", "Unnamed: 0", "rownames")
        and any(c.label for c in columns[1:])
    )
    start = whole(column.cells[0]) if nameless else None
    return start in (0, 1) and all(c == str(i) or whole(c) == i for i, c in enumerate(column.cells, start or 0))


def _chosen(columns: list[Column], options: Options) -> list[Column]:
    """The series asked for, or else every column that is meant to hold numbers."""
    if options.columns:
        chosen = list(dict.fromkeys(column for name in options.columns for column in _called(columns, name)))
    else:
        # A spreadsheet turns 1.5 into a date if its decimal mark is a comma. Such a series is at fault, not absent.
        chosen = [c for c in columns if c.kind == NUMBER or (c.kind == DATE and NUMBER in map(kind, c.cells))]
        for column in columns:
            if column.kind in (WORD, TIME, PART) and (row := _number_among_words(column)) is not None:
                if not chosen:
                    return [column]
                options.warn(f"{column.at(row)} is among words, so that column is left out")
            elif column.kind == EMPTY and column.label and not REMARKS.search(folded(column.label)):
                options.warn(f"column {shown(column.name)} has no values, and is left out")
            elif column.kind == WORD and (flags := {"U", "UJ", "ND", "BDL"} & set(column.cells)):
                where = column.at(column.cells.index(min(flags)))
                options.warn(f"{where} is ignored. If it marks a value below a limit, write '<' in its place")
    for column in chosen or columns[-1:]:
        if column.kind == EMPTY:
            raise ReadError(f"column {shown(column.name)} has no values")
    return chosen


def _called(columns: list[Column], name: str) -> list[Column]:
    """The column called `name` or, in a long table, all the series under that heading."""
    found = matching(columns, name)
    return found if found and not any(c.name.startswith(c.label) for c in found) else [named(columns, name)]


def _number_among_words(column: Column) -> int | None:
    """The first row that seems to hold a value, in a column that is not of numbers."""
    label, pattern = folded(column.label), _STARTS_WITH_NUMBER if column.kind == WORD else None
    if len(column.distinct) > 1 and not (role(label) or IDENTIFIER.fullmatch(label) or REMARKS.search(label)):
        some = [str(cell) for cell in sample(column.cells) if kind(cell) not in (EMPTY, MISSING)]
        glued = _GLUED_NUMBER if column.kind != PART else re.compile(r"\d+ ?[a-z]$")  # 5m is not a month here.
        mostly = 2 * len([*filter(glued.match, some)]) > len(some) and len(set(some)) > len(some) / 4  # Labels repeat.
        if mostly or (column.kind == WORD and any(map(measurement, some))):
            pattern = glued
    found = {cell for cell in column.distinct if pattern and pattern.match(str(cell))}
    return next(row for row, cell in enumerate(column.cells) if cell in found) if found else None


def _with_frequency(index: pd.Index) -> pd.Index:
    """`index` as pandas would make it. In pandas 2, the same dates in another unit of time are not equal."""
    if not isinstance(index, pd.DatetimeIndex):
        return index
    with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
        index = index.as_unit(pd.date_range("2000", periods=1).unit)
    if len(index) < 3:
        return index
    with warnings.catch_warnings(action="ignore"):  # That its result will change type; either type serves.
        index = pd.DatetimeIndex(index, freq="infer")
    return pd.DatetimeIndex(index.to_numpy(), freq="QS", name=index.name) if index.freqstr == "QS-OCT" else index
