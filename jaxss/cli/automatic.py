"""The model that the command uses when it is given none.

Compiling a candidate takes seconds, so the candidates are compared in NumPy, each as a regression whose errors are a
random walk plus noise. The changes between observed values then have a tridiagonal covariance, whatever the gaps.
"""

import math

import numpy as np
import pandas as pd
from scipy import linalg, stats

from jaxss.analysis import dates
from jaxss.cli.notation import Term

_WALK_SHARES = 0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0
_LONGEST_IN_FULL = 24
_HARMONICS = 1, 2, 3, 4, 6, 8, 10
_SEASONAL_LEVEL, _TREND_LEVEL = 0.01, 0.05
_FEWEST_FOR_TESTS = 8
_MOST_ROWS = 4000


def periods_of(index: pd.Index) -> list[float]:
    """The lengths, in rows, of the calendar's cycles on an evenly spaced index, the shortest first."""
    usual = dates.season_length(index)
    if not dates.is_dated(index):
        return []
    first, second = dates.timestamps(dates.extended(index[:1], 1))
    days = (second - first) / pd.Timedelta(days=1)
    if usual is None:
        return [round(365.25 / days, 2)] if 1 < days < 100 else []
    if days < 0.9:
        return [usual, 7 * usual]
    cycles: dict[int, list[float]] = {5: [5, 260.89], 7: [7, 365.25], 52: [52.18]}
    return cycles.get(usual, [usual])


def _waves(rows: np.ndarray, period: float, harmonics: int) -> np.ndarray:
    angles = 2 * np.pi / period * rows[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.cos(angles), np.sin(angles[:, : harmonics - (2 * harmonics == period)])])


class _Regression:
    """Generalised least squares of `values`, seen at `rows`, on `columns`, at the likeliest share of random walk."""

    def __init__(self, rows: np.ndarray, values: np.ndarray, columns: np.ndarray) -> None:
        table, steps = np.diff(np.column_stack([columns, values]), axis=0), np.diff(rows)
        sizes = np.linalg.norm(table, axis=0)
        table, self.count, self.deviance = table / np.where(sizes > 0, sizes, 1), len(steps), math.inf
        for share in _WALK_SHARES:
            bands = np.array([share * steps + 2 * (1 - share), np.full(self.count, share - 1)])
            root = linalg.cholesky_banded(bands, lower=True)
            white = linalg.solve_banded((1, 0), root, table)
            coefs, _, self.rank, _ = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=1e-9)
            errors = white[:, -1] - white[:, :-1] @ coefs
            deviance = self.count * math.log(errors @ errors + 1e-20) + 2 * np.log(root[0]).sum()
            if deviance < self.deviance:
                self.deviance, self.errors, self.share = deviance, errors, share

    @property
    def bic(self) -> float:
        return self.deviance + self.rank * math.log(self.count)

    def beats(self, smaller: "_Regression", level: float) -> bool:
        """An F test, with the ratio of the likelihoods in place of that of the sums of squares."""
        extra, left = self.rank - smaller.rank, self.count - self.rank - 1
        if extra < 1 or left < 2:
            return False
        ratio = math.expm1((smaller.deviance - self.deviance) / self.count) * left / extra
        return bool(stats.f.sf(ratio, extra, left) < level)


def choose(values: np.ndarray, index: pd.Index, x: np.ndarray | None = None) -> list[Term]:
    """A level or a trend, the seasonals that the data show, and noise.

    Args:
        values: (n,), with NaN in the gaps and a typical value for each censored one.
        index: their evenly spaced dates or numbers.
        x: (n, k) regressors, whose effects are allowed for.
    """
    known = np.empty((len(values), 0)) if x is None else x
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(known).all(1))[-_MOST_ROWS:]
    if len(rows) < _FEWEST_FOR_TESTS:
        return [Term("level"), Term("noise")]
    values, known, seasonals, shorter = values[rows], known[rows], [], 2.0

    def regression(*columns: np.ndarray) -> _Regression:
        return _Regression(rows, values, np.column_stack([known, *columns]))

    for period in periods_of(index):
        if rows[-1] - rows[0] + 1 < 2 * math.floor(period):
            break
        in_full = period <= _LONGEST_IN_FULL and period == int(period) and not seasonals
        counts = [int(period) // 2] if in_full else [k for k in _HARMONICS if k < period / shorter]
        fits = {count: regression(rows, _waves(rows, period, count)) for count in counts}
        count, without = min(fits, key=lambda count: fits[count].bic), regression(rows)
        # A smooth season in few years shows in its first wave before it does in all of them.
        telling = [fits[count], regression(rows, _waves(rows, period, 1))] if in_full else [fits[count]]
        if any(fit.beats(without, _SEASONAL_LEVEL) for fit in telling) and len(rows) > fits[count].rank + 6:
            seasonals.append(Term("seasonal", (period,), {} if in_full else {"harmonics": count}))
            known, shorter = np.column_stack([known, _waves(rows, period, count)]), period
    trending = regression(rows).beats(regression(), _TREND_LEVEL)
    return [Term("trend" if trending else "level"), *seasonals, Term("noise")]
