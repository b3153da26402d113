"""The censored values themselves, and the likelihood by importance sampling."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, is_traced
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.censored.answers import checked, prepared, status_with
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.propagation import correction, settle
from jaxss.inference.censored.sequential import Paths, guiding_sites, weighted_paths
from jaxss.inference.censored.sites import noise_scores
from jaxss.inference.verbs import OtherSystem, System
from jaxss.linear.calls import reported
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import SampledLikelihood
from jaxss.linear.start import start_of
from jaxss.linear.system import StateSpace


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


def as_bounds(y: Any) -> Bounds:
    """The bounds of `y`, which may be plain values."""
    return (y if isinstance(y, Censored) else Censored(y, y))._bounds()


@jax.jit
def _impute(system: Matrices, bounds: Bounds, level: Array) -> Imputed:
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


def impute(system: StateSpace, y: Censored | ArrayLike, *, level: float = 0.95) -> Imputed:
    """Each censored value given all the data, by expectation propagation, and whether that converged.

    If it did not, this warns and returns the last sweep's values.

    Args:
        system: the system.
        y: the observations.
        level: the probability of each interval.

    Example:
        >>> system = StateSpace(transition=0.0, design=1.0, state_cov=1.0, obs_cov=0.0, initial_cov=1.0)
        >>> impute(system, Censored.from_strings(["0.3", "<0"])).mean.round(3).tolist()
        [0.3, -0.798]
    """
    if not is_traced(level) and not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}")
    bounds = as_bounds(y)
    found = _impute(checked(system, bounds), bounds, level)
    if not is_traced(found.status) and found.status == Status.NOT_SETTLED:
        warnings.warn(Status.NOT_SETTLED.message, stacklevel=2)
        return found
    return reported(found)  # type: ignore[type-var]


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
def _sample(key: Array, system: Matrices, bounds: Bounds, draws: int, values: bool) -> SampledLikelihood:
    shape, (system, bounds) = bounds.lower.shape, prepared(system, bounds)
    settled = settle(system, bounds)
    found = summarised(weighted_paths(key, system, bounds, guiding_sites(bounds, settled), draws))
    status = status_with(found.status, bounds, settled)
    loglik = jnp.where(status == Status.OK.value, found.loglik, -jnp.inf)
    kept = jnp.reshape(found.values, (draws, *shape)) if values and found.values is not None else None
    return SampledLikelihood(loglik, found.stderr, found.ess, kept, found.weights, status)


def importance_loglik(
    key: Array, system: System, y: Censored | ArrayLike, *, draws: int = 1000, values: bool = False
) -> SampledLikelihood:
    """The log-likelihood by importance sampling, which converges to the exact one as `draws` grows.

    For censored data this is the GHK simulator, guided by expectation propagation. For a family such as `Poisson` it
    corrects Laplace's approximation with opposite pairs of paths (Durbin and Koopman 1997). For one key it is a smooth
    function of the system, and can be differentiated. Its cost is linear in the length of `y` and in `draws`.

    Args:
        key: a JAX random key.
        system: the system.
        y: the observations.
        draws: the number of paths.
        values: also return the paths.

    Example:
        >>> system = StateSpace(transition=0.0, design=1.0, state_cov=1.0, obs_cov=0.0, initial_cov=1.0)
        >>> found = importance_loglik(jax.random.key(0), system, Censored.from_strings(["<0", "<0"]))
        >>> round(float(jnp.exp(found.loglik)), 3)
        0.25
    """
    if isinstance(system, OtherSystem):
        return system._answer("importance_loglik", key=key, y=y, draws=draws, values=bool(values))
    bounds, draws = as_bounds(y), as_count("draws", draws, 2)
    return reported(_sample(key, checked(system, bounds), bounds, draws, bool(values)))  # type: ignore[type-var]
