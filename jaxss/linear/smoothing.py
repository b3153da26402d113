"""Moments given the whole series, from the forward and backward recursions."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.algebra import combine_rows, product, safe_sqrt, symmetric
from jaxss.linear.backward import BackStep, Score, backward_pass, no_score, weighted
from jaxss.linear.collapse import Stretch, collapsed, pays, uncollapsed
from jaxss.linear.derivatives import unless_differentiated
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


def _backward(stretch: Stretch, disturbances: bool = False, lag_one: bool = False, probes: bool = False) -> Any:
    """Each step's filtered score, and on request the variance of the one ahead and the noises' scores.

    `probes` adds m columns, which are the response to the score of the state that follows the stretch.
    """
    system, evidence = stretch.system, stretch.evidence
    mixing, last = evidence.unknowns.mixing, no_score(system, evidence)
    mixed = weighted(stretch.entries, evidence.precision, mixing)
    if probes:
        mixed = dataclasses.replace(mixed, innovation=jnp.pad(mixed.innovation, [(0, 0), (0, 0), (0, system.n_states)]))
        last = Score(jnp.concatenate([last.value, np.eye(system.n_states, dtype=system.dtype)], 1), last.variance)

    def emit(now: Matrices, step: BackStep) -> tuple[None, Any]:
        noises = _noise_scores(now, step) if disturbances else None
        return None, (step.filtered, step.ahead.variance if lag_one else None, noises)

    return backward_pass(system, last, mixed, emit)[2]


def _moments(stretch: Stretch, score: Score) -> tuple[Array, Array, Array]:
    """The states' means and covariances, and a root of the part of these that is due to the diffuse unknowns."""
    filtered, mixing = stretch.emitted[0], stretch.evidence.unknowns.mixing
    cov = filtered.cov - product(filtered.cov, score.variance, filtered.cov)
    if len(mixing) == 1:
        mean = filtered.means[..., 0] + product(filtered.cov, score.value)[..., 0]
        return mean, cov, filtered.means[..., :0]
    means = product(filtered.means, mixing) + product(filtered.cov, score.value)
    return means[..., 0], cov + product(means[..., 1:], means[..., 1:].mT), means[..., 1:]


def _of_whole(whole: Stretch, disturbances: bool = False, lag_one: bool = False) -> Smoothed:
    system, evidence, (filtered, predicted_cov) = whole.system, whole.evidence, whole.emitted
    score, ahead, noises = _backward(whole, disturbances, lag_one)
    mean, cov, spread = _moments(whole, score)
    root, known = open_part(filtered.means, evidence.unknowns, whole.added)
    lag_one_cov = None
    if lag_one:
        moved = product(system.transition.dense(system.dtype), filtered.cov)[:-1]
        from_unknowns = product(spread[1:], spread[:-1].mT) - product(root[1:], root[:-1].mT)
        lag_one_cov = moved - product(predicted_cov[1:], ahead[:-1], moved) + from_unknowns
    cov, status = symmetric(cov - product(root, root.mT)), undetermined_status(evidence.status, known)
    return Smoothed(mean, cov, known, evidence.loglik, status, lag_one_cov, **_disturbances(system, noises))


def _of_parts(head: Stretch, rest: Stretch) -> Smoothed:
    """The rest acts on each state of the head through that state's covariance with the first of the rest."""
    mixing, columns = head.evidence.unknowns.mixing, 1 + len(head.added)

    def emit(_: Matrices, step: BackStep) -> tuple[None, Score]:
        return None, step.filtered

    entries = weighted(rest.entries, rest.evidence.precision, rest.evidence.unknowns.mixing)
    later, _, scores = backward_pass(rest.system, no_score(rest.system, rest.evidence), entries, emit)
    score = _backward(head, probes=True)[0]
    mean, cov, spread = _moments(head, Score(score.value[..., :columns], score.variance))
    link = product(head.emitted[0].cov, score.value[..., columns:]) + product(
        spread, product(head.last.means, mixing[:, 1:]).T
    )
    early = mean + product(link, later.value)[..., 0], cov - product(link, later.variance, link.mT)
    mean, cov = map(jnp.concatenate, zip(early, _moments(rest, scores), strict=False))
    loglik = head.evidence.loglik + rest.evidence.loglik
    return Smoothed(mean, symmetric(cov), jnp.ones(mean.shape, bool), loglik, rest.evidence.status)


def kalman_smoother(system: Matrices, y: Array, *, cov: bool, disturbances: bool, lag_one: bool) -> Smoothed:
    """Smooth `y`, (n, p)."""
    if disturbances and system.n_series > 1:  # Given y, even independent noises are correlated.
        system = system.replace(obs_cov=from_dense(jnp.asarray(system.obs_cov.dense(system.dtype))))
    if not cov:
        return smoothed_means(system, y, disturbances=disturbances)

    def keep(predicted: Belief, filtered: Belief, _: None) -> Any:
        return filtered, predicted.cov if lag_one else None

    forward = functools.partial(forward_pass, gains=True, emit=keep)

    def plainly(system: Matrices, y: Array) -> Smoothed:
        return _of_whole(uncollapsed(forward, system, observed(system, y)), disturbances, lag_one)

    def in_parts(system: Matrices, y: Array) -> Smoothed:
        return collapsed(forward, system, observed(system, y), _of_whole, _of_parts)

    if disturbances or lag_one or not pays(system, len(y)):
        return plainly(system, y)
    return unless_differentiated(in_parts, plainly, system, y)
