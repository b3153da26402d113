"""Forecasts of many series from one compiled filter, and their tidy frame."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxss._compile.sizes import padded
from jaxss._support.status import Status
from jaxss.estimate.batches.program import Job
from jaxss.estimate.batches.running import Schedule, run
from jaxss.inference import verbs
from jaxss.inference.predictive import GaussianMixture, Levels
from jaxss.inference.transforms import BoxCox, Transformed
from jaxss.models.base import BaseModel, of_one_type
from jaxss.results.many.members import Group, Member, groups_of
from jaxss.results.outputs.frames import columns_by_series
from jaxss.results.solution import Solution, inputs_of
from jaxss.results.statistics.evaluation import Backtest, scores
from jaxss.series import dates


@dataclasses.dataclass(frozen=True, slots=True)
class ForecastRows:
    """The forecasts of one series, as the parts of a frame."""

    values: np.ndarray
    index: pd.Index
    columns: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "ForecastRows":
        return cls(frame.to_numpy(), frame.index, frame.columns)


@dataclasses.dataclass(frozen=True)
class _Forecaster:
    """The means and variances of the `steps` rows after the `last`, which are gaps, and whether they can be trusted."""

    steps: int

    def __call__(self, model: BaseModel, row: tuple[Any, ...]) -> tuple[Array, Array, Array]:
        y, x, params, last = row
        system: Any = model.system_at(of_one_type(params, y, x), x)
        filtered = verbs.filter(system, y)
        means = (system.design[..., 0, :] * filtered.predicted_mean).sum(-1) + system.obs_intercept[..., 0]
        rows, variances = last + 1 + np.arange(self.steps), filtered.innovation_cov[:, 0, 0]
        sound = jnp.all(filtered.determined[last]) & (filtered.status == Status.OK.value)
        return jnp.take(means, rows), jnp.take(variances, rows), sound


def _rows(group: Group, params: Mapping[str, np.ndarray], last: np.ndarray, start: int, stop: int) -> tuple[Any, ...]:
    return *group.arrays(start, stop), *jax.tree.map(lambda values: values[group.places[start:stop]], (params, last))


def _extended(index: pd.Index, steps: Any) -> tuple[pd.Index, pd.Index]:
    """`index` with the dates to forecast, and those alone."""
    whole = dates.extended(index, dates.as_steps(index, steps))
    return whole, whole[len(index) :]


def at_once(
    model: BaseModel,
    members: Mapping[int, Member],
    params: Mapping[str, np.ndarray],
    steps: Any,
    future: Callable[[int], Any],
    level: Levels,
    stderr: bool,
    transform: BoxCox | None,
    schedule: Schedule,
) -> dict[int, ForecastRows]:
    """The forecasts of those `members` for which a plain filter gives them. The others are left to their own `Fit`."""
    longer, last = {}, np.zeros(max(members) + 1, int)
    indexes: dict[int, tuple[pd.Index, pd.Index]] = {}  # Series with the same dates share one index object.
    for i, member in members.items():
        data, last[i] = member.data, len(member.data) - 1
        if not member.is_plain or data.y.ndim > 1:
            continue
        data = dataclasses.replace(data, y=member.inputs.y) if transform else data
        with contextlib.suppress(ValueError, TypeError):
            if id(data.index) not in indexes:
                indexes[id(data.index)] = _extended(data.index, steps)
            whole, x = indexes[id(data.index)][0], future(i)
            if member.inputs.x is not None or x is not None:
                data = data.ahead(len(whole) - len(data), x)
                longer[i] = Member(data, inputs_of(model, data, pad=False))
            elif member.inputs.pads:
                y = padded(data.y, len(whole))
                longer[i] = Member(dataclasses.replace(data, y=y, index=whole), dataclasses.replace(member.inputs, y=y))
    bare, forecaster = model.unrestricted(), _Forecaster(max((len(ahead) for _, ahead in indexes.values()), default=0))
    groups, found = groups_of(longer, lambda _: bare), {}
    jobs = [Job(forecaster, bare, functools.partial(_rows, g, params, last), len(g.members)) for g in groups]
    for group, (means, variances, sound) in zip(groups, run(jobs, schedule, "forecasts"), strict=True):
        normal = GaussianMixture.of([(means, variances)])
        predictive = Transformed(normal, transform) if transform else normal
        summaries = predictive.summaries(level, stderr)
        for concerned, _ in predictive.doubts():  # The series' own fit then warns of it.
            sound = sound & ~concerned.any(1)
        table, columns = np.stack(list(summaries.values()), -1), pd.Index(list(summaries))
        for i, values in zip(group.places[sound].tolist(), table[sound], strict=True):
            ahead = indexes[id(members[i].data.index)][1]
            found[i] = ForecastRows(values[: len(ahead)], ahead, columns)
    return found


def alone(solution: Solution, steps: Any, x: Any, level: Levels, stderr: bool) -> ForecastRows:
    """The forecasts of one series, as its own fit gives them."""
    (index, found), data = solution.forecast(steps, x), solution.data
    columns = {name: array[0] for name, array in found.summaries(level, stderr).items()}
    if len(data.names) > 1:
        return ForecastRows.of(columns_by_series(columns, index[len(data) :], data.names))
    return ForecastRows(np.hstack(list(columns.values())), index[len(data) :], _columns(*columns))


@functools.lru_cache(maxsize=8)
def _columns(*names: str) -> pd.Index:
    return pd.Index(names)


def tidy(found: Mapping[int, ForecastRows], names: pd.Index, date: Hashable) -> pd.DataFrame:
    """One frame of the rows of each series by number, with an index of series and dates."""
    parts = list(found.values())
    if not all(part.columns is parts[0].columns or part.columns.equals(parts[0].columns) for part in parts):
        raise ValueError("the series have different columns, so no one frame holds their forecasts. Use fits[name].")
    series = names.take(np.repeat(list(found), [len(part.values) for part in parts]))
    times = parts[0].index.append([part.index for part in parts[1:]])
    levels = [*map(series.get_level_values, range(series.nlevels)), times]
    index = pd.MultiIndex.from_arrays(levels, names=[*names.names, date])
    return pd.DataFrame(np.concatenate([part.values for part in parts]), index, parts[0].columns)


def scored(backtest: Backtest, by_step: bool) -> ForecastRows:
    """The scores of one series, with a row for each step that has any, or one for them all."""
    found = scores(backtest.terms(), (0, 2) if by_step else None)
    table = np.column_stack(list(found.values()))
    steps = np.flatnonzero(found["count"])
    return ForecastRows(table[steps], pd.Index(steps + 1), _columns(*found))
