"""An evenly spaced index as plain settings, and back."""

import contextlib
import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd


def zone_settings(zone: Any) -> dict[str, Any]:
    """The name of a time zone, or None for a fixed offset; and its library, since they differ in far years."""
    if isinstance(zone, zoneinfo.ZoneInfo) and zone.key:
        return {"zone": zone.key, "zones": "zoneinfo"}
    if "zoneinfo/" in (file := getattr(zone, "_filename", "")):  # dateutil keeps no name but its file's.
        return {"zone": f"dateutil/{file.rpartition('zoneinfo/')[2]}"}
    return {"zone": getattr(zone, "zone", None)}


def _step_settings(step: Any) -> Any:
    if type(step) is pd.DateOffset:
        return {"n": step.n, **step.kwds}
    own: dict[str, Any] = {}
    if (days := getattr(step, "calendar", None)) is not None:
        own |= {"weekmask": days.weekmask.tolist(), "holidays": days.holidays.astype(str).tolist()}
    if isinstance(step, pd.offsets.BusinessHour):
        own |= {name: [f"{time:%H:%M}" for time in getattr(step, name)] for name in ("start", "end")}
    if isinstance(step, pd.offsets.LastWeekOfMonth):  # pandas cannot read its name.
        own |= step.kwds
    if own and type(step) is not pd.offsets.CustomBusinessDay:
        own["type"] = type(step).__name__
    return {"n": step.n, **own} if own else step.freqstr


def _step_from(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    options: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in settings.items()
    }
    kind = getattr(pd.offsets, options.pop("type", "CustomBusinessDay" if "weekmask" in options else "DateOffset"))
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise TypeError(f"{kind.__name__} is not a step")
    return kind(**options)


def _index_settings(index: pd.Index, by_step: bool) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": index.name, "length": len(index)}
    if isinstance(index, pd.RangeIndex):
        return settings | {"kind": "range", "start": index.start, "step": index.step}
    if isinstance(index, pd.PeriodIndex):
        return settings | {"kind": "periods", "start": index[0].ordinal, "step": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return settings | {"kind": "numbers", "values": index.to_numpy()}
    settings |= {"start": index[0].isoformat(), "unit": index.unit}
    if isinstance(index, pd.TimedeltaIndex):
        return settings | {"kind": "durations", "step": _step_settings(index.freq)}
    form = (
        {"kind": "dates", "step": _step_settings(index.freq)} if by_step else {"kind": "stamps", "values": index.asi8}
    )
    return settings | form | zone_settings(index.tz)


def index_from(settings: dict[str, Any]) -> pd.Index:
    """The index that `settings_of` described."""
    kind, name, length, start, step = (settings.get(key) for key in ("kind", "name", "length", "start", "step"))
    if kind == "numbers":
        return pd.Index(settings["values"], name=name)
    if kind == "range":
        return pd.RangeIndex(start, start + settings["length"] * step, step, name=name)
    if kind == "periods":
        return pd.period_range(pd.Period(ordinal=start, freq=step), periods=length, name=name)
    if kind == "durations":
        return pd.timedelta_range(start, periods=length, freq=_step_from(step), name=name, unit=settings["unit"])
    first, zone = pd.Timestamp(start), settings["zone"]
    if zone:
        first = first.tz_convert(zoneinfo.ZoneInfo(zone) if settings.get("zones") == "zoneinfo" else zone)
    if kind == "dates":
        return pd.date_range(first, periods=length, freq=_step_from(step), name=name, unit=settings["unit"])
    index = pd.DatetimeIndex(np.asarray(settings["values"], np.int64).view(f"M8[{settings['unit']}]"), name=name)
    return index if first.tz is None else index.tz_localize(datetime.UTC).tz_convert(first.tz)


def _same(one: pd.Index, other: pd.Index) -> bool:
    if getattr(one, "tz", None) is None or getattr(other, "tz", None) is None:
        return one.equals(other)
    return all(form(one).equals(form(other)) for form in (lambda i: i.tz_convert(None), lambda i: i.tz_localize(None)))


def settings_of(index: pd.Index) -> dict[str, Any]:
    """Plain settings from which `index_from` gives `index` again, or a ValueError if there are none.

    Dates without a `freq` are kept one by one.
    """
    step = getattr(index, "freq", None)
    for by_step in (True, False)[step is None :]:
        with contextlib.suppress(Exception):  # Each library of zones has its own errors.
            if _same(index_from(settings := _index_settings(index, by_step)), index):
                return settings
    raise ValueError(f"an index of type {index.dtype} that steps by {step!r} cannot be saved")
