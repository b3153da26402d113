"""The structural models that `Auto` averages: their seasons, and the prior on their variances.

On some scale, each says that a series is the sum of

    a level, which walks at random and is moved by a constant drift and by a damped slope;
    waves for each seasonal period, whose coefficients walk at random;
    an autoregression of order one, the effects of any regressors, and noise.

They differ in the ratios of their variances. The states are the level, the drift, the slope, the autoregression and the
waves' coefficients, in that order. The level starts diffuse, and the others from their priors.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

LEVEL, DRIFT, SLOPE, TRANSIENT, WAVES = range(5)
MOST_PERIODS = 3
_LONGEST_IN_STATE, _FEWEST_DAYS, _YEARS = 60, 14, (365, 366)
_MOST_HARMONICS, _LATER_HARMONICS = 26, 10
_LONGEST, _LONGEST_INTERLEAVED = 1500, 210  # Steps. More would add time, and little to a forecast.
_LATTICES = {509: 144, 251: 115, 127: 46}  # Korobov's rules: the number of points, and the multiplier.
_AFFORDABLE = 100_000_000

# Factors on the variances of the drift, the slope and the seasonal, and on all that wanders, which the models take in
# turn. The last four are for a series with no trend, with a fixed one, or whose trend and seasonal dwarf its noise.
_KINDS = np.array([(1, 1, 1, 1)] * 12 + [(0, 0, 1, 1), (0, 0, 3, 0.01), (100, 0, 30, 0.01), (1e4, 0.01, 1e4, 1)])


class Ratios(NamedTuple):
    """The models, along the last axis. Variances are relative to a common one, which is estimated.

    Attributes:
        start, shocks: (states, models), the variances of the first state and of each step's disturbances.
        noise, effects: the variances of the noise, and of the coefficient of a standardised regressor.
        damping, persistence: the autoregressive coefficients of the slope and of the autoregression.
    """

    start: np.ndarray
    shocks: np.ndarray
    noise: np.ndarray
    effects: np.ndarray
    damping: np.ndarray
    persistence: np.ndarray


@dataclasses.dataclass(frozen=True)
class Structure:
    """What the models of one series have in common.

    Attributes:
        phases: 1; or the rows in a day, or in another long cycle, if each row of it is taken as a series of its own.
            Those share their parameters, and a step is then a whole cycle.
        seasons: the period, in steps, and the number of harmonics of each seasonal.
        pace: about how many steps it takes for a trend to show. The priors are stated in that unit of time.
        models: how many there are.
    """

    phases: int
    seasons: tuple[tuple[float, int], ...]
    pace: float
    models: int

    def design(self, steps: int) -> np.ndarray:
        """(steps, states): the loadings of each value on the states."""
        columns = [np.broadcast_to([1.0, 0, 0, 1], (steps, WAVES))]
        for period, count in self.seasons:
            angles = 2 * np.pi / period * np.arange(steps)[:, None] * np.arange(1, count + 1)
            columns += [np.cos(angles), np.sin(angles[:, : count - (2 * count == period)])]
        return np.hstack(columns)

    @property
    def ratios(self) -> Ratios:
        return _ratios(self)


def _is_interleaved(periods: Sequence[float], rows: int) -> bool:
    """Whether the first period is long and whole, and either repeats often or is too long to be a few waves."""
    first = periods[0]
    if first != int(first) or first < 24 or first in _YEARS or rows < 2 * first:
        return False
    nested = len(periods) > 1 and periods[1] % first == 0
    return first > _LONGEST_IN_STATE or nested or rows >= _FEWEST_DAYS * first


def structure_for(periods: Sequence[float], rows: int) -> tuple[Structure, int]:
    """That of a series of so many `rows` with seasons of these rising `periods`, and how many of its steps to use.

    A season that the series is too short for is left out.
    """
    phases = int(periods[0]) if periods and _is_interleaved(periods, rows) else 1
    if phases > _LONGEST_IN_STATE and phases % 7 == 0 and len(periods) == 1:  # A week, whose days have much in common.
        phases //= 7
    most = max(_LONGEST if phases == 1 else _LONGEST_INTERLEAVED, int(3 * max(periods, default=0) / phases))
    steps, seasons = min(rows // phases, most), list[tuple[float, int]]()
    for period in (period / phases for period in periods if period >= 2 * phases):
        if steps > period * (1.5 if seasons else 1):
            harmonics = min(_LATER_HARMONICS, math.ceil(period / seasons[-1][0]) - 1) if seasons else _MOST_HARMONICS
            seasons.append((period, min(int(period // 2), harmonics)))
    pace = max(min(seasons[0][0], 52) if seasons else 1, 2 ** (steps // 160).bit_length())
    states = WAVES + 2 * sum(count for _, count in seasons)
    work = steps * states * (states + 6 * phases)
    models = next((count for count in _LATTICES if count * work <= _AFFORDABLE), min(_LATTICES))
    return Structure(phases, tuple(seasons), pace, models), steps


@functools.lru_cache(maxsize=32)
def _ratios(structure: Structure) -> Ratios:
    """Evenly spread points of the prior, in which each ratio is lognormal.

    The medians and spreads were chosen by forecasting the last points of the training parts of the M1, M3 and Tourism
    competitions.
    """
    count, pace = structure.models, structure.pace
    generator = [pow(_LATTICES[count], power, count) for power in range(10 + 2 * MOST_PERIODS)]
    shifts = np.sqrt(np.arange(2, 2 + len(generator)) + 0.1)  # So that no point lies in a corner.
    uniforms = (
        (np.outer(generator, np.arange(count)) + (shifts % 1 * count).astype(int)[:, None]) % count + 0.5
    ) / count
    normals = iter(scipy.special.ndtri(uniforms[1:]))

    def lognormal(median: float, spread: float) -> np.ndarray:
        return median * np.exp(spread * next(normals))

    drift, slope, sharpness, wandering = _KINDS[np.arange(count) % len(_KINDS)].T
    level, transient = wandering * lognormal(0.5 / pace**0.5, 2), wandering * lognormal(1, 2)
    noise = lognormal(0.2 * pace**0.5, 2)
    level, transient, noise = np.array([level, transient, noise]) / (level + transient + noise)
    persistence = np.exp(-1 / lognormal(1.5 * pace**0.5, 0.9))
    stationary = transient / (1 - persistence**2)
    # The trend is measured against what the other parts make of the mean change over `pace` steps.
    change = (pace * level + 2 * stationary * (1 - persistence**pace) + 2 * noise) / pace**2
    drift, slope = drift * change * lognormal(0.08, 2), slope * change * lognormal(0.03, 2.2)
    damping = np.exp(-1 / lognormal(5 * pace**0.7, 0.9))
    start, shocks = [0 * level, drift, slope, stationary], [level, 0 * level, slope * (1 - damping**2), transient]
    effects = lognormal(100, 3)
    for period, harmonics in structure.seasons:
        size, orders = lognormal(1, 2.7), np.arange(1, harmonics + 1)[:, None]
        movement = wandering * np.minimum(size, 1) * lognormal(0.03, 1.7) / period
        shares = orders ** (-2 * uniforms[0]) * np.where(2 * orders == period, 0.5, 1)
        shares = np.vstack([shares, shares[: harmonics - (2 * harmonics == period)]]) / shares.sum(0)
        start, shocks = [*start, *(sharpness * size * shares)], [*shocks, *(movement * shares)]
    return Ratios(np.array(start), np.array(shocks), noise, effects, damping, persistence)
