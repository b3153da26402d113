"""Rank-normalised R-hat and effective sample size (Vehtari et al. 2021), which suit counts and heavy tails."""

import numpy as np
from numpy.typing import NDArray
from numpyro import diagnostics
from scipy import special, stats

FEWEST_DRAWS = 8


def _normal_scores(draws: NDArray) -> NDArray:
    return special.ndtri((stats.rankdata(draws).reshape(draws.shape) - 0.375) / (draws.size + 0.25))


def mixing(draws: NDArray) -> tuple[float, float]:
    """R-hat and the bulk effective size of (chains, draws) values. Draws that are all equal agree: 1, and all."""
    if draws.shape[1] < FEWEST_DRAWS:
        raise ValueError(f"R-hat needs at least {FEWEST_DRAWS} draws in each chain, but there are {draws.shape[1]}")
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]).astype(float)
    if not np.ptp(halves):
        return 1.0, float(draws.size)
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = max(float(diagnostics.gelman_rubin(scores)) for scores in (bulk, tails) if np.ptp(scores))
        size = float(diagnostics.effective_sample_size(bulk))
    return r_hat, min(size, draws.size) if size > 0 else float(draws.size)
