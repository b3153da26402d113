"""Compiling for few uses. A report runs a program once or twice, so compiling it costs far more than running it.

Without LLVM's optimiser, a filter compiles about five times sooner on a CPU and runs about three times slower. Long
series and loops over posterior draws get the optimised program, and so does a program that has lost as much time in
running as optimising it would cost.
"""

from collections.abc import Callable
from typing import Any

from jaxss._compile.ledger import Ledger
from jaxss._compile.programs import run

_SMALL_WORK = 3_000_000
_SECONDS_FOR_WORK = 1 / 30_000_000
_LOSSES = Ledger(seconds=1.0)


def run_for_report(function: Callable[..., Any], *arguments: Any, work: int, **static: Any) -> Any:
    """`run`, with the effort that suits this much `work`: the number of values times the cost of a step."""
    _LOSSES.add((function, work), work * _SECONDS_FOR_WORK)
    brief = work <= _SMALL_WORK and not _LOSSES.is_repaid((function, work))
    return run(function, *arguments, effort="brief" if brief else "full", **static)
