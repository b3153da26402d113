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
    """

    def __init__(self, cause: str, *remedies: tuple[str, Any, str]) -> None:
        super().__init__(cause, *remedies)
        self.cause, self.remedies = cause, remedies

    def worded(self, spell: Callable[[str, Any], str]) -> str:
        """The message, with each option written by ``spell(option, value)``."""
        ways = [f"{spell(option, value)} {effect}".strip() for option, value, effect in self.remedies]
        return f"{self.cause}. Pass {', or '.join(ways)}." if ways else f"{self.cause}."

    def __str__(self) -> str:
        return self.worded(as_keyword)
