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
from jaxss._support.records import record, static
from jaxss.linear.forms.conditioning import masked, strict_cholesky, variances
from jaxss.linear.forms.derivatives import in_every_lane, shortcut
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


@jax.custom_jvp
def _logdet(cov: Array, seen: Array) -> Array:
    def of_any() -> Array:
        def one(cov: Array) -> Array:
            return 2 * jnp.log(variances(strict_cholesky(cov))).sum()

        return _by_row(one, lambda _, term, __: (None, term), None, cov, seen)[1].sum()

    return lax.cond(in_every_lane(is_diagonal(cov)), lambda: _sum_of_logs(variances(cov), seen), of_any)


@_logdet.defjvp
def _logdet_derivative(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    return _logdet(*primals), (_inverses(*primals) * tangents[0]).sum()


@record
class ObsNoise:
    """`obs_cov`, as variances if it is `declared_diagonal`, and the (n, p) entries that were `seen`."""

    cov: Array
    seen: Array
    declared_diagonal: bool = static()

    @classmethod
    def of(cls, system: Matrices, seen: Array) -> "ObsNoise":
        cov, dtype = system.obs_cov, system.dtype
        return cls(jnp.asarray(cov.diagonal(dtype) if cov.is_diagonal else cov.dense(dtype)), seen, cov.is_diagonal)

    def logdet(self) -> Array:
        """The sum of the rows' log-determinants; not finite if one is singular."""
        return (_sum_of_logs if self.declared_diagonal else _logdet)(self.cov, self.seen)

    def solve(self, rows: Array) -> Array:
        """``rows @ inverse(obs_cov)`` for (n, k, p) `rows`, over the observed entries and zero in the others."""
        cov, seen = self.cov, self.seen[:, None]
        if self.declared_diagonal:
            return rows * _precision(cov, self.seen)[:, None]

        def of_any(rows: Array) -> Array:
            def use(_: None, lower: Array, rows: Array) -> tuple[None, Array]:
                return None, cho_solve((lower, True), rows.T).T

            return _by_row(strict_cholesky, use, None, cov, self.seen, rows)[1]

        def of_diagonal(rows: Array) -> Array:
            return rows / jnp.where(self.seen, variances(cov), 1)[:, None]

        return lax.custom_linear_solve(
            lambda x: jnp.where(seen, product(jnp.where(seen, x, 0), cov), x),
            jnp.where(seen, rows, 0),
            lambda _, given: lax.cond(in_every_lane(is_diagonal(cov)), of_diagonal, of_any, given),
            symmetric=True,
        )

    def information(self, design: Array, values: Array) -> tuple[Array, Array]:
        """``Z' H^-1 Z`` and ``Z' H^-1 y`` for each row."""
        (n, p), m = self.seen.shape, design.shape[-1]
        if self.declared_diagonal and design.ndim == 2:  # Two matrix products, for all rows at once.
            precision, pairs = _precision(self.cov, self.seen), (design[:, :, None] * design[:, None]).reshape(p, -1)
            return product(precision, pairs).reshape(n, m, m), product(precision * values, design)
        weighted = self.solve(jnp.broadcast_to(design.mT, (n, m, p)))
        return product(weighted, design), (weighted * values[:, None]).sum(-1)
