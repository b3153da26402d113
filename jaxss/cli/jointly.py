"""``jaxss fit`` and ``jaxss forecast``, for one model of several series."""

import argparse
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxss
from jaxss.cli import building, modelling
from jaxss.cli.column import NamedSeries, modelled, modelled_fill
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import Term, flat, written
from jaxss.cli.saved import Fitted
from jaxss.cli.source import Source
from jaxss.cli.wording import Mistake, matched
from jaxss.results.outputs.labels import named_labels
from jaxss.series import dates
from jaxss.series.data import as_data

_RESPONSE_STEPS = 12


def _modelled(given: pd.DataFrame, log: bool) -> Any:
    """Numbers or limits as a model takes them, with or without logarithms."""
    for name, values in given.items():
        try:
            modelled(values, log)
        except Mistake as error:
            raise Mistake(f"in {name}, {error}") from None
    y: Any = given if all(kind.kind == "f" for kind in given.dtypes) else jaxss.Censored.from_strings(given)
    return y if not log else y.log() if isinstance(y, jaxss.Censored) else np.log(y)


def _columns(args: argparse.Namespace, found: Source) -> list[NamedSeries]:
    columns = []
    for name in found.names:
        try:
            x = found.frame[found.regressors]
            columns.append(NamedSeries.of(found.series(name), x, args.log, args.fill, bool(args.by)))
        except Mistake as error:
            raise Mistake(f"in {name}, {error}") from None
    return columns


def _with_true_series(term: Term, names: Sequence[str]) -> Term:
    if "series" not in term.options:
        return term
    series = tuple(matched(str(name), names) for name in flat(term.options["series"]))
    return dataclasses.replace(term, options=term.options | {"series": series})


def estimated(args: argparse.Namespace, found: Source, tell: Tell) -> tuple[Fitted, pd.DataFrame | None]:
    """The model of ``--model`` fitted to all the columns, and the regressors of the rows after their last value."""
    columns = _columns(args, found)
    given = pd.concat({column.name: column.given for column in columns}, axis=1, sort=True)
    given = given.reindex(dates.regular(given.index, sparse=True)[0])
    x = future = None
    if found.regressors:
        known = pd.concat([part for column in columns for part in (column.x, column.future)])
        known = known[~known.index.duplicated()].sort_index()
        x, future = known.reindex(given.index), known[known.index > given.index[-1]]
    y, terms = _modelled(given, args.log), [_with_true_series(term, found.names) for term in args.terms]
    for at, term in enumerate(terms):
        if term.name == "var" and not (term.values or "order" in term.options):
            own = given[list(term.options.get("series", given))]
            if own.shape[1] < 2:
                raise Mistake("--model: for one series, give var its order, as in var(2)")
            typical = pd.DataFrame(as_data(_modelled(own, args.log), fill=np.nan).values, own.index, own.columns)
            terms[at] = dataclasses.replace(term, values=(jaxss.select_order(typical, x).model.order,))
    terms = building.completed(terms, dataclasses.replace(columns[0], given=given.iloc[:, 0], x=x))
    model = building.build(terms, given.index)
    tell(f'fitting "{written(terms)}"{" to the logarithms" * args.log}')
    result = jaxss.fit(model, y, x, fill=modelled_fill(args.fill, args.log))
    return Fitted(", ".join(found.names), written(terms), args.log, result), future


def continued(fitted: Fitted, found: Source, revise: bool = False) -> tuple[Fitted, pd.DataFrame | None]:
    """The fit with the file's later rows, or to `revise` it all its rows; and the regressors of the empty last ones."""
    data = fitted.result.solution.data
    given = pd.concat({name: found.series(matched(str(name), found.names)) for name in data.names}, axis=1)
    x = found.frame[[matched(name, found.regressors) for name in fitted.regressors]].set_axis(fitted.regressors, axis=1)
    if dates.is_dated(given.index) != dates.is_dated(data.index):
        raise Mistake("either the file or the saved fit has dates, but the other has none")
    if not dates.is_dated(given.index) and (given.index[0], data.index[0]) == (1, 0):  # As Python numbers rows.
        given, x = given.set_axis(given.index - 1), x.set_axis(x.index - 1)
    rows = dates.rows_of(data.index, given.index)
    later, again = (rows < 0) & (given.index > dates.timestamps(data.index)[0]), rows >= 0
    later |= again & revise
    if again.any() and not revise:
        now, before = (jax.tree.leaves(y) for y in (_modelled(given[again], fitted.log), data.y))
        pairs = [(now[end], before[end]) for end in (0, -1)] + [(x[again], data.x)] * bool(fitted.regressors)
        for new, old in ((np.asarray(new), old[rows[again]]) for new, old in pairs):
            if (revised := ~(np.isnan(new) | np.isclose(new, old, rtol=1e-9, atol=0)).all(1)).any():
                raise Mistake(
                    f"the row for {dates.label(given.index[again][revised][0])} is not what it was when the fit was "
                    "saved. Pass --revised to take it. "
                    f'Or fit it again, with {"--log " * fitted.log}--model "{fitted.model}".'
                )
    given, x = given[later], x[later]
    if count := max(np.flatnonzero(given.notna().any(axis=1)) + 1, default=0):
        newer = _modelled(given.iloc[:count], fitted.log), x.iloc[:count] if fitted.regressors else None
        fitted = dataclasses.replace(fitted, result=(fitted.result.update if revise else fitted.result.append)(*newer))
    return fitted, x.iloc[count:] if fitted.regressors else None


def _long(table: pd.DataFrame, value: str) -> pd.DataFrame:
    """A table by step, with shocks and series over its columns, as one row for each of its numbers."""
    return table.melt(ignore_index=False, value_name=value).reset_index()[["series", "shock", "step", value]]


def fit(args: argparse.Namespace, fitted: Fitted, whole: bool) -> Answer:
    """As for one series, with the series by name in each label. A `whole` result also holds the effects of shocks."""
    answer, result = modelling.fit(args, fitted, False), fitted.result
    labels = named_labels(result.model.declare())
    tables = {"estimates": answer.tables["estimates"].replace({"parameter": labels})}
    if whole:
        tables["components"] = dated(result.components(**modelling.band_options(args)))
        if isinstance(result, jaxss.CensoredFit):
            tables["imputed"] = dated(result.imputed(level=args.level).reset_index("series"))
        if len((responses := result.impulse_responses(_RESPONSE_STEPS, identify="cholesky")).columns):
            tables["impulse_responses"] = _long(responses, "response")
        tables["variance_decomposition"] = _long(result.variance_decomposition(_RESPONSE_STEPS), "share")
    return dataclasses.replace(answer, tables=tables)


def forecast(args: argparse.Namespace, fitted: Fitted, future: Any, tell: Tell) -> Answer:
    """Forecasts in the units of the file, as one answer for each series."""
    result = fitted.in_units
    data = result.solution.data
    steps, x = modelling.horizon(args.steps, data.index, fitted.regressors, future)
    if fitted.log:
        tell("the forecasts are in the file's units: mean is the expected value, and median the middle one")
    table = result.forecast(steps, x, **modelling.band_options(args))
    figure = functools.partial(result.plot_forecast, steps, x, **modelling.band_options(args))
    facts = {"model": fitted.model, "log": fitted.log, "converged": result.converged, "level": args.level}
    parts = [Answer(str(name), facts, {"forecast": dated(table.xs(name, axis=1, level=1))}) for name in data.names]
    return Answer(fitted.column, facts, {}, figure=figure, kept=fitted, parts=parts)
