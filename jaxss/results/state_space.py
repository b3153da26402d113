"""The result of `fit` for a linear Gaussian model: components, residuals, diagnostics and plots."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import explaining_calls
from jaxss._support.precision import in_float64
from jaxss.models.base import BaseModel
from jaxss.models.parameters import Real
from jaxss.models.structural import Additive
from jaxss.results.base import Fit
from jaxss.results.forecasting import FilteredFit
from jaxss.results.outputs import plots, style
from jaxss.results.outputs.summary import Table, headings_at
from jaxss.results.padding import cheapest
from jaxss.results.statistics import diagnostics, identification, moments
from jaxss.results.statistics.bands import Mixture, band_columns, check_level
from jaxss.results.statistics.moments import Dense, Path
from jaxss.results.statistics.wald import wald_table
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import unknown_rows

_TESTS = {
    "ljung_box": "Autocorrelation (Ljung-Box)",
    "normality": "Normality (Jarque-Bera)",
    "heteroskedasticity": "Heteroskedasticity",
    "durbin_watson": "Durbin-Watson",
    "cusum": "Stability (CUSUM)",
}


class StateSpaceFit(FilteredFit):
    """A fitted linear Gaussian model: a `Fit` that also decomposes, checks, forecasts and plots.

    With ``method="nuts"``, every result averages over the draws of the parameters, at most 500 evenly spaced ones,
    so that its bands carry their uncertainty too.
    """

    _final = "filtered"
    """The kind of `_paths` whose last row gives the coefficients."""

    @classmethod
    def _check(cls, model: BaseModel, data: Data, x: Any) -> None:
        super()._check(model, data, x)
        if isinstance(model, Additive) and x is not None:
            identification.check_effects(model, data, x)

    @in_float64
    def _review(self) -> None:
        super()._review()
        if self._differenced is None:
            identification.warn_of_hidden_states(self.model, self._estimation.params, self._data, self._inputs[1])

    @functools.cached_property
    @in_float64
    def _differenced(self) -> Additive | None:
        """The model, if its likelihood comes from the differenced series.

        Every state is then determined and none is a coefficient, so a summary has no need to compile the filter.
        """
        special = cheapest(self.model, self._inputs[0]) if isinstance(self.model, Additive) else None
        return special if special and special._by_differences else None

    def _unscored(self) -> int:
        return super()._unscored() if self._differenced is None else Fit._unscored(self)

    @functools.cached_property
    def _smoothed(self) -> tuple[Any, Dense]:
        return self._run("smooth", self._estimation.params)

    def _paths(self, kind: str) -> Iterator[tuple[Path, Dense]]:
        """The states' distribution at each draw of the parameters, and the system."""
        check_option("kind", kind, ["smoothed", "filtered"])
        rows = len(self._data)
        if kind == "filtered":
            for f, system in self._filters():
                yield Path(f.filtered_mean[:rows], f.filtered_cov[:rows], f.determined[:rows]), system.over(rows)
            return
        for params in self._estimation.draws():
            s, system = self._run("smooth", params) if self.posterior else self._smoothed
            yield Path(s.mean[:rows], s.cov[:rows], s.determined[:rows]), system.over(rows)

    def _signal_names(self) -> list[str]:
        return ["signal"] if len(self._data.names) == 1 else [f"signal_{name}" for name in self._data.names]

    def _states(self, path: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        means, variances = np.where(path.determined, path.mean, np.nan), moments.diagonals(path.cov)
        return {f"state_{i}": (means[:, i], variances[:, i]) for i in range(means.shape[1])}

    def _components(self, path: Path, system: Dense) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        y, unknown = self._data.values, unknown_rows(self._data.x, len(self._data))
        found: dict[str, Any] = {} if system.readouts else self._states(path)
        for name, readout in system.readouts.items():
            if readout.role != "coefficient":
                mean, variance, doubtful = (part[:, 0] for part in path.combined(readout.loading[:, None]))
                doubtful = doubtful | (unknown & name.endswith("_effect"))
                found[name] = np.where(doubtful, np.nan, mean + readout.offset), variance
        signal, variance, doubtful = path.combined(system.design)
        signal = np.where((doubtful | unknown[:, None]) & np.isnan(y), np.nan, signal + system.obs_intercept)
        if isinstance(self.model, Additive) and any(part.name == "noise" for part in self.model.components):
            # Without noise, y less the signal is only rounding error.
            found["noise"] = np.array(self._noise(signal[:, 0], variance[:, 0])) * (system.obs_cov[:, 0, 0] > 0)
        return found | {name: (signal[:, i], variance[:, i]) for i, name in enumerate(self._signal_names())}

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the observation noise, from those of the signal."""
        return self._data.values[:, 0] - signal, variance

    def _frame(self, draws: Sequence[dict[str, Any]], level: float | None, stderr: bool) -> pd.DataFrame:
        dists = {name: Mixture.of(draw[name] for draw in draws) for name in draws[0]}
        return pd.DataFrame(band_columns(dists, level, stderr), self._data.index)

    @explaining_calls
    def components(self, kind: str = "smoothed", *, level: float | None = 0.95, stderr: bool = False) -> pd.DataFrame:
        """The dated components, and then the ends of their bands, as ``<name>_lower`` and ``<name>_upper``.

        ``signal`` is y less its noise, and so fills the gaps. A user's own model has its `states` for components.
        What the data do not determine, such as a slope after one observation, is NaN.

        Args:
            kind: ``"smoothed"``, given all the data, or ``"filtered"``, given the data up to each date.
            level: the probability of the bands, or None for no bands.
            stderr: add each one's standard deviation, as ``<name>_stderr``.
        """
        return self._frame([self._components(*pair) for pair in self._paths(kind)], level, stderr)

    @explaining_calls
    def states(self, kind: str = "smoothed", *, level: float | None = 0.95, stderr: bool = False) -> pd.DataFrame:
        """The entries of the state vector, ``state_0``, ``state_1`` and so on, in the manner of `components`."""
        return self._frame([self._states(path) for path, _ in self._paths(kind)], level, stderr)

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The constant coefficients of `Regression` and `Intervention`, given all the data, in the form of `estimates`.

        They are states, and so are not among `params`.
        """
        check_level(level)
        readouts = self._filtered[1].readouts if self._differenced is None else {}
        names, draws = [name for name, readout in readouts.items() if readout.role == "coefficient"], []
        for path, _ in self._paths(self._final) if names else ():
            last = Path(path.mean[-1], path.cov[-1], path.determined[-1])
            mean, variance, doubtful = last.combined(np.array([readouts[name].loading for name in names]))
            draws.append((np.where(doubtful, np.nan, mean), variance))
        dist = Mixture.of(draws or [(np.zeros(0), np.zeros(0))])
        columns = wald_table(dist.mean, dist.deviation, level)
        if self.posterior is not None:
            columns = {"estimate": dist.mean} | dist.summaries(level, stderr=True)
            del columns["mean"]
        return pd.DataFrame(columns, names)

    def _predictions(self) -> Mixture:
        rows = len(self._data)
        gaps, unknown = np.isnan(self._data.values), unknown_rows(self._data.x, rows)[:, None]

        def at_draw(f: Any, system: Dense) -> tuple[np.ndarray, np.ndarray]:
            mean, doubtful = moments.predictions(f, system.over(rows))
            hidden = f.diffuse[:rows] | (doubtful & (gaps | f.diffuse[:rows].any(1, keepdims=True))) | unknown
            return np.where(hidden, np.nan, mean), moments.diagonals(f.innovation_cov[:rows])

        return Mixture.of(at_draw(*run) for run in self._filters())

    @explaining_calls
    def fitted(self, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """One-step predictions of the data, in the form of `forecast`. Those of a diffuse start are NaN."""
        return self._with_bands(self._predictions().summaries(level, stderr), self._data.index)

    @functools.cached_property
    def _standardized(self) -> np.ndarray:
        if self._differenced is not None and self.posterior is None:
            found = moments.standardized_differences(self._differenced, self._estimation.params, *self._inputs)
            return found[: len(self._data)]
        return np.mean([f.standardized_innovation[: len(self._data)] for f, _ in self._filters()], 0)

    def _auxiliary(self) -> pd.DataFrame:
        rows, names = len(self._data), self._data.names
        runs = (self._run("smooth", p, disturbances=True) for p in self._estimation.draws())
        noises, shocks = zip(*(moments.auxiliary(s, system.over(rows)) for s, system in runs), strict=True)
        noise, shock = np.where(np.isnan(self._data.values), np.nan, np.mean(noises, 0)), np.mean(shocks, 0)
        shock = np.concatenate([np.full_like(shock[:1], np.nan), shock[:-1]])
        labels = getattr(self.model, "_disturbances", [f"disturbance_{i}" for i in range(shock.shape[1])])
        columns = dict(zip(["noise"] if len(names) == 1 else [f"noise_{name}" for name in names], noise.T, strict=True))
        if isinstance(self.model, Additive) and all(part.name != "noise" for part in self.model.components):
            columns = {}
        columns |= {label: column for label, column in zip(labels, shock.T, strict=True) if label}
        return pd.DataFrame(columns, self._data.index)

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """Dated residuals. They are NaN in a gap, and where a value only resolves the diffuse start.

        Args:
            kind: ``"standardized"``: one-step errors over their standard deviations, which are independent standard
                normal under the model. Each of several series is also conditioned on those before it.
                ``"prediction"``: one-step errors in the units of y. ``"auxiliary"``: a frame of each smoothed
                disturbance over its standard deviation (Harvey and Koopman 1992), dated when it first takes effect.
                A large ``noise`` marks an outlier, and a large ``level`` a break. One of zero variance is NaN.
        """
        check_option("kind", kind, ["standardized", "prediction", "auxiliary"])
        if kind == "auxiliary":
            return self._auxiliary()
        errors = self._standardized.copy() if kind == "standardized" else self._data.values - self._predictions().mean
        return self._by_series(errors, self._data.index)

    def _lags(self, errors: np.ndarray, lags: int | None) -> tuple[int, int]:
        """The lags to test, and the parameters that fit the autocorrelations: all but the scale and the means."""
        count, series = int(np.count_nonzero(~np.isnan(errors))), len(self._data.names)
        if count < diagnostics.FEWEST_RESIDUALS or not np.nanstd(errors) > 0:
            raise ValueError(
                f"diagnostics need at least {diagnostics.FEWEST_RESIDUALS} residuals that vary, got {count}"
            )
        kinds = [kind for kind in self.model.parameters.values() if not (isinstance(kind, Real) and kind.units == 1)]
        fitted = max(sum(kind.size for kind in kinds) // series - any(kind.roots.any() for kind in kinds), 0)
        if lags is None:
            periods = [p for part in getattr(self.model, "components", ()) for p in part._periods]
            return diagnostics.default_lags(
                count, min(periods, default=dates.season_length(self._data.index)), fitted
            ), fitted
        if as_count("lags", lags) >= count:
            raise ValueError(f"lags must be fewer than the {count} residuals, got {lags}")
        return lags, fitted

    def diagnostics(self, *, lags: int | None = None) -> pd.DataFrame:
        """Tests of the standardised residuals, with the columns ``statistic``, ``p_value`` and ``detail``.

        The rows are ``ljung_box``, ``normality``, ``heteroskedasticity``, ``durbin_watson`` and ``cusum``, under each
        series if there are several. A small p-value speaks against the model.

        Args:
            lags: for Ljung and Box's test. By default two seasons or ten, within a fifth of the sample.
        """
        tests = [diagnostics.residual_tests(errors, *self._lags(errors, lags)) for errors in self._standardized.T]
        return tests[0] if len(tests) == 1 else pd.concat(tests, keys=list(self._data.names), names=["series"])

    def impulse_responses(self, steps: int) -> pd.DataFrame:
        """The change in y, 0 to `steps` rows on, from a unit value of each state disturbance.

        The system is that of the last row, and with ``method="nuts"`` the responses are posterior means.
        """
        steps, last = as_count("steps", steps, 0), len(self._data) - 1
        found = np.mean([moments.responses(system.over(last + 1), last, steps) for _, system in self._filters()], 0)
        labels = getattr(self.model, "_disturbances", [f"disturbance_{i}" for i in range(found.shape[-1])])
        by_shock = {label: found[..., i] for i, label in enumerate(labels) if label}
        return self._with_bands(by_shock, pd.RangeIndex(steps + 1, name="step"))

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        tables, notes = [Table.of(self.coefficients(level=level), "Coefficient", headings_at(level))], []
        for name, errors in zip(self._data.names, self._standardized.T, strict=True):
            of = f" of {name}" if len(self._data.names) > 1 else ""
            try:
                tests = diagnostics.residual_tests(errors, *self._lags(errors, None)).rename(_TESTS)
                tables.append(Table.of(tests, f"Residuals{of}", headings_at(level)))
            except ValueError:
                notes.append(f"The residuals{of} are too few to test.")
        if self._differenced is None and not self._filtered[0].determined[len(self._data) - 1].all():
            notes.append("Some states are not determined by the data, so the components that they enter are NaN.")
        return tables, notes

    def _draw_data(self, axes: Any, at: Any, series: int, rows: slice) -> None:
        """Draw some rows of one series at the positions `at`."""
        style.observations(axes, at, self._data.values[rows, series])

    def plot(self, kind: str = "smoothed", *, level: float = 0.95, components: Sequence[str] | None = None) -> Any:
        """A matplotlib figure of the data and the `components`, with their bands.

        Args:
            kind, level: as for `components`.
            components: the names of those to give a panel. By default all that the top panel does not show.
        """
        check_level(level)
        table = self.components(kind, level=level)
        names, over = list(table.columns[: table.shape[1] // 3]), self._signal_names()
        if "level" in names and not any(name.endswith("_effect") for name in names):
            over = ["level"]
        terms = [name for name in names if name not in self._signal_names()]
        if components is None:
            components = [] if terms == ["arima"] else [name for name in terms if name not in over]
        components = [components] if isinstance(components, str) else components
        for name in components:
            check_option("each of components", name, names)
        return plots.components(table, self._data.names, over, components, level, self._draw_data)

    @explaining_calls
    def plot_forecast(
        self, steps: Any, x: Any = None, *, level: float | Sequence[float] = (0.8, 0.95), history: int | None = None
    ) -> Any:
        """A matplotlib figure of the `forecast`, with a band for each `level`, after `history` rows of the data."""
        index, dist = self._ahead(steps, x)
        history = max(4 * len(dist.mean), 40) if history is None else as_count("history", history, 0)
        bands = {each: dist.summaries(each) for each in np.atleast_1d(level).tolist()}
        return plots.forecast(index, self._data.names, bands, history, self._draw_data)

    def plot_diagnostics(self, *, lags: int | None = None, series: Any = None) -> Any:
        """A matplotlib figure of the standardised residuals of one `series`, by default the first."""
        names = self._data.names
        check_option("series", names[0] if series is None else series, names)
        errors = self._standardized[:, 0 if series is None else names.index(series)]
        return plots.residuals(errors, self._data.index, self._lags(errors, lags)[0])
