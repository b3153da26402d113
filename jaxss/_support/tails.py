"""The few distribution functions that a summary needs. Importing SciPy's would add a tenth to a short script's time."""

import math
import statistics

import numpy as np
from numpy.typing import ArrayLike

_erfc = np.vectorize(math.erfc, otypes=[float])
_log_gamma = np.vectorize(math.lgamma, otypes=[float])
normal_quantile = statistics.NormalDist().inv_cdf


def normal_cdf(z: ArrayLike) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return _erfc(-np.asarray(z) / math.sqrt(2)) / 2


def chi_squared_tail(statistic: float, freedom: int) -> float:
    """The chance of a larger value (Abramowitz and Stegun 1964, 26.4.4 and 26.4.5)."""
    if not 0 < statistic < math.inf:
        return math.nan if math.isnan(statistic) else float(statistic <= 0)
    half, powers = statistic / 2, np.arange(freedom // 2) + freedom % 2 / 2
    terms = np.exp(powers * math.log(half) - half - _log_gamma(powers + 1))
    return min(float(terms.sum()) + freedom % 2 * math.erfc(math.sqrt(half)), 1.0)


def variance_ratio_chance(ratio: float, freedom: int) -> float:
    """The two-sided p-value of an F statistic with the same degrees of `freedom` above and below.

    It is twice the incomplete beta function at ``x = min(ratio, 1) / (1 + ratio)``, by the series of Abramowitz and
    Stegun (1964, 26.5.4), whose terms are positive and in the end fall by the factor x.
    """
    if not 0 < ratio < math.inf:
        return math.nan if math.isnan(ratio) else 0.0
    a, x, k = freedom / 2, min(ratio, 1) / (1 + ratio), np.arange(100 + 15 * math.isqrt(freedom))
    first = a * math.log(x * (1 - x)) + math.lgamma(2 * a) - math.lgamma(a) - math.lgamma(a + 1)
    return min(2 * math.exp(first) * (1 + float(np.cumprod(x * (2 * a + k) / (a + 1 + k)).sum())), 1.0)


def kolmogorov_tail(statistic: float) -> float:
    """The chance that a Brownian bridge strays further than `statistic` from zero. Below 0.15 it is 1 to rounding."""
    k = np.arange(1, 41)
    return 1.0 if statistic < 0.15 else min(float(2 * (-1.0) ** (k - 1) @ np.exp(-2 * (k * statistic) ** 2)), 1.0)
