"""One series of the file, ready for a model."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxss.analysis.inputs import dates
from jaxss.analysis.inputs.data import as_data
from jaxss.censored.data import Censored
from jaxss.cli.wording import Mistake


@dataclasses.dataclass(frozen=True)
class Column:
    """A series on an evenly spaced index, from its first value to its last.

    Attributes:
        name: as the file spells it.
        given: the values as the file has them: numbers, or text if some are limits.
        log: whether the model is for the logarithms.
        x: the regressors at those dates, or None.
        future: the regressors in the later rows, where the series is empty.
    """

    name: str
    given: pd.Series
    log: bool
    x: pd.DataFrame | None
    future: pd.DataFrame | None

    @classmethod
    def of(cls, values: pd.Series, x: pd.DataFrame, log: bool) -> "Column":
        """From a column of what `read` returns, and the columns of its regressors."""
        if not values.count():
            raise Mistake("it has no values")
        if len(values) > 1:  # One date has no frequency, but may still continue a saved fit.
            index = dates.regular(values.index)[0]
            values, x = values.reindex(index), x.reindex(index)
        first, last = np.flatnonzero(values.notna())[[0, -1]]
        past, future = (x.iloc[first : last + 1], x.iloc[last + 1 :]) if x.shape[1] else (None, None)
        return cls(str(values.name), values.iloc[first : last + 1], log, past, future)

    @property
    def index(self) -> pd.Index:
        return self.given.index

    @property
    def regressors(self) -> list[str]:
        return [] if self.x is None else list(self.x.columns)

    @property
    def is_censored(self) -> bool:
        return self.given.dtype.kind != "f"

    @functools.cached_property
    def y(self) -> Any:
        """What is modelled: a Series or `Censored`, under a name that says if it is the logarithm."""
        return modelled(self.given.rename(f"log({self.name})" if self.log else self.name), self.log)

    @functools.cached_property
    def typical(self) -> np.ndarray:
        """`y` as plain numbers, in which one value stands for each limit."""
        return as_data(self.y).values[:, 0]


def modelled(given: pd.Series, log: bool) -> Any:
    """Numbers or limits as a model takes them, with or without logarithms."""
    y: Any = given if given.dtype.kind == "f" else Censored.from_strings(given)
    if not log:
        return y
    if (bad := np.asarray(y.upper if isinstance(y, Censored) else y) <= 0).any():
        value, when = given[bad].iloc[0], dates.label(given.index[bad][0])
        shown = value if isinstance(value, str) else f"{value:g}"
        raise Mistake(f"--log needs positive values, but it is {shown} at {when}")
    return y.log() if isinstance(y, Censored) else np.log(y)
