"""The extended, iterated and unscented filters, against the Kalman filter, dynamax and direct optimisation."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxss
from jaxss import NonlinearSystem, StateSpace, Status
from jaxss.inference.nonlinear.parts import factor
from tests.inference.nonlinear import pendulum
from tests.inference.nonlinear.linear_case import as_nonlinear
from tests.oracle import condition, random_arrays

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]
METHODS = "extended", "iterated", "unscented"
VARYING = "transition", "obs_intercept", "state_cov"
Y = np.array(pendulum.stored()["y"])


def linear_cases():
    for seed, noise in enumerate(["full", "full", "singular", "zero"]):
        arrays, y = random_arrays(seed, varying=VARYING, noise=noise, gaps=0.3)
        del arrays["diffuse"]
        yield noise, arrays, y


@functools.partial(jax.jit, static_argnames=("verb", "method"))
def run(arrays, y, verb, method):
    def build(arrays):
        return StateSpace(**arrays) if method == "kalman" else as_nonlinear(arrays, method=method)

    if verb == "loglik":
        return jaxss.loglik(build(arrays), y)
    if verb == "score":
        return jax.value_and_grad(lambda arrays, y: jaxss.loglik(build(arrays), y), (0, 1))(arrays, y)
    if verb == "forecast":
        return jaxss.forecast(build(arrays), y[:-2], 2)
    if verb == "smooth":
        return jaxss.smooth(build(arrays), y, lag_one=True, disturbances=method != "unscented")
    return jaxss.filter(build(arrays), y)


@pytest.mark.parametrize(
    ("verb", "method"),
    [(verb, method) for verb in ("filter", "smooth") for method in METHODS]
    + [("score", "extended"), ("loglik", "iterated"), ("loglik", "unscented"), ("forecast", "extended")],
)
def test_a_linear_system_gives_the_kalman_results(verb, method):
    for noise, arrays, y in linear_cases():
        got, expected = run(arrays, y, verb, method), run(arrays, y, verb, "kalman")
        if verb == "smooth":
            expected = dataclasses.replace(expected, **{name: None for name, a in vars(got).items() if a is None})
        if verb == "score" and noise != "full":  # A singular covariance has no neighbourhood to differentiate in.
            got[1][0]["obs_cov"] = expected[1][0]["obs_cov"]
        jax.tree.map(functools.partial(assert_allclose, rtol=1e-8, atol=1e-8), got, expected)


def test_many_correlated_series_give_the_dense_answer():
    for seed, noise in enumerate(["full", "singular", "zero"]):
        arrays, y = random_arrays(seed, m=6, r=6, p=5, noise=noise)
        del arrays["diffuse"]
        assert_allclose(run(arrays, y, "loglik", "extended"), condition(StateSpace(**arrays), y).loglik, rtol=1e-8)
    # An exact copy of a series adds nothing, and one that differs is impossible.
    arrays["design"][4], arrays["obs_intercept"][4] = arrays["design"][0], arrays["obs_intercept"][0]
    values = [run(arrays, np.c_[y[:, :4], y[:, 0] + shift], "loglik", "extended") for shift in (np.nan, 0, 1)]
    assert_allclose(values[1:], [values[0], -np.inf], rtol=1e-8)


@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_the_pendulum_matches_dynamax(method):
    """dynamax adds 1e-9 to each covariance that it inverts, and here their least eigenvalue is about 1e-3."""
    expected, system = pendulum.stored()[method], pendulum.system(method=method)
    filtered, smoothed = jaxss.filter(system, Y), jaxss.smooth(system, Y)
    value, score = jax.jit(jax.value_and_grad(lambda g: jaxss.loglik(system.replace(params=g), Y)))(9.81)
    assert_allclose([value, filtered.loglik, smoothed.loglik], expected["marginal_loglik"], atol=1e-6)
    assert_allclose(score, expected["score"], atol=1e-6)
    assert_allclose(filtered.filtered_mean, expected["filtered_means"], atol=1e-6)
    assert_allclose(filtered.filtered_cov, expected["filtered_covariances"], atol=1e-6)
    assert_allclose(smoothed.mean, expected["smoothed_means"], atol=1e-6)
    assert_allclose(smoothed.cov, expected["smoothed_covariances"], atol=1e-6)


def squared(**changes):
    arguments = {"state_cov": 0.1, "obs_cov": 0.5, "initial_mean": 1.0, "initial_cov": 1.0} | changes
    return NonlinearSystem(lambda x, *_: 0.5 * x + jnp.sin(x), lambda x, *_: x**2, **arguments)


def test_the_iterated_filter_finds_the_mode_where_plain_gauss_newton_oscillates():
    for y in 4.0, -1.0:
        mode = optimize.brentq(lambda x, y=y: (x - 1) + 2 * x * (x**2 - y) / 0.5, 0, 3, xtol=1e-14)
        assert_allclose(jaxss.filter(squared(), [y], method="iterated").filtered_mean, mode, atol=1e-9)


def test_the_iterated_smoother_finds_the_most_likely_path_or_warns():
    y = np.array([2.5, np.nan, 4.0, 2.0, 5.0])

    def residuals(x):
        moves = (x[1:] - 0.5 * x[:-1] - np.sin(x[:-1])) / 0.1**0.5
        return np.concatenate([x[:1] - 1, moves, np.nan_to_num(y - x**2) / 0.5**0.5])

    best = optimize.least_squares(residuals, np.ones(5), "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    smoothed = jaxss.smooth(squared(), y, method="iterated")
    assert_allclose(smoothed.mean[:, 0], best.x, atol=1e-7)
    assert_allclose(smoothed.cov[:, 0, 0], np.diag(np.linalg.inv(best.jac.T @ best.jac)), rtol=1e-6)
    with pytest.warns(UserWarning, match="max_iterations"):
        assert jaxss.filter(squared(max_iterations=1), y, method="iterated").status == Status.MAX_ITERATIONS


def test_an_unsettled_likelihood_warns():
    with pytest.warns(UserWarning, match="max_iterations"):
        jaxss.loglik(squared(max_iterations=1), [4.0], method="iterated")
    mode = optimize.brentq(lambda x: (x - 1) + 2 * x * (x**2 - 4) / 0.5, 0, 3, xtol=1e-14)
    expected = stats.norm.logpdf(4, mode**2 + 2 * mode * (1 - mode), np.sqrt(4 * mode**2 + 0.5))
    assert_allclose(jaxss.loglik(squared(), [4.0], method="iterated"), expected, rtol=1e-9)


def test_the_default_sigma_points_give_the_exact_moments_of_a_square():
    value = jaxss.loglik(squared(), [3.0], method="unscented")
    assert_allclose(value, stats.norm.logpdf(3.0, 1 + 1, np.sqrt(4 + 2 + 0.5)), rtol=1e-12)


@pytest.mark.parametrize("method", ["extended", pytest.param("iterated", marks=pytest.mark.slow)])
def test_derivatives_reach_closed_over_values_through_gaps(method):
    y = np.array([np.nan, 1.0, np.nan, 2.0, 0.7, np.nan])

    def loglik(a):
        functions = (lambda x, *_: a[0] * jnp.sin(x)), (lambda x, *_: jnp.exp(a[1] * x))
        return jaxss.loglik(NonlinearSystem(*functions, a[2], 0.2, initial_mean=0.3, initial_cov=1.0, method=method), y)

    a, steps = np.array([0.9, 0.7, 0.3]), 1e-5 * np.eye(3)
    both = jax.jit(jax.vmap(jax.value_and_grad(loglik)))(np.concatenate([a[None], a + steps, a - steps]))
    slope, curvature = ((array[1:4] - array[4:]) / 2e-5 for array in both)
    assert_allclose(both[1][0], slope, rtol=1e-6)
    if method == "extended":
        assert_allclose(jax.jit(jax.hessian(loglik))(a), curvature, rtol=1e-6)


def test_the_curvature_of_a_system_with_two_states_is_that_of_its_score():
    def loglik(a):
        return jaxss.loglik(pendulum.system().replace(params=a[0], initial_cov=a[1] * jnp.eye(2) + a[2]), Y[:20])

    a, steps = np.array([9.81, 0.1, 0.03]), 1e-6 * np.eye(3)
    scores = jax.jit(jax.vmap(jax.grad(loglik)))(np.concatenate([a + steps, a - steps]))
    assert_allclose(jax.jit(jax.hessian(loglik))(a), (scores[:3] - scores[3:]) / 2e-6, rtol=1e-6)


def test_a_function_with_reverse_mode_only_is_linearised():
    square = jax.custom_vjp(jnp.square)
    square.defvjp(lambda x: (x**2, x), lambda x, cotangent: (2 * x * cotangent,))
    value = jaxss.loglik(squared().replace(observation=lambda x, *_: square(x)), [3.0])
    assert_allclose(value, stats.norm.logpdf(3.0, 1, np.sqrt(4 + 0.5)), rtol=1e-12)


def test_leaving_the_domain_is_reported():
    system = NonlinearSystem(lambda x, *_: jnp.sqrt(x), lambda x, *_: x, 0.1, 0.1, initial_mean=1.0, initial_cov=1.0)
    y = np.array([1.0, -50.0, 1.0, 1.0])
    with pytest.raises(ValueError, match="left the function's domain"):
        jaxss.filter(system, y)
    assert jaxss.filter(system, y[[0, 2, 3, 1]]).status == Status.OK  # No step follows the last.
    value, score = jax.jit(jax.value_and_grad(lambda q: jaxss.loglik(system.replace(state_cov=q), y)))(0.1)
    assert (value, score) == (-np.inf, 0)


def test_simulation_follows_the_functions_with_the_right_timing_and_noise():
    n = 4000
    push, scale = np.arange(n) % 3.0, 1 + np.arange(n) % 2.0
    system = NonlinearSystem(
        lambda x, _, u: jnp.sin(x) + u,
        lambda x, _, u: u * x**2,
        scale[:, None, None] ** 2,
        0.25,
        initial_mean=2.0,
        initial_cov=0.0,
        inputs=push,
    )
    drawn = jaxss.simulate(jax.random.key(0), system, n)
    x, y = np.array(drawn.states)[:, 0], np.array(drawn.observations)[:, 0]
    noises = np.array([(x[1:] - np.sin(x[:-1]) - push[:-1]) / scale[:-1], (y - push * x**2)[:-1] / 0.5])
    assert x[0] == 2
    assert_allclose(noises @ noises.T / n, np.eye(2), atol=4 * np.sqrt(2 / n))


@pytest.mark.slow
def test_sampled_states_have_the_smoothed_distribution():
    system, expected = pendulum.system(), pendulum.stored()["extended"]
    draws = jax.jit(jax.vmap(lambda key: jaxss.sample_states(key, system, Y)))(
        jax.random.split(jax.random.key(0), 1000)
    )
    deviation = np.sqrt(np.diagonal(expected["smoothed_covariances"], axis1=1, axis2=2))
    standard = (np.array(draws) - expected["smoothed_means"]) / deviation
    assert np.abs(standard.mean(0)).max() < 4 / 1000**0.5
    assert np.abs(standard.var(0) - 1).max() < 4 * (2 / 1000) ** 0.5


@pytest.mark.parametrize("method", ["extended", "unscented"])
@pytest.mark.filterwarnings("ignore:jaxss was given float64")
def test_float32_stays_close(method):
    with jax.enable_x64(False):
        value = jaxss.loglik(pendulum.system(), Y, method=method)
    assert value.dtype == np.float32
    assert_allclose(value, pendulum.stored()[method]["marginal_loglik"], atol=1e-4)


@pytest.mark.parametrize("rank", [5, 3])
def test_the_derivative_of_a_large_factor_is_its_slope(rank):
    root, change = np.random.default_rng(0).normal(size=(2, 5, rank))
    root[1], change[1] = (2 * root[0], 2 * change[0]) if rank < 5 else (root[1], change[1])
    along = jax.jit(lambda t: factor((root + t * change) @ (root + t * change).T, np.full(5, 1e-9), beside=40))
    for slope, up, down in zip(jax.jacfwd(along)(0.0), along(1e-6), along(-1e-6), strict=True):
        assert_allclose(slope, (up - down) / 2e-6, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_a_large_linear_system_has_the_kalman_filters_score(method):
    rng = np.random.default_rng(0)
    move, observe, y = rng.normal(size=(16, 16)) / 6, rng.normal(size=(5, 16)), rng.normal(size=(4, 5))
    y[1, 2] = np.nan
    start = {"initial_mean": np.ones(16), "initial_cov": np.diag(np.arange(16.0) % 3)}

    def both(a):
        noises = a[1] * np.eye(16), a[2] * np.eye(5) + 0.5
        system = NonlinearSystem(lambda x, *_: a[0] * move @ x, lambda x, *_: observe @ x, *noises, **start)
        return jaxss.loglik(system, y, method=method) - jaxss.loglik(
            StateSpace(a[0] * move, observe, *noises, **start), y
        )

    for difference in jax.jit(jax.value_and_grad(both))(np.array([0.9, 0.4, 0.7])):
        assert_allclose(difference, 0, atol=1e-9)


def test_an_estimate_from_an_unsettled_likelihood_has_a_status():
    def build(params, x):
        functions = (lambda state, *_: state), (lambda state, *_: state**2)
        start = {"initial_mean": 1.0, "initial_cov": 1.0}
        return NonlinearSystem(*functions, 0.1, params["var"], **start, method="iterated", max_iterations=1)

    estimate = jax.jit(lambda y: jaxss.mle(jaxss.Model(build, {"var": jaxss.Positive()}), y))(np.array([4.0, 1, 5, 2]))
    assert estimate.status == jaxss.Status.STILL_ITERATING and not estimate.converged
