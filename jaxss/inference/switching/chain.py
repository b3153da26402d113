"""The recursions of a hidden Markov chain, in logs, on inputs that are already checked.

An emission may depend on the last few regimes. The chain's *states* are then the histories
(newest regime, ..., oldest regime), flattened in that order, and a step costs states x regimes.
With no such memory the states are the regimes. ``log_moves`` is (k, k), or (n, k, k) with entry t
leading from t to t+1.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxss._compile.small import kernel
from jaxss._support.promotion import custom_jvp


def safe_log(p: Array) -> Array:
    """``log(p)``, with a derivative of zero where p is zero."""
    return jnp.where(p == 0, -jnp.inf, jnp.log(jnp.where(p == 0, 1, p)))


def finite_or_zero(log_p: Array) -> Array:
    """Replace minus infinity with zero, so that the value can be subtracted."""
    return jnp.where(log_p == -jnp.inf, 0, log_p)


def log_sum(log_p: Array, axis: int = -1) -> Array:
    """``log(sum(exp(log_p)))``, with finite derivatives even where every term is impossible."""
    top = lax.stop_gradient(finite_or_zero(log_p.max(axis, keepdims=True)))
    return safe_log(jnp.exp(log_p - top).sum(axis)) + top.squeeze(axis)


def stationary_probs(transition_probs: Float[Array, "k k"]) -> Float[Array, " k"]:
    """The long-run share of each regime; not finite if the chain has more than one such distribution."""
    k = len(transition_probs)
    leave = transition_probs * (1 - jnp.eye(k, dtype=transition_probs.dtype))
    balance = (leave - jnp.diag(leave.sum(1))).T.at[-1].set(1)
    probs = jnp.linalg.solve(balance, jnp.eye(k, dtype=balance.dtype)[-1])
    return jnp.where(probs < 0, 0, probs)


def extend(log_probs: Array, log_moves: Array) -> Array:
    """The joint distribution of the next regime and a history, flattened with the new regime first."""
    k = len(log_moves)
    return (log_moves.T[:, :, None] + log_probs.reshape(1, k, -1)).reshape(-1)


def advance(log_probs: Array, log_moves: Array) -> Array:
    """The distribution of the next state."""
    return log_sum(extend(log_probs, log_moves).reshape(-1, len(log_moves)))


def absorb(log_predicted: Array, log_emission: Array) -> tuple[Array, Array]:
    """Bayes' rule and the log evidence. Impossible data leave the distribution as it was."""
    joint = log_predicted + log_emission
    evidence = log_sum(joint)
    return jnp.where(evidence == -jnp.inf, log_predicted, joint - finite_or_zero(evidence)), evidence


@kernel
def forward(log_emissions: Array, log_moves: Array, log_initial: Array) -> tuple[Array, Array, Array]:
    """The log predicted and log filtered probabilities, and each step's log-likelihood."""

    def step(log_predicted: Array, now: tuple) -> tuple[Array, tuple]:
        log_filtered, evidence = absorb(log_predicted, now[0])
        moves = log_moves if now[1] is None else now[1]
        return advance(log_filtered, moves), (log_predicted, log_filtered, evidence)

    return lax.scan(step, log_initial, (log_emissions, log_moves if log_moves.ndim == 3 else None))[1]


def backward_kernels(log_predicted: Array, log_filtered: Array, log_moves: Array) -> Array:
    """P(the oldest regime of state t | state t+1, y[:t+1]), with shape (n-1, states, k)."""
    k = log_moves.shape[-1]
    varying = log_moves.ndim == 3
    joint = jax.vmap(extend, (0, 0 if varying else None))(log_filtered[:-1], log_moves[:-1] if varying else log_moves)
    joint = joint.reshape(len(joint), log_filtered.shape[1], k)
    return jnp.exp(joint - finite_or_zero(log_predicted[1:, :, None]))


@kernel
def _backward_loop(kernels: Array, final: Array) -> Array:
    def step(probs: Array, reverse: Array) -> tuple[Array, Array]:
        probs = (probs[:, None] * reverse).reshape(reverse.shape[1], -1).sum(0)
        probs = probs / probs.sum()
        return probs, probs

    return lax.scan(step, final, kernels, reverse=True)[1]


def backward(log_predicted: Array, log_filtered: Array, log_moves: Array) -> tuple[Array, Array]:
    """The smoothed probabilities of the states, and of each pair (regime at t, regime at t+1)."""
    k = log_moves.shape[-1]
    kernels, final = backward_kernels(log_predicted, log_filtered, log_moves), jnp.exp(log_filtered[-1])
    probs = jnp.concatenate([_backward_loop(kernels, final), final[None]])
    pairs = (probs[1:, :, None] * kernels).reshape(len(kernels), k, k, len(final) // k).sum(-1)
    return probs, jnp.swapaxes(pairs, 1, 2)


@custom_jvp
def loglik(log_emissions: Array, log_moves: Array, log_initial: Array) -> Array:
    """The log-likelihood. Its derivative comes from the smoother, by Fisher's identity."""
    return forward(log_emissions, log_moves, log_initial)[2].sum()


@loglik.defjvp
def _loglik_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    log_moves = primals[1]
    log_predicted, log_filtered, evidence = forward(*primals)
    probs, pairs = backward(log_predicted, log_filtered, log_moves)
    by_moves = (pairs * tangents[1][:-1] if log_moves.ndim == 3 else pairs.sum(0) * tangents[1]).sum()
    return evidence.sum(), (probs * tangents[0]).sum() + by_moves + (probs[0] * tangents[2]).sum()
