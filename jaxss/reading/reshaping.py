"""Tables of other shapes: dates across the page, years by months, and limits in a column of their own."""

import dataclasses
import itertools
import re

import numpy as np
import pandas as pd

from jaxss.reading import headings
from jaxss.reading.cells import DATE, EMPTY, MISSING, NUMBER, PART, WORD, are_years, commonest_kind, kind, sample, whole
from jaxss.reading.dating import Dated
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import LIMITS, measurement, number
from jaxss.reading.omissions import SecondTable
from jaxss.reading.ordering import is_monotonic
from jaxss.reading.parts import Cell, Column, Grid, Options, Uneven, check_cells, matching
from jaxss.reading.shape import is_hashed
from jaxss.reading.stamps import is_fiscal
from jaxss.reading.timeline import NUMBERED, first_of_two_years
from jaxss.reading.words import IDENTIFIER, SUMMARY, folded, part_named

_AROUND_YEAR = re.compile(r"^(X|Y|YR)(?=\d{4}$)|(?<=^\d{4})[AF]$")  # As in R's X2020, or 2020A for actual.


def _are_dates(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    spelled = len({cell for cell in filled if kind(cell) == DATE})
    return (spelled >= 3 and commonest_kind(filled) == DATE) or are_years(filled)


def _heads_few(grid: Grid, i: int) -> bool:
    """Whether row `i` is a label and then two dates or numbered weeks, over rows that start with names."""
    row, below = grid.rows[i], [row for row in grid.rows[i + 1 : i + 4] if any(row)]
    if len(row) < 3 or kind(row[0]) not in (WORD, EMPTY) or any(sum(map(bool, r)) > 2 for r in grid.rows[:i][-1:]):
        return False
    if part_named(str(row[0])) == "week" and all(NUMBERED.fullmatch(headings.text_of(cell)) for cell in row[1:]):
        return True
    if not below or any(kind(r[0]) != WORD for r in below):
        return False
    years = [whole(cell) or 0 for cell in row[1:3]]
    dates = kind(row[1]) == kind(row[2]) == DATE or (1900 < years[0] < 2100 and abs(years[0] - years[1]) == 1)
    return (
        len(row) == 3
        and dates
        and row[1] != row[2]
        and all(NUMBER in map(kind, r) and DATE not in map(kind, r) for r in below)
    )


def _holds_values(cells: list[Cell]) -> bool:
    return any(kind(cell) in (NUMBER, PART) or measurement(cell) for cell in cells)


def _heads_months(grid: Grid, i: int) -> bool:
    """Whether row `i` has one or two years, over a row of months or quarters, or rows that start with them."""
    years = [whole(cell) or 0 for cell in grid.rows[i][1:30] if kind(cell) == NUMBER]
    if not years or not all(1500 <= year <= 2200 for year in years) or kind(grid.rows[i][0]) not in (WORD, EMPTY):
        return False
    below = [kind(cell) for row in grid.rows[i + 1 : i + 2] for cell in row[1:30] if cell != ""]
    if len(years) > 1 and len(below) > 3 and set(below) == {PART}:
        return True
    return bool(headings.are_parts_of_year([str(row[0]) for row in grid.rows[i + 1 : i + 13] if row]))


def upright(grid: Grid, options: Options) -> Grid:
    """`grid`, with rows and columns swapped if its dates run across the page."""
    if options.date is not None or options.header == 0:
        return grid
    given = grid
    top = None
    for i, row in enumerate(grid.rows[:60]):
        years = row[:1] + [_AROUND_YEAR.sub("", cell) if isinstance(cell, str) else cell for cell in row[1:400]]
        if (
            years != row[:400]
            and len(set(years)) == len(set(row))
            and are_years(years)
            and not _AROUND_YEAR.search(str(row[0]))
        ):
            row, grid = years, dataclasses.replace(grid, rows=[*grid.rows[:i], years, *grid.rows[i + 1 :]])
        if options.header in (None, grid.lines[i]) and (
            _are_dates(row[:400]) or _heads_months(grid, i) or _heads_few(grid, i)
        ):
            top = i
            break
        if not options.header and sum(kind(cell) == NUMBER for cell in row[:400]) >= 3:
            break
    if top is None:
        return given
    dates = grid.rows[top]
    start = next(
        j for j, c in enumerate(dates) if kind(c) == DATE or NUMBERED.fullmatch(str(c)) or (whole(c) or 0) >= 1500
    )
    below = list(itertools.zip_longest(*(row[: start + 1] for row in grid.rows[top + 1 : top + 400]), fillvalue=""))
    if any(_are_dates(list(cells)) for cells in below):
        return given
    if is_fiscal(dates[start]) and any(headings.are_parts_of_year([*map(str, c[:12])]) for c in below[:start]):
        return given  # The months of a fiscal year do not say which calendar year they are in.
    if grid.middle:
        raise Uneven
    for i in range(0 if options.header else top):
        if sum(kind(cell) == NUMBER for cell in grid.rows[i][start:]) > 1 and not is_hashed(grid.rows[i]):
            options.warn(f"line {grid.lines[i]} is above the dates, and is left out with its numbers")
    kept = [top]
    for i, row in enumerate(grid.rows[top + 1 :], top + 1):
        opens = row[:start] == dates[:start] or not any(row[:start]) or not any(grid.rows[i - 1][start:])
        if row != dates and opens and len(kept) > 1 and _are_dates(row[start : start + 400]):
            if options.header:
                break
            raise SecondTable.at(grid.lines[top], grid.lines[i], row)
        if row != dates and _holds_values(row[start:]):
            kept.append(i)
        elif row != dates and any(re.match(r"\W*\d\S*( \S+)?$", str(cell)) for cell in row[start:]):
            options.warn(f"line {grid.lines[i]} has no plain numbers under the dates, and is left out")
    width = max(len(grid.rows[i]) for i in kept)
    check_cells(width * len(kept))
    for i in kept if grid.delimiter else ():
        if any(kind(cell) == NUMBER for cell in grid.rows[i][len(dates) :]) and len(grid.rows[kept[1]]) < width:
            raise ReadError(f"line {grid.lines[i]} has more cells than there are dates in line {grid.lines[top]}")
    rows = [grid.rows[i] + [""] * (width - len(grid.rows[i])) for i in kept]
    timing = 2 if len(rows) > 2 and commonest_kind(rows[1][start:]) == PART else 1
    corner = " ".join(map(str, dates[:start]))
    weekly = part_named(corner) == "week" and NUMBERED.fullmatch(headings.text_of(dates[start]))
    names = ["year", "period"] if timing == 2 else ["week" if weekly else "date"]
    names += _row_names([[headings.text_of(cell) for cell in row[:start]] for row in rows[timing:]])
    if len(set(names)) < len(names):
        names[timing:] = _with_sections(names[timing:], grid, kept[timing - 1], kept[timing:])
    for label, *cells in zip(*(row[:start] for row in (rows[0], *rows[timing:])), strict=True):
        naming = all(headings.text_of(cell) in name for cell, name in zip(cells, names[timing:], strict=True))
        if commonest_kind(sample(cells)) == NUMBER and label != "" and not naming:
            leave_out(headings.text_of(label), "is not under a date", options)
    turned = [names, *map(list, itertools.islice(zip(*rows, strict=True), start, None))]
    lines = [grid.lines[top]] * len(turned)
    return dataclasses.replace(grid, rows=turned, lines=lines, unfinished=False, turned=[grid.lines[i] for i in kept])


def leave_out(label: str, why: str, options: Options) -> None:
    """Warns of a column of numbers that is no series, unless other columns were asked for."""
    if options.columns:
        return
    if IDENTIFIER.fullmatch(folded(label)) or SUMMARY.match(folded(label)):
        options.set_aside(f"column {shown(label)} {why}")
    else:
        options.warn(f"column {shown(label)} {why}, and is left out")


def _row_names(labels: list[list[str]]) -> list[str]:
    """From the cells that start each row: the first column of them that tells the rows apart, or all that vary."""
    columns = [list(cells) for cells in zip(*labels, strict=True) if any(cells)]
    for cells in columns:
        if len(set(cells)) == len(cells) and all(cells):
            return cells
    varied: list[list[str]] = [
        list(itertools.accumulate(cells, lambda a, b: b or a)) for cells in columns if len(set(cells)) > 1
    ]
    return [" ".join(filter(None, cells)) for cells in zip(*varied, strict=True)] or [""] * len(labels)


def _with_sections(names: list[str], grid: Grid, top: int, rows: list[int]) -> list[str]:
    """The names of `rows`, each after that of its section: the nearest row above it with a name and no values."""
    own, section, joined = dict(zip(rows, names, strict=True)), "", []
    for i in range(top + 1, rows[-1] + 1):
        if i in own:
            joined.append(f"{section} {own[i]}".strip())
        elif len(filled := [cell for cell in grid.rows[i] if cell != ""]) == 1:
            section = headings.text_of(filled[0])
    return joined


def unfolded(table: Dated, options: Options) -> Dated:
    """A table with a row for each year and a column for each month or quarter, as one series."""
    parts = headings.are_parts_of_year([column.label for column in table.columns]) if table.yearly else {}
    if not parts or table.source is None:
        return table
    falling = table.index[0] > table.index[-1]
    offsets = np.array([(which - 1) * 12 // per_year for which, per_year in parts.values()])
    if not is_monotonic(offsets):
        offsets += 12 * (offsets < offsets[0])
        if not (is_monotonic(offsets) and all(map(first_of_two_years, table.source.cells))):
            raise ReadError(
                f"the columns start at {shown(table.columns[min(parts)].label)} and run into another year, so the year "
                "of each value is not clear. Give each row one calendar year, or both years, as in 1990/91"
            )
    month_of = dict(zip(parts, offsets.tolist(), strict=True))
    order = sorted(parts, key=month_of.__getitem__, reverse=falling)
    places = [(row, table.columns[j]) for row in range(len(table.index)) for j in order]
    months = np.tile([month_of[j] for j in order], len(table.index))
    starts = table.index.to_numpy().astype("datetime64[M]").repeat(len(order)) + months.astype("timedelta64[M]")
    filled = [
        start
        for start, (row, column) in zip(starts, places, strict=True)
        if kind(column.cells[row]) not in (EMPTY, MISSING)
    ]
    first, last = min(filled, default=starts.min()), max(filled, default=starts.max())
    inside = (starts >= first) & (starts <= last)
    places = list(itertools.compress(places, inside))
    rows = [row for row, _ in places]
    values = Column("value", "value", NUMBER, [c.cells[row] for row, c in places], [c.lines[row] for row, c in places])
    keys = [column.take(rows) for j, column in enumerate(table.columns) if j not in parts and column.kind == WORD]
    for column in (c for j, c in enumerate(table.columns) if j not in parts and c.kind == NUMBER):
        if any(matching([column], name) for name in options.by or ()):
            keys.append(column.take(rows))
        else:
            leave_out(column.name, "is not one of the months or quarters", options)
    index = pd.DatetimeIndex(starts[inside].astype("datetime64[us]"), name="date")
    return Dated(index, table.source.take(rows), [*keys, values])


def with_limits(columns: list[Column]) -> list[Column]:
    """Joins each column of nothing but "<" and ">" to the values that it qualifies."""
    columns = list(columns)
    for signs in [c for c in columns if c.kind == WORD and LIMITS.keys() & c.distinct]:
        place = columns.index(signs)
        near = [c for c in columns[max(place - 1, 0) : place + 2] if c.kind == NUMBER]
        near = [
            c
            for c in near
            if c.label and re.search(rf"(?<![a-z]){re.escape(folded(c.label))}(?![a-z])", folded(signs.label))
        ] or near
        row = next(row for row, cell in enumerate(signs.cells) if cell in LIMITS)
        if len(near) != 1:
            raise ReadError(
                f"{signs.at(row)} marks a limit, but of which column? Put that column's name in its heading"
            )
        cells = list(near[0].cells)
        for row, (sign, cell) in enumerate(zip(signs.cells, near[0].cells, strict=True)):
            if sign in LIMITS:
                if (found := number(cell)) is None:
                    raise ReadError(f"{signs.at(row)} has no limit beside it")
                written = isinstance(cell, str)
                cells[row] = cell if found.limit else sign + cell if written else found._replace(limit=LIMITS[sign])
        columns[columns.index(near[0])] = dataclasses.replace(near[0], cells=cells)
        columns.remove(signs)
    return columns
