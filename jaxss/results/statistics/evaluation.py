"""Scores of forecasts made from a rolling origin."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd


def forecast_table(
    summaries: dict[str, np.ndarray], values: np.ndarray, index: pd.Index, names: Sequence[Hashable], last: np.ndarray
) -> pd.DataFrame:
    """One row for each origin, step and series, from (origins, steps, p) `summaries` that end within the data."""
    origin, step, series = (part.ravel() for part in np.indices(summaries["mean"].shape))
    inside = last[origin] + step + 1 < len(index)
    origin, step, series = origin[inside], step[inside], series[inside]
    start, target = last[origin], last[origin] + step + 1
    columns = {"date": index[target], "actual": values[target, series]}
    columns |= {name: array[origin, step, series] for name, array in summaries.items()}
    columns["no_change"] = pd.DataFrame(values).ffill().to_numpy()[start, series]
    levels = {"series": pd.Index(names)[series]} if len(names) > 1 else {}
    levels |= {"origin": index[start], "step": step + 1}
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))


def scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The accuracy of a `forecast_table` at each step ahead, over the forecasts whose outcome is known."""
    known = forecasts.dropna(subset=["actual", "mean", "no_change"])
    if known.empty:
        raise ValueError("no forecast from these origins has an observed value to be compared with")
    actual, error = known["actual"], (known["actual"] - known["mean"]).abs()
    terms = {
        "rmse": error**2,
        "mae": error,
        "mape": 100 * error / actual.abs(),
        "theil_u": (actual - known["no_change"]) ** 2,
        "coverage": actual.between(known["lower"], known["upper"]),
    }
    groups = pd.DataFrame(terms).groupby([name for name in known.index.names if name != "origin"])
    means = groups.mean()
    return means.assign(
        rmse=means["rmse"] ** 0.5, theil_u=(means["rmse"] / means["theil_u"]) ** 0.5, count=groups.size()
    )
