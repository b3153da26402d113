"""A mixture of multivariate t distributions, shaped like a cloud of points, from which to draw proposals."""

from dataclasses import dataclass

import numpy as np

DEGREES = 8


@dataclass(frozen=True)
class Mixture:
    """Points are the columns of an array, here and in the sampler.

    Attributes:
        shares: (components,), the chance of each component.
        centres: (components, dimensions, 1).
        roots: (components, dimensions, dimensions), the Cholesky factors of the scale matrices.
    """

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        standard = rng.standard_normal((self.centres.shape[1], count)) / np.sqrt(
            rng.chisquare(DEGREES, count) / DEGREES
        )
        groups = np.split(standard, rng.multinomial(count, self.shares).cumsum()[:-1], axis=1)
        points = [centre + root @ group for centre, root, group in zip(self.centres, self.roots, groups, strict=True)]
        return np.concatenate(points, 1)[:, rng.permutation(count)]

    def densities(self, points: np.ndarray) -> np.ndarray:
        """Each component's part of the density at each point, up to a factor that depends on the dimension alone."""
        standard = np.linalg.inv(self.roots) @ (points - self.centres)
        heights = self.shares / self.roots.diagonal(0, 1, 2).prod(1)
        squares = np.einsum("kdn,kdn->kn", standard, standard)
        return heights[:, None] * (1 + squares / DEGREES) ** (-(DEGREES + len(points)) / 2)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.log(self.densities(points).sum(0))

    def refitted(self, points: np.ndarray) -> "Mixture":
        """The mixture after one step like EM's towards these points."""
        densities = self.densities(points)
        return _from_memberships(points, densities / densities.sum(0))


def _from_memberships(points: np.ndarray, memberships: np.ndarray) -> Mixture:
    """Each component takes its members' moments. One with few members is widened, and is still drawn from."""
    memberships = memberships + 1e-9
    sizes = memberships.sum(1)[:, None, None]
    centres = (memberships @ points.T)[:, :, None] / sizes
    errors = points - centres
    squares = (errors * memberships[:, None]) @ errors.swapaxes(1, 2)
    squares += 3 * np.eye(len(points)) * squares / sizes + 0.01 * np.cov(points) / sizes
    shares = sizes.ravel() + 0.02 * points.shape[1]
    return Mixture(shares / shares.sum(), centres, np.linalg.cholesky(squares / sizes))


def fit_mixture(rng: np.random.Generator, points: np.ndarray, components: int) -> Mixture:
    """Group the points around a few of them, chosen at random, and improve on that a few times."""
    standard = np.linalg.solve(np.linalg.cholesky(np.cov(points)), points - points.mean(1, keepdims=True))
    chosen = standard[:, rng.choice(points.shape[1], components, replace=False)]
    nearest = np.argmin((chosen**2).sum(0)[:, None] - 2 * chosen.T @ standard, 0)
    mixture = _from_memberships(points, np.eye(components)[:, nearest])
    for _ in range(3):
        mixture = mixture.refitted(points)
    return mixture
