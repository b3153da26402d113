"""Romero Martínez's simulated series, and the three ways in which he splits them.

The series are quarterly, y = T + S + I, for three values of v and three lengths:

    T[t] = 0.99 T[t-1] + N(0, 1)        S[t] = 0.99 S[t-4] + N(0, v)        I[t] ~ N(0, 0.01)
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import jaxss

SEASONAL_VARIANCES, LENGTHS = (0.110912, 0.428372, 0.666467), (40, 80, 116)
METHODS = {"XA": "X-11-ARIMA", "XB": "X-11-ARIMA with a given model", "KF": "Kalman smoother"}
ARIMA_MODELS = {"XA": None, "XB": jaxss.SARIMAX((0, 0, 4), (0, 1, 0, 4))}
STRUCTURAL_MODEL = jaxss.Level() + jaxss.Seasonal(4) + jaxss.Noise()
_DECAY = 0.99


class Cell(NamedTuple):
    """The variance of the seasonal's shocks, and the number of quarters."""

    v: float
    n: int


CELLS = [Cell(*values) for values in itertools.product(SEASONAL_VARIANCES, LENGTHS)]


def simulate(cell: Cell, replications: int, seed: int) -> dict[str, np.ndarray]:
    """(replications, n) arrays of y and its components. A replication is the same however many are asked for."""
    normal = np.random.default_rng([seed, CELLS.index(cell)]).normal(size=(replications, 3, 4 + cell.n))
    trend, seasonal, irregular = normal.swapaxes(0, 1) * np.sqrt([1, cell.v, 0.01])[:, None, None]
    # The variance of the first four seasonal values is illegible in the thesis; this is the stationary one.
    first = seasonal[:, :4] / np.sqrt(1 - _DECAY**2)
    trend[:, :4], seasonal[:, :4] = 0, first - first.mean(1, keepdims=True)
    for t in range(4, 4 + cell.n):
        trend[:, t] += _DECAY * trend[:, t - 1]
        seasonal[:, t] += _DECAY * seasonal[:, t - 4]
    return {"y": (trend + seasonal + irregular)[:, 4:], "trend": trend[:, 4:], "seasonal": seasonal[:, 4:]}


@functools.partial(jax.jit, static_argnames="method")
def _extended(method: str, series: Array) -> Any:
    model = ARIMA_MODELS[method]
    return jax.vmap(lambda y: jaxss.x11_extend(y, period=4, mode="additive", model=model, backcast=True))(series)


@jax.jit
@jax.vmap
def _by_x11(longer: Array, backcasts: Array, forecasts: Array) -> dict[str, Array]:
    options: dict[str, Any] = {"period": 4, "mode": "additive", "seasonal_filter": "x11default"}
    found = jaxss.x11_adjust(longer, backcasts=backcasts, forecasts=forecasts, **options)
    parts = {"trend": found.trend[4:], "seasonal": found.seasonal[4:], "failed": found.status != jaxss.Status.OK}
    return parts | {"unextended": forecasts == 0, "m": found.quality.m, "q": found.quality.q}


@jax.jit
@jax.vmap
def _by_smoother(y: Array) -> dict[str, Array]:
    fitted = jaxss.mle(STRUCTURAL_MODEL, y)
    states = jaxss.smooth(STRUCTURAL_MODEL.system(fitted.params), y, cov=False).mean
    return {"trend": states[:, 0], "seasonal": states[:, 1], "failed": ~fitted.converged}


def decompose(method: str, series: np.ndarray) -> dict[str, np.ndarray]:
    """One of the `METHODS`' trends and seasonals of these series, with X-11's own reports."""
    n = series.shape[1]
    padded = np.pad(series, ((0, 0), (0, max(LENGTHS) - n)), constant_values=np.nan)  # All lengths share a program.
    if method == "KF":
        found = jax.device_get(_by_smoother(padded))
    else:
        longer = _extended(method, padded)
        found = jax.device_get(_by_x11(longer.series, longer.backcasts, longer.forecasts))
    return found | {name: found[name][:, :n] for name in ("trend", "seasonal")}
