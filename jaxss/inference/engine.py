"""The Engine protocol: the algorithms for one kind of system and one kind of data."""

import abc
import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NoReturn

import jax
import numpy as np
from jax import Array

from jaxss._compile.reports import run_for_report
from jaxss._support.notices import warn
from jaxss._support.promotion import usual_promotion
from jaxss._support.status import Status
from jaxss.inference.labels import Labels
from jaxss.inference.predictive import Predictive
from jaxss.linear.system import StateSpace

_FEWEST_EFFECTIVE = 100

Moments = dict[str, tuple[np.ndarray, np.ndarray]]
"""The mean and the variance at each date, for each of several named quantities."""


class NoStepLikelihood(ValueError):
    """The likelihood is not a sum of one term for each row."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """What the shapes of a system tell, before its values are known.

    Attributes:
        engine: its engine, for data that are a plain array.
        series, states: how many it has. For a system without states, `states` stands for the cost of a step.
        diffuse: how many observations go to resolve its start, and so say nothing of the parameters.
        varying: the names of the arrays that vary over time.
        needs_every_row: whether the regressors of a row matter even where y is missing.
    """

    engine: type["Engine"]
    series: int
    states: int
    diffuse: int = 0
    varying: frozenset[str] = frozenset()
    needs_every_row: bool = True


@dataclasses.dataclass(frozen=True)
class Context:
    """What an engine's reports need to know of a fit.

    Attributes:
        rows: how many leading rows of y are data. The others are gaps, which pad it or are to be forecast.
        series: the names of the series.
        labels: the names of the system's parts.
        unknown: (rows,), where a regressor was missing, so that the system holds a stand-in for it.
        date: a function from a row to its label, for messages.
        draw, draws: which draw of the parameters the system is at, and how many there are.
        inflation: the model's `forecast_inflation`, or 1 if the draws carry that uncertainty.
    """

    rows: int
    series: tuple[Hashable, ...]
    labels: Labels
    unknown: np.ndarray
    date: Callable[[int], str]
    draw: int = 0
    draws: int = 1
    inflation: float = 1.0


class Engine(abc.ABC):
    """A system and its data, with the algorithms that suit them. `engine_for` chooses one.

    The methods down to `simulate` answer the public functions of the same names, and can be traced. The others are
    what a `Fit` reports from. They need a `context` and concrete values, compute in float64 and return NumPy arrays.
    A new engine gives `layout`, `loglik`, `one_step`, `predict` and `simulate_ahead`, and inherits a refusal or a
    default for the rest.
    """

    kind: ClassVar[str] = ""
    """The name by which a subclass of `Fit` asks to be the result for this engine."""

    pads: ClassVar[bool] = True
    """Whether gaps may be added after the last row, so that series of similar lengths share a compiled program."""

    normal_residuals: ClassVar[bool] = True
    """Whether the standardised residuals are normal under the model."""

    def __init__(self, system: Any, y: Any, context: Any = None) -> None:
        self.system, self.y = system, y
        self.context: Context = context

    @classmethod
    @abc.abstractmethod
    def layout(cls, system: Any) -> Layout:
        """The layout of `system`, whose arrays may be mere shapes."""

    @abc.abstractmethod
    def loglik(self, method: str = "auto") -> Array:
        """The log-likelihood."""

    def loglik_status(self) -> Array | None:
        """A `Status` code for the log-likelihood, if a finite value can be in doubt."""
        return None

    def filter(self, method: str = "auto") -> Any:
        """The states given the data up to each row."""
        self._refuse("filter")

    def smooth(self, method: str = "auto", cov: bool = True, disturbances: bool = False, lag_one: bool = False) -> Any:
        """The states given all the data."""
        self._refuse("smooth")

    def forecast(self, steps: int) -> Any:
        """The moments of the next `steps` observations and states."""
        self._refuse("forecast")

    def sample_states(self, key: Array) -> Array:
        """One draw of the states given all the data."""
        self._refuse("sample_states")

    def importance_loglik(self, key: Array, draws: int, values: bool) -> Any:
        """The log-likelihood by importance sampling."""
        self._refuse("importance_loglik")

    def simulate(self, key: Array, steps: int) -> Any:
        """States and observations drawn from the system alone, with no regard to y."""
        self._refuse("simulate")

    def _refuse(self, verb: str) -> NoReturn:
        raise TypeError(f"{verb} does not take a {type(self.system).__name__}")

    @abc.abstractmethod
    def one_step(self) -> Predictive:
        """(rows, p): each row of y given those before it."""

    @abc.abstractmethod
    def predict(self, steps: int, origins: np.ndarray | None = None) -> Predictive:
        """(origins, steps, p): the rows after each origin, given the data up to it.

        By default the only origin is the last row of the data. From others, steps beyond that row are meaningless.
        """

    @abc.abstractmethod
    def simulate_ahead(self, rng: np.random.Generator, steps: int, paths: int) -> np.ndarray:
        """(steps, p, paths) draws of the rows that follow the data."""

    def components(self, kind: str) -> Moments:
        """What a decomposition shows, ``"smoothed"`` or ``"filtered"``."""
        self._refuse("components")

    def innovations(self, standardized: bool) -> np.ndarray | None:
        """(rows, p) one-step errors, if the filter has better ones than those that follow from `one_step`."""
        return None

    def total_loglik(self) -> float:
        """The log-likelihood as a number."""
        with jax.enable_x64(True):
            return float(self.loglik())

    def step_loglik(self) -> np.ndarray:
        """Each row's log density given the past. An engine without such terms raises `NoStepLikelihood`."""
        raise NoStepLikelihood('this model has no log-likelihood for each step, so its errors must be "hessian"')

    @classmethod
    def samples_loglik(cls, estimator: str) -> bool:
        """Whether a fit by `estimator` reports `sampled_loglik`, in place of the value that was maximised."""
        return False

    def sampled_loglik(self) -> tuple[float, float]:
        """An estimate of the exact log-likelihood, and its Monte Carlo standard error."""
        return self.total_loglik(), 0.0

    def unscored(self) -> int:
        """How many observed values only start the model, and so do not count in the information criteria."""
        return self.layout(self.system).diffuse

    def review(self) -> None:  # noqa: B027
        """Warn of anything that makes the likelihood at a new estimate doubtful."""

    @property
    def values(self) -> np.ndarray:
        """(rows, p): the data as plain numbers."""
        return np.reshape(self.y[: self.context.rows], (self.context.rows, -1))

    @usual_promotion
    def run(self, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        """``function(*arguments, **static)``, compiled for a report, in float64 and with NumPy arrays for results."""
        work = jax.tree.leaves(self.y)[0].size * (self.layout(self.system).states ** 2 + 50)
        return run_for_report(function, *arguments, work=work * self.context.draws, **static)


def usable(result: Any) -> Any:
    """`result`, after raising an error if its concrete status says that it failed."""
    if (status := Status(int(result.status))) == Status.LOW_PRECISION:
        warn(status.message)
    elif status not in (Status.OK, Status.UNDETERMINED):
        raise ValueError(status.message)
    return result


def warn_of_few_draws(effective: float) -> None:
    """Warn if a sampled log-likelihood rests on too few `effective` draws."""
    if effective < _FEWEST_EFFECTIVE:
        warn(f"The log-likelihood rests on only {effective:.0f} effective draws, so it and the criteria are rough.")


class OtherSystem(abc.ABC):
    """A system that is not linear and Gaussian. Such a pytree stands wherever a `StateSpace` does in the verbs."""

    @abc.abstractmethod
    def engine_type(self) -> type[Engine]:
        """The engine for this system and a plain array of data."""


System = StateSpace | OtherSystem
