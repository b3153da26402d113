"""The distribution functions of a summary against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from jaxss._support import tails

EDGES = [0.0, 1e-12, 1.0, 1e6, np.inf, np.nan]


def test_the_normal():
    z = np.array([-np.inf, -30, -2, 0, 0.3, 9, np.nan])
    np.testing.assert_allclose(tails.normal_cdf(z), stats.norm.cdf(z), rtol=1e-12)


@pytest.mark.parametrize("freedom", [1, 2, 3, 10, 23, 500, 33_333])
def test_chi_squared_and_f(freedom):
    chances = [1e-20, 1e-3, 0.3, 0.5, 0.9]
    for statistic in [*stats.chi2.isf(chances, freedom), *EDGES]:
        expected = stats.chi2.sf(statistic, freedom)
        np.testing.assert_allclose(tails.chi_squared_tail(statistic, freedom), expected, rtol=1e-9)
    dist = stats.f(freedom, freedom)
    for ratio in [*dist.ppf(chances), *EDGES]:
        expected = 2 * np.minimum(dist.cdf(ratio), dist.sf(ratio))
        np.testing.assert_allclose(tails.variance_ratio_chance(ratio, freedom), expected, rtol=1e-9)
