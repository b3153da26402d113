"""The compiled algorithms for a linear Gaussian signal that is observed through a family such as `Poisson`."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxss._support.checks import float_type
from jaxss._support.records import record
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.laplace import Approximation, Problem, approximate, from_origin, problem_of
from jaxss.inference.families.one_pass import one_pass_filter, signal_filter
from jaxss.inference.families.sampling import noise_share, resampled_states, sampled_likelihood
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Forecast, SampledLikelihood, Simulation, Smoothed
from jaxss.linear.simulation import draw_series
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.smoothing import kalman_smoother, smoothed_means


@record
class ObservedSignal:
    """The `linear` system of a signal, and the distribution `dist` of y given it."""

    linear: Matrices
    dist: Distribution

    def problem(self, y: Array) -> Problem:
        """The problem for checked `y`, which may end before the system does."""
        dtype, rows = float_type(self, y), len(y)
        dist = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self.dist).rows(slice(rows))
        return problem_of(self.linear.astype(dtype).window(0, rows), dist, jnp.asarray(y, dtype).reshape(-1))


def _with_status(result: Any, laplace: Approximation) -> Any:
    return dataclasses.replace(result, status=jnp.where(laplace.mode.status, laplace.mode.status, result.status))


def _at_mode(problem: Problem, laplace: Approximation, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    """The Gaussian approximation to the states' posterior. Its observation noise is the Gaussian one in the signal."""
    sites, options = laplace.sites, {"cov": cov, "disturbances": disturbances, "lag_one": lag_one}
    found = kalman_smoother(with_sites(problem.system, sites.variance), sites.values, **options)
    if found.obs_disturbance is not None:
        share, spread = noise_share(problem, sites)[:, None], found.obs_disturbance_cov
        spread = None if spread is None else share[:, None] * (share[:, None] * spread + sites.variance[:, None])
        found = dataclasses.replace(found, obs_disturbance=share * found.obs_disturbance, obs_disturbance_cov=spread)
    return _with_status(dataclasses.replace(found, loglik=laplace.loglik), laplace)


def sites_of_the_mean(problem: Problem, laplace: Approximation, cov: Any) -> Sites:
    """Sites that give the states' mean, and not their mode, to the next order of Laplace's expansion.

    Each slope gains half the third derivative times the signal's variance, which comes from the states' smoothed
    `cov`. Without that, forecasts of small counts would be too high.
    """
    dist, sites = problem.dist, laplace.sites
    if not dist.concave:
        return sites
    share, z = noise_share(problem, sites), problem.design
    variance = (1 - share) ** 2 * (z[:, None] * cov * z[..., None]).sum((1, 2)) + share * sites.variance[:, 0]
    skew = jax.jvp(functools.partial(dist.precision, problem.y), (laplace.mode.signal,), (jnp.ones_like(variance),))[1]
    return Sites(sites.values - (0.5 * variance * skew / laplace.precision)[:, None], sites.variance)


def _laplace(system: ObservedSignal, y: Array) -> tuple[Problem, Approximation]:
    problem = from_origin(system.problem(y))
    return problem, approximate(problem)


def smoothed_twice(system: ObservedSignal, y: Array, disturbances: bool = False) -> tuple[Smoothed, Smoothed]:
    """What `smooth` gives, and the same around the mean, from which forecasts start."""
    problem, laplace = _laplace(system, y)
    at_mode = _at_mode(problem, laplace, True, disturbances, False)
    sites = sites_of_the_mean(problem, laplace, at_mode.cov)
    mean = smoothed_means(with_sites(problem.system, sites.variance), sites.values).mean
    return at_mode, dataclasses.replace(at_mode, mean=mean)


@jax.jit
def loglik_and_status(system: ObservedSignal, y: Array) -> tuple[Array, Array]:
    laplace = _laplace(system, y)[1]
    return laplace.loglik, laplace.mode.status


@jax.jit
def filtered(system: ObservedSignal, y: Array) -> Filtered:
    return one_pass_filter(system.problem(y))


@functools.partial(jax.jit, static_argnames=("cov", "disturbances", "lag_one"))
def smoothed(system: ObservedSignal, y: Array, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    return _at_mode(*_laplace(system, y), cov, disturbances, lag_one)


@functools.partial(jax.jit, static_argnames="steps")
def forecast(system: ObservedSignal, y: Array, steps: int) -> Forecast:
    problem, laplace = _laplace(system, y)
    sites = sites_of_the_mean(problem, laplace, _at_mode(problem, laplace, True, False, False).cov)
    origin = problem.dist.origin(system.problem(y).y)
    values = sites.values if origin is None else sites.values + origin[:, None]
    linear = with_sites(system.linear.astype(values.dtype), jnp.pad(sites.variance, ((0, steps), (0, 0))))
    found = kalman_forecast(linear, values, steps)
    known = jnp.isfinite(found.cov[:, 0, 0])
    mean, variance = system.dist.rows(slice(len(y), None)).moments(
        found.mean[:, 0], jnp.where(known, found.cov[:, 0, 0], 0)
    )
    cov = jnp.where(known, variance, jnp.inf)[:, None, None]
    return _with_status(dataclasses.replace(found, mean=mean[:, None], cov=cov), laplace)


@jax.jit
def sampled_states(system: ObservedSignal, y: Array, key: Array) -> Smoothed:
    problem, laplace = _laplace(system, y)
    return _with_status(resampled_states(key, problem, laplace), laplace)


@functools.partial(jax.jit, static_argnames=("draws", "values"))
def importance_loglik(system: ObservedSignal, y: Array, key: Array, draws: int, values: bool) -> SampledLikelihood:
    found, origin = sampled_likelihood(key, *_laplace(system, y), draws), system.dist.origin(y)
    signals = found.values if origin is None or found.values is None else found.values + origin
    return dataclasses.replace(found, values=signals if values else None)


@functools.partial(jax.jit, static_argnames="steps")
def simulation(system: ObservedSignal, key: Array, steps: int) -> Simulation:
    first, second = jax.random.split(key)
    drawn = draw_series(first, system.linear, steps)
    return Simulation(drawn.states, system.dist.draw(second, drawn.observations[:, 0])[:, None])


def filtered_signal(system: ObservedSignal, y: Array) -> Filtered:
    """What `filtered` gives, with predictions of the signal in place of those of y."""
    return signal_filter(system.problem(y))
