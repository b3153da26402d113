"""Functions whose derivative is written apart from their value."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxss._support.promotion import custom_jvp


def _moving(tangents: Any) -> dict[int, Array]:
    """The tangents that are not known to be zero, by the position of their leaf."""
    return {i: tangent for i, tangent in enumerate(jax.tree.leaves(tangents)) if not isinstance(tangent, SymbolicZero)}


def _restricted(function: Callable[..., Any], args: Any, positions: Collection[int]) -> tuple[Callable[..., Any], Any]:
    """`function` of only the leaves of `args` at `positions`, and those leaves, as a dict."""
    leaves, tree = jax.tree.flatten(args)

    def restricted(given: dict[int, Array]) -> Any:
        return function(*jax.tree.unflatten(tree, [given.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return restricted, {i: leaves[i] for i in positions}


def _jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    moving = _moving(tangents)
    restricted, leaves = _restricted(function, primals, moving)
    return jax.jvp(restricted, (leaves,), (moving,))


def with_derivative_of(function: Callable[..., Any], equal: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, with the derivative of `equal`, which has the same value. Neither closes over a tracer."""
    wrapped = custom_jvp(lambda *given: function(*given))
    wrapped.defjvp(
        lambda primals, tangents: (wrapped(*primals), _jvp(equal, primals, tangents)[1]), symbolic_zeros=True
    )
    return wrapped(*args)


def unless_differentiated(function: Callable[..., Any], equal: Callable[..., Any], *args: Any) -> Any:
    """Like `with_derivative_of`, but wherever a derivative is taken `equal` gives the value too."""
    wrapped = custom_jvp(lambda *given: function(*given))
    wrapped.defjvp(functools.partial(_jvp, equal), symbolic_zeros=True)
    return wrapped(*args)


def with_surrogate(function: Callable[..., tuple[Array, Callable[[], Any]]], *args: Any) -> Array:
    """A vector whose first entry is a log-likelihood and whose others are constants.

    `function` returns that vector and a maker of a surrogate: a function of `args` with the same gradient at this
    point. The rule is an inner product with that gradient. Where the log-likelihood is -inf, all derivatives are zero.
    """

    def value_and_gradients(positions: Collection[int], *given: Any) -> tuple[Array, dict[int, Array]]:
        value, make_surrogate = function(*given)
        surrogate, leaves = _restricted(make_surrogate(), given, positions)
        return value, jax.tree.map(lambda g: jnp.where(value[0] > -jnp.inf, g, 0), jax.grad(surrogate)(leaves))

    def gated(positions: Collection[int], *given: Any) -> tuple[Array, dict[int, Array]]:
        """A second reverse pass would multiply the zeros by NaN, so it is stopped at the arguments."""
        possible = function(*lax.stop_gradient(given))[0][0] > -jnp.inf
        given = jax.tree.map(lambda leaf: jnp.where(possible, leaf, lax.stop_gradient(leaf)), given)
        value, gradients = value_and_gradients(positions, *given)
        return jnp.where(possible, value, lax.stop_gradient(value)), gradients

    def derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
        moving = _moving(tangents)
        forms = (functools.partial(form, tuple(moving)) for form in (value_and_gradients, gated))
        value, gradients = unless_differentiated(*forms, *primals)
        change = sum(((gradients[i] * tangent).sum() for i, tangent in moving.items()), jnp.zeros(1, value.dtype))
        return value, jnp.pad(change, (0, len(value) - 1))

    wrapped = custom_jvp(lambda *given: function(*given)[0])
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
    return unless_differentiated(
        lambda applies, *given: lax.cond(in_every_lane(applies), fast, general, *given),
        lambda _, *given: general(*given),
        applies,
        *args,
    )
