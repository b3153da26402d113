"""The file of ``--save``, and carrying a saved fit on with newer rows.

It is the zip archive that `Fit.save` writes for the first series, so `jaxss.load` reads it too. To that are added
``command.json``, with what only the command knows, and the fit of each further series as ``1.fit``, ``2.fit``, ...,
of which `jaxss.load` warns.
"""

import dataclasses
import io
import json
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxss
from jaxss.cli.column import by_period, modelled, modelled_fill
from jaxss.cli.console import tidying_on_interrupt
from jaxss.cli.wording import Mistake
from jaxss.inference.transforms import BoxCox
from jaxss.results.kinds import result_of
from jaxss.results.transformed import solution_of, untransformed
from jaxss.series import dates

FORMAT, VERSION = "jaxss-command", 1
_MANIFEST = "command.json"
_KINDS = {"column": str, "model": str, "log": bool}


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A fit with the name of its column, its model in the notation, and whether it is to the logarithms."""

    column: str
    model: str
    log: bool
    result: Any

    @property
    def columns(self) -> list[str]:
        """Those of the file that it describes. For one model of several, `column` lists them."""
        names = self.result.solution.data.names
        return list(map(str, names)) if len(names) > 1 else [self.column]

    @property
    def in_logs(self) -> bool:
        """Whether the model is of the logarithms, though it may take them by itself."""
        return self.log or getattr(self.result.model, "power", self.result.power) == 0

    @property
    def in_units(self) -> Any:
        """The fit, as one whose data and forecasts are in the units of the file."""
        if not self.log:
            return self.result
        names = tuple(
            re.sub(r"^log\((.*)\)$", r"\1", str(name), flags=re.DOTALL) for name in self.result.solution.data.names
        )
        return result_of(untransformed(self.result.solution, BoxCox(0.0), names))

    @property
    def regressors(self) -> list[str]:
        return list(self.result.solution.data.regressors or ())


def packed(fits: Sequence[Fitted]) -> bytes:
    """The content of a file that holds these fits."""
    with tidying_on_interrupt(), tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.fit") for number in range(len(fits))]
        for fitted, path in zip(fits, paths, strict=True):
            fitted.result.save(path)
        series = [{key: getattr(fitted, key) for key in _KINDS} for fitted in fits]
        with zipfile.ZipFile(content := io.BytesIO(paths[0].read_bytes()), "a") as archive:
            archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "version": VERSION, "series": series}))
            for path in paths[1:]:
                archive.write(path, path.name)
    return content.getvalue()


def _entries(archive: zipfile.ZipFile, path: str) -> list[dict[str, Any]]:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] == FORMAT and manifest["version"] > VERSION:
        raise Mistake(f"{path} was saved by a newer jaxss, in format version {manifest['version']}. Upgrade jaxss.")
    series = manifest["series"]
    whole = series and all(isinstance(entry[key], kind) for entry in series for key, kind in _KINDS.items())
    if manifest["format"] != FORMAT or not whole:
        raise ValueError(f"its {_MANIFEST} is not valid")
    return [{key: entry[key] for key in _KINDS} for entry in series]


def unpacked(path: str) -> list[Fitted]:
    """The fits in a file from ``--save``, or the one in a file from `Fit.save`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* holds the fits of")
        first = jaxss.load(path)
    try:
        with zipfile.ZipFile(path) as archive, tidying_on_interrupt(), tempfile.TemporaryDirectory() as folder:
            if _MANIFEST not in archive.namelist():
                return [Fitted(", ".join(map(str, first.solution.data.names)), repr(first.model), False, first)]
            entries = _entries(archive, path)
            others = [jaxss.load(archive.extract(f"{number}.fit", folder)) for number in range(1, len(entries))]
    except Mistake:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError) as error:
        raise Mistake(f"{path} is damaged: {error}") from None
    return [Fitted(**entry, result=result) for entry, result in zip(entries, [first, *others], strict=True)]


def _bounds(y: Any) -> np.ndarray:
    """(n, 2): both bounds of each value, which are equal unless it is censored."""
    leaves = [np.asarray(y)] if isinstance(y, pd.Series) else jax.tree.leaves(y)
    return np.column_stack([leaves[0], leaves[-1]])


def with_fill(fitted: Fitted, fill: float | None) -> Fitted:
    """The fit with another value for the dates that newer rows skip, if one is given."""
    if fill is None:
        return fitted
    solution = fitted.result.solution
    data = dataclasses.replace(solution.data, fill=modelled_fill(fill, fitted.log))
    return dataclasses.replace(fitted, result=result_of(solution_of(solution.model, data, solution.estimation)))


def continued(
    fitted: Fitted, values: pd.Series, x: pd.DataFrame, long: bool = False, revise: bool = False
) -> tuple[Fitted, pd.DataFrame | None]:
    """The fit with the rows of `values` that follow its own, and the regressors of the empty rows after those.

    The file may repeat any of the rows that were fitted, but a revised one is refused unless it is to `revise` them.
    """
    data = fitted.result.solution.data
    if dates.is_dated(values.index) != dates.is_dated(data.index):
        has, lacks = ("the file", "the saved fit")[:: 1 if dates.is_dated(values.index) else -1]
        raise Mistake(f"{has} has dates, but {lacks} has none")
    if not dates.is_dated(values.index) and (values.index[0], data.index[0]) == (1, 0):  # As Python numbers rows.
        values, x = values.set_axis(values.index - 1), x.set_axis(x.index - 1)
    if (moved := by_period(values, x, data.index)) is not None:
        values, x = moved
    rows, end = dates.rows_of(data.index, values.index), dates.timestamps(data.index)[-1]
    later = (rows < 0) & (values.index > end)
    if (stray := (rows < 0) & ~later & (values.index > dates.timestamps(data.index)[0])).any():
        raise Mistake(f"{dates.label(values.index[stray][0])} falls between the dates of the saved fit")
    later |= (rows >= 0) & revise
    again = (rows >= 0) & values.notna().to_numpy() & ~later
    pairs = [(_bounds(modelled(values[again], fitted.log)), _bounds(data.y))] if again.any() else []
    for now, before in pairs + [(x[again].to_numpy(), data.x)] * bool(x.shape[1]):
        if (revised := ~np.isclose(now, before[rows[again]], rtol=1e-9, atol=0).all(1)).any():
            raise Mistake(
                f"the row for {dates.label(values.index[again][revised][0])} is not what it was when the fit was "
                "saved. Pass --revised to take it. "
                f'Or fit it again, with {"--log " * fitted.log}--model "{fitted.model}".'
            )
    values, x = values[later], x[later]
    count = np.flatnonzero(values.notna())[-1] + 1 if values.count() else 0
    if count:
        given = values.iloc[:count].rename(None)
        new = modelled(given.dropna() if long else given, fitted.log), x.iloc[:count] if x.shape[1] else None
        fitted = dataclasses.replace(fitted, result=(fitted.result.update if revise else fitted.result.append)(*new))
    return fitted, x.iloc[count:] if x.shape[1] else None
