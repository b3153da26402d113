"""`disaggregate`."""

import functools
import numbers
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxss._support.checks import check_option
from jaxss._support.hints import described, explaining_calls
from jaxss._support.notices import warn
from jaxss.forecasting.disaggregation import periods
from jaxss.forecasting.disaggregation.regression import Totals, TotalsRegression, innovations_of
from jaxss.forecasting.disaggregation.result import Disaggregation
from jaxss.series import tables
from jaxss.series.data import unpacked
from jaxss.series.regressors import as_floats, with_names
from jaxss.series.spacing import regular
from jaxss.series.stamps import as_times, is_dated, label

METHODS = "chow-lin", "fernandez", "litterman", "denton-cholette"
CONVERSIONS = "sum", "average", "first", "last"
_LARGEST_RHO, _GRID = 0.999, 25


def _given_totals(y: Any) -> tuple[np.ndarray, pd.Index, Hashable]:
    values, times, names = unpacked(y)
    if not isinstance(values, np.ndarray) or len(names) > 1:
        raise ValueError(f"y must be one series of exact totals, got {described(y)}")
    index = pd.RangeIndex(len(values)) if times is None else as_times(times)
    if np.isinf(values).any():
        raise ValueError(f"y is infinite at {label(index[np.isinf(values).argmax()])}. Mark a missing value with NaN.")
    if np.isnan(values).all():
        raise ValueError("y has no values")
    return values, index, names[0]


def _indicators(x: Any) -> tuple[np.ndarray, pd.Index, list[str]]:
    """The (rows, k) values of x, its evenly spaced index and its names."""
    x, names = with_names(tables.dated_by_column(x))
    given = as_floats("x", x)
    index, rows = regular(x.index, "x") if isinstance(x, tables.PANDAS) else (pd.RangeIndex(len(given)), slice(None))
    values = np.full((len(index), len(names)), np.nan)
    values[rows] = given.reshape(len(given), -1)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"the indicator {names[column]!r} has no finite value at {label(index[row])}, and needs every row"
        )
    return values, index, list(names)


def _layout(
    seen: np.ndarray, times: pd.Index, index: pd.Index | None, to: Any
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The index of the result, and the first and the last row of each period that has a total."""
    long = periods.periods_of(times, seen)
    if index is not None and is_dated(index):
        if long is None or to is not None:
            raise ValueError("x has dates, so y needs dates too, and `to` is not needed")
        return index, *periods.rows_by_date(long, index)
    if long is None:
        first, last = periods.rows_by_ratio(seen, None if index is None else len(index), to)
        return pd.RangeIndex(to * len(seen)) if index is None else index, first, last
    if index is not None:
        raise ValueError("y has dates, so x needs dates too")
    if to is None:
        raise ValueError('without an indicator x, say which periods are wanted, as in to="month"')
    index = periods.index_within(long, to, times)
    return index, *periods.rows_by_date(long, index)


def _range_of(rho: Any, method: str) -> tuple[float, float]:
    if method in ("fernandez", "denton-cholette"):
        if rho is not None:
            raise ValueError(f'method="{method}" has no rho')
        return 0.0, 0.0
    pair = (0, 1) if rho is None else rho if isinstance(rho, tuple | list) else (rho, rho)
    is_valid = len(pair) == 2 and all(isinstance(end, numbers.Real) for end in pair) and -1 <= pair[0] <= pair[1] <= 1
    if not is_valid or pair[0] == 1 or pair[1] == -1:
        raise ValueError(f"rho must be a number between -1 and 1, or a range such as (-1, 1); got {described(rho)}")
    if pair[0] == pair[1]:
        return float(pair[0]), float(pair[1])
    lower, upper = np.clip(pair, -_LARGEST_RHO, _LARGEST_RHO).tolist()
    return lower, upper


def _likeliest(regression: Callable[[float], TotalsRegression], lower: float, upper: float) -> float:
    """The likelihood may have a peak on either side of zero, so a grid comes before the search."""
    if lower == upper:
        return lower

    def loss(rho: float) -> float:
        return -regression(rho).loglik

    grid = np.r_[lower, np.tanh(np.linspace(np.arctanh(lower), np.arctanh(upper), _GRID))[1:-1], upper]
    losses = np.array(list(map(loss, grid)))
    best = int(np.flatnonzero(losses < losses.min() + 1e-9)[-1])  # First and last values cannot tell the sign.
    ends = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    found = scipy.optimize.minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": 1e-9})
    return float(found.x if found.fun < losses[best] - 1e-9 else grid[best])


def _check_regressors(totals: Totals, x: np.ndarray, names: list[str], others: int) -> None:
    """Raise unless the totals determine the coefficients of `x`, and so many `others`."""
    if len(totals.values) < (least := len(names) + others):
        raise ValueError(f"too few observations: y has {len(totals.values)} values, but this method needs {least}")
    sums = totals.sums_of(x)
    rests = np.abs(np.diagonal(np.linalg.qr(sums, "r")))
    if (lost := rests <= 1e-10 * np.linalg.norm(totals.sums_of(np.abs(x)), axis=0)).any():
        raise ValueError(
            f"over the periods of y, the indicator {names[lost.argmax()]!r} is zero, or collinear with the constant "
            "and the indicators before it. Leave it out."
        )


def _benchmarked(totals: Totals, x: np.ndarray, index: pd.Index, proportional: bool) -> TotalsRegression:
    """Denton and Cholette's method: the indicator, with a correction that changes as little as it can."""
    if x.shape[1] > 1:
        raise ValueError(f'method="denton-cholette" takes one indicator, but x has {x.shape[1]}')
    indicator = x[:, 0] if x.shape[1] else np.ones(len(x))
    if proportional and (bad := indicator * indicator[0] <= 0).any():
        raise ValueError(
            f"a proportional correction needs an indicator that keeps its sign, but it is {indicator[bad][0]:g} at "
            f"{label(index[bad.argmax()])}. Pass proportional=False."
        )
    _check_regressors(totals, x[:, :0], [], 2)
    relative = scipy.sparse.diags_array(1 / indicator if proportional else np.ones(len(x)))
    offset = 0 * indicator if proportional else indicator  # A ratio's changes are the same with or without its 1.
    return TotalsRegression(totals, x[:, :0], offset, innovations_of("denton-cholette", 0, len(x)) @ relative)


def _regressed(totals: Totals, x: np.ndarray, method: str, rho: float) -> TotalsRegression:
    return TotalsRegression(totals, x, np.zeros(len(x)), innovations_of(method, rho, len(x)))


@explaining_calls
def disaggregate(
    y: Any,
    x: Any = None,
    *,
    method: str = "chow-lin",
    conversion: str = "sum",
    to: Any = None,
    rho: Any = None,
    constant: bool | None = None,
    proportional: bool | None = None,
) -> Disaggregation:
    """Estimate a series of short periods, such as months, from its totals over long ones and from related indicators.

    The estimate meets every total. It covers all the rows of x, also before and after y and where y has a gap. The
    periods may differ in length, as months do in days. It warns if it is negative although no total is.

    Args:
        y: the totals. A date stands for the calendar's year, quarter or month that holds it, so a column of the same
            frame as x will do. Label fiscal years and weeks with pandas periods.
        x: the indicators, a dated series or frame without gaps.
        method: a regression on x whose residual is AR(1), ``"chow-lin"``; a random walk from zero, ``"fernandez"``; or
            such a walk with AR(1) steps, ``"litterman"``. Or ``"denton-cholette"``, which corrects one indicator as
            smoothly as it can.
        conversion: whether y is the ``"sum"``, the ``"average"``, the ``"first"`` or the ``"last"`` of its rows.
        to: without x, the periods wanted: ``"quarter"``, ``"month"``, ``"day"`` or ``"hour"``. Without dates, the
            number of rows in a period.
        rho: the autoregressive coefficient, or the range in which to maximise its likelihood. By default that is
            ``(0, 1)``, since a negative one makes the series zigzag.
        constant: whether a regression has one. By default it has.
        proportional: whether Denton's correction is a factor, as it is by default, or is added.

    Example:
        >>> macro = datasets.us_macro()[:200]
        >>> yearly = macro["realgdp"].groupby(macro.index.year).mean()
        >>> len(disaggregate(yearly, macro[["realcons", "realinv"]], conversion="average").series)
        200
    """
    check_option("method", method, METHODS)
    check_option("conversion", conversion := "average" if conversion == "mean" else conversion, CONVERSIONS)
    is_denton, (lower, upper) = method == "denton-cholette", _range_of(rho, method)
    for option, value, applies in ("constant", constant, not is_denton), ("proportional", proportional, is_denton):
        check_option(option, value, [None, True, False])
        if value is not None and not applies:
            raise ValueError(f'method="{method}" has no option {option!r}')
    values, times, name = _given_totals(y)
    given, index, names = (None, None, []) if x is None else _indicators(x)
    index, first, last = _layout(seen := ~np.isnan(values), times, index, to)
    ends = {"first": (first, first), "last": (last, last)}.get(conversion, (first, last))
    lengths, x = last + 1 - first, np.zeros((len(index), 0)) if given is None else given
    totals, notes = Totals(values[seen], *ends, lengths ** (conversion == "average"), len(index)), []
    if is_denton:
        found, rho, names = _benchmarked(totals, x, index, proportional is not False), None, []
    else:
        if constant is not False:
            x, names = np.column_stack([np.ones(len(x)), x]), ["constant", *names]
        _check_regressors(totals, x, names, 1 + (lower < upper))
        regression = functools.partial(_regressed, totals, x, method)
        found = regression(rho := _likeliest(regression, lower, upper))
        notes += [f"The likelihood is highest at the end of the range of rho, {rho:g}."] * (
            lower < upper and rho in (lower, upper)
        )
    if totals.values.min() >= 0 and (negative := found.series < -1e-12 * totals.values.max()).any():
        notes.append(
            f"The estimate is negative in {negative.sum()} row(s), first at {label(index[negative.argmax()])}, "
            "although no total is. These methods are linear, and do not keep a series positive."
        )
        warn(notes[-1])
    errors, own = found.standard_errors(), np.full((2, len(index)), np.nan)
    for start, stop, *pair in zip(first, last + 1, totals.values, lengths, strict=True):
        own[:, start:stop] = np.array(pair)[:, None]
    return Disaggregation(
        series=pd.Series(found.series, index, name=name),
        stderr=pd.Series(errors[1], index, name=name),
        totals=pd.Series(own[0], index, name=name),
        method=method,
        conversion=conversion,
        rho=rho,
        innovation_var=found.squares / (found.freedom + len(names)),
        loglik=None if is_denton else found.loglik,
        _coefficients=pd.DataFrame({"estimate": found.coefficients, "stderr": errors[0]}, names),
        _lengths=own[1],
        _notes=tuple(notes),
    )
