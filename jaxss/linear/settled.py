"""The forward recursion of a system that does not vary, which stops updating the covariance once it has settled.

A step then costs O(m^2) and not O(m^3). Any change in the pattern of gaps sets the covariance moving again. It counts
as settled when a step moves neither it nor the prediction variances by more than rounding does, so the result is that
of the plain recursion.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows, diagonal
from jaxss.linear.forward import (
    Belief,
    Entries,
    Observed,
    each_series,
    grow,
    loadings,
    noise_in_state,
    own_noise,
    predict,
    predicted_means,
    update,
)
from jaxss.linear.matrices import Matrices

_ROUNDING = 1e-14
_MANY_STATES = 8
_LONG = 200


def may_settle(system: Matrices, steps: int) -> bool:
    """Whether watching for it pays. A structured system's step is cheap already, and a seasonal one settles late."""
    dense = system.transition.is_dense and system.n_states >= _MANY_STATES
    return dense and steps >= _LONG and not system.varying() and system.dtype == np.float64


def settling_pass(system: Matrices, start: Belief, y: Observed, floor: Array) -> tuple[Belief, Entries, None]:
    """An equal of `forward_pass` for the likelihood's value. It is not to be differentiated."""
    m, noise, noisy = system.n_states, system.state_noise(), own_noise(system)
    first_column = np.arange(start.means.shape[1]) == 0

    def moving(belief: Belief, before: Entries | None, row: Observed) -> tuple[Belief, Entries, Array]:
        filtered, entries = update(belief, system, row, floor, gains=True, noisy=noisy)
        ahead = predict(filtered, system, noise)
        size = jnp.sqrt(_ROUNDING * diagonal(ahead.cov))
        still = (jnp.abs(ahead.cov - belief.cov) <= size[:, None] * size).all()
        if before is not None:  # A wide start in directions that are never seen hides any change in the others.
            still &= (jnp.abs(entries.variance - before.variance) <= _ROUNDING * entries.variance).all()
        return ahead, entries, still

    def settled(belief: Belief, before: Entries, row: Observed) -> tuple[Belief, Entries, Array]:
        def condition(means: Array, entry: Any) -> tuple[Array, Array]:
            z, gain, value = entry
            innovation = jnp.where(first_column, value, 0) - combine_rows(z, means)
            return means + gain[:, None] * innovation, innovation

        means = grow(belief.means, system.n_series, 0) if noise_in_state(system) else belief.means
        means, innovation = each_series(condition, means, (loadings(system), before.gain, row.values))
        entries = Entries(innovation, before.variance, before.gain)
        return Belief(predicted_means(means[:m], system), belief.cov), entries, jnp.array(True)

    def step(carry: tuple[Belief, Entries, Array], x: tuple[Observed, Array]) -> Any:
        belief, before, still = carry
        carry = lax.cond(still & x[1], settled, moving, belief, before, x[0])
        return carry, Entries(carry[1].innovation, carry[1].variance)

    def loop() -> Any:
        shapes = jax.eval_shape(moving, start, None, jax.tree.map(lambda array: array[0], y))[1]
        same_gaps = (y.seen == jnp.roll(y.seen, 1, 0)).all(1)
        carry = start, jax.tree.map(jnp.zeros_like, shapes), jnp.array(False)
        return one_kernel(lambda: lax.scan(step, carry, (y, same_gaps)))

    (last, _, _), entries = one_at_a_time(loop)
    return last, entries, None
