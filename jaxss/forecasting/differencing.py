"""Tests of how often a series must be differenced. They work on concrete NumPy arrays, with NaN in the gaps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxss._support.notices import warn

KPSS_CRITICAL = 0.463
"""The 5% point of the test of level stationarity (Kwiatkowski, Phillips, Schmidt and Shin 1992)."""

STRONG_SEASON = 0.64
"""The strength above which Hyndman and Athanasopoulos (2021) take a seasonal difference."""

_NEIGHBOURING_CYCLES = 6


def _is_constant(values: NDArray, size: float) -> bool:
    return not len(values) or np.ptp(values) <= 1e-12 * size


def kpss(y: NDArray, lags: int | None = None) -> float:
    """The statistic against stationarity around a level. Gaps are closed up; `lags` is by default 3 sqrt(n) / 13."""
    errors = y[~np.isnan(y)] - np.nanmean(y)
    n = len(errors)
    lags = int(3 * np.sqrt(n) / 13) if lags is None else lags
    weighted = sum(2 * (1 - k / (lags + 1)) * (errors[k:] @ errors[:-k]) for k in range(1, lags + 1))
    return float((np.cumsum(errors) ** 2).sum() / (n * (errors @ errors + weighted)))


def seasonal_strength(y: NDArray, period: int) -> float:
    """The share of the detrended series' variance that a slowly changing seasonal pattern explains, from 0 to 1.

    The trend is a centred moving average over one period, and the pattern a weighted mean over neighbouring cycles.
    The remainder is corrected for what that mean absorbs, so noise scores near 0 even when the series is short.
    """
    seen, steps = ~np.isnan(y), np.arange(len(y))
    if seen.sum() <= 2 * period:
        return 0.0
    weights = np.ones(period) if period % 2 else np.convolve(np.ones(period), [0.5, 0.5])
    trend = np.convolve(np.interp(steps, steps[seen], y[seen]), weights / period, "same")
    inside = (steps >= steps[seen][0] + period // 2) & (steps <= steps[seen][-1] - period // 2)
    detrended = np.where(inside, y - trend, np.nan)
    if _is_constant(detrended[seen & inside], np.nanmax(np.abs(y))):
        return 0.0
    squares = freedom = 0.0
    for season in range(period):
        cycles = np.flatnonzero(~np.isnan(detrended[season::period]))
        near = np.maximum(1 - (np.abs(cycles[:, None] - cycles) / _NEIGHBOURING_CYCLES) ** 3, 0) ** 3
        remainder = np.eye(len(cycles)) - near / near.sum(1, keepdims=True)
        squares += ((remainder @ detrended[season::period][cycles]) ** 2).sum()
        freedom += (remainder**2).sum()
    return max(0.0, 1 - squares / freedom / float(np.nanvar(detrended))) if freedom else 0.0


def seasonal_differences(y: NDArray, period: int, most: int) -> int:
    """How many differences at lag `period`, up to `most`, leave no strong seasonal pattern."""
    count = 0
    while count < most and seasonal_strength(y, period) > STRONG_SEASON:
        y, count = y[period:] - y[:-period], count + 1
    return count


def tell_apart(x: NDArray | None, y: NDArray, lags: Sequence[int], constant: bool = False) -> bool:
    """Whether the columns of `x`, and a `constant`, are still independent after differences at each of `lags`."""
    if x is None:
        return True
    seen, sizes = ~np.isnan(y), np.ptp(x[~np.isnan(y)], axis=0)
    # Differences across a gap still tell the effects apart, so the test is on what differencing removes from the rows.
    removed = np.zeros((len(y), 0))
    for lag in (*[1] * constant, *lags):
        summed = np.zeros_like(removed)
        for season in range(lag):
            summed[season::lag] = removed[season::lag].cumsum(0)
        removed = np.column_stack([summed, np.arange(len(y))[:, None] % lag == np.arange(lag)])
    basis = removed[seen] / np.maximum(np.linalg.norm(removed[seen], axis=0), 1)
    centred = (x[seen] - x[seen][0] * bool(basis.size)) / np.where(sizes > 0, sizes, 1)
    rest = centred - basis @ np.linalg.lstsq(basis, centred)[0]
    return bool(np.linalg.svd(rest, compute_uv=False)[-1] > 1e-8)


def sparing(x: NDArray | None, y: NDArray, lags: Sequence[int], lag: int, count: int) -> int:
    """The most of `count` further differences at `lag` that leave the regressors `x` their effects."""
    kept = next((k for k in range(count, 0, -1) if tell_apart(x, y, (*lags, *(lag,) * k))), 0)
    if kept < count:
        warn(
            f"The tests ask for {count} difference(s) at lag {lag}, but that would remove a regressor such as a "
            f"seasonal dummy or a trend, so the model has {kept}. It may forecast better without that regressor."
        )
    return kept


def differences(y: NDArray, most: int) -> int:
    """How many first differences, up to `most`, it takes for the KPSS test to accept stationarity."""
    size = np.abs(y[~np.isnan(y)]).max(initial=0)
    for count in range(most):
        if _is_constant(y[~np.isnan(y)], size) or kpss(y) <= KPSS_CRITICAL:
            return count
        y = np.diff(y)
    return most
