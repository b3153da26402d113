"""What the stages of reading hand to each other, and the limits on its size."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np

from jaxss.reading.errors import ReadError, listed, shown
from jaxss.reading.words import folded

MOST_BYTES = 50_000_000
MOST_UNPACKED_BYTES = 200_000_000
MOST_CELLS = 5_000_000
HEAD, TAIL = 500, 100

Cell = Any  # Text, which is "" in an empty cell; from a workbook, also a float or a `Number`.


class Uneven(Exception):
    """The middle of an abridged `Grid` may not be all data, so each of its rows must be looked at."""


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise ReadError(f"the table has more than {MOST_CELLS:,} cells, which is the limit")


@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `read` that shape a table, and the warnings gathered so far."""

    columns: tuple[str, ...] | None
    date: tuple[str, ...] | Literal[False] | None
    by: tuple[str, ...] | None
    header: int | None
    decimal: str | None
    dayfirst: bool | None
    first_year: int | None
    missing: tuple[str, ...] | None
    warnings: list[ReadError] = dataclasses.field(default_factory=list)

    def warn(self, cause: str, *remedies: tuple[str, Any, str]) -> None:
        self.warnings.append(ReadError(cause, *remedies))

    def set_aside(self, what: str) -> None:
        """Warn of numbers that the file itself marks as something else, such as a total or a code."""
        self.warn(f"{what}, so it is not taken for data")


@dataclasses.dataclass(frozen=True)
class Grid:
    """Every row of a file or sheet, each as long as it was written.

    Attributes:
        lines: the line on which each row starts, from 1.
        delimiter: None for a workbook.
        unfinished: whether the text stops without a line end.
        turned: if rows and columns have been swapped, the line that each column came from.
        from_1904: whether serial dates count from 1904, as in old Mac workbooks.
        middle: in a long, even file, the cells of the lines after the first `HEAD`, by column. `rows` then holds only
            a sample of those lines, and the last `TAIL`.
    """

    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str | None = None
    unfinished: bool = False
    turned: list[int] | None = None
    from_1904: bool = False
    middle: list[list[str]] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """The cells under one heading.

    Attributes:
        name: unique in its table.
        label: the heading as written, which may be empty or repeated.
        kind: the commonest `cells.kind`.
        lines: the line of each cell.
    """

    name: str
    label: str
    kind: str
    cells: list[Cell]
    lines: list[int]

    def at(self, row: int | np.integer) -> str:
        """The start of a message about one cell."""
        return f"line {self.lines[row]}: {shown(self.cells[row])} in column {shown(self.name)}"

    @functools.cached_property
    def distinct(self) -> set[Cell]:
        return set(self.cells)

    def take(self, rows: Sequence[int] | np.ndarray, **changes: Any) -> Self:
        """The given rows, with an empty cell for each -1."""
        rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
        cells = [self.cells[row] if row >= 0 else "" for row in rows]
        return dataclasses.replace(self, cells=cells, lines=[self.lines[row] for row in rows], **changes)

    def filled_down(self) -> Self:
        """With each empty cell like the one above it, as under a merged cell."""
        if "" not in self.cells:
            return self
        cells = list(self.cells)
        for row in range(1, len(cells)):
            if cells[row] == "":
                cells[row] = cells[row - 1]
        return dataclasses.replace(self, cells=cells)


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns called `name`; failing that, those that differ from it only in case, accents or spaces."""
    exact = [column for column in columns if column.name == name]
    return exact or [column for column in columns if folded(name) in (folded(column.name), folded(column.label))]


def named(columns: Sequence[Column], name: str) -> Column:
    """The one column called `name`."""
    found = matching(columns, name)
    if len(found) != 1:
        count, choices = "more than one" if found else "no", [column.name for column in found or columns]
        raise ReadError(f"there is {count} column {shown(name)}; choose from {listed(choices)}")
    return found[0]
