"""Derivatives that JAX would not give by itself: a fast one of a sum over a scan, and a refusal.

JAX's own derivative of a loop stores every intermediate value, and cannot be compiled as one kernel. In `scan_total`
only the carry is stored, and a second kernel runs backward and works each step out again.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxss._compile.batching import evaluate, staged
from jaxss._compile.kernel import one_kernel
from jaxss._support.promotion import custom_jvp

Arrays = list[Array]


def scan_total(step: Callable[[Any, Any], tuple[Any, Array]], start: Any, xs: Any) -> Array:
    """The sum of the scalars that ``lax.scan(step, start, xs)`` gives; or -inf, with a zero gradient, if not finite."""
    first = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[1:], array.dtype), xs)
    jaxpr, arrays, _ = staged(step, start, first)

    def flat_step(shared: Arrays, carry: Arrays, x: Arrays) -> tuple[Arrays, Array]:
        *carry, term = evaluate(jaxpr, *shared, *carry, *x)
        return carry, term

    return _total(flat_step, arrays[: len(jaxpr.constvars)], jax.tree.leaves(start), jax.tree.leaves(xs))


def _or_impossible(total: Array) -> Array:
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _total(step: Callable[..., Any], shared: Arrays, start: Arrays, xs: Arrays) -> Array:
    return _or_impossible(one_kernel(lambda: lax.scan(functools.partial(step, shared), start, xs)[1]).sum())


def _moving(tangents: Arrays) -> dict[int, Array]:
    return {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero) and t.dtype != jax.dtypes.float0}


def _derivative(step: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A forward-mode rule that is an inner product with the gradient: JAX transposes and differentiates it."""
    (shared, start, xs), moving = primals, [_moving(part) for part in tangents]

    def forward(carry: Arrays, x: Arrays) -> Any:
        following, term = step(shared, carry, x)
        return following, (carry, term)

    carries, terms = one_kernel(lambda: lax.scan(forward, start, xs)[1])

    def backward(later: Any, now: Any) -> Any:
        (of_shared, of_carry), (carry, x) = later, now

        def moved(some_shared: Any, carry: Arrays, some_x: Any) -> Any:
            whole = [
                [some.get(i, a) for i, a in enumerate(rest)] for some, rest in ((some_shared, shared), (some_x, x))
            ]
            return step(whole[0], carry, whole[1])

        pull = jax.vjp(moved, {i: shared[i] for i in moving[0]}, carry, {i: x[i] for i in moving[2]})[1]
        more, of_carry, of_x = pull((of_carry, jnp.ones((), terms.dtype)))
        return (jax.tree.map(jnp.add, of_shared, more), of_carry), of_x

    last = jax.tree.map(jnp.zeros_like, ({i: shared[i] for i in moving[0]}, start))
    (of_shared, of_start), of_xs = one_kernel(lambda: lax.scan(backward, last, (carries, xs), reverse=True))
    total = terms.sum()
    change = jnp.zeros_like(total)
    for gradients, part in zip((of_shared, of_start, of_xs), moving, strict=True):
        for i, tangent in part.items():
            change += (jnp.where(jnp.isfinite(total), gradients[i], 0) * tangent).sum().astype(total.dtype)
    return _or_impossible(total), change


_total.defjvp(_derivative, symbolic_zeros=True)


def _refuse(_cotangent: Any, _tangent: Any, *, message: str) -> Any:
    raise TypeError(message)


def _poison(tangent: Array, *, message: str) -> Array:
    return tangent * jnp.nan


_refusal = core.Primitive("jaxss_refusal")
_refusal.def_impl(_poison)
_refusal.def_abstract_eval(lambda tangent, *, message: tangent)
ad.deflinear2(_refusal, _refuse)
batching.defvectorized(_refusal)
mlir.register_lowering(_refusal, mlir.lower_fun(_poison, multiple_results=False))


def without_derivative(value: Array, cause: Array, message: str) -> Array:
    """`value`, which depends on `cause` in a way that has no derivative. Other results of the caller keep theirs.

    Reverse mode raises `message` if the value is used. Forward mode cannot know whether it is, and so gives NaN.
    """

    @custom_jvp
    def guarded(value: Array, _cause: Array) -> Array:
        return value

    @guarded.defjvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        return guarded(*primals), jnp.broadcast_to(_refusal.bind(tangents[1].sum(), message=message), primals[0].shape)

    return guarded(value, cause)
