"""Fitting many ARIMA models to one series, side by side.

Every candidate is a larger model with some coordinates held at zero, so only a few models are ever traced. A series
without gaps is differenced first, and those few then also serve every number of differences and most lengths.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxss._compile.interpreter import interpret
from jaxss._compile.sizes import length_class, padded
from jaxss.estimate.by_size.estimator import make_ready, prepared
from jaxss.estimate.by_size.evaluators import evaluator_of
from jaxss.estimate.by_size.searches import local_searches, optimiser
from jaxss.estimate.maximum_likelihood import best_of
from jaxss.estimate.objective import Objective
from jaxss.models.arima.sarimax import SARIMAX, lags_of, sizes_of
from jaxss.models.arima.starts import Plan, plans
from jaxss.models.protocol import Params

_ITERATIONS = 200
_STARTS_WITH_GAPS = 3
_SHORTEST = 320


class Orders(NamedTuple):
    """Those of the four polynomials, and 1 if there is a constant."""

    ar: int
    ma: int
    seasonal_ar: int
    seasonal_ma: int
    mean: int


class Maximum(NamedTuple):
    """The estimates of a candidate, its log-likelihood, and a `Status` code."""

    params: dict[str, np.ndarray]
    loglik: float
    status: int


def with_orders(model: SARIMAX, orders: Orders) -> SARIMAX:
    """The model of these `orders` that has the differences, the period and the regressors of `model`."""
    seasonal = orders.seasonal_ar, model.seasonal_order[1], orders.seasonal_ma, model.seasonal_order[3]
    order = orders.ar, model.order[1], orders.ma
    return SARIMAX(order, seasonal, constant=bool(orders.mean), regressors=model.regressors)


def _params(objective: Objective, point: Array, preconditioned: bool) -> Params:
    return objective.params(objective.preconditioned(point, -1) if preconditioned else point)


def _first_start(model: SARIMAX, y: Array, x: Any) -> tuple[Params, dict[bool, Params]]:
    """The scales, and each parameter's coordinates at the first start, as preconditioned and as not."""
    scales, (start,), *_ = prepared(model, y, x, {}, 1)
    objective = Objective(model, y, x, scales)
    return scales, {True: objective.split(start), False: objective.split(objective.preconditioned(start, -1))}


class Candidates:
    """The models within `largest`, for an (n,) series and its regressors. Use it in float64 mode."""

    def __init__(self, largest: SARIMAX, y: np.ndarray, x: Any) -> None:
        self._is_unbroken = largest.for_data(y).by_differences
        if self._is_unbroken:
            for lag in lags_of(largest):
                y, x = y[lag:] - y[:-lag], None if x is None else x[lag:] - x[:-lag]
            (p, _, q), (seasonal_p, _, seasonal_q, period) = largest.order, largest.seasonal_order
            largest = SARIMAX(
                (p, 0, q), (seasonal_p, 0, seasonal_q, period), constant=largest.constant, regressors=largest.regressors
            )
        size = max(length_class(len(y)), _SHORTEST)
        self._largest, self._y, self._x = largest, padded(y, size), padded(x, size, repeat=True)
        self._limits, self._observed = Orders(**sizes_of(largest), mean=largest.constant), int(np.isfinite(y).sum())

    @functools.cached_property
    def _start(self) -> tuple[Any, Any]:
        return interpret(_first_start, self._largest, self._y, self._x)

    def _group(self, orders: Orders) -> tuple[Orders, bool]:
        """The model to fit a candidate within, and whether its constant is moved at the centre of the regressors.

        The seasonal orders are its own, since the work grows with the longest lag.
        """
        outer = self._limits._replace(seasonal_ar=orders.seasonal_ar, seasonal_ma=orders.seasonal_ma)
        return outer, bool(orders.mean and self._largest.regressors)

    def maxima(self, wanted: Iterable[Orders]) -> Iterator[tuple[Orders, Maximum]]:
        """The best of the local searches for each candidate."""
        for (outer, preconditioned), group in itertools.groupby(sorted(wanted, key=self._group), self._group):
            yield from self._within(with_orders(self._largest, outer), preconditioned, list(group))

    def _within(self, model: SARIMAX, preconditioned: bool, group: list[Orders]) -> Iterator[tuple[Orders, Maximum]]:
        scales, first, kinds = *self._start, model.parameters
        objective = Objective(model, self._y, self._x, {name: scales[name] for name in kinds})
        first = {name: first[preconditioned][name][: kind.size] for name, kind in kinds.items()}
        chosen = [plans(orders._asdict())[: None if self._is_unbroken else _STARTS_WITH_GAPS] for orders in group]
        starts = np.array([_coordinates(plan, first) for own in chosen for plan in own])
        used = [
            np.concatenate([np.arange(k.size) < o._asdict().get(name, 1) for name, k in kinds.items()]) for o in group
        ]
        masks = np.repeat(used, list(map(len, chosen)), 0)
        evaluator = evaluator_of(objective, preconditioned=preconditioned, calls=400 * len(starts))
        make_ready(evaluator, optimiser(len(objective.roots)))
        found = local_searches(evaluator, starts, objective.roots, self._observed, _ITERATIONS, masks=masks)[0]
        for orders, own, stop in zip(group, chosen, itertools.accumulate(map(len, chosen)), strict=True):
            best = best_of(jax.tree.map(operator.itemgetter(slice(stop - len(own), stop)), found))
            params = interpret(_params, objective, best.point.x, preconditioned=preconditioned)
            sizes = orders._asdict()
            kept = {
                name: params[name][: sizes[name]] if kind.shape else params[name]
                for name, kind in kinds.items()
                if sizes.get(name, 1)
            }
            yield orders, Maximum(kept, -float(best.point.value), int(best.status))


def _coordinates(plan: Plan, first: dict[str, np.ndarray]) -> np.ndarray:
    """The start that a plan describes, given the `first` of the largest model, which has the sample's values."""
    parts = dict(first)
    for name in first.keys() & vars(plan):
        partials = plan.partials(name, len(first[name]))
        planned = partials / np.sqrt(1 - partials**2) if name.endswith("ar") else partials
        parts[name] = np.where(np.isnan(planned), first[name], planned)
    return np.concatenate(list(parts.values()))
