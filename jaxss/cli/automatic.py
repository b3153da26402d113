"""The model that the command uses when it is given none.

Compiling a candidate takes seconds, so the candidates are compared in NumPy, each as a regression whose errors are a
random walk plus noise. The changes between observed values then have a tridiagonal covariance, whatever the gaps.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from jaxss.cli.notation import Term
from jaxss.series.timeline import Timeline

_WALK_SHARES = 0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0
LONGEST_IN_FULL = 24
_HARMONICS = 1, 2, 3, 4, 6, 8, 10
_SEASONAL_LEVEL, _TREND_LEVEL = 0.01, 0.05
_FEWEST_FOR_TESTS = 8
_FEWEST_LEFT = 6
_CLEAR_GAIN = 10.0
_STEADY = 0.25
_MOST_ROWS = 4000


def periods_of(index: pd.Index) -> list[float]:
    """The lengths, in rows, of the calendar's cycles on an evenly spaced index, the shortest first."""
    return Timeline(index).cycles


def _waves(rows: np.ndarray, period: float, harmonics: int) -> np.ndarray:
    angles = 2 * np.pi / period * rows[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.cos(angles), np.sin(angles[:, : harmonics - (2 * harmonics == period)])])


class _Regression:
    """Generalised least squares of `values`, seen at `rows`, on `columns`, at the likeliest share of random walk."""

    def __init__(self, rows: np.ndarray, values: np.ndarray, columns: np.ndarray) -> None:
        table, steps = np.diff(np.column_stack([columns, values]), axis=0), np.diff(rows)
        sizes = np.linalg.norm(table, axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        table, self.count, self.deviance = table / sizes, len(steps), math.inf
        for share in _WALK_SHARES:
            bands = np.array([share * steps + 2 * (1 - share), np.full(self.count, share - 1)])
            root = scipy.linalg.cholesky_banded(bands, lower=True)
            white = scipy.linalg.solve_banded((1, 0), root, table)
            coefs, _, self.rank, _ = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=1e-9)
            errors = white[:, -1] - white[:, :-1] @ coefs
            deviance = self.count * (math.log(errors @ errors + 1e-20) + 2 * math.log(sizes[-1]))
            deviance += 2 * np.log(root[0]).sum()
            if deviance < self.deviance:
                self.deviance, self.errors = deviance, errors

    @property
    def bic(self) -> float:
        return self.deviance + self.rank * math.log(self.count)

    @property
    def has_momentum(self) -> bool:
        """Whether the errors' first autocorrelation is over three standard errors above zero."""
        return bool(self.errors[1:] @ self.errors[:-1] * math.sqrt(self.count) > 3 * self.errors @ self.errors)

    def beats(self, smaller: "_Regression", level: float) -> bool:
        """An F test, with the ratio of the likelihoods in place of that of the sums of squares."""
        extra, left = self.rank - smaller.rank, self.count - self.rank - 1
        if extra < 1 or left < 2:
            return False
        ratio = math.expm1((smaller.deviance - self.deviance) / self.count) * left / extra
        return bool(scipy.special.fdtrc(extra, left, max(ratio, 0)) < level)


_Fitter = Callable[..., _Regression]


def _seasonal(regression: _Fitter, rows: np.ndarray, period: float, shorter: float, smooth: bool) -> Term | None:
    """The seasonal of this period that the data show, if any. Its waves are longer than the `shorter` period."""
    without = regression(rows)

    def shows(fit: _Regression) -> bool:
        return fit.beats(without, _SEASONAL_LEVEL) and len(rows) > fit.rank + _FEWEST_LEFT

    whole = period <= LONGEST_IN_FULL and period == int(period)
    if whole and (period == 2 or not smooth) and shows(regression(rows, _waves(rows, period, int(period) // 2))):
        return Term("seasonal", (period,))
    fits = {k: regression(rows, _waves(rows, period, k)) for k in _HARMONICS if k < period / shorter}
    count = min(fits, key=lambda count: fits[count].bic, default=None)
    return Term("seasonal", (period,), {"harmonics": count}) if count and shows(fits[count]) else None


def choose(values: np.ndarray, index: pd.Index, x: np.ndarray | None = None, *, censored: bool = False) -> list[Term]:
    """A level or a trend, the seasonals or the swings that the data show, and noise.

    Args:
        values: (n,), with NaN in the gaps and a typical value for each censored one.
        index: their evenly spaced dates or numbers.
        x: (n, k) regressors, whose effects are allowed for.
        censored: whether some values are limits. A seasonal is then smooth, since the effect of a month that is always
            below its limit has no estimate.
    """
    known = np.empty((len(values), 0)) if x is None else x
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(known).all(1))[-_MOST_ROWS:]
    if len(rows) < _FEWEST_FOR_TESTS:
        return [Term("level"), Term("noise")]
    # Swings that grow with the series would hide a trend, so the tests then look at the logarithms.
    values = np.log(values[rows]) if x is None and logs_fit_better(values, index) else values[rows]
    known, shorter = known[rows], 2.0
    seasonals: list[Term] = []

    def regression(*columns: np.ndarray) -> _Regression:
        return _Regression(rows, values, np.column_stack([known, *columns]))

    for period in periods_of(index):
        repeats = rows[-1] - rows[0] + 1 >= 2 * math.floor(period)
        if repeats and (term := _seasonal(regression, rows, period, shorter, censored or bool(seasonals))):
            waves = _waves(rows, period, term.options.get("harmonics", int(period) // 2))
            known, seasonals, shorter = np.column_stack([known, waves]), [*seasonals, term], period
    if regression(rows).beats(flat := regression(), _TREND_LEVEL):
        return [Term("trend"), *seasonals, Term("noise")]
    swinging = [Term("arma", (2, 0))] if flat.has_momentum and not seasonals else []
    return [Term("level"), *seasonals, *swinging, Term("noise")]


def logs_fit_better(values: np.ndarray, index: pd.Index) -> bool:
    """Whether the values are positive, and clearly likelier as a trend and a season in their logarithms."""
    rows = np.flatnonzero(np.isfinite(values))[-_MOST_ROWS:]
    if len(rows) < 3 * _FEWEST_FOR_TESTS or values[rows].min() <= 0:
        return False
    waves = [_waves(rows, period, min(int(period) // 2, 6)) for period in periods_of(index)[:1]]
    columns, logs = np.column_stack([rows, *waves]), np.log(values[rows])
    with_jacobian = _Regression(rows, logs, columns).deviance + 2 * (len(rows) - 1) * logs.mean()
    return bool(with_jacobian < _Regression(rows, values[rows], columns).deviance - _CLEAR_GAIN)


def is_steady(logs: np.ndarray, index: pd.Index) -> bool:
    """Whether logarithms move little from one cycle to the next. If not, their mean runs far above their median."""
    lag = round(next(iter(periods_of(index)), 1))
    changes = logs[lag:] - logs[:-lag]
    return bool(np.isfinite(changes).sum() > 1 and np.nanstd(changes) < _STEADY)
