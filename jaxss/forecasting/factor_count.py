"""`select_factors`: how many factors a panel has."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.checks import as_count, check_option
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.models.vector.placement import check_each_varies
from jaxss.series.data import as_data

_CRITERIA = "ic1", "ic2", "ic3", "eigenvalue_ratio"
_ROUNDS, _SETTLED = 200, 1e-5


@dataclasses.dataclass(frozen=True)
class FactorSelection:
    """The result of `select_factors`.

    Attributes:
        factors: the number that the criterion chooses.
        selected: the number that each criterion chooses.
        criteria: for each number of factors, every criterion and the ``share`` of the variance that they explain.
    """

    factors: int
    selected: dict[str, int]
    criteria: pd.DataFrame = dataclasses.field(repr=False, compare=False)


def _residual_variances(panel: np.ndarray, most: int) -> np.ndarray:
    """What 0 to `most` principal components leave of the observed cells. The gaps are filled with the fit."""
    panel = panel.T if panel.shape[1] > len(panel) else panel
    seen, filled = ~np.isnan(panel), np.nan_to_num(panel)
    found = [np.nanmean(panel**2)]
    for count in range(1, most + 1):
        found.append(np.inf)
        for _ in range(1 if seen.all() else _ROUNDS):
            vectors = np.linalg.eigh(filled.T @ filled)[1][:, -count:]
            fitted = filled @ vectors @ vectors.T
            before, found[-1], filled = found[-1], np.nanmean((panel - fitted) ** 2), np.where(seen, panel, fitted)
            if before - found[-1] < _SETTLED * found[-1]:
                break
    return np.maximum(found, np.finfo(float).eps)


@in_float64
def select_factors(y: Any, *, max_factors: int | None = None, criterion: str = "ic2") -> FactorSelection:
    """Choose the number of factors from the principal components of the standardised series, which may have gaps.

    The criteria are meant for twenty series or more. For fewer, compare the `bic` of fits of `DynamicFactor`.

    Args:
        y: a frame or an array, with a column for each series.
        max_factors: the most to consider. By default it is 8, but no more than half the series or the rows.
        criterion: ``"ic1"``, ``"ic2"`` or ``"ic3"`` of Bai and Ng (2002), which choose zero if the series have nothing
            in common; or ``"eigenvalue_ratio"``, of Ahn and Horenstein (2013), which tends to choose fewer.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> select_factors(rng.normal(size=(200, 3)) @ rng.normal(size=(3, 50)) + rng.normal(size=(200, 50))).factors
        3
    """
    check_option("criterion", criterion, _CRITERIA)
    data = as_data(y)
    check_each_varies(data.values, tuple(map(str, data.names)))
    values = data.values[~np.isnan(data.values).all(1)]
    (n, k), least = values.shape, min(values.shape)
    most = max(min(8, least // 2), 1) if max_factors is None else as_count("max_factors", max_factors)
    if most > least - 2:
        raise ValueError(
            f"{most} factor(s) need at least {most + 2} series and rows, but y has {k} series and {n} rows"
        )
    left = _residual_variances((values - np.nanmean(values, 0)) / np.nanstd(values, 0), most + 1)
    rate, gains = (n + k) / (n * k), np.maximum(-np.diff(left), np.finfo(float).eps)
    penalties = {"ic1": -rate * np.log(rate), "ic2": rate * np.log(least), "ic3": np.log(least) / least}
    table = pd.DataFrame({name: np.log(left[:-1]) + each * np.arange(most + 1) for name, each in penalties.items()})
    selected = {name: int(count) for name, count in table.idxmin().items()}
    table = table.assign(eigenvalue_ratio=np.r_[np.nan, gains[:-1] / gains[1:]], share=1 - left[:-1])
    selected["eigenvalue_ratio"] = int(table["eigenvalue_ratio"].idxmax())
    if selected[criterion] == most:
        warn(f"{criterion} chooses {most} factor(s), the most that it was offered. See `criteria`, and `max_factors`.")
    return FactorSelection(selected[criterion], selected, table.rename_axis("factors"))
