"""The exact likelihood of a stationary ARMA process that is seen without gaps, in O(r) work a step.

From a stationary start, the state covariance changes by a matrix of rank one at each step. So it is enough to carry
that change, and no covariance at all (Morf, Sidhu and Kailath 1974; Mélard 1984). With T the transition, F the
prediction variance, K the covariance of the next state with the innovation, and ``-L L' / F`` the change::

    k = L[0] / F        F <- F - k L[0]        K, L <- K - k T L,  T L - k K
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._compile.plain_forms import with_plain_form
from jaxss._compile.sweeps import repeat, row_at, with_row
from jaxss._support.promotion import custom_jvp
from jaxss._support.records import record
from jaxss.linear.diffuse import LOG_2PI


def _hankel(vector: Array, rows: int, cols: int) -> Array:
    """The matrix whose entry (i, j) is ``vector[i + j]``, or zero beyond its end."""
    width = max(rows + cols, len(vector))
    return jnp.tile(padded(vector, width), rows + 1)[: rows * (width + 1)].reshape(rows, width + 1)[:, :cols]


def _toeplitz(vector: Array, size: int) -> Array:
    """The lower-triangular matrix whose entry (i, j) is ``vector[i - j]``."""
    return _hankel(jnp.pad(vector, (size - 1, 0)), size, size)[:, ::-1]


def plain_first_moments(ar: Any, ma: Any) -> list[Any]:
    """`first_moments` without a matrix, by Tunnicliffe Wilson's (1979) recursion on the order."""
    size, left, right = max(len(ar), len(ma), 1), np.concatenate([[1.0], -ar]), np.concatenate([[1.0], ma])

    def lagged_sums(first: Any, second: Any, count: int) -> Any:
        first = np.concatenate([first, np.zeros(count + len(second))])
        return np.add.reduce(first[np.arange(count)[:, None] + np.arange(len(second))] * second, 1)

    rest, response = right, []
    for _ in right:
        response.append(rest[0])
        rest = rest[1:] + rest[0] * np.concatenate([ar, np.zeros(len(ma))])[: len(rest) - 1]
    forced = lagged_sums(right, np.stack(response), size + 1)
    # At each order, the autocovariances c solve ``sum(left[j] c[|k - j|]) = given[k]`` for k from 0 to that order.
    given, steps = forced[: len(left)], []
    while len(left) > 1:
        steps.append((left, given[-1]))
        last, shrink = left[-1], 1 / ((1 - left[-1]) * (1 + left[-1]))
        left, given = (((vector - last * vector[::-1]) * shrink)[:-1] for vector in (left, given))
    autocov = given
    for left, last in reversed(steps):
        autocov = np.concatenate([autocov, (last - np.add.reduce(left[1:] * autocov[::-1], 0))[None]])
    return [autocov[0], forced[1:] + lagged_sums(ar, autocov[:-1], size) if len(ar) else forced[1:]]


@with_plain_form(plain_first_moments)
def first_moments(ar: Array, ma: Array) -> list[Array]:
    """F and K at the start, for innovations of unit variance."""
    p, q, size = len(ar), len(ma), max(len(ar), len(ma), 1)
    left, right = (jnp.pad(c, (1, 0), constant_values=1) for c in (-ar, ma))
    response = jax.scipy.linalg.solve_triangular(_toeplitz(left, q + 1), right, lower=True) if p and q else right
    forced = padded((_hankel(right, q + 1, q + 1) * response).sum(1), size + 1)
    if not p:
        return [forced[0], forced[1:]]
    # The Yule-Walker equations, with the autocovariances at negative lags folded onto the others.
    equations = _toeplitz(left, p + 1) + _hankel(left, p + 1, p + 1) * (np.arange(p + 1) > 0)
    autocov = jnp.linalg.solve(equations, forced[: p + 1])
    return [autocov[0], forced[1:] + (_hankel(ar, size, p) * autocov[:p]).sum(1)]


def _step(ar: Array | None, carry: tuple[Array, ...], value: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
    def advance(state: Array) -> Array:
        shifted = lax.pad(state, np.zeros((), state.dtype), [(-1, 1, 0)])
        return shifted if ar is None else shifted + ar * state[0]

    mean, gain, change, variance = carry
    innovation, reflection, moved = value - mean[0], change[0] / variance, advance(change)
    mean = advance(mean) + gain * (innovation / variance)
    carry = mean, gain - reflection * moved, moved - reflection * gain, variance - reflection * change[0]
    return carry, (innovation, variance)


def _total(innovations: Array, variances: Array, scale: Array, seen: Array) -> Array:
    variances = jnp.where(seen, variances * scale, 1)
    return -0.5 * jnp.where(seen, LOG_2PI + jnp.log(variances) + innovations**2 / variances, 0).sum()


def _scan(step: Any, first: Any, rows: Any, count: Array | None, reverse: bool = False) -> Any:
    """`lax.scan` as one kernel, over only the first `count` of the `rows` if that is given. The rest give zeros."""
    if count is None:
        return one_kernel(lambda: lax.scan(step, first, rows, reverse=reverse))

    def visit(i: Array, carry: Any) -> Any:
        t = count - 1 - i if reverse else i
        state, out = step(carry[0], jax.tree.map(lambda leaf: row_at(leaf, t), rows))
        return state, jax.tree.map(lambda leaf, row: with_row(leaf, t, row), carry[1], out)

    shapes = jax.eval_shape(lambda: lax.scan(step, first, rows)[1])
    return one_kernel(lambda: repeat(count, visit, (first, jax.tree.map(jnp.zeros_like, shapes))))


def _forward(ar: Array | None, first: tuple[Array, Array], values: Array, keep: bool, count: Any = None) -> Any:
    def step(carry: Any, value: Array) -> Any:
        after, out = _step(ar, carry, value)
        return after, (out, carry if keep else None)

    variance, gain = first
    return _scan(step, (jnp.zeros_like(gain), gain, gain, variance), values, count)[1]


@custom_jvp
def _loglik(
    ar: Array | None, first: tuple[Array, Array], values: Array, scale: Array, seen: Array, count: Any
) -> Array:
    outs = _forward(ar, first, values, False, count)[0]
    return _total(outs[0], outs[1], scale, seen)


@_loglik.defjvp
def _derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The reverse pass, written as a loop of its own so that it too runs as one kernel."""
    ar, first, values, scale, seen, count = primals
    outs, carries = _forward(ar, first, values, True, count)
    loglik, (*by_outs, by_scale) = jax.value_and_grad(_total, (0, 1, 2))(*outs, scale, seen)

    def back(totals: Any, at: Any) -> Any:
        carry, value, by_out = at
        by_ar, by_carry, by_value = jax.vjp(_step, ar, carry, value)[1]((totals[1], by_out))
        return (jax.tree.map(jnp.add, totals[0], by_ar), by_carry), by_value

    zeros = jax.tree.map(jnp.zeros_like, (ar, (first[1], first[1], first[1], first[0])))
    (by_ar, by_start), by_values = _scan(back, zeros, (carries, values, tuple(by_outs)), count, reverse=True)
    gradients = by_ar, (by_start[3], by_start[1] + by_start[2]), by_values, by_scale
    terms = jax.tree.map(lambda g, t: (jnp.where(jnp.isfinite(loglik), g, 0) * t).sum(), gradients, tangents[:4])
    return loglik, jax.tree.reduce(jnp.add, terms)


@record
class Process:
    """A stationary process and its values `w`, whose NaN all come before the first value or after the last.

    `first` holds F and K at the start, in units of `scale`.
    """

    ar: Array | None
    first: tuple[Array, Array]
    scale: Array
    w: Array

    @classmethod
    def arma(cls, ar: Array, ma: Array, variance: Array, w: Array) -> "Process":
        first, gain = first_moments(ar, ma)
        return cls(padded(ar, len(gain)) if len(ar) else None, (first, gain), variance, w)

    @classmethod
    def moving_average(cls, autocov: Array, w: Array) -> "Process":
        """From its autocovariances, from lag 0 on."""
        return cls(None, (autocov[0], autocov[1:]), jnp.ones((), w.dtype), w)

    def _from_first_value(self) -> tuple[Array, Array]:
        seen, n = ~jnp.isnan(self.w), len(self.w)
        return lax.dynamic_slice_in_dim(padded(jnp.where(seen, self.w, 0), 2 * n), jnp.argmax(seen), n), seen

    def loglik(self, stop_early: bool = False) -> Array:
        """The log-likelihood; -inf if the process is invalid.

        With `stop_early`, the NaN at the end take no time, but only a first derivative can be taken in reverse mode.
        """
        values, seen = self._from_first_value()
        count = seen.sum(dtype=np.int32)
        counted = jnp.arange(len(values)) < count
        loglik = _loglik(self.ar, self.first, values, self.scale, counted, count if stop_early else None)
        return jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf)

    def standardized(self) -> Array:
        """Each value's one-step error over its standard deviation."""
        values, seen = self._from_first_value()
        innovations, variances = _forward(self.ar, self.first, values, keep=False)[0]
        return jnp.where(seen, jnp.roll(innovations * lax.rsqrt(variances * self.scale), jnp.argmax(seen)), jnp.nan)


def padded(vector: Array, size: int) -> Array:
    return jnp.pad(vector, (0, size - len(vector)))
