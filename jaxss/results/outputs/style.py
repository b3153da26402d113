"""The look that every plot shares. It is set on each figure, so matplotlib's global settings stay as they are."""

from typing import Any

import numpy as np
import pandas as pd

from jaxss.series import dates

INK, GREY, BLUE, ORANGE, GREEN, RED = "#222222", "#8a8a8a", "#1f5fa8", "#d9731a", "#2a8a62", "#b8322f"
WIDTH = 7.5
_SIZE = 9


def figure(rows: int, columns: int = 1, *, heights: list[float] | None = None, **options: Any) -> tuple[Any, Any]:
    """A figure and its (rows, columns) axes. `heights` are those of the rows, in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    heights = heights or [2.4] * rows
    size = WIDTH, sum(heights) + 0.4
    page, grid = pyplot.subplots(
        rows, columns, figsize=size, height_ratios=heights, layout="constrained", squeeze=False, **options
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set(color=GREY, linewidth=0.6)
        axes.tick_params(color=GREY, labelcolor=INK, labelsize=_SIZE - 1, length=3, width=0.6)
        axes.yaxis.get_offset_text().set_fontsize(_SIZE - 1)
        axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.margins(x=0.01)
    return page, grid


def title(axes: Any, text: str, *, verbatim: bool = False) -> None:
    """A heading over the panel's left edge. A name such as ``level_var`` is written as words, unless `verbatim`."""
    text = text if verbatim else (text[:1].upper() + text[1:]).replace("_", " ")
    axes.set_title(text, loc="left", fontsize=_SIZE + 1, fontweight="bold", color=INK, parse_math=False)


def legend(axes: Any) -> None:
    """A legend in one line over the panel's right edge, where it hides nothing."""
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize=_SIZE - 1, borderpad=0.2,
        borderaxespad=0.2, handlelength=1.4, columnspacing=1.2,
    )  # fmt: skip


def times(axes: Any, index: pd.Index) -> Any:
    """Positions for `index` along `axes`, whose ticks are set to suit them."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    index = dates.timestamps(index)
    if isinstance(index, pd.DatetimeIndex):
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4, maxticks=9))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes.xaxis.get_offset_text().set_fontsize(_SIZE - 1)
        return index.tz_localize(None).to_numpy()
    return index.total_seconds().to_numpy() if isinstance(index, pd.TimedeltaIndex) else index.to_numpy()


def observations(axes: Any, at: Any, values: np.ndarray, label: str | None = "Observed", color: str = GREY) -> None:
    """A thin line through data, with a dot for each value that has a gap on both sides."""
    seen = np.pad(~np.isnan(values), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    axes.plot(at, values, color=color, linewidth=0.9, marker="o", markersize=2, markevery=alone, label=label)


def band(axes: Any, at: Any, lower: Any, upper: Any, label: str | None = None, color: str = BLUE) -> None:
    """A shaded interval."""
    axes.fill_between(at, lower, upper, color=color, alpha=0.18, linewidth=0, label=label)
