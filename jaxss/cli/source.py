"""Reading the user's file, and finding in it the columns that the flags name. Nothing here loads JAX."""

import argparse
import contextlib
import dataclasses
import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

import jaxss
from jaxss.cli.arguments import READER_OPTIONS
from jaxss.cli.notation import is_joint
from jaxss.cli.wording import Mistake, as_flag, listed, matched
from jaxss.reading.errors import ReadError
from jaxss.reading.source import MOST_BYTES
from jaxss.reading.words import folded


@dataclasses.dataclass(frozen=True)
class Source:
    """The columns of a run.

    Attributes:
        frame: the series that could be read, and the regressors. Undated rows are numbered from 1.
        names, regressors: theirs, as the file spells them.
        faults: why each of the other `names` could not be read.
    """

    frame: pd.DataFrame
    names: list[str]
    regressors: list[str]
    faults: dict[str, Exception]

    def series(self, name: str) -> pd.Series:
        """One of `names`, or its fault raised."""
        if name in self.faults:
            raise self.faults[name]
        return self.frame[name]


class _ColumnReader:
    """Reads the columns that it can, and notes the fault of each other one."""

    def __init__(self, args: argparse.Namespace) -> None:
        if args.file == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise Mistake("- stands for standard input, but nothing is piped into it")
        self.path, self.content = args.file, sys.stdin.buffer.read(MOST_BYTES + 1) if args.file == "-" else None
        self.options = {name: value for name in READER_OPTIONS if (value := getattr(args, name)) is not None}
        self.faults: dict[str, Exception] = {}

    def read(self, columns: Sequence[str] | None) -> pd.DataFrame:
        while True:
            file: Any = self.path if self.content is None else io.BytesIO(self.content)
            try:
                return jaxss.read(file, columns=columns, **self.options).rename(columns=str)
            except ReadError as error:
                if error.column is not None:
                    bad, asked = error.column, list(error.columns)
                else:  # A named column that is absent or empty.
                    asked = list(columns or ())
                    bad = next((name for name in asked if folded(f"column {name!r}") in folded(error.cause)), "")
                columns = [name for name in asked if name != bad and name not in self.faults]
                if not bad or bad in self.faults or not (columns or error.column):
                    raise
                self.faults[bad] = error
                if not columns:
                    return pd.DataFrame()


def _spelling(typed: str, known: Sequence[str]) -> str:
    try:
        return matched(typed, known)
    except Mistake:
        return typed


def _only_labels(values: pd.Series) -> bool:
    """Whether a column counts the rows or repeats one code, so that nobody means it unless they name it."""
    steps = set(values.diff().iloc[1:]) if values.dtype.kind == "f" and len(values) > 2 else None
    return steps == {0} or (steps == {1} and values.iloc[0] in (0, 1))


def meant(typed: Sequence[str], known: Sequence[str]) -> list[str]:
    """The columns meant, where one word may list several with commas."""
    found = []
    for word in typed:
        try:
            found.append(matched(word, known))
        except Mistake:
            found += [matched(part, known) for part in word.split(",")]
    return list(dict.fromkeys(found))


def read(args: argparse.Namespace, columns: Sequence[str], regressors: Sequence[str], jointly: bool = False) -> Source:
    """The `columns` and `regressors` of the file. Without `columns`, its only other series, or all on request."""
    reader, typed = _ColumnReader(args), [*columns, *regressors]
    by_name = columns and not any("," in word for word in typed)
    with warnings.catch_warnings():
        for name in typed:  # Such a column is read after all, below.
            warnings.filterwarnings("ignore", f".*column '{re.escape(name)}' repeats the dates")
        frame = reader.read(list(dict.fromkeys(typed)) if by_name else None)
    known = [*frame.columns, *reader.faults]
    if not by_name and (spare := [name for name in typed if _spelling(name, known) not in known and "," not in name]):
        with contextlib.suppress(ReadError):  # A column that only repeats the dates is read if it is named.
            more = reader.read(spare).drop(columns=known, errors="ignore")
            frame, known = frame.join(more), [*known, *more.columns]
    regressors = meant(regressors, known)
    # In a long table, the reader takes a heading for all the series under it, which have names of their own.
    headings = by_name and any(_spelling(name, known) not in known for name in columns)
    names = meant(columns, known) if columns and not headings else [name for name in known if name not in regressors]
    if both := [name for name in names if name in regressors]:
        raise Mistake(f"{both[0]} cannot be both the series and a regressor")
    for name in regressors:
        if name in reader.faults:
            raise reader.faults[name]
        if frame[name].dtype.kind != "f":
            raise Mistake(f"the regressor {name} has limits such as <16, which only the series itself may have")
    if not names:
        raise Mistake(f"{args.file} has no series{' besides the regressors' * bool(regressors)}")
    if not (columns or args.all_columns):
        labels = [name for name in names if name not in reader.faults and _only_labels(frame[name])]
        if labels and labels != names:
            names = [name for name in names if name not in labels]
            warnings.warn(
                f"left out, as it only counts the rows or repeats one value: {listed(labels)}. "
                f"To take such a column, name it, as in {as_flag('columns', labels[0])}.",
                stacklevel=1,
            )
    if len(names) > 1 and not (columns or args.all_columns or jointly or is_joint(args.terms)):
        example = min(reversed(names), key=lambda name: name in reader.faults)
        raise Mistake(
            f"{args.file} has {len(names)} series: {listed(names)}. "
            f"Choose one, as in {as_flag('columns', example)}, or pass --all-columns."
        )
    if frame.index.equals(pd.RangeIndex(len(frame))):
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Source(frame, names, regressors, reader.faults)
