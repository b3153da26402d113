"""Maximum likelihood for any set of forms of exponential smoothing, each from several starts, as one program.

The forms, the period and the length are data. The smoothing parameters are squared sines of their coordinates, so a
maximum on the edge of their region, where most lie, is an ordinary one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import REDUCTION_LIMIT
from jaxss.models.ets import starts
from jaxss.models.ets.bfgs import Descent, minimised
from jaxss.models.ets.forms import FORMS
from jaxss.models.ets.kinds import DAMPING, MARGIN
from jaxss.models.ets.losses import exact_loss, plain_loss
from jaxss.models.ets.recursion import Equations

# Where alpha, beta, gamma and phi start within their ranges, and how many leading rows give the first level and slope.
# One that starts on an edge stays there, which finds the maxima in corners. The last search lets it leave.
_STARTS = np.array(
    [
        (0.4, 0.1, 0.05, 0.8, 8),
        (0.4, 0, 0.5, 0.9, np.inf),
        (0.03, 1, 0, 0.8, 30),
        (0, 0, 0.3, 0.9, np.inf),
        (1, 0.5, 0, 0.3, 3),
        (0.3, 0.3, 0.6, 0.6, 6),
        (1, 0, 0, 0.8, np.inf),
        (0.9, 0.3, 0.3, 0.3, 3),
    ]
)
MOST_SEARCHES = len(_STARTS)
_ROUGH = 3e-3  # The gain in log-likelihood at which all but the last search stop.
_CONTENDING, _CLOSE = (
    10.0,
    1.0,
)  # How far a form's AICc may be behind the best, for more starts and for the last search.
_UNSTABLE = 1e4
FLAGS = np.array([(f.error == "M", f.trend != "N", f.trend == "Ad", f.season != "N", f.season == "M") for f in FORMS])
_SEASONS = np.array(["NAM".index(form.season) for form in FORMS], np.int32)
SIZES = np.array([(form.size(1), form.season != "N") for form in FORMS])


class FormMaximum(NamedTuple):
    """What a search found for one form, or with a leading axis for each.

    Attributes:
        point: the coordinates: four angles, the level, the slope and the seasonals less their mean.
        loss: the negative log-likelihood, or infinity if the form was not fitted.
        variance: that of the innovations.
        criterion: AICc, plus a large number if the recursion is unstable.
        gain: about how much more the search could have gained.
    """

    point: Array
    loss: Array
    variance: Array
    criterion: Array
    gain: Array
    iterations: Array


def weights_at(angles: Array, flags: Array) -> tuple[Array, ...]:
    """Alpha, beta, gamma and phi, for a form with these `flags`."""
    shares = jnp.sin(angles) ** 2
    alpha = MARGIN + (1 - 2 * MARGIN) * shares[0]
    beta, gamma = MARGIN + (alpha - MARGIN) * shares[1], MARGIN + (1 - alpha - MARGIN) * shares[2]
    phi = jnp.where(flags[2] > 0, DAMPING[0] + (DAMPING[1] - DAMPING[0]) * shares[3], 1)
    return alpha, flags[1] * beta, flags[3] * gamma, phi


def is_stable(weights: Any, period: Any, width: int) -> Array:
    """Whether the recursion forgets its start, so that its moving-average polynomial has no root inside the circle.

    The polynomial is that of Hyndman, Akram and Archibald (2008), and the test is Schur and Cohn's.
    """
    alpha, beta, gamma, phi = weights
    lags, phi = np.arange(width + 2), jnp.where(beta > 0, phi, 0)
    coefs = jnp.where(lags <= period, alpha + phi * (beta - alpha), 0) + (lags == 1) * phi * (alpha - 1)
    coefs += (lags == period) * (gamma - 1) + (lags == period + 1) * phi * (1 - alpha - gamma)
    coefs = jnp.where(lags == 0, 1, coefs) * ((1 - 5 * MARGIN) ** lags).astype(coefs.dtype)

    def step_down(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        coefs, degree = carry[0], width + 1 - done
        last = lax.dynamic_index_in_dim(coefs, degree, keepdims=False)
        mirrored = lax.dynamic_slice_in_dim(jnp.concatenate([coefs[::-1], 0 * coefs]), done, len(coefs))
        return (coefs - last * mirrored) / (1 - last * last), carry[1] & (jnp.abs(last) < 1)

    return lax.fori_loop(0, width + 1, step_down, (coefs, jnp.array(True)))[1] | (gamma == 0)


class ScaledSeries(NamedTuple):
    """A series over the mean of its sizes, how many values it has, its `period`, and the `limit` on iterations."""

    y: Array
    observed: Array
    period: Array
    limit: Array

    def first_points(self, width: int) -> tuple[Array, Array]:
        """For no, an additive and a multiplicative seasonal: (3, starts, 6 + width) coordinates, and rough errors."""
        y, rows = self.y, np.arange(len(self.y))
        patterns = jnp.stack([jnp.zeros(width, y.dtype), *starts.seasonal_patterns(y, self.period, width)])
        effects = patterns[:, rows % self.period]
        adjusted = jnp.stack([y, y - effects[1], y / (1 + effects[2])])
        early = jnp.cumsum(~jnp.isnan(y)) <= _STARTS[:, 4:].astype(y.dtype)
        lines = jnp.stack([*starts.line(adjusted[:, None], early), starts.mean_of(adjusted[:, None], early)], -1)
        angles = np.arcsin(np.sqrt(_STARTS[:, :4])).astype(y.dtype)
        parts = [angles, lines, patterns[:, None]]
        points = jnp.concatenate([jnp.broadcast_to(a, (3, len(_STARTS), a.shape[-1])) for a in parts], -1)
        changes = starts.mean_of(jnp.diff(adjusted) ** 2)
        spread = starts.mean_of((adjusted - starts.mean_of(adjusted)[:, None]) ** 2)
        return points, jnp.sqrt(jnp.maximum(jnp.where(changes > 0, changes, spread), jnp.finfo(y.dtype).eps ** 2))

    def units(self, point: Array, flags: Array, error: Array) -> Array:
        """About the standard error of each coordinate near `point`, or zero for one that the form does not have."""
        alpha, beta, gamma, phi = weights_at(point[:4], flags)
        memory = jnp.minimum(self.observed, 1 / alpha)
        span = jnp.minimum(self.observed, jnp.minimum(alpha / beta + 1, 2 / (1 - phi)))
        slope = error * lax.rsqrt(span * memory**2 / 3 + memory**3 / 12)
        cycles = jnp.minimum(self.observed / self.period, 1 / gamma)
        angle = lax.rsqrt(self.observed)
        own = [angle, flags[1] * angle, flags[3] * angle, flags[2] * 0.7, error * lax.rsqrt(memory), flags[1] * slope]
        seasonals = flags[3] * error * lax.rsqrt(jnp.maximum(cycles, 1)) * (np.arange(len(point) - 6) < self.period)
        return jnp.concatenate([jnp.stack(own), seasonals])


def _local_search(
    series: ScaledSeries, loss: Callable[..., Any], form: Array, first: Array, error: Array, best: Array, enough: Array
) -> FormMaximum:
    """One search, until it gains less than `enough`. Far behind the `best` AICc so far, it stops sooner."""
    flags, sizes = jnp.asarray(FLAGS, first.dtype)[form], jnp.asarray(SIZES, first.dtype)[form]
    units, size = series.units(first, flags, error), sizes[0] + sizes[1] * (series.period - 1).astype(first.dtype)
    penalty, exists = 2 * size * series.observed / jnp.maximum(series.observed - size - 1, 0.5), units[6:] > 0

    def evaluate(x: Array) -> tuple[Array, Array, Array]:
        point = first + units * x
        weights, pull = jax.vjp(lambda angles: weights_at(angles, flags), point[:4])
        start = jnp.concatenate([point[4:6], point[6:] + flags[4]])
        value, variance, (by_weights, by_start) = loss(Equations._make((*weights, flags[4], flags[0], 0)), start)
        by_seasonals = by_start[2:] - starts.mean_of(by_start[2:], exists)
        return value, units * jnp.concatenate([*pull(by_weights), by_start[:2], by_seasonals]), variance

    def unfinished(state: Descent) -> Array:
        behind = jnp.maximum(2 * state.value + penalty - best, 0)
        return (state.gain > enough * (1 + behind)) & (state.iterations < series.limit)

    found = minimised(evaluate, jnp.where(np.arange(len(first)) < 4, 0.3 / units, 30), unfinished)
    point = first + units * found.x
    stable = is_stable(weights_at(point[:4], flags), series.period, len(first) - 6)
    criterion = 2 * found.value + penalty + _UNSTABLE * ~stable
    return FormMaximum(point, found.value, found.extra, criterion, found.gain, found.iterations)


def tolerance(dtype: Any) -> float:
    """The gain in log-likelihood at which a search has converged."""
    return 1e-7 if dtype == np.float64 else 1e-3


def _searched(
    local_search: Callable[..., FormMaximum], first: Callable[..., Any], allowed: Array, rounds: Any, found: FormMaximum
) -> Any:
    """The best maximum of each form, from so many `rounds` of ``first(round, form)`` and a last, precise search."""
    count = np.int32(len(FORMS))

    def attempt(number: Array, found: FormMaximum) -> FormMaximum:
        turn, form = lax.div(number, count), count - 1 - lax.rem(number, count)
        own, best, last = found.criterion[form], found.criterion.min(), turn == rounds

        def improved() -> FormMaximum:
            (usual, error), point = first(turn, form), found.point[form]
            inside = jnp.concatenate([jnp.arcsin(jnp.clip(jnp.abs(jnp.sin(point[:4])), 0.005, 0.9995)), point[4:]])
            enough = jnp.where(last, tolerance(point.dtype), _ROUGH).astype(point.dtype)
            new = local_search(form, jnp.where(last, inside, usual), error, best, enough)
            better = (np.arange(count) == form) & (new.criterion < own + last * _ROUGH)
            return jax.tree.map(lambda new, old: jnp.where(better.reshape(-1, *[1] * new.ndim), new, old), new, found)

        wanted = jnp.where(
            last, own < best + _CLOSE, (own < best + _CONTENDING) | (own > best + _UNSTABLE / 2) | (turn == 0)
        )
        return lax.cond(allowed[form] & wanted, improved, lambda: found)

    return one_kernel(lambda: lax.fori_loop(np.int32(0), jnp.int32((rounds + 1) * count), attempt, found))


def maxima(
    y: Array, period: Array, allowed: Array, searches: Array, limit: Array, width: int, gaps: bool
) -> FormMaximum:
    """The maximum of each of `FORMS` that is `allowed`, in the units of a `y` of order one. Only the best is precise.

    `width` is at least the period, and is equal to it if y has `gaps`. The maxima that ignore what a gap does to later
    variances are then the starts for the exact likelihood.
    """
    seen, unfitted = ~jnp.isnan(y), jnp.full(len(FORMS), jnp.inf, y.dtype)
    series = ScaledSeries(y, seen.sum(dtype=y.dtype), period, limit)
    points, errors = series.first_points(width)
    none = FormMaximum(
        jnp.zeros((len(FORMS), 6 + width), y.dtype),
        unfitted,
        unfitted,
        unfitted,
        unfitted,
        jnp.zeros(len(FORMS), np.int32),
    )

    def first(turn: Array, form: Array) -> tuple[Array, Array]:
        kind, trend = jnp.asarray(_SEASONS)[form], jnp.asarray(FLAGS)[form, 1]
        point = points[kind, turn]
        line = jnp.where(trend, point[4:6], point[6] * np.array([1, 0], y.dtype))
        return jnp.concatenate([point[:4], line, point[7:]]), errors[kind]

    rows = jnp.where(seen, np.arange(1, len(y) + 1), 0).max().astype(np.int32)
    loss: Any = functools.partial(plain_loss, y, series.observed, rows, period)
    if (6 + width) ** 2 >= REDUCTION_LIMIT:  # The whole search is then too large to be one kernel.
        loss = functools.partial(one_kernel, loss)
    local_search = functools.partial(_local_search, series, loss)
    found = _searched(local_search, first, allowed, searches, none)
    if not gaps:
        return found
    local_search = functools.partial(_local_search, series, functools.partial(exact_loss, y, series.observed))
    allowed &= found.criterion < found.criterion.min() + 2 * _CONTENDING

    def onward(turn: Array, form: Array) -> tuple[Array, Array]:
        usual, error = first(0 * turn, form)
        return jnp.where(turn == 0, found.point[form], usual), error

    return _searched(local_search, onward, allowed, jnp.minimum(searches, 2), none)
