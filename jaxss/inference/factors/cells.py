"""The distribution of the cells of a panel that are not observed, given those that are."""

import numpy as np

from jaxss.inference.factors.pattern import last_before
from jaxss.inference.factors.posterior import FactorPosterior

_AT_ONCE = 512


class UnseenCells:
    """Some `rows` and `columns` of the panel of a `posterior`. One that is observed is its own value, without variance.

    A cell of a latent series is a weighted sum of its months. Any other is its common part plus an error, which given
    the factors depends only on the nearest observed errors on either side.
    """

    def __init__(self, posterior: FactorPosterior, rows: np.ndarray, columns: np.ndarray) -> None:
        pattern, terms = posterior.pattern, posterior.terms
        self._posterior, self._rows, self._columns = posterior, rows + pattern.data.start, columns
        at, last = (self._rows, columns), len(pattern.seen) - 1
        before, after = last_before(pattern.counted)[at], last - last_before(pattern.counted[::-1])[::-1][at]
        ar, self._integrated = terms.ar[columns], ~pattern.counted[at]
        back = np.where(before >= 0, ar ** (self._rows - before), 0)
        ahead = np.where(after <= last, ar ** (after - self._rows), 0)
        share = self._integrated / (1 - (back * ahead) ** 2)
        self._ends = np.clip([before, after], 0, last)
        self._pulls = share * np.array([back * (1 - ahead**2), ahead * (1 - back**2)])
        self._noise = share * terms.var[columns] * (1 - back**2) * (1 - ahead**2) / (1 - ar**2)
        self._weights = pattern.form.weights[columns].T * ~self._integrated
        self._months = np.maximum(self._rows - np.arange(len(self._weights))[:, None], 0)

    @property
    def mean(self) -> np.ndarray:
        """The expected value of each."""
        posterior, columns = self._posterior, self._columns
        common = (posterior.factors[self._rows] * posterior.values.loadings[columns]).sum(1) * self._integrated
        own = (self._pulls * posterior.errors[self._ends, columns]).sum(0)
        return common + own + (self._weights * posterior.months[self._months, columns]).sum(0)

    @property
    def variance(self) -> np.ndarray:
        """The variance of each."""
        found, seen = self._noise.copy(), self._posterior.pattern.seen[self._rows, self._columns]
        unseen = np.flatnonzero(~seen)
        for start in range(0, len(unseen), _AT_ONCE):
            some = unseen[start : start + _AT_ONCE]
            found[some] += self._posterior.root.inverse_forms(self._on_unknowns(some))
        return found

    def _on_unknowns(self, some: np.ndarray) -> np.ndarray:
        """A row for each of `some` cells, with its weight on every unknown."""
        pattern, columns = self._posterior.pattern, self._columns[some]
        found, own = np.zeros((len(some), pattern.band.size)), np.arange(len(some))[:, None]
        rows, weights = [self._rows, *self._ends], [self._integrated, *-self._pulls]
        for row, weight in zip(rows, weights, strict=True):
            found[own, pattern.factors[row[some]]] += weight[some, None] * self._posterior.values.loadings[columns]
        if len(pattern.latent):  # A series that is not latent has no weights here, so any column will do for it.
            at = self._months[:, some], np.searchsorted(pattern.latent[:-1], columns)
            np.add.at(found, (own, pattern.places[at]), self._weights[:, some, None] * pattern.shares[at])
        return found
