"""From text to rows of cells."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator

from jaxss.reading.cells import DATE, NUMBER, PART, WORD, kind, sample, tidy
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.parts import Grid, check_cells

SPACES, WIDE_SPACES, NO_DELIMITER = " ", "  ", "\0"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_TIDY = re.compile(r"[!-<>-~]*")  # ASCII without spaces or "=".
_END = "\ue000"  # An extra last line, which an open quotation mark swallows.


def split(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    """The rows of `text`, split at `delimiter` or at the one that makes most sense of them."""
    check_cells(max(text.count("\n"), text.count("\r")))
    lines = io.StringIO(text, newline=None).read().split("\n")
    unfinished = bool(lines[-1].strip())
    if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
        delimiter, lines[0] = delimiter or declared[1], ""
    lines = ["" if line.startswith("```") else line for line in lines]
    if _quoted_whole(lines):
        lines = [line.strip()[1:-1].replace('""', '"') for line in lines]
    delimiter = delimiter or _sniffed(lines, decimal)
    check_cells(len(lines) + (text.count(delimiter) if delimiter.strip(" ") else 0))
    rows, starts, start, count = [], [], 1, 0
    try:
        for row, end in _records([*lines, _END], delimiter):
            if end > start and (end > len(lines) or _swallows_data(lines[start:end], delimiter)):
                raise ReadError(f"line {start}: a quotation mark is never closed, or the file is cut short")
            rows.append(row if _TIDY.fullmatch("".join(row)) else [tidy(cell) for cell in row])
            starts.append(start)
            start, count = end + 1, count + len(row)
            check_cells(count)
    except csv.Error:
        raise ReadError(f"line {start}: a cell is far too long, or a quotation mark is never closed") from None
    rows = _with_whole_dates(rows) if delimiter == SPACES else rows
    return Grid(rows[:-1], starts[:-1], delimiter, unfinished)


def _lengths(rows: list[list[str]]) -> tuple[int, int]:
    """How many cells the headings have, or 0, and how many most rows of data have."""
    data = [i for i, row in enumerate(rows) if row and kind(tidy(row[-1])) == NUMBER and not row[0].startswith("#")]
    usual = statistics.mode(len(rows[i]) for i in data) if data else 0
    first = next((i for i in data if len(rows[i]) == usual), 0)
    return next((len(row) for row in rows[:first][::-1] if row), 0), usual


def _with_whole_dates(rows: list[list[str]]) -> list[list[str]]:
    """Joins "Jan" and "1990" again, where they stand under one heading."""
    named, usual = _lengths(rows[:200])
    count = usual - named + 1
    if not named or count < 2:
        return rows
    starts = [" ".join(row[:count]) for row in rows]
    return [[start, *row[count:]] if kind(start) == DATE else row for start, row in zip(starts, rows, strict=True)]


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row, with the number of its last line."""
    if delimiter in (SPACES, WIDE_SPACES, NO_DELIMITER):
        field = {
            SPACES: r'"[^"]*"(?!\S)|(?:# +)?[^ \t]+',
            WIDE_SPACES: r"[^ \t]+(?: [^ \t]+)*",
            NO_DELIMITER: r"\S(?:.*\S)?",
        }
        for end, line in enumerate(lines, 1):
            yield [cell.strip('"') for cell in re.findall(field[delimiter], line)], end
    else:
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            yield row, reader.line_num


def _swallows_data(lines: list[str], delimiter: str) -> bool:
    """Whether the later lines of a quoted cell are really rows."""
    starts = (line.split('"')[0].split(delimiter) for line in lines)
    return any(sum(kind(tidy(cell)) in (NUMBER, DATE) for cell in cells) > 1 for cells in starts)


def _quoted_whole(lines: list[str]) -> bool:
    """Whether each line is a whole row in quotes, as when a spreadsheet saves a file that it did not split."""
    filled = [line.strip() for line in sample(lines) if line.strip()]
    inner = [line[1:-1] for line in filled if re.fullmatch(r'"([^"]|"")*"', line)]
    whole = len(inner) == len(filled) and any(kind(tidy(line)) != NUMBER for line in inner[1:])
    return whole and all(re.fullmatch(r'\s*(".*")?\s*', line) for line in lines)


def _score(lines: list[str], delimiter: str) -> int:
    """How much of the text falls into cells that are numbers or dates."""
    try:
        rows = [row for line in lines for row, _ in _records([line[:2000]], delimiter)]
    except csv.Error:
        return 0
    total = 0
    for cells in ([tidy(cell) for cell in row] for row in rows if len(row) > 1):
        parsed = sum(len(cell) + 1 for cell in cells if kind(cell) in (NUMBER, DATE, PART))
        prose = delimiter == SPACES and parsed < 0.3 * len(" ".join(cells))  # Spaces find numbers in any sentence.
        total += 0 if prose else parsed
    return total


def _sniffed(lines: list[str], decimal: str | None) -> str:
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    some = [*sample(filled, 60)]
    scores = {mark: _score(some, mark) for mark in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    wide, narrow = _score(some, WIDE_SPACES), _score(some, SPACES)
    if max(wide, narrow) > 1.5 * scores[best]:
        lengths = {mark: _lengths([row for row, _ in _records(lines[:200], mark)]) for mark in (SPACES, WIDE_SPACES)}
        fitting = [mark for mark, (named, usual) in lengths.items() if named == usual]
        best = WIDE_SPACES if fitting != [SPACES] and wide >= 0.9 * narrow and _even(some, WIDE_SPACES) else SPACES
    elif not scores[best]:
        best = max(scores, key=lambda mark: sum(mark in line for line in some))
    alone = sum(len(line) + 1 for line in some if kind(tidy(line.strip('" '))) == NUMBER)
    if best in ",  " and best != WIDE_SPACES and alone >= 0.9 * max(*scores.values(), narrow, 1):
        return _one_column_or(best, lines, decimal)
    return best


def _even(lines: list[str], delimiter: str) -> bool:
    """Whether no cell is several numbers, as where one wide value leaves a single space."""
    cells = (cell.split() for row, _ in _records(lines, delimiter) for cell in row)
    return not any(len(parts) > 1 and all(kind(part) == NUMBER for part in parts) for parts in cells)


def _one_column_or(delimiter: str, lines: list[str], decimal: str | None) -> str:
    """The delimiter of lines such as 12,5 or 1 120, which are one number or two."""
    kinds = [kind(tidy(line.strip('" '))) for line in lines[:1000]]
    fields = {i: next(_records([lines[i]], delimiter))[0] for i, found in enumerate(kinds) if found == NUMBER}
    first = next((i for i, cells in fields.items() if len(cells) > 1), None)
    if first is None or decimal == delimiter:
        return NO_DELIMITER
    top = next((i for i in range(first, -1, -1) if kinds[i] == WORD), -1)
    rows = [cells for i, cells in fields.items() if i > top]
    starts = [int(cells[0]) for cells in rows if re.fullmatch("[0-9]+", cells[0]) and len(cells) > 1]
    counts = len(starts) == len(rows) > 2 and {b - a for a, b in itertools.pairwise(starts)} in ({1}, {-1})
    if counts and (len(starts) > 7 or min(starts) > 1500):
        return delimiter
    if top >= 0:
        names = len(next(_records([lines[top]], delimiter))[0])
        if names > 1 and (delimiter == "," or {len(cells) for cells in rows} == {names}):
            return delimiter
    if decimal or top >= 0:
        return NO_DELIMITER
    raise ReadError(
        f"line {first + 1}: {shown(lines[first])} may be one number or several",
        ("delimiter", delimiter, "for several"),
        ("decimal", ",", "for one"),
    )
