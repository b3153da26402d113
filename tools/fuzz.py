"""Coverage-guided fuzzing of the reader and of the command's model notation. Only jaxss's own errors may come out.

    pip install atheris
    python -m tools.fuzz text CORPUS -max_total_time=3600

The targets are text, workbook and notation. CORPUS is a folder that keeps the inputs which reached new code, and
further flags go to libFuzzer. A failing input is saved there too; name it in place of the folder to run it again.
"""

import contextlib
import functools
import io
import sys
import warnings
import zipfile
from pathlib import Path

import atheris
import openpyxl
import pandas as pd

with atheris.instrument_imports(include=["jaxss.reading", "jaxss.cli"]):
    from jaxss.cli import building, notation
    from jaxss.cli.column import NamedSeries
    from jaxss.cli.wording import Mistake
    from jaxss.reading import delimited, layout, parts
    from jaxss.reading.errors import ReadError, ReadWarning
    from jaxss.reading.reader import read

OPTIONS = [
    *[{}] * 8,
    *({"header": line} for line in (0, 1, 2)),
    *({"date": date} for date in (False, "a", ["a", "b"], ["a", "b", "c"])),
    *({"delimiter": mark} for mark in " ,;."),
    *({"decimal": ","}, {"dayfirst": True}, {"first_year": 1}, {"first_year": 2900}, {"missing": ["x", -999]}),
    *({"by": "a"}, {"by": "b", "columns": "c"}, {"columns": "b"}, {"encoding": "utf-16"}),
]
TABLES = [
    "a,b,c\n2020-01-31,1.5,<2\n2020-02-29,NA,3\n2020-03-31,4 p,5\nTotal,5.5,\n",
    "Title\n\nMes;b;c\nene-90;1.234,5;5%\nfeb-90;987;6%\nmar-90;..;7%\n\nFuente: INE\n",
    "a,b,c\nx,2020Q1,1\n#2,2020Q1,2\nx,2020Q2,3\n#2,2020Q2,4\nX,2020Q3,5\n",
    "Item,FY2020,FY2021,FY2022\nRevenue,$10,$-,$(12)\nCosts,5°C,6°C,7°C\n",
    "year,Jan,Feb,Mar,Total\n1990,1,2,3,6\n1991,4,5,6,15\n",
    "year,week,c\n2014,52,1\n2014,53,2\n2015,1,3\n",
    "year,month,day,decimal date,c\n2020,1,1,2020.001,1\n,2,1,2020.085,2\n,3,1,2020.164,3\n",
    "YEAR,DOY,hour,c\n2020,366,23,1\n2021,1,0,2\n2021,1,1,3\n",
    "a,b\n2023-11-05 00:00,1\n2023-11-05 01:00,2\n2023-11-05 01:00,3\n",
    'a,b,note\n13/1/2020 1:00 PM EST,1,"x\n1, 2"\n14/1/2020 1:00 PM EDT,2,\n',
    ",A\n202001,1.5\n202002,2.5\n202003,3.5\n\nAnnual\n,A\n2019,12.5\n2020,14.5\n",
    "year_week b\n2021-12 1\n2021-13 2\n",
    "date\tb\n\tkg\n33178\t1\n33208\t2\n",
    "Año;Mes;b\n1990/91;Dic;1\n1990/91;Ene;2\n",
]
SHEET = (
    '<row r="1"><c r="A1" t="str"><v>date</v></c><c r="B1" t="str"><v>b</v></c><c r="F1" s="1"/></row>'
    '<row r="2"><c r="A2"><v>33178</v></c><c r="B2" s="1"><v>-1</v></c></row>'
    '<row r="3"><c r="A3" t="d"><v>1990-12-01</v></c><c r="B3" s="1"><f>B2</f><v>0</v></c></row>'
)
MODELS = [
    "trend(damped=true, level_var=1e+2) + seasonal(12, harmonics=2) + noise",
    "arima(0,1,1)(0,1,1,12) + step(1955-03) + regression(a, 'b (€)', dynamics=random_walk)",
    "cycle(period_bounds=[6, 48]) + arma(2, 1) + smooth_trend(3) + inputs(a)",
    "markov(3, switching=[mean, variance], regressors=a)",
    "level + poisson(exposure=a)",
    "hdp_hmm",
]


def check_reading(data, **options):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ReadWarning)
        try:
            frame = read(io.BytesIO(data), **options)
        except ReadError as error:
            assert "\n" not in str(error)
            # Any failure within a workbook is reported as damage, which must not hide one of our own.
            trace = error.__cause__ and error.__cause__.__traceback__
            while trace and trace.tb_next:
                trace = trace.tb_next
            assert not trace or "reading" not in Path(trace.tb_frame.f_code.co_filename).parts, error
            return
    assert frame.size and frame.columns.is_unique and frame.index.is_unique and frame.index.is_monotonic_increasing


def text(data):
    """The first byte picks the options. So that small files reach the short cut for long ones, it may shrink that."""
    if data:
        for module in delimited, layout:
            module.HEAD, module.TAIL = (500, 100) if data[0] < 192 else (2, 2)
        check_reading(data[1:], **OPTIONS[data[0] % len(OPTIONS)])


@functools.cache
def empty_workbook():
    made = openpyxl.Workbook()
    made.active["A1"].number_format = "FORMAT"
    made.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def workbook(data):
    """The first line is a number format, and the rest is the XML of a sheet's rows."""
    style, _, rows = data.partition(b"\n")
    style = style.replace(b"&", b"&amp;").replace(b"<", b"&lt;").replace(b'"', b"&quot;")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in empty_workbook().items():
            if "worksheets/" in name:
                part = part.split(b"<sheetData>")[0] + b"<sheetData>" + rows + b"</sheetData></worksheet>"
            archive.writestr(name, part.replace(b"FORMAT", style) if "styles" in name else part)
    check_reading(file.getvalue())


@functools.cache
def series():
    y = pd.Series(range(1, 61), pd.date_range("1953", periods=60, freq="MS"), float, "y")
    return NamedSeries.of(y, pd.DataFrame({"a": y**2, "b (€)": y**0.5}), log=False)


def model(data):
    """What is parsed is printed as text that can be typed again, and is built or refused."""
    with contextlib.suppress(Mistake):
        terms = notation.parse(data.decode(errors="replace"))
        printed = notation.written(terms)
        try:
            again = notation.written(notation.parse(printed))
        except Mistake as error:
            raise AssertionError(printed) from error
        assert again.replace(", ", ",") == printed.replace(", ", ","), (printed, again)
        notation.columns_in(terms)
        if all(term.values or "order" in term.options for term in terms if term.name == "arima"):  # Or it searches.
            building.build(building.completed(terms, series()), series().index)


TARGETS = {
    "text": (text, [f"\0{table}" for table in TABLES]),
    "workbook": (workbook, [f'[Red][<0.5]"<"0.0%;\\>General;0\n{SHEET}']),
    "notation": (model, MODELS),
}


def main():
    (target, seeds), corpus = TARGETS[sys.argv[1]], Path(sys.argv[2])
    if not corpus.is_file():
        corpus.mkdir(exist_ok=True)
        for number, seed in enumerate(seeds):
            (corpus / f"seed-{number}").write_bytes(seed.encode())
    parts.MOST_CELLS = 50_000  # Under instrumentation, counting to the true limit takes minutes.
    flags = ["-max_len=1000", "-timeout=60", f"-artifact_prefix={corpus.parent if corpus.is_file() else corpus}/"]
    atheris.Setup([sys.argv[0], *flags, *sys.argv[2:]], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
