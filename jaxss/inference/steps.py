"""Single filter steps, for data that arrive one row at a time."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.linear.diffuse import contradicted, moments
from jaxss.linear.forward import Belief, observed, predict, update
from jaxss.linear.matrices import Matrices
from jaxss.linear.observations import Observations
from jaxss.linear.recursive import DiffuseRegression, absorb, no_information, unknowns_of
from jaxss.linear.start import start_of, symmetrised
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import as_observations


@record
class FilterState:
    """The distribution of the state at step `time` given the rows seen so far, and their `loglik`."""

    time: Array
    loglik: Array
    _belief: Belief
    _regression: DiffuseRegression
    _added: Array
    _floor: Array

    @property
    def mean(self) -> Array:
        """(m,)."""
        return _moments(self)[0]

    @property
    def cov(self) -> Array:
        """(m, m); the finite part while some state is not `determined`."""
        return _moments(self)[1]

    @property
    def determined(self) -> Array:
        """(m,): whether the data so far determine each state."""
        return _moments(self)[2]


@jax.jit
def _moments(state: FilterState) -> tuple[Array, Array, Array]:
    return moments(state._belief, unknowns_of(state._regression), state._added)


def matrices_now(system: Matrices, state: FilterState) -> Matrices:
    """The matrices of the current step; NaN, and so a log-likelihood of -inf, past the last of several steps."""
    now = system.map_time(lambda _, array: array[0] if len(array) == 1 else jnp.take(array, state.time, 0, mode="fill"))
    return symmetrised(now.astype(state.loglik.dtype))


def _checked(system: StateSpace, state: FilterState) -> Matrices:
    stored = stored_form(system)
    if len(state._belief.cov) != stored.n_states:
        raise ValueError(f"state has {len(state._belief.cov)} states, but the system has {stored.n_states}")
    for name, array in stored.varying():
        if not is_traced(state.time) and int(state.time) >= len(array) > 1:
            raise ValueError(f"{name} varies over {len(array)} time steps, but the state is at step {state.time}")
    return stored


@jax.jit
def _initial(system: Matrices) -> FilterState:
    start, nothing = start_of(symmetrised(system)), no_information(len(system.diffuse), system.dtype)
    floor = start.floor.max(0) if start.floor.ndim == 2 else start.floor
    return FilterState(jnp.array(0, jnp.int32), jnp.zeros((), system.dtype), start.belief, nothing, start.added, floor)


@jax.jit
def _update(system: Matrices, state: FilterState, y: Array) -> FilterState:
    return updated(matrices_now(system, state), state, y)


def updated(now: Matrices, state: FilterState, y: Array) -> FilterState:
    """`state` given one row, under the matrices of its time step."""
    data = observed(now, y.reshape(-1).astype(now.dtype))
    floor = jnp.where(now.obs_cov.diagonal(now.dtype) > 0, 0, state._floor)
    belief, entries = update(state._belief, now, data, floor)
    regression, surprise = absorb(state._regression, entries, data, state._added)
    residual = (entries.innovation * unknowns_of(regression).mixing[:, 0]).sum(-1)
    failed = contradicted(residual, entries, data) | jnp.isnan(surprise.loglik)
    loglik = state.loglik + jnp.where(failed, -jnp.inf, surprise.loglik).sum()
    return dataclasses.replace(state, loglik=loglik, _belief=belief, _regression=regression)


@jax.jit
def _predict(system: Matrices, state: FilterState) -> FilterState:
    return dataclasses.replace(state, time=state.time + 1, _belief=predict(state._belief, matrices_now(system, state)))


@usual_promotion
def initial_state(system: StateSpace) -> FilterState:
    """The state at the first observation, before any data. Alternate `update_step` and `predict_step` from it.

    Each step takes the system of the whole series, or one whose arrays have only that step's row, as from
    ``model.system(params, x[t : t + 1])``.

    Example:
        >>> system = StateSpace(transition=1.0, design=1.0, state_cov=1469.1, obs_cov=15099.0)
        >>> state = initial_state(system)
        >>> for row in datasets.nile():
        ...     filtered = update_step(system, state, row)
        ...     state = predict_step(system, filtered)
    """
    return _initial(stored_form(system))


@usual_promotion
def update_step(system: StateSpace, state: FilterState, y: ArrayLike | Observations) -> FilterState:
    """Condition on one row `y`: a number or shape (p,), with NaN for a missing entry, or `Censored`."""
    stored = _checked(system, state)
    if isinstance(y, Observations):
        return y.engine_type()(system, y).update_step(state)
    return _update(stored, state, as_observations(stored, as_array("y", y)[None]))


@usual_promotion
def predict_step(system: StateSpace, state: FilterState) -> FilterState:
    """Move the state one step ahead."""
    return _predict(_checked(system, state), state)
