"""The bootstrap particle filter and the backward sampler. Particles lie along the last axis of every array.

The filter's derivatives follow Ścibior and Wood (2021). Each particle is a smooth function of its noises, and a
resampled one keeps the derivative of its parent's log weight, though not the value. The gradient of the log-likelihood
is then Fisher's identity over the surviving paths, where dropping that term would leave a bias at any number of
particles.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxss._compile.algebra import covariance_root
from jaxss._support.algebra import diagonal, matmul, product, symmetric
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.nonlinear.adjoint import without_derivative
from jaxss.inference.nonlinear.functions import Function
from jaxss.inference.nonlinear.gaussian import prepared
from jaxss.inference.nonlinear.parts import Parts, factor
from jaxss.linear.forward import Observed

_FEWEST = 2
_NO_DERIVATIVE = (
    "the `states` of particle_smooth are picked from among particles, and have no derivative. "
    "Its `loglik`, `mean` and `cov` have consistent ones."
)


@record
class ParticleFiltered:
    """The result of `particle_filter`, with N particles.

    Attributes:
        filtered_mean, filtered_cov: of x[t] given y[:t+1].
        ess: the effective number of particles after each row, one over the sum of the squared weights.
        step_loglik: the estimated log density of y[t] given y[:t].
        loglik: their sum. Its exponential is an unbiased estimate of the likelihood.
        status: a `Status` code.
        particles, weights: the weighted sample of x[t] given y[:t+1], if asked for; else None.
    """

    filtered_mean: Float[Array, "n m"]
    filtered_cov: Float[Array, "n m m"]
    ess: Float[Array, " n"]
    step_loglik: Float[Array, " n"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]
    particles: Float[Array, "n N m"] | None = None
    weights: Float[Array, "n N"] | None = None


@record
class ParticleSmoothed:
    """The result of `particle_smooth`.

    Attributes:
        states: equally likely paths of the states given all of y.
        mean, cov: their moments.
        ess, loglik: those of the filter.
        status: a `Status` code.
    """

    states: Float[Array, "draws n m"]
    mean: Float[Array, "n m"]
    cov: Float[Array, "n m m"]
    ess: Float[Array, " n"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]


def systematic(uniform: Array, weights: Array) -> Array:
    """The parents of as many particles as there are `weights`. They are counted out, with no search."""
    count, cumulative = len(weights), jnp.cumsum(weights)
    ends = jnp.ceil(count * (cumulative[:-1] / cumulative[-1]) - uniform).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"))


def _each(function: Any, cloud: Array) -> Array:
    return jax.vmap(function, 1, -1)(cloud)


def _gaussian(cov: Array, residuals: Array) -> tuple[Array, Array]:
    """The log density of each column, less its terms in log(2 pi), and whether `cov` has none."""
    root, whitener = factor(cov)
    pivots, white = diagonal(root), product(whitener, residuals)
    return -jnp.log(jnp.where(pivots > 0, pivots, 1)).sum() - 0.5 * sum(row**2 for row in white), (pivots == 0).any()


def _log_weights(now: Parts, density: Function | None, y: Observed, cloud: Array) -> tuple[Array, Array]:
    """The log density of a row of y under each particle, and whether it has none."""
    signals = _each(now.observe, cloud)
    if density is not None:
        terms = _each(lambda signal: density(y.values, signal, now.params, now.inputs), signals)
        if terms.ndim == 2:
            return jnp.where(y.seen[:, None], terms, 0).sum(0), jnp.zeros((), bool)
        return jnp.where(y.seen.all(), terms, 0), y.seen.any() & ~y.seen.all()
    cov, residuals = now.linear.obs_cov, jnp.where(y.seen[:, None], y.values[:, None] - signals, 0)
    constant = 0.5 * math.log(2 * math.pi) * y.seen.sum().astype(cloud.dtype)
    if cov.is_diagonal:
        variances = jnp.where(y.seen, cov.diagonal(cloud.dtype), 1)
        terms = -0.5 * (jnp.log(variances).sum() + (residuals**2 / variances[:, None]).sum(0))
        return terms - constant, (variances <= 0).any()
    masked = jnp.where(y.seen[:, None] & y.seen, cov.dense(cloud.dtype), np.eye(len(y.seen), dtype=cloud.dtype))
    terms, singular = _gaussian(masked, residuals)
    return terms - constant, singular


def _observed(y: Array) -> Observed:
    """A gap holds a value that its series has elsewhere, at which a user's density has a finite derivative."""
    seen = ~jnp.isnan(y)
    filler = jnp.nan_to_num(jnp.take_along_axis(y, seen.argmax(0)[None], 0), nan=1.0)
    return Observed(jnp.where(seen, y, filler), seen)


def _moments(cloud: Array, weights: Array) -> tuple[Array, Array]:
    mean = (cloud * weights).sum(1)
    centred = cloud - mean[:, None]
    return mean, symmetric(product(centred * weights, centred.T))


def _shock_root(now: Parts) -> Array:
    linear = now.linear
    return linear.selection.apply(covariance_root(jnp.asarray(linear.state_cov.dense(linear.dtype))))


def _first_fault(*faults: tuple[Array, Any]) -> Array:
    """The code of the earliest step with a fault. Within a step, the first listed is the cause of the others."""
    codes = jnp.select([found for found, _ in faults], [int(code) for _, code in faults], 0)
    return codes[(codes != 0).argmax()].astype(jnp.int32)


@functools.partial(jax.jit, static_argnames=("count", "keep"))
def run_filter(
    key: Array, parts: Parts, y: Array, density: Function | None, threshold: Array, count: int, keep: bool
) -> ParticleFiltered:
    """The filter, with `count` particles."""
    parts, y = prepared(parts, y)
    linear, dtype, (first, rest) = parts.linear, y.dtype, jax.random.split(key)
    fixed_root = None if linear.selection.varies or linear.state_cov.varies else _shock_root(parts)
    even = jnp.full(count, -math.log(count), dtype)

    def resample(uniform: Array, cloud: Array, log_weights: Array) -> tuple[Array, Array]:
        parents = systematic(uniform, jnp.exp(lax.stop_gradient(log_weights)))
        inherited = log_weights[parents]
        # Rounding in the cumulative sum can pick a particle of no weight, which must stay so.
        return cloud[:, parents], even + inherited - lax.stop_gradient(jnp.where(inherited > -jnp.inf, inherited, 0))

    def step(carry: tuple[Array, Array], x: Any) -> tuple[Any, Any]:
        (cloud, log_weights), now, (row, key, uniform) = carry, parts.at(x[0]), x[1:]
        terms, no_density = _log_weights(now, density, row, cloud)
        log_weights = log_weights + terms
        broken = ~(log_weights < jnp.inf).all() | ~jnp.isfinite(cloud).all()
        largest = lax.stop_gradient(log_weights.max())
        weights = jnp.exp(log_weights - largest)
        total = weights.sum()
        term, weights = largest + jnp.log(total), weights / total
        ess = 1 / (weights * weights).sum()
        found = _moments(cloud, weights), ess, term, (no_density, broken), (cloud.T, weights) if keep else (None, None)
        cloud, log_weights = lax.cond(
            ess < threshold * count, resample, lambda _, *same: same, uniform, cloud, log_weights - term
        )
        root = _shock_root(now) if fixed_root is None else fixed_root
        # A true product, since XLA would fuse a multiply-and-sum with the draws and make each several times.
        shocks = product(root, jax.random.normal(key, (root.shape[1], count), dtype))
        return (_each(now.move, cloud) + shocks, log_weights), found

    normal = jax.random.normal(first, (linear.n_states, count), dtype)
    cloud = linear.initial_mean[:, None] + matmul(covariance_root(linear.initial_cov), normal)
    keys = jax.random.split(rest, len(y) + 1)
    rows = parts.rows(), _observed(y), keys[1:], jax.random.uniform(keys[0], (len(y),), dtype)
    _, ((mean, cov), ess, terms, (no_density, broken), kept) = lax.scan(step, (cloud, even), rows)
    status = _first_fault(
        (jnp.isinf(y).any(1), Status.INVALID_DATA),
        (no_density, Status.SINGULAR_NOISE if density is None else Status.PARTLY_MISSING),
        (broken, Status.NOT_FINITE),
        (jnp.isnan(terms), Status.PARTICLES_LOST),
    )
    loglik = jnp.where(status == Status.OK.value, terms.sum(), -jnp.inf)
    collapsed = (status == Status.OK.value) & (ess < _FEWEST).any()
    status = jnp.where(collapsed, Status.PARTICLES_COLLAPSED.value, status)
    return ParticleFiltered(mean, cov, ess, jnp.where(jnp.isnan(terms), -jnp.inf, terms), loglik, status, *kept)


def _pick(key: Array, log_weights: Array) -> Array:
    """One index for each row of `log_weights`."""
    cumulative = jnp.cumsum(jnp.exp(log_weights - log_weights.max(1, keepdims=True)), 1)
    uniform = jax.random.uniform(key, (len(cumulative), 1), cumulative.dtype)
    return (cumulative[:, :-1] <= uniform * cumulative[:, -1:]).sum(1)


def _sample_backward(key: Array, parts: Parts, filtered: Any, draws: int) -> Array:
    """(n, m, draws) paths, by the method of Godsill, Doucet and West (2004)."""

    def step(later: Array, x: Any) -> tuple[Array, Array]:
        now, (cloud, weights, key, is_last) = parts.at(x[0]), x[1:]
        whitener, moved = factor(now.linear.state_noise())[1], _each(now.move, cloud.T)
        centre = later[:, :1]  # Differences first, or float32 would lose them in a large state.
        pairs = zip(matmul(whitener, later - centre), matmul(whitener, moved - centre), strict=True)
        squares = sum((a[:, None] - b) ** 2 for a, b in pairs)
        chosen = cloud[_pick(key, jnp.log(weights) - 0.5 * jnp.where(is_last, 0, squares))].T
        return chosen, chosen

    n, _, m = filtered.particles.shape
    rows = parts.rows(), filtered.particles, filtered.weights, jax.random.split(key, n), np.arange(n) == n - 1
    return lax.scan(step, jnp.zeros((m, draws), filtered.weights.dtype), rows, reverse=True)[1]


def _log_joint(parts: Parts, y: Array, density: Function | None, paths: Array) -> tuple[Array, Array]:
    """The log density of each path with y, up to a constant, and whether a state's noise is singular."""

    def of_move(now: Parts, state: Array, following: Array) -> tuple[Array, Array]:
        return _gaussian(now.linear.state_noise(), following - _each(now.move, state))

    mean, cov = parts.linear.initial_mean[:, None], parts.linear.initial_cov
    start, flat = _gaussian(cov, paths[0] - mean)
    # A start that has no density moves with its parameters instead, its standard normal draw held fixed.
    root, whitener = factor(cov)
    moved = mean + matmul(root, lax.stop_gradient(matmul(whitener, paths[0] - mean)))
    paths = paths.at[0].add(jnp.where(flat, moved - lax.stop_gradient(moved), 0))
    seen = parts.over_time(lambda now, row, cloud: _log_weights(now, density, row, cloud)[0], _observed(y), paths)
    earlier = parts.at(jax.tree.map(lambda array: array[:-1], parts.rows()))
    moves, singular = earlier.over_time(of_move, paths[:-1], paths[1:])
    return jnp.where(flat, 0, start) + seen.sum(0) + moves.sum(0), singular.any()


@functools.partial(jax.jit, static_argnames=("count", "draws"))
def run_smoother(
    key: Array, parts: Parts, y: Array, density: Function | None, threshold: Array, count: int, draws: int
) -> ParticleSmoothed:
    """The smoother. Its derivatives come from weighting the paths by ratios of densities that equal one."""
    (parts, y), (forward, backward) = prepared(parts, y), jax.random.split(key)
    frozen = lax.stop_gradient((parts, y, density, threshold))
    filtered = run_filter(forward, *frozen, count, keep=True)
    paths = _sample_backward(backward, frozen[0], filtered, draws)
    joint, singular = _log_joint(parts, y, density, paths)
    status = jnp.where(singular, Status.SINGULAR_NOISE.value, filtered.status)
    ones = jnp.exp(joint - lax.stop_gradient(joint))
    loglik = jnp.where(singular | (filtered.loglik == -jnp.inf), -jnp.inf, filtered.loglik + jnp.log(ones.mean()))
    mean, cov = jax.vmap(_moments, (0, None))(paths, ones / ones.sum())
    states = without_derivative(paths.transpose(2, 0, 1), joint, _NO_DERIVATIVE)
    return ParticleSmoothed(states, mean, cov, filtered.ess, loglik, status)
