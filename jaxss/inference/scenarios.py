"""The future of a concrete linear system, given some of its values. It is plain NumPy, so nothing compiles.

Each future value is its mean plus a weighted sum of independent standard normal variables: those of the last state, and
of each step's disturbances and noise. The given values fix some combinations of these, and leave the others as they
were.
"""

import numpy as np

from jaxss._support.limits import check_numbers
from jaxss.inference.dense import DenseSystem, StateMoments, root_of, times

_ROUNDING = 1e-7  # Of the square root of a covariance.


class Scenario:
    """The rows after `origin`, for each of several draws of the system and the `states` there.

    Args:
        system, states: the latter with a first axis for the draws, even if there is only one.
        origin: the row that the states belong to.
        given: (steps, p), with NaN where nothing is given.
    """

    def __init__(self, system: DenseSystem, states: StateMoments, origin: int, given: np.ndarray) -> None:
        self._system, self._states, self._origin = system, states, np.array([origin])
        self._given, self._seen = given, ~np.isnan(given)
        self._mean, self._variance, self.doubtful = system.forecasts(states, self._origin, len(given))
        if not self._seen.any():
            self._fixed, self._values = np.zeros((len(self._mean), 0, 0)), np.zeros((len(self._mean), 0))
            return
        steps = np.flatnonzero(self._seen.any(1))[-1] + 1
        variables = self._variables(steps)
        check_numbers("the scenario", variables * max(variables, len(self._mean) * steps * given.shape[1]))
        weights = self._effects(np.eye(variables), steps)[:, self._seen[:steps]]
        gaps, sizes = given[self._seen] - self._mean[:, self._seen], np.linalg.norm(weights, axis=-1)
        sizes = np.maximum(sizes, 1e-10 * (np.abs(given[self._seen]) + np.abs(gaps)) + 1e-300)
        left, values, right = np.linalg.svd(weights / sizes[..., None], full_matrices=False)
        along = times(left.mT, gaps / sizes) * (usable := values > _ROUNDING)
        if (np.abs(gaps / sizes - times(left, along)) > 1e-4 + 10 * _ROUNDING * np.abs(along).max()).any():
            raise ValueError(
                "the scenario is impossible under the model, which determines one of its values from the others and "
                "the data. Give fewer values."
            )
        self._fixed, self._values = right.mT * usable[:, None], along / np.where(usable, values, 1)

    def _variables(self, steps: int) -> int:
        """How many standard normal variables the first `steps` rows depend on."""
        each = sum(self._system.at(name, self._origin).shape[-1] for name in ("state_cov", "obs_cov"))
        return self._states.mean.shape[-1] + steps * each

    def _effects(self, variables: np.ndarray, steps: int) -> np.ndarray:
        """(draws, steps, p, columns): what each column of `variables` adds to y. Those that it lacks are zero."""
        at, used, found = self._system.at, 0, []

        def next_of(cov: np.ndarray) -> np.ndarray:
            nonlocal used
            own, used = variables[..., used : used + cov.shape[-1], :], used + cov.shape[-1]
            return root_of(cov) @ own if own.shape[-2] else np.zeros((cov.shape[-1], variables.shape[-1]))

        state = next_of(self._states.cov)
        for now in self._origin + np.arange(steps)[:, None]:
            state = at("transition", now) @ state + at("selection", now) @ next_of(at("state_cov", now))
            found.append(at("design", now + 1) @ state + next_of(at("obs_cov", now + 1)))
        return np.stack(found, 1)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The (draws, steps, p) means and variances."""
        if not self._seen.any():
            return self._mean, self._variance
        check_numbers("the scenario", self._mean.size * self._fixed.shape[-1])
        effects = self._effects(self._fixed, len(self._given))
        mean, variance = self._mean + times(effects, self._values[:, None]), self._variance - (effects**2).sum(-1)
        return np.where(self._seen, self._given, mean), np.where(self._seen, 0, variance)

    def paths(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(draws, steps, p, count) paths."""
        variables = rng.standard_normal((len(self._mean), self._variables(len(self._given)), count))
        early = variables[:, : self._fixed.shape[1]]
        early += self._fixed @ (self._values[..., None] - self._fixed.mT @ early)
        drawn = self._mean[..., None] + self._effects(variables, len(self._given))
        return np.where(self._seen[..., None], self._given[..., None], drawn)
