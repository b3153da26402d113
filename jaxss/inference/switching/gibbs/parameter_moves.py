"""Metropolis moves of a switching system's parameters, with the states and the ARD precisions integrated out.

A path of states pins down the variances and indicators that produced it, so Gibbs steps alone move them
very slowly. Each move here changes one thing about one regime and is judged by a Kalman pass. The states
are left stale: a sweep redraws them before anything that conditions on them.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._compile.kernel import one_kernel
from jaxss.inference.switching.gibbs import paths
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.draws import pick
from jaxss.inference.switching.gibbs.modes import Relevance
from jaxss.inference.switching.gibbs.paths import Modes, Series


class Move(enum.IntEnum):
    """The kinds of move."""

    SCALE_NOISE = 0
    SCALE_SHOCK = 1
    SHIFT_PERSISTENCE = 2
    SCALE_COLUMN = 3
    SHIFT_SPILLOVER = 4
    CORRELATE_SHOCKS = 5
    FLIP_INDICATOR = 6


class Priors(NamedTuple):
    """The priors of a regime's parameters. ``log_odds`` is None where there is no variable selection."""

    dynamics: Relevance | Conjugate
    noise: tuple[Array, Array]
    shared_noise: bool
    log_odds: Array | None


class _Step(NamedTuple):
    """A move of one regime that concerns states i and j. It is accepted if its log ratio exceeds ``threshold``."""

    regime: Array
    kind: Array
    length: Array
    i: Array
    j: Array
    threshold: Array


def _random_steps(u: Array, regime: Array, size: Array, priors: Priors) -> _Step:
    """Moves of these regimes, which have `size` dates each, from six rows of uniforms."""
    p = len(priors.dynamics.mean)
    kinds = [Move.SCALE_NOISE, Move.SCALE_SHOCK, Move.SHIFT_PERSISTENCE]
    if p > 1:
        kinds += [Move.SCALE_SHOCK, Move.SHIFT_PERSISTENCE, Move.SCALE_COLUMN, Move.SHIFT_SPILLOVER]
        kinds += [Move.CORRELATE_SHOCKS]
    if priors.log_odds is not None:
        kinds += [Move.FLIP_INDICATOR]
    kind = jnp.array(kinds)[(u[0] * len(kinds)).astype(int)]
    # Steps of many lengths, since nothing is tuned: the best depends on how much the data say.
    length = (2 * u[1] - 1) * jnp.exp(1 + 2 * u[2]) / jnp.sqrt(size + 20)
    i = (u[3] * p).astype(int)
    if priors.log_odds is not None:
        free = jax.vmap(pick, (None, 0))(jnp.isfinite(priors.log_odds).astype(float), u[3])
        i = jnp.where(kind == Move.FLIP_INDICATOR, free, i)
    return _Step(regime, kind, length, i, (i + 1 + (u[4] * (p - 1)).astype(int)) % p, jnp.log(u[5]))


def _log_inverse_wishart(cov: Array, df: Array, scale: Array) -> Array:
    inverse_det, inverse_root = small.whiten(cov, small.identity_like(cov))
    return (df + len(cov) + 1) * jnp.log(inverse_det) - 0.5 * (small.matmul(inverse_root, scale) * inverse_root).sum()


def _log_prior(mode: Modes, priors: Priors) -> Array:
    """The log prior density of one regime's parameters, up to a constant."""
    prior = priors.dynamics
    shift, p = mode.dynamics - prior.mean, len(prior.mean)
    total = _log_inverse_wishart(mode.noise_cov, *priors.noise)
    if priors.log_odds is not None:
        total += jnp.where(jnp.isfinite(priors.log_odds), mode.included * priors.log_odds, 0).sum()
    if isinstance(prior, Conjugate):
        scale = prior.scale + small.sandwich(shift, prior.precision)
        return total + _log_inverse_wishart(mode.shock_cov, prior.df + p, scale)
    columns = jnp.log(prior.rate + 0.5 * (prior.weights * shift**2).sum(0))
    return total + _log_inverse_wishart(mode.shock_cov, prior.df, prior.scale) - (prior.shape + p / 2) * columns.sum()


def _moved(mode: Modes, step: _Step, centre: Array) -> tuple[Modes, Array]:
    """A regime's parameters after a step, and the log Jacobian. The opposite step leads back.

    `centre` is the prior mean of the dynamics.
    """
    p, r = len(mode.dynamics), len(mode.noise_cov)
    i, j = jnp.arange(p) == step.i, jnp.arange(p) == step.j
    length = {kind: jnp.where(step.kind == kind, step.length, 0) for kind in Move}
    # State i's shock given the others, in units of state j's shock. Neither move that uses this changes it.
    inverse_root = small.whiten(mode.shock_cov, small.identity_like(mode.shock_cov))[1]
    units = lax.rsqrt((inverse_root**2 * i).sum() * (mode.shock_cov * j * j[:, None]).sum())

    shift = 0.3 * i[:, None] * (length[Move.SHIFT_PERSISTENCE] * i + length[Move.SHIFT_SPILLOVER] * units * j)
    stretch = jnp.expm1(length[Move.SCALE_COLUMN]) * i * (mode.dynamics - centre)
    mixing = jnp.eye(p) + i[:, None] * (
        jnp.expm1(length[Move.SCALE_SHOCK]) * i + length[Move.CORRELATE_SHOCKS] * units * j
    )
    new = Modes(
        mode.dynamics + shift + stretch,
        small.sandwich(mixing, mode.shock_cov),
        mode.noise_cov * jnp.exp(2 * length[Move.SCALE_NOISE]),
        jnp.where(i & (step.kind == Move.FLIP_INDICATOR), 1 - mode.included, mode.included),
    )
    by_scales = (p + 1) * length[Move.SCALE_SHOCK] + r * (r + 1) * length[Move.SCALE_NOISE]
    return new, by_scales + p * length[Move.SCALE_COLUMN]


def _loop(series: Series, priors: Priors, regimes: Array, modes: Modes, steps: _Step) -> Modes:
    def attempt(carry: tuple, step: _Step) -> tuple[tuple, None]:
        modes, loglik = carry
        old = paths.take(modes, step.regime)
        new, log_jacobian = _moved(old, step, priors.dynamics.mean)
        proposed = jax.tree.map(
            lambda every, one: lax.dynamic_update_index_in_dim(every, one, step.regime, 0), modes, new
        )
        if priors.shared_noise:
            proposed = proposed._replace(noise_cov=jnp.broadcast_to(new.noise_cov, modes.noise_cov.shape))
        found = paths.loglik_shape(series, proposed, regimes)
        accept = step.threshold < found - loglik + _log_prior(new, priors) - _log_prior(old, priors) + log_jacobian
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), (proposed, found), carry), None

    return lax.scan(attempt, (modes, paths.loglik_shape(series, modes, regimes)), steps)[0][0]


def run(key: Array, count: int, series: Series, priors: Priors, modes: Modes, regimes: Array) -> Modes:
    """Make `count` moves, each of the regime of a random date."""
    u = jax.random.uniform(key, (7, count))
    chosen, sizes = regimes[(u[6] * len(regimes)).astype(int)], jnp.bincount(regimes, length=len(modes.included))
    steps = _random_steps(u, chosen, sizes[chosen], priors)
    return one_kernel(lambda: _loop(series, priors, regimes, modes, steps))
