"""The negative log-likelihood of exponential smoothing with its variance concentrated out, and its gradient.

Both functions take a series, the `count` of its values, the equations and the initial states. They give the loss, the
variance's estimate, and the gradient in alpha, beta, gamma and phi and in the initial states.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.models.ets.recursion import Equations, exact_pass, profile_loglik, sums_of

_BLOCK = 16


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _put(array: Array, value: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def plain_loss(
    y: Array, count: Array, rows: Array, period: Array, equations: Equations, start: Array
) -> tuple[Array, Array, Any]:
    """For a series without gaps, whose values are of order one. In a gap the error is taken as zero.

    The number of `rows` and the `period` are data, so padding costs nothing. The backward pass is written out, since
    the automatic one takes twice as long.
    """
    alpha, beta, gamma, phi = equations[:4]
    product, relative = equations.product > 0, equations.relative > 0
    zero, history, width = jnp.zeros((), y.dtype), jnp.zeros_like(y), len(start) - 2

    def terms(t: Array, trend: Array, season: Array) -> tuple[Array, ...]:
        """The prediction's derivatives, the level's shock, the error and its scale."""
        value, of_level, of_season = _at(y, t), jnp.where(product, season, 1), jnp.where(product, trend, 1)
        seen = ~jnp.isnan(value)
        shock = jnp.where(seen, jnp.where(product, value / season, value - season) - trend, 0)
        error = shock * of_level
        return seen, of_level, of_season, shock, error, jnp.where(relative & seen, value - error, 1)

    def forward(t: Array, carry: Any) -> Any:
        level, slope, season, (levels, slopes, seasons), squares, scales = carry
        trend = level + phi * slope
        *_, of_season, shock, error, scale = terms(t, trend, season)
        kept = (
            _put(levels, level, t),
            _put(slopes, slope, t),
            _put(seasons, season + gamma * error / of_season, t + period),
        )
        sums = squares + (error / scale) ** 2, scales * jnp.where(scale > 0, scale, np.nan)
        return trend + alpha * shock, phi * slope + beta * shock, _at(kept[2], t + 1), kept, *sums

    def forward_block(number: Array, carry: Any) -> Any:
        """One logarithm serves a block of rows, since it costs more than all the rest of a step."""
        first, size = number * block, jnp.minimum(block, rows - number * block)
        *rest, scales = lax.fori_loop(first, first + size, forward, (*carry[:-1], zero + 1))
        return *rest, carry[-1] + jnp.log(scales)

    block = _BLOCK if y.dtype == np.float64 else _BLOCK // 4
    kept = history, history, jnp.concatenate([start[2:], history])
    carry = lax.fori_loop(
        0 * rows, lax.div(rows + block - 1, 0 * rows + block), forward_block, (*start[:3], kept, zero, zero)
    )
    (levels, slopes, seasons), squares, logs = carry[3:]

    def backward(done: Array, carry: Any) -> Any:
        """The carry holds the loss's derivatives with respect to what step t produced."""
        t, (by_level, by_slope, by_season, by_seasons, by_weights) = rows - 1 - done, carry
        slope = _at(slopes, t)
        seen, of_level, of_season, shock, error, scale = terms(t, _at(levels, t) + phi * slope, _at(seasons, t))
        per_scale, per_trend = 1 / scale, 1 / of_season
        innovation, season_shock = error * per_scale, error * per_trend
        pull, through_season = count / squares * innovation, gamma * by_season * per_trend
        by_mean = jnp.where(seen, (equations.relative * (1 - pull * innovation) - pull) * per_scale - through_season, 0)
        by_shock = jnp.where(seen, alpha * by_level + beta * by_slope, 0)
        by_trend = by_level + (by_mean * of_level - equations.product * through_season * season_shock) - by_shock
        by_old = by_season + by_mean * of_season - by_shock * (of_season + equations.product * shock) / of_level
        by_seasons = _put(by_seasons, by_old, t)
        more = by_level * shock, by_slope * shock, by_season * season_shock, slope * (by_trend + by_slope)
        by_weights = tuple(map(jnp.add, by_weights, more))
        return by_trend, phi * (by_trend + by_slope), _at(by_seasons, t - 1 + period), by_seasons, by_weights

    last = zero, zero, zero, jnp.zeros_like(seasons), (zero,) * 4
    by_level, by_slope, _, by_seasons, by_weights = lax.fori_loop(0 * rows, rows, backward, last)
    gradient = jnp.concatenate([jnp.stack([by_level, by_slope]), by_seasons[:width]])
    return -profile_loglik(squares, logs, count), squares / count, (by_weights, gradient)


def exact_loss(y: Array, count: Array, equations: Equations, start: Array) -> tuple[Array, Array, Any]:
    """For a series with gaps. `start` has exactly one seasonal for each row of the period."""

    def loss(weights: Any, start: Array) -> tuple[Array, Array]:
        squares, logs = sums_of(exact_pass(Equations._make((*weights, *equations[4:])), start, y), y)
        return -profile_loglik(squares, logs, count), squares / count

    found, gradient = jax.value_and_grad(loss, (0, 1), has_aux=True)(equations[:4], start)
    return *found, gradient
