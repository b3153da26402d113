"""The VAR with drifting coefficients, against a regression on the lags and against simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, DriftingVAR, Noise, StateSpace, fit
from tests import oracle
from tests.models.vector.cases import PAIR, as_cube

pytestmark = pytest.mark.heavy

Y = PAIR.iloc[-38:]
COV = np.array([[0.3, 0.9], [0.9, 9.0]])
PARAMS = {"intercept_var": [0.01, 0.1], "ar_var": [[[0.004, 1e-4], [0.02, 0.003]]], "innovation_cov": COV}
STEP_VAR = np.array([0.01, 0.004, 1e-4, 0.1, 0.02, 0.003])


@pytest.fixture(scope="module")
def result():
    return fit(DriftingVAR(1).fix(**PARAMS), Y)


def dense(y):
    """The regression of each row on a constant and the row before."""
    design = np.array([np.kron(np.eye(2), np.r_[1, row]) for row in np.nan_to_num(y[:-1])])
    usable = np.where(np.isnan(y[:-1]).any(1, keepdims=True), np.nan, y[1:])
    return oracle.condition(StateSpace(np.eye(6), design, np.diag(STEP_VAR), COV), usable)


def test_the_likelihood_and_the_coefficients_are_the_dense_ones(result):
    expected = dense(Y.to_numpy())
    assert_allclose(result.loglik, expected.loglik, rtol=1e-10)
    assert_allclose(result.components()["ar[0,inv,gdp]"][1:], expected.mean[:, 4], atol=1e-8)
    assert result.nobs_effective == 2 * 38 - 2 - 6
    at = result.impulse_responses(2, at="2004Q3", identify="cholesky", level=0.9)
    ar = expected.mean[Y.index.get_loc("2004-07-01") - 1].reshape(2, 3)[:, 1:]
    assert_allclose(as_cube(at, 6)[2, :2].T, ar @ ar @ np.linalg.cholesky(COV), atol=1e-8)
    spread = np.sqrt(expected.cov[-1, 4, 4])
    assert_allclose(result.impulse_responses(1, stderr=True).loc[1, ("gdp_stderr", "inv")], spread, rtol=4 / 2000**0.5)
    assert_allclose(result.historical_decomposition()["inv"].sum(axis=1), Y.inv)


def test_forecasts_need_no_future_lags(result):
    expected, rng, count = dense(Y.to_numpy()), np.random.default_rng(0), 40_000
    coefficients, y = (
        rng.multivariate_normal(expected.mean[-1], expected.cov[-1], count),
        np.tile(Y.iloc[-1], (count, 1)),
    )
    for _ in range(3):
        coefficients += rng.normal(size=(count, 6)) * np.sqrt(STEP_VAR)
        y = (coefficients.reshape(-1, 2, 3) * np.c_[np.ones(count), y][:, None]).sum(2)
        y += rng.multivariate_normal([0, 0], COV, count)
    found, error = result.forecast(3, level=0.8), 4 * y.std(0) / 1000**0.5  # There are 1,000 pairs of paths.
    assert (np.abs(found["mean"].iloc[2] - y.mean(0)) < error).all()
    assert (np.abs(found["upper"].iloc[2] - np.quantile(y, 0.9, 0)) < 2 * error).all()
    assert_allclose(found["mean"].iloc[0], expected.mean[-1].reshape(2, 3) @ np.r_[1, Y.iloc[-1]])
    assert (np.abs(as_cube(result.simulate(0, 3, paths=2000), 2)[2].mean(1) - y.mean(0)) < error).all()
    assert np.isfinite(result.evaluate(2, first_date="2008", refit=False)["rmse"]).all()


def test_a_gap_costs_the_rows_after_it_and_a_ragged_end_is_a_scenario():
    y = Y.mask(np.isin(np.arange(76), [20, 75]).reshape(38, 2))
    with pytest.warns(UserWarning, match=r"1 row.*from 2003-01-01 on, follow a gap"):
        result = fit(DriftingVAR(1).fix(**PARAMS), y)
    assert_allclose(result.loglik, dense(y.to_numpy()).loglik, rtol=1e-10)
    assert np.isfinite(result.forecast(2)).all(axis=None)
    assert_allclose(result.forecast(2, given={"gdp": [np.nan, 1.5]})["upper"].iloc[1]["gdp"], 1.5)


def test_without_drift_it_is_least_squares():
    peer = fit(VAR(1), Y, method="ols")
    result = fit(DriftingVAR(1).fix(intercept_var=0, ar_var=0, innovation_cov=peer.params["innovation_cov"]), Y)
    assert_allclose(result.impulse_responses(3), peer.impulse_responses(3), atol=1e-8)
    assert_allclose(result.historical_decomposition(), peer.historical_decomposition(), atol=1e-8)


def test_it_traces_and_refuses_what_it_cannot_do():
    model, y = DriftingVAR(2, regressors="x", series=2), np.stack([Y.to_numpy(np.float32)] * 3)
    params = {name: np.ones(kind.shape, np.float32) for name, kind in model.parameters.items()}
    slopes = jax.eval_shape(jax.vmap(jax.grad(model.loglik, (0, 1)), (None, 0, None)), params, y, y[0, :, :1])
    assert slopes[0]["ar_var"].shape == (3, 2, 2, 2) and slopes[1].dtype == np.float32
    for call, message in [
        (lambda: DriftingVAR(1) + Noise(), "nothing can be added"),
        (lambda: fit(DriftingVAR(1), Y, method="em"), "em needs a linear Gaussian model"),
        (lambda: fit(DriftingVAR(1), jaxss.Censored(Y, Y + 1)), "Censored observations need"),
        (lambda: fit(DriftingVAR(1), Y.mask(np.arange(76).reshape(38, 2) % 4 == 0)), "complete with all their lags"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
