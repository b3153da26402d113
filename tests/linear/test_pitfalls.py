"""Small inputs on which state-space software is known to go wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import StateSpace, Status
from tests import oracle

pytestmark = pytest.mark.heavy

NAN = np.nan


def local_level(level_var, noise_var, **options):
    return StateSpace(1.0, 1.0, level_var, noise_var, **options)


def test_partial_row():
    got = jaxss.filter(StateSpace(1.0, [[1], [1]], 0.0, np.eye(2), initial_cov=1.0), [[2, NAN]])
    np.testing.assert_allclose([got.filtered_mean[0, 0], got.filtered_cov[0, 0, 0]], [1, 0.5])
    assert got.loglik == pytest.approx(-2.265512, abs=1e-6)


def test_gradient_and_hessian_at_gaps():
    y, point, h = [NAN, 1, NAN, NAN, 4, 3, NAN], np.array([0.7, 1.3]), 1e-4

    def slope(function, v):
        return np.array([(function(v + step) - function(v - step)) / (2 * h) for step in h * np.eye(2)])

    def dense(v):
        return oracle.condition(local_level(*v), y).loglik

    def ours(v):
        return jaxss.loglik(local_level(v[0], v[1]), y)

    gradient, hessian = jax.jit(lambda v: (jax.grad(ours)(v), jax.hessian(ours)(v)))(point)
    np.testing.assert_allclose(gradient, slope(dense, point), atol=1e-7)
    np.testing.assert_allclose(hessian, slope(lambda v: slope(dense, v), point), atol=1e-6)


@pytest.mark.parametrize("filler", [0.0, -1e6])
def test_values_under_a_mask_do_not_leak(filler):
    masked, system = np.ma.array([1, filler, 2], mask=[0, 1, 0]), local_level(1.0, 1.0)
    assert jaxss.loglik(system, masked) == jaxss.loglik(system, [1, NAN, 2])
    np.testing.assert_array_equal(jaxss.smooth(system, masked).mean, jaxss.smooth(system, [1, NAN, 2]).mean)
    slope = jax.jit(jax.grad(lambda q: jaxss.loglik(local_level(q, 1.0), masked)))(1.0)
    assert slope == pytest.approx(-3 / 16)  # The difference of the two values is N(0, 2 q + 2).


def test_every_marker_of_a_missing_value_is_a_gap():
    system = local_level(1.0, 1.0)
    for y in [1, None, 2], [1, pd.NA, 2], pd.Series([1, pd.NA, 2], dtype="Int64"), pd.Series([1, pd.NA, 2]):
        assert jaxss.loglik(system, y) == jaxss.loglik(system, [1, NAN, 2])


def test_nothing_observed():
    got = jaxss.smooth(local_level(2.0, 1.0, initial_mean=3.0, initial_cov=1.0), [NAN] * 5)
    assert got.loglik == 0
    np.testing.assert_allclose(got.mean[:, 0], 3)
    np.testing.assert_allclose(got.cov[:, 0, 0], [1, 3, 5, 7, 9])


def test_impossible_data_are_not_a_peak():
    system, y = local_level(0.0, 0.0), np.array([1.0, 3.0, 2.0])
    assert jaxss.loglik(system, y) == -np.inf
    assert np.isfinite(jaxss.loglik(system, np.full(3, 0.1)))
    traced = jax.jit(jaxss.filter)(system, y)
    assert traced.loglik == -np.inf and traced.status == Status.IMPOSSIBLE_DATA
    with pytest.raises(ValueError, match="impossible"):
        jaxss.smooth(system, y)


def test_no_observation_noise():
    got = jaxss.smooth(local_level(1.0, 0.0), [1.0, 3.0, 2.0])
    np.testing.assert_allclose(got.mean[:, 0], [1, 3, 2])
    np.testing.assert_allclose(got.cov, 0, atol=1e-14)
    assert got.loglik == pytest.approx(-4.337877, abs=1e-6)


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_singular_innovation(weight):
    system = StateSpace(1.0, [[1.0], [weight]], 1.0, np.zeros((2, 2)))
    y = np.outer([1.0, 3.0, 2.0], [1, weight])
    got = jaxss.smooth(system, y)
    np.testing.assert_allclose(got.mean[:, 0], [1, 3, 2])
    np.testing.assert_allclose(got.cov, 0, atol=1e-14)
    assert got.loglik == pytest.approx(-4.337877, abs=1e-6)
    with pytest.raises(ValueError, match="impossible"):
        jaxss.smooth(system, y + np.array([0, 1e-3]))


def test_float32_tracking_keeps_covariances_valid():
    system = StateSpace([[1, 1], [0, 1]], [[1, 0]], np.diag([0, 1e-6]), 1e-4, initial_cov=1e4 * np.eye(2))
    rng = np.random.default_rng(0)
    y = (np.cumsum(np.cumsum(1e-3 * rng.normal(size=20000))) + 1e-2 * rng.normal(size=20000)).astype(np.float32)
    narrow = jaxss.filter(jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), system), y)
    cov = np.asarray(narrow.filtered_cov)
    assert cov.dtype == np.float32 and (cov == cov.mT).all()
    values = np.linalg.eigvalsh(cov.astype(float))
    assert (values[:, 0] >= -1e-6 * values[:, 1]).all()
    np.testing.assert_allclose(narrow.filtered_mean, jaxss.filter(system, y).filtered_mean, atol=2e-2)


def test_paths_with_a_singular_state_covariance():
    system = jaxss.stationary(StateSpace([[0.5, 0.3], [1, 0]], [[1, 0]], np.diag([1.0, 0]), 0.1))
    path = jaxss.sample_states(jax.random.key(0), system, np.sin(np.arange(30)))
    assert np.isfinite(path).all()
    np.testing.assert_allclose(path[1:, 1], path[:-1, 0], atol=1e-12)


def test_transition_at_t_leads_to_the_next_step():
    steps = np.reshape([2.0, 3, 5, 7, 1], (5, 1, 1))
    known = {"initial_mean": 1.0, "initial_cov": 0.0}
    y = [0.0, 3.0, 5.0, 29.0]
    np.testing.assert_allclose(jaxss.smooth(StateSpace(steps[:4], 1, 0, 1, **known), y).mean[:, 0], [1, 2, 6, 30])
    assert jaxss.forecast(StateSpace(steps, 1, 0, 1, **known), y, 1).state_mean[0, 0] == pytest.approx(210)
    noisy = StateSpace(steps[:4], 1, 0.3, 1, **known)
    oracle.assert_fields(jaxss.smooth(noisy, y), oracle.condition(noisy, y), ["mean", "cov"])


def test_inputs_reach_the_smoother():
    system, y = local_level(1, 1, initial_cov=0, state_intercept=[[0], [10], [0], [0]]), [0, 0, 10, 10]
    np.testing.assert_allclose(jaxss.filter(system, y).filtered_mean[:, 0], y, atol=1e-12)
    np.testing.assert_allclose(jaxss.smooth(system, y).mean[:, 0], y, atol=1e-12)


def test_never_identified():
    y, both = np.sin(np.arange(12.0)), StateSpace(np.eye(2), [[1, 1]], np.diag([0.2, 0.3]), 1.0)
    with pytest.warns(UserWarning, match="not determined"):
        got, ahead = jaxss.smooth(both, y), jaxss.forecast(both, y, 2)
    assert got.status == Status.UNDETERMINED and not got.determined.any()
    one = local_level(0.5, 1.0)
    np.testing.assert_allclose(got.mean.sum(1), jaxss.smooth(one, y).mean[:, 0], atol=1e-12)
    np.testing.assert_allclose(got.cov.sum((1, 2)), jaxss.smooth(one, y).cov[:, 0, 0], atol=1e-12)
    np.testing.assert_allclose(ahead.cov, jaxss.forecast(one, y, 2).cov)


def test_an_undetermined_forecast_has_infinite_variance():
    design = np.stack([np.ones(6), [0, 0, 0, 0, 0, 1]], 1)[:, None]
    with pytest.warns(UserWarning, match="not determined"):
        ahead = jaxss.forecast(StateSpace(np.eye(2), design, np.diag([1.0, 0]), 1.0), [1, 2, 1, 3], 2)
    assert np.isfinite(ahead.cov[0]).all() and np.isinf(ahead.cov[1]).all()


def test_diffuse_steps_give_no_residual():
    y = 5000 + np.arange(20) + np.random.default_rng(0).normal(size=20)
    got = jaxss.filter(StateSpace([[1, 1], [0, 1]], [[1, 0]], np.diag([0.1, 0.01]), 1.0), y)
    errors = got.standardized_innovation[:, 0]
    assert np.isnan(errors[:2]).all() and got.diffuse[:, 0].tolist() == [True] * 2 + [False] * 18
    np.testing.assert_allclose(errors[2:], got.innovation[2:, 0] / np.sqrt(got.innovation_cov[2:, 0, 0]), atol=1e-9)


def test_more_than_one_series():
    system = StateSpace(1.0, [[1], [1]], 0.0, [[2, 1], [1, 2]], initial_cov=0.0)
    assert jaxss.filter(system, [[1, -1]]).loglik == pytest.approx(-3.387183, abs=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e-12, 1e12])
def test_a_late_regressor_in_any_unit(unit):
    rng = np.random.default_rng(0)
    x, y = np.r_[np.full(25, 2.0), rng.normal(size=15)], rng.normal(size=40)

    def system(x):
        return StateSpace(np.eye(2), np.stack([np.ones(40), x], 1)[:, None], np.diag([0.1, 0]), 1.0)

    expected, filtered = oracle.condition(system(x), y), jaxss.filter(system(x * unit), y)
    smoothed = jaxss.smooth(system(x * unit), y)
    assert np.flatnonzero(filtered.diffuse).tolist() == [0, 25]
    assert not filtered.determined[:25].any() and filtered.determined[25:].all() and smoothed.determined.all()
    np.testing.assert_allclose(np.array([filtered.loglik, smoothed.loglik]) + np.log(unit), expected.loglik, atol=1e-9)
    np.testing.assert_allclose(smoothed.mean * np.array([1, unit]), expected.mean, atol=1e-9)


def test_nearly_collinear_regressors_keep_their_digits():
    year, y = 1950.0 + np.arange(40), np.random.default_rng(0).normal(size=40)

    def quadratic(t):
        return StateSpace(np.eye(3), np.stack([t**0, t, t**2], 1)[:, None], np.zeros((3, 3)), 1.0)

    # Centring the years has determinant one, so it leaves the likelihood as it is.
    expected, got = oracle.condition(quadratic(year - 1970), y), jaxss.smooth(quadratic(year), y)
    assert got.loglik == pytest.approx(expected.loglik, abs=1e-9)
    np.testing.assert_allclose(got.mean[:, 2], expected.mean[:, 2], rtol=1e-8)


def test_an_explosive_system_stays_accurate():
    transition = 1.1 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    system, y = StateSpace(transition, [[1, 0]], np.eye(2), 1.0), np.sin(np.arange(1500.0))
    cov = jaxss.smooth(system, y).cov
    np.testing.assert_allclose(cov[700], oracle.condition(system, y[:61]).cov[30], atol=1e-7)
    assert jnp.abs(jaxss.sample_states(jax.random.key(0), system, y)).max() < 10
