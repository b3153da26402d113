"""The compiled programs behind `fit` and its reports: each is taken from memory, else from the store, else compiled.

Only so many stay in memory, since each holds hundreds of memory mappings and a process may have only so many of those.
"""

import collections
import contextlib
import dataclasses
import enum
import functools
import os
import pickle
import threading
import types
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from jaxss._compile import ledger, store
from jaxss._compile.options import compiler_options
from jaxss._support.checks import is_traced

_MOST_IN_MEMORY = 48
_SETTINGS = "jax_disable_most_optimizations", "jax_default_prng_impl", "jax_threefry_partitionable"
_SETTINGS += "jax_default_matmul_precision", "jax_default_device", "jax_debug_nans", "jax_debug_infs"  # type: ignore[assignment]
_loaded: collections.OrderedDict[Hashable, Future[Any]] = collections.OrderedDict()
_lock = threading.Lock()
_spaces: dict[Hashable, list[Any]] = {}  # A thread takes them out while it uses them.


class _NotOurs(Exception):
    """A program depends on a user's code, which another process could not know to be the same."""


def _described(item: Any) -> Any:
    """Plain data that stand for a static argument or the structure of a pytree, alike in every process."""
    if item is None or isinstance(item, bool | int | float | str | bytes | np.dtype | np.generic | enum.Enum):
        return repr(item)
    if isinstance(item, jax.tree_util.PyTreeDef):
        node = item.node_data()
        return [_described(node), *map(_described, item.children())]
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        return item.shape, repr(item.dtype), item.tobytes()
    if isinstance(item, Mapping):
        return [(_described(key), _described(value)) for key, value in item.items()]
    if isinstance(item, tuple | list | frozenset):
        parts = list(map(_described, item))
        return sorted(map(repr, parts)) if isinstance(item, frozenset) else parts
    named: Any = item if isinstance(item, type | types.FunctionType) or hasattr(item, "__wrapped__") else type(item)
    ours = named.__module__.startswith("jaxss.") or (named is item and named.__module__ in ("builtins", "collections"))
    if not ours or "<" in named.__qualname__ or not (named is item or hasattr(item, "__dict__")):
        raise _NotOurs
    return named.__module__, named.__qualname__, None if named is item else _described(vars(item))


def _set_up_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call of it. A program that is loaded before then would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


def _from_store(description: str) -> tuple[Any, Any] | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := store.read(description)) is None:
        return None
    try:
        calls_lapack, (code, inputs, outputs), tree = pickle.loads(content)
        if calls_lapack:
            _set_up_lapack()
        return deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1]), tree
    except Exception:  # However it fails, compiling is the answer.
        return None


def _to_store(description: str, executable: Any, tree: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(Exception):  # Not every program can be serialised.
        serialised = serialize(executable)
        store.write(description, pickle.dumps((b"lapack_" in serialised[0], serialised, tree)))


@dataclasses.dataclass(frozen=True)
class _Request:
    """All that tells one program from another."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    tree: Any
    shapes: tuple[tuple[tuple[int, ...], Any], ...]
    effort: str
    float64: bool
    spaces: tuple[tuple[int, ...], ...]
    settings: tuple[Any, ...]

    def _description(self) -> str | None:
        """None for a program that is not to be stored."""
        if jax.default_backend() != "cpu" or jax.config.jax_default_device is not None or not store.folder():  # type: ignore[attr-defined]
            return None
        try:
            shapes = [(shape, str(dtype)) for shape, dtype in self.shapes]
            return repr(
                (
                    _described((self.function, self.static, self.tree)),
                    shapes,
                    self.effort,
                    self.float64,
                    self.spaces,
                    self.settings,
                )
            )
        except (_NotOurs, RecursionError):
            return None

    def _compiled(self, to_store: bool) -> tuple[Any, Any]:
        trees, count = [], len(self.spaces)

        def flat(*leaves: Any) -> list[Any]:
            arguments = self.tree.unflatten(leaves[count:])
            found = self.function(*([leaves[:count]] if count else []), *arguments, **dict(self.static))
            spaces, result = found if count else ((), found)
            trees.append(jax.tree.structure(result))
            return [*spaces, *jax.tree.leaves(result)]

        flat.__name__ = getattr(self.function, "__name__", "program")
        if (
            to_store
        ):  # An executable from JAX's own cache is broken once it is serialised again, so it must not be found.
            flat.__name__ += f"_{os.urandom(6).hex()}"
        shapes = *((shape, np.float64) for shape in self.spaces), *self.shapes
        lowered = jax.jit(flat, donate_argnums=range(count)).lower(*(jax.ShapeDtypeStruct(*leaf) for leaf in shapes))
        return lowered.compile(compiler_options(self.effort) or None), trees[0]

    def fulfil(self, future: Future[Any]) -> None:
        try:
            with jax.enable_x64(self.float64):
                description = self._description()
                if not (found := description and _from_store(description)):
                    found = self._compiled(bool(description))
                    if description:
                        _to_store(description, *found)
            future.set_result(found)
        except BaseException as error:
            with _lock:
                _loaded.pop(self, None)
            future.set_exception(error)


class CachedProgram:
    """``function(*arguments, **static)`` for the shapes of these `arguments`. It compiles on first use.

    Args:
        effort: how much to optimise it: ``"brief"`` if it runs once or twice, ``"light"`` or ``"loops"`` if it is
            made of small loops, or ``"full"``.
        float64: whether it is traced in that mode.
        spaces: the shapes of large arrays to work in, which are kept between calls and so need not be cleared. The
            function gets a tuple of them first, and returns a pair of that tuple and its result.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        effort: str = "loops",
        float64: bool = True,
        spaces: tuple[tuple[int, ...], ...] = (),
        **static: Any,
    ) -> None:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", None) or np.result_type(leaf)) for leaf in leaves)
        settings = *map(jax.config.values.get, _SETTINGS), *map(os.environ.get, ("XLA_FLAGS", "JAXSS_ONE_KERNEL"))
        self._request = _Request(function, tuple(static.items()), tree, shapes, effort, float64, spaces, settings)
        self._future: Future[Any] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CachedProgram) and self._request == other._request

    def __hash__(self) -> int:
        return hash(self._request)

    @property
    def is_at_hand(self) -> bool:
        """Whether it is in memory or in the store."""
        if self._request in _loaded:
            return True
        description = self._request._description()
        return description is not None and store.holds(description)

    def start(self, *, background: bool = False) -> Future[Any]:
        """Load or compile it, on another thread if in the `background`."""
        if self._future is None:
            with _lock:
                self._future = _loaded.setdefault(self._request, new := Future[Any]())
                _loaded.move_to_end(self._request)
                while len(_loaded) > _MOST_IN_MEMORY:
                    _loaded.popitem(last=False)
            if self._future is new and background:
                threading.Thread(target=self._request.fulfil, args=(new,), name="jaxss-compile").start()
            elif self._future is new:
                self._request.fulfil(new)
        return self._future

    def on_leaves(self, *leaves: Any) -> list[Any]:
        """The flat leaves of the result, from those of the arguments. Call it in the mode of `float64`."""
        executable, shapes = self.start().result()[0], self._request.spaces
        if not shapes:
            return executable(*leaves)
        spaces = _spaces.pop(shapes, None) or [jax.device_put(np.zeros(shape)) for shape in shapes]
        found = executable(*spaces, *leaves)
        _spaces[shapes] = found[: len(shapes)]
        return found[len(shapes) :]

    def __call__(self, *arguments: Any) -> Any:
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in jax.tree.leaves(arguments)]
        with jax.enable_x64(self._request.float64):
            return self.start().result()[1].unflatten(self.on_leaves(*leaves))


def run(function: Callable[..., Any], *arguments: Any, effort: str = "loops", **static: Any) -> Any:
    """``function(*arguments, **static)`` by its `CachedProgram`, with NumPy arrays for results."""
    return jax.tree.map(np.asarray, CachedProgram(function, *arguments, effort=effort, **static)(*arguments))


def run_or_trace(function: Callable[..., Any], *arguments: Any, effort: str = "loops", **static: Any) -> Any:
    """``function(*arguments, **static)`` in JAX's own mode: by its `CachedProgram`, or under tracing by `jax.jit`."""
    if is_traced(arguments, jax.device_put(0)):  # Under `jit`, even that gives a tracer.
        return _jitted(function, tuple(static))(*arguments, **static)
    return CachedProgram(function, *arguments, effort=effort, float64=jax.config.jax_enable_x64, **static)(*arguments)  # type: ignore[attr-defined]


@functools.cache
def _jitted(function: Callable[..., Any], static: tuple[str, ...]) -> Any:
    return jax.jit(function, static_argnames=static)


def forget() -> None:
    """Release the programs in memory, as `jax.clear_caches` does JAX's own."""
    with _lock:
        _loaded.clear()
        _spaces.clear()
    ledger.clear()
