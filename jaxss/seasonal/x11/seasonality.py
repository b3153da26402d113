"""Tests for seasonality, for any period."""

from types import ModuleType

import jax
import jax.numpy as jnp
import jax.scipy.special
import scipy.special
from jax import Array, lax

from jaxss._support.checks import is_traced
from jaxss._support.records import record
from jaxss.seasonal.x11.grid import Span, masked_mean, masked_sum, pick

VERDICTS = ("absent", "probably absent", "present")


def _special(x: Array) -> ModuleType:
    """P-values are computed on demand, and by SciPy if possible, since JAX's are slow to compile."""
    return jax.scipy.special if is_traced(x) else scipy.special


@record
class FTest:
    """An F statistic and its degrees of freedom."""

    statistic: Array
    df: Array
    residual_df: Array

    @property
    def p_value(self) -> Array:
        share = self.residual_df / (self.residual_df + self.df * self.statistic)
        return _special(share).betainc(self.residual_df / 2, self.df / 2, share)


@record
class ChiSquareTest:
    """A chi-square statistic and its degrees of freedom."""

    statistic: Array
    df: Array

    @property
    def p_value(self) -> Array:
        return _special(self.statistic).gammaincc(self.df / 2, self.statistic / 2)


@record
class SeasonalityTests:
    """X-11's tests.

    Attributes:
        preliminary: F test for stable seasonality in the series less its yearly average (table B3).
        stable: The same test on the final seasonal-irregular values (table D8).
        kruskal_wallis: The rank form of ``stable``.
        moving: F test for a change in the seasonal's size from year to year.
        residual: F test for seasonality left in the adjusted series.
        recent_residual: The same in its last three years.
    """

    preliminary: FTest
    stable: FTest
    kruskal_wallis: ChiSquareTest
    moving: FTest
    residual: FTest
    recent_residual: FTest

    @property
    def instability(self) -> tuple[Array, Array]:
        """How weak stable seasonality is, and how strong moving seasonality is beside it; 1 is too much."""
        stable = self.stable.statistic + 1e-30
        return 7 / stable, 3 * self.moving.statistic / stable

    @property
    def identifiable(self) -> Array:
        """Lothian and Morry's (1978) verdict on seasonality: 0 is absent, 1 probably absent, 2 present."""
        weak, unsteady = self.instability
        possible = (self.stable.p_value < 0.001) & ((self.moving.p_value > 0.05) | (weak + unsteady < 2))
        clear = (weak < 1) & (unsteady < 1) & (self.kruskal_wallis.p_value <= 0.001)
        return possible * (1 + clear)


def seasonality_tests(
    preliminary_si: Array,
    si: Array,
    neutral: Array,
    adjusted: Array,
    observed: Span,
    known: Span,
    period: int,
    rounding: Array,
) -> SeasonalityTests:
    """Run all tests. ``known`` is ``observed`` with any backcasts, which X-13 counts in two of them.

    Values that vary by no more than ``rounding`` count as constant: rounding errors repeat from year to year, so
    they would pass for seasonality.
    """
    lag = max(period // 4, 1)
    changes = (adjusted - pick(adjusted, jnp.arange(len(adjusted)) - lag)) / 2  # Halved, to keep within `rounding`.
    changed = observed.trim(lag)
    recent = Span(jnp.maximum(changed.start, changed.stop - 3 * period), changed.stop)
    spans = observed.trim(period // 2, period // 2), observed, changed, recent
    one_way = _by_month(
        jnp.stack([preliminary_si, si, changes, changes]), jnp.stack([s.mask(len(si)) for s in spans]), period
    )
    two_way = _by_year(jnp.abs(si - neutral), known, period)
    between, df, within, residual_df = jnp.concatenate([one_way, two_way[:, None]], axis=1)
    constant = between + within <= (df + residual_df) * rounding**2
    f = jnp.where(constant | (between == 0), 0, between * residual_df / (within * df))
    preliminary, stable, residual, recent_residual, moving = map(FTest, f, df, residual_df)
    ranks = _kruskal_wallis(jnp.where(constant[1], neutral, si), known, period)
    return SeasonalityTests(preliminary, stable, ranks, moving, residual, recent_residual)


def _by_month(series: Array, inside: Array, period: int) -> Array:
    """One-way analysis of variance of each row: sum of squares and degrees of freedom, between and within."""
    count = inside.sum(1, dtype=series.dtype)
    centred = series - masked_sum(series, inside, 1)[:, None] / count[:, None]
    columns, inside = centred.reshape(len(series), -1, period), inside.reshape(len(series), -1, period)
    means = masked_mean(columns, inside, 1)[:, None]
    between = jnp.where(inside, means**2, 0).sum((1, 2))
    within = jnp.where(inside, (columns - means) ** 2, 0).sum((1, 2))
    return jnp.stack([between, jnp.full_like(count, period - 1), within, count - period])


def _by_year(x: Array, span: Span, period: int) -> Array:
    """The same for the differences between whole years, after those between months."""
    columns = x.reshape(-1, period)
    years = span.whole_years(period)
    inside = years.mask(len(columns))[:, None]
    columns -= masked_mean(columns, inside, 0)
    by_year = columns.mean(1, keepdims=True)
    between, within = period * masked_sum(by_year**2, inside), masked_sum((columns - by_year) ** 2, inside)
    return jnp.stack([between, years.length - 1, within, (years.length - 1) * (period - 1)])


def _kruskal_wallis(x: Array, span: Span, period: int) -> ChiSquareTest:
    inside = span.mask(len(x))

    def compare(centred_ranks: Array, year: Array) -> tuple[Array, None]:
        return centred_ranks + sum(jnp.where(x > v, 0.5, jnp.where(x < v, -0.5, 0)) for v in year), None

    centred_ranks, _ = lax.scan(compare, jnp.zeros_like(x), jnp.where(inside, x, jnp.nan).reshape(-1, period))
    sums = masked_sum(centred_ranks.reshape(-1, period), inside.reshape(-1, period), 0)
    n = span.length.astype(x.dtype)
    statistic = 12 / (n * (n + 1)) * (sums**2 / span.years(period).length).sum()
    return ChiSquareTest(statistic, jnp.full_like(statistic, period - 1))
