"""A fit to a transformation of y, which forecasts and is scored in the units of y."""

import dataclasses
import functools
import math
import numbers
from typing import Any

import jax
import numpy as np

from jaxss._support.hints import described
from jaxss.inference.predictive import Predictive
from jaxss.inference.transforms import BoxCox, Transformed
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.results.estimation import Estimation
from jaxss.results.solution import ModelInputs, Solution
from jaxss.series import dates
from jaxss.series.data import Data


def as_power(transform: Any) -> float | str | None:
    """A user's `transform` as a power; or None, ``"auto"`` or ``"boxcox"``."""
    if transform is None or (isinstance(transform, str) and transform in ("log", "auto", "boxcox")):
        return 0.0 if transform == "log" else transform
    if isinstance(transform, numbers.Real) and not isinstance(transform, bool) and math.isfinite(transform):
        return float(transform)
    raise ValueError(f'transform must be "log", "boxcox", "auto" or a power such as 0.5; got {described(transform)}')


def _upper(data: Data) -> np.ndarray:
    """(n, p): each value, or the most that it can be."""
    return jax.tree.leaves(data.y)[-1].reshape(len(data), -1)


def is_positive(data: Data) -> bool:
    """Whether every value can be above zero."""
    return not (_upper(data) <= 0).any()


def transformed(data: Data, transform: BoxCox | None) -> Data:
    """`data` with the `transform` of y. A censored value's lower bound of zero or less becomes open."""
    if transform is None or transform.power == 1:
        return data
    upper = _upper(data)
    if (bad := upper < 0 if transform.power > 0 else upper <= 0).any():
        (row, column), needs = (
            np.argwhere(bad)[0],
            "values of zero or more" if transform.power > 0 else "positive values",
        )
        when = dates.label(data.index[row])
        what = "the logarithm" if transform.power == 0 else f"the power {transform.power:g}"
        raise ValueError(f"{what} needs {needs}, but {data.names[column]} is {upper[row, column]:g} at {when}")
    y = jax.tree.map(transform.forward, data.y)
    if isinstance(y, Observations):
        lower, upper = jax.tree.leaves(y)
        y = jax.tree.unflatten(
            jax.tree.structure(y),
            [np.where((jax.tree.leaves(data.y)[0] <= 0) & (lower < upper), -np.inf, lower), upper],
        )
    return dataclasses.replace(data, y=y)


class TransformedSolution(Solution):
    """A solution whose `data` are y, and whose model and engines see the transformed values."""

    @property
    def transform(self) -> BoxCox:
        assert self.estimation.transform is not None
        return self.estimation.transform

    @functools.cached_property
    def modelled(self) -> Solution:  # type: ignore[override]
        seen = None if self.estimation.data is None else transformed(self.estimation.data, self.transform)
        estimation = dataclasses.replace(self.estimation, transform=None, data=seen)
        return Solution(self.model, transformed(self.data, self.transform), estimation)

    @functools.cached_property
    def inputs(self) -> ModelInputs:
        return self.modelled.inputs

    @functools.cached_property
    def engine(self) -> Any:
        return self.modelled.engine

    def restored(self, found: Predictive) -> Predictive:
        return Transformed(found, self.transform)

    def future(self, steps: Any, x: Any) -> tuple[Data, ModelInputs | None]:
        return self.modelled.future(steps, x)

    @functools.cached_property
    def log_slopes(self) -> np.ndarray:
        """(n, p): the logarithm of the transformation's derivative at each value that the likelihood has a density for.

        That leaves out those that only start the model. Were they counted, the criteria would depend on the units of y.
        """
        bounds = [bound.reshape(len(self.data), -1) for bound in jax.tree.leaves(self.data.y)]
        exact = bounds[0] == bounds[-1]
        exact.flat[np.flatnonzero(exact)[: self.unscored]] = False
        found = np.zeros(exact.shape)
        found[exact] = self.transform.log_slope(bounds[0][exact])
        return found

    @functools.cached_property
    def loglik(self) -> float:
        return self.modelled.loglik + float(self.log_slopes.sum())

    @property
    def loglik_stderr(self) -> float:
        return self.modelled.loglik_stderr

    def step_loglik(self, params: Any) -> np.ndarray:
        return super().step_loglik(params) + self.log_slopes.sum(1)

    def review(self) -> None:
        self.modelled.review()


def solution_of(model: BaseModel, data: Data, estimation: Estimation) -> Solution:
    """The solution for `data` in the units of y, whether or not the estimate is for a transformation of them."""
    return (Solution if estimation.transform is None else TransformedSolution)(model, data, estimation)


def untransformed(solution: Solution, transform: BoxCox, names: tuple[Any, ...]) -> Solution:
    """`solution`, whose data are already the `transform` of y, as one for y itself, whose series have these `names`."""

    def restored(data: Data) -> Data:
        return dataclasses.replace(data, y=jax.tree.map(transform.inverse, data.y), names=names)

    seen = None if solution.estimation.data is None else restored(solution.estimation.data)
    estimation = dataclasses.replace(solution.estimation, transform=transform, data=seen)
    whole = solution_of(solution.model, restored(solution.data), estimation)
    vars(whole)["modelled"] = solution
    return whole
