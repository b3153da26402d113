"""The error for a file that cannot be read, or that can be read in more than one way."""

from collections.abc import Callable
from typing import Any


def as_keyword(option: str, value: Any) -> str:
    """An option as it is written in a call."""
    text = repr(value)
    return f"{option}={text}" if '"' in text else f"{option}={text}".replace("'", '"')


class ReadError(ValueError):
    """One line that names the place, the cause and the options that settle it.

    Attributes:
        cause: the sentence without its remedies.
        remedies: each is (option, value, effect), as in ``("decimal", ",", "if it is 1.234")``.
        column: the series at fault, if the others can be read without it.
        columns: with `column`, the names of all the series that were to be read.
    """

    column: str | None = None
    columns: tuple[str, ...] = ()

    def __init__(self, cause: str, *remedies: tuple[str, Any, str]) -> None:
        super().__init__(cause, *remedies)
        self.cause, self.remedies = cause, remedies

    def worded(self, spell: Callable[[str, Any], str]) -> str:
        """The message, with each option written by ``spell(option, value)``."""
        ways = [f"{spell(option, value)} {effect}".strip() for option, value, effect in self.remedies]
        return f"{self.cause}. Pass {', or '.join(ways)}." if ways else f"{self.cause}."

    def __str__(self) -> str:
        return self.worded(as_keyword)


class ReadWarning(UserWarning):
    """A reading that is likely but not certain. It has the words of an error."""

    def __init__(self, doubt: ReadError | str) -> None:
        super().__init__(str(doubt))
        if isinstance(doubt, ReadError):  # A copy is made from the text alone.
            self.worded = doubt.worded


def shown(cell: Any) -> str:
    """A cell as a message quotes it: short, and on one line."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(names: list[str]) -> str:
    """The first few of `names`."""
    return ", ".join(map(shown, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
