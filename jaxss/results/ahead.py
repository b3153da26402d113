"""What looks ahead from a fit: simulated paths, and forecasts of the data from a rolling origin."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss._support.limits import as_horizon, check_numbers
from jaxss._support.notices import warn
from jaxss.inference.predictive import check_level, pooled
from jaxss.results import scenarios
from jaxss.results.estimation import as_key
from jaxss.results.solution import Solution
from jaxss.results.statistics import evaluation
from jaxss.series import dates


def simulated_paths(solution: Solution, key: Any, steps: Any, x: Any, paths: int, given: Any = None) -> pd.DataFrame:
    """What `Fit.simulate` returns."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))).tolist())
    paths, steps = as_count("paths", paths), dates.as_steps(solution.data.index, steps)
    check_numbers("the simulation", paths * max(steps * len(solution.data.names), solution.inputs.layout.states))
    (data, inputs), rows = solution.future(steps, x), len(solution.data)
    count = len(solution.estimation.draws(solution.model))
    simulate = scenarios.simulator(solution, data, given)
    shares = np.bincount(np.resize(rng.permutation(count), paths), minlength=count).tolist()
    pairs = zip(solution.engines(None, inputs), shares, strict=True)
    drawn = np.concatenate([simulate(engine, rng, share) for engine, share in pairs if share], -1)
    columns = pd.MultiIndex.from_product([data.names, range(paths)], names=["series", "path"])
    frame = pd.DataFrame(rng.permutation(drawn, axis=-1).reshape(steps, -1), data.index[rows:], columns)
    return frame if len(data.names) > 1 else frame.droplevel(0, axis=1)


def first_scored_row(index: pd.Index, first_date: Any) -> int:
    """The first row that a rolling origin forecasts: that of `first_date`, or by default two thirds of the way in."""
    first = 2 * len(index) // 3 if first_date is None else dates.row_after(index, first_date, "first_date")
    if not 0 < first < len(index):
        span = f"{dates.label(index[0])}, and not after the last, {dates.label(index[-1])}"
        raise ValueError(f"first_date must come after the first row, {span}; got {first_date!r}")
    return first


def rolling_forecasts(solution: Solution, steps: int, first_date: Any, refit: bool | int, level: float) -> pd.DataFrame:
    """What `Fit.rolling_forecasts` returns."""
    check_level(level)
    steps, data = as_horizon(steps), solution.data
    origins = np.arange(first_scored_row(data.index, first_date) - 1, len(data) - 1)
    steps = min(steps, len(origins))  # No origin has more rows after it.
    groups = np.split(origins, range(0, len(origins), as_count("refit", refit, 0) or len(origins)))[1:]
    estimations = [solution.estimation_until(group[0] + 1) if refit else None for group in groups]
    if failed := sum(not found.converged for found in estimations if found):
        warn(f"{failed} of the {len(groups)} fits from a rolling origin did not converge.")
    parts = [
        pooled(engine.predict(steps, group) for engine in solution.engines(estimation)).summaries(level)
        for estimation, group in zip(estimations, groups, strict=True)
    ]
    summaries = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table = evaluation.forecast_table(summaries, data.values, data.index, data.names, origins)
    if len(lost := table["date"][table["mean"].isna() & table["actual"].notna()].drop_duplicates().sort_values()):
        listed = ", ".join(map(dates.label, lost.iloc[:3])) + f" and {len(lost) - 3} more dates" * (len(lost) > 3)
        warn(
            f"Some forecasts of {listed} are NaN and are not scored, since the data before them do not determine an "
            "effect such as an intervention's. Compare this model with another only on the rows that both forecast."
        )
    return table
