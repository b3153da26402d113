"""Each component's system implies the distribution of y that its definition gives."""

import jax
import numpy as np
import pytest
from scipy.linalg import toeplitz

from jaxss import ARMA, Cycle, Inputs, Intervention, Level, Noise, Regression, Seasonal, SmoothTrend, Trend
from jaxss.models.base import of_one_type
from tests import oracle
from tests.models.dense import arma_cov, diffuse_loglik, summed, with_gaps

N = 24
T = np.arange(N)
RNG = np.random.default_rng(0)
Y, X = with_gaps(RNG.normal(size=N).cumsum(), 2, 11, 12), RNG.normal(size=(N, 2))
A, B = X.T
ONES, ZERO, WALK = np.ones((N, 1)), np.zeros((N, N)), summed(N) @ summed(N).T


def square(matrix):
    return matrix @ matrix.T


def ar1(coefficient, variance):
    return arma_cov([1, -coefficient], [1], variance, N)


def harmonics(period, *numbers):
    """The covariance for a unit variance, and the diffuse directions."""
    angles = 2 * np.pi * np.array(numbers) / period
    cov = sum(WALK * np.cos(angle * (T[:, None] - T)) for angle in angles)
    return cov, np.hstack([np.cos(np.outer(T, angles)), np.sin(np.outer(T, angles[~np.isclose(angles, np.pi)]))])


TREND = {"level_var": 0.3, "slope_var": 0.2}
# The model, its parameters and regressors; then the mean, the covariance and the diffuse directions of y.
CASES = {
    "damped level": (Level(damped=True), {"level_var": 0.3, "level_damping": 0.8}, None, 0, ar1(0.8, 0.3), None),
    "explosive level": (
        Level(damped="free"),
        {"level_var": 0.3, "level_damping": 1.05},
        None,
        *(0, 0.3 * square(summed(N, 1, 1.05)), 1.05 ** T[:, None]),
    ),
    "damped slope": (
        Trend(damped=True),
        TREND | {"slope_damping": 0.7},
        None,
        *(0, 0.3 * WALK + summed(N) @ ar1(0.7, 0.2) @ summed(N).T, ONES),
    ),
    "stationary trend": (
        Trend(damped=True, damped_level=True),
        TREND | {"slope_damping": 0.7, "level_damping": 0.9},
        None,
        *(0, ar1(0.9, 0.3) + arma_cov(np.poly([0.9, 0.7]), [1], 0.2, N), None),
    ),
    "free trend": (
        Trend(damped="free", damped_level="free"),
        TREND | {"slope_damping": 1.1, "level_damping": 0.9},
        None,
        0,
        0.3 * square(summed(N, 1, 0.9)) + 0.2 * square(summed(N, 1, 0.9) @ summed(N, 1, 1.1)),
        np.c_[0.9**T, summed(N, 1, 0.9) @ 1.1**T],
    ),
    "smooth trend": (
        SmoothTrend(3),
        {"trend_var": 0.1},
        None,
        0,
        0.1 * square(summed(N, 3)),
        np.c_[ONES, T, T * (T - 1) / 2],
    ),
    "cycle": (
        Cycle(),
        {"cycle_var": 0.5, "cycle_period": 7.3, "cycle_damping": 0.9},
        None,
        *(0, toeplitz(0.5 / 0.19 * 0.9**T * np.cos(2 * np.pi * T / 7.3)), None),
    ),
    "arma": (
        ARMA(2, 2),
        {"arma_ar": np.array([0.5, 0.2]), "arma_ma": np.array([0.4, -0.3]), "arma_var": 0.6},
        None,
        *(0, arma_cov([1, -0.5, -0.2], [1, 0.4, -0.3], 0.6, N), None),
    ),
    "nested seasonals": (
        Seasonal(3, form="trig") + Seasonal(6, form="trig"),
        {"seasonal_3_var": 0.1, "seasonal_6_var": 0.2},
        None,
        *(0, 0.1 * harmonics(3, 1)[0] + 0.2 * harmonics(6, 1, 3)[0], harmonics(6, 1, 2, 3)[1]),
    ),
    "moving coefficients": (
        Regression("a", dynamics="random_walk") + Regression("b", dynamics="ar1"),
        {"a_var": 0.1, "b_var": 0.2, "b_ar": -0.6},
        X,
        *(0, 0.1 * WALK * np.outer(A, A) + ar1(-0.6, 0.2) * np.outer(B, B), X),
    ),
    "interventions": (
        Intervention(4, "pulse") + Regression(["a", "b"]) + Intervention(9) + Intervention(20, "ramp"),
        {},
        X,
        *(0, ZERO, np.c_[X, T == 4, T >= 9, np.maximum(T - 19, 0)]),
    ),
    "inputs": (
        Trend() + Inputs("a") + Inputs(["a", "b"], into="level") + Inputs("b", into="slope"),
        TREND | {"a_coef": 2.0, "a_level_coef": -1.0, "b_level_coef": 0.5, "b_slope_coef": 0.3},
        X,
        2 * A + summed(N) @ (0.5 * B - A) + 0.3 * summed(N, 2) @ B,
        *(0.3 * WALK + 0.2 * square(summed(N, 2)), np.c_[ONES, T]),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_likelihood_and_decomposition(case):
    model, params, x, mean, cov, flat = CASES[case]
    model, params = model + Noise(), params | {"noise_var": 0.4}
    system, labels = jax.jit(lambda p, x: model.labelled_system(of_one_type(p), x, ("y",)))(params, model.inputs(N, x))
    readouts = labels.readouts
    dist = oracle.condition(jax.device_get(system), Y)
    assert dist.loglik == pytest.approx(diffuse_loglik(Y - mean, cov + 0.4 * np.eye(N), flat), abs=1e-8)
    terms = [r.offset + (r.loading * dist.mean).sum(1) for r in jax.device_get(readouts).values() if r.role == "term"]
    np.testing.assert_allclose(sum(terms), dist.obs_mean[:, 0] - dist.obs_disturbance[:, 0], atol=1e-8)
    assert len(labels.shocks) == dist.state_disturbance.shape[1]


def test_the_structured_filter_and_its_gradient_on_a_sum_of_everything():
    chosen = [CASES[name] for name in ("damped slope", "cycle", "arma", "moving coefficients")]
    model = sum((case[0] for case in chosen), Noise()) + Inputs("a", into="cycle")
    params = {name: value for case in chosen for name, value in case[1].items()} | {"noise_var": 0.4}
    value, gradient = jax.jit(jax.value_and_grad(lambda p: model.loglik(p, Y, X)))(params | {"a_cycle_coef": 0.0})
    cov = sum(case[4] for case in chosen) + 0.4 * np.eye(N)
    assert value == pytest.approx(diffuse_loglik(Y, cov, np.c_[ONES, X]), abs=1e-8)
    system, params = jax.jit(model.system), params | {"a_cycle_coef": 0.0}
    for name, at in params.items():
        up, down = (oracle.condition(jax.device_get(system(params | {name: at + h}, X)), Y) for h in (1e-5, -1e-5))
        assert np.sum(gradient[name]) == pytest.approx((up.loglik - down.loglik) / 2e-5, rel=1e-5, abs=1e-7), name
