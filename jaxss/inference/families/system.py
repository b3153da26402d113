"""A linear Gaussian signal that is observed through another distribution, and its answers to the verbs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_key, check_option, float_type, is_traced
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.laplace import Approximation, Problem, approximate, from_origin, problem_of
from jaxss.inference.families.one_pass import one_pass_filter
from jaxss.inference.families.sampling import noise_share, resampled_states, sampled_likelihood
from jaxss.inference.verbs import OtherSystem
from jaxss.linear.calls import reported
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.observations import Observations
from jaxss.linear.results import Filtered, Forecast, SampledLikelihood, Simulation, Smoothed
from jaxss.linear.simulation import draw_series
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.smoothing import kalman_smoother, smoothed_means
from jaxss.linear.validation import as_observations, check_steps


def check_support(dist: Distribution, y: Any, label: Callable[[int], str] = "row {}".format) -> None:
    """Raise if (n,) `y` or the family's own columns, which may go on after it, break a rule. Tracers pass."""
    rows = max([len(y), *(len(leaf) for leaf in jax.tree.leaves(dist) if leaf.ndim)])
    values = np.full(rows, np.nan)
    values[: len(y)] = np.nan if is_traced(y) else np.asarray(y)
    # No rule is broken by an exposure or a number of trials that is large enough.
    dist = jax.tree.map(lambda leaf: np.float64(1e300) if is_traced(leaf) else np.asarray(leaf, float), dist)
    for rule, broken in dist.faults(values).items():
        if (broken := np.broadcast_to(broken, rows)).any():
            row = int(broken.argmax())
            found = "" if np.isnan(values[row]) else f", where y is {values[row]:g}"
            raise ValueError(f"{rule}: see {label(row)}{found}")


@record
class NonGaussianSystem(OtherSystem):
    """What a model with `Poisson` or another family gives as its system. It is for the verbs, and is a pytree."""

    _stored: Matrices
    _distribution: Distribution

    def _check_rows(self, rows: int, why: str) -> None:
        check_steps(self._stored, rows, why)
        for leaf in jax.tree.leaves(self._distribution):
            if leaf.ndim and len(leaf) != rows:
                raise ValueError(f"x has {len(leaf)} rows; expected {rows}, {why}")

    def _checked(self, y: Any, ahead: int = 0) -> Any:
        if isinstance(y, Observations):
            raise TypeError(f"{type(y).__name__} observations need a linear Gaussian model, with Noise() for a family")
        y = as_observations(self._stored, y).reshape(-1)
        forecast = f" and for each of the {ahead} steps ahead" if ahead else ""
        self._check_rows(len(y) + ahead, f"one for each of the {len(y)} rows of y{forecast}")
        check_support(self._distribution, y)
        return y

    def _problem(self, y: Array) -> Problem:
        """The problem for checked `y`, which may end before the system does."""
        dtype, rows = float_type(self, y), len(y)
        dist = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self._distribution).rows(slice(rows))
        return problem_of(self._stored.astype(dtype).window(0, rows), dist, jnp.asarray(y, dtype).reshape(-1))

    def _answer(self, verb: str, **arguments: Any) -> Any:
        check_option("With a family of observations, method", arguments.pop("method", "auto"), ("auto", "kalman"))
        if verb == "simulate":
            self._check_rows(arguments["steps"], "one for each step to simulate")
            check_support(self._distribution, np.full(arguments["steps"], np.nan))
            return _simulate(self, **arguments)
        if verb not in _VERBS:
            raise TypeError(f"{verb} needs a linear Gaussian system, and this one's observations are not Gaussian")
        if verb == "importance_loglik":
            check_key(arguments["key"])
            arguments["draws"] = as_count("draws", arguments["draws"], 4)
        found = _VERBS[verb](self, self._checked(arguments.pop("y"), arguments.get("steps", 0)), **arguments)
        if verb != "loglik":
            return reported(found).mean if verb == "sample_states" else reported(found)
        if not is_traced(found[1]) and found[1] == Status.NO_MODE:
            raise ValueError(Status.NO_MODE.message)
        return found[0]

    def __repr__(self) -> str:
        return f"NonGaussianSystem(states={self._stored.n_states}, diffuse={len(self._stored.diffuse)})"


def _with_status(result: Any, laplace: Approximation) -> Any:
    return dataclasses.replace(result, status=jnp.where(laplace.mode.status, laplace.mode.status, result.status))


def smoothed(problem: Problem, laplace: Approximation, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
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


def _laplace(system: NonGaussianSystem, y: Array) -> tuple[Problem, Approximation]:
    problem = from_origin(system._problem(y))
    return problem, approximate(problem)


def smoothed_twice(system: NonGaussianSystem, y: Array, disturbances: bool = False) -> tuple[Smoothed, Smoothed]:
    """What `smooth` gives, and the same around the mean, from which forecasts start."""
    problem, laplace = _laplace(system, y)
    at_mode = smoothed(problem, laplace, True, disturbances, False)
    sites = sites_of_the_mean(problem, laplace, at_mode.cov)
    mean = smoothed_means(with_sites(problem.system, sites.variance), sites.values).mean
    return at_mode, dataclasses.replace(at_mode, mean=mean)


@jax.jit
def _loglik(system: NonGaussianSystem, y: Array) -> tuple[Array, Array]:
    laplace = _laplace(system, y)[1]
    return laplace.loglik, laplace.mode.status


@jax.jit
def _filter(system: NonGaussianSystem, y: Array) -> Filtered:
    return one_pass_filter(system._problem(y))


@functools.partial(jax.jit, static_argnames=("cov", "disturbances", "lag_one"))
def _smooth(system: NonGaussianSystem, y: Array, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    return smoothed(*_laplace(system, y), cov, disturbances, lag_one)


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: NonGaussianSystem, y: Array, steps: int) -> Forecast:
    problem, laplace = _laplace(system, y)
    sites = sites_of_the_mean(problem, laplace, smoothed(problem, laplace, True, False, False).cov)
    origin = problem.dist.origin(system._problem(y).y)
    values = sites.values if origin is None else sites.values + origin[:, None]
    linear = with_sites(system._stored.astype(values.dtype), jnp.pad(sites.variance, ((0, steps), (0, 0))))
    found = kalman_forecast(linear, values, steps)
    known = jnp.isfinite(found.cov[:, 0, 0])
    mean, variance = system._distribution.rows(slice(len(y), None)).moments(
        found.mean[:, 0], jnp.where(known, found.cov[:, 0, 0], 0)
    )
    cov = jnp.where(known, variance, jnp.inf)[:, None, None]
    return _with_status(dataclasses.replace(found, mean=mean[:, None], cov=cov), laplace)


@jax.jit
def _sample_states(system: NonGaussianSystem, y: Array, key: Array) -> Smoothed:
    problem, laplace = _laplace(system, y)
    return _with_status(resampled_states(key, problem, laplace), laplace)


@functools.partial(jax.jit, static_argnames=("draws", "values"))
def _importance_loglik(system: NonGaussianSystem, y: Array, key: Array, draws: int, values: bool) -> SampledLikelihood:
    found, origin = sampled_likelihood(key, *_laplace(system, y), draws), system._distribution.origin(y)
    signals = found.values if origin is None or found.values is None else found.values + origin
    return dataclasses.replace(found, values=signals if values else None)


@functools.partial(jax.jit, static_argnames="steps")
def _simulate(system: NonGaussianSystem, key: Array, steps: int) -> Simulation:
    first, second = jax.random.split(key)
    drawn = draw_series(first, system._stored, steps)
    return Simulation(drawn.states, system._distribution.draw(second, drawn.observations[:, 0])[:, None])


_VERBS: dict[str, Any] = {
    "loglik": _loglik,
    "filter": _filter,
    "smooth": _smooth,
    "forecast": _forecast,
    "sample_states": _sample_states,
    "importance_loglik": _importance_loglik,
}
