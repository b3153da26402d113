"""Settling what a column of dates leaves open: the order of day and month, and the century."""

import re
from typing import Any

import numpy as np

from jaxss.reading.arrays import ORDERS, Stamps, are_real, as_days
from jaxss.reading.errors import ReadError
from jaxss.reading.parts import Column, Options

# Two-digit years end by the last of these, and a start from the first on is in doubt. They do not follow the clock, so
# that a file reads the same on any day.
_FIRST_DOUBTFUL, _LAST_YEAR = 2030, 2035
_STATED = {"dmy": r"\bdd\W?mm\W?(yy|aa)", "mdy": r"\bmm\W?dd\W?(yy|aa)"}
_NAMES = {"dmy": "day", "mdy": "month", "ymd": "year"}


def _fill(days: np.ndarray) -> float:
    """The share that `days` take of the coarsest even grid, of months or days, that holds them."""
    days = np.unique(days)
    if len(days) < 3:
        return 1.0
    months = days.astype("datetime64[M]")
    ticks = (months if len(np.unique(months)) == len(days) else days).astype(np.int64)
    return float(len(ticks) / ((ticks[-1] - ticks[0]) / np.gcd.reduce(np.diff(ticks)) + 1))


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())


def settled(stamps: Stamps, column: Column, options: Options) -> np.ndarray:
    """The day of each of `stamps`, which come from `column`."""
    short = stamps["short"]
    readings: dict[str, np.ndarray] = {}
    for order in ["dmy"] if stamps["plain"].all() else _possible_orders(stamps, column, options):
        parts = stamps[order].copy()
        parts[:, 0] = _full_years(parts, short, options.first_year)
        if not any(np.array_equal(parts, other) for other in readings.values()):
            readings[order] = parts
    parts = readings[_most_even(readings, column, options)]
    if short.any():
        _check_century(parts, stamps, column, options)
    # Excel counts a 29 February 1900 and other programs do not, so their days before it differ by one.
    early = (parts[:, 0] == 1900) & (parts[:, 1] < 3) & (parts[:, 2] == 2)
    if early.sum() < len(parts) / 2 and (parts[~early, 2] == 1).all():
        parts[early, 2] = 1
    days = as_days(parts)
    _check_swaps(parts, days, stamps, column, options)
    return days


def _possible_orders(stamps: Stamps, column: Column, options: Options) -> list[str]:
    orders = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}[options.dayfirst]
    narrowed = None
    ways = sum((stamps[order][:, 1] > 0) << bit for bit, order in enumerate(ORDERS))
    for row in sorted(np.unique(ways, return_index=True)[1]):  # The first with each set of readings.
        readings = [order for order in ORDERS if stamps[order][row, 1]]
        left = [order for order in orders if order in readings]
        if not left and narrowed is None:
            first, dayfirst = _NAMES[readings[0]], not options.dayfirst
            raise ReadError(f"{column.at(row)} has the {first} first", ("dayfirst", dayfirst, ""))
        if not left:
            raise ReadError(
                f"{column.at(row)} has the {_NAMES[readings[0]]} first, "
                f"but line {column.lines[narrowed or 0]} has the {_NAMES[orders[0]]} first"
            )
        if options.dayfirst is None and set(orders) - set(left) - {"ymd"}:
            narrowed = row
        orders = left
    stated = [order for order in orders if order in _STATED and re.search(_STATED[order], column.label.lower())]
    return stated or orders


def _most_even(readings: dict[str, np.ndarray], column: Column, options: Options) -> str:
    """Monthly dates read the wrong way round are twelve days of each January, so spacing tells the order."""
    if len(readings) == 1:
        return next(iter(readings))
    fills = {order: _fill(as_days(parts)) for order, parts in readings.items()}
    best = max(fills.values())
    likely = [order for order, fill in fills.items() if best < 0.5 or fill > best / 2]
    if len(likely) > 1 and "ymd" in likely and (options.dayfirst is not None or "-" not in str(column.cells[0])):
        likely.remove("ymd")
    if len(likely) == 1:
        return likely[0]
    row = int(np.argmax((readings[likely[0]] != readings[likely[1]]).any(1)))
    dates = {order: str(as_days(readings[order])[row]) for order in likely}
    remedies: list[Any] = [("dayfirst", order == "dmy", f"for {dates[order]}") for order in likely if order != "ymd"]
    year_first = f" (for {dates['ymd']}, write the year in full)" if "ymd" in likely else ""
    raise ReadError(f"{column.at(row)} can be read in more than one order{year_first}", *remedies)


def _full_years(parts: np.ndarray, short: np.ndarray, first_year: int | None) -> np.ndarray:
    """Two-digit years in one unbroken run, which starts at or after `first_year` or else ends by `_LAST_YEAR`."""
    years = parts[:, 0]
    if not short.any():
        return years
    if not short.all():  # Each takes the century of the nearest row that has one.
        near = np.interp(np.arange(len(years)), np.flatnonzero(~short), years[~short]).round().astype(int)
        return np.where(short, near + (years - near + 50) % 100 - 50, years)
    steps = (np.diff(years) + 50) % 100 - 50
    run = years[0] + np.concatenate([[0], np.cumsum(steps)])
    sizes = np.abs(steps[steps != 0])
    repeats = len(np.unique(parts @ [10_000, 100, 1])) < len(parts)
    if not is_monotonic(run) or (repeats and len(set(sizes)) > 1):  # Out of order, or one series after another.
        present = np.unique(years)
        start = present[np.argmax(np.diff(present, prepend=present[-1] - 100))]
        run = start + (years - start) % 100
    if first_year is not None:
        return run - (run.min() - first_year) // 100 * 100
    return run + (_LAST_YEAR - run.max()) // 100 * 100


def _check_century(parts: np.ndarray, stamps: Stamps, column: Column, options: Options) -> None:
    years = parts[:, 0]
    for row in np.flatnonzero(~are_real(*parts.T)).tolist():
        raise ReadError(f"{column.at(row)} is not a day of {years[row]}", ("first_year", 2000, "or the right year"))
    if options.first_year is not None or not stamps["short"].all():
        return
    row, first = int(np.argmin(years)), int(years.min())
    if stamps["per_year"][0] == 12 and len(parts) > 1 and (years % 100 <= 31).all():
        by_month = parts[:, 1] * 100 + years % 100
        if is_monotonic(by_month) and (len(set(parts[:, 1])) == 1 or not is_monotonic(as_days(parts))):
            raise ReadError(f"{column.at(row)} may be a day without a year", ("first_year", first, "if it is a month"))
    if first >= _FIRST_DOUBTFUL or (first + 100 <= _LAST_YEAR and years.max() + 100 <= _LAST_YEAR + 25):
        early = 1900 + first % 100
        choices = (("first_year", year, "") for year in (early, early + 100))
        raise ReadError(f"{column.at(row)} may be in {early} or {early + 100}", *choices)
    if first < 1930:  # From then on, spreadsheets agree.
        options.warn(
            f"{column.at(row)} is taken to be in {first}", ("first_year", first + 100, "or the right year if not")
        )


def _check_swaps(parts: np.ndarray, days: np.ndarray, stamps: Stamps, column: Column, options: Options) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the other dates as text."""
    plain = stamps["plain"] & (stamps["per_year"] == 365)
    if not plain.any() or (parts[plain, 2] > 12).any():
        return
    swapped = as_days(np.where(plain[:, None], parts[:, [0, 2, 1]], parts))
    row = int(np.argmax(swapped != days))
    cause = f"{column.at(row)} seems to be {swapped[row]}, with its day and month swapped by a spreadsheet"
    if not plain.all() and is_monotonic(swapped) and not is_monotonic(days):
        raise ReadError(f"{cause}. Import the dates again in their own locale, or as text")
    if len(days) > 12 and _fill(swapped) > 0.9 and _fill(days) < 0.2:
        options.warn(f"{cause}; it is read as it stands")
