"""The forms of the output, and the paths that it may go to. Nothing here fits a model."""

import codecs
import csv
import datetime
import importlib.util
import io
import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

from jaxss.cli import console, running
from jaxss.cli.formats import Answer, dated, rendered
from jaxss.cli.targets import Targets
from jaxss.cli.wording import Mistake, as_flag, explained, matched

NAMES = ["=1+1", "+34", "-dif", "@SUM(A1)", " =1", 'Año; "a",b']
TABLE = pd.DataFrame({"mean": [-1234.5, np.nan], "-x": [np.inf, 1e-7]}, pd.date_range("1961", periods=2, freq="MS"))


def output(form, names=NAMES, table=TABLE, to_file=False):
    answers = [Answer(name, {"loglik": np.float64("nan")}, {"forecast": dated(table)}) for name in names]
    return rendered(form, "forecast", answers, {"=bad": "why"}, several=len(names) > 1, to_file=to_file)


@pytest.mark.parametrize(("form", "delimiter", "number"), [("csv", ",", "-1234.5"), ("semicolon", ";", "-1234,5")])
def test_in_csv_text_stays_text_and_numbers_stay_numbers(form, delimiter, number):
    head, *rows = csv.reader(io.StringIO(output(form).decode("utf-8-sig")), delimiter=delimiter)
    assert head == ["series", "date", "mean", "'-x"]
    assert [row[0] for row in rows[::2]] == ["'" + name for name in NAMES[:-1]] + NAMES[-1:]
    assert [row[1:] for row in rows[:2]] == [["1961-01-01", number, ""], ["1961-02-01", "", "1e-07"]]


def test_a_byte_order_mark_is_there_only_where_excel_needs_it():
    marked = [output("csv", to_file=True), output("semicolon"), output("csv"), output("csv", ["a"], to_file=True)]
    assert [content.startswith(codecs.BOM_UTF8) for content in marked] == [True, True, False, False]


def test_in_a_workbook_every_cell_has_its_type():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.load_workbook(io.BytesIO(output("xlsx", [*NAMES, "#N/A", "bell\a"])))
    assert [cell.value for cell in book["forecast"][2]] == ["=1+1", datetime.datetime(1961, 1, 1), -1234.5, None]
    assert [row[0].value for row in book["about"]] == ["series", *NAMES, "#N/A", "bell ", "=bad"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "d"}
    early = openpyxl.load_workbook(io.BytesIO(output("xlsx", ["a"], TABLE.shift(-100 * 12, "MS"))))
    assert early["forecast"]["A2"].value == "1861-01-01"


def test_json_is_strict():
    document = json.loads(output("json").decode("ascii"), parse_constant=pytest.fail)
    rows = [{"date": "1961-01-01", "mean": -1234.5, "-x": None}, {"date": "1961-02-01", "mean": None, "-x": 1e-7}]
    assert document["series"][-1] == {"name": NAMES[-1], "loglik": None, "forecast": rows}
    assert document["failed"] == [{"name": "=bad", "error": "why"}]


def test_times_of_day_are_kept():
    hourly = TABLE.set_axis(pd.date_range("2020-03-01", periods=2, freq="h"))
    assert output("csv", ["a"], hourly).splitlines()[2].startswith(b"2020-03-01 01:00:00,")
    assert b'"2020-03-01T01:00:00"' in output("json", ["a"], hourly)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_narrow_code_page_stops_nothing(monkeypatch, terminal):
    class Stream(io.TextIOWrapper):
        def isatty(self):
            return terminal

    out, err = (Stream(io.BytesIO(), "cp850") for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    console.show("año NH₄".encode())
    console.say("año\nNH₄")
    assert out.buffer.getvalue() == ("año NH?".encode("cp850") if terminal else "año NH₄".encode())
    assert err.buffer.getvalue().decode("cp850").strip() == r"año NH\u2084"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output flow.csv", "same file as the input"),
        ("--output ../work/flow.csv", "same file as the input"),
        ("--output ~/../work/flow.csv", "same file as the input"),
        ("--load ~/../work/sales.csv --output sales.csv", "same file as the input"),
        ("--output soft.csv", "same file as the input"),
        ("--save hard.csv", "same file as the input"),
        ("--load sales.csv --save sales.csv", "same file as the input"),
        ("--output a.csv --save A.csv", "same file as that of --output"),
        ("--save a.png --plot dangling.png", "same file as that of --save"),
        ("--output nowhere/a.csv", "does not exist"),
        ("--output flow.csv/a.csv", "does not exist"),
        ("--output ..", "is a folder"),
        ("--output new/", "needs the name of a file"),
        ("--output a.xls", "cannot write a .xls"),
        ("--output a.xlsx --format csv", "does not suit"),
        ("--output a.csv --format text", "does not suit"),
        ("--plot a.doc", "must end in .png"),
    ],
)
def test_a_bad_target_is_refused_before_any_work(command, folder, monkeypatch, flags, cause):
    os.symlink("flow.csv", "soft.csv")
    os.symlink("a.png", "dangling.png")
    (folder.parent / "home").mkdir()
    os.link("flow.csv", "hard.csv")
    before = sorted(folder.iterdir())
    monkeypatch.delattr(running, "run")
    assert cause in command(f"forecast flow.csv {flags}").error()
    assert sorted(folder.iterdir()) == before


def test_a_folder_that_cannot_be_written_is_refused(command, monkeypatch):
    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    tries = []
    monkeypatch.setattr(os, "open", refuse)  # Permission bits would not stop the superuser.
    assert "--output a.csv cannot be written: Permission denied" in command("fit flow.csv --output a.csv").error()
    assert [os.path.dirname(path) for path in tries] == [os.path.realpath(".")]


@pytest.mark.parametrize(("flags", "package"), [("--plot", "matplotlib"), ("--output a.xlsx", "openpyxl")])
def test_a_missing_package_is_named_before_any_work(command, monkeypatch, flags, package):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert f"pip install {package}" in command(f"fit flow.csv {flags}").error()


def test_each_series_has_a_figure_of_its_own_in_the_same_folder(folder):
    paths = Targets("csv", plot=folder / "f.png").plots_for(["Año", "ano", "../x", "%"], several=True)
    assert list(paths.values()) == [folder / f"f-{name}.png" for name in ("ano", "ano_", "x", "series")]


def test_a_failed_write_leaves_every_old_file_whole(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(Mistake, match="cannot write"):
        running._write({folder / "sales.csv": b"new", folder / "gone" / "b.csv": b"new"})
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_names_match_loosely_but_never_ambiguously():
    assert matched(" PRODUCCION ", ["Producción", "b"]) == "Producción"
    assert [matched(name, ["año", "ano"]) for name in ("AÑO", "Ano", "an\u0303o")] == ["año", "ano", "año"]
    with pytest.raises(Mistake, match="any of the columns"):
        matched("gdp", ["GDP", "Gdp"])


def test_messages_name_flags_and_not_arguments():
    options = [("decimal", ","), ("dayfirst", False), ("date", ["Año", "a b"]), ("missing", "--"), ("first_year", 1990)]
    assert [as_flag(*pair) for pair in options] == [
        '--decimal ","', "--monthfirst", '--date Año --date "a b"', "--missing=--", "--first-year 1990",
    ]  # fmt: skip
    assert (
        explained(ValueError('y has a gap. Use method="structural".'))
        == "the series has a gap. Use --method structural."
    )
    assert explained(ValueError("the regressor 'x y z' is odd")) == "the regressor 'x y z' is odd"
