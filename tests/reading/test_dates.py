"""Every spelling of a date gives the right day, and one that can be read in two ways is refused."""

import datetime

import pandas as pd
import pytest

from tests.reading.files import check, read, refusal

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")


def dated(labels, heading="when", **options):
    labels = labels.split(";")
    return read(f"{heading};y | " + " | ".join(f"{label};{7 * i % 5}" for i, label in enumerate(labels)), **options)


def days(*args, **options):
    return [str(day.date()) for day in dated(*args, **options).index]


@pytest.mark.parametrize(
    "labels",
    [
        "1990-11-01;1990-12-01;1991-01-01",
        "1990-11-01T00:00:00Z;1990-12-01T00:00:00Z;1991-01-01T00:00:00Z",
        "1990/11/1 0:00;1990/12/1 0:00;1991/1/1 0:00",
        "01/11/1990;01/12/1990;01/01/1991",
        "11/1/1990 12:00:00 AM;12/1/1990 12:00:00 AM;1/1/1991 12:00:00 AM",
        "01.11.90;01.12.90;01.01.91",
        "90-11-01;90-12-01;91-01-01",
        "1990-11;1990-12;1991-01",
        "11/1990;12/1990;1/1991",
        "11/90;12/90;01/91",
        "1990:11;1990:12;1991:01",
        "1990M11;1990M12;1991M01",
        "1990m11;1990m12;1991m1",
        "1990-M11;1990-M12 (p);1991-M01*",
        "nov-90;dic-90;ene-91",
        "nov.-90;dic.-90;ene.-91",
        "90-Nov;90-Dec;91-Jan",
        "Nov 1990;Dec 1990;Jan 1991",
        "Nov '90;Dec '90;Jan '91",
        "1990 NOV;1990 DEC;1991 JAN",
        "noviembre de 1990;Diciembre de 1990;ENERO DE 1991",
        "1 de noviembre de 1990;1 de diciembre de 1990;1º de enero de 1991",
        "jueves, 1 de noviembre de 1990;sábado, 1 de diciembre de 1990;martes, 1 de enero de 1991",
        "November 1st, 1990;December 1, 1990;Tue, Jan 1, 1991",
        "01-Nov-90;01-Dec-90;01-Jan-91",
        "01nov1990;01dec1990;01jan1991",
        "nov-90;1990-12-01;ene-91",
        "1990-11-01;33208;1991-01-01",
    ],
)
def test_months(labels):
    assert days(labels) == ["1990-11-01", "1990-12-01", "1991-01-01"]


@pytest.mark.parametrize(
    "labels",
    [
        "199011;199012;199101",
        "19901101;19901201;19910101",
        "33178;33208;33239",
        "33178,00;33208,00;33239,00",
        "1990.833;1990.917;1991",
        "1990,875;1990,958;1991,042",
        "1990.11;1990.12;1991.01",
        "11.1990;12.1990;01.1991",
        "657417600;660009600;662688000",
    ],
)
def test_months_as_numbers(labels):
    assert days(labels, "Fecha") == ["1990-11-01", "1990-12-01", "1991-01-01"]


@pytest.mark.parametrize(
    "form",
    [
        "{y}Q{q}",
        "{y}T{q}",
        "{y}-q{q}",
        "Q{q} {y}",
        "{q}T{y}",
        "{q}T{yy}",
        "T{q}-{yy}",
        "{y} {r}",
        "{y}T{r}",
        "{y}:{q}",
        "{y}-{q}",
        "{y}.{q}",
        "{y}{q}",
        "{y}0{q}",
        "{r} trimestre de {y}",
        "{q}º trim. {y}",
        "{y}.{f}",
    ],
)
def test_quarters(form):
    labels = [
        form.format(y=y, yy=y % 100, q=q, r=["I", "II", "III", "IV"][q - 1], f=25 * (q - 1))
        for y in (1999, 2000)
        for q in (1, 2, 3, 4)
    ]
    labels = [label.replace("T0", "T00").replace("-0", "-00") if "yy" in form else label for label in labels]
    frame = dated(";".join(labels), "periodo")
    assert frame.index.equals(pd.date_range("1999", periods=8, freq="QS")) and frame.index.freq == "QS"


@pytest.mark.parametrize(
    ("heading", "labels", "expected"),
    [
        ("x", "1871;1872;1873", "1871-01-01 1872-01-01 1873-01-01"),
        ("x", "1871;1872;1874;1875", "1871-01-01 1872-01-01 1874-01-01 1875-01-01"),
        ("Año", "1.871;1.872;1.873 (p)", "1871-01-01 1872-01-01 1873-01-01"),
        ("year", "622;623;624", "0622-01-01 0623-01-01 0624-01-01"),
        ("year", "98;99;00", "1998-01-01 1999-01-01 2000-01-01"),
        ("x", "2001-02;2002-03;2003-04", "2001-01-01 2002-01-01 2003-01-01"),
        ("x", "1998/99;1999/00;2000/2001", "1998-01-01 1999-01-01 2000-01-01"),
        ("x", "1990S1;1990-H2;1er semestre 1991", "1990-01-01 1990-07-01 1991-01-01"),
        ("x", "2020-W52;2020-W53;2021-W01", "2020-12-21 2020-12-28 2021-01-04"),
        ("x", "ago-90;sept.-90;oct-90", "1990-08-01 1990-09-01 1990-10-01"),
        ("x", "mar-90;abr-90;set-90", "1990-03-01 1990-04-01 1990-09-01"),
        ("x", "mar, 6 mar 1990;mié, 7 mar 1990", "1990-03-06 1990-03-07"),
        ("x", "12/02/2024;13/02/2024", "2024-02-12 2024-02-13"),
        ("x", "02/12/2024;02/13/2024", "2024-02-12 2024-02-13"),
        ("x", "31/01/2024;29/02/2024;31/03/2024", "2024-01-31 2024-02-29 2024-03-31"),
        ("date", "45292;45293;45294", "2024-01-01 2024-01-02 2024-01-03"),
        ("x", "1;32;61;92;122", "1900-01-01 1900-02-01 1900-03-01 1900-04-01 1900-05-01"),
        ("date", "-1459;-1093;-728;-363;2;367", "1896-01-01 1897-01-01 1898-01-01 1899-01-01 1900-01-01 1901-01-01"),
        ("x", "1898-01-01;1899-01-01;1900-01-01;367", "1898-01-01 1899-01-01 1900-01-01 1901-01-01"),
    ],
)
def test_other_forms(heading, labels, expected):
    assert days(labels, heading) == expected.split()


def test_one_year_of_months_is_ambiguous_until_the_order_is_given():
    labels = ";".join(f"01/{month:02}/1990" for month in range(1, 13))
    with pytest.raises(
        ValueError, match=r"line 3: '01/02/1990'.*dayfirst=True for 1990-02-01, or dayfirst=False for 1990-01-02"
    ):
        dated(labels)
    assert dated(labels, dayfirst=True).index.freq == "MS" and dated(labels, dayfirst=False).index.freq == "D"
    assert dated(f"{labels};01/01/1991").index.freq == "MS"


def test_centuries():
    assert days("dic-99;ene-00") == ["1999-12-01", "2000-01-01"]
    assert days("ene-49;feb-49", first_year=1800) == ["1849-01-01", "1849-02-01"]
    nile = ";".join(f"01/01/{year % 100:02}" for year in range(1871, 1971))
    with pytest.warns(UserWarning, match="taken to be in 1871"):
        assert dated(nile).index.equals(pd.date_range("1871", "1970", freq="YS"))
    assert dated(nile, first_year=1871).index[-1].year == 1970
    assert days("ene-29;feb-29")[0] == "2029-01-01" and days("ene-36;feb-36")[0] == "1936-01-01"
    for first, last in (2025, 2040), (2031, 2034):
        with pytest.raises(ValueError, match=f"may be in {first - 100} or {first}.*first_year="):
            dated(";".join(f"01/01/{year % 100:02}" for year in range(first, last + 1)))


def test_two_digit_years_of_series_one_after_another():
    rows = [f"{name},{year % 100:02}Q1,{year}" for name in "ab" for year in range(1949, 2021)]
    frame = read(" | ".join(["series,date,y", *rows]))
    assert list(frame.index.year) == list(frame["a"]) == list(frame["b"]) == list(range(1949, 2021))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Año;Mes;y | 1990;11;5 | 1990;12;6 | 1991;1;7", {}),
        ("MONTH,YEAR,y | Nov,1990,5 | Dec,1990,6 | Jan,1991,7", {}),
        ("Año;Mes;y | 1990;noviembre;5 | ;diciembre;6 | ;Total;11 | 1991;enero;7", {}),
        ("year,month,y | 1991,1,7 | 1990,12,6 | ,11,5", {}),
        ("yr,mo,day,y | 90,11,1,5 | 90,12,1,6 | 91,1,1,7", {}),
        ("Year,Period,y | 1990,M11,5 | 1990,M12,6 | 1990,M13,5.5 | 1991,M01,7", {}),
        ("year,quarter,month,y | 1990,4,11,5 | 1990,4,12,6 | 1991,1,1,7", {}),
        ("date,year,month,y | 1990-11-01,1990,11,5 | 1990-12-01,1990,12,6 | 1991-01-01,1991,1,7", {}),
        (";y | 1990; | Noviembre;5 | Diciembre;6 | 1991;7 | Enero;7", {}),
        ("a,b,y | 1990,11,5 | 1990,12,6 | 1991,1,7", {"date": ["A", "B"]}),
        ("issued,for,y | 1990-01-01,1990-11,5 | 1990-02-01,1990-12,6 | 1990-03-01,1991-01,7", {"date": "for"}),
    ],
)
def test_dates_in_several_columns(text, options):
    check(read(text, **options), "1990-11", "MS", y=[5, 6, 7])


def test_times_of_day():
    check(read("day,hour,y | 2024-01-13,23,5 | 2024-01-14,0,6 | 2024-01-14,1,7"), "2024-01-13 23:00", "h", y=[5, 6, 7])
    check(read("Fecha;Hora;y | 13/01/24;23:30;5 | 13/01/24;24:00;6"), "2024-01-13 23:30", "30min", y=[5, 6])
    back = dated("2023-10-29T02:00+02:00;2023-10-29T02:00+01:00;2023-10-29T03:00+01:00")
    assert back.index.equals(pd.date_range("2023-10-29", periods=3, freq="h", tz="UTC"))
    assert days("2023-10-29 00:00+02:00;2023-10-30 00:00+01:00") == ["2023-10-29", "2023-10-30"]


def test_counters_are_not_dates():
    for heading in "t", "year", "date", "month":
        assert dated("1;2;3;4", heading).index.equals(pd.RangeIndex(1, 5))
    assert list(dated("4;2;1", "t").index) == [1, 2, 4]
    assert list(dated("0.5;1.0;1.5", "time").index) == [0.5, 1.0, 1.5]
    check(read("id,y | 40001,5 | 40002,6 | 40003,7"), None, None, id=[40001, 40002, 40003], y=[5, 6, 7])
    check(read("a,b | 1990,5 | 1875,6 | 2010,7"), None, None, a=[1990, 1875, 2010], b=[5, 6, 7])
    check(read("n,h | 1,1600 | 2,1601 | 3,1602 | 4,1604"), None, None, n=[1, 2, 3, 4], h=[1600, 1601, 1602, 1604])
    check(read("year,mm | 1990,4 | 1991,11"), "1990", "YS", mm=[4, 11])
    check(read("year,y | 1990,5 | 1991,6", date=False), None, None, year=[1990, 1991], y=[5, 6])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("d,y | 01/02/2024,1 | 01/03/2024,2", {}, "line 2: '01/02/2024' in column 'd' can be read in more"),
        ("d,y | 13/02/2024,1 | 02/14/2024,2", {}, "line 3: '02/14/2024' in column 'd' has the month first, but line 2"),
        ("d,y | 13/02/2024,1 | 14/02/2024,2", {"dayfirst": False}, "has the day first. Pass dayfirst=True"),
        ("d,y | 1990-01-30,1 | 1990-02-30,2 | 1990-03-30,3", {}, "line 3: '1990-02-30' in column 'd' is not a date"),
        ("d,y | 1990-13-01,1 | 1990-02-01,2 | 1990-03-01,3", {}, "line 2: '1990-13-01'"),
        ("d,y | 1990-01-01,1 | 1990-02-01,2 | 1990-13-01,4", {}, "line 4: '1990-13-01'"),
        ("d,y | 1990-01-01,1 | 1990-02-01,2 | ,4", {}, "line 4: the cell in column 'd' is empty"),
        ("d,y | 1990-01-01,1 | ,2 | 1990-03-01,4", {}, "line 3: the cell in column 'd' is empty"),
        ("d,y | 1990-01,1 | 1990-02,2 | 1990-02,3", {}, "line 4: 1990-02-01 is also the date of line 3"),
        (
            "d,y | 1990,1 | 1990 Q1,2 | 1990 Q2,3",
            {},
            "line 3: '1990 Q1' in column 'd' is a quarter, but line 2 has a year",
        ),
        ("d,y | Jan-29,1 | Jan-30,2 | Jan-31,3 | Feb-01,4", {}, "may be a day without a year"),
        ("year,y | 1990,1 | 199l,2 | 1992,3 | 1993,4", {}, "line 3: '199l' in column 'year' is not a year"),
        ("year,y | 1990,1 | 19911,2 | 1992,3 | 1993,4", {}, "line 3: '19911' in column 'year' is not a year"),
        ("year,month,y | 1990,12,1 | 1990,13,2", {}, "line 3: '13' in column 'month' is not a month of 1990"),
        ("year,month,y | 1990,11,1 | ,12,2 | ,1,3 | 1991,2,4", {}, "line 4: the cell in column 'year' is empty"),
        ("date,y | week 1,1 | week 2,2", {"date": "date"}, "line 2: 'week 1' in column 'date' is not a date"),
        ("date,y | 1990x1,1 | 1990x2,2", {}, "is not a date. Pass date=False"),
        ("d,y | 1990-11-01,1 | 1990-12-01,2 | 13/01/1990,3 | 14/01/1990,4", {}, "day and month swapped"),
        ("d,a,d,b | 1990-01,1,1991-01,2 | 1990-02,1,1991-02,2 | 1990-03,1,1991-03,2", {}, "side by side"),
        ("d,y | 1990-01,1", {"date": "day"}, "there is no column 'day'; choose from 'd', 'y'"),
    ],
)
def test_refusals(text, options, expected):
    assert expected in refusal(text, **options)


def test_doubts_are_warned_of():
    with pytest.warns(UserWarning, match="line 4: '1909-03' in column 'when' is out of order"):
        assert days("1990-01;1990-02;1909-03;1990-04")[0] == "1909-03-01"
    with pytest.warns(UserWarning, match="seems to be 1990-02-01"):
        dated(";".join(f"{year}-01-{day:02}" for year in (1990, 1991) for day in range(1, 13)))
    with pytest.warns(UserWarning, match="'Jan' in column 'when' is not a full date"):
        assert dated("Jan;Feb;Mar").index.equals(pd.RangeIndex(3))


@pytest.mark.parametrize("heading", ["week", "year_week", "YearWeek", "ISO week", "Week (ISO)", "yr-wk"])
@pytest.mark.parametrize("form", ["2021-{:02}", "2021/{}", "2021{:02}", "2021_{:02}"])
@pytest.mark.parametrize("first", [1, 12, 30])
def test_a_heading_says_that_pairs_are_weeks(heading, form, first):
    weeks = range(first, first + 3)
    expected = [str(datetime.date.fromisocalendar(2021, week, 1)) for week in weeks]
    assert days(";".join(map(form.format, weeks)), heading) == expected


def test_other_numbered_parts_of_a_year():
    check(read("week,2021-21,2021-22,2021-23 | y,1,2,3"), "2021-05-24", "W-MON", y=[1, 2, 3])
    assert days("2021-12;2021-13;2021-14", "date") == ["2021-03-22", "2021-03-29", "2021-04-05"]
    assert days("2021-01;2021-02", "year_quarter") == ["2021-01-01", "2021-04-01"]
    assert days("2021-044;2021-045", "date") == ["2021-02-13", "2021-02-14"]
    for heading in "DOY", "day_of_year", "Julian day", "day":
        check(read(f"YEAR,{heading},y | 2020,365,1 | 2020,366,2 | 2021,1,3"), "2020-12-30", "D", y=[1, 2, 3])
    assert "'366' in column 'DOY' is not a day of that year" in refusal("YEAR,DOY,y | 2021,365,1 | 2021,366,2")
    check(
        read("cost per week,y | 1500.25,1 | 1610.50,2"), None, None, **{"cost per week": [1500.25, 1610.5], "y": [1, 2]}
    )
    check(read("year,doy | 2020,95 | 2021,99"), "2020", "YS", doy=[95, 99])


def test_epidemiological_weeks():
    """The CDC's calendar has 53 weeks in 2014 and 52 in 2015, and ISO's the reverse. Its 2016 starts on 3 January."""
    text = "YEAR,WEEK,y | 2015,51,4 | 2015,52,5 | 2016,1,4 | 2016,2,3"
    with pytest.warns(UserWarning, match="line 4.*2015 has 53 ISO weeks.*head the column 'epiweek'"):
        assert read(text).index[2] == pd.Timestamp("2016-01-04")
    for heading in "epiweek", "MMWR Week":
        check(read(text.replace("WEEK", heading)), "2015-12-20", "W-SUN", y=[4, 5, 4, 3])
    with pytest.warns(UserWarning, match="only in epidemiological weeks"):
        check(read("YEAR,WEEK,y | 2014,52,4 | 2014,53,5 | 2015,1,4"), "2014-12-21", "W-SUN", y=[4, 5, 4])
    assert "is not a week of 2016" in refusal("YEAR,WEEK,y | 2016,52,4 | 2016,53,5")


@pytest.mark.parametrize("form", ["FY20{}", "FY{}", "FY 20{}", "CY20{}", "20{}A", "X20{}", "Y20{}"])
def test_marked_years_across_the_page(form):
    text = ",".join(["Item", *map(form.format, (20, 21, 22))]) + " | Revenue,10,11,12 | Costs,5,6,7"
    check(read(text), "2020", "YS", Revenue=[10, 11, 12], Costs=[5, 6, 7])


@pytest.mark.parametrize(
    "labels", ["FY2023 Q4;FY2024 Q1", "Q4 FY23;Q1 FY24", "FY23Q4;FY24Q1", "2023/24 Q4;2024/25 Q1", "Q4FY23;Q1FY24"]
)
def test_fiscal_quarters_are_dated_aloud(labels):
    with pytest.warns(UserWarning, match="as if the fiscal year began in January"):
        assert days(labels) == ["2023-10-01", "2024-01-01"]


@pytest.mark.parametrize("zone", [" EST", " IST", " UTC+2", " (CET)", " GMT-0500", "+01:00[Europe/Paris]"])
def test_a_constant_zone_is_dropped(zone):
    check(read(f"t,y | 2023-01-12 00:00{zone},1 | 2023-01-12 01:00{zone},2"), "2023-01-12", "h", y=[1, 2])


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Madrid", "Europe/London", "Australia/Sydney"])
def test_clock_changes(zone):
    true = pd.date_range("2023-03-01", "2023-11-10", freq="h", tz=zone)
    local = true.strftime("%Y-%m-%d %H:%M")
    with pytest.warns(UserWarning, match="the clocks seem to go back"):
        frame = read(" | ".join(["t,y", *[f"{time},{i}" for i, time in enumerate(local)][:: 1 if "Y" in zone else -1]]))
    check(frame, "2023-03-01", "h", y=range(len(true)))
    named = dated(";".join(true[::100].strftime("%Y-%m-%d %H:%M %Z")))
    assert list(named.index) == list(true[::100])


def test_a_repeated_hour_that_no_zone_explains_is_refused():
    assert "is also the date of line 3" in refusal("t,y | 2023-06-05 00:00,1 | 2023-06-05 01:00,2 | 2023-06-05 01:00,3")
    assert "of known offset" in refusal("t,y | 2023-06-05 00:00 IST,1 | 2023-06-05 01:00 GMT,2")


def test_a_decimal_year_beside_the_dates_is_no_series():
    text = "year,month,decimal date,y | 1958,3,1958.2027,5 | 1958,4,1958.2877,6 | 1958,5,1958.3699,7"
    check(read(text), "1958-03", "MS", y=[5, 6, 7])
    assert read(text, columns="decimal date").iloc[0, 0] == 1958.2027
    with pytest.warns(UserWarning, match="column 'x' is the date as a decimal year"):
        check(read(text.replace("decimal date", "x")), "1958-03", "MS", y=[5, 6, 7])
    check(read("year,gold | 2020,2020.4 | 2021,2021.1"), "2020", "YS", gold=[2020.4, 2021.1])
