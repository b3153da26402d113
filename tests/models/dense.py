"""Likelihoods written straight from a model's definition, with no states."""

import numpy as np
from scipy.linalg import null_space, toeplitz
from scipy.signal import lfilter


def diffuse_loglik(y, cov, flat=None):
    """Of ``y ~ N(flat @ delta, cov)`` under a flat prior on delta, at the entries of y that are not NaN."""
    seen = ~np.isnan(y)
    flat = np.zeros((seen.sum(), 0)) if flat is None else flat[seen]
    contrasts = null_space(flat.T).T if flat.size else np.eye(seen.sum())
    errors, cov = contrasts @ y[seen], contrasts @ cov[seen][:, seen] @ contrasts.T
    determinants = np.linalg.slogdet(2 * np.pi * cov)[1] + np.linalg.slogdet(flat.T @ flat)[1]
    return -0.5 * (determinants + errors @ np.linalg.solve(cov, errors))


def arma_cov(ar_polynomial, ma_polynomial, variance, n):
    """From the moving-average weights, taken far enough for roots up to 0.99."""
    weights = lfilter(ma_polynomial, ar_polynomial, np.eye(1, 6000)[0])
    return variance * toeplitz([weights[k:] @ weights[: len(weights) - k] for k in range(n)])


def summed(n, times=1, damping=1.0):
    """The matrix that takes disturbances to the path of a state that they move one step later."""
    return np.linalg.matrix_power(np.tril(toeplitz(np.r_[0, damping ** np.arange(n - 1)])), times)


def with_gaps(y, *rows):
    return np.where(np.isin(np.arange(len(y)), rows), np.nan, y)
