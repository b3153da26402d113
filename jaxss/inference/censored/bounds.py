"""The likelihood terms of censored entries, and their coordinates for a sampler."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.records import record
from jaxss.inference.censored import truncated
from jaxss.inference.censored.sites import Tilted


@record
class Bounds:
    """The `Terms` of values that lie between `lower` and `upper`."""

    lower: Array
    upper: Array

    @property
    def active(self) -> Array:
        return (self.lower < self.upper) & (jnp.isfinite(self.lower) | jnp.isfinite(self.upper))

    @property
    def plain(self) -> Array:
        """The value, the limit or the midpoint. Crossed bounds give infinity, which every algorithm refuses."""
        lower = jnp.where(self.lower == -jnp.inf, self.upper, self.lower)
        upper = jnp.where(self.upper == jnp.inf, self.lower, self.upper)
        values = jnp.where(self.lower > self.upper, jnp.inf, 0.5 * lower + 0.5 * upper)
        return jnp.where((self.lower == -jnp.inf) & (self.upper == jnp.inf), jnp.nan, values)

    @property
    def open_ended(self) -> Array:
        """The entries that have one limit only."""
        return self.active & (jnp.isinf(self.lower) | jnp.isinf(self.upper))

    def usable(self) -> tuple[Array, Array]:
        """The bounds, with harmless ones at the entries that are not censored."""
        return jnp.where(self.active, self.lower, 0), jnp.where(self.active, self.upper, jnp.inf)

    def tilt(self, mean: Array, variance: Array) -> Tilted:
        interval = truncated.standardised(*self.usable(), mean, jnp.sqrt(variance))
        return Tilted(*one_kernel(truncated.moments, interval))

    def quantile(self, mean: Array, variance: Array, probability: Array) -> Array:
        (lower, upper), deviation = self.usable(), jnp.sqrt(variance)
        value = mean + deviation * truncated.quantile(
            truncated.standardised(lower, upper, mean, deviation), probability
        )
        return jnp.where(value < lower, lower, jnp.where(value > upper, upper, value))


@record
class Augmentation:
    """The k censored values as functions of unconstrained coordinates, so that a sampler can draw them too.

    An open-ended value is its limit plus or minus ``scale * softplus(q)``: unlike an exponential, that leaves a
    normal tail normal. A closed one is a logistic share of its interval.

    Attributes:
        plain: y, with any value at the censored entries.
        where: their (k,) positions in the flattened y. A position that is not censored after all keeps its value,
            and its coordinate is standard normal.
        bounds, scale: for each position.
    """

    plain: Array
    where: Array
    bounds: Bounds
    scale: Array

    @property
    def start(self) -> Array:
        return jnp.zeros_like(self.scale)

    def _values_and_log_slopes(self, coordinates: Array) -> tuple[Array, Array]:
        q, active, (lower, upper) = coordinates.astype(self.scale.dtype), self.bounds.active, self.bounds.usable()
        below, closed = jnp.isinf(lower), jnp.isfinite(lower) & jnp.isfinite(upper)
        limit = jnp.where(below, upper, lower)
        size = jnp.where(closed, jnp.where(closed, upper, 0) - limit, self.scale)
        distance = size * jnp.where(closed, jax.nn.sigmoid(q), jax.nn.softplus(q))
        log_slopes = jnp.log(size) + jax.nn.log_sigmoid(q) + jnp.where(closed, jax.nn.log_sigmoid(-q), 0)
        values = jnp.where(below, limit - distance, limit + distance)
        return jnp.where(active, values, self.bounds.plain), jnp.where(active, log_slopes, -0.5 * q * q)

    def values(self, coordinates: Array) -> Array:
        """(k,): the censored values, row by row."""
        return self._values_and_log_slopes(coordinates)[0]

    def complete(self, coordinates: Array) -> tuple[Array, Array]:
        """The completed series and the log Jacobian."""
        values, log_slopes = self._values_and_log_slopes(coordinates)
        completed = self.plain.reshape(-1).at[self.where].set(values, unique_indices=True)
        return completed.reshape(self.plain.shape), log_slopes.sum()


@jax.jit
def augmentation(bounds: Bounds, where: Array) -> Augmentation:
    """The coordinates of the entries at the flat positions `where`, on the scale of their series."""
    plain = bounds.plain
    deviation = jnp.nanstd(lax.stop_gradient(plain), axis=0)
    scale = jnp.broadcast_to(jnp.where(deviation > 0, deviation, 1), plain.shape)
    return Augmentation(plain, where, *jax.tree.map(lambda array: array.reshape(-1)[where], (bounds, scale)))
