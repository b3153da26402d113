"""What tells one call of `fit_many` from another, in terms that do not change between releases."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxss.estimate.batches.checkpoints import Identity, digest
from jaxss.models.base import BaseModel
from jaxss.models.description import describe, describe_restrictions, rebuild
from jaxss.results.many.members import Member


def _arrays(model: BaseModel, members: Mapping[int, Member]) -> Iterator[np.ndarray]:
    """The series' numbers; then each one's values or bounds, its regressors, and what its dates make of events."""
    yield np.array(list(members), np.int64)
    for member in members.values():
        yield from jax.tree.leaves((member.data.y, member.data.x))
        yield from (np.asarray(column, float) for column in model.dated_columns(member.data.index).values())


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=lambda array: np.asarray(array).tolist()))


def _renewed(task: Any) -> Any:
    """A model may have gained settings since."""
    return _as_json(task | {"model": describe(rebuild(task["model"]))})


def identity_of(
    model: BaseModel, method: str, options: Mapping[str, Any], members: Mapping[int, Member], places: Sequence[Any]
) -> Identity:
    """That of fitting `members`, by number, with the options that the caller gave."""
    given = {name: value for name, value in options.items() if value is not None}
    given |= {"start": model.checked_values(given["start"])} if "start" in given else {}
    given |= {"optimizer": "code"} if "optimizer" in given else {}
    try:
        settings = describe(model)
    except TypeError:
        kept = {name: table for name, table in describe_restrictions(model.restrictions).items() if table}
        settings = {"type": "code", "fixed": {}} | kept
    task = _as_json({"model": settings, "method": method, "options": given})
    holds_code = settings["type"] == "code" or "optimizer" in given
    return Identity(task, digest(_arrays(model, members)), places, holds_code, _renewed)
