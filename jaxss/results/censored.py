"""What the fit of censored observations adds to `Fit`."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy

from jaxss.inference.censored.text import text_of
from jaxss.inference.predictive import check_level
from jaxss.inference.transforms import BoxCox
from jaxss.results.outputs import style
from jaxss.results.outputs.summary import Table
from jaxss.results.state_space import StateSpaceFit


class CensoredFit(StateSpaceFit, engine="censored"):
    """A `StateSpaceFit` to `Censored` data, which also imputes the censored values.

    `loglik` and the criteria come from importance sampling with a fixed key, whichever estimator was used. Smoothed
    results and forecasts come from expectation propagation. Filtered results and residuals come from the one-pass
    filter, in which a censored value's residual is the mean of its error given its bounds. `y` holds the limits.
    """

    @functools.cached_property
    def _hidden(self) -> np.ndarray:
        """(n, p): which entries are censored."""
        return self.solution.data.y.is_censored.reshape(len(self.solution.data), -1)

    @property
    def n_censored(self) -> int:
        """How many of the `nobs` values are censored."""
        return int(self._hidden.sum())

    @property
    def loglik_stderr(self) -> float:
        """The Monte Carlo standard error of `loglik`."""
        return self.solution.loglik_stderr

    def rolling_forecasts(self, steps: int = 1, *, first_date: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for a `StateSpaceFit`, provided that none of the values to be forecast is censored."""
        return super().rolling_forecasts(steps, first_date=first_date, **options)

    def _imputed_by(self, engine: Any, level: float) -> list[np.ndarray]:
        """The mean, variance and ends of each censored value, at the parameters of `engine`."""
        found, rows = engine.imputed(level), len(self.solution.data)
        parts = found.mean, found.variance, found.lower, found.upper
        return [part[:rows].reshape(self._hidden.shape)[self._hidden] for part in parts]

    def _imputed_in_units(self, transform: BoxCox, level: float) -> list[np.ndarray]:
        """`_imputed_by` for a transformed series. The moments are sums over quantiles, at even normal scores."""
        scores = np.arange(0.25, 4.5, 0.5)
        levels, weights = scipy.special.erf(scores / np.sqrt(2)), scipy.special.softmax(-(scores**2) / 2)
        *pairs, ends = (
            transform.inverse(np.array(self._imputed_by(self.solution.engine, each)[2:]))
            for each in [*levels.tolist(), level]
        )
        mean = weights @ np.mean(pairs, 1)
        return [mean, weights @ ((pairs - mean) ** 2).mean(1), *ends]

    def _latent(self) -> np.ndarray:
        """(draws, k) posterior draws of the censored values."""
        assert self.posterior is not None
        if self.solution.is_as_estimated:
            return np.reshape(self.posterior.latent, (self.posterior.diverging.size, -1))
        # The sampler has not seen these very data. Each draw of the parameters gives two opposite quantiles.
        draws = self.solution.estimation.draws(self.model)
        levels = (np.random.default_rng(0).permutation(len(draws)) + 0.5) / len(draws)
        return np.concatenate(
            [self._imputed_by(*pair)[2:] for pair in zip(self.solution.engines(), levels.tolist(), strict=True)]
        )

    def imputed(self, *, level: float = 0.95) -> pd.DataFrame:
        """One dated row for each censored value, given all the data.

        The columns are ``reported``, its bounds as text; its ``mean`` and ``stderr``; and ``lower`` and ``upper``, the
        ends of its central interval of probability `level`. Several series add a ``series`` level to the index.
        With ``method="nuts"`` these come from the posterior draws, and so carry the parameters' uncertainty too.
        """
        check_level(level)
        transform = self.solution.estimation.transform
        if self.posterior is None and transform is None:
            mean, variance, lower, upper = self._imputed_by(self.solution.engine, level)
        elif self.posterior is None and transform is not None:
            mean, variance, lower, upper = self._imputed_in_units(transform, level)
        else:
            draws = self._latent() if transform is None else transform.inverse(self._latent())
            mean, variance = draws.mean(0), draws.var(0)
            lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        rows, series = np.nonzero(self._hidden)
        index = self.solution.data.index[rows]
        if len(self.solution.data.names) > 1:
            index = pd.MultiIndex.from_arrays(
                [index, pd.Index([self.solution.data.names[i] for i in series], name="series")]
            )
        y = self.solution.data.y[self.solution.data.y.is_censored]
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
        lower, upper = (
            bound.reshape(self._hidden.shape)[rows, series] for bound in jax.tree.leaves(self.solution.data.y)
        )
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
