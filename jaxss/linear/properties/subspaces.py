"""The directions of the state that a design sees or a noise reaches, in NumPy.

The textbook matrix ``[Z; Z T; Z T^2; ...]`` loses its numerical rank long before a daily seasonal does, so its row
space is built one orthonormal row at a time (Arnoldi's method), in units in which every state weighs alike.
Controllability is the same question about ``T'`` and the noise's root.
"""

import dataclasses

import numpy as np
import scipy


def unit_circle(eps: float) -> float:
    """The modulus from which an eigenvalue does not count as stable."""
    return 1 - eps**0.75


def _without_dust(matrix: np.ndarray, eps: float) -> np.ndarray:
    """`matrix` less the entries that are rounding error beside their row, such as sin(pi)."""
    return np.where(np.abs(matrix) > 4 * eps * np.abs(matrix).max(1, keepdims=True), matrix, 0)


def reach(transition: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How strongly `rows` load on each state at the first lag at which they do; zero if they never do."""
    size = np.abs(rows).max(0)
    newest = size > 0
    while newest.any():
        further = (size[newest, None] * np.abs(transition[newest])).max(0)
        newest = (size == 0) & (further > 0)
        size = np.where(newest, further, size)
    return size


@dataclasses.dataclass(frozen=True)
class Hidden:
    """What some rows never see: an orthonormal `basis` (m, k) in balanced units, and the (k, k) `transition` in it."""

    basis: np.ndarray
    transition: np.ndarray
    eps: float

    def lasting_states(self) -> np.ndarray:
        """(m,): whether each state has a part in a hidden mode that does not die out."""
        if not self.basis.size:
            return np.zeros(len(self.basis), bool)
        moduli = np.abs(np.linalg.eigvals(self.transition))
        if moduli.max() < unit_circle(self.eps):
            return np.zeros(len(self.basis), bool)
        # Rounding scatters a repeated unit root to both sides of the circle, so its neighbours count too.
        _, vectors, count = scipy.linalg.schur(
            self.transition, output="complex", sort=lambda z: abs(z) > 1 - self.eps**0.25
        )
        return np.abs(self.basis @ vectors[:, :count]).max(1) > self.eps**0.4


def hidden_from(transition: np.ndarray, rows: np.ndarray, eps: float) -> Hidden:
    """The subspace orthogonal to ``rows @ transition^k`` for every k. `eps` is the precision of the input."""
    m, transition = len(transition), _without_dust(transition, eps)
    units = reach(transition, rows)
    reached = units > 0
    units = np.where(reached, units, 1)
    transition = units[:, None] * transition / units
    basis, rank = np.zeros((m, m)), 0
    queue = [(row, np.linalg.norm(row)) for row in rows / units]
    while queue and rank < reached.sum():
        row, size = queue.pop(0)
        for _ in range(2):  # Twice is enough for orthogonality to working precision.
            row = row - (basis[:rank] @ row) @ basis[:rank]
        if (length := np.linalg.norm(row)) > eps**0.6 * size:
            basis[rank] = row / length
            queue.append((basis[rank] @ transition, np.linalg.norm(np.abs(basis[rank]) @ np.abs(transition))))
            rank += 1
    hidden = scipy.linalg.null_space(basis, rcond=0.5) if rank < m else np.zeros((m, 0))
    return Hidden(hidden, hidden.T @ transition @ hidden, eps)


def noise_rows(selection: np.ndarray, cov: np.ndarray, eps: float) -> np.ndarray:
    """Rows that span the directions in which the noise ``selection @ u`` moves the state."""
    deviation = np.sqrt(np.maximum(np.diag(cov), 0))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    kept = values > 8 * len(cov) * eps
    return (selection @ (deviation[:, None] * vectors * kept)).T
