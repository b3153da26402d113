"""The share that each component has in a system, and how the shares are put together."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxss._support.checks import as_array, is_traced
from jaxss._support.hints import described
from jaxss._support.limits import check_states
from jaxss.linear.matrices import MATRICES, Matrices
from jaxss.linear.structure import Sparse, band, from_dense, identity, join, sparse_matrix
from jaxss.linear.system import StateSpace, from_stored, stored_form
from jaxss.linear.validation import check_shape, check_shapes

_VECTORS = "state_intercept", "obs_intercept", "initial_mean"


@dataclasses.dataclass(frozen=True)
class Block:
    """One component's share of a system: m states of its own, r state disturbances, and its effect on p series.

    The arguments are those of `StateSpace`, but each may be left out. Without a `transition` there are no states, as
    in noise or a known effect. The `obs_cov` and the `obs_intercept` of all the components add up.

    Args:
        transition, design, state_cov, obs_cov, selection: arrays, numbers, or results of `sparse_matrix`.
        state_intercept, obs_intercept, initial_mean, initial_cov: zero by default.
        diffuse: (m,) booleans, or one for all. By default all states are diffuse, or none if `initial_cov` is given.
        state_inputs: (n,) intercepts for the states of other components, by the names of those states.
    """

    transition: Any = None
    design: Any = None
    state_cov: Any = None
    obs_cov: Any = None
    _: dataclasses.KW_ONLY
    selection: Any = None
    state_intercept: Any = None
    obs_intercept: Any = None
    initial_mean: Any = None
    initial_cov: Any = None
    diffuse: Any = None
    state_inputs: Mapping[str, Any] | None = None


def first_state(size: int) -> Sparse:
    """The design of one series that loads on the first of `size` states."""
    return sparse_matrix((1, size), bands={(0, 0): np.ones(1)})


def size_of(block: Block) -> int:
    """The number of states of a block that `checked_block` gave."""
    return block.transition.shape[0]


def series_of(block: Block) -> int | None:
    """How many series a block describes, or None if it has no direct effect on any."""
    found = [matrix.shape[-2] for matrix in (block.design, block.obs_cov) if matrix is not None]
    return found[0] if found else None if block.obs_intercept is None else block.obs_intercept.shape[-1]


def _as_arrays(given: Block | StateSpace) -> dict[str, Any]:
    """The arguments that were given, as arrays of at least their usual rank or as `Sparse` matrices."""
    source = stored_form(given) if isinstance(given, StateSpace) else given
    arrays: dict[str, Any] = {}
    for name in (*MATRICES, *_VECTORS, "initial_cov"):
        if (value := getattr(source, name)) is not None:
            array: Any = value if isinstance(value, Sparse | np.ndarray | Array) else as_array(name, value)
            arrays[name] = array if len(array.shape) else array.reshape((1,) if name in _VECTORS else (1, 1))
    return arrays


def _as_sparse(matrix: Any) -> Sparse:
    """A single number becomes a band, so that it can merge with its neighbours."""
    if isinstance(matrix, Sparse):
        return matrix
    return Sparse((band(matrix[..., 0]),), (1, 1)) if matrix.shape[-2:] == (1, 1) else from_dense(matrix)


def checked_block(given: Any, dtype: Any) -> Block:
    """What a component gave, with its shapes checked, its matrices `Sparse`, and its states' defaults filled in."""
    if not isinstance(given, Block | StateSpace):
        raise TypeError(f"it must give a Block or a StateSpace to be part of a sum, but gave {described(given)}")
    arrays = _as_arrays(given)
    check_shapes(arrays)
    arrays = jax.tree.map(lambda array: array.astype(dtype), arrays)
    arrays |= {name: _as_sparse(arrays[name]) for name in MATRICES if name in arrays}
    m = arrays.setdefault("transition", Sparse((), (0, 0))).shape[0]
    arrays.setdefault("selection", identity(m) if m and "state_cov" in arrays else Sparse((), (m, 0)))
    arrays.setdefault("state_cov", Sparse((), arrays["selection"].shape[1:] * 2))
    diffuse = "initial_cov" not in arrays if given.diffuse is None else given.diffuse
    if is_traced(diffuse):
        raise TypeError("diffuse must be plain booleans, which do not depend on the parameters")
    if np.ndim(diffuse):
        check_shape("diffuse", np.shape(diffuse), (m,), f"transition has {m} row(s)", varies=False)
    inputs = getattr(given, "state_inputs", None)
    return Block(**arrays, diffuse=np.broadcast_to(np.asarray(diffuse, bool), m), state_inputs=inputs)


def time_steps(block: Block) -> dict[str, int]:
    """The number of rows of each array that varies over time, in a block that `checked_block` gave."""
    matrices = {name: getattr(block, name) for name in MATRICES if getattr(block, name) is not None}
    found = {name: len(piece.values) for name, matrix in matrices.items() for piece in matrix.pieces if piece.varies}
    intercepts = {name: getattr(block, name) for name in _VECTORS}
    return found | {name: len(array) for name, array in intercepts.items() if array is not None and array.ndim == 2}


def _end_to_end(blocks: Sequence[Block], name: str, dtype: Any) -> Array | None:
    """The blocks' vectors called `name` as one, with a time axis if any has one."""
    vectors = [getattr(block, name) for block in blocks]
    if all(vector is None for vector in vectors):
        return None
    vectors = [np.zeros(size_of(block), dtype) if v is None else v for block, v in zip(blocks, vectors, strict=True)]
    lead = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return jnp.concatenate([jnp.broadcast_to(vector, (*lead, vector.shape[-1])) for vector in vectors], -1)


def assemble(blocks: Sequence[Block], dtype: Any) -> StateSpace:
    """The system whose observation is the sum of `blocks`, which `checked_block` gave and which agree on the series."""
    check_states("the sum of the components", sum(map(size_of, blocks)))
    p = next(filter(None, map(series_of, blocks)), 1)
    # A system needs a state and a disturbance, so it gets one that stays at zero if it has none.
    if not any(map(size_of, blocks)):
        blocks = [*blocks, checked_block(Block(Sparse((), (1, 1)), Sparse((), (p, 1)), diffuse=False), dtype)]
    selection = join((block.selection for block in blocks), diagonally=True)
    state_cov = join((block.state_cov for block in blocks), diagonally=True)
    if not state_cov.shape[0]:
        selection, state_cov = Sparse((), (selection.shape[0], 1)), Sparse((band(jnp.zeros(1, dtype)),), (1, 1))
    size, stateful = selection.shape[0], [block for block in blocks if size_of(block)]
    mean, cov = _end_to_end(blocks, "initial_mean", dtype), jnp.zeros((size, size), dtype)
    if any(block.initial_cov is not None for block in stateful):
        cov = block_diag(
            *(np.zeros((size_of(b),) * 2, dtype) if b.initial_cov is None else b.initial_cov for b in stateful)
        )
    intercepts = [block.obs_intercept for block in blocks if block.obs_intercept is not None]
    stored = Matrices(
        transition=join((block.transition for block in stateful), diagonally=True),
        design=join((block.design for block in stateful), diagonally=False),
        state_cov=state_cov,
        obs_cov=Sparse(tuple(piece for b in blocks if b.obs_cov is not None for piece in b.obs_cov.pieces), (p, p)),
        selection=selection,
        state_intercept=_end_to_end(blocks, "state_intercept", dtype),
        obs_intercept=sum(intercepts[1:], intercepts[0]) if intercepts else None,
        initial_mean=jnp.zeros(size, dtype) if mean is None else mean,
        initial_cov=cov,
        diffuse_weight=None,
        diffuse=tuple(np.flatnonzero(np.concatenate([block.diffuse for block in blocks])).tolist()),
    )
    return from_stored(stored.astype(dtype))
