"""The spurious regression of one random walk on another, which the thesis shows on a single draw."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ROWS = 500
PUBLISHED = {"intercept": 5.616, "slope": 0.393, "t": 9.29, "r_squared": 0.148, "durbin_watson": 0.065}


def least_squares(y: NDArray, x: NDArray) -> pd.DataFrame:
    """The regression of each row of `y` on a constant and that row of `x`."""
    dy, dx = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True)
    slope = (dx * dy).sum(1) / (dx**2).sum(1)
    residuals = dy - slope[:, None] * dx
    squares = (residuals**2).sum(1)
    columns = {
        "intercept": y.mean(1) - slope * x.mean(1),
        "slope": slope,
        "t": slope * np.sqrt((y.shape[1] - 2) * (dx**2).sum(1) / squares),
        "r_squared": 1 - squares / (dy**2).sum(1),
        "durbin_watson": (np.diff(residuals) ** 2).sum(1) / squares,
    }
    return pd.DataFrame(columns)


def table(replications: int = 10_000, seed: int = 0) -> pd.DataFrame:
    """Quantiles of each statistic, in levels and in differences, and how often the t test rejects at 5%."""
    steps = np.random.default_rng(seed).normal(size=(2, replications, ROWS))
    frames = {}
    for form, (y, x) in {"levels": steps.cumsum(2), "differences": steps}.items():
        found = least_squares(y, x)
        frames[form] = found.quantile([0.025, 0.5, 0.975]).set_axis(["lower", "median", "upper"]).T
        frames[form].loc["t", "rejections"] = (found["t"].abs() > 1.96).mean()
    frames["levels"]["published"] = pd.Series(PUBLISHED)
    return pd.concat(frames, names=["form", "statistic"])
