"""A factor model as a system whose states are the factors' lags, each AR(1) error and five lags of a quarterly one."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from jaxss.inference.factors.form import MONTHLY, FactorForm, FactorValues
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import sparse_matrix
from jaxss.models.blocks import Block
from jaxss.models.vector.placement import Placement


def factor_lags(form: FactorForm) -> int:
    """How many rows of the factors the state holds."""
    return max(form.order, len(MONTHLY) if form.quarterly.any() else 1)


def _groups(form: FactorForm) -> list[tuple[np.ndarray, int]]:
    """The series whose errors are states, in groups, each with the number of rows of them that the state holds."""
    groups = (np.flatnonzero(~form.quarterly & form.serial), 1), (np.flatnonzero(form.quarterly), len(MONTHLY))
    return [group for group in groups if len(group[0])]


def state_names(form: FactorForm, factors: list[str], errors: list[str]) -> tuple[list[str], list[str]]:
    """Those of the states and of the shocks, given those of the `factors` and of every series' error."""
    groups = [(factors, factor_lags(form)), *(([errors[i] for i in own], lags) for own, lags in _groups(form))]
    states = [f"{name}_lag_{lag}" if lag else name for names, lags in groups for lag in range(lags) for name in names]
    return states, [name for names, _ in groups for name in names]


def _picking(rows: np.ndarray, first: int, weights: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """The bands by which `rows` have these `weights` on consecutive states, from the `first` on."""
    edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    return {(int(rows[a]), first + a): weights[a:b] for a, b in itertools.pairwise(edges) if weights[a:b].any()}


def block_of(form: FactorForm, values: FactorValues, mean: Any, where: Placement) -> Block:
    """The block, for factors whose innovations have unit covariance."""
    (k, r), lags, dtype = form.members.shape, factor_lags(form), values.loadings.dtype
    positions, weights, size = np.array(where.positions), form.weights.astype(dtype), r * lags

    def placed(own: Any) -> Any:
        return own if where.own == where.every else jnp.tensordot(where.matrix.astype(dtype), own, 1)

    on_factors = weights[:, : lags if form.quarterly.any() else 1, None] * values.loadings[:, None]
    top = jnp.pad(values.ar, [(0, 0), (0, size - values.ar.shape[1])])
    shift, noise = np.eye(size - r, size, dtype=dtype), np.diag(np.arange(size) < r).astype(dtype)
    starts, variances = [solve_lyapunov(jnp.concatenate([top, shift]), jnp.asarray(noise))], [np.ones(r, dtype)]
    moves: dict[tuple[int, int], Any] = {(r, 0): np.ones(size - r)}
    picks: dict[tuple[int, int], Any] = {}
    shocks = {(0, 0): np.ones(r)}
    for own, depth in _groups(form):
        ar, var, count = values.error_ar[own], values.error_var[own], len(own)
        moves |= {(size, size): ar, (size + count, size): np.ones(count * (depth - 1))}
        shocks[size, sum(map(len, variances))] = np.ones(count)
        for lag in range(depth):
            picks |= _picking(positions[own], size + lag * count, weights[own, lag])
        by_lag = [jnp.diag(var / (1 - ar**2) * ar**lag) for lag in range(depth)]
        starts.append(jnp.block([[by_lag[abs(a - b)] for b in range(depth)] for a in range(depth)]))
        variances, size = [*variances, var], size + count * depth
    p, count = len(where.every), sum(map(len, variances))
    white = {} if form.serial else {(0, 0): placed(values.error_var * ~form.quarterly)}
    return Block(
        sparse_matrix((size, size), blocks={(0, 0): values.ar}, bands=moves),
        sparse_matrix((p, size), blocks={(0, 0): placed(on_factors.reshape(k, -1))}, bands=picks),
        sparse_matrix((count, count), bands={(0, 0): jnp.concatenate(variances)}),
        sparse_matrix((p, p), bands=white),
        selection=sparse_matrix((size, count), bands=shocks),
        obs_intercept=None if mean is None else placed(mean),
        initial_cov=block_diag(*starts),
    )
