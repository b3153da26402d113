"""Raftery and Lewis's chain length, against chains whose dependence is known."""

import jax
import numpy as np
import pytest
from scipy import signal

from jaxss import raftery_lewis

MEDIAN = {"quantile": 0.5, "accuracy": 0.025}


def test_independent_draws_need_the_published_minimum():
    draws = np.random.default_rng(0).normal(size=100_000)
    found = raftery_lewis(draws)
    assert (found.independent_length, found.thin) == (3746, 1)
    assert found.dependence == pytest.approx(1, abs=0.05)


def test_a_chain_with_two_states_has_its_exact_length():
    # One step in five leaves the low state, and one in twenty the high one.
    rng = np.random.default_rng(0)
    stays = np.column_stack([rng.geometric(0.2, 20_000), rng.geometric(0.05, 20_000)]).ravel()
    found = raftery_lewis(np.repeat(np.tile([0.0, 1.0], 20_000), stays), quantile=0.1, accuracy=0.01)
    # The indicator has variance 0.2 * 0.8 and autocorrelations 0.75^k, which add up to a factor of 7.
    assert found.length - found.warmup == pytest.approx(0.16 * 7 * (1.96 / 0.01) ** 2, rel=0.04)
    assert found.warmup == pytest.approx(np.log(0.001 / 0.8) / np.log(0.75), abs=1.5) and found.thin == 1


def test_chains_of_that_length_reach_the_accuracy():
    rng = np.random.default_rng(0)
    found = raftery_lewis(signal.lfilter([1], [1, -0.7], rng.normal(size=50_000)), **MEDIAN)
    chains = signal.lfilter([1], [1, -0.7], rng.normal(size=(500, found.length)))[:, found.warmup :]
    assert found.thin > 1
    assert (abs((chains < 0).mean(1) - 0.5) < 0.025).mean() == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 500) ** 0.5)


@pytest.mark.parametrize(
    ("chain", "options", "message"),
    [
        (np.arange(1536.0), MEDIAN, "at least 1537 steps"),
        (np.ones((4, 2000)), MEDIAN, r"shape \(steps,\)"),
        (np.r_[1.0, np.nan], MEDIAN, "not finite at step 1"),
        (np.ones(2000), MEDIAN, "constant, stuck"),
        (np.arange(2000.0), MEDIAN, "both directions"),
        (np.arange(2000) % 2, MEDIAN, "periodic"),
        (np.arange(5000.0), {"probability": 95}, "probability must lie between 0 and 1"),
    ],
)
def test_chains_that_tell_nothing_are_refused(chain, options, message):
    with pytest.raises(ValueError, match=message):
        raftery_lewis(chain, **options)


def test_tracing_is_refused():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(raftery_lewis)(np.ones(5000))
