"""The largest sizes that the library and the command take.

Each is far above real use. Past one, a slip such as ``Seasonal(12000)`` is refused at once, before it fills the memory.
"""

from typing import Any

from jaxss._support.checks import as_count

MOST_STATES = 3_000
"""In one model. A filter holds several matrices of this size squared."""

MOST_STEPS = 1_000_000
"""In one forecast."""

MOST_FILLED_ROWS = 10_000_000
"""That the skipped dates of one series may add to it."""


def check_size(what: str, size: float, most: int, unit: str, remedy: str = "") -> None:
    """Raise if `what` needs over `most` of some `unit`."""
    if size > most:
        needed = f"{size:,.0f}" if size < 1e15 else "far more"
        raise ValueError(f"{what} is too large: it needs {needed} {unit}, and the limit is {most:,}. {remedy}".strip())


def as_horizon(steps: Any, name: str = "steps") -> int:
    """How many steps to look ahead, as a Python integer within the limit."""
    check_size("the horizon", count := as_count(name, steps), MOST_STEPS, "steps")
    return count
