"""``jaxss fit`` and ``jaxss forecast``, for one series."""

import argparse
import dataclasses
import re
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxss
from jaxss.cli import automatic, building
from jaxss.cli.column import NamedSeries, modelled_fill
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import written
from jaxss.cli.saved import Fitted
from jaxss.cli.wording import Mistake
from jaxss.results.outputs import plots, style
from jaxss.series import dates
from jaxss.series.matching import rows_of
from jaxss.series.timeline import Timeline

_USUAL_STEPS = 10
_AROUND_ZERO = "arma", "cycle", "seasonal", "noise"


def estimated(args: argparse.Namespace, column: NamedSeries, tell: Tell) -> Fitted:
    """The model of ``--model``, or the automatic one, fitted to the column."""
    growing = not (args.terms or column.log or column.regressors) and automatic.logs_fit_better(
        column.typical, column.index
    )
    if (
        growing
        and automatic.is_steady(np.log(column.typical), column.index)
        and not (column.is_censored or column.fill == 0)
    ):
        column = dataclasses.replace(column, log=True)
    terms = building.completed(args.terms, column)
    model = building.build(terms, column.index)
    chosen = ", chosen automatically" * (args.terms is None)
    tell(f'fitting "{written(terms)}"{" to the logarithms" * column.log}{chosen}')
    if growing and not column.log:
        tell("its swings grow with its size, so --log may fit it better")
    if all(term.name in _AROUND_ZERO for term in terms) and abs(np.nanmean(column.typical)) > np.nanstd(column.typical):
        warnings.warn('this model has a mean of zero, which the series has not. Add "level" to --model.', stacklevel=1)
    result = jaxss.fit(model, column.y, column.x, fill=modelled_fill(column.fill, column.log))
    return Fitted(column.name, written(terms), column.log, result)


def _facts(fitted: Fitted) -> dict[str, Any]:
    return {"model": fitted.model, "log": fitted.log, "converged": fitted.result.converged}


def _report(fitted: Fitted, level: float) -> str:
    """The summary, without its advice on an estimator that only the library has."""
    summary = re.sub(r';\s+method="importance"\s+corrects\s+it', "", str(fitted.result.summary(level=level)))
    return f'{summary}\nModel: "{fitted.model}"{" with --log" * fitted.log}'


def fit(args: argparse.Namespace, fitted: Fitted, whole: bool) -> Answer:
    """The estimates; and if the output can hold the `whole` result, the components and the imputed values."""
    result = fitted.result
    parts = [result.estimates(level=args.level)]
    parts += [result.coefficients(level=args.level)] if hasattr(result, "coefficients") else []
    table = pd.concat([part for part in parts if len(part)]).rename_axis("parameter").reset_index()
    tables = {"estimates": table.fillna({"note": ""})}
    if whole and hasattr(result, "components"):
        tables["components"] = dated(result.components(level=args.level))
    if whole and isinstance(result, jaxss.CensoredFit):
        tables["imputed"] = dated(result.imputed(level=args.level))
    facts = _facts(fitted) | {"level": args.level, "nobs": result.nobs}
    facts |= {name: getattr(result, name) for name in ("loglik", "aic", "bic")}
    options = {} if isinstance(result, jaxss.RegimeFit) else {"level": args.level}
    return Answer(
        fitted.column,
        facts,
        tables,
        report=lambda: _report(fitted, args.level),
        figure=lambda: result.plot(**options),
        kept=fitted,
    )


def horizon(steps: int | None, index: pd.Index, regressors: list[str], future: Any) -> tuple[int, pd.DataFrame | None]:
    """How many steps to forecast after `index`, and the regressors for them."""
    if not regressors:
        return steps or dates.season_length(index) or _USUAL_STEPS, None
    future = pd.DataFrame(columns=regressors) if future is None else future
    later = Timeline(index).extended(steps or max(len(future), 1))[len(index) :]
    ahead = later.index
    x = pd.DataFrame(np.nan, ahead, regressors)
    if len(future):
        rows = rows_of(later, future.index)
        x.iloc[rows[rows >= 0]] = future[regressors].to_numpy()[rows >= 0]
    known = int(x.notna().all(axis=1).cumprod().sum())
    if known < (steps or 1):
        fewer = f", or pass --steps {known}" * bool(known)
        raise Mistake(
            f"a forecast needs the regressor {x.columns[x.iloc[known].isna()][0]} for {dates.label(ahead[known])}. "
            f"Add rows at the end of the file that have the regressors and leave the series empty{fewer}."
        )
    return known, x.iloc[:known]


def _unlogged(result: Any, steps: int, x: Any, level: float) -> pd.DataFrame:
    """Forecasts of y from a model of its logarithm. Quantiles carry over; the mean is that of a lognormal."""
    logs = result.forecast(steps, x, level=level, stderr=True)
    with np.errstate(over="ignore"):
        table = np.exp(logs[["mean", "lower", "upper"]])
        if isinstance(result, jaxss.RegimeFit):
            paths = result.solution.forecast(steps, x)[1].paths
            mean = np.exp(paths.means + paths.deviations**2 / 2).mean(0)[0, :, 0]
            return table.assign(mean=mean, median=np.exp(paths.quantile(0.5)[0, :, 0]))
        if isinstance(result, jaxss.NonGaussianFit):  # The exponential of a Student t has no mean.
            return table.assign(mean=np.nan, median=table["mean"])
        return table.assign(mean=np.exp(logs["mean"] + logs["stderr"] ** 2 / 2), median=table["mean"])


def _unlogged_figure(fitted: Fitted, table: pd.DataFrame, level: float) -> Any:
    data = fitted.result.solution.data
    bounds = [np.exp(bound) for bound in jax.tree.leaves(data.y)]

    def draw(axes: Any, at: Any, _series: int, rows: slice) -> None:
        lower, upper = bounds[0][rows], bounds[-1][rows]
        style.observations(axes, at, np.where(lower == upper, lower, np.nan))
        for limit, marker in (upper, "v"), (lower, "^"):
            if (shown := (lower < upper) & (limit > 0) & np.isfinite(limit)).any():
                axes.plot(at[shown], limit[shown], marker, color=style.RED, mfc="white", ms=5, label="Limit")

    table = table.fillna({"mean": table["median"]})
    bands = {level: {name: table[[name]].to_numpy() for name in ("mean", "lower", "upper")}}
    index = dates.extended(data.index, len(table))
    return plots.forecast(index, [fitted.column], bands, max(4 * len(table), 40), draw)


def forecast(args: argparse.Namespace, fitted: Fitted, steps: int, x: Any, tell: Tell) -> Answer:
    """Forecasts in the units of the file."""
    result, facts = fitted.result, _facts(fitted) | {"level": args.level}
    if fitted.log:
        tell("the forecasts are in the file's units: mean is the expected value, and median the middle one")
    table = _unlogged(result, steps, x, args.level) if fitted.log else result.forecast(steps, x, level=args.level)

    def figure() -> Any:
        if fitted.log:
            return _unlogged_figure(fitted, table, args.level)
        return result.plot_forecast(steps, x, level=args.level)

    return Answer(fitted.column, facts, {"forecast": dated(table)}, figure=figure, kept=fitted)
