"""The result of `adjust`, for either method."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxss.models.description import describe, rebuild
from jaxss.results.kinds import result_of
from jaxss.results.outputs import archive, saving
from jaxss.results.outputs.labels import ParameterSeries
from jaxss.results.outputs.summary import Summary, Table, headings_at
from jaxss.seasonal import plot
from jaxss.seasonal.extension import Extension
from jaxss.seasonal.quality import Quality
from jaxss.series import dates

if TYPE_CHECKING:
    from jaxss.results.state_space import StateSpaceFit

_TRIALS = {
    "forecast_error": "error %",
    "backcast_error": "backcast %",
    "ljung_box": "Ljung-Box p",
    "ma_sum": "MA sum",
    "faults": "",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Adjustment:
    """A seasonal adjustment. Its series are dated like `y`, and its factors are ratios unless the mode is additive::

        y = adjusted * seasonal * calendar * prior        adjusted = trend * regression * irregular

    with sums for products in the additive mode. A component that was not asked for is 1, or 0.

    Attributes:
        method, mode, period: as in `adjust`.
        y: the data, with skipped dates as gaps.
        tables: a column for each of the Census Bureau's tables, such as ``"d10"``. X-11 gives all from ``"b1"`` on;
            the structural method ``"b1"``, ``"d8"``, ``"d10"`` to ``"d13"``, ``"d16"`` and any ``"d18"``.
        regression: the joint effect of the structural method's regressors and interventions.
        year_ahead: the seasonal factors of the cycle after the data.
        quality: tests and statistics, which print as a report.
        filters: X-11's final ``"seasonal"`` filter, such as ``"3x5"``, and the length of its ``"trend"`` filter.
        daily_effects: with `trading_day`, those of Monday to Sunday, which sum to zero. They are in days, or in the
            units of y if the mode is additive.
        extension: for X-11, which ARIMA model extended the series, or why none did.
        stderr: for the structural method, the standard errors of ``adjusted``, ``seasonal``, ``trend``,
            ``irregular``, ``calendar`` and ``regression``, in their own units and given the parameters.
        fit: for the structural method, the fitted model.
    """

    method: str
    mode: str
    period: float
    y: pd.Series
    tables: pd.DataFrame
    regression: pd.Series
    year_ahead: pd.Series
    quality: Quality
    filters: dict[str, Any] | None = None
    daily_effects: pd.Series | None = None
    extension: Extension | None = None
    stderr: pd.DataFrame | None = None
    fit: "StateSpaceFit | None" = None

    @property
    def seasonal(self) -> pd.Series:
        """The seasonal factors, table D10."""
        return self.tables["d10"].rename("seasonal")

    @property
    def adjusted(self) -> pd.Series:
        """The seasonally adjusted series, table D11. It is NaN where y is."""
        return self.tables["d11"].rename("adjusted")

    @property
    def trend(self) -> pd.Series:
        """The trend-cycle, table D12."""
        return self.tables["d12"].rename("trend")

    @property
    def irregular(self) -> pd.Series:
        """What no other component explains, table D13. It is NaN where y is."""
        return self.tables["d13"].rename("irregular")

    @property
    def calendar(self) -> pd.Series:
        """The trading-day factors, table D18."""
        return pd.Series(self.tables.get("d18", float(self.mode != "additive")), self.y.index, name="calendar")

    def summary(self) -> Summary:
        """A report of what was done and of its quality. It is text, which a notebook shows as tables."""
        missing = int(self.y.isna().sum())
        facts = {
            "Sample": f"{dates.label(self.y.index[0])} to {dates.label(self.y.index[-1])}",
            "Observations": f"{self.y.count()}" + (f" and {missing} missing" if missing else ""),
            "Mode": self.mode,
            "Period": f"{self.period:g}",
        }
        tables, notes = self.quality._report()
        if self.daily_effects is not None:
            days = self.daily_effects.rename(lambda day: day[:3].title()).to_frame("effect").T
            tables.append(Table.of(days.map("{:.3f}".format) if self.mode != "additive" else days, "Trading day"))
        if self.filters is not None:
            facts |= {"Seasonal filter": self.filters["seasonal"], "Henderson terms": str(self.filters["trend"])}
        if self.extension is not None:
            tables.append(Table.of(self.extension.trials, "ARIMA models tried", _TRIALS))
            notes.append(self.extension.message)
        if self.fit is not None:
            tables.append(Table.of(self.fit.params.to_frame(), "Parameter"))
            tables.append(Table.of(self.fit.coefficients(), "Coefficient", headings_at(0.95)))
            notes.append(f"The model is {self.fit.model!r}{', for the logs' * (self.mode != 'additive')}.")
            notes += [] if self.fit.converged else [self.fit.message]
        return Summary.of(f"{plot.LABELS[self.method]} adjustment of {self.y.name}", facts, tables, notes)

    def plot(self, *others: "Adjustment", level: float = 0.95) -> Any:
        """A matplotlib figure of the adjusted series and its components, with those of any `others` drawn over them.

        Args:
            others: adjustments of the same series, such as that by the other method.
            level: the probability of the bands, where there are standard errors.
        """
        for other in others:
            if not isinstance(other, Adjustment):
                raise TypeError(f"plot overlays other results of adjust, got a {type(other).__name__}")
            if (other.mode == "additive") != (self.mode == "additive"):
                raise ValueError("an additive adjustment's amounts and a multiplicative one's ratios share no axis")
        return plot.adjustments([self, *others], level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result, for `load`. The file is replaced all at once."""
        parts = _fields(self) | {
            "quality": _fields(self.quality),
            "fit": self.fit and saving.fit_parts(self.fit.solution),
        }
        if self.extension is not None:
            model = self.extension.model
            parts["extension"] = _fields(self.extension) | {"model": model and describe(model)}
        archive.write(path, saving.ADJUSTMENT, parts)

    def __repr__(self) -> str:
        return f"<Adjustment of {self.y.name} by {plot.LABELS[self.method]}, {self.mode}, period {self.period:g}>"


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def adjustment_from(parts: Mapping[str, Any], model: Any) -> Adjustment:
    """What `Adjustment.save` wrote. `model` is the user's, if the structural method had one with code of its own."""
    fields = {field.name: parts[field.name] for field in dataclasses.fields(Adjustment) if field.name in parts}
    if extension := parts["extension"]:
        params, arima = extension["params"], extension["model"] and rebuild(extension["model"])
        fields["extension"] = Extension(**extension | {"model": arima, "params": arima and ParameterSeries(params)})
    fit = parts["fit"] and result_of(saving.solution_from(parts["fit"], model))
    fields |= {"quality": Quality(**parts["quality"]), "fit": fit}
    return Adjustment(**fields)
