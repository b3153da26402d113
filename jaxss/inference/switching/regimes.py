"""The arrays of a switching system, with the regime on the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxss._support.algebra import product
from jaxss._support.checks import float_type
from jaxss.inference.switching.hmm import log_chain


class Regimes(NamedTuple):
    """Dense arrays with the regime last. One that varies has time first, and so a rank above its `RANKS`."""

    transition: Array
    state_intercept: Array
    shock_cov: Array
    design: Array
    obs_intercept: Array
    obs_cov: Array
    log_moves: Array

    def varying(self) -> dict[str, Array]:
        """The arrays that vary over time, by name."""
        return {name: a for name, a, rank in zip(self._fields, self, RANKS, strict=True) if a.ndim > rank}

    def at(self, rows: Any) -> "Regimes":
        """The arrays at a date or a slice of dates."""
        return self._replace(**{name: a[rows] for name, a in self.varying().items()})

    def ahead(self, origin: Any, steps: int) -> "Regimes":
        """The arrays at the date `origin` and the `steps` after it. The last date stands for any beyond."""
        rows = origin + jnp.arange(steps + 1)
        return self._replace(**{name: a[jnp.minimum(rows, len(a) - 1)] for name, a in self.varying().items()})


RANKS = 3, 2, 3, 3, 2, 3, 2


class FirstStates(NamedTuple):
    """The distribution at the first observation, with the regime last."""

    log_probs: Array
    mean: Array
    cov: Array


def dense_form(system: Any, length: int, *data: Any) -> tuple[Regimes, FirstStates]:
    """The arrays of a `SwitchingSystem` for `length` dates, in the float type that they share with `data`."""
    dtype = float_type(system, data)

    def stacked(arrays: list[Array], name: str, rank: int) -> Array:
        for array in arrays:
            if array.ndim > rank and len(array) != length:
                raise ValueError(f"{name} varies over {len(array)} time steps, but {length} are needed")
        return jnp.stack(jnp.broadcast_arrays(*arrays), -1).astype(dtype)

    def field(name: str, rank: int) -> Array:
        return stacked([getattr(one, name) for one in system.systems], name, rank)

    shocks = []
    for one in system.systems:
        selection, cov = (stacked([getattr(one, name)], name, 2)[..., 0] for name in ("selection", "state_cov"))
        shocks.append(product(selection, cov, selection.mT))
    moves = stacked([jnp.asarray(system.transition_probs)], "transition_probs", 2)[..., 0]
    log_moves, log_first = log_chain(moves, system.initial_probs, dtype)
    regimes = Regimes(
        field("transition", 2),
        field("state_intercept", 1),
        stacked(shocks, "state_cov", 2),
        field("design", 2),
        field("obs_intercept", 1),
        field("obs_cov", 2),
        log_moves,
    )
    return regimes, FirstStates(log_first, field("initial_mean", 1), field("initial_cov", 2))
