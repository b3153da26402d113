"""Makes one saved file of each result that `make_fits.py` does not, under the same rule: none is ever made again.

Run ``python -m tests.released.make_results NAME ...`` to add a kind.
"""

import json
import sys

import numpy as np
import pandas as pd

import jaxss
from tests.released.make_fits import FLOW, FOLDER, LEVEL, PANEL, QUARTERS, SALES, plain, table_of

SEASONAL = pd.Series(FLOW[10:50] * np.tile([0.8, 1.1, 1.3, 0.8], 10), QUARTERS, name="sales")
TREND = jaxss.Trend() + jaxss.Noise()


def of_adjustment(result):
    found = {"labels": [result.method, result.mode, result.period, *result.tables, *map(str, result.y.index)]}
    return found | {"y": result.y, "tables": result.tables, "year_ahead": result.year_ahead}


def of_regimes(result):
    found = {"model": repr(result.model), "warmup": result.posterior.warmup, "samples": result.posterior.samples}
    return found | {"labels": list(map(str, result.segmentation().index))}


def of_restricted(result):
    return {"params": dict(result.params.items()), "loglik": result.loglik, "aic": result.aic}


RESULTS = {
    "adjusted_x11": (lambda: jaxss.adjust(SEASONAL), of_adjustment),
    "adjusted_structural": (lambda: jaxss.adjust(SEASONAL, method="structural"), of_adjustment),
    "found_regimes": (lambda: jaxss.find_regimes(SALES, draws=10, chains=2, progress=False), of_regimes),
    "panel": (lambda: jaxss.fit_many(LEVEL, PANEL), table_of),
    "restricted": (
        lambda: jaxss.fit(TREND.tie(level_var=("noise_var", 0.1)).bound(slope_var=(1e-3, 1.0)), SALES),
        of_restricted,
    ),
}
"""For each name: how the result was made, and the numbers in it that are kept beside the file."""

if __name__ == "__main__":
    for name in sys.argv[1:]:
        make, numbers = RESULTS[name]
        result = make()
        with (FOLDER / f"{name}.json").open("x") as file:
            print(json.dumps(plain(numbers(result))), file=file)
        result.save(FOLDER / f"{name}.fit")
