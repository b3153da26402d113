"""The covariance of maximum-likelihood estimates, for any model.

Derivatives are central differences in the model's free coordinates: of the exact gradient for the Hessian, and of
each step's log-likelihood for the outer product. That is accurate to about seven digits, and needs no program but
the one that the fit used. An estimate on the boundary is held there, and has no standard error.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxss._compile.interpreter import interpret
from jaxss._support.precision import on_host
from jaxss.estimate.by_size.evaluators import Evaluator, evaluator_of
from jaxss.estimate.objective import Objective, coordinates_of
from jaxss.models.base import BaseModel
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


def _params(objective: Objective, free: Array) -> Params:
    return objective.params(free)


class Curvature:
    """The log-likelihood near its maximum `params`. Use it in float64 mode."""

    def __init__(self, model: BaseModel, y: Any, x: Any, params: dict[str, np.ndarray]) -> None:
        self._kinds, (model, y, x) = model.parameters, on_host((model.for_data(y), y, x))
        scales, self._free = interpret(coordinates_of, model, y, x, params)
        self._objective = Objective(model, y, x, scales)
        evaluator = evaluator_of(self._objective, preconditioned=False, calls=4 * len(self._free))
        count, offset = len(self._free), 0
        edges, self._bound = [], np.zeros(sum(params[name].size for name in self._kinds), bool)
        first = 0
        for name, kind in self._kinds.items():
            place, own = np.eye(count)[offset : offset + kind.size], first + np.arange(params[name].size)
            for shift, directions, entries in kind.edges(place @ self._free, params[name].ravel(), scales[name]):
                edges.append((shift @ place, directions @ place, own[entries]))
            offset, first = offset + kind.size, first + params[name].size
        held: list[np.ndarray] = []
        loglik, *nearby = evaluator.at(self._free + np.array([np.zeros(count), *(edge[0] for edge in edges)]))[0]
        for (shift, directions, entries), there in zip(edges, nearby, strict=True):
            if not shift.any() or there > loglik - _NEGLIGIBLE:
                held.extend(directions)
                self._bound[entries] = True
        self._directions = _complement(np.reshape(held, (-1, count)))
        self._differentiate(evaluator)

    def _entries(self, params: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([params[name].ravel() for name in self._kinds])

    def _differences(self, evaluator: Evaluator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each direction: a point on either side, and the fall in the gradient between them."""
        directions, roots = self._directions, self._objective.roots
        sizes = np.where(roots, np.abs(self._free), np.maximum(np.abs(self._free), 1))
        steps, rough = _STEP * sizes[np.abs(directions).argmax(1)], np.ones(len(directions), bool)
        up, down, falls = np.zeros((3, *directions.shape))
        for _ in range(3):
            if not rough.any():
                break
            shifts = steps[rough, None] * directions[rough]
            up[rough], down[rough] = self._free + shifts, self._free - shifts
            falls[rough] = np.subtract(*np.split(evaluator.at(np.concatenate([down[rough], up[rough]]))[1], 2))
            deviations = np.sqrt(np.abs(steps * (falls * directions).sum(1) / 2))
            rough &= deviations > 100 * _STEP
            steps[rough] *= 10 * _STEP / deviations[rough]
        return up, down, falls

    def _differentiate(self, evaluator: Evaluator) -> None:
        """Find the information and the entries' derivatives along each direction, and keep the points used."""
        self._points, rows, slopes = [], [], []
        for direction, *ends, fall in zip(self._directions, *self._differences(evaluator), strict=True):
            step = (ends[0] - ends[1]) @ direction / 2
            up, down = (interpret(_params, self._objective, end) for end in ends)
            self._points.append((up, down, step))
            rows.append(self._directions @ fall / (2 * step))
            slopes.append((self._entries(up) - self._entries(down)) / (2 * step))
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
