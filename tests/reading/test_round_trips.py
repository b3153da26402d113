"""A frame written in a random style reads back as itself, or is refused. It never reads as something else."""

import contextlib
import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss.reading.errors import ReadError
from jaxss.series.data import as_data
from tests.reading.files import book, read

SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sept", "oct", "nov", "dic"]
ANY_DAY = {
    "iso": lambda day: [f"{day:%Y-%m-%d}"],
    "day first": lambda day: [f"{day:%d/%m/%Y}"],
    "month first": lambda day: [f"{day.month}/{day.day}/{day.year}"],
    "day first, short": lambda day: [f"{day:%d.%m.%y}"],
    "named": lambda day: [f"{day:%d %b %Y}"],
    "serial": lambda day: [(day - pd.Timestamp("1899-12-30")).days],
    "packed": lambda day: [int(f"{day:%Y%m%d}")],
    "three columns": lambda day: [day.year, day.month, day.day],
}
SPELLINGS = {
    "D": ANY_DAY,
    "W-MON": ANY_DAY,
    "MS": ANY_DAY
    | {
        "M": lambda day: [f"{day.year}M{day.month:02}"],
        "spanish, short": lambda day: [f"{SPANISH[day.month - 1]}-{day:%y}"],
        "english": lambda day: [f"{day:%b %Y}"],
        "two columns": lambda day: [day.year, SPANISH[day.month - 1].title()],
    },
    "QS": ANY_DAY | {"Q": lambda day: [f"{day.year}Q{day.quarter}"], "T": lambda day: [f"{day.year}T{day.quarter}"]},
    "YS": ANY_DAY | {"year": lambda day: [day.year]},
}


def invented(rng):
    freq, count = rng.choice(list(SPELLINGS)), rng.choice([4, 9, 14, 40])
    index = pd.date_range(pd.Timestamp(rng.randint(1935, 1980), rng.randint(1, 12), 1), periods=count, freq=freq)
    columns = {}
    for name in rng.sample(["Ventas", "índice", "nh4", "flow, m3"], rng.randint(1, 3)):
        scale, digits, mean = 10 ** rng.randint(0, 6), rng.randint(0, 4), rng.choice([0, 3])
        columns[name] = [round(scale * rng.gauss(mean, 1), digits) + 0.0 for _ in index]
        for row in rng.sample(range(count), rng.randint(0, count // 4)):
            columns[name][row] = np.nan
    return pd.DataFrame(columns, index), freq


def saved(frame, freq, rng):
    """The bytes of `frame` in a random style, and the options that state that style."""
    form = rng.choice(list(SPELLINGS[freq]))
    decimal, gap, as_book = rng.choice(".,"), rng.choice(["", "NA", "..", "-", "#N/A"]), rng.random() < 0.1
    group, minus = rng.choice(["", "", "\u00a0", "." if decimal == "," else ","]), rng.choice(["-", "\u2212"])
    padded = rng.random() < 0.3

    def number(value):
        if np.isnan(value) or as_book:
            return gap if np.isnan(value) else value
        text = f"{value:,.4f}" if padded else f"{value:,.4f}".rstrip("0").rstrip(".")
        return text.translate({ord(","): group, ord("."): decimal, ord("-"): minus})

    rows = [[*SPELLINGS[freq][form](day), *map(number, values)] for day, *values in frame.itertuples()]
    heads = rng.choice([["Date", "Year", "Month", "Day"], ["FECHA", "Año", "Mes", "Día"]])
    width = len(rows[0]) - frame.shape[1]
    rows = [[*(heads[:1] if width == 1 else heads[1 : width + 1]), *frame], *rows[:: rng.choice([1, -1])]]
    if rng.random() < 0.3:
        rows.insert(rng.randint(1, len(rows)), [])
    above = rng.choice([[], [["Informe de 2024"], []], [["Station", 3195], ["Exported", "2024-09-02"]]])
    below = rng.choice([[], [[], ["Fuente: INE", 2024]], [["Total", *[""] * (width - 1), *[12] * frame.shape[1]]]])
    rows = [*above, *rows, *below, *rng.choice([[], [["(1) Provisional, 2024"]]])]
    options = {"decimal": decimal, "dayfirst": form != "month first", "missing": "", "first_year": 1935}
    if as_book:
        return book(rows), options
    text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n"]), quoting=quoting
    ).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * (minus == "-")])), options


def same(found, frame):
    return list(found.index) == list(frame.index) and found.reset_index(drop=True).equals(frame.reset_index(drop=True))


@pytest.mark.filterwarnings("error", "ignore:.*not taken for data")
@pytest.mark.parametrize("seeds", [range(200), pytest.param(range(200, 600), marks=pytest.mark.slow)], ids=str)
def test_round_trips(seeds):
    asked = 0
    for seed in seeds:
        rng = random.Random(seed)
        frame, freq = invented(rng)
        data, options = saved(frame, freq, rng)
        stated = {}
        for _ in range(len(options) + 1):
            try:
                found = read(data, **stated)
                break
            except ReadError as error:  # Each refusal must name an option that moves things on.
                option = error.remedies[0][0] if error.remedies else None
                assert option in options.keys() - stated, (seed, error)
                stated[option] = options[option]
        asked += bool(stated)
        assert same(found, frame), (seed, stated)
    assert asked < 0.15 * len(seeds)


def test_damage_is_read_or_refused_in_one_line():
    """A stray character changes at most its own cell, unless it draws an error or a warning."""
    frame, refused = jaxss.datasets.us_macro().iloc[2:14, :3], 0
    clean = frame.to_csv()
    for seed in range(300):
        rng = random.Random(seed)
        place, stray = rng.randrange(clean.index("\n") + 1, len(clean)), rng.choice(["", *'",;.-x 0\n\t(%<'])
        with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ReadError):
            warnings.simplefilter("always")
            refused += 1
            found = read((clean[:place] + stray + clean[place + rng.randint(0, 1) :]).encode())
            refused -= 1
            if not caught:
                assert found.shape == frame.shape and list(found) == list(frame), seed
                changed = (
                    found.astype(str).map(lambda cell: str(cell).removesuffix(".0")).to_numpy()
                    != frame.map(lambda v: str(v).removesuffix(".0")).to_numpy()
                ).sum()
                assert changed + (found.index != frame.index).sum() <= 1, seed
    assert 50 < refused < 250


@pytest.mark.parametrize("name", ["nile", "air_passengers", "ammonium"])
@pytest.mark.parametrize("form", ["iso", "day first", "month first", "named", "serial", "three columns", "workbook"])
def test_the_example_series(name, form):
    y = getattr(jaxss.datasets, name)()
    spell = ANY_DAY.get(form, lambda day: [day.to_pydatetime()])
    cells = [v if isinstance(v, str) else "" if np.isnan(v) else f"{v:,.0f}".replace(",", ".") for v in y]
    rows = [[*spell(day), cell] for day, cell in zip(y.index, cells, strict=True)][::-1]
    rows = [["Datos"], [], [*(["Año", "Mes", "Día"] if form == "three columns" else ["Fecha"]), y.name], *rows]
    data = book(rows) if form == "workbook" else "\r\n".join(";".join(map(str, row)) for row in rows).encode("cp1252")
    pd.testing.assert_series_equal(read(data)[y.name], y, check_index_type=False)


def test_columns_become_the_data_of_a_fit():
    frame = read("Mes;nh4;y | ene-90;<1,5;2 | feb-90;2,5;3 | abr-90;>4;5 | may-90;;4")
    data = as_data(frame["nh4"])
    assert data.index.equals(pd.date_range("1990", periods=5, freq="MS"))
    np.testing.assert_array_equal(data.y.lower, [-np.inf, 2.5, np.nan, 4, np.nan])
    np.testing.assert_array_equal(data.y.upper, [1.5, 2.5, np.nan, np.inf, np.nan])
    np.testing.assert_array_equal(as_data(frame).y.upper[:, 1], [2, 3, np.nan, 5, 4])
    logs = jaxss.Censored.from_strings(frame["nh4"]).log()
    np.testing.assert_allclose(logs.upper, np.log([1.5, 2.5, np.inf, np.nan]))
