"""One cell as a number, under each of the two decimal marks."""

import math
import re
from typing import NamedTuple


class Number(NamedTuple):
    """A number as it was written.

    Attributes:
        point, comma: its value if that is the decimal mark, or None if it cannot be.
        limit: "<", ">" or "".
        unit: "%", a currency, or "".
        bracketed: whether brackets made it negative.
        upper: the other end, if it is an interval.
    """

    point: float | None
    comma: float | None
    limit: str = ""
    unit: str = ""
    bracketed: bool = False
    upper: "Number | None" = None

    def __str__(self) -> str:
        return f"{self.limit}{self.point:.15g}{self.unit}"

    def under(self, decimal: str) -> float | None:
        return self.point if decimal == "." else self.comma


LIMITS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}
_TRUTHS = {"true": 1.0, "verdadero": 1.0, "false": 0.0, "falso": 0.0}
_PLAIN = re.compile(r"(?!-?[1-9][0-9]{0,2}[.,][0-9]{3}$)-?[0-9]{1,30}(?:([.,])[0-9]+)?")  # Most numbers are so.
_CURRENCY = r"(?:[A-Z]{1,3})?\$|[€£¥₹]|EUR|USD|GBP|CHF|MXN|ARS|CLP|COP|PEN|S/\.?"
# Marks for provisional, revised and estimated values, and calls to footnotes. None that may scale the number (k, M, B)
# or say that it is a limit (U) is among them, nor is the power in 10³.
_FLAG = (
    r"(?: ?(?:[*†‡]+|\((?:[A-Za-z*]{1,4}\.?|\d{1,2})\)|\[\w{1,6}\]|(?<!\b10)[¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"| ?(?:pr|[pPrReE]/?|/[pre]\d?)| [bdefprs]{1,3})"
)
_WRITTEN = re.compile(
    rf"'?(?P<limit>[<>]=?|[≤≥])? ?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<open>\()? ?(?P<inside>{_CURRENCY})? ?"
    r"(?P<late>[-+])? ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{1,3})? ?"
    rf"(?P<after>%|{_CURRENCY})?(?(open) ?\) ?(?P<outside>%|{_CURRENCY})?)(?P<trailing>-)?(?P<flag>{_FLAG})?"
)
_SCALE_OR_LIMIT = re.compile(r" ?[(\[](k|m|bn?|mn|u|nd|lod|loq|ld|lq|dl|bdl)[)\]]", re.IGNORECASE)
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
    return Number(point, comma, LIMITS.get(found["limit"], ""), unit, bool(found["open"]))
