"""The saved form of a fit: a zip archive of one JSON document and plain ``.npy`` arrays. It holds no code."""

import contextlib
import dataclasses
import datetime
import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxss
from jaxss._support.files import replacing
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.models.description import describe, rebuild
from jaxss.results.estimation import METHODS, Estimation
from jaxss.series.data import Data

FORMAT, VERSION = "jaxss-fit", 1
_MANIFEST = "fit.json"
_RECORDS = ("Posterior", "Censored")
_NUMBERS = ("loglik", "status", "iterations", "rows")


@dataclasses.dataclass(frozen=True)
class Saved:
    """What a file holds. `model` is None if it was the user's own; its `shapes` and `fixed` names are kept anyway."""

    model: BaseModel | None
    description: str
    shapes: dict[str, tuple[int, ...]]
    fixed: list[str]
    data: Data
    estimation: Estimation
    loglik: float


def _encoded(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` for JSON. Its arrays are added to `arrays`, and stand there by their number."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping | pd.Series):
        return {"dict": [[_encoded(key, arrays), _encoded(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [_encoded(item, arrays) for item in value]}
    if type(value).__name__ in _RECORDS:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        fields = {name: item for name, item in fields.items() if not isinstance(item, pd.Index)}
        return {"record": [type(value).__name__, _encoded(fields, arrays)]}
    if not hasattr(value, "dtype") or np.asarray(value).dtype.kind not in "fiub":
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    arrays.append(np.asarray(value))
    return {"array": len(arrays) - 1}


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return np.load(io.BytesIO(archive.read(f"{content:d}.npy")), allow_pickle=False)
    if kind == "dict":
        return {_decoded(key, archive): _decoded(item, archive) for key, item in content}
    if kind == "record" and content[0] in _RECORDS:
        return getattr(jaxss, content[0])(**_decoded(content[1], archive))
    return {"tuple": tuple, "list": list}[kind](_decoded(item, archive) for item in content)


def _name(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return tuple(map(_name, label))
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _step_settings(step: Any) -> Any:
    if type(step) is pd.DateOffset:
        return {"n": step.n, **step.kwds}
    if type(step) is pd.offsets.CustomBusinessDay:
        days = step.calendar
        return {"n": step.n, "weekmask": days.weekmask.tolist(), "holidays": days.holidays.astype(str).tolist()}
    return step.freqstr


def _index_settings(index: pd.Index) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": _name(index.name), "length": len(index)}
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


def _index_from(settings: dict[str, Any]) -> pd.Index:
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


def _checked_index_settings(index: pd.Index) -> dict[str, Any]:
    settings = _index_settings(index)
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if _index_from(settings).equals(index):
            return settings
    raise ValueError(f"an index of type {index.dtype} that steps by {getattr(index, 'freq', None)!r} cannot be saved")


def _options(options: Mapping[str, Any] | None) -> Any:
    """The options that a refit needs, or None if some are objects."""
    kept = options and {name: value for name, value in options.items() if name not in ("key", "progress")}
    try:
        _encoded(kept, [])
    except TypeError:
        return None
    return kept


def _settings(model: BaseModel) -> dict[str, Any] | None:
    try:
        return describe(model)
    except TypeError:  # It holds code.
        return None


def _release() -> str:
    from importlib import metadata  # It is slow to import, and a plain fit has no use for it.

    try:
        return metadata.version("jaxss")
    except metadata.PackageNotFoundError:
        return "unknown"


def write(path: str | os.PathLike[str], model: BaseModel, data: Data, estimation: Estimation, loglik: float) -> None:
    """Save a fit."""
    content = {
        "shapes": {name: kind.shape for name, kind in model._declare().items()},
        "fixed": list(model.fixed),
        "y": data.y,
        "x": data.x,
        "index": _checked_index_settings(data.index),
        "names": _name(data.names),
        "regressors": data.regressors,
        "method": estimation.method,
        "params": estimation.params,
        "options": _options(estimation.options),
        "posterior": estimation.posterior,
        "estimation": {name: getattr(estimation, name) for name in _NUMBERS},
        "loglik": loglik,
    }
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "version": VERSION, "release": _release()}
    manifest |= {"description": repr(model), "model": _settings(model)}
    manifest |= {name: _encoded(value, arrays) for name, value in content.items()}
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.save(member, array, allow_pickle=False)


def _saved(manifest: dict[str, Any], archive: zipfile.ZipFile) -> Saved:
    def part(name: str) -> Any:
        return _decoded(manifest[name], archive)

    data = Data(part("y"), part("x"), _index_from(part("index")), part("names"), part("regressors"))
    estimation = Estimation(
        part("method"), part("params"), options=part("options"), posterior=part("posterior"), **part("estimation")
    )
    shapes = {name: value.shape for name, value in estimation.params.items()}
    whole = isinstance(data.y, np.ndarray | Observations) and data.values.shape[1] == len(data.names)
    if not (whole and shapes == part("shapes") and estimation.method in METHODS and 0 < estimation.rows <= len(data)):
        raise ValueError("its parts do not agree")
    model = None if manifest["model"] is None else rebuild(manifest["model"])
    return Saved(model, manifest["description"], shapes, part("fixed"), data, estimation, part("loglik"))


def read(path: str | os.PathLike[str]) -> Saved:
    """What `write` saved. Anything else raises a ValueError that says what is wrong."""
    content = io.BytesIO(Path(path).read_bytes())
    manifest: Any = None
    faults = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError)
    try:
        with zipfile.ZipFile(content) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise ValueError(f"its format is {manifest['format']!r}")
            if manifest["version"] <= VERSION:
                if others := sum(name.endswith(".fit") for name in archive.namelist()):  # From the jaxss command.
                    warnings.warn(
                        f"{path} holds the fits of {others + 1} series, and this is only the first. For another, "
                        f"run: jaxss fit {path} --column NAME --save one.fit",
                        stacklevel=3,
                    )
                return _saved(manifest, archive)
    except (*faults, LookupError, ValueError, TypeError, AttributeError) as error:
        theirs, ours = manifest.get("release") if isinstance(manifest, dict) else None, _release()
        note = "" if theirs in (None, ours) else f". It was saved by jaxss {theirs}, and this is {ours}."
        raise ValueError(f"{path} is damaged, or is not a saved fit: {error}{note}") from error
    raise ValueError(
        f"{path} was saved by a newer jaxss, in format version {manifest['version']}; this one reads up to version "
        f"{VERSION}. Upgrade jaxss."
    )
