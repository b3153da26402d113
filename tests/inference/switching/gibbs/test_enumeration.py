"""On six dates and two regimes, the moves of the regimes are checked against the sum over all 64 paths."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from jaxss.inference.switching.gibbs import block, block_move, paths, slds
from jaxss.inference.switching.gibbs.franchise import Franchise

MODES = paths.Modes(
    np.array([[[0.9, 0.2], [0, 0.5]], [[0.3, 0], [-0.4, 1]]]),
    np.array([[[0.1, 0.02], [0.02, 0.05]], [[1, -0.3], [-0.3, 2]]]),
    np.array([[[0.2]], [[1.0]]]),
    np.ones((2, 2)),
)
DESIGN = np.stack([np.ones(6), [0.5, -1, 1.5, 2, -0.5, 1]], -1)[:, None]
SERIES = paths.Series(np.array([[0.3, 0.1, 0.8, -4, 2.5, -3]]).T, np.ones((6, 1), bool), DESIGN, np.ones(2))
CHAIN = Franchise(np.log([0.5, 0.5]), np.log([[0.9, 0.1], [0.2, 0.8]]), 1.0, 1.0, 0.5)
PATHS = np.array(list(itertools.product(range(2), repeat=6)), np.int32)
LOG_PRIOR = np.log(0.5) + CHAIN.log_rows[PATHS[:, :-1], PATHS[:, 1:]].sum(1)
BEST = 0b000111


@jax.jit
def over_paths(series, modes):
    def one(path):
        _, filtered, loglik = paths.filter_path(series, modes, path)
        before = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b[:-1]]), paths.initial(series), filtered)
        messages = paths.backward_messages(series, modes, path)
        sites = jax.vmap(paths.site_log_weights, (0, None, 0, 0, 0, 0))(
            before, paths.last(modes), messages, *series[:3]
        )
        emissions = block_move.frozen_emissions(series, modes, path)[0]
        evidence = block.forward(emissions, CHAIN.log_rows, CHAIN.log_shared)[1].sum()
        proposal = emissions[np.arange(6), PATHS].sum(1) + LOG_PRIOR - evidence
        return loglik, paths.loglik_shape(series, modes, path), sites, proposal, filtered

    return jax.lax.map(one, PATHS)


def test_the_posterior():
    loglik, shape, *_ = over_paths(SERIES, MODES)
    posterior = softmax(loglik + LOG_PRIOR)
    assert_allclose([logsumexp(loglik + LOG_PRIOR), loglik[BEST]], [-12.1005087533, -9.3391521501], atol=1e-9)
    assert_allclose(posterior @ PATHS, [0.270634, 0.264723, 0.455845, 0.999994, 0.995037, 0.830188], atol=1e-6)
    assert_allclose(shape - 3 * np.log(2 * np.pi), loglik)


@pytest.mark.parametrize("gap_and_selection", [False, True])
def test_each_date_is_drawn_from_its_exact_conditional(gap_and_selection):
    series, modes = SERIES, MODES
    if gap_and_selection:
        seen = np.arange(6)[:, None] != 2
        series = SERIES._replace(y=SERIES.y * seen, seen=seen, design=DESIGN * seen[..., None])
        modes = MODES._replace(included=np.array([[1.0, 0], [1, 1]]))
    loglik, _, sites, *_ = map(np.asarray, over_paths(series, modes)[:3])
    index, bits = np.arange(64)[:, None], 2 ** np.arange(5, -1, -1)
    assert_allclose(sites[..., 1] - sites[..., 0], loglik[index | bits] - loglik[index & ~bits], atol=1e-10)


def test_the_block_move_needs_its_metropolis_step():
    loglik, _, _, log_proposal, _ = over_paths(SERIES, MODES)
    posterior, proposal = softmax(loglik + LOG_PRIOR), np.exp(log_proposal)
    limit = np.linalg.matrix_power(proposal, 500)[0]
    assert_allclose(limit @ PATHS, [0.491075, 0.473246, 0.515880, 0.610068, 0.605554, 0.592801], atol=1e-6)

    pairs = PATHS[np.indices((64, 64)).reshape(2, -1).T]
    ratios = jax.jit(lambda s, m: jax.lax.map(lambda z: block_move.block_log_ratio(s, m, CHAIN, *z), pairs))
    moves = proposal * np.minimum(1, np.exp(ratios(SERIES, MODES))).reshape(64, 64)
    assert_allclose(posterior @ (moves + np.diag(1 - moves.sum(1))), posterior, atol=1e-10)


def test_sampled_states_have_the_dense_posterior_distribution():
    path, filtered = PATHS[BEST], jax.tree.map(lambda a: a[BEST], over_paths(SERIES, MODES)[4])
    normals = np.vstack([np.zeros(28), np.eye(28)]).reshape(29, 2, 2, 7)
    draw = jax.jit(
        lambda modes: jax.lax.map(lambda z: paths.states_from_normals(z, SERIES, modes, path, filtered), normals)
    )
    mean, *shifted = np.asarray(draw(MODES)).reshape(29, 14)
    assert_allclose(mean[6:8], [0.467602, 0.108525], atol=1e-6)

    precision = np.diag(np.repeat([1.0, 0.0], [2, 12]))
    for t, k in enumerate(path):
        shock = np.eye(2, 14, 2 * t + 2) - MODES.dynamics[k] @ np.eye(2, 14, 2 * t)
        seen = DESIGN[t] @ np.eye(2, 14, 2 * t + 2)
        precision += shock.T @ np.linalg.solve(MODES.shock_cov[k], shock) + seen.T @ seen / MODES.noise_cov[k]
    assert_allclose((shifted - mean).T @ (shifted - mean), np.linalg.inv(precision), atol=1e-12)


def test_the_held_out_density_is_unbiased():
    start = {"final_mean": np.zeros(2), "final_cov": np.eye(2), "labels": np.zeros(1, np.int32)}
    draw = start | MODES._asdict() | {"transition_probs": np.exp(CHAIN.log_rows)}
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), 4000)
    steps = jax.jit(lambda draw: jax.lax.map(lambda key: slds.SLDSSampler.step_loglik(key, draw, SERIES), keys))(draw)
    exact = logsumexp(over_paths(SERIES, MODES)[0] + LOG_PRIOR - np.log(0.5) + CHAIN.log_rows[0, PATHS[:, 0]])
    ratios = np.exp(np.asarray(steps).sum(1) - exact)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5 < 0.1
