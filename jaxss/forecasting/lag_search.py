"""The choice of a VAR's lag order (Lütkepohl 2005, section 4.3)."""

import dataclasses
import math
from typing import Any

import pandas as pd

from jaxss._support.checks import as_count, check_option
from jaxss.estimate.vector_least_squares import VectorRegression
from jaxss.forecasting.order_search import OrderSelection
from jaxss.linear.diffuse import LOG_2PI
from jaxss.models.vector.placement import windows
from jaxss.models.vector.varmax import VAR
from jaxss.results.solution import inputs_of
from jaxss.series.data import Data

CRITERIA = "aicc", "aic", "bic", "hqic", "fpe"


@dataclasses.dataclass(frozen=True)
class LagSelection(OrderSelection):
    """The result of `select_order` for several series. Its `model` is a `VAR`, and its `params` are by least squares.

    Attributes:
        criteria: each criterion for each order. They are for one row and lack constants, as in statsmodels, and
            ``fpe`` is the logarithm of the final prediction error.
        selected_orders: the order that each criterion chooses.
    """

    criteria: pd.DataFrame = dataclasses.field(default=None, repr=False, compare=False)
    selected_orders: dict[str, int] = dataclasses.field(default_factory=dict)


def _criteria(loglik: float, rows: int, k: int, each: int) -> dict[str, float]:
    """For `rows` rows of `k` equations with `each` coefficients. The AICc is that of Hurvich and Tsai (1993)."""
    log_det, share = -2 * loglik / rows - k * (LOG_2PI + 1), k * each / rows
    spare = rows - each - k - 1
    return {
        "aicc": log_det + k * (2 * each + k + 1) / spare - k * (k + 1) / rows if spare > 0 else math.inf,
        "aic": log_det + 2 * share,
        "bic": log_det + math.log(rows) * share,
        "hqic": log_det + 2 * math.log(math.log(rows)) * share,
        "fpe": log_det + k * math.log((rows + each) / (rows - each)),
    }


def best_lag(data: Data, most: Any, criterion: str) -> LagSelection:
    """The best VAR of 1 to `most` lags, all fitted to the rows that are complete with that many."""
    check_option("criterion", criterion, CRITERIA)
    y, k, regressors = data.values, len(data.names), data.regressors or ()

    def model_of(order: int) -> VAR:
        return VAR(order, regressors=regressors).for_series(data.names)

    def spare_rows(order: int) -> int:
        return len(windows(y, order)) - (order * k + 1 + len(regressors))

    if most is None:  # Schwert's rule, but with at least half the rows to spare.
        usual = round(12 * (len(y) / 100) ** 0.25)
        most = max((order for order in range(1, usual + 1) if 2 * spare_rows(order) >= len(y)), default=1)
    largest = model_of(most := as_count("max_order", most))
    largest.check_series(y)
    if spare_rows(most) < k:
        raise ValueError(f"too few observations: gaps leave {len(windows(y, most))} rows with {most} complete lags")
    x = inputs_of(largest, data, pad=False).x
    largest.check_estimable(y, x)
    found, table = {}, {}
    for order in range(1, most + 1):
        regression = VectorRegression(model_of(order), y, x, most)
        estimate: Any = regression.estimate()
        table[order] = _criteria(estimate.loglik, regression.rows, k, order * k + 1 + len(regressors))
        found[order] = OrderSelection(regression.model, estimate.params, estimate.loglik, table[order][criterion])
    logs = pd.DataFrame(table).T.rename_axis("order")
    ranked = tuple(sorted(found.values(), key=lambda candidate: candidate.score))
    chosen = {name: int(order) for name, order in logs.idxmin().items()}
    best = ranked[0]
    return LagSelection(best.model, best.params, best.loglik, best.score, ranked, logs, chosen)
