"""Gaussian stand-ins for terms of a likelihood that are not Gaussian, which keep every Kalman algorithm in use."""

from typing import Any

from jax import Array

from jaxss._support.records import record
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Sparse, band


@record
class Sites:
    """The (n, p) `values` to observe, with NaN in the gaps, and the `variance` of their extra, independent noise."""

    values: Array
    variance: Array


def with_sites(system: Matrices, variance: Any) -> Matrices:
    """The system with `variance` added to that of the observation noise."""
    return system.replace(obs_cov=Sparse((*system.obs_cov.pieces, band(variance)), system.obs_cov.shape))
