"""Random draws that stay accurate for tiny shape parameters and are cheap inside a compiled sweep."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxss._compile.algebra import matrix_by_matrix
from jaxss._compile.small import kernel

_LITTLE_WORK = 30_000


def by_label(function: Callable[..., Any], *stacks: Array) -> Any:
    """`matrix_by_matrix`, unless the stacks are so small that LAPACK uses no threads and one call is faster."""
    work = len(stacks[0]) * max(stack.shape[-1] for stack in stacks) ** 3
    return jax.vmap(function)(*stacks) if work <= _LITTLE_WORK else matrix_by_matrix(function, *stacks)


def smallest_probability() -> float:
    """The floor on weights and transition probabilities (1e-154), whose products must not underflow."""
    return math.sqrt(jnp.finfo(float).tiny)


def log_gamma(key: Array, shape: Array) -> Array:
    """Logs of Gamma(shape, 1) draws (Marsaglia and Tsang 2000).

    ``jax.random.loggamma`` splits a key for each entry. Running one rejection loop for the whole array
    is several times faster, to compile and to run.
    """
    return _rejection_loop(jax.random.key_data(key)[:2], shape)


@kernel
def _rejection_loop(seed: Array, shape: Array) -> Array:
    key = jax.random.wrap_key_data(seed, impl="philox4x32")
    shape = jnp.maximum(shape, smallest_probability())
    d = shape + 2 / 3  # The loop draws Gamma(shape + 1); a power of a uniform takes it down to Gamma(shape).

    def attempt(carry: tuple) -> tuple:
        tries, waiting, found = carry
        u = 1 - jax.random.uniform(jax.random.fold_in(key, tries), (3, *d.shape))
        normal = jnp.sqrt(-2 * jnp.log(u[0])) * jnp.cos(2 * jnp.pi * u[1])
        root = 1 + normal / jnp.sqrt(9 * d)
        log_cube = 3 * jnp.log(jnp.abs(root))
        # Once accepted, the test's uniform over its bound is a fresh uniform.
        margin = jnp.log(u[2]) - 0.5 * normal**2 - d * (1 - root**3 + log_cube)
        rejected = (root <= 0) | (margin > 0)
        return tries + 1, waiting & rejected, jnp.where(waiting, log_cube + margin / shape, found)

    start = jnp.uint32(0), jnp.ones(d.shape, bool), jnp.zeros_like(d)
    return jnp.log(d) + lax.while_loop(lambda carry: carry[1].any(), attempt, start)[2]


def log_gammas(key: Array, *shapes: ArrayLike) -> list[Array]:
    """``log_gamma`` for several arrays in one loop."""
    arrays = [jnp.asarray(shape, float) for shape in shapes]
    flat = log_gamma(key, jnp.concatenate([a.ravel() for a in arrays]))
    parts = jnp.split(flat, np.cumsum([a.size for a in arrays])[:-1])
    return [part.reshape(a.shape) for part, a in zip(parts, arrays, strict=True)]


def log_dirichlet(key: Array, counts: Array) -> Array:
    """Logs of Dirichlet draws along the last axis."""
    return jnp.maximum(jax.nn.log_softmax(log_gamma(key, counts)), math.log(smallest_probability()))


def log_share(log_a: Array, log_b: Array) -> Array:
    """``log(a / (a + b))``: the log of a Beta draw, from the logs of two Gamma draws."""
    return -jax.nn.softplus(log_b - log_a)


def _cumulative(weights: Array) -> Array:
    """A cumulative sum that fits in one kernel with the loop around it."""
    return (np.tri(len(weights), dtype=weights.dtype).T * weights[:, None]).sum(0)


def pick(weights: Array, u: Array) -> Array:
    """The index chosen by a uniform ``u``, with probability proportional to ``weights``.

    The weights are laid out in a square; a row is chosen, and then a place in it.
    """
    width = math.isqrt(len(weights) - 1) + 1
    square = jnp.pad(weights, (0, -len(weights) % width)).reshape(-1, width)
    ends = jnp.pad(_cumulative(square.sum(1)), (1, 0))
    target = u * ends[-1]
    row = ((ends[1:] <= target) & (ends[1:] < ends[-1])).sum(dtype=jnp.int32)
    within = _cumulative(square[row])
    return row * width + ((within <= target - ends[row]) & (within < within[-1])).sum(dtype=jnp.int32)


def pick_rows(key: Array, log_weights: Array) -> Array:
    """One index for each row of ``log_weights``."""
    weights = jnp.exp(log_weights - log_weights.max(-1, keepdims=True))
    cumulative = weights @ jnp.tri(weights.shape[-1]).T
    u = jax.random.uniform(key, (*weights.shape[:-1], 1))
    return jnp.minimum((cumulative <= u * cumulative[..., -1:]).sum(-1, dtype=jnp.int32), weights.shape[-1] - 1)


def inverse_wishart_root(key: Array, df: Array, scale: Array) -> Array:
    """Square roots C of draws C C' ~ IW(df, scale), by Bartlett's decomposition; shapes (k,) and (k, p, p)."""
    size = scale.shape[-1]
    gamma_key, normal_key = jax.random.split(key)
    log_half_chi2 = log_gamma(gamma_key, (df[:, None] - jnp.arange(size)) / 2)
    diagonal = jnp.sqrt(2 * jnp.maximum(jnp.exp(log_half_chi2), math.sqrt(smallest_probability())))
    if size == 1:
        return jnp.sqrt(scale) / diagonal[..., None]
    bartlett = jnp.tril(jax.random.normal(normal_key, scale.shape), -1) + diagonal[..., None] * jnp.eye(size)
    return by_label(lambda a, b: solve_triangular(a, jnp.linalg.cholesky(b).T, lower=True).T, bartlett, scale)


def inverse_wishart(key: Array, df: Array, scale: Array) -> Array:
    """Draws from IW(df, scale), whose mean is scale / (df - p - 1)."""
    root = inverse_wishart_root(key, df, scale)
    return root @ root.mT
