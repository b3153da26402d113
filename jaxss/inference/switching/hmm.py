"""Hidden Markov models with any emissions: filter, smoother, best path and path sampling.

Every function takes ``log_emissions[t, k] = log p(y[t] | regime k at t)`` and works in logs, so nothing underflows.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.small import kernel
from jaxss._support.checks import as_array, check_key, float_type, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.inference.switching import chain


@record
class HMMFilter:
    """The result of `hmm_filter`.

    Attributes:
        predicted_probs: (n, k), given the rows before each one.
        filtered_probs: (n, k), given the rows up to each one.
        step_loglik: (n,), each row's log density given those before it.
        loglik: their sum; minus infinity if the data are impossible.
    """

    predicted_probs: Array
    filtered_probs: Array
    step_loglik: Array
    loglik: Array


@record
class HMMSmoother:
    """The result of `hmm_smooth`.

    Attributes:
        probs: (n, k), given all the data.
        pair_probs: (n - 1, k, k), the probability of regime i at t and regime j at t + 1.
        loglik: the log-likelihood.
    """

    probs: Array
    pair_probs: Array
    loglik: Array


@record
class ViterbiPath:
    """The result of `viterbi`: the (n,) `regimes`, and `log_prob`, their joint log density with the data."""

    regimes: Array
    log_prob: Array


def _check_probabilities(name: str, probs: Any) -> None:
    if not is_traced(probs):
        probs = np.asarray(probs)
        if not ((probs >= 0).all() and (np.abs(probs.sum(-1) - 1) < 1e-5).all()):
            raise ValueError(f"{name} must be probabilities that sum to one along the last axis")


def checked_chain(transition_probs: ArrayLike, initial_probs: ArrayLike | None, size: int) -> tuple[Any, Any]:
    """The probabilities of a chain with `size` regimes as arrays, after checking those that are concrete."""
    moves = as_array("transition_probs", transition_probs)
    if moves.ndim not in (2, 3) or moves.shape[-2:] != (size, size):
        raise ValueError(
            f"transition_probs has shape {moves.shape}; expected {(size, size)} for {size} regimes, "
            "with a leading axis if it varies over time"
        )
    _check_probabilities("transition_probs", moves)
    if initial_probs is not None:
        first = as_array("initial_probs", initial_probs)
        if first.shape != (size,):
            raise ValueError(f"initial_probs has shape {first.shape}; expected {(size,)}")
        _check_probabilities("initial_probs", first)
        return moves, first
    if not is_traced(moves):
        reach = (np.asarray(moves).reshape(-1, size, size)[0] > 0) | np.eye(size, dtype=bool)
        if not np.linalg.matrix_power(reach, size).all(0).any():
            raise ValueError("the chain has no single stationary distribution to start from, so give initial_probs")
    return moves, None


def log_chain(moves: Array, first: Array | None, dtype: Any) -> tuple[Array, Array]:
    """The logs of a `checked_chain`, which by default starts from the stationary distribution of its first matrix."""
    moves = jnp.asarray(moves, dtype)
    if first is None:
        first = chain.stationary_probs(moves[0] if moves.ndim == 3 else moves)
    return chain.safe_log(moves), chain.safe_log(jnp.asarray(first, dtype))


def checked_arguments(log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None) -> tuple:
    emissions = as_array("log_emissions", log_emissions)
    if emissions.ndim != 2 or 0 in emissions.shape:
        raise ValueError(f"log_emissions has shape {emissions.shape}; expected (n, regimes)")
    if not is_traced(emissions):
        gaps = np.isnan(np.asarray(emissions))
        if (bad := (gaps.any(1) & ~gaps.all(1)) | np.isposinf(np.asarray(emissions)).any(1)).any():
            raise ValueError(f"row {bad.argmax()} of log_emissions holds +inf, or NaN for only some regimes")
    moves, first = checked_chain(transition_probs, initial_probs, emissions.shape[1])
    if moves.ndim == 3 and len(moves) != len(emissions):
        raise ValueError(f"transition_probs has {len(moves)} time steps; expected {len(emissions)}, one for each row")
    return emissions, moves, first


def _logs(emissions: Array, moves: Array, first: Array | None) -> tuple[Array, Array, Array]:
    dtype = float_type(emissions, moves, first)
    emissions = jnp.where(jnp.isnan(emissions).all(1, keepdims=True), 0, emissions).astype(dtype)
    return emissions, *log_chain(moves, first, dtype)


@jax.jit
def _loglik(*given: Any) -> Array:
    return chain.loglik(*_logs(*given))


@jax.jit
def _filter(*given: Any) -> HMMFilter:
    log_predicted, log_filtered, evidence = chain.forward(*_logs(*given))
    return HMMFilter(jnp.exp(log_predicted), jnp.exp(log_filtered), evidence, evidence.sum())


@jax.jit
def smoothed_chain(*given: Any) -> HMMSmoother:
    logs = _logs(*given)
    log_predicted, log_filtered, evidence = chain.forward(*logs)
    return HMMSmoother(*chain.backward(log_predicted, log_filtered, logs[1]), evidence.sum())


@kernel
def _trace_back(choices: Array, last: Array) -> Array:
    """The path that ends in `last`, if regime j at t + 1 comes from ``choices[t, j]``."""
    return lax.scan(lambda regime, choice: (choice[regime],) * 2, last, choices, reverse=True)[1]


@kernel
def _best_scores(emissions: Array, log_moves: Array, log_first: Array) -> Array:
    def step(log_predicted: Array, now: tuple) -> tuple[Array, Array]:
        score = log_predicted + now[0]
        return (score[:, None] + (log_moves if now[1] is None else now[1])).max(0), score

    return lax.scan(step, log_first, (emissions, log_moves if log_moves.ndim == 3 else None))[1]


def _best_path(scores: Array, log_moves: Array, noise: Array) -> Array:
    """Backwards, the regime with the best score, once the move to the next one and `noise` are added."""
    scores = scores + noise
    choices = (scores[:, :, None] + log_moves).argmax(1)[:-1]
    return jnp.append(_trace_back(choices, scores[-1].argmax()), scores[-1].argmax())


@jax.jit
def _viterbi(*given: Any) -> ViterbiPath:
    logs = _logs(*given)
    scores = _best_scores(*logs)
    return ViterbiPath(_best_path(scores, logs[1], jnp.zeros_like(scores)), scores[-1].max())


@jax.jit
def _sample(key: Array, *given: Any) -> Array:
    logs = _logs(*given)
    log_filtered = chain.forward(*logs)[1]
    return _best_path(log_filtered, logs[1], jax.random.gumbel(key, log_filtered.shape, log_filtered.dtype))


@usual_promotion
def hmm_filter(
    log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None = None
) -> HMMFilter:
    """The probability of each regime given the data so far, and the log-likelihood.

    Args:
        log_emissions: (n, k). A row of zeros or of NaN is a gap; minus infinity rules a regime out.
        transition_probs: (k, k), with entry [i, j] for a move from i to j. If it is (n, k, k), matrix t leads from
            t to t + 1. The derivative in a probability that is exactly zero is reported as zero.
        initial_probs: (k,), at the first observation. By default the stationary distribution of the (first) matrix.

    Example:
        >>> log_emissions = jax.scipy.stats.norm.logpdf(jnp.array([[0.2], [2.9], [3.4]]), jnp.array([0.0, 3.0]))
        >>> hmm_filter(log_emissions, [[0.9, 0.1], [0.2, 0.8]]).filtered_probs.argmax(1).tolist()
        [0, 1, 1]
    """
    return _filter(*checked_arguments(log_emissions, transition_probs, initial_probs))


@usual_promotion
def hmm_loglik(log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None = None) -> Array:
    """The log-likelihood of `hmm_filter`, with a faster derivative."""
    return _loglik(*checked_arguments(log_emissions, transition_probs, initial_probs))


@usual_promotion
def hmm_smooth(
    log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None = None
) -> HMMSmoother:
    """The probability of each regime given all the data. The arguments are those of `hmm_filter`."""
    return smoothed_chain(*checked_arguments(log_emissions, transition_probs, initial_probs))


@usual_promotion
def viterbi(
    log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None = None
) -> ViterbiPath:
    """The most probable path of regimes. The arguments are those of `hmm_filter`."""
    return _viterbi(*checked_arguments(log_emissions, transition_probs, initial_probs))


@usual_promotion
def sample_regimes(
    key: Array, log_emissions: ArrayLike, transition_probs: ArrayLike, initial_probs: ArrayLike | None = None
) -> Array:
    """One (n,) path of regimes from their joint distribution given the data. For many, `vmap` over keys."""
    check_key(key)
    return _sample(key, *checked_arguments(log_emissions, transition_probs, initial_probs))
