"""What the rows of a table's data look like, which tells them from titles, headings and notes."""

import itertools
import re
from collections.abc import Sequence

from jaxss.reading.cells import (
    DATE,
    EMPTY,
    MISSING,
    NUMBER,
    PART,
    WORD,
    are_packed_dates,
    are_years,
    commonest_kind,
    kind,
    sample,
)
from jaxss.reading.parts import Cell

Row = list[Cell]


def is_hashed(row: Row) -> bool:
    """Whether a row starts with #, other than as "#N/A" or the "####" of a narrow column."""
    first = row[0]
    return isinstance(first, str) and first[:1] == "#" and kind(first) == WORD and not re.fullmatch("#{4,}", first)


def _pattern(row: Row) -> tuple[bool, ...]:
    return tuple(kind(cell) in (NUMBER, DATE) for cell in row[1:20])


class Shape:
    """What the rows of data look like.

    Attributes:
        kinds: of each column.
        used: the columns of numbers and dates.
        anchor: the column that tells best whether a row is data: that of the dates, if there seem to be any.
    """

    def __init__(self, rows: list[Row], missing: tuple[str, ...]) -> None:
        self.missing = {mark.casefold() for mark in missing}
        some = list(sample(rows, 30 if rows and len(rows[0]) > 1000 else 300))
        some = [row for row in some if any(kind(cell) in (NUMBER, DATE) for cell in row)]
        firsts = [row[0] for row in some if not is_hashed(row)]
        # Where the first column holds names, "#2" is one of them, but "#north" beside "north" is a comment.
        self.names = set(firsts) if commonest_kind(firsts) in (WORD, PART, EMPTY) else None
        self.patterns = {_pattern(row) for row in some if not is_hashed(row)} if self.names else set()
        self.preamble = list(itertools.takewhile(is_hashed, rows[:1000])) if self.names else []
        some = [row for row in some if not self.is_comment(row)]
        some = some[len(some) > 15 and len(some[0]) > 20 :]  # Headings among the cells would only be slow.
        columns: list[Sequence[Cell]] = list(zip(*some, strict=True))
        if self.missing:
            columns = [[cell for cell in cells if not self.is_mark(cell)] for cells in columns]
        self.kinds = [commonest_kind(cells) for cells in columns]
        filled = [len(cells) - cells.count("") for cells in columns]
        # A column that only the titles and notes reach says nothing about the data.
        self.used = [j for j, k in enumerate(self.kinds) if k in (NUMBER, DATE, PART) and filled[j] > len(some) / 20]
        self.numeric = [j for j, k in enumerate(self.kinds) if k == NUMBER]
        dates = sorted((j for j in self.used if self.kinds[j] == DATE), key=lambda j: -len(set(columns[j])))
        parts = [j for j in self.used if self.kinds[j] == PART and len(set(columns[j])) > 1]
        head = [row for row in rows[:400] if not self.is_comment(row)]
        times = dates or parts or [j for j in self.numeric[:20] if are_years([row[j] for row in head])]
        times = times or [j for j in self.numeric[:1] if are_packed_dates([row[j] for row in head])]
        self.dated, self.anchor = bool(times), (times or self.used or [0])[0]

    def is_comment(self, row: Row) -> bool:
        if not is_hashed(row):
            return False
        name = row[0].lstrip("# ")
        if self.names is None or name in self.names or kind(name) in (DATE, PART) or re.match(r"#+( \D|$)", row[0]):
            return True
        if re.match(r"# ?\d+\w?( |$)", row[0]) or not self.names:
            return not any(_pattern(row))
        return row in self.preamble or _pattern(row) not in self.patterns

    def is_mark(self, cell: Cell) -> bool:
        return isinstance(cell, str) and cell.casefold() in self.missing

    def kind(self, cell: Cell) -> str:
        return MISSING if cell != "" and self.is_mark(cell) else kind(cell)

    def count(self, row: Row, *kinds: str) -> int:
        return sum(self.kind(row[j]) in kinds for j in self.used)

    def has_value(self, row: Row) -> bool:
        return any(self.kind(row[j]) == NUMBER for j in self.numeric if j != self.anchor)

    def is_data(self, row: Row) -> bool:
        """Whether `row` is data beyond doubt."""
        if self.is_comment(row) or self.count(row, WORD) or all(re.fullmatch(r"\(\d\d?\)|", str(cell)) for cell in row):
            return False
        if self.kinds[self.anchor] in (DATE, PART) and kind(row[self.anchor]) != self.kinds[self.anchor]:
            return False
        if any(kind(row[j]) == PART for j in self.used if self.kinds[j] == NUMBER):
            return False
        return self.count(row, NUMBER, DATE, PART) >= min(2, len(self.used))

    def is_heading(self, row: Row) -> bool:
        """Whether `row` has words over most of the data."""
        return not self.count(row, NUMBER, DATE) and self.count(row, WORD, PART) >= max(2, len(self.used) / 2)
