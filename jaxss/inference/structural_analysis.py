"""Impulse responses, decompositions and scenarios of a `StateSpace`, as functions that can be traced."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._support.algebra import product, safe_divide, safe_sqrt, symmetric
from jaxss._support.checks import as_array, as_count, as_series, check_option
from jaxss._support.limits import as_horizon, check_numbers
from jaxss.inference.verbs import smooth
from jaxss.linear import responses
from jaxss.linear.matrices import Matrices
from jaxss.linear.responses import Dynamics, checked_identification
from jaxss.linear.results import Forecast
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import as_observations


def _dynamics(system: Matrices) -> Dynamics:
    return Dynamics(*(jnp.asarray(getattr(system, name).dense(system.dtype)) for name in Dynamics._fields))


def _at_row(system: StateSpace, row: int) -> Matrices:
    stored, row = stored_form(system), as_count("row", row, -np.inf)  # type: ignore[arg-type]
    for name, array in stored.varying():
        if not -len(array) <= row < len(array):
            raise ValueError(f"row is {row}, but {name} has {len(array)} rows")
    return stored.map_time(lambda _name, array: array[row])


def _as_steps(system: StateSpace, steps: int, minimum: int) -> int:
    stored, steps = stored_form(system), as_horizon(steps, minimum)
    check_numbers("the table of responses", steps * stored.n_series * stored.state_cov.shape[0])
    return steps


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _responses(system: Matrices, steps: int, identify: str | None, cumulative: bool) -> Array:
    now = _dynamics(system)
    found = responses.responses(now, responses.impacts(now.state_cov, identify), steps)
    return found.cumsum(0) if cumulative else found


def impulse_responses(
    system: StateSpace, steps: int, *, identify: str | None = None, cumulative: bool = False, row: int = -1
) -> Array:
    """(steps + 1, p, r): the change in each series from a shock to each state disturbance, 0 to `steps` rows on.

    Args:
        system: the system.
        steps, identify, cumulative: as for `StateSpaceFit.impulse_responses`.
        row: that whose matrices hold throughout, if they vary over time.

    Example:
        >>> impulse_responses(StateSpace(0.5, 1.0, 4.0, 0.0), 2, identify="cholesky").ravel().tolist()
        [2.0, 1.0, 0.5]
    """
    check_option("cumulative", cumulative, [False, True])
    identify = checked_identification(identify, [None, "cholesky", "generalized"])
    return _responses(_at_row(system, row), _as_steps(system, steps, 0), identify, cumulative)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _shares(system: Matrices, steps: int, identify: str) -> Array:
    return responses.variance_shares(_dynamics(system), identify, None, steps)


def variance_decomposition(system: StateSpace, steps: int, *, identify: str = "cholesky", row: int = -1) -> Array:
    """(steps, p, r + p): the shares of the r state disturbances, and then of the p noises, in each forecast's error.

    Row h is for a forecast h + 1 steps after a known state. The options are those of `impulse_responses`.
    """
    identify = checked_identification(identify, ["cholesky", "generalized"])
    return _shares(_at_row(system, row), _as_steps(system, steps, 1), identify)


@functools.partial(jax.jit, static_argnums=2)
def _contributions(system: Matrices, disturbances: Array, identify: str | None) -> Array:
    every = _dynamics(system.astype(disturbances.dtype))
    return responses.contributions(every, responses.impacts(every.state_cov, identify), disturbances)


def historical_decomposition(system: StateSpace, y: Any, *, identify: str | None = "cholesky") -> Array:
    """(n, p, r): what the shocks to each state disturbance since the first row have added to each series, given `y`.

    The rest of y is due to the first state, the intercepts and the noise. `identify` is ``"cholesky"``, or None for the
    disturbances themselves.
    """
    stored, identify = stored_form(system), checked_identification(identify, ["cholesky", None])
    return _contributions(stored, smooth(system, y, cov=False, disturbances=True).state_disturbance, identify)


@jax.jit
def _observed_given(system: Matrices, mean: Array, cov: Array, given: Array) -> tuple[Array, Array]:
    """The moments of y, from those of the states. The noise of a given value is known, and tells of the others'."""
    now, seen, unit = _dynamics(system), ~jnp.isnan(given), np.eye(given.shape[1], dtype=mean.dtype)
    noise = jnp.broadcast_to(now.obs_cov, (len(given), *unit.shape))
    deviations = safe_sqrt(jnp.diagonal(noise, axis1=1, axis2=2))
    weights = safe_divide(1, deviations, seen & (deviations > 0))
    weights = weights[:, :, None] * weights[:, None]
    gain = product(noise, weights * matrix_by_matrix(jnp.linalg.pinv, weights * noise))
    rest = unit - jnp.where(seen[..., None], unit, gain)
    signal = product(now.design, mean[..., None]) + (
        0 if system.obs_intercept is None else system.obs_intercept[..., None]
    )
    centre = product(rest, signal) + product(unit - rest, jnp.where(seen, given, 0)[..., None])
    return centre[..., 0], symmetric(product(rest, product(now.design, cov, now.design.mT) + noise, rest.mT))


def conditional_forecast(system: StateSpace, y: ArrayLike, given: ArrayLike) -> Forecast:
    """As `forecast`, given also some of the future values. Time-varying arrays need a row for each of those steps too.

    Args:
        system, y: as for `forecast`, but y must be a plain array.
        given: (steps, p), with NaN where nothing is given.
    """
    stored = stored_form(system)
    y, given = as_observations(stored, as_series(y)), as_array("given", given)
    if (given.shape[1:] or (1,)) != (stored.n_series,) or not given.ndim or not len(given):
        raise ValueError(f"given has shape {given.shape}; expected (steps, {stored.n_series})")
    rows, given = len(y), given.reshape(len(given), -1)
    found = smooth(system, jnp.concatenate([y.reshape(rows, -1), given]))
    mean, cov, determined = found.mean[rows:], found.cov[rows:], found.determined[rows:]  # type: ignore[index]
    ahead = stored.window(rows, rows + len(given)).astype(mean.dtype)
    observed = _observed_given(ahead, mean, cov, jnp.asarray(given, mean.dtype))
    return Forecast(observed[0], observed[1], mean, cov, determined, found.status)
