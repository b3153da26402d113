"""The one type that every linear Gaussian model becomes."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, float_type, is_traced
from jaxss._support.hints import described
from jaxss._support.promotion import usual_promotion
from jaxss.linear.matrices import INTERCEPTS, MATRICES, Matrices
from jaxss.linear.structure import Sparse, from_dense
from jaxss.linear.validation import check_shape, check_shapes, check_values


class _Field:
    """Reads one array of a `StateSpace`, in dense form."""

    def __set_name__(self, _owner: type, name: str) -> None:
        self.name = name

    def __get__(self, system: Any, _owner: type) -> Any:
        if system is None:
            return None
        stored: Matrices = system._stored
        if self.name == "diffuse":
            listed = np.isin(np.arange(stored.n_states), stored.diffuse)
            return listed if stored.diffuse_weight is None else stored.diffuse_weight != 0
        value = getattr(stored, self.name)
        if value is None:
            size = stored.n_states if self.name == "state_intercept" else stored.n_series
            return jnp.zeros(size, stored.dtype)
        return jnp.asarray(value.dense(stored.dtype) if isinstance(value, Sparse) else value)

    def __set__(self, _system: Any, _value: Any) -> None:
        raise AttributeError(f"a StateSpace is immutable; use system.replace({self.name}=...)")


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(init=False, eq=False, repr=False)
class StateSpace:
    """A linear Gaussian state-space system with m states, p series and r state disturbances::

        y[t]   = obs_intercept   + design     x[t] + e[t],            e[t] ~ N(0, obs_cov)
        x[t+1] = state_intercept + transition x[t] + selection u[t],  u[t] ~ N(0, state_cov)
        x[0]   ~ N(initial_mean, initial_cov + k diag(diffuse)),      k -> infinity

    ``x[0]`` is the state at the first observation, and ``transition[t]`` leads from t to t+1. A matrix of
    rank 3, or an intercept of rank 2, varies over time along its first axis. A number stands for a 1 x 1
    matrix. The system is an immutable pytree, and each argument is also an attribute.

    Args:
        transition: (m, m).
        design: (p, m).
        state_cov: (r, r); it may be singular.
        obs_cov: (p, p); it may be singular or zero. For many series, see `diagonal_matrix`.
        selection: (m, r); the identity by default.
        state_intercept: (m,); zero by default.
        obs_intercept: (p,); zero by default.
        initial_mean: (m,); zero by default.
        initial_cov: (m, m); zero by default.
        diffuse: (m,) booleans, or one for all states. By default no state is diffuse if `initial_cov` is
            given, and every state is if it is not.

    Example:
        >>> local_level = StateSpace(transition=1.0, design=1.0, state_cov=1469.1, obs_cov=15099.0)
    """

    transition: Any = _Field()
    design: Any = _Field()
    state_cov: Any = _Field()
    obs_cov: Any = _Field()
    selection: Any = _Field()
    state_intercept: Any = _Field()
    obs_intercept: Any = _Field()
    initial_mean: Any = _Field()
    initial_cov: Any = _Field()
    diffuse: Any = _Field()

    @usual_promotion
    def __init__(
        self,
        transition: ArrayLike | Sparse,
        design: ArrayLike | Sparse,
        state_cov: ArrayLike | Sparse,
        obs_cov: ArrayLike | Sparse,
        *,
        selection: ArrayLike | Sparse | None = None,
        state_intercept: ArrayLike | None = None,
        obs_intercept: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
        diffuse: ArrayLike | None = None,
    ) -> None:
        given = dict(zip(MATRICES, (transition, design, state_cov, obs_cov, selection), strict=True))
        given |= dict(zip(INTERCEPTS, (state_intercept, obs_intercept), strict=True))
        given |= {"initial_mean": initial_mean, "initial_cov": initial_cov}
        self._start_given = initial_cov is not None or diffuse is not None
        self._stored = _store(given, initial_cov is None if diffuse is None else diffuse)

    @classmethod
    def _from_stored(cls, stored: Matrices, start_given: bool = True) -> Self:
        system = object.__new__(cls)
        system._stored, system._start_given = stored, start_given
        return system

    def tree_flatten(self) -> tuple[tuple[Matrices], bool]:
        return (self._stored,), self._start_given

    @classmethod
    def tree_unflatten(cls, start_given: bool, children: tuple[Matrices]) -> Self:
        return cls._from_stored(children[0], start_given)

    def replace(self, **changes: Any) -> "StateSpace":
        """A copy with some arguments changed. The other matrices keep their structure.

        The start stays as it is, so apply `stationary` again if it should follow the change.
        """
        names = (*MATRICES, *INTERCEPTS, "initial_mean")
        kept = {name: getattr(self._stored, name) for name in names}
        if self._start_given:
            kept |= {"initial_cov": self._stored.initial_cov, "diffuse": self.diffuse}
        return StateSpace(**(kept | changes))

    def __repr__(self) -> str:
        stored = self._stored
        sizes = f"states={stored.n_states}, series={stored.n_series}, disturbances={stored.selection.shape[1]}"
        return f"StateSpace({sizes}, diffuse={len(stored.diffuse)})"


def _store(given: dict[str, Any], diffuse: Any) -> Matrices:
    """Fill in the defaults, check everything and cast to one float type."""
    dtype = float_type(given)
    arrays: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, Sparse):
            arrays[name] = value.map_pieces(lambda piece: piece.values.astype(dtype))
        elif value is not None or name in MATRICES[:4]:
            array = as_array(name, value).astype(dtype)
            rank = 2 if name in (*MATRICES, "initial_cov") else 1
            arrays[name] = array.reshape((1,) * rank) if array.ndim == 0 else array

    check_shapes(arrays)
    m, p = arrays["transition"].shape[-2], arrays["design"].shape[-2]
    zeros = {"state_intercept": m, "obs_intercept": p, "initial_mean": m, "initial_cov": (m, m)}
    arrays = (
        {name: np.zeros(shape, dtype) for name, shape in zeros.items()} | {"selection": np.eye(m, dtype=dtype)} | arrays
    )
    arrays |= {name: from_dense(arrays[name]) for name in MATRICES if not isinstance(arrays[name], Sparse)}

    mask = as_array("diffuse", diffuse)
    if mask.ndim:
        check_shape("diffuse", mask.shape, (m,), f"transition has {m} row(s)", varies=False)
    if is_traced(mask):
        weight, listed = jnp.broadcast_to(mask != 0, m).astype(dtype), tuple(range(m))
    elif np.isin(np.asarray(mask), (0, 1)).all():
        weight, listed = None, tuple(np.flatnonzero(np.broadcast_to(mask, m)).tolist())
    else:
        raise ValueError(f"diffuse must hold True or False for each state, got {mask}")
    stored = Matrices(**arrays, diffuse_weight=weight, diffuse=listed)
    check_values(stored)
    return stored if is_traced(stored) else jax.device_put(stored)


def stored_form(system: Any) -> Matrices:
    """The structured matrices of a `StateSpace`."""
    if not isinstance(system, StateSpace):
        hint = "; a model gives one by model.system(params)" if hasattr(system, "system") else ""
        raise TypeError(f"system must be a StateSpace, got {described(system)}{hint}")
    return system._stored


def from_stored(stored: Matrices) -> StateSpace:
    """The `StateSpace` that has these structured matrices. They are not checked."""
    return StateSpace._from_stored(stored)
