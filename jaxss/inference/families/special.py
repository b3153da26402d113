"""Functions from which densities are built with no cancellation, however large the counts (Loader 2000)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxss.linear.diffuse import LOG_2PI

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_SHIFT = 10


def stirling_error(inverse: Array) -> Array:
    """``log x!`` less Stirling's formula for it, at ``x = 1 / inverse``. It is smooth at zero."""
    small = inverse < 1 / _SHIFT
    near, x = jnp.where(small, inverse, 0), 1 / jnp.where(small, 1, inverse)
    series = near * jnp.polyval(jnp.array(_STIRLING[::-1], near.dtype), near * near, unroll=len(_STIRLING))
    return jnp.where(small, series, lax.lgamma(x + 1) - (x + 0.5) * jnp.log(x) + x - 0.5 * LOG_2PI)


def log1p_ratio(z: Array) -> Array:
    """``log(1 + z) / z``, with right derivatives at zero."""
    small = jnp.abs(z) < jnp.finfo(z.dtype).eps ** 0.25
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    return jnp.where(small, 1 - near * (1 / 2 - near * (1 / 3 - near / 4)), jnp.log1p(far) / far)
