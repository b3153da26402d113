"""``jaxss regimes``, for one series."""

import argparse

import pandas as pd

import jaxss
from jaxss.cli import building
from jaxss.cli.column import NamedSeries
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import UNKNOWN_REGIMES, Term, written
from jaxss.cli.wording import Mistake
from jaxss.results.outputs.summary import Table


def _spells(by_date: pd.DataFrame) -> pd.DataFrame:
    """One row for each unbroken run of a regime."""
    runs = by_date.groupby(by_date["regime"].diff().ne(0).cumsum())
    when = runs[by_date.columns[0]]
    columns = {"regime": runs["regime"].first(), "first": when.first(), "last": when.last(), "rows": runs.size()}
    return pd.DataFrame(columns | {"average": runs["observed"].mean()})


def regimes(args: argparse.Namespace, column: NamedSeries, tell: Tell) -> Answer:
    """The likeliest regime of each date, with the probability of each regime."""
    if column.is_censored:
        raise Mistake("it has limits such as <16, which the models of regimes cannot take")
    terms = building.completed(args.terms or [Term("hdp_hmm")], column)
    model, unknown = building.build(terms, column.index), terms[0].name in UNKNOWN_REGIMES
    aim = ", which also finds how many regimes there are" * unknown
    tell(f'fitting "{written(terms)}"{" to the logarithms" * column.log}{aim}')
    if unknown:
        result = jaxss.find_regimes(column.y, column.x, model=model, progress=False if args.quiet else None)
    else:
        result = jaxss.fit(model, column.y, column.x)
    probabilities = result.probabilities()
    labels = result.segmentation() if unknown else probabilities.idxmax(axis=1)
    table = pd.DataFrame({"observed": column.given, "regime": labels}).join(probabilities.add_prefix("probability_"))
    spells = _spells(by_date := dated(table))
    lines = Table.of(spells.astype({"regime": str}).set_index("regime"), "Spells of regime").lines()
    facts = {"model": written(terms), "log": column.log, "converged": result.converged, "count": labels.nunique()}
    return Answer(
        column.name,
        facts,
        {"regimes": by_date, "spells": spells},
        report=lambda: "\n".join([result.summary(), "", *lines]),
        figure=result.plot,
    )
