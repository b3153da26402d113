"""Matrices whose pattern is known statically, so that a filter step costs O(m^2) and not O(m^3).

A `Sparse` matrix is a sum of pieces: dense blocks and diagonal bands. A piece holds an array, with a leading
time axis if it varies, or one static constant. A dense matrix is a single block.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.algebra import diagonal, matmul, symmetric
from jaxss._support.checks import as_array, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record, static


@record
class Piece:
    """A block or a band whose first entry is at (`row`, `col`). If `values` is None, all are `constant`."""

    values: Any
    row: int = static()
    col: int = static()
    height: int = static()
    width: int = static()
    is_band: bool = static()
    constant: float = static(default=0.0)

    @property
    def varies(self) -> bool:
        return self.values is not None and self.values.ndim > (1 if self.is_band else 2)

    def transposed(self) -> "Piece":
        values = self.values if self.is_band or self.values is None else self.values.mT
        return Piece(values, self.col, self.row, self.width, self.height, self.is_band, self.constant)

    def dense(self, dtype: Any) -> Any:
        if self.values is None:
            pattern = np.eye(self.height) if self.is_band else np.ones((self.height, self.width))
            return (self.constant * pattern).astype(dtype)
        return self.values[..., None] * np.eye(self.height, dtype=dtype) if self.is_band else self.values

    def apply(self, x: Array, axis: int, start: int, stop: int) -> Array:
        """Rows `start` to `stop` of this piece's product with `x`, contracted along `axis` of `x`."""
        first, last = start - self.row, stop - self.row
        if self.is_band:
            part = lax.slice_in_dim(x, self.col + first, self.col + last, axis=axis)
            if self.values is not None:
                return part * lax.expand_dims(self.values[first:last], [1 - axis])
        else:
            part = lax.slice_in_dim(x, self.col, self.col + self.width, axis=axis)
            if self.values is not None:
                values = self.values[first:last]
                return matmul(values, part) if axis == 0 else matmul(part, values.T)
            part = part.sum(axis, keepdims=True) if self.width > 1 else part
        return part if self.constant == 1 else self.constant * part


def block(values: Any, row: int = 0, col: int = 0) -> Piece:
    """A dense block of shape (height, width), or (n, height, width) if it varies over time."""
    return Piece(values, row, col, values.shape[-2], values.shape[-1], False)


def band(values: Any, row: int = 0, col: int = 0) -> Piece:
    """A diagonal band of shape (length,), or (n, length) if it varies over time."""
    return Piece(values, row, col, values.shape[-1], values.shape[-1], True)


def constant_block(value: float, height: int, width: int, row: int = 0, col: int = 0) -> Piece:
    """A block whose entries all equal the Python number `value`."""
    return Piece(None, row, col, height, width, False, float(value))


def unit_band(length: int, row: int = 0, col: int = 0) -> Piece:
    """A band of ones, which copies states."""
    return Piece(None, row, col, length, length, True, 1.0)


@record
class Sparse:
    """The sum of `pieces` in a matrix of `shape`. Products need one time step: no piece may vary."""

    pieces: tuple[Piece, ...]
    shape: tuple[int, int] = static()

    @property
    def T(self) -> "Sparse":
        return Sparse(tuple(piece.transposed() for piece in self.pieces), self.shape[::-1])

    @property
    def varies(self) -> bool:
        return any(piece.varies for piece in self.pieces)

    @property
    def is_dense(self) -> bool:
        piece, *others = self.pieces or [unit_band(0)]
        whole = (piece.height, piece.width) == self.shape
        return whole and not others and not piece.is_band and piece.values is not None

    @property
    def is_diagonal(self) -> bool:
        return all(p.row == p.col and (p.is_band or p.height == p.width == 1) for p in self.pieces)

    @property
    def columns(self) -> list[int]:
        """The columns that are not zero by structure."""
        return sorted({j for piece in self.pieces for j in range(piece.col, piece.col + piece.width)})

    def map_pieces(self, function: Callable[[Piece], Any]) -> "Sparse":
        """The same pattern, each array replaced by ``function(piece)``."""
        pieces = (p if p.values is None else dataclasses.replace(p, values=function(p)) for p in self.pieces)
        return Sparse(tuple(pieces), self.shape)

    def dense(self, dtype: Any) -> Any:
        """The matrix as an array, with a leading time axis if any piece has one."""
        if self.is_dense:
            return self.pieces[0].values
        parts = [(piece.dense(dtype), (piece.row, piece.col)) for piece in self.pieces]
        return _scatter(parts, self.shape, dtype)

    def diagonal(self, dtype: Any) -> Any:
        """The diagonal of a matrix all of whose pieces are centred on it, as a covariance's are."""
        parts = []
        for piece in self.pieces:
            if piece.is_band and piece.values is not None:
                values = piece.values
            else:
                values = piece.dense(dtype)
                values = diagonal(values) if values.ndim == 2 else jnp.diagonal(values, axis1=-2, axis2=-1)
            parts.append((values, (piece.row,)))
        return _scatter(parts, self.shape[:1], dtype)

    def _segments(self) -> list[tuple[int, int]]:
        """The runs of rows that the same pieces cover."""
        cuts = {0, self.shape[0]} | {edge for p in self.pieces for edge in (p.row, p.row + p.height)}
        return list(itertools.pairwise(sorted(cuts)))

    def _apply_segment(self, x: Array, axis: int, start: int, stop: int) -> Array:
        shape = (stop - start, x.shape[1]) if axis == 0 else (x.shape[0], stop - start)
        terms = [p.apply(x, axis, start, stop) for p in self.pieces if p.row <= start < p.row + p.height]
        return jnp.broadcast_to(functools.reduce(operator.add, terms), shape) if terms else jnp.zeros(shape, x.dtype)

    def apply(self, x: Array, axis: int = 0) -> Array:
        """``self @ x`` if `axis` is 0, and ``x @ self.T`` if it is 1."""
        return lax.concatenate([self._apply_segment(x, axis, *rows) for rows in self._segments()], axis)

    def sandwich(self, cov: Array) -> Array:
        """``self @ cov @ self.T`` for a symmetric `cov`.

        Work along the second axis is slow, so the longest run of rows takes most of its columns from the
        other rows, by symmetry.
        """
        segments = self._segments()
        start, stop = max(segments, key=lambda rows: rows[1] - rows[0])

        def whole_rows(chosen: Sequence[tuple[int, int]]) -> list[Array]:
            parts = [self._apply_segment(cov, 0, *rows) for rows in chosen]
            return [self.apply(lax.concatenate(parts, 0), 1)] if parts else []

        above = whole_rows([rows for rows in segments if rows[1] <= start])
        below = whole_rows([rows for rows in segments if rows[0] >= stop])
        centre = self._apply_segment(self._apply_segment(cov, 0, start, stop), 1, start, stop)
        left, right = ([rows[:, start:stop].T for rows in side] for side in (above, below))
        out = lax.concatenate([*above, lax.concatenate([*left, centre, *right], 1), *below], 0)
        # No update damps the asymmetry that rounding leaves, and free coefficients can make it explode.
        free = any(piece.values is not None for piece in self.pieces)
        return symmetric(out) if free or out.dtype != np.float64 else out


def _scatter(parts: Iterable[tuple[Any, tuple[int, ...]]], shape: tuple[int, ...], dtype: Any) -> Any:
    """The sum of arrays placed at their offsets along the last axes of `shape`."""
    total: Any = np.zeros(shape, dtype)
    for values, offsets in parts:
        lead = values.ndim - len(shape)
        sizes = zip(offsets, values.shape[lead:], shape, strict=True)
        widths = [(0, 0)] * lead + [(at, full - at - size) for at, size, full in sizes]
        if is_traced(values):
            total = total + lax.pad(
                values, np.zeros((), values.dtype), [(before, after, 0) for before, after in widths]
            )
        else:
            total = total + np.pad(values, widths)
    return total


def from_dense(matrix: Any) -> Sparse:
    """A matrix with no known pattern."""
    return Sparse((block(matrix),), matrix.shape[-2:])


def identity(size: int) -> Sparse:
    return Sparse((unit_band(size),), (size, size))


def join(matrices: Iterable[Sparse], *, diagonally: bool) -> Sparse:
    """Matrices side by side, or along the diagonal. Touching bands merge: fewer pieces are faster."""
    pieces: list[Piece] = []
    height = width = 0
    for matrix in matrices:
        top = height if diagonally else 0
        for piece in matrix.pieces:
            piece = dataclasses.replace(piece, row=piece.row + top, col=piece.col + width)
            for at in [at for at, earlier in enumerate(pieces) if _continues(earlier, piece)][:1]:
                last = pieces.pop(at)
                piece = (
                    unit_band(last.height + piece.height, last.row, last.col)
                    if piece.values is None
                    else band(jnp.concatenate([last.values, piece.values]), last.row, last.col)
                )
            pieces.append(piece)
        height, width = top + matrix.shape[0], width + matrix.shape[1]
    return Sparse(tuple(pieces), (height, width))


def _continues(first: Piece, second: Piece) -> bool:
    touching = (first.row + first.height, first.col + first.width) == (second.row, second.col)
    alike = (first.values is None) == (second.values is None) and not (first.varies or second.varies)
    return touching and alike and first.is_band and second.is_band


@usual_promotion
def diagonal_matrix(values: ArrayLike) -> Sparse:
    """A matrix declared diagonal, for use in a `StateSpace`.

    `values` has shape (size,), or (n, size) if it varies over time. With a diagonal `obs_cov`, a filter step
    costs O(p) in the number of series, and not O(p^3).
    """
    array = as_array("values", values)
    if array.ndim not in (1, 2):
        raise ValueError(f"values must have shape (size,) or (n, size), got {array.shape}")
    return Sparse((band(array),), (array.shape[-1],) * 2)


@usual_promotion
def sparse_matrix(
    shape: tuple[int, int],
    *,
    bands: Mapping[tuple[int, int], ArrayLike] | None = None,
    blocks: Mapping[tuple[int, int], ArrayLike] | None = None,
) -> Sparse:
    """A matrix that is the sum of a few diagonal `bands` and dense `blocks`, for a `Block` or a `StateSpace`.

    With such matrices a filter step costs O(m^2) in the number of states, and not O(m^3). A NumPy array of ones is
    cheaper still, since it only copies or sums states.

    Args:
        shape: that of the matrix.
        bands: by the (row, column) of its first entry, each band's (length,) values, or (n, length) if they vary.
        blocks: likewise, each block's (height, width) values, or (n, height, width).

    Example:
        >>> seasonal = sparse_matrix((3, 3), blocks={(0, 0): -np.ones((1, 3))}, bands={(1, 0): np.ones(2)})
    """
    pieces = []
    for make, rank, placed in (block, 2, blocks), (band, 1, bands):
        for (row, col), given in (placed or {}).items():
            values = given if isinstance(given, np.ndarray | Array) else as_array(make.__name__, given)
            where = f"the {make.__name__} at {row, col} has shape {values.shape}"
            if values.ndim not in (rank, rank + 1):
                raise ValueError(f"{where}; expected {rank} axes, or one more if it varies over time")
            piece = make(values, row, col)
            if min(row, col) < 0 or row + piece.height > shape[0] or col + piece.width > shape[1]:
                raise ValueError(f"{where}, and does not fit in a matrix of shape {tuple(shape)}")
            if values.size:
                pieces.append(_as_constant(piece))
    return Sparse(tuple(pieces), (int(shape[0]), int(shape[1])))


def _as_constant(piece: Piece) -> Piece:
    """`piece` without its array, if that is a NumPy one whose entries are all 1, or for a block, all equal."""
    values = piece.values
    if piece.varies or not isinstance(values, np.ndarray) or (values != (1 if piece.is_band else values.flat[0])).any():
        return piece
    return dataclasses.replace(piece, values=None, constant=float(values.flat[0]))
