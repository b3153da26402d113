"""On a long series, the diffuse unknowns need not ride to the end.

Once a first stretch has determined them well, their distribution is merged into the state's (de Jong's collapse), and
the rest is an ordinary filter. If it has not, they ride on. Either way the result is exact.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import product
from jaxss._support.records import record
from jaxss.linear.diffuse import Evidence, weigh
from jaxss.linear.forward import Belief, Entries, Observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import Start, start_of

Result = TypeVar("Result")

_FEW_UNKNOWNS = 4
_LONG = 600
WELL_DETERMINED = 1e3
"""The largest variance of an unknown, in units of one step's noise, that is merged. Rounding error grows with it."""


@record
class Stretch:
    """Consecutive steps after a forward pass, which ended in the prediction `last` and kept what was `emitted`."""

    system: Matrices
    added: Array
    last: Belief
    entries: Entries
    emitted: Any
    evidence: Evidence


def _head_length(system: Matrices) -> int:
    return 2 * len(system.diffuse) + 10


def pays(system: Matrices, steps: int) -> bool:
    """Whether to collapse. Three stretches take longer to compile than one, and float32 has no digits to spare."""
    long = steps >= max(_LONG, 3 * _head_length(system))
    return long and len(system.diffuse) > _FEW_UNKNOWNS and system.dtype == np.float64


def _stretch(forward: Callable[..., Any], system: Matrices, y: Observed, start: Start) -> Stretch:
    last, entries, emitted = forward(system, start.belief, y, start.floor)
    return Stretch(system, start.added, last, entries, emitted, weigh(entries, y, start.added))


def uncollapsed(forward: Callable[..., Any], system: Matrices, y: Observed) -> Stretch:
    """The whole series as one stretch, by `forward_pass` or an equal of it."""
    return _stretch(forward, system, y, start_of(system))


def collapsed(
    forward: Callable[..., Any],
    system: Matrices,
    y: Observed,
    of_whole: Callable[[Stretch], Result],
    of_parts: Callable[[Stretch, Stretch], Result],
) -> Result:
    """`of_parts` of the first stretch and of the rest, which has no diffuse state; or else `of_whole`."""
    start, n, first = start_of(system), len(y.seen), _head_length(system)

    def run(system: Matrices, begin: int, end: int, belief: Belief, added: Array) -> Stretch:
        data = jax.tree.map(lambda array: array[begin:end], y)
        floor = start.floor[begin:end] if start.floor.ndim == 2 else start.floor
        return _stretch(forward, system.window(begin, end), data, Start(belief, added, floor))

    def either() -> Result:
        head = run(system, 0, first, start.belief, start.added)
        unknowns = head.evidence.unknowns

        def merged() -> Result:
            means = product(head.last.means, unknowns.mixing)
            belief = Belief(means[:, :1], head.last.cov + product(means[:, 1:], means[:, 1:].T))
            return of_parts(
                head, run(system.replace(diffuse=(), diffuse_weight=None), first, n, belief, start.added[:0])
            )

        small = (unknowns.mixing[1:, 1:] ** 2).sum(1) <= WELL_DETERMINED * start.added
        usable = small.all() & ~unknowns.open.any() & jnp.isfinite(head.evidence.loglik)
        return lax.cond(usable, merged, lambda: of_whole(_stretch(forward, system, y, start)))

    return one_at_a_time(either)
