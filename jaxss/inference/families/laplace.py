"""The most probable path of the signal, and Laplace's approximation around it (Durbin and Koopman 1997).

The signal is what the linear system would observe, any Gaussian noise included. Each step of Newton's method is one
smoother of Gaussian sites that match the slope and the curvature of every log density. That step has the mode as a
fixed point at which it is flat, so the mode's derivatives are those of a single step.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows, product, safe_divide
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.families.distributions import Distribution
from jaxss.linear.backward import BackStep, Score, backward_pass, weighted
from jaxss.linear.diffuse import LOG_2PI, regress
from jaxss.linear.forward import Belief, forward_pass, observed
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import start_of

_MOST_STEPS = {True: 100, False: 500}
_SAFE_STEP = 0.1
_NEARLY_THERE = 1e-2


@record
class Problem:
    """A `system` of one series, the `dist` of y given its signal, and (n,) y with zeros where it is not `seen`."""

    system: Matrices
    dist: Distribution
    y: Array
    seen: Array
    valid: Array

    @property
    def design(self) -> Array:
        """(n, m)."""
        dense = jnp.asarray(self.system.design.dense(self.y.dtype))
        return jnp.broadcast_to(dense[..., 0, :], (len(self.y), self.system.n_states))

    @property
    def noise(self) -> Array:
        """The variance of the Gaussian noise in the signal, () or (n,)."""
        return jnp.asarray(self.system.obs_cov.diagonal(self.y.dtype))[..., 0]

    @property
    def intercept(self) -> Array | float:
        return 0.0 if self.system.obs_intercept is None else self.system.obs_intercept[..., 0]

    def sites(self, values: Array, precision: Array) -> Sites:
        """Sites at the rows that are seen. Elsewhere their variance is zero, which sets no scale."""
        return Sites(jnp.where(self.seen, values, jnp.nan)[:, None], safe_divide(1, precision, self.seen)[:, None])

    def total(self, terms: Array) -> Array:
        return jnp.where(self.seen, terms, 0).sum(-1)


def problem_of(system: Matrices, dist: Distribution, y: Array) -> Problem:
    """The problem for (n,) `y`. Data that are not valid become gaps, so that nothing turns NaN."""
    valid = ~jnp.stack([jnp.any(rows) for rows in (jnp.isinf(y), *dist.faults(y).values())]).any()
    seen = ~jnp.isnan(y) & dist.informative() & valid
    return Problem(system, dist, jnp.where(seen, y, 0), seen, valid)


def from_origin(problem: Problem) -> Problem:
    """The same problem with the signal measured from the family's origin, so that small residuals keep their digits."""
    if (origin := problem.dist.origin(problem.y)) is None:
        return problem
    system = problem.system.replace(obs_intercept=(problem.intercept - origin)[:, None])
    return dataclasses.replace(problem, system=system, y=jnp.zeros_like(problem.y))


def bounded(problem: Problem, slope: Array, precision: Array) -> Array:
    """`precision`, kept away from zero.

    A site with a slope and no curvature, such as that of a zero return, would lie infinitely far away. The bound
    balances the error that it causes against the rounding error of a distant site.
    """
    eps, unit = float(jnp.finfo(slope.dtype).eps), problem.dist.unit()
    least = lax.stop_gradient(eps**0.4 * jnp.abs(slope) / unit + (eps / jnp.maximum(unit, 1)) ** 2)
    return jnp.where(jnp.abs(precision) > least, precision, least)


def _smoothed_signal(problem: Problem, sites: Sites) -> tuple[Array, Array]:
    """The signal's mean given the sites, and the pull of its prior there. A site's variance may be negative."""
    system = with_sites(problem.system, sites.variance)
    start, data = start_of(with_sites(problem.system, jnp.abs(sites.variance))), observed(system, sites.values)

    def project(_: Belief, filtered: Belief, z: Array) -> tuple[Array, Array]:
        return combine_rows(z, filtered.means), combine_rows(z, filtered.cov)

    floor = jnp.where(problem.seen, -jnp.inf, jnp.inf).astype(system.dtype)[:, None]
    _, entries, (means, reach) = forward_pass(
        system, start.belief, data, floor, gains=True, emit=project, extra=problem.design
    )
    precision = safe_divide(1, entries.variance, data.seen)

    def products(mixing: Array | None) -> Array:
        rows = entries.innovation[:, 0] if mixing is None else product(entries.innovation[:, 0], mixing)
        return product((rows * precision).T, rows)

    def emit(_now: Matrices, step: BackStep) -> tuple[None, Any]:
        return None, (step.filtered.value[:, 0], step.noise.value[0, 0])

    best, last = regress(products, start.added)[0].mixing[:, :1], Score(jnp.zeros_like(start.belief.means[:, :1]), None)
    score, pull = backward_pass(system, last, weighted(entries, precision, best), emit)[2]
    signal = (means * best[:, 0]).sum(1) + (reach * score).sum(1) + problem.intercept + problem.noise * pull
    # Beside a site that outweighs the prior, this form has the smaller rounding error.
    close = 2 * jnp.abs(sites.variance[:, 0] * precision[:, 0]) < 1
    beside = jnp.where(problem.seen, sites.values[:, 0], 0) - sites.variance[:, 0] * pull
    return jnp.where(problem.seen, jnp.where(close, beside, signal), 0), pull


def _newton_sites(problem: Problem, signal: Array, exact: Array | bool = True) -> Sites:
    """The sites of a step from `signal`. If the density is not concave and they are not `exact`, the step is EM's."""
    slope, precision = problem.dist.slopes(problem.y, signal)
    if not problem.dist.concave:
        away = problem.y - signal
        precision = jnp.where(exact | (away == 0), precision, safe_divide(slope, away, away != 0))
    precision = bounded(problem, slope, precision)
    return problem.sites(signal + slope / precision, precision)


@record
class Mode:
    """The (n,) `signal`, zero in the gaps, and a `Status` code. The signal is finite even if that is not ``OK``."""

    signal: Array
    status: Array


@record
class _NewtonState:
    signal: Array
    pull: Array
    size: Array
    steps: Array
    converged: Array


def _search(problem: Problem) -> Mode:
    dist, y, eps = problem.dist, problem.y, float(jnp.finfo(problem.y.dtype).eps)
    guess, precision = dist.guess(y)
    guess = jnp.where(problem.seen, guess, 0)

    def step(now: _NewtonState) -> _NewtonState:
        first, exact = now.steps == 0, dist.concave | (now.size < _NEARLY_THERE)
        sites = jax.tree.map(
            lambda a, b: jnp.where(first, a, b),
            problem.sites(guess, precision),
            _newton_sites(problem, now.signal, exact),
        )
        signal, pull = _smoothed_signal(problem, sites)
        move, turn = signal - now.signal, pull - now.pull
        size = (jnp.abs(move) / (dist.unit() + eps**0.5 * jnp.abs(now.signal))).max()

        def too_far(share: Array) -> Array:
            """The prior's log density is quadratic, so its change follows from its slope at both ends."""
            rise = dist.log_density(y, now.signal + share * move) - dist.log_density(y, now.signal)
            return ~(problem.total(rise - share * move * (now.pull + share * turn / 2)) >= 0)

        safe = _SAFE_STEP if dist.concave else _NEARLY_THERE
        share = lax.while_loop(
            lambda share: ~first & (share * size > safe) & (share > eps) & too_far(share),
            lambda share: share / 2,
            jnp.ones_like(size),
        )
        converged = ~first & exact & (size <= eps**0.4)
        size = jnp.where(first, jnp.maximum(size, 1), size)
        return _NewtonState(now.signal + share * move, now.pull + share * turn, size, now.steps + 1, converged)

    def going(now: _NewtonState) -> Array:
        return ~now.converged & jnp.isfinite(now.size) & (now.steps < _MOST_STEPS[dist.concave])

    begun = _NewtonState(guess, jnp.zeros_like(y), jnp.ones((), y.dtype), jnp.int32(0), jnp.bool(False))
    found = lax.while_loop(going, step, begun)
    failure = jnp.where(found.steps == 1, Status.INVALID_SYSTEM.value, Status.NO_MODE.value)
    status = jnp.where(problem.valid, jnp.where(found.converged, Status.OK.value, failure), Status.INVALID_COUNTS.value)
    return Mode(jnp.where(found.converged, found.signal, guess), status.astype(jnp.int32))


@custom_jvp
def find_mode(problem: Problem) -> Mode:
    """The most probable signal, which can be differentiated to any order."""
    return one_at_a_time(lambda: one_kernel(_search, problem))


@find_mode.defjvp
def _implicit_derivative(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Mode, Mode]:
    mode = find_mode(*primals)

    def stepped(problem: Problem) -> Array:
        return _smoothed_signal(problem, _newton_sites(problem, mode.signal))[0]

    change = jnp.where(mode.status == Status.OK.value, jax.jvp(stepped, primals, tangents)[1], 0)
    return mode, Mode(change, zero_from_primal(mode.status))


@record
class Approximation:
    """The Gaussian `sites` around the `mode`, their `slope` and `precision` there, and the log-likelihood."""

    mode: Mode
    sites: Sites
    slope: Array
    precision: Array
    loglik: Array


def approximate(problem: Problem) -> Approximation:
    """Laplace's approximation. Its log-likelihood is -inf if no mode was found."""
    mode, dist, y = find_mode(problem), problem.dist, problem.y
    slope = dist.slopes(y, mode.signal)[0]
    precision = bounded(problem, slope, dist.precision(y, mode.signal))
    sites = problem.sites(mode.signal + slope / precision, precision)
    ratio = dist.log_density(y, mode.signal) + 0.5 * (LOG_2PI - jnp.log(precision) + slope * (slope / precision))
    loglik = kalman_loglik(with_sites(problem.system, sites.variance), sites.values) + problem.total(ratio)
    usable = (mode.status == Status.OK.value) & jnp.isfinite(loglik)
    status = jnp.where(usable | (mode.status != Status.OK.value), mode.status, Status.INVALID_SYSTEM.value)
    return Approximation(Mode(mode.signal, status), sites, slope, precision, jnp.where(usable, loglik, -jnp.inf))
