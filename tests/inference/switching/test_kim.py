import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import jaxss
from jaxss import StateSpace, SwitchingSystem

N, STEPS, M, P = 4, 2, 3, 2
FIELDS = "transition", "design", "selection", "state_cov", "obs_cov", "state_intercept", "obs_intercept"


def random_regime(rng, memory=0.6):
    def cov(size):
        return (root := rng.normal(size=(size, size))) @ root.T + 0.2 * np.eye(size)

    return {
        "transition": memory * rng.normal(size=(N + STEPS, M, M)),
        "design": rng.normal(size=(N + STEPS, P, M)),
        "selection": rng.normal(size=(M, 1)),
        "state_cov": cov(1),
        "obs_cov": cov(P),
        "state_intercept": rng.normal(size=M),
        "obs_intercept": rng.normal(size=P),
        "initial_mean": rng.normal(size=M),
        "initial_cov": cov(M),
    }


def given_path(regimes, path, y):
    """log p(y | path), and the joint distribution of all states and observations given y, by dense conditioning."""
    first, size = regimes[path[0]], M + len(path) * (1 + P)
    mean, load, means, loads, covs = first["initial_mean"], np.eye(M, size), [], [], [first["initial_cov"]]
    for t, r in enumerate(regimes[k] for k in path):
        shock, noise = np.split(np.eye(size)[M + t * (1 + P) :][: 1 + P], [1])
        if t:
            mean = r["transition"][t - 1] @ mean + r["state_intercept"]
            load = r["transition"][t - 1] @ load + r["selection"] @ shock
        means += [mean, r["design"][t] @ mean + r["obs_intercept"]]
        loads += [load, r["design"][t] @ load + noise]
        covs += [r["state_cov"], r["obs_cov"]]
    mean, cov = np.concatenate(means), np.vstack(loads) @ linalg.block_diag(*covs) @ np.vstack(loads).T
    values = np.pad(y, ((0, len(path) - len(y)), (M, 0)), constant_values=np.nan).ravel()
    seen = ~np.isnan(values)
    gain = np.linalg.solve(cov[seen][:, seen], cov[seen]).T
    loglik = stats.multivariate_normal.logpdf(values[seen], mean[seen], cov[seen][:, seen]) if seen.any() else 0.0
    return loglik, mean + gain @ (values - mean)[seen], cov - gain @ cov[seen]


def exact(regimes, moves, first, y):
    """The log-likelihood, and by date the probability of regime 1 and the moments of (state, y)."""
    paths, t = np.array(list(itertools.product(range(2), repeat=N + STEPS))), np.arange(N + STEPS)
    logliks, means, covs = map(np.array, zip(*(given_path(regimes, path, y) for path in paths), strict=True))
    joint = logliks + np.log(first[paths[:, 0]] * moves[t[:-1], paths[:, :-1], paths[:, 1:]].prod(1))
    weights = special.softmax(joint)
    mean = weights @ means
    cov = np.tensordot(weights, covs + (means - mean)[:, :, None] * (means - mean)[:, None], 1)
    return (
        special.logsumexp(joint),
        weights @ paths,
        mean.reshape(len(t), -1),
        cov.reshape(2 * (len(t), M + P))[t, :, t],
    )


def case(seed, memory=0.6, alike=False):
    rng = np.random.default_rng(seed)
    regimes = [random_regime(rng, memory)] * 2 if alike else [random_regime(rng, memory) for _ in range(2)]
    moves, first, y = rng.dirichlet([3, 3], (N + STEPS, 2)), np.array([0.3, 0.7]), rng.normal(size=(N, P))
    y[1, 0] = np.nan
    return regimes, moves, first, y


def system_of(regimes, moves, first, _y, rows=N + STEPS):
    cut = [regime | {name: regime[name][:rows] for name in ("transition", "design")} for regime in regimes]
    return SwitchingSystem([StateSpace(**regime) for regime in cut], moves[:rows], first)


def test_filter_and_forecast_are_exact_after_two_observed_rows():
    *chain, y = case(0)
    y[2:] = np.nan
    loglik, probs, mean, cov = exact(*chain, y)
    filtered, ahead = jaxss.filter(system_of(*chain, y, N), y), jaxss.forecast(system_of(*chain, y), y, STEPS)
    assert_allclose(filtered.loglik, loglik)
    assert_allclose(np.append(filtered.filtered_probs[1:, 1], ahead.probs[:, 1]), probs[1:])
    assert_allclose(np.vstack([filtered.filtered_mean[1:], ahead.state_mean]), mean[1:, :M])
    assert_allclose(np.vstack([filtered.filtered_cov[1:], ahead.state_cov]), cov[1:, :M, :M])
    assert_allclose(ahead.mean, mean[N:, M:])
    assert_allclose(np.vstack([filtered.innovation_cov[2:], ahead.cov]), cov[2:, M:, M:])


@pytest.mark.parametrize("options", [{"alike": True}, {"memory": 0.0}])
def test_the_smoother_is_exact_if_regimes_are_alike_or_the_state_forgets(options):
    given = case(1, **options)
    loglik, probs, mean, cov = exact(*given)
    smoothed = jaxss.smooth(system_of(*given, N), given[-1])
    assert_allclose(smoothed.loglik, loglik)
    assert_allclose(smoothed.probs[:, 1], probs[:N])
    assert_allclose(smoothed.mean, mean[:N, :M], atol=1e-9)
    assert_allclose(smoothed.cov, cov[:N, :M, :M], atol=1e-9)


def test_simulations_have_the_exact_distribution():
    *chain, y = case(2)
    y[:] = np.nan
    _, probs, mean, cov = exact(*chain, y)
    keys, system = jax.random.split(jax.random.key(0), 20_000), system_of(*chain, y)
    drawn = jax.jit(jax.vmap(lambda key: jaxss.simulate(key, system, N + STEPS)))(keys)
    values = np.concatenate([drawn.states, drawn.observations], -1)
    for found, expected in (drawn.regimes, probs), (values, mean), ((values - mean) ** 2, np.diagonal(cov, 0, 1, 2)):
        assert np.abs(stats.ttest_1samp(np.asarray(found), expected[None]).statistic).max() < 4


def test_kim_and_nelsons_figures(shared):
    folder = shared / "reference/kim-1994"
    expected, y = json.loads((folder / "expected.json").read_text()), pd.read_csv(folder / "data.csv")["gnp_growth"]
    common = {name: expected[name] for name in (*FIELDS[:-1], "initial_mean", "initial_cov")}
    systems = [StateSpace(**common, obs_intercept=mean) for mean in expected["obs_intercept"]]
    filtered = jaxss.filter(SwitchingSystem(systems, expected["transition_probs"]), y)
    assert_allclose(filtered.step_loglik[22:].sum(), expected["loglik"], atol=1e-4)
    states = pd.read_csv(folder / "expected-states.csv")["filtered_0"].dropna()
    assert_allclose(np.asarray(filtered.filtered_mean)[states.index, 0], states, atol=1e-4)


def test_gradients_with_a_gap_and_a_regime_that_cannot_start():
    y = np.array([0.3, np.nan, 2.0, -1.0, 0.5])

    def loglik(variance):
        calm = StateSpace(0.8, 1.0, variance, 0.0, initial_cov=1.0)
        system = SwitchingSystem([calm, calm.replace(obs_cov=4.0)], jnp.array([[0.8, 0.2], [0.0, 1.0]]), [1.0, 0.0])
        return jaxss.loglik(system, y)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loglik)))(0.5 + np.array([-1e-5, 0, 1e-5]))
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-5, rtol=1e-7)


def test_bad_input():
    proper, moves = StateSpace(0.8, 1.0, 1.0, 1.0, initial_cov=1.0), np.full((2, 2), 0.5)
    with pytest.raises(ValueError, match="diffuse"):
        SwitchingSystem([proper, StateSpace(1.0, 1.0, 1.0, 1.0)], moves)
    with pytest.raises(ValueError, match="numbers of"):
        SwitchingSystem([proper, StateSpace(np.eye(2), np.ones((1, 2)), np.eye(2), 1.0, diffuse=False)], moves)
    with pytest.raises(ValueError, match=r"expected \(n, 1\)"):
        jaxss.filter(SwitchingSystem([proper] * 2, moves), np.zeros((3, 2)))
    with pytest.raises(ValueError, match="varies over 3 time steps, but 5"):
        jaxss.forecast(SwitchingSystem([proper] * 2, np.tile(moves, (3, 1, 1))), np.zeros(3), 2)
    system = SwitchingSystem([proper] * 2, moves)
    with pytest.raises(TypeError, match="cannot draw"):
        jaxss.sample_states(jax.random.key(0), system, np.zeros(3))
    with pytest.raises(ValueError, match="neither disturbances"):
        jaxss.smooth(system, np.zeros(3), lag_one=True)
    with pytest.raises(ValueError, match="method must be one of 'auto', 'kim'"):
        jaxss.loglik(system, np.zeros(3), method="parallel")
    certain = SwitchingSystem([StateSpace(0.8, 1.0, 0.0, 0.0, initial_cov=0.0)] * 2, moves)
    with pytest.raises(ValueError, match="variance"):
        jaxss.filter(certain, np.ones(3))
