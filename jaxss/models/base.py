"""The model protocol: declared parameters and a log-likelihood, which is all that an estimator needs."""

import abc
import copy
import functools
from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, as_series, float_type, is_traced
from jaxss._support.hints import explaining_calls
from jaxss._support.status import Status
from jaxss.inference import verbs
from jaxss.linear.observations import Observations
from jaxss.linear.system import StateSpace
from jaxss.models.parameters import Parameter, Real
from jaxss.models.scales import step_variance

Params = dict[str, Array]


def as_data(y: Any) -> Any:
    """`y` as a checked array, unless it is a richer kind of observations."""
    return y if isinstance(y, Observations) else as_series(y)


def typical_values(y: Any) -> Array:
    """Plain values of `y`, with NaN in the gaps, in the float type to compute in."""
    values = y._typical_values() if isinstance(y, Observations) else y
    return jnp.asarray(values, float_type(values))


class _ModelType(abc.ABCMeta):
    """Says what is wrong with ``Level + Noise``."""

    def __add__(cls, other: object) -> NoReturn:
        raise TypeError(f"{cls.__name__} is a class. Add its parentheses, as in Level() + Seasonal(12) + Noise().")

    __radd__ = __add__


class BaseModel(metaclass=_ModelType):
    """What every model is. It is an immutable pytree, whose leaves are the values given to `fix`.

    A subclass keeps its settings in hashable attributes and gives `_declare` and `_loglik`. Two models with the
    same settings share their compiled code. Methods with an underscore take checked arrays; `params` then
    includes the fixed ones.
    """

    _fixed: Mapping[str, Any] = MappingProxyType({})

    _searches = 1
    """How many of `_starts` the likelihood is climbed from, unless the user says otherwise."""

    _can_fit_exactly = True
    """Whether the likelihood of a series without surprises, such as a constant one, grows without bound."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, lambda bare, children: bare._with_fixed(children[0]))
        if "__init__" in vars(cls):
            cls.__init__ = explaining_calls(cls.__init__)  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # Else mypy would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name in ("fit", "forecast", "predict", "summary"):
                raise AttributeError(f"a model has no {name!r}. Call jaxss.fit(model, y), and use its result.")
            return object.__getattribute__(self, name)

    def _flatten(self) -> tuple[tuple[dict[str, Any]], Self]:
        return (dict(self._fixed),), self._with_fixed({}) if self._fixed else self

    def _with_fixed(self, fixed: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        other._fixed = fixed
        return other

    def _identity(self) -> Hashable:
        settings = tuple(item for item in vars(self).items() if item[0] != "_fixed")
        fixed = ((name, id(v) if is_traced(v) else np.asarray(v).tobytes()) for name, v in self._fixed.items())
        return type(self), settings, frozenset(fixed)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, BaseModel) and self._identity() == other._identity())

    def __hash__(self) -> int:
        return hash(self._identity())

    @abc.abstractmethod
    def _declare(self) -> dict[str, Parameter]:
        """Every parameter, fixed or not, in the order in which reports list them."""

    @abc.abstractmethod
    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        """The log-likelihood."""

    def _regressors(self, x: Any) -> Any:
        """What the user passed as `x`, as checked arrays. Applying it twice changes nothing."""
        return jax.tree.map(functools.partial(as_array, "x"), x, is_leaf=lambda node: isinstance(node, list))

    def _regressors_beside(self, y: Any, x: Any) -> Any:
        """`_regressors`, for a model that makes some of its own from the rows of `y`, as the user passed it."""
        return self._regressors(x)

    def _for_data(self, y: Any) -> Self:
        """An equal model for these checked data alone. If they are concrete, it may have less to compile."""
        return self

    def _for_long_runs(self, y: Any) -> Self:
        """`_for_data` for a sampler or a batch, which repays compiling a program that serves only some data."""
        return self._for_data(y)

    def _for_loglik(self, y: Any) -> Self:
        """`_for_data` for the public `loglik`, whose program is small enough to hold a second way to its value."""
        return self._for_data(y)

    def _variance(self, y: Array, x: Any) -> Array:
        """(p,): a rough one-step prediction variance of each series."""
        return step_variance(y)

    def _scales(self, y: Array, x: Any) -> Params:
        """The size of each parameter: that of its `start` if it has one, else the data's in its `units`."""
        variance = self._variance(y, x)
        scales = {}
        for name, parameter in self._declare().items():
            by_series = parameter.shape[-1:] == variance.shape
            scales[name] = (variance if by_series else variance.mean()) ** (parameter.units / 2)
            if parameter.start is not None:
                start = np.abs(parameter.start).reshape(parameter.shape).astype(y.dtype)
                if parameter.roots.any():
                    start = start if parameter.roots.all() else np.diagonal(start)
                    scales[name] = jnp.where(start > 0, start, scales[name])
                else:
                    scales[name] = jnp.maximum(start, scales[name])
        return scales

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """Start values for every parameter, the most promising first. More than one guard against false peaks."""
        means, start = jnp.nanmean(y.reshape(len(y), -1), 0), {}
        for name, kind in self._declare().items():
            if kind.start is not None:
                start[name] = jnp.asarray(kind.start).reshape(kind.shape)
            elif isinstance(kind, Real) and kind.units == 1 and kind.shape in ((), means.shape):
                start[name] = means if kind.shape else means.mean()
            else:
                start[name] = kind.default(scales[name])
        return [start]

    def _straightened(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        """New values for some of the `free` coordinates, in which a ridge of the likelihood is easier to climb.

        A `sign` of 1 leads to the optimiser's coordinates, and -1 back. A root must stay zero at zero.
        """
        return {}

    def _canonical(self, params: Params) -> Params:
        """The conventional one among values that have the same likelihood, such as regimes in another order."""
        return params

    def _diffuse_count(self, params: Params, x: Any) -> int:
        """How many observations go to resolve the start, and so say nothing about the parameters."""
        return 0

    def _data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        """A `Status` code that is not ``OK`` if this model in particular cannot be estimated from `y`."""
        return Status.OK.value

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The declarations of the parameters that are not fixed."""
        return {name: parameter for name, parameter in self._declare().items() if name not in self._fixed}

    @property
    def fixed(self) -> Params:
        """The values given to `fix`."""
        return dict(self._fixed)

    @explaining_calls
    def fix(self, **values: ArrayLike) -> Self:
        """The same model with some parameters held at `values`. They then need not appear in `params`."""
        return self._with_fixed({**self._fixed, **self._checked(values)})

    def _checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        if not hasattr(values, "keys"):
            raise TypeError(f"parameter values must come as a dict by name, got {type(values).__name__}")
        declared, values, checked = self._declare(), dict(values), {}
        for name, kind in declared.items():  # A table of results has one label for each entry.
            if kind.shape and name not in values and all(label in values for label in kind.labels(name)):
                values[name] = np.reshape([values.pop(label) for label in kind.labels(name)], kind.shape)
        for name, value in values.items():
            if name not in declared:
                raise ValueError(f"the model has no parameter {name!r}; it has {', '.join(declared) or 'none'}")
            array = declared[name].check(name, value)
            # A Python number stays one, so that it takes on the float type of the other values.
            checked[name] = float(value) if isinstance(value, int | float) else array
            if name in self._fixed and not is_traced(array, self._fixed[name]):
                self._check_agrees(name, array)
        return checked

    def _check_agrees(self, name: str, value: Any) -> None:
        if not np.allclose(value, self._fixed[name], rtol=1e-6, atol=0):
            raise ValueError(f"{name} is fixed at {self._fixed[name]}, but was given as {value}")

    def _complete(self, params: Mapping[str, Any]) -> Params:
        """`params` checked, with the fixed values added."""
        given = self._checked(params)
        if missing := [name for name in self.parameters if name not in given]:
            raise ValueError(f"params lacks {', '.join(missing)}")
        return {**given, **self._fixed}

    def loglik(self, params: Mapping[str, ArrayLike], y: ArrayLike | Observations, x: Any = None) -> Array:
        """The log-likelihood of `y`, given `params` by name on their natural scale and any regressors `x`."""
        data = as_data(y)
        return _loglik(self._for_loglik(data), self._complete(params), data, self._regressors_beside(y, x))


class LinearModel(BaseModel):
    """A model that is a `StateSpace`, given its parameters and regressors."""

    @abc.abstractmethod
    def _system(self, params: Params, x: Any) -> StateSpace:
        """The system."""

    def _built(self, params: Params, x: Any) -> Any:
        """The system for the verbs. A user's own may be an `OtherSystem`, which `_system` refuses."""
        return self._system(params, x)

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        return verbs.loglik(self._built(params, x), y)

    def _diffuse_count(self, params: Params, x: Any) -> int:
        stored = jax.eval_shape(self._system, params, x)._stored
        return len(stored.diffuse) if stored.diffuse_weight is None else 0

    def system(self, params: Mapping[str, ArrayLike], x: Any = None) -> StateSpace:
        """The system at `params`, for `filter`, `smooth`, `forecast` and the other verbs."""
        params, x = self._complete(params), self._regressors(x)
        return self._built(of_one_type(params, x), x)


def of_one_type(params: Mapping[str, Any], *data: Any) -> Params:
    """`params` as arrays of the float type that they and the data share."""
    dtype = float_type(params, data)
    return {name: jnp.asarray(value, dtype) for name, value in params.items()}


@jax.jit
def _loglik(model: BaseModel, params: Params, y: Any, x: Any) -> Array:
    return model._loglik(of_one_type(params, y, x), y, x)
