"""Matrix algebra for use inside loops, where a library call costs more than a small product."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.batching import one_at_a_time
from jaxss._support.kernel import REDUCTION_LIMIT, one_kernel

_UNROLLED = 4


def matmul(a: Array, b: Array) -> Array:
    """``a @ b`` for matrices, written as multiply-and-sum while that is faster."""
    (rows, inner), cols = a.shape, b.shape[1]
    if 0 < inner <= _UNROLLED:
        terms = (a[:, k : k + 1] * b[k : k + 1] for k in range(inner))
        return functools.reduce(operator.add, terms)
    if rows * inner * cols < REDUCTION_LIMIT:
        return (a[:, :, None] * b).sum(1)
    return product(a, b)


def product(*factors: Array) -> Array:
    """The product of (stacks of) matrices at full precision, which accelerators do not use unasked."""
    return functools.reduce(functools.partial(jnp.matmul, precision="highest"), factors)


def is_small(size: int) -> bool:
    """Whether products of square matrices of this size can stay inside a loop that runs as one kernel."""
    return size**3 < REDUCTION_LIMIT


def map_rows(tall: Array, matrix: Array) -> Array:
    """``tall @ matrix`` for many short rows, where waking a library's threads would cost more than the product."""
    if not is_small(len(matrix)):
        return product(tall, matrix)
    return one_kernel(lambda: lax.map(lambda row: combine_rows(row, matrix), tall))


def combine_rows(weights: Array, matrix: Array) -> Array:
    """``weights @ matrix`` for a vector of weights."""
    return matmul(weights[None], matrix)[0]


def matrix_by_matrix(function: Callable[..., Any], *stacks: Array) -> Any:
    """`function` over the first axis of `stacks`, for one that calls LAPACK.

    On JAX 0.10, two large batched LAPACK calls at once can deadlock a CPU's thread pool, whether they belong to one
    program or to two threads.
    """
    return jax.vmap(functools.partial(one_at_a_time, function) if len(stacks[0]) > 1 else function)(*stacks)


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return 0.5 * (matrix + matrix.mT)


def diagonal(matrix: Array) -> Array:
    """The diagonal of a square matrix, by a strided slice where `jnp.diagonal` would gather."""
    size = len(matrix)
    return lax.slice(matrix.reshape(-1), (0,), (size * size,), (size + 1,))


def safe_divide(numerator: Array | float, denominator: Array, usable: Array) -> Array:
    """The quotient where `usable` and 0 elsewhere, with finite derivatives everywhere."""
    return jnp.where(usable, numerator / jnp.where(usable, denominator, 1), 0)


def safe_sqrt(value: Array) -> Array:
    """The square root, taken as 0 with a zero derivative at and below 0."""
    return jnp.where(value <= 0, 0, jnp.sqrt(jnp.where(value <= 0, 1, value)))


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


def all_finite(*trees: Any) -> Array:
    """Whether no leaf holds NaN or infinity."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(trees)]).all()
