"""Estimating a hidden Markov model with any emissions by EM."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.algebra import all_finite
from jaxss._support.checks import as_count, float_type, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.inference.switching.hmm import HMMSmoother, checked_arguments, log_chain, smoothed_chain


@record
class BaumWelch:
    """The result of `baum_welch`.

    Attributes:
        params, transition_probs, initial_probs: the estimates.
        loglik: the log-likelihood there.
        converged: whether the last iteration gained less than the tolerance.
        iterations: how many were made.
    """

    params: Any
    transition_probs: Array
    initial_probs: Array
    loglik: Array
    converged: Array
    iterations: Array


def _numerical_update(log_emissions: Callable[[Any], Any], params: Any, probs: Array) -> Any:
    """A few L-BFGS steps up the expected log density, which is all that EM needs."""

    def loss(params: Any) -> Array:
        values = log_emissions(params)
        return -(probs * jnp.where(jnp.isnan(values) | (probs == 0), 0, values)).sum() / len(probs)

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        params, state = carry
        value, slope = jax.value_and_grad(loss)(params)
        change, state = solver.update(slope, state, params, value=value, grad=slope, value_fn=loss)
        new = optax.apply_updates(params, change)
        better = (loss(new) <= value) | ~jnp.isfinite(optax.tree.norm(slope))  # A NaN slope must show.
        return (optax.tree.where(better, new, params), state), None

    solver = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(30))
    return lax.scan(step, (params, solver.init(params)), length=10)[0][0]


@usual_promotion
def baum_welch(
    log_emissions: Callable[[Any], ArrayLike],
    transition_probs: ArrayLike,
    initial_probs: ArrayLike | None = None,
    *,
    start: Any,
    update: Callable[[Array], Any] | None = None,
    tolerance: float = 1e-9,
    max_iterations: int = 1000,
) -> BaumWelch:
    """Estimate a hidden Markov model by EM. The likelihood never falls, and zero probabilities stay zero.

    Args:
        log_emissions: a function from `params` to the (n, k) log densities of the data.
        transition_probs: (k, k) start values.
        initial_probs: (k,) start values, by default the stationary distribution. They are estimated freely.
        start: start values of the emissions' `params`, as any pytree. They must differ between regimes.
        update: a function from the (n, k) smoothed probabilities to the `params` that maximise the likelihood
            weighted by them. Without it they are found numerically, so they should be unconstrained, and
            `log_emissions` must have finite derivatives even at gaps.
        tolerance: stop once an iteration gains less than this for each row.
        max_iterations: or after so many.
    """
    params = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_type(leaf)), start)
    emissions, moves, first = checked_arguments(log_emissions(params), transition_probs, initial_probs)
    if moves.ndim == 3:
        raise ValueError("baum_welch estimates constant transition_probs; maximise hmm_loglik for ones that vary")
    limit, dtype = as_count("max_iterations", max_iterations), float_type(emissions, moves, first)
    moves, first = map(jnp.exp, log_chain(moves, first, dtype))
    least_gain = len(emissions) * max(tolerance, float(np.finfo(dtype).eps))

    def step(carry: tuple[BaumWelch, HMMSmoother]) -> tuple[BaumWelch, HMMSmoother]:
        old, smoothed = carry
        new = _numerical_update(log_emissions, old.params, smoothed.probs) if update is None else update(smoothed.probs)
        counts = smoothed.pair_probs.sum(0)
        visits = counts.sum(1, keepdims=True)
        moves = jnp.where(visits > 0, counts / jnp.where(visits > 0, visits, 1), old.transition_probs)
        again = smoothed_chain(log_emissions(new), moves, smoothed.probs[0])
        sound = all_finite(new, again.loglik)
        loglik = jnp.where(sound, again.loglik, -jnp.inf)
        converged = jnp.abs(loglik - old.loglik) < least_gain
        return BaumWelch(new, moves, smoothed.probs[0], loglik, converged, old.iterations + 1), again

    def unfinished(carry: tuple[BaumWelch, HMMSmoother]) -> Array:
        return ~carry[0].converged & (carry[0].iterations < limit) & jnp.isfinite(carry[0].loglik)

    smoothed = smoothed_chain(emissions, moves, first)
    begun = BaumWelch(params, moves, first, smoothed.loglik, jnp.array(False), jnp.array(0))
    found = lax.while_loop(unfinished, step, (begun, smoothed))[0]
    if not is_traced(found) and not np.isfinite(found.loglik):
        raise FloatingPointError(
            f"the log-likelihood is not finite after {found.iterations} iterations: the data are impossible, a regime "
            "has collapsed onto one value, or log_emissions has NaN derivatives at gaps"
        )
    return found
