"""A linear Gaussian system whose matrices follow a hidden Markov chain."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxss._support.checks import is_traced
from jaxss._support.hints import described
from jaxss._support.promotion import usual_promotion
from jaxss.inference.engine import Engine, OtherSystem
from jaxss.inference.switching.hmm import checked_chain
from jaxss.inference.switching.kim import KimEngine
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

    @usual_promotion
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

    def engine_type(self) -> type[Engine]:
        return KimEngine

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.systems, self.transition_probs, self.initial_probs), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "SwitchingSystem":
        system = object.__new__(cls)
        system.systems, system.transition_probs, system.initial_probs = children
        return system

    def __repr__(self) -> str:
        return f"SwitchingSystem({len(self.systems)} regimes of {self.systems[0]!r})"
