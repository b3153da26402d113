"""Finding the table among titles, notes and totals."""

import collections
import math
import re
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxss.reading import headings, omissions
from jaxss.reading.cells import DATE, EMPTY, MISSING, NUMBER, PART, WORD, commonest_kind, kind, sample, whole
from jaxss.reading.delimited import SPACES, WIDE_SPACES
from jaxss.reading.errors import ReadError
from jaxss.reading.numbers import bare_text, bare_values, measurement, number
from jaxss.reading.parts import HEAD, TAIL, Cell, Column, Grid, Options, Uneven, check_cells
from jaxss.reading.shape import Row, Shape, is_hashed
from jaxss.reading.words import NOTE, SUMMARY, folded, part_named, role

_WEEK = re.compile(r"^(\d{4})[-/_: ](\d\d?)$")


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _has_digit(cell: Cell) -> bool:
    return bool(re.search(r"\d", str(cell)))


def _is_faulty_number(cell: Cell) -> bool:
    """Whether `cell` is like "about 5", and so too short for a title or a note."""
    return bool(re.fullmatch(r"(\S+ )?[-+]?\d\S*|[-+]?\d\S* \S+", str(cell)))


def _evident(rows: list[Row]) -> list[Row]:
    """`rows` as their columns explain them: 18.1°C among its like is a number, and 2021-13 under "week" is a date."""
    units, weekly = {}, set()
    for j, cells in enumerate(zip(*sample(rows, 30), strict=True)):
        if not bare_text(cells[1:]):
            if len(found := [n.unit for cell in cells if (n := measurement(cell))]) > 1:
                units[j] = statistics.mode(found)
            elif any(_WEEK.fullmatch(str(c)) for c in cells) and any(
                part_named(str(r[j])) == "week" for r in rows[:60]
            ):
                weekly.add(j)

    def meant(j: int, cell: Cell) -> Cell:
        if j in weekly:
            return _WEEK.sub(r"\1-W\2", str(cell))
        return n if j in units and (n := measurement(cell)) and n.unit == units[j] else cell

    return [[meant(j, cell) for j, cell in enumerate(row)] for row in rows] if units or weekly else rows


def table(grid: Grid, options: Options) -> list[Column]:
    """The columns of the table in `grid`."""
    places = [i for i, row in enumerate(grid.rows) if _filled(row)]
    if not places:
        raise ReadError("the file is empty" if grid.delimiter else "the sheet is empty")
    width = max(len(grid.rows[i]) for i in places)
    check_cells(width * len(places))
    return _Finder(grid, places, width, options).columns()


class _Finder:
    """The rows that are not blank, and which of them are headings and data."""

    def __init__(self, grid: Grid, places: list[int], width: int, options: Options) -> None:
        self.grid, self.places, self.options = grid, places, options
        self.written = [row if len(row := grid.rows[i]) == width else row + [""] * (width - len(row)) for i in places]
        self.rows = _evident(self.written)
        self.lines = [grid.lines[i] for i in places]
        start, stop = 0, len(places)
        if options.header:
            if options.header not in self.lines:
                raise ReadError(
                    f"line {options.header} holds no headings", ("header", self.lines[0], "or a later line")
                )
            start = self.lines.index(options.header) + 1
            stop = self._next_table(start)
        self.start, self.stop = start, stop
        self.totals: set[int] = set()
        self.shape = shape = Shape(self.rows[start:stop], options.missing or ())
        first = next((i for i in range(start, stop) if shape.used and shape.is_data(self.rows[i])), None)
        if first is None:
            first = next((i for i in range(start, stop) if shape.count(self.rows[i], NUMBER, DATE)), None)
        if first is None:
            raise ReadError(f"line {self.lines[-1]}: the table ends without a row of numbers")
        last = next((i for i in range(stop - 1, first, -1) if shape.is_data(self.rows[i])), first)
        self.first = self._top(first, start)
        above = [] if options.header == 0 else [start - 1] if options.header else self._block()
        used = [j for j in shape.used if any(self.rows[i][j] != "" for i in range(self.first, last + 1))]
        main, self.labels = headings.labels([self.written[i] for i in above], shape.anchor, used, width)
        self.heading = None if main is None else above[main]
        self.top = self.first if self.heading is None else self.heading
        timing = [j for j, label in enumerate(self.labels) if role(label) and j != shape.anchor]
        self.watched = [shape.anchor, *(j for j in timing if shape.kinds[j] in (NUMBER, PART))]
        self.last = max([last, *(i for i in range(last + 1, stop) if self._continues(i, last))])

    def _after_gap(self, i: int) -> bool:
        return i > 0 and self.places[i] > self.places[i - 1] + 1

    def _next_table(self, start: int) -> int:
        """The first later row of other headings, with data both before and after it."""
        seen = False
        for i in range(start, len(self.rows) - 1):
            row = self.rows[i]
            if seen and any(kind(cell) in (NUMBER, DATE) for cell in row):
                continue
            kinds = set(map(kind, row))
            worded = WORD in kinds and _filled(row) > 1 and not is_hashed(row)
            apart = self._after_gap(i) or self._after_gap(i - 1) or any(map(role, row))
            if seen and worded and apart and row != self.rows[start - 1]:
                return i
            seen = seen or NUMBER in kinds
        return len(self.rows)

    def _top(self, first: int, start: int) -> int:
        """The first row of data, given the first that is beyond doubt."""
        shape, below = self.shape, [row[self.shape.anchor] for row in self.rows[first + 1 : first + 6]]
        corner = shape.dated and self.rows[first][shape.anchor] == "" and below and "" not in below
        headed = first > 0 and shape.count(self.rows[first - 1], WORD, NUMBER) > 1
        if corner and not headed and self.options.header is None:
            return first + 1  # Numbers are the headings, as in ",1,2,3".
        while first > start and self._precedes(first - 1):
            first -= 1
        return first

    def _precedes(self, i: int) -> bool:
        """Whether a row just above the data is data too, if perhaps faulty, and not a heading or a title."""
        shape, row = self.shape, self.rows[i]
        label = row[shape.anchor]
        if shape.is_comment(row):
            return any(
                shape.is_heading(above) and not shape.is_comment(above) for above in self.rows[max(i - 20, 0) : i]
            )
        if not shape.count(row, NUMBER, DATE) or headings.are_units(row):
            if shape.dated or not shape.count(row, WORD, PART):
                return not shape.dated and shape.count(row, MISSING) > 0
            return len(shape.used) == 1 and i > 0 and not self._after_gap(i) and _is_faulty_number(label)
        if self.options.header is not None:
            return True
        if role(label):
            return False
        if i > 0 and shape.is_heading(self.rows[i - 1]) and not self._after_gap(i):
            return True
        if label == "" or kind(label) == WORD:
            return _has_digit(label) and shape.count(row, WORD) == 1 and not self._after_gap(i + 1)
        return not self._after_gap(i + 1) or shape.kinds[shape.anchor] == PART or shape.has_value(row)

    def _block(self) -> list[int]:
        """The rows just above the data that may be headings, from the lowest."""
        block: list[int] = []
        for i in range(self.first - 1, max(self.first - 13, -1), -1):
            block.append(i)
            if self._after_gap(i) and any(_filled(self.rows[k]) > 1 for k in block):
                break
        return block

    def _continues(self, i: int, last: int) -> bool:
        """Whether a row below the last clear one is data too, if perhaps faulty, and not a note."""
        shape, row = self.shape, self.rows[i]
        label, apart = row[shape.anchor], self.places[i] - self.places[last] > i - last
        text = folded(str(next(cell for cell in row if cell != "")))
        if shape.is_comment(row) or self._is_summary(i) or (kind(text) == WORD and NOTE.match(text)):
            return False
        if kind(label) in (DATE, PART):
            remark = (
                shape.count(row, WORD)
                and not shape.has_value(row)
                and not any(_is_faulty_number(row[j]) for j in shape.numeric)
            )
            return not (apart and remark)
        if kind(label) == NUMBER and not shape.has_value(row):
            call, before = whole(label), whole(self.rows[i - 1][shape.anchor])
            worded = any(kind(cell) == WORD and len(cell) > 7 for cell in row)
            footnote = worded and call is not None and abs(call) < 10 and (i > last + 1 or before != call - 1)
            return not (apart or footnote or (shape.kinds[shape.anchor] == DATE and abs(call or 0) < 100))
        if not shape.dated and not apart:
            return shape.has_value(row) or shape.kind(label) == MISSING or _is_faulty_number(label)
        if not shape.has_value(row):
            # What is left of a date where the file was cut.
            return self.grid.unfinished and i == last + 1 and bool(re.fullmatch(r"\d[-\d/.]*", str(label)))
        if kind(label) == WORD and (apart or not _has_digit(label)) and re.search(r"[^\W\d]{3}", label):
            return not apart and shape.kinds[shape.anchor] == PART
        if self.rows[i - 1][shape.anchor] != label and self._is_sum(row, range(self.first, i)):
            self.totals.add(i)
        return i not in self.totals

    def _is_summary(self, i: int) -> bool:
        """Whether a row is labelled as a total. Beside a date, "Total" names a series."""
        row, shape = self.rows[i], self.shape
        undated = kind(row[shape.anchor]) not in (DATE, PART, NUMBER) or (not shape.dated and i >= len(self.rows) - 5)
        for j, cell in enumerate(row if shape.dated else row[: shape.anchor + 1]):
            timing = shape.kinds[j] == PART and (j == shape.anchor or omissions.span(row[shape.anchor]) in (1, None))
            if (undated or timing or role(self.labels[j])) and SUMMARY.match(text := folded(str(cell))):
                if not shape.dated and cell in self._cells(j, range(self.first, i)):
                    return False
                # Among names, "Max" may be one more. So may "Total", if it comes again, or the rows may have dates.
                again = row[shape.anchor] == "" and any(r[j] == cell for r in self.rows[max(i - 50, self.first) : i])
                total = re.fullmatch(r"(grand )?totals?:?", text) and not any(map(role, self.labels))
                if shape.kinds[j] != WORD or role(self.labels[j]) or (not again if shape.dated else total):
                    self.totals.add(i)
                return True
        return False

    def _cells(self, j: int, rows: Sequence[int]) -> list[Cell]:
        """Column `j` of `rows`, with all the middle of an abridged grid in place of its sample."""
        cells, middle = [self.written[i][j] for i in rows], self.grid.middle
        if middle and (inner := [k for k, i in enumerate(rows) if HEAD <= self.places[i] < len(self.grid.rows) - TAIL]):
            cells[inner[0] : inner[-1] + 1] = middle[j] if j < len(middle) else [""] * len(middle[0])
        return cells

    def _is_sum(self, row: Row, above: Sequence[int]) -> bool:
        """Whether each number in `row` is the sum of those above it."""
        columns = [j for j in self.shape.numeric if kind(row[j]) == NUMBER]
        if columns and all(re.match(r"=(SUM|AVERAGE|SUBTOTAL)\(", str(row[j])) for j in columns):
            return True

        def adds_up(j: int, mark: str) -> bool:
            cells = [*self._cells(j, above), row[j]]
            if (text := bare_text(cells)) and "," not in text and (mark == "." or not re.search(r"\.\d{3}\n", text)):
                found = np.nan_to_num(bare_values(cells, text))
            else:  # A number that cannot have this mark becomes NaN.
                found = np.array([n.under(mark) if n else 0 for n in map(number, cells)], float)
            *terms, total = found.tolist()
            return total != 0 and int(np.count_nonzero(found)) > 4 and math.isclose(sum(terms), total, rel_tol=1e-6)

        return bool(columns) and all(adds_up(j, ".") or adds_up(j, ",") for j in columns)

    def _starts_table(self, i: int) -> bool:
        """Whether a row among the data holds other headings."""
        shape, row, corner = self.shape, self.rows[i], self.rows[self.top][self.shape.anchor]
        if shape.is_heading(row) and kind(row[shape.anchor]) == WORD:
            return True
        apart = self._after_gap(i) or (self._after_gap(i - 1) and _filled(self.rows[i - 1]) == 1)
        worded = any(kind(row[j]) == WORD for j in shape.used if j != shape.anchor) and not shape.has_value(row)
        return worded and self.heading is not None and row[shape.anchor] == corner and (apart or bool(corner))

    def _body(self) -> list[int]:
        """The rows of data, without the totals, comments and repeated headings among them."""
        shape, body = self.shape, []
        for i in range(self.first, self.last + 1):
            row = self.rows[i]
            if shape.is_comment(row) or (i == self.first and shape.dated and str(row[shape.anchor]).endswith(":")):
                continue
            plain = all(kind(row[j]) in (DATE, PART, NUMBER) for j in self.watched)
            if not plain or (not shape.dated and i == self.last):
                if self._is_summary(i) or (self.heading is not None and row in self.rows[self.heading : self.first]):
                    continue
                if self._starts_table(i):
                    raise omissions.SecondTable.at(self.lines[self.top], self.lines[i], row)
                remark = kind(row[shape.anchor]) in (WORD, EMPTY, MISSING) and not shape.has_value(row)
                titling = _filled(row) == 1 and self.rows[i + 1 : i + 2] == [self.rows[self.top]]
                if remark and (shape.dated or titling) and i < self.last:
                    continue
            body.append(i)
        unlabelled = len(body) > 4 and (not shape.dated or self.rows[body[-1]][shape.anchor] == "")
        if unlabelled and self._is_sum(self.rows[body[-1]], body[:-1]):
            self.totals.add(body.pop())
        if not body:
            raise ReadError(f"line {self.lines[-1]}: the table ends without a row of numbers")
        return body

    def _check_lengths(self, body: list[int]) -> None:
        """Rows of text with too many or too few cells have them in the wrong columns."""
        delimiter, lengths = self.grid.delimiter, [len(self.grid.rows[self.places[i]]) for i in body]
        usual = collections.Counter(lengths).most_common(1)[0][0]
        spaced = delimiter in (SPACES, WIDE_SPACES)
        if self.heading is not None:
            named = max(len(self.grid.rows[place]) for place in self.places[self.heading : self.first])
            row_names = spaced or [whole(self.rows[i][0]) for i in body] == list(range(1, len(body) + 1))
            if (
                set(lengths) == {named + 1}
                and row_names
                and (delimiter != "," or role(self.labels[self.shape.anchor - 1]))
            ):
                self.labels = ["", *self.labels[:-1]]  # R writes no heading over the names of the rows.
            else:
                usual = named
        for i, length in zip(body, lengths, strict=True):
            if length > usual and any(kind(cell) == NUMBER for cell in self.rows[i][usual:]):
                why = "; a number with a comma in it needs quotation marks" if delimiter == "," else ""
                doubtful = self.heading is not None and i == body[0] and not any(map(role, self.labels))
                raise ReadError(
                    f"line {self.lines[i]} has {length} cells where {usual} are expected{why}",
                    *([("delimiter", ";", "or whichever it is")] if spaced else []),
                    *([("header", 0, "if there are no headings")] if doubtful else []),
                )
        needed = min(usual, max(self.shape.used) + 1)
        short = [i for i, length in zip(body, lengths, strict=True) if length < needed]
        if short == [len(self.rows) - 1] and self.grid.unfinished and not headings.are_parts_of_year(self.labels):
            raise ReadError(f"line {self.lines[-1]} has too few cells and no line end, so the file seems cut short")
        for i in short:
            if self.shape.has_value(self.rows[i]) and not (i == body[-1] and headings.are_parts_of_year(self.labels)):
                cause = f"line {self.lines[i]} has fewer cells than the {usual} expected"
                if spaced:
                    raise ReadError(f"{cause}, and spaces do not show which are missing. Write NA in each gap")
                return self.options.warn(f"{cause}; the last ones count as missing")

    def _check_middle(self, body: list[int]) -> None:
        """An abridged grid stands for the whole only if its sample is all data, and the lines between are like it."""
        middle, shape, (first, last) = self.grid.middle or [], self.shape, (self.places[body[k]] for k in (0, -1))
        if last - first + 1 != len(body) or first >= HEAD or last < len(self.grid.rows) - TAIL:
            raise Uneven
        if max(self.watched) >= len(middle):
            raise Uneven
        for j in self.watched:
            text = "\n".join(["", *middle[j], ""])
            in_digits = "\n\n" not in text and not text.encode().translate(None, b"0123456789-+/.,: TZAPM\n")
            if in_digits or (not shape.dated and bare_text(middle[j])):
                continue
            if not set(map(kind, set(middle[j]))) <= {DATE, PART, NUMBER}:
                raise Uneven

    def columns(self) -> list[Column]:
        try:
            body = self._body()
            view = omissions.Rows(self.rows, self.lines, self.places, self.shape, self.top, self.watched)
            omissions.check_breaks(view, body, self.options)
        except omissions.SecondTable as second:
            if not self.options.header:
                raise
            places = self.places[: self.lines.index(second.line)]
            return _Finder(self.grid, places, len(self.labels), self.options).columns()
        if self.grid.middle:
            self._check_middle(body)
        if self.grid.delimiter and not self.grid.turned:
            self._check_lengths(body)
        omissions.report(view, sorted(set(range(self.start, self.stop)) - {*body, *self.totals}), self.options)
        omissions.report_totals(view, self.totals - {*body}, self.options)
        rows, lines = [self.written[i] for i in body], [self.lines[i] for i in body]
        if self.grid.middle:
            every: Any = (self._cells(j, body) for j in range(len(self.labels)))
            after = HEAD + 1 + len(self.grid.middle[0])
            lines = [*range(lines[0], after), *(line for line in lines if line >= after)]
        else:
            if not self.shape.dated and not any(map(role, self.labels)) and not self.options.date:
                rows, lines = self._with_gaps(body)
            every = map(list, zip(*rows, strict=True))
        columns = []
        for j, (name, cells) in enumerate(zip(headings.unique(self.labels), every, strict=True)):
            filled = cells if all(cells) else [cell for cell in cells if cell != ""]
            filled = [cell for cell in filled if not self.shape.is_mark(cell)] if self.shape.missing else filled
            if filled or self.labels[j]:
                found = commonest_kind(sample(filled))
                found = commonest_kind(filled) if found == EMPTY else found
                places = [self.grid.turned[j]] * len(lines) if self.grid.turned else lines
                columns.append(Column(name, self.labels[j], found, cells, places))
        return columns

    def _with_gaps(self, body: list[int]) -> tuple[list[Row], list[int]]:
        """Without dates, only its empty row keeps the place of a missing value."""
        gaps = [self.places[i] - self.places[i - 1] - 1 for i in body[1:]]
        spacing = min(gaps) if len(gaps) > 2 else 0
        rows, lines = [self.written[body[0]]], [self.lines[body[0]]]
        for i, gap in zip(body[1:], gaps, strict=True):
            count = (gap - spacing) // (spacing + 1)
            rows += [[""] * len(self.labels)] * count + [self.written[i]]
            lines += range(self.lines[i] - count, self.lines[i] + 1)
        if len(rows) > len(body):
            line = next(line for line, row in zip(lines, rows, strict=True) if not _filled(row))
            self.options.warn(f"line {line} is empty and there are no dates, so it counts as a missing value")
        return rows, lines
