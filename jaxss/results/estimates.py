"""The uncertainty of a fit's parameters, and their table."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.estimate.vector_least_squares import VectorRegression
from jaxss.inference.predictive import check_level
from jaxss.results.outputs.labels import entries_of, estimated_entries, estimated_labels, labels_of
from jaxss.results.solution import Solution
from jaxss.results.statistics.uncertainty import BOUNDARY, KINDS, Curvature, EstimateCovariance
from jaxss.results.statistics.wald import wald_table


class ParameterUncertainty:
    """Standard errors and intervals, for a `solution` whose data are those that it was estimated from."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self._kinds = solution, solution.model.parameters
        self._chosen, self.labels = estimated_entries(self._kinds), estimated_labels(self._kinds)
        self._found: dict[str, EstimateCovariance] = {}

    @functools.cached_property
    def _curvature(self) -> Curvature:
        solution = self.solution
        return Curvature(solution.model, solution.inputs.y, solution.inputs.x, solution.estimation.params)

    def _samples(self) -> np.ndarray:
        """(draws, entries) from all chains."""
        posterior: Any = self.solution.estimation.posterior
        return entries_of(self._kinds, posterior.samples, (posterior.diverging.size,))[:, self._chosen]

    @in_float64
    def covariance(self, errors: str) -> EstimateCovariance:
        """The covariance of the estimated entries, by the formula that `errors` names or over the posterior draws."""
        sampled = self.solution.estimation.posterior is not None
        check_option("errors", errors, KINDS[:1] if sampled else KINDS)
        if not self.labels:
            return EstimateCovariance(np.zeros((0, 0)), [])
        if sampled:
            return EstimateCovariance(np.atleast_2d(np.cov(self._samples().T)), [""] * len(self.labels))
        if errors not in self._found and self.solution.estimation.method == "ols":
            solution = self.solution
            regression = VectorRegression(solution.model, solution.inputs.y, solution.inputs.x)  # type: ignore[arg-type]
            cov = regression.covariance(solution.estimation.params, errors)
            self._found[errors] = EstimateCovariance(cov, [""] * len(cov))
        if errors not in self._found:
            self._found[errors] = self._curvature.covariance(errors, self.solution.step_loglik).of_entries(self._chosen)
            pairs = zip(self.labels, self._found[errors].notes, strict=True)
            if faults := [f"{label} is {note}" for label, note in pairs if note not in ("", BOUNDARY)]:
                warn(f"Some standard errors are NaN: {', '.join(faults)}.")
        return self._found[errors]

    def stderr(self, errors: str) -> np.ndarray:
        """The standard error of each estimated entry."""
        return np.sqrt(np.maximum(np.diagonal(self.covariance(errors).cov), 0))

    def _entries(self, values: dict[str, np.ndarray]) -> np.ndarray:
        return entries_of(self._kinds, values)[self._chosen]

    def table(self, errors: str, level: float) -> pd.DataFrame:
        """What `Fit.estimates` returns."""
        check_level(level)
        model, estimation, kinds = self.solution.model, self.solution.estimation, self._kinds
        values, stderr = self._entries(estimation.params), self.stderr(errors)
        if estimation.posterior is not None:
            lower, upper = np.quantile(self._samples(), [(1 - level) / 2, (1 + level) / 2], axis=0)
            columns = {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}
            columns |= {name: self._entries(getattr(estimation.posterior, name)) for name in ("ess", "r_hat")}
        else:
            least, most = (self._entries({name: kind.limits()[i] for name, kind in kinds.items()}) for i in (0, 1))
            positive = self._entries({name: kind.positive for name, kind in kinds.items()}) > 0
            columns = wald_table(values, stderr, level, positive)
            testable = (least < 0) & (most > 0) & ~positive
            columns |= {name: np.where(testable, columns[name], np.nan) for name in ("z", "p_value")}
            columns |= {name: np.clip(columns[name], least, most) for name in ("lower", "upper")}
        declared = model.declare()
        table = pd.DataFrame(columns | {"note": self.covariance(errors).notes}, self.labels).reindex(
            labels_of(declared)
        )
        originals = [kind.labels(name)[i] for name, kind in declared.items() for i in kind.originals]
        held = pd.Series(["tied" if label in model.restrictions.ties else "fixed" for label in originals], table.index)
        return table.assign(
            estimate=entries_of(declared, estimation.params), note=table["note"].astype(object).fillna(held)
        )
