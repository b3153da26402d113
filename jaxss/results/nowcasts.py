"""The estimate of one series at one date, given all the data: in the past, at their ragged edge or ahead."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.limits import as_horizon
from jaxss.inference.expectations import Expectations
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.predictive import GaussianMixture, Predictive
from jaxss.results.outputs.frames import columns_by_series
from jaxss.results.solution import Solution
from jaxss.series import quarters, vintages
from jaxss.series.data import Data
from jaxss.series.timeline import Timeline


def check_linear(solution: Solution, verb: str) -> None:
    """Raise unless the fit is of a linear Gaussian model to exact values."""
    if solution.inputs.engine_type is not KalmanEngine:
        raise TypeError(
            f"{verb} needs a linear Gaussian model and values that are not censored, which this fit of "
            f"{solution.model!r} does not have. Compare its forecasts before and after `update`."
        )


def column_of(solution: Solution, series: Hashable | None) -> int:
    """That of the series which a user named. By default it is the only one, or the first that is quarterly."""
    names, quarterly = solution.data.names, solution.model.quarterly_series
    if series is None and (quarterly or len(names) == 1):
        return list(map(str, names)).index(quarterly[0]) if quarterly else 0
    check_option("series", series, names)
    return names.index(series)


def _is_quarterly(solution: Solution, column: int) -> bool:
    return str(solution.data.names[column]) in solution.model.quarterly_series


def _quarter_ends(solution: Solution) -> int:
    """The first row that ends a quarter."""
    return int(quarters.third_months(solution.data, solution.model.quarterly_series).argmax())


def row_of(solution: Solution, column: int, at: Any, name: str = "at") -> int:
    """The row of a series that `at` stands for. By default it is the first after the series' last value."""
    data, is_quarterly = solution.data, _is_quarterly(solution, column)
    if at is None:
        row = int(np.flatnonzero(~np.isnan(data.values[:, column])).max(initial=-1)) + 1
    elif is_quarterly and Timeline(data.index).dated:
        plain = data.index.tz_localize(None) if isinstance(data.index, pd.DatetimeIndex) else data.index
        first, last = (int(end.astype("M8[M]").astype(int)) // 3 for end in vintages.span(plain, at, name))
        if first != last or (row := 3 * last + 2 - int(quarters.months_of(data.index)[0])) < 0:
            raise ValueError(f"{name} must be one quarter from the start of the data on, or a date in it; got {at!r}")
    else:
        row = vintages.row_named(data.index, at, name)
    return row + (_quarter_ends(solution) - row) % 3 if is_quarterly else row


def label_of(solution: Solution, index: pd.Index, row: int, column: int) -> Any:
    """What a report calls a row of `index`: for a quarterly series, its quarter."""
    if _is_quarterly(solution, column) and Timeline(index).dated:
        return quarters.quarters_of(quarters.months_of(index[: row + 1])[-1:])[0]
    return index[row]


def reaching(solution: Solution, row: int, x: Any) -> Solution:
    """`solution`, with gaps added to its data if they do not reach `row`. `x` holds the regressors of those."""
    if (steps := row + 1 - len(solution.data)) <= 0:
        if x is not None and solution.data.x is None:
            raise ValueError("x was given, but the model was fitted without regressors")
        return solution
    data, inputs = solution.future(as_horizon(steps), x)
    return Solution(solution.model, data, solution.estimation, inputs)


def expectations(solution: Solution) -> Iterator[Expectations]:
    """Those at each draw of the parameters."""
    return map(Expectations, solution.engines())


def check_determined(variance: float, data: Data, column: int) -> None:
    """Raise if the `variance` of a series' estimate says that the data leave it open."""
    if np.isinf(variance):
        raise ValueError(f"the data do not determine {data.names[column]!r} at that date, or lack its regressors there")


def _cells(solution: Solution, rows: np.ndarray, columns: np.ndarray) -> Predictive:
    found = [each.of_cells(solution.data.values, rows.ravel(), columns.ravel()) for each in expectations(solution)]
    for variance, column in zip(found[0][1], columns.ravel(), strict=True):
        check_determined(variance, solution.data, column)
    return GaussianMixture.of((mean.reshape(rows.shape), variance.reshape(rows.shape)) for mean, variance in found)


def nowcast(solution: Solution, series: Any, at: Any, x: Any, level: float) -> pd.Series:
    """What `StateSpaceFit.nowcast` returns."""
    check_linear(solution, "nowcast")
    row = row_of(solution, column := column_of(solution, series), at)
    longer = reaching(solution.modelled, row, x)
    found = solution.restored(_cells(longer, np.array([row]), np.array([column]))).summaries(level, stderr=True)
    return pd.Series(
        {name: array[0] for name, array in found.items()}, name=label_of(solution, longer.data.index, row, column)
    )


def by_quarter(solution: Solution, until: Any, level: float, stderr: bool) -> pd.DataFrame:
    """What `FactorFit.quarterly` returns."""
    data = solution.data
    if not (columns := [i for i in range(len(data.names)) if _is_quarterly(solution, i)]):
        raise ValueError(f"{solution.model!r} has no quarterly series. Name them, as in quarterly=['gdp'].")
    last = max(row_of(solution, column, until, "until") for column in columns)
    rows = np.arange(_quarter_ends(solution), max(last + 1, len(data) + 2 if until is None else 0), 3)
    longer = reaching(solution.modelled, rows[-1], None)
    index, found = longer.data.index, _cells(longer, *np.meshgrid(rows, columns, indexing="ij"))
    index = quarters.quarters_of(quarters.months_of(index)[rows]) if Timeline(index).dated else index[rows]
    return columns_by_series(solution.restored(found).summaries(level, stderr), index, [data.names[i] for i in columns])
