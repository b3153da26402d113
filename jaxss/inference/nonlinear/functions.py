"""A user's function as a pytree: its operations are static, and every value that it closes over is a leaf.

`jax.jit` tells functions apart by identity, so a lambda written afresh would compile again, and a traced value that it
closes over would be hidden from `jax.grad` and `jax.vmap`. Tracing the function once, and comparing what it does,
cures both.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxss._compile.batching import evaluate
from jaxss._compile.jaxprs import operations_of
from jaxss._support.algebra import matmul
from jaxss._support.records import record, static

_SMALL_PRODUCT = 225


def _has_custom_rule(jaxpr: Any) -> bool:
    return any(
        e.primitive.name.startswith("custom_") or any(map(_has_custom_rule, core.jaxprs_in_params(e.params)))
        for e in jaxpr.eqns
    )


def _derivative(jaxpr: Any, count: int) -> Any:
    """The jaxpr of the gradient by the last `count` arguments, if a custom rule has a part in it.

    Such a rule may read values that the function itself does not, and the filters' Jacobians come from it.
    """

    def gradient(*arrays: Array) -> Any:
        value, pull = jax.vjp(lambda *last: evaluate(jaxpr, *arrays[:-count], *last)[0], *arrays[-count:])
        return [slope for slope in pull(value) if slope.dtype != jax.dtypes.float0]

    if not _has_custom_rule(jaxpr):
        return None
    try:
        return jax.make_jaxpr(gradient)(*(variable.aval for variable in jaxpr.invars))
    except Exception:  # The unscented and particle filters need no derivative, and the others will raise it again.
        return None


def _multiplied_out(a: Array, b: Array) -> Array:
    found = matmul(a.reshape(-1, a.shape[-1]), b.reshape(len(b), -1))
    return found.reshape(a.shape[:-1] + b.shape[1:])


def _without_small_products(jaxpr: Any) -> Any:
    """The same with multiply-and-sum for each small ``a @ b``, which would keep a loop from being one kernel."""

    def rewritten(equation: Any) -> Any:
        if equation.primitive.name != "dot_general":
            return equation
        a, b, out = (variable.aval for variable in (*equation.invars, *equation.outvars))
        plain = equation.params["dimension_numbers"] == (((a.ndim - 1,), (0,)), ((), ()))
        if not (plain and a.dtype == b.dtype == out.dtype and 0 < out.size * b.shape[0] <= _SMALL_PRODUCT):
            return equation
        call = jax.make_jaxpr(lambda a, b: jax.jit(_multiplied_out)(a, b))(a, b).eqns[0]
        return equation.replace(primitive=call.primitive, params=call.params)

    return jaxpr.replace(eqns=[rewritten(equation) for equation in jaxpr.eqns])


def _without_numbers(closed: Any) -> tuple[Any, list[Any]]:
    """A jaxpr whose first arguments are the arrays and real numbers that `closed` holds, and their values."""
    jaxpr, numbers, variables = closed.jaxpr, [], []

    def lifted(atom: Any, is_exponent: bool) -> Any:
        dtype = atom.aval.dtype if hasattr(atom, "val") else None
        if dtype is None or is_exponent or not jnp.issubdtype(dtype, jnp.floating):
            return atom
        numbers.append(np.array(atom.val, dtype))
        variables.append(jax.make_jaxpr(lambda _: ())(atom.aval).jaxpr.invars[0])
        return variables[-1]

    equations = [  # A known power is much faster than an unknown one.
        e.replace(invars=[lifted(atom, e.primitive.name == "pow" and i == 1) for i, atom in enumerate(e.invars)])
        for e in jaxpr.eqns
    ]
    arguments = [*variables, *jaxpr.constvars, *jaxpr.invars]
    blank = jax.make_jaxpr(lambda *_: jnp.zeros(()))(*(variable.aval for variable in arguments)).jaxpr
    arrays = [array if isinstance(array, jax.Array) else np.array(array) for array in closed.consts]
    return blank.replace(
        invars=arguments, outvars=jaxpr.outvars, eqns=equations, effects=jaxpr.effects
    ), numbers + arrays


class _Code:
    """A traced function, equal to any other that performs the same operations on the same arguments."""

    def __init__(self, name: str, jaxpr: Any, arguments: Any, source: Any) -> None:
        self.name, self.jaxpr, self.arguments = name, _without_small_products(jaxpr), arguments
        self.result, self.inputs = jaxpr.outvars[0].aval, [v.aval for v in jaxpr.invars[-arguments.num_leaves :]]
        self._key = name, arguments, operations_of((jaxpr, _derivative(jaxpr, arguments.num_leaves)), source)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Code) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"<{self.name}>"


@record
class Function:
    """A callable pytree, which takes arguments of the shapes that it was traced with."""

    closure: list[Any]
    code: _Code = static()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.code.result.shape

    def takes(self, *arguments: Any) -> bool:
        leaves, tree = jax.tree.flatten(arguments)
        return tree == self.code.arguments and [np.shape(a) for a in leaves] == [a.shape for a in self.code.inputs]

    def __call__(self, *arguments: Any) -> Array:
        if not self.takes(*arguments):
            raise ValueError(
                f"{self.code.name} was traced for arguments of other shapes or names. To change those of the state, "
                "params or a row of inputs, pass the function again too."
            )
        leaves = (jnp.asarray(a, b.dtype) for a, b in zip(jax.tree.leaves(arguments), self.code.inputs, strict=True))
        return jnp.asarray(evaluate(self.code.jaxpr, *self.closure, *leaves)[0])


def traced(name: str, function: Callable[..., Any], signature: str, *arguments: Any, rank: int = 1) -> Function:
    """`function` as a `Function`, whose result has at least `rank` axes, 0 or 1, and the type of its first argument.

    Only the shapes and types of the `arguments` are used.
    """
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arguments)
    types = [leaf.dtype for leaf in jax.tree.leaves(shapes)]
    if isinstance(function, Function) and function.takes(*shapes) and types == [a.dtype for a in function.code.inputs]:
        return function
    if not callable(function):
        raise TypeError(f"{name} must be a function of {signature}, got {type(function).__name__}")

    def call(*given: Any) -> Array:
        try:
            result = function(*given)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"{name} is traced by JAX, so it cannot hand its arguments to NumPy, `math` or Python's `if`. "
                "Use jax.numpy, and jnp.where for a choice."
            ) from error
        except TypeError as error:
            if error.__traceback__ is not None and error.__traceback__.tb_next is None:  # It was never entered.
                raise TypeError(f"{name} must be a function of {signature}: {error}") from None
            raise
        if result is None or isinstance(result, dict):
            raise TypeError(f"{name} must return an array, got {type(result).__name__}")
        result = jnp.asarray(result, given[0].dtype)
        return result.reshape(1) if result.ndim < rank else result

    jaxpr, closure = _without_numbers(jax.make_jaxpr(call)(*shapes))
    return Function(closure, _Code(name, jaxpr, jax.tree.structure(arguments), function))
