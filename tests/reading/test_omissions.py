"""Numbers are read, or a warning or an error says that they are not."""

import re

import pytest

from tests.reading.files import NAN, check, read, refusal

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = "202001,1.5 | 202002,2.5 | 202003,3.5"
SPELLED = "2020-01,1.5 | 2020-02,2.5 | 2020-03,3.5"
YEARS = "2019,12.5 | 2020,14.5"


@pytest.mark.parametrize(
    "text",
    [
        f",A | {MONTHS} |  | Annual | ,A | {YEARS}",
        f",A | {MONTHS} | ,A | {YEARS}",
        f",A | {MONTHS} |  | {YEARS}",
        f",A | {SPELLED} |  | ,B | 2020-04,1 | 2020-05,2",
        f"date,A | {SPELLED} |  | Annual | date,A | {YEARS}",
        f"date,A | {SPELLED} |  | South | date,A | 2020-01,1 | 2020-02,2",
        ",2020-01,2020-02,2020-03 | A,1.5,2.5,3.5 |  | ,2020Q1,2020Q2,2020Q3 | B,4,5,6",
        "i,2020-01,2020-02,2020-03 | A,1.5,2.5,3.5 | i,2009,2010,2011 | B,4,5,6",
    ],
)
def test_a_second_table_is_not_joined_to_the_first(text):
    assert "starts a second table, or is not data. Pass header=1 for the table above it" in refusal(text)
    check(read(text, header=1), "2020", "MS", A=[1.5, 2.5, 3.5])


def test_the_first_table_may_be_the_smaller():
    for text in f",A | {YEARS} |  | Monthly | ,A | {MONTHS}", f"year,A | {YEARS} |  | Monthly | month,A | {SPELLED}":
        assert "header=6 for the one below" in refusal(text)
        check(read(text, header=1), "2019", "YS", A=[12.5, 14.5])
        check(read(text, header=6), "2020", "MS", A=[1.5, 2.5, 3.5])


def test_pages_are_joined_and_other_titles_are_warned_of():
    text = "Page 1 | date,y | 2020-01,1 | 2020-02,2 |  | Page 2 | date,y | 2020-03,3"
    check(read(text), "2020", "MS", y=[1, 2, 3])
    with pytest.warns(UserWarning, match="line 6: 'South' may start another table"):
        check(read(text.replace("Page 2", "South")), "2020", "MS", y=[1, 2, 3])
    with pytest.warns(UserWarning, match="line 5: 'a' may start another table"):
        check(read("a,b | 1,2 | 3,4 |  | a,b | 5,6"), None, None, a=[1, 3, 5], b=[2, 4, 6])


@pytest.mark.parametrize("names", [("Main", "#2"), ("#1", "#2"), ("#a", "#b"), ("Main", "#b"), ("# 1", "# 2")])
@pytest.mark.parametrize("delimiter", ",;")
def test_a_name_may_start_like_a_comment(names, delimiter):
    rows = [f"{name},2020-0{month},{month + 5 * i}" for month in (1, 2) for i, name in enumerate(names)]
    text = " | ".join(["# Exported on Monday", "store,date,y", *rows]).replace(",", delimiter)
    check(read(text), "2020", "MS", **dict(zip(names, ([1, 2], [6, 7]), strict=True)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,y | 2020-01,1 | #2020-02,9 | 2020-02,2", "line 3: the row '#2020-02' is taken for a comment"),
        ("date,y | 2020-01,1 | 2020-02,2 | *2020-03,3", "line 4: the row '.2020-03' is taken for a note"),
        ("date,y | 2020-01,1 | 2020-02,2 |  | Forecast: high,3 | Forecast: low,1", "line 5.*those of line 6"),
        ("date,y | Transform:,5 | 2020-01,1 | 2020-02,2", "line 2: the row 'Transform:'"),
        ("Base,100,200 |  | date,y | 2020-01,1 | 2020-02,2", "line 1: the row 'Base' is taken for a title"),
        ("date,y | 2020-01,1 | 2020-02,2 | Forecast,2000", "line 4: the row 'Forecast'"),
        ("name,y | a,1 | b,2 | Max,7", "line 4: the row 'Max'"),
        ('date,y,n | 2020-01,1," | 2020-02,5,x | 2020-03,6," | 2020-04,2,', "line 2: a quotation runs on to line 4"),
        ("name,size,2019-01,2019-02,2019-03 | y,500,1,2,", "column 'size' is not under a date"),
        ("name,2019-01,2019-02,2019-03 | y,1,2, | z,1k,2k,3k", "line 3 has no plain numbers"),
        ("year,Jan,Feb,Mar,Rain | 1990,1,2,,9", "column 'Rain' is not one of the months"),
        *(
            (f"date,y,z | 2020-01,1,{form.format(5)} | 2020-02,2,{form.format(6)}", "column 'z' is among words")
            for form in ("~{}", "{}x", "kr {}", "{}m", "{}:30", "{}±1", "v{}.5", "{}°N")
        ),
    ],
)
def test_what_is_left_out_is_named(text, expected):
    with pytest.warns(UserWarning) as caught:
        assert read(text).iloc[:, 0].dropna().tolist() == [1, 2]
    assert re.search(expected, str(caught[0].message))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("date,v | 2020-01,1 | 2020-02,3 | 2020-03,2 | Total,600 | Mean,2", "line 5: the row 'Total' .* as in line 6"),
        ("year,Q1,Q2,Q3,Q4,Total | 2020,1,2,3,4,10 | 2021,5,6,7,9,27", "column 'Total' is not one of the months"),
        (
            "id,s,year,v | 7,a,2020,1 | 7,a,2021,5 | 7,a,2022,2 | 9,b,2020,3 | 9,b,2021,1 | 9,b,2022,4",
            "'id' is the same",
        ),
        ("date,month,v | 2020-01-01,1,1 | 2020-02-01,2,3 | 2020-03-01,3,2", "column 'month' repeats the dates"),
    ],
)
def test_totals_codes_and_dates_said_twice_are_named_too(text, named):
    with pytest.warns(UserWarning, match=f"{named}.* not taken for data"):
        first = read(text).columns[-1]
    if "line" not in named:
        assert read(text, columns="v" if ",v " in text else first).columns[-1] == first


def test_units_in_the_cells():
    check(read("date,t,rh | 2023-10,18.1°C,60 | 2023-11,10.5°C,70"), "2023-10", "MS", t=[18.1, 10.5], rh=[60, 70])
    check(read("t,w | 18.1°C,5kg | 10.5°C,6kg"), None, None, t=[18.1, 10.5], w=[5, 6])
    check(read("i,2019,2020,2021 | t,1°C,2°C,3°C | r,4,5,6"), "2019", "YS", t=[1, 2, 3], r=[4, 5, 6])
    depths = "date,depth,y | 2020-01,10cm,5 | 2020-01,20cm,6 | 2020-02,10cm,7 | 2020-02,20cm,8"
    check(read(depths), "2020", "MS", **{"10cm": [5, 7], "20cm": [6, 8]})


@pytest.mark.parametrize(
    "head",
    [
        "when,flow,temp | ,cfs,degC",
        ",flow,temp | ,m3/s,whatnot",
        ",flow,temp | date,m3 s-1,Celsius",
        "Day,flow,temp | Date,litres per day,K",
        "when,flow,temp | UTC,USD bn,index 2015=100",
    ],
)
def test_units_under_the_headings(head):
    check(read(f"{head} | 2020-01,1,2 | 2020-02,3,4"), "2020", "MS", flow=[1, 3], temp=[2, 4])


def test_a_heading_like_a_unit_is_not_replaced_by_a_title():
    for text in "Report | count | 1 | 2", "Station,Lima | ,t | 2020-01,1", "Date,all | Month,sales per day | 2020-01,1":
        assert list(read(text)) == [text.split(" | ")[1].split(",")[-1]]


def test_a_value_is_no_sum_of_only_the_whole_numbers():
    check(read("y | 12.5 | 5 | 6 | 7 | 9 | 27"), None, None, y=[12.5, 5, 6, 7, 9, 27])


def test_spellings_of_one_name():
    text = "date,site,y | 2020-01,north,1 | 2020-01,s,2 | 2020-02,{},3 | 2020-02,s,4 | 2020-03,north,5"
    for name in "North", "NORTH", "nórth", "north.":
        with pytest.warns(UserWarning, match="line 4.*the same series as 'north'"):
            check(read(text.format(name)), "2020", "MS", north=[1, 3, 5], s=[2, 4, NAN])
    check(read("t,k,y | 2020-01,a,1 | 2020-01,A,2 | 2020-02,a,3 | 2020-02,A,4"), "2020", "MS", a=[1, 3], A=[2, 4])


def test_a_name_beside_a_date_is_no_total():
    rows = (f"2020-01-1{day},{name},{day + k}" for day in (3, 4) for k, name in enumerate(["T1", "T2", "Max"]))
    check(read(" | ".join(["date,plot,y", *rows])), "2020-01-13", "D", T1=[3, 4], T2=[4, 5], Max=[5, 6])


def test_a_constant_of_each_series_is_read_if_asked_for():
    rows = (f"2020-0{m},{site},{m + k},{5 + k}" for m in (1, 2, 3) for k, site in enumerate("ab"))
    text = " | ".join(["date,site,y,size", *rows])
    with pytest.warns(UserWarning, match="column 'size' is the same throughout each series"):
        check(read(text), "2020", "MS", a=[1, 2, 3], b=[2, 3, 4])
    assert read(text, columns="size").to_numpy().tolist() == [[5, 6]] * 3


def test_names_that_collide_lose_no_series():
    assert read("date,,column 2 | 1990-01,1,2 | 1990-02,3,4").to_numpy().tolist() == [[1, 2], [3, 4]]
    text = "date,k,l,y | 1990-01,a b,c,1 | 1990-01,a,b c,2 | 1990-02,a b,c,3 | 1990-02,a,b c,4"
    assert read(text, by=["k", "l"]).to_numpy().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("delimiter", ",;")
def test_a_note_may_hold_line_breaks_and_commas(delimiter):
    note = '"revised:\nsee 1, 2, 3, 4, 5, 6, 7, 8\n2019, 2020"'
    rows = ["date", "y", "note"], ["2020-01", "1", note], ["2020-02", "2", ""], [note]
    check(read(" | ".join(map(delimiter.join, rows))), "2020", "MS", y=[1, 2])
