"""Two ways to condition a belief on a whole row of observations: by its information, and by its innovation.

No stack of matrices goes to LAPACK in one call. On a CPU such a call waits for XLA's threads, and two of them at
once can wait for each other for ever. Small matrices are eliminated row by row, and large ones go one at a time.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import REDUCTION_LIMIT, matmul, product, symmetric
from jaxss._support.records import record
from jaxss.linear.forward import Belief, Entries, Observed
from jaxss.linear.matrices import Matrices


@record
class Information:
    """The log-likelihood ``vector' x - x' matrix x / 2`` of a state x. Zero is no information."""

    matrix: Array
    vector: Array


@record
class Update:
    """What some data do to a belief. In the usual notation:

    Attributes:
        belief: the belief given the data.
        kept: ``I - K Z``, the derivative of the new mean with respect to the old.
        pull: ``Z' F^-1 v``, the data's score with respect to the old mean, with the columns of `Belief.means`.
        curvature: ``Z' F^-1 Z``, that score's variance.
    """

    belief: Belief
    kept: Array
    pull: Array
    curvature: Array


def variances(cov: Array) -> Array:
    """The diagonal of a matrix, or of each in a stack."""
    return jnp.where(np.eye(cov.shape[-1], dtype=bool), cov, 0).sum(-1)


def first_column(vector: Array, columns: int) -> Array:
    """`vector` as the first of so many columns, the others zero: it does not depend on the diffuse unknowns."""
    return jnp.where(np.arange(columns) == 0, vector[..., None], 0)


def _eliminate(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log-determinant by Gauss-Jordan elimination, which unlike LAPACK's fits in one kernel."""
    m, index = len(matrix), np.arange(len(matrix))

    def step(rows: Array, k: Array) -> tuple[Array, Array]:
        column = lax.dynamic_index_in_dim(rows, k, 1, keepdims=False)
        best = jnp.argmax(jnp.where(index >= k, jnp.abs(column), -1))
        chosen, displaced = (lax.dynamic_index_in_dim(rows, i, keepdims=False) for i in (best, k))
        rows = jnp.where((index == best)[:, None], displaced, rows)
        pivot = lax.dynamic_index_in_dim(chosen, k, keepdims=False)
        chosen = chosen / pivot
        rows = jnp.where((index == k)[:, None], chosen, rows - lax.dynamic_index_in_dim(rows, k, 1) * chosen)
        return rows, jnp.where(best == k, pivot, -pivot)

    rows, pivots = lax.scan(step, lax.concatenate([matrix, np.eye(m, dtype=matrix.dtype)], 1), jnp.arange(m))
    return rows[:, m:], jnp.where((pivots < 0).sum() % 2, jnp.nan, jnp.log(jnp.abs(pivots)).sum())


def _for_each(small: Callable[[Array], Any], large: Callable[[Array], Any], matrices: Array) -> Any:
    """One of two equal functions, by the size of the matrices, on a matrix or on each of a stack."""
    one = small if matrices.shape[-1] ** 3 < REDUCTION_LIMIT else functools.partial(one_at_a_time, large)
    return (one if matrices.ndim == 2 else jax.vmap(one))(matrices)


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log-determinant of a matrix or a stack; NaN if the determinant is negative."""
    if matrix.shape[-1] == 1:
        return 1 / matrix, jnp.log(matrix[..., 0, 0])

    def by_library(matrix: Array) -> tuple[Array, Array]:
        sign, logdet = jnp.linalg.slogdet(matrix)
        return jnp.linalg.inv(matrix), jnp.where(sign > 0, logdet, jnp.nan)

    return _for_each(_eliminate, by_library, matrix)


def add_information(belief: Belief, data: Information) -> tuple[Update, Array]:
    """Add information G to a belief with covariance P, or to each of a stack. Also returns ``log |I + P G|``.

    The new covariance ``(P^-1 + G)^-1`` is computed as ``(I + P G)^-1 P``, so that either matrix may be singular.
    """
    cov, dtype = belief.cov, belief.cov.dtype
    times: Any = matmul if cov.ndim == 2 else product
    sizes = lax.stop_gradient(jnp.abs(variances(cov)))
    # The row of a state that is known exactly holds rounding errors, which must not be scaled up into pivots.
    sizes = jnp.maximum(sizes, jnp.finfo(dtype).eps * sizes.max(-1, keepdims=True))
    units = jnp.sqrt(jnp.where(sizes > 0, sizes, 1))
    balance = units[..., :, None] / units[..., None, :]  # So that the choice of pivots does not depend on units.
    kept, logdet = _invert(np.eye(cov.shape[-1], dtype=dtype) + times(cov, data.matrix) / balance)
    kept = kept * balance
    error = first_column(data.vector, belief.means.shape[-1]) - times(data.matrix, belief.means)
    new = times(kept, cov)
    if dtype != np.float64:  # Joseph's form: a sum of two positive semi-definite terms.
        new = times(new, kept.mT) + times(times(new, data.matrix), new.mT)
    new = symmetric(new)
    curvature = symmetric(times(data.matrix, kept))
    return Update(Belief(belief.means + times(new, error), new), kept, times(kept.mT, error), curvature), logdet


def masked(cov: Array, seen: Array) -> Array:
    """A covariance with the identity in the rows and columns that were not `seen`."""
    return jnp.where(seen[..., :, None] & seen[..., None, :], cov, np.eye(seen.shape[-1], dtype=cov.dtype))


def _nan_if_singular(pivots: Array, cov: Array) -> Array:
    """1, or NaN if a pivot of Cholesky's method is zero up to rounding."""
    return jnp.where((pivots > 16 * jnp.finfo(cov.dtype).eps * variances(cov)).all(), 1, jnp.nan).astype(cov.dtype)


def strict_cholesky(cov: Array) -> Array:
    """Cholesky's factor of one matrix; NaN if it is singular up to rounding."""
    lower = jnp.linalg.cholesky(cov)
    return lower * _nan_if_singular(variances(lower) ** 2, cov)


def _whiteners(covs: Array) -> Array:
    """The inverse of `strict_cholesky` for each of a stack."""
    p = covs.shape[-1]
    eye = np.eye(p, dtype=covs.dtype)
    if p == 1:
        return lax.rsqrt(jnp.where(covs > 0, covs, jnp.nan))

    def step(rows: Array, k: Array) -> Any:
        row = lax.dynamic_index_in_dim(rows, k, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        return rows - jnp.where(np.arange(p) > k, row[:p] / pivot, 0)[:, None] * row, (row[p:], pivot)

    def by_rows(cov: Array) -> Array:
        _, (rows, pivots) = lax.scan(step, jnp.concatenate([cov, eye], 1), jnp.arange(p))
        return rows * lax.rsqrt(pivots)[:, None] * _nan_if_singular(pivots, cov)

    return _for_each(by_rows, lambda cov: solve_triangular(strict_cholesky(cov), eye, lower=True), covs)


@record
class Innovations:
    """A stack of rows given a stack of beliefs. With L the factor of their covariance F: L^-1, L^-1 v and L^-1 Z."""

    whitener: Array
    error: Array
    design: Array

    def entries(self) -> Entries:
        """Each entry's innovation given the earlier ones of its row."""
        deviation = 1 / variances(self.whitener)
        return Entries(self.error * deviation[..., None], deviation * deviation)

    def unwhitened(self, whitened: Array) -> Array:
        """``F^-1 X`` from ``L^-1 X``."""
        return product(self.whitener.mT, whitened)

    def gain(self, cov: Array) -> Array:
        return product(cov, self.unwhitened(self.design).mT)

    def update(self, system: Matrices, belief: Belief) -> Update:
        pull, curvature = product(self.design.mT, self.error), product(self.design.mT, self.design)
        kept = np.eye(system.n_states, dtype=system.dtype) - product(belief.cov, curvature)
        gain = self.gain(belief.cov)
        cov = product(kept, belief.cov, kept.mT) + product(gain, system.obs_cov.dense(system.dtype), gain.mT)
        return Update(Belief(belief.means + product(belief.cov, pull), symmetric(cov)), kept, pull, curvature)


def innovations(system: Matrices, beliefs: Belief, y: Observed) -> Innovations:
    """Compare every row of `y` with its belief, all at once."""
    design, columns = jnp.where(y.seen[..., None], system.design.dense(system.dtype), 0), beliefs.means.shape[-1]
    cov = product(design, beliefs.cov, design.mT) + system.obs_cov.dense(system.dtype)
    whitener = _whiteners(masked(cov, y.seen))
    error = first_column(jnp.where(y.seen, y.values, 0), columns) - product(design, beliefs.means)
    return Innovations(whitener, product(whitener, error), product(whitener, design))
