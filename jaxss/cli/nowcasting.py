"""``jaxss nowcast``.

A series that is turned into growth rates or changes carries that in its name, as in ``growth(gdp)``. So a saved fit
needs nothing but its names to take a later file.
"""

import argparse
import dataclasses
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import jaxss
from jaxss.cli import building, saved, source
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.notation import Term, flat, written
from jaxss.cli.wording import Mistake, listed, matched
from jaxss.results.outputs.summary import number
from jaxss.series import dates, quarters
from jaxss.series.data import as_data
from jaxss.series.timeline import Timeline
from jaxss.series.vintages import check_same_series

_USUAL = Term("dynamic_factor", (1,), {"order": 2, "errors": "ar1"})
_TRENDING = 0.97
"""An autocorrelation above which a series is taken to be a level, and not a rate of growth."""


def _column_and_change(name: str) -> tuple[str, str]:
    found = re.fullmatch(r"(growth|change)\((.*)\)", name, re.DOTALL)
    return (found[2], found[1]) if found else (name, "")


def _columns_of(names: Sequence[Any], known: Sequence[str]) -> dict[str, tuple[str, str]]:
    """For each of a model's series, the file's column and what is done to it."""
    pairs = {name: (name, "") if name in known else _column_and_change(name) for name in map(str, names)}
    return {name: (matched(column, known), change) for name, (column, change) in pairs.items()}


def _panel(found: source.Source) -> pd.DataFrame:
    """The file's series on evenly spaced rows, up to the last that has a value."""
    frame = pd.concat({name: found.series(name) for name in found.names}, axis=1)
    if limited := [name for name in frame if frame[name].dtype.kind != "f"]:
        raise Mistake(f"{limited[0]} has limits such as <16, which nowcast cannot take")
    return frame.reindex(dates.regular(frame.index)[0]).loc[: frame.last_valid_index()]


def _quarterly_columns(frame: pd.DataFrame) -> list[str]:
    """Those of a monthly file whose values all stand in the same month of their quarters, or fill whole quarters."""
    if not (timeline := Timeline(frame.index)).dated or timeline.frequency.months != 1:
        return []
    months = quarters.months_of(frame.index)
    once = frame.groupby(months // 3).nunique().max() == 1
    return [name for name in frame if once[name] and frame[name].count() > 1]


def _changed(values: pd.Series, change: str, is_quarterly: bool) -> pd.Series:
    """The growth in percent or the change since the period before, if `change` asks for one."""
    if change == "growth":
        if (bad := values <= 0).any():
            raise Mistake(
                f"--growth needs positive values, but {values.name} is {values[bad].iloc[0]:g} at "
                f"{dates.label(values.index[bad][0])}. Pass it to --change."
            )
        values = 100 * np.log(values)
    return values.diff(3 if is_quarterly else 1) if change else values


def _modelled(frame: pd.DataFrame, names: Sequence[Any], quarterly: Sequence[str]) -> pd.DataFrame:
    """The series of these `names`, from the columns of a file."""
    pairs = _columns_of(names, list(frame))
    data = as_data(pd.DataFrame({name: frame[column] for name, (column, _) in pairs.items()}))
    data = quarters.in_third_months(data, quarterly)
    placed = pd.DataFrame(data.values, data.index, list(pairs))
    found = {
        name: _changed(placed[name].rename(column), change, name in quarterly)
        for name, (column, change) in pairs.items()
    }
    return pd.DataFrame(found).set_axis(list(names), axis=1)


def _names_in_model(args: argparse.Namespace, columns: list[str]) -> dict[str, str]:
    """What each column is called once ``--growth`` and ``--change`` are applied. "all" stands for the rest."""
    asked = {"growth": args.growth, "change": args.change}
    rest = [change for change, typed in asked.items() if typed == ["all"] and "all" not in columns]
    chosen = {change: source.meant(typed, columns) for change, typed in asked.items() if change not in rest}
    if both := columns if len(rest) == 2 else [name for name in columns if sum(name in c for c in chosen.values()) > 1]:
        raise Mistake(f"{both[0]} cannot have both --growth and --change")
    changes = {name: next(iter([change for change in chosen if name in chosen[change]] + rest), "") for name in columns}
    return {name: f"{change}({name})" if change else name for name, change in changes.items()}


def _term(args: argparse.Namespace, frame: pd.DataFrame, names: dict[str, str]) -> Term:
    """That of ``--model``, with the quarterly series filled in and every series under its name in the model."""

    def true(typed: Any) -> tuple[str, ...]:
        return tuple(names[matched(str(name), list(names))] for name in flat(typed))

    def renamed(pair: Any, also_second: bool) -> Any:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            return pair if also_second else true(pair)[0]
        return (pair[0], true(pair[1])) if also_second else (true(pair[0])[0], pair[1])

    term = args.terms[0] if args.terms else _USUAL
    options = dict(term.options)
    given = options.get("quarterly", tuple(_quarterly_columns(frame)))
    options["quarterly"] = tuple(renamed(item, False) for item in (given if isinstance(given, tuple) else (given,)))
    if isinstance(options.get("blocks"), tuple):
        options["blocks"] = tuple(renamed(pair, True) for pair in options["blocks"])
    return dataclasses.replace(term, options={key: value for key, value in options.items() if value != ()})


def _estimated(args: argparse.Namespace, frame: pd.DataFrame, tell: Tell) -> saved.Fitted:
    names = _names_in_model(args, list(frame))
    model = building.build([term := _term(args, frame, names)], frame.index)
    y = _modelled(frame, list(names.values()), model.quarterly_series)
    seen = (y[name].dropna() for name in y)
    if levels := [s.name for s in seen if s.nunique() > 2 and s.autocorr() > _TRENDING and s.name in frame]:
        warnings.warn(
            f"the model is for series without a trend, but these seem to have one: {listed(levels)}. Pass them to "
            "--growth or --change.",
            stacklevel=1,
        )
    tell(f'fitting "{written([term])}" to {y.shape[1]} series')
    result = jaxss.fit(model, y, progress=False if args.quiet else None)
    return saved.Fitted(", ".join(y), written([term]), False, result)


def _read(args: argparse.Namespace, file: str, columns: Sequence[str]) -> pd.DataFrame:
    return _panel(source.read(argparse.Namespace(**vars(args) | {"file": file}), columns, [], jointly=True))


def _loaded(args: argparse.Namespace, path: str, tell: Tell) -> saved.Fitted:
    fitted = saved.unpacked(path)[0]
    if not isinstance(fitted.result, jaxss.FactorFit) or fitted.log:
        raise Mistake(f"{path} was not saved by jaxss nowcast. Use it with jaxss forecast.")
    if flags := [f"--{flag}" for flag in ("model", "column", "growth", "change") if getattr(args, flag)]:
        raise Mistake(f"{path} remembers its series and its model, so leave out {flags[0]}")
    tell(f'reusing the fit of "{fitted.model}"')
    if not fitted.result.converged:
        warnings.warn(fitted.result.message, stacklevel=1)
    return fitted


def _updated(result: Any, frame: pd.DataFrame) -> Any:
    """`result` for the vintage in a file. One that starts later must not blank the rows that it cannot difference."""
    y = _modelled(frame, result.solution.data.names, result.model.quarterly_series)
    starts_later = dates.rows_of(result.y.index, y.index[:1])[0] > 0
    for column, (name, (_, change)) in enumerate(_columns_of(list(y), list(frame)).items()):
        if change and starts_later:
            rows = dates.rows_of(result.y.index, y.index[: 3 if name in result.model.quarterly_series else 1])
            y.iloc[np.flatnonzero(rows >= 0), column] = result.y.iloc[rows[rows >= 0], column].to_numpy()
    return result.update(y)


def _target(typed: str | None, result: Any) -> Any:
    names = list(result.solution.data.names)
    columns = {_column_and_change(str(name))[0]: name for name in names} | {str(name): name for name in names}
    if typed is not None:
        return columns[matched(typed, list(columns))]
    if not (quarterly := result.model.quarterly_series):
        raise Mistake(f"no series is quarterly, so name the one to nowcast, as in --target {next(iter(columns))}")
    return columns[quarterly[0]]


def _with_text_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Months and quarters share one column."""
    return table.assign(date=list(map(dates.label, table["date"])))


def nowcast(args: argparse.Namespace, path: str | None, file: str | None, tell: Tell) -> Answer:
    """The nowcast from a `file` or the fit saved at `path`; and the news, if there is an earlier vintage."""
    frames = [_read(args, each, args.column) for each in (args.previous, file) if each is not None]
    if path is not None:
        fitted = _loaded(args, path, tell)
    else:
        if len(frames) > 1:
            check_same_series(list(frames[0]), list(frames[1]), str(file))
        fitted = _estimated(args, frames.pop(0), tell)
    results = [fitted.result, *(_updated(fitted.result, frame) for frame in frames)]
    result, target = results[-1], _target(args.target, fitted.result)
    news = result.news(results[-2], series=target, at=args.at) if len(results) > 1 else None
    found = result.nowcast(target, args.at if news is None else news.at, level=args.level)
    tables = {"nowcast": dated(found.to_frame().T)}
    facts = {"model": fitted.model, "converged": result.converged, "level": args.level}
    lines = [
        f"Nowcast of {target} at {dates.label(found.name)}: {number(found['mean'])}",
        f"{100 * args.level:g}% interval: {number(found['lower'])} to {number(found['upper'])}",
    ]
    if news is not None:
        facts |= {name: getattr(news, name) for name in ("old", "new", "news_impact", "revision_impact")}
        facts["revision_impact"] += news.model_impact
        for name, table in ("releases", news.releases), ("revisions", news.revisions):
            tables[name] = _with_text_dates(table).rename(columns={"series": "column"})
    tables |= {"factors": dated(result.factors()), "loadings": result.loadings().rename_axis("column").reset_index()}
    return Answer(
        str(target),
        facts,
        tables,
        report=lambda: "\n".join([*lines, "", (result if news is None else news).summary()]),
        figure=(result if news is None else news).plot,
        kept=dataclasses.replace(fitted, result=result),
    )
