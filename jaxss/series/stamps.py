"""Dates as people write them and as clocks show them."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

DATE_TYPES = (datetime.date, np.datetime64, pd.Period)
_MICROSECOND = np.timedelta64(1, "us")
_LONGEST_CLOCK_CHANGE = 100  # In quarters of an hour. Samoa once skipped a whole day.


def label(value: Any) -> str:
    """An entry of an index, as people write it."""
    midnight = isinstance(value, pd.Timestamp) and value.time() == datetime.time()
    return str(value.date() if midnight else value)


def is_dated(index: pd.Index) -> bool:
    """Whether `index` holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def parsed(index: pd.Index, name: str = "y") -> pd.Index:
    """`index` as dates, periods, durations or numbers, in any order. Dates in text are read."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has an index of several levels; it needs a single one, of dates or numbers")
    if index.hasnans:
        raise ValueError(f"the index of {name} has a missing date, in row {np.argmax(index.isna())}")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or index.dtype.kind in "iuf":
        return index
    entries = list(index)
    try:
        return _from_objects(entries).rename(index.name)
    except (ValueError, TypeError):
        raise ValueError(
            f"the index of {name} holds labels such as {entries[0]!r}, which are not numbers or ISO dates. "
            "Convert it with pandas.to_datetime, or pass the values alone."
        ) from None


def _from_objects(entries: list[Any]) -> pd.Index:
    def all_are(kind: Any) -> bool:
        return all(isinstance(entry, kind) for entry in entries)

    if all_are(int | np.integer):
        return pd.Index(entries, dtype=np.int64)
    if all_are(pd.Period):
        return pd.PeriodIndex(entries)
    if all_are(str) and "Q" in entries[0].upper():
        return pd.PeriodIndex([_tidied(entry) for entry in entries], freq="Q")
    if all_are(str):
        offsets = {found[0] for entry in entries if (found := re.search(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", entry))}
        return pd.to_datetime(pd.Index([_tidied(entry) for entry in entries]), format="ISO8601", utc=len(offsets) > 1)
    if all_are(datetime.date | np.datetime64):
        zones = {str(getattr(entry, "tzinfo", None)) for entry in entries}
        return pd.to_datetime(entries, utc=True) if len(zones - {"None"}) > 1 else pd.DatetimeIndex(entries)
    raise TypeError


def _tidied(text: str) -> str:
    """With ``2010 Q4``, ``Q4 2010`` and ``2010M06`` in the forms that pandas reads."""
    text = re.sub(r"(?i)^(Q\d)\W*(\d{4})$", r"\2\1", text.strip())
    text = re.sub(r"(?i)^(\d{4})\W*(Q\d)$", r"\1\2", text)
    return re.sub(r"(?i)^(\d{4})\W*M(\d\d?)$", lambda found: f"{found[1]}-{found[2]:0>2}", text)


def as_times(index: pd.Index, name: str = "y", *, any_order: bool = False) -> pd.Index:
    """`index` once it is `parsed`, and its entries are known to differ and to rise."""
    index = parsed(index, name)
    if not index.is_unique:
        raise ValueError(f"{name} has duplicate dates: {label(index[index.duplicated()][0])} occurs more than once")
    if not (any_order or index.is_monotonic_increasing):
        row = int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"the dates of {name} are not in increasing order: {label(index[row + 1])} follows {label(index[row])}. "
            "Sort them, as with .sort_index()."
        )
    return index


def clock(index: pd.Index, edge: str = "start") -> np.ndarray:
    """What the local clock shows at each date, or at that `edge` of each period, in microseconds.

    These reach far beyond the years 1677 to 2262, to which nanoseconds are bound.
    """
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("us", edge).asi8.view("M8[us]")
    return (index if index.tz is None else index.tz_localize(None)).to_numpy().astype("M8[us]")


def instants(index: pd.Index) -> np.ndarray:
    """As `clock`, but in UTC if the dates have a zone, so that they never go back."""
    return clock(index if getattr(index, "tz", None) is None else index.tz_convert(None))


def in_zone(times: np.ndarray, zone: Any) -> pd.DatetimeIndex:
    """The moments at which clocks in `zone` show `times`.

    Of a time that comes twice it is the first. For one that a change of clocks skips, it is the moment of the change.
    """
    local = pd.DatetimeIndex(times)
    if zone is None:
        return local
    for _ in range(_LONGEST_CLOCK_CHANGE):
        found = local.tz_localize(zone, ambiguous=np.ones(len(local), bool), nonexistent="NaT")
        if not found.hasnans:
            break
        local = local.where(found.notna(), local.floor("15min") + np.timedelta64(15, "m"))
    return found


def _period_or_moment(when: Any, index: pd.Index) -> pd.Period | pd.Timestamp:
    if isinstance(when, np.datetime64) and np.datetime_data(when.dtype)[0] in ("Y", "M", "D"):
        when = str(when)
    if isinstance(when, datetime.datetime | np.datetime64):
        return pd.Timestamp(when)
    if isinstance(when, pd.Period):
        return when
    if isinstance(when, datetime.date):
        return pd.Period(when, "D")
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text := _tidied(when)):
        return pd.Period(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1), "W")
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", text):
        return pd.Period(text)
    if ":" in text and (moment := pd.Timestamp(text)).tz is not None:
        return moment
    # Quarters and years are the calendar's, except among periods that are themselves written so, such as fiscal ones.
    period = pd.Period(text)
    alike = isinstance(index, pd.PeriodIndex) and type(index.freq) is type(period.freq)
    return pd.Period(text, index.freq.base) if alike else period


def span_of(when: Any, index: pd.Index) -> tuple[np.datetime64, np.datetime64]:
    """The first and last of the `instants` that a date or a period covers, in the zone of the dated `index`.

    Raises:
        ValueError: if `when` is neither.
    """
    zone = getattr(index, "tz", None)
    with warnings.catch_warnings(action="ignore"):  # Such as that the day comes first.
        found = _period_or_moment(when, index) if isinstance(when, (str, *DATE_TYPES)) else pd.NaT
    if found is pd.NaT:
        raise ValueError(f"{when!r} is not a date")
    own = pd.Index([found])
    if zone is not None and getattr(own, "tz", None) is not None:
        return instants(own)[0], instants(own)[0]
    first, after = instants(in_zone(np.concatenate([clock(own), clock(own, "end") + _MICROSECOND]), zone))
    return first, max(first, after - _MICROSECOND)
