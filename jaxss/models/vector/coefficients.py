"""The coefficient matrices of a stationary vector autoregression, and of an invertible moving average.

They are (order, k, k): by lag, equation and series. The free coordinates give the partial autocorrelation matrices,
whose singular values lie below 1, and Whittle's recursion turns those into coefficients (Ansley and Kohn 1986).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxss._compile.batching import one_at_a_time
from jaxss._support.algebra import product
from jaxss.linear.stationary import solve_lyapunov
from jaxss.models.parameters.basic import Edge, Parameter, Real


def companion(matrices: Any) -> Any:
    """The transition of an autoregression whose state is its last `order` values. NumPy arrays stay so."""
    order, k, _ = matrices.shape
    xp: Any = np if isinstance(matrices, np.ndarray) else jnp
    shift = np.eye((order - 1) * k, order * k, dtype=matrices.dtype)
    return xp.concatenate([matrices.transpose(1, 0, 2).reshape(k, order * k), shift])


def damped(matrices: Any, factor: Any) -> Any:
    """The coefficients of the autoregression whose eigenvalues are `factor` times as large."""
    return matrices * (factor ** np.arange(1, len(matrices) + 1, dtype=matrices.dtype))[:, None, None]


def triangular_inverse(lower: Array) -> Array:
    return solve_triangular(lower, np.eye(len(lower), dtype=lower.dtype), lower=True)


class _Recursion:
    """Whittle's recursion for a process of unit variance, which predicts `forward` and `backward` from ever more lags.

    `ahead` and `behind` are square roots of the covariances of the two errors, each with its inverse.
    """

    def __init__(self, k: int, dtype: Any) -> None:
        self.unit = np.eye(k, dtype=dtype)
        self.forward: Any = np.zeros((0, k, k), dtype)
        self.backward: Any = self.forward
        self.ahead: Any = self.unit, self.unit
        self.behind: Any = self.ahead

    def add_lag(self, free: Array) -> None:
        left, right = (jnp.linalg.cholesky(self.unit + product(g, g.T)) for g in (free, free.T))
        shrink = triangular_inverse(left)
        partial = product(shrink, free)
        forward = product(self.ahead[0], partial, self.behind[1])
        backward = product(self.behind[0], partial.T, self.ahead[1])
        self.forward, self.backward = (
            jnp.concatenate([self.forward - product(forward, self.backward[::-1]), forward[None]]),
            jnp.concatenate([self.backward - product(backward, self.forward[::-1]), backward[None]]),
        )
        self.ahead = product(self.ahead[0], shrink), product(left, self.ahead[1])
        self.behind = product(self.behind[0], triangular_inverse(right).T), product(right.T, self.behind[1])


def _from_free(free: Array, root: Array) -> Array:
    """The coefficients, if ``root @ root.T`` is the covariance of the innovations."""
    recursion = _Recursion(len(root), free.dtype)
    for matrix in free:
        recursion.add_lag(matrix)
    to_series, back = product(root, recursion.ahead[1]), product(recursion.ahead[0], triangular_inverse(root))
    return product(to_series, recursion.forward, back)


def _to_free(matrices: Array, root: Array) -> Array:
    order, k, _ = matrices.shape
    transition = companion(product(triangular_inverse(root), matrices, root))
    cov = solve_lyapunov(transition, jnp.diag(jnp.arange(order * k) < k).astype(matrices.dtype))
    whiten = triangular_inverse(jnp.linalg.cholesky(cov[:k, :k]))
    autocov = product(transition[:k], cov).reshape(k, order, k).transpose(1, 0, 2)  # From lag 1 on.
    correlations, recursion, found = product(whiten, autocov, whiten.T), _Recursion(k, matrices.dtype), []
    for lag in range(order):
        rest = correlations[lag] - product(recursion.forward, correlations[:lag][::-1]).sum(0)
        partial = product(recursion.ahead[1], rest, recursion.behind[1].T)
        shrink = jnp.linalg.cholesky(recursion.unit - product(partial, partial.T))
        found.append(solve_triangular(shrink, partial, lower=True))
        recursion.add_lag(found[-1])
    return jnp.stack(found)


def is_stable(matrices: Any) -> Any:
    """Whether every eigenvalue of the `companion` matrix lies inside the unit circle. It can be traced."""
    transition = companion(matrices)
    if isinstance(transition, np.ndarray):
        return np.abs(np.linalg.eigvals(transition)).max() < 1
    return jnp.isfinite(solve_lyapunov(transition, jnp.eye(len(transition), dtype=transition.dtype))).all()


class StationaryMatrices(Parameter):
    """The coefficients of a stationary autoregression of `order` in `count` series.

    The scale is a lower triangular root of a rough covariance of the innovations. Any such matrix gives every
    stationary autoregression exactly once, and a good one makes the coordinates nearly uncorrelated.
    """

    def __init__(self, order: int, count: int) -> None:
        super().__init__((order, count, count), 0, None)

    @property
    def requirement(self) -> str:
        return "the coefficients of a stationary vector autoregression"

    def _root(self, scale: Any, dtype: Any) -> Array:
        return jnp.asarray(scale if np.ndim(scale) == 2 else np.eye(self.shape[1]), dtype)

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return one_at_a_time(_from_free, free.reshape(self.shape), self._root(scale, free.dtype))

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return one_at_a_time(_to_free, value, self._root(scale, value.dtype)).reshape(-1)

    def allows(self, value: Any) -> Any:
        return is_stable(value)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        """Standard normal coordinates, as in Heaps (2023)."""
        return -0.5 * (free * free).sum()

    def log_jacobian(self, free: Array, scale: ArrayLike) -> Array:
        """In closed form, which for a hundred coefficients is many times quicker than their derivatives.

        With the eigenvalues z of the `companion` matrix and the coordinates G of each lag, the determinant is the
        product of ``1 - z[i] z[j]`` over i <= j, times that of ``det(I + G G')**(-k / 2)`` over the lags.
        """
        k, matrices = self.shape[1], free.reshape(self.shape)
        roots = jnp.linalg.eigvals(companion(StationaryMatrices.constrain(self, free, scale)))
        pairs = jnp.log(jnp.abs(1 - roots[:, None] * roots))
        sizes = sum(jnp.linalg.slogdet(np.eye(k, dtype=free.dtype) + product(g, g.T))[1] for g in matrices)
        return (pairs.sum() + jnp.trace(pairs) - k * sizes) / 2

    def default(self, scale: ArrayLike) -> Array:
        return jnp.zeros(self.shape).at[0].set(0.3 * np.eye(self.shape[1]))

    def entry(self, index: int) -> Parameter:
        return Real()

    def entry_scales(self, scale: ArrayLike) -> Array:
        root = self._root(scale, None)
        deviations = jnp.sqrt((root * root).sum(1))
        return jnp.broadcast_to(deviations[:, None] / deviations, self.shape).reshape(-1)

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        """A root is near the unit circle where a singular value of the coordinates is large."""
        found = []
        for lag, matrix in zip(np.eye(self.shape[0]), free.reshape(self.shape), strict=True):
            left, values, right = np.linalg.svd(matrix)
            for i in np.flatnonzero(values > 4):
                way = np.kron(lag, np.outer(left[:, i], right[i]).ravel())
                found.append(Edge(3 * values[i] * way, way[None], slice(None)))
        return found


def _largest_root(matrices: Array) -> tuple[Array, Array]:
    """The largest modulus among a moving average's inverse roots, and its gradient. Neither has a derivative."""
    order, k, _ = matrices.shape
    values, left, right = lax.linalg.eig(companion(-lax.stop_gradient(matrices)))
    at = jnp.argmax(jnp.abs(values))
    value, left, right = values[at], left[:k, at].conj() / (left[:, at].conj() * right[:, at]).sum(), right[:, at]
    slope = -(value.conj() / jnp.abs(value) * left[:, None] * right.reshape(order, 1, k)).real
    return jnp.abs(value), jnp.where(jnp.isfinite(slope), slope, 0)


def _reflected(free: Array, root: Array) -> Array:
    largest, slope = _largest_root(free)
    largest = jnp.where(largest > 1, largest + (slope * (free - lax.stop_gradient(free))).sum(), 1)
    return product(root, damped(free, largest**-2), triangular_inverse(root))


class _StrictlyInvertible(StationaryMatrices):
    """Invertible coefficients in coordinates that never reach the unit circle, as a sampler needs."""

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return -super().constrain(free, scale)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return super().unconstrain(damped(-value, jnp.where(is_stable(-value), 1, 0.99).astype(value.dtype)), scale)

    def allows(self, value: Any) -> Any:
        return is_stable(-value)


class InvertibleMatrices(StationaryMatrices):
    """The coefficients of a moving average of `order` in `count` series, with no root inside the unit circle.

    The likelihood often peaks on the circle itself, which partial autocorrelations reach only at infinity. So the free
    coordinates are the coefficients for the whitened series, and beyond the circle they are reflected back into it.
    Such a peak is then an ordinary one, at a finite distance.
    """

    @property
    def requirement(self) -> str:
        return "the coefficients of a vector moving average with no root inside the unit circle"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return one_at_a_time(_reflected, free.reshape(self.shape), self._root(scale, free.dtype))

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        root = self._root(scale, value.dtype)
        return product(one_at_a_time(triangular_inverse, root), value, root).reshape(-1)

    def allows(self, value: Any) -> Any:
        return is_stable(damped(-value, 1 - 1e-4))  # Rounding moves a double root far.

    def log_jacobian(self, free: Array, scale: ArrayLike) -> Array:
        return Parameter.log_jacobian(self, free, scale)

    def for_sampling(self) -> Parameter:
        return _StrictlyInvertible(*self.shape[:2])

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        matrices, (order, k, _) = free.reshape(self.shape), self.shape
        values, right = np.linalg.eig(companion(-matrices))
        found, left = [], np.linalg.pinv(right)
        for i in np.flatnonzero((np.abs(values) > 0.99) & (values.imag >= 0)):
            slope = -(values[i].conj() / abs(values[i]) * left[i, :k, None] * right[:, i].reshape(order, 1, k)).real
            way = slope.reshape(1, -1) / np.linalg.norm(slope)
            found.append(Edge((1 - abs(values[i])) / np.linalg.norm(slope) * way[0], way, slice(None)))
        return found
