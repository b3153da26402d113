"""Running a `Tape` forward for its values and backward for a gradient, inside a compiled program."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel_in_place
from jaxss._compile.tape import MOST_NODES, Tape
from jaxss._support.records import record


def row_at(array: Array, index: Any) -> Array:
    """``array[index]``, for an index that is known to be valid."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, index: Any, value: Array) -> Array:
    """`array` with ``array[index] = value``, which a loop does in place."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def repeat(count: Any, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    """`lax.fori_loop` from zero, for a `count` that may be traced."""
    return lax.fori_loop(np.int32(0), count, body, carry)


def _constant(value: Array) -> tuple[Array, Any, Any]:
    return value, 0, 0


# For each `Code`: the value, and its derivatives in the two operands.
_OPERATIONS: list[Callable[[Array, Array], tuple[Any, Any, Any]]] = [
    lambda a, b: (a + b, 1, 1),
    lambda a, b: (a - b, 1, -1),
    lambda a, b: (a * b, b, a),
    lambda a, b: (a / b, 1 / b, -a / (b * b)),
    lambda a, b: (jnp.where(b != 0, a, 0), b != 0, 0),
    lambda a, b: _constant(a < b),
    lambda a, b: _constant(a == b),
    lambda a, _: _constant(a),
    lambda a, _: _constant(lax.floor(a)),
    lambda a, _: (root := lax.sqrt(a), 0.5 / root, 0),
    lambda a, _: (value := lax.exp(a), value, 0),
    lambda a, _: (lax.log(a), 1 / a, 0),
    lambda a, _: (lax.sin(a), lax.cos(a), 0),
    lambda a, _: (lax.cos(a), -lax.sin(a), 0),
]


def _branch(operation: Callable[[Array, Array], Any]) -> Callable[[Array, Array], Array]:
    return lambda a, b: jnp.stack([jnp.broadcast_to(jnp.asarray(part, a.dtype), a.shape) for part in operation(a, b)])


@record
class Wiring:
    """Which node belongs to each of the first `count` of some `places` in a flat array."""

    places: Any
    nodes: Any
    count: Any

    @classmethod
    def of(cls, nodes: np.ndarray) -> "Wiring":
        """From the node of every place, which is negative where there is none."""
        places = np.flatnonzero(nodes >= 0)
        table = np.zeros((2, len(nodes)), np.int32)
        table[:, : len(places)] = places, nodes[places]
        return cls(table[0], table[1], np.int32(len(places)))


@record
class PaddedTape:
    """A `Tape` and its data as arrays of a fixed size. A value may have trailing axes, for several points at once.

    Attributes:
        codes: (room, 3), the code and the operands of each node.
        numbers: (room,), the values of the nodes that are given.
        given, first, count: where the coordinates, the operations and the unused room begin.
    """

    codes: Any
    numbers: Any
    given: Any
    first: Any
    count: Any

    @classmethod
    def of(cls, tape: Tape, numbers: np.ndarray) -> "PaddedTape":
        """`tape` with the `numbers` that its data give."""
        codes, values, count = np.zeros((MOST_NODES, 3), np.int32), np.zeros(MOST_NODES), tape.codes.shape[1]
        codes[:count], values[: tape.given] = tape.codes.T, numbers
        return cls(codes, values, *np.array([tape.given, tape.given + tape.size, count], np.int32))

    @classmethod
    def empty(cls) -> "PaddedTape":
        """One without any nodes."""
        return cls(np.zeros((MOST_NODES, 3), np.int32), np.zeros(MOST_NODES), *np.zeros(3, np.int32))

    def forward(self, point: Array, table: Array, values: Array, results: Wiring) -> tuple[Array, Array]:
        """Fill a (room, 3, ...) `table` with each node's value at `point`, and its derivatives in its operands.

        Also returns `values` with the `results` put in their places.
        """
        branches = list(map(_branch, _OPERATIONS))

        def load(i: Array, table: Array) -> Array:
            value = jnp.where(i < self.given, row_at(self.numbers, i), row_at(point, i - self.given))
            return with_row(table, i, jnp.broadcast_to(value, table.shape[1:]))

        def step(i: Array, table: Array) -> Array:
            code, left, right = row_at(self.codes, self.first + i)
            found = lax.switch(code, branches, row_at(table, left)[0], row_at(table, right)[0])
            return with_row(table, self.first + i, found)

        def loops(table: Array) -> tuple[Array, Array]:
            full = repeat(self.count - self.first, step, repeat(self.first, load, table))

            def place(i: Array, values: Array) -> Array:
                return with_row(values, row_at(results.places, i), row_at(full, row_at(results.nodes, i))[0])

            return full, repeat(results.count, place, values)

        return one_kernel_in_place(loops, table)

    def backward(self, table: Array, totals: Array, slopes: Array, results: Wiring, size: int) -> tuple[Array, Array]:
        """The first `size` entries of the gradient, given the `table` of `forward` and the `slopes` in the `results`.

        `totals` is (room, ...) space to work in, and is returned first.
        """

        def add(totals: Array, node: Array, amount: Array) -> Array:
            return with_row(totals, node, row_at(totals, node) + amount)

        def seed(i: Array, totals: Array) -> Array:
            return add(totals, row_at(results.nodes, i), row_at(slopes, row_at(results.places, i)))

        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (totals, slope), node = carry, self.count - 1 - i  # Reading the slope here would have `totals` copied.
            _, left, right = row_at(self.codes, node)
            # A branch that was not taken may have an infinite derivative, and must add nothing.
            amounts = jnp.where(slope == 0, 0, slope * row_at(table, node)[1:])
            totals = add(add(totals, left, amounts[0]), right, amounts[1])
            return totals, row_at(totals, node - 1)

        def loops(totals: Array) -> tuple[Array, Array]:
            zero, zeros = jnp.zeros(totals.shape[1:]), jnp.zeros((size, *totals.shape[1:]))
            found = repeat(self.count, lambda i, totals: with_row(totals, i, zero), totals)
            found = repeat(results.count, seed, found)
            found = repeat(self.count - self.first, step, (found, row_at(found, self.count - 1)))[0]
            return found, repeat(
                self.first - self.given, lambda i, g: with_row(g, i, row_at(found, self.given + i)), zeros
            )

        return one_kernel_in_place(loops, totals)
