"""What the fit of a model with a known number of regimes adds to `Fit`."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss.results.base import Fit
from jaxss.results.outputs.summary import Table
from jaxss.results.regimes import figures


class RegimeFit(Fit, engine="regimes"):
    """A fitted `MarkovRegression`, or `Model` of a `SwitchingSystem`: a `Fit` that also dates the regimes.

    Its `components` are smoothed only: the mean or intercept of a `MarkovRegression` with the regressors' effects, and
    otherwise the states. Their bands and those of `fitted` are of a normal distribution with the mean and variance of
    the mixture over regimes. A `forecast` has the exact mean and standard deviation, and its interval is that of the
    mixture over 8,000 paths of future regimes, drawn with a fixed seed.
    """

    @functools.cached_property
    def _inferred(self) -> Any:
        """The `RegimeInference`, in which each array has a first axis for the draws of the parameters."""
        return jax.tree.map(lambda *leaves: np.stack(leaves), *(engine.inference for engine in self.solution.engines()))

    @property
    def _regimes(self) -> pd.Index:
        return pd.RangeIndex(self._inferred.log_moves.shape[-1], name="regime")

    def probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each regime by date, given all the data, or ``"filtered"`` or ``"predicted"``."""
        check_option("kind", kind, ["smoothed", "filtered", "predicted"])
        return pd.DataFrame(getattr(self._inferred.probs, kind).mean(0), self.solution.data.index, self._regimes)

    def transition_probs(self) -> pd.DataFrame:
        """A row for each regime that is left. If they vary, there is such a block for the move into each date."""
        probs, leaving = np.exp(self._inferred.log_moves).mean(0), self._regimes.rename("from")
        index = leaving if probs.ndim == 2 else pd.MultiIndex.from_product([self.solution.data.index, leaving])
        return pd.DataFrame(probs.reshape(-1, len(leaving)), index, self._regimes.rename("to"))

    def durations(self) -> pd.Series | pd.DataFrame:
        """The expected length of a stay in each regime, in rows; by date if the transition probabilities vary.

        With ``method="nuts"`` it is the posterior median, since the mean may not exist.
        """
        with np.errstate(divide="ignore"):
            lengths = np.median(1 / np.abs(np.expm1(np.diagonal(self._inferred.log_moves, 0, -2, -1))), 0)
        if lengths.ndim == 1:
            return pd.Series(lengths, self._regimes, name="duration")
        return pd.DataFrame(lengths, self.solution.data.index, self._regimes)

    def forecast_probabilities(self, steps: Any, x: Any = None) -> pd.DataFrame:
        """The probability of each regime at the next `steps` dates."""
        index, found = self.solution.modelled.forecast(steps, x)
        return pd.DataFrame(found.probs[0], index[len(self.solution.data) :], self._regimes)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        durations = self.durations()
        table = pd.DataFrame({"share of dates": self.probabilities().mean()})
        if durations.ndim == 1:
            table["expected duration"] = durations
        notes = ["The likelihood is Kim's approximation."] if self.solution.engine.approximate else []
        if count := self.solution.unscored:
            notes.append(f"The likelihood is conditional on {count} values whose lags are missing.")
        return [Table.of(table, "Regime")], notes

    def plot(self, kind: str = "smoothed") -> Any:  # type: ignore[override]
        """A matplotlib figure of the data and, below, the probability of each regime."""
        return figures.known(self.solution.data, self.probabilities(kind))
