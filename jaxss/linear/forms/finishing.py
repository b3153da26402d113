"""From a forward pass of the information or parallel form to the gradient, and to filtered and smoothed results."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.algebra import all_finite, product, symmetric
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.linear.backward import Score
from jaxss.linear.diffuse import Unknowns, moments, open_part, undetermined_status
from jaxss.linear.filtering import filtered_from
from jaxss.linear.forms.conditioning import Information, Update, add_information, innovations, variances
from jaxss.linear.forward import Belief, Entries, Observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.smoothing import disturbance_moments


@record
class Pass:
    """A forward pass: for each step its prediction and update, and what the whole series says."""

    predicted: Belief
    update: Update
    unknowns: Unknowns
    added: Array
    loglik: Array
    status: Array

    def refused_unless(self, trusted: Array) -> "Pass":
        """The pass, or its refusal if it is not `trusted` and nothing worse is known."""
        status = jnp.where(trusted | (self.status != Status.OK.value), self.status, Status.UNSUPPORTED.value)
        return dataclasses.replace(self, loglik=jnp.where(trusted, self.loglik, -jnp.inf), status=status)


def judged(system: Matrices, y: Observed, loglik: Array) -> tuple[Array, Array]:
    """A log-likelihood and its status. One that is not finite for a valid system is this method's failure."""
    valid = all_finite(system)
    covariances = system.state_cov, system.obs_cov
    for variance in (variances(system.initial_cov), *(jnp.asarray(cov.diagonal(system.dtype)) for cov in covariances)):
        valid &= variance.min() >= -(jnp.finfo(system.dtype).eps ** 0.5) * variance.max()
    status = jnp.where(jnp.isfinite(loglik), Status.OK.value, Status.UNSUPPORTED.value)
    status = jnp.where(valid, status, Status.INVALID_SYSTEM.value)
    status = jnp.where(jnp.isinf(y.values).any(), Status.INVALID_DATA.value, status).astype(jnp.int32)
    return jnp.where(status == Status.OK.value, loglik, -jnp.inf), status


def dense_transition(system: Matrices) -> Array:
    return jnp.asarray(system.transition.dense(system.dtype))


def dense_state_noise(system: Matrices) -> Array:
    """``selection @ state_cov @ selection.T``, with a time axis if either has one."""
    selection = jnp.asarray(system.selection.dense(system.dtype))
    return symmetric(product(selection, system.state_cov.dense(system.dtype), selection.mT))


def one_step_ahead(stacks: Any) -> Any:
    """Row t + 1 of each stack in row t, and zero in the last."""
    return jax.tree.map(lambda stack: jnp.concatenate([stack[1:], jnp.zeros_like(stack[:1])]), stacks)


def _outer_less_variance(score: Score) -> Array:
    return 0.5 * (product(score.value, score.value.mT) - score.variance)


def own_scores(system: Matrices, forward: Pass) -> tuple[Array, Score]:
    """For each step: how the next predicted mean depends on this one, and the score of its own row."""
    update = forward.update
    pull = product(update.pull, forward.unknowns.mixing)
    return product(dense_transition(system), update.kept), Score(pull, update.curvature)


def state_surrogate(system: Matrices, forward: Pass, scores: Score) -> tuple[Callable[[Matrices], Array], Score, Array]:
    """Fisher's identity for the state equation, as in `adjoint.py`, given the scores of the predicted states.

    Returns a function with the log-likelihood's gradient in that equation's arrays, the scores of the filtered
    states, and the smoothed means with the diffuse unknowns' distribution mixed in.
    """
    transition, filtered, ahead = dense_transition(system), forward.update.belief, one_step_ahead(scores)
    carried = product(ahead.variance, transition)
    score = Score(product(transition.mT, ahead.value), product(transition.mT, carried))
    means = product(filtered.means, forward.unknowns.mixing) + product(filtered.cov, score.value)
    by_transition = product(ahead.value, means.mT) - product(carried, filtered.cov)
    first = Score(scores.value[0], scores.variance[0])
    by_noise, by_start = _outer_less_variance(ahead), _outer_less_variance(first)

    def surrogate(system: Matrices) -> Array:
        total = (by_transition * dense_transition(system)).sum() + (by_noise * dense_state_noise(system)).sum()
        total += (first.value[:, 0] * system.initial_mean).sum() + (by_start * system.initial_cov).sum()
        return total if system.state_intercept is None else total + (ahead.value[..., 0] * system.state_intercept).sum()

    return surrogate, score, means


def noise_score(system: Matrices, y: Observed, forward: Pass, filtered: Score) -> tuple[Score, Array]:
    """The score of each row's observation noise, from that of the filtered state, and the gain."""
    rows = innovations(system, forward.predicted, y)
    gain = rows.gain(forward.predicted.cov)
    picked = y.seen[..., None] * np.eye(system.n_series, dtype=system.dtype)
    value = rows.unwhitened(product(rows.error, forward.unknowns.mixing)) - product(gain.mT, filtered.value)
    whitener = rows.unwhitened(picked)
    return Score(value, product(whitener, whitener.mT) + product(gain.mT, filtered.variance, gain)), gain


def as_filtered(system: Matrices, y: Array, forward: Pass, entries: Entries) -> Filtered:
    """The result of `filter`."""
    found = filtered_from(system, y, forward.added, entries, (forward.predicted, forward.update.belief))
    failed = forward.status != Status.OK.value
    return dataclasses.replace(
        found,
        step_loglik=jnp.where(failed, -jnp.inf, found.step_loglik),
        loglik=jnp.where(failed, -jnp.inf, found.loglik),
        status=jnp.where(failed, forward.status, found.status),
    )


def strain(information: Array, cov: Array) -> Array:
    """For each step: by what factor rounding errors in an information matrix grow, given the covariance it led to."""
    return (variances(information) * jnp.abs(variances(cov))).sum(-1)


def strain_limit(dtype: Any) -> float:
    """The `strain` beyond which less than 40% of the digits are left, and a result is refused."""
    return float(jnp.finfo(dtype).eps) ** -0.6


def _follows_the_states(system: Matrices, mean: Array, cov: Array, score: Array) -> Array:
    """Whether smoothed means step as the state equation says, given the `score` of each next state."""
    moved = product(dense_transition(system), mean[..., None]) + product(dense_state_noise(system), score[..., None])
    moved = moved[..., 0] + (0 if system.state_intercept is None else system.state_intercept)
    size = (jnp.abs(mean) + jnp.sqrt(jnp.abs(variances(cov)))).max(0)
    eps = float(jnp.finfo(system.dtype).eps)
    return (jnp.abs(mean[1:] - moved[:-1]) <= eps**0.35 * size + 8 * eps * size.max()).all()


def as_smoothed(
    system: Matrices, y: Observed, forward: Pass, later: Information, *, cov: bool, disturbances: bool, lag_one: bool
) -> tuple[Smoothed, Array]:
    """The two-filter smoother: to each filtered belief, add what `later` rows say. Also returns the largest strain."""
    filtered, mixing = forward.update.belief, forward.unknowns.mixing
    smoothed, _ = add_information(filtered, later)
    worst = jnp.where(
        jnp.isfinite(smoothed.belief.means).all(), strain(later.matrix, smoothed.belief.cov).max(), jnp.nan
    )
    forward = forward.refused_unless(worst <= strain_limit(system.dtype))
    mean, state_cov, _ = moments(smoothed.belief, forward.unknowns, forward.added)
    excess, known = open_part(filtered.means, forward.unknowns, forward.added)

    score, update = Score(product(smoothed.pull, mixing), smoothed.curvature), forward.update
    value = product(update.pull, mixing) + product(update.kept.mT, score.value)
    ahead = one_step_ahead(Score(value, update.curvature + product(update.kept.mT, score.variance, update.kept)))
    extras: dict[str, Any] = {}
    if lag_one:
        spread = product(smoothed.belief.means, mixing[:, 1:])
        moved = product(dense_transition(system), filtered.cov)[:-1]
        given_unknowns = product(smoothed.kept[1:], update.kept[1:], moved)
        extras["lag_one_cov"] = (
            given_unknowns + product(spread[1:], spread[:-1].mT) - product(excess[1:], excess[:-1].mT)
        )
    if disturbances:
        selection = jnp.asarray(system.selection.dense(system.dtype))
        shocks = Score(product(selection.mT, ahead.value), product(selection.mT, ahead.variance, selection))
        for name, its in (("obs", noise_score(system, y, forward, score)[0]), ("state", shocks)):
            prior = jnp.asarray(getattr(system, f"{name}_cov").dense(system.dtype))
            found = disturbance_moments(prior, its if cov else Score(its.value, None))
            extras[f"{name}_disturbance"], extras[f"{name}_disturbance_cov"] = found
    status = undetermined_status(forward.status, known)
    drifts = ~_follows_the_states(system, mean, state_cov, ahead.value[..., 0])
    status = jnp.where((status == Status.OK.value) & drifts, Status.LOW_PRECISION.value, status)
    return Smoothed(mean, state_cov if cov else None, known, forward.loglik, status, **extras), worst
