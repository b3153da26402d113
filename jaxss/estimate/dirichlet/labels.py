"""Summaries of sampled labels that do not depend on how the labels are numbered."""

import numpy as np
from numpy.typing import NDArray

_CANDIDATES = 100


def label_counts(labels: NDArray, size: int) -> NDArray:
    """For each row of ``labels``, how often each of ``size`` labels occurs."""
    cells = labels + size * np.arange(len(labels))[:, None]
    return np.bincount(cells.ravel(), minlength=len(labels) * size).reshape(len(labels), size)


def _overlaps(labels: NDArray, reference: NDArray) -> NDArray:
    """For each draw, the table of its labels against the reference's."""
    size, width = labels.max() + 1, reference.max() + 1
    return label_counts(labels * width + reference, size * width).reshape(len(labels), size, width)


def by_first_appearance(labels: NDArray) -> NDArray:
    """The same partition, numbered 0, 1, ... in order of appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def consensus(labels: NDArray) -> tuple[NDArray, NDArray]:
    """One partition for draws of shape (draws, n), and the probability of each of its parts at each point.

    The reference is the draw that disagrees with the others on the fewest pairs of points (Binder's loss;
    Dahl 2006). Every label of every draw then votes for the part of the reference that it overlaps most.
    """
    labels = np.stack([by_first_appearance(draw) for draw in labels])
    some = labels[:: max(1, len(labels) // _CANDIDATES)]
    losses = [(np.bincount(draw) ** 2).sum() - 2 * (_overlaps(some, draw) ** 2).sum() / len(some) for draw in some]
    reference = some[np.argmin(losses)]
    matched = np.take_along_axis(_overlaps(labels, reference).argmax(2), labels, 1)
    votes = label_counts(matched.T, reference.max() + 1)
    winners = votes.argmax(1)
    parts = by_first_appearance(winners)
    votes = votes[:, winners[np.unique(parts, return_index=True)[1]]]
    return parts, votes / len(labels)
