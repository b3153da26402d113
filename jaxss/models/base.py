"""What every model offers its user: its parameters, restrictions on them, and its log-likelihood."""

import abc
import copy
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, as_series, float_type, is_traced
from jaxss._support.hints import explaining_calls
from jaxss._support.promotion import usual_promotion
from jaxss.linear.observations import Observations
from jaxss.models.parameters.basic import Parameter
from jaxss.models.parameters.restrictions import Restrictions, checked_values
from jaxss.models.protocol import ModelProtocol, Params


def as_data(y: Any) -> Any:
    """`y` as a checked array, unless it is a richer kind of observations."""
    return y if isinstance(y, Observations) else as_series(y)


def typical_values(y: Any) -> Array:
    """Plain values of `y`, with NaN in the gaps, in the float type to compute in."""
    values = y.typical_values() if isinstance(y, Observations) else y
    return jnp.asarray(values, float_type(values))


class _ModelType(abc.ABCMeta):
    """Says what is wrong with ``Level + Noise``."""

    def __add__(cls, other: object) -> NoReturn:
        raise TypeError(f"{cls.__name__} is a class. Add its parentheses, as in Level() + Seasonal(12) + Noise().")

    __radd__ = __add__


def _hashable(value: Any) -> Hashable:
    """A setting of a model, in a form that is equal for equal values."""
    if isinstance(value, np.ndarray | jax.Array):
        return id(value) if is_traced(value) else (value.shape, np.asarray(value).tobytes())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if isinstance(value, Mapping):
        return tuple((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, Hashable):
        return value
    return _hashable(np.asarray(value)) if hasattr(value, "__array__") else id(value)


def _carrying_restrictions(for_series: Callable[..., Any]) -> Callable[..., Any]:
    """A model's own `for_series`, which need not know of restrictions, with those carried over and checked."""

    @functools.wraps(for_series)
    def carrying(model: "BaseModel", names: tuple[Hashable, ...]) -> "BaseModel":
        found = for_series(bare := model.unrestricted(), names)
        if found == bare and not model.restrictions.pending:
            return model
        return found.with_restrictions(model.restrictions.carried_to(found.declare())) if model.restrictions else found

    return carrying


class BaseModel(ModelProtocol, metaclass=_ModelType):
    """What every model is. It is an immutable pytree, whose leaves are the values given to `fix` and `tie`.

    A subclass keeps its settings in attributes. Two models with the same settings share their compiled code.
    """

    _restrictions = Restrictions()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        if "__init__" in vars(cls):
            cls.__init__ = explaining_calls(cls.__init__)  # type: ignore[method-assign]
        if "for_series" in vars(cls):
            cls.for_series = _carrying_restrictions(cls.for_series)  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # Else mypy would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name in ("fit", "forecast", "predict", "summary"):
                raise AttributeError(f"a model has no {name!r}. Call jaxss.fit(model, y), and use its result.")
            return object.__getattribute__(self, name)

    def _flatten(self) -> tuple[tuple[Restrictions | None], Self]:
        return (self._restrictions or None,), self.unrestricted()

    @staticmethod
    def _unflatten(model: Any, children: Any) -> Any:
        return model.with_restrictions(children[0]) if isinstance(children[0], Restrictions) else model

    def _identity(self) -> Hashable:
        settings = tuple((name, _hashable(value)) for name, value in vars(self).items() if name != "_restrictions")
        return type(self), settings, self._restrictions.identity() if self._restrictions else None

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, BaseModel) and self._identity() == other._identity())

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def restrictions(self) -> Restrictions:
        return self._restrictions

    def with_restrictions(self, restrictions: Restrictions) -> Self:
        other = copy.copy(self)
        other._restrictions = restrictions
        return other

    def unrestricted(self) -> Self:
        return self.with_restrictions(BaseModel._restrictions) if self._restrictions else self

    def checked_x(self, x: Any) -> Any:
        return as_arrays(x)

    def checked_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        if (model := self.with_own_series()) is not self:
            return model.checked_values(values)
        declared = self.declare()
        checked = checked_values(declared, values)
        if self._restrictions:
            self._restrictions.check_agrees(declared, checked)
        return checked

    def checked_params(self, params: Mapping[str, Any]) -> Params:
        model = self.with_own_series()
        given = model.checked_values(params)
        if missing := [name for name in model.parameters if name not in given]:
            raise ValueError(f"params lacks {', '.join(missing)}")
        return model.completed(given)

    def completed(self, values: Mapping[str, Any]) -> Params:
        return self._restrictions.completed(self.declare(), values) if self._restrictions else dict(values)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The declarations of the parameters that are left to estimate, wholly or in part."""
        model = self.with_own_series()
        return model._restrictions.free(model.declare()) if model._restrictions else model.declare()

    @property
    def fixed(self) -> Params:
        """The values given to `fix`."""
        return dict(self._restrictions.fixed)

    @explaining_calls
    def fix(self, **values: ArrayLike) -> Self:
        """The same model with some parameters held at `values`. They then need not appear in `params`.

        One entry of a vector or matrix goes by its label in the table of estimates, in which the name of a series may
        stand for its position. One number for a parameter of several series holds for each. What depends on the series
        is checked once they are known, as it is by `bound` and `tie`.

        Example:
            >>> model = SARIMAX((3, 0, 0)).fix(**{"ar[1]": 0.0})
        """
        return self._restricted(fixed=values)

    @explaining_calls
    def bound(self, **bounds: tuple[float | None, float | None]) -> Self:
        """The same model with some parameters, or entries of them, kept between a lower and an upper bound.

        None is no bound. An estimate may end on a bound, and then has no standard error.

        Example:
            >>> model = (Trend() + Noise()).bound(slope_var=(0, 1e-3))
        """
        return self._restricted(bounds=bounds)

    @explaining_calls
    def tie(self, **ties: str | tuple[str, ArrayLike]) -> Self:
        """The same model with some parameters, or entries of them, equal to another or to a multiple of it.

        Each value is the other's name, or a pair of that name and the factor. A tied parameter is not estimated, and
        need not appear in `params`.

        Example:
            >>> hodrick_prescott = (SmoothTrend() + Noise()).tie(trend_var=("noise_var", 1 / 1600))
        """
        return self._restricted(ties=ties)

    def _restricted(self, fixed: Any = (), ties: Any = (), bounds: Any = ()) -> Self:
        fixed, ties, bounds, old = dict(fixed), dict(ties), dict(bounds), self._restrictions
        leaders = [link[0] if isinstance(link, tuple | list) and link else link for link in ties.values()]
        labels = [label for label in (*fixed, *ties, *bounds, *leaders) if isinstance(label, str)]
        if self.needs_series or old.pending or any(map(self._is_entry_of_a_series, labels)):
            return self.with_restrictions(old | Restrictions.for_later(self._outline(), fixed, ties, bounds))
        declared = self.declare()
        new = old.with_bounds(declared, bounds) if bounds else old
        new = new.with_ties(declared, ties) if ties else new
        return self.with_restrictions(new.with_fixed(declared, fixed) if fixed else new)

    def _outline(self) -> list[str]:
        """The names of the parameters, whatever the series."""
        return list(self.declare())

    def _is_entry_of_a_series(self, label: str) -> bool:
        """Whether `label` picks one series' entry of a parameter that, so far, is declared for a single series."""
        return False

    @usual_promotion
    def loglik(self, params: Mapping[str, ArrayLike], y: ArrayLike | Observations, x: Any = None) -> Array:
        """The log-likelihood of `y`, given `params` by name on their natural scale and any regressors `x`."""
        model, data, x = with_data(self, y, x)
        return compiled_loglik(model.unrestricted(), model.checked_params(params), data, x)


def as_arrays(x: Any) -> Any:
    """Any pytree of regressors, with a checked array for each leaf."""
    return jax.tree.map(functools.partial(as_array, "x"), x, is_leaf=lambda node: isinstance(node, list))


def numbered_series(count: int) -> tuple[str, ...]:
    """The names of series that came without any."""
    return ("y",) if count == 1 else tuple(f"y{i}" for i in range(count))


def with_series(model: Any, y: Any) -> tuple[Any, Any]:
    """The model for the series of `y`, and `y` as a checked pytree of arrays."""
    data, names = as_data(y), getattr(y, "column_names" if hasattr(type(y), "column_names") else "columns", None)
    return model.for_series(numbered_series((*data.shape, 1)[1]) if names is None else tuple(names)), data


def with_data(model: BaseModel, y: Any, x: Any) -> tuple[BaseModel, Any, Any]:
    """The model as it suits `y`, and `y` and `x` as checked pytrees of arrays."""
    model, data = with_series(model, y)
    return model.for_data(data), data, model.x_beside(y, x)


def of_one_type(params: Mapping[str, Any], *data: Any) -> Params:
    """`params` as arrays of the float type that they and the data share."""
    dtype = float_type(params, data)
    return {name: jnp.asarray(value, dtype) for name, value in params.items()}


@jax.jit
def compiled_loglik(model: BaseModel, params: Params, y: Any, x: Any) -> Array:
    return model.loglik_at(of_one_type(params, y, x), y, x)
