"""Integrating the diffuse unknowns out, given a whole series.

The innovations are linear in the unknowns delta, so delta's distribution given the data is that of a weighted
regression, with information matrix S. The exact diffuse log-likelihood is the Gaussian one at the best delta, less half
the log-determinant of S (de Jong 1991). Where the data leave some directions open, S is singular, and the limit of the
prior ``k I`` takes its pseudo-inverse and pseudo-determinant.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows, diagonal, matmul, product, safe_divide, safe_sqrt, symmetric
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.linear.forward import Belief, Entries, Observed

LOG_2PI = math.log(2 * math.pi)


@record
class Unknowns:
    """The distribution of the d diffuse unknowns.

    ``[1, delta] = mixing @ [1, w] + [0, open @ f]``, where w is standard normal and f is flat. So ``means @ mixing``
    holds a mean in its first column, and a root of the covariance that delta adds in the others. The columns of
    `open` are zero or orthonormal.
    """

    mixing: Array
    open: Array


@record
class Evidence:
    """What a series says: its log-likelihood, the distribution of the unknowns, and each entry's weight (n, p)."""

    loglik: Array
    status: Array
    unknowns: Unknowns
    precision: Array


def _solve(products: Array, added: Array) -> tuple[Unknowns, Array, Array]:
    """The unknowns' distribution and their term of -2 log L, from the weighted products of the innovations.

    Also says whether cancellation has cost so many digits that the result should be refined.

    Gram-Schmidt in the metric S. A direction that S gives no length is open, and the others are made orthogonal
    to it in the ordinary metric. Every operation has determinant one, so the pivots and the squared lengths of
    the open directions multiply to the pseudo-determinant.
    """
    d, eps = len(added), float(jnp.finfo(products.dtype).eps)
    index = np.arange(d)
    # The rounding error of S, which is at most 1 / added: relative, with a floor for a column of pure noise.
    size = lax.stop_gradient(jnp.sqrt(diagonal(products)[1:]) + eps**0.25 * safe_divide(1, jnp.sqrt(added), added > 0))

    def eliminate(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        information, basis = carry
        row, direction = (lax.dynamic_index_in_dim(matrix, k, keepdims=False) for matrix in carry)
        overlap = (basis * direction).sum(1)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        rounding = eps * (direction * direction * size * size).sum()
        known = pivot > 32 * rounding
        rough = known & (eps**0.7 * pivot < rounding)
        pivot = jnp.where(known, pivot, (direction * direction).sum())
        share = jnp.where(known, jnp.where(index > k, row, 0), jnp.where(index != k, overlap, 0))[:, None] / pivot
        return (information - share * jnp.where(known, row, 0), basis - share * direction), (pivot, known, rough)

    start = products[1:, 1:], jnp.eye(d, dtype=products.dtype)
    (_, basis), (pivots, known, rough) = lax.scan(eliminate, start, jnp.arange(d))
    basis = basis * lax.rsqrt(pivots)[:, None]
    root = jnp.where(known[:, None], basis, 0)
    best = -combine_rows((root * products[0, 1:]).sum(1), root)
    mixing = lax.concatenate([np.eye(1, 1 + d, dtype=products.dtype), lax.concatenate([best[None], root], 0).T], 0)
    term = (jnp.log(pivots) - LOG_2PI * known.astype(products.dtype)).sum()
    return Unknowns(mixing, jnp.where(known[:, None], 0, basis).T), term, rough.any()


def _gram(rows: Array, weights: Array) -> Array:
    if rows.shape[1] == 2:  # Three sums cost less than a library call.
        aa, ab, bb = ((rows[:, i] * rows[:, j] * weights).sum() for i, j in ((0, 0), (0, 1), (1, 1)))
        return jnp.array([[aa, ab], [ab, bb]])
    return product((rows * weights[:, None]).T, rows)


def _refine(mixing: Array, term: Array, products: Array) -> tuple[Array, Array]:
    """Win back the digits that forming S lost: mixed innovations should be orthonormal, so undo what they are not."""
    index = np.arange(len(mixing))
    unit = np.eye(len(mixing), dtype=mixing.dtype) * mixing.any(0)
    excess = jnp.where(index[:, None] > 0, products - unit, 0)
    share = np.where(index > 0, 0.5, 1).astype(mixing.dtype)
    return mixing - matmul(mixing, excess * share), term + diagonal(excess).sum() - 0.5 * (excess[:, 1:] ** 2).sum()


def regress(products: Callable[[Array | None], Array], added: Array) -> tuple[Unknowns, Array]:
    """The unknowns' posterior and term, from the weighted `products` of the innovations after mixing them, if asked."""
    if not len(added):
        return Unknowns(jnp.ones((1, 1), added.dtype), jnp.zeros((0, 0), added.dtype)), jnp.zeros((), added.dtype)
    unknowns, term, rough = one_kernel(_solve, products(None), added)
    if len(added) == 1:
        return unknowns, term

    def refined(mixing: Array, term: Array) -> tuple[Array, Array]:
        return one_kernel(_refine, mixing, term, products(mixing))

    mixing, term = lax.cond(rough, refined, lambda *found: found, unknowns.mixing, term)
    return Unknowns(mixing, unknowns.open), term


def precision_of(entries: Entries, y: Observed) -> Array:
    """The weight of each entry: zero if it is missing or was already known."""
    return safe_divide(1, entries.variance, y.seen & (entries.variance > 0))


def contradicted(residual: Array, entries: Entries, y: Observed) -> Array:
    """The entries that had zero variance and yet differ from their prediction by more than rounding."""
    size = jnp.abs(y.values).max() + jnp.abs(entries.innovation[..., 0])
    return y.seen & (entries.variance == 0) & (jnp.abs(residual) > jnp.finfo(residual.dtype).eps ** 0.6 * size)


def status_of(loglik: Array, entries: Entries, y: Observed, impossible: Array) -> Array:
    """Why a log-likelihood cannot be used, if it cannot."""
    invalid = (y.seen & ~(entries.variance >= 0)).any() | ~jnp.isfinite(loglik)
    status = jnp.where(impossible.any(), int(Status.IMPOSSIBLE_DATA), int(Status.OK))
    status = jnp.where(invalid, int(Status.INVALID_SYSTEM), status)
    return jnp.where(jnp.isinf(y.values).any(), int(Status.INVALID_DATA), status).astype(jnp.int32)


def weigh(entries: Entries, y: Observed, added: Array) -> Evidence:
    """The exact diffuse log-likelihood, and the distribution of the unknowns."""
    precision = precision_of(entries, y)
    rows, weights = entries.innovation.reshape(-1, 1 + len(added)), precision.reshape(-1)
    unknowns, term = regress(lambda mixing: _gram(rows if mixing is None else product(rows, mixing), weights), added)
    residual = (entries.innovation * unknowns.mixing[:, 0]).sum(-1)
    used = y.seen & (entries.variance != 0)
    terms = LOG_2PI + jnp.log(jnp.where(used, entries.variance, 1)) + residual * residual * precision
    impossible = contradicted(residual, entries, y)
    loglik = -0.5 * (jnp.where(used, terms, jnp.where(impossible, jnp.inf, 0)).sum() + term)
    status = status_of(jnp.where(impossible.any(), 0, loglik), entries, y, impossible)
    return Evidence(jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf), status, unknowns, precision)


def open_part(means: Array, unknowns: Unknowns, added: Array) -> tuple[Array, Array]:
    """What the open directions do to quantities whose mean is ``means @ [1, delta]``.

    Returns a root of the covariance that the `added` variance leaves in them, which is to be subtracted, and
    whether each quantity is free of the open directions.
    """
    reach = product(means[..., 1:], unknowns.open, unknowns.open.mT)
    root = reach * safe_sqrt(added)
    return root, determined(means, root, added)


def determined(means: Array, root: Array, added: Array) -> Array:
    """Whether each row of `root` is rounding error, beside the open part of the other rows and its own terms."""
    eps = float(jnp.finfo(means.dtype).eps)
    own = (means[..., 1:] ** 2 * added).sum(-1)
    size = (root * root).sum(-1)
    return size <= eps**0.75 * own + eps**1.75 * size.max(-1, keepdims=True)


def moments(belief: Belief, unknowns: Unknowns, added: Array) -> tuple[Array, Array, Array]:
    """The state's mean, the finite part of its covariance, and which states are determined. It takes stacks."""
    if not len(added):
        return belief.means[..., 0], symmetric(belief.cov), jnp.ones(belief.cov.shape[:-1], bool)
    mixed = product(belief.means, unknowns.mixing)
    root, known = open_part(belief.means, unknowns, added)
    cov = belief.cov + product(mixed[..., 1:], mixed[..., 1:].mT) - product(root, root.mT)
    return mixed[..., 0], symmetric(cov), known


def undetermined_status(status: Array, known: Array) -> Array:
    """`status`, or the notice that some state is not determined if nothing worse happened."""
    return jnp.where((status == Status.OK.value) & ~known.all(), Status.UNDETERMINED.value, status)
