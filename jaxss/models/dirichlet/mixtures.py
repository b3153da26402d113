"""Mixtures with an unknown number of clusters, for ``dp_gibbs``."""

import dataclasses
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxss._support.checks import as_count, check_option
from jaxss._support.limits import check_states
from jaxss.inference.switching.gibbs.franchise import FranchisePrior
from jaxss.inference.switching.gibbs.hdp_hmm import RegressionRows
from jaxss.inference.switching.gibbs.mixtures import GroupedSampler, MixtureSampler
from jaxss.models.dirichlet.priors import BaseMeasureOptions, Hyperprior, hyperprior, read_rows


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _MixtureOptions(BaseMeasureOptions):
    max_clusters: int = 20
    concentration: Hyperprior = (1.0, 1.0)

    def __post_init__(self) -> None:
        check_states(f"max_clusters={self.max_clusters}", as_count("max_clusters", self.max_clusters, 2))
        hyperprior("concentration", self.concentration)

    def checked_data(self, y: Any, x: Any) -> RegressionRows:
        return read_rows(y, x, self.constant, type(self).__name__)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class DPMixture(_MixtureOptions):
    """A Dirichlet-process mixture of normals or, given regressors, of regressions.

        y[i] = coefs[z[i]] @ (1, x[i]) + N(0, noise_var[z[i]])

    Args:
        method: ``"blocked"`` (Ishwaran and James 2001) truncates the process and updates all points at once.
            ``"neal"`` (Neal 2000, algorithm 2) and ``"escobar-west"`` (1995) need no truncation, but a sweep
            takes time and memory of order n * n, and the last mixes slowly.
        max_clusters: The truncation level of the blocked sampler.
        concentration: A fixed value, or the (shape, rate) of a Gamma prior.
        learn_base: Whether to learn ``coef_spread`` and ``noise_df``, under priors centred on their values.
        constant, coef_mean, coef_spread, noise_df, noise_var: The prior of a cluster, as in ``HDPHMM``.
    """

    method: Literal["blocked", "neal", "escobar-west"] = "blocked"
    learn_base: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("method", self.method, ("blocked", "neal", "escobar-west"))

    def sampler(self, y: Any, x: Any) -> MixtureSampler:
        rows = self.checked_data(y, x)
        size = self.max_clusters if self.method == "blocked" else len(rows.y)
        concentration = hyperprior("concentration", self.concentration)
        base = self._base(rows, ordered=False)
        return MixtureSampler(rows, concentration, base, size, self.method, self.learn_base)


@dataclasses.dataclass(frozen=True, eq=False)
class HDPMixture(_MixtureOptions):
    """Mixtures for grouped data that share their clusters but not their weights (Teh et al. 2006).

    Args:
        groups: The group of each observation. Results list the groups in sorted order.
        concentration: How closely each group's weights follow the shared ones.
        diversity: The readiness to use more clusters. Each is a fixed value, or the (shape, rate) of a
            Gamma prior.

    The other options are those of ``DPMixture``.
    """

    groups: ArrayLike = dataclasses.field(repr=False)
    diversity: Hyperprior = dataclasses.field(default=(1.0, 1.0), kw_only=True)

    def sampler(self, y: Any, x: Any) -> GroupedSampler:
        rows, groups = self.checked_data(y, x), np.asarray(self.groups)
        if groups.shape != (len(rows.y),):
            raise ValueError(f"groups must have shape {(len(rows.y),)}, like y, but has shape {groups.shape}")
        if any(group is None or group != group for group in groups.tolist()):
            raise ValueError("groups has missing values")
        names, codes = np.unique(groups, return_inverse=True)
        parts: Any = (
            hyperprior("concentration", self.concentration),
            hyperprior("diversity", self.diversity),
            np.zeros(()),
        )
        indices: Any = codes.astype(np.int32)
        base = self._base(rows, ordered=False)
        return GroupedSampler(rows, indices, FranchisePrior(*parts), base, self.max_clusters, len(names))
