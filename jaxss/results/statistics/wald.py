"""Wald's tests and intervals, from estimates and their standard errors."""

from typing import Any

import numpy as np

from jaxss._support.tails import normal_cdf, normal_quantile


def wald_table(values: np.ndarray, stderr: np.ndarray, level: float, positive: Any = False) -> dict[str, np.ndarray]:
    """The columns of a table of estimates. The intervals of `positive` ones are taken on the square root."""
    reach = normal_quantile((1 + level) / 2) * stderr
    with np.errstate(divide="ignore", invalid="ignore"):
        z, share = values / stderr, reach / (2 * values)
    lower = np.where(positive, values * np.maximum(1 - share, 0) ** 2, values - reach)
    upper = np.where(positive, values * (1 + share) ** 2, values + reach)
    p_value = 2 * normal_cdf(-np.abs(z))
    return {"estimate": values, "stderr": stderr, "z": z, "p_value": p_value, "lower": lower, "upper": upper}
