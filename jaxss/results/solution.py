"""A model, its data and an estimate, and the engines that they make together."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxss._compile.interpreter import interpret
from jaxss._compile.reports import run_for_report
from jaxss._compile.sizes import length_class, padded
from jaxss._support.checks import check_option
from jaxss._support.limits import check_numbers
from jaxss._support.notices import outside, warn
from jaxss._support.precision import in_float64
from jaxss.inference.conditional import ConditionalEngine
from jaxss.inference.engine import Context, Engine, Layout
from jaxss.inference.gaussian_states import GaussianStatesEngine
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.predictive import Predictive, pooled
from jaxss.inference.verbs import engine_for
from jaxss.linear.observations import Observations, check_plain
from jaxss.linear.properties.identification import warn_if_unidentified
from jaxss.linear.system import from_stored
from jaxss.models.base import BaseModel, of_one_type
from jaxss.models.layout import layout_of
from jaxss.models.vector.conditional import conditional_system
from jaxss.results import scenarios
from jaxss.results.estimation import METHODS, Estimation, estimate
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import check_known, filled, for_model, unknown_rows
from jaxss.series.vintages import is_start_of

_QUICK_BY_STATES = 50_000
"""Up to so many rows times states, the filter takes less time than compiling that of the differences."""


@dataclasses.dataclass(frozen=True)
class ModelInputs:
    """y and x as a model takes them, its `layout` for them, and whether gaps may be added after their last row."""

    y: Any
    x: Any
    layout: Layout
    pads: bool
    relabelling: Any = None

    @property
    def engine_type(self) -> type[Engine]:
        """The engine for the model and these data."""
        return self.y.engine_type() if isinstance(self.y, Observations) else self.layout.engine


def _label_of_row(index: Any, row: int) -> str:
    return dates.label(index[row])


@in_float64
def inputs_of(model: BaseModel, data: Data, pad: bool = True) -> ModelInputs:
    """The arrays of `data` for `model`, once they are known to suit it. With `pad` they may go on after the data."""
    y, x = data.y, for_model(model, data.x, data.index)
    model.check_data(y, x, functools.partial(_label_of_row, data.index))
    size = length_class(len(data))
    pads = model.rowwise if x is not None else not layout_of(model, None).varying
    layout = layout_of(model, padded(x, size, repeat=True) if pads else x)
    if layout.engine is not KalmanEngine and isinstance(y, Observations):
        check_plain(y, repr(model.for_data(y)))
    if layout.needs_every_row:
        why = "It moves the states, so it is needed even where y is missing."
        why = why if layout.engine is KalmanEngine else "This model needs every row of x."
        check_known(data.x, data.regressors, data.index, np.ones(len(data), bool), why)
    if (pads := pads and layout.engine.pads) and pad:
        y, x = padded(y, size), padded(x, size, repeat=True)
    return ModelInputs(y, x, layout, pads, model.relabelling(filled(data.x)))


@in_float64
def check_estimable(model: BaseModel, data: Data, inputs: ModelInputs) -> None:
    """Raise if `model` cannot be estimated from `data`."""
    layout, seen = inputs.layout, np.count_nonzero(~np.isnan(data.values))
    if layout.series != len(data.names):
        hint = f". {data.how_to_pick_one()} To fit each, use fit_many." if layout.series == 1 else ""
        raise ValueError(f"y has {len(data.names)} series, but {model!r} describes {layout.series}{hint}")
    model.check_series(data.values)
    count = sum(kind.size for kind in model.parameters.values())
    if seen < (least := layout.diffuse + max(count, 1)):
        start = f"{layout.diffuse} to start it and " if layout.diffuse else ""
        raise ValueError(
            f"too few observations: y has {seen} observed values, but {model!r} needs at least {least}: "
            f"{start}{least - layout.diffuse} for its parameters"
        )
    model.check_estimable(data.values, inputs.x)


def _labelled_system(model: BaseModel, params: Any, x: Any, series: tuple[str, ...]) -> Any:
    return model.labelled_system(of_one_type(params, x), x, series)


def _standardized_differences(model: BaseModel, params: Any, y: Any, x: Any) -> Any:
    process = model.differencing.process(of_one_type(params, y, x), y.reshape(-1), x)
    return process.standardized()


class Solution:
    """What a `Fit` reports from. Whatever takes time is computed when it is first asked for.

    Attributes:
        model, data, estimation: what was fitted, and what the estimator found. The data may go on after its `rows`.
    """

    def __init__(self, model: BaseModel, data: Data, estimation: Estimation, inputs: ModelInputs | None = None) -> None:
        self.model, self.data, self.estimation = model, data, estimation
        if inputs is not None:
            self.inputs = inputs

    @functools.cached_property
    def inputs(self) -> ModelInputs:
        """The data as the model takes them."""
        return inputs_of(self.model, self.data)

    @property
    def modelled(self) -> "Solution":
        """The solution whose data are what the model describes. That is another only if y was transformed."""
        return self

    def restored(self, found: Predictive) -> Predictive:
        """An engine's distribution as that of y."""
        return found

    @property
    def n_params(self) -> int:
        """How many numbers were estimated."""
        power = bool(self.estimation.transform and self.estimation.transform.estimated)
        return sum(kind.size for kind in self.model.parameters.values()) + self.model.preliminary + power

    @classmethod
    @in_float64
    def estimated(cls, model: BaseModel, data: Data, method: str, options: Mapping[str, Any]) -> "Solution":
        """Check the data and run the estimator."""
        check_option("method", method, METHODS)
        check_estimable(model, data, inputs := inputs_of(model, data))
        return cls(model, data, estimate(model, inputs.y, inputs.x, len(data), method, options), inputs)

    @property
    def is_as_estimated(self) -> bool:
        """Whether its data are those that the estimator saw, with none appended or revised."""
        return self.estimation.data is None and self.estimation.rows == len(self.data)

    def as_estimated(self) -> "Solution":
        """The solution for the data that the estimator saw."""
        estimation, rows = self.estimation, self.estimation.rows
        if estimation.data is not None:
            estimation = dataclasses.replace(estimation, data=None, rows=len(estimation.data))
            return type(self)(self.model, self.estimation.data, estimation)  # type: ignore[arg-type]
        return type(self)(self.model, self.data.head(rows), estimation) if rows < len(self.data) else self

    def estimation_for(self, data: Data) -> Estimation:
        """The estimate as it belongs with other `data`. Unless those only add rows, it keeps the ones that it saw."""
        estimation = self.estimation
        seen = self.data.head(estimation.rows) if estimation.data is None else estimation.data
        if is_start_of(seen, data):
            return dataclasses.replace(estimation, data=None, rows=len(seen))
        return dataclasses.replace(estimation, data=seen, rows=min(len(seen), len(data)))

    @property
    def options(self) -> Mapping[str, Any]:
        """The estimator's options, for estimating again."""
        if self.estimation.options is None:
            raise ValueError("this fit had priors or an optimiser, which are not saved, so it cannot be refitted")
        return self.estimation.options

    @in_float64
    def estimation_until(self, rows: int) -> Estimation:
        """The estimate from the first `rows` rows. The rest become gaps, so that nothing compiles."""
        y = padded(jax.tree.map(lambda array: array[:rows], self.inputs.y), len(self.inputs.y))
        try:
            return estimate(self.model, y, self.inputs.x, rows, self.estimation.method, self.options)
        except ValueError as error:
            until = dates.label(self.data.index[rows - 1])
            raise ValueError(f"the model cannot be fitted to the data up to {until}: {error}") from error

    @in_float64
    def engine_at(self, params: Any, inputs: ModelInputs | None = None, draw: int = 0, draws: int = 1) -> Engine:
        """The engine at `params`, by default for the data. Other `inputs` may go on into the future."""
        inputs, data = inputs or self.inputs, self.data
        series = tuple(map(str, data.names)) if len(data.names) > 1 else ("y",)
        if is_conditional := self.estimation.method == "ols":
            system, labels = conditional_system(self.model, params, inputs.x)
        else:
            system, labels = interpret(_labelled_system, self.model.unrestricted(), params, inputs.x, series=series)
        labels = inputs.relabelling(labels, params) if inputs.relabelling else labels
        unknown = unknown_rows(data.x, len(data))
        context = Context(len(data), series, labels, unknown, functools.partial(_label_of_row, data.index), draw, draws)
        if draws == 1:
            seen = np.count_nonzero(~np.isnan(jax.tree.leaves(self.as_estimated().data.y)[0]))
            context = dataclasses.replace(context, inflation=self.model.forecast_inflation(int(seen)))
        engine = (ConditionalEngine if is_conditional else engine_for)(system, inputs.y, context)
        return self.model.reporting_engine(engine, params)

    @functools.cached_property
    def engine(self) -> Any:
        """The engine at the estimate."""
        return self.engine_at(self.estimation.params)

    def engines(self, estimation: Estimation | None = None, inputs: ModelInputs | None = None) -> Iterator[Any]:
        """The engine at each draw of the parameters, by default of this fit and for its data."""
        if estimation is None and inputs is None and self.estimation.posterior is None and not self.estimation.sample:
            yield self.engine
            return
        draws = (estimation or self.estimation).draws(self.model)
        for number, params in enumerate(draws):
            yield self.engine_at(params, inputs, number, len(draws))

    def future(self, steps: Any, x: Any) -> tuple[Data, ModelInputs | None]:
        """The data with `steps` rows added, and the arrays for those, or None if the system never changes."""
        steps = dates.as_steps(self.data.index, steps)
        check_numbers("the forecast", 3 * steps * len(self.data.names))
        data = self.data.ahead(steps, x)
        if self.inputs.x is not None:
            return data, inputs_of(self.model, data)
        if self.inputs.layout.varying:
            raise ValueError(
                "the model's arrays vary over time but are not built from x, so it has none for the future. "
                "Pass what they are made of as x."
            )
        return data, None

    def forecast(self, steps: Any, x: Any, given: Any = None) -> tuple[Any, Any]:
        """The index of past and future, and the (1, steps, p) `Predictive` of the future, `given` any scenario."""
        (data, inputs), rows = self.future(steps, x), len(self.data)
        predict = scenarios.predictor(self, data, given)
        found = self.restored(pooled(map(predict, self.engines(None, inputs))))
        for concerned, text in found.doubts():
            if concerned.any():
                warn(text.format(date=dates.label(data.index[rows + concerned[0].any(1).argmax()])))
        return data.index, found

    @functools.cached_property
    def one_step(self) -> Predictive:
        """(n, p): each row of the data given those before it."""
        return self.restored(pooled(engine.one_step() for engine in self.engines()))

    @functools.cached_property
    @in_float64
    def by_differences(self) -> bool:
        """Whether the likelihood comes from the differenced series.

        Every state is then determined and none is a coefficient, so a summary has no need to compile the filter.
        """
        return self.model.for_data(self.inputs.y).by_differences

    def errors(self, standardized: bool) -> np.ndarray:
        """(n, p) one-step errors, in the units of y or over their standard deviations."""
        found = []
        for engine in self.engines():
            found.append(engine.innovations(standardized))
            if found[0] is None:
                values = self.data.values
                return self.one_step.standardized(values) if standardized else values - self.one_step.mean
        return np.mean(found, 0)

    @functools.cached_property
    @in_float64
    def standardized(self) -> np.ndarray:
        """The standardised `errors`."""
        work = len(self.data) * self.inputs.layout.states
        if not self.by_differences or self.estimation.posterior is not None or work <= _QUICK_BY_STATES:
            return self.errors(True)
        arguments = self.model.unrestricted(), self.estimation.params, self.inputs.y, self.inputs.x
        return run_for_report(_standardized_differences, *arguments, work=work)[: len(self.data), None]

    @property
    def samples_loglik(self) -> bool:
        """Whether the log-likelihood that is reported comes from importance sampling."""
        return self.inputs.engine_type.samples_loglik(self.estimation.method)

    @functools.cached_property
    def _sampled(self) -> tuple[float, float]:
        return self.engine.sampled_loglik()

    @functools.cached_property
    def loglik(self) -> float:
        """The log-likelihood of all the data at the estimate."""
        if self.samples_loglik:
            return self._sampled[0]
        known = self.estimation.loglik if self.is_as_estimated else None
        return self.engine.total_loglik() if known is None else known

    @property
    def loglik_stderr(self) -> float:
        """The Monte Carlo standard error of `loglik`."""
        return self._sampled[1] if self.samples_loglik else 0.0

    @property
    def unscored(self) -> int:
        """How many observed values only start the model, and so do not count in the criteria."""
        return self.inputs.layout.diffuse if self.by_differences else self.engine.unscored()

    def step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's term of the log-likelihood at `params`."""
        return self.engine_at(params).step_loglik()[: len(self.data)]

    def review(self) -> None:
        """Warn of anything doubtful in a new estimate."""
        if not self.estimation.converged and self.estimation.posterior is None:
            warn(self.estimation.message)
        self.model.review(self.estimation.params)
        if self.by_differences:
            return
        self.engine.review()
        if isinstance(self.engine, GaussianStatesEngine) and self.engine.has_linear_states:
            owners = self.engine.context.labels.owners or None
            warn_if_unidentified(from_stored(self.engine.linear), self.data.values, owners, stacklevel=outside())
