"""Scores of forecasts made from a rolling origin."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxss.inference.predictive import GaussianMixture


def outcomes(values: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
    """(origins, steps, p): the values that follow each origin, with NaN after the last."""
    return np.vstack([values, np.full((steps, values.shape[1]), np.nan)])[origins[:, None] + np.arange(1, steps + 1)]


def _last_seen(values: np.ndarray, period: int) -> np.ndarray:
    """For each row and series, the latest row with a value that is zero or more whole periods back, or -1."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    cycles = np.pad(rows, ((0, -len(rows) % period), (0, 0))).reshape(-1, period, rows.shape[1])
    return np.maximum.accumulate(cycles).reshape(-1, rows.shape[1])[: len(rows)]


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where(rows < 0, np.nan, values[rows, np.arange(values.shape[1])])


def _interval_score(actual: np.ndarray, lower: np.ndarray, upper: np.ndarray, level: float) -> np.ndarray:
    """Winkler's: the width, and a penalty for the distance of a value outside."""
    return upper - lower + 2 / (1 - level) * (np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0))


def _smape(actual: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.where(actual == point, 0, 200 * np.abs(actual - point) / (np.abs(actual) + np.abs(point)))


@dataclasses.dataclass(frozen=True)
class Backtest:
    """Forecasts of (n, p) `values`.

    Attributes:
        summaries: (origins, steps, p) arrays by name: what `Predictive.summaries` gives, and perhaps ``crps``.
        origins: the rows that they were made from.
        levels: those of their intervals, by the ending of their names.
        period, window: the lag of the seasonal naive forecast, and how many rows each origin saw, or None for all.
    """

    summaries: dict[str, np.ndarray]
    values: np.ndarray
    origins: np.ndarray
    levels: dict[str, float]
    period: int
    window: int | None

    @property
    def steps(self) -> int:
        return self.summaries["mean"].shape[1]

    @property
    def _no_change(self) -> np.ndarray:
        return _at(self.values, _last_seen(self.values, 1)[self.origins])[:, None]

    def table(self, index: pd.Index, names: Sequence[Hashable]) -> pd.DataFrame:
        """One row for each origin, step and series that ends within the data."""
        origin, step, series = (part.ravel() for part in np.indices(self.summaries["mean"].shape))
        inside = self.origins[origin] + step + 1 < len(index)
        origin, step, series = origin[inside], step[inside], series[inside]
        start, target = self.origins[origin], self.origins[origin] + step + 1
        columns = {"date": index[target], "actual": self.values[target, series]}
        columns |= {name: array[origin, step, series] for name, array in self.summaries.items()}
        columns["no_change"] = self._no_change[origin, 0, series]
        levels = {"series": pd.Index(names)[series]} if len(names) > 1 else {}
        levels |= {"origin": index[start], "step": step + 1}
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))

    def _past_mean(self, period: int, power: int) -> np.ndarray:
        """(origins, 1, p): the mean `power` of the absolute changes over a `period` that each origin saw."""
        changes = np.abs(self.values[period:] - self.values[:-period]) ** power
        sums = np.cumsum(np.pad([np.nan_to_num(changes), ~np.isnan(changes)], ((0, 0), (1, 0), (0, 0))), 1)
        stop = np.clip(self.origins + 1 - period, 0, len(changes))
        first = np.clip(self.origins + 1 - (self.window or len(self.values)), 0, stop)
        total, count = sums[:, stop] - sums[:, first]
        return (total / count)[:, None]

    def _naive(self) -> tuple[GaussianMixture, np.ndarray]:
        """The seasonal naive forecast and its mean absolute error so far. Before a whole cycle it is the last value."""
        found = []
        for period in self.period, 1:
            targets = self.origins[:, None] + np.arange(1, self.steps + 1)
            latest = targets - period * (np.arange(self.steps) // period + 1)
            rows = np.where(latest[..., None] < 0, -1, _last_seen(self.values, period)[np.maximum(latest, 0)])
            variance = self._past_mean(period, 2) * (targets[..., None] - rows) / period
            found.append((_at(self.values, rows), variance, self._past_mean(period, 1)))
        mean, variance, scale = (
            np.where(np.isnan(seasonal), plain, seasonal) for seasonal, plain in zip(*found, strict=True)
        )
        return GaussianMixture.of([(mean, variance)]), np.where(scale > 0, scale, np.nan)

    def terms(self) -> dict[str, np.ndarray]:
        """The (origins, steps, p) terms whose means make the scores. They are NaN where the outcome is not known."""
        found, actual = self.summaries, outcomes(self.values, self.origins, self.steps)
        with np.errstate(divide="ignore", invalid="ignore"):
            (naive, scale), point = self._naive(), found.get("median", found["mean"])
            error, benchmark = np.abs(actual - point), naive.summaries(None)["mean"]
            terms = {"rmse": (actual - np.where(np.isnan(found["mean"]), point, found["mean"])) ** 2, "mae": error}
            terms |= {"mape": 100 * error / np.abs(actual), "theil_u": (actual - self._no_change) ** 2}
            later, others = (
                {},
                {"naive_mase": np.abs(actual - benchmark) / scale, "naive_smape": _smape(actual, benchmark)},
            )
            for ending, level in self.levels.items():
                lower, upper, ends = found[f"lower{ending}"], found[f"upper{ending}"], naive.summaries(level)
                terms[f"coverage{ending}"] = (lower <= actual) & (actual <= upper)
                later[f"interval_score{ending}"] = _interval_score(actual, lower, upper, level)
                later[f"msis{ending}"] = later[f"interval_score{ending}"] / scale
                others[f"naive_interval_score{ending}"] = _interval_score(actual, ends["lower"], ends["upper"], level)
            terms |= {"count": np.ones_like(actual), "mase": error / scale, "smape": _smape(actual, point)} | later
            terms |= {"crps": found["crps"]} | others | {"naive_crps": naive.crps(actual)}
        known = ~np.isnan(error + self._no_change)
        return {name: np.where(known, term, np.nan) for name, term in terms.items()}


def scores(terms: Mapping[str, np.ndarray], axis: Any) -> dict[str, np.ndarray]:
    """The scores from `Backtest.terms`, over some axes. One with nothing to go by is NaN."""
    if np.isnan(terms["count"]).all():
        raise ValueError("no forecast from these origins has an observed value to be compared with")
    with np.errstate(divide="ignore", invalid="ignore"):
        means = {name: np.nansum(term, axis) / (~np.isnan(term)).sum(axis) for name, term in terms.items()}
        ratios = {"rmse": means["rmse"] ** 0.5, "theil_u": (means["rmse"] / means["theil_u"]) ** 0.5}
    return means | ratios | {"count": (~np.isnan(terms["count"])).sum(axis)}


def scores_by_step(backtest: Backtest, names: Sequence[Hashable]) -> pd.DataFrame:
    """A row of scores for each step that has any, under each series if there are several."""
    found, steps = scores(backtest.terms(), 0), pd.Index(np.arange(1, backtest.steps + 1), name="step")
    index = pd.MultiIndex.from_product([names, steps], names=["series", "step"]) if len(names) > 1 else steps
    table = pd.DataFrame({name: array.T.ravel() for name, array in found.items()}, index)
    return table[found["count"].T.ravel() > 0].sort_index()


def diebold_mariano(differences: np.ndarray, overlap: int) -> tuple[float, float]:
    """The statistic and two-sided p-value of the test that the `differences` between two losses have mean zero.

    Differences up to `overlap` - 1 apart may be correlated. It has the small-sample correction of Harvey, Leybourne and
    Newbold (1997). If the variance comes out negative, its terms get Bartlett's weights.
    """
    count = len(differences)
    if count <= max(overlap, 2):
        return np.nan, np.nan
    if not (deviations := differences - differences.mean()).any():
        return (np.sign(differences[0]) * np.inf, 0.0) if differences[0] else (0.0, 1.0)
    lags = np.arange(overlap)
    terms = np.array([deviations[lag:] @ deviations[: count - lag] for lag in lags]) * np.where(lags, 2, 1) / count**2
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / overlap)
    statistic = differences.mean() * np.sqrt(
        (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count / variance
    )
    return float(statistic), float(2 * scipy.special.stdtr(count - 1, -abs(statistic)))
