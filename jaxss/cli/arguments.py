"""The flags and the help. A flag means the same in every command that has it."""

import argparse
import contextlib
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from jaxss._support.limits import MOST_STEPS
from jaxss.cli import mixed_flags, notation
from jaxss.cli.wording import UsageMistake, suggestion

READER_OPTIONS = (
    "date",
    "by",
    "sheet",
    "header",
    "encoding",
    "delimiter",
    "decimal",
    "dayfirst",
    "first_year",
    "missing",
)
FORMATS = "text", "csv", "semicolon", "json", "xlsx"

_COMMANDS = {
    "fit": (
        "estimate a model and report on it",
        'jaxss fit river.csv --column nh4 --log --model "level + noise"',
        "jaxss fit sales.csv --save sales.fit --plot components.png",
    ),
    "forecast": (
        "forecast, with intervals",
        "jaxss forecast sales.csv --steps 12",
        "jaxss forecast shop.csv --column sales --regressor price --output forecast.xlsx",
        "jaxss forecast sales.csv --load sales.fit --format json",
    ),
    "adjust": (
        "remove the seasonal pattern",
        "jaxss adjust sales.csv --format semicolon --output adjusted.csv",
        "jaxss adjust economy.csv --all-columns --mode additive",
    ),
    "regimes": (
        "find the dates at which a series changes its behaviour",
        "jaxss regimes flow.csv --plot",
        "jaxss regimes flow.csv --regimes 2 --format csv",
    ),
    **mixed_flags.COMMANDS,
}
_MODELS = """models:
  A sum of terms, such as "trend + seasonal(12) + noise".
  level, trend, smooth_trend      the slow movement; trend(damped=true) fades
  seasonal, seasonal(12)          without a period, it follows the dates
  cycle, arma(2,0), noise         swings and errors
  arima(0,1,1)(0,1,1,12), arima   without orders, it chooses them
  step(1983-02), pulse, ramp      an event of unknown size
  poisson, negative_binomial      for counts, in place of noise; also binomial,
                                  student_t and stochastic_volatility
  var(2), var, varmax(1,1)        one model of all the columns; also drifting_var,
                                  level(shocks=correlated) and cycle(common=1)
  dynamic_factor(2)               a few factors behind all the columns
  auto, ets, ets(MAM), theta      whole models: an average of many, exponential
                                  smoothing, and the Theta method
  trend(slope_var=0)              holds a parameter at a value
"""
_REGIME_MODELS = """models:
  hdp_hmm                         any number of regimes (the default)
  hdp_regression                  the same, with a drifting level and coefficients
  markov(2, order=1, switching=[mean, variance])    a known number
"""


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageMistake(f"{message.removeprefix('argument ')}. See {self.prog} --help.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:  # type: ignore[override]
        from importlib import metadata

        print(f"jaxss {metadata.version('jaxss')}")
        parser.exit()


def _whole(least: int, most: int) -> Callable[[str], int]:
    def converted(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= int(text) <= most:
                return int(text)
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} to {most}, got {text!r}")

    return converted


def _level(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (level := float(text.replace(",", ".").removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return level
    raise argparse.ArgumentTypeError(f"expected a probability such as 0.95 or 95%, got {text!r}")


def _period(text: str) -> float:
    if re.fullmatch(r"\d{1,6}([.,]\d+)?", text) and (period := float(text.replace(",", "."))) >= 2:
        return int(period) if period.is_integer() else period
    raise argparse.ArgumentTypeError(f"expected a number of rows, at least 2, got {text!r}")


def _fill(text: str) -> float:
    with contextlib.suppress(ValueError):
        if not math.isinf(value := float(text.replace(",", "."))):
            return value
    raise argparse.ArgumentTypeError(f"expected a number such as 0, or nan for gaps, got {text!r}")


def _delimiter(text: str) -> str:
    if len(mark := {"tab": "\t", r"\t": "\t", "space": " "}.get(text.lower(), text)) == 1 and mark not in '"\r\n':
        return mark
    raise argparse.ArgumentTypeError(f"expected one character, tab or space, got {text!r}")


def _add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a CSV, text or xlsx file, or - for standard input")
    group = parser.add_argument_group("columns")
    which = group.add_mutually_exclusive_group()
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
    which.add_argument("--column", **names, help="the series, if the file has several; repeat it for more")
    which.add_argument("--all-columns", action="store_true", help="every series but the regressors, each by itself")
    group.add_argument("--regressor", **names, help="a column that explains the series; repeat it for more")
    group.add_argument(
        "--fill", type=_fill, metavar="VALUE", help="the value at dates that have no row: 0, say, or nan"
    )


def _add_model(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", help="see below; by default it is chosen, and named on standard error")
    add("--log", action="store_true", help="model the logarithm, for a series whose swings grow with its size")
    if command == "forecast":
        usual = "the rows that have only regressors, or a seasonal cycle, or 10"
        add("--steps", type=_whole(1, MOST_STEPS), metavar="N", help=f"how many rows ahead (default: {usual})")
    if command in ("fit", "forecast"):
        add("--level", type=_level, default=0.95, metavar="P", help="the probability of the intervals (default: 0.95)")
        add("--parameter-uncertainty", action="store_true", help="widen the intervals for doubt of the estimates")
        add("--save", metavar="PATH", help="keep the fit in this file")
        add("--load", metavar="PATH", help="reuse a saved fit, with any newer rows of FILE")
        add("--revised", action="store_true", help="with --load, take the revised rows of FILE too")
    if command == "adjust":
        add("--method", choices=["x11", "structural"], help="default: x11 wherever it can be used")
        modes = ["multiplicative", "additive", "log-additive"]
        add("--mode", choices=modes, help="default: multiplicative if every value is positive; --log is log-additive")
        add("--period", type=_period, metavar="N", help="the rows in a seasonal cycle (default: by the dates)")
        add("--trading-day", action="store_true", help="also remove the effect of each month's weekdays")
    if command == "regimes":
        add("--regimes", type=_whole(2, 20), metavar="N", help='how many there are: short for --model "markov(N)"')


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="PATH", help="write here, and not to standard output")
    usual = f"by the ending of --output, or {'csv' if command in ('forecast', 'adjust', 'disaggregate') else 'text'}"
    add("--format", type=str.lower, choices=FORMATS, help=f"semicolon is CSV with decimal commas (default: {usual})")
    add("--plot", nargs="?", const=True, metavar="PATH", help=f"a png, svg or pdf figure (default: FILE-{command}.png)")
    add("--quiet", action="store_true", help="print no progress, only warnings and errors")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading FILE (each is found by itself; an error says when one is needed)")
    add, dated, order = group.add_argument, group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    dated.add_argument("--date", action="append", metavar="NAME", help="the column of dates; repeat for year and month")
    dated.add_argument("--no-date", action="store_true", help="number the rows from 1 instead")
    order.add_argument("--dayfirst", action="store_const", const=True, help="01/02/2020 is in February")
    order.add_argument("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January")
    add("--first-year", type=_whole(1, 2900), metavar="YEAR", help="the first year, where years have two digits")
    add("--by", action="append", metavar="NAME", help="in a long table, the column that names the series")
    add("--sheet", type=lambda text: int(text) if re.fullmatch(r"\d{1,2}", text) else text, help="its name or number")
    add("--header", type=_whole(0, 10**6), metavar="LINE", help="the line of the column names, or 0 for none")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--delimiter", type=_delimiter, metavar="MARK", help='between cells: ",", ";" or tab')
    add("--decimal", choices=[".", ","], metavar="MARK", help='the decimal mark: "." or ","')
    add("--missing", action="append", metavar="MARK", help="another mark for a missing value, such as -999")


def _examples(lines: Sequence[str]) -> str:
    return "examples:\n" + "".join(f"  {line}\n" for line in lines)


def parsers() -> dict[str, argparse.ArgumentParser]:
    """That of the whole command under "", and that of each subcommand."""
    firsts = _examples([examples[0] for _, *examples in _COMMANDS.values()])
    top = _ArgumentParser(
        prog="jaxss",
        description="Fit, forecast and seasonally adjust the series in a spreadsheet.",
        epilog=f"{firsts}\njaxss COMMAND --help lists the flags of a command.",
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands, found = top.add_subparsers(dest="command", title="commands", metavar="COMMAND"), {}
    for name, (purpose, *examples) in _COMMANDS.items():
        found[name] = parser = commands.add_parser(
            name,
            prog=f"jaxss {name}",
            usage="%(prog)s FILE [flags]",
            help=purpose,
            description=f"{purpose.capitalize()}.\n\n{_examples(examples)}",
            epilog=None if name in mixed_flags.COMMANDS else _REGIME_MODELS if name == "regimes" else _MODELS,
        )
        parser.set_defaults(save=None, load=None, regimes=None, revised=False, previous=None, indicators=None)
        if name in mixed_flags.COMMANDS:
            mixed_flags.add(parser, name, _level)
        else:
            _add_data(parser)
            _add_model(parser, name)
        _add_output(parser, name)
        _add_reading(parser)
    return {"": top, **found}


def _refuse_extra(extra: Sequence[str], parser: argparse.ArgumentParser) -> None:
    flags = [word.partition("=")[0] for word in extra if word.startswith("-")]
    if flags:
        known = re.findall(r"^  (?:-h, )?(--[\w-]+)", parser.format_help(), re.MULTILINE)
        hint = " (did you mean --format json?)" if flags[0] == "--json" else suggestion(flags[0], known)
        parser.error(f"{parser.prog} has no flag {flags[0]}{hint}")
    parser.error(f"{extra[0]!r} is one word too many. Give one file, and put quotes around a value that has spaces")


def _check_together(args: argparse.Namespace, refuse: Callable[[str], NoReturn]) -> None:
    if args.file is None and args.load is None:
        refuse("the file is missing" + (": put it before --plot" if isinstance(args.plot, str) else ""))
    if args.revised and (args.load is None or args.file is None):
        refuse("--revised needs FILE and --load")
    mixed_flags.check_together(args, refuse)
    if args.regimes and args.model is not None:
        refuse("give --regimes or --model, but not both")
    first = args.terms[0].name if args.terms else None
    if args.command == "regimes" and first not in (None, *notation.REGIMES):
        refuse(f"--model: regimes takes {', '.join(notation.REGIMES)}")
    if args.command != "regimes" and first in notation.UNKNOWN_REGIMES:
        refuse(f"--model: {first} is a model for jaxss regimes")
    if args.command == "adjust" and notation.is_joint(args.terms):
        refuse("--model: adjust takes each series by itself, so its model cannot be one of several")
    for family in (term.name for term in args.terms or () if term.name in notation.FAMILIES):
        if args.command == "adjust":
            refuse(f"--model: adjust takes no {family} term; jaxss fit gives the seasonal of such a model")
        if args.log and family != "student_t":
            refuse(f"--model: {family} takes the values as they are, so leave out --log")
    if args.command == "adjust":
        if args.log and args.mode not in (None, "log-additive"):
            refuse(f"--log means --mode log-additive, so it cannot go with --mode {args.mode}")
        if args.method == "x11" and (args.terms or args.regressor):
            refuse("--model and --regressor need --method structural")
        if args.terms and all(term.name != "seasonal" for term in args.terms):
            refuse('--model needs a seasonal term to adjust a series, as in "trend + seasonal + noise"')


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The flags, with `terms` for the parsed model or None.

    Raises:
        UsageMistake: if they are wrong by themselves or together.
        SystemExit: after printing the help or the version.
    """
    every = parsers()
    args, extra = every[""].parse_known_args(words or ["--help"])
    parser = every[args.command or ""]
    if extra:
        _refuse_extra(extra, parser)
    if args.command is None:
        parser.error("the command is missing")
    args.terms = None if args.model is None else notation.parse(args.model)
    if args.regimes:
        args.terms = [notation.Term("markov", (args.regimes,))]
    for flag in "file", "load", "previous", "indicators":
        setattr(args, flag, (path := getattr(args, flag)) and os.path.expanduser(path))
    args.all_columns |= bool(args.by and not args.column)
    if args.no_date:
        args.date = False
    _check_together(args, parser.error)
    return args
