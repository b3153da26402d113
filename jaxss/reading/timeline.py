"""From the cells of the date columns to an index."""

import datetime
import re

import numpy as np
import pandas as pd

from jaxss.reading.cells import FORMULA, NUMBER, kind, whole
from jaxss.reading.errors import ReadError, shown
from jaxss.reading.numbers import number
from jaxss.reading.ordering import is_monotonic, settled
from jaxss.reading.parts import Cell, Column, Options
from jaxss.reading.stamps import Stamp, is_real, part_of_year, stamp, start_of, time_of_day
from jaxss.reading.words import role

PER_YEAR = {"half": 2, "cuatrimestre": 3, "quarter": 4, "bimestre": 6, "month": 12, "week": 52}
_SPANS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week", 365: "day", 0: "month"}
_SPANS |= {3: "third of a year", 6: "pair of months"}
_HALF = re.compile(r"\d{4}\W*ii?|ii?\W*\d{4}", re.IGNORECASE)
_UNIX_SERIAL = 25569  # The start of 1970.
_LAST_SERIAL = 73050  # The end of 2099.


def not_a_date(column: Column, row: int, what: str = "a date") -> ReadError:
    cell = column.cells[row]
    if cell == "":
        return ReadError(f"line {column.lines[row]}: the cell in column {column.name!r} is empty, but must be {what}")
    if FORMULA.fullmatch(str(cell)):
        return uncomputed(column, row)
    return ReadError(f"{column.at(row)} is not {what}")


def uncomputed(column: Column, row: int) -> ReadError:
    return ReadError(
        f"{column.at(row)} is a formula without a saved result. Open the file in a spreadsheet and save it"
    )


def index_of(stamps: list[Stamp], column: Column, options: Options) -> pd.DatetimeIndex:
    """The moment at which each of `stamps` starts."""
    stamps = _explained_pairs(_as_halves(stamps, column), column, options)
    spans = [12 if s.per_year == 365 and next(iter(s.readings.values()))[2] == 1 else s.per_year for s in stamps]
    if len({s.per_year for s in stamps}) > 1 and len(set(spans)) > 1:
        row = next(row for row, s in enumerate(stamps) if s.per_year != stamps[0].per_year)
        raise ReadError(
            f"{column.at(row)} is a {_SPANS[stamps[row].per_year]}, but line {column.lines[0]} has a "
            f"{_SPANS[stamps[0].per_year]}. Keep the rows of one frequency"
        )
    seconds, offsets = np.array([s.seconds for s in stamps]), [s.offset for s in stamps]
    in_utc = len(set(offsets)) > 1 and len(set(seconds)) > 1  # The clock changes, and the time of day matters.
    if in_utc:
        if None in offsets:
            raise ReadError(f"{column.at(offsets.index(None))} has no time zone, but other lines have")
        seconds = seconds - np.array(offsets)
    moments = settled(stamps, column, options) + np.round(seconds * 1e6).astype("timedelta64[us]")
    return pd.DatetimeIndex(moments, name="date", tz="UTC" if in_utc else None)


def _per_year(pairs: list[tuple[int, int]], heading: str | None) -> int:
    """How many parts a year has, if its parts are only numbered."""
    if heading in PER_YEAR:
        return PER_YEAR[heading]
    most, years = max(which for _, which in pairs), {year for year, _ in pairs}
    full = {which for _, which in pairs} == set(range(1, most + 1))
    return (
        most if most in (2, 3, 4, 6) and full and len(years) > 1 and (most in (2, 4) or len(set(pairs)) > most) else 12
    )


def _as_halves(stamps: list[Stamp], column: Column) -> list[Stamp]:
    """1990-I and 1990-II are halves, if several years have no III or IV."""
    halves = role(column.label) != "quarter" and all(_HALF.fullmatch(str(cell)) for cell in column.cells)
    if not halves or any(s.per_year != 4 for s in stamps):
        return stamps
    days = [s.readings["any"] for s in stamps]
    if len({year for year, *_ in days}) < 2 and role(column.label) != "half":
        return stamps
    return [Stamp({"any": (year, 2 * month - 1, 1)}, 2) for year, month, _ in days]


def _explained_pairs(stamps: list[Stamp], column: Column, options: Options) -> list[Stamp]:
    """1990-3 is a month or a quarter, and 2001-02 a month or a year that runs into the next."""
    pairs = {row: s.readings["any"][:2] for row, s in enumerate(stamps) if s.per_year == 0}
    if not pairs:
        return stamps
    stamps = list(stamps)
    straddling = len(set(pairs.values())) > 1 and all((year + 1) % 100 == second for year, second in pairs.values())
    heading = role(column.label)
    per_year = 1 if straddling else _per_year(list(pairs.values()), heading)
    padded = [row for row in pairs if re.search(r"(^|[-/])0\d(\D|$)", str(column.cells[row]))]
    doubtful = padded and 1 < per_year < 12 and heading not in PER_YEAR
    if doubtful and len(set(pairs.values())) <= per_year:
        per_year = 12
    elif doubtful:
        # Mexico's INEGI writes quarters as 1990/01 to 1990/04. Other forms with a zero are those of months.
        other, per_year = (12, per_year) if re.match(r"\d{4}/", column.cells[padded[0]]) else (per_year, 12)
        name = next(name for name, count in PER_YEAR.items() if count == other)
        options.warn(
            f"{column.at(padded[0])} is taken for a {_SPANS[per_year]}, but may be a {_SPANS[other]}. If it is, head "
            f"the column {name!r}"
        )
    for row, (year, which) in pairs.items():
        if (start := start_of(year, 1 if straddling else which, per_year)) is None:
            raise not_a_date(column, row)
        stamps[row] = Stamp({"any": start}, per_year)
    return stamps


def _serial(value: float, from_1904: bool) -> Stamp:
    days, seconds = divmod(round(value * 86400), 86400)
    day = datetime.date(1899, 12, 30) + datetime.timedelta(days + (1462 if from_1904 else 0 < days < 60))
    return Stamp({"any": (day.year, day.month, day.day)}, seconds=seconds)


def spelled(column: Column, from_1904: bool) -> list[Stamp]:
    """The dates in a column of text. Numbers among days are serial dates whose format was lost."""
    found = {cell: stamp(cell) for cell in set(column.cells)}
    daily = any(s and s.per_year == 365 for s in found.values())
    known = [day[0] for s in found.values() if s and not s.short for day in s.readings.values()] or [1950, 2050]
    stamps = []
    for row, cell in enumerate(column.cells):
        if (date := found[cell]) is None and (n := number(cell)) and not (n.limit or n.unit or n.upper):
            value = whole(cell) or n.point or n.comma or 0
            is_year = value == int(value) and min(known) - 1 <= value <= max(known) + 1
            if is_year and not (daily and min(known) <= 1906):
                date = Stamp({"any": (int(value), 1, 1)}, 1)
            elif daily and abs(value) <= _LAST_SERIAL and (value > 10_000 or min(known) <= 1927):
                date = _serial(value, from_1904)
        if date is None:
            raise not_a_date(column, row)
        stamps.append(date)
    return stamps


def numbers_in(column: Column) -> list[np.ndarray]:
    """The plain numbers of a column under each decimal mark that suits them all."""
    found = [number(cell) for cell in column.cells]
    if not all(n and not (n.limit or n.unit or n.upper) for n in found):
        return []
    readings = ([n.under(mark) for n in found if n] for mark in ".,")
    return [np.array(values) for values in readings if None not in values]


def counted(column: Column, stated: bool, from_1904: bool) -> list[Stamp] | None:
    """The dates in a column of numbers, if they are dates. `stated` says that a heading or an option expects some."""
    if all(re.fullmatch(r"\d\d\.\d{4}", str(cell)) for cell in column.cells) and stated:
        months = [stamp(cell.replace(".", "/")) for cell in column.cells]
        return [month for month in months if month] if all(months) else None
    for values in numbers_in(column):
        if np.abs(values).max() > 1e13:
            return None
        if stamps := _years(values, column, stated) or _packed(values, stated) or _serials(values, stated, from_1904):
            return stamps
    return None


def _years(values: np.ndarray, column: Column, stated: bool) -> list[Stamp] | None:
    years, heading = np.floor(values + 1e-6).astype(int), role(column.label)
    fraction, least, most = values - years, years.min(), years.max()
    if np.abs(fraction).max() < 1e-6:
        counts = least in (0, 1) and most < 1000 and is_monotonic(years)
        if (heading == "year" and least >= 0 and most < 3000 and not counts) or (
            least >= 1000 and most <= 2500 and stated
        ):
            return [Stamp({"any": (year, 1, 1)}, 1, bool(most < 100)) for year in years.tolist()]
        return None
    if least < 1500 or most > 2200 or len(set(values)) < 3:
        return None
    # 1990.25 is a fraction of a year, perhaps at the middle of its period. 1990.03 and 1990.3 number its parts.
    for per_year, shift in ((2, 0), (4, 0), (4, 0.5), (12, 0), (12, 0.5)):
        which = fraction * per_year - shift
        close = np.abs(which - which.round()).max() < 0.0055 * per_year and len(set(which.round())) >= min(3, per_year)
        if close and (stated or _steady(years * per_year + which.round())):
            starts = (start_of(y, int(w) + 1, per_year) for y, w in zip(years.tolist(), which.round(), strict=True))
            return [
                Stamp({"any": start or (y + 1, 1, 1)}, per_year)
                for start, y in zip(starts, years.tolist(), strict=True)
            ]
    for scale, count in (10, 4), (100, 12):
        which = (fraction * scale).round().astype(int)
        close = np.abs(fraction * scale - which).max() < 1e-4 and which.min() >= 1 and which.max() <= count
        if close and (stated or _steady(years * count + which)):
            return [Stamp({"any": (y, w, 1)}, 0) for y, w in zip(years.tolist(), which.tolist(), strict=True)]
    return None


def _steady(ticks: np.ndarray) -> bool:
    return len(ticks) > 5 and np.mean(np.abs(np.diff(ticks)) == 1) > 0.9


def _packed(values: np.ndarray, stated: bool) -> list[Stamp] | None:
    """19900131, 199001 and, for quarters, 19901; or seconds since 1970."""
    if (values != values.round()).any():
        return None
    codes = values.astype(np.int64)
    for scale in 10_000, 100, 10:
        years, rest = np.divmod(codes, scale)
        if years.min() < 1500 or years.max() > 2200:
            continue
        if scale == 10_000:
            days = [(y, *divmod(r, 100)) for y, r in zip(years.tolist(), rest.tolist(), strict=True)]
            if all(is_real(*day) for day in days) and (stated or (len(days) > 5 and is_monotonic(codes))):
                return [Stamp({"any": day}) for day in days]
            continue
        count = 12 if scale == 100 else 4
        sure = stated and (count == 12 or (len(set(rest)) == 4 and np.ptp(years) > 0))  # 20911 is also a serial.
        if rest.min() >= 1 and rest.max() <= count and (sure or _steady(years * count + rest)):
            return [Stamp({"any": (y, r, 1)}, 0) for y, r in zip(years.tolist(), rest.tolist(), strict=True)]
    for unit in 1, 1000:
        if stated and codes.min() >= 3e8 * unit and codes.max() < 4e9 * unit:
            moments = (divmod(code, 86400 * unit) for code in codes.tolist())
            return [_serial(_UNIX_SERIAL + day, False)._replace(seconds=ticks / unit) for day, ticks in moments]
    return None


def _serials(values: np.ndarray, stated: bool, from_1904: bool) -> list[Stamp] | None:
    """Days since 1900. Small ones, and any without a heading, must step like months, or they may be a mere count."""
    if np.abs(values).max() > _LAST_SERIAL:
        return None
    steps = np.diff(np.unique(values))
    monthly = np.isin(steps, [28, 29, 30, 31, 89, 90, 91, 92, 181, 182, 183, 184, 365, 366])
    like_months = len(steps) > 3 and monthly.mean() > 0.9 and len(set(steps)) > 1
    if (like_months and (stated or is_monotonic(values))) or (stated and values.min() >= 10_000):
        return [_serial(value, from_1904) for value in values.tolist()]
    return None


def assembled(year: Column, part: Column, day: Column | None = None) -> list[Stamp]:
    """The dates in separate columns. A year may be written only where it changes."""
    sparse, year, part = "" in year.cells, year.filled_down(), part.filled_down() if day else part
    years = [first_of_two_years(cell) or whole(cell) for cell in year.cells]
    parts = [part_of_year(cell) or (whole(cell) or 0, 0) for cell in part.cells]
    for row, (found, (which, _)) in enumerate(zip(years, parts, strict=True)):
        if found is None or not 0 <= found < 3000:
            raise not_a_date(year, row, "a year")
        if which < 1:
            raise not_a_date(part, row, "a part of a year")
    pairs = [(found or 0, which) for found, (which, _) in zip(years, parts, strict=True)]
    usual, short = _per_year(pairs, "month" if day else role(part.label)), max(pairs)[0] < 100
    if not sparse or first_of_two_years(year.cells[0]):  # Otherwise a year may only be written in the wrong row.
        pairs = _in_calendar_years(pairs, parts[0][1] or usual, year, part)
    stamps = []
    for row, ((found, which), (_, per_year)) in enumerate(zip(pairs, parts, strict=True)):
        per_year = 2 if usual == 2 and per_year == 4 else per_year or usual  # I and II may be halves.
        if (start := start_of(found, which, per_year)) is None or (short and per_year == 52):
            raise not_a_date(part, row, f"a {_SPANS[per_year]} of {found}")
        if day and not is_real(*(start := (*start[:2], whole(day.cells[row]) or 0))):
            raise not_a_date(day, row, "a day of that month")
        stamps.append(Stamp({"any": start}, 365 if day else per_year, short))
    return stamps


def first_of_two_years(cell: Cell) -> int | None:
    """1990, for a year that runs into the next, such as 1990/91 or 1990-1991."""
    found = re.fullmatch(r"(\d{4}) ?[-/] ?(\d\d|\d{4})", str(cell))
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


def _in_calendar_years(
    pairs: list[tuple[int, int]], per_year: int, year: Column, part: Column
) -> list[tuple[int, int]]:
    """In a fiscal or a water year, January follows December under one label. Only one like 1990/91 dates both."""
    years, parts = np.array(pairs).T

    def reversals(start: int) -> int:
        steps = np.diff((years + (parts < start)) * per_year + parts)
        return int(min((steps > 0).sum(), (steps < 0).sum()))

    wraps = np.flatnonzero((np.diff(years) == 0) & (np.abs(np.diff(parts)) == per_year - 1))
    start = min(range(1, per_year + 1), key=reversals) if len(wraps) else 1
    shifted, spans = 2 * reversals(start) < reversals(1), [bool(first_of_two_years(cell)) for cell in year.cells]
    if shifted and all(spans):
        return [(found + (which < start), which) for found, which in pairs]
    if any(spans):
        raise ReadError(f"{year.at(spans.index(True))} is two years, and the rows do not show where the second starts")
    if shifted:
        raise ReadError(
            f"{part.at(wraps[0] + 1)} crosses a new year, but column {shown(year.name)} does not change. Write the "
            "calendar year, or both years, as in 1990/91"
        )
    return pairs


def with_times(index: pd.DatetimeIndex, column: Column) -> pd.DatetimeIndex:
    """`index` with the times of day, or the numbers of the hours, in `column`."""
    seconds = []
    for row, cell in enumerate(column.cells):
        hour = whole(cell) if kind(cell) == NUMBER else None
        if (time := time_of_day(cell) if hour is None or not 0 <= hour <= 24 else 3600 * hour) is None:
            raise not_a_date(column, row, "a time of day")
        seconds.append(time)
    return (index + np.round(np.array(seconds) * 1e6).astype("timedelta64[us]")).rename("date")
