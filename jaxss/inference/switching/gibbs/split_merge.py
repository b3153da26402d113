"""A Metropolis move that splits one regime of a hidden Markov model in two, or merges two (after Jain and Neal 2004).

Gibbs steps open a new regime only if parameters drawn from the prior happen to suit some dates, and close one a few
dates at a time. This move does either at once. The regimes' parameters and the transition probabilities are integrated
out, so a sweep redraws them before anything that conditions on them.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxss.inference.switching.gibbs import conjugate
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.draws import pick, smallest_probability
from jaxss.inference.switching.gibbs.franchise import Franchise


class Proposal(NamedTuple):
    """A split, in which some dates pass from label ``pair[0]`` to the unused ``pair[1]``, or the merge that undoes it.

    Attributes:
        regimes, log_shared: the proposed path and shared weights.
        log_ratio: the Metropolis-Hastings log ratio but for the likelihood; minus infinity if there is no such move.
    """

    pair: Array
    regimes: Array
    log_shared: Array
    log_ratio: Array


def log_path_prior(regimes: Array, log_shared: Array, chain: Franchise) -> Array:
    """log p(regimes | shared weights, hyperparameters), with the transition probabilities integrated out."""
    size = len(log_shared)
    counts = jnp.zeros((size, size)).at[regimes[:-1], regimes[1:]].add(1)
    masses = chain.concentration * ((1 - chain.stickiness) * jnp.exp(log_shared) + chain.stickiness * jnp.eye(size))
    by_cell = jnp.where(counts > 0, gammaln(masses + counts) - gammaln(masses), 0)
    by_row = gammaln(chain.concentration + counts.sum(1)) - gammaln(chain.concentration)
    return log_shared[regimes[0]] + by_cell.sum() - by_row.sum()


def _switch_probs(members: Array) -> Array:
    """For each date of the regime that is split, the probability of a different side from its last date's.

    Each spell starts on a random side, and about one cut falls inside the spells.
    """
    continues = members & jnp.append(False, members[:-1])
    return jnp.where(continues, 1 / (members.sum() + 1), 0.5 * members)


def _log_split_odds(merged: Array, split: Array, pair: Array, size: int) -> Array:
    """The log of the probability of proposing the path `split` from `merged`, over that of the way back."""
    members, second = merged == pair[0], split == pair[1]
    probs = _switch_probs(members)
    switches = second != jnp.append(False, second[:-1])  # At the start of a spell, either value has one half.
    log_sides = jnp.log(jnp.where(switches & members, probs, 1 - probs)).sum()
    both, moved = members.sum(), second.sum()
    unused = (jnp.bincount(merged, length=size) == 0).sum()
    return log_sides + jnp.log(both / unused) - jnp.log((both - moved) * moved / (len(merged) - both + moved))


def _divide_weight(u: Array, chain: Franchise, pair: Array, splits: Array) -> tuple[Array, Array]:
    """The shared weights with the pair's total divided afresh, and the log ratio of the prior and the proposal.

    Under the prior, the second label's share is Beta(g, g). The proposal is uniform after a split, and Beta(g, 1) after
    a merge, which leaves that label unused.
    """
    g, old = chain.diversity / len(chain.log_shared), chain.log_shared[pair]
    log_second = jnp.log(u) / jnp.where(splits, 1, g)
    shares = jnp.stack([jnp.log(-jnp.expm1(log_second)), log_second])

    def prior_over_proposal(shares: Array, is_split: Array) -> Array:
        return (g - 1) * shares[0] + jnp.where(is_split, (g - 1) * shares[1], -jnp.log(g))

    new = jnp.maximum(jax.nn.logsumexp(old) + shares, math.log(smallest_probability()))
    log_ratio = prior_over_proposal(shares, splits) - prior_over_proposal(jax.nn.log_softmax(old), ~splits)
    return chain.log_shared.at[pair].set(new), log_ratio


def propose(uniforms: Array, regimes: Array, chain: Franchise) -> Proposal:
    """A split or a merge, with equal probability, from four `uniforms` and one more for each date.

    The first label is that of a random date. A split takes any unused label for the second, and a merge that of a
    random date of another regime.
    """
    n, size = len(regimes), len(chain.log_shared)
    u, u_sides = uniforms[:4], uniforms[4:]
    splits, counts = u[0] < 0.5, jnp.bincount(regimes, length=size)
    first = regimes[(u[1] * n).astype(int)]
    candidates = jnp.where(splits, counts == 0, counts.at[first].set(0)).astype(float)
    pair = jnp.stack([first, pick(candidates, u[2])])

    leaving = (regimes == first) & (jnp.cumsum(u_sides < _switch_probs(regimes == first)) % 2 == 1)
    split = jnp.where(splits & leaving, pair[1], regimes)
    merged = jnp.where(~splits & (regimes == pair[1]), first, regimes)
    possible = candidates.any() & (split == first).any() & (split == pair[1]).any()

    log_shared, by_weights = _divide_weight(u[3], chain, pair, splits)
    proposed, for_split = jnp.where(splits, split, merged), _log_split_odds(merged, split, pair, size)
    by_path = log_path_prior(proposed, log_shared, chain) - log_path_prior(regimes, chain.log_shared, chain)
    log_ratio = by_path + by_weights + jnp.where(splits, -for_split, for_split)
    return Proposal(pair, proposed, log_shared, jnp.where(possible, log_ratio, -jnp.inf))


def run(
    key: Array, base: Conjugate, inputs: Array, y: Array, used: Array, regimes: Array, chain: Franchise
) -> tuple[Array, Franchise]:
    """Propose a split or a merge and accept or reject it, for the regression of `y` on `inputs` in the `used` rows."""
    u = jax.random.uniform(key, (5 + len(regimes),))
    proposal = propose(u[1:], regimes, chain)
    members = (jnp.stack([regimes, proposal.regimes])[:, None] == proposal.pair[:, None]) & used
    old, new = conjugate.log_evidence(base, members.reshape(4, -1).astype(float), inputs, y).reshape(2, 2).sum(1)
    accept = jnp.log(u[0]) < proposal.log_ratio + new - old
    log_shared = jnp.where(accept, proposal.log_shared, chain.log_shared)
    return jnp.where(accept, proposal.regimes, regimes), chain._replace(log_shared=log_shared)
