"""Data that the tests of several series share."""

import json

import numpy as np
import pandas as pd

import jaxss

MACRO = jaxss.datasets.us_macro()
GROWTH = (
    (100 * np.log(MACRO[["realgdp", "realcons", "realinv"]])).diff().dropna().set_axis(["gdp", "cons", "inv"], axis=1)
)
PAIR = GROWTH[["gdp", "inv"]].iloc[-70:]


def reference(shared, name):
    """The data and the expected results of a case."""
    folder = shared / "reference" / name
    return pd.read_csv(folder / "data.csv", index_col=0, parse_dates=True), json.loads(
        (folder / "expected.json").read_text()
    )


def as_cube(table, count):
    """(rows, first level, second level) from a frame with two levels of columns, `count` in the first."""
    return table.to_numpy().reshape(len(table), count, -1)


def radius(matrices):
    """The largest eigenvalue of an autoregression, in modulus."""
    order, k, _ = matrices.shape
    return np.abs(np.linalg.eigvals(np.r_[np.hstack(matrices), np.eye((order - 1) * k, order * k)])).max()


def joint_gaussian(ar, ma, cov, rows, terms=400):
    """The covariance of `rows` rows of a VARMA process, from its moving-average weights and no state-space form."""
    k = len(cov)
    weights = [np.eye(k)]
    for h in range(1, terms):
        own = ma[h - 1] if h <= len(ma) else 0
        weights.append(sum((a @ weights[h - i] for i, a in enumerate(ar[:h], 1)), np.zeros((k, k))) + own)
    weights = np.array(weights)
    autocov = [(weights[h:] @ cov @ weights[: terms - h].mT).sum(0) for h in range(rows)]
    return np.block([[autocov[t - s] if t >= s else autocov[s - t].T for s in range(rows)] for t in range(rows)])
