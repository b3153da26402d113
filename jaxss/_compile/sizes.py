"""Classes of sizes, within which series share their compiled programs."""

from typing import Any

import jax
import numpy as np

_SHORTEST, _LAST_DOUBLING = 40, 320


def length_class(rows: int) -> int:
    """The length to pad a series of `rows` to. Short lengths double, and longer ones grow by a quarter at most."""
    size = _SHORTEST
    while size < min(rows, _LAST_DOUBLING):
        size *= 2
    unit = 2 ** max(rows.bit_length() - 3, 0)
    return size if rows <= size else -(-rows // unit) * unit


def padded(tree: Any, size: int, *, repeat: bool = False) -> Any:
    """Each array lengthened to `size` rows, with NaN or by repeating its last row."""

    def lengthen(array: np.ndarray) -> np.ndarray:
        longer = np.empty((size, *array.shape[1:]), array.dtype)
        longer[: len(array)] = array
        longer[len(array) :] = array[-1] if repeat else np.nan
        return longer

    return jax.tree.map(lambda array: array if len(array) == size else lengthen(array), tree)
