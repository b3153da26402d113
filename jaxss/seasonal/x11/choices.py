"""The automatic choice of the trend and seasonal filters, from how noisy the series is."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.seasonal.x11 import weights
from jaxss.seasonal.x11.grid import Arithmetic, Span, masked_sum, moving_sum, pick, quotient


def irregular_to_trend(x: Array, span: Span, arithmetic: Arithmetic, period: int) -> Array:
    """The I/C ratio: the mean absolute change of the irregular over that of a preliminary trend."""
    trend = moving_sum(x, weights.henderson(period + 1))
    parts = jnp.stack([arithmetic.remove(x, trend), trend])
    counted = span.trim(period // 2, period // 2 + 1).mask(len(x) - 1)
    irregular_change, trend_change = masked_sum(arithmetic.change(parts[:, 1:], parts[:, :-1]), counted, 1)
    return _ratio(irregular_change, trend_change)


def choose_trend(ratio: Array, previous: Array, may_be_long: Array, period: int) -> Array:
    """The index of the Henderson filter for an I/C ratio, given the index of the one chosen before."""
    monthly_ratio = ratio * (12 // period)
    middle = jnp.where(previous <= weights.LONG, previous + weights.MIDDLE_AFTER_SHORT, previous)
    longer = jnp.where(may_be_long & (monthly_ratio >= 3.5), weights.LONG, middle)
    return jnp.where(monthly_ratio < 1, weights.SHORT, longer)


def moving_seasonality_ratio(si: Array, span: Span, arithmetic: Arithmetic, period: int) -> Array:
    """The I/S ratio: the year-on-year change of the irregular over that of a preliminary seasonal."""
    columns = si.reshape(-1, period)
    years = span.years(period)
    year = jnp.arange(-3, len(columns) + 3, dtype=jnp.int32)[:, None]
    padded = jnp.pad(columns, ((3, 3), (0, 0)))
    first = masked_sum(padded, (year >= years.start) & (year < years.start + 3), 0) / 3
    last = masked_sum(padded, (year >= years.stop - 3) & (year < years.stop), 0) / 3
    padded = jnp.where(year < years.start, first, jnp.where(year >= years.stop, last, padded))
    seasonal = moving_sum(padded.ravel(), np.full(7, 1 / 7), period).reshape(padded.shape)[3:-3]
    parts = jnp.stack([arithmetic.remove(columns, seasonal), seasonal])
    counted = span.trim(0, period).mask(len(si) - period).reshape(-1, period)
    changes = masked_sum(arithmetic.change(parts[:, 1:], parts[:, :-1]), counted, 1)
    corrections = pick(jnp.asarray(_end_corrections(len(columns)), si.dtype), years.length - 1)
    irregular_change, seasonal_change = (corrections.T * changes).sum(1)
    # With three values to a month the preliminary seasonal is their mean, and changes only by rounding.
    return _ratio(irregular_change, jnp.where(span.length > 3 * period, seasonal_change, 0))


def choose_seasonal(
    si: Array, span: Span, automatic: Array, arithmetic: Arithmetic, period: int
) -> tuple[Array, Array]:
    """The seasonal filter that the moving seasonality ratio picks, and that ratio over the whole span.

    The choice looks at the span up to its last December. A ratio between two filters' ranges is computed
    again without the last year; if under five years remain, the result is -1.
    """

    def undecided(state: tuple[Array, Array, Array]) -> Array:
        stop, kind, _ = state
        return (kind == _UNTRIED) | (automatic & (kind < 0) & (stop - span.start >= 5 * period))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stop, kind, reported = state
        ratio = moving_seasonality_ratio(si, Span(span.start, stop), arithmetic, period)
        unfit = (stop != quotient(stop, period) * period) | (stop - span.start < 5 * period)
        picked = jnp.select(
            [unfit, ratio <= 2.5, (ratio >= 3.5) & (ratio <= 5.5), ratio >= 6.5],
            [-1, weights.THREE_BY_THREE, weights.THREE_BY_FIVE, weights.THREE_BY_NINE],
            -1,
        )
        earlier = quotient(stop - 1, period) * period
        return earlier, picked.astype(jnp.int32), jnp.where(kind == _UNTRIED, ratio, reported)

    start = (span.stop, jnp.int32(_UNTRIED), jnp.zeros((), si.dtype))
    _, kind, reported = lax.while_loop(undecided, attempt, start)
    return kind, reported


_UNTRIED = -2


def _ratio(noise: Array, signal: Array) -> Array:
    """``noise / signal``, which is 0 without noise even if there is no signal either."""
    return jnp.where(noise == 0, 0, noise / signal)


def _end_corrections(years: int) -> np.ndarray:
    """By number of changes, the factors that undo the end padding's damping of the irregular and seasonal."""
    short = [[1, 1], [1, 1], [1, 1], [1.02584, 3], [1.01779, 1.55291], [1.01383, 1.30095]]
    n = np.arange(6, max(years, 7))[:, None]
    inner, ends = np.array([12.247449, 1.732051]), np.array([73.239334, 8.485281])
    return np.concatenate([short, inner * n / (ends + inner * (n - 6))])
