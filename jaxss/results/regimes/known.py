"""The result of `fit` for a model with a known number of regimes."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import explaining_calls
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss.inference.switching import collapse, kim
from jaxss.linear.observations import check_plain
from jaxss.models.base import BaseModel, Params
from jaxss.models.markov.inference import Inference, inference_of
from jaxss.models.markov.regression import MarkovRegression
from jaxss.results.base import Fit
from jaxss.results.outputs import plots, style
from jaxss.results.outputs.summary import Table
from jaxss.results.padding import padded, room
from jaxss.results.regimes import figures
from jaxss.results.statistics import diagnostics
from jaxss.results.statistics.bands import Mixture, band_columns
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import for_model, unknown_rows

_PATHS = 8000


@jax.jit
def _infer(model: Any, params: Params, y: Array, x: Any) -> Inference:
    if isinstance(model, MarkovRegression):
        return model._infer(params, y, x)
    return inference_of(model._built(params, x), y)


def _outlook(model: Any, params: Params, y: Array, x: Any, steps: int) -> collapse.Outlook:
    """Where a forecast after `y` starts. `x` goes on for `steps` more rows."""
    if isinstance(model, MarkovRegression):
        return model._outlook(params, y, x, steps)
    system = model._built(params, x)
    return kim.outlook(*kim.run(system, kim.checked_rows(system, y), steps))


@functools.partial(jax.jit, static_argnames=("steps", "paths"))
def _look_ahead(model: BaseModel, draws: Params, y: Array, x: Any, steps: int, paths: int) -> tuple:
    def at_draw(draw: tuple[Array, Params]) -> tuple:
        outlook = _outlook(model, draw[1], y, x, steps)
        return collapse.look_ahead(outlook, steps)[:3], collapse.path_moments(draw[0], outlook, steps, paths)

    count = len(jax.tree.leaves(draws)[0])
    return lax.map(at_draw, (jax.random.split(jax.random.key(0, impl="philox4x32"), count), draws))


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


class RegimeFit(Fit):
    """A fitted `MarkovRegression`, or `Model` of a `SwitchingSystem`: a `Fit` that also dates regimes and forecasts.

    With ``method="nuts"``, every result averages over the draws of the parameters.
    """

    @classmethod
    def _arrays(cls, model: BaseModel, data: Data, method: str) -> tuple[Any, Any]:
        check_plain(data.y, repr(model))
        if not isinstance(model, MarkovRegression):
            return super()._arrays(model, data, method)
        if model.transition_regressors:
            super()._arrays(model, data, method)  # They are needed even where y is missing.
        size = room(len(data), None if method == "nuts" else model._with_fixed({}))
        return padded(data.y, size), padded(for_model(model, data.x, data.index), size, repeat=True)

    @classmethod
    def _check(cls, model: BaseModel, data: Data, x: Any) -> None:
        super()._check(model, data, x)
        for name, column in zip(data.regressors or (), np.atleast_2d(np.transpose(data.x)), strict=False):
            if isinstance(model, MarkovRegression) and np.nanmin(column) == np.nanmax(column):
                raise ValueError(f"the regressor {name!r} is constant, but the model has a constant already")

    def _review(self) -> None:
        super()._review()
        if isinstance(self.model, MarkovRegression):
            variances = np.ravel(self._estimation.params["noise_var"])
            if variances.min() < 1e-10 * variances.max():
                warn(
                    "A regime has collapsed onto a few values, where the likelihood has no bound. "
                    "Try another `start`, fewer regimes or a common variance."
                )

    @in_float64
    def _at(self, params: Mapping[str, np.ndarray]) -> Inference:
        found, rows = on_host(_infer(self.model, dict(params), *self._inputs)), len(self._data)
        moves = found.log_moves
        if moves.ndim == 3:  # Nothing moves into the first date.
            moves = np.concatenate([np.full_like(moves[:1], np.nan), moves[: rows - 1]])
        return jax.tree.map(lambda a: a[:rows], found)._replace(log_moves=moves)

    @functools.cached_property
    def _inferred(self) -> Inference:
        """Each array has a first axis for the draws. Moves that vary are those into each date."""
        return _stacked([self._at(params) for params in self._estimation.draws()])

    def _step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(self._at(params).step_loglik)

    def _unscored(self) -> int:
        return int((np.isnan(self._inferred.mean[0]) & ~np.isnan(self._data.values)).sum())

    @property
    def _regimes(self) -> pd.Index:
        return pd.RangeIndex(self._inferred.log_moves.shape[-1], name="regime")

    def probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each regime by date, given all the data, or ``"filtered"`` or ``"predicted"``."""
        check_option("kind", kind, ["smoothed", "filtered", "predicted"])
        return pd.DataFrame(getattr(self._inferred.probs, kind).mean(0), self._data.index, self._regimes)

    def transition_probs(self) -> pd.DataFrame:
        """A row for each regime that is left. If they vary, there is such a block for the move into each date."""
        probs, leaving = np.exp(self._inferred.log_moves).mean(0), self._regimes.rename("from")
        index = leaving if probs.ndim == 2 else pd.MultiIndex.from_product([self._data.index, leaving])
        return pd.DataFrame(probs.reshape(-1, len(leaving)), index, self._regimes.rename("to"))

    def durations(self) -> pd.Series | pd.DataFrame:
        """The expected length of a stay in each regime, in rows; by date if the transition probabilities vary.

        With ``method="nuts"`` it is the posterior median, since the mean may not exist.
        """
        with np.errstate(divide="ignore"):
            lengths = np.median(1 / np.abs(np.expm1(np.diagonal(self._inferred.log_moves, 0, -2, -1))), 0)
        if lengths.ndim == 1:
            return pd.Series(lengths, self._regimes, name="duration")
        return pd.DataFrame(lengths, self._data.index, self._regimes)

    @explaining_calls
    def components(self, kind: str = "smoothed", *, level: float | None = 0.95, stderr: bool = False) -> pd.DataFrame:
        """Smoothed means by date, in the form of `StateSpaceFit.components`.

        For a `MarkovRegression` this is the mean or intercept with the regressors' effects; otherwise the states.
        The bands are those of a normal distribution with the mean and variance of the mixture over regimes.
        """
        check_option("kind", kind, ["smoothed"])
        dists = {name: Mixture.of(zip(*pair, strict=True)) for name, pair in self._inferred.components.items()}
        frame = pd.DataFrame(band_columns(dists, level, stderr), self._data.index)
        frame.loc[unknown_rows(self._data.x, len(frame))] = np.nan
        return frame

    @property
    def _predictions(self) -> Mixture:
        unknown = unknown_rows(self._data.x, len(self._data))[:, None]
        return Mixture(np.where(unknown, np.nan, self._inferred.mean), np.sqrt(self._inferred.variance))

    @explaining_calls
    def fitted(self, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """One-step predictions in the form of `forecast`, with bands as in `components`; NaN where a lag is missing."""
        return self._with_bands(self._predictions.summaries(level, stderr), self._data.index)

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """One-step errors over their standard deviations, or with ``"prediction"`` in the units of y."""
        check_option("kind", kind, ["standardized", "prediction"])
        dist = self._predictions
        errors = (self._data.values - dist.mean) / (dist.deviation if kind == "standardized" else 1)
        return self._by_series(errors, self._data.index)

    def diagnostics(self, *, lags: int | None = None) -> pd.DataFrame:
        """Tests of the standardised residuals. Normality is not among them, since the model does not imply it."""
        tests, fitted = [], getattr(self.model, "order", 0)
        for errors in np.reshape(self.residuals().to_numpy(), (len(self._data), -1)).T:
            count = int(np.count_nonzero(~np.isnan(errors)))
            if count < diagnostics.FEWEST_RESIDUALS or (lags is not None and as_count("lags", lags) >= count):
                raise ValueError(f"diagnostics need more than the {count} residuals, or fewer lags")
            usual = diagnostics.default_lags(count, dates.season_length(self._data.index), fitted)
            tests.append(diagnostics.residual_tests(errors, lags or usual, fitted).drop("normality"))
        return tests[0] if len(tests) == 1 else pd.concat(tests, keys=list(self._data.names), names=["series"])

    @in_float64
    def _ahead(self, steps: int, x: Any) -> tuple[pd.Index, np.ndarray, Mixture, Mixture]:
        """The whole index, the regimes' probabilities, and the distribution of y by its moments and by its paths."""
        data, order = self._data.ahead(steps, x), getattr(self.model, "order", 0)
        seen = ~np.isnan(self._data.values).all(1)
        rows = next(end for end in range(len(seen), 0, -1) if seen[max(end - order, 0) : end].all())
        if seen[rows:].any():
            warn(f"The forecast ignores the values after {dates.label(data.index[rows - 1])}: their lags are missing.")
        if unknown_rows(data.x, len(data))[rows:].any() and getattr(self.model, "form", "") == "intercept" and order:
            raise ValueError("a forecast needs the regressors at the missing dates that end the data")
        draws = self._estimation.draws()
        inputs = self._data.y[:rows], for_model(self.model, data.x, data.index)
        found = on_host(_look_ahead(self.model, _stacked(draws), *inputs, len(data) - rows, _PATHS // len(draws)))
        (probs, means, covs), by_path = jax.tree.map(lambda a: a[:, -steps:], found)
        path_means, path_variances = (np.moveaxis(a, -1, 0).reshape(-1, *means.shape[1:]) for a in by_path)
        by_moments = Mixture(means, np.sqrt(np.diagonal(covs, 0, -2, -1)))
        return data.index, probs.mean(0), by_moments, Mixture(path_means, np.sqrt(path_variances))

    @explaining_calls
    def forecast(self, steps: Any, x: Any = None, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """Dated forecasts of y: the columns ``mean``, ``lower`` and ``upper``, each by series if there are several.

        The mean and `stderr` are exact. The interval is that of the mixture over future regimes, not of a Gaussian;
        it is taken over 8,000 paths of regimes with a fixed seed.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors: `steps` rows, or a dated frame that covers them.
            level: the probability of the interval.
            stderr: add a column with the standard deviation of the forecast's error.
        """
        steps = dates.as_steps(self._data.index, steps)
        index, _, by_moments, by_path = self._ahead(steps, x)
        columns = by_path.summaries(level, stderr) | by_moments.summaries(None, stderr)
        return self._with_bands(columns, index[-steps:])

    def forecast_probabilities(self, steps: Any, x: Any = None) -> pd.DataFrame:
        """The probability of each regime at the next `steps` dates."""
        steps = dates.as_steps(self._data.index, steps)
        index, probs, _, _ = self._ahead(steps, x)
        return pd.DataFrame(probs, index[-steps:], self._regimes)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        durations = self.durations()
        table = pd.DataFrame({"share of dates": self.probabilities().mean()})
        if durations.ndim == 1:
            table["expected duration"] = durations
        notes = [] if isinstance(self.model, MarkovRegression) else ["The likelihood is Kim's approximation."]
        if count := self._unscored():
            notes.append(f"The likelihood is conditional on {count} values whose lags are missing.")
        return [Table.of(table, "Regime")], notes

    def plot(self, kind: str = "smoothed") -> Any:
        """A matplotlib figure of the data and, below, the probability of each regime."""
        return figures.known(self._data, self.probabilities(kind))

    def plot_forecast(
        self, steps: Any, x: Any = None, *, level: float | Sequence[float] = (0.8, 0.95), history: int | None = None
    ) -> Any:
        """A matplotlib figure of the `forecast`, with a band for each `level`, after `history` rows of the data."""
        steps = dates.as_steps(self._data.index, steps)
        index, _, by_moments, by_path = self._ahead(steps, x)
        history = max(4 * steps, 40) if history is None else as_count("history", history, 0)
        bands = {each: by_path.summaries(each) | {"mean": by_moments.mean} for each in np.atleast_1d(level).tolist()}

        def draw(axes: Any, at: Any, series: int, rows: slice) -> None:
            style.observations(axes, at, self._data.values[rows, series])

        return plots.forecast(index, self._data.names, bands, history, draw)
