"""What the vector autoregressions share: their series, their regressors, and the checks of their data."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np

from jaxss._support.checks import check_option
from jaxss._support.limits import MOST_STATES, check_size
from jaxss.models.base import numbered_series
from jaxss.models.component import Component
from jaxss.models.regressors import as_names
from jaxss.models.vector.placement import Placement, as_series_names, check_each_varies, check_not_collinear, placed


class LaggedModel(Component):
    """A model in which each series depends on the last `lags` values of all of them."""

    def __init__(self, lags: int, constant: bool, regressors: str | Iterable[str], series: Any) -> None:
        check_option("constant", constant, [False, True])
        self.lags, self.constant = lags, bool(constant)
        self.regressors, self.series = as_names("regressors", regressors, empty=True), as_series_names(series)
        self._every = self.series

    @property
    def series_names(self) -> tuple[str, ...] | None:
        return self._every

    @property
    def needs_series(self) -> bool:
        return self.series is None

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        where, new = placed(self.series, self._every, names), copy.copy(self)
        check_size(repr(self), self._count_states(len(where.own)), MOST_STATES, "states", "Use a lower order.")
        new.series, new._every = where.own, where.every
        return new

    @property
    def _where(self) -> Placement:
        """Until the series are known, numbered ones stand in for them."""
        return Placement(self.series or numbered_series(2), self._every or numbered_series(2))

    def _count_states(self, series: int) -> int:
        return series * self.lags

    def _shown_settings(self) -> dict[str, Any]:
        return self.settings() | ({"series": None} if self.series == self._every else {})

    def _coefficients_of_an_equation(self) -> int:
        """The most that any has to estimate."""
        return self.lags * len(self._where.own) + self.constant + len(self.regressors)

    def check_series(self, y: np.ndarray) -> None:
        if not self.parameters:
            return
        y, names = self._where.columns_of(y), self._where.own
        check_each_varies(y, names)
        counts, each = (~np.isnan(y)).sum(0), self._coefficients_of_an_equation()
        if counts.min() < (least := self.lags + each + len(names)):
            which = "y" if counts.min() == counts.max() else f"the series {names[counts.argmin()]!r}"
            raise ValueError(
                f"too few observations for so many lags: {which} has {counts.min()} rows, but {self!r} of {len(names)} "
                f"series needs {least}: {self.lags} to start the lags, {each} for the coefficients of each equation "
                f"and {len(names)} for the covariance. Use a lower order, or fewer series."
            )
        check_not_collinear(y, names, self.lags)
