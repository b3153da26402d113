"""The line search that L-BFGS and EM share, and the points that it compares."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxss._support.records import record

TRIALS = 30
_DECREASE, _CURVATURE = 1e-4, 0.7  # Wolfe's conditions.


@record
class Point:
    """A position, and the loss and its gradient there."""

    x: Array
    value: Array
    gradient: Array

    @property
    def finite(self) -> Array:
        return jnp.isfinite(self.value) & jnp.isfinite(self.gradient).all()


def select_tree(condition: Array, chosen: Any, other: Any) -> Any:
    """The pytree `chosen` if `condition` holds, and else `other`."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def loss_resolution(point: Point, weight: Array) -> Array:
    """The change in loss, a sum of `weight` terms, that rounding alone can cause."""
    return 16 * jnp.finfo(point.x.dtype).eps * (jnp.abs(point.value) + weight)


@record
class LineSearch:
    """A search along a direction, from a point where the loss has the slope `descent` along it.

    The next `step` to try lies between `low` and `high`, which each hold a step, the loss there and its slope.
    """

    descent: Array
    step: Array
    low: Array
    high: Array
    trials: Array

    @classmethod
    def starting(cls, value: Array, descent: Array, step: Array) -> Self:
        """The search from a point where the loss is `value`."""
        low = jnp.stack([0 * descent, value, descent])
        return cls(descent, step, low, jnp.full_like(low, jnp.inf), jnp.zeros((), jnp.int32))

    def decreases(self, start: Point, new: Point, noise: Array) -> Array:
        """Whether the loss at `new` has fallen enough for the length of the step, up to its rounding `noise`."""
        return new.finite & (new.value <= start.value + _DECREASE * self.step * self.descent + noise)

    def flattens(self, slope: Array) -> Array:
        """Whether the loss has levelled off enough, if it has this `slope` at the step."""
        return slope >= _CURVATURE * self.descent

    @property
    def exhausted(self) -> Array:
        """Whether the search has used up its trials."""
        return self.trials >= TRIALS

    def is_futile(self, noise: Array) -> Array:
        """Whether the next step could gain no more than a fraction of the loss's rounding `noise`."""
        return ~(-self.descent * self.step > noise / 16)

    def narrowed(self, value: Array, slope: Array, lower: Array) -> Self:
        """The search after a trial with this loss and slope, which becomes the `lower` end of the bracket or the upper.

        The next step is near the minimum of the parabola through the two ends, or further out if there is no upper.
        """
        tried = jnp.stack([self.step, value, slope])
        low, high = jnp.where(lower, tried, self.low), jnp.where(lower, self.high, tried)
        width = high[0] - low[0]
        share = -0.5 * low[2] * width / (high[1] - low[1] - low[2] * width)
        inside = low[0] + width * jnp.where(jnp.isnan(share), 0.1, jnp.clip(share, 0.1, 0.7))
        return type(self)(self.descent, jnp.where(jnp.isinf(high[0]), 3 * low[0], inside), low, high, self.trials + 1)
