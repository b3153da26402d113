"""Running a traced function in NumPy, so that nothing is compiled.

What is particular to a model, such as its matrices and its start values, is a few hundred small operations. NumPy runs
those in a millisecond, and compiling them takes a hundred times as long. A primitive that has no rule in NumPy is left
to JAX, which compiles that one operation.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxss._compile import plain_forms
from jaxss._compile.numpy_rules import RULES

_USUAL_TURNS = 10
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "checkpoint": "jaxpr",
}


class Operation(NamedTuple):
    """One step of a `Routine`, which reads and writes numbered slots. With `several` results it returns a list."""

    function: Callable[..., Any]
    reads: tuple[int, ...]
    writes: tuple[int, ...]
    several: bool
    seconds: float = 0.0


def execute(operations: Iterable[Operation], slots: list[Any]) -> None:
    """Run `operations` on the values in `slots`. As in JAX, invalid arithmetic gives NaN without a word."""
    with np.errstate(all="ignore"):
        for function, reads, writes, several, _ in operations:
            found = function(*[slots[i] for i in reads])
            if several:
                for i, value in zip(writes, found, strict=True):
                    slots[i] = value
            else:
                slots[writes[0]] = found


def _is_plain(dtype: Any) -> bool:
    return not jax.dtypes.issubdtype(dtype, jax.dtypes.extended)


def _concrete(value: Any, aval: Any) -> Any:
    return np.asarray(value, aval.dtype) if _is_plain(aval.dtype) else value


class Routine:
    """A jaxpr as one flat list of NumPy operations, without those that are constant or unused.

    Attributes:
        slots: the value of each slot that is constant, and None for the others.
        avals: the shape and the type of the value in each slot.
        operations: in the order in which they run.
        inputs, outputs: their slots.
        seconds: roughly how long it takes. That is infinite if it leaves any operation to JAX.
    """

    def __init__(self, closed: Any) -> None:
        self.slots: list[Any] = []
        self.operations: list[Operation] = []
        self.avals: list[Any] = []
        self.inputs = [self._slot(var) for var in closed.jaxpr.invars]
        self.outputs = self._inline(closed, self.inputs)
        needed, kept = set(self.outputs), []
        for operation in reversed(self.operations):
            if not operation.writes or needed.intersection(operation.writes):
                needed.update(operation.reads)
                kept.append(operation)
        self.operations = kept[::-1]
        self.seconds = sum(operation.seconds for operation in kept)
        self.slots = [value if i in needed else None for i, value in enumerate(self.slots)]

    def __call__(self, *arrays: Any) -> list[Any]:
        slots = self.slots.copy()
        slots[: len(arrays)] = arrays
        execute(self.operations, slots)
        return [slots[i] for i in self.outputs]

    def reached_from(self, count: int) -> set[int]:
        """The slots that depend on the first `count` inputs."""
        reached = set(self.inputs[:count])
        for operation in self.operations:
            if reached.intersection(operation.reads):
                reached.update(operation.writes)
        return reached

    def _slot(self, var: Any, value: Any = None) -> int:
        self.slots.append(None if value is None else _concrete(value, var.aval))
        self.avals.append(var.aval)
        return len(self.slots) - 1

    def _inline(self, callee: Any, arguments: Sequence[int]) -> list[int]:
        """Add the equations of a jaxpr, whose constants are its own or else the first `arguments`."""
        jaxpr, constants = getattr(callee, "jaxpr", callee), getattr(callee, "consts", ())
        if len(arguments) > len(jaxpr.invars):  # From JAX 0.12 on, it still holds the constants that were passed.
            constants = ()
        own = [self._slot(var, value) for value, var in zip(constants, jaxpr.constvars, strict=False)]
        places = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*own, *arguments], strict=True))

        def place(var: Any) -> int:
            return self._slot(var, var.val) if isinstance(var, core.Literal) else places[var]

        for equation in jaxpr.eqns:
            places.update(zip(equation.outvars, self._add(equation, list(map(place, equation.invars))), strict=True))
        return list(map(place, jaxpr.outvars))

    def _add(self, equation: Any, reads: list[int]) -> Sequence[int]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self._inline(params[_CALLS[name]], reads)
        if name == "jaxss_call":
            return self._inline(params["program"].jaxpr, reads)
        writes = tuple(map(self._slot, equation.outvars))
        function = _function_of(equation)
        seconds = getattr(function, "seconds", 2e-6) + 1e-9 * sum(self.avals[i].size for i in writes)
        operation = Operation(function, tuple(reads), writes, equation.primitive.multiple_results, seconds)
        if writes and all(self.slots[i] is not None for i in reads):
            execute([operation], self.slots)
        else:
            self.operations.append(operation)
        return writes


def _taking(seconds: float, function: Any) -> Callable[..., Any]:
    function.seconds = seconds
    return function


def _function_of(equation: Any) -> Callable[..., Any]:
    primitive, params, avals = equation.primitive, equation.params, [var.aval for var in equation.outvars]
    if primitive is plain_forms.PRIMITIVE:
        return params["plain"]
    if primitive.name in _CONTROL:
        return _CONTROL[primitive.name](**params)
    if primitive.name in RULES and all(_is_plain(var.aval.dtype) for var in (*equation.invars, *equation.outvars)):
        try:
            return RULES[primitive.name](**params)
        except TypeError:  # In this version of JAX it has other parameters.
            pass

    def by_jax(*arrays: Any) -> Any:
        found = primitive.bind(*(np.asarray(a) if _is_plain(a.dtype) else a for a in arrays), **params)
        return list(map(_concrete, found, avals)) if primitive.multiple_results else _concrete(found, avals[0])

    return _taking(math.inf, by_jax)


def _scan(jaxpr: Any, length: int, reverse: bool, **layout: Any) -> Callable[..., Any]:
    if "ft_in" in layout:  # From JAX 0.12 on, the arguments come as a tree of constants, carry and rows.
        num_consts, num_carry = (len(list(part)) for part in list(layout["ft_in"].unpack())[:2])
    else:
        num_consts, num_carry = layout["num_consts"], layout["num_carry"]
    body, order = Routine(jaxpr), slice(None, None, -1 if reverse else 1)
    empty = [np.zeros((0, *aval.shape), aval.dtype) for aval in jaxpr.out_avals[num_carry:]] if not length else []

    def rule(*arrays: Any) -> list[Any]:
        constants, carry, rows = arrays[:num_consts], arrays[num_consts : num_consts + num_carry], []
        for i in range(length)[order]:
            found = body(*constants, *carry, *(array[i] for array in arrays[num_consts + num_carry :]))
            carry = tuple(found[:num_carry])
            rows.append(found[num_carry:])
        return [*carry, *map(np.stack, zip(*rows[order], strict=True)), *empty]

    return _taking(length * (body.seconds + 4e-6) if length else 0, rule)


def _while(cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int) -> Callable[..., Any]:
    test, body, split = Routine(cond_jaxpr), Routine(body_jaxpr), cond_nconsts + body_nconsts

    def rule(*arrays: Any) -> list[Any]:
        carry = list(arrays[split:])
        while (going := test(*arrays[:cond_nconsts], *carry)[0]).any():
            found = body(*arrays[cond_nconsts:split], *carry)
            # Under vmap, the lanes that have finished keep their values.
            carry = [np.where(going.T, new.T, old.T).T for new, old in zip(found, carry, strict=True)]
        return carry

    return _taking(_USUAL_TURNS * (test.seconds + body.seconds), rule)


def _cond(branches: Sequence[Any], **_: Any) -> Callable[..., Any]:
    routines = list(map(Routine, branches))
    return _taking(max(routine.seconds for routine in routines), lambda index, *arrays: routines[int(index)](*arrays))


def _linear_solve(const_lengths: Any, jaxprs: Any) -> Callable[..., Any]:
    solve, first = Routine(jaxprs.solve), const_lengths.matvec + const_lengths.vecmat
    stop = first + const_lengths.solve
    return _taking(solve.seconds, lambda *arrays: solve(*arrays[first:stop], *arrays[sum(const_lengths) :]))


_CONTROL: dict[str, Any] = {"scan": _scan, "while": _while, "cond": _cond, "custom_linear_solve": _linear_solve}


def signature(arguments: Any) -> tuple[list[np.ndarray], Hashable]:
    """The leaves of `arguments` as NumPy arrays, and what is the same for all arguments that share a trace."""
    leaves, tree = jax.tree.flatten(arguments)
    arrays = list(map(np.asarray, leaves))
    return arrays, (tree, tuple((array.shape, array.dtype) for array in arrays))


@functools.lru_cache(maxsize=256)
def traced(function: Callable[..., Any], shapes: Any, static: tuple[tuple[str, Any], ...]) -> tuple[Routine, Any]:
    """`function` in float64 as a `Routine`, for arguments of this `signature`; and the structure of its result."""
    tree, leaves = shapes

    def flat(*arrays: Any) -> Any:
        return function(*tree.unflatten(arrays), **dict(static))

    with jax.enable_x64(True):
        closed, result = jax.make_jaxpr(flat, return_shape=True)(*(jax.ShapeDtypeStruct(*leaf) for leaf in leaves))
        return Routine(closed), jax.tree.structure(result)


def routine_of(function: Callable[..., Any], *arguments: Any, **static: Any) -> Routine:
    """The `Routine` by which `interpret` runs this call."""
    return traced(function, signature(arguments)[1], tuple(static.items()))[0]


def interpret(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """``function(*arguments, **static)`` in float64, with NumPy arrays for results. It is traced only once."""
    arrays, shapes = signature(arguments)
    routine, tree = traced(function, shapes, tuple(static.items()))
    with jax.enable_x64(True):
        return tree.unflatten(map(np.asarray, routine(*arrays)))
