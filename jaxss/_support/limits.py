"""The largest sizes that the library and the command take.

Each is far above real use. Past one, a slip such as ``Seasonal(12000)`` is refused at once, before it fills the memory.
"""

from typing import Any

MOST_STATES = 3_000
"""In one model. A filter holds several matrices of this size squared."""

MOST_SERIES = 3_000
"""That the built-in components describe together. The covariance of their noises has this size squared."""

MOST_STEPS = 1_000_000
"""In one forecast."""

MOST_NUMBERS = 500_000_000
"""In one result, such as simulated paths, particles or draws of the parameters. They take 4 GB."""

MOST_SEARCHES = 10_000
"""The start values of one fit."""

MOST_FILLED_ROWS = 10_000_000
"""That the skipped dates of one series may add to it."""


def check_size(what: str, size: float, most: int, unit: str, remedy: str = "") -> None:
    """Raise if `what` needs over `most` of some `unit`."""
    if size > most:
        needed = f"{size:,.0f}" if size < 1e15 else "far more"
        raise ValueError(f"{what} is too large: it needs {needed} {unit}, and the limit is {most:,}. {remedy}".strip())


def check_states(what: str, states: float, remedy: str = "") -> None:
    """Raise if the model `what` has too many states."""
    check_size(what, states, MOST_STATES, "states", remedy)


def check_series_count(what: str, series: int) -> None:
    """Raise if `what` asks one model to describe too many series."""
    remedy = "Time runs down the rows. To fit each column by itself, use fit_many."
    check_size(what, series, MOST_SERIES, "series in one model", remedy)


def check_numbers(what: str, numbers: float) -> None:
    """Raise if the result `what` would hold too many numbers."""
    check_size(what, numbers, MOST_NUMBERS, "numbers")


def as_horizon(steps: Any, minimum: int = 1) -> int:
    """How many steps to look ahead, as a Python integer within the limit."""
    from jaxss._support.checks import as_count  # The command reads the limits before it has loaded JAX.

    check_size("the horizon", count := as_count("steps", steps, minimum), MOST_STEPS, "steps")
    return count
