"""Choosing the columns that date the rows."""

import dataclasses
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxss.reading import timeline
from jaxss.reading.arrays import Stamps
from jaxss.reading.cells import DATE, EMPTY, NUMBER, PART, TIME, WORD, are_packed_dates, are_years, kind, whole
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import measurement, number
from jaxss.reading.ordering import is_monotonic
from jaxss.reading.parts import Column, Options, matching, named
from jaxss.reading.stamps import is_fiscal, marked_year
from jaxss.reading.words import DAY_OF_YEAR, PER_YEAR, folded, role

_CALENDAR = ("date", "year", *PER_YEAR, "day", "period")


class Dated(NamedTuple):
    """An index with an entry for each row, the column that it came from, and the other columns."""

    index: pd.Index
    source: Column | None
    columns: list[Column]
    yearly: bool = False


def dated(columns: list[Column], options: Options, from_1904: bool) -> Dated:
    """The dates of the rows, or their numbers if there are none."""
    undated = Dated(pd.RangeIndex(len(columns[0].cells)), None, columns)
    if options.date is False:
        return undated
    columns = _with_year_column(columns, options)
    keys = [named(columns, name) for name in options.by or ()]
    pool = [named(columns, name) for name in options.date] if options.date else [c for c in columns if c not in keys]
    used, stamps = _found(pool, columns, bool(options.date), from_1904)
    if stamps is None:
        return _numbered(pool, columns, options) or undated
    index = timeline.index_of(stamps, used, options)
    clocks = [c for c in pool if c not in used and (c.kind == TIME or (role(c.label) == "hour" and c.kind == NUMBER))]
    if clocks and (options.date or not index.is_unique):
        index, used = timeline.with_times(index, clocks[0]), [*used, clocks[0]]
    if options.date and (unused := [column for column in pool if column not in used]):
        raise ReadError(
            f"column {shown(unused[0].name)} is not a year, a part of a year, a day or a time of these dates"
        )
    if not options.date:
        _check_one_table(used[0], columns)
    if len(used) > 1 and "" in used[0].cells and not keys:
        _check_filled_years(index, used[0])
    asked = [*keys, *(c for name in options.columns or () for c in matching(columns, name))]
    rest = [c for c in columns if c not in used and (c in asked or not _repeats_date(c, index, options))]
    # Beside the dates, labels such as FY2020 can only name series.
    rest = [dataclasses.replace(c, kind=WORD) if c.kind == DATE and _are_marked(c) else c for c in rest]
    yearly = len(used) == 1 and stamps["per_year"][0] == 1
    return Dated(index, used[min(1, len(used) - 1)], rest, yearly)


def _found(
    pool: list[Column], columns: list[Column], stated: bool, from_1904: bool
) -> tuple[list[Column], Stamps | None]:
    """The columns of `pool` that hold the dates, and the dates."""
    spelled = [column for column in pool if column.kind == DATE]
    numeric = [column for column in pool if column.kind == NUMBER]
    if any(role(c.label) in ("year", "date") for c in pool if c not in spelled and c.kind != WORD):
        spelled = [column for column in spelled if not _are_marked(column)]
    for column in pool[:20] if len(columns) > 1 else ():
        alone = all(c is column for c in spelled) and (column in spelled or not any(map(_is_year, numeric)))
        if alone and (stamps := timeline.numbered(column)) is not None:
            return [column], stamps
    if spelled and all(map(_spans_years, spelled)) and (parts := _parts(spelled[0], pool, stated)):
        return [spelled[0], *parts], timeline.assembled(spelled[0], *parts)
    varied = [column for column in spelled if _varies(column) or len(column.cells) == 1]
    if varied:
        most = max(len(column.distinct) for column in varied) if len(varied) > 1 else 0
        column = min(varied, key=lambda c: (most and len(c.distinct) < most / 2, role(c.label) not in _CALENDAR))
        # Dates merged over the rows of several series.
        merged = column.cells.count("") >= 0.4 * len(column.cells) and any(c.kind in (WORD, TIME) for c in columns)
        return [column], timeline.spelled(column.filled_down() if merged else column, from_1904)
    years = [c for c in numeric if _is_year(c)] or _like_years(numeric)
    years = years or (numeric[:1] if stated and len(pool) > 1 else [])
    if years and (day := _day_of_year(years[0], pool, columns, stated)):
        return [years[0], day], timeline.by_day_of_year(years[0], day)
    if years and len(columns) > 1 and (parts := _parts(years[0], pool, stated)):
        return [years[0], *parts], timeline.assembled(years[0], *parts)
    expected = [column for column in numeric if stated or role(column.label) in _CALENDAR]
    first = itertools.islice(filter(_varies, numeric), 1)  # A station's code may come before it.
    for column in dict.fromkeys([*expected, *years, *first] if len(columns) > 1 else []):
        sure = column in expected or column in years or (not column.label and _is_index(column, columns))
        merged = sure and column.cells.count("") >= 0.4 * len(column.cells) and any(c.kind == WORD for c in columns)
        if (stamps := timeline.counted(column.filled_down() if merged else column, sure, from_1904)) is not None:
            return [column], stamps
        if column in years or (column in expected and role(column.label) == "date" and not timeline.numbers_in(column)):
            faulty = [row for row, cell in enumerate(column.cells) if whole(cell) is None]
            faulty = faulty or [row for row, cell in enumerate(column.cells) if not 1000 <= (whole(cell) or 0) <= 2500]
            if faulty and not (role(column.label) == "year" and _is_count(column)):
                raise timeline.not_a_date(column, faulty[0], "a year" if column in years else "a date")
    return ([spelled[0]], timeline.spelled(spelled[0], from_1904)) if spelled else ([], None)


def _varies(column: Column) -> bool:
    return any(cell != column.cells[0] for cell in column.cells)


def _is_index(column: Column, columns: list[Column]) -> bool:
    """Whether a column without a heading holds dates, though they may be too few to show it under another heading."""
    first, last = (whole(column.cells[row]) or 0 for row in (0, -1))
    two_years = len(column.cells) == 2 and first > 1900 and abs(last - first) == 1
    return are_packed_dates(column.cells) or (two_years and any(other.label for other in columns))


def _is_naming(column: Column) -> bool:
    return column.kind == WORD and not any(map(measurement, column.cells[:20]))


def _is_year(column: Column) -> bool:
    return role(column.label) == "year"


def _are_marked(column: Column) -> bool:
    return all(cell == "" or marked_year(cell) is not None or is_fiscal(cell) for cell in column.cells)


def _spans_years(column: Column) -> bool:
    """Whether each cell is like 1990/91 or FY1990. One that is 2001-02 throughout may be a month."""
    if all(cell == "" or marked_year(cell) is not None for cell in column.cells):
        return True
    spanning = all(cell == "" or timeline.first_of_two_years(cell) for cell in column.cells)
    return spanning and (len(column.distinct - {""}) > 1 or _is_year(column))


def _day_of_year(year: Column, pool: list[Column], columns: list[Column], stated: bool) -> Column | None:
    """The column that counts each year's days. With one row a year it is a series, such as the day of the thaw."""
    headings = {role(column.label): column for column in pool if column.kind in (NUMBER, PART)}
    days = [c for c in pool if c.kind == NUMBER and DAY_OF_YEAR.fullmatch(folded(c.label))]
    if "day" in headings and "month" not in headings and timeline.wholes(headings["day"].cells).max() > 31:
        days.append(headings["day"])
    if not days or {"month", "day"} <= headings.keys():
        return None
    keys = [c.cells for c in columns if c is year or _is_naming(c) or c not in pool or role(c.label) in PER_YEAR]
    return days[0] if stated or len(set(zip(*keys, strict=True))) < len(year.cells) else None


def _like_years(numeric: list[Column]) -> list[Column]:
    """Years under another heading. After the first column, they might be a slow series, so they must be unbroken."""

    def unbroken(column: Column) -> bool:
        return any(set(np.diff(values)) in ({1}, {-1}) for values in timeline.numbers_in(column))

    return [c for c in numeric[:20] if are_years(c.cells) and (c is numeric[0] or unbroken(c))]


def _is_count(column: Column) -> bool:
    return any(is_monotonic(values) and values.min() in (0, 1) for values in timeline.numbers_in(column))


def _parts(year: Column, pool: list[Column], stated: bool) -> list[Column]:
    """The column of months, quarters or weeks that goes with `year`, and that of days if there is one."""
    others = [column for column in pool if column is not year and column.kind in (NUMBER, PART)]
    if not stated and len(year.distinct) == len(year.cells):  # Beside plain years, "mm" is rain.
        others = [column for column in others if column.label.lower() != "mm"]

    def within(column: Column, most: int) -> bool:
        return all(1 <= (whole(cell) or 0) <= most for cell in column.distinct)

    def pairs(column: Column) -> int:
        return len(set(zip(year.cells, column.cells, strict=True)))

    def unnamed(after: Column, most: int) -> list[Column]:
        following = pool[pool.index(after) + 1 :][:1]
        following = [c for c in following if (stated or not c.label) and not role(c.label) and within(c, most)]
        return following if stated or (following and pairs(after) < len(year.cells)) else []

    days = [column for column in others if role(column.label) == "day" and column.kind == NUMBER]
    order = ("month",) if days else ("month", "week", "bimestre", "quarter", "cuatrimestre", "half")
    parts = [column for heading in order for column in others if role(column.label) == heading]
    if not days and {"month", "week"} <= {role(column.label) for column in parts}:
        parts = parts[1:] if pairs(parts[1]) > 2 * pairs(parts[0]) else parts
    parts = [c for c in parts if c.kind == PART or any(1 <= (whole(cell) or 0) <= 53 for cell in c.cells)]
    parts += [column for column in others if column.kind == PART and (role(column.label) or _cycles(column))]
    parts += [column for column in others if role(column.label) == "period" and within(column, 12)]
    parts += unnamed(year, 12)
    return parts[:1] + (days or unnamed(parts[0], 31))[:1] if parts else []


def _cycles(column: Column) -> bool:
    """Whether labels such as T1 and T2 are enough to be the parts of a year, and not the names of some series."""
    return len(column.distinct - {""}) >= 4 or not any(char.isdigit() for char in str(column.cells[0]))


def _with_year_column(columns: list[Column], options: Options) -> list[Column]:
    """Moves the years that head blocks of months, in rows of their own, to a column. Their rows hold totals."""
    for column in columns:
        if column.kind == PART and 1500 <= (whole(column.cells[0]) or 0) <= 2200:
            years = [cell if kind(cell) == NUMBER else "" for cell in column.cells]
            rows = [row for row, cell in enumerate(years) if cell == ""]
            others = [c for c in columns if c is not column]
            if any(kind(c.cells[row]) == NUMBER for row, cell in enumerate(years) if cell != "" for c in others):
                options.set_aside(f"{column.at(0)} heads the rows of its year, and each such row is a summary")
            year = Column("year", "year", NUMBER, years, column.lines).filled_down()
            parts = dataclasses.replace(column, label="period")
            return [c.take(rows) for c in (year, *(parts if c is column else c for c in columns))]
    return columns


def _numbered(pool: list[Column], columns: list[Column], options: Options) -> Dated | None:
    """Rows that a column counts or times without dates."""
    for column in pool:
        heading = role(column.label)
        if len(columns) == 1 or not (options.date or heading) or (column.kind == EMPTY and not options.date):
            continue
        for values in timeline.numbers_in(column)[:1]:
            integers, distinct = (
                (values == values.round()).all() and np.abs(values).max() < 1e15,
                len(np.unique(values)),
            )
            long = any(c.kind == WORD for c in columns) or options.by
            counts = is_monotonic(values) if distinct == len(values) else long and distinct == np.ptp(values) + 1
            if heading == "date" and np.abs(values).max() > 100_000:
                raise ReadError(f"{column.at(0)} is not a date", ("date", False, "to number the rows instead"))
            counts = counts and (heading != "counter" or 2 * distinct > np.ptp(values))
            if options.date or (counts and (integers or heading == "period") and heading != "hour"):
                index = pd.Index(values.astype(np.int64) if integers else values, name=column.name)
                return Dated(index, column, [c for c in columns if c is not column])
        if options.date or (
            heading in _CALENDAR and column.kind == WORD and any(map(str.isdigit, str(column.cells[0])))
        ):
            row = next((row for row, cell in enumerate(column.cells) if kind(cell) != NUMBER), 0)
            raise ReadError(timeline.not_a_date(column, row).cause, ("date", False, "to number the rows instead"))
    for column in pool:
        if column.kind in (PART, TIME) or (column is columns[0] and _is_naming(column) and _mostly_digits(column)):
            options.warn(f"{column.at(0)} is not a full date, so the rows are numbered", ("date", False, "to confirm"))
            break
    return None


def _mostly_digits(column: Column) -> bool:
    return all(sum(map(str.isdigit, str(cell))) > 1 for cell in column.cells[:20])


def _repeats_date(column: Column, index: pd.DatetimeIndex, options: Options) -> bool:
    """Whether a column of numbers only says the dates again: their year, month or the like, or as in 1990.042."""
    heading = role(column.label)
    if column.kind != NUMBER:
        return False
    if (
        heading in ("year", "quarter", "month", "day")
        and (timeline.wholes(column.cells) == getattr(index, heading)).all()
    ):
        if not options.columns:
            options.set_aside(f"column {shown(column.name)} repeats the dates")
        return True
    first = number(column.cells[0])
    if not first or not 1000 < (year := first.point or first.comma or 0) < 3000 or abs(year - index[0].year) > 1:
        return False
    starts = index.year + (index.day_of_year - 1) / 365.25
    steps = np.diff(np.unique(starts))
    for values in timeline.numbers_in(column) if len(steps) and np.median(steps) < 1.1 else ():
        late = values - starts  # Each is the same way into its period, but for rounding.
        if (values % 1).any() and np.ptp(late) < 0.02 and np.abs(late).max() < np.median(steps) + 0.01:
            if not heading and not re.search("dec|frac|date|time|year|yr", folded(column.label)):
                options.warn(f"{column.at(0)} is the date as a decimal year, so that column is left out")
            elif not options.columns:
                options.set_aside(f"column {shown(column.name)} repeats the dates")
            return True
    return False


def _check_one_table(first: Column, columns: list[Column]) -> None:
    """Series with their own dates, side by side, must not all take the first ones."""
    later = columns[columns.index(first) + 1 :]
    for place, column in enumerate(later):
        alike = column.kind == DATE or (column.label == first.label and role(column.label))
        sides = (any(c.kind == NUMBER for c in side) for side in (later[:place], later[place + 1 :])) if alike else ()
        if alike and all(sides) and len(column.distinct) > 2 and column.cells != first.cells:
            row = next(row for row, (a, b) in enumerate(zip(first.cells, column.cells, strict=True)) if a != b)
            raise ReadError(
                f"{column.at(row)} differs from the date in column {shown(first.name)}, as if two tables stood side by "
                "side. Choose the dates, and the columns that go with them",
                ("date", first.name, ""),
                ("date", column.name, ""),
            )


def _check_filled_years(index: pd.DatetimeIndex, year: Column) -> None:
    """A year written beside the middle or the end of its block would date the rows above it wrongly."""
    steps = np.sign(np.diff(index.asi8))
    usual = np.sign(steps.sum())
    for row in (np.flatnonzero(steps == -usual) + 1).tolist():
        if year.cells[row] == "":
            raise timeline.not_a_date(year, row, "a year")
