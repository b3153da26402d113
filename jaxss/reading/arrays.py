"""A column of dates as one array, with the fields of a `Stamp`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxss.reading.parts import Cell
from jaxss.reading.stamps import Stamp

ORDERS = "dmy", "mdy", "ymd"
# Each order holds (year, month, day), or zeros if that is no date. If the order is `plain`, all three are the same.
# Equal zones have equal codes, and the offset is NaN where the zone is not known.
_FIELDS = np.dtype(
    [(order, "i4", 3) for order in ORDERS]
    + [("per_year", "i2"), ("plain", "?"), ("short", "?"), ("seconds", "f8"), ("zone", "i4"), ("offset", "f4")]
)
Stamps = np.ndarray
_IN_DIGITS = re.compile(
    rb"(?:(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)|(?P<a>00?)[-/.](?P<b>00?)[-/.](?P<c>0000|00))"
    rb"(?:[ T](?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:\.(?P<fraction>0{1,6}))?)?(?P<half> [AP]M)?"
    rb"(?P<zone>Z| UTC|(?P<sign>[-+])(?P<ahead>00)(?::?(?P<more>00))?)?)?\0*"
)


def gathered(stamps: Sequence[Stamp]) -> Stamps:
    zones: dict[Any, int] = {}
    rows = [
        (
            *(s.readings.get(order) or s.readings.get("any", (0, 0, 0)) for order in ORDERS),
            *(s.per_year, "any" in s.readings, s.short, s.seconds),
            *(zones.setdefault(s.zone, len(zones)), s.zone if isinstance(s.zone, int) else np.nan),
        )
        for s in stamps
    ]
    return np.array(rows, _FIELDS)


def of_parts(year: np.ndarray, month: Any = 1, day: Any = 1, **fields: Any) -> Stamps:
    """Dates in a plain order. They are days, unless `fields` gives another `per_year`."""
    stamps, parts = np.zeros(len(year), _FIELDS), np.stack(np.broadcast_arrays(year, month, day), 1, dtype=np.int32)
    for name, value in (dict.fromkeys(ORDERS, parts) | {"plain": True, "per_year": 365} | fields).items():
        stamps[name] = value
    return stamps


def of_days(days: np.ndarray, **fields: Any) -> Stamps:
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(int), 12)
    return of_parts(year + 1970, month + 1, (days - months).astype(int) + 1, **fields)


def as_days(parts: np.ndarray) -> np.ndarray:
    """Rows of (year, month, day) as dates."""
    months = (parts[:, 0].astype(np.int64) - 1970) * 12 + parts[:, 1] - 1
    every = np.arange(months.min(), months.max() + 1).astype("datetime64[M]").astype("datetime64[D]")
    return every[months - months.min()] + (parts[:, 2] - 1).astype("timedelta64[D]")


def are_real(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    real = (month >= 1) & (month <= 12) & (day >= 1)
    late = np.flatnonzero(real & (day > 28))
    year, month = year[late], month[late]
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    real[late] = day[late] <= np.where(month == 2, 28 + leap, 30 + (month + month // 8) % 2)
    return real


def in_digits(cells: Sequence[Cell]) -> Stamps | None:
    """A short cut for a column of days that are all in digits, with or without times. Those of one form go together."""
    if not _IN_DIGITS.fullmatch(re.sub("[0-9]", "0", str(cells[0])).encode("ascii", "replace")):
        return None
    try:
        size = f"S{min(max(map(len, cells)), 40)}"
        text = np.fromiter(cells, size, len(cells)).view(np.uint8).reshape(len(cells), -1)
    except (ValueError, TypeError):  # Other characters, or a workbook's numbers.
        return None
    digits = text - np.uint8(ord("0"))
    forms = (text - digits * (digits < 10)).view(size)[:, 0]
    stamps, left = np.zeros(len(cells), _FIELDS), np.ones(len(cells), bool)
    while left.any():
        form = forms[left.argmax()]
        rows, found = forms == form, _IN_DIGITS.fullmatch(form)
        if not found or (some := _of_one_form(digits if rows.all() else digits[rows], found)) is None or rows.all():
            return some if found else None
        stamps[rows], left = some, left & ~rows
    return stamps


def _of_one_form(digits: np.ndarray, form: re.Match[bytes]) -> Stamps | None:
    def field(name: str) -> np.ndarray:
        value = np.zeros(len(digits), np.int32)
        for place in range(*form.span(name)):
            value = 10 * value + digits[:, place]
        return value

    hour, minute, short = field("hour"), field("minute"), form["c"] == b"00"
    valid = (minute < 60) & (hour <= (12 if form["half"] else 24))
    hour = hour % 12 + 12 * (form["half"] == b" PM") if form["half"] else hour
    seconds = 3600 * hour + 60 * minute + field("second") + field("fraction") / 10 ** len(form["fraction"] or "")
    offset = (3600 * field("ahead") + 60 * field("more")) * (-1 if form["sign"] == b"-" else 1)
    zone = {"zone": offset, "offset": offset} if form["zone"] else {"zone": -1, "offset": np.nan}
    if form["year"]:
        year, month, day = field("year"), field("month"), field("day")
        stamps, real = of_parts(year, month, day, seconds=seconds, **zone), are_real(year, month, day)
    else:
        a, b, year = field("a"), field("b"), field("c")
        ways = {"dmy": (year, b, a), "mdy": (year, a, b), "ymd": (a, b, year * (short and len(form["a"]) == 2))}
        orders = {order: np.stack(way, 1) * are_real(*way)[:, None] for order, way in ways.items()}
        stamps = of_parts(year, plain=False, short=short, seconds=seconds, **zone, **orders)
        real = np.any([parts[:, 1] for parts in orders.values()], 0)
    return stamps if (valid & real & (short | ((year >= 1) & (year < 3000)))).all() else None
