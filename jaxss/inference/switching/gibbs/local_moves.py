"""Small Metropolis moves of a switching system, with the states and the ARD precisions integrated out.

A path of states pins down the variances and indicators that produced it, so Gibbs steps alone move them
very slowly. Each move here changes one thing about the regime of a random date and is judged by a Kalman
pass. The states are left stale: a sweep redraws them before anything that conditions on them.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._compile.small import kernel
from jaxss.inference.switching.gibbs import paths
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.draws import pick
from jaxss.inference.switching.gibbs.franchise import Franchise
from jaxss.inference.switching.gibbs.modes import Relevance
from jaxss.inference.switching.gibbs.paths import Modes, Series


class Move(enum.IntEnum):
    """The kinds of move, which are equally likely."""

    SCALE_NOISE = 0
    SCALE_SHOCK = 1
    SHIFT_DYNAMICS = 2
    SWAP_LABELS = 3
    FLIP_INDICATOR = 4


class Priors(NamedTuple):
    """The priors of a regime's parameters, and the current distribution of the path."""

    dynamics: Relevance | Conjugate
    noise: tuple[Array, Array]
    shared_noise: bool
    log_odds: Array | None
    chain: Franchise


def _log_inverse_wishart(cov: Array, df: Array, scale: Array) -> Array:
    inverse_det, inverse_root = small.whiten(cov, small.identity_like(cov))
    return (df + len(cov) + 1) * jnp.log(inverse_det) - 0.5 * (small.matmul(inverse_root, scale) * inverse_root).sum()


def _log_prior(mode: Modes, prior: Relevance | Conjugate, noise: tuple[Array, Array]) -> Array:
    """The log prior density of one regime's continuous parameters, up to a constant."""
    shift, p = mode.dynamics - prior.mean, len(prior.mean)
    total = _log_inverse_wishart(mode.noise_cov, *noise)
    if isinstance(prior, Conjugate):
        scale = prior.scale + small.sandwich(shift, prior.precision)
        return total + _log_inverse_wishart(mode.shock_cov, prior.df + p, scale)
    columns = jnp.log(prior.rate + 0.5 * (prior.weights * shift**2).sum(0))
    return total + _log_inverse_wishart(mode.shock_cov, prior.df, prior.scale) - (prior.shape + p / 2) * columns.sum()


@kernel
def _change_mode(
    mode: Modes, move: Array, u: Array, size: Array, prior: Relevance | Conjugate, noise: tuple, log_odds: Array
) -> tuple[Modes, Array]:
    """A proposal for a regime of ``size`` dates, with its log prior ratio and Jacobian."""
    p, r = len(mode.dynamics), len(mode.noise_cov)
    # Steps of many lengths, since nothing is tuned: the best depends on how much the data say.
    step = (2 * u[0] - 1) * jnp.exp(3 * u[1]) / jnp.sqrt(size)
    chosen = jnp.arange(p) == (u[2] * p).astype(int)
    noise_step = jnp.where(move == Move.SCALE_NOISE, step, 0)
    shock_steps = jnp.where(chosen & (move == Move.SCALE_SHOCK), step, 0)
    shifts = jnp.where(chosen & (move == Move.SHIFT_DYNAMICS), 0.3 * step, 0)
    free = jnp.isfinite(log_odds)
    flipped = free & (jnp.arange(p) == pick(free.astype(float), u[2])) & (move == Move.FLIP_INDICATOR)
    new = Modes(
        mode.dynamics + shifts * jnp.eye(p),
        mode.shock_cov * jnp.exp(shock_steps[:, None] + shock_steps),
        mode.noise_cov * jnp.exp(2 * noise_step),
        jnp.where(flipped, 1 - mode.included, mode.included),
    )
    log_jacobian = (p + 1) * shock_steps.sum() + r * (r + 1) * noise_step
    by_indicator = jnp.where(flipped, (1 - 2 * mode.included) * log_odds, 0).sum()
    return new, _log_prior(new, prior, noise) - _log_prior(mode, prior, noise) + log_jacobian + by_indicator


def _swap_labels(regimes: Array, inside: Array, a: Array, b: Array, chain: Franchise) -> tuple[Array, Array]:
    """Exchange two labels within a window; also the log ratio of the path's prior and of the proposal.

    Label a was that of a random date in the window, and b a draw from the shared weights.
    """
    was_a, was_b = inside & (regimes == a), inside & (regimes == b)
    new = jnp.where(was_a, b, jnp.where(was_b, a, regimes))
    both = jnp.stack([regimes, new])
    log_prior = chain.log_shared[both[:, 0]] + chain.log_rows[both[:, :-1], both[:, 1:]].sum(1)
    count_a, count_b, weights = was_a.sum(), was_b.sum(), jnp.exp(chain.log_shared)
    back, forth = count_a * weights[a] + count_b * weights[b], count_a * weights[b] + count_b * weights[a]
    return new, log_prior[1] - log_prior[0] + jnp.log(back / forth)


def run(
    key: Array, count: int, series: Series, priors: Priors, modes: Modes, regimes: Array, held: Array
) -> tuple[Modes, Array]:
    """Make ``count`` moves, none of which changes the regimes if they are ``held``."""
    n, p = len(regimes), modes.included.shape[1]
    kinds = len(Move) - (priors.log_odds is None)
    log_odds = jnp.full(p, jnp.inf) if priors.log_odds is None else priors.log_odds

    def step(carry: tuple, u: Array) -> tuple[tuple, None]:
        modes, regimes, loglik = carry
        move = (u[3] * kinds).astype(int)
        swap = (move == Move.SWAP_LABELS) & ~held
        ends = jnp.clip(u[4] * n + jnp.array([-1, 1]) * (1 + 0.5 * n * u[5] ** 2), 0, n).astype(int)
        start, stop = jnp.where(swap, ends, jnp.array([0, n]))
        regime = regimes[start + (u[6] * (stop - start)).astype(int)]

        mode, log_ratio = _change_mode(
            paths.take(modes, regime), move, u, (regimes == regime).sum(), priors.dynamics, priors.noise, log_odds
        )
        new_modes = jax.tree.map(lambda every, one: every.at[regime].set(one), modes, mode)
        if priors.shared_noise:
            new_modes = new_modes._replace(noise_cov=jnp.broadcast_to(mode.noise_cov, modes.noise_cov.shape))
        other = jnp.where(swap, pick(jnp.exp(priors.chain.log_shared), u[0]), regime)
        inside = (start <= jnp.arange(n)) & (jnp.arange(n) < stop)
        new_regimes, by_path = _swap_labels(regimes, inside, regime, other, priors.chain)

        new = new_modes, new_regimes, paths.loglik_shape(series, new_modes, new_regimes)
        accept = jnp.log(u[7]) < new[2] - loglik + log_ratio + by_path
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, carry), None

    start = modes, regimes, paths.loglik_shape(series, modes, regimes)
    return lax.scan(step, start, jax.random.uniform(key, (count, 8)))[0][:2]
