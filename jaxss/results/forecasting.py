"""The part of a state-space result that looks ahead: forecasts, simulated paths and their evaluation."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss._support.hints import explaining_calls
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.models.base import BaseModel, LinearModel
from jaxss.models.custom import Model
from jaxss.results.base import Fit
from jaxss.results.estimation import Estimation, as_key
from jaxss.results.padding import layout_of, padded, room
from jaxss.results.statistics import evaluation, moments
from jaxss.results.statistics.bands import Mixture, check_level
from jaxss.results.statistics.moments import Dense
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import check_known, for_model


class FilteredFit(Fit):
    """What the Kalman filter gives a fitted linear model."""

    model: LinearModel
    _look_ahead: Any = staticmethod(moments.look_ahead)
    _draw_paths: Any = staticmethod(moments.draw_paths)

    @classmethod
    def _arrays(cls, model: BaseModel, data: Data, method: str) -> tuple[Any, Any]:
        x = for_model(model, data.x, data.index)
        # A user's function may read all of x, or hold arrays of its own, so added rows could change its system.
        if isinstance(model, Model) and (x is not None or layout_of(model, None).varying):
            y = data.y
        else:
            # A chain magnifies rounding, so its draws would depend on which lengths happen to be compiled.
            size = room(len(data), None if method == "nuts" else model._with_fixed({}))
            y, x = padded(data.y, size), padded(x, size, repeat=True)
        if x is not None and layout_of(model, x).varying - {"design", "obs_cov", "obs_intercept"}:
            why = "It moves the states, so it is needed even where y is missing."
            check_known(data.x, data.regressors, data.index, np.ones(len(data), bool), why)
        return y, x

    def _run(self, verb: str, params: Any, inputs: Any = None, **options: Any) -> tuple[Any, Dense]:
        """A verb at `params`, by default on the data, and the system."""
        often = self.posterior is not None
        return moments.run(verb, self.model, params, *(inputs or self._inputs), often=often, **options)

    @functools.cached_property
    def _filtered(self) -> tuple[Any, Dense]:
        """The filter at the estimate, and the system. Both may go on after the data."""
        return self._run("filter", self._estimation.params)

    def _filters(self, estimation: Estimation | None = None, inputs: Any = None) -> Iterator[tuple[Any, Dense]]:
        """The same at each draw of the parameters, by default of this fit and on its data."""
        if estimation is None and inputs is None and self.posterior is None:
            yield self._filtered
            return
        for params in (estimation or self._estimation).draws():
            yield self._run("filter", params, inputs)

    def _step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._run("filter", params)[0].step_loglik

    def _evaluated(self) -> float:
        return float(self._filtered[0].loglik)

    def _unscored(self) -> int:
        return int(self._filtered[0].diffuse.sum())

    @in_float64
    def _future(self, steps: Any, x: Any) -> tuple[Data, Any]:
        """The data with `steps` rows added, and its arrays, or None for those if the system never changes."""
        data = self._data.ahead(dates.as_steps(self._data.index, steps), x)
        if self._inputs[1] is None and layout_of(self.model, None).varying:
            raise ValueError(
                "the model's arrays vary over time but are not built from x, so it has none for the future. "
                "Pass what they are made of as x."
            )
        return data, None if self._inputs[1] is None else self._arrays(self.model, data, self.method)

    @in_float64
    def _undetermined(self, data: Data) -> np.ndarray:
        """(steps, p): the forecasts that the data leave open. Two states may be open and yet their sum be known."""
        steps, x = len(data) - len(self._data), for_model(self.model, data.x, data.index)
        found = self._run("forecast", self._estimation.params, (self._data.y, x), steps=steps)[0]
        if (unknown := np.isinf(moments.diagonals(found.cov))).any():
            warn("Some forecasts are NaN: they depend on a state that the data do not determine.")
        return unknown

    def _ahead(self, steps: Any, x: Any) -> tuple[pd.Index, Mixture]:
        """The index of past and future, and the distribution of the future."""
        (data, inputs), last = self._future(steps, x), np.array([len(self._data) - 1])
        steps = len(data) - len(self._data)
        found = [self._look_ahead(f, system.over(len(data)), last, steps) for f, system in self._filters(None, inputs)]
        unknown = self._undetermined(data) if found[0][2].any() else False
        return data.index, Mixture.of((np.where(unknown, np.nan, mean[0]), var[0]) for mean, var, _ in found)

    @explaining_calls
    def forecast(self, steps: Any, x: Any = None, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """Dated forecasts of y: the columns ``mean``, ``lower`` and ``upper``, each by series if there are several.

        The intervals hold the uncertainty of states and noise, and with ``method="nuts"`` that of the parameters.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors: `steps` rows, or a dated frame that covers them.
            level: the probability of the interval.
            stderr: add a column with the standard deviation of the forecast's error.
        """
        index, dist = self._ahead(steps, x)
        return self._with_bands(dist.summaries(level, stderr), index[len(self._data) :])

    def _observed(self, rng: np.random.Generator, paths: np.ndarray, params: Any, data: Data) -> np.ndarray:
        """The values of y that go with these `paths` of what the linear system observes, in the last rows of `data`."""
        return paths

    @explaining_calls
    def simulate(self, key: Any, steps: Any, x: Any = None, *, paths: int = 1000) -> pd.DataFrame:
        """Draws of the next `steps` values given the data: one dated column for each path, under its series if several.

        Args:
            key: a JAX random key or an integer seed.
            steps, x: as for `forecast`.
            paths: how many to draw. With ``method="nuts"``, they are spread over the draws of the parameters.
        """
        rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))).tolist())
        paths, (data, inputs), last = as_count("paths", paths), self._future(steps, x), len(self._data) - 1
        count, steps = len(self._estimation.draws()), len(data) - len(self._data)
        shares, parts = np.bincount(np.resize(rng.permutation(count), paths), minlength=count), []
        runs = zip(self._filters(None, inputs), shares, self._estimation.draws(), strict=True)
        for (filtered, system), share, params in runs:
            drawn = self._draw_paths(rng, filtered, system.over(len(data)), last, steps, share)
            parts.append(self._observed(rng, drawn, params, data))
        drawn = rng.permutation(np.concatenate(parts, -1), axis=-1)
        if not filtered.determined[last].all():
            drawn[self._undetermined(data)] = np.nan
        columns = pd.MultiIndex.from_product([data.names, range(paths)], names=["series", "path"])
        frame = pd.DataFrame(drawn.reshape(steps, -1), data.index[last + 1 :], columns)
        return frame if len(data.names) > 1 else frame.droplevel(0, axis=1)

    @in_float64
    def _estimate_until(self, rows: int) -> Estimation:
        """The estimate from the first `rows` rows. The rest become gaps, so that nothing compiles."""
        y, x = self._inputs
        y = padded(jax.tree.map(lambda array: array[:rows], y), len(jax.tree.leaves(y)[0]))
        try:
            return self._estimate(self.model, y, x, rows, self.method, self._options_again())
        except ValueError as error:
            until = dates.label(self._data.index[rows - 1])
            raise ValueError(f"the model cannot be fitted to the data up to {until}: {error}") from error

    def _from_origins(self, estimation: Estimation | None, last: np.ndarray, steps: int) -> Mixture:
        def at_draw(filtered: Any, system: Dense) -> tuple[np.ndarray, np.ndarray]:
            mean, variance, doubtful = self._look_ahead(filtered, system.over(len(self._data)), last, steps)
            # An observed value was predictable unless it, or one since the origin, revealed a new diffuse direction.
            revealed = np.cumsum(filtered.diffuse.any(1))
            targets = np.minimum(last[:, None] + np.arange(1, steps + 1), len(revealed) - 1)
            return np.where(doubtful & (revealed[targets] > revealed[last, None])[..., None], np.nan, mean), variance

        return Mixture.of(at_draw(*run) for run in self._filters(estimation))

    @explaining_calls
    def rolling_forecasts(
        self, steps: int = 1, *, first_date: Any = None, refit: bool | int = True, level: float = 0.95
    ) -> pd.DataFrame:
        """Forecasts of the data from a rolling origin, each from the values up to its origin and the actual regressors.

        There is one row for each ``origin`` and ``step``, with the columns ``date``, ``actual``, ``mean``,
        ``lower``, ``upper`` and ``no_change``, the last value seen.

        Args:
            steps: how far ahead to look from each origin.
            first_date: the first date to forecast. By default the last third of the data is forecast.
            refit: True estimates the parameters again at every origin, and a number k at every k-th. False keeps
                those of this fit, which have seen the values being forecast unless these were appended.
            level: the probability of the intervals.
        """
        check_level(level)
        steps, data = as_count("steps", steps), self._data
        first = 2 * len(data) // 3 if first_date is None else dates.row_after(data.index, first_date, "first_date")
        if not 0 < first < len(data):
            span = f"{dates.label(data.index[0])}, and not after the last, {dates.label(data.index[-1])}"
            raise ValueError(f"first_date must come after the first row, {span}; got {first_date!r}")
        last = np.arange(first - 1, len(data) - 1)
        groups = np.split(last, range(0, len(last), as_count("refit", refit, 0) or len(last)))[1:]
        estimations = [self._estimate_until(group[0] + 1) if refit else None for group in groups]
        if failed := sum(not found.converged for found in estimations if found):
            warn(f"{failed} of the {len(groups)} fits from a rolling origin did not converge.")
        parts = [self._from_origins(*pair, steps).summaries(level) for pair in zip(estimations, groups, strict=True)]
        summaries = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return evaluation.forecast_table(summaries, data.values, data.index, data.names, last)

    @explaining_calls
    def evaluate(self, steps: int = 1, *, first_date: Any = None, refit: bool | int = True, level: float = 0.95) -> Any:
        """The accuracy of the `rolling_forecasts` with the same arguments: a frame with one row for each step ahead.

        The columns are ``rmse``; ``mae``; ``mape``, in percent; ``theil_u``, the RMSE over that of the no-change
        forecast, so that below 1 is better; ``coverage``, the share of values within the interval; and ``count``.
        """
        return evaluation.scores(self.rolling_forecasts(steps, first_date=first_date, refit=refit, level=level))
