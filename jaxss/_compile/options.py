"""Compiling sooner on JAX 0.10, whose older code generator takes a quarter less time and gives loops as fast.

Later versions have dropped that generator, and get a plain `jax.jit`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax


def lean_options() -> dict[str, Any]:
    """The compiler's options for a program that is made of small loops."""
    return {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}


def lean_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`jax.jit` with the `lean_options`, except inside another transformation, where JAX takes no options."""
    plain = jax.jit(function, **options)
    if not lean_options():
        return plain
    from jax._src.core import trace_state_clean  # Private, but that version no longer changes.

    lean = jax.jit(function, compiler_options=lean_options(), **options)

    @functools.wraps(function)
    def run(*args: Any, **keywords: Any) -> Any:
        return (lean if trace_state_clean() else plain)(*args, **keywords)

    return run
