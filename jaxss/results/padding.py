"""Sharing compiled programs between series of similar lengths, by adding gaps after the last row."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxss.linear.matrices import Matrices
from jaxss.linear.system import StateSpace
from jaxss.models.base import BaseModel, LinearModel
from jaxss.models.structural import Structural

_SHORTEST = 32
_HEADROOM = 1.1
_MOST_WASTE = 1.6


@functools.lru_cache(maxsize=256)
def _sizes_in_use(_use: Hashable) -> list[int]:
    return []


def room(rows: int, use: Hashable) -> int:
    """The length to pad `rows` to: one that this `use` has compiled already, or a round one with some to spare.

    A `use` of None remembers nothing.
    """
    sizes = [] if use is None else _sizes_in_use(use)
    for size in sizes:
        if rows <= size <= max(_MOST_WASTE * rows, 2 * _SHORTEST):
            return size
    least = max(int(_HEADROOM * rows) + 1, _SHORTEST)
    unit = 2 ** (least.bit_length() - 4)
    sizes.append(-(-least // unit) * unit)
    return sizes[-1]


@functools.lru_cache(maxsize=256)
def _lengths_with_gaps(_model: Hashable) -> set[int]:
    return set()


def cheapest(model: Any, y: Any) -> Any:
    """An equal model for these data, with the least left to compile.

    A seasonal model of a series without gaps has a much smaller program than the general one, which serves as well
    once an earlier series has needed it.
    """
    if not (isinstance(model, Structural) and isinstance(y, np.ndarray) and any(c._periods for c in model.components)):
        return model._for_data(y)
    special, general = model._for_long_runs(y), _lengths_with_gaps(model._with_fixed({}))
    if not special._by_differences:
        general.add(len(y))
    return model._for_data(y) if len(y) in general else special


def padded(tree: Any, size: int, *, repeat: bool = False) -> Any:
    """Each array lengthened to `size` rows, with NaN or by repeating its last row."""

    def lengthen(array: np.ndarray) -> np.ndarray:
        longer = np.empty((size, *array.shape[1:]), array.dtype)
        longer[: len(array)] = array
        longer[len(array) :] = array[-1] if repeat else np.nan
        return longer

    return jax.tree.map(lambda array: array if len(array) == size else lengthen(array), tree)


@dataclasses.dataclass(frozen=True)
class Layout:
    """What tracing a model tells: how many states start diffuse, which arrays vary over time, and its sizes.

    For a model that is not linear, the number of states is a guess at its cost. `kind` is the type of the system.
    """

    diffuse: int
    varying: frozenset[str] = frozenset()
    series: int | None = None
    states: int = 10
    kind: type = StateSpace


def layout_of(model: BaseModel, x: Any) -> Layout:
    """The layout of `model`, given checked regressors."""
    leaves, tree = jax.tree.flatten(x)
    return _layout(model._with_fixed({}), tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))


@functools.lru_cache(maxsize=256)
def _layout(model: BaseModel, tree: Any, leaves: tuple[Any, ...]) -> Layout:
    x = tree.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
    params: Any = {name: np.zeros(kind.shape) for name, kind in model._declare().items()}
    if not isinstance(model, LinearModel):
        return Layout(model._diffuse_count(params, x))
    system = jax.eval_shape(model._built, params, x)
    if not isinstance(stored := getattr(system, "_stored", None), Matrices):
        return Layout(model._diffuse_count(params, x), kind=type(system))
    diffuse = len(stored.diffuse) if stored.diffuse_weight is None else 0
    varying = {name for name, _ in stored.varying()}
    varying |= {"inputs"} if jax.tree.leaves(getattr(system, "inputs", None)) else set()
    return Layout(diffuse, frozenset(varying), stored.n_series, stored.n_states, type(system))
