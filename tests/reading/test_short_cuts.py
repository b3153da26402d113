"""Each short cut for large files gives the frame, the warnings or the error of the plain way."""

import random
import warnings

import pandas as pd

from jaxss.reading import arrays, cells, delimited, layout, timeline, values
from jaxss.reading.errors import ReadError
from tests.reading.files import read

FORMS = [
    *("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y/%m/%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M%z", "%d/%m/%Y", "%d.%m.%y %H:%M"),
    *("%m/%d/%Y %I:%M %p", "%y-%m-%d", "%Y%m%d", "%d %b %Y"),
]
NUMBERS = ["", "7", "-12", "963", "1.234", "0.125", "1234.567", "2.5", "-999", "1,234", "007", "-0", "3,25", "1.120"]
NUMBERS += ["NA", ".", "-", "1e5", "1.234E-05", "2,5e3", "12.345", "x"]


def outcome(text, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read(text.encode(), **options)
        except ReadError as error:
            return str(error)
    return repr(frame.index), frame.index.tolist(), repr(frame.to_dict("list")), [str(w.message) for w in caught]


def assert_same(cases, monkeypatch):
    quick = [outcome(*case) for case in cases]
    monkeypatch.setattr(delimited, "_by_columns", lambda *_: None)
    monkeypatch.setattr(arrays, "in_digits", lambda _: None)
    for module in cells, layout, timeline, values:
        monkeypatch.setattr(module, "bare_text", lambda _: None)
    for case, found in zip(cases, quick, strict=True):
        assert found == outcome(*case), (case[0][:300], case[1])
    assert sum(isinstance(found, tuple) for found in quick) > len(cases) / 3


def dates(rng, count):
    form, zero = rng.choice(FORMS), rng.choice(["/0", "/"])
    days = pd.date_range(f"{rng.randint(1990, 2020)}-02-27 11:30", periods=count, freq="25h", tz="Europe/Madrid")
    return [day.replace("/0", zero) if "%Y" in form else day for day in days.strftime(form)]


def small_file(rng):
    days, delimiter = dates(rng, 4), rng.choice(",;")
    if rng.random() < 0.5:
        place = rng.randrange(len(days[2]))
        days[2] = days[2][:place] + rng.choice("01239") + days[2][place + 1 :]
    some, others = rng.sample(NUMBERS, rng.randint(1, 3)), rng.sample(NUMBERS, 2)
    rows = [["date", "y", "z"], *([day, rng.choice(some), rng.choice(others)] for day in days)]
    options = {"decimal": rng.choice([None, None, ".", ","]), "missing": rng.choice([None, "", "x", -999])}
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows), options


def long_file(rng):
    count, delimiter, quote = 1150, rng.choice(",;\t"), rng.choice(["", "", '"'])
    days, shape = dates(rng, count), rng.choice(["dated", "dated", "long", "undated", "single"])
    rows = [[day, f"{rng.gauss(50, 9):.2f}", rng.choice(["", "NA", "7", "8.5"])] for day in days]
    if shape == "long":
        rows = [["ab"[i % 2], days[i // 2], row[1]] for i, row in enumerate(rows)]
    rows = [["store", "date", "y"] if shape == "long" else ["date", "y", "z"], *rows]
    rows = [row[{"undated": slice(1, 3), "single": slice(1, 2)}.get(shape, slice(3))] for row in rows]
    flaws = [], [""] * 3, rows[0], ["# note"], ["Total", "5", "5"], ["Part two"], rows[700], rows[701][:-1], ["1"] * 4
    if rng.random() < 0.5:
        rows.insert(rng.choice([300, 500, 777, 1050, 1151]), rng.choice(flaws))
    if rng.random() < 0.3:
        rows[778][-1] = rng.choice([" 5 ", "<2", "oops", "a\nb", "5%"])
    rows = [*rng.choice([[], [["Report"], []]]), *rows, *rng.choice([[], [[], ["Source: none"]]])]
    return "".join(delimiter.join(quote + cell + quote for cell in row) + "\n" for row in rows), {}


def test_numbers_and_dates(monkeypatch):
    grouped = 'date,y\n1/13/2020,"1,234"\n1/14/2020,.\n1/15/2020,"2,345"\n', {}
    assert_same([grouped, *(small_file(random.Random(seed)) for seed in range(200))], monkeypatch)


def test_long_files(monkeypatch):
    spliced, check = [], layout._Finder._check_middle
    monkeypatch.setattr(layout._Finder, "_check_middle", lambda *args: spliced.append(check(*args)))
    assert_same([long_file(random.Random(seed)) for seed in range(20)], monkeypatch)
    assert len(spliced) >= 5
