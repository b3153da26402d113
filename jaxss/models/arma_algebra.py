"""ARMA polynomials, their state-space form and their autocovariances.

With `ar` and `ma` the coefficients of ``w[t] = ar[0] w[t-1] + ... + e[t] + ma[0] e[t-1] + ...``, the form is
Harvey's (1989): the first state is w, and the free coefficients of the transition all lie in its first column.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.plain_forms import with_plain_form
from jaxss.linear.arma import padded, plain_first_moments
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import Sparse, sparse_matrix
from jaxss.models.blocks import Block, first_state


def with_seasonal(plain: Array, seasonal: Array, period: int) -> Array:
    """The c with ``1 + c(L) = (1 + plain(L)) (1 + seasonal(L^period))``."""
    size, whole = len(plain) + period * len(seasonal), jnp.pad(plain, (1, 0), constant_values=1)
    terms = (seasonal[k] * padded(jnp.pad(whole, (period * (k + 1) - 1, 0)), size) for k in range(len(seasonal)))
    return sum(terms, padded(plain, size))


def integration(lags: Iterable[int]) -> np.ndarray:
    """The c with ``1 - c(L)`` the product of ``1 - L^lag`` over `lags`."""
    polynomial = np.ones(1)
    for lag in lags:
        polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
    return -polynomial[1:]


def _matrices(ar: Array, ma: Array) -> tuple[Sparse, Sparse]:
    """The transition and the selection."""
    size = max(len(ar), len(ma) + 1)
    transition = sparse_matrix((size, size), blocks={(0, 0): ar[:, None]}, bands={(0, 1): np.ones(size - 1)})
    return transition, sparse_matrix((size, 1), blocks={(1, 0): ma[:, None]}, bands={(0, 0): np.ones(1)})


def _plain_stationary_cov(ar: Any, ma: Any) -> list[Any]:
    """`_stationary_cov` without iterating. Each entry follows from the first column and the next on its diagonal."""
    size, (variance, gain) = max(len(ar), len(ma) + 1), plain_first_moments(ar, ma)
    ar, loading, gain = (np.concatenate([*parts, np.zeros(size)])[:size] for parts in ([ar], [[1.0], ma], [gain]))
    terms = ar[:, None] * gain + (gain - ar * variance)[:, None] * ar + loading[:, None] * loading
    rows = [terms[-1]]
    for i in reversed(range(size - 1)):
        rows.append(terms[i] + np.concatenate([rows[-1][1:], [0.0]]))
    index = np.arange(size)
    return [np.stack(rows[::-1])[np.minimum.outer(index, index), np.maximum.outer(index, index)]]


@with_plain_form(_plain_stationary_cov)
def _stationary_cov(ar: Array, ma: Array) -> list[Array]:
    """That of the states, for innovations of unit variance."""
    transition, loading = (jnp.asarray(matrix.dense(ar.dtype)) for matrix in _matrices(ar, ma))
    return [solve_lyapunov(transition, loading * loading.T)]


def arma_block(ar: Array, ma: Array, variance: Array) -> Block:
    """The stationary process as a component's share of a system."""
    transition, selection = _matrices(ar, ma)
    cov = variance * _stationary_cov(ar.astype(variance.dtype), ma.astype(variance.dtype))[0]
    return Block(transition, first_state(len(cov)), variance, selection=selection, initial_cov=cov)
