"""Panels that are fitted one series at a time, since the data settle each one's model or its transform."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxss._support.status import Status
from jaxss.estimate.batches.program import HostJob
from jaxss.models.base import BaseModel
from jaxss.models.parameters.basic import Parameter
from jaxss.models.self_fitting import SelfFitting
from jaxss.results.many.members import Member, Rejection
from jaxss.results.solving import solved
from jaxss.series.data import Data
from jaxss.series.timeline import Timeline


def goes_one_by_one(model: BaseModel, options: Mapping[str, Any] | None) -> bool:
    """Whether no one compiled program can fit every series."""
    return isinstance(model, SelfFitting) or isinstance((options or {}).get("transform"), str)


def model_for(model: BaseModel, data: Data) -> BaseModel:
    """`model` with the period of the dates of `data`, if it takes that from them."""
    return model.for_calendar(Timeline(data.index).cycles) if isinstance(model, SelfFitting) else model


def widest(model: BaseModel, members: Sequence[Member | Rejection]) -> BaseModel:
    """The model, among those for the dates of the `members`, that has every parameter of the others."""
    if not isinstance(model, SelfFitting):
        return model
    found = set()
    for data in {id(each.data.index): each.data for each in members if isinstance(each, Member)}.values():
        with contextlib.suppress(ValueError):
            found.add(model_for(model, data))
    return max(found, key=lambda each: sum(kind.size for kind in each.declare().values()), default=model)


def settled(model: BaseModel, data: Data, row: Mapping[str, Any]) -> tuple[BaseModel, Any, dict[str, np.ndarray]]:
    """From a series' row of estimates: its model, the open one that was asked for or None, and its values."""
    if not isinstance(model := model_for(model, data), SelfFitting):
        return model, None, dict(row)
    row = {name: row[name][(*map(slice, kind.shape), ...)] for name, kind in model.declare().items()}
    own = model.settled(row)
    return own, model if model.is_open else None, {name: row[name] for name in own.declare()}


@dataclasses.dataclass(frozen=True)
class SeriesFitter:
    """Fits one series, and gives its results in the shapes that the `kinds` of the widest model have."""

    model: BaseModel
    method: str
    options: Mapping[str, Any]
    kinds: Mapping[str, Parameter]

    def _blank(self) -> dict[str, Any]:
        params = {name: np.full(kind.shape, np.nan) for name, kind in self.kinds.items()}
        return {"params": params, "loglik": np.nan, "status": Status.REJECTED.value, "iterations": 0, "power": np.nan}

    def _row(self, members: Sequence[Member], number: int) -> dict[str, Any]:
        row = self._blank()
        try:
            solution = solved(self.model, members[number].data, self.method, self.options)
        except (ValueError, TypeError):
            return row
        found, request = solution.estimation, solution.estimation.request
        choices = request.choices(solution.model) if isinstance(request, SelfFitting) else {}
        for name, value in (found.params | choices).items():
            row["params"][name][(*map(slice, np.shape(value)), ...)] = value
        row |= {"power": found.transform.power} if found.transform else {}
        return row | {"loglik": found.loglik, "status": found.status, "iterations": found.iterations}

    def job(self, members: Sequence[Member]) -> HostJob:
        """The fits of `members`."""
        return HostJob(functools.partial(self._row, members), jax.tree.map(np.asarray, self._blank()), len(members))

    def rejection(self, member: Member) -> Rejection:
        """Why a series whose row says so was rejected. A checkpoint keeps only numbers, so it is tried again."""
        try:
            solved(self.model, member.data, self.method, self.options)
        except (ValueError, TypeError) as error:
            return Rejection.of(error)
        return Rejection(Status.REJECTED, Status.REJECTED.message)
