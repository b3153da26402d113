"""A VAR by least squares, against R's vars and statsmodels. None of it compiles."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, VARMAX, Level, fit
from tests.models.vector.cases import GROWTH, MACRO, as_cube, reference

RATE = MACRO[["tbilrate"]].loc[GROWTH.index]


def ols(model, y=GROWTH, x=None):
    return fit(model, y, x, method="ols")


def test_the_west_german_var_is_that_of_r(shared):
    y, expected = reference(shared, "west-german-var")
    result = ols(VAR(2), y)
    for name in "mean", "ar", "innovation_cov":
        assert_allclose(result.params[name], expected["params"][name], rtol=1e-9)
    assert_allclose(result.model.intercept(result.params), expected["params"]["intercept"], rtol=1e-9)
    assert_allclose(abs(result.model.eigenvalues(result.params)[0]), expected["largest_eigenvalue"], rtol=1e-9)
    assert_allclose(result.stderr["ar"], expected["std_errors"]["ar"], rtol=1e-9)
    assert_allclose(result.loglik, expected["loglik_conditional"], rtol=1e-11)
    for name, table in expected["forecast"].items():
        assert_allclose(result.forecast(8)[name], table, atol=1e-8)
    options = {"irf": {}, "irf_orthogonal": {"identify": "cholesky"}}
    for name, given in (options | {"irf_cumulative": {"identify": "cholesky", "cumulative": True}}).items():
        assert_allclose(as_cube(result.impulse_responses(8, **given), 3).mT, expected[name], atol=1e-10)
    assert_allclose(as_cube(result.variance_decomposition(8), 3), expected["fevd"], atol=1e-10)
    for case in expected["granger"]:
        test = result.test_causality([name for name in y if name != case["cause"]], case["cause"])
        assert_allclose([test.statistic, *test.df, test.p_value], [case["F"], *case["df"], case["p_value"]], rtol=1e-9)
    scenario = expected["conditional_forecast"]
    found = result.forecast(8, given=scenario["given"], stderr=True)
    assert_allclose(found["mean"], scenario["mean"], atol=1e-9)
    assert_allclose(found["stderr"], scenario["std"], atol=1e-7)
    chosen = jaxss.select_order(y, max_order=6, criterion="aic")
    assert chosen.model == result.model and expected["selected_order"].items() <= chosen.selected_orders.items()


def test_nothing_compiles_for_the_fit_or_any_report(caplog, tmp_path):
    jax.clear_caches()
    with jax.log_compiles(True):
        for model, x in (VAR(3), None), (VAR(1, regressors="tbilrate").fix(**{"ar[0,gdp,inv]": 0}), RATE):
            result = ols(model, GROWTH.iloc[:-4], x)
            result.summary(), result.fitted(), result.components(), result.residuals("auxiliary")
            (
                result.forecast(4, x, given={"gdp": [1.0]}),
                result.simulate(jax.random.wrap_key_data(np.zeros(2, "u4")), 4, x),
            )
            result.impulse_responses(4, identify="cholesky", level=0.9), result.historical_decomposition()
            result.variance_decomposition(4), result.test_causality("gdp"), result.evaluate(2, refit=20)
            result.save(tmp_path / "var.fit")
            pd.testing.assert_frame_equal(jaxss.load(tmp_path / "var.fit").estimates(), result.estimates())
        jaxss.select_order(GROWTH)
    assert not [record.getMessage()[:80] for record in caplog.records if "Compiling" in record.getMessage()]


def test_bands_residuals_and_criteria_are_those_of_statsmodels():
    peer = pytest.importorskip("statsmodels.tsa.vector_ar.var_model").VAR(GROWTH.to_numpy())
    theirs, ours = peer.fit(2), ols(VAR(2))
    for orthogonal, identify in (False, None), (True, "cholesky"):
        for cumulative, stderr in (False, theirs.irf(6).stderr), (True, theirs.irf(6).cum_effect_stderr):
            table = ours.impulse_responses(6, identify=identify, cumulative=cumulative, stderr=True)
            assert_allclose(as_cube(table, 6)[:, 3:].mT, stderr(orth=orthogonal), rtol=1e-6, atol=1e-9)
    assert_allclose(ours.residuals("prediction").dropna(), theirs.resid, atol=1e-10)
    assert ours.nobs_effective == 3 * theirs.nobs
    wald = theirs.test_causality(0, [1, 2], kind="wald")
    assert_allclose(ours.test_causality("gdp", kind="wald").p_value, wald.pvalue, rtol=1e-8)
    criteria, expected = jaxss.select_order(GROWTH, max_order=5).criteria, peer.select_order(5).ics
    for name in "aic", "bic", "hqic":
        assert_allclose(criteria[name], expected[name][1:], rtol=1e-10)
    assert_allclose(criteria["fpe"], np.log(expected["fpe"][1:]), rtol=1e-10)


def test_sandwich_errors_are_whites():
    lags = np.c_[np.ones(len(GROWTH) - 1), GROWTH.iloc[:-1]]
    result = ols(VAR(1))
    weights = np.linalg.pinv(lags) * result.residuals("prediction")["cons"].to_numpy()[1:]
    found = result.estimates(errors="sandwich")["stderr"].filter(like="ar[0,1,")
    assert_allclose(found, np.sqrt((weights**2).sum(1))[1:], rtol=1e-9)
    assert np.isfinite(result.estimates(errors="opg")["stderr"]).all()


def test_regressors_and_restrictions_give_the_conditional_maximum():
    y, x = GROWTH[["gdp", "inv"]].to_numpy(), RATE.to_numpy()
    model = VAR(1, regressors="rate").fix(**{"ar[0,0,1]": 0}).tie(**{"rate_coef[1]": ("rate_coef[0]", 3)})

    def log_det(v):
        u = y - v[:2] - x * v[2] * [1, 3]
        errors = u[1:] - u[:-1] @ np.array([[v[3], 0], v[4:]]).T
        return np.linalg.slogdet(errors.T @ errors)[1]

    best, result = scipy.optimize.minimize(log_det, np.zeros(6), jac="3-point", tol=1e-10), ols(model, y, x)
    assert result.converged and result.params["ar[0,0,1]"] == 0 and np.isnan(result.stderr["ar"][0, 0, 1])
    assert_allclose(result.params[result.stderr.index[:6]], best.x, atol=1e-5)


def test_units_offsets_and_the_order_of_the_columns_change_nothing_else():
    plain, units = ols(VAR(2)), np.array([1e9, 1, 1e-9])
    moved = ols(VAR(2), (GROWTH + np.array([1e6, 0, 0])) * units)
    assert_allclose(moved.params["ar"] / units[:, None] * units, plain.params["ar"], atol=1e-8)
    assert_allclose(moved.params["mean"] / units - [1e6, 0, 0], plain.params["mean"], atol=1e-8)
    assert_allclose(moved.variance_decomposition(3), plain.variance_decomposition(3), atol=1e-8)
    named = ols(VAR(2, series=list(GROWTH)), GROWTH.iloc[:, ::-1])
    assert_allclose(named.params, plain.params)
    assert_allclose(named.forecast(2)[plain.forecast(2).columns], plain.forecast(2))
    assert_allclose(named.historical_decomposition()["inv"], plain.historical_decomposition()["inv"], atol=1e-10)
    assert list(ols(VAR(2, series=["a", "b", "c"]), GROWTH.to_numpy()).forecast(1)["mean"]) == ["a", "b", "c"]


def test_an_explosive_estimate_and_empty_first_rows_are_allowed():
    y = 1.05 ** np.arange(80)[:, None] * [1, 2] + np.random.default_rng(0).normal(size=(80, 2)).cumsum(0) / 10
    result = ols(VAR(1), np.r_[np.full((2, 2), np.nan), y])
    assert "explosive" in str(result.summary()) and result.nobs_effective == 2 * 79
    slopes = np.linalg.lstsq(np.c_[np.ones(79), y[:-1]], y[1:])[0]
    assert_allclose(result.forecast(1)["mean"].iloc[0], np.r_[1, y[-1]] @ slopes)
    assert result.fitted()["mean"].iloc[:3].isna().all(axis=None)


def test_a_ragged_row_can_be_appended():
    result = ols(VAR(2), GROWTH.iloc[-40:-1])
    ragged = result.append(GROWTH.iloc[-1:].assign(inv=np.nan))
    expected = result.forecast(3, given=GROWTH.iloc[-1:, :2], stderr=True).iloc[1:]
    assert_allclose(ragged.forecast(2, stderr=True), expected, atol=1e-9)
    assert_allclose(ragged.residuals().iloc[:-1], result.residuals(), atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ols(VAR(1), GROWTH.assign(total=GROWTH.gdp + GROWTH.inv)), "'gdp', 'inv', 'total' are collinear"),
        (lambda: fit(VAR(1), GROWTH.assign(late=GROWTH.gdp.shift())), "'gdp', 'late' are collinear with their lags"),
        (lambda: fit(VAR(1), GROWTH.assign(flat=4.5)), "'flat' is constant"),
        (lambda: fit(VAR(1), GROWTH.assign(empty=np.nan)), "'empty' has 0"),
        (lambda: fit(VAR(8), GROWTH.iloc[:30]), r"so many lags: y has 30 rows, but VAR\(8\) of 3 series needs 36"),
        (lambda: jaxss.select_order(GROWTH.iloc[:30], max_order=8), "so many lags"),
        (lambda: jaxss.select_order(GROWTH, d=1), "no seasons or differences"),
        (lambda: fit(VAR(1), GROWTH.to_numpy().T), "Time runs down the rows"),
        (lambda: ols(VAR(1, regressors="one"), GROWTH, RATE.assign(one=1.0)), "'one' is collinear with the model's"),
        (lambda: ols(VAR(1), GROWTH.mask(GROWTH > 12)), r"needs complete rows.*of 'inv'"),
        (lambda: ols(VARMAX((1, 1))), "takes a VAR alone"),
        (lambda: ols(Level(), GROWTH.gdp), "takes a VAR alone"),
        (lambda: ols(VAR(1).bound(mean=(0, 1))), "no bounds"),
        (lambda: ols(VAR(1, series=["gdp", "jobs"])), "describes the series 'jobs', but y has 'gdp', 'cons', 'inv'"),
        (lambda: ols(VAR(1, series=["gdp", "inv"])), "'cons', which no component describes"),
        (lambda: ols(VAR(1)).test_causality("gdp", "jobs"), "causing must be among the series"),
        (lambda: ols(VAR(1)).test_causality("gdp", "gdp"), "must be different"),
        (lambda: VAR(10**6).for_series(("a", "b")), "too large"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
