"""Passes over time for a switching linear system: filter, backward messages, regimes and states.

    state[t] = dynamics[z[t]] state[t-1] + N(0, shock_cov[z[t]])
    y[t]     = (design[t] * included[z[t]]) state[t] + N(0, noise_cov[z[t]])

The prior is on the state one step before the first observation. In the shapes below, n counts dates,
p states, r series and k regimes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxss._compile import small
from jaxss._compile.small import kernel
from jaxss.inference.switching import kalman
from jaxss.inference.switching.gibbs.draws import pick
from jaxss.inference.switching.kalman import Gaussian


class Series(NamedTuple):
    """The data, with zeros in ``y`` and ``design`` wherever ``seen`` is false."""

    y: Float[Array, "n r"]
    seen: Bool[Array, "n r"]
    design: Float[Array, "n r p"]
    initial_var: Float[Array, " p"]


class Modes(NamedTuple):
    """The parameters of each regime."""

    dynamics: Float[Array, "k p p"]
    shock_cov: Float[Array, "k p p"]
    noise_cov: Float[Array, "k r r"]
    included: Float[Array, "k p"]


def last(tree: Modes) -> Modes:
    """Move the leading axis of every array to the end, where ``small`` expects a batch."""
    return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), tree)


def take(modes: Modes, index: Array) -> Modes:
    """The parameters of one regime, or of a path of regimes."""
    return jax.tree.map(lambda a: a[index], modes)


def initial(series: Series) -> Gaussian:
    """The prior of the state before the first observation."""
    return Gaussian(jnp.zeros_like(series.initial_var), series.initial_var * jnp.eye(len(series.initial_var)))


def predict(dist: Gaussian, mode: Modes) -> Gaussian:
    """Carry a distribution one step forward."""
    return kalman.predict(dist, mode.dynamics, mode.shock_cov)


def update(dist: Gaussian, mode: Modes, y: Array, seen: Array, design: Array) -> tuple[Gaussian, Array]:
    """Condition on one observation; also return its log density, without the terms in log(2 pi)."""
    mean, cov, cross = kalman.observe(dist, design * mode.included[None], small.mask_cov(mode.noise_cov, seen))
    dist, inverse_det, squares = kalman.condition(dist, y - mean, cov, cross)
    return dist, jnp.log(inverse_det) - 0.5 * squares


def _with_constant(log_density: Array, series: Series) -> Array:
    return log_density.sum() - 0.5 * math.log(2 * math.pi) * series.seen.sum()


@kernel
def _filter_loop(series: Series, path: Modes) -> tuple[Gaussian, Gaussian, Array]:
    def step(dist: Gaussian, now: tuple) -> tuple[Gaussian, tuple]:
        predicted = predict(dist, now[0])
        dist, log_density = update(predicted, *now)
        return dist, (predicted, dist, log_density)

    return lax.scan(step, initial(series), (path, series.y, series.seen, series.design))[1]


def filter_path(series: Series, modes: Modes, regimes: Array) -> tuple[Gaussian, Gaussian, Array]:
    """The predicted distributions, the filtered distributions and log p(y | regimes)."""
    predicted, filtered, log_density = _filter_loop(series, take(modes, regimes))
    return predicted, filtered, _with_constant(log_density, series)


@kernel
def loglik_shape(series: Series, modes: Modes, regimes: Array) -> Array:
    """log p(y | regimes) without the terms in log(2 pi); nothing is stored."""

    def step(carry: tuple, now: tuple) -> tuple[tuple, None]:
        mode = take(modes, now[0])
        dist, log_density = update(predict(carry[0], mode), mode, *now[1:])
        return (dist, carry[1] + log_density), None

    start = initial(series), jnp.zeros((), series.y.dtype)
    return lax.scan(step, start, (regimes, series.y, series.seen, series.design))[0][1]


def step_back(rows: Array, dynamics: Array, shock_cov: Array) -> Array:
    """Turn evidence ``[U | d]`` on a state, meaning d ~ N(U state, I), into evidence on the state before."""
    loading = rows[:, :-1]
    cov = small.sandwich(loading, shock_cov) + small.identity_like(shock_cov)
    return small.whiten(cov, jnp.concatenate([small.matmul(loading, dynamics), rows[:, -1:]], 1))[1]


@kernel
def _backward_loop(observed: Array, dynamics: Array, shock_cov: Array) -> Array:
    def step(message: Array, now: tuple) -> tuple[Array, Array]:
        return step_back(small.compress(jnp.concatenate([message, now[0]])), *now[1:]), message

    size = dynamics.shape[-1]
    nothing = jnp.zeros((size, size + 1), observed.dtype)
    return lax.scan(step, nothing, (observed, dynamics, shock_cov), reverse=True)[1]


def backward_messages(series: Series, modes: Modes, regimes: Array) -> Float[Array, "n p p+1"]:
    """What ``y[t+1:]`` says of ``state[t]``, as rows ``[U | d]`` that stand for d ~ N(U state, I).

    This is the backward information filter in square-root form: it needs no inverse and no full rank.
    """
    path = take(modes, regimes)
    rows = jnp.concatenate([series.design * path.included[:, None], series.y[..., None]], -1)
    noise_cov = small.mask_cov(last(path).noise_cov, series.seen.T)
    observed = jnp.moveaxis(small.whiten(noise_cov, jnp.moveaxis(rows, 0, -1))[1], -1, 0)
    return _backward_loop(observed, path.dynamics, path.shock_cov)


def site_log_weights(
    dist: Gaussian, modes: Modes, message: Array, y: Array, seen: Array, design: Array
) -> Float[Array, " k"]:
    """log p(y[t:] | y[:t], regimes) for each candidate regime at t, up to a constant.

    ``dist`` is the filtered distribution at t-1 and ``modes`` has its regimes last.
    """
    p, size = modes.included.shape
    mean = small.matvec(modes.dynamics, dist.mean[:, None])
    cov = small.sandwich(modes.dynamics, dist.cov[..., None]) + modes.shock_cov
    # The message acts as p more observations, with unit noise.
    loading = jnp.concatenate([jnp.repeat(message[:, :-1, None], size, -1), design[..., None] * modes.included])
    noise_cov = jnp.pad(modes.noise_cov, ((p, 0), (p, 0), (0, 0)))
    noise_cov = small.mask_cov(noise_cov, jnp.pad(seen, (p, 0))[:, None])
    residual = jnp.concatenate([message[:, -1], y])[:, None] - small.matvec(loading, mean)
    return small.log_density(residual, small.sandwich(loading, cov) + noise_cov)


@kernel
def _site_loop(
    series: Series, modes: Modes, messages: Array, log_first: Array, log_moves: Array, log_onward: Array, u: Array
) -> tuple[Array, Gaussian, Array]:
    candidates = last(modes)

    def step(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
        dist, log_prior = carry
        message, onward, u, *observation = now
        log_weights = log_prior + onward + site_log_weights(dist, candidates, message, *observation)
        regime = pick(jnp.exp(log_weights - log_weights.max()), u)
        mode = take(modes, regime)
        dist, log_density = update(predict(dist, mode), mode, *observation)
        return (dist, log_moves[regime]), (regime, dist, log_density)

    inputs = messages, log_onward, u, series.y, series.seen, series.design
    return lax.scan(step, (initial(series), log_first), inputs)[1]


def draw_regimes_one_by_one(
    key: Array,
    series: Series,
    modes: Modes,
    regimes: Array,
    log_first: Array,
    log_moves: Array,
    held: Array | bool = False,
) -> tuple[Int[Array, " n"], Gaussian, Array]:
    """Redraw each date's regime given all the others, with the states integrated out (Carter and Kohn 1996).

    Returns the new regimes and, under them, the filtered distributions and the log-likelihood. Regimes that are
    ``held`` come back unchanged.
    """
    log_onward = jnp.concatenate([log_moves.T[regimes[1:]], jnp.zeros_like(log_first)[None]])
    log_onward = jnp.where(held & (regimes[:, None] != jnp.arange(len(log_first))), -jnp.inf, log_onward)
    u = jax.random.uniform(key, regimes.shape, series.y.dtype)
    messages = backward_messages(series, modes, regimes)
    regimes, filtered, log_density = _site_loop(series, modes, messages, log_first, log_moves, log_onward, u)
    return regimes, filtered, _with_constant(log_density, series)


@kernel
def _affine_loop(slopes: Array, offsets: Array, final: Array) -> Array:
    def step(state: Array, now: tuple) -> tuple[Array, Array]:
        state = small.matvec(now[0], state) + now[1]
        return state, state

    return lax.scan(step, final, (slopes, offsets), reverse=True)[1]


def states_from_normals(
    normals: Float[Array, "2 p n+1"], series: Series, modes: Modes, regimes: Array, filtered: Gaussian
) -> Float[Array, "n+1 p"]:
    """A path from p(states | y, regimes), the initial state first, as a linear function of normal draws.

    Backward sampling: draw each state from its filtered distribution, simulate its successor, and correct the draw
    by the regression on the successor's error. All but that last correction is done for all dates at once.
    """
    mean, cov = (
        jnp.moveaxis(jnp.concatenate([first[None], rest]), 0, -1)
        for first, rest in zip(initial(series), filtered, strict=True)
    )
    free = mean + small.colour(cov, normals[0])
    mode = last(take(modes, regimes))
    cross = small.matmul(mode.dynamics, cov[..., :-1])
    predicted_cov = small.matmul(cross, small.transpose(mode.dynamics)) + mode.shock_cov
    _, cross, inverse_root = small.whiten(
        predicted_cov, cross, jnp.broadcast_to(small.identity_like(cross), cross.shape)
    )
    slopes = small.matmul(small.transpose(cross), inverse_root)
    successor = small.matvec(mode.dynamics, free[:, :-1]) + small.colour(mode.shock_cov, normals[1, :, 1:])
    offsets = free[:, :-1] - small.matvec(slopes, successor)
    earlier = _affine_loop(jnp.moveaxis(slopes, -1, 0), offsets.T, free[:, -1])
    return jnp.concatenate([earlier, free[None, :, -1]])
