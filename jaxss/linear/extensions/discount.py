"""The forward recursion with a discount factor in place of, or on top of, the state noise.

The prediction's covariance is ``T P T' / discount`` (West and Harrison 1997, section 6.3). P includes the uncertainty
about the diffuse unknowns, so their columns of the mean are stretched about the current estimate as well. That is
the exact limit of a vague prior.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import matmul
from jaxss.linear.forward import Belief, Entries, Observed, predict, update
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.recursive import DiffuseRegression, absorb, no_information, unknowns_of
from jaxss.linear.start import Start


def inflation(discount: Array, blocks: tuple[int, ...] | None) -> Array:
    """What multiplies each entry of ``T P T'``. Covariances between blocks stay as they are. NaN if invalid."""
    factor = jnp.where((discount > 0) & (discount <= 1), 1 / discount, jnp.nan)
    if blocks is None:
        return factor
    owner = np.repeat(np.arange(len(blocks)), blocks)
    return jnp.where(owner[:, None] == owner, jnp.broadcast_to(factor, len(blocks))[owner], 1)


def discounted_pass(system: Matrices, start: Start, y: Observed, factor: Array) -> tuple[Belief, Entries, Any]:
    """The prediction for the step after the last, the entries, and the predicted and filtered beliefs."""

    def step(carry: tuple[Belief, DiffuseRegression], now: Matrices, x: tuple[Observed, Array]) -> Any:
        predicted, regression = carry
        filtered, entries = update(predicted, now, *x)
        means = filtered.means
        if system.diffuse:
            regression, _ = absorb(regression, entries, x[0], start.added)
            best, stretch = unknowns_of(regression).mixing[1:, :1], jnp.sqrt(factor)
            centre = means[:, :1] + (1 - stretch) * matmul(means[:, 1:], best)
            means = jnp.concatenate([centre, stretch * means[:, 1:]], 1)
        moved = predict(Belief(means, filtered.cov), now, jnp.zeros((), system.dtype))
        following = Belief(moved.means, factor * moved.cov + now.state_noise())
        return (following, regression), (entries, (predicted, filtered))

    first = start.belief, no_information(len(system.diffuse), system.dtype)
    xs = y, jnp.broadcast_to(start.floor, y.seen.shape)
    (last, _), (entries, beliefs) = one_kernel(lambda: scan_time(step, first, system, xs))
    return last, entries, beliefs
