"""The arrays of several copies of one block as those of a single one, in which each state's copies are neighbours.

In that order a matrix A becomes the Kronecker product of A and an identity, which has no more bands however many copies
there are. Every argument has a first axis that runs over the copies.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.structure import Piece, Sparse, band, unit_band


def _bands(piece: Piece, count: int) -> list[Piece]:
    """A band stays one, and each entry of a block becomes one."""
    found, length = [], count * piece.height if piece.is_band else count
    for at in [(0, 0)] if piece.is_band else np.ndindex(piece.height, piece.width):
        corner = (piece.row + at[0]) * count, (piece.col + at[1]) * count
        if piece.values is not None:
            values = jnp.moveaxis(piece.values[:count], 0, -1)
            found.append(band(values.reshape(-1) if piece.is_band else values[at], *corner))
        elif piece.constant == 1:
            found.append(unit_band(length, *corner))
        else:
            found.append(band(np.full(length, piece.constant), *corner))
    return found


def interleaved(matrix: Sparse, count: int) -> Sparse:
    """The matrix of the first `count` copies together."""
    pieces = tuple(new for piece in matrix.pieces for new in _bands(piece, count))
    return Sparse(pieces, (matrix.shape[0] * count, matrix.shape[1] * count))


def joint_cov(pairs: Array) -> Array:
    """The covariance of all the copies, from the (c, c, m, m) covariances between each two."""
    size = pairs.shape[0] * pairs.shape[2]
    return pairs.transpose(2, 0, 3, 1).reshape(size, size)


def mixed_cov(covs: Array, mixing: Any) -> Array:
    """The covariance of c copies that have the (c, r) weights `mixing` on r independent ones with these `covs`."""
    return joint_cov(jnp.einsum("aj,bj,jst->abst", mixing, mixing, covs, precision="highest"))


def weighted(loadings: Array, weights: Any) -> Array:
    """The (..., p, m c) loadings of p series, which have (p, c) `weights` on copies with (c, ..., m) `loadings`."""
    product = jnp.moveaxis(loadings, 0, -1)[..., None, :, :] * weights[:, None]
    return product.reshape(*product.shape[:-2], loadings.shape[0] * loadings.shape[-1])
