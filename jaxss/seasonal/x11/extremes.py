"""Finding extreme values of the irregular, and taking them out."""

import jax.numpy as jnp
from jax import Array, lax

from jaxss.seasonal.x11.grid import Arithmetic, Span, masked_mean, masked_sum, pick, quotient


def extreme_weights(irregular: Array, span: Span, limits: Array, arithmetic: Arithmetic, period: int) -> Array:
    """A weight for each value: 1 within ``limits[0]`` standard deviations, falling to 0 at ``limits[1]``.

    Each calendar year has its own standard deviation, taken over five years and then taken again without
    the values beyond the upper limit.
    """
    lower, upper = limits
    inside = span.mask(len(irregular)).reshape(-1, period)
    size = jnp.abs(irregular - arithmetic.neutral(irregular)).reshape(inside.shape)
    window, in_window = _windows(span, len(inside), period)

    def measure(kept: Array, _: None) -> tuple[Array, Array]:
        by_year = masked_sum(size**2, kept, 1), kept.sum(1, dtype=size.dtype)
        squares, count = (masked_sum(pick(total, window), in_window, 1) for total in by_year)
        deviation = jnp.sqrt(jnp.where(squares > 0, squares / jnp.maximum(count, 1), 1))[:, None]
        return kept & (size <= upper * deviation), deviation

    _, (first, second) = lax.scan(measure, inside, length=2)
    graded = jnp.clip((upper - size / second) / (upper - lower), 0, 1)
    return jnp.where(inside, jnp.where(size > upper * first, 0, graded), 1).ravel()


def _windows(span: Span, years: int, period: int) -> tuple[Array, Array]:
    """For each year, six years in a row, and which of them enter its standard deviation."""
    first, last = quotient(span.start, period), quotient(span.stop - 1, period)
    whole = span.whole_years(period)
    year = jnp.arange(years, dtype=jnp.int32)[:, None]
    early, late = (year < first + 3) | (whole.length < 5), year > last - 3
    start = jnp.where(early, first, jnp.where(late, whole.stop - 5, year - 2))
    stop = jnp.where(early, whole.start + 5, jnp.where(late, last + 1, year + 3))
    window = start + jnp.arange(6, dtype=jnp.int32)
    return window, window < jnp.minimum(stop, last + 1)


def replace_extremes(si: Array, span: Span, weights: Array, period: int) -> Array:
    """Average each down-weighted value with the four nearest of full weight in the same calendar month.

    Two come from each side where possible. A month with fewer than four such values gets its plain mean.
    """
    columns, weights = si.reshape(-1, period), weights.reshape(-1, period)
    inside = span.mask(len(si)).reshape(columns.shape)
    full = inside & (weights == 1)
    rank, month = jnp.arange(len(columns), dtype=jnp.int32)[:, None], jnp.arange(period, dtype=jnp.int32)

    def add_year(state: tuple[Array, Array], is_full: Array) -> tuple[tuple[Array, Array], Array]:
        """Count each month's full values, and find the year of its first, second, ... one."""
        count, year_of = state
        count += is_full
        return (count, year_of + (count <= rank)), count

    (count, year_of), so_far = lax.scan(add_year, (0 * month, 0 * month * rank), full)
    packed = pick(si, year_of * period + month)
    fours = packed[:-3] + packed[1:-2] + packed[2:-1] + packed[3:]
    four = pick(fours.ravel(), jnp.clip(so_far - 2, 0, count - 4) * period + month)
    replacement = jnp.where(count < 4, masked_mean(columns, inside, 0), (weights * columns + four) / (4 + weights))
    return jnp.where(weights < 1, replacement, columns).ravel()


def extreme_part(irregular: Array, weights: Array, arithmetic: Arithmetic) -> Array:
    """What is to be removed from the series so that its irregular shrinks by ``weights``."""
    neutral = arithmetic.neutral(irregular)
    return arithmetic.remove(irregular, neutral + weights * (irregular - neutral))
