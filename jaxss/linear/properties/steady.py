"""The limit of the filter's covariance, and the time that it takes to get there.

The limit solves the Riccati equation ``P = T (P - P Z' F^-1 Z P) T' + W``. Doubling (Anderson and Moore 1979,
section 6.7) composes the map from one P to the next with itself, so that k passes cover 2^k steps. The map is
written about a first guess, so that it needs the inverse of that guess's F and not of `obs_cov`, which may be zero.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import diagonal, matmul, symmetric
from jaxss._support.checks import as_count, is_traced
from jaxss._support.promotion import custom_jvp, usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.linear.diffuse import moments
from jaxss.linear.forward import Belief, Observed, predict, update
from jaxss.linear.matrices import Matrices
from jaxss.linear.properties.structural import constant_form
from jaxss.linear.recursive import absorb, no_information, unknowns_of
from jaxss.linear.start import start_of, symmetrised
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.system import StateSpace


@record
class SteadyState:
    """The result of `steady_state`.

    Attributes:
        predicted_cov, filtered_cov, innovation_cov: the limits of those fields of `filter`.
        gain: the filtered mean is the predicted mean plus ``gain @ innovation``.
        status: a `Status` code. If it is not ``OK``, the other fields are NaN.
    """

    predicted_cov: Float[Array, "m m"]
    filtered_cov: Float[Array, "m m"]
    innovation_cov: Float[Array, "p p"]
    gain: Float[Array, "m p"]
    status: Int[Array, ""]


@record
class _Riccati:
    """The dense matrices of the equation."""

    transition: Array
    design: Array
    noise: Array
    obs_cov: Array

    def innovation_cov(self, cov: Array) -> Array:
        return symmetric(_sandwich(self.design, cov) + self.obs_cov)

    def weighted_design(self, cov: Array) -> Array:
        """``F^-1 Z``; NaN unless F is positive definite."""
        return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(self.innovation_cov(cov)), True), self.design)

    def gain(self, cov: Array) -> Array:
        return matmul(self.weighted_design(cov), cov).T

    def kept(self, gain: Array) -> Array:
        return np.eye(len(gain), dtype=gain.dtype) - matmul(gain, self.design)

    def filtered(self, cov: Array, gain: Array) -> Array:
        return symmetric(_sandwich(self.kept(gain), cov) + _sandwich(gain, self.obs_cov))

    def following(self, cov: Array, gain: Array) -> Array:
        return symmetric(_sandwich(self.transition, self.filtered(cov, gain)) + self.noise)


def _sandwich(outer: Array, inner: Array) -> Array:
    return matmul(matmul(outer, inner), outer.T)


def _double(equation: _Riccati, guess: Array) -> Array:
    """The limit from `guess`, in units in which 1 is a typical variance; NaN if a larger start is remembered.

    After 2^k steps, ``guess + D`` has become ``guess + change + loop (I + D information)^-1 D loop'``.
    """
    eye, precision = np.eye(len(guess), dtype=guess.dtype), jnp.finfo(guess.dtype)
    tolerance = float(precision.eps) ** 0.45

    def double(carry: Any) -> Any:
        loop, information, change, _, passes = carry
        memory = (loop.T * jnp.linalg.solve(eye + information, loop.T)).sum(0)
        solved = jnp.linalg.solve(eye + matmul(change, information), jnp.concatenate([loop, change], 1))
        moved, left = jnp.split(solved, 2, 1)
        information = symmetric(information + matmul(matmul(loop.T, information), moved))
        step = symmetric(_sandwich(loop, left))
        unsettled = jnp.maximum(jnp.abs(memory).max(), jnp.abs(step).max())
        unsettled = jnp.where(jnp.isfinite(information).all(), unsettled, jnp.nan)
        return matmul(loop, moved), information, change + step, unsettled, passes + 1

    gain = equation.gain(guess)
    loop, information = matmul(equation.transition, equation.kept(gain)), equation.weighted_design(guess)
    first = loop, matmul(equation.design.T, information), equation.following(guess, gain) - guess
    _, _, change, unsettled, _ = lax.while_loop(
        lambda carry: (carry[3] > tolerance) & (carry[4] < 0.75 * precision.nmant),
        double,
        (*first, jnp.ones((), guess.dtype), 0),
    )
    return jnp.where(unsettled <= tolerance, guess + change, jnp.nan)


def _solve(equation: _Riccati) -> Array:
    m = len(equation.noise)

    def spread(_: Any, cov: Array) -> Array:
        cov = _sandwich(equation.transition, cov) + equation.noise
        return cov / jnp.maximum(1, diagonal(cov).max())

    # The first guess is positive only where noise reaches, so that a fixed slope or season gets exactly no variance.
    # The second is for explosive states without noise, whose variance does not go to zero.
    guess = symmetric(lax.fori_loop(0, m, spread, jnp.zeros_like(equation.noise)))

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return _double(equation, guess + carry[1] * np.eye(m, dtype=guess.dtype)), carry[1] + 1

    nothing = jnp.full_like(guess, jnp.nan), jnp.zeros((), guess.dtype)
    return lax.while_loop(lambda carry: (carry[1] < 2) & ~jnp.isfinite(carry[0]).all(), attempt, nothing)[0]


@custom_jvp
def _limit(equation: _Riccati) -> Array:
    return one_at_a_time(_solve, equation)


@_limit.defjvp
def _limit_derivative(primals: tuple[_Riccati], tangents: tuple[_Riccati]) -> tuple[Array, Array]:
    """The gain is optimal, so it may be held fixed, which leaves a Lyapunov equation."""
    (equation,), cov = primals, _limit(*primals)
    gain = equation.gain(cov)
    loop = matmul(equation.transition, equation.kept(gain))
    stable = jnp.isfinite(solve_lyapunov(lax.stop_gradient(loop), jnp.ones_like(loop))).all()
    loop = jnp.where(stable | (diagonal(cov) > 0), loop, 0)  # Lasting states without noise stay without.
    return cov, solve_lyapunov(loop, jax.jvp(lambda given: given.following(cov, gain), primals, tangents)[1])


@jax.jit
def _steady_state(system: Matrices) -> SteadyState:
    system, dtype = symmetrised(system), system.dtype
    units = jnp.sqrt(start_of(system.replace(diffuse=tuple(range(system.n_states)), diffuse_weight=None)).added)
    square = units[:, None] * units
    transition, design, obs_cov = (
        jnp.asarray(matrix.dense(dtype)) for matrix in (system.transition, system.design, system.obs_cov)
    )
    equation = _Riccati(transition * units / units[:, None], design * units, system.state_noise() / square, obs_cov)
    cov = _limit(equation)
    gain = equation.gain(cov)
    error = jnp.abs(equation.following(cov, gain) - cov).max()
    solved = error <= jnp.finfo(dtype).eps ** 0.4 * (1 + jnp.abs(cov).max())
    fields = cov * square, equation.filtered(cov, gain) * square, equation.innovation_cov(cov), gain * units[:, None]
    status = jnp.where(solved, Status.OK.value, Status.NO_STEADY_STATE.value).astype(jnp.int32)
    return SteadyState(*(jnp.where(solved, field, jnp.nan) for field in fields), status)  # type: ignore[call-arg]


@usual_promotion
def steady_state(system: StateSpace) -> SteadyState:
    """The covariances and gain that the filter settles to, from any positive definite start and with no gaps.

    They exist if the system is detectable (see `properties`) and the limiting innovation covariance is not
    singular. If not, this raises; under tracing it gives the status ``NO_STEADY_STATE``. It can be differentiated
    to any order, except along a change that gives noise to a lasting state which has none, such as a fixed slope:
    that derivative is infinite, and what is returned for it has no meaning.

    Example:
        >>> system = StateSpace(transition=1.0, design=1.0, state_cov=1.0, obs_cov=1.0)
        >>> round(float(steady_state(system).predicted_cov[0, 0]), 3)
        1.618
    """
    result = _steady_state(constant_form(system, "steady_state"))
    if not is_traced(result.status) and result.status != Status.OK:
        raise ValueError(Status(int(result.status)).message)
    return result


@functools.partial(jax.jit, static_argnames="max_steps")
def _convergence_time(system: Matrices, tolerance: Array, max_steps: int) -> Array:
    system = lax.stop_gradient(symmetrised(system.replace(initial_mean=jnp.zeros_like(system.initial_mean))))
    start, noise = start_of(system), system.state_noise()
    row = Observed(jnp.zeros(system.n_series, system.dtype), jnp.ones(system.n_series, bool))

    def dist(belief: Belief, regression: Any) -> Array:
        _, cov, known = moments(belief, unknowns_of(regression), start.added)
        return jnp.where(known.all(), cov, jnp.nan)

    def step(carry: Any) -> Any:
        time, _, belief, regression, cov = carry
        belief, entries = update(belief, system, row, start.floor)
        belief, (regression, _) = predict(belief, system, noise), absorb(regression, entries, row, start.added)
        following = dist(belief, regression)
        size = jnp.abs(following).max()
        settled = (jnp.abs(following - cov).max() <= tolerance * size) & jnp.isfinite(size)
        return time + 1, settled, belief, regression, following

    nothing = no_information(len(system.diffuse), system.dtype)
    first = 1, False, start.belief, nothing, dist(start.belief, nothing)
    time, settled, *_ = lax.while_loop(lambda carry: ~carry[1] & (carry[0] < max_steps), step, first)
    return jnp.where(settled, time, jnp.inf).astype(system.dtype)


@usual_promotion
def convergence_time(system: StateSpace, *, tolerance: float = 1e-8, max_steps: int = 10_000) -> Array:
    """The number of observations after which the filter's covariance has stopped changing; inf if it has not.

    That is the length of the shortest series without gaps in whose `filter` result the last two rows of
    `predicted_cov` differ by at most `tolerance` times the largest entry of the last. It depends on the system's
    start and not on the data.

    Args:
        system: a system with constant matrices.
        tolerance: the relative change that counts as none.
        max_steps: the longest series to try.
    """
    if not is_traced(tolerance) and not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be a finite number of at least 0, got {tolerance}")
    return _convergence_time(constant_form(system, "convergence_time"), tolerance, as_count("max_steps", max_steps))
