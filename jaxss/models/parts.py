"""The share that each component has in a system, and how the shares are put together."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxss._support.records import record, static
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Sparse, band, join
from jaxss.linear.system import StateSpace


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
        pushes: (n,) intercepts for the states of other components, by the names in their `_entrances`.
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
    pushes: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.transition.shape[0]


@record
class Readout:
    """A named quantity, ``offset + loading @ state``. `loading` is (m,) or (n, m), and `offset` () or (n,).

    Its `role` is ``"term"`` if it is one of those that sum to y less its noise, ``"coefficient"`` for a regression
    coefficient that is constant over time, and ``"path"`` for anything else, such as a slope.
    """

    loading: Any
    offset: Any = 0.0
    role: str = static(default="term")


def _vectors(parts: list[Part], name: str, dtype: Any) -> Array | None:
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
    mean, cov = _vectors(parts, "initial_mean", dtype), jnp.zeros((size, size), dtype)
    if any(part.initial_cov is not None for part in parts):
        blocks = [np.zeros((p.size, p.size), dtype) if p.initial_cov is None else p.initial_cov for p in parts]
        cov = block_diag(*(block for block in blocks if block.size))
    diffuse = np.concatenate([np.broadcast_to(part.diffuse, part.size) for part in parts])
    stored = Matrices(
        transition=join((part.transition for part in parts), diagonally=True),
        design=join((part.design for part in parts), diagonally=False),
        state_cov=join((Sparse((band(v),), (v.shape[-1], v.shape[-1])) for v in variances), diagonally=True),
        obs_cov=Sparse(() if obs_var is None else (band(obs_var),), (1, 1)),
        selection=join((part.selection for part in parts), diagonally=True),
        state_intercept=_vectors(parts, "state_intercept", dtype),
        obs_intercept=_summed(parts, "obs_intercept"),
        initial_mean=jnp.zeros(size, dtype) if mean is None else mean,
        initial_cov=cov,
        diffuse_weight=None,
        diffuse=tuple(np.flatnonzero(diffuse).tolist()),
    )
    return StateSpace._from_stored(stored.astype(dtype))
