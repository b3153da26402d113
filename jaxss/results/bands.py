"""What the bands of a fit leave out by taking its estimates for the truth, and how to put that in."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxss._compile.interpreter import interpret
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss.estimate.around_maximum import draws_around, priors_and_params
from jaxss.estimate.by_size.evaluators import evaluator_of
from jaxss.estimate.objective import Objective, coordinates_of
from jaxss.models.base import BaseModel
from jaxss.results.outputs.labels import entries_of, labels_of
from jaxss.results.solution import Solution
from jaxss.results.transformed import solution_of

TOO_NARROW = "so the bands, which take that as known, may be too narrow"
REMEDY = "Pass parameter_uncertainty=True."
_FEWEST_EFFECTIVE, _USUAL_CALLS = 5, 300


def zero_variances(model: BaseModel, params: Any, leading: tuple[int, ...] = ()) -> np.ndarray:
    """Whether each entry of the free parameters, along the last axis, is a variance that was estimated at zero."""
    kinds = model.parameters
    wanted = entries_of(kinds, {name: kind.positive & kind.estimated for name, kind in kinds.items()}) > 0
    return wanted & (entries_of(kinds, params, leading) == 0)


def doubt_of_bands(solution: Solution) -> str | None:
    """What is to be said of bands that rest on a variance estimated at zero, if they do."""
    model, estimation = solution.model, solution.estimation
    if estimation.posterior is not None or not model.parameters:
        return None
    names = np.array(labels_of(model.parameters))[zero_variances(model, estimation.params)]
    return (
        f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} estimated at zero, {TOO_NARROW}."
        if len(names)
        else None
    )


@in_float64
def with_draws(solution: Solution) -> Solution:
    """`solution` with draws of the parameters for its results to average over, unless it has them or needs none."""
    model, estimation = solution.model, solution.estimation
    if estimation.posterior is not None or not model.parameters or model.averages_parameters:
        return solution
    inputs = solution.modelled.as_estimated().inputs
    prepared, y, x = on_host((model.for_data(inputs.y), inputs.y, inputs.x))
    scales, maximum = interpret(coordinates_of, prepared, y, x, estimation.params)
    objective = Objective(prepared, y, x, scales)
    evaluator = evaluator_of(objective, preconditioned=False, calls=_USUAL_CALLS)
    priors = functools.partial(interpret, priors_and_params, objective, maximum)
    sample, effective = draws_around(evaluator.at, priors, maximum)
    if effective < _FEWEST_EFFECTIVE:
        warn(f'These bands rest on only {effective:.0f} effective draws, so they are rough. Use method="nuts".')
    found = solution_of(model, solution.data, dataclasses.replace(estimation, sample=sample))
    found.inputs = solution.inputs
    return found
