"""From a call of `fit` to a `Solution`: the transform, whatever a model leaves to the data, and the estimate."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxss._support.checks import as_count, check_option
from jaxss._support.precision import in_float64
from jaxss.estimate.objective import refuse_if_hopeless
from jaxss.inference.transforms import BoxCox
from jaxss.models.base import BaseModel
from jaxss.models.regressors import is_named
from jaxss.models.self_fitting import SelfFitting
from jaxss.results.estimation import METHODS, Estimation
from jaxss.results.solution import Solution, inputs_of
from jaxss.results.transformed import as_power, is_positive, solution_of, transformed
from jaxss.series import tables
from jaxss.series.data import Data
from jaxss.series.timeline import Timeline

_POWERS = np.linspace(0, 1, 5)


def with_regressors_of(model: BaseModel, x: Any) -> BaseModel:
    """`model`, with the names of the columns of a user's `x` if it takes whichever it is given."""
    if not isinstance(model, SelfFitting) or model.regressor_names is not None:
        return model
    x = tables.dated_by_column(x)
    if x is None or not is_named(x):
        count, name = 0 if x is None else (*np.shape(x), 1)[1], getattr(x, "name", None)
        return model.for_regressors([name] if isinstance(name, str) else [f"x{i}" for i in range(count)])
    columns = list(x.keys())
    return model.for_regressors([f"x{i}" for i in columns] if columns == list(range(len(columns))) else columns)


def _by_own_estimator(asked: SelfFitting, data: Data, method: str, options: Mapping[str, Any]) -> Solution:
    """The model settles itself. If the user asks for more than its own estimator does, that then follows."""
    check_option("method", method, METHODS)
    model = asked.for_calendar(Timeline(data.index).cycles)
    enough = method == "mle" and not model.restrictions and set(options) <= {"max_iterations", "searches"}
    if not (enough or model.is_open):
        return Solution.estimated(model, data, method, options)
    inputs, seen = inputs_of(model.smallest(), data, pad=False), np.count_nonzero(~np.isnan(data.values))
    if seen < (least := model.fewest_values()):
        raise ValueError(f"too few observations: y has {seen} observed values, but {model!r} needs at least {least}")
    limit, searches = (
        None if options.get(name) is None or not enough else as_count(name, options[name], minimum)
        for name, minimum in (("max_iterations", 0), ("searches", 1))
    )
    found = model.own_estimate(inputs.y, inputs.x, limit, searches)
    refuse_if_hopeless(found.status)
    settled, request = model.settled(found.params), model if model.is_open else None
    if not enough:
        solution = Solution.estimated(settled, data, method, options)
        return Solution(settled, data, dataclasses.replace(solution.estimation, request=request), solution.inputs)
    params = {name: np.asarray(found.params[name], float) for name in settled.declare()}
    numbers = float(found.loglik), int(found.status), int(found.iterations), len(data)
    return Solution(settled, data, Estimation(method, params, *numbers, options, request=request))


def _at_power(
    model: BaseModel, data: Data, method: str, options: Mapping[str, Any], transform: BoxCox | None
) -> Solution:
    own = {name: value for name, value in options.items() if name != "transform"}
    estimator: Any = _by_own_estimator if isinstance(model, SelfFitting) else Solution.estimated
    inner = estimator(model, transformed(data, transform), method, own)
    if len(own) == len(options):
        return inner
    whole = solution_of(inner.model, data, dataclasses.replace(inner.estimation, options=options, transform=transform))
    if transform is not None:
        vars(whole)["modelled"] = inner
    return whole


def _best_power(model: BaseModel, data: Data, method: str, options: Mapping[str, Any], estimated: bool) -> Solution:
    """The solution of least AIC: y or its logarithm; or if the power is `estimated`, any from 0 to 1.

    That power comes from a few evenly spaced ones, and then twice from the parabola through the best three. A sampler
    runs only at the power that maximum likelihood chose.
    """
    if not is_positive(data):
        if estimated:
            transformed(data, BoxCox(0.0))  # It says which value is at fault.
        return _at_power(model, data, method, options, BoxCox(1.0))
    trial = ("mle", {"transform": options["transform"]}) if method == "nuts" else (method, options)
    found = {1.0: _at_power(model, data, *trial, BoxCox(1.0, estimated))}

    def criterion(power: float) -> float:
        if power not in found:
            with contextlib.suppress(ValueError):  # The model may not take these values, as with counts.
                found[power] = _at_power(model, data, *trial, BoxCox(power, estimated))
        return found[power].n_params - found[power].loglik if power in found else np.inf

    for power in _POWERS.tolist() if estimated else [0.0]:
        criterion(power)
    for _ in range(2 if estimated and len(found) > 2 else 0):
        best = sorted(found, key=criterion)[:3]
        curve, slope, _ = np.polyfit(best, list(map(criterion, best)), 2)
        if curve > 0:
            criterion(round(float(np.clip(-slope / (2 * curve), 0, 1)), 3))
    power = min(found, key=criterion)
    return _at_power(model, data, method, options, BoxCox(power, estimated)) if method == "nuts" else found[power]


def applied_by(model: BaseModel, transform: Any) -> tuple[BaseModel, float | str | None]:
    """The model and the checked `transform` that is left to apply to the data, since a model may apply it itself."""
    power = as_power(transform)
    own = model.for_transform(power) if power is not None and isinstance(model, SelfFitting) else None
    return (model, power) if own is None else (own, None)


@in_float64
def solved(model: BaseModel, data: Data, method: str, options: Mapping[str, Any]) -> Solution:
    """Check the data and estimate. `options` are the estimator's, and any ``transform`` that `applied_by` left."""
    power = options.get("transform")
    if isinstance(power, str):
        return _best_power(model, data, method, options, power == "boxcox")
    return _at_power(model, data, method, options, None if power is None else BoxCox(power))


def solved_again(solution: Solution, data: Data) -> Solution:
    """What was asked of `solution`, for other `data`. Every choice that was left to the data is made anew."""
    estimation = solution.estimation
    return solved(estimation.request or solution.model, data, estimation.method, solution.options)
