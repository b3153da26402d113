"""The extended, iterated and unscented filters and smoothers.

Each is the Kalman filter or smoother of a linear system that is made on the way. So one recursion here finds that
system, and the linear algorithms give every result from it, with their handling of gaps and singular noise.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.algebra import covariance_root
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import (
    all_finite,
    combine_rows,
    diagonal,
    matmul,
    product,
    safe_divide,
    safe_sqrt,
    symmetric,
)
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference import verbs
from jaxss.inference.nonlinear.adjoint import scan_total
from jaxss.inference.nonlinear.linearise import Line, settle, tangent, unscented
from jaxss.inference.nonlinear.parts import Parts, factor
from jaxss.linear.forward import Belief, Entries, Observed, observed, update, zero_level
from jaxss.linear.matrices import Matrices, over_time
from jaxss.linear.results import Simulation
from jaxss.linear.simulation import draw_series, draw_states
from jaxss.linear.start import start_of
from jaxss.linear.structure import Sparse, from_dense, identity
from jaxss.linear.system import StateSpace, from_stored, stored_form

METHODS = ("extended", "iterated", "unscented")
_FEW_SERIES = 4
Moments = tuple[Array, Array]


@record
class Step:
    """What one step of a filter found: the lines that stood for the functions, and the moments that it started from."""

    transition: Line
    observation: Line
    predicted: Moments
    entries: Entries
    settled: Array


def line_of(function: Callable[[Array], Array], dist: Moments, parts: Parts, method: str) -> Line:
    """The linear stand-in for `function` where the state has this `dist`."""
    return unscented(function, *dist, parts.sigma_points) if method == "unscented" else tangent(function, dist[0])


@custom_jvp
def _carried(slope: Array, cov: Array) -> Array:
    """The covariance of ``slope @ x``."""
    return matmul(matmul(slope, cov), slope.T)


@_carried.defjvp
def _carried_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """As `cov` is symmetric, the slope's two terms mirror each other. So reverse mode takes 3 products, and not 5."""
    (slope, cov), (of_slope, of_cov) = primals, tangents
    return _carried(slope, cov), symmetric(matmul(2 * matmul(of_slope, cov) + matmul(slope, of_cov), slope.T))


def moments_of(line: Line, cov: Array, noise: Array) -> Moments:
    """The mean and covariance of a function plus `noise`, from its line at a state of covariance `cov`."""
    spread = _carried(line.slope, cov) + noise
    return line.value, symmetric(spread if line.error is None else spread + line.error)


def _with_error(cov: Sparse, line: Line) -> Sparse:
    return cov if line.error is None else from_dense(cov.dense(line.error.dtype) + line.error)


def _update_at_once(cov: Array, design: Array, noise: Array, y: Observed, floor: Array) -> tuple[Belief, Entries]:
    """What `update` gives at a mean of zero, by matrix products, which are faster for many correlated series."""
    cross = matmul(design, cov)
    spread = jnp.where(y.seen[:, None] & y.seen, matmul(cross, design.T) + noise, 0)
    root, whitener = factor(spread, floor + zero_level(cov.dtype) * diagonal(spread), beside=len(cov))
    gain, white, deviation = matmul(whitener, cross), (whitener * y.values).sum(1), diagonal(root)
    errors = y.values - (root * white).sum(1) + deviation * white
    change = Belief(combine_rows(white, gain)[:, None], cov - matmul(gain.T, gain))
    return change, Entries(errors[:, None], deviation**2)


def _condition(now: Parts, line: Line, dist: Moments, y: Observed, floor: Array) -> tuple[Moments, Entries]:
    linear = now.linear.replace(design=from_dense(line.slope), obs_cov=_with_error(now.linear.obs_cov, line))
    noisy: Any = None if linear.obs_cov.is_diagonal else np.zeros(linear.n_series, bool)
    residual = Observed(jnp.where(y.seen, y.values - line.at(dist[0]), 0), y.seen)
    if (
        linear.n_series > _FEW_SERIES and noisy is not None and floor.dtype == np.float64
    ):  # float32 needs Joseph's form.
        change, entries = _update_at_once(dist[1], line.slope, linear.obs_cov.dense(floor.dtype), residual, floor)
    else:
        change, entries = update(
            Belief(jnp.zeros_like(dist[0])[:, None], dist[1]), linear, residual, floor, noisy=noisy
        )
    return (dist[0] + change.means[:, 0], change.cov), entries


def _recursion(parts: Parts, y: Array, method: str) -> tuple[Callable[[Moments, Any], tuple[Moments, Step]], Any, Any]:
    """The step, start and rows of a filter's scan."""
    linear = parts.linear
    # What counts as a variance of zero is judged by the linear system at the start.
    first = lax.stop_gradient(parts.at(jax.tree.map(lambda array: array[0], parts.rows())))
    prior = first.linear.initial_mean, first.linear.initial_cov
    slopes = (line_of(function, prior, parts, method).slope for function in (first.move, first.observe))
    transition, design = (from_dense(jnp.nan_to_num(slope)) for slope in slopes)
    floor = start_of(linear.replace(transition=transition, design=design)).floor
    noise = None if linear.selection.varies or linear.state_cov.varies else linear.state_noise()

    def step(predicted: Moments, x: Any) -> tuple[Moments, Step]:
        now, y, floor_now = parts.at(x[0]), x[1], floor if x[2] is None else x[2]
        point, settled = predicted[0], jnp.ones((), bool)
        if method == "iterated":

            def improve(point: Array) -> Array:
                return _condition(now, tangent(now.observe, point), predicted, y, floor_now)[0][0]

            point, settled = settle(improve, point, safe_sqrt(diagonal(predicted[1])), parts.max_iterations)
        observation = line_of(now.observe, (point, predicted[1]), parts, method)
        filtered, entries = _condition(now, observation, predicted, y, floor_now)
        transition = line_of(now.move, filtered, parts, method)
        following = moments_of(transition, filtered[1], now.linear.state_noise() if noise is None else noise)
        return following, Step(transition, observation, predicted, entries, settled)

    rows = parts.rows(), observed(linear, y), floor if floor.ndim == 2 else None
    return step, (linear.initial_mean, linear.initial_cov), rows


def _scored_recursion(parts: Parts, y: Array, method: str) -> tuple[Callable[..., Any], Any, Any]:
    """`_recursion`, whose step gives the row's log density and whether it settled."""
    parts, y = prepared(parts, y)
    step, start, rows = _recursion(parts, y, method)
    size = lax.stop_gradient(jnp.abs(rows[1].values).max()) * jnp.finfo(y.dtype).eps ** 0.6

    def scored(predicted: Moments, x: Any) -> tuple[Moments, Array, Array]:
        following, found = step(predicted, x)
        seen, error, variance = x[1].seen, found.entries.innovation[:, 0], found.entries.variance
        used = seen & (variance != 0)
        terms = math.log(2 * math.pi) + jnp.log(jnp.where(used, variance, 1)) + safe_divide(error**2, variance, used)
        terms = jnp.where(used, terms, jnp.where(seen & ~(jnp.abs(error) <= size), jnp.inf, 0))
        return following, -0.5 * terms.sum(), found.settled

    return scored, start, rows


@functools.partial(jax.jit, static_argnames="method")
def loglik(parts: Parts, y: Array, method: str) -> Array:
    """The sum of the Gaussian log densities of the innovations."""
    scored, start, rows = _scored_recursion(parts, y, method)
    return scan_total(lambda predicted, x: scored(predicted, x)[:2], start, rows)


@jax.jit
def iterated_loglik(parts: Parts, y: Array) -> tuple[Array, Array]:
    """The iterated `loglik`, without its fast derivative, and a `Status` code that says whether every row settled."""
    scored, start, rows = _scored_recursion(parts, y, "iterated")

    def step(predicted: Moments, x: Any) -> tuple[Moments, Any]:
        following, *found = scored(predicted, x)
        return following, found

    terms, settled = one_kernel(lambda: lax.scan(step, start, rows)[1])
    total, finite = terms.sum(), jnp.isfinite(terms.sum())
    unsettled = finite & ~settled.all()
    return jnp.where(finite, total, -jnp.inf), jnp.where(unsettled, Status.MAX_ITERATIONS.value, Status.OK.value)


def prepared(parts: Parts, y: Any) -> tuple[Parts, Array]:
    """The system with symmetric covariances, and y as (n, p) of its float type."""
    return parts.symmetrised(), jnp.asarray(y, parts.linear.dtype).reshape(len(y), -1)


def _linear_system(noises: Matrices, transition: Line, observation: Line) -> Matrices:
    # The last step leads beyond the series, where the function need not be defined.
    transition = jax.tree.map(lambda array: array.at[-1].set(jnp.nan_to_num(array[-1], posinf=0, neginf=0)), transition)
    if transition.error is not None:
        state_cov = over_time(lambda now, error: now.state_noise() + error, noises, transition.error)
        noises = noises.replace(selection=identity(noises.n_states), state_cov=from_dense(state_cov))
    return noises.replace(
        transition=from_dense(transition.slope),
        state_intercept=transition.intercept,
        design=from_dense(observation.slope),
        obs_intercept=observation.intercept,
        obs_cov=_with_error(noises.obs_cov, observation),
    )


def linearised(parts: Parts, y: Array, method: str, *, smoothing: bool = False) -> tuple[Matrices, Array]:
    """The linear system whose Kalman filter, or smoother, is that of `method`; and whether any iteration settled."""
    step, start, rows = _recursion(parts, y, method)
    steps = one_kernel(lambda: lax.scan(step, start, rows)[1])
    if not (smoothing and method == "iterated"):
        return _linear_system(parts.linear, steps.transition, steps.observation), steps.settled.all()

    def along(path: Array) -> Matrices:
        lines = parts.over_time(lambda now, state: (tangent(now.move, state), tangent(now.observe, state)), path)
        return _linear_system(parts.linear, *lines)

    def improve(path: Array) -> Array:
        return verbs.smooth(from_stored(along(path)), y, cov=False).mean

    deviation = safe_sqrt(jax.vmap(diagonal)(steps.predicted[1]))
    path, settled = settle(improve, steps.transition.point, deviation, parts.max_iterations)
    return along(path), settled


def _through_linear(
    verb: Callable[[StateSpace, Array], Any], parts: Parts, y: Array, method: str, smoothing: bool, steps: int = 0
) -> tuple[Any, Matrices]:
    """What `verb` gives for the linear system of `method`, which covers `steps` more rows than y, and that system."""
    parts, y = prepared(parts, y)
    whole = jnp.concatenate([y, jnp.full((steps, y.shape[1]), jnp.nan, y.dtype)])
    linear, settled = linearised(parts, whole, method, smoothing=smoothing)
    result = verb(from_stored(linear), y)
    status = jnp.where((result.status == Status.OK.value) & ~settled, Status.MAX_ITERATIONS.value, result.status)
    status = jnp.where(all_finite(linear), status, Status.NOT_FINITE.value)
    status = jnp.where(jnp.isinf(y).any(), Status.INVALID_DATA.value, status)
    return dataclasses.replace(result, status=status.astype(jnp.int32)), linear


@functools.partial(jax.jit, static_argnames="method")
def filtered(parts: Parts, y: Array, method: str) -> tuple[Any, Matrices]:
    """The result of `filter`, and the linear system that it comes from."""
    return _through_linear(verbs.filter, parts, y, method, False)


@functools.partial(jax.jit, static_argnames=("method", "cov", "disturbances", "lag_one"))
def smoothed(parts: Parts, y: Array, method: str, cov: bool, disturbances: bool, lag_one: bool) -> Any:
    """The result of `smooth`."""
    if method == "unscented" and disturbances:
        raise ValueError(
            'the "unscented" smoother cannot tell disturbances from the error of its linearisation. '
            'Use method="extended" or "iterated" for them.'
        )
    smooth = functools.partial(verbs.smooth, cov=cov, disturbances=disturbances, lag_one=lag_one)
    return _through_linear(smooth, parts, y, method, True)[0]


@functools.partial(jax.jit, static_argnames=("method", "steps"))
def forecast(parts: Parts, y: Array, method: str, steps: int) -> Any:
    """The result of `forecast`."""
    return _through_linear(functools.partial(verbs.forecast, steps=steps), parts, y, method, False, steps)[0]


@functools.partial(jax.jit, static_argnames="method")
def sampled_states(parts: Parts, y: Array, method: str, key: Array) -> Any:
    """A record whose `mean` is one draw of the states."""
    return _through_linear(lambda system, y: draw_states(key, stored_form(system), y), parts, y, method, True)[0]


@functools.partial(jax.jit, static_argnames="steps")
def simulate(key: Array, parts: Parts, steps: int) -> Simulation:
    """States and observations of the system itself, with no linearisation."""
    parts, (first, rest) = parts.symmetrised(), jax.random.split(key)
    linear, dtype = parts.linear, parts.linear.dtype
    start = linear.initial_mean + product(
        covariance_root(linear.initial_cov), jax.random.normal(first, (linear.n_states,), dtype)
    )
    return paths_from(rest, parts, start, steps)


def paths_from(key: Array, parts: Parts, start: Array, steps: int) -> Simulation:
    """A simulation whose first state is `start`."""
    # The stored transition and design are zero, so the linear part's states and observations are its noises.
    longer = parts.linear.map_time(lambda _, array: jnp.concatenate([array, array[-1:]]))
    noises = draw_series(key, longer, steps + 1)

    def step(state: Array, x: Any) -> tuple[Array, Any]:
        now = parts.at(x[0])
        return now.move(state) + x[1], (state, now.observe(state))

    states, signals = one_kernel(lambda: lax.scan(step, start, (parts.rows(), noises.states[1:]))[1])
    return Simulation(states, signals + noises.observations[:-1])
