"""``jaxss disaggregate``."""

import argparse
import functools
from collections.abc import Callable

import pandas as pd

import jaxss
from jaxss.cli import source
from jaxss.cli.console import Tell
from jaxss.cli.formats import Answer, dated
from jaxss.cli.wording import Mistake, listed


def _answer(args: argparse.Namespace, found: source.Source, name: str, x: pd.DataFrame | None, tell: Tell) -> Answer:
    y = found.series(name)
    if y.dtype.kind != "f":
        raise Mistake("it has limits such as <16, which disaggregate cannot take")
    if x is None and args.to is None:
        raise Mistake("it has no indicator. Give one with --regressor or --indicators, or say --to month, say.")
    method = args.method or ("denton-cholette" if x is None else "chow-lin")
    following = "without an indicator" if x is None else f"following {listed(x)}"
    tell(f"spreading each {args.conversion} by {method}, {following}")
    options = {"method": method, "conversion": args.conversion, "to": args.to, "rho": args.rho}
    result = jaxss.disaggregate(y, x, proportional=False if args.additive else None, **options)
    tables = {"disaggregation": dated(result.bands(level=args.level))}
    if len(coefficients := result.coefficients(level=args.level)):
        tables["coefficients"] = coefficients.rename_axis("parameter").reset_index()
    facts = {"method": method, "conversion": args.conversion, "rho": result.rho, "level": args.level}
    report, figure = (functools.partial(method, level=args.level) for method in (result.summary, result.plot))
    return Answer(name, facts, tables, report=report, figure=figure)


def _every(args: argparse.Namespace, file: str, columns: list[str]) -> source.Source:
    """The `columns` of a file, or all but those that only count its rows."""
    own = argparse.Namespace(**vars(args) | {"file": file, "all_columns": False})
    return source.read(own, columns, [], jointly=True)


def _indicators(found: source.Source, names: list[str]) -> pd.DataFrame:
    """Those columns, from the first row that has them all to the last."""
    x = pd.concat({name: found.series(name) for name in names}, axis=1)
    if not len(whole := x.dropna().index):
        raise Mistake(f"no row has a value for each of the indicators {listed(names)}")
    return x.loc[whole[0] : whole[-1]]


def jobs(args: argparse.Namespace) -> dict[str, Callable[[Tell], Answer]]:
    """The work for each series of totals.

    Unless flags say otherwise, the columns with over one and a half times the values of the sparsest are indicators.
    """
    x = None
    if args.indicators is not None:
        others = _every(args, args.indicators, args.regressor)
        found, x = source.read(args, args.column, []), _indicators(others, others.names)
        names = found.names
    else:
        found = _every(args, args.file, [])
        names, dense = (source.meant(typed, found.names) for typed in (args.column, args.regressor))
        if not (names and (dense or args.to)):
            counts = {name: found.series(name).count() for name in found.names if name not in dense}
            least = min((counts[name] for name in names or counts if name in counts), default=0)
            names = names or [name for name, count in counts.items() if count <= 1.5 * least]
            dense = dense or ([] if args.to else [name for name in counts if counts[name] > 1.5 * least])
        if not names or set(names) & set(dense):
            raise Mistake("the series of totals must be another column than the indicators")
        if len(names) > 1 and not (args.column or args.all_columns):
            raise Mistake(f"{args.file} has {len(names)} series of totals: {listed(names)}. Choose with --column.")
        x = _indicators(found, dense) if dense else None
    return {name: functools.partial(_answer, args, found, name, x) for name in names}
