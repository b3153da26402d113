"""The inverse of `obs_cov` on the observed entries of each row, at a cost linear in their number if it is diagonal.

A dense matrix is looked at when the program runs. If it is diagonal it is only divided by; if not, it is factored
once, and again for each row with a gap. Derivatives with respect to its zeros are right in every case.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxss._support.algebra import product, safe_divide
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss.linear.derivatives import in_every_lane, shortcut
from jaxss.linear.forms.conditioning import Information, masked, strict_cholesky, variances
from jaxss.linear.forward import Observed
from jaxss.linear.matrices import Matrices


def is_diagonal(cov: Array) -> Array:
    """Whether a dense matrix, or all of a stack, happens to be diagonal."""
    return ((cov == 0) | np.eye(cov.shape[-1], dtype=bool)).all()


def _precision(variance: Array, seen: Array) -> Array:
    return safe_divide(1, variance, seen)


def _sum_of_logs(variance: Array, seen: Array) -> Array:
    used = seen.any(0) if variance.ndim == 1 else seen  # A series that is never seen may have no noise.
    return jnp.where(seen, jnp.log(jnp.where(used, variance, 1)), 0).sum()


def _by_row(prepare: Callable[[Array], Array], use: Any, total: Any, cov: Array, seen: Array, xs: Any = None) -> Any:
    """`lax.scan` of ``use(total, prepare(that row's covariance), x)``. Complete rows share one preparation."""
    if cov.ndim == 3:
        return lax.scan(lambda total, x: use(total, prepare(masked(*x[:2])), x[2]), total, (cov, seen, xs))
    complete = prepare(cov)

    def step(total: Any, x: Any) -> Any:
        return use(
            total, lax.cond(in_every_lane(x[0].all()), lambda: complete, lambda: prepare(masked(cov, x[0]))), x[1]
        )

    return lax.scan(jax.checkpoint(step), total, (seen, xs))


def _inverses(cov: Array, seen: Array) -> Array:
    """The inverse for each row, zero where an entry is missing, summed over the rows if `cov` is constant."""
    eye = np.eye(seen.shape[1], dtype=cov.dtype)

    def of_diagonal(cov: Array, seen: Array) -> Array:
        precision = _precision(variances(cov), seen)
        return (precision if cov.ndim == 3 else precision.sum(0))[..., None] * eye

    def of_any(cov: Array, seen: Array) -> Array:
        def use(total: Array, inverse: Array, seen: Array) -> tuple[Array, Array]:
            inverse = jnp.where(seen[:, None] & seen, inverse, 0)
            return total + inverse, inverse

        found = _by_row(lambda cov: cho_solve((strict_cholesky(cov), True), eye), use, 0 * eye, cov, seen, seen)
        return found[1] if cov.ndim == 3 else found[0]

    return shortcut(is_diagonal(cov), of_diagonal, of_any, cov, seen)


@custom_jvp
def _logdet(cov: Array, seen: Array) -> Array:
    def of_any() -> Array:
        def one(cov: Array) -> Array:
            return 2 * jnp.log(variances(strict_cholesky(cov))).sum()

        return _by_row(one, lambda _, term, __: (None, term), None, cov, seen)[1].sum()

    return lax.cond(in_every_lane(is_diagonal(cov)), lambda: _sum_of_logs(variances(cov), seen), of_any)


@_logdet.defjvp
def _logdet_derivative(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    return _logdet(*primals), (_inverses(*primals) * tangents[0]).sum()


def _solve(cov: Array, seen: Array, rows: Array) -> Array:
    """``rows @ inverse(cov)`` for (n, k, p) `rows`, over the observed entries and zero in the others."""

    def of_any(rows: Array) -> Array:
        return _by_row(
            strict_cholesky, lambda _, lower, x: (None, cho_solve((lower, True), x.T).T), None, cov, seen, rows
        )[1]

    def of_diagonal(rows: Array) -> Array:
        return rows / jnp.where(seen, variances(cov), 1)[:, None]

    return lax.custom_linear_solve(
        lambda x: jnp.where(seen[:, None], product(jnp.where(seen[:, None], x, 0), cov), x),
        jnp.where(seen[:, None], rows, 0),
        lambda _, given: lax.cond(in_every_lane(is_diagonal(cov)), of_diagonal, of_any, given),
        symmetric=True,
    )


@record
class WeightedRows:
    """The observation equation of every row, weighted by the inverse of `obs_cov`.

    Attributes:
        design, values: Z, and y less its intercept.
        precision: (n, p), if `obs_cov` is declared diagonal.
        solved: otherwise y and the columns of Z times that inverse, (n, 1 + m, p).
        logdet: the sum of the rows' log-determinants; not finite if one is singular.
    """

    design: Array
    values: Array
    precision: Any
    solved: Any
    logdet: Array

    def information(self) -> Information:
        """``Z' H^-1 Z`` and ``Z' H^-1 y`` for each row."""
        design, (n, p), m = self.design, self.values.shape, self.design.shape[-1]
        if self.solved is None and design.ndim == 2:  # Two matrix products, for all rows at once.
            pairs = (design[:, :, None] * design[:, None]).reshape(p, -1)
            return Information(
                product(self.precision, pairs).reshape(n, m, m), product(self.precision * self.values, design)
            )
        weighted = self.precision[:, None] * design.mT if self.solved is None else self.solved[:, 1:]
        return Information(product(weighted, design), (weighted * self.values[:, None]).sum(-1))

    def residual_products(self, means: Array) -> Array:
        """The sum of ``E' H^-1 E``, where E is y in the first column less the design times the (n, m, k) `means`."""
        first = np.arange(means.shape[-1])[:, None] == 0
        residuals = jnp.where(first, self.values[:, None], 0) - product(means.mT, self.design.mT)
        if self.solved is None:
            weighted = residuals * self.precision[:, None]
        else:
            weighted = jnp.where(first, self.solved[:, :1], 0) - product(means.mT, self.solved[:, 1:])
        return product(weighted, residuals.mT).sum(0)


def weighted_rows(system: Matrices, y: Observed) -> WeightedRows:
    design = jnp.asarray(system.design.dense(system.dtype))
    if system.obs_cov.is_diagonal:
        variance = jnp.asarray(system.obs_cov.diagonal(system.dtype))
        return WeightedRows(design, y.values, _precision(variance, y.seen), None, _sum_of_logs(variance, y.seen))
    cov, columns = jnp.asarray(system.obs_cov.dense(system.dtype)), (len(y.seen), *design.mT.shape[-2:])
    rows = jnp.concatenate([y.values[:, None], jnp.broadcast_to(design.mT, columns)], 1)
    return WeightedRows(design, y.values, None, _solve(cov, y.seen, rows), _logdet(cov, y.seen))
