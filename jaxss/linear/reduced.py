"""The likelihood of a trend, a dummy seasonal and noise that are seen without gaps, in O(m) work a step.

Differencing turns their sum into a moving average (its reduced form: Harvey 1989, section 2.5), whose autocovariances
are linear in the variances. Its likelihood is the diffuse one, up to the determinant of the map from the diffuse states
to the first m observations: the period to the power of the trend's order.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.arma import Process
from jaxss.linear.differences import differenced, is_unbroken

_WORST_CONDITION = 1e8


@dataclasses.dataclass(frozen=True)
class Differenced:
    """A component that `order` differences and a sum over one `period` turn into white noises.

    Attributes:
        shocks: the variance of each noise by name, and how often that noise is then differenced.
    """

    shocks: Mapping[str, int]
    order: int = 0
    period: int = 1


def _polynomial(order: int, period: int) -> np.ndarray:
    return functools.reduce(np.convolve, [np.array([1.0, -1.0])] * order, np.ones(period))


@dataclasses.dataclass(frozen=True)
class ReducedForm:
    """The moving average that differencing makes of the sum of `parts`."""

    parts: Sequence[Differenced]

    @classmethod
    def of(cls, parts: Sequence[Any]) -> "ReducedForm | None":
        """None unless the parts are all `Differenced`, and are one trend, at most one seasonal, and noise."""
        if None in parts or sum(p.order > 0 for p in parts) != 1 or sum(p.period > 1 for p in parts) > 1:
            return None
        return cls(parts)

    @property
    def order(self) -> int:
        return sum(part.order for part in self.parts)

    @property
    def period(self) -> int:
        return max(part.period for part in self.parts)

    @property
    def lost(self) -> int:
        """How many values the differences use up."""
        return self.order + self.period - 1

    @property
    def log_jacobian(self) -> float:
        return -self.order * math.log(self.period)

    @property
    def repays_compiling(self) -> bool:
        """Without a seasonal there are so few states that it does not."""
        return self.period > 1

    def takes(self, dtype: Any) -> bool:
        """Whether the float type is float64, which the autocovariances need."""
        return bool(dtype == np.float64)

    def suits(self, y: np.ndarray) -> bool:
        """Whether `y` is short enough for any variances.

        As a variance nears zero the moving average gains unit roots, and the condition number of its covariance matrix
        grows with the length to the power of twice their multiplicity. At the limit, rounding error is about 1e-6.
        """
        half = np.count_nonzero(~np.isnan(y)) / 2
        condition = max(half ** (2 * self.order) / self.period**2, half**2)
        return bool(condition <= _WORST_CONDITION)

    def suits_at(self, params: Mapping[str, Array], y: Array) -> Array:
        """Whether `y` has no inner gap and is short enough for these variances, which may allow any length.

        The least eigenvalue is about the least of the spectrum within 2 / n of the unit roots.
        """
        near_roots = np.exp(1j * (2 * np.pi * np.arange(self.period // 2 + 1) / self.period + 2 / len(y)))
        gains = [[(r * r).sum(), *np.abs(np.polyval(r, near_roots)) ** 2] for r in self._responses.values()]
        spectrum = self._weighted(params, gains)
        return is_unbroken(y, self.lost) & (spectrum[0] < _WORST_CONDITION * spectrum[1:].min())

    @property
    def _responses(self) -> dict[str, np.ndarray]:
        """For each variance, the moving average through which its noise reaches the differenced series."""
        return {
            name: _polynomial(self.order - part.order + differences, self.period // part.period)
            for part in self.parts
            for name, differences in part.shocks.items()
        }

    def _weighted(self, params: Mapping[str, Array], rows: Sequence[Any]) -> Array:
        variances = jnp.stack([params[name] for name in self._responses])
        return (variances[:, None] * np.array(rows, variances.dtype)).sum(0)

    def process(self, params: Mapping[str, Array], y: Array, x: None = None) -> Process:
        """The differences of an (n,) series that it `suits`."""
        size = self.order + self.period
        products = [np.correlate(np.pad(r, (0, size - 1)), r) for r in self._responses.values()]
        w = differenced(y, (self.period, *[1] * (self.order - 1)))
        return Process.moving_average(self._weighted(params, products), w)

    def loglik(self, params: Mapping[str, Array], y: Array, x: None = None) -> Array:
        """The exact diffuse log-likelihood of an (n,) series that it `suits`."""
        valid = (jnp.stack(list(params.values())) >= 0).all() & ~jnp.isinf(y).any()
        return jnp.where(valid, self.process(params, y).loglik() + self.log_jacobian, -jnp.inf)
