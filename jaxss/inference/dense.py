"""A concrete linear system as NumPy arrays, and what follows from it and the moments of its states.

Forecasts and simulated paths are plain NumPy, so no horizon compiles anything.
"""

import dataclasses
from typing import Any

import numpy as np

from jaxss.linear.matrices import MATRICES, Matrices


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """The diagonal of each matrix."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def depends_on(loadings: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Whether each row of `loadings` involves one of the `chosen` states, at each step."""
    return times((loadings != 0).astype(np.float32), chosen.astype(np.float32)) > 0


def root_of(cov: np.ndarray) -> np.ndarray:
    """A square root of each covariance, which may be singular and of mixed units."""
    scale = np.sqrt(np.where(diagonals(cov) > 0, diagonals(cov), 1))[..., None]
    values, vectors = np.linalg.eigh(cov / scale / scale.mT)
    return scale * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


@dataclasses.dataclass(frozen=True)
class StateMoments:
    """The mean and covariance of the states at some rows, and which states the data determine there."""

    mean: np.ndarray
    cov: np.ndarray
    determined: np.ndarray

    def __getitem__(self, rows: Any) -> "StateMoments":
        return StateMoments(self.mean[rows], self.cov[rows], self.determined[rows])

    def ending_in(self, last: "StateMoments") -> "StateMoments":
        """The same rows, but for the last, which has the moments `last`."""
        pairs = zip(vars(self[:-1]).values(), vars(last[None]).values(), strict=True)
        return StateMoments(*map(np.concatenate, pairs))

    def combined(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means and variances of ``loadings @ state``, and whether a state that is not determined enters."""
        variances = ((loadings @ self.cov) * loadings).sum(-1)
        return times(loadings, self.mean), variances, depends_on(loadings, ~self.determined)


class DenseSystem:
    """The arrays of concrete `Matrices`."""

    def __init__(self, stored: Matrices) -> None:
        self._arrays = {name: np.asarray(getattr(stored, name).dense(stored.dtype)) for name in MATRICES}
        for name, size in ("state_intercept", stored.n_states), ("obs_intercept", stored.n_series):
            self._arrays[name] = np.zeros(size) if getattr(stored, name) is None else getattr(stored, name)
        self.initial_mean, self.initial_cov = stored.initial_mean, stored.initial_cov
        self.starts_diffuse: Any = np.asarray(stored.diffuse_loading()).any(1)

    def at(self, name: str, rows: Any) -> np.ndarray:
        """One array at a row or at several. A constant one has no time axis, and the last row stands for later ones."""
        array = self._arrays[name]
        return array[np.minimum(rows, len(array) - 1)] if self.varies(name) else array

    def varies(self, name: str) -> bool:
        """Whether one array varies over time."""
        return bool(self._arrays[name].ndim > 1 + (name in MATRICES))

    def forecasts(self, states: StateMoments, origins: np.ndarray, steps: int) -> tuple[np.ndarray, ...]:
        """The (origins, steps, p) means and variances of y, given the `states` at the rows `origins`.

        The third result says where a state that is not determined enters.
        """
        found = []
        for now in origins + np.arange(steps)[:, None]:
            transition, selection = self.at("transition", now), self.at("selection", now)
            states = StateMoments(
                times(transition, states.mean) + self.at("state_intercept", now),
                transition @ states.cov @ transition.mT + selection @ self.at("state_cov", now) @ selection.mT,
                ~depends_on(transition, ~states.determined),
            )
            mean, variance, doubtful = states.combined(self.at("design", now + 1))
            noise = diagonals(self.at("obs_cov", now + 1))
            found.append((mean + self.at("obs_intercept", now + 1), variance + noise, doubtful))
        return tuple(np.stack(part, 1) for part in zip(*found, strict=True))

    def paths(self, rng: np.random.Generator, states: StateMoments, origin: int, steps: int, count: int) -> np.ndarray:
        """(steps, p, count) draws of y after the row `origin`, given the `states` there."""

        def noise(root: np.ndarray) -> np.ndarray:
            return root @ rng.standard_normal((root.shape[-1], count))

        def each_step(matrix: np.ndarray) -> np.ndarray:
            return np.broadcast_to(matrix, (steps, *matrix.shape[-2:]))

        rows = origin + np.arange(steps)
        shocks = each_step(self.at("selection", rows) @ root_of(self.at("state_cov", rows)))
        errors = each_step(root_of(self.at("obs_cov", rows + 1)))
        state, found = states.mean[:, None] + noise(root_of(states.cov)), []
        for now, shock, error in zip(rows, shocks, errors, strict=True):
            state = self.at("transition", now) @ state + self.at("state_intercept", now)[:, None] + noise(shock)
            signal = self.at("design", now + 1) @ state + self.at("obs_intercept", now + 1)[:, None]
            found.append(signal + noise(error))
        return np.array(found)
