"""`adjust` by a structural model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import linalg

import jaxss
from jaxss import Intervention, Level, Noise, Seasonal, SmoothTrend, adjust
from tests.seasonal.x11.census import assert_printed, reference_case

N, MONTHS = 72, pd.date_range("2011-03", periods=72, freq="MS")
DAILY = np.array([0.3, 0.1, 0.0, 0.1, 0.4, -0.3, -0.6])


def weekday_counts(index):
    days = pd.date_range(index[0], index[-1] + pd.offsets.MonthEnd())
    return pd.crosstab(days.to_period("M"), days.day_of_week).to_numpy()


@pytest.fixture(scope="module")
def case():
    """A monthly series with gaps, weekday effects and a break, and its adjustment."""
    rng, step = np.random.default_rng(0), 1.0 * (MONTHS >= "2014-06")
    seasonal = np.resize(rng.normal(0, 0.1, 12), N) + 0.004 * rng.normal(size=(6, 12)).cumsum(0).ravel()
    logs = 5 + 0.005 * rng.normal(size=N).cumsum() + seasonal - 0.2 * step + 0.003 * rng.normal(size=N)
    y = pd.Series(np.exp(logs) * (weekday_counts(MONTHS) @ (1 + DAILY)), MONTHS, name="sales")
    y.iloc[[5, 30, 31]] = np.nan
    x = pd.DataFrame({"break": step}, MONTHS)
    return y, step, adjust(y.drop(MONTHS[30]), method="structural", trading_day=True, x=x)


def test_components_and_errors_equal_the_dense_gaussian_answer(case):
    """Each component is linear in the unknown start and in the shocks, so one ridge regression gives them all."""
    y, step, result = case
    params, t, counts = result.fit.params, np.arange(N), weekday_counts(MONTHS)
    leap = np.where(MONTHS.month == 2, counts.sum(1) - 28.25, 0)

    def shocks(response, name):
        return linalg.toeplitz(response, np.zeros(N))[:, 1:] * np.sqrt(params[name])

    unknown = {
        "trend": np.column_stack([t**0, t]),
        "seasonal": 1.0 * (t[:, None] % 12 == np.arange(11)) - (t[:, None] % 12 == 11),
        "calendar": np.column_stack([counts[:, :6] - counts[:, 6:], leap]),
        "regression": step[:, None],
    }
    random = {
        "trend": np.hstack([shocks(t**0, "level_var"), shocks(t, "slope_var")]),
        "seasonal": shocks(1.0 * (t % 12 == 0) - (t % 12 == 1), "seasonal_var"),
    }
    blocks = [*unknown.items(), *random.items()]
    owners = np.concatenate([[name] * block.shape[1] for name, block in blocks])
    design, seen = np.hstack([block for _, block in blocks]), y.notna().to_numpy()
    penalty = np.arange(len(owners)) >= sum(block.shape[1] for block in unknown.values())
    system = np.block([[np.diag(1.0 * penalty), design[seen].T], [design[seen], -params["noise_var"] * np.eye(69)]])
    inverse = np.linalg.inv(system)[: len(owners)]
    mean, cov = inverse[:, len(owners) :] @ np.log(y[seen]), inverse[:, : len(owners)]

    terms = {name: [name] for name in unknown} | {"adjusted": ["seasonal", "calendar"], "irregular": list(unknown)}
    for name, members in terms.items():
        loading = design * np.isin(owners, members)
        value = np.exp(loading @ mean) if name in unknown else y / np.exp(loading @ mean)
        np.testing.assert_allclose(getattr(result, name), value, rtol=1e-7, err_msg=name)
        error = value * np.sqrt(np.maximum(np.diag(loading @ cov @ loading.T), 0))
        np.testing.assert_allclose(result.stderr[name], error, rtol=1e-5, atol=1e-7, err_msg=name)


def test_effects_are_recovered_and_reported(case):
    y, _, result = case
    np.testing.assert_allclose(result.daily_effects, DAILY, atol=0.15)
    assert np.log(result.regression.iloc[-1]) == pytest.approx(-0.2, abs=0.02)
    assert result.adjusted.isna().equals(y.isna())
    np.testing.assert_allclose(result.year_ahead, result.seasonal[-12:], rtol=1e-2)
    assert result.year_ahead.index[0] == pd.Timestamp("2017-03")
    assert result.quality.tests.significant[["stable", "residual"]].tolist() == [True, False]
    text = " ".join(result.summary().split())
    assert all(word in text for word in ("3 missing", "break_coef", "Franzini-Harvey", "for the logs"))


def test_plot_overlays_the_two_methods(case):
    y, _, result = case
    page = adjust(y.interpolate(), extend=False).plot(result)
    assert [text.get_text() for text in page.axes[0].get_legend().texts] == [
        "Observed",
        "X-11",
        "Structural",
        "95% interval",
    ]
    assert [axes.get_title("left") for axes in page.axes[3:5]] == ["Trading day", "Regression effects"]
    pyplot.close(page)


@pytest.mark.slow
def test_daily_data_with_a_model_of_ones_own():
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=120)
    y = pd.Series(0.1 * rng.normal(size=120).cumsum() + 5 * DAILY[days.day_of_week] + 0.2 * rng.normal(size=120), days)
    y["2024-02-14"] += 9
    model = Level() + Seasonal(7, form="trig") + Noise() + Intervention("2024-02-14", "pulse")
    result = adjust(y, method="structural", mode="additive", model=model)
    assert result.period == 7
    assert ((result.seasonal - 5 * DAILY[days.day_of_week]).abs() < 3.5 * result.stderr["seasonal"]).all()
    assert result.regression["2024-02-14"] == pytest.approx(9, abs=0.7)
    np.testing.assert_allclose(result.trend + result.seasonal + result.regression + result.irregular, y)
    np.testing.assert_allclose(result.year_ahead, 5 * DAILY[result.year_ahead.index.day_of_week], atol=0.2)

    y[days.day_of_week == 6] = np.nan
    with pytest.raises(ValueError, match="never be observed"), pytest.warns(UserWarning, match="."):
        adjust(y.asfreq("D"), method="structural", mode="additive", model=model)


class TestFreightExample:
    """Romero Martínez's model: a twice-integrated trend, a dummy seasonal and noise."""

    @staticmethod
    def system(trend, seasonal):
        transition = linalg.block_diag([[2, -1], [1, 0]], [[-1, -1, -1], [1, 0, 0], [0, 1, 0]]).astype(float)
        shocks = np.diag([trend, 0, seasonal, 0, 0])
        return jaxss.StateSpace(
            transition=transition,
            design=np.array([[1.0, 0, 1, 0, 0]]),
            state_cov=shocks,
            obs_cov=np.eye(1),
            initial_cov=1e6 * transition @ transition.T + shocks,
        )

    @pytest.fixture
    def y(self, shared):
        return reference_case(shared, "freight_arima")[0].y.dropna().to_numpy()

    def test_the_printed_filter_tables(self, y):
        filtered = jaxss.filter(self.system(0.10**0.5, 0.12**0.5), np.r_[y, [np.nan] * 6])
        v, f = np.ravel(filtered.innovation), np.ravel(filtered.innovation_cov)
        mean, cov, ahead = map(
            np.asarray, (filtered.filtered_mean, filtered.filtered_cov, filtered.predicted_mean[40:])
        )
        printed = {
            "142.5876": [np.mean(v[5:40] ** 2 / f[5:40])],
            "8000001.663 7.343 5.726": f[[0, 5, 39]],
            "14.999 60.452 58.574 -68.921 10.077": v[[5, 10, 20, 24, 39]],
            "652.782 638.253 14.458 2.736 61.839": mean[39],
            ".916 .390 .665 .481 .471": np.diag(cov[39]),
            "588.278 743.679 699.105 725.356 646.394 801.795": ahead[:, 0] + ahead[:, 2],
            "2.572 5.993 11.810 20.655 33.162 49.962": cov[40:, 0, 0],
        }
        for texts, values in printed.items():
            for text, value in zip(texts.split(), values, strict=True):
                assert_printed(value, text, texts)

    @pytest.mark.slow
    def test_the_optimum(self, y):
        result = adjust(y, method="structural", mode="additive", model=SmoothTrend(2) + Seasonal(4) + Noise())
        trend, seasonal, noise = result.fit.params
        np.testing.assert_allclose([trend / noise, seasonal / noise], [0.107, 0.127], atol=1e-3)
        assert noise == pytest.approx(223.3, abs=0.2)
