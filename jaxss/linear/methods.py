"""The algorithms that ``method=`` chooses between."""

import dataclasses
from collections.abc import Callable

from jax import Array

from jaxss._support.checks import check_option
from jaxss.linear.filtering import kalman_filter
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.smoothing import kalman_smoother


@dataclasses.dataclass(frozen=True)
class Method:
    """One algorithm. Each function takes checked matrices and an (n, p) array of the same float type."""

    loglik: Callable[[Matrices, Array], Array]
    filter: Callable[[Matrices, Array], Filtered]
    smooth: Callable[..., Smoothed]


METHODS = {"kalman": Method(kalman_loglik, kalman_filter, kalman_smoother)}


def choose(method: str, system: Matrices) -> Method:
    """The algorithm that `method` names for `system`."""
    check_option("method", method, ["auto", *METHODS])
    return METHODS["kalman" if method == "auto" else method]
