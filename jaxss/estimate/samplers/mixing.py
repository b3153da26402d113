"""Whether Markov chains agree: the rank-normalised R-hat and effective sample size of Vehtari et al. (2021).

Ranks suit counts and heavy tails. Draws have the shape (chains, draws, ...), with at least four in each chain.
NumPyro and SciPy are imported on use, since a fit by maximum likelihood reads `R_HAT_LIMIT` and needs neither.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

R_HAT_LIMIT = 1.05
"""Chains are taken to agree if R-hat is below this."""


def _halves(draws: ArrayLike) -> NDArray:
    """Each half of a chain as a chain of its own, so that a drift shows as disagreement."""
    draws = np.asarray(draws, float)
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: NDArray) -> NDArray:
    from scipy import special, stats

    count = draws.shape[0] * draws.shape[1]
    ranks = stats.rankdata(draws.reshape(count, *draws.shape[2:]), axis=0).reshape(draws.shape)
    return special.ndtri((ranks - 0.375) / (count + 0.25))


def r_hat(draws: ArrayLike, *, if_constant: float) -> NDArray:
    """The larger of the R-hats of the centre and of the spread, or `if_constant` where all draws are equal."""
    from numpyro import diagnostics

    halves = _halves(draws)
    distances = np.abs(halves - np.median(halves, (0, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, spread = (diagnostics.gelman_rubin(_normal_scores(values)) for values in (halves, distances))
    spread = np.where(np.ptp(distances, (0, 1)) == 0, centre, spread)
    return np.where(np.ptp(halves, (0, 1)) == 0, if_constant, np.maximum(centre, spread))


def effective_size(draws: ArrayLike, *, if_constant: float) -> NDArray:
    """The bulk effective sample size, at most the number of draws, or `if_constant` where all draws are equal."""
    from numpyro import diagnostics

    halves, count = _halves(draws), np.prod(np.shape(draws)[:2])
    with np.errstate(divide="ignore", invalid="ignore"):
        size = diagnostics.effective_sample_size(_normal_scores(halves))
    # Draws that alternate about their mean can give a negative estimate.
    return np.where(np.ptp(halves, (0, 1)) == 0, if_constant, np.where(size < 0, count, np.minimum(size, count)))
