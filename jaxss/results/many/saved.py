"""The fits of many series as the parts of an archive, and back."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxss._support.status import Status
from jaxss.models.base import BaseModel, numbered_series
from jaxss.results.many.estimates import Estimates
from jaxss.results.many.members import Member, Rejection
from jaxss.results.many.one_by_one import goes_one_by_one
from jaxss.results.outputs import archive, saving
from jaxss.results.solution import inputs_of
from jaxss.results.transformed import transformed
from jaxss.series.index_settings import index_from

_TABLES = "params", "loglik", "status", "iterations", "fitted"


def panel_parts(model: BaseModel, members: Sequence[Member | Rejection], estimates: Estimates) -> dict[str, Any]:
    """The model, the series and their estimates. Series that share their dates share one index."""
    indexes = {id(member.data.index): member.data.index for member in members if isinstance(member, Member)}
    numbers = {key: number for number, key in enumerate(indexes)}
    parts = {
        "indexes": list(map(archive.index_settings, indexes.values())),
        "members": [
            saving.data_parts(member.data, numbers[id(member.data.index)])
            if isinstance(member, Member)
            else (int(member.status), member.message)
            for member in members
        ],
        "estimates": {name: getattr(estimates, name) for name in _TABLES},
        "held": {name: np.asarray(value, float) for name, value in model.fixed.items()},
    }
    transform = {} if estimates.power is None else {"transform": (estimates.power, estimates.estimated)}
    return saving.model_parts(model) | parts | transform


def panel_from(parts: Mapping[str, Any], given: Any) -> tuple[BaseModel, list[Member | Rejection], Estimates]:
    """What `panel_parts` described. `given` is the user's model, or None."""
    indexes, estimates = list(map(index_from, parts["indexes"])), Estimates(**parts["estimates"])
    if "transform" in parts:
        estimates = dataclasses.replace(estimates, power=parts["transform"][0], estimated=parts["transform"][1])
    data = {i: saving.data_from(m, indexes[m["index"]]) for i, m in enumerate(parts["members"]) if isinstance(m, dict)}
    series = next((each.names for each in data.values() if len(each.names) > 1), numbered_series(1))
    model = saving.model_from(parts, given, series, parts["held"])
    alone = goes_one_by_one(model, parts["options"]) or (parts["options"] is None and estimates.power is not None)

    def inputs(i: int) -> Any:
        return None if alone else inputs_of(model, transformed(data[i], estimates.transform_of(i)), pad=False)

    members = [
        Member(data[i], inputs(i)) if i in data else Rejection(Status(member[0]), member[1])
        for i, member in enumerate(parts["members"])
    ]
    if not len(parts["names"]) == len(members) == len(estimates.status):
        raise ValueError("its parts do not agree")
    return model, members, estimates
