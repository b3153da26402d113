"""Structural models: sums of independent components."""

import abc
import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxss._support.checks import float_type
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Sparse, band, join
from jaxss.linear.system import StateSpace
from jaxss.models.base import LinearModel, Params
from jaxss.models.parameters import Parameter
from jaxss.models.scales import step_variance


@dataclasses.dataclass(frozen=True)
class Part:
    """One component's share of the system: k states, r independent disturbances, one series.

    Attributes:
        transition: (k, k).
        design: (1, k).
        selection: (k, r).
        variances: (r,), those of the disturbances.
        diffuse: whether all the states start diffuse, or which of them do.
        initial_mean, initial_cov, state_intercept: as in `StateSpace`; None is zero.
        obs_var, obs_intercept: what it adds to those of the observation, (1,) or (n, 1); None is zero.
    """

    transition: Sparse = dataclasses.field(default_factory=lambda: Sparse((), (0, 0)))
    design: Sparse = dataclasses.field(default_factory=lambda: Sparse((), (1, 0)))
    selection: Sparse = dataclasses.field(default_factory=lambda: Sparse((), (0, 0)))
    variances: Array | None = None
    diffuse: bool | tuple[bool, ...] = True
    initial_mean: Array | None = None
    initial_cov: Array | None = None
    state_intercept: Array | None = None
    obs_var: Array | None = None
    obs_intercept: Array | None = None

    @property
    def size(self) -> int:
        return self.transition.shape[0]


def _stacked(parts: list[Part], name: str, dtype: Any) -> Array | None:
    """The parts' vectors called `name`, end to end, with a time axis if any has one."""
    vectors = [getattr(part, name) for part in parts]
    if all(vector is None for vector in vectors):
        return None
    vectors = [jnp.zeros(part.size, dtype) if v is None else v for part, v in zip(parts, vectors, strict=True)]
    lead = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return jnp.concatenate([jnp.broadcast_to(vector, (*lead, vector.shape[-1])) for vector in vectors], -1)


def _summed(parts: list[Part], name: str) -> Array | None:
    terms = [term for part in parts if (term := getattr(part, name)) is not None]
    return sum(terms[1:], terms[0]) if terms else None


def assemble(parts: list[Part], dtype: Any) -> StateSpace:
    """The system whose observation is the sum of the parts."""
    if not any(part.size for part in parts):  # A system needs a state, so give it one that stays at zero.
        parts = [*parts, Part(Sparse((), (1, 1)), Sparse((), (1, 1)), Sparse((), (1, 0)), diffuse=False)]
    variances = [part.variances for part in parts if part.variances is not None]
    if not variances:  # Likewise a disturbance.
        parts, variances = [*parts, Part(selection=Sparse((), (0, 1)))], [jnp.zeros(1, dtype)]
    size, obs_var = sum(part.size for part in parts), _summed(parts, "obs_var")
    mean, cov = _stacked(parts, "initial_mean", dtype), jnp.zeros((size, size), dtype)
    if any(part.initial_cov is not None for part in parts):
        blocks = [np.zeros((p.size, p.size), dtype) if p.initial_cov is None else p.initial_cov for p in parts]
        cov = block_diag(*(block for block in blocks if block.size))
    diffuse = np.concatenate([np.broadcast_to(part.diffuse, part.size) for part in parts])
    stored = Matrices(
        transition=join((part.transition for part in parts), diagonally=True),
        design=join((part.design for part in parts), diagonally=False),
        state_cov=join((Sparse((band(v),), v.shape[-1:] * 2) for v in variances), diagonally=True),
        obs_cov=Sparse(() if obs_var is None else (band(obs_var),), (1, 1)),
        selection=join((part.selection for part in parts), diagonally=True),
        state_intercept=_stacked(parts, "state_intercept", dtype),
        obs_intercept=_summed(parts, "obs_intercept"),
        initial_mean=jnp.zeros(size, dtype) if mean is None else mean,
        initial_cov=cov,
        diffuse_weight=None,
        diffuse=tuple(np.flatnonzero(diffuse).tolist()),
    )
    return StateSpace._from_stored(stored.astype(dtype))


class Additive(LinearModel):
    """A model of one series that is a sum of components, or a single one."""

    @property
    @abc.abstractmethod
    def components(self) -> tuple["Component", ...]:
        """The components, in the order of their states."""

    def __add__(self, other: "Additive") -> "Structural":
        if not isinstance(other, Additive):
            return NotImplemented
        bare = tuple(component._with_fixed({}) for component in (*self.components, *other.components))
        return Structural(bare)._with_fixed({**self._fixed, **other._fixed})

    def _regressors(self, x: Any) -> Any:
        if x is not None:
            raise ValueError(f"x was given, but {self!r} has no regressors")
        return None

    def _variance(self, y: Array, x: Any) -> Array:
        return step_variance(y, [period for component in self.components for period in component._periods])

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        options = [component._guesses(y, x, scales) for component in self.components]
        return [
            {name: value for guesses in options for name, value in guesses[i % len(guesses)].items()}
            for i in range(max(map(len, options)))
        ]

    def _system(self, params: Params, x: Any) -> StateSpace:
        return assemble([component._part(params, x) for component in self.components], float_type(params, x))


class Component(Additive):
    """One named part of a structural model. A subclass gives `_declare`, `_part` and `_guesses`."""

    name: str

    @property
    def _periods(self) -> tuple[int, ...]:
        """The lags at which differencing removes this component."""
        return ()

    @property
    def components(self) -> tuple["Component", ...]:
        return (self,)

    @abc.abstractmethod
    def _part(self, params: Params, x: Any) -> Part:
        """Its share of the system."""

    @abc.abstractmethod
    def _guesses(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """Start values for its parameters. The model's i-th start takes the i-th of each component, cyclically."""


class Structural(Additive):
    """The sum of components, as made by ``Trend() + Seasonal(12) + Noise()``."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        self._components = components
        for first, second in itertools.combinations(components, 2):
            if shared := first._declare().keys() & second._declare().keys():
                raise ValueError(
                    f"{first!r} and {second!r} both have {', '.join(sorted(shared))}. "
                    "Drop one, or give it another `name`."
                )

    @property
    def components(self) -> tuple[Component, ...]:
        return self._components

    def _declare(self) -> dict[str, Parameter]:
        return {name: kind for component in self.components for name, kind in component._declare().items()}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.components))
