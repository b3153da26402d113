"""The methods by which a linear fit reports on one date as the data come in."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from jaxss._support.hints import described, explaining_calls
from jaxss.results import nowcasts
from jaxss.results.base import Fit
from jaxss.results.news import News, news_between
from jaxss.results.outputs import nowcast_plots
from jaxss.results.shock_reports import ShockReports
from jaxss.series import dates
from jaxss.series.timeline import Timeline


class NowcastReports(ShockReports):
    """A `Fit` whose estimates are linear in the data."""

    @explaining_calls
    def nowcast(self, series: Any = None, at: Any = None, x: Any = None, *, level: float = 0.95) -> pd.Series:
        """The ``mean``, ``stderr``, ``lower`` and ``upper`` of one series at one date, given all the data.

        The date may lie in a gap, at the ragged edge or ahead, and is the name of the result. A value that is already
        released is its own estimate. With a `transform` it is in the units of y, and has a ``median`` too.

        Args:
            series: its name. By default it is the only one, or the first that is quarterly.
            at: the date; for a quarterly series, the quarter or any date in it. By default it is the first after the
                series' last value.
            x: the future regressors, if the date lies after the data.
            level: the probability of the interval.
        """
        return nowcasts.nowcast(self.solution, series, at, x, level)

    @explaining_calls
    def news(self, previous: Fit, *, series: Any = None, at: Any = None, x: Any = None) -> News:
        """How each release and each revision since the `previous` fit has moved a `nowcast`. The impacts add up.

        Args:
            previous: a fit to another vintage of the same series, such as the one whose `update` this is.
            series, at, x: as for `nowcast`. By default the date is the first that the previous vintage lacks.

        Example:
            >>> flow = datasets.nile()
            >>> old = fit(Level() + Noise(), flow[:-1])
            >>> round(old.update(flow).news(old, at="1975").releases["weight"].item(), 2)
            0.25
        """
        if not isinstance(previous, Fit):
            raise TypeError(
                f"previous must be a result of fit, got {described(previous)}. For the news in a later vintage, use "
                "result.update(vintage).news(result)."
            )
        return news_between(previous.solution, self.solution, series, at, x)

    @explaining_calls
    def nowcast_history(
        self,
        vintages: Mapping[Any, Any],
        *,
        series: Any = None,
        at: Any = None,
        x: Any = None,
        groups: Mapping[Any, Any] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """One `nowcast` from each of a run of vintages at these parameters, and the `news` since the vintage before.

        There is a row for each vintage, with the columns of `nowcast`; under ``impact``, that of each series' releases;
        and that of the ``revisions``. The news in the first is that since the data of this fit. With a `transform`,
        the impacts are on the transformed scale.

        Args:
            vintages: a dict of the data by the day of their release, or by any label, in order.
            series, at, level: as for `nowcast`.
            x: the regressors, as a dated frame that covers every vintage and the date `at`.
            groups: a dict of lists of series by name, such as ``{"labour": ["jobs", "hours"]}``, to be shown as one.
        """
        if not isinstance(vintages, Mapping) or not vintages:
            raise TypeError(f"vintages must be a dict of the data by their day of release, got {described(vintages)}")
        column, names = nowcasts.column_of(self.solution, series), self.solution.data.names
        row, owners = nowcasts.row_of(self.solution, column, at), _owners(groups or {}, names)
        index = Timeline(self.solution.data.index).extended(max(row + 1 - len(self.solution.data), 0)).index
        at, before = nowcasts.label_of(self.solution, index, row, column), self
        rows: list[dict[Any, float]] = []
        for day, vintage in vintages.items():
            try:
                now = before.update(vintage, x)
                news, found = now.news(before, series=series, at=at, x=x), now.nowcast(series, at, x, level=level)
            except ValueError as error:
                raise ValueError(f"in the vintage {dates.label(day)}, {error}") from error
            impacts = {("impact", owner): 0.0 for owner in owners.values()}
            for name, impact in zip(news.releases["series"], news.releases["impact"], strict=True):
                impacts["impact", owners[name]] += impact
            rest = {("revisions", ""): news.revision_impact + news.model_impact}
            rows.append({(name, ""): value for name, value in found.items()} | impacts | rest)
            before = now
        table = pd.DataFrame(rows, pd.Index(list(vintages), name="vintage"))
        table.columns, table.attrs = pd.MultiIndex.from_tuples(table), {"series": names[column], "at": dates.label(at)}
        return table

    @explaining_calls
    def plot_nowcast_history(self, vintages: Mapping[Any, Any], **options: Any) -> Any:
        """A matplotlib figure of the `nowcast_history` with these `options`: the nowcast, over its stacked impacts."""
        table = self.nowcast_history(vintages, **options)
        return nowcast_plots.history(table, "Nowcast of {series} at {at}".format(**table.attrs))


def _owners(groups: Mapping[Any, Any], names: tuple[Hashable, ...]) -> dict[Hashable, Hashable]:
    """What each series is shown as: its group, or itself if it is in none."""
    owners: dict[Hashable, Hashable] = {}
    for group, members in groups.items():
        for name in [members] if isinstance(members, str) else members:
            if name not in names or name in owners:
                why = f"is also in {owners[name]!r}" if name in owners else "is not a series of the fit"
                raise ValueError(f"the group {group!r} names {name!r}, which {why}")
            owners[name] = group
    return owners | {name: name for name in names if name not in owners}
