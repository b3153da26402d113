"""The calendar grid on which X-11 works, and the arithmetic of its modes.

A series lies in a flat array of whole calendar years, so that ``x.reshape(-1, period)`` has one row a year
and one column a month. Where the series starts and stops is data, not shape, and so is the mode: one
compiled program serves every start, mode and choice of filters. Entries outside a span hold harmless finite
values, never NaN, which keeps gradients finite.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


class Span(NamedTuple):
    """The grid positions ``start <= t < stop``."""

    start: Array
    stop: Array

    @property
    def length(self) -> Array:
        return self.stop - self.start

    def trim(self, first: Array | int, last: Array | int = 0) -> "Span":
        """The span without its ``first`` and its ``last`` few positions."""
        return Span(self.start + first, self.stop - last)

    def mask(self, size: int) -> Array:
        """Which of ``size`` positions are inside."""
        t = jnp.arange(size, dtype=jnp.int32)
        return (t >= self.start) & (t < self.stop)

    def years(self, period: int) -> "Span":
        """For each calendar month, the years in which it is inside."""
        ahead = period - 1 - jnp.arange(period, dtype=jnp.int32)
        return Span(quotient(self.start + ahead, period), quotient(self.stop + ahead, period))

    def whole_years(self, period: int) -> "Span":
        """The calendar years that are inside from end to end."""
        return Span(quotient(self.start + period - 1, period), quotient(self.stop, period))


class Arithmetic(NamedTuple):
    """How components combine: as ratios around 1, or as differences around 0."""

    ratios: Array

    def neutral(self, like: Array) -> Array:
        """The value of a component that has no effect."""
        return jnp.asarray(self.ratios, like.dtype)

    def remove(self, x: Array, component: Array) -> Array:
        """``x / component`` or ``x - component``."""
        return (x - jnp.where(self.ratios, 0, component)) / jnp.where(self.ratios, component, 1)

    def change(self, new: Array, old: Array) -> Array:
        """The absolute size of a change, relative to ``old`` if components are ratios."""
        return jnp.abs(new - old) / jnp.where(self.ratios, old, 1)


def quotient(a: Array, b: int) -> Array:
    """``a // b`` for ``a >= 0``, without the corrections for sign that ``//`` has to compile."""
    return lax.div(a, jnp.asarray(b, a.dtype))


def pick(x: ArrayLike, *index: ArrayLike) -> Array:
    """``x[index]``, with indices beyond either end moved to that end."""
    return jnp.asarray(x).at[index].get(mode="clip", wrap_negative_indices=False)


def window(x: Array, start: Array, size: int) -> Array:
    """``x[start : start + size]`` for a traced ``start``."""
    return lax.dynamic_slice_in_dim(x, start, size, allow_negative_indices=False)


def moving_sum(x: Array, weights: Array | np.ndarray, step: int = 1) -> Array:
    """The weighted sum of values ``step`` apart and centred on each position, with 1 beyond the ends.

    It is written as shifted slices, which vectorise. They are added in a loop of two rounds, because XLA
    fuses nothing across a loop: otherwise it recomputes ``x`` for every term, and this sum for every use.
    """
    half = len(weights) // 2 + 1
    padded = lax.pad(x, jnp.ones((), x.dtype), [((half - 1) * step, half * step, 0)])
    halves = jnp.append(jnp.asarray(weights, x.dtype), 0).reshape(2, half)

    def add_half(total: Array, which: Array) -> tuple[Array, None]:
        shifted, part = window(padded, which * half * step, len(x) + (half - 1) * step), pick(halves, which)
        return reduce(lax.add, (part[j] * shifted[j * step : j * step + len(x)] for j in range(half)), total), None

    return lax.scan(add_half, jnp.zeros_like(x), jnp.arange(2, dtype=jnp.int32))[0]


def masked_sum(x: Array, mask: Array, axis: int | None = None) -> Array:
    """The sum of ``x`` where ``mask`` holds."""
    return jnp.where(mask, x, 0).sum(axis)


def masked_mean(x: Array, mask: Array, axis: int | None = None) -> Array:
    """The mean of ``x`` where ``mask`` holds, and 0 if it holds nowhere."""
    return masked_sum(x, mask, axis) / jnp.maximum(mask.sum(axis, dtype=x.dtype), 1)
