"""The trading-day effect, by regression of the irregular on the calendar (Young 1965)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.x11.grid import Arithmetic, masked_mean, pick, quotient
from jaxss.x11.options import Settings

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
    kept = _ordinary_months(
        settings.unlog(irregular), observed, dates, settings.unlog(previous), is_first, relative
    )
    leap = dates.days - dates.usual_days
    scale = jnp.where(relative, dates.usual_days, 1)
    known = jnp.where(relative, leap, 0)
    design = jnp.concatenate([dates.contrasts(), (leap - known)[:, None]], axis=1)
    target = scale * (irregular - arithmetic.neutral(irregular)) - known

    rows = jnp.where(kept[:, None], design, 0)
    gram = rows.T @ rows
    # A column of zeros, such as the leap year's when its effect is known, gets the coefficient 0.
    effects = jnp.linalg.solve(gram + jnp.diag(jnp.diag(gram) == 0), rows.T @ target)
    factors = arithmetic.neutral(irregular) + (design @ effects + known) / scale
    return factors, effects.at[6].set(-effects[:6].sum())


def _ordinary_months(
    irregular: Array, kept: Array, dates: Calendar, previous: Array, is_first: Array, relative: Array
) -> Array:
    surplus = dates.days - dates.usual_days
    leap, february = surplus > 0, surplus != 0
    group = jnp.where(february, 14, 7 * (dates.days % 2) + dates.first_weekday)
    members = (group == jnp.arange(15)[:, None]) & ~leap
    for _ in range(2):
        typical = jnp.where(leap, relative, pick(masked_mean(irregular, members & kept, 1), group))
        distance = jnp.abs(irregular - jnp.where(is_first, typical, previous))
        spread = jnp.sqrt(masked_mean(distance**2, kept & ~(leap & is_first)))
        kept &= distance <= _EXCLUSION_LIMIT * spread
    return kept
