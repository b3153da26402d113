"""The programs that give a log-likelihood and its gradient from a tape, and how a model's arrays are laid out for each.

One takes every ARMA process, and one every system for a single series, up to some size. The last is compiled for the
pattern of one system, which still leaves out the names, the restrictions and the data.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.programs import CachedProgram
from jaxss._compile.sweeps import PaddedTape, Wiring
from jaxss._compile.tape import MOST_NODES, ONE, ZERO
from jaxss.estimate.by_size.entries import Taped, filled
from jaxss.inference.verbs import engine_for
from jaxss.linear import arma_lanes, indexed
from jaxss.linear.arma_lanes import BLOCK, LANES, Room
from jaxss.linear.indexed import IndexedSystem, Pattern

LANE_COORDINATES, COORDINATES = 64, 4096
_ARMA_ROOMS = Room(128, 1280, 2**14), Room(1024, 10_240, 2**17)
_STATES, _USUAL_STATES, _ROWS, _FREE_COLUMNS = (8, 16, 32, 64), 32, (320, 1280), 8
_LONG_WAIT = 0.4
_ENTRIES_FOR_A_STATE = 8


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A `program` and all its `arguments` but the last, which is the point.

    Attributes:
        lanes: whether it takes `LANES` points at once.
        seconds: roughly how long a call takes.
    """

    program: CachedProgram
    arguments: list[Any]
    lanes: bool
    seconds: float


def _through_tape(
    spaces: tuple[Array, ...],
    wired: tuple[PaddedTape, Array, Wiring, Wiring],
    extra: Any,
    point: Array,
    likelihood: Callable[..., Any],
    form: Any,
) -> tuple[Any, tuple[Array, Array]]:
    """The log-likelihood and its gradient at `point`. The last of the flat values is a term to add to it."""
    (tape, known, values_from, slopes_to), (table, totals, *kept) = wired, spaces
    known = jnp.broadcast_to(known.reshape(-1, *[1] * (point.ndim - 1)), (len(known), *point.shape[1:]))
    table, values = tape.forward(point, table, known, values_from)
    loglik, slopes, *kept = likelihood(values, *extra, *kept, form)
    totals, gradient = tape.backward(table, totals, slopes, slopes_to, len(point))
    valid = jnp.isfinite(loglik := loglik + values[-1])
    return (table, totals, *kept), (jnp.where(valid, loglik, -jnp.inf), jnp.where(valid, gradient, 0))


def _kernel(likelihood: Any, form: Any, wired: Any, extra: Any, seconds: float, kept: Any = None) -> Kernel:
    lanes = (LANES,) if kept else ()
    spaces = (MOST_NODES, 3, *lanes), (MOST_NODES, *lanes), *([kept] if kept else [])
    point, extra = np.zeros((LANE_COORDINATES if kept else COORDINATES, *lanes)), jax.device_put(extra)
    program = CachedProgram(
        _through_tape, wired, extra, point, effort="light", spaces=spaces, likelihood=likelihood, form=form
    )
    return Kernel(program, jax.tree.leaves((wired, extra)), bool(kept), seconds)


def _placed(array: np.ndarray, *shape: int) -> np.ndarray:
    """`array` in the first corner of a larger one."""
    found = np.zeros(shape, array.dtype)
    found[tuple(map(slice, array.shape))] = array
    return found


def arma_kernel(taped: Taped, rows: slice) -> Kernel | None:
    """For `process_entries`, of whose values these `rows` are seen; or None if the process is too large."""
    entries, offset = taped.results
    values, order = entries["w"][rows], BLOCK * math.ceil(len(entries["gain"]) / BLOCK)
    needs = order, len(values), order * len(values)
    if (room := next((room for room in _ARMA_ROOMS if np.less_equal(needs, room).all()), None)) is None:
        return None
    vectors = _placed(entries["gain"], room.order), _placed(entries["ar"], room.order), _placed(values, room.rows)
    flat = np.concatenate([[entries["scale"], entries["variance"]], *vectors])
    wired, sizes = taped.wired(np.append(flat, offset), flat), (np.int32(order), np.int32(len(values)))
    return _kernel(arma_lanes.loglik_and_gradient, room, wired, sizes, 1e-4 + 2e-7 * needs[2], room.kept)


def _indexed_shapes(states: int, rows: int) -> IndexedSystem:
    square, by_row = (states, states), (rows, states)
    return IndexedSystem((_ENTRIES_FOR_A_STATE * states,), square, (states,), square, by_row, by_row, (rows,), (rows,))


def _indexed_likelihood(values: Array, pattern: Pattern, form: tuple[int, int, int]) -> tuple[Array, Array]:
    shapes = vars(_indexed_shapes(*form[:2])).values()
    parts = jnp.split(values, np.cumsum([math.prod(shape) for shape in shapes]))
    loglik, slopes = indexed.loglik_and_gradient(IndexedSystem(*map(jnp.reshape, parts, shapes)), pattern, form[2])
    return loglik, jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(slopes)])


def _indexed_seconds(states: int, steps: int) -> float:
    return 1e-8 * states**2 * steps


def may_index(states: int, rows: int) -> bool:
    """Whether a system of this size may suit `indexed_kernel`."""
    return states <= _STATES[-1] and rows <= _ROWS[-1]


def indexed_kernel(taped: Taped, seen: np.ndarray, calls: int) -> Kernel | None:
    """For `linear_entries`, with y `seen` at these rows; or None if the system is too large.

    A small system gets a program of its own class only if it has so many `calls` that the usual one would be slow.
    """
    (entries, offset), steps = taped.results, len(seen) - int(seen[::-1].argmax())
    m = len(entries["transition"])
    design, drift = (
        np.broadcast_to(entries[name].reshape(-1, m), (len(seen), m))[:steps] for name in ("design", "state_intercept")
    )
    free = taped.moves(entries["transition"]).any(0) | taped.moves(design).any(0)
    order = np.argsort(~free, kind="stable")
    transition, noise, initial_cov = (
        entries[name][np.ix_(order, order)] for name in ("transition", "noise", "initial_cov")
    )
    listed, noisy = np.nonzero(transition), np.nonzero(taped.moves(noise))
    count = max(len(listed[0]), len(noisy[0]))
    sizes = (
        _STATES
        if calls * _indexed_seconds(_USUAL_STATES, steps) > _LONG_WAIT
        else _STATES[_STATES.index(_USUAL_STATES) :]
    )
    states = next((size for size in sizes if m <= size and count <= _ENTRIES_FOR_A_STATE * size), None)
    rows = next((size for size in _ROWS if steps <= size), None)
    if states is None or rows is None or taped.moves(entries["diffuse"]).any():
        return None
    obs_var, y = (np.broadcast_to(entries[name].reshape(-1), len(seen))[:steps] for name in ("obs_cov", "y"))
    arrays = (
        transition[listed],
        noise,
        entries["initial_mean"][order],
        initial_cov,
        design[:, order],
        drift[:, order],
        obs_var,
        y,
    )
    shapes = _indexed_shapes(states, rows)
    values = [_placed(array, *shape) for array, shape in zip(arrays, vars(shapes).values(), strict=True)]
    slopes = _placed(transition.T, states, states), _placed(noise[noisy], *shapes.transition), *values[2:]
    flat_values, flat_slopes = (np.concatenate([array.ravel() for array in part]) for part in (values, slopes))

    def indexes(found: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
        return *(_placed(index.astype(np.int32), *shapes.transition) for index in found), np.int32(len(found[0]))

    diffuse, room = (
        _placed(taped.known(entries["diffuse"])[order], states),
        _FREE_COLUMNS if free.sum() <= _FREE_COLUMNS else states,
    )
    counted = np.int32(free.sum()), *indexes(noisy), diffuse, _placed(seen[:steps], rows), np.int32(steps)
    pattern = Pattern(*indexes(listed), *counted)
    wired = taped.wired(np.append(flat_values, offset), flat_slopes)
    return _kernel(_indexed_likelihood, (states, rows, room), wired, (pattern,), _indexed_seconds(states, steps))


def _pattern_likelihood(values: Array, fixed: list[Any], y: Any, form: Any) -> tuple[Array, Array]:
    tree, shapes = form

    def loglik(values: Array) -> Array:
        return engine_for(tree.unflatten(filled(values, fixed, shapes)), y).loglik()

    return jax.value_and_grad(loglik)(values)


def pattern_kernel(taped: Taped, fixed: list[Any], y: Any, form: Any, seconds: float) -> Kernel:
    """For any system. `form` holds its structure, and the shapes of its arrays that are not among the `fixed` ones."""
    system, offset = taped.results
    arrays = [leaf for leaf, shape in zip(jax.tree.leaves(system), form[1], strict=True) if shape is not None]
    flat = np.concatenate([*map(np.ravel, arrays), [offset]])
    return _kernel(_pattern_likelihood, form, taped.wired(flat, flat), (fixed, y), seconds)


def usual_kernels() -> list[Kernel]:
    """Those of the smallest classes, for a process and a system of zeros."""
    number, vector, matrix = np.array(ONE), np.array([ZERO]), np.array([[ZERO]])
    process = {"scale": number, "variance": number, "gain": vector, "ar": vector, "w": vector}
    system = dict.fromkeys(["transition", "design", "obs_cov", "noise", "initial_cov", "y"], matrix)
    system |= dict.fromkeys(["initial_mean", "state_intercept", "diffuse"], vector)
    taped = [
        Taped(PaddedTape.empty(), (entries, number), np.zeros(0), np.zeros(2, bool)) for entries in (process, system)
    ]
    found = arma_kernel(taped[0], slice(None)), indexed_kernel(taped[1], np.ones(1, bool), 0)
    return [kernel for kernel in found if kernel]
