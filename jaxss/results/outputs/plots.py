"""Figures of components, forecasts and residuals."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxss.results.outputs import style
from jaxss.results.statistics import diagnostics

DrawData = Callable[[Any, Any, int, slice], None]
"""Draws rows of one series: it is given the axes, the rows' positions, the series' number and the rows."""


def _estimate(axes: Any, at: Any, table: pd.DataFrame, name: str, labels: tuple[Any, Any] = (None, None)) -> None:
    axes.plot(at, table[name], color=style.BLUE, linewidth=1.3 if len(at) < 500 else 0.8, label=labels[0])
    style.band(axes, at, table[f"{name}_lower"], table[f"{name}_upper"], labels[1])


def components(
    table: pd.DataFrame,
    names: Sequence[Hashable],
    over: Sequence[str],
    below: Sequence[str],
    level: float,
    draw: DrawData,
) -> Any:
    """Each series with the component that is drawn `over` it, and then a panel for each of those `below`."""
    page, grid = style.figure(len(names) + len(below), heights=[2.4] * len(names) + [1.35] * len(below), sharex=True)
    at = style.times(grid[-1, 0], table.index)
    for series, (axes, name, component) in enumerate(zip(grid[: len(names), 0], names, over, strict=True)):
        draw(axes, at, series, slice(None))
        label = component.removesuffix(f"_{name}").replace("_", " ").capitalize()
        _estimate(axes, at, table, component, (label, f"{100 * level:g}% interval"))
        style.title(axes, str(name), verbatim=True)
    style.legend(grid[0, 0])
    for axes, name in zip(grid[len(names) :, 0], below, strict=True):
        if name == "noise":
            axes.vlines(at, 0, table[name], color=style.BLUE, linewidth=0.9)
        else:
            _estimate(axes, at, table, name)
        if table[f"{name}_lower"].min() < 0 < table[f"{name}_upper"].max():
            axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
        style.title(axes, name)
    return page


def forecast(
    index: pd.Index, names: Sequence[Hashable], bands: dict[float, dict[str, np.ndarray]], history: int, draw: DrawData
) -> Any:
    """The last `history` rows of each series, and a fan of `bands` by level. `index` covers past and future."""
    page, grid = style.figure(len(names), heights=[3.2 if len(names) == 1 else 2.2] * len(names), sharex=True)
    mean = next(iter(bands.values()))["mean"]
    at, end = style.times(grid[-1, 0], index), len(index) - len(mean)
    past = slice(max(end - history, 0), end)
    for series, (axes, name) in enumerate(zip(grid[:, 0], names, strict=True)):
        draw(axes, at[past], series, past)
        marker = "o" if len(mean) < 4 else None
        axes.plot(at[end:], mean[:, series], color=style.BLUE, linewidth=1.5, marker=marker, ms=3, label="Forecast")
        for rank, level in enumerate(sorted(bands, reverse=True)):
            ends = bands[level]["lower"][:, series], bands[level]["upper"][:, series]
            shade = tuple(1 - (0.17 + 0.17 * rank) * (1 - part) for part in (0.12, 0.37, 0.66))
            look = {"color": shade, "label": f"{100 * level:g}% interval", "zorder": 1}
            if len(mean) == 1:
                axes.vlines(at[end:], *ends, linewidth=5, **look)
            else:
                axes.fill_between(at[end:], *ends, linewidth=0, **look)
        style.title(axes, str(name), verbatim=True)
    style.legend(grid[0, 0])
    return page


def _periodogram(axes: Any, errors: np.ndarray, limit: dict[str, Any]) -> None:
    frequencies, shares = diagnostics.cumulative_periodogram(errors)
    axes.plot(np.r_[0, frequencies], np.r_[0, shares], color=style.BLUE, linewidth=1.3)
    for line in diagnostics.periodogram_limits(len(shares), diagnostics.PERIODOGRAM_5_PERCENT):
        axes.plot(frequencies[:-1], line, **limit)
    axes.set(xlim=(0, 0.5), ylim=(0, 1.02))
    style.title(axes, "Cumulative periodogram, by cycles a step")


def residuals(errors: np.ndarray, index: pd.Index, lags: int) -> Any:
    """One series of standardised errors: their path, autocorrelations, quantiles, running sum and periodogram."""
    page, grid = style.figure(3, 2)
    (series, correlogram), (quantiles, running), (spectrum, spare) = grid
    spare.remove()
    spectrum.set_subplotspec(spectrum.get_gridspec()[2, :])
    seen, reach = ~np.isnan(errors), scipy.special.ndtri(0.975)
    count, limit = int(seen.sum()), {"color": style.GREY, "linewidth": 0.8, "linestyle": (0, (4, 3))}

    series.vlines(style.times(series, index)[seen], 0, errors[seen], color=style.BLUE, linewidth=0.9)
    for edge in (-reach, reach):
        series.axhline(edge, **limit)
    style.title(series, "Standardised residuals")

    correlations, pairs = diagnostics.autocorrelations(errors, lags)
    lag, spread = np.arange(1, lags + 1), reach * np.sqrt(pairs / (count * (count + 2)))
    correlogram.bar(lag, correlations, width=0.55, color=style.BLUE)
    for edge in (-spread, spread):
        correlogram.stairs(edge, np.arange(lags + 1) + 0.5, baseline=None, **limit)
    correlogram.xaxis.get_major_locator().set_params(integer=True)
    style.title(correlogram, "Autocorrelation by lag")

    rank = np.arange(1, count + 1)
    normal = scipy.special.ndtri((rank - 0.375) / (count + 0.25))
    for tail in (0.025, 0.975):
        quantiles.plot(normal, scipy.special.ndtri(scipy.special.betaincinv(rank, count + 1 - rank, tail)), **limit)
    quantiles.plot(normal, normal, color=style.GREY, linewidth=0.6)
    quantiles.plot(normal, np.sort(errors[seen]), "o", color=style.BLUE, markersize=2.5, markeredgewidth=0)
    quantiles.margins(x=0.03)
    style.title(quantiles, "Quantiles against the normal")

    (path, line), at = diagnostics.cusum(errors[seen]), style.times(running, index)[seen]
    running.plot(at, path, color=style.BLUE, linewidth=1.3)
    for sign in (-1, 1):
        running.plot(at, sign * diagnostics.CUSUM_5_PERCENT * line, **limit)
    style.title(running, "Cumulative sum")

    _periodogram(spectrum, errors[seen], limit)

    for axes in (series, correlogram, running):
        axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    page.supxlabel("Dashed lines are 95% limits under the model.", x=0.99, ha="right", fontsize=8, color=style.GREY)
    return page
