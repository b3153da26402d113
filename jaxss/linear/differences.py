"""Lags and differences of a series with gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jax import Array, lax


def lagged(y: Array, lag: int) -> Array:
    """`y` delayed by `lag` rows, with NaN in the first ones."""
    widths = [(lag, -lag, 0)] + [(0, 0, 0)] * (y.ndim - 1)
    return lax.pad(y, np.array(np.nan, y.dtype), widths) if lag < len(y) else y * np.nan


def differenced(y: Array, lags: Iterable[int]) -> Array:
    """`y` differenced at each of `lags` in turn. It keeps its length, and starts with NaN."""
    for lag in lags:
        y = y - lagged(y, lag)
    return y


def is_unbroken(y: Any, lost: int) -> Any:
    """Whether the values of (n,) `y` form one run, which is longer than the `lost` that differencing uses up."""
    seen = y == y
    return (seen[0] + (seen[1:] & ~seen[:-1]).sum() == 1) & (seen.sum() > lost)
