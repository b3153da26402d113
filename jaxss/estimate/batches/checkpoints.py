"""A folder of finished chunks. Each is an ``.npz`` file of plain arrays that says which run it belongs to."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxss._support.files import replacing
from jaxss.estimate.batches.program import Job

FORMAT, VERSION = "jaxss-chunk", 1
_DAMAGE = (zipfile.BadZipFile, EOFError, LookupError, ValueError, TypeError, RuntimeError, OSError, OverflowError)
_DIFFERENCES = {"task": "another model, function or options", "data": "other data"}


def _add(digest: Any, tree: Any) -> None:
    for path, leaf in jax.tree.leaves_with_path(tree):
        digest.update(f"{jax.tree_util.keystr(path)}{leaf.shape}{leaf.dtype}".encode())
        if isinstance(leaf, np.ndarray):
            digest.update(leaf.tobytes())


def identity(jobs: Sequence[Job]) -> dict[str, str]:
    """Digests of what `jobs` do, which is the same for all, and of the rows that they do it to."""
    task, data = hashlib.sha256(), hashlib.sha256()
    for job in jobs[:1]:
        task.update(repr(job.description).encode())
        _add(task, (jax.tree.map(np.asarray, job.shared), job.shapes[1]))
    for job in jobs:
        for start in range(0, job.count, job.block):
            _add(data, job.rows(start, min(start + job.block, job.count)))
    return {"task": task.hexdigest(), "data": data.hexdigest()}


class Folder:
    """The checkpoint of the run that has this `identity`."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder, got {path!r}")
        self._path, self._identity = Path(path), identity
        if self._path.exists() and not self._path.is_dir():
            raise NotADirectoryError(f"checkpoint must be a folder, but {path} is a file")
        self._path.mkdir(parents=True, exist_ok=True)

    def refusal(self, what: str) -> ValueError:
        return ValueError(f"the checkpoint {self._path} was made for {what}. Use another folder, or delete this one.")

    def write(self, job: int, start: int, leaves: Sequence[np.ndarray]) -> None:
        """Save the results of some rows of a job."""
        about = {"format": FORMAT, "version": VERSION, "job": job, "start": start, "arrays": len(leaves)}
        with replacing(self._path / f"chunk-{job}-{start:09d}-{start + len(leaves[0]):09d}.npz") as file:
            np.savez(file, *leaves, about=json.dumps(about | self._identity))

    def read(self) -> Iterator[tuple[int, int, list[np.ndarray]]]:
        """What `write` saved. Then, since the folder is this run's own, damaged and unfinished files are removed."""
        damaged = []
        for path in sorted(self._path.glob("chunk-*-*-*.npz")):
            try:
                about, leaves = _contents(path.read_bytes())
            except FileNotFoundError:  # Another process of this run has just removed it.
                continue
            except _Unreadable:
                damaged.append(path)
                continue
            if about["version"] > VERSION:
                raise self.refusal(f"a newer jaxss, with format version {about['version']}")
            for part, what in _DIFFERENCES.items():
                if about.get(part) != self._identity[part]:
                    raise self.refusal(what)
            yield about["job"], about["start"], leaves
        for path in (*damaged, *self._path.glob(f".{'[0-9a-f]' * 32}.part")):
            path.unlink(missing_ok=True)


class _Unreadable(Exception):
    pass


def _contents(content: bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:

            def array(name: str) -> np.ndarray:  # Reading a member whole checks its CRC.
                return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

            about = json.loads(str(array("about")))
            if about["format"] != FORMAT:
                raise ValueError(about["format"])
            return about, [array(f"arr_{i}") for i in range(about["arrays"] if about["version"] <= VERSION else 0)]
    except _DAMAGE as error:
        raise _Unreadable from error
