"""How well each method recovers the components, and what its trend does to a regression."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studies.romero_martinez import published
from studies.romero_martinez.simulation import CELLS, LENGTHS, METHODS, SEASONAL_VARIANCES, Cell

INDEX = ["figure", "method", "v", "n"]

Parts = dict[str, np.ndarray]
Ratios = dict[str, tuple[np.ndarray, Any]]
"""Each figure is a ratio of two means over the replications. These are the terms of both."""


def _squares(values: np.ndarray) -> np.ndarray:
    return (values**2).reshape(len(values), -1).sum(1)


def _squared_correlation(true: np.ndarray, estimated: np.ndarray) -> float:
    """It is zero for a flat estimate, which the smoother gives when a variance is estimated at zero."""
    return np.corrcoef(true, estimated)[0, 1] ** 2 if np.ptp(estimated) > 1e-8 else 0.0


def recovery(truth: Parts, found: Parts) -> Ratios:
    """For a component, the squared correlation with its estimate, and the share of its squares that this explains.

    The second is our reading of the thesis's "fit", whose definition is illegible.
    """
    ratios: Ratios = {}
    for name in "trend", "seasonal":
        r2 = np.array(list(map(_squared_correlation, truth[name], found[name])))
        total = _squares(truth[name])
        ratios |= {f"{name}_r2": (r2, 1), f"{name}_r2_variance": ((r2 - r2.mean()) ** 2, 1)}
        ratios[f"{name}_fit"] = total - _squares(truth[name] - found[name]), total
    total = _squares(truth["y"])
    return ratios | {"y_fit": (total - _squares(truth["y"] - found["trend"] - found["seasonal"]), total)}


def regression_costs(trend: np.ndarray, estimated: np.ndarray) -> Ratios:
    """What it costs to regress z = b0 + b1 T + sigma e on the estimate of T, when b1 and sigma are 1.

    The coefficients move by b1 times those of the estimate's error on the estimate, and the residual sum of squares
    rises by b1^2 times that regression's. The relative figures set these against what the noise e alone gives when
    T is known, whose expectations are exact.
    """
    error = (trend - estimated)[..., None]
    design, true_design = (np.stack([np.ones_like(x), x], -1) for x in (estimated, trend))
    shift = np.linalg.pinv(design) @ error
    added_rss = _squares(error - design @ shift)
    return {
        "slope_bias": (shift[:, 1, 0], 1),
        "added_error": (_squares(shift), 1),
        "added_rss": (added_rss, 1),
        "relative_error": (_squares(shift), _squares(np.linalg.pinv(true_design))),
        "relative_rss": (added_rss, trend.shape[1] - 2),
    }


def _own_reports(found: Parts) -> Ratios:
    """The method's failures, and for X-11 its quality statistics."""
    terms = {"failed": found["failed"]}
    if "q" in found:
        terms |= {f"m{number}": values for number, values in enumerate(found["m"].T, 1)}
        terms |= {"unextended": found["unextended"], "m_failing": (found["m"] >= 1).sum(1), "q_accepts": found["q"] < 1}
    return {name: (values, 1) for name, values in terms.items()}


def _with_stderr(above: np.ndarray, below: Any) -> tuple[float, float]:
    """A ratio of means, and its Monte Carlo error by the delta method."""
    ratio = above.mean() / np.mean(below)
    return ratio, (above - ratio * below).std(ddof=1) / np.sqrt(len(above)) / np.mean(below)


def _ratios(truth: Parts, found: Parts) -> Ratios:
    return recovery(truth, found) | regression_costs(truth["trend"], found["trend"]) | _own_reports(found)


def figure_table(truths: dict[Cell, Parts], results: dict[tuple[str, Cell], Parts]) -> pd.DataFrame:
    """Every figure with its Monte Carlo error and the published value, and its difference from XA's.

    The methods see the same series, so a difference has a much smaller error than either figure.
    """
    rows = {}
    for (method, cell), found in results.items():
        automatic = _ratios(truths[cell], results["XA", cell])
        for name, (above, below) in _ratios(truths[cell], found).items():
            theirs = published.FIGURES.get((name, method), [np.nan] * len(CELLS))[CELLS.index(cell)]
            difference = _with_stderr(1.0 * above - automatic[name][0], below)
            rows[name, method, round(cell.v, 2), cell.n] = [*_with_stderr(above, below), theirs, *difference]
    columns = ["value", "stderr", "published", "less_xa", "less_xa_stderr"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=INDEX), columns).sort_index()


def draw(table: pd.DataFrame, path: Path) -> None:
    """Plot the recovery of the trend, beside the published figures."""
    from matplotlib import pyplot

    page, panels = pyplot.subplots(1, 3, figsize=(7.5, 2.9), sharey=True, layout="constrained")
    for axes, v in zip(panels, np.round(SEASONAL_VARIANCES, 2), strict=True):
        for method, color in ("XA", "#1f5fa8"), ("KF", "#d9731a"):
            rows, label = table.loc["trend_r2", method, v], METHODS[method]
            axes.plot(rows["value"], "o-", color=color, markersize=4, label=label)
            axes.plot(rows["published"], "o:", color=color, markersize=4, mfc="white", label=f"{label}, published")
        axes.set(title=f"v = {v}", xlabel="Quarters", xticks=LENGTHS)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Squared correlation with the trend")
    panels[0].legend(frameon=False, fontsize=8, loc="lower left")
    page.savefig(path, dpi=120)
