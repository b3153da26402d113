"""`transform=`: forecasts, paths and criteria in the units of y."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxss
from jaxss import ETS, Level, Noise, datasets, fit, fit_many

NILE, AIRLINE, MODEL = datasets.nile().astype(float), datasets.air_passengers(), Level() + Noise()


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_forecasts_and_the_likelihood_are_those_of_y(power):
    result, inner = fit(MODEL, NILE, transform=power), fit(MODEL, special.boxcox(NILE, power))
    table, plain = result.forecast(3, stderr=True), inner.forecast(3, stderr=True)
    assert list(table) == ["mean", "stderr", "lower", "upper", "median"] and result.y.equals(NILE)
    assert_allclose(table[["median", "lower", "upper"]], special.inv_boxcox(plain[["mean", "lower", "upper"]], power))
    normal = stats.norm(*plain.iloc[-1, :2])
    first, second = (
        integrate.quad(
            lambda z, k=k: special.inv_boxcox(z, power) ** k * normal.pdf(z), *normal.ppf([1e-14, 1 - 1e-14])
        )[0]
        for k in (1, 2)
    )
    assert_allclose(table.iloc[-1, :2], [first, np.sqrt(second - first**2)], rtol=1e-6)
    assert result.loglik == pytest.approx(inner.loglik + (power - 1) * np.log(NILE[1:]).sum())
    assert_allclose(result.simulate(0, 2, paths=5), special.inv_boxcox(inner.simulate(0, 2, paths=5), power))
    assert_allclose(result.residuals(), inner.residuals())
    assert_allclose(result.residuals("prediction"), NILE - result.fitted()["mean"])
    assert_allclose(result.components(), inner.components())
    rolled, plain = (each.rolling_forecasts(2, first_date=-3) for each in (result, inner))
    assert_allclose(
        rolled[["actual", "median", "upper"]], special.inv_boxcox(plain[["actual", "mean", "upper"]], power)
    )
    given = result.forecast(2, given={"flow": [np.nan, 900.0]})
    assert given["median"].iloc[1] == pytest.approx(900)


def test_a_revised_vintage_keeps_the_transform_and_the_data_of_the_estimate():
    revised = NILE.mask(np.arange(100) == 98, 2000.0)
    old = fit(MODEL, NILE, transform="log")
    result, inner = old.update(revised), fit(MODEL, np.log(NILE)).update(np.log(revised))
    assert_allclose(result.stderr, inner.stderr, rtol=1e-4)
    found, logs = (each.forecast(1, parameter_uncertainty=True) for each in (result, inner))
    assert_allclose(found["upper"], np.exp(logs["upper"]), rtol=1e-5)


def test_the_gain_from_logarithms_does_not_depend_on_the_units():
    gains = [fit(MODEL, scale * NILE, transform="log").aic - fit(MODEL, scale * NILE).aic for scale in (1, 1e6)]
    assert gains[0] == pytest.approx(gains[1], abs=1e-4)


def test_the_data_choose_the_power():
    model, y = ETS("AAA"), AIRLINE - 70
    result = fit(model, y, transform="boxcox")
    profile = {power: fit(model, y, transform=power).loglik for power in np.arange(0, 1, 0.05).tolist()}
    assert result.loglik > max(profile.values()) - 0.1 and result.n_params == 18
    assert fit(model, AIRLINE, transform="auto").power == 0
    negative = fit(model, AIRLINE - 200, transform="auto")
    assert negative.power == 1 and negative.loglik == fit(model, AIRLINE - 200).loglik
    assert_allclose(negative.forecast(2)["median"], negative.forecast(2)["mean"])
    early = fit(model, y[:132], transform="boxcox")
    assert_allclose(result.rolling_forecasts(first_date=-12, every=12)["mean"], early.forecast(1)["mean"])
    assert early.append(y[132:]).power == early.power != early.append(y[132:], refit=True).power


def test_a_saved_transform_has_a_format_that_no_older_release_misreads(tmp_path):
    for transform, name in (None, "jaxss-fit"), ("log", "jaxss-fit-transformed"):
        (result := fit(MODEL, NILE, transform=transform)).save(tmp_path / "a.fit")
        again = jaxss.load(tmp_path / "a.fit")
        assert again.forecast(2).equals(result.forecast(2)) and again.aic == result.aic
        with zipfile.ZipFile(tmp_path / "a.fit") as archive:
            assert json.loads(archive.read("fit.json"))["format"] == name


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_a_panel_is_transformed_as_each_series_is(transform, tmp_path):
    frame = pd.DataFrame({"a": NILE, "b": NILE**3, "c": NILE - 900})
    if transform == "log":
        with pytest.warns(UserWarning, match="the logarithm needs positive values, but c is -87 at 1877"):
            fits = fit_many(MODEL, frame, transform=transform)
    else:
        fits = fit_many(MODEL, frame, transform=transform)
        assert list(fits.power) == [1, 0, 1]
    fits.save(tmp_path / "a.fits")
    for name in "ab":
        alone = fit(MODEL, frame[name], transform=transform)
        for each in fits, jaxss.load(tmp_path / "a.fits"):
            assert_allclose(each.forecast(2).loc[name], alone.forecast(2), rtol=1e-5)
            assert each.loglik[name] == pytest.approx(alone.loglik) == each[name].loglik


def test_bad_transforms_are_refused_and_a_far_tail_is_warned_of():
    for transform, cause in ("sqrt", "transform must be"), (True, "transform must be"), ("boxcox", "needs positive"):
        with pytest.raises(ValueError, match=cause):
            fit(MODEL, NILE - 900, transform=transform)
    with pytest.warns(UserWarning, match="over three times its median"):
        fit(MODEL, np.exp(NILE / 50), transform="log").forecast(1)
    assert np.isfinite(fit(MODEL, NILE - NILE.min(), transform=0.5).aic)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_censored_values_are_imputed_in_the_units_of_y():
    y = jaxss.Censored.from_strings(datasets.ammonium())
    result, inner = fit(MODEL, y, transform="log"), fit(MODEL, y.log())
    found, logs = result.imputed(), inner.imputed()
    assert_allclose(found[["lower", "upper"]], np.exp(logs[["lower", "upper"]]))
    assert ((np.exp(logs["mean"]) < found["mean"]) & (found["mean"] < found["upper"])).all()
    exact = y.lower[y.lower == y.upper]
    assert result.loglik == pytest.approx(inner.loglik - np.log(exact[1:]).sum())
