"""From the terms of the notation to the library's models."""

import dataclasses
import functools
import inspect
import operator
from collections.abc import Sequence
from typing import Any

import jaxss
from jaxss.cli import automatic
from jaxss.cli.column import NamedSeries
from jaxss.cli.notation import (
    CLASSES,
    COLUMN_OPTIONS,
    OF_COLUMNS,
    SEVERAL,
    SHARING,
    UNKNOWN_REGIMES,
    Term,
    columns_in,
    flat,
    single_columns,
)
from jaxss.cli.wording import Mistake, listed, matched
from jaxss.models.arima.sarimax import lags_of
from jaxss.models.registry import model_class
from jaxss.reading.words import folded

_EVENTS = "step", "pulse", "ramp"
_HARMONICS = 10
_EXAMPLES = {name: f"{name}(1983-02)" for name in _EVENTS} | {name: f"{name}(price)" for name in OF_COLUMNS}
_EXAMPLES |= {"var": "var(2)", "varmax": "varmax(1,1)", "drifting_var": "drifting_var(1)"}
_EXAMPLES |= {"arima": "arima(0,1,1) or arima(0,1,1)(0,1,1,12)", "seasonal": "seasonal(12)", "arma": "arma(2,0)"}


def _with_true_names(term: Term, names: Sequence[str]) -> Term:
    def true(typed: Any) -> tuple[str, ...]:
        return tuple(matched(str(name), names) for name in flat(typed))

    options = {key: true(value) if key in COLUMN_OPTIONS else value for key, value in term.options.items()}
    options |= {key: matched(name, names) for key, name in single_columns(term).items()}
    return Term(term.name, true(term.values) if term.name in OF_COLUMNS else term.values, options)


def _with_regressors(terms: list[Term], names: Sequence[str]) -> list[Term]:
    """The terms, with a fixed coefficient for each of `names` that they do not mention."""
    rest = tuple(name for name in names if name not in columns_in(terms))
    if not rest or terms[0].name in UNKNOWN_REGIMES:
        return terms
    if terms[0].name in ("ets", "theta"):
        raise Mistake(f"--model: {terms[0].name} takes no regressors. Leave out --regressor, or use auto.")
    for at, term in enumerate(terms):
        if term.name in ("arima", "markov", "auto", *SEVERAL):
            options = term.options | {"regressors": term.options.get("regressors", ()) + rest}
            return [*terms[:at], dataclasses.replace(term, options=options), *terms[at + 1 :]]
    return [*terms, Term("regression", rest)]


def _usual_seasonal(period: float) -> Term:
    """A whole seasonal pattern if it is short, and otherwise its first harmonics."""
    whole = period <= automatic.LONGEST_IN_FULL and period == int(period)
    return Term("seasonal", (period,), {} if whole else {"harmonics": min(_HARMONICS, int(period) // 2)})


def _seasonal(term: Term, column: NamedSeries, period: float | None) -> Term:
    if term.values or "period" in term.options:
        return term
    if not (periods := [period] if period else automatic.periods_of(column.index)):
        raise Mistake("--model: the dates give no seasonal period. State it, as in seasonal(12).")
    usual = _usual_seasonal(periods[0])
    return Term(term.name, usual.values, usual.options | term.options)


def _arima(term: Term, column: NamedSeries, has_level: bool) -> Term:
    """With its orders in groups, and a constant if nothing else gives the series a mean."""
    options = dict(term.options)
    orders = term.values or tuple(options.pop(key) for key in ("order", "seasonal_order") if key in options)
    if not orders:
        period = next((int(p) for p in automatic.periods_of(column.index) if p <= automatic.LONGEST_IN_FULL), 1)
        best = jaxss.select_order(column.typical, column.x, period=period).model
        orders = (best.order, best.seasonal_order)[: 1 + any(best.seasonal_order)]
        options = ({"constant": best.constant} if best.constant or not lags_of(best) else {}) | options
    groups = orders if isinstance(orders[0], tuple) else (orders,)
    if [len(flat(group)) for group in groups] not in ([3], [3, 3], [3, 4]):
        raise Mistake(f"--model: {term} needs three orders in each bracket, as in {_EXAMPLES['arima']}")
    groups = tuple(map(flat, groups))
    if len(groups[-1]) == 3 and len(groups) == 2:
        if not (periods := automatic.periods_of(column.index)):
            raise Mistake("--model: the dates give no seasonal period. State it, as in arima(0,1,1)(0,1,1,12).")
        groups = groups[0], (*groups[1], round(periods[0]))
    if not has_level and not any(group[1] for group in groups):
        options.setdefault("constant", True)
    return Term(term.name, groups, options)


def completed(terms: Sequence[Term] | None, column: NamedSeries, period: float | None = None) -> list[Term]:
    """The terms with all that was left to the data filled in: the model itself, periods, orders and regressors."""
    x = None if column.x is None else column.x.to_numpy()
    terms = terms or automatic.choose(column.typical, column.index, x, censored=column.is_censored)
    has_level = any(term.name in ("level", "trend", "smooth_trend") for term in terms)
    found = []
    for term in (_with_true_names(term, column.regressors) for term in terms):
        if term.name == "seasonal":
            term = _seasonal(term, column, period)
        found.append(_arima(term, column, has_level) if term.name == "arima" else term)
    return _with_regressors(found, column.regressors)


def _positional(term: Term, index: Any) -> tuple[Any, ...]:
    if term.name in OF_COLUMNS:
        return (term.values,) if term.values else ()
    if term.name == "varmax" and term.values:
        return (flat(term.values),)
    if term.name not in _EVENTS:
        return term.values
    if len(term.values) != 1:
        raise Mistake(f"--model: {term.name} takes one date, as in {_EXAMPLES[term.name]}")
    (at,) = term.values
    if index.dtype.kind in "iuf":
        return at, term.name
    if not (str(at)[:4].isdigit() and not str(at)[4:5].isdigit()):
        raise Mistake(f"--model: the date in {term} must start with its year, as in {_EXAMPLES[term.name]}")
    return str(at), term.name  # As a number, a year would count rows.


def _declared(part: Any) -> list[str]:
    """The names of the parameters. A model of unknown regimes has none."""
    return list(part.declare()) if hasattr(part, "declare") else []


def _part(term: Term, index: Any) -> Any:
    kind = model_class(CLASSES[term.name])
    signature = inspect.signature(kind)
    settings = {key.lower(): value for key, value in term.options.items() if key.lower() in signature.parameters}
    values = _positional(term, index)
    try:
        signature.bind(*values, **settings)
    except TypeError as error:
        example = f". Write it as in {_EXAMPLES[term.name]}." if term.name in _EXAMPLES else ""
        raise Mistake(f"--model: {term}: {str(error).replace('positional argument', 'value')}{example}") from None
    part = kind(*values, **settings)
    parameters = {folded(name): name for each in getattr(part, "components", [part]) for name in _declared(each)}
    fixed = {key: value for key, value in term.options.items() if key.lower() not in settings}
    if unknown := [key for key in fixed if folded(key) not in parameters]:
        known = listed(sorted([*signature.parameters, *parameters.values()], key=lambda name: name in SHARING))
        raise Mistake(f"--model: {term.name} has no option {unknown[0]}. It has {known}.")
    return part.fix(**{parameters[folded(key)]: value for key, value in fixed.items()}) if fixed else part


def build(terms: Sequence[Term], index: Any) -> Any:
    """The model that `completed` terms stand for, on rows labelled by `index`."""
    parts, term = [], terms[0]
    try:
        for term in terms:
            parts.append(_part(term, index))
    except Mistake:
        raise
    except (ValueError, TypeError) as error:
        raise Mistake(f"--model: {term}: {error}") from None
    try:
        return functools.reduce(operator.add, parts)
    except (ValueError, TypeError) as error:
        raise Mistake(f"--model: {error}") from None
