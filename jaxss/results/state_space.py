"""What the fits of models with Gaussian states add to `Fit`."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.hints import explaining_calls
from jaxss.inference.predictive import GaussianMixture, check_level
from jaxss.results import autoregressions
from jaxss.results.hypotheses import HypothesisTest
from jaxss.results.nowcast_reports import NowcastReports
from jaxss.results.outputs.frames import bands_frame
from jaxss.results.outputs.summary import Table, headings_at
from jaxss.results.statistics.wald import wald_table


class StateSpaceFit(NowcastReports, engine="linear"):
    """A fitted linear Gaussian model: a `Fit` that also has states, coefficients and impulse responses."""

    @explaining_calls
    def states(self, kind: str = "smoothed", *, level: float | None = 0.95, stderr: bool = False) -> pd.DataFrame:
        """The states in the form of `components`. Those without a name are ``state_0``, ``state_1`` and so on."""
        return bands_frame(
            (engine.states(kind) for engine in self.solution.engines()), self.solution.data.index, level, stderr
        )

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The constant coefficients of `Regression` and `Intervention`, given all the data, in the form of `estimates`.

        They are states, and so are not among `params`.
        """
        check_level(level)
        solution = self.solution
        has_any = not solution.by_differences and solution.engine.coefficients()
        draws = [engine.coefficients() for engine in solution.engines()] if has_any else [{}]
        pairs = (np.reshape(list(draw.values()), (-1, 2)) for draw in draws)
        found = GaussianMixture.of((pair[:, 0], pair[:, 1]) for pair in pairs)
        columns = wald_table(found.mean, found.deviation, level)
        if self.posterior is not None:
            columns = {"estimate": found.mean} | found.summaries(level, stderr=True)
            del columns["mean"]
        return pd.DataFrame(columns, list(draws[0]))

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
        if kind != "auxiliary":
            return super().residuals(kind)
        return pd.DataFrame(
            _means(engine.auxiliary_residuals() for engine in self.solution.engines()), self.solution.data.index
        )

    @explaining_calls
    def test_causality(
        self, caused: Any, causing: Any = None, *, kind: str = "f", errors: str = "hessian"
    ) -> HypothesisTest:
        """Granger's test, in a `VAR`, that the lags of some series do not help to predict some others.

        Args:
            caused: the name of one series, or a list of them.
            causing: likewise. By default all the others.
            kind: ``"f"``, Wald's statistic over the number of restrictions, or ``"wald"``, the statistic itself.
            errors: as for `estimates`.

        Example:
            >>> result = fit(VAR(4), datasets.us_macro()[["infl", "unemp"]].dropna(), method="ols")
            >>> result.test_causality("unemp", "infl").df
            (4, 378)
        """
        return autoregressions.causality(self, caused, causing, kind, errors)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        tables, notes = super()._report(level)
        if not self.solution.by_differences and not self.solution.engine.last_state.determined.all():
            notes.append("Some states are not determined by the data, so the components that they enter are NaN.")
        return [
            Table.of(self.coefficients(level=level), "Coefficient", headings_at(level)),
            *tables,
        ], autoregressions.notes(self.solution) + notes


class NonlinearFit(StateSpaceFit, engine="nonlinear"):
    """The linear system that a filter or smoother made, and the nonlinear one that it stands for."""


def _means(draws: Any) -> dict[str, np.ndarray]:
    """The mean over the draws of the parameters of each array by name."""
    listed = list(draws)
    return {name: np.mean([draw[name] for draw in listed], 0) for name in listed[0]}
