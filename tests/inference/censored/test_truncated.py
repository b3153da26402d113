import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxss.inference.censored.bounds import Bounds

INF = np.inf
INTERVALS = np.array(
    [
        *[(a, INF) for a in (-50, -6, 0, 2.9, 3.1, 6.9, 7.1, 19.9, 20.1, 40, 1e4)],
        *[(-INF, b) for b in (-40, -1, 9)],
        *[(-1, 2), (-30, 30), (-3, -2.5), (6.5, 7.5), (40, 41), (-41, -40), (40, 40.02), (40, 40.001)],
        *[(-0.1, 0.1), (0, 0.4), (0, 0.45), (1, 1 + 1e-9), (-3 - 1e-5, -3)],
    ]
)


def by_quadrature(a, b):
    """The log mass, mean and variance, measured from the point nearest zero so that nothing underflows."""
    peak = np.clip(0, a, b)
    reach = 40 / max(abs(peak), 3)
    low, high = max(a - peak, -reach), min(b - peak, reach)

    def integral(function):
        return integrate.fixed_quad(lambda t: function(t) * np.exp(-t * (peak + t / 2)), low, high, n=200)[0]

    mass = integral(np.ones_like)
    mean = integral(lambda t: t) / mass
    return np.log(mass) + stats.norm.logpdf(peak), peak + mean, integral(lambda t: (t - mean) ** 2) / mass


@jax.jit
def tilt(lower, upper, mean):
    tilted = Bounds(lower, upper).tilt(mean, mean * 0 + 1)
    return tilted.log_mass, tilted.shift, tilted.spread


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 2e-3)])
def test_moments_equal_quadrature(dtype, tolerance):
    intervals = INTERVALS.astype(dtype)
    intervals = intervals[intervals[:, 0] < intervals[:, 1]]
    got = tilt(*intervals.T, np.zeros(len(intervals), dtype))
    expected = np.transpose([by_quadrature(*interval) for interval in intervals.astype(float)])
    assert got[0].dtype == dtype
    np.testing.assert_allclose(got[:2], expected[:2], rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(got[2], expected[2], rtol=tolerance)


def test_the_slope_of_the_log_mass_is_the_mean():
    zeros = np.zeros(len(INTERVALS))
    slope = jax.jit(jax.grad(lambda mean: tilt(*INTERVALS.T, mean)[0].sum()))(zeros)
    np.testing.assert_allclose(slope, tilt(*INTERVALS.T, zeros)[1], rtol=1e-9, atol=1e-9)


def test_quantiles_cut_off_the_right_mass():
    quantile = jax.jit(lambda p: Bounds(*INTERVALS.T).quantile(np.zeros(len(INTERVALS)), np.ones(len(INTERVALS)), p))
    for probability in (0.001, 0.4, 0.975):
        values = np.asarray(quantile(probability))
        below = [by_quadrature(a, x)[0] - by_quadrature(a, b)[0] for (a, b), x in zip(INTERVALS, values, strict=True)]
        np.testing.assert_allclose(np.exp(below), probability, atol=1e-6)
