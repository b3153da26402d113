"""A few draws from the posterior, by importance sampling that starts at the maximum of the likelihood.

A normal approximation fails where it is needed most: at a variance of zero, the likelihood may be flat a long way up.
So the proposal is Student's t, and each round moves it to the weighted points so far. Every point is weighed against
the mixture of all the rounds (Cornuet, Marin, Mira and Robert 2012). The priors are the defaults of `nuts`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxss.estimate.objective import Objective
from jaxss.models.protocol import Params

DRAWS = 24
_FEWEST_POINTS, _MOST_POINTS = 48, 160  # In each round.
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 10  # Those after the fewest run only while the points amount to under half the draws.
_STEP, _WIDEST = 1e-4, 1.0

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From (points, coordinates) to the log-likelihoods and their gradients."""


def priors_and_params(objective: Objective, centre: Array, points: Array) -> tuple[Array, Params]:
    """The log prior density at each of the `points`, and the parameters there.

    Several points may stand for the same parameters, as a square root and its negative do. All but one have density
    zero.
    """
    kinds, first = objective.model.parameters, objective.split(centre)

    def at(free: Array) -> tuple[Array, Params]:
        params, parts = objective.params(free), objective.split(free)
        density = sum(kinds[name].log_prior(part, first[name], objective.scales[name]) for name, part in parts.items())
        is_usual = (jnp.abs(objective.free(params) - free) <= 1e-3 * (1e-3 + jnp.abs(free))).all()
        return jnp.where(is_usual, density, -jnp.inf), params

    return jax.vmap(at)(points)


class ParameterProposal(NamedTuple):
    """Student's t around `centre`, with the scale matrix `spread`. More coordinates make its tails lighter."""

    centre: np.ndarray
    spread: np.ndarray

    @property
    def freedom(self) -> int:
        return 2 + 2 * len(self.centre)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Points in opposite pairs."""
        normals = rng.standard_normal((count // 2, len(self.centre))) @ np.linalg.cholesky(self.spread).T
        shifts = normals / np.sqrt(rng.chisquare(self.freedom, (len(normals), 1)) / self.freedom)
        return self.centre + np.vstack([shifts, -shifts])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Less a constant that depends on the number of coordinates alone."""
        root = np.linalg.cholesky(self.spread)
        squares = (np.linalg.solve(root, (points - self.centre).T) ** 2).sum(0)
        return -np.log(np.diagonal(root)).sum() - (self.freedom + len(root)) / 2 * np.log1p(squares / self.freedom)


def _first_proposal(evaluate: Evaluate, maximum: np.ndarray) -> ParameterProposal:
    """From the Hessian. A flat direction gets about the width of the prior."""
    steps = _STEP * np.eye(len(maximum))
    down, up = np.split(evaluate(np.vstack([maximum - steps, maximum + steps]))[1], 2)
    sizes, axes = np.linalg.eigh(np.nan_to_num(down - up + (down - up).T, posinf=0, neginf=0) / (4 * _STEP))
    return ParameterProposal(maximum, axes / (np.abs(sizes) + _WIDEST**-2) @ axes.T)


def _effective(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def _weights(logs: np.ndarray, least: float) -> np.ndarray:
    """Weights from their logarithms, flattened by a power until they amount to `least` points, if they can."""
    for power in np.geomspace(1, 0.01, 25):
        if _effective(weights := scipy.special.softmax(power * logs)) >= least:
            break
    return weights


def draws_around(
    evaluate: Evaluate, priors: Callable[[np.ndarray], tuple[np.ndarray, Params]], maximum: np.ndarray
) -> tuple[list[dict[str, np.ndarray]], float]:
    """`DRAWS` sets of parameters, always the same ones, and the effective number of points that they were taken from.

    Args:
        evaluate: the likelihood.
        priors: `priors_and_params`, for concrete points.
        maximum: its free coordinates.
    """
    rng, size = np.random.default_rng(2012), len(maximum)
    count, proposals = min(_FEWEST_POINTS + 16 * size, _MOST_POINTS), [_first_proposal(evaluate, maximum)]
    points, targets, found = np.empty((0, size)), np.empty(0), []
    for done in range(1, _MOST_ROUNDS + 1):
        target, params = priors(new := proposals[-1].draw(rng, count))
        target, inside = np.array(target), np.isfinite(target)
        target[inside] += evaluate(new[inside])[0] if inside.any() else 0
        points, targets = np.vstack([points, new]), np.r_[targets, np.where(np.isfinite(target), target, -np.inf)]
        found.append(params)
        if not np.isfinite(targets).any():
            raise ValueError('no other values near this estimate have a likelihood. Use method="nuts".')
        logs = targets - np.logaddexp.reduce([each.log_density(points) for each in proposals])
        weights = _weights(logs, DRAWS)
        centre, trust = weights @ points, _effective(weights) / (_effective(weights) + 2 * size)
        spread = (points - centre).T * weights @ (points - centre)
        proposals.append(ParameterProposal(centre, trust * spread + (1 - trust) * proposals[-1].spread))
        effective = _effective(scipy.special.softmax(logs))
        if done >= _FEWEST_ROUNDS and effective >= DRAWS / 2:
            break

    # Systematic resampling along the direction in which the posterior is widest, relative to the first guess.
    direction = scipy.linalg.eigh(proposals[-1].spread, proposals[0].spread)[1][:, -1]
    order = np.argsort(points @ direction)
    chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(DRAWS) + 0.5) / DRAWS)]
    table = {name: np.concatenate([np.asarray(params[name]) for params in found]) for name in found[0]}
    draws = [{name: values[i, ...] for name, values in table.items()} for i in chosen]
    return draws, effective
