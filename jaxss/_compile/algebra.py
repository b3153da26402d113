"""Matrix algebra that loops, and so depends on how a CPU compiles and batches loops."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows, diagonal, is_small, product, safe_divide, safe_sqrt


def map_rows(tall: Array, matrix: Array) -> Array:
    """``tall @ matrix`` for many short rows, where waking a library's threads would cost more than the product."""
    if not is_small(len(matrix)):
        return product(tall, matrix)
    return one_kernel(lambda: lax.map(lambda row: combine_rows(row, matrix), tall))


def matrix_by_matrix(function: Callable[..., Any], *stacks: Array) -> Any:
    """`function` over the first axis of `stacks`, for one that calls LAPACK.

    On JAX 0.10, two large batched LAPACK calls at once can deadlock a CPU's thread pool, whether they belong to one
    program or to two threads.
    """
    return jax.vmap(functools.partial(one_at_a_time, function) if len(stacks[0]) > 1 else function)(*stacks)


def psd_root(cov: Array) -> Array:
    """A lower-triangular L with ``L @ L.T == cov``, for a covariance that may be singular.

    This is Cholesky's method, with a zero column wherever the pivot is zero up to rounding. It is NaN if a
    pivot is clearly negative.
    """
    size, eps = len(cov), jnp.finfo(cov.dtype).eps

    def eliminate(rest: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
        k, variance = at
        row = jnp.where(np.arange(size) >= k, rest[k], 0)
        column = safe_divide(row, safe_sqrt(row[k]), row[k] > 4 * size * eps * variance)
        column = jnp.where(row[k] >= -(eps**0.25) * jnp.abs(variance), column, jnp.nan)
        return rest - column[:, None] * column, column

    return one_kernel(lambda cov: lax.scan(eliminate, cov, (jnp.arange(size), diagonal(cov)))[1], cov).T


def covariance_root(cov: Array) -> Array:
    """`psd_root` of a user's covariance, in which a row that should be zero may hold rounding errors.

    Such rows count as zero only if they make `cov` indefinite, since they may also be of a state in tiny units.
    """
    if len(cov) == 1:
        return psd_root(cov)
    size, sound = jnp.abs(diagonal(cov)), jnp.isfinite(psd_root(lax.stop_gradient(cov))).all()
    kept = sound | ~(size <= jnp.finfo(cov.dtype).eps ** 0.75 * size.max())
    return psd_root(jnp.where(kept[:, None] & kept, cov, 0))
