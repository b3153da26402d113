"""Compiling sooner on JAX 0.10, whose older code generator takes a quarter less time and gives loops as fast.

Later versions have dropped that generator, and get a plain `jax.jit`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxss._compile.kernel import TRIED_VERSIONS

_LEVEL = "xla_backend_optimization_level"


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


@functools.cache
def compiler_options(effort: str) -> dict[str, Any]:
    """The options for a `CachedProgram` of this `effort`, or none if this version of XLA does not know them.

    Without LLVM's optimiser, a filter compiles about five times sooner on a CPU, and runs about three times slower.
    """
    if jax.default_backend() != "cpu" or effort == "full":
        return {}
    own: Any = {"brief": {_LEVEL: 0}, "light": {_LEVEL: 1, "xla_cpu_prefer_vector_width": 512}, "loops": {}}[effort]
    try:
        if jax.__version__ not in TRIED_VERSIONS:
            jax.jit(lambda: 0).lower().compile(own)
    except jax.errors.JaxRuntimeError:
        return lean_options()
    return lean_options() | own
