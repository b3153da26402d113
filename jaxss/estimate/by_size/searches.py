"""Many local searches side by side, by the rules of `lbfgs.py`, in a loop that Python runs.

Each round evaluates every search's next point, and one compiled program then advances them all. That program knows only
a class of the number of coordinates.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.kernel import one_kernel
from jaxss._compile.programs import CachedProgram
from jaxss._compile.sweeps import repeat, row_at, with_row
from jaxss.estimate.by_size.evaluators import Evaluator
from jaxss.estimate.lbfgs import MEMORY, LBFGSState, advance
from jaxss.estimate.line_search import Point, select_tree
from jaxss.estimate.optimise import Minimum, unit_of
from jaxss.linear.arma_lanes import LANES

_FEWEST_COORDINATES = 16


def _advance_all(states: Array, news: Array, settings: Array, full_memory: bool) -> tuple[Array, Array]:
    """Advance the searches that have these flat `states`, one for each lane.

    A row of `news` holds a search's lane, whether it is new, the loss, the point and the gradient. `settings` holds how
    many rows count, the weight, the limit, and the roots. A row of the result holds whether the search is unfinished,
    its status, its steps, its best loss, its best point and its next one.
    """
    (count, weight, limit), roots, size = settings[:3], settings[3:] != 0, len(settings) - 3
    first = LBFGSState.starting(jnp.zeros(size), full_memory)
    leaves, tree = jax.tree.flatten(first)
    edges = np.cumsum([leaf.size for leaf in leaves])

    def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (states, reports), row = carry, row_at(news, i)
        lane, new = row[0].astype(np.int32), Point(row[3 : 3 + size], row[2], row[3 + size :])
        parts = jnp.split(row_at(states, lane), edges)
        state = jax.tree.unflatten(
            tree, (part.reshape(leaf.shape).astype(leaf.dtype) for part, leaf in zip(parts, leaves, strict=False))
        )
        state = advance(select_tree(row[1] != 0, first, state), new, roots, weight, limit)
        report = state.unfinished, state.status, state.iterations, state.best.value, state.best.x, state.trial
        return with_row(states, lane, _flat([state, parts[-1]])), with_row(reports, i, _flat(report))

    return one_kernel(lambda: repeat(count.astype(np.int32), step, (states, jnp.zeros((len(news), 4 + 2 * size)))))


def _flat(tree: Any) -> Array:
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])


def _arguments(coordinates: int, full_memory: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Zeros for those of `_advance_all`. A state of BFGS is so large that there is then only one lane."""
    size, lanes = _FEWEST_COORDINATES, 1 if full_memory and coordinates > _FEWEST_COORDINATES else LANES
    while size < coordinates:
        size *= 4
    room = ((size if full_memory else 2 * MEMORY) + 8) * size + MEMORY + 16
    return np.zeros((lanes, room)), np.zeros((lanes, 3 + 2 * size)), np.zeros(3 + size)


def optimiser(coordinates: int, full_memory: bool = False) -> CachedProgram:
    """The program that advances searches in so many coordinates."""
    return CachedProgram(_advance_all, *_arguments(coordinates, full_memory), effort="light", full_memory=full_memory)


def local_searches(
    evaluator: Evaluator,
    starts: np.ndarray,
    roots: np.ndarray,
    weight: float,
    limit: int,
    *,
    full_memory: bool = False,
) -> tuple[Minimum, int]:
    """`local_search` from each row of `starts`, and how many evaluations that took, with those side by side as one."""
    (count, own), unit = starts.shape, unit_of(starts, roots)
    program, (states, news, settings) = optimiser(own, full_memory), _arguments(own, full_memory)
    trials, size = starts / unit, len(settings) - 3
    settings[1:3], settings[3 : 3 + own] = (weight, limit), roots
    found, lanes = np.zeros((count, 4 + size)), np.arange(min(count, len(states)))
    searches, fresh, begun, calls = lanes.copy(), np.ones(len(lanes), bool), len(lanes), 0
    while active := len(lanes):
        values, gradients = evaluator.at(trials[searches] * unit[searches])
        calls, settings[0] = calls - (-active // evaluator.lanes), active
        news[:active, 0], news[:active, 1], news[:active, 2] = lanes, fresh, -values
        news[:active, 3 : 3 + own], news[:active, 3 + size : 3 + size + own] = (
            trials[searches],
            -gradients * unit[searches],
        )
        states, reports = program.on_leaves(states, news, settings)
        reports = np.asarray(reports)[:active]
        trials[searches], fresh = reports[:, 4 + size : 4 + size + own], reports[:, 0] == 0
        if fresh.any():  # A search that has ended gives its lane to one that has not begun.
            found[searches[fresh]] = reports[fresh, : 4 + size]
            searches[fresh] = begun + np.arange(fresh.sum())
            begun, going = begun + fresh.sum(), searches < count
            lanes, searches, fresh = lanes[going], searches[going], fresh[going]
    points: Any = found[:, 4 : 4 + own] * unit, found[:, 3], np.zeros((count, 0))
    return Minimum(Point(*points), *found[:, 1:3].T.astype(np.int32)), calls
