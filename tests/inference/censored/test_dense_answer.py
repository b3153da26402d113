"""Small systems against the dense joint Gaussian and SciPy's multivariate normal integral."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxss
from jaxss import Censored, Status
from tests import oracle
from tests.inference.censored import cases

KEY = jax.random.key(0)
WHERE = [(0, 0), (0, 1), (3, 1), (6, 0)]


def system_and_data(seed, where=WHERE, noise="full"):
    """Two series with gaps and two diffuse states. All seeds share one compiled program."""
    system, y = oracle.random_system(seed, r=3, diffuse=(0, 1), varying=("obs_intercept",), gaps=0.1, noise=noise)
    return system, cases.censor(y, where, seed)


@pytest.mark.parametrize(("seed", "noise"), [(0, "full"), (1, "singular"), (2, "zero"), (3, "full")])
def test_propagation_is_the_textbook_one_and_sampling_is_exact(seed, noise):
    system, y = system_and_data(seed, noise=noise)
    dist = cases.dense_distribution(system, y)
    loglik, mean, cov = cases.dense_propagation(dist)
    imputed = jaxss.impute(system, y)
    np.testing.assert_allclose(imputed.loglik, loglik, rtol=1e-8)
    np.testing.assert_allclose(imputed.mean[y.is_censored], mean, atol=1e-6)
    np.testing.assert_allclose(imputed.variance[y.is_censored], np.diagonal(cov), rtol=1e-6)
    assert ((y.lower < imputed.lower) & (imputed.upper < y.upper))[y.is_censored].all()

    sampled = jaxss.importance_loglik(KEY, system, y, draws=4000, values=True)
    assert abs(sampled.loglik - cases.exact_loglik(dist)) < 4 * sampled.stderr + 2e-5
    assert sampled.stderr < 0.01
    assert ((y.lower <= sampled.values) & (sampled.values <= y.upper) | np.isnan(y.lower)).all()


@pytest.mark.parametrize("seed", range(3))
def test_one_censored_value_is_smoothed_exactly(seed):
    system, y = system_and_data(seed, [(0, 1)])
    dist = cases.dense_distribution(system, y)
    centre, deviation = dist.mean[0], dist.cov[0, 0] ** 0.5
    cut = stats.truncnorm((dist.lower[0] - centre) / deviation, (dist.upper[0] - centre) / deviation, centre, deviation)
    at, beside = dist.given([cut.mean()]), dist.given([cut.mean() + cut.std()])
    got = jaxss.smooth(system, y, disturbances=True, lag_one=True)
    for mean, cov in (
        ("mean", "cov"),
        *((f"{name}_disturbance", f"{name}_disturbance_cov") for name in ("obs", "state")),
    ):
        move = getattr(beside, mean) - getattr(at, mean)
        np.testing.assert_allclose(getattr(got, mean), getattr(at, mean), atol=1e-7)
        np.testing.assert_allclose(getattr(got, cov), getattr(at, cov) + move[:, None] * move[..., None], atol=1e-7)
    np.testing.assert_allclose(got.loglik, cases.exact_loglik(dist), rtol=1e-9)
    imputed = jaxss.impute(system, y)
    np.testing.assert_allclose([imputed.lower[0, 1], imputed.upper[0, 1]], cut.interval(0.95), atol=1e-7)


def test_with_nothing_censored_the_answers_are_the_ordinary_ones():
    system, y = system_and_data(4, [])
    expected = oracle.condition(system, y.lower)
    names = ["mean", "cov", "loglik", "lag_one_cov", "obs_disturbance", "obs_disturbance_cov", "state_disturbance"]
    oracle.assert_fields(jaxss.smooth(system, y, disturbances=True, lag_one=True), expected, names)
    names = ["filtered_mean", "filtered_cov", "predicted_mean", "innovation", "innovation_cov", "step_loglik"]
    oracle.assert_fields(jaxss.filter(system, y), oracle.filtered(system, y.lower), names)
    sampled, imputed = jaxss.importance_loglik(KEY, system, y, draws=4000, values=True), jaxss.impute(system, y)
    np.testing.assert_allclose([sampled.loglik, imputed.loglik], expected.loglik, rtol=1e-12)
    assert sampled.stderr < 1e-12
    assert imputed.iterations == 0
    np.testing.assert_array_equal(imputed.mean, y.lower)


@pytest.mark.parametrize("seed", range(3))
def test_the_one_pass_filter_is_causal_and_exact_at_the_first_censored_value(seed):
    system, y = system_and_data(seed, [(4, 1), (5, 0), (6, 1)])
    past = Censored(*(np.where(np.arange(7)[:, None] <= 4, bound, np.nan) for bound in (y.lower, y.upper)))
    got, expected = jaxss.filter(system, y), jaxss.smooth(system, past, disturbances=True, lag_one=True)
    np.testing.assert_allclose(got.filtered_mean[4], expected.mean[4], atol=1e-7)
    np.testing.assert_allclose(got.filtered_cov[4], expected.cov[4], atol=1e-7)
    np.testing.assert_allclose(got.step_loglik[:5].sum(), expected.loglik, rtol=1e-8)


def test_a_limit_that_says_nothing_is_a_gap():
    system, y = system_and_data(5, [])
    lower, upper, gaps = y.lower.copy(), y.upper.copy(), y.lower.copy()
    lower[:2], upper[:2], gaps[:2] = -np.inf, 1e3, np.nan
    got, expected = (
        jaxss.smooth(system, Censored(lower, upper), disturbances=True, lag_one=True),
        oracle.condition(system, gaps),
    )
    oracle.assert_fields(got, expected, ["mean", "cov"], 1e-6)
    np.testing.assert_allclose(got.loglik, expected.loglik, rtol=1e-12)


def test_narrow_intervals_are_exact_values_times_their_width():
    system, y = system_and_data(6, [], noise="zero")
    narrow = Censored(y.lower - 2.0**-24, y.upper + 2.0**-24)
    expected = oracle.condition(system, y.lower).loglik - 23 * np.log(2) * narrow.is_censored.sum()
    np.testing.assert_allclose(jaxss.impute(system, narrow).loglik, expected, atol=1e-6)


def test_a_value_that_another_series_determines_either_fits_or_is_impossible():
    arrays, y = oracle.random_arrays(7, r=3, diffuse=(0, 1), varying=("obs_intercept",), gaps=0, noise="zero")
    arrays["design"][1], arrays["obs_intercept"][:], y[:, 0] = arrays["design"][0], 0, np.nan
    system, lower, upper = jaxss.StateSpace(**arrays), y.copy(), y.copy()
    lower[2, 0], upper[2, 0] = -np.inf, y[2, 1] + 0.1
    expected = oracle.condition(system, y).loglik
    np.testing.assert_allclose(jaxss.impute(system, Censored(lower, upper)).loglik, expected, rtol=1e-7)
    sampled = jaxss.importance_loglik(KEY, system, Censored(lower, upper), draws=4000, values=True)
    np.testing.assert_allclose(sampled.loglik, expected, rtol=1e-7)
    upper[2, 0] -= 0.2
    with pytest.raises(ValueError, match="impossible"):
        jaxss.impute(system, Censored(lower, upper))


def test_crossed_bounds_that_escaped_the_constructor_are_refused():
    system, y = system_and_data(0)
    crossed = jax.tree.map(lambda bound: -bound, y)
    with pytest.raises(ValueError, match=Status.INVALID_DATA.message):
        jaxss.impute(system, crossed)
