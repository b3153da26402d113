"""The distribution of the diffuse unknowns after each observation: `linear/recursive.py` in NumPy."""

import math
from typing import Any

import numpy as np
import scipy

_EPS = float(np.finfo(float).eps)
_FEW = 48
"""Up to this many unknowns, NumPy's general routines take less time than importing SciPy's triangular ones."""


def solve_transposed(triangle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The X with ``triangle.T @ X == right``, for an upper triangle."""
    if len(triangle) > _FEW:
        return scipy.linalg.solve_triangular(triangle, right, trans="T", check_finite=False)
    return np.linalg.solve(triangle.T[::-1, ::-1], right[::-1])[::-1]  # Upper again, so no row is exchanged.


def _with_row(triangle: np.ndarray, row: np.ndarray) -> Any:
    """The triangular factor of a square `triangle` with one more `row`."""
    if len(triangle) > _FEW:
        return scipy.linalg.lapack.dtpqrt(0, min(8, len(row)), triangle, row[None])[0]
    return np.linalg.qr(np.concatenate([triangle, row[None]]), "r")


class RecursiveRegression:
    """What the observations so far say of d unknowns, each of which has a variance `added` to its flat prior.

    The first `rank` rows of an orthogonal basis are the directions that they determine. In that basis there is a
    triangular root of the information, whose last column holds the data.
    """

    def __init__(self, added: np.ndarray) -> None:
        self.added, self.size, self.rank = added, len(added), 0
        self._basis, self._root = np.eye(self.size), np.zeros((self.size + 1, self.size + 1))

    @property
    def is_open(self) -> bool:
        """Whether some direction is not yet determined."""
        return self.rank < self.size

    def mixed(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For quantities that are ``means @ [1, unknowns]``: their mean, and a root of their covariance."""
        if not (rank := self.rank):
            return means[:, 0], means[:, :0]
        root = solve_transposed(self._root[:rank, :rank], self._basis[:rank] @ means[:, 1:].T).T
        return means[:, 0] - root @ self._root[:rank, -1], root

    def determined(self, means: np.ndarray) -> np.ndarray:
        """Whether each such quantity is free of the open directions, by the rule of `linear/diffuse.py`."""
        if not self.is_open:
            return np.ones(len(means), bool)
        size = (means[:, 1:] @ self._basis[self.rank :].T @ self._basis[self.rank :]) ** 2 @ self.added
        return size <= _EPS**0.75 * (means[:, 1:] ** 2 @ self.added) + _EPS**1.75 * size.max()

    def _turn(self, row: np.ndarray) -> float:
        """Reflect the open directions so that `row` reaches only the first. Returns how far, or zero for not at all."""
        directions = self._basis[self.rank :]
        along = directions @ row
        if not (np.abs(along) > _EPS**0.65 * (np.abs(directions) @ (np.abs(row) + self.added**-0.5))).any():
            return 0.0
        largest, length = np.abs(along).argmax(), math.sqrt(along @ along)
        along[largest] += math.copysign(length, along[largest])
        directions -= np.outer(2 * along / (along @ along), along @ directions)
        directions[[0, largest]] = directions[[largest, 0]]
        return length

    def absorb(self, row: np.ndarray) -> tuple[float, float]:
        """Take in an innovation ``row @ [1, unknowns]`` of unit variance.

        Returns its standardised error, or NaN if it reveals a new direction; and the log of the determinant's growth.
        """
        if not self.size:
            return row[0], 0.0
        if self.is_open and (length := self._turn(row[1:])):
            self.rank, error, growth = self.rank + 1, math.nan, 2 * math.log(length)
        else:
            (mean,), (root,) = self.mixed(row[None])
            error, growth = mean / math.sqrt(1 + root @ root), math.log1p(root @ root)
        along = np.zeros(self.size + 1)
        along[: self.rank], along[-1] = self._basis[: self.rank] @ row[1:], row[0]
        self._root = _with_row(self._root, along)
        return error, growth
