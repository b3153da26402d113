"""Which columns of y a component describes, and the checks that those series can be told apart."""

import dataclasses
import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count
from jaxss._support.hints import described
from jaxss._support.limits import check_series_count
from jaxss.models.base import numbered_series


def as_series_names(series: Any) -> tuple[str, ...] | None:
    """The argument `series` as distinct names, or None. A number stands for that many unnamed series."""
    if series is None:
        return None
    if isinstance(series, numbers.Integral):
        check_series_count(f"series={series}", as_count("series", series))
        return numbered_series(int(series))
    if not isinstance(series, Iterable) or getattr(series, "ndim", 1) != 1 or hasattr(series, "iloc"):
        raise TypeError(f"series must be names of columns of y, such as ['gdp', 'prices']; got {described(series)}")
    names = (series,) if isinstance(series, str) else tuple(map(str, series))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"series must be one name or more, all different; got {list(names)}")
    return names


def listed(names: Iterable[str]) -> str:
    """Names in quotes, for a message."""
    return ", ".join(map(repr, names))


@dataclasses.dataclass(frozen=True)
class Placement:
    """A component's `own` series, in the order of its parameters, among `every` column of y."""

    own: tuple[str, ...]
    every: tuple[str, ...]

    @property
    def positions(self) -> tuple[int, ...]:
        """The column of each of its own series."""
        return tuple(map({name: j for j, name in enumerate(self.every)}.__getitem__, self.own))

    @property
    def matrix(self) -> np.ndarray:
        """The (every, own) matrix of zeros and ones that puts its series in their columns."""
        return np.eye(len(self.every), dtype=np.float32)[:, self.positions]

    def spread(self, rows: Any) -> Array:
        """An array with a row for each of its own series as one with a row for every series, and zeros elsewhere."""
        if self.own == self.every:
            return jnp.asarray(rows)
        source = np.full(len(self.every), len(self.own))
        source[list(self.positions)] = np.arange(len(self.own))
        return jnp.concatenate([rows, jnp.zeros_like(rows[:1])])[source]

    def names(self, word: str) -> list[str]:
        """What reports call a quantity that each of its series has."""
        return [word] if len(self.every) == 1 else [f"{word}_{name}" for name in self.own]

    def columns_of(self, y: Any) -> Any:
        """Its own series of an (n,) or (n, p) array, as columns."""
        y = y.reshape(len(y), -1)
        return y if self.own == self.every else y[:, np.array(self.positions)]


def placed(own: tuple[str, ...] | None, every: tuple[str, ...] | None, names: tuple[Hashable, ...]) -> Placement:
    """Where a component stands among the columns `names`, given the series that it has known so far, if any.

    Names are matched. Only where one side has none, as an array has not, do the series go by position.
    """
    check_series_count("y", len(names))
    columns = tuple(map(str, names))
    if len(set(columns)) < len(columns):
        raise ValueError(f"the columns of y must have different names, got {listed(columns)}")
    if own is None:
        return Placement(columns, columns)
    unnamed, known = numbered_series(len(columns)), every or own
    if len(known) == len(columns):
        if columns == unnamed and (every or set(own) != set(columns)):
            return Placement(own, known)
        if known == unnamed:
            return Placement(tuple(columns[known.index(name)] for name in own), columns)
    if missing := [name for name in own if name not in columns]:
        has = f"{len(columns)} column(s) without names" if columns == unnamed else listed(columns)
        raise ValueError(f"the model describes the series {listed(missing)}, but y has {has}")
    return Placement(own, columns)


def check_each_varies(y: np.ndarray, names: tuple[str, ...]) -> None:
    """Raise if a column of `y` is empty or constant or only counts the rows, or if time seems to run across."""
    if len(y) < len(names) and names == numbered_series(len(names)):
        raise ValueError(f"y has {len(y)} rows of {len(names)} series. Time runs down the rows, so transpose it.")
    for name, column in zip(names, y.T, strict=True):
        seen = column[~np.isnan(column)]
        if len(seen) < 2:
            raise ValueError(f"too few observations: the series {name!r} has {len(seen)}")
        if np.ptp(seen) <= 4 * np.finfo(float).eps * np.abs(seen).max():
            raise ValueError(f"the series {name!r} is constant, so its variance has no estimate. Leave it out.")
        if len(seen) == len(y) > 4 and len(names) > 1 and not np.diff(seen, 2).any():
            other = next(each for each in reversed(names) if each != name)
            raise ValueError(
                f"the series {name!r} changes by the same amount in every row. Leave it out, or pick one column, as in "
                f"y[{other!r}]. If a column holds the dates, make it the index."
            )


def windows(y: np.ndarray, order: int) -> np.ndarray:
    """(rows, 1 + order, k): each row of `y` and its lags, wherever none of those has a gap."""
    if len(y) <= order:
        return np.zeros((0, 1 + order, y.shape[1]))
    found = np.stack([y[order - lag : len(y) - lag] for lag in range(order + 1)], 1)
    return found[~np.isnan(found).any((1, 2))]


def check_not_collinear(y: np.ndarray, names: tuple[str, ...], order: int = 0) -> None:
    """Raise if some combination of the columns of `y`, and of their lags up to `order`, is constant."""
    for lags in sorted({0, order}):
        table = windows(y, lags)
        table = table.reshape(len(table), (1 + lags) * len(names))
        if len(table) <= table.shape[1]:  # So few rows are always collinear.
            return
        table = table - table.mean(0)
        lengths = np.linalg.norm(table, axis=0)
        _, values, vectors = np.linalg.svd(table / np.where(lengths > 0, lengths, 1), full_matrices=False)
        if values[-1] < 1e-7:
            weights = np.abs(vectors[-1]).reshape(1 + lags, -1).max(0)
            involved = [name for name, weight in zip(names, weights, strict=True) if weight > 1e-4]
            subject = f"the series {listed(involved)} {'are' if len(involved) > 1 else 'is'} collinear"
            how = f" with {'their' if len(involved) > 1 else 'its own'} lags" if lags else ""
            raise ValueError(
                f"{subject}{how}, so a combination is predicted exactly and the likelihood has no maximum. "
                f"Leave {'one' if len(involved) > 1 else 'it'} out."
            )
