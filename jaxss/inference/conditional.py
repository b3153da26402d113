"""The engine of a vector autoregression that takes its first rows as given, as least squares does.

Such a process need not be stationary. Without gaps its state is known from those rows on, so the filter and the
smoother are a few matrix products in NumPy, and nothing compiles.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxss.inference.kalman import KalmanEngine
from jaxss.linear.diffuse import LOG_2PI
from jaxss.linear.observations import check_plain
from jaxss.linear.results import Filtered, Smoothed


class ConditionalEngine(KalmanEngine):
    """The reports of a VAR whose system starts with every earlier value at the mean.

    That start is forgotten after as many complete rows as there are lags, and those count in no result.
    """

    plain = None

    def __init__(self, system: Any, y: Any, context: Any) -> None:
        check_plain(y, 'a fit by method="ols"', 'Fit it by method="mle".')
        super().__init__(system, y, context)
        order = self.linear.n_states // self.linear.n_series if self.dense.at("transition", 0).any() else 0
        seen = ~np.isnan(self.values)
        self._since = self._rows - seen.any(1).argmax()
        self.context = dataclasses.replace(context, unknown=context.unknown | (self._since < 0))
        self._order, self._is_complete = order, bool(seen[self._since >= 0].all())

    @property
    def _determined(self) -> np.ndarray:
        first_block = np.arange(self.linear.n_states) < self.linear.n_series
        return self._since[:, None] >= np.where(first_block, 0, self._order - 1)

    def _known_states(self) -> Filtered:
        transition, design, selection = (self.dense.at(name, 0) for name in ("transition", "design", "selection"))
        (k, m), n, intercept = design.shape, len(self.values), self.dense.at("obs_intercept", self._rows)
        deviations = np.nan_to_num(self.values - intercept) @ design[:, :k]
        states = np.zeros((n + 1, m))
        for _ in range(m // k):  # Each pass completes one more block, from the last.
            states[1:, :k] = deviations
            states[1:, k:] = (states[:-1] @ transition.T)[:, k:]
        predicted, cov = states[:-1] @ transition.T, selection @ self.dense.at("state_cov", 0) @ selection.T
        errors, error_cov = self.values - intercept - predicted @ design.T, design @ cov @ design.T
        root = np.linalg.cholesky(error_cov)
        standardized = errors @ np.linalg.inv(root).T
        steps = -0.5 * (k * LOG_2PI + (standardized**2).sum(1)) - np.log(np.diagonal(root)).sum()
        covs = [np.broadcast_to(matrix, (n, *matrix.shape)) for matrix in (0 * cov, cov, error_cov)]
        rest: Any = None, None, steps, None, np.zeros((), int)
        return Filtered(states[1:], covs[0], predicted, covs[1], errors, covs[2], standardized, *rest)  # type: ignore[arg-type]

    @functools.cached_property
    def filtered(self) -> Filtered:
        found: Any = self._known_states() if self._is_complete else super().filtered
        rows, early = self._rows, self._since < self._order
        steps = np.where(early, 0, found.step_loglik[rows])
        return dataclasses.replace(
            found,
            standardized_innovation=np.where(early[:, None], np.nan, found.standardized_innovation[rows]),
            diffuse=early[:, None] & ~np.isnan(self.values),
            determined=self._determined,
            step_loglik=steps,
            loglik=steps.sum(),
        )

    def _smooth(self, disturbances: bool) -> Smoothed:
        filtered: Any = self.filtered
        found: Any = None if self._is_complete else super()._smooth(disturbances)
        n, k = self.values.shape
        if self._is_complete:
            shocks = np.r_[filtered.innovation[1:] @ self.dense.at("design", 0)[:, :k], np.zeros((1, k))]
            zero = np.zeros((n, k, k))
            found = Smoothed(filtered.filtered_mean, filtered.filtered_cov, None, filtered.loglik, filtered.status)  # type: ignore[arg-type]
            found = dataclasses.replace(found, obs_disturbance=zero[..., 0], obs_disturbance_cov=zero)
            found = dataclasses.replace(found, state_disturbance=shocks, state_disturbance_cov=zero)
        found = dataclasses.replace(found, determined=self._determined)
        if not disturbances:
            return found
        early, prior = (self._since + 1 < self._order)[:, None], self.dense.at("state_cov", 0)
        return dataclasses.replace(
            found,
            state_disturbance=np.where(early, 0, found.state_disturbance[:n]),
            state_disturbance_cov=np.where(early[..., None], prior, found.state_disturbance_cov[:n]),
        )
