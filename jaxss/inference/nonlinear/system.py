"""A system whose transition and observation are functions."""

import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxss._support.checks import (
    as_array,
    as_count,
    check_option,
    float_type,
    is_traced,
)
from jaxss._support.promotion import usual_promotion
from jaxss.inference.engine import Engine, OtherSystem
from jaxss.inference.nonlinear import gaussian
from jaxss.inference.nonlinear.engine import LinearisingEngine
from jaxss.inference.nonlinear.functions import traced
from jaxss.inference.nonlinear.parts import Parts
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Sparse
from jaxss.linear.system import StateSpace, from_stored, stored_form
from jaxss.linear.validation import check_shape

_SIGNATURE = "(state, params, input)"
_NOISES = ("state_cov", "obs_cov", "selection", "initial_mean", "initial_cov")
_OTHERS = ("transition", "observation", "params", "inputs", "sigma_points", "max_iterations")


def _field(name: str) -> Any:
    def read(system: "NonlinearSystem") -> Any:
        return getattr(from_stored(system._stored) if name in _NOISES else system._parts, name)

    return property(read, doc=f"The argument `{name}`.")


@jax.tree_util.register_pytree_node_class
class NonlinearSystem(OtherSystem):
    """A state-space system with nonlinear means and additive Gaussian noise::

        y[t]   = observation(x[t], params, inputs[t]) + e[t],            e[t] ~ N(0, obs_cov)
        x[t+1] = transition(x[t], params, inputs[t])  + selection u[t],  u[t] ~ N(0, state_cov)
        x[0]   ~ N(initial_mean, initial_cov)

    It stands in place of a `StateSpace` in `loglik`, `filter`, `smooth`, `forecast`, `simulate`, `sample_states` and
    a `Model`. All but `simulate` then give a Gaussian approximation; `particle_filter` and `particle_smooth` do not.
    The system is an immutable pytree, and each argument is also an attribute.

    The functions are traced here, and compared by what they compute, so a lambda written afresh does not compile
    again. They may close over numbers and arrays, traced or not.

    Args:
        transition: a JAX function of ``(state, params, input)`` that returns the mean of the next state, (m,).
        observation: likewise, the mean of y, (p,). A number stands for one entry.
        state_cov, obs_cov, selection: as for `StateSpace`. They may be singular, and may vary over time.
        initial_mean, initial_cov: (m,) and (m, m), for the state at the first observation. No state can be diffuse.
        params: any pytree of arrays, handed to both functions. New values compile nothing.
        inputs: an array or a pytree of them, with one row for each time step, the forecast ones included.
        method: what the verbs' "auto" means. "extended" linearises at the latest mean, "iterated" linearises again
            until it reaches the mode, and "unscented" regresses on sigma points.
        max_iterations: the most times that "iterated" linearises again.
        sigma_points: alpha, beta and kappa of "unscented". By default they are 1, 0 and max(3 - m, 0).

    Example:
        >>> system = NonlinearSystem(
        ...     lambda state, params, _: state + params["rate"] * (1 - jnp.exp(state)),
        ...     lambda state, params, _: jnp.exp(state),
        ...     state_cov=0.01, obs_cov=0.04, initial_mean=0.0, initial_cov=0.1, params={"rate": 0.5},
        ... )
        >>> smooth(system, [1.1, 0.8, 1.3], method="unscented").mean.shape
        (3, 1)
    """

    transition, observation, params, inputs, sigma_points, max_iterations = map(_field, _OTHERS)
    state_cov, obs_cov, selection, initial_mean, initial_cov = map(_field, _NOISES)

    @usual_promotion
    def __init__(
        self,
        transition: Callable[[Any, Any, Any], Any],
        observation: Callable[[Any, Any, Any], Any],
        state_cov: ArrayLike | Sparse,
        obs_cov: ArrayLike | Sparse,
        *,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike,
        selection: ArrayLike | Sparse | None = None,
        params: Any = None,
        inputs: Any = None,
        method: str = "extended",
        max_iterations: int = 30,
        sigma_points: tuple[float, float, float] | None = None,
    ) -> None:
        check_option("method", method, gaussian.METHODS)
        noises = dict(zip(_NOISES, (state_cov, obs_cov, selection, initial_mean, initial_cov), strict=True))
        for name, value in noises.items():
            if value is None and name.startswith("initial"):
                raise ValueError(f"{name} is needed: a NonlinearSystem has no diffuse start to linearise about")
        dtype = float_type(noises, params, inputs)
        params = jax.tree.map(functools.partial(_as_leaf, "params", dtype), params)
        inputs = jax.tree.map(functools.partial(_as_leaf, "inputs", dtype), inputs, is_leaf=lambda a: type(a) is list)
        start = as_array("initial_mean", initial_mean).astype(dtype)
        if start.ndim > 1 or not start.size:
            raise ValueError(f"initial_mean has shape {start.shape}; expected (m,), one entry for each state")
        arguments = noises["initial_mean"], _, _ = start.reshape(-1), params, row_of(inputs)
        move = traced("transition", transition, _SIGNATURE, *arguments)
        observe = traced("observation", observation, _SIGNATURE, *arguments)
        if move.shape != (start.size,):
            raise ValueError(f"transition returns shape {move.shape}; expected ({start.size},), that of initial_mean")
        if len(observe.shape) > 1 or 0 in observe.shape:
            raise ValueError(f"observation returns shape {observe.shape}; expected (p,), one entry for each series")
        linear = _linear_part(noises, start.size, observe.shape[0])
        shape, limit = _checked_shape(sigma_points, start.size), as_count("max_iterations", max_iterations)
        self._parts, self._method = Parts(linear, move, observe, params, inputs, shape, limit), method

    @property
    def method(self) -> str:
        """The argument `method`."""
        return self._method

    @property
    def _stored(self) -> Matrices:
        return self._parts.linear

    def tree_flatten(self) -> tuple[tuple[Parts], str]:
        return (self._parts,), self._method

    @classmethod
    def tree_unflatten(cls, method: str, children: tuple[Parts]) -> Self:
        system = object.__new__(cls)
        system._parts, system._method = children[0], method
        return system

    def replace(self, **changes: Any) -> "NonlinearSystem":
        """A copy with some arguments changed. New shapes of `params` or an input need the functions again."""
        kept = {name: getattr(self._stored, name) for name in _NOISES}
        kept |= {name: getattr(self, name) for name in (*_OTHERS, "method")}
        return NonlinearSystem(**(kept | changes))

    def engine_type(self) -> type[Engine]:
        return LinearisingEngine

    def __repr__(self) -> str:
        stored = self._stored
        return f"NonlinearSystem(states={stored.n_states}, series={stored.n_series}, method={self._method!r})"


def _as_leaf(name: str, dtype: Any, value: Any) -> Any:
    array = as_array(name, value)
    if name == "inputs" and not (array.ndim and len(array)):
        raise ValueError(
            f"inputs has shape {array.shape}; expected one row for each time step. Constants go in params."
        )
    if not is_traced(array) and (np.isnan(array) if name == "params" else ~np.isfinite(array)).any():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    kind = dtype if array.dtype.kind == "f" else jax.dtypes.canonicalize_dtype(array.dtype)
    return array.astype(kind)


def row_of(inputs: Any) -> Any:
    """The shapes of one row of `inputs`."""
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[1:], array.dtype), inputs)


def _linear_part(noises: dict[str, Any], m: int, p: int) -> Matrices:
    """The noises and the start, checked, as a system whose transition and design are zero."""
    dtype, states = noises["initial_mean"].dtype, f"initial_mean has {m} entries"
    shapes = {}
    for name, value in noises.items():
        if value is not None and not isinstance(value, Sparse):
            noises[name] = value = as_array(name, value).astype(dtype)
        shapes[name] = (m, m) if value is None else value.shape or (1, 1)
    r = shapes["selection"][-1]
    shocks = states if noises["selection"] is None else f"selection has {r} column(s)"
    check_shape("selection", shapes["selection"], (m, r), states, varies=True)
    check_shape("state_cov", shapes["state_cov"], (r, r), shocks, varies=True)
    check_shape("obs_cov", shapes["obs_cov"], (p, p), f"observation returns {p} value(s)", varies=True)
    check_shape("initial_cov", shapes["initial_cov"], (m, m), states, varies=False)
    return stored_form(StateSpace(np.zeros((m, m), dtype), np.zeros((p, m), dtype), **noises))


def _checked_shape(sigma_points: Any, m: int) -> tuple[float, float, float]:
    try:
        alpha, beta, kappa = map(float, (1, 0, max(3 - m, 0)) if sigma_points is None else sigma_points)
    except (TypeError, ValueError):
        raise TypeError(
            f"sigma_points must be three plain numbers, alpha, beta and kappa; got {sigma_points!r}"
        ) from None
    if not (alpha > 0 and m + kappa > 0 and beta + alpha**2 * kappa / m >= 0):
        raise ValueError(
            f"sigma_points needs alpha > 0, kappa > {-m} and beta >= -alpha**2 kappa / {m}, or a variance could be "
            f"negative; got {sigma_points!r}"
        )
    return alpha, beta, kappa
