"""From the cells of the date columns to an index."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxss.reading import arrays
from jaxss.reading.arrays import ORDERS, Stamps, are_real, of_days, of_parts
from jaxss.reading.calendars import week_starts
from jaxss.reading.cells import FORMULA, NUMBER, kind, whole
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import bare_text, bare_values, number
from jaxss.reading.ordering import is_monotonic, settled
from jaxss.reading.parts import Cell, Column, Options
from jaxss.reading.stamps import Stamp, is_fiscal, marked_year, part_of_year, stamp, time_of_day
from jaxss.reading.words import PER_YEAR, part_named, role

_SPANS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week", 365: "day", 0: "month"}
_SPANS |= {3: "third of a year", 6: "pair of months"}
_HALF = re.compile(r"\d{4}\W*ii?|ii?\W*\d{4}", re.IGNORECASE)
NUMBERED = re.compile(r"([12]\d{3})[-/_:. ]?(\d{1,3})")
_LAST_SERIAL = 73050  # The end of 2099.


def not_a_date(column: Column, row: int | np.integer, what: str = "a date") -> ReadError:
    cell = column.cells[row]
    if cell == "":
        return ReadError(f"line {column.lines[row]}: the cell in column {column.name!r} is empty, but must be {what}")
    if FORMULA.fullmatch(str(cell)):
        return uncomputed(column, row)
    return ReadError(f"{column.at(row)} is not {what}")


def uncomputed(column: Column, row: int | np.integer) -> ReadError:
    return ReadError(
        f"{column.at(row)} is a formula without a saved result. Open the file in a spreadsheet and save it"
    )


def each(cells: list[Cell], meaning: Callable[[Cell], Any]) -> np.ndarray:
    """The `meaning` of every cell, worked out once for those that are alike."""
    codes, distinct = coded(cells)
    return np.array([meaning(cell) for cell in distinct])[codes]


def coded(cells: list[Cell]) -> tuple[np.ndarray, list[Cell]]:
    """A number for each cell, and the cells that the numbers stand for, in the order in which they first come."""
    codes, distinct = pd.factorize(np.fromiter(cells, object, len(cells)))
    return codes, distinct.tolist()


def wholes(cells: list[Cell]) -> np.ndarray:
    """The whole number in each cell, or -1 unless it is from 0 to a million."""
    return each(cells, lambda cell: found if (found := whole(cell)) is not None and 0 <= found <= 10**6 else -1)


def _require(valid: np.ndarray, column: Column, what: str = "a date") -> None:
    if not valid.all():
        raise not_a_date(column, int(valid.argmin()), what)


def index_of(stamps: Stamps, used: list[Column], options: Options) -> pd.DatetimeIndex:
    """The moment at which each of `stamps` starts. They come from the `used` columns, and are changed in place."""
    column, spans = used[0], stamps["per_year"]
    _find_halves(stamps, column)
    _explain_pairs(stamps, column, options)
    if np.ptp(spans) and np.ptp(np.where((spans == 365) & (_first_reading(stamps)[:, 2] == 1), 12, spans)):
        row = int(np.argmax(spans != spans[0]))
        raise ReadError(
            f"{column.at(row)} is a {_SPANS[spans[row]]}, but line {column.lines[0]} has a "
            f"{_SPANS[spans[0]]}. Keep the rows of one frequency"
        )
    if spans[0] == 52:
        stamps = of_days(week_starts(stamps["ymd"][:, 0], stamps["ymd"][:, 1], used[-1], options), per_year=52)
    if spans[0] > 1 and is_fiscal(column.cells[0]):
        options.warn(f"{column.at(0)} is dated as if the fiscal year began in January")
    seconds = stamps["seconds"]
    in_utc = np.ptp(stamps["zone"]) and np.ptp(seconds)  # The clock changes, and the time of day matters.
    if in_utc:
        for row in np.flatnonzero(np.isnan(stamps["offset"])).tolist():
            raise ReadError(f"{column.at(row)} has no time zone of known offset, and other lines have another zone")
        seconds = seconds - stamps["offset"]
    moments = settled(stamps, column, options) + np.round(seconds * 1e6).astype("timedelta64[us]")
    return pd.DatetimeIndex(moments, name="date", tz="UTC" if in_utc else None)


def _first_reading(stamps: Stamps) -> np.ndarray:
    return np.select([stamps[order][:, 1:2] > 0 for order in ORDERS], [stamps[order] for order in ORDERS])


def _per_year(years: np.ndarray, which: np.ndarray, heading: str | None) -> int:
    """How many parts a year has, if its parts are only numbered."""
    if heading in PER_YEAR:
        return PER_YEAR[heading]
    most, pairs = int(which.max()), len(np.unique(100 * years + which))
    full = most in (2, 3, 4, 6) and set(np.unique(which)) == set(range(1, most + 1))
    return most if full and np.ptp(years) and (most in (2, 4) or pairs > most) else 12


def _periods(years: np.ndarray, which: np.ndarray, per_year: Any, **fields: Any) -> Stamps:
    """Numbered parts of years. Weeks keep their numbers until their calendar is known."""
    months = np.where(per_year == 52, which, (which - 1) * 12 // per_year + 1)
    return of_parts(years, months, per_year=per_year, **fields)


def _find_halves(stamps: Stamps, column: Column) -> None:
    """1990-I and 1990-II are halves, if several years have no III or IV."""
    (years, months, _), heading = stamps["ymd"].T, role(column.label)
    halves = (stamps["per_year"] == 4).all() and all(_HALF.fullmatch(str(cell)) for cell in column.distinct)
    if halves and heading != "quarter" and (np.ptp(years) or heading == "half"):
        stamps[:] = of_parts(years, 2 * months - 1, per_year=2)


def _explain_pairs(stamps: Stamps, column: Column, options: Options) -> None:
    """1990-3 is a month or a quarter, and 2001-02 a month or a year that runs into the next."""
    rows = np.flatnonzero(stamps["per_year"] == 0)
    if not len(rows):
        return
    (years, which, _), heading = stamps["ymd"][rows].T, part_named(column.label) if role(column.label) else None
    count = len(np.unique(100 * years + which))
    straddling = count > 1 and ((years + 1) % 100 == which).all()
    per_year = 1 if straddling else _per_year(years, which, heading)
    padded = (row for row in rows if re.search(r"(^|[-/])0\d(\D|$)", str(column.cells[row])))
    doubtful = next(padded, None) if 1 < per_year < 12 and heading is None else None
    if doubtful is not None and count <= per_year:
        per_year = 12
    elif doubtful is not None:
        # Mexico's INEGI writes quarters as 1990/01 to 1990/04. Other forms with a zero are those of months.
        other, per_year = (12, per_year) if re.match(r"\d{4}/", column.cells[doubtful]) else (per_year, 12)
        name = next(name for name, count in PER_YEAR.items() if count == other)
        options.warn(
            f"{column.at(doubtful)} is taken for a {_SPANS[per_year]}, but may be a {_SPANS[other]}. If it is, head "
            f"the column {name!r}"
        )
    which = np.ones_like(which) if straddling else which
    if heading and role(column.label) != heading and which.max() > per_year != 52:  # The heading only mentions it.
        per_year = 12
    for row in rows[(which < 1) | (which > per_year + (per_year == 52))]:
        raise not_a_date(column, row)
    stamps[rows] = _periods(years, which, per_year)


def numbered(column: Column) -> Stamps | None:
    """Weeks such as 2021-13 and 202113, if the heading or their run shows it; and days of the year, as in 2021-045."""
    spaced, dating = kind(column.cells[0]) != NUMBER, role(column.label) in ("date", "period")
    weekly = (spaced or role(column.label)) and part_named(column.label) == "week"  # Not so "sales per week".
    if not (weekly or dating or not column.label) or not all(NUMBERED.fullmatch(_digits(c)) for c in column.cells[:9]):
        return None
    found = each(column.cells, lambda c: (m[1], m[2]) if (m := NUMBERED.fullmatch(_digits(c))) else ("0", "0"))
    (years, which), lengths = found.astype(int).T, np.strings.str_len(found[:, 1])
    if (lengths == 3).all() and dating and "." not in _digits(column.cells[0]) and which.min() > 0:
        # Accounts number their months so, up to 016.
        return _days_of_years(years, which, column) if 16 < which.max() <= 366 else None
    if (lengths == 3).any() or not (spaced or (lengths == 2).all()) or years.max() > 2200:
        return None
    steps = np.diff(np.unique(52 * years + which))
    if weekly or (which.min() > 0 and 13 < which.max() <= 53 and len(steps) > 1 and np.mean(steps <= 1) > 0.9):
        _require((which >= 1) & (which <= 53), column, "a week")
        return _periods(years, which, 52)
    return None


def _digits(cell: Cell) -> str:
    return str(cell).removesuffix(".0")


def _days_of_years(years: np.ndarray, days: np.ndarray, column: Column) -> Stamps:
    starts = (years - 1970).astype("datetime64[Y]")
    dates = starts.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    _require(dates.astype("datetime64[Y]") == starts, column, "a day of that year")
    return of_days(dates)


def _serial(values: np.ndarray, from_1904: bool) -> Stamps:
    days, seconds = np.divmod(np.round(values * 86400).astype(np.int64), 86400)
    days = days + (1462 if from_1904 else (days > 0) & (days < 60))
    return of_days(np.datetime64("1899-12-30") + days.astype("timedelta64[D]"), seconds=seconds)


def spelled(column: Column, from_1904: bool) -> Stamps:
    """The dates in a column of text. Numbers among days are serial dates whose format was lost."""
    if (quick := arrays.in_digits(column.cells)) is not None:
        return quick
    codes, distinct = coded(column.cells)
    found = [stamp(cell) for cell in distinct]
    daily = any(s and s.per_year == 365 for s in found)
    known = [day[0] for s in found if s and not s.short for day in s.readings.values()] or [1950, 2050]
    stamps, first, last = [], min(known), max(known)
    for cell, date in zip(distinct, found, strict=True):
        if date is None and (n := number(cell)) and not (n.limit or n.unit or n.upper):
            value = whole(cell) or n.point or n.comma or 0
            if value == int(value) and first - 1 <= value <= last + 1 and not (daily and first <= 1906):
                date = Stamp({"any": (int(value), 1, 1)}, 1)
            elif daily and abs(value) <= _LAST_SERIAL and (value > 10_000 or first <= 1927):
                (serial,) = _serial(np.array([value]), from_1904)
                date = Stamp({"any": tuple(serial["ymd"])}, seconds=serial["seconds"])
        if date is None:
            raise not_a_date(column, column.cells.index(cell))
        stamps.append(date)
    return arrays.gathered(stamps)[codes]


def numbers_in(column: Column) -> list[np.ndarray]:
    """The plain numbers of a column under each decimal mark that suits them all."""
    if (text := bare_text(column.cells)) and "," not in text:
        values = bare_values(column.cells, text)
        if np.isnan(values).any() or "." not in text or re.search(r"\.(?!\d{3}\n)|(^|\n)-?(0|\d{4,})\.", text):
            return [] if np.isnan(values).any() else [values]
    codes, distinct = coded(column.cells)
    found = [number(cell) for cell in distinct]
    if not all(n and not (n.limit or n.unit or n.upper) for n in found):
        return []
    readings = ([n.under(mark) for n in found if n] for mark in ".,")
    return [np.array(values)[codes] for values in readings if None not in values]


def counted(column: Column, stated: bool, from_1904: bool) -> Stamps | None:
    """The dates in a column of numbers, if they are dates. `stated` says that a heading or an option expects some."""
    if stated and all(re.fullmatch(r"\d\d\.\d{4}", str(cell)) for cell in column.cells):
        months = [stamp(cell.replace(".", "/")) for cell in column.cells]
        return arrays.gathered([month for month in months if month]) if all(months) else None
    for values in numbers_in(column):
        if np.abs(values).max() > 1e13:
            return None
        for stamps in _years(values, column, stated), _packed(values, stated), _serials(values, stated, from_1904):
            if stamps is not None:
                return stamps
    return None


def _years(values: np.ndarray, column: Column, stated: bool) -> Stamps | None:
    years, heading = np.floor(values + 1e-6).astype(int), role(column.label)
    fraction, least, most = values - years, years.min(), years.max()
    if np.abs(fraction).max() < 1e-6:
        counts = least in (0, 1) and most < 1000 and is_monotonic(years)
        if (heading == "year" and least >= 0 and most < 3000 and not counts) or (
            least >= 1000 and most <= 2500 and stated
        ):
            return of_parts(years, per_year=1, short=most < 100)
        return None
    if least < 1500 or most > 2200 or len(set(values)) < 3:
        return None
    # 1990.25 is a fraction of a year, perhaps at the middle of its period. 1990.03 and 1990.3 number its parts.
    for per_year, shift in ((2, 0), (4, 0), (4, 0.5), (12, 0), (12, 0.5)):
        which = fraction * per_year - shift
        close = np.abs(which - which.round()).max() < 0.0055 * per_year and len(set(which.round())) >= min(3, per_year)
        if close and (stated or _steady(years * per_year + which.round())):
            over, which = np.divmod(which.round().astype(int).clip(0), per_year)
            return _periods(years + over, which + 1, per_year)
    for scale, count in (10, 4), (100, 12):
        which = (fraction * scale).round().astype(int)
        close = np.abs(fraction * scale - which).max() < 1e-4 and which.min() >= 1 and which.max() <= count
        if close and (stated or _steady(years * count + which)):
            return of_parts(years, which, per_year=0)
    return None


def _steady(ticks: np.ndarray) -> bool:
    return len(ticks) > 5 and np.mean(np.abs(np.diff(ticks)) == 1) > 0.9


def _packed(values: np.ndarray, stated: bool) -> Stamps | None:
    """19900131, 199001 and, for quarters, 19901; or seconds since 1970."""
    if (values != values.round()).any():
        return None
    codes = values.astype(np.int64)
    for scale in 10_000, 100, 10:
        years, rest = np.divmod(codes, scale)
        if years.min() < 1500 or years.max() > 2200:
            continue
        if scale == 10_000:
            months, days = np.divmod(rest, 100)
            if are_real(years, months, days).all() and (stated or (len(days) > 5 and is_monotonic(codes))):
                return of_parts(years, months, days)
            continue
        count = 12 if scale == 100 else 4
        sure = stated and (count == 12 or (len(set(rest)) == 4 and np.ptp(years) > 0))  # 20911 is also a serial.
        if rest.min() >= 1 and rest.max() <= count and (sure or _steady(years * count + rest)):
            return of_parts(years, rest, per_year=0)
    for unit in 1, 1000:
        if stated and codes.min() >= 3e8 * unit and codes.max() < 4e9 * unit:
            days, ticks = np.divmod(codes, 86400 * unit)
            return of_days(days.astype("datetime64[D]"), seconds=ticks / unit)
    return None


def _serials(values: np.ndarray, stated: bool, from_1904: bool) -> Stamps | None:
    """Days since 1900. Small ones, and any without a heading, must step like months, or they may be a mere count."""
    if np.abs(values).max() > _LAST_SERIAL:
        return None
    steps = np.diff(np.unique(values))
    monthly = np.isin(steps, [28, 29, 30, 31, 89, 90, 91, 92, 181, 182, 183, 184, 365, 366])
    like_months = len(steps) > 3 and monthly.mean() > 0.9 and len(set(steps)) > 1
    if (like_months and (stated or is_monotonic(values))) or (stated and values.min() >= 10_000):
        return _serial(values, from_1904)
    return None


def _years_in(year: Column) -> np.ndarray:
    def meant(cell: Cell) -> int:
        found = (first_of_two_years(cell), marked_year(cell), whole(cell))
        return next((y for y in found if y is not None and 0 <= y < 3000), -1)

    _require((years := each(year.cells, meant)) >= 0, year, "a year")
    return years


def by_day_of_year(year: Column, day: Column) -> Stamps:
    years = _years_in(year.filled_down())
    _require(years >= 100, year, "a year in full")
    return _days_of_years(years, wholes(day.cells), day)


def assembled(year: Column, part: Column, day: Column | None = None) -> Stamps:
    """The dates in separate columns. A year may be written only where it changes."""
    sparse, year, part = "" in year.cells, year.filled_down(), part.filled_down() if day else part
    years = _years_in(year)
    which, per_year = each(part.cells, lambda cell: part_of_year(cell) or (min(max(whole(cell) or 0, 0), 99), 0)).T
    _require(which >= 1, part, "a part of a year")
    usual, short = _per_year(years, which, "month" if day else role(part.label)), years.max() < 100
    if not sparse or first_of_two_years(year.cells[0]):  # Otherwise a year may only be written in the wrong row.
        years = _in_calendar_years(years, which, per_year[0] or usual, year, part)
    per_year = np.where((per_year == 0) | ((usual == 2) & (per_year == 4)), usual, per_year)  # I and II may be halves.
    weekly = per_year == 52
    for row in np.flatnonzero((which > per_year + weekly) | (weekly & (short or day is not None))):
        raise not_a_date(part, row, f"a {_SPANS[per_year[row]]} of {years[row]}")
    stamps = _periods(years, which, per_year, short=short)
    if day is None:
        return stamps
    months, days = stamps["ymd"][:, 1], wholes(day.cells)
    _require(are_real(years, months, days), day, "a day of that month")
    return of_parts(years, months, days, short=short)


def first_of_two_years(cell: Cell) -> int | None:
    """1990, for a year that runs into the next, such as 1990/91 or 1990-1991."""
    found = re.fullmatch(r"(?:FY ?)?(\d{4}) ?[-/] ?(\d\d|\d{4})", str(cell))
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


def _in_calendar_years(years: np.ndarray, parts: np.ndarray, per_year: int, year: Column, part: Column) -> np.ndarray:
    """In a fiscal or a water year, January follows December under one label. Only one like 1990/91 dates both."""

    def reversals(start: int) -> int:
        steps = np.diff((years + (parts < start)) * per_year + parts)
        return int(min((steps > 0).sum(), (steps < 0).sum()))

    wraps = np.flatnonzero((np.diff(years) == 0) & (np.abs(np.diff(parts)) == per_year - 1))
    start = min(range(1, per_year + 1), key=reversals) if len(wraps) else 1
    shifted, spans = 2 * reversals(start) < reversals(1), each(year.cells, lambda c: bool(first_of_two_years(c)))
    if shifted and spans.all():
        return years + (parts < start)
    if spans.any():
        raise ReadError(f"{year.at(spans.argmax())} is two years, and the rows do not show where the second starts")
    if shifted:
        raise ReadError(
            f"{part.at(wraps[0] + 1)} crosses a new year, but column {shown(year.name)} does not change. Write the "
            "calendar year, or both years, as in 1990/91"
        )
    return years


def with_times(index: pd.DatetimeIndex, column: Column) -> pd.DatetimeIndex:
    """`index` with the times of day, or the numbers of the hours, in `column`."""

    def meant(cell: Cell) -> float:
        hour = whole(cell) if kind(cell) == NUMBER else None
        time = time_of_day(cell) if hour is None or not 0 <= hour <= 24 else 3600 * hour
        return -1 if time is None else time

    _require((seconds := each(column.cells, meant)) >= 0, column, "a time of day")
    return (index + np.round(seconds * 1e6).astype("timedelta64[us]")).rename("date")
