"""Checks of the data of a `NonlinearSystem`, and of the status of its results."""

from typing import Any

import jax

from jaxss._support.checks import as_series, is_traced
from jaxss._support.notices import warn
from jaxss._support.status import Status
from jaxss.inference.nonlinear.parts import Parts
from jaxss.linear.observations import check_plain
from jaxss.linear.validation import check_steps


def check_rows(parts: Parts, steps: int, why: str) -> None:
    """Raise unless `parts` is a single system, with `steps` rows in all that varies over time."""
    check_steps(parts.linear, steps, why)
    for array in jax.tree.leaves(parts.inputs):
        if len(array) != steps:
            raise ValueError(f"inputs has {len(array)} rows; expected {steps}, {why}")


def checked_series(parts: Parts, y: Any, ahead: int = 0, *, any_width: bool = False) -> Any:
    """`y` as an array that suits the system."""
    check_plain(y, "a NonlinearSystem")
    y, p = as_series(y), parts.linear.n_series
    if (y.shape[1:] or (1,)) != (p,) and not any_width:
        raise ValueError(f"y has shape {y.shape}; expected (n, {p}), since the system observes {p} series")
    forecast = f" and for each of the {ahead} steps ahead" if ahead else ""
    check_rows(parts, len(y) + ahead, f"one for each of the {len(y)} rows of y{forecast}")
    return y


def report(code: Any) -> None:
    """Raise or warn about a concrete status. A traced one stays data."""
    if not is_traced(code) and (status := Status(int(code))) != Status.OK:
        if status not in (Status.MAX_ITERATIONS, Status.PARTICLES_COLLAPSED):
            raise ValueError(status.message)
        warn(status.message)
