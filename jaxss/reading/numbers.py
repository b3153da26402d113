"""One cell as a number, under each of the two decimal marks."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxss.reading.words import MEASURE


class Number(NamedTuple):
    """A number as it was written.

    Attributes:
        point, comma: its value if that is the decimal mark, or None if it cannot be.
        limit: "<", ">" or "".
        unit: "%", a currency, a unit of measurement, or "".
        bracketed: whether brackets made it negative.
        upper: the other end, if it is an interval.
        flag: the mark that follows it, such as "p".
    """

    point: float | None
    comma: float | None
    limit: str = ""
    unit: str = ""
    bracketed: bool = False
    upper: "Number | None" = None
    flag: str = ""

    def __str__(self) -> str:
        return f"{self.limit}{self.comma if self.point is None else self.point:.15g}{self.unit}"

    def under(self, decimal: str) -> float | None:
        return self.point if decimal == "." else self.comma


LIMITS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}
_TRUTHS = {"true": 1.0, "verdadero": 1.0, "false": 0.0, "falso": 0.0}
_PLAIN = re.compile(r"(?!-?[1-9][0-9]{0,2}[.,][0-9]{3}$)-?[0-9]{1,30}(?:([.,])[0-9]+)?")  # Most numbers are so.
_CURRENCY = r"(?:[A-Z]{1,3})?\$|[€£¥₹]|EUR|USD|GBP|CHF|MXN|ARS|CLP|COP|PEN|S/\.?"
CURRENCY = re.compile(_CURRENCY)
# Marks for provisional, revised and estimated values, and calls to footnotes. None that may scale the number (k, M, B)
# or say that it is a limit (U) is among them, nor is the power in 10³. Eurostat's are in alphabetical order.
_FLAG = (
    r"(?: ?(?:[*†‡]+|\((?:[A-Za-z*]{1,4}\.?|\d{1,2})\)|\[\w{1,6}\]|(?<!\b10)[¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"| ?(?:pr|[pPrReE]/?|/[pre]\d?)| [bdefprs]{1,3}| (?!bn|in)(?=[a-z])b?c?d?e?f?i?n?p?r?s?u?z?)"
)
_WRITTEN = re.compile(
    rf"'?(?P<limit>[<>]=?|[≤≥])? ?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<open>\()? ?(?P<inside>{_CURRENCY})? ?"
    r"(?P<late>[-+])? ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{1,3})? ?"
    rf"(?P<after>%|{_CURRENCY})?(?(open) ?\) ?(?P<outside>%|{_CURRENCY})?)(?P<trailing>-)?(?P<flag>{_FLAG})?"
)
_SCALE_OR_LIMIT = re.compile(r" ?[(\[](k|m|bn?|mn|(?-i:U)|nd|lod|loq|ld|lq|dl|bdl)[)\]]", re.IGNORECASE)
_NIL = re.compile(rf"({_CURRENCY}) ?-+|-+ ?({_CURRENCY})")  # Zero, in a spreadsheet's accounting format.
_NO_CENTS = re.compile(r"(?<=\d)[.,]--?(?= ?\D*$)")  # As in "CHF 5.-".
_MEASURED = re.compile(r"([-+<>≤≥=]* ?[\d.,' ]*\d) ?([^\d.,].{0,11})")
_INTERVALS = re.compile(r"(\S+?) ?\.\. ?([^.\s]\S*)"), re.compile(r"\[ ?([^,; ]+) ?, ?([^,; ]+) ?\]")


def _digits(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"(?:{whole}{lakhs})(?:[{decimal}]\d*)?")


_CONVENTIONS = (
    (_digits(".", ","), str.maketrans("", "", ",' ")),
    (_digits(",", "."), str.maketrans(",", ".", ".' ")),
)


def number(cell: object) -> Number | None:
    """What `cell` is as a number, if it is one."""
    if not isinstance(cell, str):
        return Number(cell, cell) if isinstance(cell, float) else cell if isinstance(cell, Number) else None
    if found := _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return Number(None if found[1] == "," else value, None if found[1] == "." else value)
    if len(cell) > 80:
        return None
    if "-" in cell and (found := _NIL.fullmatch(cell := _NO_CENTS.sub("", cell))):
        return Number(0.0, 0.0, unit=found[1] or found[2])
    if found := _WRITTEN.fullmatch(cell):
        if written := _written(found):
            return written
    elif (truth := _TRUTHS.get(cell.lower())) is not None:
        return Number(truth, truth)
    for pattern in _INTERVALS:
        if found := pattern.fullmatch(cell):
            lower, upper = number(found[1]), number(found[2])
            if lower and upper and not (lower.limit or upper.limit or lower.upper or upper.upper):
                point, comma = (None if upper.under(mark) is None else lower.under(mark) for mark in ".,")
                return None if point is None and comma is None else Number(point, comma, upper=upper)
    return None


def _written(found: re.Match[str]) -> Number | None:
    signs = [sign for sign in found.group("sign", "open", "late", "trailing") if sign]
    if len(signs) > 1 or _SCALE_OR_LIMIT.fullmatch(found["flag"] or ""):
        return None
    sign, digits, power = "" if signs in ([], ["+"]) else "-", found["digits"], found["power"] or ""
    point, comma = (
        float(sign + digits.translate(table) + power) if pattern.fullmatch(digits) else None
        for pattern, table in _CONVENTIONS
    )
    if power and None not in (point, comma):  # No one groups the digits of 1.234E+05.
        point, comma = (None, comma) if "," in digits else (point, None) if "." in digits else (point, comma)
    if (point is None and comma is None) or math.isinf(point or comma or 0):
        return None
    unit = next(filter(None, found.group("before", "inside", "after", "outside")), "")
    return Number(point, comma, LIMITS.get(found["limit"], ""), unit, bool(found["open"]), flag=found["flag"] or "")


def measurement(cell: object) -> Number | None:
    """A number with its unit, such as "18.1°C". Alone it counts as a word, since it may be a heading or a name."""
    parts = _MEASURED.fullmatch(cell) if isinstance(cell, str) and len(cell) < 80 else None
    found = number(parts[1]) if parts and MEASURE.fullmatch(parts[2].lower()) else None
    return found._replace(unit=parts[2].replace(" ", "").replace("º", "°")) if parts and found else None


_GAPS = dict.fromkeys(["", "NA", "NaN", "nan", "N/A", "#N/A", "null", "NULL", ".", "..", "-"], "nan")
_BARE = {
    mark: re.compile(
        rf"(?:-?+[0-9]{{1,30}}+(?:[{mark}][0-9]{{1,30}}+)?+(?:[eE][-+]?[0-9][0-9]?)?+\n|"
        rf"(?:{'|'.join(map(re.escape, _GAPS))})\n)*+"
    )
    for mark in ".,"
}


def bare_text(cells: Sequence[object]) -> str | None:
    """`cells` as lines, if each is a bare number or a usual mark for a gap. All the short cuts for numbers ask this."""
    try:
        text = "\n".join(cells) + "\n"  # type: ignore[arg-type]
    except TypeError:  # A workbook holds floats.
        return None
    return text if _BARE["," if "," in text else "."].fullmatch(text) else None


def bare_values(cells: Sequence[str], text: str) -> np.ndarray:
    """The values of `cells`, whose `bare_text` is given, with any point or comma taken for a decimal mark."""
    cells = text.replace(",", ".").split("\n")[:-1] if "," in text else cells
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return np.fromiter(map(float, map(_GAPS.get, cells, cells)), float, len(cells))
