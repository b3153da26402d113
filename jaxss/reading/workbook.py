"""From an .xlsx workbook to rows of cells."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from typing import Any

from jaxss.reading.cells import NUMBER, kind, tidy
from jaxss.reading.errors import ReadError, listed, shown
from jaxss.reading.numbers import LIMITS, Number
from jaxss.reading.parts import MOST_UNPACKED_BYTES, Cell, Grid, check_cells
from jaxss.reading.source import unsupported
from jaxss.reading.words import folded

_LEAST_NUMBERS = 8  # A sheet with fewer holds notes, unless no other has more.
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c [^<>]*+(?:(?<=/)>|></(?:\w+:)?c>)")
_FORMAT_PIECE = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].|.')
_CONDITION = re.compile(r"\[(<>|[<>]?=?) ?(-?\d*\.?\d+)]")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def sheet_of(data: bytes, sheet: str | int | None) -> tuple[str, Grid]:
    """The name and the rows of `sheet`, or of the only one that holds a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which do not matter here.
            return _sheet_of(data, sheet)
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl, in many ways.
        raise ReadError(f"the workbook is damaged or cut short ({shown(error)})") from error


def _sheet_of(data: bytes, sheet: str | int | None) -> tuple[str, Grid]:
    data, has_formulas, stale = _inspected(data)
    try:
        import openpyxl
    except ImportError:
        raise ReadError("reading a workbook needs openpyxl: pip install openpyxl") from None
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    chosen = _chosen(book.worksheets, sheet)
    rows = _rows(chosen)
    if has_formulas:
        _show_uncomputed(
            rows, chosen, openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False), stale
        )
    return chosen.title, Grid(rows, list(range(1, len(rows) + 1)), from_1904=book.epoch.year == 1904)


def _inspected(data: bytes) -> tuple[bytes, bool, bool]:
    """The workbook without its empty cells, whether it has formulas, and whether it says that they are yet to be run.

    openpyxl would fill every row up to its last formatted cell, and takes the last answer for yes where none is given.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise ReadError(f"the workbook unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, which is the limit")
        if "content.xml" in names:
            raise unsupported("an OpenDocument file")
        if "xl/workbook.bin" in names:
            raise unsupported("a binary .xlsb workbook")
        if not any(name.startswith("xl/") for name in names):
            raise unsupported("a zip archive or a document of another kind")
        has_formulas = stale = False
        with zipfile.ZipFile(lean := io.BytesIO(), "w") as copy:
            for name in dict.fromkeys(names):
                part = archive.read(name)
                if "worksheets/" in name:
                    has_formulas = has_formulas or bool(re.search(rb"<(\w+:)?f[ >]", part))
                    # A cell without an address takes its place from the one before it.
                    part = part if re.search(rb"<(\w+:)?c(?![^<>]* r=)[ />]", part) else _EMPTY_CELL.sub(b"", part)
                stale = stale or ("workbook" in name and bool(re.search(rb"fullCalcOnLoad=.(1|true)", part)))
                copy.writestr(name, part)
    return lean.getvalue(), has_formulas, stale


def _chosen(sheets: list[Any], wanted: str | int | None) -> Any:
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        by_name = [s for s in sheets if isinstance(wanted, str) and folded(s.title) == folded(wanted)]
        by_number = [s for place, s in enumerate(sheets, 1) if str(place) == str(wanted)]
        if not by_name + by_number:
            raise ReadError(f"there is no sheet {wanted!r}; choose from {listed(names)}, or by number from 1")
        return (by_name + by_number)[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    counts = [sum(kind(cell) == NUMBER for row in _rows(sheet, 500) for cell in row) for sheet in visible]
    least = _LEAST_NUMBERS if max(counts) >= _LEAST_NUMBERS else max(counts) / 2
    tables = [sheet.title for sheet, count in zip(visible, counts, strict=True) if count and count >= least]
    if len(tables) > 1:
        raise ReadError(f"several sheets hold numbers: {listed(tables)}", ("sheet", tables[0], "or another"))
    return sheets[names.index(tables[0])] if tables else visible[0]


def _rows(sheet: Any, most: int | None = None) -> list[list[Cell]]:
    sheet.reset_dimensions()  # Some programs state them wrongly, which would drop rows.
    rows, count = [], 0
    for row in itertools.islice(sheet.iter_rows(), most):
        count += len(row) or 1
        check_cells(count)
        rows.append([_cell(cell) for cell in row])
    return rows


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float):
        return _as_shown(float(value), cell.number_format or "")
    if isinstance(value, datetime.datetime):  # Times are stored as fractions of a day, so they are a little off.
        value = (value + datetime.timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-1]
        return value.removesuffix(" 00:00:00.00")
    return tidy(str(value))


def _as_shown(value: float, style: str) -> Cell:
    """A number with what its format adds, so that a sheet reads like the CSV file saved from it."""
    if not re.search("[<>≤≥%]", style):
        return value
    pieces, signless = _section(value, style)
    text = "".join(piece.strip('"').removeprefix("\\") for piece in pieces if piece[0] not in "[_*").strip()
    unit = "%" if "%" in pieces else ""
    amount = float(f"{100 * value:.15g}") if unit else value
    if not (limit := re.match("[<>]=?|[≤≥]", text)):
        return Number(amount, amount, unit=unit) if unit else value
    if not {"0", "#", "?", "G"} & set(pieces):  # The format shows a text in place of the value, such as "<0.02".
        return tidy(text)
    amount = abs(amount) if signless and "-" not in text else amount
    return Number(amount, amount, LIMITS[limit[0]], unit)


def _section(value: float, style: str) -> tuple[list[str], bool]:
    """The pieces of the part of a number format that shows `value`, and whether that part drops a minus sign."""
    sections: list[list[str]] = [[]]
    for piece in _FORMAT_PIECE.findall(style):
        sections.append([]) if piece == ";" else sections[-1].append(piece)
    sections = [pieces for pieces in sections[:3] if "@" not in pieces] or [[]]
    usual = [(">=" if len(sections) == 2 else ">", "0"), ("<", "0")]
    for place, pieces in enumerate(sections[:-1]):
        signs, bound = next((found.groups() for found in map(_CONDITION.fullmatch, pieces) if found), usual[place])
        if ("<" if value < float(bound) else ">" if value > float(bound) else "=") in signs:
            return pieces, place == 1 and bound == "0"
    return sections[-1], len(sections) == 2 and not _CONDITION.search(style)


def _show_uncomputed(rows: list[list[Cell]], sheet: Any, formulas: Any, stale: bool) -> None:
    """Puts each formula that has no saved result in its cell. Some programs save a zero for every one."""
    written = formulas[sheet.title]
    written.reset_dimensions()
    places = {
        (i, j): cell.value if isinstance(cell.value, str) and len(cell.value) > 1 else "=formula"
        for i, row in enumerate(written.iter_rows())
        for j, cell in enumerate(row)
        if cell.data_type == "f"
    }
    all_zero = stale and all(rows[i][j] in (0.0, Number(0, 0, unit="%")) for i, j in places)
    doubtful = {place for place in places if all_zero or rows[place[0]][place[1]] == ""}
    for i, row in enumerate(sheet.iter_rows() if doubtful else ()):
        for j, cell in enumerate(row):
            if (i, j) in doubtful and cell.data_type not in ("s", "str"):  # A result of "" is saved as text.
                rows[i][j] = tidy(places[i, j])
