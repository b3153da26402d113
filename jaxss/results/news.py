"""Why an estimate moved between two vintages (Bańbura and Modugno 2014)."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxss._support.notices import warn
from jaxss.inference.expectations import Expectations
from jaxss.inference.predictive import GaussianMixture
from jaxss.results import nowcasts
from jaxss.results.outputs import nowcast_plots
from jaxss.results.outputs.summary import Summary, Table, number
from jaxss.results.solution import Solution
from jaxss.series import dates, matching, vintages
from jaxss.series.timeline import Timeline

_MOST_SHOWN = 15


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class News:
    """The result of `StateSpaceFit.news`. ``new - old`` is the sum of the three impacts.

    With ``method="nuts"`` each number is a mean over the draws, so an impact is not quite weight times surprise.
    With a `transform` every number is on the transformed scale, since only there do the impacts add up.

    Attributes:
        series, at: what is estimated.
        old, new: the estimate from each vintage.
        old_stderr, new_stderr: the standard deviations of their errors.
        news_impact: that of all the `releases`.
        revision_impact: that of all the `revisions`.
        model_impact: that of other parameters, of revised regressors and of another first date. Without those it is 0.
        releases: a row for each value that the old vintage lacked: its ``date`` and ``series``; its ``actual`` value;
            its ``forecast`` from the old cells as revised; the ``surprise``, which is their difference; the ``weight``
            of that in the estimate; and the ``impact``, which is their product.
        revisions: a row for each value that changed: ``date``, ``series``, ``old``, ``new``, ``weight`` and ``impact``.
            One that was withdrawn has NaN for ``new``, and counts as revised to its forecast.
    """

    series: Hashable
    at: Any
    old: float
    new: float
    old_stderr: float
    new_stderr: float
    news_impact: float
    revision_impact: float
    model_impact: float
    releases: pd.DataFrame
    revisions: pd.DataFrame

    def summary(self) -> Summary:
        """A report of the totals and of the largest impacts. It is text, which a notebook shows as tables."""
        facts = {"Old": self.old, "New": self.new, "Std. error": self.new_stderr}
        facts |= {"Releases": self.news_impact, "Revisions": self.revision_impact, "Model": self.model_impact}
        tables, notes = [], []
        for title, frame in ("Release", self.releases), ("Revision", self.revisions):
            shown = frame.loc[frame["impact"].abs().nlargest(_MOST_SHOWN).index]
            labels = [f"{name} {dates.label(date)}" for date, name in zip(shown["date"], shown["series"], strict=True)]
            tables.append(Table.of(shown.drop(columns=["date", "series"]).set_axis(labels), title))
            if rest := len(frame) - len(shown):
                notes.append(f"{rest} smaller {title.lower()}s add {number(frame['impact'].drop(shown.index).sum())}.")
        title = f"News on {self.series} at {dates.label(self.at)}"
        return Summary.of(title, {name: number(value) for name, value in facts.items()}, tables, notes)

    def plot(self) -> Any:
        """A matplotlib figure of the impact of each series' releases, and of the revisions."""
        impacts = self.releases.groupby("series", sort=False)["impact"].sum()
        others = {"Revisions": self.revision_impact} | ({"Model": self.model_impact} if self.model_impact else {})
        title = f"{self.series} at {dates.label(self.at)}: from {number(self.old)} to {number(self.new)}"
        return nowcast_plots.impacts(impacts, others, title)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class _Parts(NamedTuple):
    """At one draw of the parameters: the estimates, and for each cell that changed its weight and its forecast."""

    old: tuple[np.ndarray, np.ndarray]
    new: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray
    forecasts: np.ndarray
    is_open: np.ndarray


def _parts(by: Expectations, old: np.ndarray, new: np.ndarray, target: tuple[int, int], cells: Any) -> _Parts:
    was_seen, cell = ~np.isnan(old[cells]), ([target[0]], [target[1]])
    forecasts, variances = by.of_cells(np.where(np.isnan(old), np.nan, new), *cells)
    estimates, weights = [by.of_cells(y, *cell) for y in (old, new)], np.zeros(len(was_seen))
    if np.isfinite([variance for _, variance in estimates]).all():
        for y, own in (old, was_seen), (new, ~was_seen):
            weights[own] = by.weights(y, *target)[cells][own] if own.any() else 0
    return _Parts(estimates[0], estimates[1], weights, forecasts, np.isinf(variances))


def _rows_in(solution: Solution, previous: Solution) -> int:
    """The row of the new data at which the old ones start. It is negative if they start earlier."""
    ours, theirs = Timeline(solution.data.index), Timeline(previous.data.index)
    if ours.index[:2].equals(theirs.index[:2]):
        return 0
    matching.check_same_frequency(ours, theirs.index, "the previous vintage", "this one", coarser=False)
    forward, back = matching.rows_of(ours, theirs.index[:1])[0], matching.rows_of(theirs, ours.index[:1])[0]
    if max(forward, back) < 0:
        raise ValueError("the two vintages have no dates in common")
    return int(forward if forward >= 0 else -back)


def _is_same_model(solution: Solution, previous: Solution) -> bool:
    """Whether the old data, as rows of the new, give the old estimate."""

    def arrays(each: Solution) -> list[np.ndarray]:
        return jax.tree.leaves((each.estimation.draws(each.model), each.data.head(len(previous.data)).x))

    ours, theirs = arrays(solution), arrays(previous)
    if solution.model != previous.model or len(ours) != len(theirs):
        return False
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))


def _own_estimate(previous: Solution, row: int, name: Hashable, x: Any) -> GaussianMixture:
    """The old estimate by the old model. `x` are the regressors of the rows that the old data lack."""
    if row < 0:
        raise ValueError("the previous vintage starts after that date")
    longer, column = nowcasts.reaching(previous, row, x), previous.data.names.index(name)
    return GaussianMixture.of(by.of_cells(longer.data.values, [row], [column]) for by in nowcasts.expectations(longer))


def news_between(previous: Solution, solution: Solution, series: Any, at: Any, x: Any) -> News:
    """What `StateSpaceFit.news` returns."""
    for each in solution, previous:
        nowcasts.check_linear(each, "news")
    if len({getattr(each.estimation.transform, "power", 1) for each in (solution, previous)}) > 1:
        raise ValueError("the two fits have different transforms, so their estimates are not on one scale")
    solution, previous, names = solution.modelled, previous.modelled, solution.data.names
    vintages.check_same_series(names, previous.data.names, "the previous vintage")
    column, shift = nowcasts.column_of(solution, series), _rows_in(solution, previous)
    order = list(map(previous.data.names.index, names))
    row = (
        nowcasts.row_of(previous, order[column], None) + shift if at is None else nowcasts.row_of(solution, column, at)
    )
    end = shift + len(previous.data)
    if x is None and row < end > len(solution.data):  # The old vintage is the longer, and has those regressors.
        x = jax.tree.map(lambda array: array[len(solution.data) - shift :], previous.data.x)
    longer = nowcasts.reaching(solution, max(row, end - 1), x)
    new, index = longer.data.values, longer.data.index
    old = np.full(new.shape, np.nan)
    old[max(shift, 0) : end] = previous.data.values[max(-shift, 0) :, order]
    cells = np.nonzero((old != new) & ~(np.isnan(old) & np.isnan(new)))
    draws = [_parts(by, old, new, (row, column), cells) for by in nowcasts.expectations(longer)]
    before, after = GaussianMixture.of(draw.old for draw in draws), GaussianMixture.of(draw.new for draw in draws)
    first = before
    if shift or not _is_same_model(longer, previous):
        ahead = None if previous.data.x is None else jax.tree.map(lambda array: array[end : row + 1], longer.data.x)
        first = _own_estimate(previous, row - shift, names[column], ahead)
    nowcasts.check_determined(max(each.deviation[0] for each in (first, before, after)), solution.data, column)

    weights, forecasts, is_open = (np.array([draw[i] for draw in draws]) for i in (2, 3, 4))
    is_new = np.isnan(old[cells])
    impacts = (weights * np.where(is_new, new[cells] - forecasts, forecasts - old[cells])).mean(0)
    forecast = np.where(is_open[0], np.nan, forecasts.mean(0))
    if is_open.any():
        warn("The old vintage gives no forecast of some values, so only the sum of their impacts is determined.")
    labels = {cell: nowcasts.label_of(solution, index, *cell) for cell in zip(*cells, strict=True)}
    table = pd.DataFrame({"date": list(labels.values()), "series": [names[i] for i in cells[1]]})
    effects = {"weight": weights.mean(0), "impact": impacts}
    releases = table.assign(actual=new[cells], forecast=forecast, surprise=new[cells] - forecast, **effects)
    revisions = table.assign(old=old[cells], new=new[cells], **effects)
    numbers = first.mean, after.mean, first.deviation, after.deviation
    numbers += impacts[is_new].sum(), impacts[~is_new].sum(), before.mean - first.mean  # type: ignore[assignment]
    frames = releases[is_new].reset_index(drop=True), revisions[~is_new].reset_index(drop=True)
    return News(names[column], nowcasts.label_of(solution, index, row, column), *(n.item() for n in numbers), *frames)  # type: ignore[call-arg,arg-type]
