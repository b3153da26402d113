"""X-11's moving averages over a span of the calendar grid."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.x11.grid import Arithmetic, Span, masked_mean, moving_sum, pick
from jaxss.x11.weights import SEASONAL_REACH, STABLE, seasonal_weights


def yearly_average(x: Array, period: int) -> Array:
    """The centred 2 x ``period`` average, which loses half a year at each end."""
    return moving_sum(x, np.convolve([0.5, 0.5], np.ones(period) / period))


def trend_average(x: Array, span: Span, table: Array) -> Array:
    """Smooth ``x`` to both ends of its span with a table from ``weights.trend_weights``; 1 outside it."""
    reach = table.shape[1] // 2
    symmetric, end_weights = table[reach], table[:reach, :-1]
    inwards = jnp.arange(2 * reach, dtype=jnp.int32)
    ends = pick(x, jnp.stack([span.start + inwards, span.stop - 1 - inwards]))
    ends = (ends[:, None] * end_weights).sum(-1)
    t = jnp.arange(len(x), dtype=jnp.int32)
    before, after = t - span.start, span.stop - 1 - t
    distance = jnp.minimum(before, after)
    near_end = pick(ends, (after < before).astype(jnp.int32), distance)
    return jnp.where(distance < 0, 1, jnp.where(distance < reach, near_end, moving_sum(x, symmetric)))


def seasonal_factors(si: Array, span: Span, kind: Array, arithmetic: Arithmetic, period: int) -> Array:
    """Smooth each calendar month of ``si`` across years, and centre the result over every twelve months.

    Outside the span each month repeats its nearest year.
    """
    size = len(si)
    columns = si.reshape(-1, period)
    years = span.years(period)
    year = jnp.arange(len(columns), dtype=jnp.int32)[:, None]
    kind = jnp.where(span.length < 5 * period, STABLE, kind)
    table = jnp.asarray(seasonal_weights(), si.dtype)
    weights = pick(table, kind, year - years.start, years.stop - 1 - year)
    moving = moving_sum(columns, jnp.moveaxis(weights, -1, 0))
    mean = masked_mean(columns, span.mask(size).reshape(columns.shape), axis=0)
    smooth = jnp.where(weights[..., SEASONAL_REACH] == 0, mean, moving).ravel()

    inner = span.trim(period // 2, period // 2)
    t = jnp.arange(size, dtype=jnp.int32)
    level = pick(yearly_average(smooth, period), jnp.clip(t, inner.start, inner.stop - 1))
    centred = arithmetic.remove(smooth, level).reshape(columns.shape)
    return pick(centred, jnp.clip(year, years.start, years.stop - 1), t[:period]).ravel()


def keep_positive(trend: Array, span: Span, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Replace values at or below zero in a multiplicative trend, and say whether there were any.

    Henderson filters have negative weights, so a sudden collapse can drive them below zero. Going forward in
    time, each such value becomes the mean of the value before it and the next positive one; at an end of the
    span, the nearest positive one.
    """
    size = len(trend)
    bad = arithmetic.ratios & (trend <= 0)

    def bridged() -> Array:
        t = jnp.arange(size, dtype=jnp.int32)
        good = span.mask(size) & ~bad
        previous = lax.cummax(jnp.where(good, t, -1))
        following = lax.cummin(jnp.where(good, t, size), reverse=True)
        left = pick(trend, jnp.where(previous < 0, following, previous))
        right = pick(trend, jnp.where(following == size, previous, following))
        return jnp.where(bad, right + (left - right) * jnp.exp2((previous - t).astype(trend.dtype)), trend)

    return lax.cond(bad.any(), bridged, lambda: trend), bad.any()
