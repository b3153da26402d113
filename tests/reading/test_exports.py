"""Files laid out as statistical offices, central banks and water agencies export them."""

import pytest

from jaxss import datasets
from tests.reading.files import NAN, check, read, refusal

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")

WATER_YEAR = ["Oct", "Nov", "Dic", "Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sep"]


@pytest.mark.parametrize("series", [datasets.nile(), datasets.air_passengers(), datasets.us_macro()["realgdp"]])
def test_the_index_has_the_frequency_of_the_dataset(series):
    frame = read(series[::-1].to_csv(sep="\t", decimal=",").encode("utf-16"))
    assert frame.index.equals(series.index) and frame.index.freq == series.index.freq
    assert frame.iloc[:, 0].to_dict() == series.to_dict()


def test_banxico_marks_a_gap_with_n_e():
    text = '"Banco de México" |  | "Fecha","SF43718" | 15/01/2024,16.9 | 16/01/2024,N/E | 17/01/2024,17.2'
    check(read(text), "2024-01-15", "D", SF43718=[16.9, NAN, 17.2])


@pytest.mark.parametrize("flag", ["", " p1", " /p1", " p/", "p"])
def test_inegi_numbers_its_quarters_like_months(flag):
    rows = " | ".join(f"{2020 + i // 4}/0{i % 4 + 1}{flag * (i > 3)},{i}" for i in range(8))
    with pytest.warns(UserWarning, match="line 2: '2020/01'.* taken for a quarter.*head the column 'month'"):
        check(read(f"Periodos,PIB | {rows}"), "2020", "QS", PIB=range(8))
    assert list(read(f"Mes,PIB | {rows}").index.month) == [1, 2, 3, 4] * 2
    with pytest.warns(UserWarning, match="taken for a month"):
        assert list(read(f"Periodos,PIB | {rows.replace('/0', '-0')}").index.month) == [1, 2, 3, 4] * 2


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("Periodo", "-I|-II"),
        ("Periodo", "-1|-2|-3"),
        ("Periodo", " Ene-Mar| Abr-Jun| Jul-Sep| Oct-Dic"),
        ("Año;Trimestre", ";Ene - Mar|;Abr - Jun|;Jul - Sep|;Oct - Dic"),
        ("Año;Bimestre", ";1|;2|;3|;4|;5|;6"),
        ("Año;Periodo", ";1|;2|;3|;4|;5|;6"),
    ],
)
def test_the_parts_of_a_year_fill_it(heading, parts):
    labels = [f"{year}{part}" for year in (2020, 2021) for part in parts.split("|")]
    text = " | ".join([f"{heading};y", *(f"{label};{i}" for i, label in enumerate(labels))])
    check(read(text), "2020", f"{24 // len(labels)}MS", y=range(len(labels)))


def test_dane_flags_its_years_and_heads_quarters_with_them():
    text = "Concepto;2021p;;;;2022pr; | ;I;II;III;IV;I;II | PIB;1;2;3;4;5;6,5"
    check(read(text), "2021", "QS", PIB=[1, 2, 3, 4, 5, 6.5])


def test_ine_repeats_its_rows_in_sections():
    text = ";2023T3;2023T2;2023T1 | Hombres;;; | Total;3;2;1 | Mujeres;;; | Total;6;5;4 | Jóvenes;2;2;1 | Fuente: INE"
    expected = {"Hombres Total": [1, 2, 3], "Mujeres Total": [4, 5, 6], "Mujeres Jóvenes": [1, 2, 2]}
    check(read(text), "2023", "QS", **expected)


@pytest.mark.parametrize(("heading", "freq"), [("Fecha (dd/mm/aaaa)", "MS"), ("Date (MM/DD/YYYY)", "D")])
def test_a_heading_may_state_the_order_of_day_and_month(heading, freq):
    check(read(f"{heading};y | 01/01/2024;1 | 01/02/2024;2 | 01/03/2024;3"), "2024", freq, y=[1, 2, 3])


@pytest.mark.parametrize("labels", [("1999/00", "2000/01"), ("1999-2000", "2000-2001"), ("1999-00", "2000-01")])
@pytest.mark.parametrize("step", [1, -1])
def test_water_years_run_into_the_next_calendar_year(labels, step):
    wide = [";".join([label, *map(str, range(12 * i, 12 * i + 12))]) for i, label in enumerate(labels)]
    check(read(" | ".join([";".join(["Año", *WATER_YEAR]), *wide[::step]])), "1999-10", "MS", value=range(24))
    long = [f"{labels[i // 12]};{WATER_YEAR[i % 12]};{i}" for i in range(24)]
    check(read(" | ".join(["Año hidrológico;Mes;Q", *long[::step]])), "1999-10", "MS", Q=range(24))


def test_a_fiscal_year_under_one_number_is_refused():
    rows = [f"{1990 + i // 12},{(i + 9) % 12 + 1},{i}" for i in range(24)]
    assert "line 5: '1' in column 'Month' crosses a new year" in refusal(" | ".join(["Year,Month,y", *rows]))
    assert "where the second starts" in refusal("Año;Mes;y | 1990/91;Ene;1 | 1990/91;Feb;2 | 1990/91;Mar;3")


def test_dates_may_follow_the_code_of_a_station():
    rows = " | ".join(f"3001;1990{month:02};{month}" for month in range(1, 9))
    check(read(f"code;when;q | {rows}", columns="q"), "1990", "MS", q=range(1, 9))


def test_the_dates_bear_on_a_mark_before_three_digits():
    with pytest.warns(UserWarning, match="'1,234'.* is taken to be 1234"):
        check(read('Date,y | 1/13/2020,"1,234" | 1/14/2020,"2,345"'), "2020-01-13", "D", y=[1234, 2345])
    assert "decimal=" in refusal('Date,y | 13/1/2020,"1,234" | 14/1/2020,"2,345"')
    assert "decimal=" in refusal("Date,y | ene-90,1.234 | feb-90,2.345")
    assert "decimal=" in refusal("Date,y | 1990T1,1.234 | 1990T2,2.345")


def test_unquoted_decimal_commas_are_not_blamed_on_the_headings():
    assert refusal("fecha,valor | 2020-01,1,5 | 2020-02,2,25").endswith("needs quotation marks.")
