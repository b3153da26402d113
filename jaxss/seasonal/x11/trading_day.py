"""The trading-day effect, by regression of the irregular on the calendar (Young 1965)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss.seasonal.x11.grid import Arithmetic, masked_mean, pick, quotient
from jaxss.seasonal.x11.options import Settings

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EXCLUSION_LIMIT = 2.5


class Calendar(NamedTuple):
    """The days in each month or quarter."""

    days: Array
    first_weekday: Array  # 0 is Monday
    usual_days: Array  # as ``days``, but a quarter of a leap day for every February

    def contrasts(self) -> Array:
        """The number of Mondays, ..., Saturdays less the number of Sundays."""
        wait = (jnp.arange(7, dtype=jnp.int32) - self.first_weekday[:, None]) % 7
        count = quotient(self.days[:, None] + 6 - wait, 7)
        return (count[:, :6] - count[:, 6:]).astype(self.usual_days.dtype)


def calendar(first_year: Array, years: int, period: int, dtype: np.dtype) -> Calendar:
    """The Gregorian calendar for ``years`` whole years."""
    common = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]).reshape(period, -1).sum(1)
    february = np.arange(period) == period // 12
    year = first_year + jnp.arange(years + 1, dtype=jnp.int32)[:, None] - 1
    elapsed = 365 * year + quotient(year, 4) - quotient(year, 100) + quotient(year, 400)
    leap_day = elapsed[1:] - elapsed[:-1] - 365
    days = common.astype(np.int32) + leap_day * february
    within_year = (np.cumsum(common) - common).astype(np.int32) + leap_day * (np.cumsum(february) > february)
    usual = jnp.asarray(np.tile(common + february / 4, years), dtype)
    return Calendar(days.ravel(), ((elapsed[:-1] + within_year) % 7).ravel(), usual)


def estimate_trading_day(
    irregular: Array,
    observed: Array,
    dates: Calendar,
    previous: Array,
    is_first: Array,
    settings: Settings,
) -> tuple[Array, Array]:
    """The trading-day factors at all dates, and the seven daily effects, which sum to zero.

    Months far from what is expected of them stay out of the regression. The first time, that is the mean of
    the months with the same calendar; the second time, the ``previous`` factor.
    """
    arithmetic, relative = Arithmetic(settings.multiplicative), settings.multiplicative | settings.logs
    kept = _ordinary_months(settings.unlog(irregular), observed, dates, settings.unlog(previous), is_first, relative)
    leap = dates.days - dates.usual_days
    scale = jnp.where(relative, dates.usual_days, 1)
    known = jnp.where(relative, leap, 0)
    design = jnp.concatenate([dates.contrasts(), (leap - known)[:, None]], axis=1)
    target = scale * (irregular - arithmetic.neutral(irregular)) - known

    effects = _least_squares(jnp.where(kept, design.T, 0), jnp.where(kept, target, 0))
    factors = arithmetic.neutral(irregular) + ((design * effects).sum(1) + known) / scale
    return factors, jnp.append(effects[:6], -effects[:6].sum())


def _least_squares(regressors: Array, target: Array) -> Array:
    """Coefficients by modified Gram-Schmidt, which unlike LAPACK can be part of one compiled kernel.

    The last regressor, the leap year's, may vanish and then gets 0. If a weekday's does, all are NaN.
    """
    k, n = regressors.shape

    def sweep(rows: Array, j: Array) -> tuple[Array, Array]:
        products = (rows[:, :n] * pick(rows, j)[:n]).sum(1)
        vanishes = pick(products, j) < 1e-4  # The regressors count days, so this needs no scale.
        shares = jnp.where(vanishes, 0, products / jnp.where(vanishes, 1, pick(products, j)))
        return rows - shares[:, None] * pick(rows, j), vanishes

    rows = jnp.hstack([jnp.vstack([regressors, target]), np.eye(k + 1, k, dtype=target.dtype)])
    rows, vanished = lax.scan(sweep, rows, jnp.arange(k, dtype=jnp.int32))
    return jnp.where(vanished[:-1].any(), jnp.nan, -rows[k, n:])


def _ordinary_months(
    irregular: Array, kept: Array, dates: Calendar, previous: Array, is_first: Array, relative: Array
) -> Array:
    surplus = dates.days - dates.usual_days
    leap, february = surplus > 0, surplus != 0
    group = jnp.where(february, 14, 7 * (dates.days % 2) + dates.first_weekday)

    def sift(kept: Array, _: None) -> tuple[Array, None]:
        means = lax.map(lambda g: masked_mean(irregular, kept & ~leap & (group == g)), np.arange(15))
        typical = jnp.where(leap, relative, pick(means, group))
        distance = jnp.abs(irregular - jnp.where(is_first, typical, previous))
        spread = jnp.sqrt(masked_mean(distance**2, kept & ~(leap & is_first)))
        return kept & (distance <= _EXCLUSION_LIMIT * spread), None

    return lax.scan(sift, kept, length=2)[0]
