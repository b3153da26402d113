"""Figures of impulse responses and of decompositions. Each takes a table for each series, by its name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss.results.outputs import style

_COLOURS = style.BLUE, style.ORANGE, style.GREEN, style.RED, "#7a5aa6", "#c9a227", "#4aa3b5", "#8c5a3c", "#d078a8"


def colours(count: int) -> Any:
    """So many colours that can be told apart."""
    from matplotlib import colormaps

    return _COLOURS[:count] if count <= len(_COLOURS) else colormaps["turbo"](np.linspace(0.05, 0.95, count))


def legend_below(page: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend under the whole figure."""
    legend = page.legend(
        handles, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False, fontsize=8
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def responses(tables: Mapping[Any, pd.DataFrame], shocks: Sequence[str], level: float | None) -> Any:
    """A row of panels for each series, with one panel for each of the `shocks`."""
    page, grid = style.figure(len(tables), len(shocks), heights=[1.7] * len(tables), sharex=True, sharey="row")
    page.set_figwidth(max(style.WIDTH, 1.7 * len(shocks)))
    for row, (name, table) in zip(grid, tables.items(), strict=True):
        for axes, shock in zip(row, shocks, strict=True):
            axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
            axes.plot(
                table.index, table[shock], color=style.BLUE, linewidth=1.4, marker="o" if len(table) < 3 else None
            )
            if level is not None:
                style.band(axes, table.index, table[f"{shock}_lower"], table[f"{shock}_upper"])
        row[0].set_ylabel(str(name), fontsize=9, color=style.INK, parse_math=False)
    for axes, shock in zip(grid[0], shocks, strict=True):
        style.title(axes, f"Shock to {shock}", verbatim=True)
    grid[-1, 0].xaxis.get_major_locator().set_params(integer=True)
    bands = "" if level is None else f", with {100 * level:g}% bands"
    page.supxlabel(f"Steps after the shock{bands}", fontsize=8, color=style.GREY)
    return page


def shares(tables: Mapping[Any, pd.DataFrame]) -> Any:
    """A panel of stacked bars for each series."""
    page, grid = style.figure(len(tables), heights=[1.7] * len(tables), sharex=True)
    for axes, (name, table) in zip(grid[:, 0], tables.items(), strict=True):
        below = table.cumsum(axis=1) - table
        pairs = zip(table, colours(table.shape[1]), strict=True)
        bars = [axes.bar(table.index, table[shock], bottom=below[shock], color=colour) for shock, colour in pairs]
        axes.set_ylim(0, 1)
        style.title(axes, str(name), verbatim=True)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlabel("Steps ahead", fontsize=8, color=style.GREY)
    legend_below(page, bars, list(table))
    return page


def history(tables: Mapping[Any, pd.DataFrame]) -> Any:
    """For each series, what the shocks add above zero and take away below it, and their total as a line."""
    page, grid = style.figure(len(tables), heights=[2.1] * len(tables), sharex=True)
    for axes, (name, whole) in zip(grid[:, 0], tables.items(), strict=True):
        at, table = style.times(grid[-1, 0], whole.index), whole.drop(columns="baseline")
        for part in table.clip(lower=0), table.clip(upper=0):
            areas = axes.stackplot(at, part.to_numpy().T, colors=colours(table.shape[1]), step="mid", linewidth=0)
        line = axes.plot(at, table.sum(axis=1), color=style.INK, linewidth=0.8)
        style.title(axes, str(name), verbatim=True)
    legend_below(page, [*areas, *line], [*table, "Series less its baseline"])
    return page
