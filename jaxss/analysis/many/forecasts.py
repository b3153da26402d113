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
from jax import Array, lax

from jaxss._support.status import Status
from jaxss.analysis import dates
from jaxss.analysis.bands import Mixture
from jaxss.analysis.fitting import result_type
from jaxss.analysis.many.members import Group, Member, groups_of, member_of
from jaxss.analysis.padding import padded
from jaxss.analysis.state_space import StateSpaceFit
from jaxss.estimate.batches.program import Job
from jaxss.estimate.batches.running import Schedule, run
from jaxss.linear import verbs
from jaxss.models.base import BaseModel, LinearModel, of_one_type


@dataclasses.dataclass(frozen=True, slots=True)
class Rows:
    """The forecasts of one series, as the parts of a frame."""

    values: np.ndarray
    index: pd.Index
    columns: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Rows":
        return cls(frame.to_numpy(), frame.index, frame.columns)


@dataclasses.dataclass(frozen=True)
class _Forecaster:
    """The means and variances of the `steps` rows after the `last`, which are gaps, and whether they can be trusted."""

    steps: int

    def __call__(self, model: LinearModel, row: tuple[Any, ...]) -> tuple[Array, Array, Array]:
        y, x, params, last = row
        system = model._system(of_one_type(params, y, x), x)
        filtered = verbs.filter(system, y)
        means = (system.design[..., 0, :] * filtered.predicted_mean).sum(-1) + system.obs_intercept[..., 0]
        ahead = (lax.dynamic_slice_in_dim(a, last + 1, self.steps) for a in (means, filtered.innovation_cov[:, 0, 0]))
        return *ahead, jnp.all(filtered.determined[last]) & (filtered.status == Status.OK.value)  # type: ignore[return-value]


def _rows(group: Group, params: Mapping[str, np.ndarray], steps: int, start: int, stop: int) -> tuple[Any, ...]:
    last = np.array([len(member.data) - steps - 1 for member in group.members[start:stop]])
    return *group.arrays(start, stop), jax.tree.map(lambda values: values[group.places[start:stop]], params), last


def at_once(
    model: BaseModel,
    members: Mapping[int, Member],
    params: Mapping[str, np.ndarray],
    steps: int,
    future: Callable[[int], Any],
    level: float,
    stderr: bool,
    schedule: Schedule,
) -> dict[int, Rows]:
    """The forecasts of those `members` for which a plain filter gives them. The others are left to their own `Fit`."""
    longer, indexes = {}, {}
    for i, member in members.items():
        data = member.data
        if result_type(model, data) is not StateSpaceFit or data.y.ndim > 1:
            continue
        if id(data.index) not in indexes:
            whole = dates.extended(data.index, steps)
            indexes[id(data.index)] = whole, whole[len(data) :]
        with contextlib.suppress(ValueError):
            if member.x is not None or future(i) is not None:
                longer[i] = member_of(model, data.ahead(steps, future(i)), "mle", False)
            elif member.stretches:
                y = padded(data.y, len(data) + steps)
                longer[i] = Member(dataclasses.replace(data, y=y, index=indexes[id(data.index)][0]), y, None, True)
    bare = model._with_fixed({})
    groups, found = groups_of(longer, lambda _: bare), {}
    jobs = [Job(_Forecaster(steps), bare, functools.partial(_rows, g, params, steps), len(g.members)) for g in groups]
    for group, (means, variances, sound) in zip(groups, run(jobs, schedule, "forecasts"), strict=True):
        summaries = Mixture.of([(means, variances)]).summaries(level, stderr)
        table, columns = np.stack(list(summaries.values()), -1), pd.Index(list(summaries))
        for i, values in zip(group.places[sound].tolist(), table[sound], strict=True):
            found[i] = Rows(values, indexes[id(members[i].data.index)][1], columns)
    return found


def tidy(found: Mapping[int, Rows], names: pd.Index, date: Hashable) -> pd.DataFrame:
    """One frame of the rows of each series by number, with an index of series and dates."""
    parts = list(found.values())
    distinct = {id(part.index): part.index for part in parts}
    first, *others = distinct.values()
    steps, order = len(first), {key: number for number, key in enumerate(distinct)}
    places = np.array([order[id(part.index)] for part in parts])[:, None] * steps + np.arange(steps)
    series = names.take(np.repeat(list(found), steps))
    levels = [*map(series.get_level_values, range(series.nlevels)), first.append(others).take(places.ravel())]
    index = pd.MultiIndex.from_arrays(levels, names=[*names.names, date])
    return pd.DataFrame(np.concatenate([part.values for part in parts]), index, parts[0].columns)
