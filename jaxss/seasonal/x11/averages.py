"""X-11's moving averages over a span of the calendar grid."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.seasonal.x11.grid import Arithmetic, Span, masked_sum, moving_sum, pick, window
from jaxss.seasonal.x11.weights import SEASONAL_REACHES, STABLE, seasonal_weights


def yearly_average(x: Array, period: int) -> Array:
    """The centred 2 x ``period`` average, which loses half a year at each end."""
    return moving_sum(x, np.convolve([0.5, 0.5], np.ones(period) / period))


def trend_average(x: Array, span: Span, table: Array) -> Array:
    """Smooth ``x`` to both ends of its span with a table from ``weights.trend_weights``; 1 outside it."""
    return jnp.where(span.mask(len(x)), _average_to_ends(x, span, table, len(table) - 1, 1), 1)


def seasonal_factors(si: Array, span: Span, kind: Array, arithmetic: Arithmetic, period: int) -> Array:
    """Smooth each calendar month of ``si`` across years, and centre the result over every twelve months.

    For a year beyond each end of the span, a month repeats its nearest factor.
    """
    size = len(si)
    t = jnp.arange(size, dtype=jnp.int32)
    inside = span.mask(size)
    reach = pick(SEASONAL_REACHES, kind)
    moving = _average_to_ends(si, span, pick(seasonal_weights().astype(si.dtype), kind), reach, period)
    mean = masked_sum(si.reshape(-1, period), inside.reshape(-1, period), 0) / span.years(period).length
    near_both_ends = (t < span.start + reach * period) & (t >= span.stop - reach * period)
    is_stable = (kind == STABLE) | (span.length < 5 * period) | near_both_ends
    smooth = jnp.where(
        inside, jnp.where(is_stable, jnp.broadcast_to(mean, (size // period, period)).ravel(), moving), 1
    )

    level = pick(yearly_average(smooth, period), jnp.clip(t, span.start + period // 2, span.stop - 1 - period // 2))
    nearest = jnp.where(t < span.start, t + period, jnp.where(t >= span.stop, t - period, t))
    return pick(arithmetic.remove(smooth, level), nearest)


def _average_to_ends(x: Array, span: Span, table: Array, reach: Array | int, step: int) -> Array:
    """Average values ``step`` apart, changing to the table's end weights within ``reach`` steps of an end."""
    rows = len(table) - 1
    inwards = jnp.arange(2 * rows * step, dtype=jnp.int32)
    ends = pick(x, jnp.stack([span.start + inwards, span.stop - 1 - inwards])).reshape(2, 1, 2 * rows, step)
    head, tail = (table[:-1, :-1, None] * ends).sum(2).reshape(2, -1)
    near = inwards[: len(head)] < reach * step
    average = moving_sum(x, table[-1], step)
    for values, used, at in (head, near, span.start), (tail[::-1], near[::-1], span.stop - len(tail)):
        patch = jnp.where(used, values, window(average, at, len(values)))
        average = lax.dynamic_update_slice_in_dim(average, patch, at, 0, allow_negative_indices=False)
    return average


def keep_positive(trend: Array, span: Span, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Replace values at or below zero in a multiplicative trend, and say whether there were any.

    Henderson filters have negative weights, so a sudden collapse can drive them below zero. Going forward in
    time, each such value becomes the mean of the value before it and the next positive one; at an end of the
    span, the nearest positive one.
    """
    size = len(trend)
    t = jnp.arange(size, dtype=jnp.int32)
    bad = arithmetic.ratios & (trend <= 0)

    def nearest_good(reverse: bool) -> Array:
        marks = jnp.where(span.mask(size) & ~bad, t, -1)
        return lax.scan(lambda last, i: (jnp.where(i < 0, last, i),) * 2, jnp.int32(-1), marks, reverse=reverse)[1]

    def bridge() -> tuple[Array, Array, Array]:
        before, after = nearest_good(reverse=False), nearest_good(reverse=True)
        share = jnp.exp(math.log(2) * (before - t).astype(trend.dtype))
        return jnp.where(before < 0, after, before), jnp.where(after < 0, before, after), share

    before, after, share = lax.cond(bad.any(), bridge, lambda: (t, t, jnp.zeros_like(trend)))
    return jnp.where(bad, share * pick(trend, before) + (1 - share) * pick(trend, after), trend), bad.any()
