"""The result of `fit`, for any model."""

import functools
import math
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import RESULTS, described, explaining_calls
from jaxss._support.notices import warn
from jaxss.inference.labels import by_series
from jaxss.inference.predictive import Levels, check_level
from jaxss.results import ahead, bands, hypotheses, residual_checks
from jaxss.results.backtest import Backtests
from jaxss.results.estimates import ParameterUncertainty
from jaxss.results.estimation import METHODS
from jaxss.results.hypotheses import HypothesisTest
from jaxss.results.outputs import archive, plots, saving, style
from jaxss.results.outputs.frames import bands_frame, columns_by_series, series_or_frame
from jaxss.results.outputs.labels import ParameterSeries, entries_of, labels_of
from jaxss.results.outputs.summary import Summary, Table
from jaxss.results.report import summary_of
from jaxss.results.solution import Solution
from jaxss.results.solving import solved_again
from jaxss.results.statistics import uncertainty
from jaxss.results.transformed import solution_of
from jaxss.series.data import Data
from jaxss.series.quarters import in_third_months
from jaxss.series.vintages import revised

if TYPE_CHECKING:
    from jaxss.estimate.samplers.posterior import Posterior


class Fit(Backtests):
    """A fitted model, as `fit` and `load` return it. Whatever takes time is computed when it is first asked for.

    With ``method="nuts"``, `params` and `stderr` are posterior means and standard deviations, and the log-likelihood
    and the criteria are taken at those means. Every other result averages over the draws of the parameters, at most 500
    evenly spaced ones, so that its bands carry their uncertainty too.

    Attributes:
        model: the model.
    """

    _by_engine: ClassVar[dict[str, type["Fit"]]] = {}

    def __init_subclass__(cls, engine: str | None = None) -> None:
        """A subclass adds what only one kind of `engine` can report, and is then the result for that kind."""
        if engine:
            Fit._by_engine[engine] = cls

    def __init__(self, solution: Solution) -> None:
        self.model, self.solution = solution.model, solution

    if not TYPE_CHECKING:  # Else mypy would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name in RESULTS and hasattr(type(self), re.match(r"\w+", RESULTS[name])[0]):
                raise AttributeError(f"a fit has no {name!r}. Use {RESULTS[name]}.")
            return object.__getattribute__(self, name)

    @property
    def method(self) -> str:
        """The estimator: "mle", "em", "nuts" or "ols"."""
        return self.solution.estimation.method

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum, or the chains agree."""
        return self.solution.estimation.converged

    @property
    def message(self) -> str:
        """Why the estimator stopped, followed by any `notes`."""
        return " ".join([self.solution.estimation.message, *self.notes])

    @property
    def notes(self) -> list[str]:
        """What the model says of parts of the data that it left out or treated specially."""
        return self.model.notes(self.solution.estimation.params, self.solution.data.y, self.solution.data.x)

    @property
    def power(self) -> float | None:
        """The power of the `transform` that the model describes: 0 for the logarithm. Without one it is None."""
        transform = self.solution.estimation.transform
        return None if transform is None else transform.power

    @property
    def iterations(self) -> int:
        """The optimiser's steps."""
        return self.solution.estimation.iterations

    @property
    def posterior(self) -> "Posterior | None":
        """The draws, with ``method="nuts"``."""
        return self.solution.estimation.posterior

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """The data, with skipped dates as gaps."""
        return self._dated(self.solution.data.values.copy())

    def _dated(self, values: np.ndarray) -> pd.Series | pd.DataFrame:
        return series_or_frame(values, self.solution.data.index, self.solution.data.names)

    @property
    def params(self) -> pd.Series:
        """Every parameter, the fixed ones included. ``params["ar"]`` is a whole vector; ``params["ar[0]"]`` an entry.

        It can be passed wherever a dict of parameters is taken.
        """
        kinds = self.model.declare()
        return ParameterSeries.of(
            kinds, entries_of(kinds, self.solution.estimation.params), labels_of(kinds), "estimate"
        )

    @functools.cached_property
    def loglik(self) -> float:
        """The log-likelihood of all the data, appended rows included."""
        return self.solution.loglik

    @property
    def nobs(self) -> int:
        """The number of observed values."""
        return int(np.count_nonzero(~np.isnan(self.solution.data.values)))

    @functools.cached_property
    def nobs_effective(self) -> int:
        """The n of the criteria: `nobs`, less the values that only resolve a diffuse start."""
        return self.nobs - self.solution.unscored

    @property
    def n_params(self) -> int:
        """The k of the criteria: how many numbers were estimated."""
        return self.solution.n_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 loglik + 2 k``."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def aicc(self) -> float:
        """`aic` corrected for a small sample, ``aic + 2 k (k + 1) / (n - k - 1)``."""
        k, n = self.n_params, self.nobs_effective
        return self.aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 loglik + k log n``."""
        return -2 * self.loglik + self.n_params * math.log(self.nobs_effective)

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, ``-2 loglik + 2 k log log n``."""
        return -2 * self.loglik + 2 * self.n_params * math.log(math.log(max(self.nobs_effective, 2)))

    @functools.cached_property
    def _uncertainty(self) -> ParameterUncertainty:
        return ParameterUncertainty(self.solution.modelled.as_estimated())

    @explaining_calls
    def cov(self, *, errors: str = "hessian") -> pd.DataFrame:
        """The covariance of the estimates. `errors` is as for `estimates`."""
        labels = self._uncertainty.labels
        return pd.DataFrame(self._uncertainty.covariance(errors).cov, labels, labels, copy=True)

    @property
    def stderr(self) -> pd.Series:
        """The standard errors from the Hessian. What is fixed or tied has none, and `estimates` says why any is NaN."""
        return ParameterSeries.of(
            self.model.declare(), self._uncertainty.stderr("hessian"), self._uncertainty.labels, "stderr"
        )

    @property
    def on_boundary(self) -> list[str]:
        """The estimates that lie on the edge of what is allowed, such as a variance of zero."""
        pairs = zip(self._uncertainty.labels, self._uncertainty.covariance("hessian").notes, strict=True)
        return [label for label, note in pairs if note == uncertainty.BOUNDARY]

    @explaining_calls
    def estimates(self, *, errors: str = "hessian", level: float = 0.95) -> pd.DataFrame:
        """One row for each parameter: ``estimate``, ``stderr``, ``z``, ``p_value``, ``lower``, ``upper``, ``note``.

        The interval of a variance is symmetric in its square root, and it has no z test, since zero is its bound.
        With ``method="nuts"`` the interval is the central posterior one, and ``ess`` and ``r_hat`` replace the test.

        Args:
            errors: ``"hessian"``, the observed information; ``"opg"``, the outer product of the scores; or
                ``"sandwich"``, which holds even if the disturbances are not Gaussian.
            level: the probability of the intervals.
        """
        return self._uncertainty.table(errors, level)

    @explaining_calls
    def wald_test(self, hypothesis: Any, values: Any = None, *, errors: str = "hessian") -> HypothesisTest:
        """Wald's test that some parameters, or linear combinations of them, have given values.

        Args:
            hypothesis: a dict of values by name or label, as for `fix`; names, for the value zero; or a frame with a
                row of weights for each combination, and a column for each label that has a weight.
            values: those of the combinations in a frame. By default they are zero.
            errors: as for `estimates`.

        Example:
            >>> fit(SARIMAX((3, 0, 0), constant=True), datasets.nile()).wald_test(["ar[1]", "ar[2]"]).df
            2
        """
        return hypotheses.wald(self.model, self.params, self.cov(errors=errors), hypothesis, values)

    def likelihood_ratio_test(self, other: "Fit") -> HypothesisTest:
        """The likelihood-ratio test between this fit and `other`, a fit to the same data.

        The one with fewer parameters is the hypothesis. Its model must be a special case of the other's, as after `fix`
        or `tie`. The test is not valid if some parameters mean nothing under it, as when it has fewer regimes.
        """
        if not isinstance(other, Fit):
            raise TypeError(f"other must be a result of fit, got {described(other)}")
        return hypotheses.likelihood_ratio(self, other)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        """The tables and notes that follow the parameters in the summary."""
        return residual_checks.residual_report(self.solution, level)

    @explaining_calls
    def summary(self, *, errors: str = "hessian", level: float = 0.95) -> Summary:
        """A report of the estimates and of the model's checks. It is text, which a notebook shows as tables."""
        return summary_of(self, self.estimates(errors=errors, level=level), self._report(level), errors, level)

    @functools.cached_property
    def _with_draws(self) -> Solution:
        return bands.with_draws(self.solution)

    def _for_bands(self, parameter_uncertainty: bool, shown: bool = True) -> Solution:
        """The solution to take bands from, after any warning about them if they are `shown`."""
        if shown and not parameter_uncertainty and (doubt := bands.doubt_of_bands(self.solution)):
            warn(f"{doubt} {bands.REMEDY}")
        return self._with_draws if parameter_uncertainty else self.solution

    @explaining_calls
    def components(
        self,
        kind: str = "smoothed",
        *,
        level: float | None = 0.95,
        stderr: bool = False,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """The dated components, and then the ends of their bands, as ``<name>_lower`` and ``<name>_upper``.

        ``signal`` is y less its noise, and so fills the gaps. A `Model` without a `name` shows its states.
        What the data do not determine, such as a slope after one observation, is NaN.

        Args:
            kind: ``"smoothed"``, given all the data, or ``"filtered"``, given the data up to each date.
            level: the probability of the bands, or None for no bands.
            stderr: add each one's standard deviation, as ``<name>_stderr``.
            parameter_uncertainty: as for `forecast`.
        """
        solution = self._for_bands(parameter_uncertainty, stderr or level is not None)
        draws = (engine.components(kind) for engine in solution.engines())
        return bands_frame(draws, self.solution.data.index, level, stderr)

    @explaining_calls
    def fitted(self, *, level: Levels = 0.95, stderr: bool = False) -> pd.DataFrame:
        """One-step predictions of the data, in the form of `forecast`. Those of a diffuse start are NaN."""
        data = self.solution.data
        return columns_by_series(self.solution.one_step.summaries(level, stderr), data.index, data.names)

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """Dated one-step errors over their standard deviations, or with ``"prediction"`` in the units of y.

        They are NaN in a gap, and where a value only starts the model.
        """
        check_option("kind", kind, ["standardized", "prediction"])
        return self._dated(self.solution.standardized.copy() if kind == "standardized" else self.solution.errors(False))

    def diagnostics(self, *, lags: int | None = None) -> pd.DataFrame:
        """Tests of the standardised residuals, with the columns ``statistic``, ``p_value`` and ``detail``.

        The rows are ``ljung_box``, ``normality``, ``heteroskedasticity``, ``durbin_watson``, ``cusum`` and
        ``periodogram``, under each series if there are several. A small p-value speaks against the model. Regimes do
        not imply normality, so with them it is not tested.

        Args:
            lags: for Ljung and Box's test. By default two seasons or ten, within a fifth of the sample.
        """
        return residual_checks.diagnostic_table(self.solution, lags)

    @explaining_calls
    def forecast(
        self,
        steps: Any,
        x: Any = None,
        *,
        level: Levels = 0.95,
        stderr: bool = False,
        given: Any = None,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Dated forecasts of y: the columns ``mean``, ``lower`` and ``upper``, each by series if there are several.

        With a `transform` there is a ``median`` too. The intervals hold the uncertainty of states and noise,
        and with ``method="nuts"`` that of the parameters.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors: `steps` rows, or a dated frame that covers them.
            level: the probability of the interval. A list of several gives ``lower_80``, ``upper_80`` and so on.
            stderr: add a column with the standard deviation of the forecast's error.
            given: a scenario, for a linear Gaussian model: future values of some series, as a dated frame with NaN
                where nothing is given, or as a dict of lists that start at the first step. Every shock adjusts to meet
                it, also at earlier steps, so the result is an expectation and not the effect of a policy. The
                parameters stay as they are.
            parameter_uncertainty: average over draws of the parameters, by importance sampling from their posterior
                under the default priors of `nuts`. Without it, a variance estimated at zero draws a warning.
        """
        (index, found), data = self._for_bands(parameter_uncertainty).forecast(steps, x, given), self.solution.data
        columns = {name: array[0] for name, array in found.summaries(level, stderr).items()}
        return columns_by_series(columns, index[len(data) :], data.names)

    @explaining_calls
    def simulate(
        self,
        key: Any,
        steps: Any,
        x: Any = None,
        *,
        paths: int = 1000,
        given: Any = None,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Draws of the next `steps` values given the data: one dated column for each path, under its series if several.

        Args:
            key: a JAX random key or an integer seed.
            steps, x, given, parameter_uncertainty: as for `forecast`.
            paths: how many to draw. With ``method="nuts"``, they are spread over the draws of the parameters.
        """
        return ahead.simulated_paths(self._for_bands(parameter_uncertainty, shown=False), key, steps, x, paths, given)

    @explaining_calls
    def append(self, y: Any, x: Any = None, *, refit: bool = False) -> Self:
        """A new result with later data added. The parameters and their errors stay, unless `refit` is set.

        Args:
            y: one value or more. Dated values may leave a gap; others follow the last row.
            x: their regressors.
            refit: estimate the parameters again, from all the data.
        """
        return self._with_data(in_third_months(self.solution.data.appended(y, x), self.model.quarterly_series), refit)

    def _with_data(self, data: Data, refit: bool) -> Self:
        solution = self.solution
        if refit:
            return reviewed(solved_again(solution, data))
        longer = result_of(solution_of(self.model, data, solution.estimation_for(data)))
        vars(longer).update({name: found for name, found in vars(self).items() if name == "_uncertainty"})
        return longer

    @explaining_calls
    def update(self, y: Any, x: Any = None, *, refit: bool = False) -> Self:
        """A new result for another vintage of the data, whose values may be revised, filled in, withdrawn or later.

        The parameters and their errors stay, unless `refit` is set.

        Args:
            y: the data as they now stand, with the same series. If they start after the first row, they replace only
                their own rows, and the others stay.
            x: their regressors. Without them, those so far stay.
            refit: estimate the parameters again.
        """
        return self._with_data(revised(self.solution.data, y, x, self.model.quarterly_series), refit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's settings, the data and the estimates, for `load`. The file is replaced all at once."""
        parts = saving.fit_parts(self.solution)
        archive.write(path, saving.format_for(saving.FIT, parts), parts)

    def to_arviz(self) -> Any:
        """The draws of ``method="nuts"``, their divergences and energies, and the data, in ArviZ's container."""
        from jaxss.results.outputs.export import to_arviz

        if self.posterior is None:
            raise ValueError(f'only a fit with method="nuts" has draws to export; this one has method="{self.method}"')
        return to_arviz(self._uncertainty.solution)

    def _draw_data(self, axes: Any, at: Any, series: int, rows: slice) -> None:
        """Draw some rows of one series at the positions `at`."""
        style.observations(axes, at, self.solution.data.values[rows, series])

    def _top_panels(self, names: list[str]) -> tuple[list[str], list[str]]:
        """Of the components called `names`: the one to draw over each series, and those that get a panel by default."""
        signals, levels = (by_series(word, self.solution.data.names) for word in ("signal", "level"))
        has_effects = any(name.endswith(tuple(by_series("_effect", self.solution.data.names))) for name in names)
        over = levels if set(levels) <= set(names) and not has_effects else signals
        terms = [name for name in names if name not in signals]
        whole = terms in [by_series(word, self.solution.data.names) for word in ("arima", "var", "varma")]
        return over, [] if whole else [name for name in terms if name not in over]

    def plot(
        self,
        kind: str = "smoothed",
        *,
        level: float = 0.95,
        components: Sequence[str] | None = None,
        parameter_uncertainty: bool = False,
    ) -> Any:
        """A matplotlib figure of the data and the `components`, with their bands.

        Args:
            kind, level, parameter_uncertainty: as for `components`.
            components: the names of those to give a panel. By default all that the top panel does not show.
        """
        check_level(level)
        table = self.components(kind, level=level, parameter_uncertainty=parameter_uncertainty)
        names = list(table.columns[: table.shape[1] // 3])
        over, below = self._top_panels(names)
        below = below if components is None else [components] if isinstance(components, str) else list(components)
        for name in below:
            check_option("each of components", name, names)
        draw = (self if self.power is None else result_of(self.solution.modelled))._draw_data
        return plots.components(table, self.solution.data.names, over, below, level, draw)

    @explaining_calls
    def plot_forecast(
        self,
        steps: Any,
        x: Any = None,
        *,
        level: float | Sequence[float] = (0.8, 0.95),
        history: int | None = None,
        given: Any = None,
        parameter_uncertainty: bool = False,
    ) -> Any:
        """A matplotlib figure of the `forecast`, with a band for each `level`, after `history` rows of the data."""
        (index, found), data = self._for_bands(parameter_uncertainty).forecast(steps, x, given), self.solution.data
        history = max(4 * (len(index) - len(data)), 40) if history is None else as_count("history", history, 0)
        levels = np.atleast_1d(level).tolist()
        fan = {each: {name: array[0] for name, array in found.summaries(each).items()} for each in levels}
        for band in fan.values():  # The exponential of a heavy tail has no mean.
            band["mean"] = np.where(np.isfinite(band["mean"]), band["mean"], band.get("median", np.nan))
        return plots.forecast(index, data.names, fan, history, self._draw_data)

    def plot_diagnostics(self, *, lags: int | None = None, series: Any = None) -> Any:
        """A matplotlib figure of the standardised residuals of one `series`, by default the first."""
        names = self.solution.data.names
        check_option("series", names[0] if series is None else series, names)
        errors = self.solution.standardized[:, 0 if series is None else names.index(series)]
        return plots.residuals(
            errors, self.solution.data.index, residual_checks.lags_to_test(self.solution, errors, lags)
        )

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<{type(self).__name__} of {self.model!r} to {self.nobs} values by {METHODS[self.method]}{state}>"


def result_of(solution: Solution) -> Any:
    """The `Fit` of `solution`, of the subclass that suits its engine."""
    kind = solution.inputs.engine_type.kind
    kind = solution.model.family or kind if kind == "linear" else kind
    return Fit._by_engine.get(kind, Fit)(solution)


def reviewed(solution: Solution) -> Any:
    """The `Fit` of a new estimate, after any warnings about it."""
    solution.review()
    return result_of(solution)
