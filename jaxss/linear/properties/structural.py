"""Stability, observability and controllability, and their weaker forms."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxss._support.checks import is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.linear.matrices import MATRICES, Matrices
from jaxss.linear.properties.subspaces import hidden_from, noise_rows, unit_circle
from jaxss.linear.system import StateSpace, stored_form


@record
class Properties:
    """The result of `properties`.

    Attributes:
        spectral_radius: the largest modulus of an eigenvalue of `transition`.
        stable: that radius is below 1, so a stationary distribution exists.
        observable: without noise, m observations would reveal the whole state.
        controllable: the state noise reaches every direction of the state.
        detectable: whatever is not observable dies out, so the filter's covariance stays bounded.
        stabilizable: whatever is not controllable dies out. If the system is also detectable, the filter
            reaches its `steady_state` at a geometric rate from any start.
        observable_rank, controllable_rank: the dimensions of those parts of the state.
    """

    spectral_radius: Float[Array, ""]
    stable: Bool[Array, ""]
    observable: Bool[Array, ""]
    controllable: Bool[Array, ""]
    detectable: Bool[Array, ""]
    stabilizable: Bool[Array, ""]
    observable_rank: Int[Array, ""]
    controllable_rank: Int[Array, ""]


def constant_form(system: StateSpace, caller: str, names: Iterable[str] = MATRICES) -> Matrices:
    """The stored form of a single system whose matrices `names` are constant, less its intercepts."""
    stored = stored_form(system)
    if stored.initial_mean.ndim != 1:
        raise ValueError(f"system is a batch of shape {stored.initial_mean.shape[:-1]}; map over it with jax.vmap")
    for name in names:
        if getattr(stored, name).varies:
            raise ValueError(f"{caller} needs constant matrices, but {name} varies over time")
    return stored.replace(state_intercept=None, obs_intercept=None)


def _unknown(dtype: np.dtype) -> Properties:
    fields: list[Any] = [np.array(np.nan, dtype), *[np.False_] * 5, np.int32(0), np.int32(0)]
    return Properties(*fields)


def _on_host(dtype: np.dtype, *arrays: np.ndarray) -> Properties:
    transition, design, selection, state_cov = arrays = tuple(np.asarray(array, float) for array in arrays)
    if not all(np.isfinite(array).all() for array in arrays):
        return _unknown(dtype)
    m, eps = len(transition), float(np.finfo(dtype).eps)
    radius = np.abs(np.linalg.eigvals(transition)).max()
    hidden = hidden_from(transition, design, eps), hidden_from(transition.T, noise_rows(selection, state_cov, eps), eps)
    ranks = [np.int32(m - part.basis.shape[1]) for part in hidden]
    fields = [dtype.type(radius), radius < unit_circle(eps), *(rank == m for rank in ranks)]
    return Properties(*fields, *(~part.lasting_states().any() for part in hidden), *ranks)


@usual_promotion
def properties(system: StateSpace) -> Properties:
    """Whether a system with constant matrices is stable, observable, controllable, detectable and stabilisable.

    Ranks are judged whatever the units of the states. The work is done on the host, through a callback under `jit`
    and `vmap`, and has a zero derivative. A traced system that holds NaN has a NaN radius and no property.

    Example:
        >>> found = properties(StateSpace(transition=1.0, design=1.0, state_cov=1.0, obs_cov=1.0))
        >>> bool(found.stable), bool(found.observable)
        (False, True)
    """
    names = "transition", "design", "selection", "state_cov"
    stored = constant_form(system, "properties", names)
    arrays = [getattr(stored, name).dense(stored.dtype) for name in names]
    compute = functools.partial(_on_host, np.dtype(stored.dtype))
    if not is_traced(arrays):
        return compute(*arrays)
    return jax.pure_callback(compute, _unknown(stored.dtype), *lax.stop_gradient(arrays), vmap_method="sequential")
