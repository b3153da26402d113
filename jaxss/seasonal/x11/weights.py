"""The weights of X-11's moving averages, as tables to look up by a point's distance from the ends."""

from functools import cache

import numpy as np

SEASONAL_FILTERS = ("3x1", "3x3", "3x5", "3x9", "stable")
THREE_BY_THREE, THREE_BY_FIVE, THREE_BY_NINE, STABLE = 1, 2, 3, 4
SEASONAL_REACHES = np.array([1, 2, 3, 5, 0], np.int32)

# Row j serves the point j years from an end, and runs from the end observation inwards.
_SEASONAL_ENDS = {
    1: ([[61, 39]], 100),
    3: ([[11, 11, 5], [7, 10, 7, 3]], 27),
    5: ([[17, 17, 17, 9], [15, 15, 15, 11, 4], [9, 13, 13, 13, 8, 4]], 60),
    9: (
        [
            [246, 221, 197, 173, 112, 51],
            [208, 192, 176, 160, 144, 92, 28],
            [173, 163, 154, 143, 133, 123, 79, 32],
            [141, 137, 132, 128, 123, 117, 113, 75, 34],
            [84, 120, 118, 117, 116, 114, 113, 111, 73, 34],
        ],
        1000,
    ),
}


@cache
def seasonal_weights() -> np.ndarray:
    """A table for each seasonal filter, laid out as in ``trend_weights``. The stable filter's is zero."""
    reach = SEASONAL_REACHES.max()
    tables = np.zeros((len(SEASONAL_FILTERS), reach + 1, 2 * reach + 1))
    for rows, (k, (ends, divisor)) in zip(tables, _SEASONAL_ENDS.items(), strict=False):
        m = len(ends)
        for j, end in enumerate(ends):
            rows[j, : len(end)] = np.divide(end, divisor)
        rows[-1, reach - m : reach + m + 1] = np.convolve(np.ones(3), np.ones(k)) / (3 * k)
    return tables


def henderson(length: int) -> np.ndarray:
    """The symmetric weights that pass cubics and have the smallest squared third differences."""
    m = length // 2
    j = np.arange(-m, m + 1.0)
    n = m + 2
    shape = ((n - 1) ** 2 - j**2) * (n**2 - j**2) * ((n + 1) ** 2 - j**2) * (3 * n**2 - 16 - 11 * j**2)
    return shape / shape.sum()


def musgrave(symmetric: np.ndarray, available: int, noise_ratio: float) -> np.ndarray:
    """Musgrave's (1964) weights for the oldest ``available`` points of a symmetric filter.

    They minimise the expected revision for a straight line plus noise whose mean absolute change is
    ``noise_ratio`` times the line's.
    """
    offset = np.arange(len(symmetric)) - (available - 1) / 2
    lost = symmetric[available:]
    d = 4 / (np.pi * noise_ratio**2)
    tilt = d / (1 + d * available * (available**2 - 1) / 12) * (offset[available:] @ lost)
    return symmetric[:available] + lost.sum() / available + offset[:available] * tilt


def trend_weights(length: int, noise_ratio: float, reach: int) -> np.ndarray:
    """A Henderson filter at and near an end, padded to ``2 * reach + 1`` terms.

    Row j serves the point j steps from the end, and runs from the end observation inwards. The last row is
    the symmetric filter.
    """
    m = length // 2
    symmetric = henderson(length)
    # X-11 ends the 7-term filter, and only that, with the 5-term filter.
    rows = trend_weights(5, 0.001, reach) if length == 7 else np.zeros((reach + 1, 2 * reach + 1))
    for j in range(reach + 1):
        if j >= m:
            rows[j, j - m : j + m + 1] = symmetric
        elif length != 7:
            rows[j, : j + m + 1] = musgrave(symmetric, j + m + 1, noise_ratio)[::-1]
    return rows


# Indices into the candidates below. A monthly 13-term filter keeps the end weights' noise ratio from the
# filter chosen before it, hence its three forms.
SHORT, LONG, MIDDLE_AFTER_SHORT, MIDDLE_AFTER_LONG, MIDDLE = range(5)
_CANDIDATES: dict[int, tuple[tuple[int, float], ...]] = {
    12: ((9, 1.0), (23, 4.5), (13, 1.0), (13, 4.5), (13, 3.5)),
    4: ((5, 0.001), (7, 4.5), (5, 0.001), (5, 0.001), (5, 0.001)),
}


@cache
def trend_candidates(period: int, length: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and weights among which the automatic rule chooses; all alike if ``length`` is given."""
    candidates = _CANDIDATES[period]
    reach = max(2 * period - 1, length or 0) // 2
    if length is not None:
        candidates = ((length, _fixed_noise_ratio(period, length)),) * len(candidates)
    lengths = np.array([terms for terms, _ in candidates], np.int32)
    return lengths, np.stack([trend_weights(terms, ratio, reach) for terms, ratio in candidates])


def _fixed_noise_ratio(period: int, length: int) -> float:
    if period == 4:
        return 0.001 if length <= 5 else 4.5
    return 1.0 if length <= 9 else 3.5 if length <= 13 else 4.5
