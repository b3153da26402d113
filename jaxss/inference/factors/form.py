"""The structure of a dynamic factor model, and the values of its parameters."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

MONTHLY = (1.0, 0.0, 0.0, 0.0, 0.0)
QUARTERLY = {"growth": (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), "level": (1 / 3, 1 / 3, 1 / 3, 0.0, 0.0)}
"""The weights of a quarterly value on its third month and the four before."""


@dataclasses.dataclass(frozen=True, eq=False)
class FactorForm:
    """What does not change while a model of k series and r factors is estimated.

    Attributes:
        sizes: the number of factors in each block.
        members: (k, r), whether each series loads on each factor.
        order: that of the factors' autoregression.
        serial: whether the errors are AR(1), and not white.
        weights: (k, 5), those of each series on its monthly values, from the latest back.
    """

    sizes: tuple[int, ...]
    members: np.ndarray
    order: int
    serial: bool
    weights: np.ndarray

    @functools.cached_property
    def quarterly(self) -> np.ndarray:
        """(k,): which series are quarterly."""
        return self.weights[:, 1] != 0

    @functools.cached_property
    def blocks(self) -> list[slice]:
        """The factors of each block."""
        return [slice(stop - size, stop) for size, stop in zip(self.sizes, np.cumsum(self.sizes).tolist(), strict=True)]

    @functools.cached_property
    def together(self) -> np.ndarray:
        """(r, r): whether two factors are in the same block."""
        owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return owner[:, None] == owner

    @functools.cached_property
    def triangular(self) -> np.ndarray:
        """(k, r): the `members`, but for the zeros that keep each block's factors from being rotated."""
        rank = np.concatenate([np.arange(size) for size in self.sizes])
        return self.members & (self.members.cumsum(0) > rank)


class FactorValues(NamedTuple):
    """The parameters of k series without means, or a derivative in each of them.

    Attributes:
        loadings: (k, r).
        ar: (r, r * lags), the factors' coefficients lag after lag. At order zero there is one lag, of zeros.
        cov: (r, r), that of the factors' innovations.
        error_ar, error_var: (k,), each series' own coefficient and the variance of its own innovations.
    """

    loadings: Any
    ar: Any
    cov: Any
    error_ar: Any
    error_var: Any

    def rescaled(self, scale: Any) -> "FactorValues":
        """Those for series that are multiplied by the (k,) `scale`."""
        return self._replace(loadings=self.loadings * scale[:, None], error_var=self.error_var * scale**2)
