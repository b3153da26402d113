"""The distribution of the factors given a panel, and its likelihood.

In time order, the precision of all the unknowns is a band matrix (Chan and Jeliazkov 2009). Every series that is not
latent enters it through one matrix product, and one banded Cholesky factor then does the work of filter and smoother.
It is NumPy and LAPACK throughout, so nothing compiles.
"""

import functools
from typing import Any

import numpy as np
import scipy

from jaxss.inference.factors.band import BandCholesky
from jaxss.inference.factors.form import FactorValues
from jaxss.inference.factors.pattern import LONGEST_BRIDGE, GapPattern
from jaxss.linear.diffuse import LOG_2PI

_LEAST_VARIANCE = 1e-9
"""A precision must be finite, so an error variance of zero counts as this share of the squared loadings."""


def companion_of(ar: np.ndarray) -> np.ndarray:
    """The transition of the factors and their lags."""
    return np.vstack([ar, np.eye(ar.shape[1] - len(ar), ar.shape[1])])


def stationary_cov(values: FactorValues) -> np.ndarray:
    """The covariance of the factors and their lags, the latest first. A LinAlgError if they are not stationary."""
    transition, r = companion_of(values.ar), len(values.cov)
    if np.abs(np.linalg.eigvals(transition)).max() >= 1 - 1e-9:
        raise np.linalg.LinAlgError("the factors are not stationary")
    return scipy.linalg.solve_discrete_lyapunov(transition, np.pad(values.cov, (0, len(transition) - r)))


def _inverse_and_log_determinant(cov: np.ndarray) -> tuple[np.ndarray, float]:
    inverse = np.linalg.inv(root := np.linalg.cholesky(cov))
    return inverse.T @ inverse, 2 * float(np.log(np.diagonal(root)).sum())


class ErrorTerms:
    """Each counted error given the one observed before it: its `slope` on that one, and its `precision`, (rows, k)."""

    def __init__(self, pattern: GapPattern, ar: np.ndarray, var: np.ndarray) -> None:
        self._pattern, self.ar, self.var = pattern, ar, var
        self._lags = np.arange(LONGEST_BRIDGE + 1)[:, None]
        self._cells = np.where(pattern.counted, pattern.lag, len(self._lags)) * len(ar) + np.arange(len(ar))
        self._slopes = ar**self._lags * (self._lags > 0)
        variances = var * (1 - self._slopes**2) / (1 - ar**2)
        self.slope, self.precision = self._by_cell(self._slopes), self._by_cell(1 / variances)
        self.log_determinant = float(self._by_cell(np.log(variances)).sum())
        self.coupling = self.slope * self.precision
        self.diagonal = self.precision + (self.slope * self.coupling).take(pattern.later)

    def _by_cell(self, table: np.ndarray) -> np.ndarray:
        """From a value for each lag and series. What is not counted gets zero."""
        return np.append(table, np.zeros(table.shape[1])).take(self._cells)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of each cell's slope and of the logarithm of its variance, in the series' coefficient."""
        slopes = self._lags * self.ar ** np.maximum(self._lags - 1, 0)
        logs = 2 * self.ar / (1 - self.ar**2) - 2 * self._slopes * slopes / (1 - self._slopes**2)
        return self._by_cell(slopes), self._by_cell(logs)

    def innovations(self, errors: np.ndarray) -> np.ndarray:
        """What is new in each of the `errors`."""
        return errors - self.slope * errors.take(self._pattern.earlier)

    def weighted(self, errors: np.ndarray) -> np.ndarray:
        """The precision matrix of each series times its `errors`."""
        new = self.innovations(errors)
        return self.precision * new - (self.coupling * new).take(self._pattern.later)


class FactorPosterior:
    """The unknowns of a `pattern` at some `values` of the parameters, given an (n, k) panel `y` without its means.

    Attributes:
        factors, months, errors: the expected (rows, r) factors, and the (rows, k) monthly values and errors of the
            cells that are counted.
        loglik: the log-likelihood.

    Raises:
        np.linalg.LinAlgError: if the values are not those of a stationary model.
    """

    def __init__(self, pattern: GapPattern, values: FactorValues, y: np.ndarray) -> None:
        var = np.maximum(values.error_var, _LEAST_VARIANCE * (values.loadings**2).sum(1))
        if not (all(np.isfinite(part).all() for part in values) and (var > 0).all() and max(abs(values.error_ar)) < 1):
            raise np.linalg.LinAlgError("the errors are not stationary")
        self.pattern, self.values, self.terms = pattern, values, ErrorTerms(pattern, values.error_ar, var)
        self.r, self.lags = len(values.cov), values.ar.shape[1] // len(values.cov)
        self.first_cov, self.filter = stationary_cov(values), np.hstack([np.eye(self.r), -values.ar])
        self.first_precision, first_size = _inverse_and_log_determinant(self.first_cov)
        self.shock_precision, shock_size = _inverse_and_log_determinant(values.cov)
        self.products = (values.loadings[:, :, None] * values.loadings[:, None]).reshape(len(var), -1)
        parts = self._precision()
        flat = np.concatenate([parts[kind].ravel() for kind in pattern.entries])
        self.root = BandCholesky(pattern.band, pattern.every_entry, flat)
        self._solve(pattern.constants(y))
        sizes = first_size + (len(self.factors) - self.lags) * shock_size + self.terms.log_determinant
        constant = pattern.seen.sum() * LOG_2PI + 2 * np.log(pattern.divisors).sum()
        self.loglik = -0.5 * float(constant + sizes + self.root.log_determinant + self._squares())

    def lag_pairs(self) -> list[tuple[int, int, Any]]:
        """For the factors at the lags a <= b of one equation: a, the lag between them, and their block of a matrix."""
        own = [slice(a * self.r, (a + 1) * self.r) for a in range(self.lags + 1)]
        return [(a, b - a, (own[a], own[b])) for b in range(self.lags + 1) for a in range(b + 1)]

    def _precision(self) -> dict[tuple[str, str, int], np.ndarray]:
        """The values of `GapPattern.entries`. Those that are also there transposed are halved."""
        pattern, terms, rows, r = self.pattern, self.terms, len(self.pattern.seen), self.r
        by_lag = {lag: np.zeros((rows - lag, r, r)) for a, b, lag in pattern.entries if a == b == "factor"}
        by_lag[0] += (terms.diagonal @ self.products).reshape(-1, r, r)
        for lag, cells in pattern.bridges.items():
            by_lag[lag] -= ((terms.coupling[lag:] * cells) @ self.products).reshape(-1, r, r)
        equation = self.filter.T @ self.shock_precision @ self.filter
        for a, lag, block in self.lag_pairs():
            by_lag[lag][self.lags - a - lag : rows - a - lag] += equation[block]
            if a + lag < self.lags:
                by_lag[lag][self.lags - 1 - a - lag] += self.first_precision[block]
        found = {("factor", "factor", lag): part if lag else part / 2 for lag, part in by_lag.items()}
        weights = terms.diagonal[:, pattern.latent], -terms.coupling[1:, pattern.latent]
        for later, earlier, lag in pattern.entries.keys() - found.keys():
            weighted = weights[lag][..., None] * self.side(later)[lag:] / (2 if later == earlier and not lag else 1)
            found[later, earlier, lag] = weighted[..., None] * self.side(earlier)[: rows - lag, :, None]
        return found

    def side(self, kind: str) -> np.ndarray:
        """(rows, q, size): the weights of each latent error on its month's unknowns, or on the factors."""
        loadings = -self.values.loadings[self.pattern.latent]
        shares = self.pattern.shares
        return shares if kind == "month" else np.broadcast_to(loadings, (len(shares), *loadings.shape))

    def _solve(self, months: np.ndarray) -> None:
        pattern, loadings = self.pattern, self.values.loadings
        pull, right = self.terms.weighted(months), np.zeros(pattern.band.size)
        right -= np.bincount(
            pattern.places.ravel(), (pattern.shares * pull[:, pattern.latent, None]).ravel(), len(right)
        )
        right[pattern.factors] += pull @ loadings
        mean = self.root.solve(right)
        months[:, pattern.latent] += (pattern.shares * mean[pattern.places]).sum(-1)
        self.factors, self.months = mean[pattern.factors], months
        self.errors = (months - self.factors @ loadings.T) * pattern.counted

    def _squares(self) -> float:
        """The quadratic form, from residuals: a difference of large terms would lose a small variance's digits."""
        factors, lags = self.factors, self.lags
        shocks = np.hstack([factors[lags - a : len(factors) - a] for a in range(lags + 1)]) @ self.filter.T
        first = factors[:lags][::-1].ravel()
        own = np.vdot(self.terms.precision, self.terms.innovations(self.errors) ** 2)
        return own + np.vdot(shocks @ self.shock_precision, shocks) + first @ self.first_precision @ first

    @functools.cached_property
    def covariances(self) -> dict[tuple[str, str, int], np.ndarray]:
        """Those of the unknowns at `GapPattern.entries`."""
        inverse = self.root.inverse_in_band()
        return {kind: inverse.take(entries) for kind, entries in self.pattern.entries.items()}

    def factor_cov(self, lag: int) -> np.ndarray:
        """(rows - lag, r, r): the covariance of the factors with those `lag` rows earlier."""
        return self.covariances["factor", "factor", lag][:, 0]

    @functools.cached_property
    def weighted_errors(self) -> np.ndarray:
        """(rows, k): the precision matrix of each series times its expected errors."""
        return self.terms.weighted(self.errors)

    def slopes_in_data(self) -> np.ndarray:
        """(n, k): the derivative of the log-likelihood in each value of the panel."""
        return -self.pattern.for_panel(self.weighted_errors)
