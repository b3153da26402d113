"""Running jobs chunk by chunk: on threads or a mesh, with a progress bar and a checkpoint."""

import dataclasses
import hashlib
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxss._support.checks import as_count
from jaxss._support.progress import progress_bar
from jaxss.estimate.batches import checkpoints, devices
from jaxss.estimate.batches.program import HostJob, Job, Program

_LARGEST_CHUNK = 4096
_CHUNKS_EACH = 32  # So many for each thread that none waits long for the last.


@dataclasses.dataclass(frozen=True)
class Schedule:
    """How the work is divided and kept, none of which changes a result. `map_batch` describes the fields."""

    chunk_size: int | None = None
    threads: int | None = None
    mesh: Mesh | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name in "chunk_size", "threads":
            if getattr(self, name) is not None:
                as_count(name, getattr(self, name))
        devices.check_mesh(self.mesh)
        if self.mesh is not None and self.threads is not None:
            raise ValueError("give threads or mesh, not both: on a mesh, each device works by itself")

    @property
    def workers(self) -> int:
        # Every process must give a mesh its work in the same order.
        alone = self.mesh is None and devices.platform_of(None) == "cpu"
        return (self.threads or devices.core_count()) if alone else 1

    def rows_in_chunk(self, count: int) -> int:
        lanes = 1 if self.mesh is None else self.mesh.size
        each = (
            _LARGEST_CHUNK if devices.platform_of(self.mesh) != "cpu" else count / (_CHUNKS_EACH * self.workers * lanes)
        )
        return self.chunk_size or lanes * int(np.ceil(min(each, _LARGEST_CHUNK)))


class _Results:
    """Those of one job, and which rows are done."""

    def __init__(self, job: Job | HostJob) -> None:
        shapes, self.tree = jax.tree.leaves(job.shapes[1]), jax.tree.structure(job.shapes[1])
        if not shapes:
            raise TypeError("function must return an array, or a pytree of arrays; it returned none")
        self.leaves = [np.empty((job.count, *leaf.shape), leaf.dtype) for leaf in shapes]
        self.names, self.done = checkpoints.names_of(job.shapes[1]), np.zeros(job.count, bool)

    def layout(self, saved: Mapping[str, np.ndarray] | None = None) -> list[tuple[Any, ...]]:
        """The names, shapes and types of these results, or of `saved` ones. The width of an integer is no matter."""
        pairs = zip(self.names, self.leaves, strict=True) if saved is None else saved.items()
        return sorted((name, a.shape[1:], "int" if a.dtype.kind in "iu" else a.dtype.name) for name, a in pairs)

    def store(self, rows: slice | np.ndarray, leaves: Sequence[np.ndarray]) -> None:
        for whole, part in zip(self.leaves, leaves, strict=True):
            whole[rows] = part
        self.done[rows] = True

    def chunks_left(self, size: int) -> Iterator[tuple[int, int]]:
        edges = np.flatnonzero(np.diff(self.done, prepend=True, append=True)).reshape(-1, 2)
        return ((start, min(start + size, end)) for first, end in edges.tolist() for start in range(first, end, size))

    def reproduced_by(self, program: Program | HostJob) -> bool:
        """Whether the first, middle and last of the rows that are done come out the same again."""
        done = np.flatnonzero(self.done)
        rows = np.unique(done[[0, len(done) // 2, -1]]).tolist()
        again = zip(*(jax.tree.leaves(program(row, row + 1)) for row in rows), strict=True)
        pairs = zip(self.leaves, again, strict=True)
        return all(np.allclose(old[rows], np.concatenate(new), 1e-6, 0, equal_nan=True) for old, new in pairs)


def _on_threads(work: Callable[[int, int], None], chunks: Iterator[tuple[int, int]], workers: int) -> None:
    """Work through `chunks`. After an error or an interrupt, only those that have begun are finished."""
    lock, stopped, x64 = threading.Lock(), threading.Event(), jax.dtypes.canonicalize_dtype(float) == np.float64

    def take() -> tuple[int, int] | None:
        with lock:
            return None if stopped.is_set() else next(chunks, None)

    def worker() -> None:
        try:
            with jax.enable_x64(x64):  # A new thread starts from the global mode, not from its parent's.
                for chunk in iter(take, None):
                    work(*chunk)
        finally:
            stopped.set()

    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(worker) for _ in range(workers - 1)]
            worker()
        finally:
            stopped.set()
    for other in others:
        other.result()


def _take_over(folder: checkpoints.Folder, results: list[_Results]) -> None:
    """Store each saved row with the job that has it now."""
    for rows, saved in folder.read():
        for places, found in zip(folder.identity.places, results, strict=True):
            if found.layout(saved) != found.layout():
                raise folder.refusal(checkpoints.OTHER_TASK)
            at = np.minimum(np.searchsorted(places, rows), len(places) - 1)
            own = places[at] == rows
            found.store(at[own], [saved[name][own] for name in found.names])


def _resume(identify: Any, results: list[_Results], path: Any, mesh: Mesh | None) -> checkpoints.Folder | None:
    """Take over what the checkpoint holds. Processes go on only if they have the same work, and from the same row."""
    if path is None and (mesh is None or not mesh.is_multi_process):
        return None
    identity, folder, fault = identify(), None, None
    try:
        if path is not None:
            _take_over(folder := checkpoints.Folder(path, identity), results)
    except (OSError, ValueError) as error:
        fault = error
    work = json.dumps([identity.task, identity.data, [found.layout() for found in results]], sort_keys=True)
    report = bytes([fault is None]) + hashlib.sha256(work.encode()).digest()
    reports = devices.from_each_process(np.frombuffer(report, np.uint8), mesh)
    if fault is not None:
        raise fault
    if (reports[:, 0] != reports[0, 0]).any():
        raise ValueError("another process of the mesh cannot use its checkpoint")
    if (reports != reports[0]).any():
        raise ValueError("every process of the mesh must make the same call, with the same data")
    for found in results:
        found.done[:] = devices.from_each_process(found.done, mesh).all(0)
    return folder


def run(
    jobs: Sequence[Job | HostJob],
    schedule: Schedule,
    description: str,
    identify: Callable[[], checkpoints.Identity] | None = None,
) -> list[Any]:
    """The results of each job, as a pytree of NumPy arrays with a leading axis for its rows.

    A checkpoint needs `identify`, and so does a mesh of several processes.
    """
    mesh = None if schedule.mesh is None else devices.automatic(schedule.mesh)
    with jax.set_mesh(None):  # The caller may have set one, of other types or devices.
        return _run(jobs, schedule, mesh, description, identify)


def _run(
    jobs: Sequence[Job | HostJob], schedule: Schedule, mesh: Mesh | None, description: str, identify: Any
) -> list[Any]:
    results = [_Results(job) for job in jobs]
    folder = _resume(identify, results, schedule.checkpoint, mesh)
    sizes = [schedule.rows_in_chunk(job.count) for job in jobs]
    if mesh is not None:  # Processes may be given different sizes.
        sizes = devices.from_each_process(np.array(sizes), mesh).min(0).tolist()
    for job, found, size in zip(jobs, results, sizes, strict=True):
        if (
            folder
            and folder.identity.holds_code
            and found.done.any()
            and not found.reproduced_by(job.program(mesh, size))
        ):
            raise folder.refusal(f"{checkpoints.OTHER_TASK}: rows that it holds now come out otherwise")

    def finish(number: int) -> None:
        program, found, lock = jobs[number].program(mesh, sizes[number]), results[number], threading.Lock()

        def work(start: int, stop: int) -> None:
            leaves = jax.tree.leaves(program(start, stop))
            found.store(slice(start, stop), leaves)
            if folder:
                folder.write(folder.identity.places[number][start:stop], dict(zip(found.names, leaves, strict=True)))
            with lock:
                bar.update(stop - start)

        _on_threads(work, found.chunks_left(sizes[number]), schedule.workers if program.thread_safe else 1)

    with progress_bar(sum(job.count for job in jobs), description, schedule.progress) as bar:
        bar.update(sum(int(found.done.sum()) for found in results))
        for number in (number for number, found in enumerate(results) if not found.done.all()):
            finish(number)
    return [jax.tree.unflatten(found.tree, found.leaves) for found in results]
