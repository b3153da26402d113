"""What ties together the phases of a long cycle, such as the hours of a day, when each is its own series."""

import numpy as np
import scipy


class Echo:
    """The best linear prediction of standardised errors from the last one, the last few and the last cycle's.

    Args:
        residuals: the errors in the order of time, with NaN where there is none.
        phases: the rows in a cycle.
    """

    def __init__(self, residuals: np.ndarray, phases: int) -> None:
        self._residuals, self._phases = np.nan_to_num(residuals), phases
        padded = np.r_[self._residuals, np.zeros(2 * phases - 1)]
        products = np.correlate(padded, self._residuals)
        self._autocorrelations = np.r_[1, products[1:] / max(products[0], 1e-300)]
        lags = np.arange(phases)
        averages = np.array([(lags < span) / span for span in sorted({1, 2, phases // 6, phases})])
        shared = self._autocorrelations[1 + lags[:, None] + lags] @ averages.T
        solved = shared @ np.linalg.pinv(averages @ self.correlations() @ averages.T, hermitian=True)
        self._weights = solved @ averages  # (ahead, lags)
        self._shares = np.clip(1 - (solved * shared).sum(1), 1e-4, 1)

    def correlations(self) -> np.ndarray:
        """(phases, phases): those of the errors within a cycle."""
        return scipy.linalg.toeplitz(self._autocorrelations[: self._phases])

    def ahead(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each error of the next cycle."""
        return self._weights @ self._residuals[: -self._phases - 1 : -1], self._shares

    def one_step(self) -> tuple[np.ndarray, float]:
        """The mean of each past error given those before it, and its variance."""
        return np.convolve(self._residuals, np.r_[0, self._weights[0]])[: len(self._residuals)], self._shares[0]
