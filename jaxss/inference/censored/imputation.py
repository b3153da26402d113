"""The censored values given all the data, and the likelihood that sampling them gives."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.programs import prepared, status_with
from jaxss.inference.censored.propagation import correction, settle
from jaxss.inference.censored.sequential import Paths, guiding_sites, weighted_paths
from jaxss.inference.censored.sites import noise_scores
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import SampledLikelihood
from jaxss.linear.start import start_of


@record
class Imputed:
    """The result of `impute`. Its arrays have y's shape: an exact value stands for itself, and a gap is NaN.

    Attributes:
        mean, variance: of each value, given all the data.
        lower, upper: its central interval, which lies within its bounds.
        loglik: as from `loglik`.
        converged: whether expectation propagation converged.
        iterations: how many times it passed over the series.
        status: a `Status` code.
    """

    mean: Array
    variance: Array
    lower: Array
    upper: Array
    loglik: Array
    converged: Array
    iterations: Array
    status: Array


@jax.jit
def imputed(system: Matrices, bounds: Bounds, level: Array) -> Imputed:
    shape, (system, bounds) = bounds.lower.shape, prepared(system, bounds)
    settled = settle(system, bounds)
    centre, variance = settled.cavity.mean, settled.cavity.variance
    tilted = bounds.tilt(centre, variance)
    ends = (bounds.quantile(centre, variance, jnp.asarray(0.5 + side * level, system.dtype)) for side in (-0.5, 0.5))
    mean, lower, upper = (
        jnp.where(bounds.active, value, bounds.plain).reshape(shape)
        for value in (centre + jnp.sqrt(variance) * tilted.shift, *ends)
    )
    variance = jnp.where(bounds.active, variance * tilted.spread, 0 * bounds.plain).reshape(shape)
    evidence = noise_scores(system, start_of(system), bounds, settled.sites)[1]
    loglik = evidence.loglik + correction(bounds, settled.sites, settled.cavity).sum()
    status = status_with(evidence.status, bounds, settled)
    loglik = jnp.where(status == Status.OK.value, loglik, -jnp.inf)
    return Imputed(mean, variance, lower, upper, loglik, settled.converged, settled.sweeps, status)


def summarised(paths: Paths) -> SampledLikelihood:
    """The mean weight of `paths`, and how far it can be trusted."""
    count, possible = len(paths.log_weights), (paths.log_weights > -jnp.inf).any()
    logs = jnp.where(possible, paths.log_weights, 0)
    weights, loglik = jax.nn.softmax(logs), jax.nn.logsumexp(logs, b=1 / count)
    square = count / (count - 1) * ((weights - 1 / count) ** 2).sum()
    status = jnp.where(possible | (paths.status != Status.OK.value), paths.status, Status.IMPOSSIBLE_DATA.value)
    loglik, stderr = jnp.where(possible, loglik, -jnp.inf), jnp.sqrt(jax.lax.stop_gradient(square))
    return SampledLikelihood(loglik, stderr, 1 / (weights * weights).sum(), paths.values, weights, status)


@functools.partial(jax.jit, static_argnames=("draws", "values"))
def sampled_likelihood(key: Array, system: Matrices, bounds: Bounds, draws: int, values: bool) -> SampledLikelihood:
    shape, (system, bounds) = bounds.lower.shape, prepared(system, bounds)
    settled = settle(system, bounds)
    found = summarised(weighted_paths(key, system, bounds, guiding_sites(bounds, settled), draws))
    status = status_with(found.status, bounds, settled)
    loglik = jnp.where(status == Status.OK.value, found.loglik, -jnp.inf)
    kept = jnp.reshape(found.values, (draws, *shape)) if values and found.values is not None else None
    return SampledLikelihood(loglik, found.stderr, found.ess, kept, found.weights, status)
