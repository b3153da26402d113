"""The quality statistics M1 to M11 and Q (Lothian and Morry 1978), in X-13's form."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.records import record
from jaxss.seasonal.x11 import weights
from jaxss.seasonal.x11.grid import Arithmetic, Span, masked_mean, masked_sum, pick
from jaxss.seasonal.x11.options import Settings
from jaxss.seasonal.x11.passes import Passes
from jaxss.seasonal.x11.seasonality import SeasonalityTests, seasonality_tests

_WEIGHTS = np.array([10, 11, 10, 8, 11, 10, 18, 7, 7, 4, 4], np.int32)
_WEIGHTS_WITHOUT_MOVEMENT = np.array([14, 15, 10, 8, 11, 10, 32, 0, 0, 0, 0], np.int32)
_ROUNDING = 4  # A bound on the root mean square of the tables' rounding errors, in epsilons of their size.


@record
class X11Quality:
    """How well a series was adjusted.

    Attributes:
        tests: The seasonality tests, each with ``statistic`` and ``p_value``, and their combined verdict.
        m: M1 to M11, each from 0 to 3, where 1 or more fails. M8 to M11 describe how the seasonal moves; they
            are NaN for under six years of data and for the stable filter.
        q: Their weighted mean. Under 1 is acceptable.
        ic_ratio: The irregular's mean absolute change over the trend's.
        is_ratio: The irregular's mean absolute yearly change over the seasonal's.
        cyclical_dominance: The number of periods over which the trend's change first outweighs the
            irregular's for good, at most a year.
    """

    tests: SeasonalityTests
    m: Array
    q: Array
    ic_ratio: Array
    is_ratio: Array
    cyclical_dominance: Array


def assess(passes: Passes, prior: Array, span: Span, observed: Span, settings: Settings, period: int) -> X11Quality:
    """The tests and statistics of a finished adjustment."""
    tables = passes.tables
    known = Span(span.start, observed.stop)
    arithmetic = Arithmetic(settings.multiplicative | settings.logs)
    neutral = arithmetic.neutral(tables["d8"])
    si_neutral = Arithmetic(settings.multiplicative).neutral(neutral)
    inside = observed.mask(len(prior))

    def spread(x: Array) -> Array:
        return jnp.sqrt(masked_mean(x**2, inside))

    size = jnp.where(settings.multiplicative, 1, spread(tables["d1"]) + settings.logs)
    rounding = _ROUNDING * jnp.finfo(size.dtype).eps * size
    adjusted = tables["d11"] / jnp.where(arithmetic.ratios, masked_mean(tables["d11"], inside), 1)
    tests = seasonality_tests(tables["b3"], tables["d8"], si_neutral, adjusted, observed, known, period, rounding)

    # A component that is nothing but rounding error is absent, and is judged as in exact arithmetic.
    noiseless = spread(tables["c13"] - si_neutral) <= rounding
    irregular, seasonal = (
        jnp.where(spread(tables[name] - neutral) <= rounding, neutral, tables[name]) for name in ("d13", "d10")
    )
    ic_ratio, is_ratio = (jnp.where(noiseless, 0, ratio) for ratio in (passes.ic_ratio, passes.is_ratio))
    trend = tables["d12"]
    extreme = (tables["c17"] == 0) & ~noiseless
    ordinary_irregular = jnp.where(extreme, neutral, irregular)
    ordinary_series = jnp.where(extreme, arithmetic.remove(tables["b1"], irregular), tables["b1"])
    parts = [irregular, trend, ordinary_irregular, seasonal, *([tables["d18"]] if "d18" in tables else [])]
    changes = _mean_changes(jnp.stack(parts), period, observed, arithmetic)
    quarterly = changes[period // 4 - 1, 1:] ** 2
    dominance, interpolated = _cyclical_dominance(_share(changes[:, 0], changes[:, 1]))
    months = 12 // period
    first_seven = [
        10 * _share(quarterly[1], quarterly.sum()),
        10 * _share_of_variance(ordinary_irregular, ordinary_series, trend, prior, observed, arithmetic),
        (ic_ratio * months - 1) / 2,
        _runs(irregular, observed, known.length.astype(trend.dtype)),
        (interpolated * months - 0.5) / 5,
        jnp.abs(is_ratio - 4) / 2.5,
        jnp.sqrt(jnp.fmin(jnp.stack(tests.instability), 9).mean()),
    ]
    m = jnp.clip(jnp.stack([*first_seven, *_seasonal_movement(seasonal - neutral, known, period)]), 0, 3)

    moves = (passes.seasonal_filter != weights.STABLE) & (known.length >= 6 * period)
    counted = jnp.where(moves, _WEIGHTS, _WEIGHTS_WITHOUT_MOVEMENT).astype(m.dtype)
    defined = counted > 0
    # M6 measures whether the 3x5 filter suits the series, so it counts only where that filter was chosen.
    chosen = (passes.chosen_filter == weights.THREE_BY_FIVE) & ~(noiseless & settings.automatic_seasonal)
    counted = jnp.where((np.arange(11) == 5) & ~chosen, 0, counted)
    q = masked_sum(counted * m, defined) / counted.sum()
    return X11Quality(tests, jnp.where(defined, m, jnp.nan), q, ic_ratio, is_ratio, dominance)


def _share(part: Array, whole: Array) -> Array:
    return jnp.where(part == 0, 0, part / whole)


def _mean_changes(series: Array, period: int, span: Span, arithmetic: Arithmetic) -> Array:
    """For each lag up to a year, the mean absolute change of each row of ``series``."""
    size = series.shape[1]
    padded = jnp.pad(series, ((0, 0), (0, period)), constant_values=1)

    def mean_change(lag: Array) -> Array:
        changes = arithmetic.change(lax.dynamic_slice_in_dim(padded, lag, size, 1), series)
        return masked_sum(changes, span.trim(0, lag).mask(size), 1) / (span.length - lag)

    return lax.map(mean_change, jnp.arange(1, period + 1, dtype=jnp.int32))


def _share_of_variance(
    irregular: Array, series: Array, trend: Array, prior: Array, span: Span, arithmetic: Arithmetic
) -> Array:
    """The irregular's share in the series' variance about a straight line, less the prior's variance."""
    inside = span.mask(len(series))
    parts = jnp.stack([irregular, series, trend, prior])
    irregular, series, trend, prior = jnp.where(arithmetic.ratios, jnp.log(parts), parts)
    t = jnp.arange(len(series), dtype=series.dtype) - (span.start + span.stop - 1) / 2
    detrended = series + prior - t * masked_sum(t * trend, inside) / masked_sum(t**2, inside)
    detrended, prior = (x - masked_mean(x, inside) for x in (detrended, prior))
    return _share(masked_sum(irregular**2, inside), jnp.abs(masked_sum(detrended**2 - prior**2, inside)))


def _runs(irregular: Array, span: Span, n: Array) -> Array:
    """How far the number of runs up and down lies from that of white noise, over its 1% limit."""
    rising = jnp.diff(irregular) >= 0
    runs = 1 + masked_sum(rising[1:] != rising[:-1], span.trim(0, 2).mask(len(irregular) - 2))
    return jnp.abs(3 * (n - 1) * runs / (span.length - 1) - (2 * n - 1)) / (2.577 * jnp.sqrt(1.6 * n - 2.9))


def _cyclical_dominance(ratios: Array) -> tuple[Array, Array]:
    """The lag from which on ``ratios`` stay under 1: as a whole number, and interpolated."""
    period = len(ratios)
    lag = jnp.minimum(jnp.max(jnp.where(ratios >= 1, jnp.arange(2, period + 2, dtype=jnp.int32), 1)), period)
    before, at = pick(ratios, jnp.maximum(lag, 2) + np.array([-2, -1]))
    at_once = jnp.clip(1 + (before - 1) / (before - at), 0.5, 1)
    never = (lag == period) & (before <= at)
    return lag, jnp.where(lag == 1, at_once, jnp.where(never, jnp.inf, lag + (at - 1) / (before - at)))


def _seasonal_movement(deviation: Array, span: Span, period: int) -> list[Array]:
    """M8 to M11: the yearly change and the drift of the standardised seasonal, overall and lately."""
    size = len(deviation)
    scale = 10 * lax.rsqrt(masked_mean(deviation**2, span.mask(size)))
    steps = jnp.diff(deviation.reshape(-1, period), axis=0)
    spans = span.trim(0, period), Span(span.stop - 6 * period, span.stop - 3 * period)
    inside = jnp.stack([s.mask(size - period).reshape(steps.shape) for s in spans])
    change = jnp.where(inside, jnp.abs(steps), 0).sum((1, 2)) / inside.sum((1, 2), dtype=steps.dtype)
    drift = jnp.abs(masked_mean(steps, inside, 1)).mean(1)
    return [jnp.where(x == 0, 0, scale * x) for x in (change[0], drift[0], change[1], drift[1])]
