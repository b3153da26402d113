"""A folder of finished chunks. Each is an ``.npz`` file of plain arrays that says which run it belongs to.

A later release must be able to go on from it. So it holds what the caller gave and gets, by the caller's numbering and
names, and nothing of how rows were padded, grouped or divided.
"""

import dataclasses
import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxss._support.files import replacing

FORMAT, VERSION = "jaxss-chunk", 1
OTHER_TASK = "another model, function or options"
_DAMAGE = (zipfile.BadZipFile, EOFError, LookupError, ValueError, TypeError, RuntimeError, OSError, OverflowError)
_PIECE = 2**20


@dataclasses.dataclass(frozen=True)
class Identity:
    """What makes two runs the same.

    Attributes:
        task: what is done to each row, as JSON data.
        data: the `digest` of the rows.
        places: for each job, the caller's numbers of its rows, in rising order.
        holds_code: whether the work depends on a user's code, which `task` cannot tell.
        renewed: gives a saved task as this release would write it.
    """

    task: Any
    data: str
    places: Sequence[np.ndarray]
    holds_code: bool
    renewed: Callable[[Any], Any] = lambda task: task


def digest(arrays: Iterable[np.ndarray]) -> str:
    """SHA-256 of the arrays' types, shapes and values, read a piece at a time. All NaNs are alike."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(f"{array.dtype.name} {' '.join(map(str, array.shape))};".encode())
        step = max(_PIECE // max(array[:1].nbytes, 1), 1)
        for start in range(0, len(array), step):
            piece = np.array(array[start : start + step], array.dtype.newbyteorder("<"))
            if piece.dtype.kind == "f":
                piece[np.isnan(piece)] = np.nan
            total.update(piece.tobytes())
    return total.hexdigest()


def names_of(tree: Any) -> list[str]:
    """The way to each leaf, such as ``params/level_var`` or ``0/mean``."""

    def step(key: Any) -> str:
        return str(next((getattr(key, field) for field in ("key", "idx", "name") if hasattr(key, field)), key))

    names = ["/".join(map(step, path)) for path, _ in jax.tree.leaves_with_path(tree)]
    return names if len(set(names)) == len(names) else [f"{i}:{name}" for i, name in enumerate(names)]


class Folder:
    """The checkpoint of the run that has this `identity`."""

    def __init__(self, path: str | os.PathLike[str], identity: Identity) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder, got {path!r}")
        self._path, self.identity = Path(path), identity
        if self._path.exists() and not self._path.is_dir():
            raise NotADirectoryError(f"checkpoint must be a folder, but {path} is a file")
        self._path.mkdir(parents=True, exist_ok=True)

    def refusal(self, what: str) -> ValueError:
        return ValueError(f"the checkpoint {self._path} was made for {what}. Use another folder, or delete this one.")

    def write(self, rows: np.ndarray, results: Mapping[str, np.ndarray]) -> None:
        """Save the results, by name, of the rows with these numbers."""
        about = {"format": FORMAT, "version": VERSION, "task": self.identity.task, "data": self.identity.data}
        with replacing(self._path / f"chunk-{rows[0]:09d}-{rows[-1] + 1:09d}.npz") as file:
            np.savez(file, *results.values(), rows=rows, about=json.dumps(about | {"names": list(results)}))

    def _is_own(self, task: Any) -> bool:
        try:
            return task == self.identity.task or self.identity.renewed(task) == self.identity.task
        except (LookupError, TypeError, ValueError):
            return False

    def read(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """What `write` saved. Then, since the folder is this run's own, damaged and unfinished files are removed."""
        damaged = []
        for path in sorted(self._path.glob("chunk-*-*.npz")):
            try:
                about, arrays = _contents(path.read_bytes())
            except FileNotFoundError:  # Another process of this run has just removed it.
                continue
            except _Unreadable:
                damaged.append(path)
                continue
            if about["version"] > VERSION:
                raise ValueError(
                    f"the checkpoint {self._path} was made by a newer jaxss, in format version {about['version']}; "
                    f"this one reads up to version {VERSION}. Upgrade jaxss, or use another folder."
                )
            if not self._is_own(about.get("task")):
                raise self.refusal(OTHER_TASK)
            if about.get("data") != self.identity.data:
                raise self.refusal("other data")
            yield arrays[0], dict(zip(about["names"], arrays[1:], strict=True))
        for path in (*damaged, *self._path.glob(f".{'[0-9a-f]' * 32}.part")):
            path.unlink(missing_ok=True)


class _Unreadable(Exception):
    pass


def _contents(content: bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    """What a chunk says of itself; then its rows' numbers and its results, unless its version is newer."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:

            def array(name: str) -> np.ndarray:  # Reading a member whole checks its CRC.
                return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

            about = json.loads(str(array("about")))
            if about["format"] != FORMAT:
                raise ValueError(about["format"])
            if about["version"] > VERSION:
                return about, []
            return about, [array("rows"), *(array(f"arr_{i}") for i in range(len(about["names"])))]
    except _DAMAGE as error:
        raise _Unreadable from error
