"""The engine of a `SwitchingSystem`: Kim's (1994) filter and smoother, forecasts from them, and simulation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._support.checks import as_series, check_option
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.engine import Layout
from jaxss.inference.switching import collapse
from jaxss.inference.switching.collapse import KimPass, Outlook
from jaxss.inference.switching.engine import RegimeEngine, RegimeInference, RegimeProbabilities
from jaxss.inference.switching.regimes import Regimes, dense_form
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


def checked_rows(system: Any, y: Any) -> Any:
    """`y` as an (n, p) array that suits `system`."""
    check_plain(y, "a SwitchingSystem")
    y, series = as_series(y), stored_form(system.systems[0]).n_series
    if (y.shape[1:] or (1,)) != (series,):
        raise ValueError(f"y has shape {y.shape}; expected (n, {series}), since design has {series} row(s)")
    return y.reshape(len(y), series)


def run(system: Any, y: Array, steps: int = 0) -> tuple[Regimes, KimPass]:
    """The dense arrays, which go on for `steps` dates after the data, and the filter's findings."""
    regimes, start = dense_form(system, len(y) + steps, y)
    return regimes, collapse.forward(regimes.at(slice(len(y))), start, y.astype(start.mean.dtype))


def _outlook(regimes: Regimes, filtered: KimPass, origin: Any, steps: int) -> Outlook:
    """Where a forecast from the row `origin` starts, given what `run` found."""
    last = jax.tree.map(lambda a: a[origin], filtered.dists)
    return Outlook(last, jnp.arange(len(last.log_weights)), regimes.ahead(origin, steps))


def _outcome(filtered: KimPass, y: Array) -> tuple[Array, Array]:
    """The log-likelihood and the `Status`."""
    total = filtered.step_loglik.sum()
    status = jnp.where(jnp.isfinite(total), Status.OK.value, Status.INVALID_SYSTEM.value)
    status = jnp.where(jnp.isinf(y).any(), Status.INVALID_DATA.value, status)
    return jnp.where(status == Status.OK.value, total, -jnp.inf), status


@jax.jit
def _loglik(system: Any, y: Array) -> Array:
    return _outcome(run(system, y)[1], y)[0]


@jax.jit
def _filter(system: Any, y: Array) -> KimFilter:
    log_predicted, dists, step_loglik, (mean, cov) = filtered = run(system, y)[1]
    probs, states = (jnp.exp(log_predicted), jnp.exp(dists.log_weights)), jax.vmap(collapse.overall)(dists)
    return KimFilter(*probs, *states, y - mean, cov, step_loglik, *_outcome(filtered, y))


@functools.partial(jax.jit, static_argnames="cov")
def _smooth(system: Any, y: Array, cov: bool) -> KimSmoother:
    regimes, filtered = run(system, y)
    probs, means, covs = collapse.backward(regimes, filtered)
    return KimSmoother(probs, means, covs if cov else None, *_outcome(filtered, y))


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: Any, y: Array, steps: int) -> KimForecast:
    regimes, filtered = run(system, y, steps)
    outlook = _outlook(regimes, filtered, len(y) - 1, steps)
    return KimForecast(*collapse.look_ahead(outlook, steps), _outcome(filtered, y)[1])


@functools.partial(jax.jit, static_argnames="steps")
def _simulate(key: Array, system: Any, steps: int) -> SwitchingSimulation:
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


def _inference(system: Any, y: Array) -> RegimeInference:
    regimes, filtered = run(system, y)
    smoothed, mean, cov = collapse.backward(regimes, filtered)
    probs = RegimeProbabilities(jnp.exp(filtered.log_predicted), jnp.exp(filtered.dists.log_weights), smoothed)
    prediction = filtered.prediction[0], jnp.diagonal(filtered.prediction[1], axis1=1, axis2=2)
    states = mean, jnp.diagonal(cov, axis1=1, axis2=2)
    return RegimeInference(probs, regimes.log_moves, filtered.step_loglik, prediction, states)


def _outlooks(system: Any, y: Array, steps: int) -> Callable[[Array], Outlook]:
    return functools.partial(_outlook, *run(system, y), steps=steps)


class KimEngine(RegimeEngine):
    """Kim's filter and smoother, which keep one Gaussian for each regime."""

    pads, approximate = False, True
    infer, outlooks = staticmethod(_inference), staticmethod(_outlooks)

    @classmethod
    def layout(cls, system: Any) -> Layout:
        stored = [stored_form(one) for one in system.systems]
        varying = {name for one in stored for name, _ in one.varying()}
        varying |= {"transition_probs"} if system.transition_probs.ndim == 3 else set()
        return Layout(cls, stored[0].n_series, stored[0].n_states, varying=frozenset(varying))

    def _checked(self, method: str = "auto") -> tuple[Any, Any]:
        check_option("method", method, ("auto", "kim"))
        return self.system, checked_rows(self.system, self.y)

    def loglik(self, method: str = "auto") -> Array:
        return _loglik(*self._checked(method))

    def filter(self, method: str = "auto") -> KimFilter:
        return reported(_filter(*self._checked(method)))

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        system, y = self._checked(method)
        if disturbances or lag_one:
            raise ValueError("Kim's smoother gives neither disturbances nor lag-one covariances")
        return reported(_smooth(system, y, cov))

    def forecast(self, steps: int) -> KimForecast:
        return reported(_forecast(*self._checked(), steps))

    def sample_states(self, key: Array) -> Array:
        raise TypeError("Kim's filter cannot draw the states of a SwitchingSystem; smooth gives their moments")

    def simulate(self, key: Array, steps: int) -> SwitchingSimulation:
        return _simulate(key, self.system, steps)
