"""Functions whose derivative is written apart from their value."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero


def _of_moving(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Callable[..., Any], list, list]:
    """`function` of only the leaves that have a tangent, those leaves, and their tangents."""
    leaves, tree = jax.tree.flatten(primals)
    moving = {i: t for i, t in enumerate(jax.tree.leaves(tangents)) if not isinstance(t, SymbolicZero)}

    def restricted(*values: Array) -> Any:
        given = dict(zip(moving, values, strict=True))
        return function(*tree.unflatten([given.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return restricted, [leaves[i] for i in moving], list(moving.values())


def with_derivative_of(function: Callable[..., Any], equal: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, differentiated as `equal`, which has the same value. Neither may close over a tracer."""
    wrapped = jax.custom_jvp(lambda *given: function(*given))

    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        return wrapped(*primals), jax.jvp(*_of_moving(equal, primals, tangents))[1]

    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped(*args)


def with_surrogate(function: Callable[..., tuple[Array, Callable[[], Any]]], *args: Any) -> Array:
    """A vector whose first entry is a log-likelihood and whose others are constants.

    `function` returns that vector and a maker of a surrogate: a function of `args` with the same gradient at this
    point. The rule is an inner product with that gradient, which is zero if the log-likelihood is -inf.
    """
    wrapped = jax.custom_jvp(lambda *given: function(*given)[0])

    def derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
        value, make_surrogate = function(*primals)
        surrogate, leaves, changes = _of_moving(make_surrogate(), primals, tangents)
        gradients = jax.grad(lambda leaves: surrogate(*leaves))(leaves)
        terms = ((jnp.where(value[0] > -jnp.inf, g, 0) * t).sum() for g, t in zip(gradients, changes, strict=True))
        return value, jnp.pad(sum(terms, jnp.zeros(1, value.dtype)), (0, len(value) - 1))

    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped(*args)


@jax.custom_batching.custom_vmap
def in_every_lane(condition: Array) -> Array:
    """`condition`, or under `vmap` whether it holds for the whole batch, so that a `cond` runs only one branch."""
    return condition


@in_every_lane.def_vmap
def _for_batch(_size: int, _batched: Any, condition: Array) -> tuple[Array, bool]:
    return in_every_lane(condition.all()), False


def shortcut(applies: Array, fast: Callable[..., Any], general: Callable[..., Any], *args: Any) -> Any:
    """``fast(*args)`` if it `applies`, else ``general(*args)``, which also serves nearby points and so derivatives."""
    return with_derivative_of(
        lambda applies, *given: lax.cond(in_every_lane(applies), fast, general, *given),
        lambda _, *given: general(*given),
        applies,
        *args,
    )
