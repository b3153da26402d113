"""The three passes of X-11, B, C and D (Shiskin, Young and Musgrave 1967; Ladiray and Quenneville 2001).

Each pass has two stages of the same form: remove a trend, smooth what is left into seasonal factors, and
remove those. The first stage starts from a yearly average and ends with a Henderson trend, from which the
second starts. After passes B and C, the irregular shows which values are extreme, and the next pass sees the
series without them. The six stages are one loop, so that each moving average is compiled once.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.seasonal.x11 import weights
from jaxss.seasonal.x11.averages import keep_positive, seasonal_factors, trend_average, yearly_average
from jaxss.seasonal.x11.choices import choose_seasonal, choose_trend, irregular_to_trend
from jaxss.seasonal.x11.extremes import extreme_part, extreme_weights, replace_extremes
from jaxss.seasonal.x11.grid import Arithmetic, Span, masked_mean, pick
from jaxss.seasonal.x11.options import Settings
from jaxss.seasonal.x11.trading_day import Calendar, estimate_trading_day


class Passes(NamedTuple):
    """All that the passes find. The tables lie on the calendar grid, and are arbitrary off their spans."""

    tables: dict[str, Array]
    year_ahead: Array
    seasonal_filter: Array
    chosen_filter: Array  # as named or picked, whatever the length; -1 if the ratio picked none
    trend_lengths: Array
    ic_ratio: Array
    is_ratio: Array
    daily_effects: Array
    trend_repaired: Array


class _Corrections(NamedTuple):
    """What a pass learns from its irregular."""

    irregular: Array
    trading_day: Array
    daily_effects: Array
    weights: Array
    extremes: Array
    series: Array


class _Trend(NamedTuple):
    values: Array
    candidate: Array
    ic_ratio: Array
    repaired: Array


class _Stage(NamedTuple):
    base: Array
    si: Array
    modified_si: Array
    seasonal: Array
    adjusted: Array
    picked_filter: Array
    is_ratio: Array
    trend: _Trend
    corrections: _Corrections


def run_passes(y: Array, span: Span, observed: Span, settings: Settings, dates: Calendar | None, period: int) -> Passes:
    """Decompose ``y``, which is extended over ``span``; ``dates`` asks for a trading-day regression."""
    size = len(y)
    arithmetic = Arithmetic(settings.multiplicative)
    remove = arithmetic.remove
    b1 = jnp.where(settings.logs, jnp.log(jnp.where(settings.logs, y, 1)), y)
    known = Span(span.start, observed.stop)  # The choices of filter ignore forecasts, but not backcasts.

    def without_extremes(si: Array, inside: Span, kind: Array) -> Array:
        irregular = remove(si, seasonal_factors(si, inside, kind, arithmetic, period))
        trust = extreme_weights(irregular, inside, settings.sigma_limits, arithmetic, period)
        return replace_extremes(si, inside, trust, period)

    def henderson(x: Array, previous: _Trend, index: Array) -> _Trend:
        ratio = irregular_to_trend(lax.stop_gradient(x), known, arithmetic, period)
        candidate = choose_trend(ratio, previous.candidate, index > 0, period)
        values = trend_average(x, span, pick(settings.trend_weights, candidate))
        values, repaired = keep_positive(values, span, arithmetic)
        return _Trend(values, candidate, ratio, previous.repaired | repaired)

    def correct(seasonal: Array, trend: Array, previous: _Corrections, index: Array) -> _Corrections:
        irregular = rest = remove(remove(b1, seasonal), trend)
        series, trading_day, effects = b1, previous.trading_day, previous.daily_effects
        if dates is not None:
            trading_day, effects = estimate_trading_day(
                irregular, observed.mask(size), dates, trading_day, index == 1, settings
            )
            series, rest = remove(b1, trading_day), remove(irregular, trading_day)
        trust = extreme_weights(rest, span, settings.sigma_limits, arithmetic, period)
        extremes = extreme_part(rest, trust, arithmetic)
        return _Corrections(irregular, trading_day, effects, trust, extremes, remove(series, extremes))

    def stage(
        state: tuple[_Trend, _Corrections], step: tuple[Array, Array, Array]
    ) -> tuple[tuple[_Trend, _Corrections], _Stage]:
        trend, corrections = state
        index, opens_pass, kind = step
        x, is_last = corrections.series, index == 5
        lost = opens_pass * jnp.int32(period // 2)
        inside = span.trim(lost, lost)
        base = lax.cond(opens_pass, lambda: yearly_average(x, period), lambda: trend.values)
        si = remove(x, base)
        modified = lax.cond(index < 2, lambda: without_extremes(si, inside, kind), lambda: si)
        picked, is_ratio = lax.cond(
            is_last,
            lambda: choose_seasonal(lax.stop_gradient(si), known, settings.automatic_seasonal, arithmetic, period),
            lambda: (jnp.int32(-1), jnp.zeros((), y.dtype)),
        )
        picked = jnp.where(settings.automatic_seasonal, picked, -1)
        seasonal = seasonal_factors(modified, inside, jnp.where(picked < 0, kind, picked), arithmetic, period)
        adjusted = remove(x, seasonal)
        state = lax.cond(
            opens_pass | is_last,
            lambda: (henderson(adjusted, trend, index), corrections),
            lambda: (trend, correct(seasonal, base, corrections, index)),
        )
        return state, _Stage(base, si, modified, seasonal, adjusted, picked, is_ratio, *state)

    blank = jnp.full_like(b1, arithmetic.neutral(y))
    start = (
        _Trend(blank, jnp.int32(weights.MIDDLE), jnp.zeros((), y.dtype), jnp.asarray(False)),
        _Corrections(blank, blank, jnp.zeros(7, y.dtype), blank, blank, b1),
    )
    index = jnp.arange(6, dtype=jnp.int32)
    (trend, corrections), stages = lax.scan(stage, start, (index, index % 2 == 0, settings.seasonal_filters))

    tables = _name_tables(stages, b1, arithmetic, trading_day=dates is not None)
    tables |= _final_tables(y, tables, trend.values, span, settings, period)
    picked = stages.picked_filter[5]
    kind = jnp.where(picked < 0, settings.seasonal_filters[5], picked)
    return Passes(
        tables=tables,
        year_ahead=settings.unlog(_year_ahead(stages.seasonal[5], observed.stop, span.stop, period)),
        seasonal_filter=jnp.where(span.length < 5 * period, weights.STABLE, kind),
        chosen_filter=jnp.where(settings.automatic_seasonal, picked, kind),
        trend_lengths=pick(settings.trend_lengths, pick(stages.trend.candidate, np.array([0, 2, 4, 5]))),
        ic_ratio=trend.ic_ratio,
        is_ratio=stages.is_ratio[5],
        daily_effects=corrections.daily_effects,
        trend_repaired=trend.repaired,
    )


def _name_tables(stages: _Stage, b1: Array, arithmetic: Arithmetic, *, trading_day: bool) -> dict[str, Array]:
    """The stages' results under the Census Bureau's table names, up to D10."""
    found = stages.corrections
    tables = {"b3": stages.si[0], "b8": stages.si[1], "b9": stages.modified_si[1]}
    for name, first in (("b", 0), ("c", 2), ("d", 4)):
        second = first + 1
        tables |= {
            f"{name}1": found.series[first],
            f"{name}2": stages.base[first],
            f"{name}4": stages.modified_si[first],
            f"{name}5": stages.seasonal[first],
            f"{name}6": stages.adjusted[first],
            f"{name}7": stages.base[second],
            f"{name}9": stages.modified_si[second],
            f"{name}10": stages.seasonal[second],
        }
        if name != "d":
            tables |= {
                f"{name}11": arithmetic.remove(b1, stages.seasonal[second]),
                f"{name}13": found.irregular[second],
                f"{name}17": found.weights[second],
                f"{name}20": found.extremes[second],
            }
            if trading_day:
                tables[f"{name}16"] = found.trading_day[second]
    series = arithmetic.remove(b1, tables["c16"]) if trading_day else b1
    return tables | {"d8": arithmetic.remove(series, tables["d7"])}


def _final_tables(
    y: Array, tables: dict[str, Array], trend: Array, span: Span, settings: Settings, period: int
) -> dict[str, Array]:
    """D10 to D13 and the combined factors, on the scale of ``y``."""
    logs, unlog = settings.logs, settings.unlog
    remove = Arithmetic(settings.multiplicative | logs).remove

    seasonal = combined = unlog(tables["d10"])
    final = {}
    if "c16" in tables:
        final = {"b16": unlog(tables["b16"]), "c16": unlog(tables["c16"]), "d18": unlog(tables["c16"])}
        combined = jnp.where(settings.multiplicative | logs, seasonal * final["d18"], seasonal + final["d18"])
    # The exponential of a trend of logs is a geometric mean. This factor makes it an arithmetic one.
    table = jnp.asarray(weights.trend_weights(2 * period - 1, 4.5, period - 1), y.dtype)
    variance = masked_mean((tables["c13"] - tables.get("c16", 0)) ** 2, span.mask(len(y)))
    bias = jnp.where(logs, unlog(variance / 2) * trend_average(seasonal, span, table), 1)
    trend, adjusted = unlog(trend) * bias, remove(y, combined)
    return final | {
        "b1": y,
        "d10": seasonal,
        "d11": adjusted,
        "d12": trend,
        "d13": remove(adjusted, trend),
        "d16": combined,
    }


def _year_ahead(seasonal: Array, first: Array, stop: Array, period: int) -> Array:
    """Factors from ``first`` on; beyond ``stop``, each month goes on by half of its last yearly change."""
    t = first + jnp.arange(period, dtype=jnp.int32)
    estimated, last, before = pick(seasonal, t - period * np.arange(3, dtype=np.int32)[:, None])
    return jnp.where(t < stop, estimated, last + (last - before) / 2)
