"""The four estimators of Ariza Hernández (2010) for censored series, with their expectations given all the data.

The states are integrated out throughout, so the latent variables are the censored values alone. That is why EM can
move every parameter even with no observation noise.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import product
from jaxss._support.status import Status
from jaxss.estimate.monte_carlo.maximisation import SampledMaximum, maximised, standard_errors, stencil
from jaxss.estimate.objective import Objective
from jaxss.estimate.optimise import RUNNING
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.imputation import summarised
from jaxss.inference.censored.programs import bounds_in, checked, prepared
from jaxss.inference.censored.propagation import settle
from jaxss.inference.censored.sequential import guiding_sites, sigma_paths, weighted_paths
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.linear.sites import Sites
from jaxss.models.protocol import Params

_FINAL_DRAWS = 1000
_LEAST_GAIN = 1e-7
_M_STEP_LIMIT = 200


def _problem(objective: Objective, free: Array) -> tuple[Matrices, Bounds]:
    bounds = bounds_in(objective.y)
    system: Any = objective.model.system_at(objective.params(free), objective.x)
    return prepared(checked(system, bounds), bounds)


def _guide(objective: Objective, free: Array) -> tuple[Matrices, Bounds, Sites, Array]:
    """The system at `free`, its sites, and a status that says whether they settled."""
    system, bounds = _problem(objective, free)
    settled = settle(system, bounds)
    failure = jnp.where(settled.broken, Status.BAD_START.value, Status.NOT_SETTLED.value)
    return system, bounds, guiding_sites(bounds, settled), jnp.where(settled.converged, Status.OK.value, failure)


def _complete_loglik(objective: Objective, free: Array, series: Array) -> Array:
    return kalman_loglik(_problem(objective, free)[0], series)


def _em_step(key: Array, objective: Objective, free: Array, method: str, draws: int) -> tuple[Array, Array, Array]:
    """The next coordinates, the gain in the expected complete-data log-likelihood, and a status."""
    system, bounds, sites, status = _guide(objective, free)
    if method == "em":
        series = sigma_paths(system, bounds, sites, draws // 2)
        weights = jnp.full(len(series), 1 / len(series), system.dtype)
    else:
        drawing, choosing = jax.random.split(key)
        paths = weighted_paths(drawing, system, bounds, sites, draws)
        series, weights = paths.values, jax.nn.softmax(paths.log_weights)
        if method == "sem":
            series, weights = series[jax.random.categorical(choosing, paths.log_weights)][None], jnp.ones_like(free[:1])

    def expected(free: Array) -> Array:
        return (weights * jax.vmap(functools.partial(_complete_loglik, objective, free))(series)).sum()

    found = maximised(objective, expected, free, _M_STEP_LIMIT)
    gain = -found.point.value - expected(free) if method != "sem" else jnp.zeros_like(free[0])
    status = jnp.where(status, status, jnp.where(found.status == Status.BAD_START.value, found.status, Status.OK.value))
    settled = jnp.where(found.status == Status.OK.value, gain, jnp.inf)
    return jnp.where(status, free, found.point.x), settled, status.astype(jnp.int32)


def _em(key: Array, objective: Objective, start: Array, limit: Array, method: str, draws: int) -> tuple[Array, ...]:
    """Iterate to a fixed point. Monte Carlo EM reuses its uniforms, so it has one too."""
    tolerance = jnp.maximum(_LEAST_GAIN, 64 * jnp.finfo(start.dtype).eps * objective.observed)

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        free, gain, status = _em_step(key, objective, carry[0], method, draws)
        going = jnp.where(carry[2] + 1 >= limit, Status.MAX_ITERATIONS.value, RUNNING)
        status = jnp.where(status, status, jnp.where(gain <= tolerance, Status.OK.value, going))
        return free, status.astype(jnp.int32), carry[2] + 1

    first = start, jnp.where(limit > 0, RUNNING, Status.MAX_ITERATIONS.value).astype(jnp.int32), jnp.int32(0)
    return lax.while_loop(lambda carry: carry[1] == RUNNING, iterate, first)


def _stochastic_em(key: Array, objective: Objective, start: Array, length: int, draws: int) -> tuple[Any, ...]:
    """The mean of the chain after its first quarter, and the chain. It has converged if the rest's halves agree."""

    def iterate(free: Array, key: Array) -> tuple[Array, Any]:
        free, _, status = _em_step(key, objective, free, "sem", draws)
        return free, (objective.params(free), status)

    chain, statuses = lax.scan(iterate, start, jax.random.split(key, length))[1]
    chain = {name: chain[name] for name in objective.model.parameters}
    kept = {name: values[length // 4 :] for name, values in chain.items()}
    flat = jnp.concatenate([values.reshape(len(values), -1) for values in kept.values()], 1)
    drift = jnp.abs(flat[: len(flat) // 2].mean(0) - flat[len(flat) // 2 :].mean(0))
    steady = (drift <= 1.5 * flat.std(0) + jnp.finfo(flat.dtype).eps ** 0.25 * jnp.abs(flat.mean(0))).all()
    status = jnp.where(statuses.any(), statuses.max(), jnp.where(steady, Status.OK.value, Status.MAX_ITERATIONS.value))
    return objective.free({name: values.mean(0) for name, values in kept.items()}), status, jnp.int32(length), chain


def _importance(key: Array, objective: Objective, start: Array, limit: Array, draws: int) -> tuple[Array, ...]:
    """Maximise the sampled likelihood, with the uniforms and the guiding sites held as they are at `start`."""
    _, bounds, sites, status = _guide(objective, start)

    def sampled(free: Array) -> Array:
        return summarised(weighted_paths(key, _problem(objective, free)[0], bounds, sites, draws)).loglik

    found = maximised(objective, sampled, start, limit)
    return found.point.x, jnp.where(status, status, found.status), found.iterations


def louis_stderr(objective: Objective, free: Array, series: Array, weights: Array) -> Params:
    """Standard errors from Louis's (1982) identity, with expectations over the weighted completed `series`.

    The observed information is the expected complete-data one less the variance of the complete-data score. The
    former comes from central differences of the score, so one compiled gradient serves for both.
    """
    score = jax.vmap(jax.grad(functools.partial(_complete_loglik, objective)), (None, 0))

    def score_moments(free: Array) -> tuple[Array, Array]:
        scores = score(free, series)
        mean = product(weights, scores)
        return mean, product((scores - mean).T * weights, scores - mean)

    points, differenced = stencil(objective, free)
    means, covs = lax.map(score_moments, points)
    return standard_errors(objective, free, -differenced(means) - covs[0])


def censored_estimate(
    key: Array, objective: Objective, first: Array, limit: Array, method: str, draws: int, length: int
) -> SampledMaximum:
    """Run one of the four methods from the coordinates `first`."""
    key, last_key = jax.random.split(key)

    def run() -> tuple[Any, ...]:
        if method == "sem":
            return _stochastic_em(key, objective, first, length, draws)
        if method == "importance":
            return *_importance(key, objective, first, limit, draws), None
        return *_em(key, objective, first, limit, method, draws), None

    free, status, iterations, chain = one_at_a_time(run)
    system, bounds, sites, settled = _guide(objective, free)
    paths = weighted_paths(last_key, system, bounds, sites, _FINAL_DRAWS)
    sampled = summarised(paths)
    stderr, loglik = louis_stderr(objective, free, paths.values, sampled.weights), sampled.loglik
    status = jnp.where(status, status, settled)
    return SampledMaximum(free, stderr, jnp.where(settled, -jnp.inf, loglik), sampled.stderr, status, iterations, chain)
