"""Starting states from their stationary distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import matmul, symmetric
from jaxss._support.checks import is_traced
from jaxss._support.promotion import usual_promotion
from jaxss.linear.matrices import Matrices
from jaxss.linear.system import StateSpace, stored_form


def _sum_by_doubling(transition: Array, noise: Array) -> Array:
    """The sum of ``T^k noise T'^k`` over all k, each pass doubling the number of terms. NaN if it diverges."""
    precision = jnp.finfo(noise.dtype)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[2] < precision.nmant + 4) & (jnp.abs(carry[0]).max() > precision.eps**2)

    def double(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, total, passes = carry
        return matmul(power, power), total + matmul(matmul(power, total), power.T), passes + 1

    power, total, _ = one_kernel(lambda: lax.while_loop(unfinished, double, (transition, noise, jnp.array(0))))
    return jnp.where(jnp.abs(power).max() <= precision.eps**2, total, jnp.nan)


def solve_lyapunov(transition: Array, noise: Array) -> Array:
    """The P with ``P = T P T' + noise``, differentiable to any order. NaN unless T is stable."""
    if len(transition) == 1:
        return jnp.where(jnp.abs(transition) < 1, noise / ((1 - transition) * (1 + transition)), jnp.nan)
    return symmetric(
        lax.custom_linear_solve(
            lambda cov: cov - matmul(matmul(transition, cov), transition.T),
            noise,
            solve=lambda _, given: _sum_by_doubling(transition, given),
            transpose_solve=lambda _, given: _sum_by_doubling(transition.T, given),
        )
    )


@jax.jit
def _started(system: Matrices) -> Matrices:
    first, dtype = system.map_time(lambda _name, array: array[0]), system.dtype
    proper = 1 - (jnp.asarray(system.diffuse_loading()) ** 2).sum(1)
    # The states that are diffuse for certain are cut out; those under a traced mask can only be zeroed.
    certain = system.diffuse if system.diffuse_weight is None else ()
    pick = proper * np.delete(np.eye(system.n_states, dtype=dtype), certain, 0)
    if not len(pick):
        return system
    rows = matmul(pick, jnp.asarray(first.transition.dense(dtype)))
    transition = matmul(rows, pick.T)
    cov = solve_lyapunov(transition, matmul(matmul(pick, first.state_noise()), pick.T))
    cov = jnp.where((rows * (1 - proper) != 0).any(), jnp.nan, cov)
    mean = system.initial_mean * (1 - proper)
    if first.state_intercept is not None:
        drift = matmul(pick, first.state_intercept[:, None])
        mean = mean + matmul(pick.T, jnp.linalg.solve(np.eye(len(pick), dtype=dtype) - transition, drift))[:, 0]
    kept = system.initial_cov * (1 - proper) * (1 - proper)[:, None]
    return system.replace(initial_mean=mean, initial_cov=kept + matmul(matmul(pick.T, cov), pick))


def _check_stationary(transition: Any, diffuse: Any) -> None:
    rows = transition[~diffuse]
    if rows[:, diffuse].any():
        raise ValueError("there is no stationary start: transition feeds a diffuse state into one that is not diffuse")
    radius = np.abs(np.linalg.eigvals(rows[:, ~diffuse])).max(initial=0)
    if radius >= 1 - 4 * np.finfo(transition.dtype).eps:
        raise ValueError(
            f"there is no stationary start: transition has an eigenvalue of modulus {radius:.6g}, which is not "
            "below 1. Mark the non-stationary states in `diffuse`."
        )


@usual_promotion
def stationary(system: StateSpace) -> StateSpace:
    """The same system, with its non-diffuse states started from their stationary distribution.

    If the system was given neither `initial_cov` nor `diffuse`, all its states start so. Matrices that vary over
    time count at their first step. Where no stationary distribution exists, this raises; under tracing the start is NaN
    instead, which gives a log-likelihood of -inf and the status ``INVALID_SYSTEM``.
    """
    stored = stored_form(system)
    if not system._start_given:
        stored = stored.replace(diffuse=())
    if not is_traced(stored.transition, stored.diffuse_weight):
        transition = np.asarray(stored.transition.dense(stored.dtype))
        diffuse = np.asarray(StateSpace._from_stored(stored).diffuse)
        _check_stationary(transition[0] if transition.ndim == 3 else transition, diffuse)
    return StateSpace._from_stored(_started(stored))
