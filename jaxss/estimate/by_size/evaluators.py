"""A model's log-likelihood and gradient at concrete points, by whichever program needs the least compiling."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxss._compile.interpreter import interpret, routine_of, signature
from jaxss._compile.programs import CachedProgram
from jaxss._compile.sizes import length_class, padded
from jaxss.estimate.by_size import kernels, sources
from jaxss.estimate.by_size.entries import Taped
from jaxss.estimate.by_size.kernels import Kernel
from jaxss.estimate.objective import Objective
from jaxss.inference.kalman import KalmanEngine
from jaxss.linear.arma_lanes import LANES
from jaxss.linear.observations import Observations
from jaxss.models.algorithm import Algorithm, choose_algorithm
from jaxss.models.layout import layout_of

_MAY_VARY = frozenset(["design", "obs_cov", "obs_intercept", "state_intercept"])
_NARROW = 1e-3
_COMPILING = 1.0
"""Roughly how many seconds it takes to compile the making of a system."""


@dataclasses.dataclass(frozen=True)
class Evaluator:
    """A function from (k, size) points to their (k,) log-likelihoods and (k, size) gradients. Use it in float64 mode.

    Attributes:
        programs: those that it calls.
        seconds: roughly how long it takes for one point.
        lanes: how many points take no longer than one.
    """

    at: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    programs: tuple[CachedProgram, ...]
    seconds: float
    lanes: int = 1


def _one_by_one(at_one: Callable[[np.ndarray], Any], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, gradients = zip(*map(at_one, points), strict=True)
    return np.array(values), np.array(gradients)


def of_kernel(kernel: Kernel) -> Evaluator:
    """The evaluator whose points are the coordinates of the kernel's tape."""

    def at_one(point: np.ndarray) -> tuple[Any, Any]:
        whole = np.zeros(kernels.COORDINATES)
        whole[: len(point)] = point
        value, gradient = map(np.asarray, kernel.program.on_leaves(*kernel.arguments, whole))
        return value, gradient[: len(point)]

    def in_lanes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, size = points.shape
        if count > LANES:
            first, rest = in_lanes(points[:LANES]), in_lanes(points[LANES:])
            return np.concatenate([first[0], rest[0]]), np.concatenate([first[1], rest[1]])
        whole = np.zeros((kernels.LANE_COORDINATES, LANES))
        whole[:size], whole[:size, :count] = points[:1].T, points.T
        values, gradients = map(np.asarray, kernel.program.on_leaves(*kernel.arguments, whole))
        return values[:count], gradients[:size, :count].T

    at = in_lanes if kernel.lanes else functools.partial(_one_by_one, at_one)
    return Evaluator(at, (kernel.program,), kernel.seconds, LANES if kernel.lanes else 1)


def _through(forward: Any, backward: Any, inner: Evaluator, none: np.ndarray, data: Any, point: np.ndarray) -> Any:
    """The chain rule, for two functions like `sources.pulled_back` and the `inner` evaluator of what they make."""
    (value,), (slopes,) = inner.at(np.asarray(forward(point, none, *data)[0])[None])
    return value, np.asarray(backward(point, slopes, *data)[1]) if np.isfinite(value) else 0 * point


class _NotSmooth(Exception):
    """A parameter enters an array of the system that does not hold real numbers."""


class _Ways:
    """The ways to evaluate an objective, of which each gives None if it cannot."""

    def __init__(self, objective: Objective, preconditioned: bool, calls: int) -> None:
        self.objective, self.size, self.data = objective, len(objective.roots), (objective, np.array(preconditioned))
        self.calls, self.layout, y = calls, layout_of(objective.model, objective.x), objective.y
        self.y = padded(y, length_class(len(y))) if self.layout.engine is KalmanEngine else y
        self.seen = None if isinstance(y, Observations) or y.size != len(y) else ~np.isnan(self.y).reshape(-1)
        self.seconds = 1e-4 + 1e-8 * jax.tree.leaves(y)[0].size * (self.layout.states**2 + 50)

    def by_differences(self) -> Evaluator | None:
        """For a model and data that differencing makes a complete ARMA process."""
        differencing = self.objective.model.differencing
        if self.seen is None or choose_algorithm(differencing, self.objective.y) is not Algorithm.DIFFERENCES:
            return None
        first = int(self.seen.argmax())
        taped = self.size <= kernels.LANE_COORDINATES and Taped.of(sources.process_at, self.size, *self.data)
        kernel = taped and kernels.arma_kernel(taped, slice(first + differencing.lost, first + self.seen.sum()))
        return of_kernel(kernel) if kernel else self.compiled_whole()

    @functools.cached_property
    def _split(self) -> tuple[list[Any], tuple[Any, tuple[Any, ...]]]:
        """The arrays of the system that no parameter enters; and its structure, with the shapes of the others."""
        arguments = np.ones(self.size), *self.data
        routine = routine_of(sources.system_at, *arguments)
        # A fixed parameter counts too, so that fixing one does not change the program.
        reached = routine.reached_from(1 + len(jax.tree.leaves(self.objective.model)))
        leaves, tree = jax.tree.flatten(interpret(sources.system_at, *arguments)[0])
        pairs = [(leaf, slot in reached) for leaf, slot in zip(leaves, routine.outputs[:-1], strict=True)]
        if any(varies and leaf.dtype != float for leaf, varies in pairs):
            raise _NotSmooth
        shapes = tuple(leaf.shape if varies else None for leaf, varies in pairs)
        return [leaf for leaf, varies in pairs if not varies], (tree, shapes)

    def _kernel(self, source: Callable[..., Any], size: int, *data: Any, **static: Any) -> Kernel | None:
        """The one that suits the system of `source`, if a tape can hold that."""
        layout, seen = self.layout, self.seen
        indexes = seen is not None and layout.engine is KalmanEngine and layout.varying <= _MAY_VARY
        if indexes and kernels.may_index(layout.states, len(seen)):  # type: ignore[arg-type]
            taped = Taped.of(sources.as_entries, size, self.y, *data, source=source, **static)
            if taped and (kernel := kernels.indexed_kernel(taped, seen, self.calls)):  # type: ignore[arg-type]
                return kernel
        taped = Taped.of(source, size, *data, **static)
        return kernels.pattern_kernel(taped, self._split[0], self.y, self._split[1], self.seconds) if taped else None

    def by_tape(self) -> Evaluator | None:
        """For a system that a tape can hold."""
        kernel = self._kernel(sources.system_at, self.size, *self.data)
        return of_kernel(kernel) if kernel else None

    def by_arrays(self) -> Evaluator | None:
        """For any other. The tape then begins at the system's arrays, which NumPy makes unless that would be slow."""
        fixed, form = self._split
        count = 1 + sum(math.prod(shape) for shape in form[1] if shape is not None)
        if count > kernels.COORDINATES or not (kernel := self._kernel(sources.system_from, count, fixed, form=form)):
            return None
        inner, point, none, shapes = of_kernel(kernel), np.zeros(self.size), np.zeros(count), form[1]
        routine = routine_of(sources.pulled_back, point, none, *self.data, shapes=shapes)
        if routine.seconds * self.calls < _COMPILING:
            forward, data = routine_of(sources.varying_at, point, *self.data, shapes=shapes), signature(self.data)[0]
            at_one = functools.partial(
                _through, lambda point, _, *data: forward(point, *data), routine, inner, none, data
            )
            return Evaluator(functools.partial(_one_by_one, at_one), inner.programs, inner.seconds + routine.seconds)
        longer = self._lengthened(shapes)
        build = CachedProgram(sources.pulled_back, point, none, *longer, effort="brief", shapes=shapes)
        at_one = functools.partial(_through, build.on_leaves, build.on_leaves, inner, none, signature(longer)[0])
        return Evaluator(functools.partial(_one_by_one, at_one), (build, *inner.programs), inner.seconds + 2e-4)

    def _lengthened(self, shapes: tuple[Any, ...]) -> tuple[Objective, np.ndarray]:
        """The `data` padded to a class of lengths, unless the model then makes other arrays, as it may of its x."""
        objective, rows = self.objective, len(self.y)
        if rows == len(objective.y):
            return self.data
        longer = dataclasses.replace(objective, y=self.y, x=padded(objective.x, rows, repeat=True)), self.data[1]
        with contextlib.suppress(ValueError, TypeError):
            for point in np.random.default_rng(0).normal(size=(3, self.size)):
                both = (interpret(sources.varying_at, point, *data, shapes=shapes) for data in (self.data, longer))
                if not np.array_equal(*both):
                    return self.data
            return longer
        return self.data

    def compiled_whole(self) -> Evaluator:
        """For any model at all."""
        program = CachedProgram(sources.value_and_gradient, np.zeros(self.size), *self.data)
        data = jax.device_put(jax.tree.leaves(self.data))
        return Evaluator(
            functools.partial(_one_by_one, lambda point: program.on_leaves(point, *data)), (program,), 1e-4
        )


def _near_zero(objective: Objective) -> Objective:
    """The same likelihood, with each series that is far from zero measured from its least value.

    Otherwise the rounding of the prediction errors would hide the last gains from the optimiser.
    """
    model, y = objective.model, objective.y
    if (
        not model.ignores_constants
        or isinstance(y, Observations)
        or layout_of(model, objective.x).engine is not KalmanEngine
    ):
        return objective
    least, most = np.fmin.reduce(y), np.fmax.reduce(y)
    return dataclasses.replace(objective, y=y - np.where(most - least < _NARROW * np.abs(least), least, 0))


def evaluator_of(objective: Objective, *, preconditioned: bool, calls: int) -> Evaluator:
    """For an objective of NumPy arrays, in the coordinates of the optimiser if `preconditioned` and else the free ones.

    `calls` says for roughly how many points it will be asked.
    """
    if objective.model.family == "factors" and not isinstance(objective.y, Observations):
        from jaxss.estimate.factor_gradient import value_and_gradient

        return Evaluator(functools.partial(_one_by_one, value_and_gradient(objective)), (), 0.0)
    ways = _Ways(_near_zero(objective), preconditioned, calls)
    if objective.model.has_own_loglik or ways.size > kernels.COORDINATES:
        return ways.compiled_whole()
    try:
        return ways.by_differences() or ways.by_tape() or ways.by_arrays() or ways.compiled_whole()
    except _NotSmooth:
        return ways.compiled_whole()
