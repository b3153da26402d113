"""Moments given the whole series, from the forward and backward recursions."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxss._support.algebra import combine_rows, product, safe_sqrt, symmetric
from jaxss.linear.backward import BackStep, Score, backward_pass, no_score, weighted
from jaxss.linear.diffuse import determined, open_part, undetermined_status, weigh
from jaxss.linear.forward import Belief, forward_pass, observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Smoothed
from jaxss.linear.start import start_of
from jaxss.linear.structure import from_dense


def disturbance_moments(cov: Array, score: Score) -> tuple[Array, Array | None]:
    """The mean and covariance of a noise with prior covariance `cov`, from its score."""
    means = product(cov, score.value)
    if score.variance is None:
        return means[..., 0], None
    variance = score.variance.reshape(-1, *cov.shape[-2:])
    spread = cov - product(cov, variance, cov) + product(means[..., 1:], means[..., 1:].mT)
    return means[..., 0], symmetric(spread)


def _disturbances(system: Matrices, scores: tuple[Score, Score] | None) -> dict[str, Any]:
    if scores is None:
        return {}
    found: dict[str, Any] = {}
    for name, cov, score in zip(("obs", "state"), (system.obs_cov, system.state_cov), scores, strict=True):
        found[f"{name}_disturbance"], found[f"{name}_disturbance_cov"] = disturbance_moments(
            cov.dense(system.dtype), score
        )
    return found


def _noise_scores(now: Matrices, step: BackStep) -> tuple[Score, Score]:
    pick, ahead = now.selection.T, step.ahead
    return step.noise, Score(pick.apply(ahead.value), None if ahead.variance is None else pick.sandwich(ahead.variance))


def smoothed_means(system: Matrices, y: Array, *, disturbances: bool = False) -> Smoothed:
    """Means only. The filter runs a second time in place of keeping a covariance for each step."""
    start, data = start_of(system), observed(system, y)
    _, entries, _ = forward_pass(system, start.belief, data, start.floor, gains=True)
    evidence = weigh(entries, data, start.added)
    best = evidence.unknowns.mixing[:, :1]

    def emit(now: Matrices, step: BackStep) -> tuple[None, Any]:
        return None, (step.filtered.value[:, 0], _noise_scores(now, step) if disturbances else None)

    last = Score(jnp.zeros((system.n_states, 1), system.dtype), None)
    _, _, (scores, noises) = backward_pass(system, last, weighted(entries, evidence.precision, best), emit)

    # Whether a state is determined shows in what one generic mixture of the open directions does to it.
    open_root = product(evidence.unknowns.open, evidence.unknowns.open.T) * safe_sqrt(start.added)
    generic = product(open_root, jnp.sqrt(jnp.arange(2, 2 + len(start.added), dtype=system.dtype)))

    def state(_: Belief, filtered: Belief, score: Array) -> tuple[Array, Array]:
        mean = (filtered.means * best[:, 0]).sum(1) + combine_rows(score, filtered.cov)
        return mean, determined(filtered.means, (filtered.means[:, 1:] * generic).sum(1, keepdims=True), start.added)

    _, _, (mean, known) = forward_pass(system, start.belief, data, start.floor, emit=state, extra=scores)
    status = undetermined_status(evidence.status, known)
    return Smoothed(mean, None, known, evidence.loglik, status, **_disturbances(system, noises))


def kalman_smoother(system: Matrices, y: Array, *, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    """Smooth `y`, (n, p)."""
    if disturbances and system.n_series > 1:  # Given y, even independent noises are correlated.
        system = system.replace(obs_cov=from_dense(jnp.asarray(system.obs_cov.dense(system.dtype))))
    if not cov:
        return smoothed_means(system, y, disturbances=disturbances)
    start, data = start_of(system), observed(system, y)

    def keep(predicted: Belief, filtered: Belief, _: None) -> Any:
        return filtered, predicted.cov if lag_one else None

    _, entries, (filtered, predicted_cov) = forward_pass(system, start.belief, data, start.floor, gains=True, emit=keep)
    evidence = weigh(entries, data, start.added)
    mixing = evidence.unknowns.mixing

    def emit(now: Matrices, step: BackStep) -> tuple[None, Any]:
        noises = _noise_scores(now, step) if disturbances else None
        return None, (step.filtered, step.ahead.variance if lag_one else None, noises)

    mixed = weighted(entries, evidence.precision, mixing)
    _, _, (score, ahead, noises) = backward_pass(system, no_score(system, evidence), mixed, emit)
    means = product(filtered.means, mixing) + product(filtered.cov, score.value)
    spread = means[..., 1:]
    root, known = open_part(filtered.means, evidence.unknowns, start.added)

    def from_unknowns(later: slice, earlier: slice) -> Array:
        return product(spread[later], spread[earlier].mT) - product(root[later], root[earlier].mT)

    every = slice(None)
    state_cov = filtered.cov - product(filtered.cov, score.variance, filtered.cov) + from_unknowns(every, every)
    lag_one_cov = None
    if lag_one:
        moved = product(system.transition.dense(system.dtype), filtered.cov)[:-1]
        lag_one_cov = moved - product(predicted_cov[1:], ahead[:-1], moved) + from_unknowns(slice(1, None), slice(-1))
    status = undetermined_status(evidence.status, known)
    extras = _disturbances(system, noises)
    return Smoothed(means[..., 0], symmetric(state_cov), known, evidence.loglik, status, lag_one_cov, **extras)
