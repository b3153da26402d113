"""A diffuse local level, through the verbs that the dense tests leave out."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxss
from jaxss import Censored, StateSpace
from tests.censored import cases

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


def test_sampled_states_respect_the_bounds_and_have_the_right_law():
    keys, plain = jax.random.split(jax.random.key(0), 400), np.array([1.0, 2, 1, np.nan, 3, 2])
    draw = jax.jit(jax.vmap(lambda key, y: jaxss.sample_states(key, WALK, y)[:, 0], (0, None)))
    states = np.asarray(draw(keys, Y))
    assert not ((states < Y.lower - 1e-9) | (states > Y.upper + 1e-9)).any()
    law = cases.dense_law(WALK, Y)
    free = np.random.default_rng(0).multivariate_normal(law.mean, law.cov, 400_000)
    kept = free[((law.lower < free) & (free < law.upper)).all(1)]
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
