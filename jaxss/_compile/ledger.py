"""When a way that needs no compiling has lost as much time as compiling a faster one would take."""

import functools
from collections.abc import Hashable


class Ledger:
    """The time that has been lost on each of many uses.

    The losses are estimates and not readings of a clock, so a script takes the same ways, and gives the same digits,
    on every run.

    Args:
        seconds, uses: a use is repaid once it has lost so much, and has been met so often.
    """

    def __init__(self, seconds: float, uses: int = 0) -> None:
        self._seconds, self._uses = seconds, uses
        self._account = functools.lru_cache(maxsize=256)(lambda _use: [0.0, 0])
        _LEDGERS.append(self)

    def add(self, use: Hashable, seconds: float) -> None:
        account = self._account(use)
        account[:] = account[0] + seconds, account[1] + 1

    def is_repaid(self, use: Hashable) -> bool:
        lost, met = self._account(use)
        return lost >= self._seconds and met >= self._uses


_LEDGERS: list[Ledger] = []


def clear() -> None:
    """Forget every loss, as a new process has."""
    for ledger in _LEDGERS:
        ledger._account.cache_clear()
