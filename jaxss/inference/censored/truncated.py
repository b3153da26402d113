"""The standard normal distribution cut to an interval, accurate in the far tails and for very narrow intervals.

Every interval is first reflected so that its centre is not negative. Each branch gets harmless arguments where it
is not used, or its derivatives would be NaN there.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxss._support.records import record

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_FRACTION_TERMS = 16
_QUADRATURE = np.polynomial.legendre.leggauss(6)
_NARROW = 0.25


@record
class StandardInterval:
    """From `start` over `width`, or without end if not `closed`; the mirror image of the real one if `flipped`."""

    start: Array
    width: Array
    closed: Array
    flipped: Array


def standardised(lower: Array, upper: Array, mean: Array, deviation: Array) -> StandardInterval:
    """The interval between two bounds, at most one of them infinite, in standard deviations from `mean`."""
    below, above = jnp.isinf(lower), jnp.isinf(upper)
    lower, upper = jnp.where(below, upper, lower), jnp.where(above, lower, upper)
    flipped = below | (~above & (lower - mean < mean - upper))
    start = jnp.where(flipped, mean - upper, lower - mean) / deviation
    return StandardInterval(start, (upper - lower) / deviation, ~(below | above), flipped)


def _fraction(x: Array, terms: int) -> Array:
    """``2 / (x + 3 / (x + ...))``, the tail of Laplace's fraction for the normal hazard, as a ratio of polynomials."""
    top, bottom = np.zeros(1), np.ones(1)
    for k in range(terms, 1, -1):
        top, bottom = k * bottom, np.polyadd(bottom, np.append(top, 0))
    square = 1 / (x * x)
    above, below = (functools.reduce(lambda a, c: a * square + c, np.trim_zeros(p).tolist()) for p in (top, bottom))
    return above / (x * below)


@jax.jit
def _beyond(x: Array) -> tuple[Array, Array, Array]:
    """The log probability of exceeding `x`, and the mean and variance given that."""
    switch = 7.0 if x.dtype == np.float64 else 3.0
    is_far = x > switch
    near, far = jnp.where(is_far, 0, x), jnp.where(is_far, x, switch)
    mass = 0.5 * lax.erfc(near * math.sqrt(0.5))
    hazard = jnp.exp(-0.5 * near * near - _LOG_ROOT_2PI) / mass
    rest = _fraction(far, _FRACTION_TERMS)
    excess = 1 / (far + rest)
    log = jnp.log(jnp.where(is_far, far + excess, mass))
    return (
        jnp.where(is_far, -0.5 * far * far - _LOG_ROOT_2PI - log, log),
        jnp.where(is_far, far + excess, hazard),
        jnp.where(is_far, excess * (rest - excess), 1 - hazard * (hazard - near)),
    )


def _narrow(centre: Array, half: Array) -> tuple[Array, Array, Array]:
    """The same for a narrow interval, by Gauss-Legendre quadrature around its centre."""
    nodes, weights = (a.astype(centre.dtype).reshape(-1, *(1,) * centre.ndim) for a in _QUADRATURE)
    offset = half * nodes
    density = weights * jnp.exp(-offset * (centre + 0.5 * offset))
    mass = density.sum(0)
    mean = (density * offset).sum(0) / mass
    log_mass = jnp.log(half * mass) - 0.5 * centre * centre - _LOG_ROOT_2PI
    return log_mass, centre + mean, (density * offset * offset).sum(0) / mass - mean * mean


def _closing(interval: StandardInterval, log_mass: Array, mean: Array, variance: Array) -> tuple[Array, ...]:
    """From the moments beyond each start to those of the intervals."""
    start, half = interval.start, 0.5 * interval.width
    is_narrow = interval.closed & (half * (1 + start + half) < _NARROW)
    is_wide = interval.closed & ~is_narrow

    # A wide interval is the tail beyond its start less the tail beyond its end.
    log_cut, cut_mean, cut_variance = _beyond(jnp.where(is_wide, start + interval.width, 0))
    share = jnp.where(is_wide, jnp.exp(jnp.where(is_wide, log_cut - log_mass, 0)), 0)
    odds, gap = share / (1 - share), cut_mean - mean
    wide = (
        log_mass + jnp.log1p(-share),
        mean - odds * gap,
        variance + odds * (variance - cut_variance - gap * gap * (1 + odds)),
    )
    narrow = _narrow(jnp.where(is_narrow, start + half, 0), jnp.where(is_narrow, half, _NARROW))
    return tuple(jnp.where(is_narrow, a, b) for a, b in zip(narrow, wide, strict=True))


@jax.jit
def moments(interval: StandardInterval) -> tuple[Array, Array, Array]:
    """The log probability of the interval, and the mean and variance inside it."""
    tail = _beyond(interval.start)
    log_mass, mean, variance = lax.cond(interval.closed.any(), _closing, lambda _, *tail: tail, interval, *tail)
    return log_mass, jnp.where(interval.flipped, -mean, mean), variance


@jax.jit
def quantile(interval: StandardInterval, probability: Array) -> Array:
    """The value below which `probability` of the interval's mass lies. It is smooth in the interval."""
    start, precision = interval.start, jnp.finfo(interval.start.dtype)
    log_tail, log_cut = _beyond(jnp.stack([start, start + interval.width]))[0]
    further = jnp.where(interval.flipped, probability, 1 - probability)
    log_share = jnp.log(further + (1 - further) * jnp.where(interval.closed, jnp.exp(log_cut - log_tail), 0))

    switch = 20.0 if start.dtype == np.float64 else 7.0
    is_far = start > switch
    near = -ndtri(jnp.minimum(jnp.exp(jnp.where(is_far, -1, log_tail + log_share)), 1 - precision.eps))

    # The tail is the density over the hazard, which changes so slowly that a few substitutions solve for x.
    def log_hazard(x: Array) -> Array:
        return jnp.log(x + 1 / (x + _fraction(x, 5)))

    origin = jnp.where(is_far, start, switch)
    square = origin * origin - 2 * (log_share - log_hazard(origin))
    far = lax.fori_loop(0, 3, lambda _, x: jnp.sqrt(square - 2 * log_hazard(x)), origin - log_share / origin)
    value = jnp.where(is_far, far, near)
    return jnp.where(interval.flipped, -value, value)
