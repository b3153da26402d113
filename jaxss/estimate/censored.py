"""The four estimators of Ariza Hernández (2010) for censored series, with their expectations given all the data.

The states are integrated out throughout, so the latent variables are the censored values alone. That is why EM can
move every parameter even with no observation noise.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.algebra import product
from jaxss._support.batching import one_at_a_time
from jaxss._support.checks import as_count, check_option, is_traced
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.censored.answers import CANDIDATES, checked, prepared
from jaxss.censored.bounds import Bounds
from jaxss.censored.data import Censored
from jaxss.censored.inference import summarised
from jaxss.censored.propagation import settle
from jaxss.censored.sequential import guiding_sites, sigma_paths, weighted_paths
from jaxss.censored.sites import Sites
from jaxss.estimate.maximum_likelihood import mle
from jaxss.estimate.objective import Objective, checked_inputs, objective_of, refuse_if_hopeless
from jaxss.estimate.optimise import RUNNING, Minimum, lbfgs
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.models.base import BaseModel, LinearModel, Params

DRAWS = {"em": 64, "mcem": 500, "sem": CANDIDATES // 4, "importance": 1000}
_FINAL_DRAWS = 1000
_LEAST_GAIN = 1e-7
_M_STEP_LIMIT = 200


@record
class CensoredEstimate:
    """The result of `censored_mle`.

    Attributes:
        params: every parameter by name, the fixed ones included.
        stderr: the standard errors of those that are not fixed, by Louis's identity. That of a variance at zero is
            NaN, and the others hold it there.
        loglik, loglik_stderr: the log-likelihood at `params` by importance sampling, and its Monte Carlo error.
        converged, status, iterations: as for `mle`.
    """

    params: Params
    stderr: Params
    loglik: Array
    loglik_stderr: Array
    converged: Array
    status: Array
    iterations: Array

    @property
    def message(self) -> str:
        """Why the estimator stopped, for a single fit."""
        return Status(int(self.status)).message


def _problem(objective: Objective, free: Array) -> tuple[Matrices, Bounds]:
    assert isinstance(objective.model, LinearModel)
    bounds = objective.y._bounds()
    return prepared(checked(objective.model._system(objective.params(free), objective.x), bounds), bounds)


def _guide(objective: Objective, free: Array) -> tuple[Matrices, Bounds, Sites, Array]:
    """The system at `free`, its sites, and a status that says whether they settled."""
    system, bounds = _problem(objective, free)
    settled = settle(system, bounds)
    failure = jnp.where(settled.broken, Status.BAD_START.value, Status.NOT_SETTLED.value)
    return system, bounds, guiding_sites(bounds, settled), jnp.where(settled.converged, Status.OK.value, failure)


def _complete_loglik(objective: Objective, free: Array, series: Array) -> Array:
    return kalman_loglik(_problem(objective, free)[0], series)


def _maximised(objective: Objective, function: Callable[[Array], Array], start: Array, limit: Any) -> Minimum:
    """The maximum of a stand-in for the log-likelihood. A root starts off zero, where it would have no slope."""
    roots = objective.roots
    start = jnp.where(roots, jnp.maximum(jnp.abs(start), 1e-3), start)
    unit = jnp.where(roots, jnp.maximum(start, 0.01), 1)
    found = lbfgs(lambda x: -function(x * unit), start / unit, roots, objective.observed, limit)
    return dataclasses.replace(found, point=dataclasses.replace(found.point, x=found.point.x * unit))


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

    found = _maximised(objective, expected, free, _M_STEP_LIMIT)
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


def _stochastic_em(key: Array, objective: Objective, start: Array, length: int, draws: int) -> tuple[Array, ...]:
    """The mean of the chain after its first quarter. It has converged if the two halves of the rest agree."""

    def iterate(free: Array, key: Array) -> tuple[Array, Any]:
        free, _, status = _em_step(key, objective, free, "sem", draws)
        return free, (objective.params(free), status)

    chain, statuses = lax.scan(iterate, start, jax.random.split(key, length))[1]
    kept = {name: chain[name][length // 4 :] for name in objective.model.parameters}
    flat = jnp.concatenate([values.reshape(len(values), -1) for values in kept.values()], 1)
    drift = jnp.abs(flat[: len(flat) // 2].mean(0) - flat[len(flat) // 2 :].mean(0))
    steady = (drift <= 1.5 * flat.std(0) + jnp.finfo(flat.dtype).eps ** 0.25 * jnp.abs(flat.mean(0))).all()
    status = jnp.where(statuses.any(), statuses.max(), jnp.where(steady, Status.OK.value, Status.MAX_ITERATIONS.value))
    return objective.free({name: values.mean(0) for name, values in kept.items()}), status, jnp.int32(length)


def _importance(key: Array, objective: Objective, start: Array, limit: Array, draws: int) -> tuple[Array, ...]:
    """Maximise the sampled likelihood, with the uniforms and the guiding sites held as they are at `start`."""
    _, bounds, sites, status = _guide(objective, start)

    def sampled(free: Array) -> Array:
        return summarised(weighted_paths(key, _problem(objective, free)[0], bounds, sites, draws)).loglik

    found = _maximised(objective, sampled, start, limit)
    return found.point.x, jnp.where(status, status, found.status), found.iterations


def louis_stderr(objective: Objective, free: Array, series: Array, weights: Array) -> Params:
    """Standard errors from Louis's (1982) identity, with expectations over the weighted completed `series`.

    The observed information is the expected complete-data one less the variance of the complete-data score. The
    former comes from central differences of the score, so one compiled gradient serves for both.
    """
    size, held = len(free), objective.roots & (free == 0)
    steps = jnp.finfo(free.dtype).eps ** (1 / 3) * jnp.where(objective.roots & ~held, jnp.abs(free), 1)
    score = jax.vmap(jax.grad(functools.partial(_complete_loglik, objective)), (None, 0))

    def score_moments(free: Array) -> tuple[Array, Array]:
        scores = score(free, series)
        mean = product(weights, scores)
        return mean, product((scores - mean).T * weights, scores - mean)

    means, covs = lax.map(
        score_moments,
        free + np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)]).astype(free.dtype) * steps,
    )
    complete = (means[1 + size :] - means[1 : 1 + size]) / (2 * steps[:, None])
    information = jnp.where(held | held[:, None], np.eye(size, dtype=free.dtype), (complete + complete.T) / 2 - covs[0])
    root, slopes = jnp.linalg.cholesky(information), jax.jacfwd(objective.params)(free)

    def deviation(slope: Array) -> Array:
        parts = jax.scipy.linalg.solve_triangular(root, jnp.where(held, 0, slope).reshape(-1, size).T, lower=True)
        variance = (parts * parts).sum(0).reshape(slope.shape[:-1])
        return jnp.sqrt(jnp.where(variance > 0, variance, jnp.nan))

    return {name: deviation(slopes[name]) for name in objective.model.parameters}


@jax.custom_jvp
def _no_derivative(objective: Objective) -> Objective:
    return objective


@_no_derivative.defjvp
def _refuse(_primals: Any, _tangents: Any) -> Any:
    raise TypeError("censored_mle cannot be differentiated. The estimate of mle can.")


@functools.partial(jax.jit, static_argnames=("method", "draws", "length"))
def _estimate(
    key: Array, model: BaseModel, y: Censored, x: Any, start: Params, limit: Array, method: str, draws: int, length: int
) -> CensoredEstimate:
    objective, (key, last_key) = _no_derivative(objective_of(model, y, x)), jax.random.split(key)
    first = objective.starts(lax.stop_gradient(start), 1)[0]
    refusal = objective.data_status(first)
    limit = jnp.where(refusal, 0, limit)

    def run() -> tuple[Array, ...]:
        if method == "sem":
            return _stochastic_em(key, objective, first, length, draws)
        if method == "importance":
            return _importance(key, objective, first, limit, draws)
        return _em(key, objective, first, limit, method, draws)

    free, status, iterations = one_at_a_time(run)
    system, bounds, sites, settled = _guide(objective, free)
    paths = weighted_paths(last_key, system, bounds, sites, _FINAL_DRAWS)
    sampled = summarised(paths)
    status = jnp.where(refusal, refusal, jnp.where(status, status, settled)).astype(jnp.int32)
    return CensoredEstimate(
        params=model._canonical(objective.params(free)),
        stderr=louis_stderr(objective, free, paths.values, sampled.weights),
        loglik=jnp.where(settled, -jnp.inf, sampled.loglik),
        loglik_stderr=sampled.stderr,
        converged=status == Status.OK.value,
        status=status,
        iterations=iterations,
    )


def censored_mle(
    key: Array,
    model: BaseModel,
    y: Censored,
    x: Any = None,
    *,
    method: str = "importance",
    draws: int | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    max_iterations: int = 200,
) -> CensoredEstimate:
    """Maximum likelihood for censored data, by filling the censored values in. It works under `jit` and `vmap`.

    `mle` maximises the likelihood of expectation propagation, and is much faster. All methods here but ``"em"``
    converge to the exact maximum instead, which matters if the censored runs are long.

    Args:
        key: a JAX random key.
        model, y, x, start: as for `mle`. The model is linear and Gaussian.
        method: ``"importance"`` maximises `importance_loglik` with fixed uniforms, from the estimate of `mle`.
            ``"mcem"`` is Monte Carlo EM on weighted paths, with fixed uniforms. ``"sem"`` is stochastic EM: each step
            fits one completed series, and the estimate is the mean of the steps after the first quarter. ``"em"``
            takes the censored values' mean and covariance from expectation propagation, and so ends where `mle` does.
        draws: the paths of one step: by default 1000, 500 and 32, of which ``"sem"`` picks one. ``"em"`` uses 64
            fixed series, which carry the covariance between values fewer than ``draws / 2`` censored entries apart.
        max_iterations: the most steps to take; for ``"sem"``, their number.

    Example:
        >>> y = Censored.from_strings(datasets.ammonium()).log()
        >>> estimate = censored_mle(jax.random.key(0), SARIMAX((1, 0, 0), constant=True), y, method="mcem")
        >>> estimate.params["ar"], estimate.stderr["ar"]
    """
    check_option("method", method, DRAWS)
    if not isinstance(y, Censored):
        raise TypeError(f"y must be Censored, got {type(y).__name__}. For plain values, use mle or em.")
    checked_model, y, checked_x = checked_inputs(model, y, x)
    if not isinstance(model, LinearModel):
        raise TypeError(f"censored observations need a linear Gaussian model, which {model!r} is not")
    if not model.parameters:
        raise ValueError("every parameter of the model is fixed, so there is nothing to estimate")
    draws = DRAWS[method] if draws is None else as_count("draws", draws, 2)
    limit = as_count("max_iterations", max_iterations, 8 if method == "sem" else 0)
    given = {} if start is None else model._checked(start)
    if method == "importance":
        given = mle(model, y, x, start=given).params
    found = _estimate(key, checked_model, y, checked_x, given, limit, method, draws, limit if method == "sem" else 0)
    refuse_if_hopeless(found.status)
    if not is_traced(found) and found.converged and all(np.isnan(error).all() for error in found.stderr.values()):
        warnings.warn("The standard errors are NaN: the likelihood is flat or curves upward here.", stacklevel=2)
    return found
