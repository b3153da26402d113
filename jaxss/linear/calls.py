"""What every public function of a linear system does first and last: check its arguments, and report its status."""

from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxss._support.checks import float_type, is_traced
from jaxss._support.notices import warn
from jaxss._support.status import Status
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import symmetrised
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import as_observations, check_steps

Result = TypeVar("Result", bound=Any)  # Any record with a status.


def checked_call(system: StateSpace, y: Any, ahead: int = 0) -> tuple[Matrices, Any]:
    """The stored form of `system` and `y` as an array, once they are known to agree for `ahead` more steps too."""
    stored = stored_form(system)
    y = as_observations(stored, y)
    forecast = f" and for each of the {ahead} steps ahead" if ahead else ""
    check_steps(stored, len(y) + ahead, f"one for each of the {len(y)} rows of y{forecast}")
    return stored, y


def prepared(system: Matrices, y: Any) -> tuple[Matrices, Array]:
    """The system with symmetric covariances and y as (n, p), both of one float type."""
    dtype = float_type(system, y)
    return symmetrised(system.astype(dtype)), jnp.asarray(y, dtype).reshape(len(y), -1)


def reported(result: Result) -> Result:
    """Raise or warn about a concrete result's status. A traced one keeps it as data."""
    if not is_traced(result.status) and (status := Status(int(result.status))) != Status.OK:
        if status not in (Status.UNDETERMINED, Status.LOW_PRECISION):
            raise ValueError(status.message)
        warn(status.message)
    return result
