"""A user's own model."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.closures import outside_values
from jaxss._support.hints import described
from jaxss.inference.verbs import OtherSystem, System
from jaxss.linear.matrices import Matrices
from jaxss.linear.system import StateSpace
from jaxss.models.base import LinearModel, Params
from jaxss.models.parameters import Parameter, Real, Simplex


class Model(LinearModel):
    """A model given by a function from parameters to a system.

    If that is a `SwitchingSystem`, the likelihood is Kim's approximation and is maximised from four scattered starts.
    The regimes are numbered as `build` lists them, so to give them a stable order, build it in: a `Real` low mean and a
    `Positive` jump, say, in place of two free means.

    Args:
        build: ``build(params, x)`` returns a `StateSpace`, a `SwitchingSystem` or a `NonlinearSystem`, using
            `jax.numpy`. `x` is whatever regressors the caller passes, as arrays, or None.
        params: a declaration for each name: `Real`, `Positive`, `Interval`, `Stationary`, `Covariance` or
            `Simplex`. A plain value stands for an unconstrained parameter that starts there.

    Example:
        >>> def build(params, x):
        ...     return stationary(StateSpace(params["phi"], 1.0, params["var"], params["noise_var"]))
        >>> model = Model(build, {"phi": Interval(-1, 1), "var": Positive(), "noise_var": Positive()})
    """

    _searches = 4  # Only a system with regimes has more than one start.

    def __init__(self, build: Callable[[Params, Any], System], params: Mapping[str, Parameter | ArrayLike]) -> None:
        self.build, self._declared = build, _checked_declarations(build, params)
        self._reads = outside_values(build)  # As a setting, it keeps models made at other values from sharing code.

    def _regressors(self, x: Any) -> Any:
        # Every public call passes through here before it reaches compiled code.
        then, now = self._reads, outside_values(self.build)
        if changed := sorted({name for name, _ in then - now} & {name for name, _ in now - then}):
            warnings.warn(
                f"{self!r} reads {', '.join(changed)}, which changed after the model was made. Compiled code may keep "
                "the old value. Make the Model again, or declare the value as a parameter and give it to `fix`.",
                stacklevel=4,
            )
        return super()._regressors(x)

    def _declare(self) -> dict[str, Parameter]:
        return dict(self._declared)

    def _built(self, params: Params, x: Any) -> System:
        system = self.build(params, x)
        if not isinstance(system, StateSpace | OtherSystem):
            raise TypeError(f"build must return a StateSpace or another kind of system, got {type(system).__name__}")
        return system

    def _system(self, params: Params, x: Any) -> StateSpace:
        system = self._built(params, x)
        if not isinstance(system, StateSpace):
            raise TypeError(
                f"this needs a linear Gaussian model, but {self!r} builds a {type(system).__name__}. "
                "To estimate it, use mle or nuts."
            )
        return system

    def _diffuse_count(self, params: Params, x: Any) -> int:
        system = jax.eval_shape(self._built, params, x)
        stored = getattr(system, "_stored", None)  # Another kind of system may keep a linear part under this name.
        return len(stored.diffuse) if isinstance(stored, Matrices) and stored.diffuse_weight is None else 0

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """With regimes, all but the values that the user gave are scattered from the first start on."""
        centre, rng = super()._starts(y, x, scales)[0], np.random.default_rng(0)
        shapes = {name: jax.ShapeDtypeStruct(kind.shape, y.dtype) for name, kind in self._declared}
        if not getattr(jax.eval_shape(self._built, shapes, x), "_has_regimes", False):
            return [centre]

        def scattered(name: str, kind: Parameter, first: bool) -> Array:
            value = centre[name]
            if kind.start is not None and first:
                return value
            if isinstance(kind, Simplex) and kind.start is None and kind.shape == kind.shape[:1] * 2:
                value = 0.2 * value + 0.8 * np.eye(len(value))
            free, shift = kind.unconstrain(value, scales[name]), 0.5 * rng.normal(size=kind.size)
            return kind.constrain(jnp.where(kind.roots, free * np.exp(shift), free + shift), scales[name])

        return [{name: scattered(name, kind, i == 0) for name, kind in self._declared} for i in range(16)]

    def __repr__(self) -> str:
        return f"Model({getattr(self.build, '__name__', 'build')}, params={list(self._declare())})"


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
