"""Plain jumps in intercept and slope, which the thesis does not try: what `find_regimes` finds with its defaults."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import jaxss
from studies.saldana.designs import error

LAYOUTS = "one spell each", "recurring"
COUNTS = 2, 3, 5
ROWS = 300


def simulate(layout: str, count: int, seed: int) -> tuple[NDArray, NDArray, NDArray]:
    """y = 4 z + (2 z - 1) x + N(0, 1), x and the regimes z. Recurring regimes have spells of 20 dates."""
    rng, dates = np.random.default_rng([seed, count]), np.arange(ROWS)
    regimes = rng.permutation(count)[dates // 20 % count if layout == "recurring" else dates * count // ROWS]
    x = rng.normal(size=ROWS)
    return 4 * regimes + (2 * regimes - 1) * x + rng.normal(size=ROWS), x, regimes


def analyse(layout: str, count: int, seed: int) -> dict[str, float]:
    """The error of the consensus, its number of regimes, and how the chains fared."""
    y, x, truth = simulate(layout, count, seed)
    result = jaxss.find_regimes(y, x, key=seed)
    labels = result.segmentation().to_numpy()
    scores = {"error": error(labels, truth), "found": labels.max() + 1}
    return scores | {"converged": result.converged, "warmup": result.posterior.warmup}


def table(rows: Mapping[tuple[str, int, int], Mapping[str, Any]]) -> pd.DataFrame:
    """Counts and extremes over the seeds."""
    frame = pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis(["layout", "regimes", "seed"])
    frame = frame.assign(right=frame["found"] == frame.index.get_level_values("regimes"))
    return frame.groupby(["layout", "regimes"]).agg(
        data_sets=("error", "size"),
        median_error=("error", "median"),
        greatest_error=("error", "max"),
        right_number=("right", "sum"),
        converged=("converged", "sum"),
        longest_warmup=("warmup", "max"),
    )
