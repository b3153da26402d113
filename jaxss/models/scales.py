"""How much a series varies, from which start values, step sizes and default priors are taken."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _lagged(y: Array, lag: int) -> Array:
    return lax.pad(y, np.array(np.nan, y.dtype), [(lag, -lag, 0), (0, 0, 0)]) if lag < len(y) else y * np.nan


def step_variance(y: Array, periods: Iterable[int] = ()) -> Array:
    """For each series, a rough variance of its one-step prediction error.

    It is the least variance among the series, its first and second differences, and its differences at each of
    `periods` with and without a first one. A difference of which gaps leave only a few values does not count.
    """
    y = y.reshape(len(y), -1)
    first = y - _lagged(y, 1)
    candidates = [y, first, first - _lagged(first, 1)]
    candidates += [series - _lagged(series, period) for period in periods for series in (y, first)]
    stack = jnp.stack(candidates)
    seen = ~jnp.isnan(stack)
    count = seen.sum(1).astype(y.dtype)
    mean = jnp.where(seen, stack, 0).sum(1, keepdims=True) / jnp.maximum(count, 1)[:, None]
    variance = (jnp.where(seen, stack - mean, 0) ** 2).sum(1) / jnp.maximum(count, 1)
    usable = ((count >= 5) | (np.arange(len(stack)) == 0)[:, None]) & (
        variance > jnp.finfo(y.dtype).eps ** 1.5 * variance[0]
    )
    least = jnp.where(usable, variance, jnp.inf).min(0)
    return jnp.where(jnp.isfinite(least), least, 1)
