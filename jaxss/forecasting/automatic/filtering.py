"""The Kalman filters of hundreds of models at once.

A filter's gains depend on which values are missing, and not on the values. So one set of them serves every scale,
every regressor, and every series of a panel that has the same seasons and no gaps.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxss._compile.sizes import length_class
from jaxss.forecasting.automatic.structure import DRIFT, LEVEL, SLOPE, TRANSIENT, Ratios, Structure


class Gains(NamedTuple):
    """The filters of all the models, for one pattern of gaps.

    Attributes:
        design: (steps, states).
        gains: (steps, states, models), how far each state moves with an error of prediction.
        variances: (steps, models), of those errors. Up to the first value, which only sets the level, they are
            infinite.
    """

    design: np.ndarray
    gains: np.ndarray
    variances: np.ndarray


def _advance(states: np.ndarray, ratios: Ratios) -> None:
    """Apply the transition in place, along the first axis."""
    states[LEVEL] += states[DRIFT] + states[SLOPE]
    states[SLOPE] *= ratios.damping
    states[TRANSIENT] *= ratios.persistence


def _gains(structure: Structure, steps: int, gaps: tuple[int, ...]) -> Gains:
    ratios, design, missing, started = structure.ratios, structure.design(steps), set(gaps), False
    size, diagonal = design.shape[1], np.arange(design.shape[1])
    cov, gains = np.zeros((size, size, structure.models)), np.zeros((steps, size, structure.models))
    cov[diagonal, diagonal], variances = ratios.start, np.full((steps, structure.models), np.inf)
    for step, loading in enumerate(design):
        shared = (loading @ cov.reshape(size, -1)).reshape(size, -1)
        variance, seen = loading @ shared + ratios.noise, step not in missing
        if started:
            variances[step] = variance
            if seen:
                gains[step] = shared / variance
                cov -= gains[step][:, None] * shared
        elif seen:  # The level, which was unknown, is now this value less all the rest.
            started, gains[step, LEVEL] = True, 1
            cov[LEVEL] -= shared
            cov[:, LEVEL] -= shared
            cov[LEVEL, LEVEL] += variance
        _advance(cov, ratios)
        _advance(cov.transpose(1, 0, 2), ratios)
        cov[diagonal, diagonal] += ratios.shocks
    return Gains(design, gains, variances)


_shared_gains, _own_gains = functools.lru_cache(maxsize=6)(_gains), functools.lru_cache(maxsize=2)(_gains)


def gains_for(structure: Structure, steps: int, gaps: tuple[int, ...]) -> Gains:
    """The gains for at least so many `steps`, of which those in `gaps` are missing."""
    return (_own_gains if gaps else _shared_gains)(structure, length_class(steps + 24 * bool(gaps)), gaps)


def predictions(structure: Structure, gaps: tuple[int, ...], table: np.ndarray, ahead: int) -> np.ndarray:
    """(steps + ahead, columns, models): each row of a (steps, columns) `table` given those before; then forecasts."""
    (design, gains, _), ratios = gains_for(structure, len(table) + ahead, gaps), structure.ratios
    states = np.zeros((design.shape[1], table.shape[1], structure.models))
    found, change = np.empty((len(table) + ahead, *states.shape[1:])), np.empty_like(states)
    flat, table = states.reshape(len(states), -1), np.nan_to_num(table)[..., None]
    for step, predicted in enumerate(found):
        np.dot(design[step], flat, out=predicted.reshape(-1))
        if step < len(table):
            states += np.multiply(gains[step][:, None], table[step] - predicted, out=change)
        _advance(states, ratios)
    return found


def responses(structure: Structure, gaps: tuple[int, ...], steps: int, ahead: int) -> Iterator[np.ndarray]:
    """For each value after the first `steps`: its (so far, models) loadings on the standardised errors since then."""
    design, gains, variances = gains_for(structure, steps + ahead, gaps)
    moved = np.zeros((design.shape[1], ahead, structure.models))
    for count, step in enumerate(range(steps, steps + ahead)):
        deviation = np.sqrt(variances[step])
        yield np.vstack([np.tensordot(design[step], moved[:, :count], 1), deviation])
        moved[:, count] = gains[step] * deviation
        _advance(moved[:, : count + 1], structure.ratios)


def _forecast_variances(structure: Structure, gaps: tuple[int, ...], steps: int, ahead: int) -> np.ndarray:
    """What the future errors add to the state is carried as a covariance, which is linear in the horizon."""
    design, gains, variances = gains_for(structure, steps + ahead, gaps)
    size, found = design.shape[1], np.empty((ahead, structure.models))
    cov = np.zeros((size, size, structure.models))
    for count, step in enumerate(range(steps, steps + ahead)):
        found[count] = design[step] @ (design[step] @ cov.reshape(size, -1)).reshape(size, -1) + variances[step]
        cov += gains[step][:, None] * (gains[step] * variances[step])
        _advance(cov, structure.ratios)
        _advance(cov.transpose(1, 0, 2), structure.ratios)
    return found


_shared_variances = functools.lru_cache(maxsize=256)(_forecast_variances)


def forecast_variances(structure: Structure, gaps: tuple[int, ...], steps: int, ahead: int) -> np.ndarray:
    """(ahead, models): the variances of the forecasts after so many `steps`."""
    return (_forecast_variances if gaps or ahead > 64 else _shared_variances)(structure, gaps, steps, ahead)
