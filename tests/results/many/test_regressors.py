"""Each series finds its own regressors, past and future."""

import numpy as np
import pandas as pd
import pytest

import jaxss
from tests.oracle import condition

MODEL, MONTHS = (
    jaxss.Level() + jaxss.Inputs(["price", "rain"]) + jaxss.Noise(),
    pd.period_range("2020-01", periods=42, freq="M"),
)
MODEL = MODEL.fix(level_var=0.3)
NOISE = np.random.default_rng(1).normal(size=(4, 42, 3))
PRICE, RAIN = pd.DataFrame(NOISE[0], MONTHS, list("abc")), pd.Series(NOISE[1, :, 0], MONTHS)
Y = (0.5 * NOISE[2].cumsum(0) + NOISE[3] + PRICE * [1, -2, 3]).add(RAIN, axis=0)[:40]
Y.iloc[:5, 1] = Y.iloc[35:, 2] = Y.iloc[9, 0] = np.nan
BY_SERIES = {name: pd.DataFrame({"price": PRICE[name], "rain": RAIN}) for name in Y}
STACKED = pd.concat(BY_SERIES, names=["shop", "month"])
LONG = STACKED.join(Y.unstack().rename_axis(["shop", "month"]).rename("sales")).reset_index()


@pytest.fixture(scope="module")
def fits():
    return jaxss.fit_many(MODEL, LONG, by="shop", date="month")


def test_against_the_dense_distribution(fits):
    ahead = fits.forecast(2, LONG)
    for name, rows in ("a", slice(40)), ("b", slice(5, 40)), ("c", slice(35)):
        params = fits.params.loc[name]
        effect = BY_SERIES[name] @ params[["price_coef", "rain_coef"]].to_numpy()
        rest = np.append((Y[name] - effect)[rows], [np.nan] * 2)
        dist, future = condition(jaxss.StateSpace(1.0, 1.0, 0.3, params["noise_var"]), rest), MONTHS[rows.stop :][:2]
        assert fits.loglik[name] == pytest.approx(dist.loglik, rel=1e-10)
        pd.testing.assert_series_equal(ahead.loc[name, "mean"], effect[future] + dist.mean[-2:, 0], check_names=False)
        # Given the variances, the best coefficients are those of generalised least squares on the differences.
        if name != "a":
            changes = np.diff(np.column_stack([Y[name][rows], BY_SERIES[name][rows]]), axis=0)
            size = len(changes)
            cov = 0.3 * np.eye(size) + params["noise_var"] * (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
            white = np.linalg.solve(np.linalg.cholesky(cov), changes)
            best = np.linalg.lstsq(white[:, 1:], white[:, 0])[0]
            np.testing.assert_allclose(params[["price_coef", "rain_coef"]], best, rtol=1e-5)


@pytest.mark.parametrize(
    "x",
    [
        BY_SERIES,
        {"price": PRICE, "rain": RAIN},
        STACKED,
        STACKED.sample(frac=1, random_state=0).reset_index(),
        pd.concat(BY_SERIES, axis=1),
        pd.concat(BY_SERIES, axis=1).swaplevel(axis=1),
    ],
)
def test_every_form_of_x(fits, x):
    other = jaxss.fit_many(MODEL, Y.rename_axis(index="month", columns="shop"), x)
    pd.testing.assert_frame_equal(other.params, fits.params, check_exact=True)
    pd.testing.assert_frame_equal(other.forecast(2, x), fits.forecast(2, LONG), check_exact=True)


def test_a_long_x_beside_a_frame_without_names(fits):
    x = STACKED.rename_axis(["series", "date"]).reset_index()
    np.testing.assert_array_equal(jaxss.fit_many(MODEL, Y, x).forecast(2, x), fits.forecast(2, LONG))


@pytest.mark.parametrize("name", ["b", "c"])
def test_shared_regressors_by_date_and_by_position(fits, name):
    dated = BY_SERIES[name]
    for x in dated, dated[:40].to_numpy(), dated[:40].reset_index(drop=True), dict.fromkeys(Y, dated[:40].to_numpy()):
        np.testing.assert_array_equal(jaxss.fit_many(MODEL, Y, x).params.loc[name], fits.params.loc[name])


def test_bad_regressors_sink_only_their_series(fits):
    good = BY_SERIES["a"]
    bad = {
        "gap": (good.mask(good > 1.5), "is missing (NaN) at"),
        "collinear": (good.assign(rain=2 * good["price"]), "collinear"),
        "constant": (good.assign(rain=1.0), "model's own level"),
        "short": (good[:30], "no row for 2022-07"),
        "narrow": (good[["price"]], "no column 'rain'"),
        "text": (good.assign(rain="wet"), "real numbers"),
        "absent": (None, "no regressors for the series 'absent'"),
    }
    x = BY_SERIES | {name: frame for name, (frame, _) in bad.items() if frame is not None}
    with pytest.warns(UserWarning, match="7 could not be fitted"):
        other = jaxss.fit_many(MODEL, Y.assign(**dict.fromkeys(bad, Y["a"])), x)
    np.testing.assert_array_equal(other.params[:3], fits.params)
    for name, (_, words) in bad.items():
        assert other.status[name] == jaxss.Status.REJECTED and words in other.message[name]


def test_lacking_future_regressors(fits):
    with pytest.warns(UserWarning, match="forecasts of 2 of 3 series .* 'a': .* no row for 2023-05"):
        ahead = fits.forecast(2, {name: frame[:40] for name, frame in BY_SERIES.items()})
    pd.testing.assert_frame_equal(ahead, fits.forecast(2, LONG).loc[["c"]])
    with pytest.raises(ValueError, match="x is needed"):
        fits.forecast(2)


@pytest.mark.parametrize(("x", "words"), [(None, "x is needed"), (RAIN.to_frame("rain"), "no column 'price'")])
def test_regressors_that_no_series_has(x, words):
    with pytest.raises(ValueError, match=words):
        jaxss.fit_many(MODEL, Y, x)
