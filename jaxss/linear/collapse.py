"""The value of the likelihood, which on a long series need not carry the diffuse unknowns to the end.

Once the first stretch has determined them well, their law is merged into the state's (de Jong's collapse), and the
rest is an ordinary filter. If it has not, they ride on. Either way the result is exact.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.algebra import product
from jaxss._support.batching import one_at_a_time
from jaxss._support.kernel import one_kernel
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import Belief, Observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import start_of

_FEW_UNKNOWNS = 4
_LONG = 500
_WELL_DETERMINED = 1e3
"""The largest variance of an unknown, in units of one step's noise, that is merged. Rounding error grows with it."""


def value_of(forward: Callable[..., Any], system: Matrices, y: Observed) -> Array:
    """The exact diffuse log-likelihood, by `forward_pass` or an equal of it. It cannot be differentiated."""
    start, n, d = start_of(system), len(y.seen), len(system.diffuse)
    first = 2 * d + 10

    def run(belief: Belief, begin: int, end: int, added: Array) -> tuple[Belief, Any]:
        data = jax.tree.map(lambda array: array[begin:end], y)
        floor = start.floor[begin:end] if start.floor.ndim == 2 else start.floor
        last, entries, _ = forward(system.window(begin, end), belief, data, floor)
        return last, weigh(entries, data, added)

    def whole() -> Array:
        return run(start.belief, 0, n, start.added)[1].loglik

    def collapsing() -> Array:
        belief, head = run(start.belief, 0, first, start.added)
        mixing = head.unknowns.mixing

        def merged() -> Array:
            means = product(belief.means, mixing)
            proper = Belief(means[:, :1], belief.cov + product(means[:, 1:], means[:, 1:].T))
            return head.loglik + run(proper, first, n, start.added[:0])[1].loglik

        small = (mixing[1:, 1:] ** 2).sum(1) <= _WELL_DETERMINED * start.added
        return lax.cond(small.all() & ~head.unknowns.open.any() & jnp.isfinite(head.loglik), merged, whole)

    # Three loops take longer to compile than one, and float32 has no digits to spare.
    worthwhile = d > _FEW_UNKNOWNS and n >= max(_LONG, 3 * first) and system.dtype == np.float64
    return one_at_a_time(collapsing) if worthwhile else one_kernel(whole)
