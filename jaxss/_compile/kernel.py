"""Compiling a whole loop as one CPU kernel.

XLA's CPU runtime dispatches each operation of each step separately, which costs more than the arithmetic
of a small filter. The undocumented ``xla_cpu_small_call`` attribute has a call compiled as one function
instead. That compiler path cannot emit what XLA hands to libraries (matrix products, large reductions,
LAPACK) or splits between threads, so only loops made of small, known operations are tagged. All others, all
derivatives and all other platforms get the plain loop. ``JAXSS_ONE_KERNEL=0`` turns tagging off.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core

from jaxss._compile.batching import call, evaluate, staged
from jaxss._support.algebra import REDUCTION_LIMIT

_SPLIT_LIMIT = 2**14  # XLA splits an operation between threads from about four times this many elements.
TRIED_VERSIONS = ("0.10.2", "0.12.1")
_KNOWN_OPERATIONS = frozenset(
    """abs add add_any and argmax argmin bitcast_convert_type broadcast_in_dim clamp concatenate cond
    convert_element_type copy cos custom_jvp_call div dynamic_slice dynamic_update_slice eq erfc exp expm1 floor
    gather ge gt integer_pow iota is_finite jit le log log1p lt max min mul ne neg not or pad pow random_bits
    random_fold_in random_wrap rem reshape rev rsqrt scan select_n shift_right_logical sign slice split sqrt square
    squeeze stack stop_gradient sub tanh transpose unstack while xor acos asin atan atan2 cosh erf floor logistic
    sin sinh tan""".split()  # noqa: SIM905
)
_CONTAINERS = frozenset(["scan", "while", "jit", "custom_jvp_call"])
_REDUCTIONS = frozenset(["reduce_sum", "reduce_max", "reduce_min", "reduce_and", "reduce_or"])


def _fits(jaxpr: Any) -> bool:
    return all(map(_equation_fits, jaxpr.eqns))


def _equation_fits(equation: Any) -> bool:
    name, shapes = equation.primitive.name, [variable.aval.shape for variable in equation.invars]
    if name in _REDUCTIONS or (name == "dot_general" and all(len(shape) <= 1 for shape in shapes)):
        return math.prod(shapes[0]) < REDUCTION_LIMIT
    if name == "jaxss_call":
        return _fits(equation.params["program"].jaxpr)
    if name == "dynamic_update_slice":  # It works in place, as when `lax.scan` stacks its results.
        return math.prod(shapes[1]) < _SPLIT_LIMIT
    if name == "scatter":  # XLA turns a single index into a slice.
        return len(shapes[1]) == 1 and math.prod(shapes[0]) < _SPLIT_LIMIT
    # A large array of zeros is the buffer that a loop fills.
    is_buffer = name == "broadcast_in_dim" and not shapes[0]
    small = is_buffer or name in _CONTAINERS or all(out.aval.size < _SPLIT_LIMIT for out in equation.outvars)
    return small and name in _KNOWN_OPERATIONS and all(map(_fits, core.jaxprs_in_params(equation.params)))


def _tagged(jaxpr: Any, *arrays: Any, skipped: int = 0) -> Any:
    """JAX 0.10 aborts the process if XLA simplifies an argument of a tagged call away.

    So an extra result reads every argument, and barriers keep that result alive and hide which are constants.
    The last so many are `skipped`, since reading an array that a loop overwrites would have it copied.
    """
    from jax.experimental.xla_metadata import set_xla_metadata  # Here, so that the trial catches its removal.

    def witnessed(*given: Any) -> Any:
        read = given[: len(given) - skipped]
        corners = [lax.slice(a, (0,) * a.ndim, (1,) * a.ndim).reshape(1).astype(np.float32) for a in read]
        rest = iter(given)
        full = [next(rest) if a.size else np.zeros(a.shape, a.dtype) for a in arrays]
        return evaluate(jaxpr, *full), sum(corners, np.zeros(1, np.float32))

    out, witness = jax.jit(witnessed)(*lax.optimization_barrier([a for a in arrays if a.size]))
    witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier((out, witness))[0]


@functools.cache
def _passes_trial() -> bool:
    """Whether this JAX compiles a loop at the size limit, and gets it right."""

    def loop(matrix: Any) -> Any:
        return lax.scan(lambda x, _: (x + (x * x[0]).sum(1), x[0]), matrix, length=3)

    side = math.isqrt(REDUCTION_LIMIT - 1)
    matrix = np.eye(side, dtype=np.float32)
    jaxpr = staged(loop, matrix)[0]
    try:
        with jax.ensure_compile_time_eval(), jax.default_device(jax.local_devices(backend="cpu")[0]):
            got, expected = jax.jit(functools.partial(_tagged, jaxpr))(matrix), jax.jit(loop)(matrix)
            return all(np.allclose(a, b) for a, b in zip(got, expected, strict=True))
    except Exception:  # However an unfamiliar version fails, the plain loop is the answer.
        return False


def enabled() -> bool:
    """Whether loops are tagged at all. Read when a function is traced."""
    if os.environ.get("JAXSS_ONE_KERNEL") == "0":
        return False
    return jax.__version__ in TRIED_VERSIONS or _passes_trial()


def one_kernel(loop: Callable[..., Any], *args: Any) -> Any:
    """``loop(*args)``, as one kernel where that is safe. It composes with every JAX transformation."""
    if not enabled():
        return loop(*args)
    jaxpr, arrays, tree = staged(loop, *args)
    return tree.unflatten(call(jaxpr, arrays, _tagged) if _fits(jaxpr) else evaluate(jaxpr, *arrays))


_IN_PLACE = functools.partial(_tagged, skipped=1)


def one_kernel_in_place(loop: Callable[[Any], Any], space: Any) -> Any:
    """`one_kernel` of a loop that overwrites part of the large array `space`, and returns it among its results."""
    if not enabled():
        return loop(space)
    jaxpr, arrays, tree = staged(loop, space)
    return tree.unflatten(call(jaxpr, arrays, _IN_PLACE) if _fits(jaxpr) else evaluate(jaxpr, *arrays))
