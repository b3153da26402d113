"""The exact likelihood of a stationary VARMA process that is seen without gaps, with no filter.

Given what the time before the sample contributes to its first rows, the innovations follow from the data by a linear
recursion, which for an autoregression is not even a loop. They are linear in those contributions, which are Gaussian
and so can be integrated out (Hillmer and Tiao 1979; Nicholls and Hall 1979).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import matmul, product
from jaxss.linear.diffuse import LOG_2PI
from jaxss.linear.stationary import solve_lyapunov
from jaxss.models.vector.coefficients import triangular_inverse


def is_one_run(y: Any) -> Any:
    """Whether the rows of (n, k) `y` are complete from the first value to the last. It can be traced."""
    seen = y == y
    rows = seen.all(1)
    return (rows == seen.any(1)).all() & (rows[0] + (rows[1:] & ~rows[:-1]).sum() == 1)


def state_form(ar: Any, ma: Any) -> tuple[Any, Any]:
    """The transition and the selection of a process whose state has ``max(p, q + 1)`` blocks, of which it is the first.

    NumPy arrays stay so.
    """
    xp: Any = np if isinstance(ar, np.ndarray) else jnp
    k = ar.shape[-1]
    size = k * max(len(ar), len(ma) + 1)

    def column(matrices: Any) -> Any:
        return xp.pad(matrices.reshape(-1, k), ((0, size - k * len(matrices)), (0, 0)))

    transition = xp.concatenate([column(ar), np.eye(size, size - k, dtype=ar.dtype)], 1)
    return transition, column(xp.concatenate([np.eye(k, dtype=ar.dtype)[None], ma]))


def _with_lags(matrices: Array, values: Array) -> Array:
    """``values[t] + sum(matrices[j] @ values[t - 1 - j])`` for (n, columns, k) `values`, which are zero before."""
    total, zero = values, np.zeros((), values.dtype)
    for lag, matrix in enumerate(matrices[: len(values)], 1):
        total = total + product(lax.pad(values, zero, [(lag, -lag, 0), (0, 0, 0), (0, 0, 0)]), matrix.T)
    return total


def _innovations(ma: Array, averages: Array) -> Array:
    """The inverse of `_with_lags`. Its derivative is the same loop run backwards, so that too is one kernel."""

    def undone(weights: Array, values: Array, reverse: bool) -> Array:
        def step(recent: Array, value: Array) -> tuple[Array, Array]:
            new = value - matmul(recent, weights)
            return jnp.concatenate([new, recent[:, : -new.shape[1]]], 1), new

        zeros = jnp.zeros((values.shape[1], len(weights)), values.dtype)
        return one_kernel(lambda: lax.scan(step, zeros, values, reverse=reverse)[1])

    k = ma.shape[-1]
    return lax.custom_linear_solve(
        lambda values: _with_lags(ma, values),
        averages,
        solve=lambda _, values: undone(ma.mT.reshape(-1, k), values, False),
        transpose_solve=lambda _, values: undone(ma.reshape(-1, k), values, True),
    )


def varma_loglik(ar: Array, ma: Array, cov: Array, u: Array) -> Array:
    """The log-likelihood of (n, k) `u`, whose mean is zero. It is -inf if the process or the gaps do not suit."""
    (n, k), dtype, seen = u.shape, u.dtype, ~jnp.isnan(u[:, 0])
    root = jnp.linalg.cholesky(cov)
    whiten = triangular_inverse(root)  # From here on, the innovations are standard normal.
    ar, ma = product(whiten, ar, root), product(whiten, ma, root)
    values = lax.dynamic_slice_in_dim(jnp.pad(jnp.where(seen[:, None], u, 0), ((0, n), (0, 0))), jnp.argmax(seen), n)
    used = (jnp.arange(n) < seen.sum())[:, None, None]

    # The innovations are ``errors - effects @ past``, where `past` has one entry for each value of the first rows.
    size = k * max(len(ar), len(ma), 1)
    errors = _with_lags(-ar, product(values, whiten.T)[:, None])
    effects: Any = np.eye(n * k if len(ma) else min(size, n * k), size, dtype=dtype).reshape(-1, k, size).mT
    if len(ma):
        errors, effects = jnp.split(_innovations(ma, jnp.concatenate([errors, effects], 1)), [1], 1)
    errors, effects = jnp.where(used, errors, 0).ravel(), jnp.where(used[: len(effects)], effects, 0).mT
    effects = effects.reshape(-1, size)

    transition, selection = state_form(ar, ma)
    state_cov = solve_lyapunov(transition, product(selection, selection.T))
    past_cov = product(transition[:size], state_cov, transition[:size].T)
    gain = np.eye(size, dtype=dtype) + product(effects.T, effects, past_cov)
    # The sum of squares is least at the most likely past, so rounding errors in that hardly matter.
    weights = jnp.linalg.solve(gain, product(effects.T, errors[: len(effects)]))
    past = product(past_cov, weights)
    residuals = errors - jnp.pad(product(effects, past), (0, n * k - len(effects)))
    squares = (residuals**2).sum() + (weights * past).sum()
    each_row = k * LOG_2PI + 2 * jnp.log(jnp.diagonal(root)).sum()
    loglik = -0.5 * (seen.sum().astype(dtype) * each_row + jnp.linalg.slogdet(gain)[1] + squares)
    invertible = jnp.abs(effects).max() < jnp.finfo(dtype).eps ** -0.4
    return jnp.where(jnp.isfinite(loglik) & invertible & is_one_run(u), loglik, -jnp.inf)
