"""Fitting many ARIMA models to one series.

Every candidate is the largest model with some coordinates held at zero, so one compiled program fits them all. A series
without gaps is differenced first. That program then also serves every number of differences, and most lengths.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.programs import CachedProgram
from jaxss._compile.sizes import length_class, padded
from jaxss._support.records import record
from jaxss.estimate.batches.devices import core_count
from jaxss.estimate.maximum_likelihood import local_search
from jaxss.estimate.objective import Objective, objective_of
from jaxss.models.arima.sarimax import SARIMAX, lags_of, sizes_of
from jaxss.models.arima.starts import Plan, plans
from jaxss.models.parameters.dynamics import Stationary, from_partials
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


@record
class _Masked(Objective):
    """An objective in which only the coordinates that are 1 in `mask` count."""

    mask: Array

    def params(self, free: Array) -> Params:
        return Objective.params(self, free * self.mask)

    def loglik(self, free: Array) -> Array:
        model: Any = self.model
        if not model.by_differences:
            return Objective.loglik(self, free)
        params = self.params(free)
        loglik = model.differencing.process(params, self.y, self.x).loglik(stop_early=True)
        for name in sorted(params.keys() & {"ar", "seasonal_ar"}):
            loglik = jnp.where(Stationary(len(params[name])).allows(params[name]), loglik, -jnp.inf)
        return loglik


def _search(model: SARIMAX, y: Array, x: Any, mask: Array, partials: Params) -> Maximum:
    """One search, from the given partial autocorrelations, or from the sample's where they are NaN."""
    whole = objective_of(model, y, x)
    first = model.starts_for(y, x, whole.scales)[0]
    given = {name: from_partials(partial) * (1 if name.endswith("ar") else -1) for name, partial in partials.items()}
    planned = whole.free(first | given)
    start = jnp.where(jnp.isnan(planned), whole.free(first), planned) * mask
    objective = _Masked(model, y, x, whole.scales, mask)
    found: Any = local_search(objective, start, jnp.asarray(_ITERATIONS), None)
    return Maximum(objective.params(found.point.x), -found.point.value, found.status)  # type: ignore[arg-type]


class Candidates:
    """The models within `largest`, for an (n,) series and its regressors. Use it in float64 mode."""

    def __init__(self, largest: SARIMAX, y: np.ndarray, x: Any) -> None:
        (p, d, q), seasonal, self._largest = largest.order, largest.seasonal_order, largest
        is_unbroken = largest.for_data(y).by_differences
        if is_unbroken:
            for lag in lags_of(largest):
                y, x = y[lag:] - y[:-lag], None if x is None else x[lag:] - x[:-lag]
            d, seasonal = 0, (seasonal[0], 0, *seasonal[2:])
        # The program knows the regressors by their places. It always has a constant, unless x could stand in for that.
        places = [f"x{i}" for i in range(len(largest.regressors))]
        model = SARIMAX(
            (p, d, q), seasonal, constant=largest.constant or (is_unbroken and not places), regressors=places
        )
        size = max(length_class(len(y)), _SHORTEST * is_unbroken)
        self._model, self._data = model.for_data(y), (padded(y, size), padded(x, size, repeat=True))
        self._starts = None if is_unbroken else _STARTS_WITH_GAPS
        self._program = CachedProgram(_search, *self._arguments(Orders(0, 0, 0, 0, 0), Plan()))

    def _arguments(self, orders: Orders, plan: Plan) -> tuple[Any, ...]:
        sizes, model = orders._asdict(), self._model
        mask = np.concatenate([np.arange(kind.size) < sizes.get(name, 1) for name, kind in model.parameters.items()])
        partials = {name: plan.partials(name, size) for name, size in sizes_of(model).items() if size}
        return model, *self._data, mask.astype(float), partials

    def _searched(self, orders: Orders, plan: Plan) -> Maximum:
        return jax.tree.map(np.asarray, self._program(*self._arguments(orders, plan)))

    def maxima(self, wanted: Iterable[Orders]) -> Iterator[tuple[Orders, Maximum]]:
        """The best of the local searches for each candidate. They run on every core."""
        self._program.start().result()
        with ThreadPoolExecutor(core_count()) as pool:
            searches = {
                orders: [pool.submit(self._searched, orders, plan) for plan in plans(orders._asdict())[: self._starts]]
                for orders in wanted
            }
        for orders, futures in searches.items():
            found = [future.result() for future in futures]
            best = max(found, key=lambda one: np.nan_to_num(one.loglik, nan=-np.inf) - 1e-6 * one.status)
            yield orders, Maximum(self._own(orders, best.params), float(best.loglik), int(best.status))

    def _own(self, orders: Orders, params: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A candidate's parameters, from those of the model that the program fits."""
        kinds = with_orders(self._largest, orders).parameters
        places = with_orders(self._model, orders).parameters
        return {
            name: params[place][: kind.size] if kind.shape else params[place]
            for (name, kind), place in zip(kinds.items(), places, strict=True)
        }
