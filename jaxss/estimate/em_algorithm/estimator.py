"""The public `em`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss.estimate.em_algorithm.ascent import Ascent, ascend
from jaxss.estimate.maximum_likelihood import Estimate, estimate_by
from jaxss.estimate.objective import checked_inputs, objective_of, refuse_if_hopeless
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.models.layout import check_linear
from jaxss.models.protocol import Params


@functools.partial(jax.jit, static_argnames=("searches", "length"))
def _iterate(
    model: BaseModel, y: Any, x: Any, start: Params, limit: Array, accelerate: Array, searches: int, length: int
) -> Estimate:
    search = functools.partial(ascend, accelerate=accelerate, length=length)
    estimate, found = estimate_by(search, objective_of(model, y, x), start, limit, searches)
    if not length:
        return estimate
    path = found.path if isinstance(found, Ascent) else jnp.full(length, lax.stop_gradient(estimate.loglik))
    return dataclasses.replace(estimate, path=path)


@usual_promotion
def em(
    model: BaseModel,
    y: ArrayLike | Observations,
    x: Any = None,
    *,
    start: Mapping[str, ArrayLike] | None = None,
    accelerate: bool = True,
    max_iterations: int = 1000,
    searches: int | None = None,
    path: bool = False,
) -> Estimate:
    """Maximise the likelihood of a linear model by expectation-maximisation. The likelihood never falls.

    Variances, covariances, and entries of the transition, the design and the intercepts take their closed-form
    steps; any other parameter takes a scoring step on the expected complete-data log-likelihood. Like `mle`, it works
    under `jit`, `vmap` and `grad`, and `converged` means that the gradient of the likelihood vanishes.

    Args:
        model: a model that has a `system`.
        y, x, start, searches: as for `mle`.
        accelerate: after the first few steps, correct each by a quasi-Newton term. Plain EM often needs thousands of
            steps, never brings a variance to zero, and cannot move a parameter that acts where there is no noise; it
            then reports that it has not converged.
        max_iterations: the most steps to take.
        path: also return `path`, the log-likelihood at the start and after each of `max_iterations` steps. Its last
            value is repeated once EM has stopped.

    Example:
        >>> estimate = em(Level() + Noise(), datasets.nile())
        >>> round(float(estimate.loglik), 2)
        -632.55
    """
    model, y, x = checked_inputs(model, y, x)
    check_linear(model, x, "em", "Use mle.")
    for name, flag in {"accelerate": accelerate, "path": path}.items():
        if not isinstance(flag, bool):
            raise TypeError(f"{name} must be True or False, got {flag!r}")
    traced = is_traced(max_iterations) and not path
    limit = max_iterations if traced else as_count("max_iterations", max_iterations, 0)
    searches = model.search_plan(x).searches if searches is None else as_count("searches", searches)
    given = {} if start is None else model.checked_values(start)
    estimate = _iterate(model, y, x, given, limit, accelerate, searches, limit + 1 if path else 0)
    refuse_if_hopeless(estimate.status)
    return estimate
