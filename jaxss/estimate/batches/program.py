"""The compiled program that applies a function to a block of rows.

On a CPU it is a loop over a block of fixed size that stops after the rows in use. So one program serves every
chunk size, no row's result can depend on its neighbours, and a short last chunk costs only its own rows.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxss._compile.options import lean_options
from jaxss.estimate.batches.devices import by_row, placed, platform_of

_BLOCK_BYTES = 2**18
_MOST_ROWS = 1024
_LAPACK_STACK = re.compile(r"@lapack.* : \(tensor<((?:\d+x){3,})")
_SMALL_STACK = 5000  # Entries times order. LAPACK's wrapper divides a stack between threads from about twice this.


@dataclasses.dataclass(frozen=True)
class Job:
    """``function(shared, row)`` for each of `count` rows.

    Attributes:
        function: traceable and hashable. Equal ones share their compiled code.
        shared: a pytree that is the same for all rows.
        rows: ``rows(start, stop)`` gives those rows, as a pytree of NumPy arrays. Any thread may call it.
        count: how many there are.
    """

    function: Callable[[Any, Any], Any]
    shared: Any
    rows: Callable[[int, int], Any]
    count: int

    @functools.cached_property
    def shapes(self) -> tuple[Any, Any]:
        """The shapes and types of one row and of its result."""
        row = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], jax.dtypes.canonicalize_dtype(leaf.dtype)),
            self.rows(0, 1),
        )
        with jax.set_mesh(None):  # As when it is run, or JAX would trace the function again.
            return row, _on_row.eval_shape(self.function, self.shared, row)

    @property
    def block(self) -> int:
        """How many rows make a block that is quick to copy."""
        size = sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.shapes))
        return min(max(_BLOCK_BYTES // max(size, 1), 2), _MOST_ROWS)

    def program(self, mesh: Mesh | None, chunk_size: int) -> "Program":
        """It, compiled."""
        return Program(self, mesh, chunk_size)


@dataclasses.dataclass(frozen=True)
class HostJob:
    """``function(number)`` for each of `count` rows, in plain Python. Its results have the shapes of `example`."""

    function: Callable[[int], Any]
    example: Any
    count: int

    thread_safe = True

    @property
    def shapes(self) -> tuple[None, Any]:
        """As for a `Job`."""
        return None, self.example

    def program(self, mesh: Mesh | None, chunk_size: int) -> "HostJob":
        """It is its own program."""
        return self

    def __call__(self, start: int, stop: int) -> Any:
        return jax.tree.map(lambda *leaves: np.array(leaves), *map(self.function, range(start, stop)))


@functools.partial(jax.jit, static_argnums=0)
def _on_row(function: Callable[[Any, Any], Any], shared: Any, row: Any) -> Any:
    return function(shared, row)


def _in_sequence(one: Callable[[Any], Any], rows: Any, used: Array) -> Any:
    def row_at(i: Any) -> Any:
        return jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, i, keepdims=False), rows)

    def step(i: Array, results: Any) -> Any:
        return jax.tree.map(lambda all_, new: lax.dynamic_update_index_in_dim(all_, new, i, 0), results, one(row_at(i)))

    size, shapes = len(jax.tree.leaves(rows)[0]), jax.eval_shape(lambda: one(row_at(0)))
    return lax.fori_loop(0, used[0], step, jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), shapes))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _on_block(function: Any, mesh: Mesh | None, in_sequence: bool, shared: Any, rows: Any, used: Array) -> Any:
    def on_device(shared: Any, rows: Any, used: Array) -> Any:
        one = functools.partial(_on_row, function, shared)
        return _in_sequence(one, rows, used) if in_sequence else jax.vmap(one)(rows)

    if mesh is None:
        return on_device(shared, rows, used)

    def gathered(*args: Any) -> Any:
        return lax.all_gather(on_device(*args), mesh.axis_names, tiled=True)

    whole = PartitionSpec()
    specs = whole, by_row(mesh), by_row(mesh)
    return jax.shard_map(gathered, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)(shared, rows, used)


def _may_deadlock(text: str) -> bool:
    """Whether a program hands LAPACK a large stack of matrices. Two such calls at once can hang a CPU for good."""
    shapes = ([int(size) for size in found.split("x")[:-1]] for found in _LAPACK_STACK.findall(text))
    return any(math.prod(shape[:-2]) > 1 and math.prod(shape) * min(shape[-2:]) > _SMALL_STACK for shape in shapes)


class Program:
    """A `Job`, compiled. Calling it gives the results of the rows from `start` to `stop`, as NumPy arrays.

    Attributes:
        thread_safe: whether several threads may call it at once.
    """

    def __init__(self, job: Job, mesh: Mesh | None, chunk_size: int) -> None:
        self._job, self._mesh, self._devices = job, mesh, 1 if mesh is None else mesh.size
        on_cpu = platform_of(mesh) == "cpu"
        self._block = job.block if on_cpu else -(-min(chunk_size, job.count) // self._devices)
        self._shared = jax.device_put(job.shared) if mesh is None else placed(job.shared, mesh, PartitionSpec())
        lowered = _on_block.lower(job.function, mesh, on_cpu, self._shared, *self._dealt(0, 1)[:2])
        self._compiled, self.thread_safe = lowered.compile(lean_options()), not _may_deadlock(lowered.as_text())

    def _dealt(self, start: int, stop: int) -> tuple[Any, Any, np.ndarray]:
        """A block for each device, how many rows of each are in use, and where each row is."""
        turn, device = np.divmod(np.arange(stop - start), self._devices)
        places, sources = device * self._block + turn, np.zeros(self._devices * self._block, int)
        sources[places] = np.arange(stop - start)
        blocks = jax.tree.map(lambda leaf: leaf[sources], self._job.rows(start, stop))
        used = np.bincount(device, minlength=self._devices).astype(np.int32)
        if self._mesh is not None:
            blocks, used = placed((blocks, used), self._mesh, by_row(self._mesh))
        return blocks, used, places

    def _once(self, start: int, stop: int) -> Any:
        blocks, used, places = self._dealt(start, stop)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[places], self._compiled(self._shared, blocks, used))

    def __call__(self, start: int, stop: int) -> Any:
        step = self._devices * self._block
        parts = [self._once(first, min(first + step, stop)) for first in range(start, stop, step)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
