"""Figures of regimes."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss.results.outputs import style
from jaxss.series.data import Data

_COLOURS = style.BLUE, style.ORANGE, style.GREEN, style.RED, "#7b52a8", "#8c6239", "#c75a9b", "#2a9db0"


def _colour(regime: int) -> str:
    return _COLOURS[regime % len(_COLOURS)]


def _series(grid: Any, at: Any, data: Data, labels: np.ndarray) -> None:
    """A panel for each series, shaded by its regime."""
    edges = np.concatenate([at[:1], at[:-1] + (at[1:] - at[:-1]) / 2, at[-1:]])
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    for axes, name, values in zip(grid[:, 0], data.names, data.values.T, strict=False):
        for start, stop in zip(starts, [*starts[1:], len(labels)], strict=True):
            axes.axvspan(edges[start], edges[stop], color=_colour(labels[start]), alpha=0.16, linewidth=0)
        style.observations(axes, at, values, None, style.INK)
        style.title(axes, str(name))
    for regime in np.unique(labels)[: len(_COLOURS)]:
        grid[0, 0].fill_between(at[:0], [], color=_colour(regime), alpha=0.3, linewidth=0, label=f"Regime {regime}")
    style.legend(grid[0, 0])


def known(data: Data, probs: pd.DataFrame) -> Any:
    """The series, and a panel for each regime's probability. Of two regimes, only the rarer gets one."""
    count, shown = len(data.names), list(probs.columns) if probs.shape[1] > 2 else [probs.mean().idxmin()]
    page, grid = style.figure(count + len(shown), heights=[2.4] * count + [1.1] * len(shown), sharex=True)
    at = style.times(grid[-1, 0], data.index)
    _series(grid, at, data, probs.to_numpy().argmax(1))
    for axes, regime in zip(grid[count:, 0], shown, strict=True):
        axes.fill_between(at, probs[regime], color=_colour(regime), alpha=0.75, linewidth=0)
        axes.set_ylim(0, 1)
        style.title(axes, f"Probability of regime {regime}")
    return page


def unknown(
    data: Data, labels: pd.Series, change: pd.Series, paths: pd.DataFrame, inclusion: pd.DataFrame | None
) -> Any:
    """The series, the probability of a change, each path with its band, and the probabilities of inclusion."""
    count, names = len(data.names), list(paths.columns[: paths.shape[1] // 3])
    heights = [2.1] * count + [0.9] + [1.25] * len(names) + [1.0] * (inclusion is not None)
    page, grid = style.figure(len(heights), heights=heights, sharex=True)
    at = style.times(grid[-1, 0], data.index)
    _series(grid, at, data, labels.to_numpy())
    grid[count, 0].vlines(at, 0, change, color=style.RED, linewidth=1.1)
    grid[count, 0].set_ylim(0, 1)
    style.title(grid[count, 0], "Probability of a change")
    for axes, name in zip(grid[count + 1 :, 0], names, strict=False):
        axes.plot(at, paths[name], color=style.BLUE, linewidth=1.1)
        style.band(axes, at, paths[f"{name}_lower"], paths[f"{name}_upper"])
        style.title(axes, name)
    if inclusion is not None:
        for i, name in enumerate(inclusion):
            grid[-1, 0].plot(at, inclusion[name], color=_colour(i + 2), linewidth=1.2, label=name.replace("$", r"\$"))
        grid[-1, 0].set_ylim(-0.05, 1.05)
        style.title(grid[-1, 0], "Probability of inclusion")
        style.legend(grid[-1, 0])
    return page
