"""Numbers, gaps and limits."""

import numpy as np
import pytest

from tests.reading.files import NAN, check, read, refusal

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")


def table(cells, delimiter=";", heading="date"):
    rows = (f'1990-{month:02}{delimiter}"{cell}"' for month, cell in enumerate(cells.split(";"), 1))
    return " | ".join([f"{heading}{delimiter}y", *rows])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5;2,25;3", [1234.5, 2.25, 3]),
        ("1,234.5;1,234;3", [1234.5, 1234, 3]),
        ("1.234;1.234.567", [1234, 1234567]),
        ("1.234;0.125", [1.234, 0.125]),
        ("1,234;1234,567", [1.234, 1234.567]),
        ("1.120;963;1.210;1.160;813", [1120, 963, 1210, 1160, 813]),
        ("1\u00a0234,5;1\u202f234;1 234 567", [1234.5, 1234, 1234567]),
        ("1'234.5;12,34,567", [1234.5, 1234567]),
        ("\u22121,5;\u20132;3-;+4;- 5", [-1.5, -2, -3, 4, -5]),
        ("(1,5);2;(1.234,5 €)", [-1.5, 2, -1234.5]),
        ("$1,234.50;-$2;$-3;4", [1234.5, -2, -3, 4]),
        ("12,5 %;-3%;0", [12.5, -3, 0]),
        ("1,234E+03;2E-2;,5", [1234, 0.02, 0.5]),
        ("1.5 p;2(e);3*;4 (1);5²;6 [r];7r;8 bp", [1.5, 2, 3, 4, 5, 6, 7, 8]),
        ("4.6 u;4.7 bu;: c;5 bdu;6 [u];:@C;7 z", [4.6, 4.7, NAN, 5, 6, NAN, 7]),
        ("$5.00; $-  ;$(2.00);$ -;-", [5, 0, -2, 0, NAN]),
        ("5,50 €;- €;6,- €", [5.5, 0, 6]),
        ("CHF 5.-;6.50;7.-", [5, 6.5, 7]),
        ("£95;96 p;£97p", [95, 96, 97]),
        ("18.1°C;-0.5 °C;NA", [18.1, -0.5, NAN]),
        ("1.234,5 kg;13 kg", [1234.5, 13]),
        ("3 µg/m³;4 µg/m³", [3, 4]),
        ("TRUE;falso;\uff11\uff12", [1, 0, 12]),
        ("1;;NA;n/a;..;…;-;:;#N/D;s/d;NULL;2", [1, *[NAN] * 10, 2]),
        ("-999;-1500;800", [-999, -1500, 800]),
        ("999;700;850", [999, 700, 850]),
    ],
)
def test_numbers(cells, expected):
    check(read(table(cells)), "1990", "MS", y=expected)


def test_three_digits_after_a_mark():
    message = refusal(table("1.234;2.345"))
    assert (
        "line 2: '1.234' in column 'y'" in message
        and 'decimal="." if it is 1.234, or decimal="," if it is 1234' in message
    )
    check(read(table("1.234;2.345"), decimal=","), "1990", "MS", y=[1234, 2345])
    check(read(table("1.234;2.345"), decimal="."), "1990", "MS", y=[1.234, 2.345])
    check(read(table("1.234;2.345", ",")), "1990", "MS", y=[1.234, 2.345])
    for text in table("1,234;2,345", ","), table("1.234;2.345", ",", "fecha"), table("1.234;987;1.001", ","):
        assert "decimal=" in refusal(text)
    check(read("date;a;y | 1990-01;2,5;1.234 | 1990-02;3;2.345", columns="y"), "1990", "MS", y=[1234, 2345])
    assert "decimal=" in refusal("date,a,y | 1990-01,2.5,1.230 | 1990-02,3,987")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("1,5;2.5", {}, "line 3: '2.5' in column 'y' needs a decimal point, but '1,5' in line 2 needs a decimal comma"),
        ("1;2.5", {"decimal": ","}, "line 3: '2.5' in column 'y' cannot have a decimal comma. Pass decimal=\".\""),
        ("1;1,23,4;3", {}, "line 3: '1,23,4' in column 'y' is not a finite number"),
        ("1;5k;3", {}, "'5k'"),
        ("1;0.5 U;3", {}, "'0.5 U'"),
        ("1;5 (M);3", {}, "'5 (M)'"),
        ("1;10³;3", {}, "'10³'"),
        ("1;1e999;3", {}, "'1e999'"),
        ("1;#####;3", {}, "'#####'"),
        ("1;2;x", {}, "line 4: 'x'"),
        ("12 kg;13 lb", {}, "line 3: '13 lb' in column 'y' is not in the unit of '12 kg'"),
        ("12;13;14 kg", {}, "line 4: '14 kg' in column 'y' is not in the unit of '12'"),
        ("95p;£1.05", {}, "line 3: '£1.05' in column 'y' is not in the unit of '95p'"),
        ("£1.05;95 p", {}, "not in the unit"),
        ("1.05;95p;1.10", {}, "not in the unit"),
        ("$1.05;95¢;$1.10", {}, "not in the unit"),
        ("1;5 bn;3", {}, "'5 bn'"),
        ("1.75;01-may-24;02-jun-24;13.5", {}, "line 3: '01-may-24'"),
        ("5%;0.06", {}, "line 3: '0.06' in column 'y' is not in the unit of '5%'"),
        ("$5;€6", {}, "not in the unit"),
        ("-5;(6)", {}, "is in brackets"),
        ("500;(1);600", {}, "may call a footnote"),
        ("1;ND;3", {}, "below a detection limit, which must be written out, as in '<0.02'. Pass missing=\"ND\""),
        ("<1;n.d.;3", {}, "below a detection limit"),
        ("<LD;<LD;3", {}, "below a detection limit"),
        ("5;-999;7", {}, "line 3: '-999' in column 'y' lies far from the other values"),
        ("5;-99,99;7", {"missing": "x"}, 'missing=["x", "-99.99"]'),
        ("5;9999;7", {}, 'missing="9999"'),
        ("5;9..7", {}, "ends below its start"),
    ],
)
def test_refusals(cells, options, expected):
    assert expected in refusal(table(cells), **options)


def test_marks_of_ones_own():
    check(read(table("5;-999,0;x;X;7"), missing=[-999, "x"]), "1990", "MS", y=[5, NAN, NAN, NAN, 7])
    check(read(table("5;-9.999;7,5"), missing=-9999), "1990", "MS", y=[5, NAN, 7.5])
    check(read(table("5;-999;7"), missing=""), "1990", "MS", y=[5, -999, 7])
    for mark in "n.d.", "#¡DIV/0!":
        with pytest.warns(UserWarning, match="line 3.*counts as missing"):
            check(read(table(f"5;{mark};7")), "1990", "MS", y=[5, NAN, 7])
        check(read(table(f"5;{mark};7"), missing=mark), "1990", "MS", y=[5, NAN, 7])


def test_limits_keep_every_digit():
    y = read(table("< 0,02;1.234,56789012;>1.200;;≤3;1,5..2"))["y"]
    assert y.fillna("").tolist() == ["<0.02", "1234.56789012", ">1200", "", "<3", "1.5..2"]


def test_a_column_of_signs_joins_its_values():
    assert read("date,sign,y | 1990-01,<,5 | 1990-02,,6 | 1990-03,=,7")["y"].tolist() == ["<5", "6", "7"]
    frame = read("date,a,a flag,b | 1990-01,5,<,1 | 1990-02,6,,2")
    assert frame["a"].tolist() == ["<5", "6"] and frame["b"].dtype == np.float64
    assert "of which column" in refusal("date,a,remark,b | 1990-01,5,<,1 | 1990-02,6,,2")


def test_a_fault_in_one_series_leaves_the_others_readable():
    text = "date,a,Año b | 1990-01,1,2 | 1990-02,oops,3 | 1990-03,2,4"
    with pytest.raises(ValueError) as caught:
        read(text)
    error = caught.value
    assert (error.column, error.columns) == ("a", ("a", "Año b"))
    assert error.worded(lambda option, value: f"--{option} {value}").endswith(
        "Pass --missing oops if it marks a missing value."
    )
    check(read(text, columns="ANO B"), "1990", "MS", **{"Año b": [2, 3, 4]})


def test_a_cell_with_a_value_is_never_offered_as_a_mark_for_gaps():
    for cell in "4.6 x", "about 5", "5k":
        message = refusal(table(f"1;{cell};3"))
        assert cell in message and "missing" not in message


@pytest.mark.parametrize(
    "text",
    [
        "year,passengers | 1990,1.127 | 1991,1.342",
        "Jahr,y | 1990,1.127 | 1991,1.342",
        "date,y | 13.01.1990,1.127 | 14.01.1990,1.342",
    ],
)
def test_a_point_before_three_digits_is_doubted_where_it_may_group_them(text):
    with pytest.warns(UserWarning, match='taken to have a decimal point.*decimal="," if it is 1127'):
        assert read(text).iloc[:, 0].tolist() == [1.127, 1.342]
    assert read(text, decimal=".").iloc[0, 0] == 1.127 and read(text, decimal=",").iloc[0, 0] == 1127
    assert read("year,cases per day | 1990,1.127 | 1991,1.342").iloc[0, 0] == 1.127
