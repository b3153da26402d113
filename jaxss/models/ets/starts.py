"""A classical decomposition and straight lines. They skip gaps, and take NumPy or traced arrays."""

from typing import Any

import numpy as np


def mean_of(values: Any, chosen: Any = True) -> Any:
    """The mean over the last axis of the `chosen` values that are finite, or zero if there is none."""
    xp = values.__array_namespace__()
    used = xp.isfinite(values) & chosen
    return xp.where(used, values, 0).sum(-1) / xp.maximum(used.sum(-1), 1).astype(values.dtype)


def line(y: Any, chosen: Any = True) -> tuple[Any, Any]:
    """The least-squares line along the last axis of `y`: its value before the first entry, and its slope."""
    xp = y.__array_namespace__()
    times = xp.where(xp.isfinite(y), np.arange(1, y.shape[-1] + 1, dtype=y.dtype), np.nan)
    middle, mean = mean_of(times, chosen), mean_of(y, chosen)
    times = times - middle[..., None]
    spread = mean_of(times * times, chosen)
    slope = mean_of(times * (y - mean[..., None]), chosen) / xp.where(spread > 0, spread, 1)
    return mean - slope * middle, slope


def moving_average(y: Any, period: Any) -> Any:
    """The centred average over one period. It is NaN where the window has a gap or passes an end."""
    xp, rows, centre = y.__array_namespace__(), np.arange(len(y)), mean_of(y)
    terms = xp.stack([xp.where(xp.isnan(y), 0, y - centre), xp.isfinite(y).astype(y.dtype)])
    sums = xp.concatenate([0 * terms[:, :1], xp.cumsum(terms, 1)], 1)

    def over_window(first: Any) -> Any:
        return sums[:, xp.clip(first + period, 0, len(y))] - sums[:, xp.clip(first, 0, len(y))]

    total, count = over_window(rows - period // 2) + over_window(rows - (period - 1) // 2)
    return xp.where(count == 2 * period, centre + total / xp.maximum(count, 1), np.nan)


def seasonal_patterns(y: Any, period: Any, width: int) -> tuple[Any, Any]:
    """The additive seasonal of a classical decomposition, and the multiplicative one less 1. Both sum to zero.

    Each has `width` entries, which are zero after the first `period`. If gaps leave some season without a moving
    average, the trend is a straight line instead.
    """
    xp, trend, (level, slope) = y.__array_namespace__(), moving_average(y, period), line(y)
    seasons, exists = np.arange(width)[:, None] == np.arange(len(y)) % period, np.arange(width) < period
    complete = ((seasons & xp.isfinite(trend)).any(1) == exists).all()
    trend = xp.where(complete, trend, level + slope * np.arange(1, len(y) + 1, dtype=y.dtype))
    differences = mean_of(y - trend, seasons)
    ratios = 1 + mean_of(y / xp.where(trend > 0, trend, np.nan) - 1, seasons)
    return exists * (differences - mean_of(differences, exists)), exists * (ratios / mean_of(ratios, exists) - 1)
