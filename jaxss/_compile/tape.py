"""A small function written out as a list of operations on single numbers, which a compiled program takes as data.

An optimiser needs a model's matrices and their derivatives hundreds of times, which is too often for NumPy. But the
map from parameters to matrices is only some hundreds of additions and multiplications. Recorded on a tape, as in
classical automatic differentiation (Griewank and Walther 2008), it is run forward and backward by `sweeps.py`, whose
one compiled loop serves every model.
"""

import enum
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxss._compile.interpreter import Routine, execute, traced

ZERO, ONE = 0, 1
"""The nodes that hold those numbers."""

MOST_NODES = 2**15


class Code(enum.IntEnum):
    """What a node does with its two operands. ``KEEP`` is the first where the second is not zero, and else zero."""

    ADD, SUBTRACT, MULTIPLY, DIVIDE, KEEP, LESS, EQUAL, HOLD, FLOOR, SQRT, EXP, LOG, SIN, COS, GIVEN = range(15)


_ON_NUMBERS: list[Any] = [
    np.add,
    np.subtract,
    np.multiply,
    np.divide,
    lambda a, b: np.where(b, a, 0),
    np.less,
    np.equal,
]
_ON_NUMBERS += [lambda a, _, f=f: f(a) for f in (np.positive, np.floor, np.sqrt, np.exp, np.log, np.sin, np.cos)]


class NotOnTape(Exception):
    """The function does something that a tape cannot hold, or is too long."""


class _Recorder:
    """The nodes so far. Each is a known number, a value that is given later, or an operation on earlier nodes."""

    def __init__(self) -> None:
        room = 4 * MOST_NODES  # Many turn out to be unused.
        self.table = np.zeros((3, room), np.int32)
        self.value, self.known, self.moves = np.zeros(room), np.zeros(room, bool), np.zeros(room, bool)
        self.count, self.batches, self._numbers = 0, [0], dict[bytes, int]()
        self.numbers(np.array([0.0, 1.0]))

    def new(self, code: Code, left: Any, right: Any, count: int) -> np.ndarray:
        if self.count + count > len(self.value):
            raise NotOnTape
        nodes = np.arange(self.count, self.count + count)
        self.table[0, nodes], self.table[1, nodes], self.table[2, nodes] = code, left, right
        self.moves[nodes] = self.moves[left] | self.moves[right]
        self.count += count
        self.batches.append(self.count)
        return nodes

    def numbers(self, values: Any) -> np.ndarray:
        """The node of each of these known numbers."""
        distinct, which = np.unique(np.asarray(values, float) + 0.0, return_inverse=True)
        if fresh := [value for value in distinct if value.tobytes() not in self._numbers]:
            nodes = self.new(Code.GIVEN, ZERO, ZERO, len(fresh))
            self.value[nodes], self.known[nodes] = fresh, True
            self._numbers.update(zip((value.tobytes() for value in fresh), nodes.tolist(), strict=True))
        return np.array([self._numbers[value.tobytes()] for value in distinct], int)[which].reshape(np.shape(values))

    def nodes(self, array: Any) -> np.ndarray:
        return array.nodes if isinstance(array, TapeArray) else self.numbers(array)

    def record(self, code: Code, left: Any, right: Any = 0) -> "TapeArray":
        """An operation on each pair of entries. What is already known, such as a product with zero, takes no node."""
        a, b = np.broadcast_arrays(self.nodes(left), self.nodes(right))
        found = np.full(a.shape, -1)
        if code in (Code.ADD, Code.SUBTRACT):
            found = np.where(b == ZERO, a, np.where((a == ZERO) & (code == Code.ADD), b, -1))
        elif code == Code.MULTIPLY:
            found = np.where((a == ZERO) | (b == ONE), a, np.where((b == ZERO) | (a == ONE), b, -1))
        elif code == Code.DIVIDE:
            found = np.where((b == ONE) | ((a == ZERO) & ~self.known[b]), a, -1)
        elif code == Code.KEEP:
            found = np.where((a == ZERO) | (b == ZERO), ZERO, np.where(self.known[b], a, -1))
        if (known := (found < 0) & self.known[a] & self.known[b]).any():
            found[known] = self.numbers(_ON_NUMBERS[code](self.value[a[known]], self.value[b[known]]))
        if (rest := found < 0).any():
            found[rest] = self.new(code, a[rest], b[rest], int(rest.sum()))
        return TapeArray(self, found)


def _where(condition: Any, chosen: Any, other: Any) -> "TapeArray":
    recorder = next(array.recorder for array in (condition, chosen, other) if isinstance(array, TapeArray))
    first, second = recorder.nodes(chosen), recorder.nodes(other)
    if not isinstance(condition, TapeArray):
        return TapeArray(recorder, np.where(condition, first, second))
    either = recorder.record(Code.KEEP, chosen, condition) + recorder.record(Code.KEEP, other, 1 - condition)
    return TapeArray(recorder, np.where(first == second, first, either.nodes))


def _sign(x: Any) -> Any:
    return np.less(0, x) - np.less(x, 0)


def _arcsinh(x: Any) -> Any:
    sign = 1 - 2 * np.less(x, 0)
    return sign * np.log(sign * x + np.sqrt(x * x + 1))


def _tanh(x: Any) -> Any:
    sign = 1 - 2 * np.less(x, 0)
    return sign * (2 / (1 + np.exp(-2 * sign * x)) - 1)


def _power(x: Any, y: Any) -> Any:
    if isinstance(y, TapeArray) or not np.isin(y, (0.5, -0.5)).all():
        raise NotOnTape
    return np.where(y > 0, root := np.sqrt(x), 1 / root)


_CODES: dict[Any, Code] = {
    np.add: Code.ADD,
    np.subtract: Code.SUBTRACT,
    np.multiply: Code.MULTIPLY,
    np.divide: Code.DIVIDE,
}
_CODES |= {np.less: Code.LESS, np.equal: Code.EQUAL, np.floor: Code.FLOOR, np.sqrt: Code.SQRT, np.exp: Code.EXP}
_CODES |= {np.log: Code.LOG, np.sin: Code.SIN, np.cos: Code.COS, np.bitwise_and: Code.MULTIPLY}
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.negative: lambda x: 0 - x,
    np.greater: lambda a, b: np.less(b, a),
    np.less_equal: lambda a, b: np.less(a, b) + np.equal(a, b),
    np.greater_equal: lambda a, b: np.less(b, a) + np.equal(a, b),
    np.not_equal: lambda a, b: 1 - np.equal(a, b),
    np.invert: lambda x: 1 - x,
    np.bitwise_or: lambda a, b: a + b - a * b,
    np.isfinite: lambda x: np.equal(x - x, 0),
    np.maximum: lambda a, b: np.where(np.less(a, b) | (b != b), b, a),
    np.minimum: lambda a, b: np.where(np.less(b, a) | (b != b), b, a),
    np.absolute: lambda x: x * _sign(x),
    np.sign: _sign,
    np.arcsinh: _arcsinh,
    np.tanh: _tanh,
    np.power: _power,
    np.matmul: lambda a, b: np.add.reduce(a[..., None] * b[..., None, :, :], -2),
}
_MOVING = np.broadcast_to, np.flip, np.reshape, np.squeeze, np.take, np.tile, np.transpose


class TapeArray(np.lib.mixins.NDArrayOperatorsMixin):
    """An array of `nodes`, on which NumPy's arithmetic records new ones. A truth value is 0 or 1."""

    dtype = np.dtype(float)

    def __init__(self, recorder: _Recorder, nodes: Any) -> None:
        self.recorder, self.nodes = recorder, np.asarray(nodes)
        self.shape, self.ndim, self.size = self.nodes.shape, self.nodes.ndim, self.nodes.size

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: Any) -> "TapeArray":
        return TapeArray(self.recorder, self.nodes[index])

    def reshape(self, shape: Any) -> "TapeArray":
        return TapeArray(self.recorder, self.nodes.reshape(shape))

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) not in (float, bool):
            raise NotOnTape
        return self if np.dtype(dtype) == float else self != 0

    def without_gradient(self) -> "TapeArray":
        return self.recorder.record(Code.HOLD, self)

    def _needs_value(self, *_: Any, **__: Any) -> Any:
        raise NotOnTape

    __array__ = __bool__ = __int__ = __index__ = any = _needs_value

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return _where(*arguments)
        first, *rest = arguments
        if function in (np.concatenate, np.stack):
            return TapeArray(self.recorder, function(list(map(self.recorder.nodes, first)), *rest, **options))
        if function in _MOVING and first is self:
            return TapeArray(self.recorder, function(self.nodes, *rest, **options))
        raise NotOnTape

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "reduce":
            return self._reduced(ufunc, np.atleast_1d(options["axis"]).tolist())
        if method == "accumulate":
            rows = (np.take(self, i, options["axis"]) for i in range(self.shape[options["axis"]]))
            return np.stack(list(itertools.accumulate(rows, ufunc)), options["axis"])
        if method == "__call__" and ufunc in _CODES:
            return self.recorder.record(_CODES[ufunc], *operands)
        if method == "__call__" and ufunc in _COMPOSED:
            return _COMPOSED[ufunc](
                *(np.asarray(a, float) if isinstance(a, np.ndarray | np.generic) else a for a in operands)
            )
        raise NotOnTape

    def _reduced(self, ufunc: Any, axes: list[int]) -> Any:
        """Halves are combined, so that a long axis takes few passes."""
        moved = np.moveaxis(self.nodes, axes, range(len(axes)))
        rest = moved.shape[len(axes) :]
        if not moved.size:
            return np.full(rest, abs(ufunc.identity or 0), float)
        rows: Any = TapeArray(self.recorder, moved.reshape(-1, *rest))
        while (half := len(rows) // 2) > 0:
            rows = np.concatenate([ufunc(rows[:half], rows[half : 2 * half]), rows[2 * half :]])
        return rows[0]


class Tape:
    """A function of a vector of coordinates and of data, of which the part that depends on the coordinates is recorded.

    The nodes are numbered in three runs: `given` numbers, the coordinates, and then operations.

    Attributes:
        codes: (3, nodes), the `Code` and the operands of each.
        given: how many nodes precede the coordinates.
        moves: whether each node depends on the coordinates.
        results: for each leaf of the result, its nodes, or None if it depends on the data alone.
        tree: the structure of the result.
    """

    def __init__(self, routine: Routine, tree: Any) -> None:
        self._routine, self.tree, recorder, moving = routine, tree, _Recorder(), routine.reached_from(1)
        if any(routine.avals[i].dtype not in (float, bool) for i in moving):
            raise NotOnTape
        recorded = [operation for operation in routine.operations if moving.intersection(operation.reads)]
        self._prelude = [operation for operation in routine.operations if not moving.intersection(operation.reads)]
        slots, shapes = routine.slots.copy(), [aval.shape for aval in routine.avals]
        self._inputs = sorted({i for op in recorded for i in op.reads if i not in moving and slots[i] is None})
        for i in self._inputs:
            slots[i] = TapeArray(
                recorder, recorder.new(Code.GIVEN, ZERO, ZERO, math.prod(shapes[i])).reshape(shapes[i])
            )
        inputs = np.arange(2, recorder.count)
        coordinates = recorder.new(Code.GIVEN, ZERO, ZERO, shapes[0][0])
        recorder.moves[coordinates], slots[0] = True, TapeArray(recorder, coordinates)
        execute(recorded, slots)
        results = [recorder.nodes(slots[i]) if i in moving else None for i in routine.outputs]
        self._compact(recorder, inputs, coordinates, results)

    def _compact(self, recorder: _Recorder, inputs: np.ndarray, coordinates: np.ndarray, results: list[Any]) -> None:
        """Keep the nodes that a result needs, and number them afresh."""
        used, (codes, *operands) = np.zeros(recorder.count, bool), recorder.table[:, : recorder.count]
        for nodes in np.array([ZERO, ONE]), coordinates, *(nodes for nodes in results if nodes is not None):
            used[nodes] = True
        for stop, start in itertools.pairwise(reversed(recorder.batches)):
            for operand in operands:
                used[operand[start:stop][used[start:stop]]] = True
        moves = recorder.moves[: recorder.count]
        given = np.flatnonzero(used & (codes == Code.GIVEN) & ~moves)
        order = np.concatenate([given, coordinates, np.flatnonzero(used & (codes != Code.GIVEN))])
        if len(order) > MOST_NODES:
            raise NotOnTape
        new = np.zeros(recorder.count, np.int32)
        new[order] = np.arange(len(order))
        self.codes = np.stack([codes[order], *(new[operand[order]] for operand in operands)])
        self.given, self.moves, self.size = len(given), moves[order], len(coordinates)
        self.results = [None if nodes is None else new[nodes] for nodes in results]
        self._numbers, self._used_inputs = recorder.value[given], used[inputs]
        self._input_nodes = new[inputs[self._used_inputs]]

    def bind(self, data: Sequence[np.ndarray]) -> tuple[np.ndarray, list[Any]]:
        """For the leaves of the data: the `given` numbers, and each leaf of the result that has no nodes."""
        slots = self._routine.slots.copy()
        slots[1 : 1 + len(data)] = data
        execute(self._prelude, slots)
        numbers = self._numbers.copy()
        numbers[self._input_nodes] = np.concatenate([[], *(np.ravel(slots[i]) for i in self._inputs)])[
            self._used_inputs
        ]
        pairs = zip(self._routine.outputs, self.results, strict=True)
        return numbers, [np.asarray(slots[i]) if nodes is None else None for i, nodes in pairs]


@functools.lru_cache(maxsize=256)
def tape_of(function: Callable[..., Any], shapes: Any, static: tuple[tuple[str, Any], ...]) -> Tape | None:
    """The tape of `function` for arguments of the `signature` `shapes`, of which the first is a vector; or None."""
    routine, tree = traced(function, shapes, static)
    try:
        with jax.enable_x64(True):
            return Tape(routine, tree)
    except NotOnTape:
        return None
