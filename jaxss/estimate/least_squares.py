"""Recursive and rolling least squares, by Givens rotations, which keep the accuracy of a QR factorisation."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import diagonal, product, safe_divide, safe_sqrt
from jaxss._support.checks import as_count, as_series, float_type
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.models.regressors import check_rows, columns_of, stacked


@record
class LeastSquares:
    """One regression for each row t, on rows that end at t. An entry is NaN if those rows do not determine it.

    Attributes:
        coefs: (n, k).
        cov: (n, k, k), their covariance, given `variance`.
        variance: (n,), the residuals' sum of squares over their degrees of freedom.
        residuals: (n,), the error in predicting y[t] from the fit at t - 1, scaled to have the variance of the
            noise: the recursive residuals of Brown, Durbin and Evans (1975).
        nobs: (n,), how many observed values each fit uses.
    """

    coefs: Array
    cov: Array
    variance: Array
    residuals: Array
    nobs: Array

    @property
    def stderr(self) -> Array:
        """(n, k): the standard errors of `coefs`."""
        return jnp.sqrt(jnp.diagonal(self.cov, axis1=-2, axis2=-1))


def _with_row(factor: Array, row: Array) -> Array:
    """The triangular factor of a matrix, after `row` is appended to it."""

    def rotate(row: Array, at: Any) -> tuple[Array, Array]:
        upper, here = at
        a, b = (upper * here).sum(), (row * here).sum()
        length = safe_sqrt(a * a + b * b)
        cos, sin = jnp.where(length > 0, safe_divide(a, length, length > 0), 1), safe_divide(b, length, length > 0)
        return (cos * row - sin * upper) * (1 - here), cos * upper + sin * row

    return lax.scan(rotate, row, (factor, np.eye(len(row), dtype=row.dtype)))[1]


def _running_factors(rows: Array) -> Array:
    def step(factor: Array, row: Array) -> tuple[Array, Array]:
        return (_with_row(factor, row),) * 2

    return one_kernel(lambda: lax.scan(step, jnp.zeros(rows.shape[1:] * 2, rows.dtype), rows)[1])


def _window_factors(rows: Array, window: int) -> Array:
    """Each window is factored afresh: taking a row out of a factor again would lose accuracy."""
    padded = jnp.pad(rows, ((window - 1, 0), (0, 0)))

    def step(factors: Array, start: Array) -> tuple[Array, None]:
        return jax.vmap(_with_row)(factors, lax.dynamic_slice_in_dim(padded, start, len(rows))), None

    return lax.scan(step, jnp.zeros((*rows.shape, rows.shape[1]), rows.dtype), jnp.arange(window))[0]


def _solve(factor: Array) -> tuple[Array, Array, Array]:
    """The coefficients, a root of the inverse of X'X, and whether they exist."""
    upper, unit = factor[:-1, :-1], np.eye(len(factor) - 1, dtype=factor.dtype)
    known = (diagonal(upper) ** 2 > jnp.finfo(factor.dtype).eps ** 1.5 * (upper * upper).sum(0)).all()
    root = jax.scipy.linalg.solve_triangular(jnp.where(known, upper, unit), unit)
    return product(root, factor[:-1, -1]), root, known


@functools.partial(jax.jit, static_argnames=("window", "constant"))
def _fits(y: Array, x: Array, window: int | None, constant: bool) -> LeastSquares:
    dtype, seen = float_type(y, x), ~jnp.isnan(y)
    rows = jnp.where(seen[:, None], jnp.column_stack([*[jnp.ones(len(y), dtype)] * constant, x, y]), 0).astype(dtype)
    factors = _running_factors(rows) if window is None else _window_factors(rows, window)
    coefs, roots, known = matrix_by_matrix(_solve, factors)
    count = jnp.cumsum(seen)
    if window is not None:
        count, known = count - jnp.pad(count, (window, 0))[: len(y)], known & (np.arange(len(y)) >= window - 1)
    spare = count - coefs.shape[1]
    varies = known & (spare > 0)
    variance = safe_divide(factors[:, -1, -1] ** 2, spare.astype(dtype), varies)
    errors = rows[1:, -1] - (rows[1:, :-1] * coefs[:-1]).sum(1)
    leverage = ((rows[1:, :-1, None] * roots[:-1]).sum(1) ** 2).sum(1)
    residuals = jnp.where(known[:-1] & seen[1:], errors * lax.rsqrt(1 + leverage), jnp.nan)
    return LeastSquares(
        coefs=jnp.where(known[:, None], coefs, jnp.nan),
        cov=jnp.where(varies[:, None, None], variance[:, None, None] * product(roots, roots.mT), jnp.nan),
        variance=jnp.where(varies, variance, jnp.nan),
        residuals=jnp.pad(residuals, (1, 0), constant_values=jnp.nan),
        nobs=count,
    )


def _checked(y: Any, x: Any) -> tuple[Any, Any]:
    y, x = as_series(y), stacked(columns_of(x))
    if y.size != len(y):
        raise ValueError(f"y must be one series, of shape (n,), but has shape {y.shape}")
    check_rows(x, len(y))
    return y.reshape(-1), x


@usual_promotion
def recursive_least_squares(y: ArrayLike, x: Any, *, constant: bool = False) -> LeastSquares:
    """The regression of `y` on `x` over the first t rows, for every t. It is what filtering a `Regression` gives.

    Args:
        y: (n,), with NaN for a missing value.
        x: the regressors, as an array, a mapping or a data frame.
        constant: whether to put a column of ones before them.
    """
    return _fits(*_checked(y, x), window=None, constant=bool(constant))


@usual_promotion
def rolling_least_squares(y: ArrayLike, x: Any, window: int, *, constant: bool = False) -> LeastSquares:
    """The regression over each run of `window` rows, dated at its last. The rest is as in `recursive_least_squares`."""
    y, x = _checked(y, x)
    if as_count("window", window, x.shape[1] + bool(constant)) > len(y):
        raise ValueError(f"window must be at most the {len(y)} rows of y, got {window}")
    return _fits(y, x, window=int(window), constant=bool(constant))
