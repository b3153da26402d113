"""One cell as a date, in every order in which it can be read."""

import calendar
import functools
import re
from typing import NamedTuple

from jaxss.reading.words import FISCAL, MONTHS, ORDINALS, PARTS, WEEKDAYS, ZONES, folded

Day = tuple[int, int, int]


class Stamp(NamedTuple):
    """A date as it was written.

    Attributes:
        readings: (year, month, day) under each order that gives a real date: "dmy", "mdy" or "ymd", or "any" if the
            order is plain. For `per_year` 0 and 52, the second number is whatever followed the year.
        per_year: 365 for a day, 52, 12, 6, 4, 3, 2 or 1; or 0 for a pair such as 1990-3, which its column explains.
        short: whether the year has two digits.
        seconds: since midnight.
        zone: if stated, the seconds ahead of UTC, or else its name.
    """

    readings: dict[str, Day]
    per_year: int = 365
    short: bool = False
    seconds: float = 0.0
    zone: int | str | None = None


_ISO = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_SLASHED = re.compile(r"([0-9]{1,2})/([0-9]{1,2})/([0-9]{4})")
_NAME = r"(?:z|utc|mes?z|msk|[a-z]{2,4}t|[a-z]+/[a-z_/]+)"
_ZONE = rf"(?:(?:utc|gmt)? ?([-+]\d\d?(?::?\d\d)?)(?: ?[(\[]?{_NAME}[)\]]?)?|\(?({_NAME})\)?)?"
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?|h)? ?" + _ZONE
_TIME, _WITH_TIME = re.compile(_CLOCK), re.compile(rf"(.*?\d)(?:t|,? |_){_CLOCK}")
_FLAG = re.compile(r" ?(?:[*†‡¹²³]+|\((?:[a-z*]{1,11}\.?|\d{1,2})\)|\[\w{1,6}\]|(?:(?<=\d)| ?/| )(?:pr|[pre]\d?)/?)$")
_ENDING = re.compile(r"(?<=\d)(?:st|nd|rd|th|\.?er|do|ro|to|\.?[ºª°])(?![a-z])")
_ALLOWED = re.compile(r"[a-z0-9 ,./:'_-]+")
_TOKEN = re.compile(r"[0-9]+|[a-z]+")
_YEAR_LAST = re.compile(r" (\d\d?:\d\d\S*(?: \S+)?) (\d{4})$")  # As in "Jan 12 00:00:00 EST 2023".
_MARKED_YEAR = re.compile(r"[fc]y ?[-']?(\d\d|\d{4})(?: ?[-/] ?(\d\d|\d{4}))?[aef]?|(\d{4}) ?[fc]y")
_TWO_YEARS = re.compile(r"(\d{4})[-/](\d\d|\d{4})(?= ?[qth][1-4]$)|(?<=^[qth][1-4] )(\d{4})[-/](\d\d|\d{4})$")
_GLUED_ROMAN = re.compile(r"\b(\d*[qts])(i{1,3}|iv)\b")


def _tokens(text: str) -> list[str]:
    text = _GLUED_ROMAN.sub(r"\1 \2", _ENDING.sub(" ", _FLAG.sub("", text)))
    return [t for t in _TOKEN.findall(text) if t not in ("de", "del", "of")] if _ALLOWED.fullmatch(text) else []


def _seconds(hour: str, minute: str, second: str | None, half: str | None) -> float | None:
    hours, rest = int(hour), int(minute) * 60 + float((second or "0").replace(",", "."))
    if int(minute) > 59 or hours > (12 if half else 24):
        return None
    return (hours % 12 + 12 * (half == "p") if half else hours) * 3600 + rest


def time_of_day(cell: object) -> float | None:
    """The seconds since midnight of a cell such as "13:30"."""
    found = _TIME.fullmatch(cell.lower()) if isinstance(cell, str) else None
    return _seconds(*found.group(1, 2, 3, 4)) if found else None


@functools.lru_cache(maxsize=1024)
def part_of_year(cell: object) -> tuple[int, int] | None:
    """For a cell such as "marzo", "T3" or "M03": which part it is, from 1, and how many a year has."""
    return _part(_tokens(folded(cell))) if isinstance(cell, str) and len(cell) < 30 else None


def _part(tokens: list[str]) -> tuple[int, int] | None:
    if len(tokens) == 1:
        word = tokens[0]
        return (MONTHS[word], 12) if word in MONTHS else (ORDINALS[word], 4) if word in ORDINALS else None
    if len(tokens) == 2 and all(token in MONTHS for token in tokens):  # As in "ene-mar".
        before, length = MONTHS[tokens[0]] - 1, MONTHS[tokens[1]] - MONTHS[tokens[0]] + 1
        return (before // length + 1, 12 // length) if length in (2, 3, 4, 6) and before % length == 0 else None
    if len(tokens) == 2:
        for word, count in (tokens, tokens[::-1]):
            which = int(count) if count.isdigit() and len(count) < 3 else ORDINALS.get(count, 0)
            if word in PARTS and 1 <= which <= PARTS[word] + (PARTS[word] == 52):
                return which, PARTS[word]
    return None


def marked_year(cell: object) -> int | None:
    """The year in a label such as FY2020, FY20 or FY2020/21, as it is written."""
    found = _MARKED_YEAR.fullmatch(_FLAG.sub("", cell.lower())) if isinstance(cell, str) else None
    if not found or (found[2] and (int(found[1]) + 1 - int(found[2])) % 100):
        return None
    return int(year) if _is_year(year := found[1] or found[3]) else None


def is_fiscal(cell: object) -> bool:
    """Whether a label is of a year that need not start in January, or of a part of one."""
    return bool(FISCAL.search(text := str(cell).lower()) or _TWO_YEARS.search(text))


def is_real(year: int, month: int, day: int) -> bool:
    return 1 <= month <= 12 and day >= 1 and (day <= 28 or day <= calendar.monthrange(year or 2000, month)[1])


def stamp(cell: object) -> Stamp | None:
    """What `cell` is as a date, if it is spelled as one. A bare number is not: only its column can tell."""
    if not isinstance(cell, str) or not 3 < len(cell) < 60:
        return None
    if found := _ISO.fullmatch(cell):
        return _days(found[1], {"any": (found[1], found[2], found[3])})
    if found := _SLASHED.fullmatch(cell):
        return _days(found[3], {"dmy": (found[3], found[2], found[1]), "mdy": (found[3], found[1], found[2])})
    text = _YEAR_LAST.sub(r" \2 \1", folded(cell)) if ":" in cell and cell[-5:-4] == " " else folded(cell)
    if not (found := _WITH_TIME.fullmatch(text)):
        return _date(text)
    date, seconds = _date(found[1], timed=True), _seconds(*found.group(2, 3, 4, 5))
    if date is None or seconds is None:
        return None
    zone = int(3600 * ZONES[found[7]]) if found[7] in ZONES else found[7]
    if found[6]:
        digits = found[6][1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        zone = (3600 * hours + 60 * minutes) * (-1 if found[6][0] == "-" else 1)
    return Stamp(date.readings, date.per_year, date.short, seconds, zone)


def _is_year(token: str) -> bool:
    return token.isdigit() and (len(token) == 2 or (len(token) == 4 and "0001" <= token < "3000"))


def _days(year: str, orders: dict[str, tuple[str, str, str]], per_year: int = 365) -> Stamp | None:
    readings = {
        order: (int(y), int(m), int(d))
        for order, (y, m, d) in orders.items()
        if _is_year(y) and len(m) < 3 and len(d) < 3 and is_real(int(y), int(m), int(d))
    }
    return Stamp(readings, per_year, len(year) < 3) if readings else None


@functools.lru_cache(maxsize=64)  # The times of one day follow each other.
def _date(text: str, timed: bool = False) -> Stamp | None:
    if (marked := marked_year(text)) is not None:
        return Stamp({"any": (marked, 1, 1)}, 1, marked < 100)
    if is_fiscal(text):  # A month would not say which calendar year it is in.
        text = re.sub(r"(\d{4}|\b\d\d)[-/](\d{4}|\d\d)\b", r"\1 ", FISCAL.sub(" ", text)).strip()
        found = None if is_fiscal(text) else _date(text)
        return found if found and found.per_year in (2, 4) else None
    tokens = _tokens(text)
    if len(tokens) > 3:  # Only then is "mar" a Tuesday, unless it is the month of a date that ends in its weekday.
        weekday = -1 if tokens[-1] in WEEKDAYS else 0 if tokens[0] in WEEKDAYS else None
        tokens = tokens if weekday is None else tokens[1:] if weekday == 0 else tokens[:-1]
    numbers = [token for token in tokens if token.isdigit()]
    if timed and len(tokens) == 1 and len(tokens[0]) == 8 and numbers:
        tokens = numbers = [tokens[0][:4], tokens[0][4:6], tokens[0][6:]]
    if len(tokens) == len(numbers) == 3:
        a, b, c = numbers
        if len(a) == 4:
            return _days(a, {"any": (a, b, c)})
        return _days(c, {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) == 2 else {}))
    if len(tokens) == len(numbers) == 2:
        return _pair(text, *numbers)
    months = [str(MONTHS[token]) for token in tokens if token in MONTHS]
    if len(tokens) == 3 and len(numbers) == 2 and months:
        a, b = numbers
        if len(a) == 4:
            return _days(a, {"any": (a, months[0], b)})
        if len(b) == 4 or not tokens[0].isdigit():
            return _days(b, {"any": (b, months[0], a)})
        return _days(b, {"dmy": (b, months[0], a), "mdy": (b, months[0], a), "ymd": (a, months[0], b)})
    if len(tokens) in (2, 3):
        for year, rest in sorted([(tokens[-1], tokens[:-1]), (tokens[0], tokens[1:])], key=lambda way: -len(way[0])):
            part = _part(rest) if _is_year(year) else None
            if part and (len(year) == 4 or part[1] != 52):
                which = part[0] if part[1] == 52 else (part[0] - 1) * 12 // part[1] + 1
                return Stamp({"any": (int(year), which, 1)}, part[1], len(year) == 2)
    return None


def _pair(text: str, a: str, b: str) -> Stamp | None:
    if not re.match(r"'?\d+ ?[-/:_ ] ?\d", text):
        return None
    if len(a) == len(b) == 4:
        return Stamp({"any": (int(a), 1, 1)}, 1) if _is_year(a) and int(b) == int(a) + 1 else None
    for year, other in (a, b), (b, a):
        if len(year) == 4 and _is_year(year) and len(other) < 3:
            fits = 1 <= int(other) <= 12 or (year is a and int(other) == (int(a) + 1) % 100)
            return Stamp({"any": (int(year), int(other), 1)}, 0) if fits else None
    if ":" in text or " " in text or max(len(a), len(b)) != 2:
        return None
    return _days(b, {"dmy": (b, a, "1"), "mdy": (b, a, "1"), "ymd": (a, b, "1")}, 12)
