"""Which scales suit a series, and the distribution that their averages make together."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import scipy

from jaxss.forecasting.automatic.average import FEWEST_CONSTANT, Average
from jaxss.forecasting.automatic.scales import Intermittent, ScaledT
from jaxss.inference.mixtures import ByQuantiles, Mixture, leading
from jaxss.inference.transforms import Transformed

_PRIOR = {1.0: 1.5, 0.5: 3.0, 0.0: 1.0}  # The odds of the scales, by power.
_MANY_ZEROS, _SMALL_COUNT = 0.1, 10
_LEAST_MEAN = 0.05  # Of an intermittent series, as a share of its standard deviation.

# Real errors have heavier tails than the models' normal ones: these degrees of freedom even if the variance were known.
_FREEDOM, _LEAST_FREEDOM, _WIDTH = 10.0, 3.0, 0.95


@dataclasses.dataclass(frozen=True)
class Nature:
    """What the observed values of a series are like."""

    negative: bool
    whole: bool
    intermittent: bool
    unchanged: bool
    constant: bool

    @classmethod
    def of(cls, y: np.ndarray) -> "Nature":
        values = y[~np.isnan(y)]
        least, whole = values.min(), bool((values == np.round(values)).all())
        sparse = least == 0 and ((values == 0).mean() > _MANY_ZEROS or (whole and np.median(values) <= _SMALL_COUNT))
        unchanged = least == values.max()
        return cls(least < 0, whole, bool(sparse), unchanged, unchanged and len(values) >= FEWEST_CONSTANT)

    def powers(self, wanted: Sequence[float]) -> list[float]:
        """Those of the `wanted` scales that can describe the series. A single one is the user's choice, and stays."""
        return [1.0] if len(wanted) > 1 and (self.negative or self.intermittent or self.unchanged) else list(wanted)


@dataclasses.dataclass(frozen=True)
class Combined(Mixture):
    """The mixture over the scales."""

    shows_median: ClassVar[bool] = True

    def standardized(self, y: np.ndarray) -> np.ndarray:
        return self.parts[0].standardized(y) if len(self.parts) == 1 else super().standardized(y)


class Members:
    """The averages of a series on the scales that suit it.

    Args:
        y, x, periods, ahead: as for `Average`.
        weights: that of each scale by its power. They are shared out among the scales that suit the series and work.
    """

    def __init__(
        self, y: np.ndarray, x: np.ndarray, periods: Sequence[float], weights: Mapping[float, Any], ahead: int
    ) -> None:
        self.y, self.nature = y, Nature.of(y)
        self.powers = self.nature.powers(list(weights))
        with np.errstate(all="ignore"):
            self.average = Average(y, x, periods, self.powers, ahead, not self.nature.intermittent)
        self.working = np.isfinite(self.average.evidence)
        if not self.working.any():
            raise ValueError("no model can be fitted: y or a regressor is too large for its square to be computed")
        shares = self.working * np.maximum([weights[power] for power in self.powers], 1e-12)
        self.shares = shares / shares.sum()

    def best_weights(self) -> dict[float, float]:
        """The weights that this series gives its scales. Only one that failed gets zero."""
        prior = np.log([_PRIOR.get(power, 1) for power in self.powers])
        found = scipy.special.softmax(np.where(self.working, self.average.evidence + prior, -np.inf))
        return dict(zip(self.powers, np.maximum(found, 1e-300 * self.working), strict=True))

    def loglik(self) -> float:
        """The logarithm of the mean likelihood of the models, given the first value."""
        logliks = self.average.logliks[self.working]
        return float(logliks.max() + np.log(np.exp(logliks - logliks.max()).mean()))

    @property
    def _freedom(self) -> float:
        return max(1 / (1 / max(self.average.count, 1) + 1 / _FREEDOM), _LEAST_FREEDOM)

    def _part(self, number: int, mean: np.ndarray, variance: np.ndarray) -> ByQuantiles:
        scale = self.average.scales[number]
        if self.nature.constant:
            return ScaledT(0 * mean + np.nanmax(self.y), np.zeros_like(mean), self._freedom)
        if self.nature.intermittent and scale.power == 1:
            spread = scale.unit * np.sqrt(variance)
            return Intermittent(
                np.maximum(scale.unit * (mean - scale.shift), _LEAST_MEAN * spread), spread, self.nature.whole
            )
        return Transformed(ScaledT(mean, _WIDTH * np.sqrt(variance), self._freedom), scale)

    def predictive(self, means: np.ndarray, variances: np.ndarray) -> Combined:
        """The distribution of y, given its means and variances on each scale, which is their first axis."""
        parts = [
            self._part(number, means[number], variances[number]) for number in np.flatnonzero(self.working).tolist()
        ]
        return Combined(parts, leading(self.shares[self.working], means.ndim - 1))

    def paths(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(ahead, count) draws of the future. Each follows one scale, on which it is a multivariate t."""
        outlook, found = self.average.forecast(), []
        for number, share in enumerate(rng.multinomial(count, self.shares)):
            if share:
                part: Any = self._part(number, outlook.means[number], outlook.variances[number])
                sizes, axes = np.linalg.eigh(self.average.correlations(number))
                scores = rng.standard_normal((share, len(sizes))) @ (axes * np.sqrt(np.maximum(sizes, 0))).T
                if isinstance(part, Intermittent):
                    found.append(part.at_scores(scores))
                    continue
                scores /= np.sqrt(rng.chisquare(self._freedom, (share, 1)) / self._freedom)
                inner = getattr(part, "inner", part)
                values = inner.centre + inner.width * scores
                found.append(values if inner is part else part.transform.inverse(values))
        return np.vstack(found).T
