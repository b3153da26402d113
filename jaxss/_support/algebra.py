"""Matrix algebra for use inside loops, where a library call costs more than a small product."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

REDUCTION_LIMIT = 4096
"""XLA hands a reduction of this many elements to a library."""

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


def combine_rows(weights: Array, matrix: Array) -> Array:
    """``weights @ matrix`` for a vector of weights."""
    return matmul(weights[None], matrix)[0]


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


def all_finite(*trees: Any) -> Array:
    """Whether no leaf holds NaN or infinity."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(trees)]).all()
