"""Whatever carries names or dates is matched by them or refused, at every entry point. Nothing here compiles."""

import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Level, Noise, Regression
from jaxss.forecasting import ordering
from jaxss.models.base import with_series
from jaxss.results.many import fitting
from jaxss.results.outputs import saving
from jaxss.results.regimes import unknown
from jaxss.seasonal.inputs import columns_for
from jaxss.series.data import as_data

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error")

MODEL, NAMES = Level() + Regression(["a", "b"]) + Noise(), ["a", "b"]
QUARTERS = pd.date_range("2000", periods=24, freq="QS", name="date")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 2)), QUARTERS, NAMES)
Y = (3 * X["a"] + np.random.default_rng(1).normal(size=24)).rename("sales")


def newest_first(x):
    return x[::-1][["b", "a"]].reset_index()


FORMS = {
    "reversed": lambda x: x[::-1],
    "a column of dates": newest_first,
    "under another name": lambda x: newest_first(x).rename(columns={"date": "ds"}),
    "ISO text": lambda x: newest_first(x).astype({"date": str}),
    "other text": lambda x: newest_first(x).assign(date=lambda t: t["date"].dt.strftime("%d/%m/%Y")),
    "periods": lambda x: newest_first(x.to_period("Q")),
    "two columns of dates": lambda x: newest_first(x).assign(out=lambda t: t["date"] + pd.Timedelta(days=100)),
    "dict": lambda x: newest_first(x).to_dict("list"),
    "records": lambda x: newest_first(x).to_records(index=False),
    "polars": lambda x: pl.from_pandas(newest_first(x)).with_columns(pl.col("date").cast(pl.Date)),
    "polars without dates": lambda x: pl.from_pandas(x[["b", "a"]]),
    "lazy polars": lambda x: pl.from_pandas(newest_first(x.tz_localize("Asia/Tokyo"))).lazy(),
    "dict of polars": lambda x: pl.from_pandas(newest_first(x)).to_dict(),
    "pyarrow": lambda x: pa.Table.from_pandas(newest_first(x)),
    "a pyarrow batch": lambda x: pa.RecordBatch.from_pandas(newest_first(x)),
    "pandas on pyarrow": lambda x: newest_first(x).convert_dtypes(dtype_backend="pyarrow"),
}


class Stop(Exception):
    """Carries what an entry point would have passed on."""


def passed_on(monkeypatch, module, name, call):
    def stop(*args, **_):
        raise Stop(*args)

    monkeypatch.setattr(module, name, stop)
    with pytest.raises(Stop) as caught:
        call()
    return caught.value.args


def members(monkeypatch, model, *args, **options):
    found = passed_on(monkeypatch, fitting, "groups_of", lambda: jaxss.fit_many(model, *args, **options))[0]
    return [member.data for member in found.values()]


@pytest.fixture(autouse=True)
def without_models(monkeypatch):
    inputs = types.SimpleNamespace(engine_type=None)
    monkeypatch.setattr("jaxss.results.many.members.inputs_of", lambda *_, **__: inputs)
    monkeypatch.setattr("jaxss.results.many.members.check_estimable", lambda *_: None)


@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
def test_regressors_in_any_form_find_their_rows_and_columns(form, monkeypatch):
    data = as_data(Y[:20], form(X[:20]), NAMES)
    found = [
        data.ahead(4, form(X[20:])).x,
        data.appended(Y[20:], form(X[20:])).x,
        data.appended([0] * 4, form(X[20:])).x,
    ]
    found.append(columns_for(Y, form(X))[NAMES])
    x = passed_on(monkeypatch, ordering, "best_order", lambda: jaxss.select_order(Y, form(X)))[1]
    found.append(pd.DataFrame(x)[NAMES])
    x = passed_on(monkeypatch, unknown, "dp_gibbs", lambda: jaxss.find_regimes(Y, form(X)))[3]
    found.append(x if x[0, 0] == X.iloc[0, 0] else x[:, ::-1])
    for x in found:
        np.testing.assert_array_equal(x, X)
    wide = pd.DataFrame({"whole": Y, "late": Y[3:]})
    for x in form(X), dict.fromkeys(wide, form(X)):
        whole, late = members(monkeypatch, MODEL, wide, x)
        np.testing.assert_array_equal(whole.x, X)
        np.testing.assert_array_equal(late.x, X[3:])


@pytest.mark.parametrize(
    "library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, lambda t: t.astype({"date": str})]
)
def test_a_column_of_y_may_hold_its_dates(library, monkeypatch):
    given = Y.drop(QUARTERS[4])
    table, true = library(given.reset_index()), given.reindex(QUARTERS)
    long = library(pd.concat({"p": given, "q": given}, names=["shop"]).reset_index()[::-1])
    found = [as_data(table), as_data(Y[:3]).appended(library(given[3:].reset_index()), None)]
    found += members(monkeypatch, Level(), table) + members(monkeypatch, Level(), long, by="shop")
    for data in found + members(monkeypatch, Level(), {"p": table}):
        np.testing.assert_array_equal(data.y, true)
        assert list(data.index) == list(QUARTERS)
    assert passed_on(monkeypatch, ordering, "best_order", lambda: jaxss.select_order(table))[2] == 4


def test_columns_of_other_libraries_have_no_labels_to_match():
    x = X.set_axis(range(50, 74))
    for y in pl.Series("sales", [None, *Y[1:]]), pa.chunked_array([[None, *Y[1:]]]), pa.array([None, *Y[1:]]):
        data = as_data(y, x, NAMES)
        np.testing.assert_array_equal(np.c_[data.y, data.x], np.c_[Y.mask(QUARTERS == "2000"), X])


def test_the_traceable_core_also_takes_columns_by_name():
    for x in pl.from_pandas(X[["b", "a"]]), pa.Table.from_pandas(X[["b", "a"]]):
        np.testing.assert_array_equal(MODEL.inputs(24, x), X)


def test_years_as_numbers_meet_years_as_dates():
    numbers, dates = pd.RangeIndex(1990, 2014, name="year"), pd.date_range("1990", periods=24, freq="YE")
    for ours, theirs in (numbers, dates), (dates, numbers), (numbers, numbers):
        np.testing.assert_array_equal(as_data(Y.set_axis(ours)[2:], X.set_axis(theirs)[::-1], NAMES).x, X[2:])
    np.testing.assert_array_equal(as_data(Y.set_axis(numbers), newest_first(X.set_axis(numbers)), NAMES).x, X)
    np.testing.assert_array_equal(as_data(Y.set_axis(dates), X.set_axis(range(1000, 1024)), NAMES).x, X)


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ("QS", "MS", "x is monthly, but y is quarterly"),
        ("YE", "QE", "x is quarterly, but y is annual"),
        ("W-FRI", "B", "x is by working day, but y is weekly"),
        ("D", "h", "x is hourly, but y is daily"),
        ("MS", "QS", "x is quarterly, but y is monthly"),
        ("W-SUN", "W-MON", "no row for 2000-01-02"),
        ("QS", "QS-FEB", "no row for 2000-01-01"),
    ],
)
def test_another_frequency_is_refused(ours, theirs, words):
    y = pd.Series(1.0, pd.date_range("2000", periods=12, freq=ours))
    x = pd.DataFrame({"a": 1.0}, pd.date_range("1999-12-20", y.index[-1] + 3 * y.index.freq, freq=theirs))
    with pytest.raises(ValueError, match=words):
        as_data(y, x, ["a"])
    with pytest.raises(ValueError, match=words.split(" for ")[0]):
        as_data(y[:6], np.ones(6), ["a"]).ahead(6, x)


def test_rows_of_x_between_those_of_y_may_be_empty_or_days_off():
    np.testing.assert_array_equal(as_data(Y, X.asfreq("MS"), NAMES).x, X)
    x = X.set_axis(pd.date_range("2024-01-01", periods=24))
    for step in "B", "3D":
        np.testing.assert_array_equal(as_data(x["a"].asfreq(step), x, NAMES).x, x.asfreq(step))


def test_dates_that_are_not_those_of_y_are_refused():
    with pytest.raises(ValueError, match=r"no row for 2000-01-01.*run from 2000-04-01"):
        as_data(Y, X.shift(1, freq="QS").reset_index(), NAMES)
    hours = pd.date_range("2020", periods=24, freq="h")
    with pytest.raises(ValueError, match="with a zone cannot be matched to times without"):
        as_data(Y.set_axis(hours), X.set_axis(hours.tz_localize("UTC")), NAMES)
    with pytest.warns(UserWarning, match="dates of x are not in increasing order"):
        as_data(Y.to_numpy(), newest_first(X), NAMES)


def test_days_are_matched_across_zones():
    days = pd.date_range("2021-03-15", periods=24)
    y = Y.set_axis(days.tz_localize("Europe/Madrid"))
    for index in days, days.tz_localize("UTC"), y.index.tz_convert("UTC"), days + pd.Timedelta(hours=16):
        np.testing.assert_array_equal(as_data(y, X.set_axis(index), NAMES).x, X)


def test_one_row_is_matched_by_name_and_by_its_own_date():
    data, row = as_data(X[:20]), X[["b", "a"]].iloc[20]
    for y in row, row.rename(None), row.rename("new"), row.to_dict(), pl.DataFrame(row.to_dict()), list(X.iloc[20]):
        np.testing.assert_array_equal(data.appended(y, None).y, X[:21])
    for y in X.iloc[21], X.iloc[21].rename("2005Q2"), newest_first(X).iloc[2], X.iloc[21].reset_index(drop=True):
        np.testing.assert_array_equal(data.appended(y, None).y[20:], [[np.nan] * 2, X.iloc[21]])
    np.testing.assert_array_equal(as_data(X["a"][:20]).appended(row, None).y, X["a"][:21])
    np.testing.assert_array_equal(as_data(Y[:20], X, NAMES).ahead(1, row).x, X[:21])
    for y, words in (X.iloc[19], "must come after"), (row.rename({"a": "c"}), "fitted to"), (Y[20:22], "has 1 series"):
        with pytest.raises(ValueError, match=words):
            data.appended(y, None)
    with pytest.raises(ValueError, match="no row for 2005-01-01"):
        as_data(Y[:20], X, NAMES).ahead(1, X.iloc[21])


def test_a_series_under_another_name_is_warned_of():
    with pytest.warns(UserWarning, match="y is called 'b', and is added to the series 'a'"):
        as_data(X["a"][:20]).appended(X["b"][20:], None)
    with pytest.warns(UserWarning, match="x is called 'b', and is taken for the regressor 'a'"):
        as_data(Y, X["b"], ["a"])


def test_the_columns_of_an_own_model_keep_their_order_through_saving():
    data = as_data(Y[:20], {"frame": X})
    for each in data, saving.data_from(saving.data_parts(data)):
        np.testing.assert_array_equal(each.ahead(4, {"frame": newest_first(X)}).x["frame"], X)
        with pytest.raises(ValueError, match=r"fitted with \['a', 'b'\]"):
            each.ahead(4, {"frame": X.set_axis(["b", "c"], axis=1)})


def test_the_frames_of_many_fits_share_one_order_of_columns(monkeypatch):
    for data in members(monkeypatch, Level(), {"one": X, "other": X[["b", "a"]]}):
        assert data.names == ("a", "b") and np.array_equal(data.y, X)


WEEKS = pd.date_range("2020-01-05", periods=60, freq="W", name="date")
SALES = pd.Series(np.random.default_rng(2).poisson(0.85, 60), WEEKS, name="sold").mask(WEEKS.isin(WEEKS[[0, -1]]), 1)
SOLD = SALES[SALES > 0]


def test_many_skipped_dates_are_warned_of_and_can_be_filled(monkeypatch):
    share = f"{60 - len(SOLD)} of 60 rows \\({1 - len(SOLD) / 60:.0%}\\).*fill=0"
    long = pd.concat({"p": SOLD, "q": SOLD}, names=["shop"]).reset_index()
    calls = [
        lambda **fill: as_data(SOLD, **fill).y,
        lambda **fill: members(monkeypatch, Level(), SOLD.to_frame(), **fill)[0].y,
        lambda **fill: members(monkeypatch, Level(), long, by="shop", **fill)[1].y,
        lambda **fill: passed_on(monkeypatch, ordering, "best_order", lambda: jaxss.select_order(SOLD, **fill))[0],
        lambda **fill: passed_on(monkeypatch, unknown, "dp_gibbs", lambda: jaxss.find_regimes(SOLD, **fill))[2],
    ]
    for call in calls:
        with pytest.warns(UserWarning, match=share) as caught:
            call()
        assert len(caught) == 1
        np.testing.assert_array_equal(call(fill=0), SALES)
        np.testing.assert_array_equal(call(fill=np.nan), SOLD.reindex(WEEKS))
    data = saving.data_from(saving.data_parts(as_data(SOLD[:20], fill=0)))
    np.testing.assert_array_equal(data.appended(SOLD[20:], None).y, SALES)
    with pytest.raises(TypeError, match="fill must be a number"):
        as_data(SOLD, fill="ffill")


def test_a_rare_item_of_a_long_frame_has_the_step_of_the_frame(monkeypatch):
    long = pd.concat({"p": SALES, "q": SALES.iloc[[0, 2, 4, 8]] + 1}, names=["shop"]).reset_index()
    assert members(monkeypatch, Level(), long, by="shop", fill=0)[1].index.equals(WEEKS[:9])


@pytest.mark.parametrize(("step", "count"), [("MS", 60), ("D", 5000)])
def test_a_mistyped_year_is_named(step, count):
    index = pd.date_range(end="2019-12-01", periods=count, freq=step)
    slip = pd.Timestamp("2091-12-01" if step == "MS" else "2020-12-01")
    words = f"jump from {index[-2].date()} to {slip.date()}"
    with pytest.warns(UserWarning, match=words):
        as_data(pd.Series(1.0, [*index[:-1], slip]))
    with pytest.warns(UserWarning, match=words):
        as_data(pd.Series(1.0, index[:-1])).appended(pd.Series([1.0], [slip]), None)


def test_pandas_data_import_no_other_frames():
    script = """
import sys, jaxss
from jaxss.series.data import as_data
macro = jaxss.datasets.us_macro()
as_data(macro["unemp"], macro.reset_index(), ["m1"]).appended([1.0], [2.0])
print(*{"narwhals", "polars"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize("frame", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "pyarrow"])
def test_calls_on_arrays_take_the_names_of_a_frame_and_refuse_its_dates(frame):
    y, model = jaxss.datasets.us_macro()[["infl", "unemp"]], jaxss.VAR(1, series=["unemp", "infl"])
    assert with_series(model, frame(y.reset_index(drop=True)))[0] == with_series(model, y)[0]
    with pytest.raises(TypeError, match="column 'date' holds dates"):
        jaxss.mle(jaxss.VAR(1), frame(y.reset_index()))
