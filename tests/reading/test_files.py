"""Encodings, workbooks, other formats and the limits on size."""

import datetime
import functools
import io
import re
import subprocess
import sys
import warnings
import zipfile

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxss
from jaxss.reading import parts
from tests.reading.files import NAN, book, check, read, refusal

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")

DAYS = [datetime.datetime(1990, month, 1) for month in range(1, 11)]
ROWS = [["date", "y"], *([day, day.month] for day in DAYS)]


def rewritten(data, change, part="worksheets/"):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"]
)
@pytest.mark.parametrize("name", ["Producción", "Niños"])
def test_encodings(encoding, name):
    check(read(f"Año;{name}\r\n1990;1,5\r\n1991;2\r\n".encode(encoding)), "1990", "YS", **{name: [1.5, 2]})


def test_other_code_pages_are_guessed_aloud():
    data = "Дата;Объём продаж за месяц\n1990-01;1,5\n1990-02;2\n".encode("cp1251")
    with pytest.warns(UserWarning, match="taken to be .*encoding="):
        assert read(data).iloc[:, 0].tolist() == [1.5, 2]
    assert list(read(data, encoding="cp1251")) == ["Объём продаж за месяц"]
    assert "line 1: the text is not utf-8" in refusal(data, encoding="utf-8")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "an old .xls workbook"),
        (b"%PDF-1.7", "a PDF document"),
        (b"<html><table><tr><td>1</td></tr></table></html>", "a web page"),
        (b'[{"date": "1990-01", "y": 1}]', "JSON"),
        (bytes(range(256)), "binary"),
        ("date,y\n1990-01,1\n".encode("utf-16")[:-1], "line 2: the file stops in the middle of a character"),
        (book(ROWS)[:2000], "damaged or cut short"),
        (rewritten(book(ROWS), lambda xml: xml[:-200]), "damaged or cut short"),
        (book([]), "the sheet is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_and_damage(data, expected):
    assert expected in refusal(data)


def test_other_archives():
    for member, expected in ("content.xml", "OpenDocument"), ("xl/workbook.bin", ".xlsb"), ("a.csv", "a zip archive"):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            archive.writestr(member, "")
        assert expected in refusal(file.getvalue())


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"delimiter": ";;"},
        {"dayfirst": "yes"},
        {"header": -1},
        {"first_year": 1.5},
        {"sheet": 1},
        {"encoding": "klingon"},
        {"header": 9},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    assert next(iter(options)) in refusal("date,y | 1990-01,1", **options)


def test_paths(tmp_path):
    (path := tmp_path / "my data.TXT").write_text("date,y\n1990-01,1\n1990-02,x\n1990-03,2\n")
    with pytest.raises(ValueError, match=r"^my data\.TXT, line 3: "):
        jaxss.read(path)
    check(jaxss.read(str(path), missing="x"), "1990", "MS", y=[1, NAN, 2])
    with pytest.raises(FileNotFoundError):
        jaxss.read(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="binary mode"):
        jaxss.read(io.StringIO("1"))


def test_limits_on_size(monkeypatch):
    assert "larger than 50 MB" in refusal(bytes(parts.MOST_BYTES + 1))
    assert "5,000,000 cells" in refusal(b"1;2;3;4;5;6;7;8;9;0\n" * 520_000)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = parts.MOST_UNPACKED_BYTES + 1
    assert "unpacks to more than 200 MB" in refusal(file.getvalue())
    monkeypatch.setattr(parts, "MOST_CELLS", 1000)
    assert "cells" in refusal(book(ROWS, lambda sheet: sheet.cell(5, 2000, 1)))
    assert "cells" in refusal(
        " | ".join(["k,year,y", *(f"k{i},{1900 + i + j},{j}" for i in range(50) for j in (0, 1))])
    )


def test_sheets():
    notes = [["Notes"], ["Version", 2]]
    check(read(book(notes, Data=ROWS)), "1990", "MS", y=range(1, 11))
    two = book(ROWS, Más=[["date", "z"], *ROWS[1:]])
    assert "several sheets hold numbers: 'Sheet', 'Más'. Pass sheet=\"Sheet\"" in refusal(two)
    assert [list(read(two, sheet=sheet)) for sheet in ("mas", 2, "2", 1)] == [["z"], ["z"], ["z"], ["y"]]
    assert "there is no sheet 0" in refusal(two, sheet=0)


def test_cells_read_as_they_are_shown():
    def styled(sheet):
        for row in 2, 3:
            sheet.cell(row, 2).number_format = "0.0%"
        sheet["C2"].number_format = '"<"0.00'

    frame = read(book([["date", "a", "b", "c"], [DAYS[0], 0.07, 0.02, "<0,5"], [DAYS[1], 0.125, 1.234, 1.234]], styled))
    assert frame.to_dict("list") == {"a": [7, 12.5], "b": ["<0.02", "1.234"], "c": ["<0.5", "1.234"]}


def test_merged_cells():
    def merged(sheet):
        for cells in "A1:A2", "B1:B2", "C1:D1", "A3:A4":
            sheet.merge_cells(cells)

    rows = [["Año", "Mes", "Caudal"], [None, None, "min", "max"], [1990, 11, 1, 2], [None, 12, 3, 4], [1991, 1, 5, 6]]
    check(read(book(rows, merged)), "1990-11", "MS", **{"Caudal min": [1, 3, 5], "Caudal max": [2, 4, 6]})


def test_serial_dates_follow_the_workbook():
    def mac(sheet):
        sheet.parent.epoch = CALENDAR_MAC_1904

    check(read(book([["date", "y"], [31412, 1], [31443, 2]], mac)), "1990", "MS", y=[1, 2])


def test_formulas():
    data = book([*ROWS[:3], [DAYS[2], "=B3+1"], [None, "=SUM(B2:B4)"]])
    assert "sheet 'Sheet', row 4: '=B3+1' in column 'y' is a formula without a saved result" in refusal(data)

    def saved(result, kind=b""):
        empty = b'<c r="B4"><f>B3+1</f><v'
        return rewritten(
            data,
            lambda xml: (
                xml.replace(b"<v/>", b"<v />")
                .replace(b"<v></v>", b"<v />")
                .replace(empty + b" />", b'<c r="B4"%s><f>B3+1</f><v>%s</v>' % (kind, result))
            ),
        )

    check(read(saved(b"3")), "1990", "MS", y=[1, 2, 3])
    check(read(saved(b"", b' t="str"')), "1990", "MS", y=[1, 2, NAN])
    zeros = rewritten(
        data, lambda xml: xml.replace(b"<v/>", b"<v />").replace(b"<v></v>", b"<v />").replace(b"<v />", b"<v>0</v>")
    )
    assert "without a saved result" in refusal(zeros)
    zeros = rewritten(zeros, functools.partial(re.sub, b'<row r="5".*</row>', b""))
    for settings in b'<calcPr calcId="191029"/>', b'<calcPr fullCalcOnLoad="0"/>', b"":
        computed = rewritten(zeros, functools.partial(re.sub, b"<calcPr[^>]*>", settings), "workbook.xml")
        check(read(computed), "1990", "MS", y=[1, 2, 0])


def test_a_wrong_statement_of_size_drops_no_rows():
    assert len(read(rewritten(book(ROWS), lambda xml: xml.replace(b'ref="A1:B11"', b'ref="A1:B3"')))) == 10


def test_text_pasted_into_one_column():
    check(read(book([["date;y"], ["1990-01;1,5"], ["1990-02;2"]])), "1990", "MS", y=[1.5, 2])


def test_the_missing_extra_is_named(monkeypatch):
    data = book(ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in refusal(data)


def test_reading_does_not_import_jax():
    script = (
        "import io, sys, jaxss; jaxss.read(io.BytesIO(b'y\\n1\\n')); assert not {'jax', 'openpyxl'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("style", "value", "expected"),
    [
        ('[Red]"<"0.00', 1, "<1"),
        ("[Color 3]\\<\\ 0.0", 1, "<1"),
        ('_("≥"* 0.0', 1, ">1"),
        ('"<"General', 1, "<1"),
        ('[Blue]">"0%', 0.5, ">50"),
        ('0.0;"<"0.0', -2, "<2"),
        ('0.0;"<"0.0', 2, 2),
        ('[<0.5]"<0.5";0.0', 0.1, "<0.5"),
        ('[<0.5]"<0.5";0.0', 1, 1),
        ("[<=9]0.0;0", 1, 1),
        ("0.0%;[Red]-0.0%", -0.5, -50),
    ],
)
def test_limits_in_number_formats(style, value, expected):
    data = book([["date", "y"], [DAYS[0], value]], lambda sheet: setattr(sheet["B2"], "number_format", style))
    assert read(data)["y"].tolist() == [expected]


def test_formatted_cells_without_values_do_not_count():
    def formatted(sheet):
        for row in [*range(1, 402), 100_000]:
            sheet.cell(row, 16384).number_format = "0.0"

    rows = [["y", "z"], *([i % 7, i % 5] for i in range(400))]
    for data in book(rows, formatted), " | ".join(f"{y},{z}" + "," * 16382 for y, z in rows):
        assert read(data).to_numpy().tolist() == rows[1:]
    late = (
        ",".join(["date", *(f"s{j}" for j in range(1200))]) + " | 2020-01,1" + "," * 1199 + " | 2020-02" + ",2" * 1200
    )
    assert read(late).count().sum() == 1201


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "på år|Försäljning|Größe|Pièces|Produção|Città|m³|Total¹|£m|¿Qué?|Köln Málaga São|5‰|Þjóð"),
        ("cp1252", "Beløb|Næring|Main-d'œuvre|coût"),
        ("cp1250", "Sprzedaż|Ilość|Miesiąc|Dzień|Łódź|Usługi|Tržby|Počet|Průměr|Kč|Idő|Količina"),
    ],
)
def test_code_pages_are_told_by_their_spelling(encoding, words):
    for word in words.split("|"):
        with warnings.catch_warnings(action="error" if words.startswith("på") else "ignore"):
            assert list(read(f"date;{word}\n1990-01;1\n".encode(encoding))) == [word]


@pytest.mark.parametrize("word", ["Dział", "Středa", "Lună", "Preţ"])
def test_a_word_that_two_code_pages_may_spell_is_warned_of(word):
    with pytest.warns(UserWarning, match="encoding="):
        read(f"date;{word}\n1990-01;1\n".encode("cp1250"))
