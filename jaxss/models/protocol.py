"""What the estimators and the reports ask of a model. None of it is public."""

import abc
import dataclasses
import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.status import Status
from jaxss.inference.engine import Engine, System
from jaxss.inference.labels import Labels
from jaxss.inference.verbs import engine_for
from jaxss.models.parameters.basic import Parameter
from jaxss.models.scales import default_scales, default_start, step_variance

Params = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class SearchPlan:
    """How the likelihood of a model is to be maximised.

    Attributes:
        searches: how many start values `mle` tries, unless the user says otherwise.
        thorough: the most that `fit` tries.
        scatter: whether a request for more starts than the model has is met by scattering the first.
        full_memory: whether the optimiser is BFGS, which remembers every step, in place of L-BFGS.
        iterations: the most steps that it takes from each start, unless the user says otherwise.
    """

    searches: int = 1
    thorough: int = 1
    scatter: bool = False
    full_memory: bool = False
    iterations: int = 500


class ModelProtocol(abc.ABC):
    """A new family of models gives `declare` and `system_at`. Its system's engine then does the rest.

    The arguments are checked arrays, and `params` holds every parameter, the fixed ones included.
    """

    can_fit_exactly = True
    """Whether the likelihood of a series without surprises, such as a constant one, grows without bound."""

    averages_parameters = False
    """Whether its predictions already allow for doubt of its parameters."""

    @abc.abstractmethod
    def declare(self) -> dict[str, Parameter]:
        """The kind of every parameter by name, fixed or not, in the order in which reports list them."""

    @abc.abstractmethod
    def system_at(self, params: Params, x: Any) -> System:
        """The system at `params`."""

    def labelled_system(self, params: Params, x: Any, series: tuple[Hashable, ...]) -> tuple[System, Labels]:
        """The system at `params`, and what reports call its parts, given the names of the `series`."""
        return self.system_at(params, x), Labels({})

    family = ""
    """The name of an estimator and of a subclass of `Fit` that are the model's own, if it has those."""

    def reporting_engine(self, engine: Engine, params: Mapping[str, np.ndarray]) -> Engine:
        """The engine that a fit reports from: the `engine` of the system at `params`, or one that knows more."""
        return engine

    @property
    def quarterly_series(self) -> tuple[str, ...]:
        """The series that it takes to be quarterly, among monthly ones."""
        return tuple(
            name for part in getattr(self, "components", ()) if part is not self for name in part.quarterly_series
        )

    def loglik_at(self, params: Params, y: Any, x: Any) -> Array:
        """The log-likelihood at `params`."""
        return engine_for(self.system_at(params, x), y).loglik()

    @property
    def has_own_loglik(self) -> bool:
        """Whether `loglik_at` is anything other than the likelihood of the system, or that by `differencing`."""
        return type(self).loglik_at is not ModelProtocol.loglik_at

    @property
    def ignores_constants(self) -> bool:
        """Whether, if it is linear, adding a constant to any series leaves its likelihood as it is."""
        return False

    @property
    def differencing(self) -> Any:
        """The `Differencing` that turns the model into an ARMA process, or None."""
        return None

    @property
    def by_differences(self) -> bool:
        """Whether that is where `loglik_at` comes from."""
        return False

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        """The model for series of these `names`, if its parameters depend on how many there are or what they are."""
        return self

    @property
    def series_names(self) -> tuple[str, ...] | None:
        """The columns of y, if `for_series` or the user has named them and the model depends on that."""
        return None

    @property
    def needs_series(self) -> bool:
        """Whether `declare` is only an outline until `for_series` has been called."""
        return False

    def with_own_series(self) -> Self:
        """The model as it is where there is no y: for the series that the user named."""
        if not (self.needs_series or self.restrictions.pending):
            return self
        if self.series_names is None:
            raise ValueError(
                f"{self!r} takes its series from y, and has seen none. Name them, as in series=['gdp', 'prices'], or "
                "use the `model` of a fit."
            )
        return self.for_series(self.series_names)

    def settings(self) -> dict[str, Any]:
        """The arguments of the constructor by name. One that is not kept in an attribute is an Ellipsis."""
        return {name: getattr(self, name, ...) for name in inspect.signature(type(self)).parameters}

    def for_data(self, y: Any) -> Self:
        """An equal model, whose likelihood takes the algorithm that suits the gaps in `y`."""
        return self

    @property
    def regressor_names(self) -> tuple[str, ...] | None:
        """The columns of x that the user supplies, or None if the model takes x as it comes."""
        return None

    @abc.abstractmethod
    def checked_x(self, x: Any) -> Any:
        """What the user passed as `x`, as checked arrays. Applying it twice changes nothing."""

    def x_beside(self, y: Any, x: Any) -> Any:
        """`checked_x`, with any columns that the model makes from the rows of `y`, as the user passed it."""
        return self.checked_x(x)

    def x_at(self, index: Any, x: Any) -> Any:
        """`checked_x`, with any columns that the model makes from the dates in `index`."""
        return self.checked_x(x)

    def relabelling(self, x: Any) -> Callable[[Labels, Params], Labels] | None:
        """If `x_at` moves the origin of some of the user's regressors `x`, what puts reports back in their terms."""
        return None

    def dated_columns(self, index: Any) -> dict[str, np.ndarray]:
        """The columns of x that the model makes from the dates in `index`."""
        return {}

    @property
    def rowwise(self) -> bool:
        """Whether each row of the system depends on that row of x alone, so that adding rows changes none."""
        return True

    def search_plan(self, x: Any) -> SearchPlan:
        """How many start values to try."""
        return SearchPlan()

    def prediction_variance(self, y: Array, x: Any) -> Array:
        """(p,): a rough variance of each series' one-step error."""
        return step_variance(y)

    def scales_for(self, y: Array, x: Any) -> Params:
        """The size of each parameter, which is the unit of its free coordinates."""
        return default_scales(self.declare(), self.prediction_variance(y, x))

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """Start values for every parameter, the most promising first. More than one guard against false peaks."""
        return [default_start(self.declare(), y, scales)]

    def priors_for(self, y: Array) -> dict[str, Any]:
        """NumPyro distributions by name, for parameters whose default prior is not that of their kind."""
        return {}

    def preconditioned(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        """New values for some of the `free` coordinates, in which a ridge of the likelihood is easier to follow.

        A `sign` of 1 leads to the optimiser's coordinates, and -1 back. A square root must stay zero at zero.
        """
        return {}

    def canonical(self, params: Params) -> Params:
        """The conventional one among values that have the same likelihood, such as regimes in another order."""
        return params

    def data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        """A `Status` code that is not ``OK`` if this model in particular cannot be estimated from `y`."""
        return Status.OK.value

    def likelihood_status(self, params: Params, y: Any, x: Any) -> ArrayLike | None:
        """A `Status` code for the log-likelihood at `params`, if a finite value can be in doubt."""
        return None

    def why_not_finite(self, params: Params, y: Array, x: Any) -> ArrayLike:
        """A `Status` code that is not ``OK`` if it explains why the log-likelihood of `y` is not finite anywhere."""
        return Status.OK.value

    def check_data(self, y: Any, x: Any, date: Callable[[int], str]) -> None:  # noqa: B027
        """Raise if concrete data are of a kind that the model cannot describe. `date` gives a row's label."""

    def check_series(self, y: np.ndarray) -> None:  # noqa: B027
        """Raise if some of the concrete (n, p) series are too short, or too much alike, for this model."""

    def check_estimable(self, y: np.ndarray, x: Any) -> None:  # noqa: B027
        """Raise if concrete (n, p) data cannot tell the parameters apart. `x` may go on after `y`."""

    def review(self, params: Mapping[str, np.ndarray]) -> None:  # noqa: B027
        """Warn of anything doubtful in a new estimate."""

    def notes(self, params: Mapping[str, np.ndarray], y: np.ndarray, x: Any) -> list[str]:
        """What a report should say of how these data were treated, short of a warning."""
        return []

    @property
    def preliminary(self) -> int:
        """How many of the fixed values were taken from the data by a rule, so that the criteria count them."""
        return 0

    def forecast_inflation(self, count: int) -> float:
        """What the variance of forecasts is multiplied by, by convention, at an estimate from `count` values."""
        return 1.0

    @property
    def periods(self) -> tuple[int, ...]:
        """The lengths of the model's seasons."""
        return ()

    def autocorrelation_parameters(self) -> int | None:
        """The degrees of freedom that Ljung and Box's test loses, or None to count them from the parameters."""
        return None

    @property
    @abc.abstractmethod
    def restrictions(self) -> Any:
        """The `Restrictions` that `fix`, `bound` and `tie` have made."""

    @abc.abstractmethod
    def with_restrictions(self, restrictions: Any) -> Self:
        """The same model with these `Restrictions` in place of its own. They are not checked."""

    @abc.abstractmethod
    def unrestricted(self) -> Self:
        """The same model with nothing fixed, bounded or tied."""

    @abc.abstractmethod
    def checked_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A user's values for some parameters, checked against their kinds and the restrictions."""

    @abc.abstractmethod
    def checked_params(self, params: Mapping[str, Any]) -> Params:
        """A user's values for all the free parameters, checked, with the fixed and the tied ones added."""

    @abc.abstractmethod
    def completed(self, values: Mapping[str, Any]) -> Params:
        """Every parameter, from `values` of the free ones that need no checking."""
