"""From columns of cells to series: the decimal mark, gaps and limits."""

import functools
import re
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxss.reading.cells import EMPTY, FAILED_FORMULA, FORMULA, MISSING, UNDETECTED, WORD, kind
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.habits import Habits
from jaxss.reading.headings import text_of
from jaxss.reading.numbers import CURRENCY, Number, bare_text, bare_values, measurement, number
from jaxss.reading.parts import Cell, Column, Options
from jaxss.reading.timeline import uncomputed

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SENTINEL = re.compile(r"-9{2,}(\.9+)?|-9\.9{2,}|9{3,}(\.9+)?|99\.9{2,}|-?(8{4,}|7{4,})|-32768|-?1e\+(20|3\d)")
_SHOWS_MARK = re.compile(r"[.,](?:(?<=\d.)(?!\d{3}\n)|(?<=\d{4}.))|\n-?0\d*[.,]")  # In bare numbers, a line for each.

Numbers = dict[int, Number]  # By row, without the gaps.


def series(columns: list[Column], others: list[Column], options: Options, habits: Habits) -> dict[str, Any]:
    """The values of `columns`, by name: floats, or text where there are limits.

    Args:
        others: further columns of numbers, which may show what the decimal mark is.
        habits: what may be assumed if nothing shows it.
    """

    @functools.cache
    def file_marks() -> set[str]:
        marks: set[str] = set()
        for column in (*columns, *others):
            if text := bare_text(column.cells):
                marks |= {"," if "," in text else "."} if _SHOWS_MARK.search(f"\n{text}") else set()
            else:
                marks |= _marks_shown({row: n for row, cell in enumerate(column.cells) if (n := number(cell))}).keys()
        return marks

    def likely(column: Column, numbers: Numbers) -> str:
        return _likely_mark(column, numbers, file_marks(), habits, options)

    found = {}
    for column in columns:
        try:
            if (plain := _plain_values(column, options, likely)) is not None:
                found[column.name] = plain
                continue
            numbers = _numbers(column, options)
            mark = _needed_mark(column, numbers, options.decimal)
            if mark is None and any(n.point != n.comma for n in numbers.values()):
                mark = likely(column, numbers)
            found[column.name] = _values(column, numbers, mark or ".", options)
        except ReadError as error:
            error.column, error.columns = column.name, tuple(c.name for c in columns)
            raise
    return found


def _plain_values(column: Column, options: Options, likely: Callable[[Column, Numbers], str]) -> np.ndarray | None:
    """A short cut for the usual column: text with nothing but gaps and bare numbers."""
    if any(map(number, options.missing or ())) or not (text := bare_text(column.cells)):
        return None
    values, mark = bare_values(column.cells, text), "," if "," in text else "."
    if options.decimal not in (None, mark) and mark in text:
        return None
    if mark in text and not options.decimal and not _SHOWS_MARK.search(f"\n{text}"):
        row = int(np.isnan(values).argmin())  # Without whole numbers to compare with, the first stands for all.
        if re.search(r"\n-?[\deE+-]*\d\n", f"\n{text}") or not (first := number(column.cells[row])):
            return None
        if likely(column, {row: first}) != mark:
            values = bare_values(text.replace(mark, "").split("\n")[:-1], "")
    _check_sentinels(column, values, options)
    return values


def _needed_mark(column: Column, numbers: Numbers, stated: str | None) -> str | None:
    """The decimal mark that is stated, or that some number of the column needs."""
    marks = _marks_shown(numbers)
    if stated and (row := marks.get(_OTHER[stated])) is not None:
        raise ReadError(f"{column.at(row)} cannot have a decimal {_NAMES[stated]}", ("decimal", _OTHER[stated], ""))
    if len(marks) > 1:
        (mark, early), (_, late) = sorted(marks.items(), key=lambda item: column.lines[item[1]])
        raise ReadError(
            f"{column.at(late)} needs a decimal {_NAMES[_OTHER[mark]]}, but {shown(column.cells[early])} in line "
            f"{column.lines[early]} needs a decimal {_NAMES[mark]}"
        )
    return stated or next(iter(marks), None)


def _numbers(column: Column, options: Options) -> Numbers:
    marks = {mark.casefold() for mark in options.missing or ()}
    coded = {value for mark in marks if (n := number(mark)) and not (n.limit or n.bracketed) for value in n[:2]} - {
        None
    }
    numbers, unclear, failed = {}, [], []
    for row, cell in enumerate(column.cells):
        if marks and isinstance(cell, str) and cell.casefold() in marks:
            continue
        if found := number(cell) or measurement(cell):
            plain = found.comma if found.point is None else found.point
            if found.limit or (plain not in coded and not (found.comma in coded and abs(found.comma or 0) > 999)):
                numbers[row] = found
        elif UNDETECTED.fullmatch(cell):
            unclear.append(row)
        elif FAILED_FORMULA.fullmatch(cell):
            failed.append(row)
        elif FORMULA.fullmatch(cell):
            raise uncomputed(column, row)
        elif kind(cell) not in (EMPTY, MISSING):
            # A cell with a value in it must be corrected: to call it missing would lose the value.
            valued = re.search(r"\d", cell) and kind(cell) == WORD
            cause = f"{column.at(row)} is not a finite number{'. Leave only the number in the cell' if valued else ''}"
            raise ReadError(cause, *([] if valued else [_as_missing(cell, options)]))
    for row in unclear:
        # In Spanish statistics "n.d." is "no disponible"; in a laboratory it is "not detected", which is not a gap.
        cause = f"{column.at(row)} may mean a value below a detection limit, which must be written out, as in '<0.02'"
        if column.cells[row].lower() not in ("n.d.", "n.d") or any(n.limit for n in numbers.values()):
            raise ReadError(cause, _as_missing(column.cells[row], options))
        if row == unclear[0]:
            options.warn(f"{cause}; it counts as missing", _as_missing(column.cells[row], options, "to confirm"))
    if failed:
        cell = column.cells[failed[0]]
        options.warn(f"{column.at(failed[0])} counts as missing", _as_missing(cell, options, "to confirm"))
    _check_notation(column, numbers, options)
    return numbers


def _as_missing(cell: Cell, options: Options, effect: str = "if it marks a missing value") -> tuple[str, Any, str]:
    return "missing", [*options.missing, text_of(cell)] if options.missing else text_of(cell), effect


def _check_notation(column: Column, numbers: Numbers, options: Options) -> None:
    """Percentages among fractions, two units, and brackets that may not mean a minus sign."""
    priced = any(n.unit for n in numbers.values())
    usual = max((abs(n.point or n.comma or 0) for n in numbers.values() if not n.flag), default=np.inf)
    units: dict[str, int] = {}
    for row, n in numbers.items():
        # 95p is provisional, unless pounds stand beside it, with their sign or without.
        far = (3 if priced else 20) * usual < (n.point or 0) < 100
        pence = (
            not n.unit
            and n.flag.strip() in ("p", "c")
            and (far or (priced and bool(re.search(r"\dp$", column.cells[row]))))
        )
        if n.point or n.comma:
            units.setdefault(n.flag if pence else n.unit, row)
    # Only a currency sign may be left off some of the numbers.
    optional = all(CURRENCY.fullmatch(unit) for unit in units if unit)
    if len(rows := [row for unit, row in units.items() if unit or not optional]) > 1:
        early, late = rows[:2]
        raise ReadError(
            f"{column.at(late)} is not in the unit of {shown(column.cells[early])} in line {column.lines[early]}"
        )
    if bracketed := [row for row, n in numbers.items() if n.bracketed]:
        plain = [n.point or n.comma or 0 for n in numbers.values() if not n.bracketed]
        calls = all(re.fullmatch(r"\(\d\)", column.cells[row]) for row in bracketed) and min(plain, default=0) > 20
        if calls or min(plain, default=0) < 0:
            why = "may call a footnote" if calls else "is in brackets, but other negative numbers have a minus sign"
            raise ReadError(f"{column.at(bracketed[0])} {why}", _as_missing(column.cells[bracketed[0]], options))


def _marks_shown(numbers: Numbers) -> dict[str, int]:
    """The first row that needs each decimal mark."""
    marks: dict[str, int] = {}
    for row, n in numbers.items():
        if n.point is None or n.comma is None:
            marks.setdefault("," if n.point is None else ".", row)
    return marks


def _likely_mark(column: Column, numbers: Numbers, file_marks: set[str], habits: Habits, options: Options) -> str:
    """The decimal mark of a column in which every mark has three digits after it, as in 1.120."""
    doubtful = {row: n for row, n in numbers.items() if n.point != n.comma}
    row, first = next(iter(doubtful.items()))
    written = "." if abs(first.point or 0) < abs(first.comma or 0) else ","
    whole = [abs(n.point) for n in numbers.values() if n.point == n.comma and n.point]
    small = statistics.median(min(abs(n.point or 0), abs(n.comma or 0)) for n in doubtful.values())
    # Beside 963, 1.120 looks grouped. Its last zero settles it: what pads 1.12 would also pad 963.
    looks_grouped = bool(whole) and max(whole) < 1000 and statistics.median(whole) > 20 * small
    padded = any(round(max(abs(n.point or 0), abs(n.comma or 0))) % 10 == 0 for n in doubtful.values())
    if len(file_marks) == 1 and not (looks_grouped and written in file_marks):
        return next(iter(file_marks))
    if not file_marks and looks_grouped and padded and len(doubtful) > 2 and statistics.median(whole) >= 100:
        return _OTHER[written]
    if not file_marks and not looks_grouped and written == "." and habits.decimal_point:
        if habits.doubt_point(column):
            options.warn(
                f"{column.at(row)} is taken to have a decimal point",
                *(("decimal", ".", "to confirm"), ("decimal", ",", f"if it is {first.comma:.15g}")),
            )
        return "."
    if not file_marks and written == "," and habits.grouping_comma:
        options.warn(f"{column.at(row)} is taken to be {first.point:.15g}", ("decimal", ".", "to confirm"))
        return "."
    remedies = (("decimal", mark, f"if it is {first.under(mark):.15g}") for mark in ".,")
    raise ReadError(f"{column.at(row)} has either a decimal mark or a thousands separator", *remedies)


def _values(column: Column, numbers: Numbers, mark: str, options: Options) -> Any:
    values = np.full(len(column.cells), np.nan)
    values[list(numbers)] = [n.under(mark) for n in numbers.values()]
    _check_sentinels(column, values, options)
    if not any(n.limit or n.upper for n in numbers.values()):
        return values
    texts: list[Any] = [np.nan] * len(values)
    for row, n in numbers.items():
        ends = [float(values[row]), *([n.upper.under(mark) or 0.0] if n.upper else [])]
        if ends[0] > ends[-1]:
            raise ReadError(f"{column.at(row)} is an interval that ends below its start")
        texts[row] = n.limit + "..".join(repr(end).removesuffix(".0") for end in ends)
    return pd.Series(texts).array


def _check_sentinels(column: Column, values: np.ndarray, options: Options) -> None:
    """Refuses a code such as -999 that lies far from the other values."""
    if options.missing is not None and (not options.missing or "" in options.missing):
        return
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    codes = [value for value in {*distinct[:3], *distinct[-3:]} if _SENTINEL.fullmatch(f"{value:.15g}")]
    rest = [value for value in distinct if value not in codes] if codes else []
    for code in sorted(codes) if len(rest) > 1 else ():
        spread = rest[-1] - rest[0]
        if code < 0 <= rest[0] or code < rest[0] - spread or code > max(rest[-1] + 2 * spread, 1.5 * rest[-1]):
            raise ReadError(
                f"{column.at(int(np.argmax(values == code)))} lies far from the other values, like a code for a gap",
                _as_missing(code, options, "if it is one"),
                _as_missing("", options, "if it is a value"),
            )
