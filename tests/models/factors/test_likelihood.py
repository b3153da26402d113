"""The band matrix, the filter and the gradient, against the joint Gaussian of the model's definition."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import DynamicFactor, fit
from jaxss.inference.factors.cells import UnseenCells
from jaxss.inference.factors.pattern import GapPattern
from jaxss.inference.factors.posterior import FactorPosterior
from jaxss.inference.factors.scores import Scores
from jaxss.models.factors.starts import identified
from tests import oracle
from tests.models.factors.cases import MODELS, conditioned, random_case

every_model = pytest.mark.parametrize("model", MODELS, ids=["white", "static", "long lags", "blocks"])


def posterior_of(model, params, y, values=None):
    y = y.to_numpy() - params.get("mean", 0)
    return FactorPosterior(GapPattern(model.form, ~np.isnan(y)), values or model.values_of(params), y)


@every_model
@pytest.mark.parametrize("seed", range(4))
def test_the_band_matrix_gives_the_dense_answer(model, seed):
    params, y = random_case(model, seed)
    params["idiosyncratic_var"][1] *= seed > 0  # A Heywood case, which the band matrix meets to about seven digits.
    (loglik, mean, variance), found = conditioned(model, params, y), posterior_of(model, params, y)
    cells, rows = UnseenCells(found, *np.indices(y.shape).reshape(2, -1)), found.pattern.data
    means = np.r_[cells.mean + np.resize(params.get("mean", 0), y.size), found.factors[rows].ravel()]
    variances = np.r_[cells.variance, np.diagonal(found.factor_cov(0)[rows], 0, 1, 2).ravel()]
    tolerance = 1e-10 if seed else 1e-5
    assert found.loglik == pytest.approx(loglik, rel=tolerance)
    np.testing.assert_allclose([means, variances], [mean, variance], atol=tolerance)


@every_model
def test_its_gradient_is_that_of_finite_differences(model):
    params, y = random_case(model, 5)
    values, rng = model.values_of(params), np.random.default_rng(0)
    values = values._replace(cov=values.cov + 0.3 * model.form.together)
    for name, slopes in Scores(posterior_of(model, params, y, values)).gradient._asdict().items():
        way = rng.normal(size=slopes.shape) * (slopes != 0)
        way = way + way.T if name == "cov" else way

        def loglik(step, name=name, way=way):
            return posterior_of(model, params, y, values._replace(**{name: getattr(values, name) + step * way})).loglik

        assert np.vdot(slopes, way) == pytest.approx(oracle.derivative(loglik), rel=1e-6, abs=1e-8), name
        assert slopes.any() == {"ar": model.order > 0, "error_ar": model.errors == "ar1"}.get(name, True)


@every_model
def test_a_rotation_identifies_the_factors_and_keeps_the_likelihood(model):
    params, y = random_case(model, 6)
    values = model.values_of(params)
    values = values._replace(loadings=values.loadings + model.form.members, cov=values.cov + 0.3 * model.form.together)
    turned = identified(model.form, values)
    assert posterior_of(model, params, y, turned).loglik == pytest.approx(posterior_of(model, params, y, values).loglik)
    assert not turned.loadings[~model.form.triangular].any() and (turned.cov == np.eye(len(turned.cov))).all()


@every_model
def test_the_reports_of_a_fit_give_the_dense_answer(model):
    params, y = random_case(model, 7)
    result, (n, k) = fit(model.fix(**params), y), y.shape
    loglik, mean, variance = conditioned(model, params, np.pad(y, [(0, 4), (0, 0)], constant_values=np.nan))
    (cells, factors), (spread, _) = (np.split(part, [(n + 4) * k]) for part in (mean, variance))
    cells, factors, spread = (part.reshape(n + 4, -1) for part in (cells, factors, spread))
    assert [result.loglik, result.solution.engine.step_loglik().sum()] == pytest.approx([loglik] * 2, rel=1e-10)
    forecast, components = result.forecast(4, stderr=True), result.components(level=None)
    np.testing.assert_allclose([forecast["mean"], forecast["stderr"] ** 2], [cells[n:], spread[n:]], atol=1e-9)
    for found in result.factors(), components[model.factor_names]:
        np.testing.assert_allclose(found, factors[:n], atol=1e-9)
    np.testing.assert_allclose(result.factors("filtered").iloc[-1], factors[n - 1], atol=1e-9)
    for name in model.quarterly_series:
        table, ends = result.quarterly("2003Q3", stderr=True), np.s_[1:32:3, y.columns.get_loc(name)]
        table = table.xs(name, axis=1, level=1) if table.columns.nlevels > 1 else table
        assert list(table.index) == list(pd.period_range("2001Q1", "2003Q3", freq="Q"))
        np.testing.assert_allclose([table["mean"], table["stderr"] ** 2], [cells[ends], spread[ends]], atol=1e-9)

    def variances(**changes):
        return conditioned(model, params | changes, np.full((1, k), np.nan))[2][:k]

    shares = result.variance_shares()
    np.testing.assert_allclose(shares["idiosyncratic"], variances(loadings=0 * params["loadings"]) / variances())
    assert (shares >= 0).all(axis=None) and np.allclose(shares.sum(axis=1), 1)


def test_the_compiled_likelihood_and_its_gradient_agree_with_the_band_matrix():
    model = MODELS[3]
    params, y = random_case(model, 8)
    value, slopes = jax.jit(jax.value_and_grad(model.loglik))(params, y.to_numpy())
    found = posterior_of(model, params, y)
    expected = model.params_of(Scores(found).gradient, -found.slopes_in_data().sum(0))
    assert value == pytest.approx(found.loglik)
    for name, slope in (slopes | {"loadings": slopes["loadings"] * model.form.members}).items():
        np.testing.assert_allclose(slope, expected[name], atol=1e-8, err_msg=name)


@pytest.mark.parametrize("variant", ["main", "with_mean"])
def test_it_reproduces_statas_factor_of_the_west_german_economy(shared, variant):
    folder = shared / "reference" / "west-german-factor"
    y, whole = jaxss.read(folder / "data.csv"), json.loads((folder / "expected.json").read_text())
    expected, tolerance = whole.get(variant, whole), whole["tolerance"]
    result = fit(
        DynamicFactor(order=len(expected["params"]["factor_ar"]), standardize=False, constant=variant != "main"), y
    )
    assert result.converged and result.loglik == pytest.approx(expected["loglik"], abs=tolerance["loglik_abs"])
    assert result.aic == pytest.approx(expected["aic"], abs=0.01)
    for name, stderr in expected["std_errors_hessian"].items():  # The sign of the loadings is arbitrary.
        np.testing.assert_allclose(result.params[name], np.abs(expected["params"][name]), rtol=tolerance["params_rel"])
        np.testing.assert_allclose(result.stderr[name], stderr, rtol=tolerance["std_errors_rel"])
    given = {name: np.array(expected["params"][name]) for name in result.model.declare()}
    theirs = fit(result.model.fix(**given), y)
    np.testing.assert_allclose(
        theirs.forecast(8)["mean"], expected["forecast"]["mean"], atol=tolerance["prediction_abs"]
    )
    if variant == "main":
        predictions = pd.read_csv(folder / "expected-states.csv", index_col=0)
        np.testing.assert_allclose(theirs.fitted()["mean"], predictions, atol=tolerance["prediction_abs"])
