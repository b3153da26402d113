"""Generalised least squares when only the totals of the dependent variable are seen, at a cost linear in the rows.

The unknowns are the running totals within each period (Harvey's cumulator), of which the data fix the last. Their
precision is a band matrix, whatever the lengths of the periods. The path that meets some totals with the least sum of
squared innovations is one solve, and least squares on those innovations is GLS on the totals.
"""

import dataclasses
import functools

import numpy as np
import scipy

from jaxss.inference.factors.band import Band, BandCholesky
from jaxss.linear.diffuse import LOG_2PI

_REFINEMENTS = 2


@dataclasses.dataclass(frozen=True)
class Totals:
    """N `values` of a series of `rows` rows. Each is the sum from its `first` row to its `last`, over its `divisor`."""

    values: np.ndarray
    first: np.ndarray
    last: np.ndarray
    divisor: np.ndarray
    rows: int

    def sums_of(self, x: np.ndarray) -> np.ndarray:
        """(N, k) sums of the (rows, k) array `x`."""
        edges = np.column_stack([self.first, self.last + 1]).ravel()
        return np.add.reduceat(np.pad(x, [(0, 1), (0, 0)]), edges)[::2]

    @functools.cached_property
    def differences(self) -> "scipy.sparse.csr_array":
        """The matrix that turns the running totals into the series."""
        changes = np.bincount(self.first, minlength=self.rows) - np.bincount(self.last, minlength=self.rows)
        return scipy.sparse.diags_array([np.ones(self.rows), -1.0 * changes.cumsum()[:-1]], offsets=[0, -1]).tocsr()


def innovations_of(method: str, rho: float, rows: int) -> "scipy.sparse.csr_array":
    """The matrix that turns the residuals of a `method` into white noise."""

    def less(share: float) -> "scipy.sparse.csr_array":
        return scipy.sparse.diags_array([1.0, -share], offsets=[0, -1], shape=(rows, rows)).tocsr()

    if method == "chow-lin":
        return scipy.sparse.diags_array(np.r_[np.sqrt(1 - rho**2), np.ones(rows - 1)]) @ less(rho)
    return less(1)[1:] if method == "denton-cholette" else less(rho) @ less(1)


class TotalsRegression:
    """The series ``offset + x @ coefficients + u`` that has these `totals`, where ``whitening @ u`` is white noise.

    A `whitening` that lacks a first row leaves the start of u diffuse.

    Attributes:
        coefficients, series: the estimates.
        squares: the sum of the squared innovations.
        freedom: its degrees of freedom.
    """

    def __init__(self, totals: Totals, x: np.ndarray, offset: np.ndarray, whitening: "scipy.sparse.csr_array") -> None:
        self._totals, self._whitening = totals, whitening
        self._free = np.setdiff1d(np.arange(totals.rows), totals.last)
        on_running = (whitening @ totals.differences).tocsc()
        on_free = on_running[:, self._free]
        precision = (on_free.T @ on_free).tocoo()
        self._band = Band(len(self._free), [(precision.row, precision.col)])
        self._root = BandCholesky(self._band, self._band.positions(precision.row, precision.col), precision.data / 2)
        sums = totals.sums_of(np.column_stack([offset, x]))
        sums[:, 0] = totals.values * totals.divisor - sums[:, 0]
        running, right = np.zeros((totals.rows, sums.shape[1])), np.zeros((self._band.size, sums.shape[1]))
        running[totals.last] = sums
        for _ in range(1 + _REFINEMENTS):  # Long periods make the precision ill-conditioned.
            right[: len(self._free)] = on_free.T @ (on_running @ running)
            running[self._free] -= self._root.solve(right)[: len(self._free)]
        paths, innovations = totals.differences @ running, on_running @ running
        basis, triangle = np.linalg.qr(innovations[:, 1:])
        self._spread, self._unexplained = np.linalg.inv(triangle), x - paths[:, 1:]
        self.coefficients = self._spread @ (basis.T @ innovations[:, 0])
        self.series = offset + paths[:, 0] + self._unexplained @ self.coefficients
        self.squares = float(((innovations[:, 0] - innovations[:, 1:] @ self.coefficients) ** 2).sum())
        self.freedom = len(sums) - x.shape[1] - (totals.rows - whitening.shape[0])

    @property
    def loglik(self) -> float:
        """That of the totals, with the coefficients and the variance at their maximum, for a proper start."""
        count, own = len(self._totals.values), np.log(self._whitening.diagonal()).sum()
        squares = max(self.squares, np.finfo(float).tiny)
        size = self._root.log_determinant - 2 * (own + np.log(self._totals.divisor).sum())
        return float(-0.5 * (count * (LOG_2PI + 1 + np.log(squares / count)) + size))

    def standard_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the coefficients, and of the series with the doubt of the coefficients included."""
        inverse, count, variance = self._root.inverse_in_band(), len(self._free), self.squares / self.freedom
        at, first = np.arange(count), np.arange(count - 1)
        beside = inverse[self._band.positions(first + 1, first)] * (np.diff(self._free) == 1) * (self._band.width > 0)
        cov = scipy.sparse.diags_array([inverse[self._band.positions(at, at)], beside, beside], offsets=[0, 1, -1])
        on_free = self._totals.differences[:, self._free]
        own = ((on_free @ cov) * on_free).sum(1) + ((self._unexplained @ self._spread) ** 2).sum(1)
        return np.sqrt(variance * (self._spread**2).sum(1)), np.sqrt(variance * np.maximum(own, 0))
