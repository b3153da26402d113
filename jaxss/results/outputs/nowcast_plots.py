"""Figures of factors, of the news in one vintage, and of a nowcast over many."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss.results.outputs import style
from jaxss.results.outputs.shock_plots import colours, legend_below
from jaxss.series.stamps import parsed

_MOST_COLOURS, _MOST_BARS = 8, 20


def factors(table: pd.DataFrame, names: Sequence[str]) -> Any:
    """A panel for each factor, with its band."""
    page, grid = style.figure(len(names), heights=[1.7] * len(names), sharex=True)
    at = style.times(grid[-1, 0], table.index)
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
        axes.plot(at, table[name], color=style.BLUE, linewidth=1)
        style.band(axes, at, table[f"{name}_lower"], table[f"{name}_upper"])
        style.title(axes, name)
    return page


def _largest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The columns that move most, in that order, and then the sum of any others."""
    sizes = table.abs().sum()
    table = table[sizes[sizes > 0].sort_values(ascending=False, kind="stable").index]
    if table.shape[1] <= count:
        return table
    rest = table.iloc[:, count - 1 :]
    return pd.concat([table.iloc[:, : count - 1], rest.sum(axis=1).rename(f"{rest.shape[1]} others")], axis=1)


def impacts(by_series: pd.Series, others: Mapping[str, float], title: str) -> Any:
    """A bar for the impact of each series, and grey ones for the `others`."""
    shown = _largest(by_series.to_frame().T, _MOST_BARS).iloc[0]
    values, names = [*shown, *others.values()], [*map(str, shown.index), *others]
    page, ((axes,),) = style.figure(1, heights=[0.6 + 0.22 * len(values)])
    axes.barh(range(len(values)), values, color=[style.BLUE] * len(shown) + [style.GREY] * len(others))
    axes.set_yticks(range(len(values)), names, parse_math=False)
    axes.invert_yaxis()
    axes.grid(False)
    axes.axvline(0, color=style.GREY, linewidth=0.6)
    style.title(axes, title, verbatim=True)
    return page


def _days(axes: Any, index: pd.Index) -> tuple[Any, Any]:
    """Where each vintage stands, and the width of its bar. Labels that are not rising dates are evenly spaced."""
    try:
        days = parsed(index)
    except ValueError:
        days = index
    if isinstance(days, pd.DatetimeIndex | pd.PeriodIndex) and len(days) > 1 and days.is_monotonic_increasing:
        at = style.times(axes, days)
        return at, 0.9 * np.diff(at).min()
    step = len(index) // 8 + 1
    axes.set_xticks(range(0, len(index), step), list(map(str, index[::step])), parse_math=False)
    return np.arange(len(index)), 0.8


def history(table: pd.DataFrame, title: str) -> Any:
    """The nowcast with its band, and under it each vintage's impacts, stacked above and below zero."""
    page, ((top,), (bottom,)) = style.figure(2, heights=[2.2, 2.4], sharex=True)
    at, width = _days(bottom, table.index)
    top.plot(at, table["mean"], color=style.BLUE, linewidth=1.4, marker="o", markersize=2.5, drawstyle="steps-post")
    top.fill_between(at, table["lower"], table["upper"], color=style.BLUE, alpha=0.18, linewidth=0, step="post")
    style.title(top, title, verbatim=True)
    shown = _largest(table["impact"], _MOST_COLOURS)
    parts = np.column_stack([shown, table["revisions"]])
    bases = np.where(parts > 0, parts.clip(min=0).cumsum(1), parts.clip(max=0).cumsum(1)) - parts
    triples = zip(parts.T, bases.T, [*colours(shown.shape[1]), style.GREY], strict=True)
    bars = [bottom.bar(at, part, width, bottom=base, color=colour) for part, base, colour in triples]
    bottom.axhline(0, color=style.GREY, linewidth=0.6)
    bottom.use_sticky_edges = False
    style.title(bottom, "Impact of each vintage")
    legend_below(page, bars, [*map(str, shown.columns), "Revisions"])
    return page
