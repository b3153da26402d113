"""`parameter_uncertainty=True`, and the warning that stands in for it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxss import Level, Noise, datasets, fit, fit_many
from jaxss.estimate import around_maximum

MODEL, STEPS = Level() + Noise(), 10
NILE = datasets.nile().to_numpy(float)
FLAT = np.tile([1.0, -1.0], 50) + np.random.default_rng(0).normal(size=100)  # Its level is likeliest not to move.


def by_quadrature(y):
    """On a grid of the two variances: the posterior, the last level, its deviation and that of y ahead.

    Each variance is its scale times the square of a Student t variable on three degrees of freedom.
    """
    scales, roots = MODEL.scales_for(y, None), (np.arange(400) + 0.5) / 200
    first, second = (grid.ravel() for grid in np.meshgrid(roots, roots))
    shock, noise = float(scales["level_var"]) * first**2, float(scales["noise_var"]) * second**2
    level, variance, logs = y[0], noise, stats.t.logpdf(first, 3) + stats.t.logpdf(second, 3)
    for value in y[1:]:
        total = variance + shock + noise
        logs -= (np.log(total) + (value - level) ** 2 / total) / 2
        level, variance = value - noise / total * (value - level), (variance + shock) * noise / total
    return special.softmax(logs), level, np.sqrt(variance), np.sqrt(variance + STEPS * shock + noise)


@pytest.mark.parametrize("y", [NILE, FLAT], ids=["inside", "at zero"])
def test_bands_hold_their_share_of_the_exact_posterior(y):
    result, (weights, mean, of_level, of_future) = fit(MODEL, y), by_quadrature(y)
    level = result.components(level=0.9, parameter_uncertainty=True).iloc[-1][["level_lower", "level_upper"]]
    future = result.forecast(STEPS, level=0.9, parameter_uncertainty=True).iloc[-1][["lower", "upper"]]
    for (lower, upper), deviation in (level, of_level), (future, of_future):
        assert 0.87 < weights @ (stats.norm.cdf(upper, mean, deviation) - stats.norm.cdf(lower, mean, deviation)) < 0.93
    paths = result.simulate(0, STEPS, paths=4000, parameter_uncertainty=True).iloc[-1]
    assert paths.between(*future).mean() == pytest.approx(0.9, abs=4 * (0.09 / 4000) ** 0.5)


def test_bands_that_rest_on_a_zero_say_so():
    result, fits = fit(MODEL, FLAT), fit_many(MODEL, {"nile": NILE, "flat": FLAT})
    for call in result.components, lambda: result.forecast(1):
        with pytest.warns(UserWarning, match="level_var is estimated at zero.*parameter_uncertainty=True"):
            call()
    with pytest.warns(UserWarning, match="1 of 2 series have a variance estimated at zero"):
        fits.forecast(1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        result.components(level=None)
        fit(MODEL, NILE).forecast(1)
        together = fits.forecast(2, parameter_uncertainty=True)
        assert_allclose(together.loc["flat"], fits["flat"].forecast(2, parameter_uncertainty=True))


def test_the_sampler_goes_on_where_the_first_rounds_miss_the_posterior():
    """The likelihood is a standard normal's in eight coordinates, and the prior moves the posterior far from it."""
    draws, effective = around_maximum.draws_around(
        lambda points: (-(points**2).sum(1) / 2, -points), lambda points: (points.sum(1), {"x": points}), np.zeros(8)
    )
    assert effective >= around_maximum.DRAWS / 2
    assert np.mean([draw["x"] for draw in draws]) == pytest.approx(1, abs=4 / (8 * around_maximum.DRAWS / 2) ** 0.5)
