"""Parameters as flat pandas objects, with one label for each entry: ``level_var``, ``ar[0]``, ``cov[1,0]``."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxss.models.parameters.basic import Parameter


def labels_of(kinds: Mapping[str, Parameter]) -> list[str]:
    """The labels of all the entries, in order."""
    return [label for name, kind in kinds.items() for label in kind.labels(name)]


def named_labels(kinds: Mapping[str, Parameter]) -> dict[str, str]:
    """For each label that holds the positions of series, the one that holds their names."""
    named = {name: kind for name, kind in kinds.items() if kind.axes}
    return dict(
        zip(labels_of(named), (a for name, kind in named.items() for a in kind.named_labels(name)), strict=True)
    )


def estimated_entries(kinds: Mapping[str, Parameter]) -> np.ndarray:
    """Which of all the entries are neither fixed nor tied."""
    return entries_of(kinds, {name: kind.estimated for name, kind in kinds.items()}) > 0


def estimated_labels(kinds: Mapping[str, Parameter]) -> list[str]:
    """The labels of the entries that are neither fixed nor tied."""
    return list(itertools.compress(labels_of(kinds), estimated_entries(kinds)))


def entries_of(kinds: Mapping[str, Parameter], params: Mapping[str, Any], lead: tuple[int, ...] = ()) -> np.ndarray:
    """The entries of `params` along the last axis, after any `lead` axes."""
    return np.concatenate([np.zeros((*lead, 0)), *(np.reshape(params[name], (*lead, -1)) for name in kinds)], -1)


class ParameterSeries(pd.Series):
    """A Series in which the name of a vector or matrix parameter also gives the whole of it, as an array.

    In a label, the name of a series may stand for its position.
    """

    _kinds: Mapping[str, Parameter] = {}

    @classmethod
    def of(cls, kinds: Mapping[str, Parameter], values: np.ndarray, labels: list[str], name: str) -> "ParameterSeries":
        """From some or all of the entries of parameters of these `kinds`."""
        found = cls(values, labels, name=name)
        found._kinds = kinds
        return found

    def _whole(self, name: Any) -> Any:
        if not isinstance(name, str) or name in self.index:
            return None
        if name in self._kinds:  # An entry that is not here, as a fixed one has no standard error, is NaN.
            own = self._kinds[name].labels(name)
            return self.reindex(own).to_numpy().reshape(self._kinds[name].shape) if self.index.isin(own).any() else None
        if found := [label for label, named in named_labels(self._kinds).items() if named == name]:
            return self.get(found[0])
        own = [label for label in self.index if isinstance(label, str) and label.startswith(f"{name}[")]
        if not own:
            return None
        return self.loc[own].to_numpy().reshape([int(last) + 1 for last in own[-1][len(name) + 1 : -1].split(",")])

    def __getitem__(self, key: Any) -> Any:
        whole = self._whole(key)
        return super().__getitem__(key) if whole is None else whole

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or self._whole(key) is not None
