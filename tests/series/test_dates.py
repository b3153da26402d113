"""Indexes and regressors on their way in. Nothing here compiles."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest

from jaxss import SARIMAX, Inputs, Intervention, Level, Noise, Regression, Seasonal, Trend, fit
from jaxss.series import dates
from jaxss.series.data import as_data
from jaxss.series.index_settings import index_from, settings_of


@pytest.mark.filterwarnings("ignore:The dates of y jump")
@pytest.mark.parametrize("year", range(2017, 2025))
def test_skipped_days_become_gaps_whatever_the_weekdays(year):
    data = as_data(pd.Series([1.0, 2, 3, 7, 8], [datetime.date(year, 3, day) for day in (1, 2, 3, 7, 8)]))
    np.testing.assert_array_equal(data.y, [1, 2, 3, np.nan, np.nan, np.nan, 7, 8])
    assert data.index.equals(pd.date_range(f"{year}-03-01", periods=8))


@pytest.mark.parametrize(
    ("index", "after"),
    [
        (["2020-01", "2020-02", "2020-04"], pd.Timestamp("2020-05-01")),
        (["1959Q1", "1959Q2", "1959Q4"], pd.Period("1960Q1")),
        ([1871, 1872, 1874], 1875),
        ([1949.0, 1949.25, 1949.75], 1950.0),
    ],
)
def test_text_and_numbers_serve_as_dates(index, after):
    data = as_data(pd.Series([1, 2, 4], index))
    np.testing.assert_array_equal(data.y, [1, 2, np.nan, 4])
    assert dates.following(data.index, 1)[0] == after


def test_calendars_that_only_pandas_knows_are_kept():
    fridays = pd.date_range("2020-01-01", periods=13, freq="WOM-3FRI")
    assert dates.following(dates.regular(pd.DatetimeIndex(list(fridays[:12])))[0], 1)[0] == fridays[12]
    trading = pd.date_range(
        "2020-12-21", periods=9, freq=pd.offsets.CustomBusinessDay(holidays=["2020-12-25", "2021-01-01"])
    )
    assert dates.extended(index_from(settings_of(trading[:5])), 4).equals(trading)


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (["2020-01-01", "2020-02-01", "2020-02-01", "2020-03-01"], "duplicate dates: 2020-02-01"),
        (["2020-01-01", "2020-03-01", "2020-02-01", "2020-04-01"], "order: 2020-02-01 follows 2020-03-01"),
        (pd.date_range("2020-01-01", periods=4, freq="-1D"), "increasing order"),
        (["2020-01-01", "2020-02-01", "2020-03-09", "2020-04-01"], "irregular"),
        (
            pd.date_range("2020-01-01", periods=30, freq="MS").union([pd.Timestamp("2020-03-02")]),
            "irregular.*2020-03-02",
        ),
        (pd.date_range("2020-01-01", periods=30, freq="D").union([pd.Timestamp("2020-01-05 12:00")]), "irregular"),
        (pd.to_datetime(["2020-01-01", None, "2020-01-03"]), "missing date, in row 1"),
        ([0.0, 1.0, 2.3, 3.0], "irregular"),
        ([202010, 202011, 202012, 202101, 202102], 'dates written as numbers, such as 202010.*"%Y%m"'),
        ([20201229, 20201230, 20201231, 20210101], 'dates written as numbers.*"%Y%m%d"'),
        (["a", "b", "c"], "not numbers or ISO dates"),
        (pd.MultiIndex.from_product([[1, 2], [1, 2]]), "several levels"),
    ],
)
def test_bad_dates_are_refused_with_their_cause(index, cause):
    with pytest.raises(ValueError, match=cause):
        fit(Level() + Noise(), pd.Series(np.arange(len(index)) % 3, index))


def test_every_marker_of_a_missing_value_is_a_gap():
    masked = np.ma.masked_equal([1, -9, 3], -9)
    for y in ([1, None, 3], pd.Series([1, pd.NA, 3], dtype="Int64"), masked, np.float32([[1], [np.nan], [3]])):
        np.testing.assert_array_equal(as_data(y).y, np.array([1, np.nan, 3]), strict=True)


MONTHS = pd.date_range("2000-01-01", periods=30, freq="MS")
Y = pd.Series(np.random.default_rng(0).normal(size=30), MONTHS)
X = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 2)), MONTHS, ["a", "b"])


def test_regressors_are_matched_by_date_and_by_name():
    part = Y.iloc[5:20].drop(MONTHS[9])
    for x in (X[["b", "a"]].assign(other="text"), X.to_period("M"), X.iloc[5:20].to_numpy()):
        np.testing.assert_array_equal(as_data(part, x, ["a", "b"]).x, X.iloc[5:20])
    by_position = as_data(part, X.loc[part.index].reset_index(drop=True), ["a", "b"])
    np.testing.assert_array_equal(by_position.x, X.loc[part.index].reindex(MONTHS[5:20]))


def test_appended_rows_follow_on_or_leave_a_gap():
    data = as_data(Y[:10])
    np.testing.assert_array_equal(data.appended(5.0, None).appended([6, 7], None).y[10:], [5, 6, 7])
    np.testing.assert_array_equal(data.appended(Y[12:13], None).y[10:], [np.nan, np.nan, Y.iloc[12]])
    assert data.appended(pd.Series([5, 6]), None).index.equals(MONTHS[:12])
    with pytest.raises(ValueError, match="must come after the last one, 2000-10-01"):
        data.appended(Y[9:12], None)
    with pytest.raises(ValueError, match="y is every 2 weeks, but the fitted series is monthly"):
        data.appended(pd.Series([1.0, 2.0], ["2000-11-01", "2000-11-15"]), None)


REGRESSION = Level() + Regression(["a", "b"]) + Noise()


@pytest.mark.parametrize(
    ("model", "y", "x", "cause"),
    [
        (REGRESSION, Y, None, r"x is needed, with shape \(30, 2\)"),
        (REGRESSION, Y, X[["a"]], "no column 'b'"),
        (REGRESSION, Y, X.iloc[1:], "no row for 2000-01-01"),
        (REGRESSION, Y, X.to_numpy()[1:], r"shape \(29, 2\); expected \(30, 2\)"),
        (REGRESSION, Y, X.assign(b=X.b.mask(MONTHS == "2000-04-01")), r"'b' in x is missing \(NaN\) at 2000-04-01"),
        (REGRESSION, Y, X.assign(a=np.inf), "'a' in x is infinite"),
        (REGRESSION, Y, X.assign(b=1e9 * X.a), "'a', 'b' are collinear"),
        (REGRESSION, Y, X.assign(b=0), "'b' is zero wherever"),
        (REGRESSION, Y, X.assign(b=3), "'b' is collinear with the model's own"),
        (REGRESSION, Y, X.assign(b=3 - X.a), "'a', 'b' are collinear with the model's own"),
        (Level() + Intervention("2000-01") + Noise(), Y, None, "collinear with the model's own"),
        (Seasonal(4) + Level() + Inputs("a"), Y, X.assign(a=np.arange(30) % 4 == 0), "collinear with the model's own"),
        (SARIMAX((1, 0, 0), constant=True, regressors="a"), Y, X.assign(a=1), "collinear with the model's own"),
        (SARIMAX((1, 1, 0), constant=True, regressors="a"), Y, X.assign(a=np.arange(30)), "collinear with the model's"),
        (Level() + Inputs("a", into="level"), Y.drop(MONTHS[3]), X.drop(MONTHS[3]), "2000-04-01. It moves the states"),
        (Level() + Inputs(["a", "b"], into="level"), Y, X.assign(b=2 * X.a), "'a', 'b' are collinear"),
        (Level() + Noise(), Y, X, "has no regressors"),
        (Level() + Noise(), [np.nan] * 5, None, "too few observations: y has 0"),
        (Trend() + Seasonal(12) + Noise(), Y[:15], None, "too few observations.*at least 17"),
        (Level() + Noise(), [], None, "empty"),
        (Level() + Noise(), Y.mask(MONTHS == "2000-02-01", np.inf), None, "infinite at 2000-02-01"),
        (SARIMAX(), X, None, "y has 2 series"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_their_cause(model, y, x, cause):
    with pytest.raises(ValueError, match=cause):
        fit(model, y, x)


def test_wrong_kinds_of_argument_are_named():
    with pytest.raises(TypeError, match="model must be a model"):
        fit(Y, Level())
    with pytest.raises(TypeError, match="y must hold real numbers"):
        fit(Level(), ["one", "two"])
    with pytest.raises(TypeError, match="Under jit or vmap, use mle"):
        jax.eval_shape(lambda y: fit(Level(), y).loglik, np.zeros(5))
    with pytest.raises(TypeError, match=r"no option 'maxiter'.*max_iterations"):
        fit(Level(), Y, maxiter=5)
    with pytest.raises(ValueError, match="method must be one of"):
        fit(Level(), Y, method="bfgs")
