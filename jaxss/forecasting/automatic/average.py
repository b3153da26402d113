"""The average of the structural models of one series, on each of its scales."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from jaxss._support.limits import check_numbers
from jaxss.forecasting.automatic import filtering
from jaxss.forecasting.automatic.interleaving import Echo
from jaxss.forecasting.automatic.scales import Scale
from jaxss.forecasting.automatic.structure import Structure, structure_for

# No model here is the truth, so the likelihood counts for less than Bayes's rule says: it is raised to these powers.
_TRUST_IN_RATIOS, _TRUST_IN_SCALES = 0.5, 0.1
_MEMORY = 0.97  # What is left of an error's say in the variance after the square root of the structure's pace in steps.
_POOLING = 10.0  # How many values of its own a phase needs for its variance to count as much as that of them all.
_SCANT = 0.2  # The standard deviation of a step, as a share of the value, if the series has not yet changed.

FEWEST_CONSTANT = 5
"""So many equal values make a series constant. Fewer may be equal by chance."""


def varying_columns(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Which regressors take more than one value in the rows where `y` is observed."""
    return np.ptp(x[~np.isnan(y)], axis=0) > 0 if x.shape[1] else np.zeros(0, bool)


def extent(y: np.ndarray, periods: Sequence[float]) -> tuple[Structure, int]:
    """The structure for `y`, and the first row to use, from which a whole number of steps is left."""
    observed = np.flatnonzero(~np.isnan(y))
    structure, steps = structure_for(periods, int(observed[-1] + 1 - observed[0]))
    start = max(observed[0], observed[-1] + 2 - (steps + 1) * structure.phases)
    return structure, int(start + (len(y) - start) % structure.phases)


@dataclasses.dataclass(frozen=True)
class AverageForecast:
    """(scales, rows) `means` and `variances`, and the (scales, rows, models) `departures` of each model's mean."""

    means: np.ndarray
    variances: np.ndarray
    departures: np.ndarray


class Average:
    """The filters of all the models over a series, and the weight of each.

    Args:
        y: (rows,), with at least one value.
        x: (rows + ahead, k) regressors.
        periods: the seasons.
        powers: those of the scales.
        ahead: how many rows are to be forecast.
        robust: whether to weigh the models by their absolute errors. Those would favour a forecast of zero for a series
            that is mostly zero.

    Attributes:
        first: the first row that is used.
        weights: (scales, models), summing to one on each scale.
        evidence: (scales,), the logarithm of each scale's weight, less a constant.
        logliks: (scales, models), given the first value, and at the best common variance.
    """

    def __init__(
        self, y: np.ndarray, x: np.ndarray, periods: Sequence[float], powers: Sequence[float], ahead: int, robust: bool
    ) -> None:
        self.structure, self.first = extent(y, periods)
        phases, self.ahead = self.structure.phases, ahead
        self.steps, self._days = (len(y) - self.first) // phases, -(-ahead // phases)
        in_a_step = self.structure.ratios.start.size + 4 * phases * (len(powers) + x.shape[1]) * self.structure.models
        check_numbers("the average of Auto's models", (self.steps + self._days) * in_a_step)
        y, x = y[self.first :], x[self.first :]
        values = y[~np.isnan(y)]
        self.scales, self.used = [Scale.of(power, values) for power in powers], varying_columns(y, x[: len(y)])
        known = x[: len(y)][~np.isnan(y)][:, self.used]
        self._centres, self._spreads, self._changes = known.mean(0), known.std(0), bool(np.ptp(values))

        # Time runs down the rows of the table, with a column for each phase and a layer for each scale and regressor.
        table = np.zeros(((self.steps + self._days) * phases, len(powers) + len(self._spreads)))
        table[: len(y), : len(powers)] = np.transpose([scale.within(y) for scale in self.scales])
        table[: len(x), len(powers) :] = self._standardized(x)
        self._table = table.reshape(-1, phases, table.shape[1])
        self._filter(np.isnan(y).reshape(-1, phases))
        self._weigh(y.reshape(-1, phases), robust)

    def _standardized(self, x: np.ndarray) -> np.ndarray:
        return (x[:, self.used] - self._centres) / self._spreads

    def _filter(self, missing: np.ndarray) -> None:
        """Find the errors of prediction of every column, and their variances. Phases with the same gaps go together."""
        structure, steps, table = self.structure, self.steps, self._table
        self._errors = np.empty((*table.shape, structure.models))
        self._variances = np.empty((len(table), structure.phases, structure.models))
        patterns: dict[tuple[int, ...], list[int]] = {}
        for phase, column in enumerate(missing.T):
            patterns.setdefault(tuple(np.flatnonzero(column).tolist()), []).append(phase)
        for gaps, chosen in patterns.items():
            own = table[:, chosen]
            found = filtering.predictions(structure, gaps, own[:steps].reshape(steps, -1), self._days)
            self._errors[:, chosen] = np.nan_to_num(own)[..., None] - found.reshape(*own.shape, -1)
            self._variances[:steps, chosen] = filtering.gains_for(structure, len(table), gaps).variances[:steps, None]
            if self._days and len(gaps) < steps:
                self._variances[steps:, chosen] = filtering.forecast_variances(structure, gaps, steps, self._days)[
                    :, None
                ]
        self._blank, self._commonest = (
            missing.all(0),
            max(patterns, key=lambda gaps: (len(gaps) < steps, len(patterns[gaps]))),
        )
        self._variances[steps:, self._blank] = 1
        self._scored = ~missing & np.isfinite(self._variances[:steps, :, 0])
        self.count = int(self._scored.sum())

    def _regress(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the regressors' effects out of the errors. Return what they add to the squares and to the logs."""
        count, models, prior = len(self.scales), self.structure.models, self.structure.ratios.effects
        columns = np.moveaxis(self._errors.reshape(-1, *self._errors.shape[2:]), -1, 0)  # (models, rows, columns)
        inputs, past = columns[..., count:], slice(precisions[..., 0].size)
        products = (inputs[:, past] * precisions.reshape(-1, models).T[..., None]).mT @ columns[:, past]
        information = products[..., count:] + np.eye(inputs.shape[-1]) / prior[:, None, None]
        self._coef_covs = np.linalg.inv(information)
        self._coefs = self._coef_covs @ products[..., :count]  # (models, regressors, scales)
        self._errors = np.moveaxis(columns[..., :count] - inputs @ self._coefs, 0, -1).reshape(
            *self._table.shape[:2], count, -1
        )
        future = inputs[:, past.stop :]
        doubt = ((future @ self._coef_covs) * future).sum(-1)
        self._variances[self.steps :] += doubt.T.reshape(self._days, *precisions.shape[1:])
        return (self._coefs**2).sum(1).T / prior, np.linalg.slogdet(information * prior[:, None, None])[1]

    def _weigh(self, y: np.ndarray, robust: bool) -> None:
        structure, steps, scored, count = self.structure, self.steps, self._scored, max(self.count, 1)
        precisions = scored[..., None] / self._variances[:steps]
        extra, logs = self._regress(precisions) if len(self._spreads) else (0.0, 0.0)
        squares = self._errors[:steps] ** 2 * precisions[:, :, None]
        logs = logs + np.log(self._variances[:steps][scored]).sum(0)
        mean_squares = np.maximum((squares.sum((0, 1)) + extra) / count, 1e-40)
        slopes = np.array([scale.log_slope(y[scored]).sum() for scale in self.scales])
        self.logliks = slopes[:, None] - (self.count * (np.log(2 * np.pi * mean_squares) + 1) + logs) / 2

        judged = self.logliks
        if robust:  # As if the errors had Laplace's distribution, so that one outlier does not pick the models.
            usual = np.pi / 2 * (np.sqrt(squares).sum((0, 1)) / count) ** 2 + extra / count
            judged = judged - self.count / 2 * np.log(np.maximum(usual, 1e-40) / mean_squares)
        tempered = judged / np.sqrt(structure.phases)  # Neighbouring phases say much the same.
        best = tempered.max(1, keepdims=True)
        weights = np.exp(_TRUST_IN_RATIOS * (tempered - best))
        self.weights = weights / weights.sum(1, keepdims=True)
        self.evidence = _TRUST_IN_SCALES * (best[:, 0] + np.log(weights.sum(1)) / _TRUST_IN_RATIOS)

        say = scored * _MEMORY ** (np.arange(steps)[::-1, None] / np.sqrt(structure.pace))
        say = say / max(say.max(), 1e-300)
        own, amounts = np.einsum("tp,tpsm->psm", say, squares), say.sum(0)[:, None, None]
        if self._changes and self.count:
            pooled = own.sum(0) / amounts.sum() + extra / count
        else:
            pooled = _SCANT**2 / filtering.gains_for(structure, 2, ()).variances[1]
        self.sizes = (own + _POOLING * pooled) / (amounts + _POOLING)  # (phases, scales, models) common variances.

    def _outlook(self, rows: slice) -> AverageForecast:
        """The average over the models of their predictions of some steps."""
        count = len(self.scales)
        means = np.nan_to_num(self._table[rows, :, :count, None]) - self._errors[rows]
        mean = (means * self.weights).sum(-1)
        departures = means - mean[..., None]
        with np.errstate(invalid="ignore"):
            variance = ((self._variances[rows, :, None] * self.sizes + departures**2) * self.weights).sum(-1)
        if self._blank.any():  # A phase that was never observed may be like any of the others.
            others = mean[:, ~self._blank]
            variance[:, self._blank] = (others.var(1) + variance[:, ~self._blank].mean(1))[:, None]
            mean[:, self._blank], departures[:, self._blank] = others.mean(1)[:, None], 0
        departures = departures.reshape(-1, *departures.shape[2:]).swapaxes(0, 1)
        return AverageForecast(mean.reshape(-1, count).T, variance.reshape(-1, count).T, departures)

    @functools.cached_property
    def _past(self) -> tuple[np.ndarray, np.ndarray, list[Echo]]:
        """The means and variances of the rows so far given the earlier steps, and each scale's `Echo`."""
        found = self._outlook(slice(self.steps))
        means = np.where(np.isfinite(found.variances), found.means, np.nan)
        if self.structure.phases == 1:
            return means, found.variances, []
        values = self._table[: self.steps, :, : len(self.scales)].reshape(-1, len(self.scales)).T
        residuals = (values - means) / np.sqrt(np.maximum(found.variances, 1e-40))
        return means, found.variances, [Echo(row, self.structure.phases) for row in residuals]

    def one_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The (scales, rows) means and variances of the rows from the `first`, each given those before it."""
        means, variances, echoes = self._past
        if not echoes:
            return means, variances
        shifts, shares = map(np.array, zip(*(echo.one_step() for echo in echoes), strict=True))
        with np.errstate(invalid="ignore"):
            return means + shifts * np.sqrt(variances), variances * shares[:, None]

    def _loadings(self) -> np.ndarray:
        """(scales, days, days): the mean loadings of each future step of a phase on its standardised errors."""
        found = np.zeros((len(self.scales), self._days, self._days))
        for day, row in enumerate(filtering.responses(self.structure, self._commonest, self.steps, self._days)):
            found[:, day, : day + 1] = self.weights @ (row / row[-1]).T
        return found

    def forecast(self) -> AverageForecast:
        """The rows ahead. What the last errors of one phase say of the next is carried into the later steps."""
        found, phases = self._outlook(slice(self.steps, None)), self.structure.phases
        means, variances = found.means, found.variances
        if phases > 1:
            shifts, shares = map(np.array, zip(*(echo.ahead() for echo in self._past[2]), strict=True))
            carried, first = self._loadings()[:, :, :1], variances[:, None, :phases]
            means = means + (carried * shifts[:, None] * np.sqrt(first)).reshape(means.shape)
            variances = variances - np.minimum(
                (carried**2 * (1 - shares[:, None]) * first).reshape(means.shape), variances
            )
        return AverageForecast(means[:, : self.ahead], variances[:, : self.ahead], found.departures[:, : self.ahead])

    def correlations(self, scale: int) -> np.ndarray:
        """(ahead, ahead): about how the errors of the forecasts on one scale go together."""
        check_numbers("the correlation of Auto's forecasts", 4 * self.ahead**2)
        found, loadings, phases = self.forecast(), self._loadings()[scale], self.structure.phases
        within = np.kron(loadings @ loadings.T, self._past[2][scale].correlations() if phases > 1 else 1)
        within = within[: self.ahead, : self.ahead]
        between = found.departures[scale] * self.weights[scale] @ found.departures[scale].T
        sizes = np.sqrt(np.maximum(found.variances[scale] - np.diagonal(between), 1e-40) / np.diagonal(within))
        cov = within * sizes * sizes[:, None] + between
        return cov / np.sqrt(np.diagonal(cov) * np.diagonal(cov)[:, None])

    def effects(self, scale: int, model: int, x: np.ndarray) -> np.ndarray:
        """What the regressors add to each row in one model on one scale, measured from their means."""
        return self._standardized(x) @ self._coefs[model, :, scale] if self.used.any() else np.zeros(len(x))

    def marginal_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """(scales, regressors): the mean and variance of each one's effect on y, where y is its mean size."""
        if not self.used.any():
            return np.zeros((len(self.scales), 0)), np.zeros((len(self.scales), 0))
        slopes = np.exp([scale.log_slope(np.array([scale.unit])) for scale in self.scales]) * self._spreads
        coefs = self._coefs.transpose(2, 0, 1)
        means = np.einsum("sm,smk->sk", self.weights, coefs)
        within = self.sizes.mean(0)[..., None] * np.diagonal(self._coef_covs, 0, 1, 2)
        return means / slopes, np.einsum("sm,smk->sk", self.weights, within + (coefs - means[:, None]) ** 2) / slopes**2
