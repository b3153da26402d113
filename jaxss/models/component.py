"""Components, and the models that are sums of them."""

import abc
import copy
import dataclasses
import functools
import inspect
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.batching import one_at_a_time
from jaxss._support.checks import float_type, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss.inference.engine import System
from jaxss.inference.labels import Labels, Readout
from jaxss.linear.reduced import ReducedForm
from jaxss.linear.system import StateSpace
from jaxss.models import identification, origins, summing
from jaxss.models.algorithm import Algorithm, Differencing, choose_algorithm
from jaxss.models.base import BaseModel, as_arrays, as_data, numbered_series, of_one_type, typical_values
from jaxss.models.blocks import Block, assemble
from jaxss.models.layout import layout_of
from jaxss.models.parameters.basic import Parameter
from jaxss.models.parameters.by_series import OnePerSeries
from jaxss.models.parameters.restrictions import Restrictions
from jaxss.models.protocol import Params, SearchPlan
from jaxss.models.regressors import check_rows, is_named, named_columns, stacked
from jaxss.models.scales import Rough, default_scales, default_start, rough_fit
from jaxss.models.traits import Traits, differenced_form

_EVERY_START = 100
_SCATTERED_STARTS = 4
_STEPS_A_PARAMETER, _MOST_FOR_BFGS = 25, 2000  # For models of several series.


class Additive(BaseModel):
    """A model that is made of components: a sum of several, or a single one."""

    _algorithm: Algorithm | None = None

    @property
    @abc.abstractmethod
    def components(self) -> tuple["Component", ...]:
        """The components, in the order of their states."""

    def __add__(self, other: "Additive") -> "Sum":
        if not isinstance(other, Additive):
            return NotImplemented
        total = summed(tuple(part.unrestricted() for model in (self, other) for part in model.components))
        return total.with_restrictions(_carried_over([self, other], total.components))

    def __radd__(self, other: object) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # `sum` starts from 0.

    @usual_promotion
    def system(self, params: Mapping[str, ArrayLike], x: Any = None) -> StateSpace:
        """The system at `params`, for `filter`, `smooth`, `forecast` and the other verbs."""
        model = self.with_own_series()
        params, x = model.checked_params(params), model.checked_x(x)
        return model.system_at(of_one_type(params, x), x)  # type: ignore[return-value]

    def _outline(self) -> list[str]:
        return [name for part in self.components for name in part.declare()]

    def _is_entry_of_a_series(self, label: str) -> bool:
        kinds = (pair for part in self.components if part._repeats for pair in part.declare().items())
        return any(label.startswith(f"{name}[") and label.count(",") == len(kind.shape) for name, kind in kinds)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x`, in order: the regressors, and then the interventions."""
        return (*(self.regressor_names or ()), *self._dated)

    @property
    def _dated(self) -> list[str]:
        return [name for part in self.components if part.regressors and part.traits.dated for name in part.regressors]

    @property
    def regressor_names(self) -> tuple[str, ...] | None:
        named = dict.fromkeys(name for part in self.components for name in part.regressors)
        if not named:
            return None if any(part._takes_any_x for part in self.components) else ()
        return tuple(name for name in named if name not in self._dated)

    @property
    def rowwise(self) -> bool:
        return all(part.traits.rowwise for part in self.components if part.regressors or part._takes_any_x)

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(period for part in self.components for period in part.traits.periods)

    def dated_columns(self, index: Any) -> dict[str, np.ndarray]:
        made = (part.make_columns(index) for part in self.components if part.traits.dated)
        return {name: column for columns in made for name, column in columns.items()}

    def inputs(self, index: Any, x: Any = None) -> Any:
        """The whole array `x`: the regressors in `x`, and a column for each intervention.

        Args:
            index: the number of rows, or their dates as a pandas index. To forecast, include the rows ahead.
            x: the regressors at those rows, if the model has any.
        """
        if not self._dated:
            return self._checked_columns(x)
        if not (given := self.regressor_names) and x is not None:
            raise ValueError(f"x was given, but {self!r} has no regressors")
        columns, made = named_columns(x, given) if given else {}, self.dated_columns(index)
        if given:
            check_rows(columns[given[0]], len(next(iter(made.values()))))
        return stacked(columns | {name: made[name] for name in self._dated})

    def checked_x(self, x: Any) -> Any:
        return origins.centred(self, self._checked_columns(x))

    def _checked_columns(self, x: Any) -> Any:
        for component in self.components:
            component._before_use()
        if self.regressor_names is None:
            return as_arrays(x)
        if not self.columns:
            if x is not None:
                raise ValueError(f"x was given, but {self!r} has no regressors")
            return None
        if x is None and self._dated:
            raise ValueError("a model with interventions needs x=model.inputs(index), to know the rows")
        return stacked(named_columns(x, self.columns))

    def x_at(self, index: Any, x: Any) -> Any:
        return origins.centred(self, self.inputs(index, x))

    @property
    def ignores_constants(self) -> bool:
        return any(part.traits.free_level for part in self.components)

    def relabelling(self, x: Any) -> Any:
        if not self.regressor_names:
            return None
        found = origins.origins_of(self, stacked(named_columns(x, self.regressor_names)), self.regressor_names)
        if found is None:
            return None
        return functools.partial(origins.from_zero, self.regressor_names, found, self.series_names or ())

    def x_beside(self, y: Any, x: Any) -> Any:
        if not self._dated:
            return self.checked_x(x)
        if is_named(x):
            whole = all(name in x for name in self._dated)
        else:
            whole = x is not None and (np.shape(x)[1:] or (1,)) == (len(self.columns),)
        if whole:
            return self.checked_x(x)
        index = getattr(y, "index", None)
        return self.x_at(index if hasattr(index, "searchsorted") else len(typical_values(as_data(y))), x)

    def _own_x(self, x: Any, dtype: Any) -> list[Any]:
        """The regressors of each component."""
        columns = self.columns
        if not columns:
            return [x if part._takes_any_x else None for part in self.components]
        positions = [[columns.index(name) for name in part.regressors] for part in self.components]
        every = list(range(len(columns)))
        return [jnp.asarray(x if own == every else x[:, np.array(own)], dtype) if own else None for own in positions]

    def _blocks(self, params: Params, x: Any) -> list[Block]:
        dtype = float_type(params, x)
        return summing.blocks_of(self.components, params, self._own_x(x, dtype), dtype)

    def _observed(self, linear: StateSpace, params: Params, x: Any) -> System:
        """The system of y, given that of the sum of the blocks."""
        return linear

    def system_at(self, params: Params, x: Any) -> System:
        return self._observed(assemble(self._blocks(params, x), float_type(params, x)), params, x)

    def labelled_system(self, params: Params, x: Any, series: tuple[Hashable, ...]) -> tuple[System, Labels]:
        blocks, dtype = self._blocks(params, x), float_type(params, x)
        own = [part.readouts(params, x) for part, x in zip(self.components, self._own_x(x, dtype), strict=True)]
        labels = summing.labels_of_sum(self.components, blocks, own, series, dtype)
        return self._observed(assemble(blocks, dtype), params, x), labels

    @property
    def has_own_loglik(self) -> bool:
        return type(self).loglik_at is not Additive.loglik_at

    @property
    def differencing(self) -> Differencing | None:
        return ReducedForm.of([differenced_form(part.traits) for part in self.components])

    @property
    def _differencing(self) -> Differencing | None:
        differencing = self.differencing
        return differencing if differencing and differencing.repays_compiling else None

    def for_data(self, y: Any) -> Self:
        if self._algorithm and is_traced(y):  # The choice was made when the data were concrete.
            return self
        if (differencing := self._differencing) is None:
            return self
        other = copy.copy(self)
        other._algorithm = choose_algorithm(differencing, y)
        return other

    @property
    def by_differences(self) -> bool:
        return self._algorithm is Algorithm.DIFFERENCES

    def loglik_at(self, params: Params, y: Any, x: Any) -> Array:
        if self.columns:
            check_rows(x, len(y))
        by_states, differencing, dtype = super().loglik_at, self._differencing, float_type(params, y)
        algorithm = self._algorithm or choose_algorithm(differencing, y)
        if algorithm is Algorithm.STATES or differencing is None or not differencing.takes(dtype):
            return by_states(params, y, x)

        def either(params: Params, y: Array, x: Any) -> Array:
            return lax.cond(differencing.suits_at(params, y), differencing.loglik, by_states, params, y, x)

        y = jnp.asarray(y, dtype).reshape(-1)
        return (
            differencing.loglik(params, y, x)
            if algorithm is Algorithm.DIFFERENCES
            else one_at_a_time(either, params, y, x)
        )

    def _rough_target(self, y: Array, x: Any) -> Array:
        """What the components sum to, roughly."""
        return y

    def _roughs(self, y: Array, x: Any) -> list[Rough]:
        """One rough regression of y on all the regressors, as each component sees it."""
        if y.size != len(y) and (series := layout_of(self, x).series) != y.shape[1]:
            expected = (
                "(n,), since {!r} is a model of one" if series == 1 else f"(n, {series}), since {{!r}} has {series}"
            )
            raise ValueError(f"y has shape {y.shape}; expected {expected.format(self)} series")
        check_rows(x if self.columns else None, len(y))
        pairs = zip(self.components, self._own_x(x, y.dtype), strict=True)
        effects = [part.rough_effects(own) for part, own in pairs if part.regressors]
        target = self._rough_target(y.reshape(-1) if y.size == len(y) else y, x)
        rough = rough_fit(target, jnp.concatenate(effects, 1) if effects else None, self.periods)
        edges = itertools.accumulate((len(part.regressors) for part in self.components), initial=0)
        return [rough.of_columns(*ends) for ends in itertools.pairwise(edges)]

    def prediction_variance(self, y: Array, x: Any) -> Array:
        return self._roughs(y, x)[0].variance

    def scales_for(self, y: Array, x: Any) -> Params:
        roughs = self._roughs(y, x)
        scales = default_scales(self.declare(), roughs[0].variance)
        for component, rough in zip(self.components, roughs, strict=True):
            scales |= _checked_for(component, "scales", component.scales(rough))
        return scales

    def search_plan(self, x: Any) -> SearchPlan:
        searches = max(part.traits.searches for part in self.components)
        scatter = any(part.declare() and type(part).starts is Component.starts for part in self.components)
        # Even a trend and a seasonal have a false peak now and then, so `fit` tries every start.
        plan = SearchPlan(searches, max(searches, _SCATTERED_STARTS) if scatter else _EVERY_START, scatter)
        if self.series_names is None:
            return plan
        count = sum(kind.size for kind in self.parameters.values())
        iterations = max(plan.iterations, _STEPS_A_PARAMETER * count)
        return dataclasses.replace(plan, full_memory=count <= _MOST_FOR_BFGS, iterations=iterations)

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        options = []
        for i, (component, rough) in enumerate(zip(self.components, self._roughs(y, x), strict=True)):
            guesses = [_checked_for(component, "starts", guess) for guess in component.starts(rough, scales) or [{}]]
            rest = {name: kind for name, kind in component.declare().items() if any(name not in g for g in guesses)}
            defaults = default_start(rest, rough.y, scales)
            # Two cycles, say, that started alike could never come apart.
            twins = sum(type(other) is type(component) for other in self.components[:i])
            turn = 3 * twins % len(guesses) if component.traits.damped else 0
            options.append([defaults | guess for guess in guesses[turn:] + guesses[:turn]])
        return [
            {name: value for guesses in options for name, value in guesses[i % len(guesses)].items()}
            for i in range(max(map(len, options)))
        ]

    def preconditioned(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        # As a damping nears 1, the variance of the disturbance may vanish while that of the process stays.
        changed = {}
        for variance, damping in (pair for part in self.components for pair in part.traits.damped):
            if variance in free and damping in free:
                last, kind = free[damping][-1], self.declare()[damping]
                if isinstance(kind, OnePerSeries):
                    if (len(free[variance]), len(free[damping])) != (kind.shape[0], kind.size):
                        continue
                    last = free[damping].reshape(kind.shape[0], -1)[:, -1]
                changed[variance] = free[variance] * (1 + last**2) ** (sign / 2)
        return changed

    def check_estimable(self, y: np.ndarray, x: Any) -> None:
        if self.columns:
            identification.check_effects(self, y, x)


def _checked_for(component: "Component", method: str, values: Mapping[str, Any]) -> Params:
    """Values that a `method` of `component` gave, once they are known to be for its own parameters."""
    declared = component.declare()
    with summing.blaming(component):
        for name, value in values.items():
            if name not in declared:
                raise ValueError(f"{method} names {name!r}, but its parameters are {', '.join(declared) or 'none'}")
            if method == "starts" and np.shape(value) != declared[name].shape:
                raise ValueError(f"the start of {name} has shape {np.shape(value)}; expected {declared[name].shape}")
    return dict(values)


def _carried_over(models: Sequence[Additive], components: Sequence["Component"]) -> Restrictions:
    """The restrictions of `models`, whose components have become `components` and may have other names there."""
    found, remaining = Restrictions(), iter(components)
    for model in models:
        pairs = [(before.declare(), next(remaining).declare()) for before in model.components]
        if model.restrictions:
            found |= model.restrictions.renamed({a: b for old, new in pairs for a, b in zip(old, new, strict=True)})
    return found


class Component(Additive):
    """One named part of a structural model, and the class to subclass for a part of your own.

    A subclass gives `declare` and `block`, with `jax.numpy`. It can then be fitted alone or added to others with
    ``+``, and reports show it under its names. The other methods are optional. Keep the arguments of a constructor in
    attributes, and do not change them afterwards: components with equal attributes share their compiled code.

    Attributes:
        name: what a decomposition calls its term. By default it is the name of the class, in lower case.
        states: the names of its states, if they have any. Each then appears in `components` and `states`.
        shocks: the names of its state disturbances, for auxiliary residuals and impulse responses. One that is None
            is left out of those.
        regressors: the names of the columns of x that it uses. Its methods get those columns alone, as an (n, k) array.
        traits: its `Traits`.

    Example:
        >>> class Drift(Component):
        ...     def declare(self):
        ...         return {"drift": Real(start=0.0, units=1)}
        ...     def block(self, params, x):
        ...         return Block(1.0, 1.0, state_intercept=params["drift"], diffuse=False)
        >>> list(fit(Level() + Drift() + Noise(), datasets.nile()).components(level=None))
        ['level', 'drift', 'noise', 'signal']
    """

    name: str
    states: Sequence[str | None] = ()
    shocks: Sequence[str | None] = ()
    regressors: Sequence[str] = ()
    traits: Traits = Traits()

    _takes_any_x = False
    """Whether it is handed x as it comes, in a model that has no named regressors."""

    _repeats = False
    """Whether it is written for one series, and `for_series` repeats it for several."""

    _sum: type["Sum"] | None = None
    """The kind of sum that it makes a model, if that is not a plain one."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "name"):
            cls.name = cls.__name__.lower()

    @property
    def components(self) -> tuple["Component", ...]:
        return (self,)

    def declare(self) -> dict[str, Parameter]:
        """The kind of each of its parameters by name, such as ``{"echo_var": Positive()}``."""
        return {}

    @abc.abstractmethod
    def block(self, params: Params, x: Any) -> Block | StateSpace:
        """Its share of the system, given every parameter of the model by name and its own regressors, or None."""

    def readouts(self, params: Params, x: Any) -> dict[str, Readout] | None:
        """What a decomposition shows of it, by name. None stands for its term in each series, and its `states`."""
        return None

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        """Start values for some or all of its parameters. The model's i-th start takes the i-th of each component.

        Args:
            rough: a rough regression of y on the model's regressors, with the fields of this component's own.
            scales: the size of each parameter. For a variance it is roughly that of the one-step error of y.
        """
        return []

    def scales(self, rough: Rough) -> Params:
        """The sizes of those of its parameters whose units are not a power of y's, given a rough regression."""
        return {}

    def rough_effects(self, x: Array) -> Array:
        """Roughly what each of its regressors adds to y for a coefficient of 1, to be used in the rough regression."""
        return x

    def make_columns(self, index: Any) -> dict[str, np.ndarray]:
        """Its regressors by name, for a pandas index or a number of rows, if its `traits` say that they are dated."""
        return {}

    def among(self, others: Sequence["Component"]) -> Self:
        """The component as it is in a sum with `others`, which may give it another name."""
        return self

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        """The component for series of these `names`, if its parameters depend on how many there are.

        What `fix`, `bound` and `tie` have asked for is carried over to the result.
        """
        return self

    def check_series(self, y: np.ndarray) -> None:
        """Raise a ValueError if `fit` cannot estimate it from the (n, p) values `y`, with NaN in the gaps."""

    def priors_for(self, y: Array) -> dict[str, Any]:
        """NumPyro distributions by name, for those of its parameters whose default prior is not that of their kind."""
        return {}

    def _before_use(self) -> None:
        """Every public call passes through here before it reaches compiled code."""
        if type(self).__module__.partition(".")[0] != "jaxss":
            _check_declarations(self)

    def _shown_settings(self) -> dict[str, Any]:
        return self.settings()

    def __repr__(self) -> str:
        shown, arguments = [], inspect.signature(type(self)).parameters
        for name, value in self._shown_settings().items():
            argument = arguments[name]
            text = "..." if value is ... or np.size(getattr(value, "shape", ())) else repr(value)
            if argument.kind != argument.KEYWORD_ONLY:
                shown.append(text)
            elif text == "..." or value != argument.default:
                shown.append(f"{argument.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _check_declarations(component: Component) -> None:
    with summing.blaming(component):
        declared = component.declare()
        if not isinstance(declared, dict) or not all(isinstance(kind, Parameter) for kind in declared.values()):
            raise TypeError(f"declare must return a dict such as {{'var': Positive()}}, got {declared!r}")
        if isinstance(component.regressors, str):
            raise TypeError(f"regressors must be a list of names, got the text {component.regressors!r}")


class Sum(Additive):
    """The sum of components, as made by ``Trend() + Seasonal(12) + Noise()``."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        components = tuple(part for model in components for part in model.components)
        self._components = tuple(
            part.among([*components[:i], *components[i + 1 :]]) for i, part in enumerate(components)
        )
        for component in self._components:
            _check_declarations(component)
        for first, second in itertools.combinations(self._components, 2):
            if shared := _claims(first) & _claims(second):
                raise ValueError(
                    f"{first!r} and {second!r} both have {', '.join(sorted({name for _, name in shared}))}. "
                    "Drop one, or give it another `name`."
                )

    @property
    def components(self) -> tuple[Component, ...]:
        return self._components

    def declare(self) -> dict[str, Parameter]:
        return {name: kind for component in self.components for name, kind in component.declare().items()}

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        own = self.series_names or ()
        if names == numbered_series(len(own)) and set(names) != set(own):  # The columns of an array go by position.
            names = own
        parts = tuple(part.for_series(names) for part in self.components)
        return self if all(new is old for new, old in zip(parts, self.components, strict=True)) else type(self)(parts)

    @property
    def series_names(self) -> tuple[str, ...] | None:
        return tuple(dict.fromkeys(name for part in self.components for name in part.series_names or ())) or None

    @property
    def needs_series(self) -> bool:
        names = self.series_names
        return any(
            part.needs_series or part.series_names not in (None, names) or (part._repeats and len(names or ()) > 1)
            for part in self.components
        )

    def check_series(self, y: np.ndarray) -> None:
        for part in self.components:
            part.check_series(y)

    def priors_for(self, y: Array) -> dict[str, Any]:
        return {name: prior for part in self.components for name, prior in part.priors_for(y).items()}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.components))


def summed(components: tuple[Component, ...]) -> Sum:
    """The model that is the sum of `components`."""
    return next((part._sum for part in components if part._sum), Sum)(components)


def _claims(component: Component) -> set[tuple[str, str]]:
    """The names that no other component of the same sum may use in the same role."""
    names: dict[str, Any] = {
        "parameter": component.declare(),
        "state": summing.state_positions(component),
        "shock": filter(None, component.shocks),
        "effect": component.regressors if component.traits.regressors_act == "directly" else (),
    }
    return {(role, name) for role, own in names.items() for name in own}
