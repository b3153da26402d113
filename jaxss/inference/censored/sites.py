"""Gaussian stand-ins for entries of y whose likelihood is not Gaussian.

Let w be the value that the system would give an entry, observation noise included, and f(w) the entry's term in
the likelihood. Its *site* replaces f by an observation of w with extra, independent noise. The system stays linear
and Gaussian, so every Kalman algorithm applies, whether `obs_cov` is correlated or zero.

Nothing here knows what f is: `Terms` says what a kind of observations must tell.
"""

from typing import Any, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import diagonal
from jaxss._support.records import record
from jaxss.linear.backward import BackStep, Score, backward_pass, no_score, weighted
from jaxss.linear.diffuse import LOG_2PI, Evidence, weigh
from jaxss.linear.forward import forward_pass, observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import Start


@record
class Tilted:
    """A normal density times f: the log of its integral, and its mean and variance in the normal's standard units."""

    log_mass: Array
    shift: Array
    spread: Array


class Terms(Protocol):
    """A pytree of (n, p) float arrays that describes each entry. Its methods work entry by entry."""

    @property
    def active(self) -> Array:
        """The entries that need a site. The others are plain values or gaps."""

    @property
    def plain(self) -> Array:
        """The plain values, NaN in the gaps, and a first guess of w at the active entries."""

    def tilt(self, mean: Array, variance: Array) -> Tilted:
        """The product of f, which must be log-concave, and a normal distribution. It is finite at every entry."""

    def quantile(self, mean: Array, variance: Array, probability: Array) -> Array:
        """A quantile of that product."""


@record
class Cavity:
    """The distribution of each active entry's w without its own site. Where `pinned`, other entries determine it."""

    mean: Array
    variance: Array
    pinned: Array


def noise_level(system: Matrices, *, quietest: bool = True) -> Array:
    """(p,): the rough variance that noise adds to each series in two steps, by which rounding is judged.

    A huge variance at some steps, as for a break or an entry to ignore, says nothing of the others. So this is the
    level of the `quietest` steps, unless the root mean square over all steps is asked for.
    """

    def over_steps(name: str, stack: Array) -> Array:
        if quietest and name in ("obs_cov", "state_cov", "design"):
            least = jnp.where(stack != 0, jnp.abs(stack), jnp.inf).min(0)
            return jnp.where(jnp.isinf(least), 0, least)
        return jnp.sqrt((stack * stack).mean(0))

    typical = lax.stop_gradient(system).map_time(over_steps)
    direct, state_noise = jnp.asarray(typical.design.dense(system.dtype)) ** 2, jnp.abs(diagonal(typical.state_noise()))
    reach = direct + jnp.abs(typical.transition.map_pieces(lambda piece: piece.values**2).T.apply(direct, 1))
    level = typical.obs_cov.diagonal(system.dtype) + (reach * state_noise).sum(1)
    level = jnp.where(level > 0, level, (reach * diagonal(typical.initial_cov)).sum(1))
    level = jnp.where(level > 0, level, reach.max(1) * state_noise.max())  # Noise that takes longer to arrive.
    return jnp.where(level > 0, level, 1)


def cavity_from(site: Sites, score: Array, precision: Array, unshared: Array, level: Array) -> Cavity:
    """Remove a site, given the backward recursion's u and D for it (de Jong 1989).

    The site's value has mean ``value - u / D`` and variance ``1 / D`` given all other entries. `unshared` is D
    before the diffuse unknowns took their part. If they took all of it, the cavity is flat, and comes out as wide
    as rounding allows.
    """
    eps = float(jnp.finfo(score.dtype).eps)
    rounding = eps**0.75
    flat = precision <= rounding * unshared
    total = 1 / jnp.where(flat, rounding * unshared, precision)
    variance = total - site.variance
    least = jnp.maximum(rounding * level, 8 * eps * site.variance)
    pinned = variance <= least
    return Cavity(site.values - jnp.where(flat, 0, score * total), jnp.where(pinned, least, variance), pinned)


def noise_scores(system: Matrices, start: Start, terms: Terms, sites: Sites) -> tuple[Score, Evidence]:
    """The score of each step's observation noise, from one forward and one backward pass."""
    system, data = with_sites(system, sites.variance), observed(system, sites.values)
    _, entries, _ = forward_pass(system, start.belief, data, jnp.where(terms.active, 0, start.floor), gains=True)
    evidence = weigh(entries, data, start.added)

    def emit(_now: Matrices, step: BackStep) -> tuple[None, Any]:
        return None, step.noise

    mixed = weighted(entries, evidence.precision, evidence.unknowns.mixing)
    return backward_pass(system, no_score(system, evidence), mixed, emit)[2], evidence


def cavities(system: Matrices, start: Start, level: Array, terms: Terms, sites: Sites) -> Cavity:
    """Every cavity at once, with no state covariance kept. Entries that are not active get harmless numbers."""
    score, active = noise_scores(system, start, terms, sites)[0], terms.active
    unshared = score.variance if score.variance.ndim == 2 else jnp.diagonal(score.variance, axis1=1, axis2=2)
    precision = unshared - (score.value[..., 1:] ** 2).sum(-1)
    site = Sites(jnp.where(active, sites.values, 0), sites.variance)
    precision, unshared = (jnp.where(active, array, 1 / level) for array in (precision, unshared))
    return cavity_from(site, score.value[..., 0], precision, unshared, level)


def matched(terms: Terms, cavity: Cavity, tilted: Tilted, weakest: float = 0.5) -> Sites:
    """The sites that give each cavity its tilted mean and variance.

    A site that says nothing would have infinite variance, and its cavity could not be recovered. So each removes
    at least ``eps ** weakest`` of the variance: for 0.5, that error equals the rounding error of the cavity.
    No site can move a pinned value, so that gets the weakest.
    """
    eps = float(jnp.finfo(cavity.mean.dtype).eps)
    spread = jnp.clip(jnp.where(cavity.pinned, 1, tilted.spread), eps**3, 1 - eps**weakest)
    values = cavity.mean + jnp.sqrt(cavity.variance) * jnp.where(cavity.pinned, 0, tilted.shift) / (1 - spread)
    variance = cavity.variance * spread / (1 - spread)
    return Sites(jnp.where(terms.active, values, terms.plain), jnp.where(terms.active, variance, 0))


def log_ratio(terms: Terms, site: Sites, cavity: Cavity, log_mass: Array) -> Array:
    """For each entry, the log of the integral of f over that of its site, both against the cavity."""
    total = jnp.where(cavity.pinned & terms.active, 0, cavity.variance) + site.variance
    error = jnp.where(terms.active, site.values, 0) - cavity.mean
    ratio = log_mass + 0.5 * (LOG_2PI + jnp.log(total) + error * error / total)
    return jnp.where(terms.active, ratio, 0)
