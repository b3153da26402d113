"""Which states no amount of the data at hand can tell apart. It works in NumPy, so it costs no compilation."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from jaxss.linear.matrices import Matrices
from jaxss.linear.properties.subspaces import hidden_from, reach
from jaxss.linear.system import StateSpace, stored_form

_LISTED = 8


def _dense(system: Matrices, name: str) -> np.ndarray:
    return np.asarray(getattr(system, name).dense(system.dtype), float)


def _carried(transition: np.ndarray, columns: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """`columns` at each step as the transition moves them, up to a common factor that prevents overflow."""
    constant = scipy.sparse.csr_array(transition) if transition.ndim == 2 else None
    for t in range(steps):
        yield columns
        columns = (transition[t] if constant is None else constant) @ columns
        columns = columns / (np.abs(columns).max() or 1)


def _left_open(system: Matrices, seen: np.ndarray, eps: float) -> np.ndarray:
    """The states that depend on a combination of the diffuse unknowns on which no observed entry does."""
    loading = np.asarray(system.diffuse_loading(), float)
    loading = loading[:, loading.any(0)]
    (m, d), n = loading.shape, len(seen)
    if not d:
        return np.zeros(m, bool)
    transition = _dense(system, "transition")
    design = np.broadcast_to(
        _dense(system, "design")[:n] if system.design.varies else _dense(system, "design"), (*seen.shape, m)
    )
    rows, bounds, due = [np.zeros((d, d))], [np.zeros((d, d))], 2 * d
    for t, columns in enumerate(_carried(transition, loading, n)):
        rows.append(design[t, seen[t]] @ columns)
        bounds.append(np.abs(design[t, seen[t]]) @ np.abs(columns))
        if t in (due, n - 1):
            due, units = 2 * due, np.linalg.norm(np.concatenate(bounds), axis=0)
            units = np.where(units > 0, units, 1)
            _, values, directions = np.linalg.svd(np.concatenate(rows) / units, full_matrices=False)
            if values[-1] > eps**0.7:
                return np.zeros(m, bool)
    directions = directions[values <= eps**0.7]
    directions = np.where(np.abs(directions) > eps**0.4, directions, 0) / units
    found = np.zeros(m, bool)
    for columns in _carried(transition, loading, min(n, m + 1)):
        found |= (np.abs(columns @ directions.T) > eps**0.4 * np.abs(columns) @ np.abs(directions.T)).any(1)
    return found


def _undetectable(system: Matrices, eps: float) -> np.ndarray:
    """The uncertain states that have a part in a lasting mode which the design never sees."""
    m = system.n_states
    if system.transition.varies or system.design.varies:
        return np.zeros(m, bool)
    transition, selection = _dense(system, "transition"), _dense(system, "selection")
    variances = np.diagonal(_dense(system, "state_cov"), axis1=-2, axis2=-1)
    sources = (selection**2 * variances[..., None, :]).sum(-1).reshape(-1, m).max(0) + np.diag(system.initial_cov)
    sources = sources + np.abs(system.diffuse_loading()).sum(1)
    uncertain = reach(transition.T, sources[None]) > 0
    found = np.zeros(m, bool)
    if uncertain.any():
        design = _dense(system, "design")[:, uncertain]
        found[uncertain] = hidden_from(transition[np.ix_(uncertain, uncertain)], design, eps).lasting_states()
    return found


def unidentified_states(system: StateSpace, y: Any) -> np.ndarray:
    """(m,): the states of a concrete system that the observed entries of `y` cannot identify.

    A state is unidentified if it is diffuse and `y` leaves it so, as with collinear regressors or a season never
    observed, or if it has a part in an undetectable mode, so that only its prior ever speaks for it. Unobservable
    states that die out, as ARMA models have, and states known exactly are no cause for concern.
    """
    stored = stored_form(system)
    seen, eps = ~np.isnan(np.asarray(y, float)).reshape(len(y), -1), float(np.finfo(stored.dtype).eps)
    if not all(np.isfinite(_dense(stored, name)).all() for name in ("transition", "design")):
        return np.zeros(stored.n_states, bool)
    return _left_open(stored, seen, eps) | _undetectable(stored, eps)


def warn_if_unidentified(system: StateSpace, y: Any, names: Sequence[str] | None = None, stacklevel: int = 2) -> bool:
    """Warn if there are `unidentified_states`, and say whether there are. `names` labels each state."""
    states = np.flatnonzero(unidentified_states(system, y)).tolist()
    if len(states):
        labels = list(dict.fromkeys(str(i) if names is None else names[i] for i in states))
        listed = ", ".join(labels[:_LISTED]) + (", ..." if len(labels) > _LISTED else "")
        warnings.warn(
            f"Some states are not identified ({listed}): the data cannot tell them apart, so their separate "
            "estimates are arbitrary or come from the prior alone. Look for components that duplicate each other, "
            "for constant or collinear regressors, and for a season that is never observed.",
            stacklevel=stacklevel + 1,
        )
    return bool(len(states))
