"""The posteriors of Pardo Ruiz (2015), by sequential Monte Carlo (Chopin 2002; Del Moral, Doucet and Jasra 2006).

A population of particles starts from a wide guess, and is led to the posterior of the first 50 observations, then of
the first 100, and so on. At each small step it is weighted, resampled and moved by Metropolis-Hastings. Unlike one
chain, it can hold several modes at once, and all its likelihoods are computed together.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import optimize

from studies.pardo_ruiz.design import HORIZONS, MODELS
from studies.pardo_ruiz.likelihood import logliks
from studies.pardo_ruiz.mixture import Mixture, fit_mixture

PARTICLES = 1024
LARGEST_VARIANCE, LARGEST_COEFFICIENT = 10_000.0, 10.0
GAMMA_SHAPE, GAMMA_SCALE = 0.5, 500.0
_LENGTHS = (50, 100, 200, 450)
_COMPONENTS = 4
_KEPT_SHARE = 0.4  # The effective share of the particles after each weighting.
_MOST_MOVES = 18
_IMPOSSIBLE = -1e300  # A log density of zero, which unlike -inf can be multiplied by zero.


def upper_limit(name: str) -> float:
    """The upper end of a parameter's uniform prior. All begin at zero."""
    return LARGEST_VARIANCE if name.startswith("var") else math.pi if name == "lambda" else LARGEST_COEFFICIENT


class Target:
    """The densities that lead to one posterior.

    A point holds the coefficients as they are. It holds the variances' cube roots under the uniform prior and their
    logarithms under the inverse gamma, since those are nearly normal.
    """

    def __init__(self, model: str, prior: str, y: np.ndarray) -> None:
        self.names, self.uniform, self.n = list(MODELS[model].parameters), prior == "uniform", len(y)
        self.y = jnp.asarray(np.pad(y, (0, max(HORIZONS) - len(y))))
        self.is_variance = np.array([name.startswith("var") for name in self.names])
        self.upper = np.where(self.is_variance & (not self.uniform), np.inf, list(map(upper_limit, self.names)))

        first = y[: _LENGTHS[0]]
        size = (np.diff(first).var() if model == "level" else np.diff(first, 2).var() / 3) / self.is_variance.sum()
        root = np.cbrt(min(size, LARGEST_VARIANCE / 3))
        variance = (root, root / 2) if self.uniform else (np.log(size + 6 * GAMMA_SCALE / self.n), 1.0)
        guesses = [
            variance if name.startswith("var") else (math.pi / 2, 1.0) if name == "lambda" else (0.6, 0.4)
            for name in self.names
        ]
        centre, width = np.transpose(guesses)
        self.guess = Mixture(np.ones(1), centre[None, :, None], np.diag(width)[None])

    def params(self, points: np.ndarray) -> np.ndarray:
        params, variances = points.copy(), points[self.is_variance]
        params[self.is_variance] = variances * variances**2 if self.uniform else np.exp(variances.clip(-50, 50))
        return params

    def log_densities(self, points: np.ndarray, fewer: int, more: int) -> np.ndarray:
        """Two rows: the log posteriors given `fewer` and `more` observations. Given none, it is the first guess.

        The inverse gamma's scale grows with the share of the observations. At full strength it would swamp the first
        ones, and the particles would lose modes that only the whole series supports.
        """
        params = self.params(points)
        allowed = ((params > 0) & (params < self.upper[:, None])).all(0)
        params = np.where(allowed, params, 1.0)
        variances, counts = params[self.is_variance], np.array([[fewer], [more]])
        densities = np.array(logliks(dict(zip(self.names, params, strict=True)), self.y, fewer, more))
        if self.uniform:
            densities += 2 / 3 * np.log(variances).sum(0)
        else:
            densities -= GAMMA_SHAPE * np.log(variances).sum(0) + GAMMA_SCALE * counts / self.n * (1 / variances).sum(0)
        if not fewer:
            densities[0] = self.guess.log_density(points)
        return np.where(allowed & np.isfinite(densities[1]), densities, _IMPOSSIBLE)


@dataclasses.dataclass
class _Population:
    """Particles from the density between those given `fewer` and `more` observations, `weight` of the way along."""

    rng: np.random.Generator
    target: Target
    points: np.ndarray
    fewer: int
    more: int
    weight: float = 0.0

    def __post_init__(self) -> None:
        self.densities = self.target.log_densities(self.points, self.fewer, self.more)

    def advance(self) -> None:
        """Raise the weight as far as the particles can follow, and resample them systematically."""
        possible = self.densities[1] > _IMPOSSIBLE
        gain = np.where(possible, self.densities[1] - self.densities[0], -np.inf)
        gain -= gain.max()

        def spare(step: float) -> float:
            weights = np.exp(step * gain)
            return weights.sum() ** 2 / (weights @ weights) - _KEPT_SHARE * possible.sum()

        step, self.weight, before = 1 - self.weight, 1.0, self.weight
        if spare(step) < 0:
            step = optimize.brentq(spare, 1e-15, step, xtol=1e-15, rtol=0.01)
            self.weight = before + step
        total = np.exp(step * gain).cumsum()
        chosen = np.searchsorted(total, (np.arange(len(gain)) + self.rng.random()) / len(gain) * total[-1])
        self.points, self.densities = self.points[:, chosen], self.densities[:, chosen]

    def _try(self, proposed: np.ndarray, correction: np.ndarray | float) -> float:
        """One Metropolis-Hastings step for every particle. It returns the share that moved."""
        densities = self.target.log_densities(proposed, self.fewer, self.more)
        ratio = np.array([1 - self.weight, self.weight]) @ (densities - self.densities) + correction
        accepted = np.log(self.rng.random(len(ratio))) < ratio
        self.points = np.where(accepted, proposed, self.points)
        self.densities = np.where(accepted, densities, self.densities)
        return accepted.mean()

    def move(self, renewals: float) -> list[np.ndarray]:
        """Move until the mean particle has been replaced `renewals` times, and return the points after each move.

        Two moves in three propose afresh from a mixture. Each half of the particles uses the one fitted to the other
        half, since a mixture fitted to a particle itself would bias its step. The third move is a short step along
        the difference of two other particles (ter Braak 2006).
        """
        rng, count = self.rng, self.points.shape[1]

        def halves(points: np.ndarray) -> list[np.ndarray]:
            return np.split(points, 2, axis=1)

        def log_proposal(points: np.ndarray) -> np.ndarray:
            return np.concatenate([m.log_density(half) for m, half in zip(mixtures, halves(points), strict=True)])

        mixtures = [fit_mixture(rng, other, _COMPONENTS) for other in halves(self.points)[::-1]]
        visited: list[np.ndarray] = []
        replaced = 0.0
        while replaced < renewals and len(visited) < _MOST_MOVES * renewals:
            if len(visited) % 3 < 2:
                proposed = np.concatenate([mixture.draw(rng, count // 2) for mixture in mixtures], 1)
                replaced += self._try(proposed, log_proposal(self.points) - log_proposal(proposed))
            else:
                others = self.points[:, rng.permutation(count)]
                self._try(self.points + (others - np.roll(others, 1, 1)) * np.exp(rng.uniform(-3, -0.5, count)), 0.0)
                mixtures = [m.refitted(other) for m, other in zip(mixtures, halves(self.points)[::-1], strict=True)]
            visited.append(self.points)
        return visited


class Moments(NamedTuple):
    """The posterior means and standard deviations, in the order of the model's parameters."""

    mean: np.ndarray
    deviation: np.ndarray


def posterior_moments(rng: np.random.Generator, model: str, prior: str, y: np.ndarray) -> Moments:
    """The moments under one of `design.PRIORS`, for a series whose length is one of `design.HORIZONS`."""
    target = Target(model, prior, y)
    points = target.guess.draw(rng, PARTICLES)
    for fewer, more in itertools.pairwise([0, *(length for length in _LENGTHS if length < len(y)), len(y)]):
        population = _Population(rng, target, points, fewer, more)
        while population.weight < 1:
            population.advance()
            is_last = more == len(y) and population.weight == 1
            visited = population.move(2 if is_last else 1)
        points = population.points
    params = target.params(np.concatenate(visited[len(visited) // 3 :], 1))
    return Moments(params.mean(1), params.std(1))
