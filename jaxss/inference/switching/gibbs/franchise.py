"""The weights of a hierarchical Dirichlet process and its hyperparameters, under truncation at k labels.

    shared ~ Dirichlet(diversity / k)
    rows[j] ~ Dirichlet(concentration * ((1 - stickiness) * shared + stickiness * e_j))

A row is a group of data or, in a hidden Markov model, the regime being left. The updates use the table
counts of the Chinese restaurant franchise (Teh et al. 2006; Fox et al. 2011).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxss._compile.small import kernel
from jaxss.inference.switching.gibbs.draws import log_dirichlet, log_gammas, log_share

Hyperprior = Array | tuple[Array, Array]
"""A fixed value, or the two parameters of a Gamma (shape, rate) or Beta prior."""


class FranchisePrior(NamedTuple):
    """Gamma priors for ``concentration`` and ``diversity`` and a Beta prior for ``stickiness``."""

    concentration: Hyperprior
    diversity: Hyperprior
    stickiness: Hyperprior


class Franchise(NamedTuple):
    """The current weights and hyperparameters."""

    log_shared: Float[Array, " k"]
    log_rows: Float[Array, "rows k"]
    concentration: Float[Array, ""]
    diversity: Float[Array, ""]
    stickiness: Float[Array, ""]


def start_value(prior: Hyperprior, at_most: float) -> Array:
    """A fixed value, or the mean of a Gamma prior; the cap keeps a vague prior from slowing the start."""
    return jnp.minimum(prior[0] / prior[1], at_most) if isinstance(prior, tuple) else prior


def start(prior: FranchisePrior, rows: int, size: int) -> Franchise:
    """Uniform shared weights, and rows at their prior mean."""
    sticky = prior.stickiness
    sticky = sticky[0] / (sticky[0] + sticky[1]) if isinstance(sticky, tuple) else sticky
    return Franchise(
        jnp.full(size, -jnp.log(size), float),
        jnp.log((1 - sticky) / size + sticky * jnp.eye(rows, size)),
        start_value(prior.concentration, 10),
        start_value(prior.diversity, 2),
        sticky,
    )


@kernel
def _tally(cells: Array, present: Array, counts: Array) -> tuple[Array, Array]:
    """The number present in each cell, and for each item the number present before it in its cell."""

    def step(counts: Array, item: tuple) -> tuple[Array, Array]:
        counts = lax.dynamic_update_index_in_dim(counts, counts[item[0]] + item[1], item[0], 0)
        return counts, counts[item[0]] - item[1]

    return lax.scan(step, counts, (cells, present.astype(counts.dtype)))


def seat(u: Array, cells: Array, present: Array, mass: Array) -> tuple[Array, Array]:
    """Seat items in one Chinese restaurant for each cell, whose concentration is ``mass[cell]``.

    Returns the number of items in each cell, and whether each item opens a table.
    """
    counts, earlier = _tally(cells, present, jnp.zeros_like(mass))
    return counts, present & ((earlier == 0) | (u * (mass[cells] + earlier) < mass[cells]))


def top_tables(u: Array, labels: Array, present: Array, diversity: Array, size: int) -> tuple[Array, Array]:
    """How many draws from the shared weights have each label, and the number of tables they fill.

    Counting the labels in use instead would be right only without truncation.
    """
    counts, opens = seat(u, labels, present, jnp.full(size, diversity / size))
    return counts, opens.sum()


def update(
    key: Array, prior: FranchisePrior, old: Franchise, rows: Array, labels: Array, first: Array | None = None
) -> Franchise:
    """Redraw everything, given that item i drew ``labels[i]`` from row ``rows[i]``.

    ``first`` is a label drawn from the shared weights directly. The order of the steps matters: the rows
    are integrated out until the end, and the shared weights while the diversity is drawn.
    """
    keys = jax.random.split(key, 5)
    height, size = old.log_rows.shape
    items = len(labels)
    u = jax.random.uniform(keys[0], (3 * items + height + 2,))
    u_table, u_sticky, u_top, u_rows = jnp.split(u, [items, 2 * items, 3 * items + 1])

    def row_means(log_shared: Array, stickiness: Array) -> Array:
        return (1 - stickiness) * jnp.exp(log_shared) + stickiness * jnp.eye(height, size)

    cells, means = rows * size + labels, row_means(old.log_shared, old.stickiness).ravel()
    counts, opens = seat(u_table, cells, jnp.ones(items, bool), old.concentration * means)
    counts = counts.reshape(height, size)
    sticky = opens & (rows == labels) & (u_sticky * means[cells] < old.stickiness)
    served = jnp.append(opens & ~sticky, first is not None)
    dishes = jnp.append(labels, jnp.zeros((), labels.dtype) if first is None else first)
    dish_counts, tables = top_tables(u_top, dishes, served, old.diversity, size)

    # Escobar and West's auxiliary variables, for each row and, last, for the shared weights.
    sizes = jnp.append(counts.sum(1), dish_counts.sum())
    masses = jnp.append(jnp.full(height, old.concentration), old.diversity)
    log_r = jnp.where(sizes > 0, log_share(*log_gammas(keys[1], masses + 1, sizes)), 0)
    fewer = u_rows * (sizes + masses) < sizes

    def pair(hyperprior: Hyperprior) -> tuple:
        return hyperprior if isinstance(hyperprior, tuple) else (1.0, 1.0)

    (a_rows, b_rows), (a_top, b_top), (a_stay, b_stay) = map(pair, prior)
    log_rows_gamma, log_top_gamma, *log_stay_gammas = log_gammas(
        keys[2],
        a_rows + opens.sum() - fewer[:-1].sum(),
        a_top + tables - fewer[-1],
        a_stay + sticky.sum(),
        b_stay + opens.sum() - sticky.sum(),
    )
    drawn = (
        jnp.exp(log_rows_gamma) / (b_rows - log_r[:-1].sum()),
        jnp.exp(log_top_gamma) / (b_top - log_r[-1]),
        jnp.exp(log_share(*log_stay_gammas)),
    )
    concentration, diversity, stickiness = (
        new if isinstance(given, tuple) else given for new, given in zip(drawn, prior, strict=True)
    )
    log_shared = log_dirichlet(keys[3], diversity / size + dish_counts)
    log_rows = log_dirichlet(keys[4], concentration * row_means(log_shared, stickiness) + counts)
    return Franchise(log_shared, log_rows, concentration, diversity, stickiness)


def update_chain(key: Array, prior: FranchisePrior, old: Franchise, regimes: Array) -> Franchise:
    """``update`` for a Markov chain whose first regime is drawn from the shared weights."""
    return update(key, prior, old, regimes[:-1], regimes[1:], regimes[0])
