"""What a model with a known number of regimes says about its data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxss._support.records import record
from jaxss.inference.switching import collapse, kim
from jaxss.inference.switching.system import SwitchingSystem


@record
class RegimeProbabilities:
    """(n, k) probabilities of the regimes given the rows before each one, up to it, and given all."""

    predicted: Array
    filtered: Array
    smoothed: Array


class Inference(NamedTuple):
    """All that a model says about the dates of the data.

    Attributes:
        probs: those of the regimes.
        log_moves: (k, k) or (n, k, k).
        step_loglik: (n,).
        mean, variance: (n, p), of each row given those before it; NaN where the model gives no prediction.
        components: smoothed (n,) means and variances by name.
    """

    probs: RegimeProbabilities
    log_moves: Array
    step_loglik: Array
    mean: Array
    variance: Array
    components: dict[str, tuple[Array, Array]]


def inference_of(system: SwitchingSystem, y: Array) -> Inference:
    """Kim's filter and smoother, with the states for components."""
    regimes, filtered = kim.run(system, kim.checked_rows(system, y))
    smoothed, mean, cov = collapse.backward(regimes, filtered)
    probs = RegimeProbabilities(jnp.exp(filtered.log_predicted), jnp.exp(filtered.dists.log_weights), smoothed)
    states = {f"state_{i}": (mean[:, i], cov[:, i, i]) for i in range(mean.shape[1])}
    variance = jnp.diagonal(filtered.prediction[1], axis1=1, axis2=2)
    return Inference(probs, regimes.log_moves, filtered.step_loglik, filtered.prediction[0], variance, states)
