import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import jaxss

MOVES = np.array([[0.8, 0.2], [0.4, 0.6]])
WEATHER = np.log([[0.4, 0.4, 0.2], [0.3, 0.1, 0.6]]).T[[2, 2, 0, 1]], MOVES, np.array([0.6, 0.4])


def random_chain(seed, n=5, k=3):
    """Probabilities that vary over time, an impossible move, an impossible emission and a gap."""
    rng = np.random.default_rng(seed)
    emissions, moves = 2 * rng.normal(size=(n, k)), rng.dirichlet(np.ones(k), (n, k))
    emissions[1, 0], emissions[3], moves[:, 0, 1] = -np.inf, np.nan, 0
    return emissions, moves / moves.sum(-1, keepdims=True), rng.dirichlet(np.ones(k))


def enumerate_paths(emissions, moves, first):
    n, k = emissions.shape
    paths, t = np.array(list(itertools.product(range(k), repeat=n))), np.arange(n)
    with np.errstate(divide="ignore"):
        prior = np.log(first[paths[:, 0]]) + np.log(moves[t[:-1], paths[:, :-1], paths[:, 1:]]).sum(1)
    return paths, prior + np.where(np.isnan(emissions), 0, emissions)[t, paths].sum(1)


def test_weather():
    filtered, smoothed, best = jaxss.hmm_filter(*WEATHER), jaxss.hmm_smooth(*WEATHER), jaxss.viterbi(*WEATHER)
    assert_allclose(np.exp(filtered.step_loglik), [0.36, 0.386667, 0.351034, 0.289784], atol=1e-6)
    assert_allclose(filtered.filtered_probs[:, 0], [0.333333, 0.275862, 0.581532, 0.873220], atol=1e-6)
    assert_allclose(smoothed.probs[:, 0], [0.261017, 0.330847, 0.682305, 0.873220], atol=1e-6)
    assert_allclose(np.exp([filtered.loglik, best.log_prob]), [0.01416, 0.00442368], rtol=1e-12)
    assert_array_equal(best.regimes, [1, 1, 0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_everything_equals_the_sum_over_paths(seed):
    chain = random_chain(seed)
    paths, joint = enumerate_paths(*chain)
    weights, visits = np.exp(joint - logsumexp(joint)), np.eye(3)[paths]
    smoothed, best = jaxss.hmm_smooth(*chain), jaxss.viterbi(*chain)
    assert_allclose([smoothed.loglik, jaxss.hmm_loglik(*chain)], logsumexp(joint), rtol=1e-12)
    assert_allclose(smoothed.probs, np.einsum("p,ptk->tk", weights, visits), atol=1e-12)
    pairs = np.einsum("p,pti,ptj->tij", weights, visits[:, :-1], visits[:, 1:])
    assert_allclose(smoothed.pair_probs, pairs, atol=1e-12)
    assert_array_equal(best.regimes, paths[joint.argmax()])
    assert_allclose(best.log_prob, joint.max())


def test_sampled_paths_have_the_posterior_distribution():
    chain, count = random_chain(0), 20_000
    _, joint = enumerate_paths(*chain)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), count)
    draws = np.asarray(jax.vmap(lambda key: jaxss.sample_regimes(key, *chain))(keys))
    shares, exact = (
        np.bincount(draws @ 3 ** np.arange(4, -1, -1), minlength=243) / count,
        np.exp(joint - logsumexp(joint)),
    )
    assert not shares[exact == 0].any()
    assert (np.abs(shares - exact) < 4.5 * np.sqrt(exact / count) + 2 / count).all()


def test_the_smoothers_derivatives_equal_those_of_the_filter():
    emissions, moves, first = random_chain(1)
    direction = np.random.default_rng(0).normal(size=moves.shape)

    def derivatives(loglik):
        def of(theta):
            tilted = moves * jnp.exp(theta[0] * direction)
            tilted /= tilted.sum(-1, keepdims=True)
            return loglik(emissions + theta[1] * direction[:, 0], tilted, jax.nn.softmax(theta[1] * first))

        return jax.jit(jax.jacfwd(jax.value_and_grad(of)))(np.array([0.3, 0.7]))

    fast, plain = derivatives(jaxss.hmm_loglik), derivatives(lambda *chain: jaxss.hmm_filter(*chain).loglik)
    for a, b in zip(fast, plain, strict=True):
        assert np.isfinite(a).all()
        assert_allclose(a, b, rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_outlier_does_not_underflow(dtype):
    y, moves = np.array([0, 1, 50, 0], dtype), np.array([[0.9, 0.1], [0.1, 0.9]], dtype)

    def loglik(means):
        emissions = norm.logpdf(y[:, None], means, dtype(0.01))
        return jaxss.hmm_loglik(emissions, moves), jaxss.hmm_smooth(emissions, moves).probs

    (value, probs), slope = jax.jit(jax.value_and_grad(loglik, has_aux=True))(np.array([0, 1], dtype))
    assert value.dtype == probs.dtype == dtype
    assert_allclose(value, -0.5 * 4900**2 + 4 * norm.logpdf(0, 0, 0.01) + np.log(0.5 * 0.1 * 0.9 * 0.1), rtol=1e-6)
    assert_allclose(slope, [0, 49e4], rtol=1e-5)
    assert_allclose(probs[:, 1], [0, 1, 1, 0], atol=1e-6)


def test_a_regime_returns_from_below_the_smallest_float():
    emissions = np.array([[0, -2000.0], [0, 0], [-1000, 0], [-1001, 0]])
    assert_allclose(jaxss.hmm_smooth(emissions, np.eye(2), [0.5, 0.5]).probs[0, 1], 1 / (1 + np.exp(-1)))


def test_impossible_data_give_minus_infinity_and_no_nan():
    emissions = WEATHER[0].copy()
    emissions[1] = -np.inf
    smoothed = jaxss.hmm_smooth(emissions, *WEATHER[1:])
    assert smoothed.loglik == -np.inf
    assert_allclose(smoothed.probs.sum(1), 1)


def test_one_row_starts_from_the_stationary_distribution():
    assert_allclose(jaxss.hmm_smooth(np.zeros((1, 2)), MOVES).probs, [[2 / 3, 1 / 3]])
    assert_array_equal(jaxss.viterbi(np.zeros((1, 2)), MOVES).regimes, [0])


def test_baum_welch_reaches_the_same_maximum_with_and_without_an_update(shared):
    y = pd.read_csv(shared / "data/old-faithful.csv")["waiting"].to_numpy(float)[:, None]

    def emissions(params):
        return norm.logpdf(y, 10 * params[0], jnp.exp(params[1]))

    def update(probs):
        weights = probs / probs.sum(0)
        mean = (weights * y).sum(0)
        return jnp.stack([mean / 10, jnp.log((weights * (y - mean) ** 2).sum(0)) / 2])

    start, moves = np.array([[5.0, 9.0], [2.0, 2.0]]), np.full((2, 2), 0.5)
    exact, numerical = (jaxss.baum_welch(emissions, moves, start=start, update=how) for how in (update, None))
    assert exact.converged and numerical.converged
    assert_allclose(numerical.params, exact.params, atol=1e-4)
    assert exact.loglik > -1034.00175 + 30  # The best mixture of independent draws.

    def loglik(params, logits):
        return jaxss.hmm_loglik(emissions(params), jax.nn.softmax(logits), exact.initial_probs)

    value, slopes = jax.jit(jax.value_and_grad(loglik, (0, 1)))(exact.params, np.log(exact.transition_probs))
    assert_allclose(value, exact.loglik)
    assert np.abs(slopes).max() < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(4), MOVES), "log_emissions has shape"),
        ((np.zeros((4, 3)), MOVES), r"expected \(3, 3\)"),
        ((np.zeros((4, 2)), MOVES.T), "sum to one"),
        ((np.zeros((4, 2)), np.tile(MOVES, (3, 1, 1))), "3 time steps; expected 4"),
        ((np.zeros((4, 2)), np.eye(2)), "give initial_probs"),
        ((np.zeros((4, 2)), MOVES, [1.0]), "initial_probs has shape"),
        ((np.array([[0, 0], [np.nan, 0]]), MOVES), "row 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxss.hmm_filter(*arguments)
