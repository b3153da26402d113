"""Importance sampling, with Laplace's approximation as the proposal (Durbin and Koopman 1997)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.algebra import covariance_root
from jaxss._support.algebra import product, safe_sqrt
from jaxss._support.status import Status
from jaxss.inference.families.laplace import Approximation, Problem
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import forward_pass, observed
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.results import SampledLikelihood, Smoothed
from jaxss.linear.simulation import draw_states
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import start_of

CANDIDATES = 128
"""How many weighted paths one draw of the states is chosen from."""


def _deviations(key: Array, problem: Problem, sites: Sites, count: int) -> Array:
    """(count, n) draws of the signal less its mean, given the sites.

    This is the simulation smoother of Durbin and Koopman (2002) for many draws at once. They share one pass of
    covariances, and only errors of prediction are simulated, which stay small however the states wander. Each row
    has a key of its own, so gaps added after the last row change nothing.
    """
    system, dtype, variance = with_sites(problem.system, sites.variance), problem.y.dtype, sites.variance[:, 0]
    start, data = start_of(system), observed(system, sites.values)
    entries = forward_pass(system, start.belief, data, start.floor, gains=True)[1]
    evidence = weigh(entries, data, start.added)
    gain, precision, (first, later) = entries.gain[:, 0], evidence.precision, jax.random.split(key)

    def shock_root(now: Matrices) -> Array:
        cov = now.state_cov
        if cov.is_diagonal:
            return jnp.diag(safe_sqrt(cov.diagonal(dtype)))
        return covariance_root(jnp.asarray(cov.dense(dtype)))

    fixed_root = None if problem.system.state_cov.varies else shock_root(problem.system)

    def forth(error: Array, now: Matrices, x: Any) -> tuple[Array, Any]:
        row, z, gain, variance = x
        normal = jax.random.normal(jax.random.fold_in(later, row), (now.state_cov.shape[0] + 2, count), dtype)
        own = safe_sqrt(variance) * normal[0]
        innovation = product(z, error) + safe_sqrt(jnp.asarray(now.obs_cov.diagonal(dtype))) * normal[1] + own
        shocks = now.selection.apply(product(shock_root(now) if fixed_root is None else fixed_root, normal[2:]))
        return now.transition.apply(error - gain[:, None] * innovation) + shocks, (innovation, own)

    error = product(covariance_root(start.belief.cov), jax.random.normal(first, (system.n_states, count), dtype))
    xs = jnp.arange(len(variance)), problem.design, gain, variance
    innovation, own = scan_time(forth, error, problem.system, xs)[1]
    if system.diffuse:  # Each draw's innovations are regressed on the diffuse unknowns.
        basis = product(entries.innovation[:, 0], evidence.unknowns.mixing[:, 1:])
        innovation = innovation - product(basis, product(basis.T, precision * innovation))

    def back(score: Array, now: Matrices, x: Any) -> tuple[Array, Array]:
        z, gain, weighted = x
        score = now.transition.T.apply(score)
        pull = weighted - product(gain, score)
        return score + z[:, None] * pull, pull

    xs_back = problem.design, gain, precision * innovation
    pull = scan_time(back, jnp.zeros_like(error), problem.system, xs_back, reverse=True)[1]
    return (variance[:, None] * pull - own).T


def _log_weights(problem: Problem, laplace: Approximation, deviations: Array) -> Array:
    """For each path, the log of the true density over the sites', relative to its value at the mode."""
    dist, mode = problem.dist, laplace.mode.signal
    rise = dist.log_density(problem.y, mode + deviations) - dist.log_density(problem.y, mode)
    return problem.total(rise - deviations * (laplace.slope - 0.5 * laplace.precision * deviations))


def sampled_likelihood(key: Array, problem: Problem, laplace: Approximation, draws: int) -> SampledLikelihood:
    """The corrected likelihood, from paths in opposite pairs. Its `values` are the signals."""
    pairs = -(-draws // 2)
    half = _deviations(key, problem, laplace.sites, pairs)
    deviations = jnp.concatenate([half, -half])[:draws]
    logs = _log_weights(problem, laplace, deviations)
    usable = (laplace.mode.status == Status.OK.value) & jnp.isfinite(logs.max())
    logs = jnp.where(usable, logs, 0)
    weights = jax.nn.softmax(logs)
    by_pair = jnp.pad(lax.stop_gradient(weights) - 1 / draws, (0, 2 * pairs - draws)).reshape(2, pairs).sum(0)
    return SampledLikelihood(
        loglik=jnp.where(usable, laplace.loglik + jax.nn.logsumexp(logs, b=1 / draws), -jnp.inf),
        stderr=jnp.sqrt(pairs / (pairs - 1) * (by_pair * by_pair).sum()),
        ess=1 / (weights * weights).sum(),
        values=jnp.where(problem.seen, laplace.mode.signal + deviations, jnp.nan),
        weights=weights,
        status=jnp.where(usable | (laplace.mode.status != 0), laplace.mode.status, Status.INVALID_SYSTEM.value),
    )


def resampled_states(key: Array, problem: Problem, laplace: Approximation) -> Smoothed:
    """A result whose `mean` is one of `CANDIDATES` draws from the approximation, chosen by its weight."""
    sites, (states, noises, choosing) = laplace.sites, jax.random.split(key, 3)
    system, variance = with_sites(problem.system, sites.variance), sites.variance[:, 0]
    drawn = lax.map(lambda key: draw_states(key, system, sites.values), jax.random.split(states, CANDIDATES))
    signal = (drawn.mean * problem.design).sum(-1) + problem.intercept
    if problem.system.obs_cov.pieces:
        share, normal = noise_share(problem, sites), jax.random.normal(noises, signal.shape, signal.dtype)
        signal += share * (jnp.nan_to_num(sites.values[:, 0]) - signal) + safe_sqrt(share * variance) * normal
    logs = _log_weights(problem, laplace, jnp.where(problem.seen, signal - laplace.mode.signal, 0))
    chosen = jax.random.categorical(choosing, logs)
    return jax.tree.map(lambda leaf: leaf[chosen], drawn)


def noise_share(problem: Problem, sites: Sites) -> Array:
    """(n,): the part that the signal's own Gaussian noise has in each site's error. In a gap, that is all of it."""
    total = problem.noise + sites.variance[:, 0]
    return jnp.where(problem.seen, problem.noise / jnp.where(problem.seen, total, 1), 1)
