"""The parameters of each regime of a switching system, given the regimes and the states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxss._compile import small
from jaxss.inference.switching.gibbs import conjugate
from jaxss.inference.switching.gibbs.conjugate import Atoms, cross_products
from jaxss.inference.switching.gibbs.draws import by_label, inverse_wishart, log_gamma
from jaxss.inference.switching.gibbs.paths import Modes, Series


class Relevance(NamedTuple):
    """Automatic relevance determination, a prior that can shrink whole columns of the dynamics.

    dynamics[i, j] ~ N(mean[i, j], 1 / (weights[i, j] * relevance[j])), relevance[j] ~ Gamma(shape, rate),
    and shock_cov ~ IW(df, scale). The weights carry the units of the states.
    """

    mean: Float[Array, "p p"]
    weights: Float[Array, "p p"]
    shape: Float[Array, ""]
    rate: Float[Array, ""]
    df: Float[Array, ""]
    scale: Float[Array, "p p"]


def draw_gaussian(precision: Array, linear: Array, normal: Array) -> Array:
    """A draw from N(inv(precision) @ linear, inv(precision))."""
    root = jnp.linalg.cholesky(precision)
    white = solve_triangular(root, linear, lower=True)
    return solve_triangular(root, white + normal, lower=True, trans=1)


def draw_relevant_dynamics(
    key: Array, prior: Relevance, modes: Modes, members: Array, regimes: Array, states: Array
) -> Atoms:
    """Draw the column precisions, the dynamics and the shock covariance in turn."""
    keys = jax.random.split(key, 3)
    size, p, _ = modes.dynamics.shape
    before, after = states[:-1], states[1:]
    squares = (prior.weights * (modes.dynamics - prior.mean) ** 2).sum(1)
    relevance = jnp.exp(log_gamma(keys[0], jnp.full((size, p), prior.shape + p / 2))) / (prior.rate + squares / 2)

    cov = jnp.moveaxis(modes.shock_cov, 0, -1)
    inverse_root = jnp.moveaxis(small.whiten(cov, jnp.broadcast_to(small.identity_like(cov), cov.shape))[1], -1, 0)
    inverse = inverse_root.mT @ inverse_root
    squares = cross_products(members, before, before)
    precision = (inverse[:, :, None, :, None] * squares[:, None, :, None, :]).reshape(size, p * p, p * p)
    precision += (prior.weights * relevance[:, None]).reshape(size, -1, 1) * jnp.eye(p * p)
    linear = (inverse @ cross_products(members, after - before @ prior.mean.T, before)).reshape(size, -1)
    shift = by_label(draw_gaussian, precision, linear, jax.random.normal(keys[1], linear.shape))
    dynamics = prior.mean + shift.reshape(size, p, p)

    shocks = after - conjugate.apply(dynamics, regimes, before)
    scale = prior.scale + cross_products(members, shocks, shocks)
    return Atoms(dynamics, inverse_wishart(keys[2], prior.df + members.sum(1), scale))


def residuals(series: Series, included: Array, regimes: Array, states: Array) -> Float[Array, "n r"]:
    """The observations less their fitted values."""
    return series.y - (series.design * (included[regimes] * states[1:])[:, None]).sum(-1)


def draw_noise(
    key: Array, prior: tuple[Array, Array], shared: bool, series: Series, modes: Modes, regimes: Array, states: Array
) -> Float[Array, "k r r"]:
    """Draw the noise covariance of each regime, or one for all, under the prior IW(*prior)."""
    fill_key, key = jax.random.split(key)
    errors = residuals(series, modes.included, regimes, states)
    errors = conjugate.fill_residuals(fill_key, errors, series.seen, modes.noise_cov[regimes])
    used = series.seen.any(1)
    members = used[None].astype(float) if shared else conjugate.membership(regimes, len(modes.noise_cov), used)
    cov = inverse_wishart(key, prior[0] + members.sum(1), prior[1] + cross_products(members, errors, errors))
    return jnp.broadcast_to(cov, modes.noise_cov.shape)


def draw_included(
    key: Array, log_odds: Array, series: Series, modes: Modes, members: Array, regimes: Array, states: Array
) -> Float[Array, "k p"]:
    """Draw each regime's indicators, one regressor at a time (Kuo and Mallick 1998), for a single series."""
    terms = (series.design[:, 0] * states[1:]).T
    u = jax.random.uniform(key, modes.included.T.shape)

    def step(errors: Array, column: tuple) -> tuple[Array, Array]:
        term, included, log_odds, u = column
        without = errors + included[regimes] * term
        gain = members @ (term * (without - term / 2)) / modes.noise_cov[:, 0, 0]
        included = (u < jax.nn.sigmoid(log_odds + gain)).astype(float)
        return without - included[regimes] * term, included

    errors = residuals(series, modes.included, regimes, states)[:, 0]
    return lax.scan(step, errors, (terms, modes.included.T, log_odds, u))[1].T
