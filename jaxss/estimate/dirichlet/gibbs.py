"""``dp_gibbs`` and its result."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxss._support.checks import as_count, check_key, is_traced
from jaxss._support.hints import described
from jaxss._support.limits import check_numbers
from jaxss._support.notices import outside
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.estimate.dirichlet import predict
from jaxss.estimate.dirichlet.labels import consensus
from jaxss.estimate.dirichlet.sweeps import philox_key, run_sweeps
from jaxss.models.dirichlet.mixtures import DPMixture, HDPMixture
from jaxss.models.dirichlet.priors import as_columns
from jaxss.models.dirichlet.series import HDPHMM, HDPSLDS, HDPRegression

SeriesModel = HDPHMM | HDPRegression | HDPSLDS
GibbsModel = SeriesModel | DPMixture | HDPMixture


@record
class Segmentation:
    """One label for each observation, numbered by first appearance, and the probability of each label.

    A row of ``probs`` sums to less than one where some draws put it in a part that wins nowhere.
    """

    labels: NDArray
    probs: NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class DPPosterior:
    """Draws from ``dp_gibbs``, as NumPy arrays.

    Attributes:
        samples: The kept draws by name, each with shape (chains, draws, ...). ``labels`` holds each
            observation's regime or cluster, ``count`` the number in use and ``loglik`` the log-likelihood
            given the labels. Arrays with one entry per label mean something only within a draw.
        means: Label-free means over every sweep after warm-up, such as ``change`` (the probability that a
            date's regime differs from the one before).
        warmup: The sweeps that each chain discarded.
    """

    model: GibbsModel
    samples: dict[str, NDArray] = dataclasses.field(repr=False)
    means: dict[str, NDArray] = dataclasses.field(repr=False)
    _sampler: Any = dataclasses.field(repr=False)
    warmup: int = 0

    def pooled_samples(self) -> dict[str, NDArray]:
        """``samples`` with the chains joined."""
        return {name: a.reshape(-1, *a.shape[2:]) for name, a in self.samples.items()}

    def segmentation(self) -> Segmentation:
        """A consensus partition, which does not depend on how each draw numbers its labels."""
        return Segmentation(*consensus(self.pooled_samples()["labels"]))

    def log_density(self, key: Array, y: ArrayLike, x: ArrayLike | None = None, *, new_regimes: bool = True) -> NDArray:
        """The posterior predictive log density of each row of held-out data; zero at a gap.

        For a time series the rows continue the data, and each is conditioned on those before it, so the sum
        is their joint log density. The draws are reweighted, not redrawn: the Monte Carlo error grows with
        the length of ``y``. For a mixture each row stands alone, and ``HDPMixture`` gives a column a group.
        With ``new_regimes=False`` the series may enter only the regimes that it has been in.
        """
        data = self._new_data(y, x)
        with jax.enable_x64(True):
            if not isinstance(self.model, SeriesModel):
                return np.asarray(predict.mixture_log_density(self._sampler, self.pooled_samples(), data))
            kind = type(self._sampler)
            found = predict.sequential_log_density(kind, philox_key(key), self.pooled_samples(), data, new_regimes)
        return np.where(data.seen.any(1), np.asarray(found), 0)

    def simulate(
        self, key: Array, steps: int, x: ArrayLike | None = None, *, paths: int = 1000, new_regimes: bool = True
    ) -> NDArray:
        """Draws of the next ``steps`` observations, with shape (paths, steps, series).

        They carry the uncertainty of parameters and future regimes. A regime not yet seen has its parameters
        from the prior, whose tails are heavy; ``new_regimes=False`` rules such regimes out.
        """
        if not isinstance(self.model, SeriesModel):
            raise TypeError(f"{type(self.model).__name__} has no time order to continue; use log_density")
        check_numbers("the simulation", as_count("steps", steps) * as_count("paths", paths))
        future = self._new_data(np.zeros((steps, self._sampler.data.y.shape[1])), x)
        if not future.seen.all():
            raise ValueError("the future regressors x have missing values")
        kind, paths = type(self._sampler), int(paths)
        with jax.enable_x64(True):
            return np.asarray(
                predict.simulate(kind, philox_key(key), self.pooled_samples(), future, new_regimes, paths)
            )

    def _new_data(self, y: Any, x: Any) -> Any:
        old, y = self._sampler.data, as_columns("y", y)
        if y.shape[1] != old.y.shape[1] or not len(y):
            raise ValueError(f"y must have some rows of {old.y.shape[1]} series, but has shape {y.shape}")
        if not isinstance(self.model, HDPSLDS):
            wanted = len(y), old[2].shape[-1] - self.model.constant
            given = (len(y), 0) if x is None else as_columns("x", x).shape
            if given != wanted:
                need = f"have shape {wanted}" if wanted[1] else "be None, as in the fit"
                raise ValueError(f"x must {need}, but " + ("is None" if x is None else f"has shape {given}"))
        return self.model.checked_data(y, x)


@usual_promotion
def dp_gibbs(
    key: Array,
    model: GibbsModel,
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    warmup: int = 1000,
    max_warmup: int | None = None,
    draws: int = 250,
    chains: int = 4,
    thin: int = 8,
    progress: bool | None = None,
) -> DPPosterior:
    """Sample the posterior of a Dirichlet-process model, whose number of regimes or clusters is unknown.

    The sweep is compiled once for each shape of data and always runs in float64. The loop around it is
    Python, so ``dp_gibbs`` cannot itself be traced. It warns if the truncation level binds.

    Args:
        key: A JAX random key.
        model: ``HDPRegression``, ``HDPSLDS``, ``HDPHMM``, ``DPMixture`` or ``HDPMixture``.
        y: The observations, (n,) or (n, series). NaN is a gap.
        x: Regressors, (n,) or (n, regressors). A row with a NaN is a gap.
        warmup: The fewest sweeps discarded at the start of each chain.
        max_warmup: The most, by default ten times `warmup`. While the chains disagree, their draws are discarded
            and made again, within this limit.
        draws: How many to keep in each chain after that. This sets the memory needed.
        chains: The number of chains, which run side by side.
        thin: The sweeps made for each draw. ``means`` uses them all.
        progress: Whether to show a progress bar; by default only on a terminal or in a notebook.
    """
    if not isinstance(model, GibbsModel):
        raise TypeError(
            f"dp_gibbs takes HDPRegression, HDPSLDS, HDPHMM, DPMixture or HDPMixture, but got {described(model)}; "
            "other models are estimated by mle or nuts"
        )
    if is_traced(key):
        raise TypeError("key is being traced, but Gibbs samplers cannot run under jit, vmap or grad")
    check_key(key)
    for name, value, least in ("warmup", warmup, 0), ("thin", thin, 1), ("draws", draws, 1), ("chains", chains, 1):
        as_count(name, value, least)
    max_warmup = 10 * warmup if max_warmup is None else as_count("max_warmup", max_warmup, warmup)
    sampler = model.sampler(y, x)
    samples, means, warmup = run_sweeps(
        key, sampler, warmup=warmup, max_warmup=max_warmup, draws=draws, chains=chains, thin=thin, progress=progress
    )
    crowded = (samples["count"] >= 0.9 * sampler.size).mean()
    if crowded > 0.05 and sampler.size > 1 and getattr(model, "method", "blocked") == "blocked":
        option = "max_regimes" if isinstance(model, SeriesModel) else "max_clusters"
        warnings.warn(
            f"the truncation level binds: {crowded:.0%} of the draws use all or nearly all of the "
            f"{sampler.size} labels. Raise {option}.",
            stacklevel=outside(),
        )
    return DPPosterior(model, samples, means, sampler, warmup)
