"""What the fit of a factor model adds to `StateSpaceFit`."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxss._support.checks import check_option
from jaxss._support.hints import explaining_calls
from jaxss.inference.factors.engine import FactorEngine
from jaxss.inference.factors.form import FactorForm, FactorValues
from jaxss.inference.factors.posterior import stationary_cov
from jaxss.inference.predictive import check_level
from jaxss.results import nowcasts
from jaxss.results.estimation import METHODS
from jaxss.results.outputs import nowcast_plots
from jaxss.results.outputs.frames import bands_frame
from jaxss.results.outputs.summary import Summary, Table
from jaxss.results.state_space import StateSpaceFit
from jaxss.series import dates


def _variances(form: FactorForm, values: FactorValues) -> np.ndarray:
    """(k, r + 1): the stationary variance that each factor's innovations, and then its own error, give each series."""
    (k, r), months = values.loadings.shape, form.weights.shape[1]
    longer = values._replace(ar=np.pad(values.ar, [(0, 0), (0, max(r * months - values.ar.shape[1], 0))]))
    design = (form.weights[:, :, None] * values.loadings[:, None]).reshape(k, -1)
    covs = (stationary_cov(longer._replace(cov=np.diag(unit)))[: r * months, : r * months] for unit in np.eye(r))
    correlations = values.error_ar[:, None, None] ** scipy.linalg.toeplitz(np.arange(months))
    own = np.einsum("ka,kab,kb->k", form.weights, correlations, form.weights) / (1 - values.error_ar**2)
    return np.column_stack([*(((design @ cov) * design).sum(1) for cov in covs), own * values.error_var])


class FactorFit(StateSpaceFit, engine="factors"):
    """A fitted `DynamicFactor`: a `StateSpaceFit` that also has factors, loadings and shares of variance.

    In `forecast` and `components`, a quarterly series has its quarter's value in the third month. In the other months
    it has that of the three months that end there. `quarterly` and `nowcast` go by quarters.
    """

    model: Any

    @property
    def _scales(self) -> np.ndarray:
        """The standard deviation of each series, in the rows that the estimate is from."""
        return self.model.centre_and_scale(self.model.placement.columns_of(self._uncertainty.solution.data.values))[1]

    def _by_series(self, values: np.ndarray, columns: list[str]) -> pd.DataFrame:
        names = [self.solution.data.names[i] for i in self.model.placement.positions]
        return pd.DataFrame(values, pd.Index(names, name="series", tupleize_cols=False), columns)

    @explaining_calls
    def factors(self, kind: str = "smoothed", *, level: float | None = None, stderr: bool = False) -> pd.DataFrame:
        """The dated factors, with any bands in the form of `components`. Their innovations have unit variance."""
        check_option("kind", kind, ["smoothed", "filtered"])
        draws = (
            engine.factors()
            if kind == "smoothed" and isinstance(engine, FactorEngine)
            else engine.read_out(kind, engine.context.labels.readouts)
            for engine in self.solution.engines()
        )
        return bands_frame(draws, self.solution.data.index, level, stderr)

    def loadings(self) -> pd.DataFrame:
        """The weight of each series on each factor, in standard deviations of the series if the model standardises.

        ``params["loadings"]`` has them in the units of y, and `estimates` has their standard errors.
        """
        found = self.solution.estimation.params["loadings"]
        return self._by_series(
            found / self._scales[:, None] if self.model.standardize else found, self.model.factor_names
        )

    def variance_shares(self) -> pd.DataFrame:
        """The share of each series' variance that comes from each factor's innovations, and the ``idiosyncratic`` rest.

        Each row sums to 1. Within a block, the split between the factors depends on the order of the series.
        """
        found = _variances(self.model.form, self.model.values_of(self.solution.estimation.params))
        return self._by_series(found / found.sum(1, keepdims=True), [*self.model.factor_names, "idiosyncratic"])

    @property
    def standardized_loglik(self) -> float:
        """The log-likelihood of the series over their standard deviations, which other programs report."""
        solution = self.solution.modelled
        counts = (~np.isnan(self.model.placement.columns_of(solution.data.values))).sum(0)
        return solution.loglik + float(counts @ np.log(self._scales))

    @explaining_calls
    def quarterly(self, until: Any = None, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """The quarterly series by quarter, given all the data, in the form of `forecast`. A released value has no band.

        Args:
            until: the last quarter, or any date in it. By default the table goes on to the end of the data, and to the
                first quarter of each series that is not yet released.
            level, stderr: as for `forecast`.
        """
        return nowcasts.by_quarter(self.solution, until, level, stderr)

    @explaining_calls
    def summary(self, *, errors: str | None = None, level: float = 0.95) -> Summary:
        """A report with a row for each series. It is text, which a notebook shows as tables.

        With `errors`, as for `estimates`, it is the long report of other fits, with every parameter's standard error
        and the tests of every series' residuals. Those take two passes over the data for each parameter.
        """
        if errors is not None or self.posterior is not None:
            return super().summary(errors=errors or "hessian", level=level)
        check_level(level)
        model, data, names = self.model, self.solution.data, self.model.factor_names
        values, count = model.values_of(self.solution.estimation.params), len(model.quarterly_series)
        facts = {
            "Series": f"{len(data.names)}" + f", of which {count} quarterly" * bool(count),
            "Sample": f"{dates.label(data.index[0])} to {dates.label(data.index[-1])}",
            "Observations": f"{self.nobs}",
            "Method": METHODS[self.method],
            "Converged": f"{'yes' if self.converged else 'NO'}, after {self.iterations} iterations",
        }
        criteria = {"Log-likelihood": self.loglik, "Standardised": self.standardized_loglik}
        criteria |= {"AIC": self.aic, "BIC": self.bic, "HQ": self.hqic}
        shares = self.variance_shares()
        table = self.loadings().mask(~model.form.members)
        table = table.assign(**{"error AR": values.error_ar} if model.form.serial else {})
        table["common share"] = 1 - shares["idiosyncratic"]
        lags = [f"{name}(-{lag + 1})" for lag in range(model.order) for name in names]
        ar = np.where(np.tile(model.form.together, model.order), values.ar[:, : len(lags)], np.nan)
        dynamics = pd.DataFrame(np.vstack([ar.T, shares[names].mean()]), [*lags, "mean share"], names)
        notes = [] if self.converged else [self.message]
        if not self.solution.is_as_estimated:
            notes.append("The parameters were estimated from another vintage of the data.")
        notes += [f"Loadings are in {'standard deviations' if model.standardize else 'the units'} of each series."]
        notes[-1] += " Shares are of its variance. estimates() has the standard errors."
        if exact := [str(name) for name in table.index[values.error_var == 0]]:
            notes.append(f"The idiosyncratic variance is zero for {', '.join(exact)}, which the factors fit exactly.")
        tables = [_three_places(table, "Loadings"), _three_places(dynamics, "Factor equations")]
        return Summary.of(
            repr(model), facts | {name: f"{value:.3f}" for name, value in criteria.items()}, tables, notes
        )

    def plot(self, kind: str = "smoothed", *, level: float = 0.95, components: Any = None, **options: Any) -> Any:
        """A matplotlib figure of the `factors` with their bands; or of the series and some named `components`."""
        if components is not None or options:
            return super().plot(kind, level=level, components=components, **options)
        check_level(level)
        return nowcast_plots.factors(self.factors(kind, level=level), self.model.factor_names)


def _three_places(frame: pd.DataFrame, title: str) -> Table:
    return Table.of(frame.map(lambda value: "" if np.isnan(value) else f"{value:.3f}"), title)
