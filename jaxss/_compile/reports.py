"""Compiling for few uses. A report runs a program once or twice, so compiling it costs far more than running it.

Without LLVM's optimiser and XLA's newer code generator, a filter compiles about five times sooner on a CPU and runs
about three times slower. Long series and loops over posterior draws get the optimised program, and so does a
program that has lost as much time in running as optimising it would cost.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax

from jaxss._compile.kernel import TRIED_VERSIONS
from jaxss._compile.options import lean_options

_SMALL_WORK = 3_000_000
_WORTH_OPTIMISING = 30_000_000


@functools.cache
def _unoptimised_options() -> dict[str, Any]:
    """None that this version of XLA does not know."""
    if jax.default_backend() != "cpu":
        return {}
    options = lean_options() | {"xla_backend_optimization_level": 0}
    try:
        if jax.__version__ not in TRIED_VERSIONS:
            jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@functools.cache
def compiled(function: Callable[..., Any], unoptimised: bool, *static: str) -> Any:
    """`jax.jit` of `function`, with the arguments named `static`."""
    return jax.jit(function, static_argnames=static, compiler_options=_unoptimised_options() if unoptimised else None)


@functools.lru_cache(maxsize=256)
def _runs(_use: Hashable, _work: int) -> Iterator[int]:
    return itertools.count(1)


def is_small(y: Any, states: int, use: Hashable = None) -> bool:
    """Whether filtering `y` with so many states takes so little time that an unoptimised program is the better one.

    Runs for the same `use` add up.
    """
    work = jax.tree.leaves(y)[0].size * (states**2 + 50)
    return work <= _SMALL_WORK and (use is None or next(_runs(use, work)) * work <= _WORTH_OPTIMISING)
