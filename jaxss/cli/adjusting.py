"""``jaxss adjust``, for one series."""

import argparse
import dataclasses
from typing import Any

import pandas as pd

import jaxss
from jaxss.cli import automatic, building
from jaxss.cli.column import NamedSeries
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import Term, written
from jaxss.cli.wording import Mistake
from jaxss.series import dates


def _against_x11(column: NamedSeries, period: float | None) -> str:
    """Why X-11 cannot adjust the column, or nothing."""
    if period not in (4, 12):
        return "it is not monthly or quarterly"
    if column.given.hasnans:
        return "it has gaps"
    return "it has under three years of data" if len(column.given) < 3 * period else ""


def _usual_terms(column: NamedSeries, period: float | None) -> list[Term]:
    """A trend, noise and the seasonals: that of `period`, or those that the data show, or the shortest."""
    shown = [] if period else [term for term in building.completed(None, column) if term.name == "seasonal"]
    shown = [Term(term.name, term.values) if term.values[0] <= automatic.LONGEST_IN_FULL else term for term in shown]
    return [Term("trend"), *(shown or [Term("seasonal")]), Term("noise")]


def adjust(args: argparse.Namespace, column: NamedSeries, tell: Tell) -> Answer:
    """The adjusted series and its components, by X-11 wherever it can be used and no flag says otherwise."""
    if column.is_censored:
        raise Mistake('it has limits such as <16, which adjust cannot take. Use jaxss fit with a "seasonal" term.')
    if not (args.period or args.terms or automatic.periods_of(column.index)):
        cause = "its dates are too far apart for" if dates.is_dated(column.index) else "it has no dates to give"
        raise Mistake(f"{cause} a seasonal cycle. If it has one, give its length in rows with --period.")
    positive = column.given.min() > 0
    mode = args.mode or ("log-additive" if args.log else "multiplicative" if positive else "additive")
    why = (
        ""
        if args.terms or column.regressors
        else _against_x11(column, args.period or dates.season_length(column.index))
    )
    method = args.method or ("structural" if why or args.terms or column.regressors else "x11")
    options: dict[str, Any] = {"method": method, "mode": mode, "period": args.period, "trading_day": args.trading_day}
    facts: dict[str, Any] = {"method": method, "mode": mode, "model": None}
    how = "X-11"
    if method == "structural":
        modelled = dataclasses.replace(column, log=positive and mode != "additive")
        terms = building.completed(args.terms or _usual_terms(modelled, args.period), modelled, args.period)
        options |= {"model": building.build(terms, column.index), "x": column.x}
        facts["model"] = written(terms)
        how = f'the structural model "{written(terms)}"' + (f", since {why}" if why and not args.method else "")
    tell(f"{mode} adjustment by {how}")
    result = jaxss.adjust(column.given, **options)
    names = ["adjusted", "seasonal", "trend", "irregular"] + ["calendar"] * args.trading_day
    names += ["regression"] * bool(result.fit is not None and options["model"].columns)
    table = pd.DataFrame({"observed": result.y} | {name: getattr(result, name) for name in names})
    if result.quality.identifiable not in (None, "present"):
        tell(f"a seasonal pattern is {result.quality.identifiable}, so the adjustment may only add noise")
    facts |= {"period": result.period, "q": result.quality.q}
    return Answer(column.name, facts, {"adjustment": dated(table)}, report=result.summary, figure=result.plot)
