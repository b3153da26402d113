"""Choosing the orders of a seasonal ARIMA model, after Hyndman and Khandakar (2008).

The candidates are fitted by `candidates.py`.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxss._support.checks import as_count, as_orders, as_series, check_option, is_traced
from jaxss._support.status import Status
from jaxss.forecasting import differencing
from jaxss.forecasting.candidates import Candidates, Orders, with_orders
from jaxss.linear.observations import Observations
from jaxss.models.arima.sarimax import SARIMAX, lags_of, sizes_of
from jaxss.models.regressors import check_rows, columns_of, stacked

_POLYNOMIALS = ("ar", "ma", "seasonal_ar", "seasonal_ma")
_LEAST_ROOT = 1.01


@dataclasses.dataclass(frozen=True)
class OrderSelection:
    """A candidate of `select_order`, or its result.

    Attributes:
        model: the `SARIMAX` or the `VAR`, to pass to `fit` or `mle`.
        params, loglik: its maximum-likelihood estimate.
        score: its information criterion. It is infinite if the fit failed or has a root near the unit circle.
        candidates: in the result, every model that was tried, the best first.
    """

    model: Any
    params: dict[str, np.ndarray] = dataclasses.field(repr=False)
    loglik: float
    score: float
    candidates: tuple["OrderSelection", ...] = dataclasses.field(default=(), repr=False)


def _penalty(criterion: str, k: int, n: int) -> float:
    if n <= k + 1:
        return math.inf
    return {"aic": 2 * k, "aicc": 2 * k * n / (n - k - 1), "bic": k * math.log(n)}[criterion]


def _clear_of_the_circle(params: dict[str, np.ndarray]) -> bool:
    polynomials = (np.r_[1, params[k] * (-1 if k.endswith("ar") else 1)] for k in _POLYNOMIALS if k in params)
    return all(np.abs(np.roots(polynomial)).max(initial=0) * _LEAST_ROOT < 1 for polynomial in polynomials)


class _OrderSearch:
    """Fits models within `largest`, each at most once."""

    def __init__(self, largest: SARIMAX, y: np.ndarray, x: Any, criterion: str) -> None:
        self.largest, self.criterion, self.candidates = largest, criterion, Candidates(largest, y, x)
        self.count = int((~np.isnan(y)).sum()) - sum(lags_of(largest))
        self.limits = Orders(**sizes_of(largest), mean=largest.constant)
        self.tried: dict[Orders, OrderSelection] = {}

    def best(self, listed: Iterable[Orders]) -> Orders:
        """The first of these that has the least score."""
        listed, penalties = list(listed), {}
        for orders in listed:
            if orders not in self.tried:
                self.tried[orders] = OrderSelection(with_orders(self.largest, orders), {}, math.nan, math.inf)
                penalties[orders] = _penalty(self.criterion, sum(orders) + len(self.largest.regressors) + 1, self.count)
        for orders, (params, loglik, status) in self.candidates.maxima(
            filter(lambda o: penalties[o] < math.inf, penalties)
        ):
            usable = status == Status.OK and _clear_of_the_circle(params)
            score = penalties[orders] - 2 * loglik if usable else math.inf
            self.tried[orders] = OrderSelection(self.tried[orders].model, params, loglik, score)
        return min(listed, key=lambda orders: self.tried[orders].score)

    def _neighbours(self, orders: Orders) -> Iterator[Orders]:
        moves = [move for move in itertools.product((-1, 0, 1), repeat=2) if any(move)]
        steps = [*((*move, 0, 0, 0) for move in moves), *((0, 0, *move, 0) for move in moves)]
        for step in (*steps, (0, 0, 0, 0, 1 - 2 * orders.mean)):
            near = Orders(*(size + change for size, change in zip(orders, step, strict=True)))
            if all(0 <= size <= limit for size, limit in zip(near, self.limits, strict=True)):
                yield near

    def stepwise(self) -> None:
        """From the best of a few simple models, move to the best neighbour for as long as that is a gain."""
        firsts = (0, 0, 0, 0, 1), (0, 0, 0, 0, 0), (1, 0, 1, 0, 1), (0, 1, 0, 1, 1), (2, 2, 1, 1, 1)
        best = self.best(Orders(*map(min, first, self.limits)) for first in firsts)
        while (better := self.best([best, *self._neighbours(best)])) != best:
            best = better

    def exhaustive(self) -> None:
        self.best(itertools.starmap(Orders, itertools.product(*(range(limit + 1) for limit in self.limits))))


def _net_of(x: Any, y: np.ndarray) -> np.ndarray:
    """The residuals of a regression on `x` and a constant."""
    if x is None:
        return y
    seen = ~np.isnan(y)
    inputs = x - x[seen].mean(0)
    sizes = np.linalg.norm(inputs[seen], axis=0)
    inputs = inputs / np.where(sizes > 0, sizes, 1)
    coefs, _, rank, _ = np.linalg.lstsq(inputs[seen], y[seen] - y[seen].mean(), rcond=1e-10)
    if rank < x.shape[1]:
        raise ValueError("the regressors are collinear, or one is constant: drop it")
    return y - inputs @ coefs


def _checked(y: Any, x: Any) -> tuple[np.ndarray, Any, tuple[str, ...]]:
    if isinstance(y, Observations) or is_traced(y, x):
        raise TypeError("select_order needs plain, concrete data: it takes no censored y and cannot run under jit")
    y, columns = np.asarray(as_series(y), float), {} if x is None else columns_of(x)
    if y.size != len(y):
        raise ValueError(f"y must be one series, of shape (n,), but has shape {y.shape}")
    x = np.asarray(stacked(columns), float) if columns else None
    check_rows(x, len(y))
    if (~np.isnan(y)).sum() < 4 + len(columns):
        raise ValueError(Status.TOO_FEW_OBSERVATIONS.message)
    return y.reshape(-1), x, tuple(columns)


def best_order(
    y: Any,
    x: Any,
    period: int,
    d: int | None,
    seasonal_d: int | None,
    max_order: Sequence[int],
    max_seasonal_order: Sequence[int],
    criterion: str,
    stepwise: bool,
) -> OrderSelection:
    """`select_order`, for rows that are evenly spaced."""
    check_option("criterion", criterion, ["aicc", "aic", "bic"])
    period, (p, most_d, q) = as_count("period", period), as_orders("max_order", max_order, "pdq")
    seasonal_p, most_seasonal_d, seasonal_q = as_orders("max_seasonal_order", max_seasonal_order, "PDQ")
    if period == 1 and seasonal_d:
        raise ValueError("seasonal_d needs a period of at least 2")
    with jax.enable_x64(True):
        y, x, names = _checked(y, x)
        net = _net_of(x, y)
        if seasonal_d is None:
            seasonal_d = differencing.seasonal_differences(net, period, most_seasonal_d) if period > 1 else 0
            seasonal_d = differencing.sparing(x, y, (), period, seasonal_d)
        for _ in range(as_count("seasonal_d", seasonal_d, 0)):
            net = net[period:] - net[:-period]
        lags = (period,) * seasonal_d
        d = differencing.sparing(x, y, lags, 1, differencing.differences(net, most_d)) if d is None else d
        if not differencing.tell_apart(x, y, lags := (*lags, *(1,) * as_count("d", d, 0))):
            raise ValueError(f"d={d} and seasonal_d={seasonal_d} make the regressors collinear: drop one")
        constant = len(lags) < 2 and differencing.tell_apart(x, y, lags, constant=True)
        left = np.diff(net, d)
        if (~np.isnan(left)).sum() > 1 and np.nanstd(left) <= 1e-12 * np.nanmax(np.abs(y)):
            raise ValueError(Status.NO_VARIATION.message)
        cycles = (len(y) - 1) // period - seasonal_d if period > 1 else 0  # A longer seasonal lag would reach no data.
        seasonal = max(min(seasonal_p, cycles), 0), seasonal_d, max(min(seasonal_q, cycles), 0), period
        if period > 1 and any(seasonal[::2]):  # Nor could a plain lag be told from a seasonal one.
            p, q = min(p, period - 1), min(q, period - 1)
        search = _OrderSearch(SARIMAX((p, d, q), seasonal, constant=constant, regressors=names), y, x, criterion)
        search.stepwise() if stepwise else search.exhaustive()
    ranked = tuple(sorted(search.tried.values(), key=lambda candidate: candidate.score))
    if ranked[0].score == math.inf:
        raise ValueError(f"no model could be fitted to the {max(search.count, 0)} values that differencing leaves")
    return dataclasses.replace(ranked[0], candidates=ranked)
