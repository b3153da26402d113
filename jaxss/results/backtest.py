"""Forecasts of a fit's own data from a rolling origin."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss._support.hints import explaining_calls
from jaxss._support.limits import as_horizon
from jaxss._support.notices import warn
from jaxss.inference.censored.data import Censored
from jaxss.inference.predictive import Levels, named_levels, pooled
from jaxss.models.self_fitting import SelfFitting
from jaxss.results.solution import Solution
from jaxss.results.solving import solved_again
from jaxss.results.statistics.evaluation import Backtest, outcomes, scores_by_step
from jaxss.results.transformed import solution_of
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.timeline import Timeline


def first_scored_row(index: pd.Index, first_date: Any) -> int:
    """The first row that a rolling origin forecasts: that of `first_date`, or by default two thirds of the way in."""
    first = 2 * len(index) // 3 if first_date is None else dates.row_after(index, first_date, "first_date")
    if not 0 < first < len(index):
        span = f"{dates.label(index[0])}, and not after the last, {dates.label(index[-1])}"
        raise ValueError(f"first_date must come after the first row, {span}; got {first_date!r}")
    return first


def season_of(solution: Solution) -> int:
    """The lag of the seasonal naive forecast: the season of the dates, or else the model's shortest, or 1."""
    return Timeline(solution.data.index).season or min(solution.model.periods, default=1)


@dataclasses.dataclass(frozen=True)
class BacktestPlan:
    """The arguments of `Fit.rolling_forecasts`, checked."""

    steps: int
    first_date: Any = None
    refit: bool | int = True
    level: Levels = 0.95
    window: int | None = None
    every: int = 1

    def __post_init__(self) -> None:
        named_levels(self.level)
        as_horizon(self.steps)
        as_count("refit", self.refit, 0)
        as_count("every", self.every)
        if self.window is not None:
            as_count("window", self.window)
        if self.window is not None and not self.refit:
            raise ValueError("window is the sample that each origin's parameters are estimated from, so it needs refit")

    def origins(self, index: pd.Index) -> np.ndarray:
        """The rows that forecasts are made from."""
        return np.arange(first_scored_row(index, self.first_date) - 1, len(index) - 1, self.every)

    def within(self, rows: int) -> "BacktestPlan":
        """The plan without the steps that lie beyond so many `rows` after the first origin."""
        return dataclasses.replace(self, steps=min(self.steps, rows))


def _only(data: Data, first: int, stop: int, cut: bool) -> Data:
    """The values of some rows. The others are `cut` off, or else become gaps, so that every row keeps its number."""
    if cut:
        y, x = jax.tree.map(lambda array: array[first:stop], (data.y, data.x))
        return dataclasses.replace(data, y=y, x=x, index=Timeline(data.index)[first:stop].index)
    kept = (np.arange(len(data)) >= first) & (np.arange(len(data)) < stop)
    return dataclasses.replace(data, y=jax.tree.map(lambda array: np.where(kept, array.T, np.nan).T, data.y))


def _refitted(solution: Solution, origins: np.ndarray, window: int | None) -> tuple[Solution, int]:
    """A solution estimated from the rows up to the first of the `origins`, and the row at which it begins."""
    data, rows = solution.data, origins[0] + 1
    first, cut = max(rows - (window or rows), 0), isinstance(solution.model, SelfFitting)
    if not (first or cut or solution.estimation.transform):
        return Solution(solution.model, data, solution.estimation_until(rows), solution.inputs), 0
    try:
        found = solved_again(solution, _only(data, first, rows, cut))
    except ValueError as error:
        until = dates.label(data.index[rows - 1])
        raise ValueError(f"the model cannot be fitted to the data up to {until}: {error}") from error
    stop = len(data) if cut and data.x is not None else origins[-1] + 1
    return solution_of(found.model, _only(data, first, stop, cut), found.estimation), first * cut


def _warn_of_lost(found: Backtest, index: pd.Index) -> None:
    point = found.summaries.get("median", found.summaries["mean"])
    origin, step = np.nonzero((np.isnan(point) & ~np.isnan(outcomes(found.values, found.origins, found.steps))).any(-1))
    if len(lost := index[np.unique(found.origins[origin] + step + 1)]):
        listed = ", ".join(map(dates.label, lost[:3])) + f" and {len(lost) - 3} more dates" * (len(lost) > 3)
        warn(
            f"Some forecasts of {listed} are NaN and are not scored, since the data before them do not determine an "
            "effect such as an intervention's. Compare this model with another only on the rows that both forecast."
        )


def backtest(
    solution: Solution, plan: BacktestPlan, origins: np.ndarray | None = None, *, scored: bool = True
) -> Backtest:
    """The forecasts from `origins`, by default the plan's. If they are to be `scored`, their CRPS comes too."""
    data = solution.data
    origins = plan.origins(data.index) if origins is None else origins
    plan = plan.within(len(data) - 1 - int(origins[0]))
    if isinstance(data.y, Censored) and data.y.is_censored[origins[0] + 1 :].any():
        hidden = data.y.is_censored.reshape(len(data), -1).any(1)
        when = dates.label(data.index[np.flatnonzero(hidden)[-1]])
        raise ValueError(f"forecasts cannot be scored against censored values, of which the last is at {when}")
    groups = np.split(origins, range(0, len(origins), int(plan.refit) or len(origins)))[1:]
    parts, failed = [], 0
    for group in groups:
        own, first = _refitted(solution, group, plan.window) if plan.refit else (solution, 0)
        found = own.restored(pooled(engine.predict(plan.steps, group - first) for engine in own.engines()))
        parts.append(found.summaries(plan.level))
        parts[-1] |= {"crps": found.crps(outcomes(data.values, group, plan.steps))} if scored else {}
        failed += bool(plan.refit) and not own.estimation.converged
    if failed:
        warn(f"{failed} of the {len(groups)} fits from a rolling origin did not converge.")
    summaries = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    whole = Backtest(summaries, data.values, origins, named_levels(plan.level), season_of(solution), plan.window)
    _warn_of_lost(whole, data.index)
    return whole


class Backtests:
    """The methods of a `Fit` that forecast its own data."""

    solution: Solution

    @explaining_calls
    def rolling_forecasts(
        self,
        steps: int = 1,
        *,
        first_date: Any = None,
        refit: bool | int = True,
        level: Levels = 0.95,
        window: int | None = None,
        every: int = 1,
    ) -> pd.DataFrame:
        """Forecasts of the data from a rolling origin, each from the values up to its origin and the actual regressors.

        There is one row for each ``origin`` and ``step``, with the columns ``date``, ``actual``, those of `forecast`,
        and ``no_change``, the last value seen.

        Args:
            steps: how far ahead to look from each origin.
            first_date: the first date to forecast. By default the last third of the data is forecast.
            refit: True estimates the parameters again at every origin, and a number k at every k-th; a form or a
                transform that was left to the data is chosen again too. False keeps those of this fit, which have seen
                the values being forecast unless these were appended.
            level: the probability of the intervals, or a list of several.
            window: estimate from only so many rows up to the origin. By default the window grows from the first row.
            every: the rows from one origin to the next.
        """
        found = backtest(self.solution, BacktestPlan(steps, first_date, refit, level, window, every), scored=False)
        return found.table(self.solution.data.index, self.solution.data.names)

    @explaining_calls
    def evaluate(
        self,
        steps: int = 1,
        *,
        first_date: Any = None,
        refit: bool | int = True,
        level: Levels = 0.95,
        window: int | None = None,
        every: int = 1,
    ) -> Any:
        """The accuracy of the `rolling_forecasts` with the same arguments: a frame with one row for each step ahead.

        The columns are ``rmse``; ``mae``; ``mape`` and ``smape``, in percent; ``theil_u``, the RMSE over that of the
        no-change forecast; ``mase``, the error over the mean absolute seasonal difference up to the origin;
        ``coverage``, the share of values within the interval; Winkler's ``interval_score``, and ``msis``, that score
        scaled as for ``mase``; ``crps``; and ``count``. Those that start with ``naive_`` are the seasonal naive
        forecast's. Absolute errors are those of the ``median``, if the forecasts have one.
        """
        found = backtest(self.solution, BacktestPlan(steps, first_date, refit, level, window, every))
        return scores_by_step(found, self.solution.data.names)
