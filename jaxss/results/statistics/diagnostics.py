"""Tests of standardised one-step prediction errors, which are independent and normal if the model is right."""

import numpy as np
import pandas as pd

from jaxss._support.tails import chi_squared_tail, kolmogorov_tail, normal_cdf, variance_ratio_chance

CUSUM_5_PERCENT = 0.9479
"""The level of the `cusum` statistic that rejects at 5%."""

PERIODOGRAM_5_PERCENT = 1.3581
"""The level of the `periodogram` statistic that rejects at 5%."""

FEWEST_RESIDUALS = 8


def autocorrelations(errors: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Those at 1 to `lags`, and the number of pairs behind each. A gap keeps its place in time."""
    seen = ~np.isnan(errors)
    centred = np.where(seen, errors - errors[seen].mean(), 0)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    pairs = np.array([np.count_nonzero(seen[lag:] & seen[:-lag]) for lag in range(1, lags + 1)])
    return products / (centred @ centred), pairs


def ljung_box(errors: np.ndarray, lags: int, fitted: int = 0) -> tuple[float, float, int]:
    """Ljung and Box's Q, its p-value and its degrees of freedom, after `fitted` parameters of the dynamics."""
    correlations, pairs = autocorrelations(errors, lags)
    n, used = np.count_nonzero(~np.isnan(errors)), pairs > 0
    statistic = n * (n + 2) * (correlations[used] ** 2 / pairs[used]).sum()
    freedom = max(int(used.sum()) - fitted, 1)
    return statistic, chi_squared_tail(statistic, freedom), freedom


def durbin_watson(errors: np.ndarray) -> tuple[float, float]:
    """The statistic and its two-sided p-value by the normal approximation. Gaps are made up for by the other pairs."""
    kept, products = errors[~np.isnan(errors)], errors[1:] * errors[:-1]
    products = kept[1:] * kept[:-1] if np.isnan(products).all() else products[~np.isnan(products)]
    statistic = 2 - (kept[0] ** 2 + kept[-1] ** 2 + 2 * (len(kept) - 1) * products.mean()) / (kept @ kept)
    return statistic, 2 * normal_cdf(-abs(statistic - 2) * np.sqrt(len(products)) / 2)


def cusum(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The running sum of errors without gaps, and the line that it crosses at statistic 1 (Brown et al. 1975)."""
    n = len(errors)
    return np.cumsum(errors) / errors.std(ddof=1), np.sqrt(n) * (1 + 2 * np.arange(1, n + 1) / n)


def cumulative_periodogram(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of errors without gaps, in cycles a step, and the share of the periodogram up to each.

    For white noise, all but the last share are distributed as sorted uniform draws (Bartlett 1955). That needs an odd
    number of errors, so the first may be left out.
    """
    errors = errors[1 - len(errors) % 2 :]
    power = np.abs(np.fft.rfft(errors - errors.mean())[1:]) ** 2
    with np.errstate(invalid="ignore"):
        return np.fft.rfftfreq(len(errors))[1:], power.cumsum() / power.sum()


def periodogram_limits(frequencies: int, statistic: float) -> tuple[np.ndarray, np.ndarray]:
    """The lines below and above all but the last share, of which one is crossed if the statistic exceeds this one."""
    count = frequencies - 1
    rank, reach = np.arange(1, frequencies), statistic / _stephens_factor(count)
    return rank / count - reach, (rank - 1) / count + reach


def _stephens_factor(count: int) -> float:
    """It gives Kolmogorov's distance of `count` draws nearly its limiting distribution (Stephens 1970)."""
    return count**0.5 + 0.12 + 0.11 / count**0.5


def periodogram_test(errors: np.ndarray) -> tuple[float, float, str]:
    """The cumulative periodogram's scaled distance from a straight line, its p-value and the highest peak's period."""
    frequencies, shares = cumulative_periodogram(errors)
    lower, upper = periodogram_limits(len(shares), 0)
    statistic = np.maximum(lower - shares[:-1], shares[:-1] - upper).max() * _stephens_factor(len(shares) - 1)
    peak = frequencies[np.diff(shares, prepend=0).argmax()]
    return statistic, kolmogorov_tail(statistic), f"highest at period {1 / peak:.1f}"


def default_lags(count: int, season: int | None, fitted: int) -> int:
    """Two seasons or ten lags, within a fifth of the sample, and enough to leave three degrees of freedom."""
    usual = 2 * season if season and 5 <= season <= 24 else 10
    return min(max(min(usual, count // 5), fitted + 3), count - 1)


def residual_tests(errors: np.ndarray, lags: int, fitted: int) -> pd.DataFrame:
    """One row for each test of one series of errors, which has NaN where there is none."""
    kept = errors[~np.isnan(errors)]
    n, scaled = len(kept), (kept - kept.mean()) / kept.std()
    skewness, kurtosis = (scaled**3).mean(), (scaled**4).mean()
    normality = n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    third = round(n / 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (kept[-third:] ** 2).sum() / (kept[:third] ** 2).sum()
    watson, watson_chance = durbin_watson(errors)
    path, line = cusum(kept)
    reach = np.abs(path / line).max()
    crossing = 2 * (normal_cdf(-3 * reach) + np.exp(-4 * reach**2) * normal_cdf(reach))
    q, q_chance, freedom = ljung_box(errors, lags, fitted)
    rows = {
        "ljung_box": (q, q_chance, f"{lags} lags, {freedom} degrees of freedom"),
        "normality": (normality, chi_squared_tail(normality, 2), f"skewness {skewness:.2f}, kurtosis {kurtosis:.2f}"),
        "heteroskedasticity": (ratio, variance_ratio_chance(ratio, third), f"last {third} against first {third}"),
        "durbin_watson": (watson, watson_chance, ""),
        "cusum": (reach, min(crossing, 1.0), ""),
        "periodogram": periodogram_test(kept),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value", "detail"]).rename_axis("test")
