"""Forecasts and simulated paths given a scenario: the user's future values, matched to a fit by name and by date."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxss.inference.predictive import Predictive
from jaxss.inference.shocks import shocks_of
from jaxss.series import dates, matching, tables
from jaxss.series.data import Data
from jaxss.series.regressors import as_floats
from jaxss.series.stamps import as_times
from jaxss.series.timeline import Timeline


def check_gaussian(solution: Any, what: str) -> None:
    """Raise unless the model of a fit is linear and Gaussian."""
    if solution.inputs.engine_type.kind not in ("linear", "censored"):
        raise TypeError(f"{what} needs a linear Gaussian model, which {solution.model!r} is not")


def _columns(given: Any, names: tuple[Any, ...]) -> list[tuple[Any, Any]]:
    """The name and the values of each series in a scenario."""
    given = tables.dated_by_column(given)
    if isinstance(given, Mapping | pd.DataFrame) and not tables.counts_rows(pd.Index(list(given.keys()) or [None])):
        return list(given.items())
    if isinstance(given, pd.Series) and (given.name is not None or len(names) > 1):
        return [(given.name, given)]
    if isinstance(given, Mapping | pd.DataFrame) and set(given.keys()) <= set(names):
        return list(given.items())
    if isinstance(given, pd.Series):
        return [(names[0], given)]
    table = given if isinstance(given, pd.DataFrame) else as_floats("given", given)
    if (table.shape[1:] or (1,)) != (len(names),) or not table.ndim:
        raise ValueError(f"given has shape {table.shape}; expected (steps, {len(names)}), or names for its columns")
    return [(name, column) for name, (_, column) in zip(names, pd.DataFrame(table).items(), strict=True)]


def _rows(values: Any, future: Timeline, name: Any) -> tuple[np.ndarray, np.ndarray]:
    """The steps at which one series is given, and its values there."""
    values = pd.Series(values) if isinstance(values, Mapping) else tables.as_pandas(values)
    numbers = as_floats(f"given[{name!r}]", values)
    if numbers.ndim != 1 or np.isinf(numbers).any():
        raise ValueError(f"the scenario for {name!r} must be a list of finite values, with NaN where nothing is given")
    rows, span = np.flatnonzero(~np.isnan(numbers)), " to ".join(dates.label(future.index[i]) for i in (0, -1))
    if not isinstance(values, pd.Series) or tables.counts_rows(values.index):
        if len(rows) and rows[-1] >= len(future):
            raise ValueError(f"the scenario gives {name!r} at step {rows[-1] + 1}, but the forecast has {len(future)}")
        return rows, numbers[rows]
    times = as_times(values.index, "given")
    matching.check_same_frequency(future, times, "given", "the fitted series", coarser=False)
    found = matching.rows_of(future, times)[rows]
    if (found < 0).any():
        raise ValueError(
            f"the scenario gives {name!r} at {dates.label(times[rows[found.argmin()]])}, which is not a date of the "
            f"forecast. Those run from {span}."
        )
    if len(set(found)) < len(found):
        raise ValueError(
            f"the scenario gives {name!r} twice for {dates.label(future.index[np.bincount(found).argmax()])}"
        )
    return found, numbers[rows]


def values_of(solution: Any, data: Data, given: Any) -> np.ndarray:
    """(steps, p): a scenario for the rows that `data` has beyond those of the fit, with NaN where nothing is given."""
    check_gaussian(solution, "a scenario")
    future, known = Timeline(data.index)[len(solution.data) :], list(map(str, data.names))
    found, columns = np.full((len(future), len(known)), np.nan), _columns(given, data.names)
    for name, values in columns:
        if str(name) not in known:
            hint = " Future regressors go in x." if name in (data.regressors or ()) else ""
            raise ValueError(
                f"the scenario names {name!r}, but the series are {', '.join(map(repr, data.names))}.{hint}"
            )
        if sum(str(other) == str(name) for other, _ in columns) > 1:
            raise ValueError(f"the scenario has more than one column for {name!r}")
        rows, numbers = _rows(values, future, name)
        found[rows, known.index(str(name))] = numbers
    if (transform := solution.estimation.transform) is None:
        return found
    if (bad := np.isinf(transform.forward(found))).any():
        raise ValueError(f"the scenario has the value {found[bad][0]:g}, which the fit's transform does not take")
    return transform.forward(found)


def predictor(solution: Any, data: Data, given: Any) -> Callable[[Any], Predictive]:
    """A function from an engine to its forecast of the rows that `data` has beyond those of the fit."""
    if given is None:
        return lambda engine: engine.predict(len(data) - len(solution.data))
    values = values_of(solution, data, given)
    return lambda engine: shocks_of(engine).predict(values)


def simulator(solution: Any, data: Data, given: Any) -> Callable[[Any, np.random.Generator, int], np.ndarray]:
    """A function from an engine, a generator and a count to so many paths over those rows."""
    if given is None:
        return lambda engine, rng, paths: engine.simulate_ahead(rng, len(data) - len(solution.data), paths)
    values = values_of(solution, data, given)
    return lambda engine, rng, paths: shocks_of(engine).simulate(rng, values, paths)
