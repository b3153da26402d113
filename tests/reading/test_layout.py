"""Finding the table, whatever surrounds it and whichever way it lies."""

import pytest

from tests.reading.files import NAN, check, read, refusal

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")

MONTHLY = "1990-01,5 | 1990-02,6 | 1990-03,7 | 1990-04,8"
YEARLY = "1990,5 | 1991,6 | 1992,7 | 1993,8"


@pytest.mark.parametrize(("body", "freq"), [(MONTHLY, "MS"), (YEARLY, "YS")])
@pytest.mark.parametrize(
    "text",
    [
        "Report |  | when,y | {}",
        "Report 2024 | 2024 | when,y | {}",
        "Station,3195 | Exported,2024-09-02 | when,y | {}",
        "Sales, in thousands, by month, 1990 | when,y |  | {}",
        '"A title | on two lines" | when,y | {}',
        "# made by a program | # when,y | {}",
        "sep=, | when,y | {}",
        "```csv | when,y | {} | ```",
        "when,y | ,m3/s | {}",
        "when,y | (1),(2) | {}",
        "when,y | ----,--- | {}",
        "date,y | dd/mm/yyyy,thousands | {}",
        "Group,Values | when,y | {}",
        ",y | {}",
        "when,y | Total,26 | {}",
        "when,y | {} | Total,26 | Media,6.5",
        "when,y | {} | ,26",
        "when,y | {} | Total 1990,26",
        "when,y | {} | 1,Provisional data | 2,Revised data",
        "when,y | {} | (1) Provisional, 2024 | * Estimate",
        "when,y | {} | 1/ Provisional |  | 2024",
        "when,y | {} |  | Source: Box and Jenkins, 1976 | Updated:,2024",
        "when,y | {} | ,, | ,,",
    ],
)
def test_surroundings(text, body, freq):
    check(read(text.format(body)), "1990", freq, y=[5, 6, 7, 8])


@pytest.mark.parametrize(
    "text",
    [
        "date,y | 1990-01,5 |  | # a remark | 1990-02,6.5 | date,y | 1990-03,7",
        "date,y | 1990-01,5 | Revised below | 1990-02,6.5 | Subtotal,11.5 | 1990-03,7",
        "date,y | 1990-03,7 | 1990-02,6.5 | 1990-01,5",
        "date,y,notes,Observaciones | 1990-01,5,, | 1990-02,6.5,checked twice, | 1990-03,7,,",
        ",date,y | 0,1990-01,5 | 1,1990-02,6.5 | 2,1990-03,7",
        '"date" "y" | "1" 1990-01 5 | "2" 1990-02 6.5 | "3" 1990-03 7',
        "date y | 1990-01 5 | 1990-02 6,5 | 1990-03 7",
        "# date y | 1990-01 5 | 1990-02 6.5 | 1990-03 7",
        "month y | Jan 1990 5 | Feb 1990 6.5 | Mar 1990 7",
        "# year month y | 1990   1    5 | 1990   2  6.5 | 1990   3    7",
        "Title,y | Release date,30-09-2024 | Unit,m | 1990 JAN,5 | 1990 FEB,6.5 | 1990 MAR,7 | NOTES,",
        "rownames,time,y | 1,1990,5 | 2,1990.083333,6.5 | 3,1990.166667,7",
        '"Month","y" | "1990-01",5 | "1990-02",6.5 | "1990-03",7 |  | Monthly totals in thousands. Jan 90 to Mar 90',
        "the month    y | Jan 1990     5 | Feb 1990   6.5 | Mar 1990     7",
        "|date|y| | |---|--:| | |1990-01|5| | |1990-02|6.5| | |1990-03|7|",
        '"date,y" | "1990-01,5" | "1990-02,6.5" | "1990-03,7"',
        'date,y | "Jan 1, 1990",5 | "Feb 1, 1990","6,5" | "Mar 1, 1990",7',
        "lat,lon | 40.4,-3.7 |  | time,y | 1990-01,5 | 1990-02,6.5 | 1990-03,7",
        "start,date,y | 2024-01-01,1990-01,5 | 2024-01-01,1990-02,6.5 | 2024-01-01,1990-03,7",
        "Title | series,Jan 1990,Feb 1990,Mar 1990,Total | y,5,6.5,7,18.5 |  | Source: none",
        ";1990M03;1990M02;1990M01; | y;7;6,5;5;",
    ],
)
def test_forms_of_one_table(text):
    check(read(text), "1990", "MS", y=[5, 6.5, 7])


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("", ["column 2", "column 3", "column 4"]),
        ("date,a,,a | ", ["a (column 2)", "column 3", "a (column 4)"]),
        ("date,101,102,103 | ", ["101", "102", "103"]),
        (",0,1,2 | ", ["0", "1", "2"]),
        ("date,NA,ND,M1 | ", ["NA", "ND", "M1"]),
        (",North,,South | date,min,max,min | ", ["North min", "max", "South min"]),
        ("date,Flow,,Rain | ,min,max, | ", ["Flow min", "Flow max", "Rain"]),
        ("Title,, | ,a,b,c | date,,, | ", ["a", "b", "c"]),
    ],
)
def test_headings(head, names):
    frame = read(f"{head}1990-01,1,2,3 | 1990-02,4,5,6")
    check(frame, "1990", "MS", **dict(zip(names, [[1, 4], [2, 5], [3, 6]], strict=True)))


def test_gaps_at_the_ends_are_kept():
    check(read("date,y | 1990-01, | 1990-02,6 | 1990-03,7 | 1990-04,NA"), "1990", "MS", y=[NAN, 6, 7, NAN])
    check(read("year,y | 1990, | 1991,6 | 1992,7 | 1993,"), "1990", "YS", y=[NAN, 6, 7, NAN])
    check(read("y | NA | 6 | 7 | NA"), None, None, y=[NAN, 6, 7, NAN])


def test_files_without_dates():
    check(read("5 | 6.5 | 7"), None, None, **{"column 1": [5, 6.5, 7]})
    check(read("y | 5,25 | 6,5 | 7,1 |  | Source: none"), None, None, y=[5.25, 6.5, 7.1])
    check(read("river flow | 1 120 | 963 | 1 210"), None, None, **{"river flow": [1120, 963, 1210]})
    check(read("a,b | 5,25 | 6,5 | 9,1"), None, None, a=[5, 6, 9], b=[25, 5, 1])
    check(read("y |  | 5 |  | 6 |  | 7 |  | 9"), None, None, y=[5, 6, 7, 9])
    check(read("name,y | a,5 | b,6 | Total,11"), None, None, y=[5, 6])
    check(read("5,25 | 9,5", decimal=","), None, None, **{"column 1": [5.25, 9.5]})
    check(read("1871,1120 | 1872,1160 | 1873,963"), "1871", "YS", **{"column 2": [1120, 1160, 963]})
    with pytest.warns(UserWarning, match="line 3 is empty"):
        check(read("y | 5 |  | 7"), None, None, y=[5, NAN, 7])
    with pytest.warns(UserWarning, match="is a total or another summary"):
        check(read("y | 5 | 6 | 7 | 9 | 27"), None, None, y=[5, 6, 7, 9])


@pytest.mark.parametrize(
    "text",
    [
        "date,site,y | 1990-01,a,1 | 1990-01,Total,4 | 1990-02,a,2 | 1990-03,a,3 | 1990-03,Total,6",
        "site,date,y,unit | a,1990-03,3,kg | a,1990-02,2,kg | a,1990-01,1,kg | Total,1990-03,6,t | Total,1990-01,4,t",
        "site,date,y | a,1990-01,1 | ,1990-02,2 | ,1990-03,3 | Total,1990-01,4 | ,1990-03,6",
        "date,site,y | 1990-01,a,1 | ,Total,4 | 1990-02,a,2 | 1990-03,a,3 | ,Total,6",
        "site,code,year,month,y | a,17,1990,1,1 | a,17,1990,2,2 | a,17,1990,3,3 | Total,9,1990,1,4 | Total,9,1990,3,6",
        "country,code,1990-01,1990-02,1990-03 | a,A,1,2,3 | Total,T,4,..,6",
    ],
)
def test_several_series(text):
    text = text.replace(",Total,", ",b,") if "| ,Total" in text else text
    check(read(text).rename(columns={"b": "Total"}), "1990", "MS", a=[1, 2, 3], Total=[4, NAN, 6])


def test_long_tables_with_several_keys_or_values():
    text = "date,id,lo,hi | 1990-01,7,1,2 | 1990-01,8,3,4 | 1990-02,7,5,6 | 1990-02,8,7,9"
    assert 'Pass by="id" if that names the series' in refusal(text)
    check(read(text, by="id", columns="hi"), "1990", "MS", **{"7 hi": [2, 6], "8 hi": [4, 9]})
    rows = [f"{y},{a},{b},{y % 10 + i}" for y in (1990, 1991) for i, (a, b) in enumerate(["ax", "ay", "bx"])]
    check(read(" | ".join(["year,k,l,v", *rows])), "1990", "YS", **{"a x": [0, 1], "a y": [1, 2], "b x": [2, 3]})
    check(read("k,v | a,1 | b,2 | a,3", by="k"), None, None, a=[1, 3], b=[2, NAN])


@pytest.mark.parametrize(
    "heads",
    ["Ene Feb Mar Abr May Jun Jul Ago Sept. Oct Nov Dic", "1 2 3 4 5 6 7 8 9 10 11 12", "J F M A M J J A S O N D"],
)
def test_years_by_months(heads):
    cells = ["", *map(str, range(101, 130)), *[""] * 6]
    rows = [["Año", *heads.split(), "Total"], *([str(1990 + y), *cells[12 * y : 12 * y + 12], "9"] for y in range(3))]
    for table in rows, rows[:1] + rows[:0:-1], *([list(zip(*rows, strict=True))] if "Ene" in heads else []):
        check(read(" | ".join(map(";".join, table))), "1990-02", "MS", value=range(101, 130))


def test_quarters_across_and_money_that_is_not_months():
    check(read(",I,II,III,IV | 1990,1,2,3,4 | 1991,5,6,7,8 | 1992,9"), "1990", "QS", value=range(1, 10))
    text = ",1990,,,,1991,,,,1992 | ,T1,T2,T3,T4,T1,T2,T3,T4,T1 | y,1,2,3,4,5,6,7,8,9"
    check(read(text), "1990", "QS", y=range(1, 10))
    check(read("year,M1,M2,M3 | 1990,1,2,3 | 1991,4,5,6"), "1990", "YS", M1=[1, 4], M2=[2, 5], M3=[3, 6])


def test_months_down_and_two_years_across():
    frame = read("Mes;2023;2024 | Enero;1;4 | Febrero;2;5 | Marzo;3;")
    assert frame["value"].rename(lambda day: f"{day:%y%m}").to_dict() == {
        "2301": 1,
        "2302": 2,
        "2303": 3,
        "2401": 4,
        "2402": 5,
    }


def test_two_tables():
    text = f"date,a | {MONTHLY} |  | date,b | 1991-01,1 | 1991-02,2"
    assert "line 7: 'date' starts a second table" in refusal(text) and "header=1" in refusal(text)
    check(read(text, header=1), "1990", "MS", a=[5, 6, 7, 8])
    check(read(text, header=7), "1991", "MS", b=[1, 2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,y | 1990-01,963 | 1990-02,1,120 | 1990-03,813", "line 3 has 3 cells where 2 are expected"),
        ("date,y | 1990-01,9,5 | 1990-02,1,25", "line 2 has 3 cells where 2 are expected"),
        ("date a b | 1990-01 1 2 | 1990-02 3 | 1990-03 4 5", "line 3 has fewer cells"),
        ("5,25 | 9,5", "line 1: '5,25' may be one number or several"),
        ('date,y | 1990-01,"5 | 1990-02,6 | 1990-03,7', "line 2: a quotation mark is never closed"),
        ('date,y,n | 1990-01,5,"a | 1990-02,6,b | 1990-03,7,"c"', "line 2: a quotation mark is never closed"),
        (b"date,a,b\n1990-01,1,2\n1990-02,3", "line 3 has too few cells and no line end"),
        (b"date,a\n1990-01-01,1\n1990-02-01,1\n1990-0", "line 4"),
        ("date,a,b | 1990-11,1,2 | 1990-12,3,4 |  | 1991-01,5,oops", "line 5: 'oops'"),
        ("date,a | 1990-11,1 | 1990-12,3 |  | 1991-01,about 5", "line 5: 'about 5'"),
        ("y | 5 | oops | 7", "line 3: 'oops'"),
        ("y | about 5 | 6 | 7", "line 2: 'about 5'"),
        ("y | 5 | 6 | about 7", "line 4: 'about 7'"),
        ("a,b | oops,1 | 6,2 | 8,3", "line 2: 'oops'"),
        ("a,b | 6,2 | 8,3 | oops,1", "line 4: 'oops'"),
        ("year,y | 1990,oops | 1991,6 | 1992,7 | 1993,8", "line 2: 'oops'"),
        ("year,y | 1990,5 | 1991,6 | 1992,7 | 1993,about 8", "line 5: 'about 8'"),
        ("year,Oct,Nov,Dec,Jan | 1990,1,2,3,4 | 1991,5,6,7,8", "run into another year"),
        ("date,y", "line 1: the table ends without a row of numbers"),
        ("date | 1990-01 | 1990-02", "no column of numbers"),
        (b"", "the file is empty"),
    ],
)
def test_refusals(text, expected):
    assert expected in refusal(text)


def test_what_is_left_out_in_doubt_is_warned_of():
    with pytest.warns(UserWarning, match="line 6: the row 'Growth' is taken for a note"):
        check(read(f"date,y | {MONTHLY} | Growth,3"), "1990", "MS", y=[5, 6, 7, 8])
    with pytest.warns(UserWarning, match="'5 kg' in column 'w' is among words"):
        check(read("date,y,w | 1990-01,1,5 kg | 1990-02,2,600 g"), "1990", "MS", y=[1, 2])
    with pytest.warns(UserWarning, match="'U' in column 'flag' is ignored"):
        check(read("date,y,flag | 1990-01,1,U | 1990-02,2,"), "1990", "MS", y=[1, 2])
    with pytest.warns(UserWarning, match="column 'nh4' has no values"):
        check(read("date,y,nh4 | 1990-01,1, | 1990-02,2,"), "1990", "MS", y=[1, 2])
    with pytest.warns(UserWarning, match="line 2 has fewer cells"):
        check(read("date,a,b | 1990-01,1 | 1990-02,2,3"), "1990", "MS", a=[1, 2], b=[NAN, 3])
