"""Where to start the search for the coefficients of a seasonal ARMA process.

Its likelihood has false peaks where a root of the autoregression nearly cancels one of the moving average, and
where the moving average has a unit root. So after the sample partial autocorrelations come starts near each.
"""

import dataclasses
import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.differences import lagged
from jaxss.models.scales import centred


@dataclasses.dataclass(frozen=True)
class Plan:
    """One start: the leading partial autocorrelations of each polynomial, or None for those of the sample."""

    ar: tuple[float, ...] | None = None
    ma: tuple[float, ...] = ()
    seasonal_ar: tuple[float, ...] | None = None
    seasonal_ma: tuple[float, ...] = (0.3,)

    def partials(self, name: str, size: int) -> np.ndarray:
        """All `size` of those of one polynomial, with NaN for the sample's."""
        leading = getattr(self, name)
        return np.full(size, np.nan) if leading is None else np.array((*leading, *[0.0] * size)[:size])


def _complex_pair(angle: float, modulus: float) -> tuple[float, float]:
    return 2 * modulus * math.cos(angle) / (1 + modulus**2), -(modulus**2)


def plans(sizes: Mapping[str, int]) -> list[Plan]:
    """The starts that a model with polynomials of these orders needs, the most promising first."""
    p, q, seasonal_p, seasonal_q = (sizes[name] for name in ("ar", "ma", "seasonal_ar", "seasonal_ma"))
    found = [Plan()]
    if q or seasonal_q:
        found.append(Plan((), (0.9,), (), (0.9,)))
    if p and q:
        found += [Plan((0.95,), (0.8,)), Plan((-0.9,), (-0.8,)), Plan((0.7,), (0.97,)), Plan((), (-0.5,))]
    if q > 1:
        found.append(Plan((), (-0.6, -0.6)))
    if (seasonal_p and seasonal_q) or (seasonal_p and p):
        found.append(Plan((), (), (0.95,), (0.6,)))
    if seasonal_p and seasonal_q:
        found.append(Plan(None, (), (-0.7,), (-0.6,)))
    if min(p, q) > 1:
        angles = np.pi * np.array([0.08, 0.2, 0.35, 0.5, 0.67, 0.85])
        found += [Plan(_complex_pair(angle, 0.9), _complex_pair(angle, 0.95)) for angle in angles]
    return found


def sample_partials(w: Array, count: int, lag: int = 1) -> Array:
    """The first `count` partial autocorrelations of `w` at multiples of `lag`, kept well inside -1 and 1."""
    w = centred(w)[0]
    total = (w * w).sum()
    products = jnp.stack([jnp.nansum(w * lagged(w, k * lag)) for k in range(1, count + 1)])
    correlations = products / jnp.where(total > 0, total, 1)
    coefficients, partials, error = correlations[:0], [], jnp.ones((), w.dtype)
    for k in range(count):
        partial = jnp.clip((correlations[k] - (coefficients * correlations[:k][::-1]).sum()) / error, -0.98, 0.98)
        coefficients = jnp.append(coefficients - partial * coefficients[::-1], partial)
        partials.append(partial)
        error = error * (1 - partial * partial)
    return jnp.stack(partials)


def partials_of(chosen: list[Plan], name: str, size: int, w: Array, lag: int) -> Array:
    """(starts, size): the partial autocorrelations of the polynomial `name` in each of the `chosen` plans."""
    table = np.array([plan.partials(name, size) for plan in chosen], w.dtype)
    sampled = np.isnan(table)
    return jnp.where(sampled, sample_partials(w, size, lag), table) if sampled.any() else jnp.asarray(table)
