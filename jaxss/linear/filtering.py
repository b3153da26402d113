"""Filtered and predicted moments, and forecasts, from the forward recursion."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import is_small, product, symmetric
from jaxss.linear.collapse import Stretch, collapsed, pays
from jaxss.linear.derivatives import unless_differentiated
from jaxss.linear.diffuse import (
    Unknowns,
    contradicted,
    determined,
    moments,
    open_part,
    status_of,
    undetermined_status,
    weigh,
)
from jaxss.linear.forward import Belief, Entries, Observed, forward_pass, observed, predict
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.recursive import DiffuseRegression, Surprise, absorb, no_information, unknowns_of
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


def kalman_filter(system: Matrices, y: Array, forward: Callable[..., Any] = forward_pass) -> Filtered:
    """Filter `y`, (n, p), by `forward_pass` or an equal of it."""
    forward = functools.partial(forward, emit=lambda predicted, filtered, _: (predicted, filtered))

    def plainly(system: Matrices, y: Array) -> Filtered:
        start = start_of(system)
        _, entries, beliefs = forward(system, start.belief, observed(system, y), start.floor)
        return filtered_from(system, y, start.added, entries, beliefs)

    def in_parts(system: Matrices, y: Array) -> Filtered:
        def of(stretch: Stretch, rows: slice = slice(None)) -> Filtered:
            return filtered_from(stretch.system, y[rows], stretch.added, stretch.entries, stretch.emitted)

        def of_parts(head: Stretch, rest: Stretch) -> Filtered:
            split = len(head.entries.variance)
            early, late = of(head, slice(split)), of(rest, slice(split, None))
            joined = jax.tree.map(lambda a, b: jnp.concatenate([a, b]) if a.ndim else b, early, late)
            return dataclasses.replace(joined, loglik=early.loglik + late.loglik)

        return collapsed(forward, system, observed(system, y), of, of_parts)

    return unless_differentiated(in_parts, plainly, system, y) if pays(system, len(y)) else plainly(system, y)


def unknowns_over_time(entries: Entries, y: Observed, added: Array) -> tuple[Unknowns, Surprise]:
    """The distribution of the diffuse unknowns given 0, 1, ..., n rows, and each entry's surprise."""

    d = len(added)

    def step(state: DiffuseRegression, x: Any) -> tuple[DiffuseRegression, Any]:
        state, surprise = absorb(state, x[0], x[1], added)
        return state, (unknowns_of(state) if is_small(d) else state, surprise)

    nothing = no_information(d, added.dtype)
    if d:
        _, (found, surprise) = one_kernel(lambda: lax.scan(step, nothing, (entries, y)))
    else:  # No step depends on another.
        found, surprise = jax.vmap(lambda x: step(nothing, x)[1])((entries, y))
    found = found if is_small(d) else jax.vmap(unknowns_of)(found)
    at_first = Unknowns(jnp.asarray(np.diag(np.eye(1 + d, dtype=added.dtype)[0])), nothing.basis)
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), at_first, found), surprise


def filtered_from(system: Matrices, y: Array, added: Array, entries: Entries, beliefs: Any) -> Filtered:
    """The result of a forward pass that gave these `entries`, and predicted and filtered `beliefs`."""
    data = observed(system, y)
    unknowns, surprise = unknowns_over_time(entries, data, added)
    before, after = (jax.tree.map(lambda array, s=s: array[s], unknowns) for s in (slice(-1), slice(1, None)))
    predicted_mean, predicted_cov, _ = moments(beliefs[0], before, added)
    filtered_mean, filtered_cov, known = moments(beliefs[1], after, added)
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
    return forecast_from(future, beliefs, evidence.unknowns, start.added, evidence.status)


def forecast_from(future: Matrices, beliefs: Belief, unknowns: Unknowns, added: Array, status: Array) -> Forecast:
    """The forecast that the `beliefs` of the steps ahead imply."""
    state_mean, state_cov, known = moments(beliefs, unknowns, added)
    mean, cov = observation_moments(future, state_mean, state_cov)
    if future.diffuse:
        design, (root, _) = future.design.dense(future.dtype), open_part(beliefs.means, unknowns, added)
        root = jnp.where(known[..., None], 0, root)
        bounded = determined(product(jnp.abs(design), jnp.abs(beliefs.means)), product(design, root), added)
        cov = jnp.where(~bounded[..., None] & np.eye(future.n_series, dtype=bool), jnp.inf, cov)
    return Forecast(mean, cov, state_mean, state_cov, known, undetermined_status(status, known))
