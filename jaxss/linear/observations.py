"""Data that say more than an array can, such as bounds."""

import abc
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxss._support.status import Status


class Observations(abc.ABC):
    """Data that say more than an array can. Such a pytree stands wherever y does, and has an engine of its own."""

    @abc.abstractmethod
    def engine_type(self) -> Any:
        """The engine for these data and a linear Gaussian system."""

    @abc.abstractmethod
    def typical_values(self) -> Array:
        """Plain values, (n,) or (n, p) with NaN in the gaps, from which to take scales and start values."""

    def fit_status(self) -> ArrayLike:
        """A `Status` code that is not ``OK`` if no model can be estimated from these data."""
        return Status.OK.value

    def augmented(self) -> Any:
        """How a sampler can fill in k latent values and so use the plain likelihood; None if it should not.

        It is a pytree with ``start``, the (k,) unconstrained coordinates to start from; ``complete(coordinates)``,
        which gives plain y and the log Jacobian; and ``values(coordinates)``, the latent values to report.
        """
        return None


SAMPLE_THEM = "To estimate it from such data, call nuts or metropolis directly: they sample the censored values."


def check_plain(y: Any, other: str, remedy: str = SAMPLE_THEM) -> None:
    """Raise if `y` is more than an array. `other` names the model or system that is not linear and Gaussian."""
    if isinstance(y, Observations):
        raise TypeError(f"{type(y).__name__} observations need a linear Gaussian model, which {other} is not. {remedy}")
