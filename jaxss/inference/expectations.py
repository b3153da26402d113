"""Any cell of a linear Gaussian model's data given the others, and the weights that those have in it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.sizes import padded
from jaxss._support.precision import in_float64
from jaxss.inference.factors.engine import FactorEngine
from jaxss.inference.kalman import KalmanEngine
from jaxss.linear.calls import checked_call, prepared
from jaxss.linear.matrices import Matrices
from jaxss.linear.methods import choose


def _slopes(system: Matrices, y: Array) -> Array:
    """The derivatives of the log-likelihood in `y`, if the system had no means."""
    system = system.replace(state_intercept=None, obs_intercept=None, initial_mean=jnp.zeros_like(system.initial_mean))
    return jax.grad(lambda y: choose("auto", system).loglik(*prepared(system, y)))(y)


class _ByKalman:
    """What a `FactorEngine` gives by these names, for the system of any linear `engine`."""

    def __init__(self, engine: KalmanEngine) -> None:
        self._engine = engine

    def _like_data(self, y: np.ndarray) -> np.ndarray:
        return padded(y, len(self._engine.y)).reshape(self._engine.y.shape)

    def expected(self, y: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        engine, every = KalmanEngine(self._engine.system, self._like_data(y), self._engine.context), np.arange(len(y))
        design, offset = engine.dense.at("design", every), engine.dense.at("obs_intercept", every)
        design, offset = np.array(np.broadcast_to(design, (*y.shape, design.shape[-1]))), offset + np.zeros(y.shape)
        noise = np.zeros(y.shape)
        for row in np.unique(rows):  # The noise of the values that are seen may tell of that of the others.
            cov, seen = engine.dense.at("obs_cov", row), ~np.isnan(y[row])
            size = np.sqrt(np.where(np.diagonal(cov) > 0, np.diagonal(cov), 1))[seen]
            gain = cov[:, seen] / size @ np.linalg.pinv(cov[np.ix_(seen, seen)] / np.outer(size, size)) / size
            offset[row] += gain @ (y[row] - offset[row])[seen]
            design[row] -= gain @ design[row, seen]
            noise[row] = np.diagonal(cov - gain @ cov[seen])
        means, variances, doubtful = (part[rows, columns] for part in engine._combined("smoothed", design))
        doubtful |= engine.context.unknown[rows]
        given, variances = y[rows, columns], np.where(doubtful, np.inf, variances + noise[rows, columns])
        return np.where(np.isnan(given), means + offset[rows, columns], given), np.where(np.isnan(given), variances, 0)

    @in_float64
    def precision_times(self, deviations: np.ndarray) -> np.ndarray:
        found = self._engine.run(_slopes, *checked_call(self._engine.system, self._like_data(deviations)))
        return np.where(np.isnan(deviations), 0, -found[: len(deviations)].reshape(deviations.shape))


class Expectations:
    """The system of a linear `engine`, applied to any (rows, p) values in place of its data."""

    def __init__(self, engine: KalmanEngine) -> None:
        self._by: Any = engine if isinstance(engine, FactorEngine) else _ByKalman(engine)

    def of_cells(self, y: np.ndarray, rows: Any, columns: Any) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances of some cells given `y`. One that `y` leaves open has an infinite variance."""
        return self._by.expected(y, np.asarray(rows), np.asarray(columns))

    def weights(self, y: np.ndarray, row: int, column: int) -> np.ndarray:
        """(rows, p): the derivative of one cell's mean in each value of `y`. It depends only on which are seen.

        A cell's regression on the others is its row of their joint precision matrix, over its own entry there. That
        row is the gradient of the likelihood where the cell is 1 and the others are 0, so one reverse pass gives it.
        """
        unit = 0 * y
        unit[row, column] = 1
        if not np.isnan(y[row, column]):
            return np.nan_to_num(unit)
        precisions = self._by.precision_times(unit)
        if not (np.isfinite(precisions).all() and precisions[row, column] > 0):
            raise ValueError("the model determines some values exactly from others, so their weights are not unique")
        return np.where(np.isnan(y), 0, -precisions / precisions[row, column])
