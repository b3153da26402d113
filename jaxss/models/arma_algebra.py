"""ARMA polynomials, their state-space form and their autocovariances.

With `ar` and `ma` the coefficients of ``w[t] = ar[0] w[t-1] + ... + e[t] + ma[0] e[t-1] + ...``, the form is
Harvey's (1989): the first state is w, and the free coefficients of the transition all lie in its first column.
"""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.arma import padded
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import sparse_matrix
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


def arma_block(ar: Array, ma: Array, variance: Array) -> Block:
    """The stationary process as a component's share of a system."""
    size, dtype = max(len(ar), len(ma) + 1), variance.dtype
    transition = sparse_matrix((size, size), blocks={(0, 0): ar[:, None]}, bands={(0, 1): np.ones(size - 1)})
    selection = sparse_matrix((size, 1), blocks={(1, 0): ma[:, None]}, bands={(0, 0): np.ones(1)})
    loading = jnp.asarray(selection.dense(dtype))
    cov = variance * solve_lyapunov(jnp.asarray(transition.dense(dtype)), loading * loading.T)
    return Block(transition, first_state(size), variance, selection=selection, initial_cov=cov)
