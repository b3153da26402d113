"""Assumed-density filtering: each update keeps the mean and variance of a normal prediction times the true density.

Unlike the sites of Laplace's approximation, these never look ahead.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.algebra import combine_rows
from jaxss._support.status import Status
from jaxss.inference.families.distributions import Distribution, Student, for_each_row
from jaxss.inference.families.laplace import Problem
from jaxss.linear.diffuse import LOG_2PI
from jaxss.linear.filtering import kalman_filter, observation_moments
from jaxss.linear.forward import Belief, Entries, Observed, predict, update
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.recursive import DiffuseRegression, absorb, no_information, unknowns_of
from jaxss.linear.results import Filtered
from jaxss.linear.sites import with_sites
from jaxss.linear.start import start_of

# Trapezoid rules after a sinh, which are fine at the centre and reach far into the tails.
_SIGNAL_GRID = np.linspace(-4.5, 4.5, 121)
_MIXING_GRID = np.linspace(-4.5, 3.0, 121)
_SHARES = np.concatenate([[0.0], 2.0 ** np.arange(-24, 7)])
_FLAT = 1e4


def _peak(dist: Distribution, y: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The mode of a normal density times a log-concave one, less the normal's mean, and the width there."""

    def newton(at: Array) -> tuple[Array, Array]:
        slope, precision = dist.slopes(y, mean + at)
        spread = 1 / (precision + 1 / variance)
        return (slope - at / variance) * spread, jnp.sqrt(spread)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        at, _, count = carry
        move, width = newton(at)
        tried = at + move * _SHARES.astype(y.dtype)
        heights = dist.log_density(y, mean + tried) - 0.5 * tried * tried / variance
        best = tried[jnp.argmax(jnp.where(jnp.isnan(heights), -jnp.inf, heights))]
        return best, jnp.abs(best - at) > 1e-2 * width, count + 1

    guess, precision = dist.guess(y)
    first = (guess - mean) * variance / (variance + 1 / precision), jnp.bool(True), jnp.int32(0)
    at = lax.while_loop(lambda carry: carry[1] & (carry[2] < 50), step, first)[0]
    return at, newton(at)[1]


def tilted(dist: Distribution, y: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """A normal distribution times the density: the log of its integral, its mean less `mean`, and its variance."""
    if isinstance(dist, Student):  # A normal distribution whose precision is gamma: given that, all is Gaussian.
        grid, half = _MIXING_GRID.astype(y.dtype), dist.df / 2
        log_weight = jnp.sinh(grid) * lax.rsqrt(half)
        prior = jax.nn.log_softmax(half * (log_weight - jnp.expm1(log_weight)) + np.log(np.cosh(grid)))
        noise = dist.unit() ** 2 * jnp.exp(-log_weight)
        total = variance + noise
        logs = prior - 0.5 * (LOG_2PI + jnp.log(total) + (y - mean) ** 2 / total)
        points, within = (y - mean) * (variance / total), variance * (noise / total)
    else:
        grid, (peak, width) = _SIGNAL_GRID.astype(y.dtype), _peak(*lax.stop_gradient((dist, y, mean, variance)))
        points, within = peak + width * np.sinh(grid), jnp.zeros_like(mean)
        # Where the density underflows, its derivatives would be NaN.
        frozen = dist.log_density(y, mean + lax.stop_gradient(points))
        kept = lax.stop_gradient(frozen > frozen[len(grid) // 2] - 1e4)
        points = jnp.where(kept, points, peak)
        logs = dist.log_density(y, mean + points) - 0.5 * (LOG_2PI + jnp.log(variance) + points * points / variance)
        logs = jnp.where(kept, logs + jnp.log(width * np.cosh(grid) * (grid[1] - grid[0])), -jnp.inf)
    weights = jax.nn.softmax(logs)
    shift = (weights * points).sum()
    return jax.nn.logsumexp(logs), shift, (weights * ((points - shift) ** 2 + within)).sum()


def _site(dist: Distribution, y: Array, mean: Array, variance: Array, flat: Array) -> tuple[Array, Array, Array]:
    """The value and variance of the site that matches the moments, and the log predictive density.

    If the prediction is `flat`, the site is the density itself, as a distribution of the signal. One that has no peak
    then has no moments either, and gets those that half a count more would give.
    """
    root, (guess, precision) = float(jnp.finfo(y.dtype).eps) ** 0.5, dist.guess(y)
    mean = jnp.where(flat, guess, mean)
    variance = jnp.where(flat, _FLAT / precision, jnp.maximum(variance, root / precision))
    log_mass, shift, spread = tilted(dist, y, mean, variance)
    taken = jnp.maximum(
        1 - spread / variance, root
    )  # A Gaussian site cannot widen the distribution, as a Student t may.
    value, own = mean + shift / taken, jnp.minimum(spread, variance) / taken
    log_mass = log_mass + jnp.where(flat, 0.5 * (LOG_2PI + jnp.log(variance)), 0)
    endless = flat & dist.one_sided(y)
    return jnp.where(endless, guess, value), jnp.where(endless, 1 / precision, own), jnp.where(endless, 0, log_mass)


def signal_filter(problem: Problem) -> Filtered:
    """The filter, whose `innovation` and `innovation_cov` hold the mean and variance of the signal given the past."""
    system, rows = problem.system, len(problem.y)
    rough = problem.sites(*problem.dist.guess(problem.y))
    start = start_of(with_sites(system, rough.variance))

    def step(
        carry: tuple[Belief, DiffuseRegression], now: Matrices, x: Any
    ) -> tuple[tuple[Belief, DiffuseRegression], Any]:
        (belief, regression), (dist, y, seen, z, intercept, noise) = carry, x
        row, variance = combine_rows(z, belief.means), (combine_rows(z, belief.cov) * z).sum() + noise
        probe = Entries(row[None], (variance + 1 / dist.guess(y)[1])[None])
        flat = absorb(regression, probe, Observed(y[None], jnp.ones(1, bool)), start.added)[1].diffuse[0]
        mixed = combine_rows(row, unknowns_of(regression).mixing)
        value, own, log_mass = _site(dist, y, mixed[0] + intercept, variance + (mixed[1:] ** 2).sum(), flat)
        data = Observed(jnp.where(seen, value - intercept, 0)[None], seen[None])
        belief, entries = update(belief, with_sites(now, jnp.where(seen, own, 1)[None]), data, jnp.zeros_like(y[None]))
        return (predict(belief, now), absorb(regression, entries, data, start.added)[0]), (value, own, log_mass)

    columns = (jnp.broadcast_to(jnp.asarray(c, system.dtype), rows) for c in (problem.intercept, problem.noise))
    xs = for_each_row(problem.dist, rows), problem.y, problem.seen, problem.design, *columns
    first = start.belief, no_information(len(system.diffuse), system.dtype)
    values, variance, log_mass = scan_time(step, first, system, xs)[1]
    sites = problem.sites(values, 1 / jnp.where(problem.seen, variance, 1))
    found = kalman_filter(with_sites(system, sites.variance), sites.values)
    mean, cov = observation_moments(system, found.predicted_mean, found.predicted_cov)
    step_loglik = jnp.where(problem.seen, log_mass + jnp.where(found.diffuse[:, 0], found.step_loglik, 0), 0)
    broken = jnp.isnan(step_loglik) | (problem.seen & jnp.isnan(values))
    status = jnp.where(broken.any(), Status.INVALID_SYSTEM.value, found.status)
    step_loglik = jnp.where(broken | ~problem.valid, -jnp.inf, step_loglik)
    return dataclasses.replace(
        found,
        innovation=mean,
        innovation_cov=cov,
        step_loglik=step_loglik,
        loglik=step_loglik.sum(),
        status=jnp.where(problem.valid, status, Status.INVALID_COUNTS.value),
    )


def one_pass_filter(problem: Problem) -> Filtered:
    """The filter, with innovations in the units of y. The standardised ones are Pearson's residuals."""
    found = signal_filter(problem)
    usable = ~found.diffuse[:, 0]
    signal = jnp.where(usable, found.innovation[:, 0], 0), jnp.where(usable, found.innovation_cov[:, 0, 0], 0)
    mean, variance = problem.dist.moments(*signal)
    error, usable = problem.y - mean, usable & problem.seen
    standardized = jnp.where(usable, error * lax.rsqrt(jnp.where(usable, variance, 1)), jnp.nan)
    return dataclasses.replace(
        found,
        innovation=jnp.where(usable, error, jnp.nan)[:, None],
        innovation_cov=jnp.where(found.diffuse[:, 0], jnp.inf, variance)[:, None, None],
        standardized_innovation=standardized[:, None],
    )
