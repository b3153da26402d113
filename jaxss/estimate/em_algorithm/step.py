"""The M-step.

The expected complete-data log-likelihood has the likelihood's own gradient g (Fisher's identity), so a scoring step
on it is ``inv(information) @ g``. Taken on the parameters' natural scale, that step *is* the closed-form update
wherever one exists: the regression on smoothed moments for entries of the transition, the design and the intercepts,
and the mean smoothed square for a variance or covariance, however many disturbances share it. Each of the two groups
is updated at the current value of the other (Meng and Rubin 1993). For any other parameter it is the numerical step
of Lange (1995). So one rule serves every model, and none has to say what its parameters mean.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.records import record
from jaxss.estimate.em_algorithm.information import information, inverse_of
from jaxss.estimate.line_search import Point
from jaxss.estimate.objective import Objective
from jaxss.models.protocol import Params

_SLACK = 0.02


@record
class Iterate(Point):
    """A point of the negative log-likelihood, with its gradient on the natural scale too."""

    natural: Params


def evaluate(objective: Objective, free: Array) -> Iterate:
    """The loss and its gradients at `free`."""
    params, pull_back = jax.vjp(objective.params, free)

    def loss(moving: Params) -> Array:
        return -objective.loglik_at(_completed(objective, moving), objective.y)

    value, natural = jax.value_and_grad(loss)({name: params[name] for name in objective.model.parameters})
    natural = jax.tree.map(jnp.zeros_like, params) | natural
    return Iterate(free, value, pull_back(natural)[0], natural)


def _completed(objective: Objective, moving: Params) -> Params:
    """Every parameter, given the free ones."""
    whole = objective.model.completed(moving)
    return {name: jnp.asarray(value, objective.dtype) for name, value in whole.items()}


def _bending(objective: Objective, at: Iterate) -> Array:
    """The curvature that the map onto a constrained set adds. It keeps steps towards a bound finite."""

    def gradient(free: Array) -> Array:
        return jax.vjp(objective.params, free)[1](at.natural)[0]

    return jnp.abs(jax.jvp(gradient, (at.x,), (jnp.ones_like(at.x),))[1])


def _on_natural_scale(objective: Objective, free: Array, step: Array) -> tuple[Array, Array]:
    """The step that follows the tangent of `step` in the parameters, and where that meets their constraints."""
    params, change = jax.jvp(objective.params, (free,), (step,))
    aim = jax.tree.map(jnp.add, params, change)
    landed = objective.free(aim)
    back, tolerance = objective.params(landed), jnp.finfo(free.dtype).eps ** 0.5
    allowed = [
        jnp.full(kind.size, jnp.abs(back[name] - aim[name]).max() <= tolerance * jnp.abs(aim[name]).max())
        for name, kind in objective.model.parameters.items()
    ]
    return landed - free, jnp.concatenate(allowed)


def steps(
    objective: Objective, at: Iterate, gradients: Array, sizes: tuple[Array, ...], floor: Array, exact: Array
) -> tuple[Array, Array, Array]:
    """The step that EM would take from `at` for each row of `gradients`; its real one, if that is `exact`; and which
    coordinates enter a mean.

    Steps that are not `exact` are linear in the gradient, and vanish in no direction: they take every noise to be a
    little larger than it is, and add `floor` times the gradient for the coordinates of a covariance.
    """
    held = information(objective, at.x, sizes, jnp.where(exact, 0, _SLACK).astype(at.x.dtype))
    total, bending = held.means + held.covariances, _bending(objective, at)
    identity = np.eye(len(at.x), dtype=at.x.dtype)

    def solve(bent: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        linear = -jax.vmap(inverse_of(total + identity * jnp.where(bent, bending, 0)))(gradients)
        natural, allowed = _on_natural_scale(objective, at.x, linear[0])
        return bent | ~allowed, (linear, jnp.where(allowed & ~bent, natural, linear[0]))

    # A parameter whose natural step would break its constraint moves in its free coordinates on the second pass.
    _, (linear, step) = jax.lax.scan(solve, jnp.full(len(at.x), ~exact), length=2)
    lifted = linear[-1] - jnp.where(~exact & (jnp.diagonal(held.covariances) > 0), floor, 0) * gradients
    downhill = (step[-1] * at.gradient).sum() < 0
    return lifted, jnp.where(downhill, step[-1], linear[-1, 0]), jnp.diagonal(held.means) > 0
