"""An evenly spaced index as plain settings, and back."""

import contextlib
import datetime
from typing import Any

import pandas as pd


def _step_settings(step: Any) -> Any:
    if type(step) is pd.DateOffset:
        return {"n": step.n, **step.kwds}
    if type(step) is pd.offsets.CustomBusinessDay:
        days = step.calendar
        return {"n": step.n, "weekmask": days.weekmask.tolist(), "holidays": days.holidays.astype(str).tolist()}
    return step.freqstr


def _index_settings(index: pd.Index) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": index.name, "length": len(index)}
    if isinstance(index, pd.RangeIndex):
        return settings | {"kind": "range", "start": index.start, "step": index.step}
    if isinstance(index, pd.PeriodIndex):
        return settings | {"kind": "periods", "start": index[0].ordinal, "step": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return settings | {"kind": "numbers", "values": index.to_numpy()}
    settings |= {"start": index[0].isoformat(), "step": _step_settings(index.freq), "unit": index.unit}
    if isinstance(index, pd.TimedeltaIndex):
        return settings | {"kind": "durations"}
    named = index.tz is not None and not isinstance(index.tz, datetime.timezone)
    return settings | {"kind": "dates", "zone": str(index.tz) if named else None}


def index_from(settings: dict[str, Any]) -> pd.Index:
    """The index that `settings_of` described."""
    kind, name, length, start, step = (settings.get(key) for key in ("kind", "name", "length", "start", "step"))
    if kind == "numbers":
        return pd.Index(settings["values"], name=name)
    if kind == "range":
        return pd.RangeIndex(start, start + settings["length"] * step, step, name=name)
    if kind == "periods":
        return pd.period_range(pd.Period(ordinal=start, freq=step), periods=length, name=name)
    if isinstance(step, dict):
        step = pd.offsets.CustomBusinessDay(**step) if "weekmask" in step else pd.DateOffset(**step)
    if kind == "durations":
        return pd.timedelta_range(start, periods=length, freq=step, name=name, unit=settings["unit"])
    first = pd.Timestamp(start).tz_convert(settings["zone"]) if settings["zone"] else pd.Timestamp(start)
    return pd.date_range(first, periods=length, freq=step, name=name, unit=settings["unit"])


def settings_of(index: pd.Index) -> dict[str, Any]:
    """Plain settings from which `index_from` gives `index` again, or a ValueError if there are none."""
    settings = _index_settings(index)
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if index_from(settings).equals(index):
            return settings
    raise ValueError(f"an index of type {index.dtype} that steps by {getattr(index, 'freq', None)!r} cannot be saved")
