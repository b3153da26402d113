"""Seeded random systems against the dense joint Gaussian."""

import jax
import numpy as np
import pytest

import jaxss
from tests import oracle

SMOOTHED = "mean cov lag_one_cov determined loglik obs_disturbance obs_disturbance_cov".split()  # noqa: SIM905
SMOOTHED += ["state_disturbance", "state_disturbance_cov"]
CASES = {
    "known start, all sizes different": {"r": 1},
    "time and state sizes coincide": {"n": 3, "r": 1, "varying": ("design",), "gaps": 0.0},
    "mixed start, everything varies": {"varying": tuple(oracle.RANKS), "diffuse": (0, 2), "p": 3},
    "diffuse, one series": {"p": 1, "r": 3, "diffuse": (0, 1, 2), "gaps": 0.4},
}


def singular(arrays):
    """The same shapes with a singular transition and covariances, so that nothing is compiled again."""
    arrays["transition"][..., -1, :] = 0
    arrays["initial_cov"][-1] = arrays["initial_cov"][:, -1] = 0.0
    arrays["initial_cov"][-1, -1] = 1 - arrays["diffuse"][-1]
    if arrays["state_cov"].shape[-1] == 3:
        arrays["state_cov"][..., 0, :] = arrays["state_cov"][..., 0] = 0
    return arrays


def draws(case):
    for seed in range(8):
        noise = "zero" if case.get("p") == 1 and seed % 2 else ["full", "singular"][seed % 2]
        arrays, y = oracle.random_arrays(seed, noise=noise, **case)
        if seed == 7:
            y[1:] = np.nan  # The diffuse phase never ends.
        yield jaxss.StateSpace(**(singular(arrays) if seed in (4, 5) else arrays)), y


@pytest.mark.filterwarnings("ignore:Some diffuse states")
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
class TestAgainstDenseAnswer:
    def test_loglik_and_filter(self, case):
        for system, y in draws(case):
            expected = oracle.filtered(system, y)
            np.testing.assert_allclose(jaxss.loglik(system, y), expected.loglik, rtol=1e-9, atol=1e-9)
            oracle.assert_fields(jaxss.filter(system, y), expected, vars(expected))

    def test_smooth(self, case):
        for system, y in draws(case):
            got = jaxss.smooth(system, y, disturbances=True, lag_one=True)
            oracle.assert_fields(got, oracle.condition(system, y), SMOOTHED)


@pytest.mark.filterwarnings("ignore:Some diffuse states")
class TestWhereEverythingVaries:
    case = CASES["mixed start, everything varies"]

    def test_means_only(self):
        for system, y in draws(self.case):
            got = jaxss.smooth(system, y, cov=False, disturbances=True)
            assert got.cov is None and got.state_disturbance_cov is None
            names = ["mean", "determined", "obs_disturbance", "state_disturbance"]
            oracle.assert_fields(got, oracle.condition(system, y), names)

    def test_forecast(self):
        for system, y in draws(self.case):
            got = jaxss.forecast(system, y[:4], 3)
            expected = oracle.condition(system, np.where(np.arange(7)[:, None] < 4, y, np.nan))
            pairs = {"mean": "obs_mean", "cov": "obs_cov", "state_mean": "mean", "state_cov": "cov"}
            for ours, theirs in pairs.items():
                np.testing.assert_allclose(getattr(got, ours), getattr(expected, theirs)[4:], atol=1e-8)

    def test_single_steps(self):
        for system, y in draws(self.case):
            expected, state = oracle.filtered(system, y), jaxss.initial_state(system)
            for t, row in enumerate(y):
                np.testing.assert_allclose(state.mean, expected.predicted_mean[t], atol=1e-8)
                state = jaxss.update_step(system, state, row)
                np.testing.assert_allclose(state.cov, expected.filtered_cov[t], atol=1e-8)
                np.testing.assert_array_equal(state.determined, expected.determined[t])
                state = jaxss.predict_step(system, state)
            np.testing.assert_allclose(state.loglik, expected.loglik, rtol=1e-9)
        with pytest.raises(ValueError, match="the state is at step 7"):
            jaxss.update_step(system, state, y[0])

    @pytest.mark.parametrize("verb", ["simulate", "sample_states"])
    def test_draws_have_the_dense_distribution(self, verb):
        arrays, y = oracle.random_arrays(1, noise="singular", **self.case)
        keys = jax.random.split(jax.random.key(0), 4000)
        if verb == "simulate":
            system = jaxss.StateSpace(**arrays | {"diffuse": False})
            expected = oracle.condition(system, y * np.nan)
            drawn = jax.vmap(lambda key: jaxss.simulate(key, system, 7))(keys)
            states, variance = drawn.states, np.diagonal(expected.obs_cov, axis1=1, axis2=2)
            assert np.abs((drawn.observations.mean(0) - expected.obs_mean) / np.sqrt(variance)).max() < 0.07
            np.testing.assert_allclose(drawn.observations.var(0), variance, rtol=0.1)
        else:
            system = jaxss.StateSpace(**arrays)
            expected = oracle.condition(system, y)
            states = jax.vmap(lambda key: jaxss.sample_states(key, system, y))(keys)
        scale = np.sqrt(np.diag(expected.joint_cov))
        errors = np.reshape(states - expected.mean, (len(keys), -1)) / scale
        assert np.abs(errors.mean(0)).max() < 4.5 / np.sqrt(len(keys))
        correlation = expected.joint_cov / np.outer(scale, scale)
        np.testing.assert_allclose(errors.T @ errors / len(keys), correlation, atol=4.5 * np.sqrt(2 / len(keys)))

    def test_float32_stays_float32_and_close(self):
        system, y = oracle.random_system(0, **self.case)
        narrow = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (system, y))
        value, gradient = jax.value_and_grad(jaxss.loglik)(*narrow)
        results = value, gradient, jaxss.filter(*narrow), jaxss.smooth(*narrow)
        assert {leaf.dtype.name for leaf in jax.tree.leaves(results)} == {"float32", "bool", "int32"}
        oracle.assert_fields(results[3], oracle.condition(system, y), ["mean", "cov", "loglik"], 1e-3)
        np.testing.assert_allclose(results[2].loglik, value, rtol=1e-4)


def test_streaming_takes_the_system_of_each_row():
    rng, model = np.random.default_rng(0), jaxss.Level() + jaxss.Regression("a") + jaxss.Noise()
    params, x, y = {"level_var": 0.3, "noise_var": 1.0}, np.r_[0, rng.normal(size=5)][:, None], rng.normal(size=6)
    expected = oracle.condition(model.system(params, x), y)

    def step(state, row, value):
        system = model.system(params, row)
        return jaxss.predict_step(system, jaxss.update_step(system, state, value))

    state = jaxss.initial_state(model.system(params, x[:1]))
    for t in range(6):
        state = jax.jit(step)(state, x[t : t + 1], y[t])
    np.testing.assert_allclose([*state.mean, state.loglik], [*expected.mean[-1], expected.loglik], rtol=1e-9)
    assert jax.eval_shape(lambda: jaxss.update_step(model.system(params, x[:1]), state, 1.0)).loglik.shape == ()
