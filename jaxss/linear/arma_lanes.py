"""The likelihood and gradient of `arma.py`, for a process of any order and length in one compiled program.

Each loop runs for as long as an argument says, and each number has a last axis of `LANES`, so that a CPU's vector
instructions serve that many sets of parameters at once. The mean and L move up by one entry at each step. They are
kept at an offset of t, where they stay in place. A block that two results need is read one turn ahead and carried, or
XLA would copy the whole array that it comes from.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.kernel import one_kernel_in_place
from jaxss._compile.sweeps import repeat, row_at, with_row
from jaxss.linear.diffuse import LOG_2PI

LANES, BLOCK = 32, 2


class Room(NamedTuple):
    """The most that a program takes: the order, the length, and their product."""

    order: int
    rows: int
    product: int

    @property
    def entries(self) -> int:
        return 2 + 2 * self.order + self.rows

    @property
    def kept(self) -> tuple[int, int]:
        """The shape of the space that it works in."""
        return 2 * self.product + 5 * self.rows, LANES


def _rows(array: Array, start: Array, count: int = BLOCK) -> Array:
    return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)


def _with_rows(array: Array, start: Array, rows: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def _copied(array: Array, start: int, blocks: Array, size: int) -> Array:
    """So many `blocks` of `array`, followed by zeros."""
    return repeat(blocks, lambda j, new: _with_rows(new, j * BLOCK, _rows(array, start + j * BLOCK)), _zeros(size))


def _zeros(*shape: int) -> Array:
    return jnp.zeros((*shape, LANES))


def loglik_and_gradient(
    entries: Array, order: Array, rows: Array, kept: Array, room: Room
) -> tuple[Array, Array, Array]:
    """The log-likelihood, its gradient in the `entries`, and `kept`, which is space to work in.

    The `entries` are the scale, F, K, the autoregression and the values, each padded with zeros to fill its `room`.
    `order` is a multiple of `BLOCK`.
    """
    blocks, ar_at, values_at, width = order // BLOCK, 2 + room.order, 2 + 2 * room.order, 2 * order + 5
    scale, long = entries[0], room.rows + room.order + BLOCK

    def forward(t: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        mean, gain, change, first_mean, first_change, variance, total, kept = carry
        innovation = row_at(entries, values_at + t) - first_mean
        weighted, reflection = innovation / variance, first_change / variance
        kept = _with_rows(kept, t * width, jnp.stack([first_mean, first_change, variance, weighted, reflection]))

        def block(j: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            (mean, gain, change, kept, old, shifted), at = carry, j * BLOCK
            ar = _rows(entries, ar_at + at)
            moved = shifted + ar * first_change
            mean = _with_rows(mean, t + 1 + at, _rows(mean, t + 1 + at) + ar * first_mean + old * weighted)
            kept = _with_rows(_with_rows(kept, t * width + 5 + 2 * at, old), t * width + 5 + 2 * at + BLOCK, moved)
            gain = _with_rows(gain, at, old - reflection * moved)
            change = _with_rows(change, t + 1 + at, moved - reflection * old)
            return mean, gain, change, kept, _rows(gain, at + BLOCK), _rows(change, t + 1 + at + BLOCK)

        mean, gain, change, kept, *_ = repeat(
            blocks, block, (mean, gain, change, kept, gain[:BLOCK], _rows(change, t + 1))
        )
        total = total + jnp.log(variance * scale) + innovation * weighted / scale
        firsts = row_at(mean, t + 1), row_at(change, t + 1)
        return mean, gain, change, *firsts, variance - reflection * first_change, total, kept

    def backward(kept: Array, count: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        by_mean, by_gain, by_change, by_variance, by_scale, by_ar, slopes = carry
        t = rows - 1 - count
        first_mean, first_change, variance, weighted, reflection = _rows(kept, t * width, 5)

        def block(j: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            (by_gain, by_change, by_ar, sums, b, c), at = carry, j * BLOCK
            ar, old, moved = _rows(entries, ar_at + at), *(_rows(kept, t * width + 5 + 2 * at + i) for i in (0, BLOCK))
            a, by_moved = _rows(by_mean, t + 1 + at), c - reflection * b
            sums = tuple(map(jnp.add, sums, (a * old, b * moved + c * old, a * ar, by_moved * ar)))
            by_gain = _with_rows(by_gain, at, b - reflection * c + a * weighted)
            by_change = _with_rows(by_change, t + 1 + at, by_moved)
            by_ar = _with_rows(by_ar, at, _rows(by_ar, at) + a * first_mean + by_moved * first_change)
            return by_gain, by_change, by_ar, sums, _rows(by_gain, at + BLOCK), _rows(by_change, t + 1 + at + BLOCK)

        first = by_gain, by_change, by_ar, (_zeros(BLOCK),) * 4, by_gain[:BLOCK], _rows(by_change, t + 1)
        by_gain, by_change, by_ar, sums, *_ = repeat(blocks, block, first)
        by_weighted, against, by_first_mean, by_first_change = (sum(list(part[1:]), part[0]) for part in sums)
        by_reflection = -against - by_variance * first_change
        by_value = by_weighted / variance - weighted / scale
        surprise = 0.5 * (weighted * weighted * variance / scale - 1)
        return (
            with_row(by_mean, t, by_first_mean - by_value),
            by_gain,
            with_row(by_change, t, by_first_change + by_reflection / variance - by_variance * reflection),
            by_variance + (surprise - by_weighted * weighted - by_reflection * reflection) / variance,
            by_scale + surprise / scale,
            by_ar,
            with_row(slopes, values_at + t, by_value),
        )

    def loops(kept: Array) -> tuple[Array, Array, Array]:
        start = (
            _zeros(long),
            _copied(entries, 2, blocks, room.order),
            _copied(entries, 2, blocks, long),
        )
        *_, total, full = repeat(rows, forward, (*start, _zeros(), entries[2], entries[1], _zeros(), kept))
        zeros = (
            _zeros(long),
            _zeros(room.order),
            _zeros(long),
            _zeros(),
            _zeros(),
            _zeros(room.order),
            _zeros(room.entries),
        )
        _, by_gain, by_change, by_variance, by_scale, by_ar, slopes = repeat(
            rows, lambda *now: backward(full, *now), zeros
        )

        def gather(j: Array, slopes: Array) -> Array:
            slopes = _with_rows(slopes, 2 + j * BLOCK, _rows(by_gain, j * BLOCK) + _rows(by_change, j * BLOCK))
            return _with_rows(slopes, ar_at + j * BLOCK, _rows(by_ar, j * BLOCK))

        slopes = with_row(with_row(repeat(blocks, gather, slopes), 0, by_scale), 1, by_variance)
        return -0.5 * (total + rows * LOG_2PI), slopes, full

    return one_kernel_in_place(loops, kept)
