"""Expectation propagation (Minka 2001): sites that each match the moments of the term that they replace.

All sites are updated at once, so a sweep is one forward and one backward Kalman pass. The log-likelihood is
stationary in the sites and cavities, so its gradient is that of one Gaussian likelihood. Their own derivatives,
which a Hessian needs, come from the fixed-point equation.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import safe_divide
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss.inference.censored.relaxation import Progress, abandoned, advanced, begun, solve_linear
from jaxss.inference.censored.sites import Cavity, Terms, cavities, log_ratio, matched, noise_level
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import start_of

_OUT_OF_REACH = -20.0  # A pinned value whose term is below this, in logs, misses it by more than rounding.


@record
class Settled:
    """The last `sites`, their cavities, and how the sweeps ended. If `broken`, the first sweep was not finite."""

    sites: Sites
    cavity: Cavity
    converged: Array
    broken: Array
    sweeps: Array


def _precision(terms: Terms, sites: Sites) -> Array:
    return safe_divide(1, sites.variance, terms.active)


def _coordinates(terms: Terms, sites: Sites, centre: Array, variance: Array) -> Array:
    """(2, n, p): the sites' natural parameters, for w measured from `centre` in units of that `variance`."""
    precision, offset = _precision(terms, sites), jnp.where(terms.active, sites.values, 0) - centre
    return jnp.stack([precision * variance, precision * offset * jnp.sqrt(variance)])


def _from_coordinates(terms: Terms, coordinates: Array, centre: Array, variance: Array) -> Sites:
    extra = safe_divide(variance, coordinates[0], terms.active)
    return Sites(jnp.where(terms.active, centre + coordinates[1] * extra * lax.rsqrt(variance), terms.plain), extra)


def _frame(terms: Terms, cavity: Cavity, sites: Sites) -> tuple[Array, Array]:
    """The mean and variance of w under its cavity and site."""
    share = cavity.variance / (cavity.variance + sites.variance)
    mean = cavity.mean + share * (jnp.where(terms.active, sites.values, 0) - cavity.mean)
    return mean, jnp.where(terms.active, share * sites.variance, 1)


def _iterate(system: Matrices, terms: Terms) -> Settled:
    start, level, eps = start_of(system), noise_level(system), float(jnp.finfo(system.dtype).eps)
    widest = noise_level(system, quietest=False) / eps**1.25 if system.diffuse else jnp.inf

    def sweep(carry: tuple[Sites, Cavity, Progress]) -> tuple[Sites, Cavity, Progress]:
        sites, _, progress = carry
        cavity = cavities(system, start, level, terms, sites)
        target = matched(terms, cavity, terms.tilt(cavity.mean, cavity.variance))
        centre, variance = _frame(terms, cavity, target)
        variance = jnp.minimum(variance, jnp.where(terms.active, sites.variance, 1))
        old, new = (_coordinates(terms, which, centre, variance) for which in (sites, target))
        # Far from zero, rounding blurs a narrow density, so less can be asked of it. A site's precision depends only on
        # where its cavity lies, so it must settle however narrow the site is, and always to within 1%.
        blur = 1 + 16 * eps**0.5 * jnp.abs(centre) * lax.rsqrt(jnp.stack([cavity.variance, variance]))
        blur = blur.at[0].min(0.01 * eps**-0.5)
        progress = advanced(progress, (new - old) / blur)
        # Cavities widen without end if only open-ended terms bear on some diffuse direction.
        progress = abandoned(progress, (terms.active & (cavity.variance > widest)).any())
        moved = _from_coordinates(terms, (1 - progress.step) * old + progress.step * new, centre, variance)
        return jax.tree.map(lambda a, b: jnp.where(progress.finished, a, b), sites, moved), cavity, progress

    first = Sites(terms.plain, jnp.where(terms.active, level, 0))
    zeros, idle = jnp.zeros_like(first.variance), ~terms.active.any()
    nothing = Cavity(zeros, zeros + 1, zeros > 0)
    progress = dataclasses.replace(begun(jnp.stack([zeros, zeros])), converged=idle, finished=idle)
    sites, cavity, progress = lax.while_loop(lambda carry: ~carry[2].finished, sweep, (first, nothing, progress))
    # What failed is replaced, so that no NaN reaches the derivatives of a result that is masked later.
    finite = jnp.isfinite(progress.residual).all()
    sites, cavity = jax.tree.map(lambda a, b: jnp.where(finite, a, b), (sites, cavity), (first, nothing))
    return Settled(sites, cavity, progress.converged, ~finite & (progress.sweeps == 1), progress.sweeps)


@custom_jvp
def settle(system: Matrices, terms: Terms) -> Settled:
    """Run expectation propagation to its fixed point, which can be differentiated to any order."""
    return one_at_a_time(lambda: one_kernel(_iterate, system, terms))


@settle.defjvp
def _implicit_derivative(primals: tuple[Matrices, Terms], tangents: Any) -> tuple[Settled, Settled]:
    settled, terms = settle(*primals), primals[1]
    frame = lax.stop_gradient(_frame(terms, settled.cavity, settled.sites))

    def sweep(coordinates: Array, system: Matrices, terms: Terms) -> tuple[Array, Any]:
        sites = _from_coordinates(terms, coordinates, *frame)
        cavity = cavities(system, start_of(system), noise_level(system), terms, sites)
        target = matched(terms, cavity, terms.tilt(cavity.mean, cavity.variance))
        return _coordinates(terms, target, *frame), (sites, cavity.mean, cavity.variance)

    at = _coordinates(terms, settled.sites, *frame)
    push, direct = jax.jvp(lambda *given: sweep(at, *given), primals, tangents)[1]
    along = jax.linearize(lambda coordinates: sweep(coordinates, *primals), at)[1]
    push = jnp.where(settled.converged, push, 0)
    moved = lax.custom_linear_solve(lambda x: x - along(x)[0], push, solve_linear, solve_linear)
    sites, mean, variance = jax.tree.map(jnp.add, direct, along(moved)[1])
    still = zero_from_primal(settled)
    return settled, dataclasses.replace(still, sites=sites, cavity=Cavity(mean, variance, still.cavity.pinned))


@custom_jvp
def _held(system: Matrices, terms: Terms) -> Settled:
    """`settle`, for a function that is stationary in it: constant to the first derivative, but not to later ones."""
    return settle(system, terms)


def _no_first_derivative(primals: tuple[Matrices, Terms], _tangents: Any) -> tuple[Settled, Settled]:
    settled = settle(*primals)
    return settled, jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), settled)


_held.defjvp(_no_first_derivative, symbolic_zeros=True)


def term_mass(cavity: Cavity, log_mass: Array) -> Array:
    """`log_mass`, except that a pinned value either meets its term or does not."""
    return jnp.where(cavity.pinned, jnp.where(log_mass > _OUT_OF_REACH, 0, -jnp.inf), log_mass)


def correction(terms: Terms, sites: Sites, cavity: Cavity) -> Array:
    """What each entry adds to the log-likelihood of the system with sites."""
    return log_ratio(terms, sites, cavity, term_mass(cavity, terms.tilt(cavity.mean, cavity.variance).log_mass))


def propagated_loglik(system: Matrices, terms: Terms) -> tuple[Array, Settled]:
    """The approximate log-likelihood, which is -inf unless the sites settled, and the sites."""
    settled = _held(system, terms)
    values = jnp.where(terms.active, settled.sites.values, terms.plain)
    gaussian = kalman_loglik(with_sites(system, settled.sites.variance), values)
    loglik = gaussian + correction(terms, settled.sites, settled.cavity).sum()
    return jnp.where(settled.converged & jnp.isfinite(loglik), loglik, -jnp.inf), settled
