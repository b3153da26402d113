"""The model notation, such as ``trend + seasonal(12) + noise``: from text to terms and back. Nothing is evaluated.

model = term {"+" term}
term  = word {"(" [entry {"," entry}] ")"}
entry = [word "="] value
value = number | word | quoted text | "[" values "]" | "(" values ")"
"""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from jaxss.cli.wording import UsageMistake, suggestion
from jaxss.models.registry import words_of

COMPONENTS, FAMILIES, UNKNOWN_REGIMES = map(words_of, ("components", "families", "unknown regimes"))
REGIMES = words_of("regimes") | UNKNOWN_REGIMES
SEVERAL, FORECASTERS = words_of("several series"), words_of("forecasters")
CLASSES = COMPONENTS | SEVERAL | FAMILIES | FORECASTERS | REGIMES
"""The library's name for each term."""

OF_COLUMNS, COLUMN_OPTIONS = ("regression", "inputs"), ("regressors", "transition_regressors")
SHARING = "shocks", "common", "series"
_OF_ONE_COLUMN = "exposure", "trials"

_SPELLINGS = {name.replace("_", ""): name for name in CLASSES}
_SPELLINGS |= {"sarima": "arima", "sarimax": "arima", "markovregression": "markov", "varma": "varmax"}
_BARE = r"""[^\s()\[\],=+"'](?:[^()\[\],=+"']*[^\s()\[\],=+"'])?"""
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"""{_NUMBER}(?=\s*[,)\]])|"[^"]*"|'[^']*'|{_BARE}|\S""")
_CONSTANTS = {"true": True, "false": False, "none": None}
_LONGEST, _DEEPEST = 10_000, 3


@dataclasses.dataclass(frozen=True)
class Term:
    """One term of a model. A second pair of brackets, as in ``arima(0,1,1)(0,1,1,12)``, makes each pair a tuple."""

    name: str
    values: tuple[Any, ...] = ()
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __str__(self) -> str:
        options = [f"{_written(name)}={_written(value)}" for name, value in self.options.items()]
        groups = [list(map(_written, self.values))]
        if self.name == "arima" and 0 < len(self.values) < 3 and all(_are_orders(value) for value in self.values):
            groups = [[",".join(map(_written, value))] for value in self.values]
        groups[-1] += options
        return self.name + "".join(f"({', '.join(group)})" for group in groups if group)


def _are_orders(value: Any) -> bool:
    return isinstance(value, tuple) and bool(value) and not any(isinstance(item, tuple) for item in value)


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    if re.fullmatch(_BARE, value) and _meaning(value) == value:
        return value
    return f'"{value}"' if "'" in value else f"'{value}'"


def _meaning(token: str) -> Any:
    if token[0] in "'\"":
        return token[1:-1]
    if re.fullmatch(_NUMBER, token) and math.isfinite(float(token)):
        return int(token) if token.lstrip("-").isdigit() else float(token)
    return _CONSTANTS.get(token.lower(), token)


class _NotationParser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.at = text, list(_TOKEN.finditer(text)), 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead][0] if self.at + ahead < len(self.tokens) else ""

    def skip(self, token: str) -> bool:
        found = self.peek() == token
        self.at += found
        return found

    def expected(self, what: str) -> UsageMistake:
        where = f"at {self.text[self.tokens[self.at].start() :][:30]!r}" if self.peek() else "at the end"
        return UsageMistake(f'--model: expected {what} {where}. A model looks like "trend + seasonal(12) + noise".')

    def word(self, what: str) -> str:
        token = self.peek()
        if token in "()[],=+'\"" and len(token) < 2:
            raise self.expected(what)
        self.at += 1
        return token

    def until(self, closing: str, item: Callable[[], Any]) -> tuple[Any, ...]:
        items = []
        while not self.skip(closing):
            if not self.peek():
                raise self.expected(repr(closing))
            items.append(item())
            if not self.skip(",") and self.peek() != closing:
                raise self.expected(f"a comma or {closing!r}")
        return tuple(items)

    def value(self, depth: int = 0) -> Any:
        for opening, closing in ("()", "[]") if depth < _DEEPEST else ():
            if self.skip(opening):
                return self.until(closing, lambda: self.value(depth + 1))
        return _meaning(self.word("a value"))

    def entry(self) -> tuple[str | None, Any]:
        if self.peek(1) != "=":
            return None, self.value()
        name = str(_meaning(self.word("the name of an option")))
        self.skip("=")
        return name, self.value()

    def term(self) -> Term:
        word = self.word("a term")
        if (name := _SPELLINGS.get(word.lower().replace("_", ""))) is None:
            hint = " (join terms with +)" if word.split()[0].lower() in CLASSES else suggestion(word, CLASSES)
            raise UsageMistake(f"--model: {word[:40]!r} is not a term{hint}. The terms are {', '.join(CLASSES)}.")
        groups: list[tuple[Any, ...]] = []
        options: dict[str, Any] = {}
        while len(groups) < 1 + (name == "arima") and self.skip("("):
            entries = self.until(")", self.entry)
            groups.append(tuple(value for key, value in entries if key is None))
            for key, value in (entry for entry in entries if entry[0] is not None):
                if key in options:
                    raise UsageMistake(f"--model: {name} is given {key} twice")
                options[key] = value
        return Term(name, tuple(groups) if len(groups) > 1 else groups[0] if groups else (), options)


def parse(text: str) -> list[Term]:
    """The terms of a model.

    Raises:
        UsageMistake: if the text does not follow the notation.
    """
    if len(text) > _LONGEST:
        raise UsageMistake(f"--model is longer than {_LONGEST} characters")
    parser = _NotationParser(text)
    terms = [parser.term()]
    while parser.skip("+"):
        terms.append(parser.term())
    if parser.peek():
        raise parser.expected("+")
    if len(terms) > 1 and (whole := [term.name for term in terms if term.name in REGIMES | FORECASTERS]):
        raise UsageMistake(f"--model: {whole[0]} is a whole model, to which nothing can be added")
    return terms


def is_joint(terms: Sequence[Term] | None) -> bool:
    """Whether the terms are one model of all the columns, and not a model for each."""
    return any(term.name in SEVERAL or any(key.lower() in SHARING for key in term.options) for term in terms or ())


def written(terms: Sequence[Term]) -> str:
    """The text that `parse` reads as these terms."""
    return " + ".join(map(str, terms))


def flat(value: Any) -> tuple[Any, ...]:
    """The single values in a value, however they are bracketed."""
    return tuple(leaf for item in value for leaf in flat(item)) if isinstance(value, tuple) else (value,)


def single_columns(term: Term) -> dict[str, str]:
    """The options that name one column each. ``trials`` may be a number instead."""
    return {key: value for key, value in term.options.items() if key in _OF_ONE_COLUMN and isinstance(value, str)}


def columns_in(terms: Sequence[Term]) -> list[str]:
    """The columns that the terms name, as they were typed."""
    values = [term.values for term in terms if term.name in OF_COLUMNS]
    options = [term.options.get(option, ()) for term in terms for option in COLUMN_OPTIONS]
    return list(
        dict.fromkeys(
            map(str, flat((*values, *options, *(name for term in terms for name in single_columns(term).values()))))
        )
    )
