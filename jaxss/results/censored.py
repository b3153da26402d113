"""The result of `fit` for censored observations."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxss._compile.reports import compiled, is_small
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss._support.status import Status
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.inference import Imputed, importance_loglik, impute
from jaxss.inference.censored.text import text_of
from jaxss.models.base import LinearModel, of_one_type
from jaxss.results.outputs import style
from jaxss.results.outputs.summary import Table
from jaxss.results.state_space import StateSpaceFit
from jaxss.results.statistics.bands import check_level
from jaxss.results.statistics.moments import Dense
from jaxss.series import dates

_DRAWS = 1000
_MOST_BATCHES = 16
_WANTED_STDERR = 0.01
_FEWEST_EFFECTIVE = 100


def _sample(seed: int, model: LinearModel, params: Any, y: Censored, x: Any) -> Any:
    return importance_loglik(jax.random.key(seed), model._system(of_one_type(params, y, x), x), y, draws=_DRAWS)


def _impute(model: LinearModel, params: Any, y: Censored, x: Any, level: float) -> Imputed:
    return impute(model._system(of_one_type(params, y, x), x), y, level=level)


def _usable(result: Any) -> Any:
    if result.status != Status.OK:
        raise ValueError(Status(int(result.status)).message)
    return result


class CensoredFit(StateSpaceFit):
    """A `StateSpaceFit` to `Censored` data, which also imputes the censored values.

    `loglik` and the criteria come from importance sampling with a fixed key, whichever estimator was used. Smoothed
    results and forecasts come from expectation propagation. Filtered results and residuals come from the one-pass
    filter, in which a censored value's residual is the mean of its error given its bounds. `y` holds the limits.
    """

    @functools.cached_property
    def _hidden(self) -> np.ndarray:
        """(n, p): which entries are censored."""
        return self._data.y.is_censored.reshape(len(self._data), -1)

    @property
    def n_censored(self) -> int:
        """How many of the `nobs` values are censored."""
        return int(self._hidden.sum())

    @functools.cached_property
    @in_float64
    def _sampled(self) -> tuple[float, float, float]:
        """The log-likelihood, its standard error and the effective draws. Batches are added as needed."""
        if not self.n_censored:
            return super()._loglik(), 0.0, np.inf
        arguments, logs = (self.model._with_fixed({}), self._estimation.params, *self._inputs), np.zeros(0)
        for seed in range(_MOST_BATCHES):
            batch = _usable(on_host(compiled(_sample, False)(seed, *arguments)))
            with np.errstate(divide="ignore"):
                logs = np.append(logs, batch.loglik + np.log(_DRAWS * batch.weights))
            weights = special.softmax(logs)
            stderr, effective = float(np.std(weights, ddof=1) * np.sqrt(len(logs))), 1 / float(weights @ weights)
            if stderr <= _WANTED_STDERR:
                break
        if effective < _FEWEST_EFFECTIVE:
            warn(f"The log-likelihood rests on only {effective:.0f} effective draws, so it and the criteria are rough.")
        return float(special.logsumexp(logs) - np.log(len(logs))), stderr, effective

    def _loglik(self) -> float:
        return self._sampled[0]

    @property
    def loglik_stderr(self) -> float:
        """The Monte Carlo standard error of `loglik`."""
        return self._sampled[1]

    def _run(self, verb: str, params: Any, inputs: Any = None, **options: Any) -> tuple[Any, Dense]:
        found, system = super()._run(verb, params, inputs, **options)
        if verb != "filter" or not self.n_censored:
            return found, system
        # The last filtered state, from which forecasts start, is the last smoothed one, and that is more accurate.
        smoothed, last = super()._run("smooth", params, inputs)[0], len(self._data) - 1
        ends = {"filtered_mean": smoothed.mean, "filtered_cov": smoothed.cov, "determined": smoothed.determined}
        joined = {name: np.concatenate([getattr(found, name)[:last], end[last:]]) for name, end in ends.items()}
        return dataclasses.replace(found, **joined), system

    def _step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        if self.n_censored:
            raise ValueError('censored data have no log-likelihood for each step, so their errors must be "hessian"')
        return super()._step_loglik(params)

    def _pointwise(self) -> np.ndarray | None:
        return None if self.n_censored else super()._pointwise()

    def _noise(self, signal: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = super()._noise(signal, variance)
        return np.where(self._hidden[:, 0], np.nan, mean), variance

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """As for a `StateSpaceFit`. That of a censored value is its mean error, given the past and its bounds."""
        found = super().residuals(kind)
        if kind != "prediction":
            return found
        errors = np.mean([f.innovation[: len(self._data)] for f, _ in self._filters()], 0)
        return self._by_series(errors, self._data.index).where(found.notna())

    def rolling_forecasts(self, steps: int = 1, *, first_date: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for a `StateSpaceFit`, provided that none of the values to be forecast is censored."""
        index = self._data.index
        first = 2 * len(index) // 3 if first_date is None else dates.row_after(index, first_date, "first_date")
        if self._hidden[first:].any():
            when = dates.label(self._data.index[np.flatnonzero(self._hidden.any(1))[-1]])
            raise ValueError(f"forecasts cannot be scored against censored values, of which the last is at {when}")
        return super().rolling_forecasts(steps, first_date=first_date, **options)

    @in_float64
    def _imputed_at(self, params: Any, level: float) -> list[np.ndarray]:
        """The mean, variance and ends of each censored value at `params`."""
        unoptimised = self.posterior is None and is_small(self._inputs[0], len(self._filtered[1].starts_diffuse))
        found = _usable(
            on_host(compiled(_impute, unoptimised)(self.model._with_fixed({}), params, *self._inputs, level))
        )
        parts = found.mean, found.variance, found.lower, found.upper
        return [part[: len(self._data)].reshape(self._hidden.shape)[self._hidden] for part in parts]

    def _latent(self) -> np.ndarray:
        """(draws, k) posterior draws of the censored values."""
        assert self.posterior is not None
        if self._estimation.rows == len(self._data):
            return np.reshape(self.posterior.latent, (self.posterior.diverging.size, -1))
        # The sampler has not seen the appended rows. Each draw of the parameters gives two opposite quantiles.
        draws = self._estimation.draws()
        levels = (np.random.default_rng(0).permutation(len(draws)) + 0.5) / len(draws)
        return np.concatenate([self._imputed_at(*pair)[2:] for pair in zip(draws, levels.tolist(), strict=True)])

    def imputed(self, *, level: float = 0.95) -> pd.DataFrame:
        """One dated row for each censored value, given all the data.

        The columns are ``reported``, its bounds as text; its ``mean`` and ``stderr``; and ``lower`` and ``upper``, the
        ends of its central interval of probability `level`. Several series add a ``series`` level to the index.
        With ``method="nuts"`` these come from the posterior draws, and so carry the parameters' uncertainty too.
        """
        check_level(level)
        if self.posterior is None:
            mean, variance, lower, upper = self._imputed_at(self._estimation.params, level)
        else:
            draws = self._latent()
            mean, variance = draws.mean(0), draws.var(0)
            lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        rows, series = np.nonzero(self._hidden)
        index = self._data.index[rows]
        if len(self._data.names) > 1:
            index = pd.MultiIndex.from_arrays([index, pd.Index([self._data.names[i] for i in series], name="series")])
        y = self._data.y[self._data.y.is_censored]
        columns = {"mean": mean, "stderr": np.sqrt(variance), "lower": lower, "upper": upper}
        return pd.DataFrame({"reported": list(map(text_of, y.lower, y.upper))} | columns, index)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        tables, notes = super()._report(level)
        if self.n_censored:
            notes += [
                f"{self.n_censored} of the {self.nobs} values are censored. The log-likelihood is from importance "
                f"sampling, with a standard error of {self.loglik_stderr:.2g}.",
                "A censored value's residual is a conditional mean, so the residual tests are approximate.",
            ]
        return tables, notes

    def _draw_data(self, axes: Any, at: Any, series: int, rows: slice) -> None:
        """The exact values as a line; each limit as a triangle that points to the true value; and its imputation."""
        lower, upper = (bound.reshape(self._hidden.shape)[rows, series] for bound in jax.tree.leaves(self._data.y))
        hidden, at = self._hidden[rows, series], np.asarray(at)
        style.observations(axes, at, np.where(hidden, np.nan, lower))
        if not hidden.any():
            return
        size, label = (5 if len(at) < 300 else 3), "Limit"
        for limit, marker in (upper, "v"), (lower, "^"):
            if (shown := hidden & np.isfinite(limit)).any():
                look = {"color": style.RED, "markersize": size, "markerfacecolor": "white", "markeredgewidth": 0.9}
                axes.plot(at[shown], limit[shown], marker, label=label, zorder=4, **look)
                label = "_"
        filled = np.full((3, *self._hidden.shape), np.nan)
        filled[:, self._hidden] = self.imputed()[["mean", "lower", "upper"]].to_numpy().T
        mean, low, high = filled[:, rows, series][:, hidden]
        axes.vlines(at[hidden], low, high, color=style.ORANGE, linewidth=size / 6, alpha=0.7)
        axes.plot(at[hidden], mean, "o", color=style.ORANGE, markersize=size / 2, label="Imputed, 95%")
