"""Each series of a frame, checked as `fit` would check it, and the groups of them that share a compiled program."""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._compile.sizes import padded
from jaxss._support.notices import warn
from jaxss._support.status import Status
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.transforms import BoxCox
from jaxss.models.base import BaseModel, numbered_series
from jaxss.models.layout import layout_of
from jaxss.results.many.frames import Columns, GivenSeries
from jaxss.results.many.regressors import Lookup
from jaxss.results.solution import ModelInputs, check_estimable, inputs_of
from jaxss.results.transformed import transformed
from jaxss.series import gaps, tables
from jaxss.series.data import Data, assembled, plain_values, unpacked
from jaxss.series.quarters import in_third_months
from jaxss.series.regressors import NeededRows, aligned, column_names, dated
from jaxss.series.timeline import Timeline

_COMPILING = 200_000
"""Compiling a fit takes about as long as fitting this many rows."""

_TOO_FEW = "too few observations"


@dataclasses.dataclass(frozen=True, slots=True)
class Member:
    """A series that can be fitted: its `data`, and its `inputs` to the model, which end where the data do.

    The inputs hold any transformation of y. They are None for a series that is fitted by itself.
    """

    data: Data
    inputs: Any

    @property
    def is_plain(self) -> bool:
        """Whether the model is linear and Gaussian, and the series a plain array."""
        return self.inputs is not None and self.inputs.engine_type is KalmanEngine


@dataclasses.dataclass(frozen=True, slots=True)
class Rejection:
    """Why a series cannot be fitted."""

    status: Status
    message: str

    @classmethod
    def of(cls, error: Exception) -> "Rejection":
        causes = {
            _TOO_FEW: Status.TOO_FEW_OBSERVATIONS,
            "y is infinite": Status.INVALID_DATA,
            "y is constant": Status.NO_VARIATION,
        }
        return cls(next((code for text, code in causes.items() if text in str(error)), Status.REJECTED), str(error))


def _for_span(x: Any, regressors: Any, column: GivenSeries, span: slice) -> Any:
    """`x` for the `span` of the values of `column`, if it is matched to them by position."""
    count = len(column.rows)

    def cut(leaf: Any) -> Any:
        if isinstance(leaf := tables.as_pandas(leaf), pd.DataFrame):
            leaf = dated(leaf, NeededRows(Timeline(column.index), column.rows[span]), regressors or ())
        if isinstance(leaf, tables.PANDAS) and tables.has_dates(leaf.index) and tables.counts_rows(column.index):
            return leaf.iloc[span] if len(leaf) == count else leaf  # The series has no dates to match these to.
        if isinstance(leaf, tables.PANDAS):
            return leaf.iloc[span].reset_index(drop=True) if leaf.index.equals(pd.RangeIndex(count)) else leaf
        return leaf[span] if np.shape(leaf)[:1] == (count,) else leaf

    if span == slice(0, count):
        return x
    x = tables.as_frame(x, count) if regressors and isinstance(x, Mapping) else x
    return jax.tree.map(cut, x, is_leaf=lambda node: isinstance(node, list))


class _MemberMaker:
    """Makes members, and remembers whatever depends only on their dates."""

    def __init__(self, model: BaseModel, regressors: Any, x: Any, own: Lookup | None, fill: float | None) -> None:
        self._model, self._regressors, self._x, self._own, self._fill = model, regressors, x, own, fill
        self._spans: dict[Hashable, tuple[pd.Index, Timeline, Any]] = {}
        self._names: tuple[Hashable, ...] = ()
        self.doubts: dict[Hashable, str] = {}
        self._passed: dict[Hashable, ModelInputs] = {}
        # A user's model may hold arrays of its own with a row for each date, and then no row can be left out.
        self._whole = regressors is None and x is None and bool(layout_of(model, None).varying)

    def _data(self, name: Hashable, column: GivenSeries) -> Data:
        y, _, names = unpacked(column.values)
        if len(names) > 1 and names != (first_names := self._names or names) and set(names) == set(first_names):
            y, names = jax.tree.map(lambda a: a[:, [names.index(each) for each in first_names]], y), first_names
        self._names = self._names or names * (len(names) > 1)
        seen = np.flatnonzero(~np.isnan(plain_values(y)).reshape(len(y), -1).all(1))
        if not len(seen):
            raise ValueError(f"{_TOO_FEW}: y has no observed value")
        span = slice(0, len(y)) if self._whole else slice(int(seen[0]), int(seen[-1]) + 1)
        first, last = int(column.rows[span][0]), int(column.rows[span][-1])
        rows, key = column.rows[span] - first, (id(column.index), first, last)
        if key not in self._spans:
            # Holding the index keeps its id from being used again.
            self._spans[key] = column.index, Timeline(column.index[first : last + 1]), {}
        needed, x = NeededRows(self._spans[key][1], rows), None
        if self._own is not None or column.x is not None:
            x = _for_span(column.x if self._own is None else self._own(name), self._regressors, column, span)
        elif self._x is not None:
            if (pattern := rows.tobytes()) not in (shared := self._spans[key][2]):
                shared[pattern] = aligned(_for_span(self._x, self._regressors, column, span), self._regressors, needed)
            x = shared[pattern]
        if self._fill is None and (doubt := gaps.doubt_about(needed.timeline.index, rows, repr(name))):
            self.doubts[name] = doubt
        if len(names) > 1 and (own := self._model.series_names) and tuple(map(str, names)) != own:
            if names != numbered_series(len(own)):
                raise ValueError(f"y has the columns {list(names)}, but the model describes {list(own)}")
            names = own
        names = (name,) if len(names) == 1 else names
        data = assembled(jax.tree.map(lambda a: a[span], y), x, needed, names, self._regressors, self._fill)
        data = in_third_months(data, self._model.quarterly_series)
        is_shared = self._regressors is None and self._own is None and self._x is not None
        return dataclasses.replace(data, columns=column_names(self._x)) if is_shared else data

    def member(self, name: Hashable, column: GivenSeries, transform: BoxCox | None, alone: bool) -> Member:
        given = self._data(name, column)
        if alone:
            return Member(given, None)
        data = transformed(given, transform)
        # All that is asked of a plain series without regressors is that it has enough values.
        key = (data.y.shape, np.count_nonzero(np.isnan(data.y))) if isinstance(data.y, np.ndarray) else None
        if key in self._passed:
            return Member(given, dataclasses.replace(self._passed[key], y=data.y))
        member = Member(given, inputs_of(self._model, data, pad=False))
        check_estimable(self._model, data, member.inputs)
        if member.is_plain and member.inputs.x is None and data.y.ndim == 1:
            self._passed[key] = member.inputs
        return member


def series_names(columns: Columns) -> tuple[Hashable, ...]:
    """The names of the series within the first member that has any, which are several for a model of several."""
    for i in range(len(columns.names)):
        with contextlib.suppress(ValueError, TypeError):
            names = unpacked(columns.at(i).values)[2]
            return names if len(names) > 1 else numbered_series(1)
    return numbered_series(1)


def members_of(
    model: BaseModel,
    columns: Columns,
    regressors: Any,
    x: Any,
    own: Lookup | None,
    fill: float | None,
    transform: BoxCox | None,
    alone: bool,
) -> list[Member | Rejection]:
    """Each series from its first to its last observed value, or the reason why `fit` would refuse it.

    Series that are to be fitted `alone` are only read, and are checked against the model when they are fitted.
    """
    reader = _MemberMaker(model, regressors, x, own, fill)
    found: list[Member | Rejection] = []
    for i, name in enumerate(columns.names):
        try:
            found.append(reader.member(name, columns.at(i), transform, alone))
        except (ValueError, TypeError) as error:
            found.append(Rejection.of(error))
    if reader.doubts:
        warn(f"Of {len(found)} series, {len(reader.doubts)} skip many dates. {next(iter(reader.doubts.values()))}")
    return found


@dataclasses.dataclass(frozen=True)
class Group:
    """Members whose arrays have the same shapes, once padded to `size` rows. `places` are their numbers."""

    model: BaseModel
    members: Sequence[Member]
    places: np.ndarray
    size: int

    def arrays(self, start: int, stop: int) -> tuple[Any, Any]:
        """y and x of some members, stacked."""
        chosen = self.members[start:stop]

        def stacked(parts: list[Any], repeat: bool) -> Any:
            def stack(*leaves: Any) -> np.ndarray:
                same = not chosen[0].inputs.pads or all(len(leaf) == self.size for leaf in leaves)
                return np.array(leaves if same else padded(leaves, self.size, repeat=repeat))

            return jax.tree.map(stack, *parts)

        return stacked([m.inputs.y for m in chosen], False), stacked([m.inputs.x for m in chosen], True)


def _sizes(lengths: np.ndarray) -> np.ndarray:
    """The length to pad each to. A shorter one is compiled only if the rows that it saves are worth that."""
    lengths = -(-lengths // 8) * 8
    sizes = np.full_like(lengths, lengths.max())
    while True:
        last = sizes == sizes.min()
        candidates, counts = np.unique(lengths[last], return_counts=True)
        savings = (sizes.min() - candidates) * np.cumsum(counts)
        if savings.max() <= _COMPILING:
            return sizes
        sizes[lengths <= candidates[savings.argmax()]] = candidates[savings.argmax()]


def groups_of(members: dict[int, Member], model_for: Callable[[Member], BaseModel]) -> list[Group]:
    """As few groups as will do, of `members` by number."""
    alike, models = collections.defaultdict(list), []
    for place, member in members.items():
        leaves, tree = jax.tree.flatten((member.inputs.y, member.inputs.x))
        shapes = tuple((leaf.shape[member.inputs.pads :], leaf.dtype) for leaf in leaves)
        model = model_for(member)
        if model not in models:  # A list tries identity first, which is far quicker than hashing a model.
            models.append(model)
        alike[models.index(model), tree, shapes].append(place)
    groups = []
    for (which, _, _), numbers in alike.items():
        places, lengths = np.array(numbers), np.array([len(members[i].data) for i in numbers])
        sizes = _sizes(lengths) if members[numbers[0]].inputs.pads else lengths
        for size in np.unique(sizes).tolist():
            chosen = places[sizes == size]
            groups.append(Group(models[which], [members[i] for i in chosen], chosen, size))
    return groups
