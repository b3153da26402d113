"""Errors and warnings in the command's terms: its flags in place of the library's arguments."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from jaxss.reading.words import folded


class Mistake(ValueError):
    """Something that the user can put right. Its message is final."""


class UsageMistake(Mistake):
    """A mistake in the command line itself."""


_SWITCHES = {("date", False): "--no-date", ("dayfirst", True): "--dayfirst", ("dayfirst", False): "--monthfirst"}
_REPHRASED = {
    r"Put it on an even grid first.*": "Give each period one row, or number the rows with --no-date.",
    r"Pass others as `start`|Raise `max_iterations`|Try another `?start`?(?=\.)": "Try a simpler --model",
    r"Try another `start`, ": "Try ",
    r": see diagnostics\(\)\. Raise .*": ", so the result is rough. Try a fixed number, such as --regimes 2.",
    r"Remove it with `prior`, or use": "Use",
    r", or resample it": "",
    r"set y to NaN there": "empty the series' cell there",
    r" in x is\b": " is",
    r"missing \(NaN\)": "missing",
    r"\b(method|mode)=\"([\w-]+)\"(?<!\"kalman\")": r"--\1 \2",
    r"Intervention\('?([^',]+)'?, '(\w+)'\)": r"\2(\1)",
    r" 00:00:00\b": "",
    r"(pass|fit with|or) fill=(np\.)?": r"\1 --fill ",
    r"`period`": "--period",
    r"^trading_day\b": "--trading-day",
    r"(?<![\w'\"`-])y(?= (?:has|is|skips|holds|must|gives|to be)\b)|(?<=\bof )y\b(?!')": "the series",
}


def listed(names: Iterable[object], most: int = 12) -> str:
    """The first few `names`, with commas."""
    every = list(map(str, names))
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest `known` word, or nothing."""
    by_fold = {folded(name): name for name in known}
    near = [name for name in by_fold if len(word) > 3 and name.startswith(folded(word))]
    near += difflib.get_close_matches(folded(word), by_fold, 1, 0.7)
    return f" (did you mean {by_fold[near[0]]}?)" if near else ""


def matched(typed: str, names: Sequence[str]) -> str:
    """The one of `names` that was meant. Case, and then accents, count only where they tell two apart."""
    for form in (str, lambda name: unicodedata.normalize("NFC", name).casefold().strip(), folded):
        found = [name for name in names if form(name) == form(typed)]
        if len(found) == 1:
            return found[0]
        if found:
            raise Mistake(f"{typed!r} could be any of the columns {listed(found)}. Type it exactly.")
    raise Mistake(f"there is no column {typed!r}{suggestion(typed, names)}. The columns are {listed(names)}.")


def as_flag(option: str, value: Any) -> str:
    """One of `read`'s options as it is typed. Double quotes work in every shell."""
    if isinstance(value, bool) and (option, value) in _SWITCHES:
        return _SWITCHES[option, value]
    if isinstance(value, list | tuple):
        return " ".join(as_flag(option, item) for item in value)
    flag = "--column" if option == "columns" else f"--{option.replace('_', '-')}"
    if value is None or value is ...:
        return flag
    text = "tab" if value == "\t" else str(value)
    joint = "=" if re.match(r"-(?!\d+$|$)", text) else " "
    return flag + joint + (text if re.fullmatch(r"[\w-]+", text) else '"{}"'.format(text.replace('"', '\\"')))


def explained(fault: BaseException) -> str:
    """What an exception or a warning has to say to a user of the command."""
    for source in (fault, *fault.args[:1]):
        if hasattr(source, "worded"):
            return source.worded(as_flag)
    if isinstance(fault, Mistake):
        return str(fault)
    if isinstance(fault, OSError) and fault.strerror:
        return f"{fault.filename}: {fault.strerror}" if fault.filename else fault.strerror
    if isinstance(fault, MemoryError):
        return "there is not enough memory. Try a smaller model or fewer rows."
    message = " ".join(str(fault).split())
    if not isinstance(fault, ValueError | TypeError | OSError | ImportError | ArithmeticError | Warning):
        return f"unexpected {type(fault).__name__}: {message[:300]} (python -X dev -m jaxss shows where)"
    for pattern, replacement in _REPHRASED.items():
        message = re.sub(pattern, replacement, message)
    return message
