"""Filtered and predicted moments, and forecasts, from the forward recursion."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.algebra import product, symmetric
from jaxss._support.kernel import one_kernel
from jaxss.linear.diffuse import (
    contradicted,
    determined,
    moments,
    open_part,
    status_of,
    undetermined_status,
    weigh,
)
from jaxss.linear.forward import Belief, forward_pass, observed, predict
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.recursive import Regression, absorb, no_information, unknowns_of
from jaxss.linear.results import Filtered, Forecast
from jaxss.linear.start import start_of


def observation_moments(system: Matrices, mean: Array, cov: Array) -> tuple[Array, Array]:
    """The mean and covariance of y at each step, from those of the state."""
    design = system.design.dense(system.dtype)
    intercept = 0 if system.obs_intercept is None else system.obs_intercept
    return (
        (design * mean[:, None]).sum(-1) + intercept,
        symmetric(product(design, cov, design.mT)) + system.obs_cov.dense(system.dtype),
    )


def kalman_filter(system: Matrices, y: Array) -> Filtered:
    """Filter `y`, (n, p)."""
    start, data = start_of(system), observed(system, y)
    _, entries, beliefs = forward_pass(system, start.belief, data, start.floor, emit=lambda a, b, _: (a, b))

    def step(state: Regression, x: Any) -> tuple[Regression, Any]:
        state, surprise = absorb(state, *x, start.added)
        return state, (state, surprise)

    nothing = no_information(len(system.diffuse), system.dtype)
    _, (states, surprise) = one_kernel(lambda: lax.scan(step, nothing, (entries, data)))
    unknowns = unknowns_of(jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), nothing, states))
    before, after = (jax.tree.map(lambda array, s=s: array[s], unknowns) for s in (slice(-1), slice(1, None)))
    predicted_mean, predicted_cov, _ = moments(beliefs[0], before, start.added)
    filtered_mean, filtered_cov, known = moments(beliefs[1], after, start.added)
    expected, innovation_cov = observation_moments(system, predicted_mean, predicted_cov)

    impossible = contradicted((entries.innovation * after.mixing[:, None, :, 0]).sum(-1), entries, data)
    status = status_of(surprise.loglik.sum(), entries, data, impossible)
    step_loglik = jnp.where(impossible | jnp.isnan(surprise.loglik), -jnp.inf, surprise.loglik).sum(1)
    informative = data.seen & (entries.variance > 0) & ~surprise.diffuse
    return Filtered(
        filtered_mean=filtered_mean,
        filtered_cov=filtered_cov,
        predicted_mean=predicted_mean,
        predicted_cov=predicted_cov,
        innovation=jnp.where(data.seen, jnp.where(data.seen, y, 0) - expected, jnp.nan),
        innovation_cov=innovation_cov,
        standardized_innovation=jnp.where(informative, surprise.error, jnp.nan),
        diffuse=surprise.diffuse,
        determined=known,
        step_loglik=step_loglik,
        loglik=step_loglik.sum(),
        status=undetermined_status(status, known[-1]),
    )


def kalman_forecast(system: Matrices, y: Array, steps: int) -> Forecast:
    """Forecast from `y`, (n, p), with a system that covers n + `steps` time steps."""
    past, future = system.window(0, len(y)), system.window(len(y), len(y) + steps)
    start, data = start_of(past), observed(past, y)
    belief, entries, _ = forward_pass(past, start.belief, data, start.floor)
    evidence = weigh(entries, data, start.added)

    def step(belief: Belief, now: Matrices, _: None) -> tuple[Belief, Belief]:
        return predict(belief, now), belief

    _, beliefs = one_kernel(lambda: scan_time(step, belief, future, None, length=steps))
    state_mean, state_cov, known = moments(beliefs, evidence.unknowns, start.added)
    mean, cov = observation_moments(future, state_mean, state_cov)
    if system.diffuse:
        design, (root, _) = (
            future.design.dense(system.dtype),
            open_part(beliefs.means, evidence.unknowns, start.added),
        )
        root = jnp.where(known[..., None], 0, root)
        bounded = determined(product(jnp.abs(design), jnp.abs(beliefs.means)), product(design, root), start.added)
        cov = jnp.where(~bounded[..., None] & np.eye(system.n_series, dtype=bool), jnp.inf, cov)
    return Forecast(mean, cov, state_mean, state_cov, known, undetermined_status(evidence.status, known))
