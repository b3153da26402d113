import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxss
from jaxss import Censored
from tests.inference.censored.cases import AMMONIUM_LOGLIK, AMMONIUM_MLE, AMMONIUM_STDERR, ammonium

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]

MODEL = jaxss.SARIMAX((1, 0, 0), constant=True, regressors=["t"])
X = pd.DataFrame({"t": np.arange(1.0, 50)}, pd.date_range("1977-05", periods=49, freq="MS"))
NAMES = {"b0": "mean", "b1": "t_coef", "phi": "ar[0]", "var": "innovation_var"}


@pytest.fixture(scope="module")
def result():
    return jaxss.fit(MODEL, ammonium(), X)


def test_estimates_errors_and_the_sampled_likelihood(result):
    np.testing.assert_allclose(result.params[list(NAMES.values())], list(AMMONIUM_MLE.values()), atol=2e-4)
    np.testing.assert_allclose(result.stderr[list(NAMES.values())], list(AMMONIUM_STDERR.values()), rtol=2e-3)
    assert abs(result.loglik - AMMONIUM_LOGLIK) < 4 * result.loglik_stderr < 2e-4
    assert result.aic == 8 - 2 * result.loglik
    assert "6 of the 40 values are censored" in str(result.summary())


def test_imputations_are_dated_and_within_their_limits(result):
    y, table = ammonium(), result.imputed()
    assert table.index.equals(y.index[y.is_censored])
    assert (np.diff(np.c_[table[["lower", "mean", "upper"]], y.upper[y.is_censored]]) > 0).all()
    np.testing.assert_allclose(result.components()["signal"][table.index], table["mean"], rtol=1e-7)
    assert (result.residuals("prediction").dropna() * result.residuals().dropna() > 0).all()


def test_the_plot_marks_each_limit(result):
    page, y = result.plot(), ammonium()
    (limits,) = (line for line in page.axes[0].lines if line.get_marker() == "v")
    np.testing.assert_array_equal(limits.get_ydata(), y.upper[y.is_censored])
    pyplot.close(page)


def test_appended_text_is_forecast_from_its_imputation_and_survives_saving(result, tmp_path):
    longer = result.append(["<4", "<3"], X[43:45])
    mean, slope, ar = result.params[["mean", "t_coef", "ar[0]"]]
    expected = mean + 46 * slope + ar * (longer.imputed()["mean"].iloc[-1] - mean - 45 * slope)
    longer.save(tmp_path / "fit")
    for each in longer, jaxss.load(tmp_path / "fit"):
        assert each.n_censored == 8
        assert each.loglik < result.loglik
        np.testing.assert_allclose(each.forecast(1, X).loc["1981-02-01", "mean"], expected, rtol=1e-7)
    assert result.append(5.0, X[43:44]).n_censored == result.append(Censored(1.0, 2.0), X[43:44]).n_censored - 1


def test_text_with_limits_is_read_as_censored():
    raw = jaxss.datasets.ammonium()
    found = jaxss.fit(MODEL, raw, X)
    assert (found.n_censored, found.y.name, found.imputed()["reported"].iloc[0]) == (6, "nh4", "<16")


def test_what_needs_exact_values_is_refused(result):
    with pytest.raises(ValueError, match='must be "hessian"'):
        result.estimates(errors="sandwich")["stderr"]
    with pytest.raises(ValueError, match="cannot be scored against censored values"):
        result.evaluate(first_date="1977-06")
    with pytest.raises(ValueError, match="Every value of a series is censored"):
        jaxss.fit(MODEL, Censored(-np.inf, result.y), X)
    with pytest.raises(TypeError, match="need a linear Gaussian model"):
        jaxss.fit(jaxss.MarkovRegression(), ammonium())


def test_the_example(tmp_path, capsys):
    """It is here because it needs no program that the tests above have not compiled."""
    script = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "ammonium.py"))
    script["main"](["--figure", str(tmp_path / "plot.png")])
    pyplot.close("all")
    assert "Censored values as such: +35% a year" in capsys.readouterr().out
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.slow
def test_fit_by_one_of_the_studys_estimators(result):
    found = jaxss.fit(MODEL, ammonium(), X, method="importance")
    np.testing.assert_allclose(found.params, result.params, atol=1e-3)
    assert found.converged and "censored" in str(found.summary())
