"""The time-series samplers leave the joint distribution invariant, and stop doing so when a known fault is put in."""

import dataclasses
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxss._compile import small
from jaxss.inference.switching.gibbs import (
    block_move,
    franchise,
    hdp_hmm,
    label_moves,
    modes,
    parameter_moves,
    paths,
    slds,
    split_merge,
)
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.search import Search
from tests.inference.switching.gibbs import geweke
from tests.inference.switching.gibbs.geweke import PRIOR_DRAWS

pytestmark = pytest.mark.slow
SIZE, LENGTH = 3, 10
MEAN = np.array([[0.5, 0.4], [-0.3, 0.2]])
SCALE = np.array([[2.0, 0.8], [0.8, 1.0]])
FAULTS = ["always accept the block move", "reorder the backward message", "multiply by the ARD precision"]


def with_faults(fault):
    """Patches that act where the traced ``fault`` names them, so that one compilation serves all."""
    log_ratio, step_back, draw_gaussian = block_move.block_log_ratio, paths.step_back, modes.draw_gaussian

    def always_accept(*args):
        return jnp.where(fault == 0, jnp.inf, log_ratio(*args))

    def inverse(matrix):
        root = small.whiten(matrix, jnp.eye(2))[1]
        return small.matmul(root.T, root)

    def reordered(rows, dynamics, shock_cov):
        right = step_back(rows, dynamics, shock_cov)
        information, precision = small.matmul(rows.T, rows), inverse(shock_cov)
        linear = small.matvec(small.matmul(dynamics.T, precision), information[:2, 2])
        linear = small.matvec(inverse(precision + information[:2, :2]), linear)
        loading = right[:, :2]
        gram = small.matmul(loading, loading.T) + 1e-9 * jnp.eye(2)
        target = small.matvec(inverse(gram), small.matvec(loading, linear))
        return jnp.where(fault == 1, jnp.concatenate([loading, target[:, None]], 1), right)

    def wrong_mean(precision, linear, normal):
        wrong = (precision @ precision @ linear[..., None])[..., 0]
        return jnp.clip(draw_gaussian(precision, jnp.where(fault == 2, wrong, linear), normal), -30, 30)

    return (
        mock.patch.object(block_move, "block_log_ratio", always_accept),
        mock.patch.object(paths, "step_back", reordered),
        mock.patch.object(modes, "draw_gaussian", wrong_mean),
    )


def slds_prior(rng, sampler, dynamics, shock_cov):
    chain = geweke.prior_franchise(rng, SIZE, SIZE)
    regimes, draws = geweke.prior_path(rng, chain, LENGTH), np.arange(PRIOR_DRAWS)
    noise_cov = geweke.prior_cov(rng, *sampler.noise_prior, 1 if sampler.shared_noise else SIZE)
    noise_cov = np.broadcast_to(noise_cov, (PRIOR_DRAWS, SIZE, *noise_cov.shape[2:]))
    log_odds = np.inf if sampler.inclusion_log_odds is None else sampler.inclusion_log_odds
    included = (rng.logistic(size=(PRIOR_DRAWS, SIZE, 2)) < log_odds).astype(float)
    states, roots = [rng.normal(size=(PRIOR_DRAWS, 2, 1))], np.linalg.cholesky(shock_cov)
    for k in regimes.T:
        states.append(dynamics[draws, k] @ states[-1] + roots[draws, k] @ rng.normal(size=(PRIOR_DRAWS, 2, 1)))
    parameters = paths.Modes(dynamics, shock_cov, noise_cov, included)
    return slds.SLDSState(regimes, np.stack(states, 1)[..., 0], parameters, chain, draws < 0, Search(*[0 * draws] * 4))


def fresh_series(series, key, state):
    path = paths.take(state.modes, state.regimes)
    mean = (series.design * (path.included * state.states[1:])[:, None]).sum(-1)
    return series._replace(y=geweke.noisy(key, mean, path.noise_cov) * series.seen)


def slds_transition(sampler, key, state):
    data_key, key = jax.random.split(key)
    return dataclasses.replace(sampler, data=fresh_series(sampler.data, data_key, state)).sweep(key, state)


def slds_statistics(state):
    mode, path = paths.take(state.modes, state.regimes[4]), paths.take(state.modes, state.regimes)
    shocks = state.states[1:] - (path.dynamics * state.states[:-1, None]).sum(-1)
    return [
        *geweke.chain_statistics(state.chain, state.regimes),
        jnp.tanh(mode.dynamics),
        jnp.log(jnp.diag(mode.shock_cov)),
        jnp.tanh(mode.shock_cov[0, 1]),
        jnp.log(jnp.diag(mode.noise_cov)),
        jnp.tanh(mode.noise_cov[0, -1]),
        mode.included[1] if state.modes.noise_cov.shape[-1] == 1 else jnp.zeros(0),
        jnp.tanh(state.states[jnp.array([0, -1])]),
        jnp.tanh(shocks**2 / jnp.diagonal(path.shock_cov, axis1=1, axis2=2)).mean(0),
        jnp.tanh(state.states**2).mean(0),
    ]


def series_with(design, seen):
    return paths.Series(np.zeros(seen.shape), seen, design * seen[..., None], np.ones(2))


@pytest.fixture(scope="module")
def regression_prior():
    """A sampler with ARD, a noise variance for each regime, selection, a gap and every move; and draws of its prior."""
    rng = np.random.default_rng(0)
    design = np.stack([np.ones(LENGTH), 2 * rng.normal(size=LENGTH)], -1)[:, None]
    series = series_with(design, np.arange(LENGTH)[:, None] != 6)
    prior = modes.Relevance(MEAN, np.array([[1.0, 2.0], [0.5, 1.0]]), 6.0, 1.0, 10.0, SCALE)
    priors = geweke.STICKY, prior, (5.0, np.array([[0.5]])), np.array([np.inf, 0.5])
    sampler = jax.tree.map(jnp.asarray, slds.SLDSSampler(series, *priors, SIZE, False, True, 1))
    relevance = rng.gamma(6, 1, (PRIOR_DRAWS, SIZE, 1, 2))
    dynamics = MEAN + rng.normal(size=(PRIOR_DRAWS, SIZE, 2, 2)) / np.sqrt(prior.weights * relevance)
    start = slds_prior(rng, jax.tree.map(np.asarray, sampler), dynamics, geweke.prior_cov(rng, 10, SCALE, SIZE))
    return sampler, start


@pytest.fixture(scope="module")
def regression(regression_prior):
    sampler, start = regression_prior

    def transition(key, state, fault):
        first, second, third = with_faults(fault)
        with first, second, third:
            return slds_transition(sampler, key, state)

    return geweke.build(transition, slds_statistics, start)


def test_regression_sweep(regression):
    assert np.abs(regression(1000, 20, -1)).max() < 4


@pytest.mark.parametrize("fault", FAULTS)
def test_regression_sweep_fails_with_a_fault(regression, fault):
    scores = regression(1000 if fault == FAULTS[0] else 200, 20, FAULTS.index(fault))
    assert np.isfinite(scores).all()
    assert np.abs(scores).max() > 4


def test_the_moves_of_parameters_and_labels_alone_and_without_their_corrections(regression_prior):
    """A sweep's Gibbs steps would mend much of a fault in these moves. The states go stale, so y is drawn once."""
    sampler, start = regression_prior
    moved, swap_labels = parameter_moves._moved, label_moves._swap_labels

    def transition(key, state, fault):
        def without(correction, number):
            return lambda *args: (correction(*args)[0], jnp.where(fault == number, 0, correction(*args)[1]))

        keys = jax.random.split(key, 3)
        series = fresh_series(sampler.data, keys[0], state)
        priors = parameter_moves.Priors(sampler.dynamics_prior, sampler.noise_prior, False, sampler.inclusion_log_odds)
        with (
            mock.patch.object(parameter_moves, "_moved", without(moved, 1)),
            mock.patch.object(label_moves, "_swap_labels", without(swap_labels, 2)),
        ):
            new = parameter_moves.run(keys[1], 200, series, priors, state.modes, state.regimes)
            return state._replace(
                modes=new, regimes=label_moves.run(keys[2], 100, series, new, state.chain, state.regimes)
            )

    def statistics(state):
        mode, changes = paths.take(state.modes, state.regimes[4]), state.regimes[1:] != state.regimes[:-1]
        parameters = [jnp.tanh(mode.dynamics), jnp.tanh(mode.shock_cov), jnp.log(mode.noise_cov), mode.included[1]]
        return [*geweke.chain_statistics(state.chain, state.regimes), changes, *parameters]

    scores = geweke.build(transition, statistics, start)
    assert np.abs(scores(3000, 1, 0)).max() < 4
    assert np.abs(scores(500, 1, 1)).max() > 4 and np.abs(scores(1500, 1, 2)).max() > 4


def test_sweep_of_two_series_with_mniw_shared_noise_and_partial_gaps():
    rng = np.random.default_rng(1)
    series = series_with(np.tile([[1.0, 0.5], [0.0, 1.0]], (LENGTH, 1, 1)), rng.random((LENGTH, 2)) > 0.3)
    prior = Conjugate(MEAN, np.array([[3.0, 1.0], [1.0, 2.0]]), 10.0, SCALE)
    sampler = slds.SLDSSampler(series, geweke.STICKY, prior, (8.0, SCALE[::-1, ::-1]), None, SIZE, True, False, 1)
    start = slds_prior(rng, sampler, *geweke.prior_atoms(rng, prior, SIZE))
    sampler = jax.tree.map(jnp.asarray, sampler)
    scores = geweke.build(lambda key, state: slds_transition(sampler, key, state), slds_statistics, start)
    assert np.abs(scores(600, 20)).max() < 4


@pytest.fixture(scope="module")
def hidden_markov_prior():
    rng = np.random.default_rng(2)
    seen, inputs = rng.random((15, 2)) > 0.3, np.stack([np.ones(15), rng.normal(size=15)], -1)
    base = Conjugate(MEAN, np.array([[1.0, 0.3], [0.3, 2.0]]), 10.0, SCALE)
    chain = geweke.prior_franchise(rng, SIZE, SIZE)
    start = hdp_hmm.HMMState(geweke.prior_path(rng, chain, 15), geweke.prior_atoms(rng, base, SIZE), chain)
    return seen, inputs, base, start


@pytest.fixture(scope="module")
def hidden_markov(hidden_markov_prior):
    seen, inputs, base, start = hidden_markov_prior
    top_tables = franchise.top_tables

    def transition(key, state, count_labels):
        def tables(*args):
            counts, right = top_tables(*args)
            return counts, jnp.where(count_labels, (counts > 0).sum(), right)

        data_key, key = jax.random.split(key)
        mean = (state.atoms.coefs[state.regimes] * inputs[:, None]).sum(-1)
        rows = hdp_hmm.RegressionRows(geweke.noisy(data_key, mean, state.atoms.cov[state.regimes]) * seen, seen, inputs)
        sampler = jax.tree.map(jnp.asarray, hdp_hmm.HMMSampler(rows, geweke.STICKY, base, SIZE))
        with mock.patch.object(franchise, "top_tables", tables):
            return sampler.sweep(key, state)

    def statistics(state):
        coefs, cov = (a[state.regimes[4]] for a in state.atoms)
        parameters = [coefs, jnp.log(jnp.diag(cov)), jnp.tanh(cov[0, 1])]
        return [*geweke.chain_statistics(state.chain, state.regimes), *parameters]

    return geweke.build(transition, statistics, start)


def test_hidden_markov_sweep(hidden_markov):
    assert np.abs(hidden_markov(600, 25, False)).max() < 4


def test_hidden_markov_sweep_fails_if_the_diversity_counts_labels_instead_of_tables(hidden_markov):
    assert hidden_markov(300, 25, True)[1] < -4


def test_splits_and_merges_alone_and_without_the_odds_of_their_proposals(hidden_markov_prior):
    """The parameters and transition probabilities are stale after the move, so y is drawn once."""
    seen, inputs, base, start = hidden_markov_prior
    base, log_split_odds = jax.tree.map(jnp.asarray, base), split_merge._log_split_odds

    def transition(key, state, faulty):
        data_key, key = jax.random.split(key)
        mean = (state.atoms.coefs[state.regimes] * inputs[:, None]).sum(-1)
        y = geweke.noisy(data_key, mean, state.atoms.cov[state.regimes])

        def move(i, carry):
            return split_merge.run(jax.random.fold_in(key, i), base, inputs, y, seen.any(1), *carry)

        with mock.patch.object(split_merge, "_log_split_odds", lambda *a: jnp.where(faulty, 0, log_split_odds(*a))):
            regimes, chain = jax.lax.fori_loop(0, 60, move, (state.regimes, state.chain))
        return state._replace(regimes=regimes, chain=chain)

    def statistics(state):
        regimes, weights = state.regimes, jnp.exp(state.chain.log_shared)
        count, changes = (jnp.bincount(regimes, length=SIZE) > 0).sum(), (regimes[1:] != regimes[:-1]).sum()
        return [
            count,
            changes,
            regimes[0] == regimes[-1],
            (regimes == regimes[4]).sum(),
            weights[regimes[4]],
            weights.min(),
        ]

    scores = geweke.build(transition, statistics, start)
    assert np.abs(scores(3000, 1, False)).max() < 4 < np.abs(scores(500, 1, True)).max()
