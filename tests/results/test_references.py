"""Standard errors, criteria and coefficients against Stata and Durbin and Koopman, and forecasts with regressors."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX as Peer

from jaxss import SARIMAX, Intervention, Level, Noise, Regression, Seasonal, Trend, fit, load


def reference(shared, name):
    folder = shared / "reference" / name
    expected, data = json.loads((folder / "expected.json").read_text()), pd.read_csv(folder / "data.csv", index_col=0)
    return expected, data[expected["observed"][0]], data


@pytest.mark.parametrize("name", ["airline", "wpi-arima"])
def test_arima_fits_equal_stata(shared, name):
    expected, y, _ = reference(shared, name)
    result = fit(SARIMAX(expected["order"], expected["seasonal_order"], constant="mean" in expected["params"]), y)
    assert result.converged and result.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    np.testing.assert_allclose([result.aic, result.bic], [expected["aic"], expected["bic"]], atol=2e-4)
    sigma = np.sqrt(result.params["innovation_var"])
    for key, value in expected["params"].items():
        np.testing.assert_allclose(sigma if key == "sigma" else result.params[key], value, atol=2e-4)
    for kind in ("hessian", "opg"):
        errors = result.estimates(errors=kind)["stderr"]
        for key, value in expected[f"std_errors_{kind}"].items():
            found = errors["innovation_var"] / (2 * sigma) if key == "sigma" else errors.filter(regex=f"^{key}")
            np.testing.assert_allclose(found, value, rtol=1e-3)
    assert result.model.fix(**result.params).parameters == {}

    if name == "airline":
        peer = Peer(y.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
        peer = peer.filter(result.params.to_numpy())
        np.testing.assert_allclose(result.forecast(30)[["lower", "upper"]], peer.get_forecast(30).conf_int(), rtol=1e-8)
        np.testing.assert_allclose(result.impulse_responses(14)["innovation"], peer.impulse_responses(14), atol=1e-10)
        np.testing.assert_allclose(result.residuals()[13:], peer.standardized_forecasts_error[0, 13:], atol=1e-6)
        # Differencing what needs none puts a moving average on the unit circle, or near it.
        noise = fit(result.model, np.random.default_rng(1).normal(size=144))
        assert noise.params["ma[0]"] == pytest.approx(-1, abs=1e-5) and noise.params["seasonal_ma[0]"] > -0.99
        assert noise.on_boundary == ["ma[0]"] and list(noise.stderr.isna()) == [True, False, False]


def test_seatbelts_variances_equal_durbin_and_koopman(shared):
    expected, y, _ = reference(shared, "seatbelts")
    result = fit(Level() + Seasonal(12, form="trig") + Noise(), y)
    np.testing.assert_allclose(
        result.params[["noise_var", "level_var", "seasonal_var"]], [*expected["mle"].values()], 0.01
    )


def test_seatbelts_coefficients_equal_durbin_and_koopman(shared, tmp_path):
    expected, y, data = reference(shared, "seatbelts")
    regressors = Regression(["log_petrol_price"]) + Intervention("1983-02", name="law")
    result = fit(Level() + Seasonal(12, form="trig") + regressors + Noise(), y, data)
    table, published = result.coefficients(), expected["with_regressors"]
    assert list(table.index) == ["log_petrol_price_coef", "law_coef"] and "law_coef" in result.summary()
    np.testing.assert_allclose(table["estimate"], [*published["coefficients"].values()], atol=1e-4)
    np.testing.assert_allclose(table["stderr"], [*published["std_errors"].values()], rtol=1e-3)
    assert result.nobs_effective == 192 - 14
    np.testing.assert_allclose(result.components(level=None).drop(columns="signal").sum(axis=1), y)

    # The law's effect cannot be forecast before it is seen.
    rolling = result.rolling_forecasts(2, first_date="1982-12", refit=False)
    assert list(rolling["date"][rolling["mean"].isna()].dt.strftime("%y-%m")) == ["83-02", "83-02", "83-03"]
    result.save(tmp_path / "belts.fit")
    future = {"log_petrol_price": -2.2}
    assert load(tmp_path / "belts.fit").forecast(3, future).equals(result.forecast(3, [-2.2] * 3))


def test_future_regressors_move_the_forecast_by_their_effect():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=65)
    x = pd.DataFrame({"price": rng.normal(size=65)}, days)
    y = (2 * x["price"] + rng.normal(size=65).cumsum() + rng.normal(size=65))[:60].drop(days[20])
    result = fit(Level() + Regression("price") + Noise(), y, x.drop(days[20]))
    before = result.components()
    low, high = result.forecast(5, np.zeros(5)), result.forecast(5, np.full((5, 1), 100))
    np.testing.assert_allclose(high["mean"] - low["mean"], 100 * result.coefficients().at["price_coef", "estimate"])
    assert result.components().equals(before) and result.forecast(5, x).equals(result.forecast(5, x[60:].to_numpy()))
    # The regressor of the skipped day is unknown, and so is whatever depends on it.
    assert list(before.iloc[20][["level", "price_effect", "signal"]].isna()) == [False, True, True]
    for future in (None, np.zeros(4), x[:63], np.zeros((5, 2))):
        with pytest.raises(ValueError, match=r"\(5, 1\)"):
            result.forecast(5, future)
    with pytest.raises(ValueError, match="NaN"):
        result.forecast(2, [1.0, np.nan])
    longer = result.append([low["mean"].iloc[0]], [0.0])
    assert longer.forecast(1, [0.0])["mean"].iloc[0] == pytest.approx(low["mean"].iloc[1])


def test_diffuse_steps_give_no_residual_and_stay_out_of_diagnostics():
    y = 5000 + np.arange(60) + np.random.default_rng(0).normal(size=60)
    result = fit((Trend() + Noise()).fix(slope_var=0.0), y)
    errors = result.residuals()
    assert list(errors.isna()) == [True] * 2 + [False] * 58 and errors.abs().max() < 4
    watson = (np.diff(errors[2:]) ** 2).sum() / (errors**2).sum()
    assert result.diagnostics().at["durbin_watson", "statistic"] == pytest.approx(watson)
    assert result.estimates().at["slope_var", "note"] == "fixed" and result.n_params == 2
    assert list(result.components("filtered")["slope"].isna()[:2]) == [True, False]
