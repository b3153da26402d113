"""Seeded properties of the timeline, over frequencies, anchors, zones and gaps. Nothing here compiles."""

import calendar
import datetime
import itertools
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from pandas import offsets

from jaxss import Intervention
from jaxss.results.outputs import archive
from jaxss.series import dates
from jaxss.series.data import as_data
from jaxss.series.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("error")

SEASONS = {"YS": None, "YE-JUN": None, "BYE": None, "2YS-APR": None, "6MS": 2, "4MS": 3, "QS": 4, "QE": 4, "QS-FEB": 4}
SEASONS |= {
    "BQE": 4,
    "2MS": 6,
    "MS": 12,
    "ME": 12,
    "BME": 12,
    "BMS": 12,
    "WOM-3FRI": 12,
    offsets.LastWeekOfMonth(weekday=5): 12,
    "4W": 13,
}
SEASONS |= {"SMS": 24, "SME": 24, "2W-MON": 26, "W-WED": 52, "W": 52, "3D": None, "D": 7, "B": 5}
# Midnight is skipped in Santiago, Cairo and Asuncion, and comes twice in Havana. Lord Howe moves by half an hour.
ZONES = [None, "UTC", "Europe/Madrid", "America/Santiago", "Africa/Cairo", "America/Havana", "America/Asuncion"]
ZONES = [*ZONES, *map(zoneinfo.ZoneInfo, ["America/Santiago", "Australia/Lord_Howe"]), "+05:30"]
KNOWN, AHEAD = 36, 12


def localised(times, zone):
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def saved(index, folder):
    form = archive.Format("test", 1)
    archive.write(folder / "index", form, {"index": index})
    return archive.read(folder / "index", {form: lambda parts, _: parts["index"]})


def assert_same(found, true):
    assert [str(date) for date in found] == [str(date) for date in true]


def check(true, rng, folder, season):
    """From part of the first rows of `true`, all of it follows."""
    kept = np.unique([0, 1, KNOWN - 1, *rng.choice(KNOWN, rng.choice([60, 600]))])
    full, rows = dates.regular(true._with_freq(None)[kept].rename("when"))
    assert_same(full, true[:KNOWN])
    assert full.name == "when" and list(np.arange(KNOWN)[rows]) == list(kept)
    for index in full, saved(full, folder):
        assert index.dtype == full.dtype and index.freq == full.freq and dates.season_length(index) == season
        assert_same(dates.extended(index, AHEAD), true)
    assert_same(Timeline(full)[AHEAD:].preceding(AHEAD)[-5:], true[AHEAD - 5 : AHEAD])
    row = KNOWN + int(rng.integers(AHEAD))
    assert dates.as_steps(full, true[row]) == row - KNOWN + 1
    longer = as_data(pd.Series(0.0, full), fill=np.nan).appended(pd.Series([1.0], true[[row]]), None)
    assert_same(longer.index, true[: row + 1])


@pytest.mark.parametrize("step", SEASONS, ids=str)
def test_a_prefix_with_gaps_gives_the_true_dates(step, tmp_path):
    rng = np.random.default_rng(list(str(step).encode()))
    for _ in range(4):
        zone = None if "Y" in str(step) else ZONES[rng.integers(len(ZONES))]
        first = pd.Timestamp("2005") + pd.Timedelta(days=rng.integers(4000), minutes=rng.choice([0, 0, 570, 1439]))
        times = pd.date_range(first, periods=KNOWN + AHEAD, freq=step, unit=str(rng.choice(["s", "us", "ns"])))
        check(localised(times, zone), rng, tmp_path, SEASONS[step])


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("America/Santiago", "2022-09-11"),
        (zoneinfo.ZoneInfo("America/Havana"), "2022-11-06"),
        ("Europe/Madrid", "2021-03-28"),
        ("America/New_York", "2021-11-07"),
    ],
    ids=str,
)
def test_a_change_of_clocks_may_fall_anywhere(zone, change, tmp_path):
    rng = np.random.default_rng(0)
    for before in 3, KNOWN - 2, KNOWN - 1, KNOWN, KNOWN + 5:
        for step, season in ("1D", 7), ("6h", 4):
            times = pd.date_range(pd.Timestamp(change) - before * pd.Timedelta(step), periods=KNOWN + AHEAD, freq=step)
            if step == "1D" or before == 3:  # Until a change is seen, hours are taken to pass evenly.
                check(localised(times, zone), rng, tmp_path, season)
        first = pd.Timestamp(change, tz="UTC") - pd.Timedelta(hours=before)
        check(pd.date_range(first, periods=KNOWN + AHEAD, freq="h").tz_convert(zone), rng, tmp_path, 24)


def test_an_event_may_fall_on_a_day_without_a_midnight():
    days = localised(pd.date_range("2022-09-01", periods=20), "America/Santiago")
    assert Intervention("2022-09-11", "pulse").column(days).argmax() == 10


def test_a_day_that_never_was():
    days = pd.date_range("2011-12-20", "2012-01-03").drop("2011-12-30").tz_localize(zoneinfo.ZoneInfo("Pacific/Apia"))
    assert_same(dates.extended(dates.regular(days[:9])[0], 5), days)
    assert_same(dates.regular(days)[0], days)


@pytest.mark.parametrize("days", [(15,), (29,), (30,), (1, 16), (1, 11, 21), (10, 20, 31)])
def test_days_of_the_month_that_pandas_has_no_name_for(days, tmp_path):
    months = [(2019 + i // 12, i % 12 + 1) for i in range(KNOWN + AHEAD)]
    true = [datetime.date(*month, min(day, calendar.monthrange(*month)[1])) for month in months for day in days]
    check(pd.DatetimeIndex(true[: KNOWN + AHEAD]), np.random.default_rng(1), tmp_path, 12 * len(days))


def moved(index, by):
    return pd.DatetimeIndex([date + pd.Timedelta(by.get(row, 0)) for row, date in enumerate(index)])


DAYS, FRIDAYS = pd.date_range("2021-03-01 04:00", periods=48), pd.date_range("2020-01-03", periods=48, freq="W-FRI")
TRADING = offsets.CustomBusinessMonthEnd(holidays=["2018-03-30", "2020-01-31", "2020-01-30", "2020-01-29"])
MOVED = {
    "last trading day": (pd.date_range("2018", periods=48, freq=TRADING), 12),
    "Thursday for Friday": (moved(FRIDAYS, {14: "-1D", 35: "-1D"}), 52),
    "04:00 and then 05:00": (moved(DAYS, dict.fromkeys(range(20, 48), "1h")), 7),
    "London's midnight in UTC": (pd.date_range("2021-03-10", periods=48, tz="Europe/London").tz_convert(None), 7),
    "a logger that is late": (
        moved(pd.date_range("2021", periods=48, freq="10min"), {3: "7s", 9: "2s", 35: "9s"}),
        144,
    ),
}


@pytest.mark.parametrize("name", MOVED)
def test_dates_that_are_moved_a_little_keep_their_step(name, tmp_path):
    true, season = MOVED[name]
    true = pd.DatetimeIndex(list(true))
    full, _ = dates.regular(true[:KNOWN])
    for index in full, saved(full, tmp_path):
        assert_same(dates.extended(index, AHEAD), true)
        assert dates.season_length(index) == season
    assert list(dates.regular(true.delete(30))[1]) == [*range(30), *range(31, 48)]
    assert_same(as_data(pd.Series(0.0, true[:12])).appended(pd.Series(0.0, true[12:]), None).index, true)


def test_dates_at_random_are_refused():
    rng = np.random.default_rng(0)
    for days in 3, 10, 40:
        times = pd.Timestamp("2020") + pd.to_timedelta(rng.exponential(days, 30).cumsum().round(3), "D")
        with pytest.raises(ValueError, match="irregular"):
            dates.regular(times)


@pytest.mark.parametrize(
    ("step", "season"),
    [
        (offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat"), 6),
        (offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed", holidays=["2021-02-08"]), 4),
        (offsets.BusinessHour(start="08:00", end="18:00"), 10),
        (TRADING, 12),
        (offsets.Hour(7), 24),
        (offsets.BusinessDay(2), None),
    ],
    ids=str,
)
def test_a_stated_step_is_kept(step, season, tmp_path):
    true = pd.date_range("2020-12-28", periods=KNOWN + AHEAD, freq=step)
    index = saved(true[:KNOWN], tmp_path)
    assert_same(dates.extended(index, AHEAD), true)
    assert dates.season_length(index) == season


def test_holidays_that_shorten_some_weeks_are_warned_of():
    with pytest.warns(UserWarning, match="leaves out 1 holidays"):
        dates.default_period(pd.date_range("2020-12-01", periods=30, freq=offsets.CDay(holidays=["2020-12-25"])))


def test_days_converted_to_another_zone_go_on_as_the_instants_do():
    true = pd.date_range("2021-03-01", periods=300, tz="UTC").tz_convert("America/New_York")
    assert_same(dates.extended(dates.regular(true[:40])[0], 260), true)


@pytest.mark.parametrize(
    "true",
    [
        pd.period_range("1990Q1", periods=48, freq="Q-MAR"),
        pd.period_range("1990-01", periods=48, freq="2M"),
        pd.timedelta_range("1s", periods=48, freq="250ms"),
        pd.date_range("2021-10-30T00:00+02:00", periods=48, freq="s"),
        pd.period_range("1990-01", periods=48, freq="M").to_timestamp(how="end"),
        pd.RangeIndex(1900, 2140, 5),
    ],
    ids=lambda index: str(index.dtype),
)
def test_other_kinds_of_index(true, tmp_path):
    full, _ = dates.regular(true[:KNOWN].delete([4, 9]))
    assert_same(dates.extended(saved(full, tmp_path), AHEAD), true)
    assert_same(as_data(pd.Series(0.0, full)).appended(pd.Series(0.0, true[[37, 38]]), None).index, true[:39])


def spellings(period):
    """Of a calendar month, quarter or year: first its names, and then dates."""
    start, end = period.start_time, period.end_time
    names = [period, str(period), *[f"Q{period.quarter} {period.year}"] * (period.freqstr == "Q-DEC")]
    ends = [end, end.normalize(), end.date(), str(end.date()), np.datetime64(end.date())]
    return names, [start, start.date(), start.to_pydatetime(), np.datetime64(start, "ns"), *ends]


@pytest.mark.parametrize("step", ["MS", "ME", "BME", "QS", "QE", "QS-OCT", "BQS", "YS", "YE", "M", "Q", "Y"])
def test_every_spelling_of_a_period_finds_its_row(step):
    rng = np.random.default_rng(list(step.encode()))
    periods = pd.period_range("1990", periods=KNOWN + AHEAD, freq=step.lstrip("B")[0])
    zone = None if len(step) == 1 else rng.choice([None, "Asia/Tokyo", "America/Bogota"])
    true = periods if len(step) == 1 else pd.date_range("1990", periods=len(periods), freq=step, tz=zone)
    data, past, ahead = as_data(pd.Series(0.0, true[:KNOWN]), fill=np.nan), rng.integers(KNOWN), rng.integers(AHEAD)
    names, days = spellings(periods[past])
    assert {dates.row_after(data.index, when, "first_date") for when in names + days} == {past}
    assert {Intervention(when, "pulse").column(data.index).argmax() for when in [*names[:2], days[0]]} == {past}
    for when in itertools.chain(*spellings(periods[KNOWN + ahead])):
        assert dates.as_steps(data.index, when) == ahead + 1
        assert_same(data.appended(pd.Series([1.0], [when]), None).index, true[: KNOWN + ahead + 1])
    for other in periods, periods.to_timestamp(), periods.to_timestamp(how="end").normalize(), periods.astype(str):
        x = pd.DataFrame({"a": np.arange(len(periods))}, other).sample(frac=1, random_state=0)
        np.testing.assert_array_equal(as_data(pd.Series(0.0, true), x, ["a"]).x[:, 0], np.arange(len(periods)))


def test_fiscal_years_are_not_calendar_years():
    ends, starts = (
        pd.date_range(first, periods=9, freq=step) for first, step in [("2001", "YE-JUN"), ("2000", "YS-JUL")]
    )
    assert list(dates.rows_of(ends, starts)) == list(range(9))
    assert set(dates.rows_of(ends, pd.date_range("2001", periods=9, freq="YS"))) == {-1}
    assert dates.as_steps(ends, "2011") == dates.as_steps(pd.period_range("2001", "2009", freq="Y-JUN"), "2011") == 2
    assert dates.as_steps(pd.period_range("2001Q1", "2009Q4", freq="Q-MAR"), "2010Q2") == 2


def test_text_stands_for_all_that_it_covers():
    hours = pd.date_range(end="2021-10-30 23:00", periods=9, freq="h", tz="Europe/Madrid")
    ends = "2021-10-31", "2021-10-31 01:00", "2021-10-31T02:00+01:00", pd.Timestamp("2021-10-31 01:00", tz="UTC")
    assert [dates.as_steps(hours, end) for end in ends] == [25, 2, 4, 4]
    assert dates.as_steps(pd.date_range(end="2021-01-01 09:00", periods=9), np.datetime64("2021-01-05T00")) == 4
    assert dates.as_steps(FRIDAYS[:9], "2020-W12") == 3 and dates.as_steps(pd.RangeIndex(1900, 1971), "1975") == 5


@pytest.mark.parametrize("wrong", ["soon", "", "1980", "2000-13", np.datetime64("NaT"), pd.NaT])
def test_a_horizon_that_is_no_later_date_is_refused(wrong):
    with pytest.raises(ValueError, match="steps must be a count, or a date after 1990-09-01"):
        dates.as_steps(pd.date_range("1990", periods=9, freq="MS"), wrong)


@pytest.mark.parametrize("zone", [None, "Europe/Madrid"])
def test_dates_go_on_past_the_reach_of_nanoseconds(zone):
    years = pd.date_range("1961", "1970", freq="YS", unit="ns", tz=zone)
    assert list(dates.following(years, 300).year) == list(range(1971, 2271)) and dates.as_steps(years, "2500") == 530
    assert dates.timestamps(dates.extended(years.tz_localize(None).to_period(), 300))[-1].year == 2270
    with pytest.raises(ValueError, match="would pass the year 9999"):
        dates.extended(years, 9000)
