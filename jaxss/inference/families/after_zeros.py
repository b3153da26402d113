"""Forecasts of counts after a run of zeros, or of full successes.

Such values bound the signal on one side only. Its distribution then has a long tail on the other, and no normal one
gives the right chance of a high count. So a particle filter crosses the run, from the last row at which the signal was
well known.
"""

import dataclasses
import functools

import numpy as np
import scipy

from jaxss.inference.dense import DenseSystem, StateMoments, root_of
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.predictive import FamilyPredictive, probability_of
from jaxss.inference.predictive import GaussianMixture

WIDE = 2.0
"""The variance of a signal above which its distribution is no longer taken to be normal."""

_PARTICLES, _LONGEST_RUN = 50_000, 200
_MOST_NUMBERS = 5_000_000  # In all the particles together.
_STRATA, _LATTICE_STEP = 1597, 987  # Fibonacci numbers, whose lattice covers a square most evenly.


def last_states(dense: DenseSystem, dist: Distribution, y: np.ndarray, filtered: StateMoments) -> np.ndarray | None:
    """(m, particles): draws of the state at the last row, or None if the `filtered` states give no start for them."""
    rows = np.arange(max(len(y) - 1 - _LONGEST_RUN, 0), len(y))
    rows = rows[filtered.determined[rows].all(1)]
    if len(rows) < 2:
        return None
    variances = filtered[rows].combined(dense.at("design", rows))[1][:, 0]
    first = rows[max(np.flatnonzero(variances[:-1] < WIDE / 2), default=0)]
    rng, count = np.random.default_rng(0), min(_PARTICLES, _MOST_NUMBERS // filtered.mean.shape[1])

    def noise(root: np.ndarray) -> np.ndarray:
        return root @ rng.standard_normal((root.shape[-1], count))

    states = filtered.mean[first][:, None] + noise(root_of(filtered.cov[first]))
    for row in range(first + 1, len(y)):
        shocks = noise(dense.at("selection", row - 1) @ root_of(dense.at("state_cov", row - 1)))
        states = dense.at("transition", row - 1) @ states + dense.at("state_intercept", row - 1)[:, None] + shocks
        if not np.isnan(y[row]):
            signal = dense.at("design", row) @ states + dense.at("obs_intercept", row)[:, None]
            weights = probability_of(dist.rows(row), y[row], (signal + noise(root_of(dense.at("obs_cov", row))))[0])
            if weights.sum() ** 2 <= 100 * (weights**2).sum():  # Too few particles would survive.
                return None
            places = (rng.uniform() + np.arange(count)) / count * weights.sum()
            states = states[:, np.searchsorted(weights.cumsum(), places).clip(max=count - 1)]
    return states


def _centre(states: np.ndarray) -> StateMoments:
    """The mean of some draws of the state, as a state that is known exactly."""
    return StateMoments(states.mean(1), np.zeros((len(states), len(states))), np.ones(len(states), bool))


def _loadings_ahead(dense: DenseSystem, origin: int, steps: int) -> np.ndarray:
    """(steps, m): how the signal at each later row depends on the state at `origin`."""
    carried, found = np.eye(dense.at("transition", origin).shape[-1]), []
    for row in range(origin, origin + steps):
        carried = dense.at("transition", row) @ carried
        found.append(dense.at("design", row + 1)[0] @ carried)
    return np.array(found)


def signal_ahead(dense: DenseSystem, states: np.ndarray, origin: int, steps: int) -> GaussianMixture:
    """The later signals, as a mixture whose means are evenly spaced quantiles of what the `states` lead to."""
    centre = _centre(states)
    mean, variance, _ = dense.forecasts(centre[None], np.array([origin]), steps)
    deviations = states - centre.mean[:, None]
    picks = ((np.arange(_STRATA) + 0.5) / _STRATA * states.shape[1]).astype(int)
    shifts = np.array([np.sort(loading @ deviations)[picks] for loading in _loadings_ahead(dense, origin, steps)])
    means = mean + shifts.T[:, None, :, None]
    return GaussianMixture(means, np.broadcast_to(np.sqrt(variance), means.shape))


def paths(
    rng: np.random.Generator, dense: DenseSystem, states: np.ndarray, origin: int, steps: int, count: int
) -> np.ndarray:
    """(steps, 1, count) draws of the later signals, each from one of the `states`."""
    centre = _centre(states)
    deviations = states[:, rng.integers(states.shape[1], size=count)] - centre.mean[:, None]
    shifts = _loadings_ahead(dense, origin, steps) @ deviations
    return dense.paths(rng, centre, origin, steps, count) + shifts[:, None]


@dataclasses.dataclass(frozen=True)
class SkewedPredictive(FamilyPredictive):
    """The distribution of y, given a signal from `signal_ahead`."""

    @functools.cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        normal = scipy.special.ndtri((np.arange(_STRATA) * _LATTICE_STEP % _STRATA + 0.5) / _STRATA)
        signals = self.signal.means + normal[:, None, None, None] * self.signal.deviations
        return signals[None], np.full((1, _STRATA), 1 / _STRATA)
