"""Tables of other shapes: dates across the page, years by months, and one long column for many series."""

import dataclasses
import itertools
import re

import numpy as np
import pandas as pd

from jaxss.reading import headings
from jaxss.reading.cells import DATE, EMPTY, MISSING, NUMBER, PART, WORD, are_years, commonest_kind, kind, whole
from jaxss.reading.dating import Dated
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import LIMITS, number
from jaxss.reading.ordering import is_monotonic
from jaxss.reading.parts import Cell, Column, Grid, Options, check_cells, named
from jaxss.reading.timeline import first_of_two_years
from jaxss.reading.words import folded, role


def _are_dates(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    spelled = len({cell for cell in filled if kind(cell) == DATE})
    return (spelled >= 3 and commonest_kind(filled) == DATE) or are_years(filled)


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
    top = None
    for i, row in enumerate(grid.rows[:60]):
        if options.header in (None, grid.lines[i]) and (_are_dates(row[:400]) or _heads_months(grid, i)):
            top = i
            break
        if not options.header and sum(kind(cell) == NUMBER for cell in row[:400]) >= 3:
            break
    if top is None:
        return grid
    start = next(j for j, cell in enumerate(grid.rows[top]) if kind(cell) == DATE or (whole(cell) or 0) >= 1500)
    below = itertools.zip_longest(*(row[: start + 1] for row in grid.rows[top + 1 : top + 400]), fillvalue="")
    if any(_are_dates(list(cells)) for cells in below):
        return grid
    kept = [top] + [
        i for i in range(top + 1, len(grid.rows)) if any(kind(cell) in (NUMBER, PART) for cell in grid.rows[i][start:])
    ]
    width = max(len(grid.rows[i]) for i in kept)
    check_cells(width * len(kept))
    for i in kept if grid.delimiter else ():
        if (
            any(kind(cell) == NUMBER for cell in grid.rows[i][len(grid.rows[top]) :])
            and len(grid.rows[kept[1]]) < width
        ):
            raise ReadError(f"line {grid.lines[i]} has more cells than there are dates in line {grid.lines[top]}")
    rows = [grid.rows[i] + [""] * (width - len(grid.rows[i])) for i in kept]
    timing = 2 if len(rows) > 2 and commonest_kind(rows[1][start:]) == PART else 1
    names = ["year", "period"] if timing == 2 else ["date"]
    names += _row_names([[headings.text_of(cell) for cell in row[:start]] for row in rows[timing:]])
    if len(set(names)) < len(names):
        names[timing:] = _with_sections(names[timing:], grid, kept[timing - 1], kept[timing:])
    turned = [names, *map(list, zip(*(row[start:] for row in rows), strict=True))]
    lines = [grid.lines[top]] * len(turned)
    return dataclasses.replace(grid, rows=turned, lines=lines, unfinished=False, turned=[grid.lines[i] for i in kept])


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


def unfolded(table: Dated) -> Dated:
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
    starts = table.index.to_numpy().astype("datetime64[M]").repeat(len(order)) + months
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
    index = pd.DatetimeIndex(starts[inside].astype("datetime64[us]"), name="date")
    return Dated(index, table.source.take(rows), [*keys, values])


def with_limits(columns: list[Column]) -> list[Column]:
    """Joins each column of nothing but "<" and ">" to the values that it qualifies."""
    columns = list(columns)
    for signs in [c for c in columns if c.kind == WORD and LIMITS.keys() & set(c.cells)]:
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


def _repeated(ticks: list[int], keys: list[Column]) -> tuple[int, int] | None:
    """The first row with the date and keys of an earlier one, and that one."""
    seen: dict[tuple, int] = {}
    for row, entry in enumerate(zip(ticks, *(key.cells for key in keys), strict=True)):
        if (earlier := seen.setdefault(entry, row)) != row:
            return row, earlier
    return None


def _keys(table: Dated, ticks: list[int], options: Options) -> list[Column]:
    """The columns that name the series of a long table."""
    if options.by:
        return [named(table.columns, name) for name in options.by]
    if table.source is None or len(set(ticks)) > 0.75 * len(ticks):
        return []
    worded = [c for c in table.columns if c.kind in (WORD, PART) and role(c.label) is None]
    keys = [c for c in worded if 1 < len(set(c.cells)) <= len(ticks) / 2 + 1 and c.cells[0] != ""]
    for key in keys[::-1]:
        if not _repeated(ticks, [other.filled_down() for other in keys if other is not key]):
            keys.remove(key)
    return keys


def widened(table: Dated, options: Options) -> tuple[pd.Index, list[Column]]:
    """Rising dates without repeats, and a column on them for each series."""
    codes, index = table.index.factorize(sort=True)
    ticks, index = codes.tolist(), index.rename(table.index.name)
    chosen = _keys(table, ticks, options)
    keys, columns = [key.filled_down() for key in chosen], [c for c in table.columns if c not in chosen]
    if table.source and (clash := _repeated(ticks, keys)):
        naming = [c for c in columns if 1 < len(set(c.cells)) <= len(ticks) / 2 and not _repeated(ticks, [*keys, c])]
        when = str(index[ticks[clash[0]]]).removesuffix(" 00:00:00")
        by = [column.name for column in (*keys, *naming[:1])]
        raise ReadError(
            f"line {table.source.lines[clash[0]]}: {when} is also the date of line {table.source.lines[clash[1]]}",
            *([("by", by if keys else by[0], "if that names the series")] if naming else []),
            ("date", False, "to number the rows instead"),
        )
    groups: dict[str, list[int]] = {}
    for row, (_, *labels) in enumerate(zip(ticks, *(key.cells for key in keys), strict=True)):
        groups.setdefault(" ".join(map(headings.text_of, labels)), []).append(row)
    if keys and table.source is None:  # Each series counts its own rows.
        index = pd.RangeIndex(max(map(len, groups.values())))
        for rows in groups.values():
            codes[rows] = range(len(rows))
    if keys:
        columns = [c for c in columns if c.kind != EMPTY and not _describes(c, groups, columns)]
    check_cells(len(index) * len(groups) * len(columns))
    several, series, warned = sum(column.kind == NUMBER for column in columns) > 1, [], False
    for name, rows in groups.items():
        if table.source and not warned and (warned := not is_monotonic(codes[rows])):
            steps = np.sign(np.diff(codes[rows]))
            row = rows[int(np.argmax(steps != (np.sign(steps.sum()) or 1))) + 1]
            options.warn(f"{table.source.at(row)} is out of order; the rows are sorted by date")
        spread: list[int | None] = [None] * len(index)
        for row in rows:
            spread[codes[row]] = row
        for column in columns:
            full = column.name if not keys else f"{name} {column.name}" if several or column.kind != NUMBER else name
            series.append(column.take(spread, name=full))
    return index, series


def _describes(column: Column, groups: dict[str, list[int]], columns: list[Column]) -> bool:
    """Whether a column only tells more of each series, as a code or a latitude does."""
    if sum(other.kind == NUMBER for other in columns) < 2 and column.kind == NUMBER:
        return False
    long = [rows for rows in groups.values() if len(rows) > 2]
    return bool(long) and all(len({column.cells[row] for row in rows}) == 1 for rows in groups.values())
