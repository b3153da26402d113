"""Steps of a filter that keeps one Gaussian for each regime, by merging those that reach it (Kim 1994).

A `WeightedGaussians` has its components last. Before a merge they have two axes: the previous regime and the current
one.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._compile.algebra import matrix_by_matrix
from jaxss._compile.small import kernel
from jaxss.inference.switching import chain, kalman
from jaxss.inference.switching.regimes import FirstStates, Regimes


class WeightedGaussians(NamedTuple):
    """Weighted Gaussian distributions."""

    log_weights: Array
    mean: Array
    cov: Array

    @property
    def gaussians(self) -> kalman.Gaussian:
        return kalman.Gaussian(self.mean, self.cov)


def moments(weights: Array, mean: Array, cov: Array, axis: int = -1) -> tuple[Array, Array]:
    """The mean and covariance of a mixture over a trailing `axis`, whose weights sum to one along it."""
    centre = (weights * mean).sum(axis, keepdims=True)
    spread = mean - centre
    return centre.squeeze(axis), (weights * (cov + spread[:, None] * spread[None])).sum(axis)


def merge(pairs: WeightedGaussians) -> WeightedGaussians:
    """One Gaussian for each current regime, with the mean and covariance of those that it replaces."""
    log_probs = chain.log_sum(pairs.log_weights, 0)
    weights = jnp.exp(pairs.log_weights - chain.finite_or_zero(log_probs))
    # A regime that cannot occur still needs a sound covariance.
    weights = jnp.where(log_probs == -jnp.inf, 1 / len(weights), weights)
    return WeightedGaussians(log_probs, *moments(weights, pairs.mean, pairs.cov, -2))


def predict(dist: WeightedGaussians, now: Regimes) -> WeightedGaussians:
    """Each component's successor under each regime; row i of ``now.log_moves`` belongs to component i."""
    each = kalman.Gaussian(dist.mean[..., None], dist.cov[..., None])
    mean, cov = kalman.predict(each, now.transition[:, :, None], now.shock_cov[:, :, None])
    return WeightedGaussians(dist.log_weights[:, None] + now.log_moves, mean + now.state_intercept[:, None], cov)


def observe(pairs: WeightedGaussians, now: Regimes) -> tuple[Array, Array, Array]:
    """For each pair, the mean and covariance of the observation, and its covariance with the state."""
    mean, cov, cross = kalman.observe(pairs.gaussians, now.design[:, :, None], now.obs_cov[:, :, None])
    return mean + now.obs_intercept[:, None], cov, cross


def update(pairs: WeightedGaussians, now: Regimes, y: Array) -> tuple[WeightedGaussians, Array, tuple[Array, Array]]:
    """The pairs given `y`, its log density, and the mean and covariance with which it was predicted."""
    seen = ~jnp.isnan(y)
    mask = seen[:, None, None]
    mean, cov, cross = observe(pairs, now)
    error = jnp.where(mask, jnp.where(seen, y, 0)[:, None, None] - mean, 0)
    given, inverse_det, squares = kalman.condition(
        pairs.gaussians, error, small.mask_cov(cov, mask), cross * mask[:, None]
    )
    density = chain.safe_log(inverse_det) - 0.5 * (squares + math.log(2 * math.pi) * seen.sum(dtype=y.dtype))
    log_weights, evidence = chain.absorb(pairs.log_weights.ravel(), density.ravel())
    updated = WeightedGaussians(log_weights.reshape(density.shape), *given)
    return updated, evidence, overall(WeightedGaussians(pairs.log_weights, mean, cov))


def overall(dist: WeightedGaussians) -> tuple[Array, Array]:
    """The mean and covariance over all components."""
    size = len(dist.mean)
    return moments(jnp.exp(dist.log_weights).ravel(), dist.mean.reshape(size, -1), dist.cov.reshape(size, size, -1))


class KimPass(NamedTuple):
    """What the filter finds at each date, with time first."""

    log_predicted: Array
    dists: WeightedGaussians
    step_loglik: Array
    prediction: tuple[Array, Array]


@kernel
def forward(regimes: Regimes, start: FirstStates, y: Array) -> KimPass:
    """Filter the (n, p) array `y`."""

    def step(pairs: WeightedGaussians, row: tuple) -> tuple[WeightedGaussians, KimPass]:
        now = regimes._replace(**row[1])
        updated, evidence, prediction = update(pairs, now, row[0])
        dist = merge(updated)
        return predict(dist, now), KimPass(chain.log_sum(pairs.log_weights, 0), dist, evidence, prediction)

    size = len(start.log_probs)
    first = WeightedGaussians(start.log_probs - math.log(size), start.mean, start.cov)
    pairs = jax.tree.map(lambda a: jnp.broadcast_to(a[..., None, :], (*a.shape, size)), first)
    return lax.scan(step, pairs, (y, regimes.varying()))[1]


def _gains(dist: WeightedGaussians, now: Regimes) -> tuple[WeightedGaussians, Array]:
    """The predicted pairs, and the regression of each state on its successor, whose distribution may be singular."""
    pairs = predict(dist, now)
    cov = jnp.moveaxis(pairs.cov, (0, 1), (-2, -1))
    variances = jnp.diagonal(cov, axis1=-2, axis2=-1)
    units = lax.stop_gradient(lax.rsqrt(jnp.where(variances > 0, variances, 1)))
    units = units[..., None] * units[..., None, :]
    invert = functools.partial(jnp.linalg.pinv, rtol=float(jnp.finfo(cov.dtype).eps) ** 0.75, hermitian=True)
    inverse = matrix_by_matrix(invert, (cov * units).reshape(-1, *cov.shape[-2:])).reshape(cov.shape) * units
    cross = small.matmul(dist.cov[..., None], small.transpose(now.transition[:, :, None]))
    return pairs, small.matmul(cross, jnp.moveaxis(inverse, (-2, -1), (0, 1)))


def backward(regimes: Regimes, filtered: KimPass) -> tuple[Array, Array, Array]:
    """Kim's smoother: the probabilities (n, k), and the state's means (n, m) and covariances (n, m, m)."""
    probs, pair_probs = chain.backward(filtered.log_predicted, filtered.dists.log_weights, regimes.log_moves)
    earlier, last = (jax.tree.map(lambda a, rows=rows: a[rows], filtered.dists) for rows in (slice(-1), -1))
    varying = regimes.at(slice(-1)).varying()
    pairs, gains = jax.vmap(lambda dist, now: _gains(dist, regimes._replace(**now)))(earlier, varying)
    totals = pair_probs.sum(2, keepdims=True)
    onward = jnp.where(totals > 0, pair_probs / jnp.where(totals > 0, totals, 1), 1 / probs.shape[1])

    def step(later: tuple, row: tuple) -> tuple[tuple, tuple]:
        dist, pairs, gain, onward = row
        mean = dist.mean[..., None] + small.matvec(gain, later[0][:, None] - pairs.mean)
        cov = dist.cov[..., None] + small.sandwich(gain, later[1][:, :, None] - pairs.cov)
        return (moments(onward, mean, cov),) * 2

    found = lax.scan(step, (last.mean, last.cov), (earlier, pairs, gains, onward), reverse=True)[1]
    means, covs = (jnp.concatenate([a, b[None]]) for a, b in zip(found, last[1:], strict=True))
    return probs, *jax.vmap(moments)(probs, means, covs)


class Outlook(NamedTuple):
    """Where a forecast starts: the `dist` at the last date, each component's `regime`, and the `future` arrays.

    Those that vary have steps + 1 rows, from the last date on.
    """

    dist: WeightedGaussians
    regime: Array
    future: Regimes


def look_ahead(outlook: Outlook, steps: int) -> tuple[Array, Array, Array, Array, Array]:
    """The probabilities, and the moments of y and of the state. With no data to condition on, merging is exact."""
    dist, regime, future = outlook

    def step(pairs: WeightedGaussians, varying: dict[str, Array]) -> tuple[WeightedGaussians, tuple]:
        now, dist = future._replace(**varying), merge(pairs)
        observed = overall(WeightedGaussians(pairs.log_weights, *observe(pairs, now)[:2]))
        return predict(dist, now), (jnp.exp(dist.log_weights), *observed, *overall(dist))

    first, size = future.at(0), future.log_moves.shape[-1]
    merged = merge(predict(dist, first._replace(log_moves=first.log_moves[regime])))
    merged = merged._replace(log_weights=merged.log_weights - math.log(size))
    pairs = jax.tree.map(lambda a: jnp.broadcast_to(a[..., None, :], (*a.shape, size)), merged)
    return lax.scan(step, pairs, future.at(slice(1, None)).varying(), length=steps)[1]


def path_moments(key: Array, outlook: Outlook, steps: int, paths: int) -> tuple[Array, Array]:
    """The (steps, p, paths) means and variances of y along random paths of regimes. They mix to its distribution."""
    dist, regime, future = outlook

    def choose(log_probs: Array, u: Array) -> Array:
        return (jnp.cumsum(jnp.exp(log_probs), -1)[..., :-1] < u[:, None]).sum(-1)

    def step(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        (mean, cov, regime), (before, now, u) = carry, row
        before, now = future._replace(**before), future._replace(**now)
        regime = choose(before.log_moves[regime], u)
        transition, design = before.transition[..., regime], now.design[..., regime]
        mean = small.matvec(transition, mean) + before.state_intercept[..., regime]
        cov = small.sandwich(transition, cov) + before.shock_cov[..., regime]
        variance = jnp.diagonal(small.sandwich(design, cov) + now.obs_cov[..., regime]).T
        return (mean, cov, regime), (small.matvec(design, mean) + now.obs_intercept[..., regime], variance)

    # Stratified draws give each step's regimes almost exactly their shares.
    order_key, key = jax.random.split(key)
    strata = jnp.argsort(jax.random.uniform(order_key, (steps + 1, paths)))
    u = (strata + jax.random.uniform(key, strata.shape)) / paths
    first = choose(dist.log_weights, u[0])
    rows = future.at(slice(-1)).varying(), future.at(slice(1, None)).varying(), u[1:]
    return lax.scan(step, (dist.mean[..., first], dist.cov[..., first], regime[first].astype(first.dtype)), rows)[1]
