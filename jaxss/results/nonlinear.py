"""The result of `fit` for a model that builds a `NonlinearSystem`."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxss._compile.reports import compiled, is_small
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss._support.records import record, static
from jaxss._support.status import Status
from jaxss.inference.nonlinear import ahead, gaussian
from jaxss.inference.nonlinear.parts import Parts
from jaxss.inference.nonlinear.system import checked_series
from jaxss.linear.system import StateSpace
from jaxss.models.base import BaseModel, LinearModel, of_one_type
from jaxss.results.base import Fit
from jaxss.results.padding import layout_of
from jaxss.results.state_space import StateSpaceFit
from jaxss.results.statistics import moments
from jaxss.results.statistics.bands import Mixture
from jaxss.results.statistics.moments import Dense, Path
from jaxss.series.data import Data
from jaxss.series.regressors import check_known, for_model


@record
class Linearised(Dense):
    """The linear system that a filter or smoother made, and the nonlinear one that it stands for."""

    parts: Parts
    method: str = static()

    def over(self, rows: int) -> "Linearised":
        return dataclasses.replace(self, **vars(super().over(rows)))


def _run(model: LinearModel, params: Any, y: Any, x: Any, verb: str, options: tuple[Any, ...]) -> tuple[Any, Any]:
    system = model._built(of_one_type(params, y, x), x)
    parts, method = system._parts, system.method
    result, linear = gaussian.answer(parts, checked_series(parts, y), None, verb, method, options)
    return result, Linearised(**vars(Dense.of(StateSpace._from_stored(linear), {})), parts=parts, method=method)


def _finite(found: Any, used: Any = True) -> Any:
    found = on_host(found)
    if any((~np.isfinite(array) & used).any() for array in jax.tree.leaves(found)):
        raise ValueError(Status.NOT_FINITE.message)
    return found


class NonlinearFit(StateSpaceFit):
    """A `StateSpaceFit` whose results come from the system's own `method`. Only `simulate` is not Gaussian.

    Impulse responses are those of the system linearised at the last filtered state.
    """

    @classmethod
    def _arrays(cls, model: BaseModel, data: Data, method: str) -> tuple[Any, Any]:
        # No rows are added, since the states might diverge in them.
        check_known(data.x, data.regressors, data.index, np.ones(len(data), bool), "This model needs every row of x.")
        return data.y, for_model(model, data.x, data.index)

    @in_float64
    def _review(self) -> None:
        Fit._review(self)
        params, (y, x) = self._estimation.params, self._inputs
        if jax.eval_shape(self.model._built, of_one_type(params, y, x), x).method == "iterated":
            _ = self._filtered  # It warns if the likelihood at the estimate comes from an unsettled iteration.

    @in_float64
    def _run(self, verb: str, params: Any, inputs: Any = None, **options: Any) -> tuple[Any, Dense]:
        model, (y, x) = self.model._with_fixed({}), inputs or self._inputs
        unoptimised = self.posterior is None and is_small(y, layout_of(model, x).states, (model, verb))
        result, system = on_host(
            compiled(_run, unoptimised, "verb", "options")(model, params, y, x, verb, (*options.items(),))
        )
        if (status := Status(int(result.status))) == Status.MAX_ITERATIONS:
            warn("The iterated linearisation has not settled. Raise the system's `max_iterations`.")
        elif status != Status.OK:
            raise ValueError(status.message)
        return result, system

    @in_float64
    def _components(self, path: Path, system: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        mean, variance = _finite(ahead.signals(system.parts, (path.mean, path.cov), system.method))
        return self._states(path) | {name: (mean[:, i], variance[:, i]) for i, name in enumerate(self._signal_names())}

    @in_float64
    def _predictions(self) -> Mixture:
        def at_draw(f: Any, system: Any) -> tuple[np.ndarray, np.ndarray]:
            # Not from the innovations, since the iterated filter linearises after it has seen the row.
            mean, variance = _finite(ahead.signals(system.parts, (f.predicted_mean, f.predicted_cov), system.method))
            noise = system.parts.linear.obs_cov.diagonal(mean.dtype)
            return mean, variance + np.asarray(noise)

        return Mixture.of(at_draw(*run) for run in self._filters())

    @in_float64
    def _look_ahead(self, filtered: Any, system: Any, last: np.ndarray, steps: int) -> Any:
        dists = filtered.filtered_mean[last], filtered.filtered_cov[last]
        # A forecast's one origin is the last row. A rolling one is wanted only within the data.
        used = ((last[:, None] + np.arange(1, steps + 1) < len(self._data)) | (last[0] == len(self._data) - 1))[
            ..., None
        ]
        mean, variance = _finite(ahead.forecasts(system.parts, dists, last, system.method, steps), used)
        return mean, variance, np.zeros(mean.shape, bool)

    @in_float64
    def _draw_paths(self, rng: Any, filtered: Any, system: Any, last: int, steps: int, count: int) -> np.ndarray:
        if not count:
            return np.zeros((steps, len(self._data.names), 0))
        root = moments.root_of(filtered.filtered_cov[last])
        states = filtered.filtered_mean[last] + rng.standard_normal((count, len(root))) @ root.T
        return _finite(ahead.paths(jax.random.key(rng.integers(2**31)), system.parts, states, last, steps))
