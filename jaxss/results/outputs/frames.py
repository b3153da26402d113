"""Arrays by date and series as pandas objects."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from jaxss.inference.engine import Moments
from jaxss.inference.predictive import GaussianMixture


def series_or_frame(values: np.ndarray, index: pd.Index, names: Sequence[Hashable]) -> pd.Series | pd.DataFrame:
    """(rows, p) values as a Series if there is one series, and otherwise as a frame."""
    frame = pd.DataFrame(values, index=index, columns=list(names))
    return frame if len(names) > 1 else frame.iloc[:, 0]


def columns_by_series(arrays: dict[str, np.ndarray], index: pd.Index, names: Sequence[Hashable]) -> pd.DataFrame:
    """(rows, p) arrays by name as one frame, with a second level of columns if there are several series."""
    if len(names) == 1:
        return pd.DataFrame({name: array[:, 0] for name, array in arrays.items()}, index)
    return pd.concat({name: series_or_frame(array, index, names) for name, array in arrays.items()}, axis=1)


def bands_frame(draws: Iterable[Moments], index: pd.Index, level: float | None, stderr: bool) -> pd.DataFrame:
    """Each quantity's mean over the `draws` under its name, and then its ``<name>_lower`` and so on."""
    listed = list(draws)
    found = {name: GaussianMixture.of(draw[name] for draw in listed).summaries(level, stderr) for name in listed[0]}
    columns = {name: summaries.pop("mean") for name, summaries in found.items()}
    columns |= {f"{name}_{what}": array for name, summaries in found.items() for what, array in summaries.items()}
    return pd.DataFrame(columns, index)
