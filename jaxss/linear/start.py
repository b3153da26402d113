"""The belief that the forward recursion starts from, and the scales by which it judges rounding error.

Each diffuse state gets a finite variance *on top of* its flat prior. Flat plus anything is flat, so every result
is the same whatever that variance is: it is not a stand-in for infinity. It keeps the variance of an observation
positive whenever the observation says something about the diffuse unknowns, even with no observation noise. Its
size affects rounding only, and is best near that of one step's noise, in the state's own units.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import diagonal, safe_divide, symmetric
from jaxss._support.records import record
from jaxss.linear.forward import Belief, zero_level
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Piece


@record
class Start:
    """The first `belief`; the variance `added` to each diffuse unknown; and the `floor` of `update`."""

    belief: Belief
    added: Array
    floor: Array


def symmetrised(system: Matrices) -> Matrices:
    """The system with exactly symmetric covariances, so that their gradients are symmetric too."""

    def of_piece(piece: Piece) -> Any:
        return piece.values if piece.is_band else symmetric(piece.values)

    return system.replace(
        state_cov=system.state_cov.map_pieces(of_piece),
        obs_cov=system.obs_cov.map_pieces(of_piece),
        initial_cov=symmetric(system.initial_cov),
    )


def _scales(typical: Matrices) -> tuple[Array, Array]:
    """The variance to add to each state, and the size of each series' variance if no noise reaches it."""
    dtype = typical.dtype
    direct = jnp.asarray(typical.design.dense(dtype)) ** 2
    # A state that no series loads on, such as a slope, is measured in the units of those that it feeds.
    squares = typical.transition.map_pieces(lambda piece: piece.values**2)
    reach = jnp.where(direct > 0, direct, jnp.abs(squares.T.apply(direct, 1)))
    state_noise = jnp.abs(diagonal(typical.state_noise()))
    initial = jnp.abs(diagonal(typical.initial_cov))
    noise = jnp.abs(typical.obs_cov.diagonal(dtype)) + (reach * state_noise).sum(1)
    noise = jnp.where(noise > 0, noise, (reach * initial).sum(1))
    silent = ~(noise.any() | state_noise.any())
    noise = jnp.where(silent, 1, noise)
    precision = safe_divide(reach, noise[:, None], noise[:, None] > 0).max(0)
    fallback = jnp.where(precision.max() > 0, precision.max(), 1 / jnp.where(state_noise.any(), state_noise.max(), 1))
    added = 1 / jnp.where(precision > 0, precision, fallback)
    added = added * (jnp.asarray(typical.diffuse_loading()) ** 2).sum(1)
    noiseless = (direct * state_noise).sum(1) == 0
    # With no noise at all, nothing damps the rounding error that the start leaves behind, and a trend magnifies it.
    size = (reach * (initial + added)).sum(1) * jnp.where(silent, float(jnp.finfo(dtype).eps) ** -0.3, 1)
    # Noise that arrives one step late is not rounding error, however wide the prior was.
    late = (reach * state_noise).sum(1)
    size = jnp.where(late > 0, jnp.minimum(size, 1e-3 * late / zero_level(dtype)), size)
    return added, jnp.where(noiseless, size, 0)


def _least_positive(stack: Array) -> Array:
    """Over the first axis; zero where no value is positive."""
    least = jnp.where(stack > 0, stack, jnp.inf).min(0)
    return jnp.where(jnp.isinf(least), 0, least)


def start_of(system: Matrices) -> Start:
    """Prepare the forward recursion."""
    frozen = lax.stop_gradient(system)
    # A huge or zero observation variance only says to ignore or to trust that entry, and must not set the scale.
    typical = frozen.map_time(lambda name, a: _least_positive(a) if name == "obs_cov" else jnp.sqrt((a * a).mean(0)))
    added, size = one_kernel(_scales, typical)
    floor = jnp.where(frozen.obs_cov.diagonal(system.dtype) > 0, 0, zero_level(system.dtype) * size)
    means = lax.concatenate([system.initial_mean[:, None], jnp.asarray(system.diffuse_loading())], 1)
    cov = system.initial_cov + added * np.eye(system.n_states, dtype=system.dtype)
    every = len(system.diffuse) == system.n_states
    return Start(Belief(means, cov), added if every else added[np.array(system.diffuse, int)], floor)
