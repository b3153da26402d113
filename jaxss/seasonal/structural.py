"""Seasonal adjustment by the smoother of a structural model."""

import contextlib
import math
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxss._compile.interpreter import interpret
from jaxss._support.hints import described
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.labels import Readout
from jaxss.models.component import Additive
from jaxss.models.components.arma import ARMA
from jaxss.models.components.noise import Noise
from jaxss.models.components.regression import Regression
from jaxss.models.components.seasonal import Seasonal
from jaxss.models.components.trend import Trend
from jaxss.results.fitting import fit
from jaxss.results.state_space import StateSpaceFit
from jaxss.seasonal.franzini_harvey import franzini_harvey
from jaxss.seasonal.inputs import calendar_start
from jaxss.seasonal.quality import Quality, tabulate_tests
from jaxss.seasonal.result import Adjustment
from jaxss.seasonal.x11.trading_day import WEEKDAYS, calendar
from jaxss.series import dates

_CALENDAR = (*WEEKDAYS[:6], "leap_year")
_LONGEST_IN_FULL, _HARMONICS = 60, 10
_MOST_TO_TEST = 1000  # Franzini and Harvey's test costs the cube of the length.


def seasonals_of(model: Any) -> list[Seasonal]:
    """The seasonal components of a model that is to adjust a series."""
    if not isinstance(model, Additive):
        raise TypeError(
            f"model must be a sum of components, such as Trend() + Seasonal(12) + Noise(); got {described(model)}"
        )
    if not (found := [part for part in model.components if isinstance(part, Seasonal)]):
        raise ValueError(f"{model!r} has no Seasonal component, so it cannot adjust a series")
    return found


def _calendar_columns(year: int, years: int, period: int) -> Any:
    days = calendar(jax.numpy.int32(year), years, period, np.dtype(float))
    return days.contrasts(), days.days - days.usual_days, days.usual_days


def _trading_days(y: pd.Series, period: Any) -> tuple[pd.DataFrame, float]:
    """Each weekday's count less Sunday's and the leap day, and the mean number of days in a row."""
    year, month = calendar_start(y.index, period, exact=True) or (0, 0)
    contrasts, leap, usual = interpret(_calendar_columns, year, years=len(y) // period + 2, period=period)
    columns = pd.DataFrame(np.column_stack([contrasts, leap])[month - 1 :][: len(y)], y.index, _CALENDAR)
    if not {-0.25, 0.75} <= set(columns["leap_year"][y.notna()]):  # Then the seasonal absorbs it.
        del columns["leap_year"]
    return columns, usual.mean()


def _groups(model: Additive, readouts: dict[str, Readout], calendar_names: list[str]) -> dict[str, list[str]]:
    """The model's terms that make up each component. Autoregressive noise counts as irregular."""
    seasonal = [part.name for part in seasonals_of(model)]
    noise = [part.name for part in model.components if isinstance(part, ARMA)]
    days = [f"{name}_effect" for name in calendar_names]
    rest = [name for name, r in readouts.items() if r.role == "term" and name not in seasonal + noise + days]
    effects = [name for name in rest if name.endswith("_effect")]
    return {
        "adjusted": seasonal + days,
        "seasonal": seasonal,
        "trend": [name for name in rest if name not in effects],
        "irregular": seasonal + days + rest,
        "calendar": days,
        "regression": effects,
    }


def _sum_of(readouts: dict[str, Readout], terms: list[str], states: int) -> Readout:
    loadings, offsets = [readouts[name].loading for name in terms], [readouts[name].offset for name in terms]
    return Readout(sum(loadings, np.zeros(states)), sum(offsets, np.zeros(())))


def _joint(engine: KalmanEngine, terms: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed mean and the standard error of a sum of terms."""
    total = _sum_of(engine.context.labels.readouts, terms, engine.linear.n_states)
    mean, variance = engine.read_out("smoothed", {"total": total})["total"]
    if np.isnan(mean).any():
        raise ValueError(
            "the data do not determine every component: a season may never be observed, or the model has two "
            "components that cannot be told apart"
        )
    return mean, np.sqrt(np.maximum(variance, 0))


def _ahead(engine: KalmanEngine, terms: list[str], steps: int) -> np.ndarray:
    """The forecasts of a sum of terms that do not depend on regressors."""
    loading = _sum_of(engine.context.labels.readouts, terms, engine.linear.n_states).loading
    transition, state, found = engine.dense.at("transition", engine.context.rows - 1), engine.last_state.mean, []
    for _ in range(steps):
        state = transition @ state
        found.append(loading @ state)
    return np.array(found)


def _quality(fitted: StateSpaceFit, parts: pd.DataFrame, period: float) -> Quality:
    """Those of the tests that the series is long enough for, on the scale of the model."""
    outcomes: dict[str, Any] = {}
    if isinstance(period, int):

        def by_season(series: pd.Series) -> list[np.ndarray]:
            return [series.iloc[i::period].dropna().to_numpy() for i in range(period)]

        # The smoothed seasonal is itself fitted to the seasons, so they are compared in the changes of the data.
        before = by_season((parts["seasonal"] + parts["trend"] + parts["irregular"]).diff())
        after = by_season(parts["adjusted"].diff(max(period // 4, 1)))
        if min(map(len, before + after)) >= 2:
            outcomes |= {"stable": stats.f_oneway(*before), "kruskal_wallis": stats.kruskal(*before)}
            outcomes["residual"] = stats.f_oneway(*after)
        if len(parts) <= _MOST_TO_TEST:
            x = fitted.solution.inputs.x
            with contextlib.suppress(ValueError):
                test = franzini_harvey(fitted.y.to_numpy(), None if x is None else x[: len(parts)], period=period)
                outcomes["franzini_harvey"] = test.statistic, test.p_value
    with contextlib.suppress(ValueError):
        outcomes["ljung_box"] = fitted.diagnostics().loc["ljung_box", ["statistic", "p_value"]]
    return Quality(tabulate_tests({name: tuple(outcome) for name, outcome in outcomes.items()}))


def by_model(
    y: pd.Series, prior: pd.Series, period: float, mode: str, trading_day: bool, model: Additive | None, x: pd.DataFrame
) -> Adjustment:
    """Adjust a checked series. JAX is in float64 mode."""
    logs = mode != "additive"
    b1 = y / prior if logs else y - prior
    if model is None:
        model = Trend() + Seasonal(period, harmonics=_HARMONICS if period > _LONGEST_IN_FULL else None) + Noise()
    days, usual = _trading_days(y, period) if trading_day else (x[[]], 0.0)
    if shared := set(days) & set(x):
        raise ValueError(f"x has a column {shared.pop()!r}, which trading_day adds itself. Rename it or drop it.")
    x = pd.concat([x, days], axis=1)
    if added := [name for name in x if name not in model.columns]:
        model += Regression(added)
    fitted = fit(model, np.log(b1) if logs else b1, x if x.size else None)

    engine = fitted.solution.engine
    groups = _groups(model, engine.context.labels.readouts, list(days))
    means, errors = zip(*(_joint(engine, terms) for terms in groups.values()), strict=True)
    parts, stderr = (pd.DataFrame(dict(zip(groups, columns, strict=True)), y.index) for columns in (means, errors))
    for name in ("adjusted", "irregular"):  # These are what their terms leave of the data.
        parts[name], stderr[name] = fitted.y - parts[name], stderr[name].where(y.notna())
    for frame in (parts, stderr):
        frame["regression"] = frame["regression"].where(x.notna().all(axis=1))
    quality = _quality(fitted, parts, period)

    def unlog(values: Any) -> Any:
        return np.exp(values) if logs else values

    tables = {
        "d8": parts["seasonal"] + parts["irregular"],
        "d10": parts["seasonal"],
        "d11": parts["adjusted"],
        "d12": parts["trend"],
        "d13": parts["irregular"],
        "d16": parts["seasonal"] + parts["calendar"],
    }
    effects = None
    if trading_day:
        tables["d18"] = parts["calendar"]
        six = fitted.coefficients()["estimate"][[f"{day}_coef" for day in WEEKDAYS[:6]]].to_numpy()
        effects = pd.Series(np.append(six, -six.sum()) * (usual if logs else 1), WEEKDAYS)
    steps = math.ceil(period)
    ahead = _ahead(engine, groups["seasonal"], steps)
    return Adjustment(
        method="structural",
        mode=mode,
        period=period,
        y=y,
        tables=pd.DataFrame({"b1": b1} | {name: unlog(table) for name, table in tables.items()}),
        regression=unlog(parts["regression"]),
        year_ahead=pd.Series(unlog(ahead), dates.following(y.index, steps), name="seasonal"),
        quality=quality,
        daily_effects=effects,
        stderr=stderr * np.exp(parts) if logs else stderr,
        fit=fitted,
    )
