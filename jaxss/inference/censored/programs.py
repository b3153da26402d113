"""The compiled algorithms for censored observations, which take checked matrices and bounds."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_array, as_series, float_type
from jaxss._support.status import Status
from jaxss.inference import steps as streaming
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.one_pass import choose_row, one_pass_filter
from jaxss.inference.censored.propagation import Settled, correction, propagated_loglik, settle
from jaxss.inference.censored.sequential import guiding_sites, weighted_paths
from jaxss.inference.censored.sites import noise_level, noise_scores
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Forecast, Smoothed
from jaxss.linear.simulation import draw_states
from jaxss.linear.sites import with_sites
from jaxss.linear.smoothing import disturbance_moments, kalman_smoother
from jaxss.linear.start import start_of, symmetrised
from jaxss.linear.structure import from_dense
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import as_observations, check_steps

CANDIDATES = 128
"""How many weighted paths one draw of the censored values is chosen from."""

_BLUR = 3e-3  # The share of a noise's deviation that rounding may take.


def outline(bounds: Bounds) -> Any:
    """An array of the bounds' shape, for the checks that plain observations get."""
    return np.broadcast_to(np.float32(0), bounds.lower.shape)


def bounds_in(y: Any) -> Bounds:
    """The bounds that `Censored` data hold."""
    return Bounds(as_array("y", y.lower), as_array("y", y.upper))


def as_series_bounds(bounds: Bounds) -> Bounds:
    """`bounds`, once they are known to be (n,) or (n, p)."""
    as_series(outline(bounds))
    return bounds


def checked(system: StateSpace, bounds: Bounds, ahead: int = 0) -> Matrices:
    """The stored form of a system that suits `bounds`."""
    stored = stored_form(system)
    rows = len(as_observations(stored, outline(bounds)))
    forecast = f" and for each of the {ahead} steps ahead" if ahead else ""
    check_steps(stored, rows + ahead, f"one for each of the {rows} rows of y{forecast}")
    return stored


def prepared(system: Matrices, bounds: Bounds) -> tuple[Matrices, Bounds]:
    """The system with symmetric covariances and the bounds as (n, p), all of one float type."""
    dtype = float_type(system, bounds)
    return symmetrised(system.astype(dtype)), jax.tree.map(lambda a: jnp.asarray(a, dtype).reshape(len(a), -1), bounds)


def status_with(status: Array, bounds: Bounds, settled: Settled) -> Array:
    """The `status` of a result for the system with sites, or what went wrong with the sites themselves."""
    impossible = (correction(bounds, settled.sites, settled.cavity) == -jnp.inf).any()
    status = jnp.where(impossible & (status <= Status.UNDETERMINED.value), Status.IMPOSSIBLE_DATA.value, status)
    unsettled = ~settled.converged & (~settled.broken | (status <= Status.UNDETERMINED.value))
    return jnp.where(unsettled, Status.NOT_SETTLED.value, status).astype(jnp.int32)


def _unless_blurred(status: Array, system: Matrices, bounds: Bounds, settled: Settled) -> Array:
    """`status_with` the sites, or the notice that censored values lie so far from zero that their noise is lost."""
    status, eps = status_with(status, bounds, settled), jnp.finfo(system.dtype).eps
    rounding, noise = eps * jnp.where(bounds.active, jnp.abs(settled.sites.values), 0), noise_level(system)
    blurred = ((rounding**2 > _BLUR**2 * noise) & (noise > 0)).any()
    return jnp.where(blurred & (status == Status.OK.value), Status.LOW_PRECISION.value, status)


@jax.jit
def loglik_and_convergence(system: Matrices, bounds: Bounds) -> tuple[Array, Array]:
    loglik, settled = propagated_loglik(*prepared(system, bounds))
    return loglik, settled.converged | settled.broken


@jax.jit
def filtered(system: Matrices, bounds: Bounds) -> Filtered:
    return one_pass_filter(*prepared(system, bounds))


@functools.partial(jax.jit, static_argnames=("cov", "disturbances", "lag_one"))
def smoothed(system: Matrices, bounds: Bounds, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    system, bounds = prepared(system, bounds)
    settled = settle(system, bounds)
    sites = settled.sites
    options = {"cov": cov, "disturbances": disturbances, "lag_one": lag_one}
    found = kalman_smoother(with_sites(system, sites.variance), sites.values, **options)
    if disturbances:  # The smoother's include the sites' own noise.
        noise = jnp.asarray(system.obs_cov.dense(system.dtype))
        score = noise_scores(system.replace(obs_cov=from_dense(noise)), start_of(system), bounds, sites)[0]
        mean, spread = disturbance_moments(noise, score)
        found = dataclasses.replace(found, obs_disturbance=mean, obs_disturbance_cov=spread if cov else None)
    loglik = jnp.where(settled.converged, found.loglik + correction(bounds, sites, settled.cavity).sum(), -jnp.inf)
    return dataclasses.replace(found, loglik=loglik, status=_unless_blurred(found.status, system, bounds, settled))


@functools.partial(jax.jit, static_argnames="steps")
def forecast(system: Matrices, bounds: Bounds, steps: int) -> Forecast:
    system, bounds = prepared(system, bounds)
    settled = settle(system.window(0, len(bounds.lower)), bounds)
    variance = jnp.pad(settled.sites.variance, ((0, steps), (0, 0)))
    found = kalman_forecast(with_sites(system, variance), settled.sites.values, steps)
    return dataclasses.replace(found, status=_unless_blurred(found.status, system, bounds, settled))


@jax.jit
def sampled_states(system: Matrices, bounds: Bounds, key: Array) -> Smoothed:
    """Complete the series with one of many weighted paths, which respects the bounds, and draw states given that."""
    system, bounds = prepared(system, bounds)
    settled, (drawing, choosing) = settle(system, bounds), jax.random.split(jax.random.fold_in(key, 2**31 - 1))
    paths = weighted_paths(drawing, system, bounds, guiding_sites(bounds, settled), CANDIDATES)
    found = draw_states(key, system, paths.values[jax.random.categorical(choosing, paths.log_weights)])
    return dataclasses.replace(found, status=_unless_blurred(found.status, system, bounds, settled))


@jax.jit
def updated(system: Matrices, bounds: Bounds, state: streaming.FilterState) -> streaming.FilterState:
    now = streaming.matrices_now(system, state)
    terms = jax.tree.map(lambda bound: bound.reshape(-1).astype(now.dtype), bounds)
    floor = jnp.where(now.obs_cov.diagonal(now.dtype) > 0, 0, state._floor)
    level = noise_level(system.astype(now.dtype))
    chosen = choose_row(now, state._belief, state._regression, terms, state._added, floor, level)[2]
    state = streaming.updated(with_sites(now, chosen.sites.variance), state, chosen.sites.values)
    return dataclasses.replace(state, loglik=state.loglik + chosen.correction.sum())
