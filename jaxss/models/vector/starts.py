"""A rough vector autoregression, for start values, scales and the Minnesota prior. It can be traced, and takes gaps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import matmul, product
from jaxss.linear.differences import differenced, lagged
from jaxss.models.scales import centred
from jaxss.models.vector.coefficients import companion, damped

_SQUARINGS = 14
_LARGEST_EIGENVALUE = 0.998


class RoughProcess(NamedTuple):
    """Stationary coefficients `ar`, the covariance of the innovations, and a lower triangular root of that."""

    ar: Array
    cov: Array
    root: Array


def _largest_eigenvalue(transition: Array) -> Array:
    """A bound just above its modulus, from the size of a high power."""

    def square(carry: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], None]:
        size = jnp.abs(carry[0]).sum() + jnp.finfo(share.dtype).tiny
        return (matmul(carry[0] / size, carry[0] / size), carry[1] + share * jnp.log(size)), None

    shares = 0.5 ** np.arange(_SQUARINGS + 1, dtype=transition.dtype)
    return jnp.exp(lax.scan(square, (transition, jnp.zeros((), transition.dtype)), shares)[0][1])


def _least_squares(u: Array, order: int) -> RoughProcess:
    k, tiny = u.shape[1], jnp.finfo(u.dtype).eps ** 0.6
    size = jnp.sqrt(jnp.nanmean(u * u, 0))
    size = jnp.where(size > 0, size, 1)
    table = jnp.concatenate([lagged(u / size, lag) for lag in (*range(1, order + 1), 0)], 1)
    # If too few rows are complete with all their lags, the mean stands in for what is missing.
    complete, begun = ~jnp.isnan(table).any(1), ~jnp.isnan(u).all(1)
    used = jnp.where(complete.sum() >= jnp.minimum(2 * table.shape[1], begun.sum() - order), complete, begun)
    table = jnp.where(used[:, None], jnp.nan_to_num(table), 0)
    moments = product(table.T, table) / jnp.maximum(used.sum(), 1).astype(u.dtype)
    factor = jnp.linalg.cholesky(moments + tiny * np.eye(len(moments), dtype=u.dtype))
    ar, root = jnp.zeros((0, k, k), u.dtype), size[:, None] * factor[-k:, -k:]
    if order:
        slopes = lax.linalg.triangular_solve(factor[:-k, :-k], factor[-k:, :-k], lower=True)
        ar = slopes.reshape(k, order, k).transpose(1, 0, 2)
        ar = damped(ar, jnp.minimum(1, _LARGEST_EIGENVALUE / _largest_eigenvalue(companion(ar))))
    return RoughProcess(ar * size[:, None] / size, product(root, root.T), root)


def rough_process(u: Array, order: int, ma: Array | None = None) -> RoughProcess:
    """Least squares on (n, k) `u` with no constant. An explosive estimate is shrunk until it is stationary.

    If every series' error is ``e[t] + ma e[t-1]``, that average commutes with the autoregression, and is undone first.
    """
    if ma is not None:
        u = 0 * u + lax.scan(lambda last, row: (row - ma * last,) * 2, jnp.zeros_like(u[0]), jnp.nan_to_num(u))[1]
    return one_at_a_time(lambda u: _least_squares(u, order), u)


def minnesota_moments(y: Array, order: int, tightness: float, cross: float, decay: float, own_lag: Any) -> Any:
    """The (order, k, k) prior means and standard deviations of the coefficients (Litterman 1986)."""
    k, (levels, count) = y.shape[1], centred(y)
    changes, pairs = centred(differenced(y, [1]))
    variance = (levels**2).sum(0) / jnp.maximum(count, 1)
    correlation = 1 - (changes**2).sum(0) / jnp.maximum(pairs, 1) / (2 * variance)
    correlation = jnp.where(pairs > 1, jnp.clip(correlation, -0.99, 1 - jnp.finfo(y.dtype).eps), 0)
    deviations = jnp.sqrt(variance * (1 - correlation) * (1 + correlation))
    own_lag = correlation > 0.5 if own_lag is None else own_lag
    unit, lags = np.eye(k, dtype=y.dtype), np.arange(1, order + 1, dtype=y.dtype)[:, None, None]
    widths = tightness / lags**decay * (unit + cross * (1 - unit)) * deviations[:, None] / deviations
    return (lags == 1) * unit * jnp.asarray(own_lag, y.dtype), widths
