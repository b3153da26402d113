"""The flags of the two commands for series of mixed frequencies."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any, NoReturn

COMMANDS = {
    "nowcast": (
        "estimate this quarter from a ragged panel, and say what moved it",
        "jaxss nowcast panel.csv --growth all --save panel.fit",
        "jaxss nowcast today.csv --load panel.fit --target gdp --at 2024Q4 --plot",
    ),
    "disaggregate": (
        "spread yearly or quarterly totals over shorter periods",
        "jaxss disaggregate yearly.csv --indicators monthly.csv",
        "jaxss disaggregate quarterly.csv --to month --conversion average",
    ),
}
_USUAL_MODEL = 'default: "dynamic_factor(1, order=2, errors=ar1)", with the quarterly columns found by itself'


def _rho(text: str) -> float:
    with contextlib.suppress(ValueError):
        if -1 < (rho := float(text.replace(",", "."))) < 1:
            return rho
    raise argparse.ArgumentTypeError(f"expected a number between -1 and 1, got {text!r}")


def add(parser: argparse.ArgumentParser, command: str, level: Callable[[str], float]) -> None:
    """Add the file, and the flags for the columns and the model of one of `COMMANDS`."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="a CSV, text or xlsx file, or - for standard input")
    parser.set_defaults(model=None, log=False, fill=None, regressor=[], all_columns=False)
    columns, model = (parser.add_argument_group(title).add_argument for title in ("columns", "model"))
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
    if command == "nowcast":
        columns("--column", **names, help="a series of the panel; repeat it for more (default: all)")
        columns("--growth", **names, help='model its growth in percent; repeat it for more, or say "all"')
        columns("--change", **names, help='model its change; repeat it for more, or say "all"')
        columns("--target", metavar="NAME", help="the series to nowcast (default: the first quarterly one)")
        columns("--at", metavar="DATE", help="its quarter or date (default: the first not yet released)")
        model("--model", help=_USUAL_MODEL)
        model("--previous", metavar="PATH", help="an earlier vintage of FILE, to give the news since")
        model("--save", metavar="PATH", help="keep the fit and this vintage in this file")
        model("--load", metavar="PATH", help="reuse a saved fit, and give the news since")
    else:
        columns("--column", **names, help="the totals (default: the column with the fewest values)")
        columns("--all-columns", action="store_true", help="every series of totals, each by itself")
        columns("--regressor", **names, help="an indicator; repeat it for more (default: all)")
        columns("--indicators", metavar="PATH", help="the file of the indicators, if that is not FILE")
        methods = ["chow-lin", "fernandez", "litterman", "denton-cholette"]
        model("--method", choices=methods, help="default: chow-lin, or denton-cholette without an indicator")
        model("--conversion", choices=["sum", "average", "first", "last"], default="sum", help="default: sum")
        model("--to", choices=["quarter", "month", "day", "hour"], help="the periods wanted, without an indicator")
        model("--rho", type=_rho, help="the residual's autocorrelation (default: estimated)")
        model("--additive", action="store_true", help="add Denton's correction, for an indicator that changes sign")
    model("--level", type=level, default=0.95, metavar="P", help="the probability of the intervals (default: 0.95)")


def check_together(args: argparse.Namespace, refuse: Callable[[str], NoReturn]) -> None:
    """Refuse flags of one of `COMMANDS` that cannot go together."""
    if args.command == "nowcast" and args.terms and [term.name for term in args.terms] != ["dynamic_factor"]:
        refuse('--model: nowcast takes one term, such as "dynamic_factor(2, order=2, errors=ar1)"')
    if args.command == "nowcast" and args.previous is not None and args.file is None:
        refuse("--previous needs FILE, the later vintage")
    if args.command == "disaggregate":
        if args.to and (args.regressor or args.indicators):
            refuse("the indicators give the periods, so leave out --to")
        if args.additive and args.method != "denton-cholette":
            refuse("--additive needs --method denton-cholette")
