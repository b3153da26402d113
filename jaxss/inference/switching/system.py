"""A linear Gaussian system whose matrices follow a hidden Markov chain."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.algebra import product
from jaxss._support.checks import float_type, is_traced
from jaxss._support.hints import described
from jaxss.inference.switching.hmm import checked_chain, log_chain
from jaxss.inference.verbs import OtherSystem
from jaxss.linear.system import StateSpace, stored_form


@jax.tree_util.register_pytree_node_class
class SwitchingSystem(OtherSystem):
    """One `StateSpace` for each regime, and the chain that chooses between them. It is a pytree.

    The regime at t governs y[t] and the move of the state from t - 1 to t; the first regime also chooses the
    distribution of the first state. As in a `StateSpace`, entry t of a `transition` that varies leads from t to t + 1.

    `loglik`, `filter`, `smooth` and `forecast` take it and are **approximate**. The exact distribution after t rows has
    a Gaussian for each of k ** t paths, and after each row Kim's (1994) filter merges those that end in the same
    regime. That is exact for the first two rows, and throughout if the regimes are alike or the state forgets its past.
    The smoother also takes later data to say nothing of a regime once the next is known. Results gain the regimes'
    probabilities. `simulate` is exact, and `sample_states` refuses it.

    Args:
        systems: they must agree in the numbers of states and series, and none may have a diffuse start.
        transition_probs, initial_probs: as for `hmm_filter`.

    Example:
        >>> calm = stationary(StateSpace(transition=0.9, design=1.0, state_cov=0.1, obs_cov=1.0))
        >>> system = SwitchingSystem([calm, calm.replace(obs_cov=9.0)], [[0.95, 0.05], [0.2, 0.8]])
    """

    _has_regimes = True

    def __init__(
        self, systems: Sequence[StateSpace], transition_probs: ArrayLike, initial_probs: ArrayLike | None = None
    ) -> None:
        if not isinstance(systems, list | tuple) or not systems:
            raise TypeError(f"systems must be a list with a StateSpace for each regime, got {described(systems)}")
        stored = [stored_form(system) for system in systems]
        if len(sizes := {(one.n_states, one.n_series) for one in stored}) > 1:
            raise ValueError(f"systems must agree in their numbers of (states, series), but have {sorted(sizes)}")
        if any(is_traced(system.diffuse) or np.any(system.diffuse) for system in systems):
            raise ValueError(
                "a switching system cannot have a diffuse start: give each StateSpace an initial_mean and an "
                "initial_cov, or start it with stationary(system)"
            )
        self.systems = tuple(systems)
        self.transition_probs, self.initial_probs = checked_chain(transition_probs, initial_probs, len(systems))

    def _answer(self, verb: str, **arguments: Any) -> Any:
        from jaxss.inference.switching.kim import answer

        return answer(self, verb, **arguments)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.systems, self.transition_probs, self.initial_probs), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "SwitchingSystem":
        system = object.__new__(cls)
        system.systems, system.transition_probs, system.initial_probs = children
        return system

    def __repr__(self) -> str:
        return f"SwitchingSystem({len(self.systems)} regimes of {self.systems[0]!r})"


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


RANKS = 3, 2, 3, 3, 2, 3, 2


class FirstStates(NamedTuple):
    """The distribution at the first observation, with the regime last."""

    log_probs: Array
    mean: Array
    cov: Array


def dense_form(system: SwitchingSystem, length: int, *data: Any) -> tuple[Regimes, FirstStates]:
    """The arrays for `length` dates, in the float type that they share with `data`."""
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
