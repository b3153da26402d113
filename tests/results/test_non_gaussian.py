"""`fit` for a family of observations."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxss
from jaxss import Binomial, Level, NegativeBinomial, Poisson, StochasticVolatility, StudentT
from jaxss.models.description import describe, rebuild
from tests.inference.families.reference import Case, on_grid

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]
MODEL = Level() + jaxss.Regression("price") + NegativeBinomial(exposure="days")
DATES = pd.date_range("2001-01", periods=153, freq="MS")
RNG = np.random.default_rng(3)
X = pd.DataFrame({"price": RNG.normal(size=153), "days": DATES.days_in_month}, DATES)
MEAN = X["days"] * np.exp(-2 + np.cumsum(RNG.normal(0, 0.1, 153)) - 0.4 * X["price"])
Y = pd.Series(RNG.poisson(MEAN * RNG.gamma(5, 0.2, 153)), DATES, float, "cases").mask(DATES.year == 2005)


@pytest.fixture(scope="module")
def result():
    return jaxss.fit(MODEL, Y[:150], X)


def test_estimates_and_summary(result):
    assert isinstance(result, jaxss.NonGaussianFit) and result.converged
    table = pd.concat([result.estimates(), result.coefficients()])
    for name, truth in {"level_var": 0.01, "dispersion": 0.2, "price_coef": -0.4}.items():
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"]
    assert "Laplace's approximation" in str(result.summary())
    assert result.nobs_effective == 136
    with pytest.raises(ValueError, match='must be "hessian"'):
        result.estimates(errors="opg")


def test_components_are_on_the_log_scale_and_expected_is_a_count(result):
    parts = result.components(stderr=True)
    np.testing.assert_allclose(parts["level"] + parts["price_effect"], parts["signal"], atol=1e-10)
    for end in "", "_lower", "_upper":
        np.testing.assert_allclose(parts[f"expected{end}"], X["days"][:150] * np.exp(parts[f"signal{end}"]))
    np.testing.assert_allclose(parts["expected_stderr"], parts["expected"] * parts["signal_stderr"])
    assert MEAN[:150].between(parts["expected_lower"], parts["expected_upper"]).mean() > 0.85


def test_predictions_are_counts_and_calibrated(result):
    fitted, errors = result.fitted(level=0.8).dropna(), result.residuals().dropna()
    ends = fitted[["lower", "upper"]].to_numpy()
    assert 145 <= len(fitted) == len(errors) + 12 and (ends >= 0).all() and not (ends % 1).any()
    assert 0.8 <= Y[errors.index].between(fitted["lower"][errors.index], fitted["upper"][errors.index]).mean() < 0.95
    assert stats.kstest(errors, "norm").pvalue > 0.05 and (result.diagnostics()["p_value"].dropna() > 0.01).all()
    rolling = result.rolling_forecasts(refit=False, level=0.8).set_index("date")[["mean", "lower", "upper"]]
    np.testing.assert_allclose(rolling, fitted.loc[rolling.index], rtol=1e-9)


def test_forecast_agrees_with_simulated_paths_and_scales_with_the_exposure(result):
    found, paths = result.forecast(3, X, level=0.9, stderr=True), result.simulate(0, 3, X, paths=40_000)
    assert found.index.equals(DATES[150:])
    np.testing.assert_allclose(found[["mean", "stderr"]].T, [paths.mean(axis=1), paths.std(axis=1)], rtol=0.02)
    np.testing.assert_allclose(found[["lower", "upper"]].T, np.quantile(paths, [0.05, 0.95], axis=1), atol=1)
    np.testing.assert_allclose(result.forecast(3, X.assign(days=2 * X["days"]))["mean"], 2 * found["mean"])
    with pytest.raises(ValueError, match="exposure 'days' cannot be negative: see 2013-07"):
        result.forecast(3, X.assign(days=-1))


def test_append_save_and_plot(result, tmp_path):
    longer = result.append(Y[150:], X)
    assert longer.nobs == result.nobs + 3 and longer.loglik < result.loglik
    longer.save(tmp_path / "fit")
    loaded = jaxss.load(tmp_path / "fit")
    assert loaded.model == MODEL
    pd.testing.assert_frame_equal(loaded.components(), longer.components())
    assert [axes.get_title("left") for axes in result.plot().axes] == ["cases", "Level", "Price effect"]


def test_bad_counts_are_named_by_date(result):
    with pytest.raises(ValueError, match=r"whole number: see 2001-03.*where y is 2\.5"):
        jaxss.fit(MODEL, Y[:150].mask(DATES[:150] == "2001-03-01", 2.5), X)
    with pytest.raises(ValueError, match="cannot be negative: see 2013-07"):
        result.append(-1 - Y[150:], X)
    with pytest.raises(ValueError, match="seen only in zeros"):
        jaxss.fit(MODEL, 0 * Y[:150], X)


@pytest.mark.parametrize(
    "family", [Poisson(), Binomial(trials=7), Binomial(trials="n"), StudentT(), StochasticVolatility()]
)
def test_descriptions_rebuild_the_model(family):
    model = family + Level().fix(level_var=0.0)
    assert rebuild(describe(model)) == model and rebuild(describe(family)) == family


@pytest.mark.slow
def test_importance_finds_the_exact_maximum_and_its_curvature():
    case = Case(Poisson(), {"level_var": 0.1}, lambda signal, _: stats.poisson(np.exp(signal)), 1.0)

    def exact(variance):
        return on_grid(case, level_var=variance)["loglik"]

    best = optimize.minimize_scalar(lambda v: -exact(v), bounds=(0.005, 0.5), options={"xatol": 1e-4}).x
    stderr = 1e-3 / np.sqrt(2 * exact(best) - exact(best + 1e-3) - exact(best - 1e-3))
    result = jaxss.fit(case.model, case.y, method="importance")
    assert 0 < result.loglik_stderr < 0.02 and abs(result.loglik - exact(best)) < 3 * result.loglik_stderr
    found = jaxss.monte_carlo_mle(jax.random.key(0), case.model, result.solution.inputs.y)  # Compiled already.
    assert found.params["level_var"] == result.params["level_var"]
    assert found.converged and abs(found.loglik - exact(best)) < 3 * found.loglik_stderr
    assert abs(found.params["level_var"] - best) < 0.03 * stderr
    np.testing.assert_allclose(found.stderr["level_var"], stderr, rtol=0.05)


def test_constant_counts_are_fitted_and_a_vague_forecast_warns():
    model = Level() + jaxss.Poisson()
    constant = jaxss.fit(model, np.full(20, 3.0))
    assert constant.converged and constant.params["level_var"] == pytest.approx(0, abs=1e-10)
    # Laplace's method for 20 counts of one rate, whose logarithm has a flat prior and the information 60.
    expected = 20 * (3 * np.log(3) - 3 - np.log(6)) + np.log(2 * np.pi / 60) / 2
    assert constant.loglik == pytest.approx(expected, abs=1e-6)
    with pytest.warns(UserWarning, match="standard deviation is above 3"):
        jaxss.fit(model, np.where(np.arange(20) < 2, 50.0, 0.0)).forecast(1)


def test_a_family_alone_is_refused():
    with pytest.raises(ValueError, match=r"Add components, as in Level\(\) \+ Poisson"):
        jaxss.fit(Poisson(), [3, 5, 2, 7])
