"""Plain BFGS, for a smooth loss of a few well-scaled coordinates that takes only microseconds to evaluate.

At that size the bookkeeping of the general optimiser, its probes and its memory of steps, would cost more.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_SUFFICIENT = 1e-4
_SHORTEST_STEP = 1e-9


class Descent(NamedTuple):
    """The state of a search.

    Attributes:
        x, value, gradient, extra: the best point; and the loss, its gradient and its by-product there.
        inverse: the estimate of the inverse Hessian.
        direction, step: the next point to try is ``x + step * direction``.
        gain: what the last step gained, or the next is expected to, whichever is more. It is zero once no step helps.
        iterations: the steps taken.
    """

    x: Array
    value: Array
    gradient: Array
    extra: Array
    inverse: Array
    direction: Array
    step: Array
    gain: Array
    iterations: Array


def _moved(state: Descent, value: Array, gradient: Array, extra: Array, reach: Array) -> Descent:
    """The state at a trial point that was lower."""
    shift, change, first = state.step * state.direction, gradient - state.gradient, state.iterations < 0
    product, curvature = (state.inverse * gradient[:, None]).sum(0), (shift * change).sum()
    curved = curvature > -1e-3 * (shift * state.gradient).sum()
    weight = jnp.where(curved, 1 / curvature, 0)
    image = product + state.direction  # The inverse times the change in the gradient.
    other = weight * ((1 + weight * (change * image).sum()) / 2 * shift - image)
    inverse = state.inverse + shift[:, None] * other + other[:, None] * shift
    direction = -product - shift * (other * gradient).sum() - other * (shift * gradient).sum()
    # Where the loss does not curve upward, nothing tells how far to go, so the step grows.
    step = jnp.minimum(jnp.where(curved | first, 1, 4 * state.step), 1 / jnp.abs(direction / reach).max())
    gain = jnp.maximum(state.value - value, -(gradient * direction).sum())
    return Descent(state.x + shift, value, gradient, extra, inverse, direction, step, gain, state.iterations + 1)


def _shortened(state: Descent, value: Array, *_: Array) -> Descent:
    """The state after a trial point that was not lower, with its step at the minimum of a parabola."""
    expected = -state.step * (state.gradient * state.direction).sum()
    share = expected / (2 * (value - state.value + expected))
    step = state.step * jnp.where(jnp.isfinite(share), jnp.clip(share, 0.1, 0.5), 0.1)
    return state._replace(step=step, gain=jnp.where((step < _SHORTEST_STEP) | (state.iterations < 0), 0, state.gain))


def minimised(
    evaluate: Callable[[Array], tuple[Array, Array, Array]], reach: Array, unfinished: Callable[[Descent], Array]
) -> Descent:
    """Search from zero, with the identity for the first Hessian. If the loss is not finite there, it stays infinite.

    Args:
        evaluate: the loss, its gradient, and one more number to keep.
        reach: the most that each coordinate may change in one step.
        unfinished: whether the search is to go on.
    """
    zeros, infinite, one = jnp.zeros_like(reach), jnp.array(jnp.inf, reach.dtype), jnp.ones((), reach.dtype)
    identity = jnp.eye(len(reach), dtype=reach.dtype)
    start = Descent(zeros, infinite, zeros, infinite, identity, zeros, one, infinite, jnp.int32(-1))

    def iterate(state: Descent) -> Descent:
        value, gradient, extra = evaluate(state.x + state.step * state.direction)
        wanted = state.value + _SUFFICIENT * state.step * (state.gradient * state.direction).sum()
        lower = jnp.isfinite(value + gradient.sum()) & (value <= wanted)
        return lax.cond(lower, _moved, _shortened, state, value, gradient, extra, reach)

    return lax.while_loop(
        lambda state: jnp.where(state.iterations < 0, state.gain > 0, unfinished(state)), iterate, start
    )
