"""A diffuse local level, through the verbs that the dense tests leave out."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxss
from jaxss import Censored, StateSpace
from tests.inference.censored import cases

pytestmark = pytest.mark.heavy

WALK, NOISY = StateSpace(1.0, 1.0, 1.0, 0.0), StateSpace(1.0, 1.0, 1.0, 0.5)
Y = Censored.from_strings(["<0", "1..2", "1", "NA", "<0", "<0.5"])


def test_streaming_equals_the_filter():
    expected, state = jaxss.filter(NOISY, Y), jaxss.initial_state(NOISY)
    for t, row in enumerate(Y):
        state = jaxss.update_step(NOISY, state, row)
        np.testing.assert_allclose(state.loglik, expected.step_loglik[: t + 1].sum(), atol=1e-10)
        state = jaxss.predict_step(NOISY, state)
        if t:
            np.testing.assert_allclose(state.mean, expected.filtered_mean[t], atol=1e-10)


def test_the_filter_waits_for_a_bounded_value_to_start():
    found = jaxss.filter(NOISY, Y)
    assert found.determined[:2, 0].tolist() == [False, True]
    np.testing.assert_allclose([found.filtered_mean[1, 0], found.filtered_cov[1, 0, 0]], [1.5, 0.5 + 1 / 12])
    np.testing.assert_allclose(found.step_loglik[:2], 0, atol=1e-9)  # The interval is one wide.


def test_forecasts_start_from_the_last_value_given_all_the_data():
    last, found = jaxss.impute(WALK, Y), jaxss.forecast(WALK, Y, 2)
    np.testing.assert_allclose(found.mean[:, 0], last.mean[-1], rtol=1e-7)
    np.testing.assert_allclose(found.cov[:, 0, 0], last.variance[-1] + np.array([1, 2]), rtol=1e-7)


def test_sampled_states_respect_the_bounds_and_have_the_right_distribution():
    keys, plain = jax.random.split(jax.random.key(0), 400), np.array([1.0, 2, 1, np.nan, 3, 2])
    draw = jax.jit(jax.vmap(lambda key, y: jaxss.sample_states(key, WALK, y)[:, 0], (0, None)))
    states = np.asarray(draw(keys, Y))
    assert not ((states < Y.lower - 1e-9) | (states > Y.upper + 1e-9)).any()
    dist = cases.dense_distribution(WALK, Y)
    free = np.random.default_rng(0).multivariate_normal(dist.mean, dist.cov, 400_000)
    kept = free[((dist.lower < free) & (free < dist.upper)).all(1)]
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(states[:, Y.is_censored].T, kept.T, strict=True)) > 0.002
    np.testing.assert_allclose(draw(keys, Censored(plain, plain))[0], jaxss.sample_states(keys[0], WALK, plain)[:, 0])


def test_a_lone_interval_with_a_diffuse_start_counts_its_width():
    found = jaxss.impute(NOISY, Censored.from_strings(["NA", "1..4", *["NA"] * 4]))
    np.testing.assert_allclose([found.loglik, found.mean[1], found.variance[1]], [np.log(3), 2.5, 0.75], rtol=1e-9)


@pytest.mark.parametrize("text", [["<0", "NA", "NA", "NA", "NA", "NA"], ["<0", "<1", "<0", "NA", "<2", "<0"]])
def test_an_unbounded_likelihood_is_reported(text):
    y = Censored.from_strings(text)
    with pytest.warns(UserWarning, match="did not converge"):
        found = jaxss.impute(NOISY, y)
    assert (found.converged, found.status, found.loglik) == (False, jaxss.Status.NOT_SETTLED, -np.inf)
    for verb in jaxss.loglik, lambda *given: jaxss.forecast(*given, 2):
        with pytest.raises(ValueError, match="did not converge"):
            verb(NOISY, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxss.loglik(NOISY, Censored(np.zeros((3, 2)), 1.0)), r"expected \(n, 1\)"),
        (lambda: jaxss.smooth(NOISY, Censored(0.0, 1.0)), "y must have shape"),
        (lambda: jaxss.loglik(NOISY, Y, method="parallel"), "With censored observations"),
        (lambda: jaxss.update_step(NOISY, jaxss.initial_state(NOISY), Y), "y has shape"),
        (lambda: jaxss.impute(NOISY, Y, level=95), "level must lie"),
        (lambda: jaxss.importance_loglik(jax.random.key(0), NOISY, Y, draws=1), "draws must be at least 2"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class TestRoundingIsJudgedOnTheRightScale:
    upper = np.array([0.3, -0.5, 0.8, 0.0, 0.2, 1.1, -0.4])
    lower = np.where(np.arange(7) == 3, -np.inf, upper)

    @pytest.mark.parametrize("huge", [0, 1])
    def test_a_huge_variance_at_another_step(self, huge):
        variances = np.full((2, 7, 1, 1), 0.5)
        variances[huge, 5] = 1e16
        system, y = StateSpace(0.8, 1.0, *variances, initial_cov=2.0), Censored(self.lower, self.upper)
        exact = cases.exact_loglik(cases.dense_distribution(system, y))
        np.testing.assert_allclose(jaxss.loglik(system, y), exact, rtol=1e-9)

    def test_small_units_with_noise_that_arrives_late(self):
        def loglik(unit):
            system = StateSpace(np.eye(3) + np.eye(3, k=1), np.eye(1, 3), np.diag([0, 0, unit**2]), 0.0)
            return jaxss.loglik(system, Censored(self.lower * unit, self.upper * unit)) + 3 * np.log(unit)

        np.testing.assert_allclose(loglik(1e-8), loglik(1.0), rtol=1e-9)

    @staticmethod
    def float32_level(start, noise, lower, upper, mean=0):
        system = StateSpace(
            *np.float32([1, 1, noise, noise]), initial_mean=np.float32(mean), initial_cov=np.float32(start)
        )
        return system, Censored(np.float32(lower), np.float32(upper))

    def test_a_vague_proper_start_in_float32(self):
        found = jaxss.loglik(*self.float32_level(1e7, 1e-3, [np.nan, -np.inf], [np.nan, 0]))
        np.testing.assert_allclose(found, np.log(0.5), rtol=1e-5)

    def test_narrow_intervals_far_from_zero_in_float32(self):
        lower, width = np.array([1e4, 1e4 + 1]), 2.0**-8
        system, y = self.float32_level(1, 1, lower, lower + width, mean=1e4)
        dist = stats.multivariate_normal(np.full(2, 1e4), 1 + np.diag([1, 2]))
        np.testing.assert_allclose(
            jaxss.loglik(system, y), dist.logpdf(lower + width / 2) + 2 * np.log(width), rtol=1e-4
        )

    def test_limits_far_out_in_float32(self):
        found = jaxss.loglik(*self.float32_level(1, 1, [1e6, 1e6], [np.inf, np.inf]))
        np.testing.assert_allclose(found, -0.5e12 * np.linalg.inv([[2, 1], [1, 3]]).sum(), rtol=1e-4)

    def test_sampling_in_small_units_in_float32(self):
        system, y = self.float32_level(1e-24, 1e-24, [-np.inf, -np.inf], [0, 0])
        found = jaxss.importance_loglik(jax.random.key(0), system, y)
        np.testing.assert_allclose(np.exp(found.loglik), 0.25 + np.arcsin(6**-0.5) / (2 * np.pi), rtol=5e-3)


def test_limits_that_float32_cannot_tell_from_the_noise_have_a_status():
    one = np.ones((1, 1), np.float32)
    system, upper = jaxss.StateSpace(one, one, one, one), np.float32([1, 0, 0, 2])
    status = jax.jit(lambda y: jaxss.smooth(system, jaxss.Censored.from_flags(y, below=upper == 0)).status)
    assert [status(upper + level) for level in (100, 1e5)] == [jaxss.Status.OK, jaxss.Status.LOW_PRECISION]
