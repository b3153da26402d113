"""The result of `fit` for counts and the other families of observations."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxss._compile.reports import compiled, is_small
from jaxss._support.checks import check_option
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64, on_host
from jaxss._support.status import Status
from jaxss.inference.censored.inference import importance_loglik
from jaxss.inference.families import system as answers
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.one_pass import signal_filter
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.sites import with_sites
from jaxss.linear.system import StateSpace
from jaxss.models.base import BaseModel, of_one_type
from jaxss.models.components.families import Binomial, StochasticVolatility, StudentT
from jaxss.models.non_gaussian import NonGaussian
from jaxss.results.estimation import Estimation
from jaxss.results.outputs import plots
from jaxss.results.outputs.summary import Table
from jaxss.results.padding import layout_of
from jaxss.results.state_space import StateSpaceFit
from jaxss.results.statistics import predictive
from jaxss.results.statistics.bands import Mixture, check_level
from jaxss.results.statistics.moments import Dense, Path
from jaxss.results.statistics.predictive import Predictive
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import for_model, unknown_rows

_DRAWS = 4000
_FEWEST_EFFECTIVE = 100
_VAGUE = 3.0


def _run(model: NonGaussian, params: Any, y: Any, x: Any, verb: str, options: tuple[Any, ...]) -> tuple[Any, Dense]:
    """A verb's result in terms of the signal, and the signal's system."""
    params = of_one_type(params, y, x)
    system = model._built(params, x)
    dense = Dense.of(StateSpace._from_stored(system._stored), model._readouts(params, x))
    if verb == "filter":
        return signal_filter(system._problem(y)), dense
    if verb == "forecast":  # Only to tell which forecasts the data leave open, for which any sites will do.
        (_, steps), problem = options[0], system._problem(y)
        sites = problem.sites(jnp.zeros_like(problem.y), jnp.ones_like(problem.y))
        linear = with_sites(system._stored, jnp.pad(sites.variance, ((0, steps), (0, 0))))
        return (kalman_forecast(linear, sites.values, steps),), dense
    return answers.smoothed_twice(system, y, **dict(options)), dense


def _sample(model: NonGaussian, params: Any, y: Any, x: Any) -> Any:
    return importance_loglik(jax.random.key(0), model._built(of_one_type(params, y, x), x), y, draws=_DRAWS)


class NonGaussianFit(StateSpaceFit):
    """A `StateSpaceFit` of a model with a family such as `Poisson`.

    Components and coefficients are in the units of the signal, such as a log rate. Smoothed ones are at the mode, with
    the bands of Laplace's approximation. Filtered ones, and `fitted`, come from the one-pass filter. Predictions are
    in the units of y, and the ends of an interval are values that y can take. `loglik` is Laplace's approximation,
    except with ``method="importance"``. Unless the family is `StudentT`, `fitted` and `residuals` are NaN while the
    signal's standard deviation is above 3 and twice its median, as it may be just after a diffuse start.
    """

    model: NonGaussian
    _final = "smoothed"

    @classmethod
    def _check(cls, model: Any, data: Data, x: Any) -> None:
        if len(model.components) == 1:
            raise ValueError(f"{model!r} alone has a signal of zero. Add components, as in Level() + {model!r}.")
        super()._check(model, data, x)

    @classmethod
    def _check_support(cls, model: Any, data: Data) -> None:
        if len(data.names) == 1:
            dist = model._rough_distribution(for_model(model, data.x, data.index))
            answers.check_support(dist, data.values[:, 0], lambda row: dates.label(data.index[row]))

    @classmethod
    def _arrays(cls, model: BaseModel, data: Data, method: str) -> tuple[Any, Any]:
        cls._check_support(model, data)
        return super()._arrays(model, data, method)

    def __init__(self, model: BaseModel, data: Data, estimation: Estimation) -> None:
        super().__init__(model, data, estimation)
        if estimation.rows < len(data):
            self._check_support(model, data)

    @in_float64
    def _compute(self, verb: str, params: Any, inputs: Any, **options: Any) -> tuple[Any, Dense]:
        model, (y, x) = self.model._with_fixed({}), inputs or self._inputs
        unoptimised = self.posterior is None and is_small(y, layout_of(model, x).states, (model, verb))
        found, dense = on_host(
            compiled(_run, unoptimised, "verb", "options")(model, params, y, x, verb, (*options.items(),))
        )
        status = Status(int((found if verb == "filter" else found[0]).status))
        if status not in (Status.OK, Status.UNDETERMINED):
            raise ValueError(status.message)
        return found, dense

    def _run(self, verb: str, params: Any, inputs: Any = None, **options: Any) -> tuple[Any, Dense]:
        found, dense = self._compute(verb, params, inputs, **options)
        if verb != "filter":
            return found[0], dense
        # The last filtered state, from which forecasts start, comes from all the data at once, as in `forecast`.
        (_, end), last = self._compute("smooth", params, inputs)[0], len(self._data) - 1
        ends = {"filtered_mean": end.mean, "filtered_cov": end.cov, "determined": end.determined}
        joined = {name: np.concatenate([getattr(found, name)[:last], end[last:]]) for name, end in ends.items()}
        return dataclasses.replace(found, **joined), dense

    @functools.cached_property
    @in_float64
    def _sampled(self) -> Any:
        found = on_host(compiled(_sample, False)(self.model._with_fixed({}), self._estimation.params, *self._inputs))
        if found.status != Status.OK:
            raise ValueError(Status(int(found.status)).message)
        if found.ess < _FEWEST_EFFECTIVE:
            warn(f"The log-likelihood rests on only {found.ess:.0f} effective draws, so it and the criteria are rough.")
        return found

    def _loglik(self) -> float:
        return float(self._sampled.loglik) if self.method == "importance" else super()._loglik()

    def _evaluated(self) -> float:
        return float(self._smoothed[0].loglik)

    @property
    def loglik_stderr(self) -> float:
        """The Monte Carlo standard error of `loglik`. It is zero unless ``method="importance"``."""
        return float(self._sampled.stderr) if self.method == "importance" else 0.0

    def _step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        raise ValueError('Laplace\'s approximation has no log-likelihood for each step, so errors must be "hessian"')

    def _pointwise(self) -> np.ndarray | None:
        return None

    @in_float64
    def _distribution(self, params: Any, data: Data, rows: Any) -> Distribution:
        """The distribution of y in some `rows` of `data`."""
        dist = self.model._distribution(params, for_model(self.model, data.x, data.index))
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), dist).rows(rows)

    def _predictive(self, signal: Mixture, data: Data, rows: np.ndarray, estimation: Estimation | None = None) -> Any:
        dists = [self._distribution(params, data, rows) for params in (estimation or self._estimation).draws()]
        return Predictive(signal, predictive.stacked_distributions(dists, rows.shape))

    def _observed(self, rng: np.random.Generator, paths: np.ndarray, params: Any, data: Data) -> np.ndarray:
        return predictive.draw(rng, self._distribution(params, data, (slice(len(self._data), None), None, None)), paths)

    def _ahead(self, steps: Any, x: Any) -> tuple[pd.Index, Mixture]:
        data = self._future(steps, x)[0]
        index, signal = super()._ahead(steps, x)
        vague = signal.deviation[:, 0] > _VAGUE
        if vague.any() and not isinstance(self.model._family, StudentT | Binomial):
            warn(
                f"From {dates.label(index[vague.argmax()])} the signal's standard deviation is above {_VAGUE:g}, so "
                "the forecast's mean and variance come from a far tail and can be absurd. Rely on its interval, or use "
                'a damped trend, a fixed variance or method="nuts".'
            )
        return index, self._predictive(signal, data, np.arange(len(self._data), len(data)))

    def _from_origins(self, estimation: Estimation | None, last: np.ndarray, steps: int) -> Mixture:
        rows = np.minimum(last[:, None] + np.arange(1, steps + 1), len(self._data) - 1)
        return self._predictive(super()._from_origins(estimation, last, steps), self._data, rows, estimation)

    def _predictions(self) -> Mixture:
        signal = super()._predictions()
        if self._response != "signal" and not np.isnan(deviation := signal.deviation).all():
            # Just after a diffuse start, the exponential of a signal that is barely known means nothing.
            vague = deviation > max(_VAGUE, 2 * np.nanmedian(deviation))
            signal = Mixture(np.where(vague, np.nan, signal.means), np.where(vague, np.nan, signal.deviations))
        return self._predictive(signal, self._data, np.arange(len(self._data)))

    @functools.cached_property
    def _standardized(self) -> np.ndarray:
        predictions: Any = self._predictions()
        informative = self._distribution(self._estimation.params, self._data, slice(None)).informative()
        return np.where(np.reshape(informative, (-1, 1)), predictions.normal_scores(self._data.values), np.nan)

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """As for a `StateSpaceFit`, but the standardised ones are quantile residuals (Dunn and Smyth 1996).

        Each is the normal score of y's place in its one-step predictive distribution, so they are independent standard
        normal under the model. A count's place is drawn within its step of the distribution function, with a fixed
        seed.
        """
        return super().residuals(kind)

    def _components(self, path: Path, system: Dense) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        found = {name: moments for name, moments in super()._components(path, system).items() if name != "noise"}
        signal = found.pop("signal")
        if isinstance(self.model._family, StudentT):
            found["noise"] = self._noise(*signal)
        return found | {"signal": signal}

    def components(self, kind: str = "smoothed", *, level: float | None = 0.95, stderr: bool = False) -> pd.DataFrame:
        """As for a `StateSpaceFit`, with one more in the units of y, unless the family is `StudentT`.

        That is ``expected``, the mean of a count given the ``signal``, or ``volatility``, the standard deviation of a
        return. It and its band are the signal's, transformed, and its standard deviation is by the delta method.
        """
        table = super().components(kind, level=level, stderr=stderr)
        if (name := self._response) == "signal":
            return table
        dist = self._distribution(self._estimation.params, self._data, slice(None))
        unknown = unknown_rows(self._data.x, len(self._data))

        def response(signal: Any) -> np.ndarray:
            return np.where(unknown, np.nan, predictive.response(dist, signal.to_numpy()))

        table.insert(table.columns.get_loc("signal") + 1, name, response(table["signal"]))
        if stderr:
            slope = (response(table["signal"] + 1e-5) - response(table["signal"] - 1e-5)) / 2e-5
            table[f"{name}_stderr"] = slope * table["signal_stderr"]
        for end in ("lower", "upper") if level is not None else ():
            table[f"{name}_{end}"] = response(table[f"signal_{end}"])
        return table

    @property
    def _response(self) -> str:
        names: dict[type, str] = {StudentT: "signal", StochasticVolatility: "volatility"}
        return names.get(type(self.model._family), "expected")

    def plot(self, kind: str = "smoothed", *, level: float = 0.95, components: Sequence[str] | None = None) -> Any:
        """As for a `StateSpaceFit`. The top panel is in the units of y, and the others in those of the signal."""
        if self._response == "signal":
            return super().plot(kind, level=level, components=components)
        check_level(level)
        table = self.components(kind, level=level)
        names = list(table.columns[: table.shape[1] // 3])
        below = names[:-2] if components is None else [components] if isinstance(components, str) else components
        for name in below:
            check_option("each of components", name, names)
        return plots.components(table, self._data.names, [self._response], below, level, self._draw_data)

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        tables, notes = super()._report(level)
        source = "The log-likelihood is Laplace's approximation"
        if self.method == "importance":
            source = (
                f"The log-likelihood is from importance sampling, with a standard error of {self.loglik_stderr:.2g}"
            )
            source += ". The Hessian is that of Laplace's approximation."
        else:
            source += "." if self.posterior is not None else '; method="importance" corrects it.'
        return tables, [source, "The tests are of quantile residuals.", *notes]
