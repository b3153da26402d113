"""The arrays of several copies of one block as those of a single one, in which each state's copies are neighbours.

In that order a matrix A becomes the Kronecker product of A and an identity, which has no more bands however many copies
there are. Every argument has a first axis that runs over the copies.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss.linear.structure import Piece, Sparse, band, unit_band


def _bands(piece: Piece, rows: int, columns: int) -> list[Piece]:
    count = min(rows, columns)
    if piece.is_band and rows == columns:
        entries: list[tuple[int, int, Any]] = [(0, 0, slice(None))]
    elif piece.is_band:
        entries = [(i, i, i) for i in range(piece.height)]
    else:
        entries = [(i, j, (i, j)) for i in range(piece.height) for j in range(piece.width)]
    found = []
    for i, j, at in entries:
        corner = (piece.row + i) * rows, (piece.col + j) * columns
        length = count * (piece.height if isinstance(at, slice) else 1)
        if piece.values is not None:
            found.append(band(jnp.moveaxis(piece.values[:count], 0, -1)[at].reshape(-1), *corner))
        elif piece.constant == 1:
            found.append(unit_band(length, *corner))
        else:
            found.append(band(np.full(length, piece.constant), *corner))
    return found


def interleaved(matrix: Sparse, rows: int, columns: int) -> Sparse:
    """The matrix that leads from so many copies of each of its `columns` to so many of each of its `rows`."""
    pieces = tuple(new for piece in matrix.pieces for new in _bands(piece, rows, columns))
    return Sparse(pieces, (matrix.shape[0] * rows, matrix.shape[1] * columns))


def joint_cov(pairs: Array) -> Array:
    """The covariance of all the copies, from the (c, c, m, m) covariances between each two."""
    size = pairs.shape[0] * pairs.shape[2]
    return pairs.transpose(2, 0, 3, 1).reshape(size, size)


def independent_cov(covs: Array) -> Array:
    """The covariance of all the copies, from the (c, m, m) covariance of each."""
    return joint_cov(np.eye(len(covs), dtype=covs.dtype)[..., None, None] * covs)


def weighted(loadings: Array, weights: Any) -> Array:
    """The (..., p, m c) loadings of p series, which have (p, c) `weights` on copies with (c, ..., m) `loadings`."""
    product = jnp.moveaxis(loadings, 0, -1)[..., None, :, :] * weights[:, None]
    return product.reshape(*product.shape[:-2], loadings.shape[0] * loadings.shape[-1])
