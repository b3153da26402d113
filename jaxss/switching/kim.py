"""Kim's (1994) filter and smoother for a `SwitchingSystem`, and forecasts from them."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, as_series
from jaxss._support.records import record
from jaxss.linear.system import stored_form
from jaxss.linear.verbs import Observations
from jaxss.switching import collapse
from jaxss.switching.collapse import Filtered, Outlook
from jaxss.switching.system import Regimes, SwitchingSystem, dense_form


@record
class KimFilter:
    """The result of `kim_filter`. Means and covariances are over all regimes.

    Attributes:
        predicted_probs, filtered_probs: (n, k), given the rows before each one, and up to it.
        filtered_mean, filtered_cov: (n, m) and (n, m, m).
        innovation, innovation_cov: (n, p) and (n, p, p), the one-step prediction errors; NaN where y is.
        step_loglik: (n,).
        loglik: their sum; minus infinity if a row has no positive definite covariance in any regime.
    """

    predicted_probs: Array
    filtered_probs: Array
    filtered_mean: Array
    filtered_cov: Array
    innovation: Array
    innovation_cov: Array
    step_loglik: Array
    loglik: Array


@record
class KimSmoother:
    """The result of `kim_smooth`: the regimes' `probs` (n, k), and the state's `mean` and `cov`."""

    probs: Array
    mean: Array
    cov: Array


@record
class KimForecast:
    """The result of `kim_forecast`: for each step, the regimes' `probs` and the moments of y and of the state."""

    probs: Array
    mean: Array
    cov: Array
    state_mean: Array
    state_cov: Array


def checked_rows(system: Any, y: Any) -> Any:
    """`y` as an (n, p) array that suits `system`."""
    if not isinstance(system, SwitchingSystem):
        raise TypeError(f"system must be a SwitchingSystem, got {type(system).__name__}")
    if isinstance(y, Observations):
        raise TypeError(f"switching systems take plain observations, not {type(y).__name__}")
    y, series = as_series(y), stored_form(system.systems[0]).n_series
    if (y.shape[1:] or (1,)) != (series,):
        raise ValueError(f"y has shape {y.shape}; expected (n, {series}), since design has {series} row(s)")
    return y.reshape(len(y), series)


def run(system: SwitchingSystem, y: Array, steps: int = 0) -> tuple[Regimes, Filtered]:
    """The dense arrays, which go on for `steps` dates after the data, and the filter's findings."""
    regimes, start = dense_form(system, len(y) + steps, y)
    return regimes, collapse.forward(regimes.at(slice(len(y))), start, y.astype(start.mean.dtype))


def outlook(system: SwitchingSystem, y: Array, steps: int) -> Outlook:
    """Where a forecast after `y` starts."""
    regimes, filtered = run(system, y, steps)
    last = jax.tree.map(lambda a: a[-1], filtered.laws)
    return Outlook(last, jnp.arange(len(system.systems)), regimes.at(slice(len(y) - 1, None)))


@jax.jit
def _filter(system: SwitchingSystem, y: Array) -> KimFilter:
    log_predicted, laws, step_loglik, (mean, cov) = run(system, y)[1]
    probs, states = (jnp.exp(log_predicted), jnp.exp(laws.log_weights)), jax.vmap(collapse.overall)(laws)
    return KimFilter(*probs, *states, y - mean, cov, step_loglik, step_loglik.sum())


@jax.jit
def _smooth(system: SwitchingSystem, y: Array) -> KimSmoother:
    return KimSmoother(*collapse.backward(*run(system, y)))


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: SwitchingSystem, y: Array, steps: int) -> KimForecast:
    return KimForecast(*collapse.look_ahead(outlook(system, y, steps), steps))


def kim_filter(system: SwitchingSystem, y: ArrayLike) -> KimFilter:
    """Filter regimes and states, **approximately**. It works under `jit`, `vmap` and `grad`.

    The exact law after t rows has a Gaussian for each of k ** t paths. After each row this filter merges those
    that end in the same regime into one with the same mean and covariance. It is exact for the first two rows, and
    throughout if the regimes are alike or the state forgets its past.

    Args:
        system: the system.
        y: (n,) or (n, p), with NaN for a missing entry.
    """
    return _filter(system, checked_rows(system, y))


def kim_smooth(system: SwitchingSystem, y: ArrayLike) -> KimSmoother:
    """Smooth regimes and states, **approximately**.

    Besides the merging of `kim_filter`, it takes later data to say nothing of a regime once the next is known.
    """
    return _smooth(system, checked_rows(system, y))


def kim_forecast(system: SwitchingSystem, y: ArrayLike, steps: int) -> KimForecast:
    """Moments of the `steps` rows after `y`, which are exact given the last law of `kim_filter`.

    Arrays that vary over time must cover those rows too.
    """
    return _forecast(system, checked_rows(system, y), as_count("steps", steps))
