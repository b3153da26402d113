"""The equations of exponential smoothing (Hyndman, Koehler, Ord and Snyder 2008).

With q = level + phi slope and s the seasonal of one period ago, y is predicted as q + s or q s, and its error d moves
the states::

    additive seasonal:        level <- q + alpha d       slope <- phi slope + beta d       s <- s + gamma d
    multiplicative seasonal:  level <- q + alpha d / s   slope <- phi slope + beta d / s   s <- s + gamma d / q

The form is data, so one compiled program serves the whole family.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel


class Equations(NamedTuple):
    """The numbers in the equations. Its methods take JAX or NumPy arrays of any shapes that broadcast.

    Attributes:
        alpha, beta, gamma, phi: zero where the model has no such part, except that phi is then one.
        product: 1 if the seasonal is multiplicative, else 0.
        relative: 1 if the error is in proportion to the prediction, else 0.
        adjusted: 1 if the error is in proportion to the seasonal alone, as in the Theta method, else 0.
    """

    alpha: Any
    beta: Any
    gamma: Any
    phi: Any
    product: Any
    relative: Any
    adjusted: Any

    def factors(self, level: Any, slope: Any, season: Any) -> tuple[Any, Any]:
        """The derivatives of the prediction with respect to the level and to the seasonal."""
        additive = 1 - self.product
        return self.product * season + additive, self.product * (level + self.phi * slope) + additive

    def prediction(self, level: Any, slope: Any, season: Any) -> tuple[Any, Any]:
        """The mean of the next value, and its standard deviation over that of the innovation."""
        factor = self.factors(level, slope, season)[0]
        mean = (level + self.phi * slope) * factor + (1 - self.product) * season
        return mean, self.relative * mean + self.adjusted * factor + (1 - self.relative - self.adjusted)

    def updated(self, level: Any, slope: Any, season: Any, error: Any) -> tuple[Any, Any, Any]:
        """The level, the slope and this season's effect after a value that is `error` above its prediction."""
        of_level, of_season = self.factors(level, slope, season)
        shock, slope = error / of_level, self.phi * slope
        return level + slope + self.alpha * shock, slope + self.beta * shock, season + self.gamma * error / of_season


class Passage(NamedTuple):
    """One pass over a series of n rows. Variances are over that of the innovation.

    Attributes:
        mean, variance: (n,), of each value given those before it.
        states: (n, 3), the level, the slope and that row's seasonal, given the values up to it.
        covs: (n, 3, 3), their covariance, or None for a series without gaps, which leaves no doubt of them.
        last, last_cov: with gaps, the level, the slope and the coming seasonals after the last row that was used, and
            their covariance.
    """

    mean: Any
    variance: Any
    states: Any
    covs: Any = None
    last: Any = None
    last_cov: Any = None


def has_gaps(y: Any) -> Any:
    """Whether a value is missing before the last one that is not. It takes NumPy or traced arrays."""
    missing = y != y
    return (missing[:-1] & ~missing[1:]).any()


def plain_pass(equations: Equations, start: Array, y: Array) -> Passage:
    """The recursion from the (2 + period,) states `start`, for a series without gaps."""

    def step(carry: Any, value: Array) -> Any:
        level, slope, seasonal, at = carry
        season = lax.dynamic_index_in_dim(seasonal, at, keepdims=False)
        mean, scale = equations.prediction(level, slope, season)
        level, slope, season = equations.updated(level, slope, season, jnp.where(jnp.isnan(value), mean, value) - mean)
        seasonal = lax.dynamic_update_index_in_dim(seasonal, season, at, 0)
        following = jnp.where(at + 1 == len(seasonal), 0, at + 1)
        return (level, slope, seasonal, following), (mean, scale * scale, jnp.stack([level, slope, season]))

    return Passage(*one_kernel(lambda: lax.scan(step, (start[0], start[1], start[2:], np.int32(0)), y)[1]))


def exact_pass(equations: Equations, start: Array, y: Array, rows: Any = None) -> Passage:
    """The Kalman filter, which carries on the uncertainty that a gap leaves in the states. It uses the first `rows`.

    It is exact for an additive model. A multiplicative one is linearised at the predicted state. Either way it is
    `plain_pass` up to the first gap.
    """
    size, ends = len(start), np.array([0, 1, len(start) - 1])

    def moved(array: Array) -> Array:
        """The transition times `array`. The seasonals take turns, so that the next is always the first of them."""
        slope = equations.phi * array[1:2]
        return jnp.concatenate([array[:1] + slope, slope, array[3:], array[2:3]])

    def step(carry: Any, given: Any) -> Any:
        (state, cov), (value, used) = carry, given
        mean, scale = equations.prediction(*state[:3])
        of_level, of_season = equations.factors(*state[:3])
        loading = jnp.stack([of_level, of_level * equations.phi, of_season])
        gains = jnp.stack([equations.alpha / of_level, equations.beta / of_level, equations.gamma / of_season])
        shock = scale * jnp.concatenate([gains[:2], jnp.zeros(size - 3, gains.dtype), gains[2:]])
        shared = (loading[:, None] * cov[:3]).sum(0)
        variance = (loading * shared[:3]).sum() + scale * scale
        with_error, seen = moved(shared) + shock * scale, ~jnp.isnan(value)
        gain = jnp.where(seen, with_error / variance, 0)
        after = moved(state) + gain * (jnp.where(seen, value, mean) - mean)
        new = moved(moved(cov).T) + shock[:, None] * shock - gain[:, None] * with_error
        kept = (after, new) if rows is None else (jnp.where(used, after, state), jnp.where(used, new, cov))
        return kept, (mean, variance, after[ends], new[ends][:, ends])

    used = None if rows is None else np.arange(len(y)) < rows
    (last, cov), found = one_kernel(lambda: lax.scan(step, (start, jnp.zeros((size, size), start.dtype)), (y, used)))
    return Passage(*found)._replace(last=last, last_cov=cov)


def sums_of(passage: Passage, y: Array) -> tuple[Array, Array]:
    """Over the observed values: the sum of the squared innovations, and that of the logarithms of their scales."""
    seen = ~jnp.isnan(y)
    error, variance = jnp.where(seen, y, passage.mean) - passage.mean, jnp.where(seen, passage.variance, 1)
    return (error * error / variance).sum(), jnp.log(variance).sum() / 2


def profile_loglik(squares: Array, logs: Array, count: Array) -> Array:
    """The log-likelihood from `sums_of` `count` values, with the innovation's variance at its estimate."""
    return -count / 2 * (jnp.log(2 * np.pi * squares / count) + 1) - logs
