"""The engine of a fitted factor model."""

import functools
from typing import Any

import numpy as np

from jaxss.inference.engine import Moments
from jaxss.inference.factors.cells import UnseenCells
from jaxss.inference.factors.form import FactorForm, FactorValues
from jaxss.inference.factors.pattern import GapPattern
from jaxss.inference.factors.posterior import FactorPosterior
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.predictive import GaussianMixture, Predictive


class FactorEngine(KalmanEngine):
    """Kalman's engine, but whatever is given all the data comes from the band matrix of the factors.

    The filter is left with what goes row by row, such as residuals. With AR(1) errors it has a state for every series.
    """

    def __init__(self, plain: KalmanEngine, form: FactorForm, parameters: FactorValues, mean: np.ndarray) -> None:
        super().__init__(plain.system, plain.y, plain.context)
        self.form, self.parameters, self.mean = form, parameters, mean

    def posterior_given(self, y: np.ndarray) -> FactorPosterior:
        """The factors given any (n, k) panel."""
        return FactorPosterior(GapPattern(self.form, ~np.isnan(y)), self.parameters, y - self.mean)

    @functools.cached_property
    def posterior(self) -> FactorPosterior:
        """The factors given the data."""
        return self.posterior_given(self.values)

    def total_loglik(self) -> float:
        return self.posterior.loglik

    def unscored(self) -> int:
        return 0

    def factors(self) -> Moments:
        """Each factor by name, given all the data."""
        posterior, rows = self.posterior, self.posterior.pattern.data
        means, covs = posterior.factors[rows], posterior.factor_cov(0)[rows]
        names = self.context.labels.state_names(self.linear.n_states)[: means.shape[1]]
        return {name: (means[:, i], covs[:, i, i]) for i, name in enumerate(names)}

    def expected(self, y: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances of some cells of any panel `y`, given all its values."""
        cells = UnseenCells(self.posterior_given(y), rows, columns)
        return np.where(np.isnan(given := y[rows, columns]), cells.mean + self.mean[columns], given), cells.variance

    def precision_times(self, deviations: np.ndarray) -> np.ndarray:
        """The inverse covariance of the cells of a panel that are not NaN, times the `deviations` there."""
        pattern = GapPattern(self.form, ~np.isnan(deviations))
        return -FactorPosterior(pattern, self.parameters, deviations).slopes_in_data()

    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        if origins is not None:
            return super().predict(steps, origins)
        (n, k), longer = self.values.shape, np.pad(self.values, [(0, steps), (0, 0)], constant_values=np.nan)
        rows, columns = np.indices((steps, k)).reshape(2, -1)
        found: Any = [part.reshape(1, steps, k) for part in self.expected(longer, n + rows, columns)]
        return GaussianMixture.of([found])
