"""X-11 seasonal adjustment of an array."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._compile.programs import run_or_trace
from jaxss._support.checks import as_array, float_type, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.seasonal.x11.grid import Arithmetic, Span
from jaxss.seasonal.x11.options import Settings, inspect_series, make_settings
from jaxss.seasonal.x11.passes import run_passes
from jaxss.seasonal.x11.quality import X11Quality, assess
from jaxss.seasonal.x11.trading_day import calendar

_HALF_A_YEAR_SHORT = ("b2", "b3", "b4", "c2", "c4", "d2", "d4")
_WEIGHT_TABLES = ("b17", "c17")


@record
class X11Result:
    """An X-11 adjustment. Series have the length of ``y``, and factors are ratios, not percentages.

    Attributes:
        tables: Every table of the three passes, by its Census Bureau name from ``"b1"`` to ``"d18"``, with
            NaN where it has no entry.
        year_ahead: The seasonal factors for the year after the last observation.
        seasonal_filter: The filter behind the final factors, as an index into
            ``("3x1", "3x3", "3x5", "3x9", "stable")``.
        trend_filters: The lengths of the Henderson filters behind tables B7, C7, D7 and D12.
        daily_effects: The trading-day effects of Monday to Sunday, which sum to zero: in days, or in the
            units of ``y`` if the mode is additive. Zero without ``trading_day``.
        trend_repaired: Whether a multiplicative trend fell to zero and was bridged from its neighbours, as
            X-13 does. It is a sign of a break or an outlier that ``prior`` should remove.
        quality: Seasonality tests and quality statistics.
        status: A ``Status`` code. Unless it is 0, all floating-point results are NaN.
    """

    tables: dict[str, Array]
    year_ahead: Array
    seasonal_filter: Array
    trend_filters: Array
    daily_effects: Array
    trend_repaired: Array
    quality: X11Quality
    status: Array

    @property
    def seasonal(self) -> Array:
        """The seasonal factors, table D10."""
        return self.tables["d10"]

    @property
    def adjusted(self) -> Array:
        """The series without its seasonal, trading-day and prior factors, table D11."""
        return self.tables["d11"]

    @property
    def trend(self) -> Array:
        """The trend-cycle, table D12."""
        return self.tables["d12"]

    @property
    def irregular(self) -> Array:
        """The adjusted series without its trend, table D13."""
        return self.tables["d13"]


@usual_promotion
def x11_adjust(
    y: ArrayLike,
    *,
    period: int,
    first_date: tuple[ArrayLike, ArrayLike] | None = None,
    mode: str = "multiplicative",
    seasonal_filter: str = "msr",
    trend_filter: int | str = "auto",
    sigma_limits: tuple[float, float] | None = (1.5, 2.5),
    trading_day: bool = False,
    prior: ArrayLike | None = None,
    backcasts: ArrayLike = 0,
    forecasts: ArrayLike = 0,
) -> X11Result:
    """Adjust one series by the X-11 method, as the US Census Bureau's X-13ARIMA-SEATS does.

    Works under ``jit``, ``vmap`` and ``grad``; each series of a batch chooses its own filters. Derivatives
    hold those choices fixed, and those of ``quality`` are zero. For dated series and ARIMA extension, see
    ``adjust``.

    Args:
        y: The series, of shape ``(n,)``. NaN at either end is padding, so series of different spans can share
            a batch.
        period: 12 for monthly data, 4 for quarterly.
        first_date: The year and the month or quarter (from 1) of ``y[0]``. By default the series starts a year.
        mode: ``"multiplicative"``, ``"additive"`` or ``"log-additive"``.
        seasonal_filter: ``"msr"`` lets the moving seasonality ratio choose the final filter, and
            ``"x11default"`` takes 3x5 for it. ``"3x1"``, ``"3x3"``, ``"3x5"``, ``"3x9"`` and ``"stable"`` are
            used throughout. Under five years of data always get ``"stable"``.
        trend_filter: The Henderson filter's odd length, or ``"auto"`` to choose it by the I/C ratio.
        sigma_limits: In standard deviations of the irregular, where a value starts to lose weight and where
            it has none. ``None`` treats no value as extreme.
        trading_day: Whether to estimate and remove the effects of the weekdays. It needs ``first_date``.
        prior: Factors of the shape of ``y`` to remove first and for good: ratios, or amounts if additive.
        backcasts: How many of the first values are backcasts rather than observations.
        forecasts: How many of the last values are forecasts.

    Raises:
        ValueError: For a bad option, or data that X-11 cannot take. Traced data give a ``status`` instead.

    Example:
        >>> import jaxss, numpy as np
        >>> y = np.tile([90.0, 110.0, 105.0, 95.0], 8)
        >>> np.round(jaxss.x11_adjust(y, period=4).seasonal[:4].tolist(), 2)
        array([0.9 , 1.1 , 1.05, 0.95])
    """
    y = _as_series("y", y)
    dtype = float_type(y)
    settings = make_settings(period, mode, seasonal_filter, trend_filter, sigma_limits, dtype)
    if len(y) < max(3 * period, int(settings.trend_lengths.max())):
        raise ValueError(f"{Status.X11_TOO_SHORT.message} (y has {len(y)} values, {period} to a year)")
    prior = np.full(y.shape, mode != "additive") if prior is None else _as_series("prior", prior)
    if prior.shape != y.shape:
        raise ValueError(f"prior must have the shape of y, {y.shape}; got {prior.shape}")
    if first_date is None and trading_day:
        raise ValueError("trading_day needs the calendar: give first_date=(year, month) or (year, quarter)")
    first_date = (2000, 1) if first_date is None else first_date
    if not hasattr(first_date, "__len__") or len(first_date) != 2:
        raise ValueError(f"first_date must be (year, month) or (year, quarter); got {first_date!r}")
    named = (
        ("first_date", first_date[0]),
        ("first_date", first_date[1]),
        ("backcasts", backcasts),
        ("forecasts", forecasts),
    )
    counts = [_as_count(name, value) for name, value in named]

    arrays = y.astype(dtype), prior.astype(dtype), *counts, settings
    # For a single series, optimising the machine code takes seconds and saves a millisecond.
    result = run_or_trace(_as_one_kernel, arrays, effort="brief", period=int(period), trading_day=bool(trading_day))
    if not is_traced(result.status) and result.status:
        raise ValueError(Status(int(result.status)).message)
    return result


def _as_series(name: str, values: ArrayLike) -> Array:
    series = as_array(name, values)
    if series.ndim != 1:
        raise ValueError(f"{name} must have shape (n,); got {series.shape}. Use jax.vmap for several series.")
    return series


def _as_count(name: str, value: ArrayLike) -> Array | np.ndarray:
    count = value if isinstance(value, jax.Array) else np.asarray(value)
    if count.shape != () or count.dtype.kind not in "iu":
        raise ValueError(f"{name} takes whole numbers; got {value!r}")
    return count.astype(np.int32)


def _as_one_kernel(arrays: tuple, *, period: int, trading_day: bool) -> X11Result:
    # Vectorised, each series of a batch would hold every filter's result at once.
    return one_at_a_time(partial(one_kernel, partial(_decompose, period=period, trading_day=trading_day)), *arrays)


def _power_of_two(size: Array) -> Array:
    """A power of two near ``size``, or 1 for 0. Scaling by it rounds nothing."""
    info = jnp.finfo(size.dtype)
    powers = np.ldexp(np.ones((), size.dtype), np.arange(info.minexp, info.maxexp, info.maxexp // 64))
    power = jnp.where(powers <= lax.stop_gradient(size), powers, 0).max()
    return jnp.where(power > 0, power, 1)


def _decompose(
    y: Array,
    prior: Array,
    year: Array,
    month: Array,
    backcasts: Array,
    forecasts: Array,
    settings: Settings,
    *,
    period: int,
    trading_day: bool,
) -> X11Result:
    n = len(y)
    years = max((n + 2 * period - 2) // period, 5)  # The longest seasonal filter reaches five years.
    size = years * period
    t = jnp.arange(n, dtype=jnp.int32)
    offset = month - 1
    present = ~jnp.isnan(y)
    span = Span(offset + jnp.where(present, t, n).min(), offset + jnp.where(present, t, -1).max() + 1)
    observed = span.trim(backcasts, forecasts)
    is_dated = (year >= 1) & (month >= 1) & (month <= period)
    status = inspect_series(y, prior, span, observed, is_dated, settings, period)

    ratios = Arithmetic(settings.multiplicative | settings.logs)
    usable = present & (status == Status.OK)
    # Additive components are worked out in a unit near the data's size, so that their squares stay in range.
    unit = jnp.where(ratios.ratios, 1, _power_of_two(jnp.where(usable, jnp.abs(y), 0).max()))
    given = jnp.where(usable, jnp.stack([y, prior]) / unit, 1)
    y, prior = lax.dynamic_update_slice_in_dim(jnp.ones((2, size), y.dtype), given, offset, 1)
    dates = calendar(year, years, period, y.dtype) if trading_day else None
    passes = run_passes(ratios.remove(y, prior), span, observed, settings, dates, period)
    quality = assess(*lax.stop_gradient((passes, prior)), span, observed, settings, period)

    final = jnp.stack([passes.tables[name] for name in ("d11", "d12", "d16")])
    sound = (jnp.isfinite(final) & (~ratios.ratios | (final > 0))) | ~span.mask(size)
    status = jnp.where((status == Status.OK) & ~sound.all(), jnp.int32(Status.X11_BREAKDOWN), status)

    def entries(name: str, table: Array) -> Array:
        lost = period // 2 if name in _HALF_A_YEAR_SHORT else 0
        filled = span.trim(lost, lost).mask(size)
        if name in ("c9", "d9"):
            filled &= passes.tables["b17" if name == "c9" else "c17"] < 1
        table = table if name in _WEIGHT_TABLES else table * unit
        return lax.dynamic_slice(jnp.where(filled, table, jnp.nan), (offset,), (n,))

    result = X11Result(
        tables={name: entries(name, table) for name, table in passes.tables.items()},
        year_ahead=passes.year_ahead * unit,
        seasonal_filter=passes.seasonal_filter,
        trend_filters=passes.trend_lengths,
        daily_effects=passes.daily_effects * unit,
        trend_repaired=passes.trend_repaired,
        quality=quality,
        status=status,
    )
    failed = status != Status.OK
    return jax.tree.map(lambda x: jnp.where(failed, jnp.nan, x) if x.dtype.kind == "f" else x, result)
