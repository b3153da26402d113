"""From rows in any order to a column for each series on rising dates. A long table names the series in each row."""

import collections
import dataclasses
import itertools
import re

import numpy as np
import pandas as pd

from jaxss.reading.calendars import on_one_clock
from jaxss.reading.cells import EMPTY, MISSING, NUMBER, PART, WORD, kind, sample
from jaxss.reading.dating import Dated
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.headings import text_of, unique
from jaxss.reading.numbers import measurement, number
from jaxss.reading.parts import Column, Options, check_cells, matching, named
from jaxss.reading.reshaping import leave_out
from jaxss.reading.timeline import coded
from jaxss.reading.words import folded, role


def _combined(codes: np.ndarray, keys: list[Column]) -> np.ndarray:
    """A number for each combination of `codes` and `keys`, from 0 in the order in which they first come."""
    for key in keys:
        more, distinct = coded(key.filled_down().cells)
        codes = pd.factorize(codes * len(distinct) + more)[0]
    return codes


def _again(ticks: np.ndarray, keys: list[Column]) -> np.ndarray:
    """Which rows have the date and keys of an earlier one."""
    return pd.Index(_combined(ticks, keys)).duplicated()


def _has_units(column: Column, options: Options) -> bool:
    """Whether a column of words is a series whose numbers all have one unit, as in 18.1°C."""
    if column.kind != WORD or not any(map(measurement, sample(column.cells))):
        return False
    marks = {mark.casefold() for mark in options.missing or ()}
    filled = [c for c in column.distinct if kind(c) not in (EMPTY, MISSING) and str(c).casefold() not in marks]
    units = {found.unit if (found := measurement(cell) or number(cell)) else "" for cell in filled}
    classes = all(str(cell)[0] in "<>≤≥" for cell in filled)  # As in "<3cm" and ">3cm".
    return len(units) == 1 and "" not in units and not classes and (len(filled) > 1 or len(column.cells) == 1)


def _keys(table: Dated, ticks: np.ndarray, options: Options) -> list[Column]:
    """The columns that name the series of a long table."""
    if options.by:
        return [named(table.columns, name) for name in options.by]
    if table.source is None or ticks.max() + 1 > 0.75 * len(ticks):
        return []
    worded = [c for c in table.columns if c.kind in (WORD, PART) and role(c.label) is None]
    keys = [c for c in worded if 1 < len(c.distinct) <= len(ticks) / 2 + 1 and c.cells[0] != ""]
    for key in sorted(keys[::-1], key=lambda key: not _has_units(key, options)):
        if not _again(ticks, [other for other in keys if other is not key]).any():
            keys.remove(key)
    return keys


def _spelled_alike(key: Column, ticks: np.ndarray, others: list[Column], options: Options) -> Column:
    """Names that differ only in case, accents or spacing are one series, unless they share a date."""
    spellings = collections.defaultdict(list)
    for cell, _ in collections.Counter(key.cells).most_common():
        spellings[re.sub(r"(?<=[^\W\d])[ ._-]+(?=\w|$)", "", folded(text_of(cell)))].append(cell)
    usual = {cell: cells[0] for cells in spellings.values() for cell in cells[1:]}
    if not usual:
        return key
    joined, row = [usual.get(cell, cell) for cell in key.cells], key.cells.index(next(iter(usual)))
    same = dataclasses.replace(key, cells=joined)
    if not _again(ticks, [*others, same]).any():
        options.warn(f"{key.at(row)} is taken to be the same series as {shown(joined[row])}")
        return same
    if key.cells.count(key.cells[row]) < key.cells.count(joined[row]):
        options.warn(f"{key.at(row)} is kept apart from {shown(joined[row])}")
    return key


def _repeat(table: Dated, ticks: np.ndarray, keys: list[Column], columns: list[Column]) -> ReadError:
    codes, lines = _combined(ticks, keys), (table.source or columns[0]).lines
    row = int(_again(ticks, keys).argmax())
    naming = (c for c in columns if 1 < len(c.distinct) <= len(ticks) / 2 and not _again(ticks, [*keys, c]).any())
    by = [column.name for column in (*keys, *itertools.islice(naming, 1))]
    when = str(table.index[row]).removesuffix(" 00:00:00")
    return ReadError(
        f"line {lines[row]}: {when} is also the date of line {lines[np.argmax(codes == codes[row])]}",
        *([("by", by if keys else by[0], "if that names the series")] if len(by) > len(keys) else []),
        ("date", False, "to number the rows instead"),
    )


def widened(table: Dated, options: Options) -> tuple[pd.Index, list[Column]]:
    """Rising dates without repeats, and a column on them for each series."""
    in_order = table.index.is_monotonic_increasing and table.index.is_unique
    ticks, index = (np.arange(len(table.index)), table.index) if in_order else table.index.factorize(sort=True)
    index, chosen = index.rename(table.index.name), _keys(table, ticks, options)
    keys, columns = [key.filled_down() for key in chosen], [c for c in table.columns if c not in chosen]
    columns = [dataclasses.replace(c, kind=NUMBER) if _has_units(c, options) else c for c in columns]
    if in_order and not keys:
        return index, columns
    if table.source and (again := _again(ticks, keys)).any():
        if (steady := on_one_clock(table.index, again)) is None or _again(steady.factorize()[0], keys).any():
            raise _repeat(table, ticks, keys, columns)
        options.warn(
            f"line {table.source.lines[again.argmax()]}: the clocks seem to go back, so every time is put on the clock "
            "of the earliest row"
        )
        return widened(table._replace(index=steady), options)
    for k, key in enumerate(keys if table.source else ()):
        keys[k] = _spelled_alike(key, ticks, keys[:k] + keys[k + 1 :], options)
    group = _combined(np.zeros_like(ticks), keys)
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    starts = sizes.cumsum() - sizes
    if table.source is None:  # Each series counts its own rows.
        index, ticks[order] = pd.RangeIndex(sizes.max()), np.arange(len(order)) - starts.repeat(sizes)
    else:
        _check_order(table.source, ticks[order], group[order], order, options)
    firsts = order[starts]
    if keys:
        columns = _without_descriptions(columns, firsts[group] if sizes.max() > 2 else None, options)
    check_cells(len(index) * len(sizes) * max(len(columns), 1))
    spread = np.full((len(sizes), len(index)), -1)
    spread[group, ticks] = np.arange(len(ticks))
    names = unique([" ".join(text_of(key.cells[row]) for key in keys) for row in firsts])
    several = sum(column.kind == NUMBER for column in columns) > 1
    series = [
        column.take(
            rows,
            name=column.name if not keys else f"{name} {column.name}" if several or column.kind != NUMBER else name,
        )
        for name, rows in zip(names, spread, strict=True)
        for column in columns
    ]
    renamed = zip(series, unique([column.name for column in series]), strict=True)
    return index, [
        column if column.name == name else dataclasses.replace(column, name=name) for column, name in renamed
    ]


def _check_order(source: Column, ticks: np.ndarray, group: np.ndarray, rows: np.ndarray, options: Options) -> None:
    """Warns if the dates of a series go both up and down. The arrays hold one series after another."""
    steps = np.sign(np.diff(ticks)) * (np.diff(group) == 0)
    usual = np.where(np.bincount(group[1:], steps, group[-1] + 1) < 0, -1, 1)[group[1:]]
    for row in rows[1:][steps == -usual][:1]:
        options.warn(f"{source.at(row)} is out of order; the rows are sorted by date")


def _without_descriptions(columns: list[Column], firsts: np.ndarray | None, options: Options) -> list[Column]:
    """Leaves out what only tells more of each series, as a code or a latitude does.

    Args:
        firsts: for each row, the first of its series; or None if the series are too short to tell.
    """

    def constant(column: Column) -> bool:
        asked = any(matching([column], name) for name in options.columns or ())
        return (
            firsts is not None
            and not asked
            and all(a == column.cells[b] for a, b in zip(column.cells, firsts, strict=True))
        )

    numeric = [column for column in columns if column.kind == NUMBER]
    spare = [column for column in columns if column.kind == EMPTY or constant(column)]
    if all(column in spare for column in numeric):
        spare = [column for column in spare if column.kind != NUMBER]
    for column in spare:
        if column.kind == NUMBER or (column.kind == WORD and measurement(column.cells[0])):
            leave_out(column.name, "is the same throughout each series", options)
    return [column for column in columns if column not in spare]
