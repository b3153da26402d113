"""The covariance of maximum-likelihood estimates, for any model.

Derivatives are central differences in the model's free coordinates: of the exact gradient for the Hessian, and of
each step's log-likelihood for the outer product. That is accurate to about seven digits, and compiles several times
faster than automatic second derivatives. An estimate on the boundary is held there, and has no standard error.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxss._compile.reports import compiled, is_small
from jaxss.estimate.objective import objective_of
from jaxss.models.base import BaseModel
from jaxss.models.layout import layout_of
from jaxss.models.protocol import Params

KINDS = ("hessian", "opg", "sandwich")
BOUNDARY, UNIDENTIFIED, NO_MAXIMUM = "on the boundary", "not identified", "not at a maximum"

_STEP = 1e-4
_NEGLIGIBLE = 1e-4  # A loss of log-likelihood that cannot tell an estimate from its bound.
_FLAT = 1e-6  # The least eigenvalue of the information, scaled to a unit diagonal, that is not error.


@dataclasses.dataclass(frozen=True)
class EstimateCovariance:
    """The covariance of the entries of the free parameters. It is NaN for an entry whose note says why."""

    cov: np.ndarray
    notes: list[str]

    def of_entries(self, chosen: np.ndarray) -> "EstimateCovariance":
        """That of the entries for which `chosen` is true."""
        return EstimateCovariance(self.cov[np.ix_(chosen, chosen)], np.array(self.notes, object)[chosen].tolist())


def _probe(
    model: BaseModel, y: Any, x: Any, params: Params, shift: Array
) -> tuple[Array, Array, Array, Params, Params]:
    objective = objective_of(model, y, x)
    free = objective.free(params) + shift
    return free, *jax.value_and_grad(objective.loglik)(free), objective.params(free), objective.scales


class Curvature:
    """The log-likelihood near its maximum `params`. Use it in float64 mode."""

    def __init__(self, model: BaseModel, y: Any, x: Any, params: dict[str, np.ndarray]) -> None:
        self._kinds = model.parameters
        self._unoptimised = is_small(y, layout_of(model, x).states)
        self._arguments = jax.device_put((model.for_data(y), y, x, params))
        self._free, loglik, _, _, scales = self._at(np.zeros(sum(kind.size for kind in self._kinds.values())))
        count, offset = len(self._free), 0
        held, bound = [], []
        for name, kind in self._kinds.items():
            place = np.eye(count)[offset : offset + kind.size]
            bound.append(np.zeros(params[name].size, bool))
            for shift, directions, entries in kind.edges(place @ self._free, params[name].ravel(), scales[name]):
                if not shift.any() or self._at(shift @ place)[1] > loglik - _NEGLIGIBLE:
                    held.extend(directions @ place)
                    bound[-1][entries] = True
            offset += kind.size
        self._directions = _complement(np.reshape(held, (-1, count)))
        self._bound = np.concatenate(bound)
        self._differentiate()

    def _at(self, shift: np.ndarray) -> Any:
        return jax.tree.map(np.asarray, compiled(_probe, self._unoptimised)(*self._arguments, shift))

    def _entries(self, params: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([params[name].ravel() for name in self._kinds])

    def _differentiate(self) -> None:
        """Find the information and the entries' derivatives along each direction, and keep the points used."""
        roots = np.concatenate([kind.roots for kind in self._kinds.values()])
        sizes = np.where(roots, np.abs(self._free), np.maximum(np.abs(self._free), 1))
        self._points, rows, slopes = [], [], []
        for direction in self._directions:
            step = _STEP * sizes[np.argmax(np.abs(direction))]
            for _ in range(3):
                up, down = self._at(step * direction), self._at(-step * direction)
                row = (down[2] - up[2]) / (2 * step)
                deviations = step * np.sqrt(np.abs(row @ direction))
                if not deviations > 100 * _STEP:
                    break
                step *= 10 * _STEP / deviations
            step = (up[0] - down[0]) @ direction / 2
            self._points.append((up[3], down[3], step))
            rows.append(self._directions @ (down[2] - up[2]) / (2 * step))
            slopes.append((self._entries(up[3]) - self._entries(down[3])) / (2 * step))
        information = np.reshape(rows, (len(rows), len(rows)))
        self._information = (information + information.T) / 2
        self._slopes = np.reshape(slopes, (len(rows), len(self._bound))).T
        self._steps = np.array([step for _, _, step in self._points]) / _STEP
        self._bound |= ~self._slopes.any(1)

    @functools.cached_property
    def _inverse(self) -> tuple[np.ndarray, list[str]]:
        return self._inverted(self._information)

    def _inverted(self, information: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The inverse on the directions that the data inform, and a note for each entry that the others move."""
        notes = np.where(self._bound, BOUNDARY, "").astype(object)
        if not np.isfinite(information).all():
            return np.zeros_like(information), [note or NO_MAXIMUM for note in notes]
        # A direction whose curvature is rounding error must not be scaled up to look like information.
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diagonal(information)), 1e-4 / self._steps**2))
        values, vectors = np.linalg.eigh(information * scale * scale[:, None])
        slopes = self._slopes * scale
        moved = np.abs(slopes @ vectors) > 1e-2 * np.linalg.norm(slopes, axis=1, keepdims=True)
        for chosen, note in (values < -100 * _FLAT, NO_MAXIMUM), (values < _FLAT, UNIDENTIFIED):
            notes[moved[:, chosen].any(1) & (notes == "")] = note
        root = scale[:, None] * vectors[:, values >= _FLAT] / np.sqrt(values[values >= _FLAT])
        return root @ root.T, list(notes)

    def covariance(self, kind: str, step_loglik: Callable[[Any], np.ndarray]) -> EstimateCovariance:
        """The covariance of one of `KINDS`. `step_loglik` gives the terms of the log-likelihood at some parameters."""
        inverse, notes = self._inverse
        if kind != "hessian" and self._points:
            scores = np.array([(step_loglik(up) - step_loglik(down)) / (2 * step) for up, down, step in self._points])
            outer = scores @ scores.T
            inverse, notes = self._inverted(outer) if kind == "opg" else (inverse @ outer @ inverse, notes)
        slopes = np.where(np.array(notes, bool)[:, None], np.nan, self._slopes)
        cov = slopes @ inverse @ slopes.T
        cov[np.array(notes, bool)] = cov[:, np.array(notes, bool)] = np.nan
        return EstimateCovariance(cov, notes)


def _complement(held: np.ndarray) -> np.ndarray:
    """Orthonormal rows that are orthogonal to `held`. Coordinates that it leaves alone stay as they are."""
    touched, axes = held.any(0), np.eye(held.shape[1])
    if not touched.any():
        return axes
    mixed = np.linalg.svd(held[:, touched])[2][np.linalg.matrix_rank(held) :]
    return np.concatenate([axes[~touched], mixed @ axes[touched]])
