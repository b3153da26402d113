"""Each label's conjugate regression: targets = coefs @ inputs + N(0, cov).

It serves mixtures, the emissions of hidden Markov models and the dynamics of switching systems.
A label with no rows is drawn from the prior. Shapes: n rows, q inputs, r targets, k labels.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float

from jaxss._compile import small
from jaxss.inference.switching.gibbs.draws import by_label, inverse_wishart_root


class Conjugate(NamedTuple):
    """cov ~ IW(df, scale) and vec(coefs) ~ N(vec(mean), inv(precision) kron cov)."""

    mean: Float[Array, "r q"]
    precision: Float[Array, "q q"]
    df: Float[Array, ""]
    scale: Float[Array, "r r"]


class Atoms(NamedTuple):
    """The parameters of each label."""

    coefs: Float[Array, "k r q"]
    cov: Float[Array, "k r r"]


def membership(labels: Array, size: int, used: Array | bool = True) -> Float[Array, "k n"]:
    """One where a row is used and has that label."""
    return ((jnp.arange(size)[:, None] == labels) & used).astype(float)


def cross_products(members: Array, a: Array, b: Array) -> Array:
    """For each label, the sum of ``outer(a[t], b[t])`` over its rows."""
    products = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
    return (members @ products).reshape(len(members), a.shape[1], b.shape[1])


def apply(coefs: Array, labels: Array, inputs: Array) -> Array:
    """``coefs[labels[t]] @ inputs[t]`` for each row."""
    return (coefs[labels] * inputs[:, None]).sum(-1)


def draw_atoms(key: Array, prior: Conjugate, members: Array, inputs: Array, targets: Array) -> Atoms:
    """Draw every label's parameters from their posterior."""

    def solved(precision: Array, linear: Array, normal: Array) -> tuple[Array, Array]:
        root = jnp.linalg.cholesky(precision)
        return cho_solve((root, True), linear).T, solve_triangular(root, normal, lower=True, trans=1).T

    cov_key, coef_key = jax.random.split(key)
    precision = prior.precision + cross_products(members, inputs, inputs)
    linear = cross_products(members, inputs, targets - inputs @ prior.mean.T)
    shift, spread = by_label(solved, precision, linear, jax.random.normal(coef_key, linear.shape))
    # Squares of residuals, since differences of large sums of squares would cancel.
    residuals = targets - apply(prior.mean + shift, members.argmax(0), inputs)
    scale = prior.scale + cross_products(members, residuals, residuals) + shift @ prior.precision @ shift.mT
    cov_root = inverse_wishart_root(cov_key, prior.df + members.sum(1), scale)
    return Atoms(prior.mean + shift + cov_root @ spread, cov_root @ cov_root.mT)


def log_evidence(prior: Conjugate, members: Array, inputs: Array, targets: Array) -> Float[Array, " k"]:
    """The log density of each of a few sets of rows, with the parameters integrated out and no terms in log(pi)."""
    r, centred = targets.shape[1], targets - inputs @ prior.mean.T

    def solved(precision: Array, linear: Array) -> tuple[Array, Array]:
        root = jnp.linalg.cholesky(precision)
        return cho_solve((root, True), linear).T, jnp.log(jnp.diag(root)).sum()

    members = jnp.pad(members, ((1, 0), (0, 0)))  # The empty set gives the constant of the prior.
    precision = prior.precision + cross_products(members, inputs, inputs)
    shift, half_log_det = by_label(solved, precision, cross_products(members, inputs, centred))
    residuals = members[..., None] * (centred - inputs @ shift.mT)
    scale, df = prior.scale + residuals.mT @ residuals + shift @ prior.precision @ shift.mT, prior.df + members.sum(1)
    by_scale = df * jnp.log(jnp.diagonal(by_label(jnp.linalg.cholesky, scale), 0, 1, 2)).sum(1)
    found = gammaln((df[:, None] - jnp.arange(r)) / 2).sum(1) - by_scale - r * half_log_det
    return found[1:] - found[0]


def log_densities(
    coefs: Array, cov: Array, inputs: Array, targets: Array, seen: Bool[Array, "n r"] | None = None
) -> Float[Array, "n k"]:
    """The log density of the seen targets of each row under each label."""
    fitted = small.matvec(jnp.moveaxis(coefs, 0, -1)[:, :, None], inputs.T[..., None])
    return residual_log_densities(targets.T[..., None] - fitted, cov, seen)


def residual_log_densities(
    residuals: Float[Array, "r n k"], cov: Array, seen: Bool[Array, "n r"] | None
) -> Float[Array, "n k"]:
    """The log density of N(0, cov[k]) at the seen entries of each residual."""
    cov = jnp.moveaxis(cov, 0, -1)[:, :, None]
    constant = 0.5 * math.log(2 * math.pi)
    if seen is None:
        return small.log_density(residuals, cov) - constant * len(cov)
    if len(cov) == 1:  # Masking afterwards saves a logarithm for each row.
        return jnp.where(seen, small.log_density(residuals, cov) - constant, 0)
    mask = seen.T[..., None]
    density = small.log_density(jnp.where(mask, residuals, 0), small.mask_cov(cov, mask))
    return density - constant * seen.sum(1, keepdims=True)


def fill_residuals(key: Array, residuals: Array, seen: Array, cov: Float[Array, "n r r"]) -> Array:
    """Draw the unseen entries of each residual given the seen ones, so that its row can inform a covariance."""
    if residuals.shape[1] == 1:
        return residuals
    cov, mask = jnp.moveaxis(cov, 0, -1), seen.T
    free = small.colour(cov, jax.random.normal(key, mask.shape))
    _, cross, error = small.whiten(
        small.mask_cov(cov, mask), cov * mask[:, None], jnp.where(mask, residuals.T - free, 0)
    )
    return (free + small.matvec(small.transpose(cross), error)).T
