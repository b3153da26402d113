"""The Kalman log-likelihood, with the hand-written adjoint as its derivative."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import product, symmetric
from jaxss._support.promotion import custom_jvp
from jaxss.linear.adjoint import Wanted, loglik_and_gradients
from jaxss.linear.collapse import collapsed, pays, uncollapsed
from jaxss.linear.forward import Observed, forward_pass, observed
from jaxss.linear.matrices import MATRICES, Matrices
from jaxss.linear.settled import may_settle, settling_pass
from jaxss.linear.structure import Sparse, from_dense, identity


def kalman_loglik(system: Matrices, y: Array, forward: Callable[..., Any] = forward_pass) -> Array:
    """The exact diffuse log-likelihood of `y`, (n, p), by `forward_pass` or an equal of it."""
    if system.selection.is_dense and system.selection.shape[1] == system.n_states:
        # No cheaper to carry through the loop than its product with the covariance.
        selection = system.selection.dense(system.dtype)
        noise = symmetric(product(selection, system.state_cov.dense(system.dtype), selection.mT))
        system = system.replace(selection=identity(system.n_states), state_cov=from_dense(noise))
    return _loglik(forward, system.replace(obs_intercept=None), observed(system, y))


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _loglik(forward: Callable[..., Any], system: Matrices, y: Observed) -> Array:
    def total(*stretches: Any) -> Array:
        return jnp.stack([stretch.evidence.loglik for stretch in stretches]).sum()

    if forward is forward_pass and may_settle(system, len(y.seen)):
        forward = settling_pass
    if pays(system, len(y.seen)):
        return collapsed(forward, system, y, total, total)
    return one_kernel(lambda: uncollapsed(forward, system, y).evidence.loglik)


def _moving(tangent: Any) -> bool:
    return tangent is not None and not isinstance(tangent, SymbolicZero)


def _derivative(
    forward: Callable[..., Any], primals: tuple[Matrices, Observed], tangents: tuple[Matrices, Observed]
) -> tuple[Array, Array]:
    """A forward-mode rule that is an inner product with the gradient: JAX transposes and differentiates it."""
    system, dtype = primals[0], primals[0].dtype
    vectors = {name: getattr(tangents[0], name) for name in ("state_intercept", "initial_mean", "initial_cov")}
    moving: dict[str, Any] = {
        name: tangent for name, tangent in (vectors | {"y": tangents[1].values}).items() if _moving(tangent)
    }
    for name in MATRICES:
        matrix = getattr(tangents[0], name)
        if pieces := tuple(piece for piece in matrix.pieces if _moving(piece.values)):
            moving[name] = Sparse(pieces, matrix.shape)
    columns = [j for name in ("transition", "design") if name in moving for j in moving[name].columns]
    wanted = Wanted(frozenset(moving), (min(columns), max(columns) + 1) if columns else None)

    loglik, gradients = loglik_and_gradients(*primals, wanted, forward)
    change = jnp.zeros((), dtype)
    for name, tangent in moving.items():
        if name in ("state_cov", "obs_cov") and getattr(system, name).is_diagonal:
            tangent = tangent.diagonal(dtype)
        elif name in MATRICES:
            tangent = tangent.dense(dtype)[..., wanted.rows if name in ("transition", "design") else slice(None)]
        change = change + (gradients[name] * tangent).sum()
    return loglik, change


_loglik.defjvp(_derivative, symbolic_zeros=True)
