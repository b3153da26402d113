"""`find_regimes`: one call from a dated series to its regimes, however many there are."""

import functools
import os
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.hints import described
from jaxss._support.notices import warn
from jaxss._support.promotion import usual_promotion
from jaxss.estimate.dirichlet import agreement
from jaxss.estimate.dirichlet.agreement import FEWEST_DRAWS
from jaxss.estimate.dirichlet.gibbs import DPPosterior, Segmentation, SeriesModel, dp_gibbs
from jaxss.estimate.dirichlet.labels import label_counts
from jaxss.estimate.samplers import mixing
from jaxss.inference.predictive import check_level
from jaxss.models.dirichlet.series import HDPHMM, HDPSLDS
from jaxss.results.estimation import as_key
from jaxss.results.outputs import archive
from jaxss.results.outputs.saving import REGIMES
from jaxss.results.outputs.summary import Summary, Table
from jaxss.results.regimes import figures
from jaxss.results.regimes.saved import posterior_parts
from jaxss.series import dates
from jaxss.series.data import Data, as_data
from jaxss.series.regressors import with_names

_HYPERPARAMETERS = "concentration", "diversity", "stickiness"
_PATHS = 20_000


class RegimePosterior:
    """The result of `find_regimes`. Nothing in it depends on how a draw happens to number its regimes.

    Attributes:
        model: the model.
        posterior: the `DPPosterior` behind it.
    """

    def __init__(self, data: Data, posterior: DPPosterior) -> None:
        self.model, self.posterior, self._data = posterior.model, posterior, data

    def _paths(self) -> tuple[list[str], np.ndarray]:
        """The names of the coefficients or states, and their (dates, names) means."""
        means, data = self.posterior.means, self._data
        if isinstance(self.model, HDPSLDS):
            return [f"state_{i}" for i in range(means["states"].shape[1])], means["states"]
        names = ["intercept"] * self.model.constant + list(data.regressors or ())
        if not isinstance(self.model, HDPHMM):
            return names, means["states"]
        names = names if len(data.names) == 1 else [f"{series}_{name}" for series in data.names for name in names]
        return names, means["coefs"].reshape(len(data), -1)

    def _noise_names(self) -> list[str]:
        return ["noise_sd"] if len(self._data.names) == 1 else [f"{name}_noise_sd" for name in self._data.names]

    def components(self, *, level: float = 0.95) -> pd.DataFrame:
        """The mean path of each coefficient or state, then its band as ``<name>_lower`` and ``<name>_upper``.

        With variable selection, a coefficient counts as zero in the draws that exclude its regressor.
        """
        check_level(level)
        (names, means), draws = self._paths(), agreement.coefficient_draws(self.posterior.samples)
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
        columns = dict(zip(names, means.T, strict=True))
        for i, name in enumerate(names):
            columns |= {f"{name}_lower": ends[0, :, i], f"{name}_upper": ends[1, :, i]}
        return pd.DataFrame(columns, self._data.index)

    def regime_count(self, *, min_share: float = 0.0) -> pd.Series:
        """The posterior probability of each number of regimes, counting those with over `min_share` of the dates.

        Dirichlet processes keep a few short-lived regimes, so a `min_share` such as 0.05 is often more telling.
        """
        if not 0 <= min_share < 1:
            raise ValueError(f"min_share must be at least 0 and below 1, got {min_share!r}")
        sizes = label_counts(self.posterior.pooled_samples()["labels"], self.model.max_regimes)  # type: ignore[union-attr]
        counts = pd.Series((sizes > min_share * len(self._data)).sum(1), name="regimes")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def change_probabilities(self) -> pd.Series:
        """For each date, the probability that its regime is not that of the date before."""
        return pd.Series(self.posterior.means["change"], self._data.index, name="change", copy=True)

    @functools.cached_property
    def _segmentation(self) -> Segmentation:
        return self.posterior.segmentation()

    def segmentation(self) -> pd.Series:
        """The consensus regime of each date, numbered in order of first appearance."""
        return pd.Series(self._segmentation.labels, self._data.index, name="regime", copy=True)

    def probabilities(self) -> pd.DataFrame:
        """By date, the share of draws whose regime matches each regime of the `segmentation`."""
        return pd.DataFrame(self._segmentation.probs, self._data.index, copy=True).rename_axis(columns="regime")

    def inclusion(self) -> pd.DataFrame:
        """By date, the probability that each regressor is in the model."""
        if "included" not in self.posterior.means:
            raise ValueError("there are inclusion probabilities only for HDPRegression(select=True)")
        names = list(self._data.regressors or ())
        return pd.DataFrame(self.posterior.means["included"][:, -len(names) :], self._data.index, names, copy=True)

    def by_regime(self) -> pd.DataFrame:
        """A row for each regime of the `segmentation`: its share, its spells and means over its dates.

        Standard deviations are posterior medians.
        """
        samples, labels, (names, means) = self.posterior.samples, self.segmentation(), self._paths()
        noise = np.median(agreement.noise_draws(samples), (0, 1))
        columns = dict(zip(names + self._noise_names(), np.hstack([means, noise]).T, strict=True))
        if "shock_cov" in samples:
            shocks = agreement.by_row(samples, np.sqrt(np.diagonal(samples["shock_cov"], 0, -2, -1)))
            columns |= {f"{name}_shock_sd": sd for name, sd in zip(names, np.median(shocks, (0, 1)).T, strict=True)}
        if "included" in self.posterior.means:
            columns |= {f"{name}_included": probs for name, probs in self.inclusion().items()}
        table = pd.DataFrame(columns, labels.index).groupby(labels).mean()
        table.insert(0, "spells", labels.ne(labels.shift()).groupby(labels).sum(), allow_duplicates=True)
        table.insert(0, "share", labels.value_counts(normalize=True), allow_duplicates=True)
        return table

    @functools.cached_property
    def _mixing(self) -> pd.DataFrame:
        samples = self.posterior.samples
        if (kept := samples["count"].shape[1]) < FEWEST_DRAWS:
            raise ValueError(f"R-hat needs at least {FEWEST_DRAWS} draws in each chain, but there are {kept}")
        scalars = "loglik", "count", "changes", *_HYPERPARAMETERS
        learned = [name for name in scalars if np.ndim(getattr(self.model, name, ()))]
        checked = {name: samples[name] for name in learned}
        names, by_date = self._paths()[0] + self._noise_names(), agreement.checked_paths(samples)
        checked |= {f"{name} (worst date)": by_date[..., i] for i, name in enumerate(names)}
        rows = {
            name: (mixing.r_hat(a, if_constant=1).max(), mixing.effective_size(a, if_constant=len(a) * kept).min())
            for name, a in checked.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"])

    def diagnostics(self) -> pd.DataFrame:
        """The rank-normalised ``r_hat`` and ``ess`` of quantities that do not depend on labels.

        For a path it is the worst of twelve evenly spaced dates. Both come from the kept draws, which cap ``ess``.
        """
        return self._mixing.copy()

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.05, but for the hyperparameters', which drift with little effect."""
        return agreement.chains_agree(self.posterior.samples)

    def forecast(
        self, steps: Any, x: Any = None, *, level: float = 0.95, new_regimes: bool = True, key: Any = 0
    ) -> pd.DataFrame:
        """Dated forecasts from 20,000 simulated paths: ``mean``, ``median``, ``lower`` and ``upper``.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors: `steps` rows, or a dated frame that covers them.
            level: the probability of the interval.
            new_regimes: whether the series may enter a regime that it has not been in. Such a regime comes from the
                prior, whose tails are heavy, so far ahead the median is steadier than the mean.
            key: a JAX random key or an integer seed.
        """
        check_level(level)
        steps = dates.as_steps(self._data.index, steps)
        data, rows = self._data.ahead(steps, x), len(self._data)
        future = None if data.x is None else data.x[rows:]
        paths = self.posterior.simulate(as_key(key), steps, future, paths=_PATHS, new_regimes=new_regimes)
        median, lower, upper = np.quantile(paths, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"mean": paths.mean(0), "median": median, "lower": lower, "upper": upper}
        frames = {name: pd.DataFrame(a, data.index[rows:], list(data.names)) for name, a in columns.items()}
        frame = pd.concat(frames, axis=1)
        return frame if len(data.names) > 1 else frame.droplevel(1, axis=1)

    def log_density(self, y: Any, x: Any = None, *, new_regimes: bool = True, key: Any = 0) -> pd.Series:
        """The log predictive density of each later value given all before it; NaN in a gap.

        The sum scores the model on held-out data. It is a Monte Carlo estimate, whose error grows with their length.
        """
        data, rows = self._data.appended(y, x), len(self._data)
        values, later = data.values[rows:], None if data.x is None else data.x[rows:]
        found = self.posterior.log_density(as_key(key), values, later, new_regimes=new_regimes)
        return pd.Series(np.where(np.isnan(values).all(1), np.nan, found), data.index[rows:], name="log_density")

    def summary(self) -> Summary:
        """A report of the number of regimes, the regimes, the likeliest changes and the chains' agreement."""
        index, (chains, kept) = self._data.index, self.posterior.samples["count"].shape
        facts = {
            "Series": ", ".join(map(str, self._data.names)),
            "Sample": f"{dates.label(index[0])} to {dates.label(index[-1])}",
            "Draws": f"{chains} chains of {kept}",
            "Warm-up": f"{self.posterior.warmup} sweeps",
            "Converged": "yes" if self.converged else "NO",
        }
        counts = {"in use": self.regime_count(), "over 5% of dates": self.regime_count(min_share=0.05)}
        changes = self.change_probabilities().nlargest(5).loc[lambda p: p > 0.05].sort_index().rename(dates.label)
        tables = [
            Table.of(pd.DataFrame(counts).fillna(0).sort_index().map("{:.2f}".format), "Number of regimes"),
            Table.of(self.by_regime().astype(object).rename(lambda regime: f"regime {regime}").T, "Consensus"),
            Table.of(changes.map("{:.2f}".format).to_frame("probability"), "Likeliest changes"),
        ]
        if kept >= FEWEST_DRAWS:
            tables.append(Table.of(self._mixing, "Chains", {"r_hat": "R-hat", "ess": "ESS"}))
        return Summary.of(type(self.model).__name__, facts, tables, [])

    def plot(self, *, level: float = 0.95) -> Any:
        """A matplotlib figure of the data by regime, the probability of a change, and the coefficients."""
        inclusion = self.inclusion() if "included" in self.posterior.means else None
        paths = self.components(level=level)
        return figures.unknown(self._data, self.segmentation(), self.change_probabilities(), paths, inclusion)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's settings, the data and the draws, for `load`. The file is replaced all at once."""
        archive.write(path, REGIMES, posterior_parts(self._data, self.posterior))

    def __repr__(self) -> str:
        count = self._segmentation.labels.max() + 1
        return f"<RegimePosterior of {type(self.model).__name__}: {count} regimes in {len(self._data)} rows>"


@usual_promotion
def find_regimes(
    y: Any, x: Any = None, *, model: SeriesModel | None = None, key: Any = 0, fill: float | None = None, **options: Any
) -> RegimePosterior:
    """Find how many regimes a series has, when they change, and how its regression differs between them.

    The warm-up goes on until the chains agree. It warns if they still disagree at `max_warmup`, or if the model's
    `max_regimes` binds.

    Args:
        y, fill: the data, and the value at the dates that they skip, as for `fit`.
        x: regressors, matched to `y` by date, or by position if they have none.
        model: by default `HDPHMM()`, whose coefficients and noise are constant within a regime and jump between
            regimes. In `HDPRegression` and `HDPSLDS` they drift, and regimes differ in how.
        key: a JAX random key or an integer seed.
        **options: those of `dp_gibbs`: `warmup`, `max_warmup`, `draws`, `chains`, `thin` and `progress`.

    Example:
        >>> result = find_regimes(datasets.nile())
        >>> result.change_probabilities().idxmax().year
        1899
    """
    if isinstance(y, SeriesModel):
        raise TypeError(f"find_regimes takes the data first, as in find_regimes(y, model={type(y).__name__}())")
    model = HDPHMM() if model is None else model
    if not isinstance(model, SeriesModel):
        raise TypeError(f"model must be an HDPRegression(), HDPHMM() or HDPSLDS(), got {described(model)}")
    x, names = with_names(x)
    if "intercept" in names:
        raise ValueError(f"the columns of x need different names, other than 'intercept'; got {list(names)}")
    data = as_data(y, x, names, fill)
    result = RegimePosterior(data, dp_gibbs(as_key(key), model, data.y, data.x, **options))
    if not result.converged:
        warn(
            f"The chains have not been shown to agree after a warm-up of {result.posterior.warmup} sweeps: see "
            "diagnostics(). Raise `warmup` and `thin`, or try another model."
        )
    return result
