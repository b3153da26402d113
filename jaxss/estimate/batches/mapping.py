"""`map_batch`."""

import dataclasses
import os
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxss._compile.jaxprs import operations_of
from jaxss._support.checks import as_array, is_traced
from jaxss._support.hints import described
from jaxss.estimate.batches.checkpoints import Identity, digest
from jaxss.estimate.batches.program import Job
from jaxss.estimate.batches.running import Schedule, run


@dataclasses.dataclass(frozen=True)
class _Call:
    """A user's function of one row, equal to any that computed the same when it was traced."""

    function: Callable[[Any], Any] = dataclasses.field(compare=False)
    operations: Hashable = dataclasses.field(repr=False)

    def __call__(self, _shared: None, row: Any) -> Any:
        return self.function(row)


def _traced(function: Callable[..., Any], key_types: list[Any], row: Any) -> _Call:
    """`function` as it is now, since a value that it reads may have changed since an earlier call.

    Random keys travel as their bits, and `key_types` says which leaves of a `row` they are.
    """

    @jax.jit
    def of_row(row: Any) -> Any:
        leaves, tree = jax.tree.flatten(row)
        pairs = zip(leaves, key_types, strict=True)
        leaves = [leaf if kind is None else jax.random.wrap_key_data(leaf, impl=kind) for leaf, kind in pairs]
        result = function(*jax.tree.unflatten(tree, leaves))
        if any(map(_is_key, jax.tree.leaves(result))):
            raise TypeError(
                "function cannot return a random key, which NumPy cannot hold. Return jax.random.key_data(key)."
            )
        return result

    with jax.set_mesh(None):
        jaxpr, result = jax.make_jaxpr(of_row, return_shape=True)(row)
    return _Call(of_row, (operations_of(jaxpr, function), jax.tree.structure(result)))


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_numbers(node: Any) -> bool:
    return isinstance(node, list) and all(np.isscalar(item) or _is_numbers(item) for item in node)


def map_batch(
    function: Callable[..., Any],
    *arrays: Any,
    chunk_size: int | None = None,
    threads: int | None = None,
    mesh: Mesh | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Any:
    """``jax.vmap(function)(*arrays)`` for a large batch: in chunks, on every core or on a mesh, and resumable.

    It suits simulation replicates, parameter grids and batches of fits. On a CPU, the results are the same to the
    last bit however the work is divided. It follows JAX's precision mode, and cannot itself be traced.

    Args:
        function: a traceable function of one row of each of `arrays`. Each call traces it, and compiles it
            unless an earlier call computed the same.
        *arrays: arrays, random keys or pytrees of them, whose first axes have the same length. A memory-mapped
            array is read a chunk at a time.
        chunk_size: how many rows are computed, and saved, at a time. By default a few percent of them.
        threads: how many chunks a CPU works on at once. By default one for each core.
        mesh: divide each chunk among these devices instead. If they belong to several processes, each makes this
            same call with the same arrays, and gets all the results.
        checkpoint: a folder in which to save each finished chunk. The same call then goes on where it stopped.
        progress: whether to show a progress bar. By default only in a terminal or a notebook.

    Returns:
        What `function` returns, as NumPy arrays with one more leading axis.

    Raises:
        ValueError: if the checkpoint was made for other arrays or another function. Code cannot be compared, so
            three of the saved rows are computed again, and must agree.

    Example:
        >>> model, nile = Level() + Noise(), datasets.nile().to_numpy()
        >>> grid = {"level_var": np.linspace(500, 3000, 6), "noise_var": np.full(6, 15099.0)}
        >>> int(map_batch(lambda params: model.loglik(params, nile), grid).argmax())
        2
    """
    schedule = Schedule(chunk_size, threads, mesh, checkpoint, progress)
    if not callable(function):
        raise TypeError(f"function must be a function of one row, got {described(function)}")
    if is_traced(arrays):
        raise TypeError("map_batch needs the values of its arrays. Under jit, vmap or grad, use jax.vmap.")
    given, tree = jax.tree.flatten(arrays, is_leaf=_is_numbers)
    leaves = [np.asarray(jax.random.key_data(a) if _is_key(a) else as_array("each of arrays", a)) for a in given]
    shapes = [a.shape if _is_key(a) else leaf.shape for a, leaf in zip(given, leaves, strict=True)]
    if len({shape[:1] for shape in shapes}) != 1 or shapes[0][:1] in ((), (0,)):
        raise ValueError(
            f"arrays must have first axes of one length, which is at least 1; got the shapes {shapes}. "
            "Let function close over whatever is the same for all rows."
        )
    key_types = [jax.random.key_impl(a) if _is_key(a) else None for a in given]
    call = _traced(function, key_types, jax.tree.unflatten(tree, [leaf[0] for leaf in leaves]))
    job = Job(call, None, lambda start, stop: jax.tree.unflatten(tree, [a[start:stop] for a in leaves]), shapes[0][0])
    return run([job], schedule, "rows", lambda: Identity(None, digest(leaves), [np.arange(job.count)], True))[0]
