"""The search with which a chain of a switching system begins. It is part of the warm-up, and is not exact.

Two regimes under one label get parameters that suit neither, and two labels in one regime each come to suit a part
of it. Either state can be tens of units of log-likelihood below the best, and yet hold a chain for thousands of sweeps.
So most starts give each of several blocks of dates a label, fit the blocks, and then merge labels for as long as that
costs little. That finds long spells. The other starts, for short spells, let a few labels sort the dates among them.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss.inference.switching.gibbs import paths
from jaxss.inference.switching.gibbs.franchise import Franchise
from jaxss.inference.switching.gibbs.paths import Modes, Series
from jaxss.inference.switching.gibbs.split_merge import log_path_prior


class Attempt(NamedTuple):
    """A way to start: this many ``blocks`` of about equal length, which take this many ``labels`` in turn.

    Attributes:
        held: the share of the search for which only merges change the regimes.
        tolerance: the log-likelihood that a merge may cost, for each parameter of the regime that it saves.
    """

    blocks: int
    labels: int
    held: float
    tolerance: float


ATTEMPTS = (
    Attempt(20, 2, 0.15, -math.inf),
    Attempt(10, 10, 0.6, 2.0),
    Attempt(8, 8, 0.6, 3.0),
    Attempt(20, 4, 0.1, 0.0),
    Attempt(8, 8, 0.6, 2.0),
    Attempt(10, 10, 0.6, 3.0),
)


class Search(NamedTuple):
    """A search of ``length`` sweeps, of which ``done`` are made and the first ``held`` hold the regimes."""

    done: Array
    length: Array
    held: Array
    tolerance: Array

    @property
    def holds(self) -> Array:
        """Whether only merges may change the regimes in this sweep."""
        return self.done < self.held

    @property
    def merges(self) -> Array:
        """Whether this sweep looks for a merge. The sweeps between let the parameters adapt."""
        return (0.2 * self.length <= self.done) & (self.done < 0.9 * self.length) & (self.done % 3 == 0)


def begin(key: Array, dates: int, size: int, dimension: int, attempt: Array, length: Array) -> tuple[Array, Search]:
    """The first path of an attempt, with at most `size` labels, and its search."""
    blocks, labels, held, tolerance = jnp.array(ATTEMPTS)[attempt]
    inner = jnp.arange(1, max(each.blocks for each in ATTEMPTS))
    ends = (inner + 0.5 * jax.random.uniform(key, inner.shape) - 0.25) * dates / blocks
    path = ((jnp.arange(dates)[:, None] > ends) & (inner < blocks)).sum(1) % jnp.minimum(labels, size)
    return path.astype(jnp.int32), Search(jnp.zeros((), int), length, held * length, dimension * tolerance)


def cheapest_merge(series: Series, modes: Modes, chain: Franchise, regimes: Array, tolerance: Array) -> Array:
    """The path after one regime has taken over another's dates, if the best such merge costs less than `tolerance`."""
    counts = jnp.bincount(regimes, length=len(modes.included))
    in_use, count = jnp.flatnonzero(counts, size=len(counts)).astype(regimes.dtype), (counts > 0).sum()

    def consider(pair: Array, best: tuple) -> tuple:
        kept, dropped = in_use[pair // count], in_use[pair % count]
        path = jnp.where(regimes == dropped, kept, regimes)
        score = paths.loglik_shape(series, modes, path) + log_path_prior(path, chain.log_shared, chain)
        score += jnp.where(kept == dropped, 0, tolerance)
        return jax.tree.map(lambda a, b: jnp.where(score > best[0], a, b), (score, path), best)

    return lax.fori_loop(0, count**2, consider, (-jnp.inf, regimes))[1]
