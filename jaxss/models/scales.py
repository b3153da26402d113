"""How much a series varies, from which start values, step sizes and default priors are taken."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._support.algebra import safe_divide
from jaxss._support.records import record
from jaxss.linear.differences import lagged
from jaxss.models.parameters.basic import Parameter, Real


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
    """A rough regression of y on k regressors, from which a `Component` takes its scales and start values.

    What does not apply is None. For p series, `variance` is (p,), and each other array has a last axis of that length.

    Attributes:
        y: (n,), the series less the regressors' effect.
        variance: (1,), roughly that of its one-step prediction error.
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

    def of_series(self, positions: Sequence[int]) -> "Rough":
        """The same for some series only. Every array has a last axis that runs over them, even if there is one."""
        count = len(self.variance)

        def chosen(array: Any) -> Any:
            return None if array is None else array.reshape(-1, count)[:, np.array(positions)]

        return Rough(chosen(self.y), chosen(self.variance)[0], *map(chosen, (self.coefs, self.size, self.spread)))


def regress(x: Array, y: Array) -> Array:
    """Least-squares coefficients whatever the columns' units. A column of zeros gets zero."""
    norm = jnp.sqrt((x * x).sum(0))
    inverse = safe_divide(1, norm, norm > 0)
    return jnp.linalg.lstsq(x * inverse, y)[0] * inverse


def rough_fit(y: Array, x: Array | None, periods: Iterable[int] = ()) -> Rough:
    """Regress `y` on `x` after each differencing that `step_variance` tries, and keep the closest fit."""
    if x is None:
        return Rough(y, step_variance(y, periods))
    if y.ndim == 2:
        each = lax.map(lambda series: rough_fit(series, x, periods), y.T)
        return Rough(each.y.T, each.variance[:, 0], each.coefs.T, each.size.T, each.spread.T)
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


def default_scales(kinds: Mapping[str, Parameter], variance: Array) -> dict[str, Array]:
    """The size of each parameter: that of its `start` if it has one, else that of the series in its `units`.

    `variance` holds a rough one-step variance for each series.
    """
    scales, mean = {}, variance[0] if len(variance) == 1 else variance.mean()
    for name, kind in kinds.items():
        scales[name] = (variance if kind.shape[-1:] == variance.shape != (1,) else mean) ** (kind.units / 2)
        if kind.start is not None:
            start = np.abs(kind.start).reshape(kind.shape).astype(variance.dtype)
            if kind.roots.any():
                start = start if kind.roots.all() else np.diagonal(start)
                scales[name] = jnp.where(start > 0, start, scales[name])
            else:
                scales[name] = jnp.maximum(start, scales[name])
    return scales


def default_start(kinds: Mapping[str, Parameter], y: Array, scales: Mapping[str, Array]) -> dict[str, Array]:
    """A start value for each parameter: the declared one; the mean of `y`, for a level; or its kind's default."""
    start = {}
    for name, kind in kinds.items():
        if kind.start is not None:
            start[name] = jnp.asarray(kind.start).reshape(kind.shape)
        elif isinstance(kind, Real) and kind.units == 1 and kind.shape in ((), y.shape[1:] or (1,)):
            means = jnp.nanmean(y.reshape(len(y), -1), 0)
            start[name] = means if kind.shape else means.mean()
        else:
            start[name] = kind.default(scales[name])
    return start
