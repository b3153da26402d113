"""Where the results go. Every path is checked before any work is done."""

import argparse
import dataclasses
import errno
import importlib.util
import os
import re
import stat
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxss.cli.wording import Mistake, UsageMistake
from jaxss.reading.words import folded

_BY_ENDING = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".txt": "text"}
_ALSO_SUITED = {".csv": ["semicolon"], ".txt": ["csv", "semicolon", "json"]}
_UNWRITTEN = ".xls", ".xlsm", ".xlsb", ".ods", ".tsv"
_FIGURES = ".png", ".svg", ".pdf"


@dataclasses.dataclass
class Targets:
    """The files to write.

    Attributes:
        format: that of the main result, which goes to `output` or else to standard output.
        taken: what each file that is read or written is called in an error, by its identity.
    """

    format: str
    output: Path | None = None
    plot: Path | None = None
    save: Path | None = None
    taken: dict[Any, str] = dataclasses.field(default_factory=dict)

    def claim(self, flag: str, path: Path) -> Path:
        """`path`, after checking that it can be written and is no other file of this run under another name."""
        real = Path(os.path.realpath(path))
        if (other := self.taken.get(identity := _identity(real))) is not None:
            raise Mistake(f"{flag} {path} is the same file as {other}. Choose another name.")
        if not real.parent.is_dir():
            raise Mistake(f"{flag} {path}: the folder {real.parent} does not exist")
        try:
            if os.path.lexists(real):
                if not stat.S_ISREG(real.stat().st_mode):
                    raise Mistake(f"{flag} {path} is {'a folder' if real.is_dir() else 'not an ordinary file'}")
                real.open("r+b").close()
            # On Windows, tempfile takes a refusal for a name in use, and tries two thousand million others.
            (probe := real.with_name(f".{uuid.uuid4().hex}.part")).touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            hint = " If it is open in a spreadsheet, close it." if error.errno == errno.EACCES and real.exists() else ""
            raise Mistake(f"{flag} {path} cannot be written: {error.strerror}.{hint}") from None
        self.taken[identity] = f"that of {flag}"
        return path

    def plots_for(self, names: Sequence[str], several: bool) -> dict[str, Path]:
        """The figure of each series. If there are several, each file has the series' name in its own."""
        if self.plot is None or not several:
            return dict.fromkeys(names, self.plot) if self.plot else {}
        paths: dict[str, Path] = {}
        for name in names:
            stem = self.plot.stem + "-" + (re.sub(r"\W+", "-", folded(name))[:60].strip("-") or "series")
            while (path := self.plot.with_stem(stem)) in paths.values():
                stem += "_"
            paths[name] = self.claim("--plot", path)
        return paths


def _identity(path: Path | int) -> Any:
    """What every name of one file shares. Names of new files that differ only in case are one on many systems."""
    try:
        facts = os.stat(path)
        if facts.st_ino:
            return facts.st_dev, facts.st_ino
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise
    return path if isinstance(path, int) else os.path.realpath(path).casefold()


def _need(package: str, purpose: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise Mistake(f"{purpose} needs {package}: pip install {package}")


def _format(args: argparse.Namespace, output: Path | None) -> str:
    ending = output.suffix.lower() if output else ""
    if ending in _UNWRITTEN:
        raise UsageMistake(f"--output cannot write a {ending} file. Use .xlsx, .csv, .json or .txt.")
    chosen = (
        args.format
        or _BY_ENDING.get(ending)
        or ("csv" if args.command in ("forecast", "adjust", "disaggregate") else "text")
    )
    if ending in _BY_ENDING and chosen not in (_BY_ENDING[ending], *_ALSO_SUITED.get(ending, ())):
        raise UsageMistake(f"--format {chosen} does not suit a file that ends in {ending}")
    if chosen == "xlsx":
        _need("openpyxl", "an xlsx workbook")
        if output is None and sys.stdout is not None and sys.stdout.isatty():
            raise UsageMistake("a workbook cannot be shown on a terminal. Add --output results.xlsx.")
    return chosen


def _path(flag: str, text: str | None) -> Path | None:
    if text is not None and (not text or text.endswith(("/", os.sep))):
        raise UsageMistake(f"{flag} needs the name of a file, got {text!r}")
    return None if text is None else Path(os.path.expanduser(text))


def _stream(stream: Any) -> Any:
    """The identity of the ordinary file that a standard stream is redirected to, if there is one."""
    try:
        return _identity(stream.fileno()) if stat.S_ISREG(os.fstat(stream.fileno()).st_mode) else None
    except (OSError, AttributeError, ValueError):
        return None


def checked(args: argparse.Namespace) -> Targets:
    """The targets that the flags ask for.

    Raises:
        Mistake: if one cannot be written, would replace an input or another output, or needs a missing package.
    """
    output = None if args.output == "-" else _path("--output", args.output)
    targets = Targets(_format(args, output))
    for name in filter(None, (args.file, args.load, args.previous, args.indicators)):
        if (identity := _stream(sys.stdin) if name == "-" else _identity(Path(name))) is not None:
            targets.taken[identity] = f"the input, {name}"
    if output is not None:
        targets.output = targets.claim("--output", output)
    elif (identity := _stream(sys.stdout)) is not None:
        if identity in targets.taken:
            raise Mistake(f"standard output is the same file as {targets.taken[identity]}. Choose another name.")
        targets.taken[identity] = "standard output"
    if (save := _path("--save", args.save)) is not None:
        targets.save = targets.claim("--save", save)
    source = "jaxss" if args.file == "-" else Path(args.file or args.load).stem
    if (plot := _path("--plot", f"{source}-{args.command}.png" if args.plot is True else args.plot)) is not None:
        if plot.suffix.lower() not in _FIGURES:
            raise UsageMistake(f"--plot {plot}: the name must end in {', '.join(_FIGURES[:-1])} or {_FIGURES[-1]}")
        _need("matplotlib", "--plot")
        targets.plot = targets.claim("--plot", plot)
    return targets
