"""``jaxss fit`` and ``jaxss forecast``, for one series."""

import argparse
import dataclasses
import functools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxss
from jaxss.cli import automatic, building
from jaxss.cli.column import NamedSeries, modelled, modelled_fill
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import written
from jaxss.cli.saved import Fitted
from jaxss.cli.wording import Mistake
from jaxss.series import dates
from jaxss.series.matching import rows_of
from jaxss.series.timeline import Timeline

_USUAL_STEPS = 10
_AROUND_ZERO = "arma", "cycle", "seasonal", "noise"


def _averaged(args: argparse.Namespace, column: NamedSeries, tell: Tell) -> Fitted:
    """`Auto`, with any settings of ``--model``, fitted to the column. It takes logarithms by itself."""
    (term,) = args.terms
    if column.log:
        modelled(column.given, log=True)  # It refuses a value that has no logarithm.
        if term.options.get("power", 0) != 0:
            raise Mistake(f"--model: {term} has its own power, so leave out --log")
        term = dataclasses.replace(term, options=term.options | {"power": 0})
        column = dataclasses.replace(column, log=False)
    terms = building.completed([term], column)
    tell(f'fitting "{written(terms)}"')
    result = jaxss.fit(building.build(terms, column.index), column.y, column.x, fill=column.fill)
    for note in result.notes:
        tell(note)
    return Fitted(column.name, written(terms), False, result)


def estimated(args: argparse.Namespace, column: NamedSeries, tell: Tell) -> Fitted:
    """The model of ``--model``, or one structural model that the data suggest, fitted to the column."""
    if args.terms and args.terms[0].name == "auto":
        return _averaged(args, column, tell)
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
    if terms[0].name == "ets" and model.is_open:
        tell(f"the form {result.model.form} has the least AICc")
    return Fitted(column.name, written(terms), column.log, result)


def band_options(args: argparse.Namespace) -> dict[str, Any]:
    """The library's options for the intervals that the flags ask for."""
    return {"level": args.level, "parameter_uncertainty": args.parameter_uncertainty}


def _facts(fitted: Fitted) -> dict[str, Any]:
    return {"model": fitted.model, "log": fitted.in_logs, "converged": fitted.result.converged}


def _report(fitted: Fitted, level: float) -> str:
    """The summary, without its advice on an estimator that only the library has."""
    summary = re.sub(r';\s+method="importance"\s+corrects\s+it', "", str(fitted.result.summary(level=level)))
    return f'{summary}\nModel: "{fitted.model}"{" with --log" * fitted.log}'


def fit(args: argparse.Namespace, fitted: Fitted, whole: bool) -> Answer:
    """The estimates; and if the output can hold the `whole` result, the components and the imputed values."""
    result = fitted.result
    is_average = isinstance(result, jaxss.AutoFit)
    parts = [
        pd.DataFrame({"estimate": result.params, "note": ""}) if is_average else result.estimates(level=args.level)
    ]
    parts += [result.coefficients(level=args.level)] if hasattr(result, "coefficients") else []
    table = pd.concat([part for part in parts if len(part)]).rename_axis("parameter").reset_index()
    tables = {"estimates": table.fillna({"note": ""})}
    if whole and hasattr(result, "components"):
        tables["components"] = dated(result.components(**band_options(args)))
    if whole and isinstance(result, jaxss.CensoredFit):
        tables["imputed"] = dated(result.imputed(level=args.level))
    facts = _facts(fitted) | {"level": args.level, "nobs": result.nobs}
    facts |= {
        name: np.nan if is_average and name != "loglik" else getattr(result, name) for name in ("loglik", "aic", "bic")
    }
    options = {} if isinstance(result, jaxss.RegimeFit) else band_options(args)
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


def forecast(args: argparse.Namespace, fitted: Fitted, steps: int, x: Any, tell: Tell) -> Answer:
    """Forecasts in the units of the file."""
    result, facts = fitted.in_units, _facts(fitted) | {"level": args.level}
    if fitted.log:
        tell("the forecasts are in the file's units: mean is the expected value, and median the middle one")
    table = result.forecast(steps, x, **band_options(args))
    figure = functools.partial(result.plot_forecast, steps, x, **band_options(args))
    return Answer(fitted.column, facts, {"forecast": dated(table)}, figure=figure, kept=fitted)
