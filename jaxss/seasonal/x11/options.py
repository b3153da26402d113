"""Checking the options and the data of an X-11 adjustment."""

from numbers import Integral
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import check_option
from jaxss._support.status import Status
from jaxss.seasonal.x11.grid import Span
from jaxss.seasonal.x11.weights import SEASONAL_FILTERS, THREE_BY_FIVE, THREE_BY_THREE, trend_candidates

MODES = ("multiplicative", "additive", "log-additive")


class Settings(NamedTuple):
    """The options, as NumPy or JAX arrays, so that changing one compiles nothing."""

    multiplicative: Any
    logs: Any
    seasonal_filters: Any  # for each of the six stages, an index into SEASONAL_FILTERS
    automatic_seasonal: Any
    trend_lengths: Any
    trend_weights: Any
    sigma_limits: Any

    def unlog(self, x: Array) -> Array:
        """Return from the scale of the passes to that of the data."""
        return jnp.where(self.logs, jnp.exp(jnp.where(self.logs, x, 0)), x)


def check_period(period: int) -> None:
    """Raise unless X-11 has filters for this period."""
    if not isinstance(period, Integral) or period not in (4, 12):
        raise ValueError(
            f"X-11 adjusts monthly or quarterly series, so period must be 12 or 4; got {period!r}. "
            "adjust(y, method='structural') takes any period."
        )


def make_settings(
    period: int,
    mode: str,
    seasonal_filter: str,
    trend_filter: int | str,
    sigma_limits: tuple[float, float] | None,
    dtype: np.dtype,
) -> Settings:
    """Check the options and turn them into arrays."""
    check_period(period)
    check_option("mode", mode, MODES)
    check_option("seasonal_filter", seasonal_filter, ("msr", "x11default", *SEASONAL_FILTERS))
    stages = [THREE_BY_THREE, THREE_BY_FIVE] * 3
    if seasonal_filter in SEASONAL_FILTERS:
        stages = [SEASONAL_FILTERS.index(seasonal_filter)] * 6
    lengths, table = trend_candidates(period, _trend_length(trend_filter))
    return Settings(
        multiplicative=np.asarray(mode == "multiplicative"),
        logs=np.asarray(mode == "log-additive"),
        seasonal_filters=np.array(stages, np.int32),
        automatic_seasonal=np.asarray(seasonal_filter == "msr"),
        trend_lengths=lengths,
        trend_weights=table.astype(dtype),
        sigma_limits=_limits(sigma_limits).astype(dtype),
    )


def _trend_length(trend_filter: int | str) -> int | None:
    if isinstance(trend_filter, str) and trend_filter == "auto":
        return None
    if isinstance(trend_filter, Integral) and int(trend_filter) in range(5, 102, 2):
        return int(trend_filter)
    raise ValueError(f"trend_filter must be 'auto' or an odd number of terms from 5 to 101; got {trend_filter!r}")


def _limits(sigma_limits: tuple[float, float] | None) -> np.ndarray:
    if sigma_limits is None:
        return np.array([1e6, 2e6])  # No value among n can lie over sqrt(n) standard deviations out.
    limits = np.asarray(sigma_limits)
    if limits.shape != (2,) or limits.dtype.kind not in "iuf" or not 0 < limits[0] < limits[1] < np.inf:
        raise ValueError(f"sigma_limits must be (lower, upper) with 0 < lower < upper, or None; got {sigma_limits!r}")
    return limits


def inspect_series(
    y: Array, prior: Array, span: Span, observed: Span, is_dated: Array, settings: Settings, period: int
) -> Array:
    """The ``Status`` of a series and its prior factors."""
    present = ~jnp.isnan(y)
    ratios = settings.multiplicative | settings.logs
    faults = {
        Status.X11_BAD_SPAN: ~is_dated | (observed.start < span.start) | (observed.stop > span.stop),
        Status.INVALID_DATA: jnp.isinf(y).any(),
        Status.X11_TOO_SHORT: observed.length < jnp.maximum(3 * period, settings.trend_lengths.max()),
        Status.X11_GAP: present.sum() < span.length,
        Status.X11_NOT_POSITIVE: ratios & (y <= 0).any(),
        Status.X11_BAD_PRIOR: (present & (~jnp.isfinite(prior) | (ratios & (prior <= 0)))).any(),
    }
    status = jnp.int32(Status.OK)
    for code, found in reversed(faults.items()):
        status = jnp.where(found, jnp.int32(code), status)
    return status
