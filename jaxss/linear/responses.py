"""What each shock of a linear system does to y: impulse responses, and decompositions of variance and of history.

NumPy arrays stay so, which spares reports any compiling, and JAX arrays can be traced.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxss._compile.algebra import matrix_by_matrix, psd_root
from jaxss._support.algebra import product
from jaxss._support.checks import check_option

_NEGLIGIBLE = 1e-13  # The share of a variance below which what the earlier shocks leave of it is rounding error.


class Dynamics(NamedTuple):
    """The dense matrices of a system. Any leading axes, of dates or of draws, broadcast."""

    transition: Any
    design: Any
    selection: Any
    state_cov: Any
    obs_cov: Any


def _module(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


def _times(first: Any, second: Any) -> Any:
    return first @ second if _module(first) is _module(second) is np else product(first, second)


def _accumulated(step: Callable[[Any, Any], Any], first: Any, inputs: Any) -> Any:
    """`first`, and then each ``step(last, row)`` for the rows of a tuple of `inputs`, stacked."""
    if _module(first) is jnp:
        return jnp.concatenate([first[None], jax.lax.scan(lambda last, row: (step(last, row),) * 2, first, inputs)[1]])
    found = [first]
    for row in zip(*inputs, strict=True):
        found.append(step(found[-1], row))
    return np.array(np.broadcast_arrays(*found))


def _deviations(cov: Any) -> tuple[Any, Any]:
    """The roots of the diagonal with 1 in place of zero, and where they are not zero."""
    xp = _module(cov)
    variances = xp.diagonal(cov, axis1=-2, axis2=-1)
    return xp.sqrt(xp.where(variances > 0, variances, 1)), variances > 0


def _lower_root(cov: Any, like: Any = None) -> Any:
    """Cholesky's factor, with a zero column for a shock that the earlier ones determine, here or in `like`."""
    if _module(cov) is jnp:
        return psd_root(cov) if cov.ndim == 2 else jax.vmap(psd_root)(cov)
    rest, root = cov, np.zeros(cov.shape)
    allowed = np.ones(cov.shape[-1], bool) if like is None else np.diagonal(_lower_root(like)) > 0
    for j in np.flatnonzero(allowed):
        pivot = rest[..., j, j, None]
        usable = pivot > _NEGLIGIBLE * np.abs(cov[..., j, j, None])
        root[..., j:, j] = usable * rest[..., j:, j] / np.sqrt(np.where(usable, pivot, 1))
        rest = rest - root[..., :, j, None] * root[..., None, :, j]
    return root


def checked_identification(identify: Any, options: Sequence[str | None]) -> Any:
    """`identify`, in the library's spelling, once it is known to be among the `options`."""
    identify = "generalized" if isinstance(identify, str) and identify == "generalised" else identify
    check_option("identify", identify, options)
    return identify


def impacts(cov: Any, identify: str | None, order: Sequence[int] | None = None, like: Any = None) -> Any:
    """A column for each shock: what it does to the disturbances, whose covariance is `cov`.

    Args:
        cov: (..., r, r).
        identify: None, ``"cholesky"`` or ``"generalized"``.
        order: the positions of all the shocks, from the first to the last in Cholesky's order.
        like: a covariance whose rank to keep, if `cov` is only a small change of it.
    """
    if identify is None:
        return np.eye(cov.shape[-1], dtype=cov.dtype)
    if identify == "generalized":
        deviations, varies = _deviations(cov)
        return cov * (varies / deviations)[..., None, :]
    if order is None:
        return _lower_root(cov, like)
    ranked, back = np.array(order), np.argsort(order)
    root = _lower_root(cov[..., ranked[:, None], ranked], None if like is None else like[np.ix_(ranked, ranked)])
    return root[..., back[:, None], back]


def responses(system: Dynamics, impact: Any, steps: int) -> Any:
    """(steps + 1, ..., p, r): the effect of each shock on y, from the row that it first reaches."""
    first = _times(system.selection, impact)
    effects = _accumulated(lambda effect, _: _times(system.transition, effect), first, (np.arange(steps),))
    return _times(system.design, effects)


def variance_shares(system: Dynamics, identify: str, order: Sequence[int] | None, steps: int) -> Any:
    """(steps, p, r + p): the share of each state shock, and then of each noise, in the errors of forecasts."""
    xp = _module(system.transition)
    states = xp.cumsum(responses(system, impacts(system.state_cov, identify, order), steps - 1) ** 2, 0)
    noise = impacts(system.obs_cov, identify) ** 2
    parts = xp.concatenate([states, xp.broadcast_to(noise, (steps, *noise.shape))], -1)
    total = parts.sum(-1, keepdims=True)
    return parts / xp.where(total > 0, total, 1)


def contributions(system: Dynamics, impact: Any, disturbances: Any) -> Any:
    """(n, p, r): what each shock since the first row has added to y, given the (n, r) state `disturbances`."""
    xp, (n, r) = _module(disturbances), disturbances.shape
    solvable = impact + np.eye(r, dtype=impact.dtype) * (xp.diagonal(impact, axis1=-2, axis2=-1) == 0)[..., None]
    if impact.ndim == 2:
        shocks = xp.linalg.solve(solvable, disturbances.T).T
    elif xp is np:
        shocks = np.linalg.solve(solvable, disturbances[..., None])[..., 0]
    else:
        shocks = matrix_by_matrix(jnp.linalg.solve, solvable, disturbances)
    pushes = _times(system.selection, impact) * shocks[:, None]
    transitions = xp.broadcast_to(system.transition, (n, *system.transition.shape[-2:]))
    effects = _accumulated(
        lambda effect, row: _times(row[0], effect) + row[1], xp.zeros_like(pushes[0]), (transitions[:-1], pushes[:-1])
    )
    return _times(system.design, effects)
