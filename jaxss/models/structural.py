"""Structural models: sums of independent components."""

import abc
import copy
import dataclasses
import inspect
import itertools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._support.checks import float_type, is_traced
from jaxss.linear.arma import Process
from jaxss.linear.differences import is_unbroken
from jaxss.linear.observations import Observations
from jaxss.linear.reduced import Differenced, ReducedForm
from jaxss.linear.system import StateSpace
from jaxss.models.base import LinearModel, Params, as_data, typical_values
from jaxss.models.parameters import Parameter
from jaxss.models.parts import Part, Readout, assemble
from jaxss.models.regressors import check_rows, is_named, named_columns, stacked
from jaxss.models.scales import Rough, rough_fit

_LONG_SEASON = 24


class Additive(LinearModel):
    """A model of one series that is a sum of components, or a single one."""

    _by_differences: bool | None = None
    """Whether the likelihood comes from the differenced series, and not from the states. `_for_data` sets it."""

    def _process(self, params: Params, y: Array, x: Any) -> Process:
        """The differences of (n,) `y`, if the likelihood can come from them."""
        raise NotImplementedError

    @property
    @abc.abstractmethod
    def components(self) -> tuple["Component", ...]:
        """The components, in the order of their states."""

    def __add__(self, other: "Additive") -> "Structural":
        if not isinstance(other, Additive):
            return NotImplemented
        owned = [(component, model._fixed) for model in (self, other) for component in model.components]
        total = summed(tuple(component._with_fixed({}) for component, _ in owned))
        fixed = {
            new: values[old]
            for (before, values), after in zip(owned, total.components, strict=True)
            for old, new in zip(before._declare(), after._declare(), strict=True)
            if old in values
        }
        return total._with_fixed(fixed)

    def __radd__(self, other: object) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # `sum` starts from 0.

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x`, in order: the regressors, and then the interventions."""
        named = (name for part in self.components for name in part._columns if name not in self._events)
        return (*dict.fromkeys(named), *self._events)

    @property
    def _events(self) -> dict[str, Any]:
        """The components that make their own column of `x`, by its name."""
        return {part.name: part for part in self.components if hasattr(part, "column")}

    def inputs(self, index: Any, x: Any = None) -> Any:
        """The whole array `x`: the regressors in `x`, and a column for each intervention.

        Args:
            index: the number of rows, or their dates as a pandas index. To forecast, include the rows ahead.
            x: the regressors at those rows, if the model has any.
        """
        if not self._events:
            return self._regressors(x)
        given = tuple(name for name in self.columns if name not in self._events)
        if not given and x is not None:
            raise ValueError(f"x was given, but {self!r} has no regressors")
        columns = named_columns(x, given) if given else {}
        made = {name: event.column(index) for name, event in self._events.items()}
        if given:
            check_rows(columns[given[0]], len(next(iter(made.values()))))
        return stacked(columns | made)

    def _regressors(self, x: Any) -> Any:
        if not self.columns:
            if x is not None:
                raise ValueError(f"x was given, but {self!r} has no regressors")
            return None
        if x is None and self._events:
            raise ValueError("a model with interventions needs x=model.inputs(index), to know the rows")
        return stacked(named_columns(x, self.columns))

    def _regressors_beside(self, y: Any, x: Any) -> Any:
        if not self._events:
            return self._regressors(x)
        if is_named(x):
            whole = all(name in x for name in self._events)
        else:
            whole = x is not None and (np.shape(x)[1:] or (1,)) == (len(self.columns),)
        if whole:
            return self._regressors(x)
        index = getattr(y, "index", None)
        return self.inputs(index if hasattr(index, "searchsorted") else len(typical_values(as_data(y))), x)

    def _own(self, component: "Component", x: Any, dtype: Any) -> Any:
        positions = [self.columns.index(name) for name in component._columns]
        if not positions:
            return None
        return jnp.asarray(x if positions == list(range(x.shape[1])) else x[:, np.array(positions)], dtype)

    def _roughs(self, y: Array, x: Any) -> list[Rough]:
        """One rough regression of y on all the regressors, as each component sees it."""
        if y.size != len(y):
            raise ValueError(f"y has shape {y.shape}; expected (n,), since {self!r} is a model of one series")
        check_rows(x, len(y))
        periods = [period for component in self.components for period in component._periods]
        shapes = [part._imprint(self._own(part, x, y.dtype)) for part in self.components if part._columns]
        rough = rough_fit(y.reshape(-1), jnp.concatenate(shapes, 1) if shapes else None, periods)
        edges = itertools.accumulate((len(component._columns) for component in self.components), initial=0)
        return [rough.of_columns(*ends) for ends in itertools.pairwise(edges)]

    def _variance(self, y: Array, x: Any) -> Array:
        return self._roughs(y, x)[0].variance

    def _scales(self, y: Array, x: Any) -> Params:
        roughs = self._roughs(y, x)
        scales = {name: roughs[0].variance[0] ** (kind.units / 2) for name, kind in self._declare().items()}
        for component, rough in zip(self.components, roughs, strict=True):
            scales |= component._own_scales(rough)
        return scales

    @property
    def _searches(self) -> int:  # type: ignore[override]
        return max(component._climbs for component in self.components)

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        options = []
        roughs = [Rough(y.reshape(-1))] * len(self.components) if x is None else self._roughs(y, x)
        for i, (component, rough) in enumerate(zip(self.components, roughs, strict=True)):
            guesses = component._guesses(rough, scales)
            # Two cycles, say, that started alike could never come apart.
            twins = sum(type(other) is type(component) for other in self.components[:i]) if component._damped else 0
            turn = 3 * twins % len(guesses)
            options.append(guesses[turn:] + guesses[:turn])
        return [
            {name: value for guesses in options for name, value in guesses[i % len(guesses)].items()}
            for i in range(max(map(len, options)))
        ]

    def _straightened(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        # As a damping nears 1, the variance of the disturbance may vanish while that of the process stays.
        changed = {}
        for variance, damping in (pair for component in self.components for pair in component._damped):
            if variance in free and damping in free:
                changed[variance] = free[variance] * (1 + free[damping][-1] ** 2) ** (sign / 2)
        return changed

    def _parts(self, params: Params, x: Any) -> list[Part]:
        dtype = float_type(params, x)
        parts = [component._part(params, self._own(component, x, dtype)) for component in self.components]
        entrances = {name: (i, at) for i, part in enumerate(self.components) for name, at in part._entrances.items()}
        for name, push in [item for part in parts for item in part.pushes.items()]:
            if name not in entrances:
                raise ValueError(
                    f"inputs go into {name!r}, but the model's states are: {', '.join(entrances) or 'none'}"
                )
            i, at = entrances[name]
            before = 0 if parts[i].state_intercept is None else parts[i].state_intercept
            intercept = before + push[:, None] * (np.arange(parts[i].size) == at)
            parts[i] = dataclasses.replace(parts[i], state_intercept=intercept)
        return parts

    def _system(self, params: Params, x: Any) -> StateSpace:
        return assemble(self._parts(params, x), float_type(params, x))

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        if hasattr(y, "shape"):
            check_rows(x, len(y))
        return super()._loglik(params, y, x)

    def _readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        """The named quantities that a decomposition shows, with loadings on all the states of `_system`."""
        dtype, sizes = float_type(params, x), [part.size for part in self._parts(params, x)]
        total, found = max(sum(sizes), 1), {}
        for component, stop, size in zip(self.components, itertools.accumulate(sizes), sizes, strict=True):
            for name, readout in component._own_readouts(params, self._own(component, x, dtype)).items():
                loading = jnp.asarray(readout.loading, dtype)
                loading = jnp.pad(loading, [(0, 0)] * (loading.ndim - 1) + [(stop - size, total - stop)])
                found[name] = Readout(loading, jnp.asarray(readout.offset, dtype), readout.role)
        return found

    @property
    def _disturbances(self) -> tuple[str | None, ...]:
        """The name of each state disturbance, or None for one that means little alone, such as a harmonic's."""
        return tuple(name for component in self.components for name in component._shocks) or (None,)


class Component(Additive):
    """One named part of a structural model. A subclass gives `_declare`, `_part` and `_guesses`.

    It keeps each argument of its constructor in an attribute of the same name. The `x` and `rough` that its
    methods get hold its own `_columns` only.
    """

    name: str

    _columns: tuple[str, ...] = ()
    """The regressors that it uses."""

    _periods: tuple[int, ...] = ()
    """The lags at which differencing removes this component."""

    _shocks: tuple[str | None, ...] = ()
    """The names of its disturbances."""

    _entrances: Mapping[str, int] = MappingProxyType({})
    """The states that inputs can go into, by name."""

    _damped: tuple[tuple[str, str], ...] = ()
    """For each stationary process in it, the names of its variance and of its autoregressive coefficients."""

    _climbs = 1
    """How many starts a model needs because of this component."""

    _acts = True
    """Whether its columns are regressors, and not, say, an exposure."""

    _sum: type["Structural"] | None = None
    """The kind of sum that it makes a model, if that is not a plain one."""

    @property
    def _differenced(self) -> Differenced | None:
        """What differencing makes of it, if that is white noise."""
        return None

    @property
    def components(self) -> tuple["Component", ...]:
        return (self,)

    @abc.abstractmethod
    def _part(self, params: Params, x: Any) -> Part:
        """Its share of the system."""

    @abc.abstractmethod
    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        """Start values for its parameters. The model's i-th start takes the i-th of each component, cyclically."""

    def _imprint(self, x: Array) -> Array:
        """Roughly what each of its regressors adds to y, for a coefficient of 1."""
        return x

    def _own_scales(self, rough: Rough) -> Params:
        """The scales of those of its parameters whose units are not a power of y's."""
        return {}

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        """What a decomposition shows of it, with loadings on its own states. By default, its term of y."""
        part = self._part(params, x)
        offset = 0.0 if part.obs_intercept is None else part.obs_intercept[..., 0].squeeze()
        return {self.name: Readout(part.design.dense(float_type(params, x))[..., 0, :], offset)}

    def _among(self, others: list["Component"]) -> Self:
        """The component as it is in a sum with `others`, which may give it another name."""
        return self

    def __repr__(self) -> str:
        shown = []
        for argument in inspect.signature(type(self)).parameters.values():
            value = getattr(self, argument.name)
            if argument.kind != argument.KEYWORD_ONLY:
                shown.append(repr(value))
            elif value != argument.default:
                shown.append(f"{argument.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


class Structural(Additive):
    """The sum of components, as made by ``Trend() + Seasonal(12) + Noise()``."""

    _decides = False
    """Whether it chooses between the differenced series and the states as it runs."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        self._components = tuple(
            part._among([*components[:i], *components[i + 1 :]]) for i, part in enumerate(components)
        )
        for first, second in itertools.combinations(self._components, 2):
            shared = first._declare().keys() & second._declare().keys()
            shared |= first._entrances.keys() & second._entrances.keys()
            shared |= _effects(first) & _effects(second)
            if shared:
                raise ValueError(
                    f"{first!r} and {second!r} both have {', '.join(sorted(shared))}. "
                    "Drop one, or give it another `name`."
                )

    @property
    def components(self) -> tuple[Component, ...]:
        return self._components

    def _declare(self) -> dict[str, Parameter]:
        return {name: kind for component in self.components for name, kind in component._declare().items()}

    @property
    def _reduced_form(self) -> ReducedForm | None:
        return ReducedForm.of([component._differenced for component in self.components])

    def _for_long_runs(self, y: Any) -> Self:
        form = self._reduced_form
        if form is None or isinstance(y, Observations) or is_traced(y) or y.size != len(y):
            return self
        reduces = float_type(y) == np.float64 and form.suits(np.asarray(y).reshape(-1))
        if reduces == bool(self._by_differences):
            return self
        special = copy.copy(self)
        special._by_differences = reduces
        return special

    def _for_data(self, y: Any) -> Self:
        # With a short season, one program for series with and without gaps is worth more than the speed.
        form = self._reduced_form
        return self._for_long_runs(y) if form and form.period > _LONG_SEASON else self

    def _for_loglik(self, y: Any) -> Self:
        form, special = self._reduced_form, self._for_long_runs(y)
        if self._by_differences or not form or form.period == 1 or isinstance(y, Observations) or y.size != len(y):
            return self
        if special._by_differences or not (is_traced(y) or is_unbroken(np.asarray(y).reshape(-1), 0)):
            return special
        special = copy.copy(self)
        special._decides = True
        return special

    def _process(self, params: Params, y: Array, x: Any) -> Process:
        assert self._reduced_form is not None
        return self._reduced_form.process(params, y)

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        form, by_states = self._reduced_form, super()._loglik
        if not (form and (self._by_differences or self._decides) and float_type(params, y) == np.float64):
            return by_states(params, y, x)

        def either(params: Params, y: Array) -> Array:
            return lax.cond(form.suits_at(params, y), form.loglik, lambda params, y: by_states(params, y, x), params, y)

        y = jnp.asarray(y, np.float64).reshape(-1)
        return one_at_a_time(either, params, y) if self._decides else form.loglik(params, y)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.components))


def summed(components: tuple[Component, ...]) -> Structural:
    """The model that is the sum of `components`."""
    return next((part._sum for part in components if part._sum), Structural)(components)


def _effects(component: Component) -> set[str]:
    """The regressors that act on y directly through `component`."""
    return set(component._columns) if component._acts and getattr(component, "into", None) is None else set()
