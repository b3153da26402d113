"""X-11 for a dated series: extend it, adjust it, and put the dates back."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxss._compile.sizes import padded
from jaxss._support.notices import warn
from jaxss._support.precision import on_host
from jaxss.models.arima.sarimax import SARIMAX
from jaxss.seasonal.extension import Extension, extend_series
from jaxss.seasonal.inputs import calendar_start
from jaxss.seasonal.quality import x11_quality
from jaxss.seasonal.result import Adjustment
from jaxss.seasonal.x11.adjust import X11Result, x11_adjust
from jaxss.seasonal.x11.options import make_settings
from jaxss.seasonal.x11.trading_day import WEEKDAYS
from jaxss.seasonal.x11.weights import SEASONAL_FILTERS
from jaxss.series import dates

_BLOCK = 28  # Series are padded to a multiple of this many years, so that few lengths are ever compiled.


def _unbroken(y: pd.Series, period: float) -> pd.Series:
    """`y` from its first observation to its last, if X-11 can take it."""
    if period not in (4, 12):
        raise ValueError(
            f"X-11 adjusts only monthly and quarterly series, but the frequency of y gives it a period of {period:g}. "
            'Use method="structural", or resample it.'
        )
    seen = np.flatnonzero(y.notna())
    if len(seen) < 3 * period:
        raise ValueError(
            f"X-11 needs at least three years of data, {3 * period} observations, but y has {len(seen)}. "
            'Use method="structural", which needs fewer.'
        )
    y = y.iloc[seen[0] : seen[-1] + 1]
    if y.hasnans:
        raise ValueError(
            f"y has a gap: its value for {dates.label(y.index[y.isna()][0])} is missing, and X-11's moving averages "
            'need every one. Fill it in, or use method="structural", which allows gaps.'
        )
    return y


def _run(
    series: pd.Series, prior: np.ndarray, extension: Extension, *, period: int, start: tuple[int, int], **options: Any
) -> X11Result:
    """X-11 on the extended series, with the tables cut back to the observations."""
    before, after = len(extension.backcasts), len(extension.forecasts)
    values = np.concatenate([extension.backcasts, series, extension.forecasts])
    prior = np.pad(prior, (before, after), constant_values=options["mode"] != "additive")
    values, prior = padded((values, prior), -(-len(values) // (_BLOCK * period)) * _BLOCK * period)
    start = start[0] - before // period, start[1]
    result = on_host(
        x11_adjust(values, period=period, first_date=start, prior=prior, backcasts=before, forecasts=after, **options)
    )
    return replace(result, tables={name: t[before : before + len(series)] for name, t in result.tables.items()})


def by_x11(
    y: pd.Series,
    prior: pd.Series,
    period: Any,
    mode: str,
    trading_day: bool,
    extend: bool | SARIMAX,
    backcast: bool,
    filters: dict[str, Any],
) -> Adjustment:
    """Adjust a checked series, with the `filters` options of `x11_adjust`. JAX is in float64 mode."""
    series = _unbroken(y, period)
    make_settings(period, mode, **filters, dtype=np.dtype(float))  # Refuse a bad option before fitting any model.
    start = calendar_start(series.index, period, exact=trading_day) or (2000, 1)
    run: Callable[..., X11Result] = functools.partial(_run, period=period, start=start, mode=mode, **filters)
    prior, neutral = prior.loc[series.index].to_numpy(), float(mode != "additive")
    combine, remove = (np.multiply, np.divide) if neutral else (np.add, np.subtract)

    # As in X-13, trading-day effects come from the series as it is, and the ARIMA model does not see them.
    plain = run(series, prior, Extension(""), trading_day=True) if trading_day else None
    if plain is not None:
        prior = combine(prior, plain.tables["d18"])
    extension = extend_series(remove(series, prior), period, mode, extend, backcast)
    if plain is None:
        result = run(series, prior, extension)
    elif extension.model is None:
        result = plain
    else:
        result = run(series, prior, extension)
        days: dict[str, Any] = {name: plain.tables[name] for name in ("b16", "c16", "d18")}
        days["d16"] = combine(result.tables["d10"], days["d18"])
        result = replace(result, tables=result.tables | days, daily_effects=plain.daily_effects)
    if result.trend_repaired:
        warn(
            "The trend fell to zero or below and was bridged from its neighbours, so y has a break or an outlier that "
            'distorts the adjustment. Remove it with `prior`, or use mode="log-additive".'
        )
    names = sorted(result.tables, key=lambda name: (name[0], int(name[1:])))
    tables = pd.DataFrame({name: result.tables[name] for name in names}, series.index)
    return Adjustment(
        method="x11",
        mode=mode,
        period=period,
        y=y,
        tables=tables.reindex(y.index),
        regression=pd.Series(neutral, y.index, name="regression"),
        year_ahead=pd.Series(result.year_ahead, dates.following(series.index, period), name="seasonal"),
        quality=x11_quality(result.quality),
        filters={"seasonal": SEASONAL_FILTERS[int(result.seasonal_filter)], "trend": int(result.trend_filters[-1])},
        daily_effects=pd.Series(result.daily_effects, WEEKDAYS) if trading_day else None,
        extension=extension,
    )
