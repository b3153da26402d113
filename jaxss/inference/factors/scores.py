"""The gradient of a factor model's likelihood, and the information that complete data would hold.

The gradient is the expected one of the complete data (Fisher's identity). Those data are the factors and the monthly
values, and not the errors: given the errors, the loadings would be known exactly, and EM could never move them.
"""

import numpy as np
import scipy

from jaxss.inference.factors.form import FactorValues
from jaxss.inference.factors.posterior import FactorPosterior, companion_of


class Scores:
    """The derivatives at a `posterior`.

    Attributes:
        gradient: that of the log-likelihood, which is zero for what the form of the model holds at zero.
        loadings_information: (k, r, r), for the loadings of each series.
        lagged_moments: the expected sum of squares of the lagged factors.
        error_ar_information: (k,).
    """

    def __init__(self, posterior: FactorPosterior) -> None:
        self._posterior, form = posterior, posterior.pattern.form
        loadings, (ar, cov), (error_ar, error_var) = self._loadings(), self._dynamics(), self._errors()
        ar = ar * np.tile(form.together, posterior.lags) * (form.order > 0)
        self.gradient = FactorValues(
            loadings * form.members, ar, cov * form.together, error_ar * form.serial, error_var
        )

    def _moments(self, lag: int) -> np.ndarray:
        factors = self._posterior.factors
        return self._posterior.factor_cov(lag) + factors[lag:, :, None] * factors[: len(factors) - lag, None]

    def _weighted_sum(self, by_lag: dict[int, np.ndarray]) -> np.ndarray:
        """(k, r, r): the sum over pairs of rows of an (r, r) matrix, weighted by each series' precision matrix."""
        posterior, terms = self._posterior, self._posterior.terms
        total = np.tensordot(terms.diagonal, by_lag[0], (0, 0))
        for lag, cells in posterior.pattern.bridges.items():
            total -= np.tensordot(terms.coupling[lag:] * cells, by_lag[lag] + by_lag[lag].mT, (0, 0))
        return total

    def _loadings(self) -> np.ndarray:
        posterior, pattern, terms = self._posterior, self._posterior.pattern, self._posterior.terms
        lags = [0, *pattern.bridges]
        self.loadings_information = self._weighted_sum({lag: self._moments(lag) for lag in lags})
        spread = self._weighted_sum({lag: posterior.factor_cov(lag) for lag in lags})
        found = (
            posterior.weighted_errors.T @ posterior.factors - (spread @ posterior.values.loadings[..., None])[..., 0]
        )
        weights = terms.diagonal[:, pattern.latent], -terms.coupling[1:, pattern.latent]
        for (a, b, lag), cov in posterior.covariances.items():
            if a != b:
                shares = pattern.shares[lag:] if a == "month" else pattern.shares[:-1]
                across = np.einsum("tqm,tqmr->qr", weights[lag][..., None] * shares, cov if a == "month" else cov.mT)
                found[pattern.latent] += across
        return found

    def _dynamics(self) -> tuple[np.ndarray, np.ndarray]:
        posterior, r, lags = self._posterior, self._posterior.r, self._posterior.lags
        rows, moments = len(posterior.factors), [self._moments(lag) for lag in range(lags + 1)]
        total, first = np.zeros((r * lags + r,) * 2), np.zeros((r * lags,) * 2)
        for a, lag, block in posterior.lag_pairs():
            total[block] = moments[lag][lags - a - lag : rows - a - lag].sum(0)
            total[block[::-1]] = total[block].T
            if a + lag < lags:
                first[block] = moments[lag][lags - 1 - a - lag]
                first[block[::-1]] = first[block].T
        self.lagged_moments = total[r:, r:]
        # The stationary start depends on both, through a Lyapunov equation. Its adjoint is another one.
        precision, start, transition = (
            posterior.shock_precision,
            posterior.first_precision,
            companion_of(posterior.values.ar),
        )
        adjoint = scipy.linalg.solve_discrete_lyapunov(transition.T, (start @ first @ start - start) / 2)
        pulled = precision @ posterior.filter
        cov = (pulled @ total @ pulled.T - (rows - lags) * precision) / 2 + adjoint[:r, :r]
        return pulled @ total[:, r:] + 2 * adjoint[:r] @ transition @ posterior.first_cov, (cov + cov.T) / 2

    def _error_covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """(rows, k): the variance of each error, and its covariance with the one that it depends on."""
        posterior, pattern, rows = self._posterior, self._posterior.pattern, len(self._posterior.factors)
        found = posterior.factor_cov(0).reshape(rows, -1) @ posterior.products.T, np.zeros(pattern.seen.shape)
        for lag, cells in pattern.bridges.items():
            found[1][lag:] += cells * (posterior.factor_cov(lag).reshape(rows - lag, -1) @ posterior.products.T)
        for (a, b, lag), cov in posterior.covariances.items():
            if "month" in (a, b):
                inner = np.einsum("tqab,tqb->tqa", cov, posterior.side(b)[: rows - lag])
                term = np.einsum("tqa,tqa->tq", inner, posterior.side(a)[lag:])
                found[lag][lag:, pattern.latent] += term * (2 if a != b and not lag else 1)
        return found

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        posterior, pattern, terms = self._posterior, self._posterior.pattern, self._posterior.terms
        (own, across), new = self._error_covariances(), terms.innovations(posterior.errors)
        before, before_variance = posterior.errors.take(pattern.earlier), own.take(pattern.earlier)
        left = across - terms.slope * before_variance  # The covariance of an innovation with the error before it.
        excess = (terms.precision * (new * new + own - terms.slope * (across + left)) - pattern.counted) / 2
        if not pattern.form.serial:
            self.error_ar_information = np.ones(len(terms.var))
            return 0 * terms.var, excess.sum(0) / terms.var
        slopes, logs = terms.derivatives()
        pull = terms.precision * slopes
        self.error_ar_information = (pull * slopes * (before * before + before_variance) + logs * logs / 2).sum(0) + 1
        return (pull * (new * before + left) + excess * logs).sum(0), excess.sum(0) / terms.var
