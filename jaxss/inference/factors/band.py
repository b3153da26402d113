"""Symmetric band matrices, stored as LAPACK does: entry (i, j) of the lower triangle stands at ``[j, i - j]``."""

from collections.abc import Iterable

import numpy as np
import scipy

_LEAST_BLOCK = 24  # Below this, Python's loop over the blocks costs more than their arithmetic.


class Band:
    """The layout of the matrices of a `size` whose entries are zero except at some `pairs` of rows and columns.

    Attributes:
        size: the number of rows, padded to whole blocks.
        width: the furthest that an entry lies from the diagonal.
        block: a size of block at which the matrix is block tridiagonal.
    """

    def __init__(self, size: int, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        self.width = max(int(np.abs(rows - columns).max(initial=0)) for rows, columns in pairs)
        self.block = max(self.width, _LEAST_BLOCK)
        self.used, self.size = size, -(-size // self.block) * self.block

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries stand in the flat storage."""
        return np.minimum(rows, columns) * (self.width + 1) + np.abs(rows - columns)


class BandCholesky:
    """The Cholesky factor of M + M', where M holds the sum of the `values` at each of the `positions`.

    Raises:
        np.linalg.LinAlgError: if that matrix is not positive definite.
    """

    def __init__(self, band: Band, positions: np.ndarray, values: np.ndarray) -> None:
        stored = np.bincount(positions, values, band.size * (band.width + 1)).reshape(band.size, -1)
        stored[:, 0] *= 2
        stored[band.used :, 0] = 1
        self._band, (self._root, failed) = band, scipy.linalg.lapack.dpbtrf(stored.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    @property
    def log_determinant(self) -> float:
        """That of the matrix."""
        return 2 * float(np.log(self._root[0]).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse of the matrix times `right`."""
        return scipy.linalg.lapack.dpbtrs(self._root, right, lower=1)[0]

    def inverse_forms(self, vectors: np.ndarray) -> np.ndarray:
        """``v @ inverse @ v`` for each row v of `vectors`. The zeros that they all begin with cost nothing."""
        first = int(vectors.any(0).argmax())
        whitened = scipy.linalg.lapack.dtbtrs(self._root[:, first:], vectors[:, first:].T, uplo="L")[0]
        return (whitened * whitened).sum(0)

    def inverse_in_band(self) -> np.ndarray:
        """The entries of the inverse that lie within the band, in flat storage (Takahashi's recursion, by blocks)."""
        band, block = self._band, self._band.block
        stored, found = np.zeros((2, band.size // block, block, 2 * block + 1))
        stored[..., : band.width + 1] = self._root.T.reshape(len(stored), block, -1)
        upper, inverse = _unskewed(stored), _unskewed(found)
        shrink = np.array([scipy.linalg.lapack.dtrtri(own)[0] for own in upper[..., :block]])
        gains, own_parts, later = -shrink @ upper[..., block:], shrink @ shrink.mT, np.zeros((block, block))
        for gain, own, rows in zip(gains[::-1], own_parts[::-1], inverse[::-1], strict=True):
            rows[:, block:] = across = gain @ later
            rows[:, :block] = later = own + across @ gain.T
        return found[..., : band.width + 1].ravel()


def _unskewed(stored: np.ndarray) -> np.ndarray:
    """A view of band storage as rows of the matrix, from the diagonal block on: each moves one further right."""
    count, block, _ = stored.shape
    return stored.reshape(count, -1)[:, :-block].reshape(count, block, 2 * block)
