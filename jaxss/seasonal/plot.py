"""The figure of one or more seasonal adjustments."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from jaxss.inference.predictive import check_level
from jaxss.results.outputs import style

if TYPE_CHECKING:
    from jaxss.seasonal.result import Adjustment

LABELS = {"x11": "X-11", "structural": "Structural"}
_TITLES = {"calendar": "trading day", "regression": "regression effects"}


def adjustments(results: Sequence["Adjustment"], level: float) -> Any:
    """The data with the adjusted series, and then a panel for each component that any result has."""
    check_level(level)
    y, neutral = results[0].y, float(results[0].mode != "additive")
    extras = [name for name in _TITLES if any((getattr(r, name).dropna() != neutral).any() for r in results)]
    names = ["adjusted", "trend", "seasonal", *extras, "irregular"]
    page, grid = style.figure(len(names), heights=[2.4, 1.6] + [1.35] * (len(names) - 2), sharex=True)
    panels = dict(zip(names, grid[:, 0], strict=True))
    style.observations(grid[0, 0], style.times(grid[-1, 0], y.index), y.to_numpy())
    colors = itertools.cycle([style.BLUE, style.ORANGE, style.GREEN, style.RED])
    for number, (result, color) in enumerate(zip(results, colors, strict=False), 1):
        at, label = style.times(grid[-1, 0], result.y.index), LABELS[result.method]
        if sum(other.method == result.method for other in results) > 1:
            label += f" ({number})"
        for name, axes in panels.items():
            values = getattr(result, name).to_numpy()
            style.observations(axes, at, values, label, color)
            if result.stderr is not None and name != "irregular":
                reach = special.ndtri((1 + level) / 2) * result.stderr[name].to_numpy()
                ends = [values * np.exp(s * reach / values) if neutral else values + s * reach for s in (-1, 1)]
                style.band(axes, at, ends[0], ends[1], f"{100 * level:g}% interval", color)
    for name, axes in panels.items():
        style.title(axes, f"{y.name}, adjusted" if name == "adjusted" else _TITLES.get(name, name))
        if name not in ("adjusted", "trend"):
            axes.axhline(neutral, color=style.GREY, linewidth=0.6, zorder=1)
    style.legend(grid[0, 0])
    return page
