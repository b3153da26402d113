"""The choice between the two exact ways to a likelihood: by the states, or by the differenced series.

Differences cost O(m) a step where the states cost O(m^2), but they need a series without inner gaps.
"""

import enum
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from jax import Array

from jaxss._support.checks import is_traced
from jaxss.linear.arma import Process
from jaxss.linear.differences import is_unbroken
from jaxss.linear.observations import Observations


class Differencing(Protocol):
    """How differencing turns a model of one series into a stationary ARMA process. Each `y` is (n,)."""

    @property
    def lost(self) -> int:
        """How many values the differences use up."""

    @property
    def log_jacobian(self) -> float:
        """The exact diffuse log-likelihood, less that of the differences."""

    @property
    def repays_compiling(self) -> bool:
        """Whether it is so much faster than the states that a program for the model should have both."""

    def takes(self, dtype: Any) -> bool:
        """Whether the likelihood is accurate in this float type."""

    def suits(self, y: np.ndarray) -> bool:
        """Whether the likelihood of `y`, which has no inner gap, is accurate whatever the parameters."""

    def suits_at(self, params: Mapping[str, Array], y: Array) -> Array:
        """Whether `y` has no inner gap, and its likelihood is accurate at `params`. It can be traced."""

    def process(self, params: Mapping[str, Array], y: Array, x: Any) -> Process:
        """The differences and their process."""

    def loglik(self, params: Mapping[str, Array], y: Array, x: Any) -> Array:
        """The exact diffuse log-likelihood."""


class Algorithm(enum.Enum):
    """Where a likelihood comes from. ``EITHER`` compiles both ways, and chooses as it runs."""

    STATES, DIFFERENCES, EITHER = range(3)


def choose_algorithm(differencing: Differencing | None, y: Any) -> Algorithm:
    """The algorithm for a model and checked data. It depends on nothing but the model's form and the gaps in `y`."""
    if differencing is None or isinstance(y, Observations) or y.size != len(y):
        return Algorithm.STATES
    if is_traced(y):
        return Algorithm.EITHER
    values = np.asarray(y).reshape(-1)
    if not is_unbroken(values, differencing.lost):
        return Algorithm.STATES
    return Algorithm.DIFFERENCES if differencing.suits(values) else Algorithm.EITHER
