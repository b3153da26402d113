"""The result of `disaggregate`."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.hints import explaining_calls
from jaxss.inference.predictive import GaussianMixture, check_level
from jaxss.results.outputs import archive, saving, style
from jaxss.results.outputs.summary import Summary, Table, headings_at, number
from jaxss.results.statistics.wald import wald_table
from jaxss.series import dates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Disaggregation:
    """A series of short periods that meets the totals of long ones, as `disaggregate` and `load` return it.

    Attributes:
        series: the estimate, on the dates of x.
        stderr: its standard error, with the doubt of the coefficients but not that of `rho`.
        totals: for each row, the value of y for its period, or NaN where it is extrapolated.
        method, conversion: as they were given.
        rho: the autoregressive coefficient. It is 0 for Fernandez's method, and None for Denton's.
        innovation_var: the variance of the innovations of the residual, at the maximum of the likelihood.
        loglik: that of the totals, or None for Denton's method.
    """

    series: pd.Series
    stderr: pd.Series
    totals: pd.Series
    method: str
    conversion: str
    rho: float | None
    innovation_var: float
    loglik: float | None
    _coefficients: pd.DataFrame
    _lengths: np.ndarray
    _notes: tuple[str, ...]

    @explaining_calls
    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The ``constant`` and the coefficient of each indicator, in the form of `Fit.estimates`."""
        check_level(level)
        values, stderr = self._coefficients.to_numpy().T
        return pd.DataFrame(wald_table(values, stderr, level), self._coefficients.index)

    @explaining_calls
    def bands(self, *, level: float = 0.95) -> pd.DataFrame:
        """The dated ``mean``, ``stderr``, ``lower`` and ``upper`` of the series."""
        found = GaussianMixture(self.series.to_numpy()[None], self.stderr.to_numpy()[None])
        return pd.DataFrame(found.summaries(level, stderr=True), self.series.index)

    @explaining_calls
    def summary(self, *, level: float = 0.95) -> Summary:
        """A report of the regression. It is text, which a notebook shows as tables."""
        index, numbers = self.series.index, {"rho": self.rho, "Log-likelihood": self.loglik}
        facts = {"Sample": f"{dates.label(index[0])} to {dates.label(index[-1])}", "Conversion": self.conversion}
        facts |= {"Rows": str(len(index)), "Without a total": str(self.totals.isna().sum())}
        facts |= {name: number(value) for name, value in numbers.items() if value is not None}
        table = Table.of(self.coefficients(level=level), "Coefficient", headings_at(level))
        return Summary.of(f"{self.series.name} by {self.method.title()}", facts, [table], self._notes)

    def plot(self, *, level: float = 0.95) -> Any:
        """A matplotlib figure of the series with its band, and of y; a sum is shown spread evenly over its rows."""
        table, (page, ((axes,),)) = self.bands(level=level), style.figure(1, heights=[3.0])
        at, even = style.times(axes, table.index), self.totals / (self._lengths if self.conversion == "sum" else 1)
        axes.plot(at, even, color=style.GREY, linewidth=0.9, drawstyle="steps-mid", label="Given")
        axes.plot(at, table["mean"], color=style.BLUE, linewidth=1.2, label="Estimate")
        style.band(axes, at, table["lower"], table["upper"], f"{100 * level:g}% interval")
        style.title(axes, str(self.series.name), verbatim=True)
        style.legend(axes)
        return page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, for `load`. The file is replaced all at once."""
        archive.write(path, saving.DISAGGREGATION, {name.lstrip("_"): value for name, value in vars(self).items()})

    def __repr__(self) -> str:
        return f"<Disaggregation of {self.series.name} to {len(self.series)} rows by {self.method.title()}>"


def disaggregation_from(parts: Mapping[str, Any]) -> Disaggregation:
    """The result that `Disaggregation.save` wrote."""
    return Disaggregation(*(parts[field.name.lstrip("_")] for field in dataclasses.fields(Disaggregation)))
