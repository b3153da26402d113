"""Ariza Hernández's study: its tables against his and against quadrature, and a reduced run against its tables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from studies.ariza_hernandez import simulation
from studies.running import read_table
from tests.inference.censored.cases import AMMONIUM_LOGLIK, AMMONIUM_MLE, AMMONIUM_STDERR

pytestmark = pytest.mark.unoptimised


@pytest.fixture(scope="module")
def full():
    return read_table("ariza_hernandez", "bias", simulation.INDEX).sort_index()


def test_without_censoring_the_table_is_the_published_one(full):
    # The thesis's -0.032 for the state's variance at n = 500 has lost its sign, or is five standard errors off.
    ours = full.xs(0, level="censored").drop((500, "ML", "state_var"))
    for figure in "bias", "mse":
        assert (abs(ours[figure] - ours[f"published_{figure}"]) < 4 * np.sqrt(2) * ours[f"{figure}_stderr"]).all()


@pytest.mark.parametrize("estimator", ["ML", *simulation.MONTE_CARLO])
def test_censoring_adds_no_bias(full, estimator):
    censored, whole = full.loc[500, 40, estimator], full.loc[500, 0, "ML"]
    assert (abs(censored["bias"] - whole["bias"]) < 4 * censored["bias_stderr"]).all()
    assert (censored["from_ml"] < 0.25 * np.sqrt(censored["mse"])).all()


def test_the_ammonium_table_holds_the_exact_maximum():
    table = read_table("ariza_hernandez", "ammonium", ["estimator", "source"])
    ours, errors = table.xs("jaxss", level="source").to_numpy()[:, :9].astype(float), list(AMMONIUM_STDERR.values())
    np.testing.assert_allclose((ours[:, :4] - list(AMMONIUM_MLE.values())) / errors, 0, atol=0.05)
    np.testing.assert_allclose(ours[:, 4:8] / errors, 1, atol=0.03)
    np.testing.assert_allclose(ours[:, 8], AMMONIUM_LOGLIK, atol=0.002)
    exact = [-61.698, -62.014, -62.048, -64.108]  # By quadrature, at the published estimates.
    np.testing.assert_allclose(table.xs("published", level="source")["loglik"], exact, atol=0.002)


@pytest.fixture(scope="module")
def reduced():
    """Thirty new series. Each estimator takes long to compile, so stochastic EM stands for the four."""
    cells = (100, 0, "ML"), (100, 20, "substitution"), (100, 20, "SEM")
    return {cell: jax.device_get(simulation.estimates(*cell, 30, 1)) for cell in cells}


@pytest.mark.slow
def test_a_reduced_run_agrees_with_the_table(full, reduced):
    # The distances from ML are not compared, so the uncensored estimates can fill its place.
    table = simulation.bias_table(reduced | {(100, 20, "ML"): reduced[100, 0, "ML"]})
    table = table.query("censored == 0 or estimator != 'ML'")
    same = full.loc[table.index]
    assert (abs(table["bias"] - same["bias"]) < 4 * same["bias_stderr"] * np.sqrt(1 + 500 / 30)).all()


@pytest.mark.slow
def test_a_variance_that_starts_at_zero_can_leave(reduced):
    series, keys = simulation.simulate(100, 30, 1)
    starts = np.tile([30.0, 0.0, 0.6, 4.0], (30, 1))
    found = simulation.monte_carlo("SEM", series, keys, simulation.LIMITS[20], jnp.asarray(starts))["estimate"][:, 1]
    noisy = reduced[100, 20, "SEM"]["estimate"][:, 1] > 1
    assert noisy.any() and (found[noisy] > 0.5).all()
