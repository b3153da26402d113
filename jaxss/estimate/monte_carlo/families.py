"""Maximum likelihood by importance sampling for a model with a family of observations (Durbin and Koopman 1997)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.status import Status
from jaxss.estimate.monte_carlo.maximisation import SampledMaximum, maximised, standard_errors, stencil
from jaxss.estimate.objective import Objective
from jaxss.inference.censored.inference import importance_loglik
from jaxss.linear.results import SampledLikelihood
from jaxss.models.non_gaussian import NonGaussian

_FEWEST = 10


def family_estimate(key: Array, objective: Objective, first: Array, limit: Array, draws: int) -> SampledMaximum:
    """Maximise from `first`, with the same normal draws throughout. The proposal follows the parameters."""
    model = objective.model
    assert isinstance(model, NonGaussian)

    def sampled(free: Array) -> tuple[Array, SampledLikelihood]:
        found = importance_loglik(key, model.system_at(objective.params(free), objective.x), objective.y, draws=draws)
        return found.loglik, found

    found = one_at_a_time(lambda: maximised(objective, lambda free: sampled(free)[0], first, limit))
    points, differenced = stencil(objective, found.point.x)
    scores, nearby = lax.map(jax.grad(sampled, has_aux=True), points)
    stderr = standard_errors(objective, found.point.x, -differenced(scores))
    status = jnp.where(
        (found.status == Status.OK.value) & (nearby.ess[0] < _FEWEST), Status.FEW_DRAWS.value, found.status
    )
    return SampledMaximum(found.point.x, stderr, nearby.loglik[0], nearby.stderr[0], status, found.iterations)
