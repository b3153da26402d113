"""What keeps a script's first fit and summary quick changes none of their numbers."""

import subprocess
import sys

import numpy as np
import pytest

import jaxss
from jaxss import SARIMAX, Noise, Seasonal, Trend

pytestmark = pytest.mark.heavy

AIRLINE = np.log(jaxss.datasets.air_passengers())
LATE = AIRLINE.where(np.arange(144) > 2)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (Trend() + Seasonal(12) + Noise(), None),
        (SARIMAX((1, 1, 0), constant=True, regressors="wave"), np.sin(np.arange(144.0))),
    ],
    ids=["structural", "arima"],
)
def test_residuals_from_differences_are_those_of_the_filter(model, x):
    result = jaxss.fit(model, LATE, x)
    assert result.solution.by_differences
    filtered = result.solution.engine.filtered
    np.testing.assert_allclose(result.residuals(), filtered.standardized_innovation[:144, 0], atol=1e-8)
    assert result.loglik == pytest.approx(float(filtered.loglik), abs=1e-8)
    assert result.nobs_effective == 141 - filtered.diffuse.sum()
    assert filtered.determined[143].all() and result.coefficients().empty


def test_the_algorithm_does_not_depend_on_what_was_fitted_before():
    model = Trend() + Seasonal(12) + Noise()
    before = jaxss.fit(model, LATE)
    assert not jaxss.fit(model, AIRLINE.where(np.arange(144) != 50)).solution.by_differences
    after = jaxss.fit(model, LATE)
    assert after.solution.by_differences and after.loglik == before.loglik and after.params.equals(before.params)


def test_a_summary_loads_neither_scipys_modules_nor_numpyro():
    script = """
import sys, jaxss
jaxss.fit(jaxss.SARIMAX((0, 1, 1)), jaxss.datasets.nile()).summary()
print(*{"scipy.special", "scipy.linalg", "scipy.stats", "numpyro", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
