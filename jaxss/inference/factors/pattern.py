"""What the pattern of gaps in a panel settles: the unknowns, their order, and where they meet in a band matrix.

A series' monthly value x is its loadings times the factors, plus an AR(1) error. Most series are integrated out: given
the factors, each observed error depends only on the one observed before it. The others are latent. Their unobserved
months stand among the unknowns, beside the factors. Those are the quarterly series, and any whose gaps are so long that
bridging them would widen the band more.
"""

import numpy as np

from jaxss.inference.factors.band import Band
from jaxss.inference.factors.form import FactorForm

LONGEST_BRIDGE = 12
_PIVOT = 2
"""The lag of a quarter's first month. No other quarter has a weight on it, so it follows from the others."""

_OTHERS = np.array([0, 1, 3, 4])


def last_before(chosen: np.ndarray) -> np.ndarray:
    """For each cell, the last earlier row that is `chosen` in its column, or -1."""
    rows = np.maximum.accumulate(np.where(chosen, np.arange(len(chosen))[:, None], -1))
    return np.concatenate([np.full_like(rows[:1], -1), rows[:-1]])


class GapPattern:
    """The layout for a model of this `form`, and the (n, k) cells that are `seen`.

    Attributes:
        data: the rows that are those of the panel. Earlier ones hold the months that a first quarter reaches back to.
        latent: the q columns that are latent.
        counted: (rows, k), the cells whose errors have a term in the joint density.
        lag: (rows, k), how far back the error lies that each depends on, or 0.
        earlier, later: (rows, k), the flat cell that each depends on, and the one that depends on it. Zero is none.
        bridges: for each lag that occurs, the (rows - lag, k) cells that have it.
        factors: (rows, r), the position of each factor among the unknowns.
        places, shares: (rows, q, 4). A latent month is a constant plus its shares of the unknowns at its places.
    """

    def __init__(self, form: FactorForm, seen: np.ndarray) -> None:
        lead = len(_OTHERS) * int(form.quarterly.any())
        self.form, self.data = form, slice(lead, lead + len(seen))
        self.seen = seen = np.pad(seen, [(lead, max(form.order + 2 - lead - len(seen), 0)), (0, 0)])
        (rows, k), now = seen.shape, np.arange(len(seen))[:, None]

        def lags(chosen: np.ndarray) -> np.ndarray:
            before = last_before(chosen)
            return np.where(chosen & (before >= 0) & form.serial, now - before, 0)

        is_latent = form.quarterly | (lags(seen).max(0) > LONGEST_BRIDGE)
        self.latent, self.counted = np.flatnonzero(is_latent), seen | is_latent
        self.lag, cells = lags(self.counted), np.arange(rows * k).reshape(rows, k)
        self.earlier, self.later = np.where(self.lag, cells - k * self.lag, 0), np.zeros_like(cells)
        self.later.flat[self.earlier[self.lag > 0]] = cells[self.lag > 0]
        self.bridges = {lag: self.lag[lag:] == lag for lag in np.unique(self.lag).tolist() if lag}
        self._number_unknowns()
        self._lay_out()

    def _number_unknowns(self) -> None:
        weights, quarterly = self.form.weights[self.latent], self.form.quarterly[self.latent]
        row, column = np.nonzero(self.seen[:, self.latent])
        back = _PIVOT * quarterly[column]
        self._observed, self._solved = (row, self.latent[column]), (row - back, self.latent[column])
        self.divisors = weights[column, back]
        free = np.ones((len(self.seen), len(self.latent)), bool)
        free[row - back, column] = False
        r = self.form.members.shape[1]
        numbers = np.hstack([np.ones((len(free), r), bool), free]).cumsum().reshape(len(free), -1) - 1
        self.factors, self.count = numbers[:, :r], int(numbers[-1, -1]) + 1
        self.places = np.repeat(numbers[:, r:, None], len(_OTHERS), 2)
        self.shares = free[..., None] * np.eye(1, len(_OTHERS))
        row, column = row[back > 0], column[back > 0]
        others = row[:, None] - _OTHERS, column[:, None]
        if not free[others].all():
            raise ValueError("the values of a quarterly series must lie three rows apart, or a multiple of that")
        self.places[row - _PIVOT, column] = numbers[:, r:][others]
        self.shares[row - _PIVOT, column] = -weights[column][:, _OTHERS] / weights[column][:, [_PIVOT]]

    def _lay_out(self) -> None:
        """Find the entries of the band for each kind of pair: (what, with what, how many rows earlier that one is)."""
        rows, factors, places = len(self.seen), self.factors, self.places
        sides = {"factor": factors[:, None], "month": places}
        kinds = [("factor", "factor", lag) for lag in sorted({*range(max(self.form.order, 1) + 1), *self.bridges})]
        if len(self.latent):
            kinds += [("month", "month", 0), ("month", "factor", 0)]
            kinds += [("month", "month", 1), ("month", "factor", 1), ("factor", "month", 1)] * self.form.serial
        pairs = {(a, b, lag): (sides[a][lag:, :, :, None], sides[b][: rows - lag, :, None]) for a, b, lag in kinds}
        self.band = Band(self.count, pairs.values())
        self.entries = {kind: self.band.positions(*pair) for kind, pair in pairs.items()}
        self.every_entry = np.concatenate([entries.ravel() for entries in self.entries.values()])

    def constants(self, y: np.ndarray) -> np.ndarray:
        """(rows, k): the monthly values if every unknown is zero, given the panel `y`."""
        found = np.zeros(self.seen.shape)
        found[self.data] = np.where(self.seen[self.data], y, 0)
        values, found[self._observed] = found[self._observed], 0
        found[self._solved] = values / self.divisors
        return found

    def for_panel(self, slopes: np.ndarray) -> np.ndarray:
        """Derivatives in the cells of the panel, from those in its `constants`."""
        found = slopes * self.seen
        found[self._observed] = slopes[self._solved] / self.divisors
        return found[self.data]
