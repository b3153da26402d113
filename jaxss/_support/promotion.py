"""The code of jaxss relies on NumPy's broadcasting and JAX's usual promotion of types, which a user may have forbidden.

So they are switched on wherever that code is entered: in a public call, or in a rule for a derivative, which JAX
calls later, under the user's settings.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

Function = TypeVar("Function", bound=Callable[..., Any])


def usual_promotion(function: Function) -> Function:
    """`function`, run with JAX's default rules for ranks and types."""

    @functools.wraps(function)
    def wrapped(*args: Any, **options: Any) -> Any:
        if jax.numpy_rank_promotion.value == "allow" and jax.numpy_dtype_promotion.value == "standard":
            return function(*args, **options)
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **options)

    return cast(Function, wrapped)


def custom_jvp(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.custom_jvp`, whose rule has the `usual_promotion`."""
    made: Any = jax.custom_jvp(function, **options)
    define = made.defjvp
    made.defjvp = lambda rule, **flags: define(usual_promotion(rule), **flags)
    return made
