"""Draws from a system, and from its states given data."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxss._compile.algebra import covariance_root
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import product, safe_sqrt
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.results import Simulation, Smoothed
from jaxss.linear.smoothing import smoothed_means
from jaxss.linear.structure import Sparse


def _times(matrix: Array, vectors: Array) -> Array:
    """Each row of `vectors` under a matrix, which may vary over time."""
    return product(vectors, matrix.T) if matrix.ndim == 2 else product(matrix, vectors[..., None])[..., 0]


def _noise(key: Array, cov: Sparse, steps: int, dtype: jnp.dtype) -> Array:
    normal = jax.random.normal(key, (steps, cov.shape[0]), dtype)
    if cov.is_diagonal:
        variance = jnp.asarray(cov.diagonal(dtype))
        return normal * jnp.where(variance < 0, jnp.nan, safe_sqrt(variance))
    dense = jnp.asarray(cov.dense(dtype))
    return _times(jax.vmap(covariance_root)(dense) if cov.varies else covariance_root(dense), normal)


def _perturbed(key: Array, system: Matrices, steps: int) -> Matrices:
    """The system with one draw of each noise added to its intercepts and its initial mean."""
    first, state, obs = jax.random.split(key, 3)
    dtype = system.dtype
    shocks = _times(jnp.asarray(system.selection.dense(dtype)), _noise(state, system.state_cov, steps, dtype))
    errors = _noise(obs, system.obs_cov, steps, dtype)
    start = product(covariance_root(system.initial_cov), jax.random.normal(first, (system.n_states,), dtype))
    return system.replace(
        state_intercept=shocks if system.state_intercept is None else shocks + system.state_intercept,
        obs_intercept=errors if system.obs_intercept is None else errors + system.obs_intercept,
        initial_mean=system.initial_mean + start,
    )


def draw_series(key: Array, system: Matrices, steps: int) -> Simulation:
    """States and observations. The diffuse part of the start is left at zero."""
    system = _perturbed(key, system, steps)

    def step(state: Array, now: Matrices, _: None) -> tuple[Array, Array]:
        return now.transition.apply(state[:, None])[:, 0] + now.state_intercept, state

    _, states = one_kernel(lambda: scan_time(step, system.initial_mean, system, None))
    return Simulation(states, _times(jnp.asarray(system.design.dense(system.dtype)), states) + system.obs_intercept)


def draw_states(key: Array, system: Matrices, y: Array) -> Smoothed:
    """A result whose `mean` is one draw of the states given `y`.

    The smoothed mean of the perturbed system is such a draw. This is Durbin and Koopman's (2002) sampler, arranged
    so that no unconditional path is formed: with an explosive transition, that would swamp the data.
    """
    return smoothed_means(_perturbed(key, system, len(y)), y)
