"""`adjust` by X-11, without extension."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from jaxss import SARIMAX, Level, Noise, Seasonal, adjust, datasets
from tests.seasonal.x11.census import assert_printed, reference_case

AIR = datasets.air_passengers()


def changed(date, value):
    return AIR.mask(AIR.index == date, value)


def test_defaults_are_those_of_x13_whatever_jaxs_precision(shared):
    tables, case, _ = reference_case(shared, "airline_default")
    with jax.enable_x64(False):
        result = adjust(AIR, extend=False)
    for name, column in tables.drop(columns=["year", "period", "y", "b16", "c16"]).items():
        np.testing.assert_allclose(result.tables[name], column, rtol=1e-9, err_msg=name)
    for name, table in {"seasonal": "d10", "adjusted": "d11", "trend": "d12", "irregular": "d13"}.items():
        pd.testing.assert_series_equal(getattr(result, name), result.tables[table].rename(name))
    assert result.adjusted.index.equals(AIR.index)
    assert result.year_ahead.index.equals(pd.date_range("1961-01", periods=12, freq="MS"))
    assert result.filters == {"seasonal": "3x3", "trend": 9}
    for name, value in [*result.quality.m.items(), ("Q", result.quality.q)]:
        assert_printed(value, case[name.lower()], name)


@pytest.mark.parametrize(
    "redate",
    [
        lambda y: y.to_period(),
        lambda y: y.set_axis(y.index + pd.offsets.MonthEnd()),
        lambda y: y.set_axis(y.index + pd.Timedelta(days=14)),
        lambda y: y.set_axis(y.index.strftime("%Y-%m")),
        lambda y: y.to_frame(),
    ],
)
def test_the_month_is_read_from_any_dating(redate):
    expected = adjust(AIR.mask(AIR.index < "1949-06"), extend=False).adjusted
    assert expected[:5].isna().all()
    np.testing.assert_allclose(adjust(redate(AIR[5:]), extend=False).adjusted, expected[5:], rtol=1e-12)
    assert not np.allclose(adjust(AIR[5:].to_numpy(), period=12, extend=False).adjusted, expected[5:], rtol=1e-6)


def test_prior_factors_are_matched_by_date():
    prior = pd.Series(np.linspace(1, 2, 160), pd.date_range("1948-06", periods=160, freq="MS"))
    result = adjust(AIR * prior[AIR.index], prior=prior, extend=False)
    np.testing.assert_allclose(result.adjusted, adjust(AIR, extend=False).adjusted, rtol=1e-11)


def test_trading_day(shared):
    tables, _, options = reference_case(shared, "airline_tradingday")
    result = adjust(AIR, extend=False, **options)
    np.testing.assert_allclose(result.calendar, tables.c16, rtol=1e-9)
    np.testing.assert_allclose(result.adjusted * result.seasonal * result.calendar, AIR)
    # January 1949 has five Saturdays, Sundays and Mondays.
    assert 1 + result.daily_effects[["saturday", "sunday", "monday"]].sum() / 31 == pytest.approx(tables.c16[0])
    assert "Trading day" in result.summary()


def test_the_report_says_what_fails_and_why_there_is_no_extension():
    result = adjust(AIR, extend=False)
    for text in (str(result.quality), result.summary()):
        assert [line[:2] for line in text.splitlines() if line.endswith("fails")] == ["M4"]
        assert "191.610" in text
        assert "accepted" in text
        assert "Identifiable seasonality is present" in text
    assert "extend=False" in result.summary()
    short = adjust(AIR[:48])
    assert short.extension.model is None
    assert "five years" in short.extension.message
    assert list(short.quality.m.index) == [f"M{i}" for i in range(1, 8)]
    assert short.filters["seasonal"] == "stable"


def test_a_collapse_is_warned_of():
    with pytest.warns(UserWarning, match="break or an outlier"):
        adjust(AIR.mask((AIR.index >= "1955-03") & (AIR.index < "1955-12"), 2), extend=False)


def test_plot_overlays_adjustments():
    first, second = adjust(AIR, extend=False), adjust(AIR, extend=False, seasonal_filter="stable")
    page = first.plot(second)
    titles = [axes.get_title("left") for axes in page.axes]
    assert titles == ["Passengers, adjusted", "Trend", "Seasonal", "Irregular"]
    drawn = [line.get_ydata() for line in page.axes[0].lines]
    np.testing.assert_array_equal(drawn, [AIR, first.adjusted, second.adjusted])
    pyplot.close(page)
    with pytest.raises(ValueError, match="share no axis"):
        first.plot(adjust(AIR, extend=False, mode="additive"))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (AIR[:35], {}, "three years.*has 35.*structural"),
        (changed("1955-03-01", np.nan), {}, "gap.*1955-03-01.*structural"),
        (AIR.drop(pd.Timestamp("1955-03-01")), {}, "gap.*1955-03-01.*structural"),
        (changed("1955-03-01", 0), {}, 'is 0 at 1955-03-01.*positive.*mode="additive"'),
        (changed("1955-03-01", -4), {"method": "structural"}, 'is -4 at 1955-03-01.*mode="additive"'),
        (changed("1955-03-01", np.inf), {}, "infinite at 1955-03-01"),
        (AIR.set_axis(pd.date_range("2020", periods=144, freq="W")), {}, "monthly and quarterly.*52.*structural"),
        (datasets.nile(), {}, "frequency of y.*monthly or quarterly"),
        (AIR.to_numpy(), {}, "no dates.*period"),
        (AIR.to_numpy(), {"period": 12, "trading_day": True}, "dated by month"),
        (AIR.set_axis(pd.period_range("1980Q1", periods=144, freq="Q-NOV")), {"trading_day": True}, "calendar quarter"),
        (datasets.us_macro(), {}, "one series"),
        (AIR, {"prior": AIR[1:]}, "prior must line up.*1949-01-01"),
        (AIR, {"prior": -AIR}, "prior is -112"),
        (AIR, {"method": "stl"}, "method must be one of"),
        (AIR, {"seasonal_filter": "3x4"}, "seasonal_filter must be one of"),
        (AIR, {"extend": False, "backcast": True}, "needs a model"),
        (AIR, {"extend": SARIMAX(regressors="price")}, "cannot have regressors"),
        (AIR, {"x": AIR}, 'x is an option of method="structural"'),
        (AIR, {"method": "structural", "trend_filter": 13}, 'trend_filter is an option of method="x11"'),
        (AIR, {"method": "structural", "model": Level() + Noise()}, "no Seasonal"),
        (AIR, {"method": "structural", "model": Level() + Seasonal(4), "period": 12}, "has another"),
    ],
)
def test_errors_name_the_cause_and_the_way_out(y, options, message):
    with pytest.raises(ValueError, match=message):
        adjust(y, **options)
