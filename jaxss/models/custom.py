"""A user's own model."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.closures import outside_values
from jaxss._support.checks import float_type
from jaxss._support.hints import described
from jaxss._support.notices import warn
from jaxss.inference.engine import OtherSystem, System
from jaxss.inference.labels import Labels
from jaxss.inference.verbs import engine_for, engine_type
from jaxss.linear.system import StateSpace
from jaxss.models.blocks import checked_block
from jaxss.models.component import Component
from jaxss.models.layout import layout_of
from jaxss.models.parameters.basic import Parameter, Real
from jaxss.models.parameters.matrices import Simplex
from jaxss.models.protocol import Params, SearchPlan
from jaxss.models.regressors import as_names
from jaxss.models.summing import blaming, check_names, labels_of_sum

_REGIME_STARTS, _REGIME_SEARCHES = 16, 4


class Model(Component):
    """A model given by a function from parameters to a system.

    If that is a `StateSpace`, the model can also be added to components with ``+``.

    If it is a `SwitchingSystem`, the likelihood is Kim's approximation and is maximised from four scattered starts. The
    regimes are numbered as `build` lists them, so to give them a stable order, build it in: a `Real` low mean and a
    `Positive` jump, say, in place of two free means.

    Args:
        build: ``build(params, x)`` returns a `StateSpace`, a `SwitchingSystem` or a `NonlinearSystem`, using
            `jax.numpy`. `x` is whatever regressors the caller passes, as arrays, or None.
        params: a declaration for each name: `Real`, `Positive`, `Interval`, `Stationary`, `Covariance` or
            `Simplex`. A plain value stands for an unconstrained parameter that starts there.
        name: what a decomposition calls its term of y. In a sum it is ``model`` by default.
        states, shocks: the names of its states and of its state disturbances, for reports.
        regressors: the names of the columns of x that it uses, which `build` then gets as an (n, k) array. Name them
            if another component of the same sum has regressors too.

    Example:
        >>> def build(params, x):
        ...     return stationary(StateSpace(params["phi"], 1.0, params["var"], params["noise_var"]))
        >>> model = Model(build, {"phi": Interval(-1, 1), "var": Positive(), "noise_var": Positive()})
    """

    def __init__(
        self,
        build: Callable[[Params, Any], System],
        params: Mapping[str, Parameter | ArrayLike],
        *,
        name: str | None = None,
        states: Iterable[str] | None = None,
        shocks: Iterable[str] | None = None,
        regressors: Iterable[str] = (),
    ) -> None:
        self.build, self._declared = build, _checked_declarations(build, params)
        self._reads = outside_values(build)  # As a setting, it keeps models made at other values from sharing code.
        self._named, (self.name,) = name is not None, _names("name", ["model" if name is None else name])
        self.states, self.shocks = _names("states", states), _names("shocks", shocks)
        self.regressors = as_names("regressors", regressors, empty=True)

    @property
    def _takes_any_x(self) -> bool:  # type: ignore[override]
        return not self.regressors

    def _before_use(self) -> None:
        then, now = self._reads, outside_values(self.build)
        if changed := sorted({name for name, _ in then - now} & {name for name, _ in now - then}):
            warn(
                f"{self!r} reads {', '.join(changed)}, which changed after the model was made. Compiled code may keep "
                "the old value. Make the Model again, or declare the value as a parameter and give it to `fix`."
            )

    def declare(self) -> dict[str, Parameter]:
        return dict(self._declared)

    def block(self, params: Params, x: Any) -> Any:
        system = self.build({name: params[name] for name, _ in self._declared}, x)
        if not isinstance(system, StateSpace | OtherSystem):
            raise TypeError(f"build must return a StateSpace or another kind of system, got {type(system).__name__}")
        return system

    def system_at(self, params: Params, x: Any) -> System:
        system = self.block(params, self._own_x(x, float_type(params, x))[0])
        if self.states or self.shocks:
            shocks = system.selection.shape[-1] if hasattr(system, "selection") else None
            with blaming(self):
                check_names(self, engine_type(system).layout(system).states, shocks)
        return system

    def labelled_system(self, params: Params, x: Any, series: tuple[Hashable, ...]) -> tuple[System, Labels]:
        system = self.system_at(params, x)
        if not (self._named and isinstance(system, StateSpace)):
            return system, Labels({}, tuple(self.states), tuple(self.shocks), tuple(filter(None, self.states)))
        dtype = float_type(params, x)
        return system, labels_of_sum([self], [checked_block(system, dtype)], [None], series, dtype)

    def likelihood_status(self, params: Params, y: Any, x: Any) -> Any:
        return engine_for(self.system_at(params, x), y).loglik_status()

    def _has_regimes(self, x: Any) -> bool:
        return layout_of(self, x).engine.kind == "regimes"

    def search_plan(self, x: Any) -> SearchPlan:
        searches = _REGIME_SEARCHES if self._has_regimes(x) else 1
        return SearchPlan(searches, searches, scatter=True)

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """Regimes that start alike stay alike, so with them all but the user's own values are scattered at once."""
        centre, rng = super().starts_for(y, x, scales)[0], np.random.default_rng(0)
        if not self._has_regimes(x):
            return [centre]

        def scattered(name: str, kind: Parameter, first: bool) -> Array:
            value = centre[name]
            if kind.start is not None and first:
                return value
            if isinstance(kind, Simplex) and kind.start is None and kind.shape == kind.shape[:1] * 2:
                value = 0.2 * value + 0.8 * np.eye(len(value))
            free, shift = kind.unconstrain(value, scales[name]), 0.5 * rng.normal(size=kind.size)
            return kind.constrain(jnp.where(kind.roots, free * np.exp(shift), free + shift), scales[name])

        return [{name: scattered(name, kind, i == 0) for name, kind in self._declared} for i in range(_REGIME_STARTS)]

    def __repr__(self) -> str:
        name = f", name={self.name!r}" if self._named else ""
        return f"Model({getattr(self.build, '__name__', 'build')}, params={list(self.declare())}{name})"


def _names(argument: str, names: Iterable[str] | None) -> tuple[str, ...]:
    found = (
        () if names is None else (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
    )
    if not all(isinstance(name, str) and name for name in found):
        raise TypeError(f"{argument} must be text that is not empty, got {described(list(found))}")
    if len(set(found)) < len(found):
        raise ValueError(f"{argument} must all differ, got {list(found)}")
    return found


def _checked_declarations(build: Any, params: Any) -> tuple[tuple[str, Parameter], ...]:
    """The declarations of a user's own model, after checking both of its arguments."""
    if not callable(build):
        raise TypeError(f"build must be a function of (params, x), got {type(build).__name__}")
    try:
        inspect.signature(build).bind("params", "x")
    except TypeError as error:
        raise TypeError(f"build must be a function of (params, x), even if there are no regressors: {error}") from None
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict such as {{'var': Positive()}}, got {type(params).__name__}")
    return tuple((name, _declaration(name, kind)) for name, kind in params.items())


def _declaration(name: str, kind: Any) -> Parameter:
    if isinstance(kind, Parameter):
        return kind
    try:
        start = np.asarray(kind, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"params[{name!r}] must be a declaration such as Positive(), or a value; got {described(kind)}"
        ) from None
    return Real(start.shape, start=start)
