"""The methods by which a fit reports on its shocks."""

from typing import Any

import pandas as pd

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import explaining_calls
from jaxss._support.limits import as_horizon
from jaxss.inference.shocks import shocks_of
from jaxss.linear.responses import checked_identification
from jaxss.results import responses
from jaxss.results.base import Fit
from jaxss.results.outputs import shock_plots


class ShockReports(Fit):
    """A `Fit` whose states are moved by Gaussian shocks."""

    @explaining_calls
    def impulse_responses(
        self,
        steps: int,
        *,
        identify: str | None = None,
        cumulative: bool = False,
        order: Any = None,
        at: Any = None,
        level: float | None = None,
        stderr: bool = False,
    ) -> pd.DataFrame:
        """The change in y, 0 to `steps` rows on, from each shock. With several series, ``[shock][series]`` is one.

        The shocks are the state disturbances, which in a VAR are the innovations and have the names of the series.
        Bands come from the delta method. With ``method="nuts"`` they come from the draws, and the responses are
        posterior means. Those of a `DriftingVAR` come from draws of its coefficients.

        Args:
            steps: the last step.
            identify: None for a unit value of each disturbance alone. ``"cholesky"`` for one standard deviation of
                orthogonal shocks, each of which moves the later disturbances at once but not the earlier ones.
                ``"generalized"`` for one standard deviation of each disturbance, with the others at their expected
                values given it (Pesaran and Shin 1998); no order matters then.
            cumulative: give running sums, such as the level of a series that is modelled by its growth.
            order: the names of the shocks that come first in Cholesky's order. By default it is that of the columns.
            at: the date whose system holds throughout, if that varies over time. By default the last.
            level: the probability of bands, whose ends are added as ``<shock>_lower`` and ``<shock>_upper``.
            stderr: add standard errors, as ``<shock>_stderr``.
        """
        identify = checked_identification(identify, [None, "cholesky", "generalized"])
        check_option("cumulative", cumulative, [False, True])
        order = responses.ranked(shocks_of(self.solution.engine), identify, order)
        steps, row = as_count("steps", steps, 0) and as_horizon(steps), responses.row_at(self.solution, at)
        asked = responses.Impulses(steps, identify, cumulative, order, row)
        return responses.response_table(self.solution, self._uncertainty, asked, level, stderr)

    @explaining_calls
    def variance_decomposition(
        self, steps: int, *, identify: str = "cholesky", order: Any = None, at: Any = None
    ) -> pd.DataFrame:
        """Each shock's share in the variance of the error of a forecast, 1 to `steps` rows after a known state.

        With several series, ``[series]`` is the table of one. Its rows sum to 1, and any observation noise has a share.
        Generalised shocks overlap, so their shares are scaled to that sum (Diebold and Yilmaz 2012).

        Args:
            steps, identify, order, at: as for `impulse_responses`, but `identify` cannot be None.
        """
        identify = checked_identification(identify, ["cholesky", "generalized"])
        return responses.variance_table(self.solution, as_horizon(steps), identify, order, at)

    @explaining_calls
    def historical_decomposition(self, *, identify: str | None = "cholesky", order: Any = None) -> pd.DataFrame:
        """What each shock, from the first row up to each date, has added to y, given all the data.

        With several series, ``[series]`` is the table of one. Its ``baseline`` is the path without shocks, from the
        first state, the means and the regressors. With any ``noise``, the columns sum to y, or in a gap to its
        estimate.

        Args:
            identify, order: as for `impulse_responses`, but generalised shocks do not add up and so cannot be used.
        """
        return responses.history_table(self.solution, checked_identification(identify, ["cholesky", None]), order)

    def _by_series(self, table: pd.DataFrame, series: Any) -> dict[Any, pd.DataFrame]:
        """The part of a table whose first level is the series, for each of those chosen."""
        names = self.solution.data.names
        return {name: table[name] if len(names) > 1 else table for name in _chosen("series", series, names)}

    @explaining_calls
    def plot_impulse_responses(
        self, steps: int, *, level: float | None = 0.95, shocks: Any = None, series: Any = None, **options: Any
    ) -> Any:
        """A matplotlib figure of the `impulse_responses`, with a column for each shock and a row for each series.

        Args:
            steps, level: as for `impulse_responses`.
            shocks, series: the names of those to show. By default all.
            **options: the other options of `impulse_responses`.
        """
        shocks = _chosen("shocks", shocks, list(filter(None, shocks_of(self.solution.engine).names)))
        table = self.impulse_responses(steps, level=level, **options)
        table = table.swaplevel(axis=1) if table.columns.nlevels > 1 else table
        return shock_plots.responses(self._by_series(table, series), shocks, level)

    @explaining_calls
    def plot_variance_decomposition(self, steps: int, *, series: Any = None, **options: Any) -> Any:
        """A matplotlib figure of the `variance_decomposition` with these `options`, for the `series` named or all."""
        return shock_plots.shares(self._by_series(self.variance_decomposition(steps, **options), series))

    @explaining_calls
    def plot_historical_decomposition(self, *, series: Any = None, **options: Any) -> Any:
        """A matplotlib figure of the `historical_decomposition` with these `options`, for the `series` named or all."""
        return shock_plots.history(self._by_series(self.historical_decomposition(**options), series))


def _chosen(argument: str, wanted: Any, known: Any) -> list[Any]:
    """Those of `known` that a user named, or all."""
    if not known:
        raise ValueError(f"the model has no {argument} to show")
    found = list(known) if wanted is None else list(wanted) if isinstance(wanted, list | pd.Index) else [wanted]
    found = list(wanted) if isinstance(wanted, tuple) and wanted not in known else found
    for name in found or [None]:
        check_option(f"each of {argument}", name, known)
    return found
