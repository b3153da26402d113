"""A factor model's likelihood and gradient in its free coordinates, for standard errors and for restricted models."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxss._compile.interpreter import routine_of, signature
from jaxss.estimate.objective import Objective
from jaxss.inference.factors.pattern import GapPattern
from jaxss.inference.factors.posterior import FactorPosterior
from jaxss.inference.factors.scores import Scores
from jaxss.models.factors.model import DynamicFactor


def own_rows(model: DynamicFactor, y: np.ndarray) -> np.ndarray:
    """The model's columns of `y`, up to the last row that has a value."""
    y = model.placement.columns_of(y)
    return y[: len(y) - (~np.isnan(y)).any(1)[::-1].argmax()]


def _entries(free: Array, objective: Objective) -> list[Array]:
    params = objective.params(free)
    return [params[name] for name in objective.model.declare()]


def _pulled_back(free: Array, slopes: list[Array], objective: Objective) -> Array:
    return jax.vjp(functools.partial(_entries, objective=objective), free)[1](slopes)[0]


def value_and_gradient(objective: Objective) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The function from a point to both. The likelihood is -inf where restrictions make the model explosive."""
    model: Any = objective.model
    y, kinds, point = own_rows(model, objective.y), model.declare(), np.zeros(len(objective.roots))
    pattern, data = GapPattern(model.form, ~np.isnan(y)), signature(objective)[0]
    forward = routine_of(_entries, point, objective)
    backward = routine_of(_pulled_back, point, [np.zeros(kind.shape) for kind in kinds.values()], objective)

    def at(point: np.ndarray) -> tuple[float, np.ndarray]:
        params = dict(zip(kinds, map(np.asarray, forward(point, *data)), strict=True))
        if (params["idiosyncratic_var"] < 0).any():  # It may be tied to something else.
            return -np.inf, 0 * point
        try:
            posterior = FactorPosterior(pattern, model.values_of(params), y - params.get("mean", 0))
        except np.linalg.LinAlgError:
            return -np.inf, 0 * point
        slopes = model.params_of(Scores(posterior).gradient, -posterior.slopes_in_data().sum(0))
        return posterior.loglik, np.asarray(backward(point, *slopes.values(), *data)[0])

    return at
