"""Functions that have an equal in NumPy, which the interpreter runs in their place.

It is for one that solves or iterates, which a tape cannot hold. Its JAX form is traced only when it is compiled or
transformed, so a fit that compiles nothing does not pay for that.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import ad, batching, mlir

PRIMITIVE = core.Primitive("jaxss_plain_form")
PRIMITIVE.multiple_results = True

Arrays = Callable[..., list[Any]]


def with_plain_form(plain: Arrays) -> Callable[[Arrays], Arrays]:
    """Decorate a JAX function of arrays of one float type. Both it and `plain` return a list of arrays."""

    def decorate(function: Arrays) -> Arrays:
        @functools.wraps(function)
        def call(*arrays: Any) -> list[Any]:
            return PRIMITIVE.bind(*map(jax.numpy.asarray, arrays), function=function, plain=plain)

        return call

    return decorate


def _shapes(*arrays: Any, function: Arrays, plain: Arrays) -> list[Any]:
    found = plain(*(np.zeros(array.shape) for array in arrays))
    return [arrays[0].update(shape=np.shape(result), weak_type=False) for result in found]


def _derivative(primals: Any, tangents: Any, *, function: Arrays, plain: Arrays) -> Any:
    return jax.jvp(function, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(arrays: Any, axes: Any, *, function: Arrays, plain: Arrays) -> Any:
    found = jax.vmap(function, tuple(axes))(*arrays)
    return found, [0] * len(found)


def _in_jax(*arrays: Any, function: Arrays, plain: Arrays) -> list[Any]:
    return function(*arrays)


PRIMITIVE.def_impl(_in_jax)
PRIMITIVE.def_abstract_eval(_shapes)
ad.primitive_jvps[PRIMITIVE] = _derivative
batching.primitive_batchers[PRIMITIVE] = _batched
mlir.register_lowering(PRIMITIVE, mlir.lower_fun(_in_jax, multiple_results=True))
