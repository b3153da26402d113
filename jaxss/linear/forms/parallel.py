"""The parallel-in-time filter and smoother (Särkkä and García-Fernández 2021), of depth O(log n).

A stretch of time is summarised by the distribution of its last state given its data and the state before it, and by
what its data say about that earlier state. Joining adjacent stretches is associative. So one `associative_scan` gives
every filtered belief, and one in reverse gives what all later rows say about each state, for the two-filter smoother.

A single step's summary conditions on the previous state, so it needs ``Z W Z' + H`` to be regular. Where it nearly
is not, summaries of long stretches can lose all accuracy, so each filtered belief is checked against the one before.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import product, symmetric
from jaxss._support.records import record
from jaxss.linear.backward import Score
from jaxss.linear.derivatives import with_surrogate
from jaxss.linear.diffuse import weigh
from jaxss.linear.forms.conditioning import Information, add_information, first_column, innovations, variances
from jaxss.linear.forms.finishing import (
    Pass,
    as_filtered,
    as_smoothed,
    dense_state_noise,
    dense_transition,
    judged,
    noise_score,
    one_step_ahead,
    own_scores,
    state_surrogate,
)
from jaxss.linear.forward import Belief, Entries, Observed, observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.start import start_of


@record
class ScanElement:
    """Given the state x before it, the last state is `belief` plus ``response @ x``. The `information` is about x."""

    response: Array
    belief: Belief
    information: Information


def _moved(belief: Belief, response: Array, offset: Belief) -> Belief:
    cov = product(response, belief.cov, response.mT) + offset.cov
    return Belief(product(response, belief.means) + offset.means, symmetric(cov))


def _carried_back(response: Array, pull: Array, curvature: Array) -> Information:
    return Information(
        symmetric(product(response.mT, curvature, response)), product(response.mT, pull[..., :1])[..., 0]
    )


def _join(earlier: ScanElement, later: ScanElement) -> ScanElement:
    middle, _ = add_information(earlier.belief, later.information)
    carried = _carried_back(earlier.response, middle.pull, middle.curvature)
    return ScanElement(
        product(later.response, middle.kept, earlier.response),
        _moved(middle.belief, later.response, later.belief),
        jax.tree.map(jnp.add, earlier.information, carried),
    )


def _arrivals(system: Matrices, start: Belief, n: int) -> tuple[Array, Belief]:
    """The transition into each step, and the distribution of that step's state if the one before is zero."""
    m, columns = start.means.shape

    def after(first: Array, rest: Array) -> Array:
        return jnp.concatenate([first[None], jnp.broadcast_to(rest, (n, *first.shape))[:-1]])

    drift = jnp.zeros(m, system.dtype) if system.state_intercept is None else system.state_intercept
    offset = Belief(after(start.means, first_column(drift, columns)), after(start.cov, dense_state_noise(system)))
    return after(jnp.zeros((m, m), system.dtype), dense_transition(system)), offset


def _consistent(filtered: Belief, again: Belief, predicted: Belief) -> Array:
    """Whether one plain step from each filtered belief gives the next, to half the digits."""
    tolerance = jnp.finfo(filtered.cov.dtype).eps ** 0.5
    deviation = jnp.sqrt(jnp.abs(variances(predicted.cov)).max(0))
    deviation = deviation + tolerance * deviation.max()
    size = deviation + jnp.abs(predicted.means[..., 0]).max(0)
    means_agree = jnp.abs(filtered.means - again.means)[..., 0] <= tolerance * size
    return means_agree.all() & (jnp.abs(filtered.cov - again.cov) <= tolerance * deviation[:, None] * deviation).all()


def _forward(system: Matrices, y: Observed) -> tuple[Pass, Entries, ScanElement]:
    start = start_of(system)
    transition, offset = _arrivals(system, start.belief, len(y.seen))
    single = innovations(system, offset, y).update(system, offset)
    steps = ScanElement(
        product(single.kept, transition), single.belief, _carried_back(transition, single.pull, single.curvature)
    )
    filtered = lax.associative_scan(_join, steps).belief

    predicted = _moved(jax.tree.map(lambda stack: jnp.roll(stack, 1, 0), filtered), transition, offset)
    rows = innovations(system, predicted, y)
    update, entries = rows.update(system, predicted), rows.entries()
    evidence = weigh(entries, y, start.added)
    forward = Pass(predicted, update, evidence.unknowns, start.added, *judged(system, y, evidence.loglik))
    return forward.refused_unless(_consistent(filtered, update.belief, predicted)), entries, steps


def _surrogate(system: Matrices, y: Observed, forward: Pass) -> Callable[[Matrices, Observed], Array]:
    """A linear function with the log-likelihood's gradient, from an associative form of `backward.py`."""

    def chain(later: tuple[Array, Score], earlier: tuple[Array, Score]) -> tuple[Array, Score]:
        (loop, own), ahead = earlier, later[1]
        score = Score(own.value + product(loop.mT, ahead.value), own.variance + product(loop.mT, ahead.variance, loop))
        return product(later[0], loop), score

    _, scores = lax.associative_scan(chain, own_scores(system, forward), reverse=True)
    of_states, score, means = state_surrogate(system, forward, scores)
    noise, gain = noise_score(system, y, forward, score)
    by_design = product(noise.value, means.mT) - gain.mT + product(gain.mT, score.variance, forward.update.belief.cov)
    by_cov = 0.5 * (product(noise.value, noise.value.mT) - noise.variance)

    def surrogate(system: Matrices, y: Observed) -> Array:
        design, cov = system.design.dense(system.dtype), system.obs_cov.dense(system.dtype)
        return (
            of_states(system)
            + (by_design * design).sum()
            + (by_cov * cov).sum()
            - (noise.value[..., 0] * y.values).sum()
        )

    return surrogate


def parallel_loglik(system: Matrices, y: Array) -> Array:
    """The exact diffuse log-likelihood of `y`, (n, p)."""

    def run(system: Matrices, y: Observed) -> tuple[Array, Any]:
        forward, _, _ = _forward(system, y)
        return forward.loglik[None], lambda: _surrogate(system, y, forward)

    return with_surrogate(run, system.replace(obs_intercept=None), observed(system, y))[0]


def parallel_filter(system: Matrices, y: Array) -> Filtered:
    """Filter `y`, (n, p)."""
    forward, entries, _ = _forward(system, observed(system, y))
    return as_filtered(system, y, forward, entries)


def parallel_smoother(system: Matrices, y: Array, **options: bool) -> Smoothed:
    """Smooth `y`, (n, p)."""
    data = observed(system, y)
    forward, _, steps = _forward(system, data)
    to_the_end = lax.associative_scan(lambda later, earlier: _join(earlier, later), steps, reverse=True)
    return as_smoothed(system, data, forward, one_step_ahead(to_the_end.information), **options)[0]


def parallel_status(system: Matrices, y: Array) -> Array:
    """Why the log-likelihood is -inf, if it is."""
    return _forward(system, observed(system, y))[0].status
