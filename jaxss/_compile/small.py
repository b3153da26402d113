"""Algebra on many small matrices at once, with the matrix axes first and any batch axes last.

A LAPACK call inside a loop over time costs far more than the arithmetic of a 3 by 3 matrix. These
routines are unrolled over one matrix axis and use only elementwise operations, so they vectorise along
the trailing batch axes (regimes or dates), which must be equal in number and broadcast.
`algebra.py` is for one matrix at a time.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import REDUCTION_LIMIT

_LONG_BATCH = 100


def kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """``one_kernel`` as a decorator."""
    return functools.wraps(loop)(functools.partial(one_kernel, loop))


def transpose(a: Array) -> Array:
    """Swap the two matrix axes."""
    return jnp.swapaxes(a, 0, 1)


def total(a: Array) -> Array:
    """Sum over the first axis."""
    return functools.reduce(operator.add, [a[j] for j in range(len(a))])


def matmul(a: Array, b: Array) -> Array:
    """``a @ b``."""
    batch = math.prod(jnp.broadcast_shapes(a.shape[2:], b.shape[2:]))
    rows = (REDUCTION_LIMIT - 1) // max(batch * b.shape[0] * b.shape[1], 1)
    if rows == 0 or len(b) == 1 or batch > _LONG_BATCH:
        return functools.reduce(operator.add, [a[:, j, None] * b[None, j] for j in range(len(b))])
    # On a short batch a reduction is faster than the unrolled sum, but a single kernel can hold only small ones.
    return jnp.concatenate([(a[i : i + rows, :, None] * b[None]).sum(1) for i in range(0, len(a), rows)])


def matvec(a: Array, v: Array) -> Array:
    """``a @ v`` for a vector ``v``."""
    return matmul(a, v[:, None])[:, 0]


def sandwich(a: Array, cov: Array) -> Array:
    """``a @ cov @ a.T``."""
    return matmul(matmul(a, cov), transpose(a))


def identity_like(a: Array) -> Array:
    """An identity matrix that broadcasts against the square matrix ``a``."""
    return jnp.eye(len(a), dtype=a.dtype).reshape(a.shape[:2] + (1,) * (a.ndim - 2))


def _inverse_root(pivot: Array) -> Array:
    """``pivot ** -0.5``, and zero for a direction with no variance."""
    empty = pivot <= 0
    return jnp.where(empty, 0, 1 / jnp.sqrt(jnp.where(empty, 1, pivot)))


def whiten(cov: Array, *blocks: Array) -> tuple[Array, ...]:
    """With ``cov = L L'`` and L lower triangular, return ``1 / det L`` and then ``L^-1 b`` for each block.

    A block is a vector or a matrix, told apart by rank. Only the upper triangle of ``cov`` is read.
    """
    rows: list[list[Array]] = [[] for _ in blocks]
    rest = list(blocks)
    inverse_det = jnp.ones((), cov.dtype)
    for _ in range(len(cov)):
        scale = _inverse_root(cov[0, 0])
        column = cov[0, 1:] * scale
        for i, block in enumerate(rest):
            row = block[0] * scale
            rows[i].append(row)
            rest[i] = block[1:] - (column[:, None] if block.ndim == cov.ndim else column) * row[None]
        inverse_det = inverse_det * scale
        cov = cov[1:, 1:] - column[:, None] * column[None]
    return inverse_det, *(jnp.stack(found) for found in rows)


def log_density(residual: Array, cov: Array) -> Array:
    """The log density of N(0, cov) at ``residual``, without the terms in log(2 pi)."""
    squares, inverse_det = jnp.zeros((), cov.dtype), jnp.ones((), cov.dtype)
    for _ in range(len(cov)):
        scale = lax.rsqrt(cov[0, 0])
        column, white = cov[0, 1:] * scale, residual[0] * scale
        squares, inverse_det = squares + white * white, inverse_det * scale
        residual, cov = residual[1:] - column * white, cov[1:, 1:] - column[:, None] * column[None]
    return jnp.log(inverse_det) - 0.5 * squares


def colour(cov: Array, normal: Array) -> Array:
    """Turn a standard normal vector into a draw from N(0, cov), where ``cov`` may be singular."""
    draw = jnp.zeros_like(normal)
    for j in range(len(cov)):
        column = cov[j] * _inverse_root(cov[j, j])
        draw = draw + column * normal[j]
        cov = cov - column[:, None] * column[None]
    return draw


def compress(rows: Array) -> Array:
    """Reduce a least-squares problem ``[design | target]`` to as many rows as it has unknowns.

    The sum of squares changes only by a constant. This is modified Gram-Schmidt; rank loss is allowed.
    """
    kept = []
    for j in range(rows.shape[1] - 1):
        products = total(rows[:, j, None] * rows)
        scale = _inverse_root(products[j])
        kept.append(products * scale)
        keep = (jnp.arange(rows.shape[1]) > j).reshape((-1,) + (1,) * (rows.ndim - 2))
        rows = jnp.where(keep, rows - (rows[:, j] * scale)[:, None] * kept[-1][None], 0)
    return jnp.stack(kept)


def mask_cov(cov: Array, seen: Array) -> Array:
    """Replace the rows and columns of unseen entries with those of the identity."""
    return jnp.where(seen[:, None] & seen[None], cov, identity_like(cov))
