"""The argument check that the extensions share."""

from typing import Any

from jaxss.linear.calls import checked_call
from jaxss.linear.matrices import Matrices
from jaxss.linear.observations import Observations
from jaxss.linear.system import StateSpace


def checked(caller: str, system: StateSpace, y: Any, ahead: int = 0) -> tuple[Matrices, Any]:
    """The stored system and `y`, which must be a plain array."""
    if isinstance(y, Observations):
        raise TypeError(f"{caller} needs y as a plain array with NaN in the gaps, got {type(y).__name__}")
    return checked_call(system, y, ahead)
