"""The container of every saved result: a zip archive of one JSON document and ``.npy`` arrays, with no code."""

import dataclasses
import datetime
import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxss._support.files import replacing
from jaxss.series.index_settings import index_from, settings_of, zone_settings

_MANIFEST = "fit.json"
_FAULTS = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError


def _record_type(name: str) -> Any:
    """The records that an archive may hold, each imported on first use."""
    if name == "Posterior":
        from jaxss.estimate.samplers.posterior import Posterior

        return Posterior
    if name == "Censored":
        from jaxss.inference.censored.data import Censored

        return Censored
    raise TypeError(f"a {name} cannot be saved")


def label(value: Any) -> Any:
    """The name of a series or of an index, in a form that can be saved. One of an unknown type becomes text."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, tuple):
        return tuple(map(label, value))
    return value if value is None or isinstance(value, str | int | float | datetime.date | pd.Period) else str(value)


def index_settings(index: pd.Index) -> dict[str, Any]:
    """The settings of an evenly spaced index, in a form that can be saved."""
    return settings_of(index) | {"name": label(index.name)}


def _pandas_parts(value: Any) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return {"frame": (value.index, value.columns, [_column(value.iloc[:, i]) for i in range(value.shape[1])])}
    if isinstance(value, pd.Series):
        return {"series": (value.index, label(value.name), _column(value))}
    if len(value) and (isinstance(value, pd.RangeIndex | pd.DatetimeIndex) or getattr(value, "freq", None) is not None):
        try:
            return {"regular": index_settings(value)}
        except ValueError:  # Periods need not be consecutive.
            pass
    return {"labels": (list(map(label, value)), list(map(label, value.names)))}


def _column(series: pd.Series) -> Any:
    return series.to_numpy() if series.dtype.kind in "fiub" else list(map(label, series))


def _labels(labels: list[Any], names: list[Any]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(labels, names=names)
    return pd.Index(labels, name=names[0], tupleize_cols=False)


def _frame(index: pd.Index, columns: pd.Index, values: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(values)), index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "frame": lambda parts: _frame(*parts),
    "series": lambda parts: pd.Series(parts[2], parts[0], name=parts[1]),
    "regular": index_from,
    "labels": lambda parts: _labels(*parts),
    "timestamp": lambda parts: pd.Timestamp(parts[0]).tz_convert(parts[1]) if parts[1] else pd.Timestamp(parts[0]),
    "date": datetime.date.fromisoformat,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
}


def encoded(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` for JSON, or a TypeError. Its arrays are added to `arrays`, and stand there by their number."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[encoded(key, arrays), encoded(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [encoded(item, arrays) for item in value]}
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return {kind: encoded(parts, arrays) for kind, parts in _pandas_parts(value).items()}
    if isinstance(value, pd.Period):
        return {"period": encoded((value.ordinal, value.freqstr), arrays)}
    if isinstance(value, datetime.datetime):
        return {"timestamp": encoded((value.isoformat(), zone_settings(value.tzinfo)["zone"]), arrays)}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if dataclasses.is_dataclass(value) and type(value) is _record_type(type(value).__name__):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        fields = {name: item for name, item in fields.items() if not isinstance(item, pd.Index)}
        return {"record": [type(value).__name__, encoded(fields, arrays)]}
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
    if kind == "record":
        return _record_type(content[0])(**_decoded(content[1], archive))
    if kind in _BUILDERS:
        return _BUILDERS[kind](_decoded(content, archive))
    return {"tuple": tuple, "list": list}[kind](_decoded(item, archive) for item in content)


def _release() -> str:
    from importlib import metadata  # It is slow to import, and a plain fit has no use for it.

    try:
        return metadata.version("jaxss")
    except metadata.PackageNotFoundError:
        return "unknown"


class Format(NamedTuple):
    """A kind of saved result: its `name` in the file, its newest `version`, and its parts that are plain JSON."""

    name: str
    version: int
    plain: tuple[str, ...] = ()


def _checksum(manifest: Mapping[str, Any], arrays: Iterable[bytes]) -> str:
    """The zip format's own checksums pass a file that was edited and packed again; this one does not."""
    found = hashlib.sha256(json.dumps({**manifest, "checksum": None}, sort_keys=True).encode())
    for content in arrays:
        found.update(content)
    return found.hexdigest()


def _npy(array: np.ndarray) -> bytes:
    np.save(content := io.BytesIO(), array, allow_pickle=False)
    return content.getvalue()


def write(path: str | os.PathLike[str], kind: Format, parts: Mapping[str, Any]) -> None:
    """Save `parts` by name. The file is replaced all at once."""
    if Path(path).is_file() and not (os.access(path, os.W_OK) and Path(path).stat().st_mode & 0o222):
        raise PermissionError(f"cannot write {path}: it is read-only")
    arrays: list[np.ndarray] = []
    manifest = {"format": kind.name, "version": kind.version, "release": _release()}
    manifest |= {name: value if name in kind.plain else encoded(value, arrays) for name, value in parts.items()}
    manifest["checksum"] = _checksum(manifest, map(_npy, arrays))
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for number, array in enumerate(arrays):
            archive.writestr(f"{number}.npy", _npy(array))


class WrongModel(ValueError):
    """The file is sound, but the model that was passed with it, or that was not, is not the one that it needs."""


def read(path: str | os.PathLike[str], readers: Mapping[Format, Callable[[dict[str, Any], list[str]], Any]]) -> Any:
    """What the reader of a file's format makes of its parts, and of the names of the archive's members.

    Any other file raises a ValueError that says what is wrong.
    """
    content, formats = io.BytesIO(Path(path).read_bytes()), {kind.name: kind for kind in readers}
    manifest: Any = None
    try:
        with zipfile.ZipFile(content) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if (kind := formats.get(manifest["format"])) is None:
                raise ValueError(f"its format is {manifest['format']!r}")
            if manifest["version"] <= kind.version:
                count = sum(name.endswith(".npy") for name in archive.namelist())
                arrays = (archive.read(f"{number}.npy") for number in range(count))
                if "checksum" in manifest and manifest["checksum"] != _checksum(manifest, arrays):
                    raise ValueError("it was changed after it was saved")
                parts = {
                    name: part if name in kind.plain else _decoded(part, archive) for name, part in manifest.items()
                }
                return readers[kind](parts, archive.namelist())
    except WrongModel:
        raise
    except (*_FAULTS, LookupError, ValueError, TypeError, AttributeError) as error:
        theirs, ours = manifest.get("release") if isinstance(manifest, dict) else None, _release()
        note = "" if theirs in (None, ours) else f". It was saved by jaxss {theirs}, and this is {ours}."
        raise ValueError(f"{path} is damaged, or is not a saved fit: {error}{note}") from error
    raise ValueError(
        f"{path} was saved by a newer jaxss, in format version {manifest['version']}; this one reads up to version "
        f"{kind.version}. Upgrade jaxss."
    )
