"""The verbs of a `SwitchingSystem`: Kim's (1994) filter and smoother, forecasts from them, and simulation."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._support.checks import as_series, check_option
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.switching import collapse
from jaxss.inference.switching.collapse import KimPass, Outlook
from jaxss.inference.switching.system import Regimes, SwitchingSystem, dense_form
from jaxss.linear.calls import reported
from jaxss.linear.observations import check_plain
from jaxss.linear.system import stored_form


@record
class KimFilter:
    """The result of `filter`. Means and covariances are over all regimes.

    Attributes:
        predicted_probs, filtered_probs: (n, k), given the rows before each one, and up to it.
        filtered_mean, filtered_cov: (n, m) and (n, m, m).
        innovation, innovation_cov: (n, p) and (n, p, p), the one-step prediction errors; NaN where y is.
        step_loglik: (n,).
        loglik: their sum; minus infinity if a row has no positive definite covariance in any regime.
        status: a `Status` code.
    """

    predicted_probs: Array
    filtered_probs: Array
    filtered_mean: Array
    filtered_cov: Array
    innovation: Array
    innovation_cov: Array
    step_loglik: Array
    loglik: Array
    status: Array


@record
class KimSmoother:
    """The result of `smooth`: the regimes' `probs` (n, k), and the state's `mean` and `cov`."""

    probs: Array
    mean: Array
    cov: Array | None
    loglik: Array
    status: Array


@record
class KimForecast:
    """The result of `forecast`: for each step, the regimes' `probs` and the moments of y and of the state."""

    probs: Array
    mean: Array
    cov: Array
    state_mean: Array
    state_cov: Array
    status: Array


@record
class SwitchingSimulation:
    """The result of `simulate`: `states` (steps, m), `observations` (steps, p) and `regimes` (steps,)."""

    states: Array
    observations: Array
    regimes: Array


def checked_rows(system: SwitchingSystem, y: Any) -> Any:
    """`y` as an (n, p) array that suits `system`."""
    check_plain(y, "a SwitchingSystem")
    y, series = as_series(y), stored_form(system.systems[0]).n_series
    if (y.shape[1:] or (1,)) != (series,):
        raise ValueError(f"y has shape {y.shape}; expected (n, {series}), since design has {series} row(s)")
    return y.reshape(len(y), series)


def run(system: SwitchingSystem, y: Array, steps: int = 0) -> tuple[Regimes, KimPass]:
    """The dense arrays, which go on for `steps` dates after the data, and the filter's findings."""
    regimes, start = dense_form(system, len(y) + steps, y)
    return regimes, collapse.forward(regimes.at(slice(len(y))), start, y.astype(start.mean.dtype))


def outlook(regimes: Regimes, filtered: KimPass) -> Outlook:
    """Where a forecast starts, from what `run` gave."""
    last = jax.tree.map(lambda a: a[-1], filtered.dists)
    return Outlook(last, jnp.arange(len(last.log_weights)), regimes.at(slice(len(filtered.step_loglik) - 1, None)))


def _outcome(filtered: KimPass, y: Array) -> tuple[Array, Array]:
    """The log-likelihood and the `Status`."""
    total = filtered.step_loglik.sum()
    status = jnp.where(jnp.isfinite(total), Status.OK.value, Status.INVALID_SYSTEM.value)
    status = jnp.where(jnp.isinf(y).any(), Status.INVALID_DATA.value, status)
    return jnp.where(status == Status.OK.value, total, -jnp.inf), status


@jax.jit
def _loglik(system: SwitchingSystem, y: Array) -> Array:
    return _outcome(run(system, y)[1], y)[0]


@jax.jit
def _filter(system: SwitchingSystem, y: Array) -> KimFilter:
    log_predicted, dists, step_loglik, (mean, cov) = filtered = run(system, y)[1]
    probs, states = (jnp.exp(log_predicted), jnp.exp(dists.log_weights)), jax.vmap(collapse.overall)(dists)
    return KimFilter(*probs, *states, y - mean, cov, step_loglik, *_outcome(filtered, y))


@functools.partial(jax.jit, static_argnames="cov")
def _smooth(system: SwitchingSystem, y: Array, cov: bool) -> KimSmoother:
    regimes, filtered = run(system, y)
    probs, means, covs = collapse.backward(regimes, filtered)
    return KimSmoother(probs, means, covs if cov else None, *_outcome(filtered, y))


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: SwitchingSystem, y: Array, steps: int) -> KimForecast:
    regimes, filtered = run(system, y, steps)
    return KimForecast(*collapse.look_ahead(outlook(regimes, filtered), steps), _outcome(filtered, y)[1])


@functools.partial(jax.jit, static_argnames="steps")
def _simulate(key: Array, system: SwitchingSystem, steps: int) -> SwitchingSimulation:
    regimes, start = dense_form(system, steps)
    chain_key, state_key, noise_key = jax.random.split(key, 3)
    (series, states, size), dtype = regimes.design.shape[-3:], start.mean.dtype

    def step(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        """The carry is the distribution of the regime, and that of the state under each regime."""
        varying, gumbel, shock, noise = row
        now, regime = regimes._replace(**varying), (carry[0] + gumbel).argmax()
        state = carry[1][..., regime] + small.colour(carry[2][..., regime], shock)
        y = small.matvec(now.design[..., regime], state) + now.obs_intercept[..., regime]
        y += small.colour(now.obs_cov[..., regime], noise)
        mean = small.matvec(now.transition, state[:, None]) + now.state_intercept
        return (now.log_moves[regime], mean, now.shock_cov), (state, y, regime)

    rows = (
        regimes.varying(),
        jax.random.gumbel(chain_key, (steps, size), dtype),
        jax.random.normal(state_key, (steps, states), dtype),
        jax.random.normal(noise_key, (steps, series), dtype),
    )
    return SwitchingSimulation(*lax.scan(step, tuple(start), rows)[1])


def answer(system: SwitchingSystem, verb: str, method: str = "auto", **arguments: Any) -> Any:
    """The result of the public function named `verb`."""
    check_option("method", method, ("auto", "kim"))
    if verb == "simulate":
        return _simulate(arguments["key"], system, arguments["steps"])
    if verb == "sample_states":
        raise TypeError("Kim's filter cannot draw the states of a SwitchingSystem; smooth gives their moments")
    y = checked_rows(system, arguments["y"])
    if verb == "loglik":
        return _loglik(system, y)
    if verb == "filter":
        return reported(_filter(system, y))
    if verb == "forecast":
        return reported(_forecast(system, y, arguments["steps"]))
    if arguments["disturbances"] or arguments["lag_one"]:
        raise ValueError("Kim's smoother gives neither disturbances nor lag-one covariances")
    return reported(_smooth(system, y, arguments["cov"]))
