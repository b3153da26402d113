"""The Kalman step of a switching system, for one regime or for many at once.

Arrays have their matrix axes first and any batch axes last, as in `jaxss._compile.small`. Kim's filter takes the
step for every pair of regimes, and the Gibbs samplers along one path of regimes.
"""

from typing import NamedTuple

from jax import Array

from jaxss._compile import small


class Gaussian(NamedTuple):
    """A distribution of the state."""

    mean: Array
    cov: Array


def predict(dist: Gaussian, transition: Array, shock_cov: Array) -> Gaussian:
    """Carry the state one step forward."""
    cov = small.sandwich(transition, dist.cov) + shock_cov
    return Gaussian(small.matvec(transition, dist.mean), 0.5 * (cov + small.transpose(cov)))


def observe(dist: Gaussian, design: Array, noise_cov: Array) -> tuple[Array, Array, Array]:
    """The mean and covariance of the observation, and its covariance with the state."""
    cross = small.matmul(design, dist.cov)
    return small.matvec(design, dist.mean), small.matmul(cross, small.transpose(design)) + noise_cov, cross


def condition(dist: Gaussian, error: Array, cov: Array, cross: Array) -> tuple[Gaussian, Array, Array]:
    """The state given a prediction `error`, whose `cov` and `cross` come from `observe`.

    The two other results make up the error's density: ``det(cov) ** -0.5`` and ``error @ inv(cov) @ error``.
    """
    inverse_det, cross, white = small.whiten(cov, cross, error)
    gain = small.transpose(cross)
    updated = Gaussian(dist.mean + small.matvec(gain, white), dist.cov - small.matmul(gain, cross))
    return updated, inverse_det, small.total(white * white)
