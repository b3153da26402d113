"""The rows that are not taken for data: whether they part two tables, and whether they hold numbers."""

import re
from collections.abc import Collection
from typing import NamedTuple

from jaxss.reading.cells import DATE, NUMBER, PART, TIME, WORD, are_packed_dates, are_years, kind, whole
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.headings import are_units
from jaxss.reading.numbers import measurement
from jaxss.reading.parts import Cell, Options
from jaxss.reading.shape import Row, Shape
from jaxss.reading.stamps import stamp
from jaxss.reading.words import NOTE, folded, role


class Rows(NamedTuple):
    """The rows of a file that are not blank.

    Attributes:
        places: where each stands among all the rows.
        top: that of the headings, or else the first of the data.
        timing: the columns that date the rows, as far as can be told yet.
    """

    cells: list[Row]
    lines: list[int]
    places: list[int]
    shape: Shape
    top: int
    timing: list[int]


class SecondTable(ReadError):
    """At `line` starts a table other than that at line `above`."""

    line: int

    @classmethod
    def at(cls, above: int, line: int, row: Row) -> "SecondTable":
        error = cls(
            f"line {line}: {shown(_label(row))} starts a second table, or is not data",
            ("header", above, "for the table above it"),
            ("header", line, "for the one below"),
        )
        error.line = line
        return error


def _label(row: Row) -> Cell:
    return next(cell for cell in row if cell != "")


def span(label: Cell) -> int | None:
    """How many periods a year has, if `label` may be a date. A number tells by the count of its digits."""
    if found := stamp(label):
        return found.per_year or 12
    digits = str(whole(label))
    return {4: 1, 6: 12, 8: 365}.get(len(digits)) if "1500" <= digits[:4] <= "2200" else None


def _wording(row: Row) -> str:
    return re.sub(r"\d+", "", str(row))  # "Page 2" is the same title as "Page 1".


def check_breaks(rows: Rows, body: list[int], options: Options) -> None:
    """After a blank line, a title or the headings again, the rows must carry on the same table."""
    cells, shape, anchor = rows.cells, rows.shape, rows.shape.anchor
    naming = [j for j, found in enumerate(shape.kinds) if j in rows.timing or found in (WORD, DATE, PART, TIME)]
    titles, warned = {_wording(row) for row in cells[: body[0]]}, False
    breaks = [k for k in range(1, len(body)) if rows.places[body[k]] > rows.places[body[k - 1]] + 1]
    for k in breaks:
        a, b = body[k - 1], body[k]
        between = [i for i in range(a + 1, b) if not shape.is_comment(cells[i]) and not shape.has_value(cells[i])]
        headed, apart = [i for i in between if cells[i] == cells[rows.top]], rows.places[b] - rows.places[a] > b - a
        labels = [cells[i][anchor] for i in body[max(k - 3, 0) : k]]
        forms = {span(label) for label in labels}
        sure = headed or kind(labels[-1]) == DATE or are_years(labels) or are_packed_dates(labels)
        if (apart or headed) and sure and len(forms) == 1 and None not in forms and options.date is not False:
            forms |= {span(cells[b][anchor])} - {None}
            names = [tuple(cells[i][j] for j in naming) for i in body[: k + 1]] if k == breaks[0] else []
            again = shape.dated and len(set(names[:-1])) == len(set(names)) == k and not (options.by or options.date)
            if (headed and again) or (len(forms) > 1 and (headed or forms != {12, 365})):
                start = [*headed, *between, b][0]
                raise SecondTable.at(rows.lines[rows.top], rows.lines[start], cells[start])
        for i in between if not warned else ():
            like_headings = cells[i][anchor] == cells[rows.top][anchor] and shape.count(cells[i], WORD)
            new = _wording(cells[i]) not in titles or (
                apart and not shape.dated and not any(map(role, cells[rows.top]))
            )
            if warned := bool(new and (apart or headed or like_headings)):
                cause = f"line {rows.lines[i]}: {shown(_label(cells[i]))} may start another table"
                options.warn(f"{cause}, but the rows below it are joined to those above")
                break


def _further_lines(rows: Rows, found: list[int]) -> str:
    return ", ".join(str(rows.lines[i]) for i in found[1:9]) + (f" and {len(found) - 9} more" if found[9:] else "")


def report_totals(rows: Rows, totals: Collection[int], options: Options) -> None:
    """Says which rows are left out as totals or averages."""
    if found := sorted(i for i in totals if rows.shape.has_value(rows.cells[i]) or not rows.shape.dated):
        more = f", as in line {_further_lines(rows, found)}" * (len(found) > 1)
        label = shown(_label(rows.cells[found[0]]))
        options.set_aside(f"line {rows.lines[found[0]]}: the row {label} is a total or another summary{more}")


def report(rows: Rows, left_out: list[int], options: Options) -> None:
    """Says which rows of numbers are left out. A title, a detail of the export or a footnote is no such row."""
    found = [i for i in left_out if i != rows.top and _holds_data(rows, i)]
    above = [i for i in found if i < rows.top and not rows.shape.is_comment(rows.cells[i])]
    if len([i for i in above if span(rows.cells[i][rows.shape.anchor])]) > 1 and rows.shape.dated:
        raise SecondTable.at(rows.lines[max(above[0] - 1, 0)], rows.lines[rows.top], rows.cells[rows.top])
    if found:
        row = rows.cells[found[0]]
        what = "a comment" if rows.shape.is_comment(row) else "a title" if found[0] < rows.top else "a note"
        more = _further_lines(rows, found)
        options.warn(
            f"line {rows.lines[found[0]]}: the row {shown(_label(row))} is taken for {what}, and left out with its "
            f"numbers{f'. So are those of line {more}' if more else ''}"
        )


def _holds_data(rows: Rows, i: int) -> bool:
    shape, row = rows.shape, rows.cells[i]
    if comment := shape.is_comment(row):
        row = [row[0].lstrip("# "), *row[1:]]
    numbers = [j for j, cell in enumerate(row) if shape.kind(cell) == NUMBER or measurement(cell)]
    values = [j for j in numbers if j != shape.anchor or not shape.dated]
    words = sum(kind(cell) == WORD for cell in row) - len([j for j in numbers if kind(row[j]) == WORD])
    prose = words > max(1 + (i > rows.top) + shape.kinds.count(WORD), len(numbers))
    if not values or prose or are_units(row) or row == rows.cells[rows.top]:
        return False
    if shape.dated and kind(row[shape.anchor]) in (DATE, PART):
        return True
    if i > rows.top and not comment:
        only, label = whole(row[numbers[0]]) or 0 if len(numbers) == 1 and words else 0, folded(str(_label(row)))
        cited = 1900 <= only <= 2100 and NOTE.match(label) and re.search("[a-z]{3}", label)
        return not (cited or (numbers[0] == shape.anchor == 0 and 0 < only < 100))  # Or the number of a footnote.
    if comment:
        return shape.is_data(row) and (i > rows.top or len(numbers) > 1)
    # Details such as a latitude and a longitude may be one row under headings of their own.
    alone = i > 0 and not any(kind(cell) == NUMBER for k in (i - 1, i + 1) for cell in rows.cells[k])
    return len(numbers) > 1 and not (alone and not words and not span(row[shape.anchor]))
