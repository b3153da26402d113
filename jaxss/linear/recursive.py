"""The distribution of the diffuse unknowns after each observation, which filtered results need.

This is the regression of `diffuse.py`, solved row by row with Givens rotations, so that it stays accurate while
the first observations barely tell the unknowns apart. An orthogonal basis is turned as the data arrive, so that
its first `rank` directions are the determined ones.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import combine_rows, is_small, safe_divide, safe_sqrt
from jaxss._support.records import record
from jaxss.linear.diffuse import LOG_2PI, Unknowns, precision_of
from jaxss.linear.forward import Entries, Observed, each_series


@record
class DiffuseRegression:
    """Directions as the rows of `basis`; in them, a triangular root of the information, and then the data."""

    basis: Array
    root: Array
    rank: Array


@record
class Surprise:
    """For each entry: its log density given the past, its standardised error, and whether it was diffuse."""

    loglik: Array
    error: Array
    diffuse: Array


def no_information(d: int, dtype: Any) -> DiffuseRegression:
    return DiffuseRegression(jnp.eye(d, dtype=dtype), jnp.zeros((d, d + 1), dtype), jnp.zeros((), jnp.int32))


def _turn(state: DiffuseRegression, row: Array, rounding: Array) -> tuple[Array, Array]:
    """If `row` reaches an open direction, reflect the open ones so that it reaches only the first of them."""
    index = np.arange(len(row), dtype=np.int32)
    along = (state.basis * row).sum(1)
    noise = (jnp.abs(state.basis) * (jnp.abs(row) + rounding)).sum(1)
    along = jnp.where(index >= state.rank, along, 0)
    new = (jnp.abs(along) > jnp.finfo(row.dtype).eps ** 0.65 * noise).any()
    # Reflecting onto the largest entry keeps small entries accurate, whatever the states' units.
    largest = index == jnp.argmax(jnp.abs(along))
    mirror = along + jnp.where(largest, jnp.where(along < 0, -1, 1) * safe_sqrt((along * along).sum()), 0)
    basis = state.basis - safe_divide(2 * mirror, (mirror * mirror).sum(), new)[:, None] * combine_rows(
        mirror, state.basis
    )
    first = index == state.rank
    reached, displaced = (jnp.where(pick[:, None], basis, 0).sum(0) for pick in (largest, first))
    basis = jnp.where((new & first)[:, None], reached, jnp.where((new & largest)[:, None], displaced, basis))
    return basis, new


def _rotate(row: Array, x: Any) -> tuple[Array, Any]:
    """Fold `row` into one row of the root. Also returns the factor by which the determinant grows."""
    k, above = x
    a, b = (lax.dynamic_index_in_dim(vector, k, keepdims=False) for vector in (above, row))
    length = safe_sqrt(a * a + b * b)
    cos, sin = (
        jnp.where(length > 0, safe_divide(a, length, length > 0), 1),
        safe_divide(b, length, length > 0),
    )
    growth = jnp.where(length > 0, length / jnp.where(a > 0, a, 1), 1)
    return jnp.where(np.arange(len(row)) > k, cos * row - sin * above, 0), (cos * above + sin * row, growth)


def absorb(state: DiffuseRegression, entries: Entries, y: Observed, added: Array) -> tuple[DiffuseRegression, Surprise]:
    """Add the entries of one time step."""
    d, precision = len(added), precision_of(entries, y)
    rounding = safe_divide(1, jnp.sqrt(added), added > 0)

    def add(state: DiffuseRegression, row: Array) -> tuple[DiffuseRegression, tuple[Array, Array, Array]]:
        if not d:
            return state, (row[0], jnp.zeros_like(row[0]), jnp.array(False))
        basis, new = _turn(state, row[1:], rounding)
        rank = state.rank + new
        along = jnp.where(np.arange(d) < rank, (basis * row[1:]).sum(1), 0)
        rest, (root, growth) = lax.scan(_rotate, jnp.concatenate([along, row[:1]]), (jnp.arange(d), state.root))
        return DiffuseRegression(basis, root, rank), (rest[-1], jnp.log(growth).sum(), new)

    state, (error, log_growth, new) = each_series(add, state, entries.innovation * safe_sqrt(precision)[:, None])
    used = y.seen & (entries.variance != 0)
    terms = jnp.log(jnp.where(used, entries.variance, 1)) + 2 * log_growth + jnp.where(new, 0, LOG_2PI + error * error)
    return state, Surprise(jnp.where(used, -0.5 * terms, 0), error, new)


def _solve_transposed(triangle: Array, right: Array) -> Array:
    """The X with ``triangle.T @ X == right``, for an upper triangle."""
    if not is_small(len(triangle)):
        # One by one: on JAX 0.10, two batched LAPACK calls at once can deadlock a CPU's thread pool.
        return one_at_a_time(functools.partial(solve_triangular, trans="T"), triangle, right)

    def substitute(rest: Array, x: tuple[Array, Array]) -> tuple[Array, Array]:
        k, row = x
        solved = lax.dynamic_index_in_dim(rest, k, keepdims=False) / lax.dynamic_index_in_dim(row, k, keepdims=False)
        return rest - row[:, None] * solved, solved

    return lax.scan(substitute, right, (jnp.arange(len(triangle)), triangle))[1]


def unknowns_of(state: DiffuseRegression) -> Unknowns:
    """The distribution that a regression implies."""
    d, dtype = len(state.basis), state.basis.dtype
    corner = np.eye(1, 1 + d, dtype=dtype)
    if not d:
        return Unknowns(jnp.asarray(corner), state.basis)
    known = (np.arange(d) < state.rank)[:, None]
    triangle = jnp.where(known, state.root[:, :d], np.eye(d, dtype=dtype))
    root = _solve_transposed(triangle, jnp.where(known, state.basis, 0))
    mixing = lax.concatenate([-combine_rows(state.root[:, d], root)[None], root], 0).T
    return Unknowns(lax.concatenate([corner, mixing], 0), jnp.where(known, 0, state.basis).T)
