"""From text to rows of cells."""

import contextlib
import csv
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence

from jaxss.reading.cells import DATE, NUMBER, PART, WORD, are_tidy, kind, sample, tidied, tidy
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import measurement
from jaxss.reading.parts import HEAD, TAIL, Grid, Options, Uneven, check_cells

SPACES, WIDE_SPACES, NO_DELIMITER = " ", "  ", "\0"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^,;\t|\n]) ?"(?:[^"]|"")*+"(?![^,;\t|\n])')
_END = "\ue000"  # An extra last line, which an open quotation mark swallows.


def split(text: str, delimiter: str | None, options: Options, abridge: bool = False) -> Grid:
    """The rows of `text`, split at `delimiter` or at the one that makes most sense of them.

    Args:
        abridge: whether a long run of even lines may be kept by columns, as `Grid.middle`.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_cells(text.count("\n"))
    lines = text.split("\n")
    unfinished = bool(lines[-1].strip())
    if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
        delimiter, lines[0] = delimiter or declared[1], ""
    if "```" in text:
        lines = ["" if line.startswith("```") else line for line in lines]
    if _quoted_whole(lines):
        lines = [line.strip()[1:-1].replace('""', '"') for line in lines]
    delimiter = delimiter or _sniffed(_unbroken(lines), options.decimal)
    if delimiter * 1000 + "\n" in text:  # A spreadsheet saves every formatted column, however empty.
        spare = min(len(line) - len(line.rstrip(delimiter)) for line in lines if line)
        lines = [line[: len(line) - spare] for line in lines] if spare > 500 else lines
        text = "\n".join(lines)
    check_cells(len(lines) + (text.count(delimiter) if delimiter.strip(" ") else 0))
    numbers: Sequence[int] = range(1, len(lines) + 2)
    if middle := _by_columns(lines, delimiter) if abridge else None:
        numbers = [*numbers[:HEAD], *sample(numbers[HEAD : -TAIL - 1], 100), *numbers[-TAIL - 1 :]]
        lines = [lines[number - 1] for number in numbers[:-1]]
    rows, starts, start, count = [], [], 0, 0
    try:
        for row, end in _records([*lines, _END], delimiter):
            if end > start + 1:
                _check_quotation(row, lines[start:end], end > len(lines), delimiter, numbers[start], options)
            rows.append(tidied(row))
            starts.append(numbers[start])
            start, count = end, count + len(row)
            check_cells(count)
    except csv.Error:
        raise ReadError(f"line {numbers[start]}: a cell is far too long, or a quotation mark is never closed") from None
    rows = _with_whole_dates(rows) if delimiter == SPACES else rows
    if middle and (len(rows) <= len(lines) or len(rows[HEAD]) != len(middle)):  # Lines or cells have been joined.
        raise Uneven
    return Grid(rows[:-1], starts[:-1], delimiter, unfinished, middle=middle)


def _by_columns(lines: list[str], delimiter: str) -> list[list[str]] | None:
    """The cells of the middle lines, if they are many and short, and each line is a row as long as the others."""
    middle = lines[HEAD:-TAIL]
    if len(middle) < HEAD:
        return None
    text, width = "\n".join([*middle, ""]), len(next(_records([middle[0][:10_000]], delimiter))[0])
    if not 0 < width <= 50:
        return None
    if '"' in text or delimiter in (SPACES, WIDE_SPACES):
        cells: list[str] = []
        with contextlib.suppress(csv.Error):
            for row, _ in _records(middle, delimiter):
                if len(row) != width:
                    return None
                cells += row
        step, neat = width, False
    else:  # With the line ends as cells, they are evenly spaced just if the rows are equally long.
        text = text.replace("\n", f"{delimiter}\n{delimiter}")
        cells, step, neat = text.split(delimiter), width + 1, are_tidy(delimiter + text, delimiter)
        cells.pop()
        if cells[width::step].count("\n") != len(middle):
            return None
    if len(cells) != step * len(middle):
        return None
    columns = [cells[j::step] if neat else tidied(cells[j::step]) for j in range(width)]
    blank = all("" in column for column in columns) and not all(map(any, zip(*columns, strict=True)))
    return None if blank or ("#" in text and any(cell.startswith("#") for cell in columns[0])) else columns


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


def _check_quotation(
    row: list[str], lines: list[str], open_: bool, delimiter: str, line: int, options: Options
) -> None:
    """A quoted cell may run over several `lines`, but a stray quotation mark swallows the rows after it."""
    own = [kind(tidy(cell)) for cell in row]
    later = [[kind(tidy(cell)) for cell in text.split('"')[0].split(delimiter)] for text in lines[1:100]]
    like_rows = any(
        len(kinds) == len(own)
        and any(
            a in (NUMBER, DATE) and (a == b or (len(own) > 1 and WORD not in kinds))
            for a, b in zip(kinds, own, strict=True)
        )
        for kinds in later
    )
    try:
        next(
            csv.reader(
                (f"{text.rstrip(' ')}\n" for text in lines), delimiter=delimiter, skipinitialspace=True, strict=True
            )
        )
    except csv.Error:
        open_ = open_ or like_rows or any(kinds.count(NUMBER) + kinds.count(DATE) > 1 for kinds in later)
    if open_:
        raise ReadError(f"line {line}: a quotation mark is never closed, or the file is cut short")
    if like_rows:
        options.warn(
            f"line {line}: a quotation runs on to line {line + len(lines) - 1}, so the rows in it are left out"
        )


def _unbroken(lines: list[str]) -> list[str]:
    """`lines` without the quoted cells that run over several, whose commas say nothing of the delimiter."""
    if not any(line.count('"') % 2 for line in lines[:1000]):
        return lines
    return _QUOTED.sub(lambda cell: "\n" * cell[0].count("\n") or cell[0], "\n".join(lines)).split("\n")


def _quoted_whole(lines: list[str]) -> bool:
    """Whether each line is a whole row in quotes, as when a spreadsheet saves a file that it did not split."""
    filled = [line.strip() for line in sample(lines) if line.strip()]
    inner = [line[1:-1] for line in filled if re.fullmatch(r'"([^"]|"")*"', line)]
    whole = len(inner) == len(filled) and any(kind(tidy(line)) != NUMBER for line in inner[1:])
    return whole and all(re.fullmatch(r'\s*(".*")?\s*', line) for line in lines)


def _score(lines: list[str], delimiter: str) -> int:
    """How much of the text falls into cells that are numbers or dates."""
    try:
        rows = [row for line in lines for row, _ in _records([line], delimiter)]
    except csv.Error:
        return 0
    total = 0
    for cells in ([tidy(cell) for cell in row] for row in rows if len(row) > 1):
        parsed = sum(len(cell) + 1 for cell in cells if kind(cell) in (NUMBER, DATE, PART) or measurement(cell))
        prose = delimiter == SPACES and parsed < 0.3 * len(" ".join(cells))  # Spaces find numbers in any sentence.
        total += 0 if prose else parsed
    return total


def _sniffed(lines: list[str], decimal: str | None) -> str:
    filled = (line for line in sample(lines, 3000) if line.strip() and not re.match(r"#(?!\d)", line))
    some = [*sample([*filled], 60)]
    some = [line[:2000] for line in sample(some, max(5, 10_000 * len(some) // (sum(map(len, some)) + 1)))]
    scores = {mark: _score(some, mark) for mark in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    wide, narrow = _score(some, WIDE_SPACES), _score(some, SPACES)
    if max(wide, narrow) > 1.5 * scores[best]:
        lengths = {
            mark: _lengths([row for row, _ in _records((line[:2000] for line in lines[:200]), mark)])
            for mark in (SPACES, WIDE_SPACES)
        }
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
