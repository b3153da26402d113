"""How much a series varies, from which start values, step sizes and default priors are taken."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._support.algebra import safe_divide
from jaxss._support.records import record
from jaxss.linear.differences import lagged


def centred(values: Array, axis: int = 0) -> tuple[Array, Array]:
    """`values` less their mean along `axis`, with zeros in the gaps, and how many were seen."""
    seen = ~jnp.isnan(values)
    count = seen.sum(axis, keepdims=True).astype(values.dtype)
    mean = jnp.where(seen, values, 0).sum(axis, keepdims=True) / jnp.maximum(count, 1)
    return jnp.where(seen, values - mean, 0), count.squeeze(axis)


def _candidates(y: Array, periods: Iterable[int]) -> Array:
    first = y - lagged(y, 1)
    candidates = [y, first, first - lagged(first, 1)]
    return jnp.stack(candidates + [series - lagged(series, period) for period in periods for series in (y, first)])


def _usable(variance: Array, count: Array, total: Array) -> Array:
    """The candidates' variances, or infinity where too few values are left or only rounding error is."""
    enough = (count >= 5) | (np.arange(len(count)) == 0)[:, None]
    return jnp.where(enough & (variance > jnp.finfo(variance.dtype).eps ** 1.5 * total), variance, jnp.inf)


def step_variance(y: Array, periods: Iterable[int] = ()) -> Array:
    """For each series, a rough variance of its one-step prediction error.

    It is the least variance among the series, its first and second differences, and its differences at each of
    `periods` with and without a first one. A difference of which gaps leave only a few values does not count.
    """
    deviations, count = centred(_candidates(y.reshape(len(y), -1), periods), 1)
    variance = (deviations**2).sum(1) / jnp.maximum(count, 1)
    least = _usable(variance, count, variance[0]).min(0)
    return jnp.where(jnp.isfinite(least), least, 1)


@record
class Rough:
    """A rough regression of one series on k regressors. What does not apply, or is not needed, is None.

    Attributes:
        y: (n,), the series less the regressors' effect.
        variance: (1,), its `step_variance`.
        coefs: (k,).
        size: (k,), each regressor's mean square.
        spread: (k,), its mean square after the differencing that suits y: the part that tells its coefficient.
    """

    y: Array
    variance: Any = None
    coefs: Any = None
    size: Any = None
    spread: Any = None

    def of_columns(self, start: int, stop: int) -> "Rough":
        """The same, with the entries of some regressors only."""
        if start == stop:
            return Rough(self.y, self.variance)
        return Rough(self.y, self.variance, *(v[start:stop] for v in (self.coefs, self.size, self.spread)))


def regress(x: Array, y: Array) -> Array:
    """Least-squares coefficients whatever the columns' units. A column of zeros gets zero."""
    norm = jnp.sqrt((x * x).sum(0))
    inverse = safe_divide(1, norm, norm > 0)
    return jnp.linalg.lstsq(x * inverse, y)[0] * inverse


def rough_fit(y: Array, x: Array | None, periods: Iterable[int] = ()) -> Rough:
    """Regress (n,) `y` on `x` after each differencing that `step_variance` tries, and keep the closest fit."""
    if x is None:
        return Rough(y, step_variance(y, periods))
    table = jnp.where(jnp.isnan(y)[:, None], jnp.nan, jnp.column_stack([y, x]))
    levels = jnp.nan_to_num(table)
    candidates, rounding = _candidates(table, periods), jnp.finfo(y.dtype).eps ** 1.5
    deviations, count = centred(candidates, 1)
    squares, count = (deviations**2).sum(1) / jnp.maximum(count, 1), count[:, :1]
    size = (levels[:, 1:] ** 2).sum(0) / jnp.maximum(count[0], 1)
    survives = squares[:, 1:] > rounding * size
    targets, inputs = deviations[..., 0], jnp.where(survives[:, None], deviations[..., 1:], 0)
    coefs = matrix_by_matrix(regress, inputs, targets)
    residuals, spare = targets - (inputs * coefs[:, None]).sum(-1), count - x.shape[1]
    variance = _usable((residuals**2).sum(1, keepdims=True) / jnp.maximum(spare, 1), spare, squares[0, 0])[:, 0]
    best = jnp.argmin(variance)
    # A constant, or a trend that the differencing removed, takes its coefficient from what is left of the levels.
    rest = levels[:, 0] - (levels[:, 1:] * coefs[best]).sum(1)
    intercept = ~jnp.isnan(y) & (survives[0] | (size == 0)).all()
    coefs = coefs[best] + regress(jnp.column_stack([jnp.where(survives[best], 0, levels[:, 1:]), intercept]), rest)[:-1]
    steps = jnp.nanmean(candidates[best, :, 1:] ** 2, 0)
    size = jnp.where(size > 0, size, 1)
    spread = jnp.where(survives[best], squares[best, 1:], jnp.where(steps > rounding * size, steps, size))
    least = jnp.where(jnp.isfinite(variance[best]), variance[best], 1)
    return Rough(y - (x * coefs).sum(1), least[None], coefs, size, spread)
