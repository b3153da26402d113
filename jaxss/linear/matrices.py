"""The stored form of a system, which the recursions work on, and loops over its time axis."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._support.records import record, static
from jaxss.linear.structure import Sparse

MATRICES = ("transition", "design", "state_cov", "obs_cov", "selection")
INTERCEPTS = ("state_intercept", "obs_intercept")


@record
class Matrices:
    """A system with its structure. An intercept of None is zero.

    `diffuse` lists the states that may be diffuse. If the mask was traced, that is all of them, and
    `diffuse_weight` is 1 for those that are and 0 for the rest; otherwise it is None.
    """

    transition: Sparse
    design: Sparse
    state_cov: Sparse
    obs_cov: Sparse
    selection: Sparse
    state_intercept: Any
    obs_intercept: Any
    initial_mean: Any
    initial_cov: Any
    diffuse_weight: Any
    diffuse: tuple[int, ...] = static()

    @property
    def dtype(self) -> np.dtype:
        return self.initial_mean.dtype

    @property
    def n_states(self) -> int:
        return self.transition.shape[0]

    @property
    def n_series(self) -> int:
        return self.design.shape[0]

    def replace(self, **changes: Any) -> "Matrices":
        return dataclasses.replace(self, **changes)

    def astype(self, dtype: Any) -> "Matrices":
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self)

    def map_time(self, function: Callable[[str, Any], Any]) -> "Matrices":
        """The system with ``function(name, array)`` in place of each array that varies over time."""

        def of_matrix(name: str) -> Sparse:
            return getattr(self, name).map_pieces(lambda p: function(name, p.values) if p.varies else p.values)

        changes: dict[str, Any] = {name: of_matrix(name) for name in MATRICES}
        for name in INTERCEPTS:
            intercept = getattr(self, name)
            if intercept is not None and intercept.ndim == 2:
                changes[name] = function(name, intercept)
        return self.replace(**changes)

    def varying(self) -> list[tuple[str, Any]]:
        """The arrays that vary over time, with the names of their matrices, in `map_time`'s order."""
        found = []

        def note(name: str, array: Any) -> Any:
            found.append((name, array))
            return array

        self.map_time(note)
        return found

    def with_varying(self, arrays: list[Any]) -> "Matrices":
        """The system with `arrays` in place of those that `varying` lists."""
        remaining = iter(arrays)
        return self.map_time(lambda _name, _array: next(remaining))

    def window(self, start: int, stop: int) -> "Matrices":
        return self.map_time(lambda _name, array: array[start:stop])

    def diffuse_loading(self) -> Any:
        """The (m, d) matrix through which the diffuse unknowns enter the first state."""
        loading = np.eye(self.n_states, dtype=self.dtype)[:, list(self.diffuse)]
        return loading if self.diffuse_weight is None else loading * self.diffuse_weight

    def state_noise(self) -> Array:
        """``selection @ state_cov @ selection.T`` for one time step."""
        return self.selection.sandwich(jnp.asarray(self.state_cov.dense(self.dtype)))


def scan_time(
    step: Callable[[Any, Matrices, Any], tuple[Any, Any]],
    carry: Any,
    system: Matrices,
    xs: Any,
    **options: Any,
) -> tuple[Any, Any]:
    """`lax.scan` of ``step(carry, now, x)``, where `now` holds the matrices of one time step."""
    varying = [array for _, array in system.varying()]
    return lax.scan(lambda carry, x: step(carry, system.with_varying(x[0]), x[1]), carry, (varying, xs), **options)


def over_time(function: Callable[..., Any], system: Matrices, *xs: Any) -> Any:
    """``function(now, *x)`` for every time step at once."""
    varying = [array for _, array in system.varying()]
    return jax.vmap(lambda arrays, *x: function(system.with_varying(arrays), *x))(varying, *xs)
